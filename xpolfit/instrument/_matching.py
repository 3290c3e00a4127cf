"""Whether responses belong with the data: the detector and the weighting."""

from collections.abc import Iterable

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit.formats import CalibrationHeader, Origin
from xpolfit.instrument._response import Response

BUILTIN_RESPONSES = FindingKind(
    "builtin_responses",
    meaning="The responses are those of the built-in instrument, but the data were not simulated on it.",
    advice="Use the mission's calibration for flight data.",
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


def check_match(data: str, origin: Origin, weighting: str, response: Response) -> list[Finding]:
    """Refuse another detector's or weighting's files, and report those of the built-in instrument."""
    refuse_mismatch(data, origin, weighting or response.weighting, response.headers)
    if not origin.builtin and any(header.builtin for header in response.headers):
        message = "these responses are the built-in instrument's, which is not for flight data"
        return [BUILTIN_RESPONSES(message)]
    return []
