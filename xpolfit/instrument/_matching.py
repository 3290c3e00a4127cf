"""Whether responses belong with the data: the detector, the weighting and the epoch."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit.formats import DAY, CalibrationHeader, Origin
from xpolfit.instrument._response import Response

_LAUNCH_YEAR = 2021  # Files dated before IXPE's launch belong to no epoch.
_LONGEST_EPOCH_DAYS = 207  # The first epoch is the longest.
_DU2_CHANGE = datetime(2025, 4, 14)

OTHER_EPOCH = FindingKind(
    "other_epoch",
    meaning="The observation starts outside the half-year epoch that a response was made for. "
    "The detectors' gas pressure, and with it the area and the modulation factor, changes with time.",
    advice="Update the calibration, or give the responses of the observation's epoch.",
)
BUILTIN_RESPONSES = FindingKind(
    "builtin_responses",
    meaning="The responses are those of the built-in instrument, but the data were not simulated on it.",
    advice="Use the mission's calibration for flight data.",
)
DU2_CHANGED = FindingKind(
    "du2_changed",
    meaning="The data of DU2 reach past 2025-04-14, when the response of that detector changed.",
    advice="Use a calibration that was made for data after that date, or leave DU2 out.",
)


def serves(header: CalibrationHeader, weighting: str) -> bool:
    """Tell whether a calibration file suits data of this weighting, as far as the headers say."""
    if not (header.weighting and weighting) or header.kind in ("psf", "vign"):
        return True
    if header.kind in ("rmf", "modfact"):
        # One weighted file serves both NEFF and SIMPLE.
        return (header.weighting == "UNWEIGHTED") == (weighting == "UNWEIGHTED")
    return header.weighting == weighting


def refuse_mismatch(data: str, origin: Origin, weighting: str, headers: Iterable[CalibrationHeader]) -> None:
    """Raise an InputError for a file of another detector or another weighting."""
    for header in headers:
        if header.detector and origin.detector.startswith("DU") and header.detector != origin.detector:
            raise InputError(f"{data} is from {origin.detector} but {header.path} is for {header.detector}")
        if not serves(header, weighting):
            raise InputError(
                f"{data} needs {weighting} responses, but {header.path} is for {header.weighting} data"
            )


def _is_of_another_epoch(header: CalibrationHeader, start: datetime | None) -> bool:
    if start is None or not header.detector:
        return False
    if header.valid_from is None or header.valid_from.year < _LAUNCH_YEAR:
        return False
    days_into_epoch = (start - header.valid_from).total_seconds() / DAY
    return not 0 <= days_into_epoch <= _LONGEST_EPOCH_DAYS


def check_match(data: str, origin: Origin, weighting: str, response: Response) -> list[Finding]:
    """Refuse another detector's or weighting's files, and report those of another epoch or instrument."""
    refuse_mismatch(data, origin, weighting or response.weighting, response.headers)
    findings = []
    stale = [header for header in response.headers if _is_of_another_epoch(header, origin.start)]
    if stale:
        names = ", ".join(header.path.name for header in stale)
        message = (
            f"{Path(data).name} starts on {origin.start:%Y-%m-%d}, outside the half-year epoch "
            f"that begins on {stale[0].valid_from:%Y-%m-%d}, of {names}"
        )
        findings.append(OTHER_EPOCH(message))
    if not origin.builtin and any(header.builtin for header in response.headers):
        message = "these responses are the built-in instrument's, which is not for flight data"
        findings.append(BUILTIN_RESPONSES(message))
    return findings


def detector_changes(origin: Origin, seconds: float) -> list[Finding]:
    """Report a change of the detector before the end of data that last this long from their start."""
    if origin.detector != "DU2" or origin.builtin or origin.start is None:
        return []
    seconds_to_change = (_DU2_CHANGE - origin.start).total_seconds()
    if seconds_to_change < max(seconds, 0):
        message = "DU2 changed on 2025-04-14: make sure that its calibration is for data after that date"
        return [DU2_CHANGED(message)]
    return []
