"""From a spectrum's record to a data set: its responses, background and statistic."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError, missing_file
from xpolfit._types import Array
from xpolfit.data._calibration import Calibration, as_paths, locate, read
from xpolfit.data._dataset import IXPE_BAND, input_files, labels_of
from xpolfit.data._response import Response, check_match, detector_changes, event_response, spectrum_response
from xpolfit.data._spectra import STOKES_NAMES, Spectrum, background_scale
from xpolfit.formats._spectrum import SpectrumRecord, read_spectra, split_row

STATISTICS = ("auto", "chi2", "cstat", "wstat", "pgstat")
_AREA_RATIO_LIMITS = (1e-4, 1e3)


@dataclass(frozen=True)
class SpectrumOptions:
    energy: tuple[float, float] | None = None
    background: Any = None  # A file instead of BACKFILE, or False for none.
    ungroup: bool = False
    statistic: str = "auto"
    systematic: float = 0.0


def _find_response(record: SpectrumRecord, calibration: Calibration) -> Response:
    path, origin, polarized = record.path, record.origin, record.stokes in (1, 2)

    def find(kind: str, keyword: str, name: str) -> Path:
        if given := calibration.user_file(kind, record.label, origin):
            return given
        if name:
            return calibration.named(name, path, origin, keyword)
        if origin.telescope != "IXPE" or not record.weighting:
            raise InputError(f"{path}: {keyword} names no file; give one with {kind} (--{kind})")
        return calibration.require((kind,), path, origin, record.weighting)

    matrix = read("rmf", find("rmf", "RESPFILE", record.respfile))
    kind = "mrf" if polarized else "arf"
    if matrix.has_area and not (record.ancrfile or calibration.given.get(kind)):
        return spectrum_response(matrix, None, polarized)
    curve = read(kind, find(kind, "ANCRFILE", record.ancrfile))
    calibration.check_filter(curve.header)
    try:
        if polarized and curve.header.kind == "modfact" and calibration.given.keys() >= {"arf", "mrf"}:
            both = event_response(matrix, read("arf", find("arf", "", "")), curve)
            return replace(both, area=np.asarray(both.modulated_area), modulated_area=None)
        return spectrum_response(matrix, curve, polarized)
    except InputError as error:
        raise InputError(f"{record.label} ({STOKES_NAMES[record.stokes]}): {error}") from None


def background_path(record: SpectrumRecord) -> tuple[Path | None, int]:
    """Where BACKFILE is, if it can be found, and the row it names."""
    name, row = split_row(record.backfile)
    return locate(str(name), record.path.parent) if record.backfile else None, row


def _find_background(record: SpectrumRecord, given: Any) -> SpectrumRecord | None:
    if given is False or (given is None and not record.backfile):
        return None
    if given is None:
        path, row = background_path(record)
        if path is None:
            raise InputError(f"{record.label}: BACKFILE {missing_file(record.path.parent / record.backfile)}")
        given = f"{path}{{{row}}}"
    elif not isinstance(given, str | os.PathLike):
        raise InputError(f"{record.label}: the background of a spectrum is another spectrum, not a region")
    candidates = read_spectra(as_paths(given)[0])
    if len(candidates) > 1:
        candidates = [each for each in candidates if each.row == record.row]
    if len(candidates) != 1:
        raise InputError(f"{given}: it holds several spectra; choose one, as in file{{1}}")
    return candidates[0]


def _matched_background(record: SpectrumRecord, background: SpectrumRecord) -> SpectrumRecord:
    """The background on the source's channels."""
    pair = f"{record.label} and its background {background.label}"
    if background.row == record.row and background.path.resolve() == record.path.resolve():
        raise InputError(f"{pair} are the same file")
    if record.is_net:
        raise InputError(f"{pair}: the background is already subtracted (HDUCLAS2 = NET); set it to none")
    for what, ours, theirs in (
        ("Stokes parameter", record.stokes, background.stokes),
        ("weighting", record.weighting or None, background.weighting or None),
        (
            "detector",
            *(r.origin.detector if r.origin.telescope == "IXPE" else None for r in (record, background)),
        ),
    ):
        if ours != theirs and None not in (ours, theirs):
            raise InputError(f"{pair} differ in {what}")
    for each in (record, background):
        if not (each.backscal > 0).any():
            stated = "missing" if np.isnan(each.backscal[0]) else f"{each.backscal[0]:g}"
            raise InputError(f"{each.label}: BACKSCAL is {stated}, so the background cannot be scaled")
    rows = _positions(
        record, background.channels, background.channel_span, background.channel_count, background.label
    )
    names = ("channels", "counts", "variance", "systematic", "grouping", "quality", "backscal", "areascal")
    return replace(background, **{name: getattr(background, name)[rows] for name in names})


def _positions(
    record: SpectrumRecord, channels: Array, span: tuple[int, int], count: int, other: str
) -> Array:
    """Where each of the record's channels stands among another file's."""
    own = record.channel_span
    # Channels that were merged have numbers that the other file has too, at other energies.
    if record.channels[0] <= 1 and 0 not in (count, record.channel_count) and record.channel_count != count:
        raise InputError(f"{record.label} has {record.channel_count} channels, but {other} has {count}")
    # Files with equally many channels may count them from 0 or from 1.
    shift = span[0] - own[0] if own[1] - own[0] == span[1] - span[0] else 0
    places = np.searchsorted(channels, record.channels + shift).clip(max=len(channels) - 1)
    if abs(shift) > 1 or (channels[places] != record.channels + shift).any():
        raise InputError(
            f"{record.label} has channels {own[0]}–{own[1]}, but {other} has {span[0]}–{span[1]}"
        )
    return places


def _statistic(record: SpectrumRecord, background: SpectrumRecord | None, asked: str) -> str:
    poisson = "cstat" if background is None else "wstat" if background.poisson else "pgstat"
    if asked == "auto":
        return poisson if record.poisson and record.stokes is None and not record.systematic.any() else "chi2"
    if asked == "chi2" or record.stokes in (1, 2):
        return "chi2"
    if not record.poisson:
        raise InputError(f"{record.label}: {asked} needs Poisson counts, and this spectrum has none")
    if asked == "wstat" and poisson == "pgstat":
        raise InputError(f"{record.label}: wstat needs a background of Poisson counts; use pgstat")
    return asked if asked == "pgstat" and background else poisson


def make_spectrum(
    record: SpectrumRecord, background: SpectrumRecord | None, response: Response, options: SpectrumOptions
) -> Spectrum:
    matrix, notes = response.matrix, []
    warnings = check_match(record.label, record.origin, record.weighting, response)
    warnings += detector_changes(record.origin, record.origin.tstop - record.origin.tstart)
    if record.stokes in (1, 2) and len(response.headers) == 1:
        warnings.append(f"{record.path.name} has no MRF, so its RESPFILE must include the modulation factor")
    span = int(matrix.channels[0]), int(matrix.channels[-1])
    columns = _positions(record, matrix.channels, span, len(matrix.channels), str(matrix.header.path))
    if matrix.channels[columns[0]] != record.channels[0]:
        notes.append(f"channels count from {record.channel_span[0]} here and from {span[0]} in the RMF")
    sound = np.isfinite(record.counts + record.variance + record.systematic + record.areascal) & (
        record.areascal > 0
    )
    if background:
        background = _matched_background(record, background)
        scale = background_scale(record, background)
        sound &= np.isfinite(scale + background.counts + background.variance) & (scale > 0)
        ratio = float(np.median(record.backscal[sound] / background.backscal[sound])) if sound.any() else 0.0
        if not _AREA_RATIO_LIMITS[0] < ratio < _AREA_RATIO_LIMITS[1]:
            raise InputError(
                f"{record.label}: its BACKSCAL is {ratio:.3g} times that of {background.label}; "
                "are they in the same units?"
            )
        notes.append(f"background scaled by the BACKSCAL ratio {ratio:.5g}, and by exposure and AREASCAL")
    band = options.energy or (IXPE_BAND if record.origin.telescope == "IXPE" else (0.0, np.inf))
    wanted = response.inside(band)[columns]
    if unsound := int((wanted & ~sound & (record.quality == 0)).sum()):
        warnings.append(
            f"{unsound} channels of {record.path.name} lack a finite value or scale and are left out"
        )
    if record.corrfile:
        raise InputError(f"{record.label}: a correction file (CORRFILE) is not supported")
    statistic = _statistic(record, background, options.statistic)
    if statistic != "chi2" and record.systematic.any():
        warnings.append(f"SYS_ERR of {record.path.name} has no place in {statistic} and is not used")
    return Spectrum(
        file=record.label,
        origin=record.origin,
        response=response,
        exposure=record.exposure,
        labels=labels_of(record.origin),
        inputs=input_files(record.path, *([background.path] if background else []), *response.paths),
        selection={
            "energy": list(band),
            "ungroup": options.ungroup,
            "statistic": statistic,
            "background": background.label if background else None,
        },
        notes=(*["built-in instrument: not for flight data"] * record.origin.builtin, *notes),
        warnings=tuple(warnings),
        record=record,
        background=background,
        columns=columns,
        starts=(record.grouping != -1) | options.ungroup,
        wanted=wanted,
        good=sound & (record.quality == 0),
        statistic=statistic,
    )


def load_spectrum(record: SpectrumRecord, options: SpectrumOptions, calibration: Calibration) -> Spectrum:
    response = _find_response(record, calibration)
    return make_spectrum(record, _find_background(record, options.background), response, options)
