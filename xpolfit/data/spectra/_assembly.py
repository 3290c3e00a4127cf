"""From a spectrum's record to a data set: its responses, background and statistic."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data._dataset import IXPE_BAND, axes_of, input_files
from xpolfit.data.spectra._files import find_background, find_correction, find_response
from xpolfit.data.spectra._spectrum import Spectrum, background_scale
from xpolfit.formats import SpectrumRecord
from xpolfit.instrument import Calibration, Response, check_match, detector_changes

STATISTICS = ("auto", "chi2", "cstat", "wstat", "pgstat")
_USUAL_AREA_RATIOS = (1e-4, 1e3)
_POSSIBLE_AREA_RATIOS = (1e-6, 1e5)


@dataclass(frozen=True)
class SpectrumOptions:
    energy: tuple[float, float] | None = None
    background: Any = None  # A file instead of BACKFILE, or False for none.
    ungroup: bool = False
    statistic: str = "auto"
    systematic: float = 0.0  # A fraction of the model, for chi-square.

    def __post_init__(self) -> None:
        if not 0 <= self.systematic < 1:
            raise InputError(f"systematic is a fraction, such as 0.02 for 2%, not {self.systematic}")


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
    if _lack_backscal(record, background):
        return _on_channels(record, background)
    for each in (record, background):
        if not (each.backscal > 0).any():
            stated = "missing" if np.isnan(each.backscal[0]) else f"{each.backscal[0]:g}"
            raise InputError(f"{each.label}: BACKSCAL is {stated}, so the background cannot be scaled")
    return _on_channels(record, background)


def _lack_backscal(*records: SpectrumRecord) -> bool:
    return all(np.isnan(each.backscal).all() for each in records)


def _on_channels(record: SpectrumRecord, other: SpectrumRecord) -> SpectrumRecord:
    rows = _positions(record, other.channels, other.channel_span, other.channel_count, other.label)
    names = ("channels", "counts", "variance", "systematic", "grouping", "quality", "backscal", "areascal")
    return replace(other, **{name: getattr(other, name)[rows] for name in names})


def _correction(record: SpectrumRecord, correction: SpectrumRecord) -> Array:
    """CORRSCAL times the correction file's counts, scaled as a background's are."""
    correction = _on_channels(record, correction)
    if not ((record.backscal > 0).any() and (correction.backscal > 0).any()):
        record, correction = (replace(each, backscal=np.ones(1)) for each in (record, correction))
    return record.correction_norm * background_scale(record, correction) * correction.counts


def _positions(
    record: SpectrumRecord, channels: Array, span: tuple[int, int], count: int, other: str
) -> Array:
    """Where each of the record's channels stands among another file's."""
    own = record.channel_span
    # Two whole lists of equally many channels can pair in one way only, whatever the keywords say.
    whole = len(record.channels) == len(channels) == count and record.channels[0] in (0, 1)
    if whole and (np.diff(record.channels) == 1).all():
        return np.arange(count)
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


def _statistic(record: SpectrumRecord, background: SpectrumRecord | None, options: SpectrumOptions) -> str:
    asked, systematic = options.statistic, options.systematic or record.systematic.any()
    poisson = "cstat" if background is None else "wstat" if background.poisson else "pgstat"
    if asked == "auto":
        return poisson if record.poisson and record.stokes is None and not systematic else "chi2"
    if asked == "chi2" or record.stokes in (1, 2):
        return "chi2"
    if not record.poisson:
        raise InputError(f"{record.label}: {asked} needs Poisson counts, and this spectrum has none")
    if asked == "wstat" and poisson == "pgstat":
        raise InputError(f"{record.label}: wstat needs a background of Poisson counts; use pgstat")
    return asked if asked == "pgstat" and background else poisson


def _area_ratio(record: SpectrumRecord, background: SpectrumRecord, sound: Array) -> float:
    ratio = float(np.median(record.backscal[sound] / background.backscal[sound])) if sound.any() else 0.0
    if not _POSSIBLE_AREA_RATIOS[0] < ratio < _POSSIBLE_AREA_RATIOS[1]:
        raise InputError(
            f"{record.label}: its BACKSCAL is {ratio:.3g} times that of {background.label}; "
            "are they in the same units?"
        )
    return ratio


def make_spectrum(
    record: SpectrumRecord,
    background: SpectrumRecord | None,
    response: Response,
    options: SpectrumOptions,
) -> Spectrum:
    matrix, notes = response.matrix, []
    warnings = check_match(record.label, record.origin, record.weighting, response)
    warnings += detector_changes(record.origin, record.origin.tstop - record.origin.tstart)
    warnings += [*record.warnings, *(background.warnings if background else ())]
    if record.stokes in (1, 2) and len(response.headers) == 1:
        warnings.append(f"{record.path.name} has no MRF, so its RESPFILE must include the modulation factor")
    span = int(matrix.channels[0]), int(matrix.channels[-1])
    columns = _positions(record, matrix.channels, span, len(matrix.channels), str(matrix.header.path))
    if (matrix.channels[columns] != record.channels).any():
        notes.append(
            f"channels count from {record.channel_span[0]} here and from {span[0]} in the RMF, "
            "and are paired in order"
        )
    sound = np.isfinite(record.counts + record.variance + record.systematic + record.areascal) & (
        record.areascal > 0
    )
    if background:
        background = _matched_background(record, background)
        if _lack_backscal(record, background):
            warnings.append(
                f"{record.path.name} and its background have no BACKSCAL; equal areas are assumed"
            )
            record, background = (
                replace(each, backscal=np.ones(len(sound))) for each in (record, background)
            )
        scale = background_scale(record, background)
        sound &= np.isfinite(scale + background.counts + background.variance) & (scale > 0)
        ratio = _area_ratio(record, background, sound)
        if not _USUAL_AREA_RATIOS[0] < ratio < _USUAL_AREA_RATIOS[1]:
            warnings.append(
                f"BACKSCAL of {record.path.name} is {ratio:.3g} times that of its background; "
                "make sure that they are in the same units"
            )
        notes.append(f"background scaled by the BACKSCAL ratio {ratio:.5g}, and by exposure and AREASCAL")
    correction, corrected = find_correction(record), None
    if correction:
        corrected = _correction(record, correction)
        sound &= np.isfinite(corrected)
        notes.append(f"corrected by CORRSCAL = {record.correction_norm:g} times {correction.label}")
    band = options.energy or (IXPE_BAND if record.origin.telescope == "IXPE" else (0.0, np.inf))
    wanted = response.inside(band)[columns]
    if unsound := int((wanted & ~sound & (record.quality == 0)).sum()):
        warnings.append(
            f"{unsound} channels of {record.path.name} lack a finite value or scale and are left out"
        )
    statistic = _statistic(record, background, options)
    if options.systematic and statistic == "chi2":
        notes.append(f"a systematic error of {100 * options.systematic:g}% of the model is added")
    elif options.systematic:
        warnings.append(f"systematic has no place in {statistic} and is not used for {record.path.name}")
    if statistic != "chi2" and record.systematic.any():
        warnings.append(f"SYS_ERR of {record.path.name} has no place in {statistic} and is not used")
    return Spectrum(
        file=record.label,
        origin=record.origin,
        response=response,
        exposure=record.exposure,
        axes=axes_of(record.origin),
        inputs=input_files(
            *(each.path for each in (record, background, correction) if each), *response.paths
        ),
        selection={
            "energy": list(band),
            "ungroup": options.ungroup,
            "statistic": statistic,
            "background": background.label if background else None,
        }
        | ({"systematic": options.systematic} if options.systematic else {}),
        notes=(*["built-in instrument: not for flight data"] * record.origin.builtin, *notes),
        warnings=tuple(warnings),
        record=record,
        background=background,
        columns=columns,
        starts=(record.grouping != -1) | options.ungroup,
        wanted=wanted,
        good=sound & (record.quality == 0),
        statistic=statistic,
        correction=corrected,
        systematic=options.systematic if statistic == "chi2" else 0.0,
    )


def load_spectrum(record: SpectrumRecord, options: SpectrumOptions, calibration: Calibration) -> Spectrum:
    warnings: list[str] = []
    if record.counts.any() and not record.variance.any():
        raise InputError(
            f"{record.label}: these are not Poisson counts, so they need STAT_ERR and POISSERR = F"
        )
    response = find_response(record, calibration, warnings)
    made = make_spectrum(record, find_background(record, options.background, warnings), response, options)
    notes = [f"matrix {response.matrix.number} of {response.paths[0].name} is used"] * bool(
        response.matrix.number
    )
    return replace(made, notes=(*made.notes, *notes), findings=(*made.findings, *warnings))
