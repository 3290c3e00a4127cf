"""Choosing among calibration files that differ only in their date and version."""

from datetime import datetime
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.formats import CalibrationHeader, Origin


def best_for(candidates: list[CalibrationHeader], origin: Origin, data: Path) -> Path:
    """The file made for this observation, or else the newest version in the epoch that holds its start."""

    def epoch(header: CalibrationHeader) -> datetime:
        return header.valid_from or datetime.min

    if tailored := [header for header in candidates if header.tailored]:
        if len(tailored) > 1:
            names = ", ".join(str(header.path) for header in tailored)
            raise InputError(f"{data}: several responses suit {origin.detector}; name one of {names}")
        return tailored[0].path
    if origin.start is None and len({epoch(header) for header in candidates}) > 1:
        raise InputError(
            f"{data}: it states no date (DATE-OBS, or TSTART and MJDREF), "
            f"and {candidates[0].path.parent} holds several epochs"
        )
    begun = [header for header in candidates if epoch(header) <= (origin.start or datetime.max)]
    chosen = max(map(epoch, begun)) if begun else min(map(epoch, candidates))
    in_epoch = [header for header in candidates if epoch(header) == chosen]
    return max(in_epoch, key=lambda header: (header.version, header.path.name)).path
