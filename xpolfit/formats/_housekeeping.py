"""What the headers of the archive's housekeeping files say: the time that they cover, and the roll."""

import math
from pathlib import Path
from typing import NamedTuple

from xpolfit._errors import InputError
from xpolfit.formats._fits import open_fits
from xpolfit.formats._headers import stated_interval


class StatedSpan(NamedTuple):
    """TSTART and TSTOP, in seconds of TIME."""

    start: float
    stop: float


def stated_span(path: Path) -> StatedSpan | None:
    """Read TSTART and TSTOP of a file's first table, or else of its primary header. None if it has none."""
    with open_fits(path) as file:
        table = next(file.tables(), None)
        if table is not None:
            interval = stated_interval(table)
            return StatedSpan(*interval) if interval else None
        start = file.primary.get("TSTART")
        stop = file.primary.get("TSTOP")
    if isinstance(start, float | int) and isinstance(stop, float | int) and start <= stop:
        return StatedSpan(start, stop)
    return None


def read_roll(path: Path) -> float:
    """Read the roll, PADYN, of an attitude file, in degrees."""
    with open_fits(path) as file:
        stated = file.primary.get("PADYN")
    if not isinstance(stated, float | int) or not math.isfinite(stated):
        raise InputError(f"{path}: the primary header has no roll (PADYN); give roll (--roll) in degrees")
    return math.degrees(stated)
