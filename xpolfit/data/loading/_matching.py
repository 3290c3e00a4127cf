"""Finding level 2's events in level 1 by their TIME, to judge their tracks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data.timing import in_good_time
from xpolfit.formats import EventTable, read_level1
from xpolfit.instrument import TRACK_COLUMNS, looks_like_x_ray

# Seconds. Level 2 copies level 1's TIME, which counts microseconds, but adding TIMEZERO rounds it.
_SAME_TIME = 4e-7
_MOST_UNMATCHED = 0.99  # Of the events. A few times of another observation may agree by chance.
# So many of a TIME's last bits span 1–2 ms in IXPE's years, and dead time keeps triggers about as far apart.
_BITS_WITHIN_SLOT = 15
_SLOTS = 2**20  # A power of two, and over ten times the rows in a chunk, so that few others share one.


@dataclass(frozen=True, eq=False)
class Matched:
    """The verdict of level 1 on each row of level 2. An event that level 1 lacks is not a particle."""

    is_particle: Array
    unmatched_share: float  # Of the events in the good time.
    unmatched_time: Array  # The TIME of each event that level 1 lacks.


@dataclass(frozen=True, eq=False)
class _EventsInOrder:
    """Level 2's TIME and PI in order of time. `rows` are their rows, or a slice if the file is in order."""

    time: Array
    pulse_height: Array
    rows: Array | slice

    @classmethod
    def of(cls, table: EventTable) -> "_EventsInOrder":
        time = np.empty(table.rows)
        pulse_height = np.empty(table.rows, np.int16)
        first = 0
        for chunk in table.chunks(["TIME", "PI"]):
            rows = slice(first, first + len(chunk["TIME"]))
            time[rows] = chunk["TIME"]
            with np.errstate(invalid="ignore"):
                pulse_height[rows] = np.rint(chunk["PI"]) if chunk["PI"].dtype.kind == "f" else chunk["PI"]
            first = rows.stop
        pulse_height -= table.first_channel
        if (time[1:] >= time[:-1]).all():
            return cls(time, pulse_height, slice(None))
        order = np.argsort(time)
        return cls(time[order], pulse_height[order], order)


@dataclass(frozen=True, eq=False)
class _Verdicts:
    """Two masks of the events in order of time, which are filled in as level 1 is read."""

    found: Array
    is_particle: Array


def _in_order(triggers: dict[str, Array]) -> dict[str, Array]:
    """Some rows of level 1 in order of time, without those that have none."""
    time = triggers["TIME"]
    if (time[1:] >= time[:-1]).all() and np.isfinite(time[0]):
        return triggers
    order = np.argsort(time)[: np.count_nonzero(~np.isnan(time))]
    return {name: values[order] for name, values in triggers.items()}


class _TriggerFinder:
    """Finds events among triggers by a hash table of their times, which is quicker than a search or a merge.

    The table only guesses. Each guess is checked, so what earlier triggers left in it does no harm.
    """

    def __init__(self) -> None:
        self._row_in_slot = np.zeros(_SLOTS, np.int32)

    @staticmethod
    def _slots(time: Array) -> Array:
        slots = time.view(np.int64) >> _BITS_WITHIN_SLOT
        slots &= _SLOTS - 1
        return slots

    def find(self, time: Array, trigger_time: Array) -> tuple[Array, Array]:
        """The row of each event's nearest trigger, and whether that is its own. Both times are in order."""
        self._row_in_slot[self._slots(trigger_time)] = np.arange(len(trigger_time), dtype=np.int32)
        rows = self._row_in_slot.take(self._slots(time)).astype(np.intp)
        found = trigger_time.take(rows, mode="clip") == time
        missed = np.flatnonzero(~found)
        if len(missed):
            # For sorted values, interpolating the rows' numbers finds the nearest quicker than a search does.
            missed_time = time[missed]
            nearest = np.interp(missed_time, trigger_time, np.arange(0.5, len(trigger_time))).astype(np.intp)
            rows[missed] = nearest
            found[missed] = np.abs(trigger_time.take(nearest, mode="clip") - missed_time) <= _SAME_TIME
        return rows, found


def _judge(
    table: EventTable,
    events: _EventsInOrder,
    triggers: dict[str, Array],
    finder: _TriggerFinder,
    verdicts: _Verdicts,
) -> None:
    """Enter in `verdicts` those of the events that are among some triggers, which are in order of time."""
    trigger_time = triggers["TIME"]
    start, stop = np.searchsorted(events.time, [trigger_time[0] - _SAME_TIME, trigger_time[-1] + _SAME_TIME])
    time = events.time[start:stop]
    found: Array | bool = True
    tracks = triggers
    if not np.array_equal(time, trigger_time):
        rows, found = finder.find(time, trigger_time)
        tracks = {name: triggers[name].take(rows, mode="clip") for name in TRACK_COLUMNS}
    passed = looks_like_x_ray(table.origin, time, events.pulse_height[start:stop], tracks)
    verdicts.found[start:stop] |= found
    verdicts.is_particle[start:stop] |= found & ~passed


def _unmatched_share(table: EventTable, missing: Array) -> float:
    """The share of the events in the good time that level 1 lacks, given the times of all that it lacks."""
    if not len(missing):
        return 0.0
    in_good = int(np.broadcast_to(in_good_time(missing, table.gti), len(missing)).sum())
    return float(in_good / max(table.rows - len(missing) + in_good, 1))


def match_level1(table: EventTable, paths: Sequence[Path]) -> Matched:
    """Apply the track cuts to every event. Level 1 is read once, in pieces, and none of it is kept."""
    level1 = read_level1(paths, table, ["TIME", *TRACK_COLUMNS])
    events = _EventsInOrder.of(table)
    verdicts = _Verdicts(found=np.zeros(table.rows, bool), is_particle=np.zeros(table.rows, bool))
    finder = _TriggerFinder()
    for chunk in level1.chunks():
        triggers = _in_order(chunk)
        if len(triggers["TIME"]):
            _judge(table, events, triggers, finder, verdicts)
    unmatched_time = events.time[~verdicts.found]
    unmatched_share = _unmatched_share(table, unmatched_time)
    if unmatched_share > _MOST_UNMATCHED:
        raise InputError(
            f"{paths[0]}: level 1 lacks {unmatched_share:.1%} of the events of {table.path.name}, so it is "
            "of another observation or processing, or TIME was changed; download both levels again"
        )
    is_particle = np.empty(table.rows, dtype=bool)
    is_particle[events.rows] = verdicts.is_particle
    return Matched(is_particle, unmatched_share, unmatched_time)
