"""Finding the files that go with a spectrum: its responses, background and correction."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError, missing_file
from xpolfit.data._dataset import InputFile
from xpolfit.data.spectra._spectrum import STOKES_NAMES
from xpolfit.formats import (
    Part,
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


def _only_neighbour(record: SpectrumRecord, kind: str) -> Path | None:
    """The one response of this kind and instrument in the spectrum's folder, if there is just one."""
    origin, found = record.origin, []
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


def _response_file(record: SpectrumRecord, kind: str, calibration: Calibration, warnings: list[str]) -> Path:
    path, origin = record.path, record.origin
    keyword, name = ("RESPFILE", record.respfile) if kind == "rmf" else ("ANCRFILE", record.ancrfile)
    if given := calibration.user_file(kind, record.label, origin):
        return given
    if name:
        try:
            return calibration.named(name, path, origin, keyword)
        except InputError:
            if not (neighbour := _only_neighbour(record, kind)):
                raise
        warnings.append(
            f"{keyword} of {path.name} names {name}, which is missing; {neighbour.name} is used, as the only "
            f"{kind.upper()} of this instrument beside it. If it is another's, give {kind} (--{kind})"
        )
        return neighbour
    if origin.telescope != "IXPE" or not record.weighting:
        advice = ", or 'none' to fit without" * (kind == "arf")
        raise InputError(f"{path}: {keyword} names no file; give one with {kind} (--{kind}){advice}")
    return calibration.require((kind,), path, origin, record.weighting)


def _matrix_of_its_time(record: SpectrumRecord, path: Path, warnings: list[str]) -> Path:
    """Of a .rsp2, the matrix nearest to the middle of the spectrum's time."""
    intervals = read("intervals", path)
    if not intervals or record.gti is None or not record.gti.any():
        return path
    start, stop = record.gti[0, 0], record.gti[-1, 1]
    first, last = np.array(intervals).T
    middle = (start + stop) / 2
    best = int(np.argmin(np.maximum(first - middle, middle - last)))
    if start < first[best] or stop > last[best]:
        warnings.append(
            f"{record.path.name} covers times outside the matrix of {path.name} that is nearest in time; "
            f"to choose another, write {path.name}{{n}}"
        )
    return Part(path, number=best + 1).within(path)


def find_response(record: SpectrumRecord, calibration: Calibration, warnings: list[str]) -> Response:
    """Any guess is added to `warnings`."""
    polarized = record.stokes in (1, 2)
    path = _response_file(record, "rmf", calibration, warnings)
    matrix = read("rmf", _matrix_of_its_time(record, path, warnings))
    kind = "mrf" if polarized else "arf"
    if kind in calibration.without:
        if not matrix.has_area:
            warnings.append(
                f"{record.path.name} has no {kind.upper()}, so its area is 1 cm² and no norm or flux is true"
            )
        return spectrum_response(matrix, None, polarized)
    if matrix.has_area and not (record.ancrfile or calibration.given.get(kind)):
        return spectrum_response(matrix, None, polarized)
    curve = read(kind, _response_file(record, kind, calibration, warnings))
    calibration.check_filter(curve.header)
    try:
        if polarized and curve.header.kind == "modfact" and calibration.given.keys() >= {"arf", "mrf"}:
            area = read("arf", _response_file(record, "arf", calibration, warnings))
            both = event_response(matrix, area, curve)
            return replace(both, area=np.asarray(both.modulated_area), modulated_area=None)
        return spectrum_response(matrix, curve, polarized)
    except InputError as error:
        raise InputError(f"{record.label} ({STOKES_NAMES[record.stokes]}): {error}") from None


@lru_cache(maxsize=4)
def _spectra(name: Path, state: InputFile | None) -> list[SpectrumRecord]:
    """Each row of a type II file asks for the same file."""
    return read_spectra(name)


def companion(record: SpectrumRecord, name: str | Path) -> SpectrumRecord:
    """The spectrum of a file that goes with `record`, as its background or its correction."""
    path = Part.of(name).path
    found = _spectra(Path(name), InputFile.of(path) if os.path.isfile(path) else None)  # noqa: PTH113
    if path.resolve() == record.path.resolve():
        found = [each for each in found if each.row != record.row] or found
    found = [each for each in found if each.is_background] or found
    found = [each for each in found if each.stokes == record.stokes] or found
    found = [each for each in found if each.origin.detector == record.origin.detector] or found
    if len(found) > 1:
        found = [each for each in found if each.row == record.row]
    if len(found) != 1:
        raise InputError(f"{name}: it holds several spectra; choose one, as in file{{1}}")
    return found[0]


def _named(record: SpectrumRecord, keyword: str, name: str, advice: str) -> SpectrumRecord:
    if found := locate(name, record.path.parent):
        return companion(record, found)
    raise InputError(f"{record.label}: {keyword} {missing_file(record.path.parent / name)} ({advice})")


def find_background(record: SpectrumRecord, given: Any, warnings: list[str]) -> SpectrumRecord | None:
    """`given` is a file, False for none, or None for BACKFILE. Any guess is added to `warnings`."""
    name = record.path.name
    if given is False:
        return None
    if given is not None:
        if not isinstance(given, str | os.PathLike):
            raise InputError(
                f"{record.label}: the background of a spectrum is another spectrum, not a region"
            )
        return companion(record, as_paths(given)[0])
    if not record.backfile:
        if record.own_backgrounds and not record.is_net:
            warnings.append(
                f"{name} holds a background that BACKFILE does not name, so it is not used; "
                f"to use it, give the background {name}{{{record.own_backgrounds[0]}}}"
            )
        return None
    if record.own_backgrounds and not locate(record.backfile, record.path.parent):
        warnings.append(f"BACKFILE {record.backfile} is missing; the background inside {name} is used")
        return companion(record, record.path)
    return _named(record, "BACKFILE", record.backfile, "give another background, or 'none'")


def find_correction(record: SpectrumRecord) -> SpectrumRecord | None:
    """The spectrum that CORRFILE names, unless CORRSCAL is 0."""
    if not (record.corrfile and record.correction_norm):
        return None
    return _named(record, "CORRFILE", record.corrfile, f"CORRSCAL is {record.correction_norm:g}")


def background_numbers(records: Sequence[SpectrumRecord]) -> set[tuple[Path, int]]:
    """The file and number of each background and correction that these name; 0 stands for a whole file."""
    named = set()
    for record in records:
        for name in filter(None, (record.backfile, record.corrfile)):
            if not (found := locate(name, record.path.parent)):
                continue
            part = Part.of(found)
            if not part.choice and part.path.resolve() != record.path.resolve():
                named.add((part.path.resolve(), 0))
            elif any(part.path.resolve() == each.path.resolve() for each in records):
                named.add((part.path.resolve(), companion(record, found).row))
    return named
