"""Choosing among calibration files that differ only in their date and version."""

from datetime import datetime
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.formats import CalibrationHeader, Origin


def _epoch(header: CalibrationHeader) -> datetime:
    return header.valid_from or datetime.min


def best_for(candidates: list[CalibrationHeader], origin: Origin, data: Path) -> Path:
    """Choose the file made for this observation, or else the newest version in the epoch of its start."""
    tailored = [header for header in candidates if header.tailored]
    if len(tailored) > 1:
        names = ", ".join(str(header.path) for header in tailored)
        raise InputError(f"{data}: several responses suit {origin.detector}; name one of {names}")
    if tailored:
        return tailored[0].path
    epochs = {_epoch(header) for header in candidates}
    if origin.start is None and len(epochs) > 1:
        raise InputError(
            f"{data}: it states no date (DATE-OBS, or TSTART and MJDREF), "
            f"and {candidates[0].path.parent} holds several epochs"
        )
    begun = [epoch for epoch in epochs if origin.start is None or epoch <= origin.start]
    chosen_epoch = max(begun) if begun else min(epochs)
    in_epoch = [header for header in candidates if _epoch(header) == chosen_epoch]
    newest = max(in_epoch, key=lambda header: (header.version, header.path.name))
    return newest.path
