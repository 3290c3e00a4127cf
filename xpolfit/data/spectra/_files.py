"""Finding the files that go with a spectrum: its responses, background and correction."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError, missing_file
from xpolfit._findings import Finding, FindingKind
from xpolfit.data.spectra._spectrum import STOKES_NAMES
from xpolfit.formats import (
    FilePart,
    SpectrumRecord,
    is_fits,
    main_table,
    open_fits,
    read_origin,
    read_spectra,
    role,
)
from xpolfit.instrument import (
    Calibration,
    Response,
    as_paths,
    event_response,
    locate,
    read,
    spectrum_response,
)

_ROLES = {"rmf": "matrix", "arf": "curve"}
_MAX_NEIGHBOURS = 200  # A larger folder is no one spectrum's own, and would be slow to search.

_RESPONSE_GUESSED = FindingKind(
    "response_guessed",
    meaning="The response that a spectrum names is missing, and the only one of its instrument in the "
    "folder is used.",
    advice="If that one belongs to another spectrum, give `rmf` or `arf`.",
)
_OUTSIDE_MATRIX_TIME = FindingKind(
    "outside_matrix_time",
    meaning="A spectrum covers times outside those of the matrix that is used.",
    advice="To choose another matrix, put its number in braces after the file's name.",
)
_NO_EFFECTIVE_AREA = FindingKind(
    "no_effective_area",
    meaning="A spectrum is fitted with no ARF, so its area is 1 cm² and no norm or flux is true.",
    advice="Give the ARF, or use only the shape of the spectrum.",
)
_BACKGROUND_GUESSED = FindingKind(
    "background_guessed",
    meaning="A file holds a background of its own, and its BACKFILE keyword does not name it.",
    advice="Give `background` to say which one to use.",
)


def _only_neighbour(record: SpectrumRecord, kind: str) -> Path | None:
    """The one response of this kind and instrument in the spectrum's folder, if there is just one."""
    origin = record.origin
    found = []
    neighbours = sorted(path for path in record.path.parent.glob("[!.]*") if path.is_file())
    if origin.telescope in ("", "IXPE") or len(neighbours) > _MAX_NEIGHBOURS:
        return None
    for path in filter(is_fits, neighbours):
        try:
            with open_fits(path) as file:
                table = main_table(file)
                if table and role(table) == _ROLES.get(kind):
                    theirs = read_origin(table)
                    same = (theirs.telescope, theirs.detector) == (origin.telescope, origin.detector)
                    if same and theirs.unit in ("", origin.unit):
                        found.append(path)
        except InputError:
            return None  # The damaged file may be the one that is meant.
    return found[0] if len(found) == 1 else None


def _response_file(
    record: SpectrumRecord, kind: str, calibration: Calibration, findings: list[Finding]
) -> Path:
    """Find the RMF, ARF or MRF: the user's, or the one that the header names, or the calibration's."""
    path = record.path
    origin = record.origin
    keyword = "RESPFILE" if kind == "rmf" else "ANCRFILE"
    name = record.respfile if kind == "rmf" else record.ancrfile
    given = calibration.user_file(kind, record.label, origin)
    if given:
        return given
    if name:
        try:
            return calibration.named(name, path, origin, keyword)
        except InputError:
            neighbour = _only_neighbour(record, kind)
            if not neighbour:
                raise
        finding = _RESPONSE_GUESSED(
            f"{keyword} of {path.name} names {name}, which is missing",
            f"{neighbour.name} is used, as the only {kind.upper()} of this instrument beside it. "
            f"If it is another's, give {kind} (--{kind})",
        )
        findings.append(finding)
        return neighbour
    if origin.telescope != "IXPE" or not record.weighting:
        advice = ", or 'none' to fit without" if kind == "arf" else ""
        raise InputError(f"{path}: {keyword} names no file; give one with {kind} (--{kind}){advice}")
    return calibration.require((kind,), path, origin, record.weighting)


def _matrix_of_its_time(record: SpectrumRecord, path: Path, findings: list[Finding]) -> Path:
    """Choose from a .rsp2 the matrix nearest to the middle of the spectrum's time."""
    intervals = read("intervals", path)
    if not intervals or record.gti is None or not record.gti.any():
        return path
    start = record.gti[0, 0]
    stop = record.gti[-1, 1]
    first, last = np.array(intervals).T
    middle = (start + stop) / 2
    best = int(np.argmin(np.maximum(first - middle, middle - last)))
    if start < first[best] or stop > last[best]:
        finding = _OUTSIDE_MATRIX_TIME(
            f"{record.path.name} covers times outside the matrix of {path.name} that is nearest in time",
            f"to choose another, write {path.name}{{n}}",
        )
        findings.append(finding)
    return FilePart(path, number=best + 1).within(path)


def find_response(record: SpectrumRecord, calibration: Calibration, findings: list[Finding]) -> Response:
    """Find a spectrum's response. Any guess is added to `findings`."""
    polarized = record.stokes in (1, 2)
    path = _response_file(record, "rmf", calibration, findings)
    matrix = read("rmf", _matrix_of_its_time(record, path, findings))
    kind = "mrf" if polarized else "arf"
    if kind in calibration.without:
        if not matrix.has_area:
            finding = _NO_EFFECTIVE_AREA(
                f"{record.path.name} has no {kind.upper()}, so its area is 1 cm² and no norm or flux is true"
            )
            findings.append(finding)
        return spectrum_response(matrix, None, polarized)
    if matrix.has_area and not (record.ancrfile or calibration.given.get(kind)):
        return spectrum_response(matrix, None, polarized)
    curve = read(kind, _response_file(record, kind, calibration, findings))
    calibration.check_filter(curve.header)
    try:
        if polarized and curve.header.kind == "modfact" and calibration.given.keys() >= {"arf", "mrf"}:
            area = read("arf", _response_file(record, "arf", calibration, findings))
            both = event_response(matrix, area, curve)
            return replace(both, area=np.asarray(both.modulated_area), modulated_area=None)
        return spectrum_response(matrix, curve, polarized)
    except InputError as error:
        raise InputError(f"{record.label} ({STOKES_NAMES[record.stokes]}): {error}") from None


SpectraReader = Callable[[Path], list[SpectrumRecord]]


def remembering_reader() -> SpectraReader:
    """A reader for one call of `load`. Each row of a type II file asks it for the same few files."""
    return lru_cache(maxsize=4)(read_spectra)


def companion(
    record: SpectrumRecord, name: str | Path, reader: SpectraReader = read_spectra
) -> SpectrumRecord:
    """The spectrum of a file that goes with `record`, as its background or its correction."""
    found = reader(Path(name))
    # Each preference in turn narrows the choice, unless it would leave nothing.
    if FilePart.of(name).path.resolve() == record.path.resolve():
        found = [other for other in found if other.row != record.row] or found
    found = [other for other in found if other.is_background] or found
    found = [other for other in found if other.stokes == record.stokes] or found
    found = [other for other in found if other.origin.detector == record.origin.detector] or found
    if len(found) > 1:
        found = [other for other in found if other.row == record.row]
    if len(found) != 1:
        raise InputError(f"{name}: it holds several spectra; choose one, as in file{{1}}")
    return found[0]


def _named(
    record: SpectrumRecord, keyword: str, name: str, advice: str, reader: SpectraReader
) -> SpectrumRecord:
    found = locate(name, record.path.parent)
    if not found:
        raise InputError(f"{record.label}: {keyword} {missing_file(record.path.parent / name)} ({advice})")
    return companion(record, found, reader)


def find_background(
    record: SpectrumRecord, given: Any, findings: list[Finding], reader: SpectraReader = read_spectra
) -> SpectrumRecord | None:
    """`given` is a file, False for none, or None for BACKFILE. Any guess is added to `findings`."""
    name = record.path.name
    if given is False:
        return None
    if given is not None:
        if not isinstance(given, str | os.PathLike):
            raise InputError(
                f"{record.label}: the background of a spectrum is another spectrum, not a region"
            )
        return companion(record, as_paths(given)[0], reader)
    if not record.backfile:
        if record.own_backgrounds and not record.is_net:
            finding = _BACKGROUND_GUESSED(
                f"{name} holds a background that BACKFILE does not name, so it is not used",
                f"to use it, give the background {name}{{{record.own_backgrounds[0]}}}",
            )
            findings.append(finding)
        return None
    if record.own_backgrounds and not locate(record.backfile, record.path.parent):
        message = f"BACKFILE {record.backfile} is missing"
        findings.append(_BACKGROUND_GUESSED(message, f"the background inside {name} is used"))
        return companion(record, record.path, reader)
    return _named(record, "BACKFILE", record.backfile, "give another background, or 'none'", reader)


def find_correction(record: SpectrumRecord, reader: SpectraReader = read_spectra) -> SpectrumRecord | None:
    """The spectrum that CORRFILE names, unless CORRSCAL is 0."""
    if not (record.corrfile and record.correction_norm):
        return None
    return _named(record, "CORRFILE", record.corrfile, f"CORRSCAL is {record.correction_norm:g}", reader)


def background_numbers(records: Sequence[SpectrumRecord]) -> set[tuple[Path, int]]:
    """The file and number of each background and correction that these name; 0 stands for a whole file."""
    reader = remembering_reader()
    own_files = {path.resolve() for path in {record.path for record in records}}
    named = set()
    for record in records:
        for name in (record.backfile, record.corrfile):
            found = locate(name, record.path.parent) if name else None
            if not found:
                continue
            part = FilePart.of(found)
            path = part.path.resolve()
            if not part.choice and path != record.path.resolve():
                named.add((path, 0))
            elif path in own_files:
                named.add((path, companion(record, found, reader).row))
    return named
