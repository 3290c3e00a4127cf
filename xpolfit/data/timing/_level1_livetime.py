"""The dead intervals that level 1's LIVETIME column gives."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data.timing._dead_intervals import DeadIntervals
from xpolfit.formats import EventTable, Level1, read_level1

_MICROSECOND = 1e-6
_SAME_TIME = 1e-5  # Seconds. Level 2 copies level 1's TIME, and triggers are a millisecond apart.
_SAMPLE = 10_000  # Of level 2's events, which are looked for in level 1.
_MOST_MISSING = 0.01  # Of the good time or the events.
_MOST_DISAGREEMENT = 0.01  # Between level 1's livetime and that of level 2's header.


def _triggers(level1: Level1, gti: Array) -> tuple[Array, Array]:
    """The times of the triggers in the good time, in order, and the live seconds before each."""
    times = np.empty(level1.rows)  # Pages that are never filled take no memory.
    live = np.empty(level1.rows, np.float32)
    count = 0
    for chunk in level1.chunks():
        is_good = np.searchsorted(gti.ravel(), chunk["TIME"], side="right") % 2 == 1
        rows = slice(count, count + int(is_good.sum()))
        times[rows] = chunk["TIME"][is_good]
        live[rows] = chunk["LIVETIME"][is_good] * _MICROSECOND
        count = rows.stop
    times = times[:count]
    live = live[:count]
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        return times[order], live[order]
    return times, live


def _missing_share(times: Array, event_times: Array) -> float:
    """The share of level 2's events that have no trigger at their time."""
    if len(times) < 2:
        return 1.0
    sample = event_times[:: len(event_times) // _SAMPLE + 1]
    nearest = np.searchsorted(times, sample - _SAME_TIME).clip(max=len(times) - 1)
    return float(np.mean(np.abs(times[nearest] - sample) > _SAME_TIME))


def _dead_lengths(times: Array, live: Array, gti: Array) -> Array:
    """The dead seconds after each trigger: the wait for the next one, less that one's LIVETIME."""
    lengths = np.zeros(len(times), np.float32)
    np.subtract(times[1:], times[:-1], out=lengths[:-1], casting="same_kind")
    lengths[:-1] -= live[1:]
    np.maximum(lengths, 0, out=lengths)
    # The last trigger of a GTI has no next one to tell, and takes the usual length.
    last_of_gti = np.searchsorted(times, gti[:, 1]) - 1
    lengths[last_of_gti] = np.median(lengths[:: len(lengths) // _SAMPLE + 1])
    return lengths


def level1_dead_intervals(paths: Sequence[Path], table: EventTable, event_times: Array) -> DeadIntervals:
    """Read when the detector was dead. Raise an InputError if level 1 does not describe these events."""
    level1 = read_level1(paths, table, ["TIME", "LIVETIME"])
    if level1.uncovered_share > _MOST_MISSING:
        raise InputError(f"{paths[0]}: level 1 misses {level1.uncovered_share:.0%} of the good time")
    times, live = _triggers(level1, table.gti)
    missing = _missing_share(times, event_times)
    if missing > _MOST_MISSING:
        raise InputError(f"{paths[0]}: level 1 misses {missing:.0%} of the events")
    intervals = DeadIntervals(times, _dead_lengths(times, live, table.gti))
    livetime = np.diff(table.gti).sum() - intervals.seconds_in(table.gti).sum()
    if not abs(livetime / table.livetime - 1) < _MOST_DISAGREEMENT:
        raise InputError(
            f"{paths[0]}: level 1 gives a livetime of {livetime:.1f} s, "
            f"and level 2 one of {table.livetime:.1f} s"
        )
    return intervals
