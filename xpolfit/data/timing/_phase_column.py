"""The phase at every instant, recovered from the events' PHASE column, so that its exposure is known."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data.timing._dead_time import Triggers
from xpolfit.data.timing._ephemeris import Ephemeris
from xpolfit.data.timing._irregularities import Offsets

_LEAST_EVENTS = 20
_SAMPLE = 100_000  # Pairs of events from which the frequency is measured.
_FIRST_PAIRS = 8
_GROWTH = 4  # Each step takes this many times more pairs, whose turns the last step's frequency can count.
_MOST_KNOTS = 20_000
_EVEN_CYCLES = 1e4  # With more in an interval of good time, all phases are equally exposed to 10⁻⁴.
_TOLERANCE = 0.1  # Cycles by which an event may miss the phase that the event before it foretells.
_MOST_MISSES = 0.01  # Of the events.
_SLOW_ADVANCE = 0.05  # Cycles between neighbours. If phases were unrelated, the median would be 0.25.

_PHASE_EXPOSURE_UNKNOWN = FindingKind(
    "phase_exposure_unknown",
    meaning="The PHASE column changes slowly, but does not rise evenly with time, so the exposure of each "
    "phase cannot be recovered and is taken as even. Gaps in the data can then look like a modulation.",
    advice="Give the ephemeris instead. A PHASE column must be in cycles.",
)


@dataclass(frozen=True)
class ColumnPhases:
    """The ephemeris that a PHASE column follows. It is None if the exposure is taken to be even in phase."""

    ephemeris: Ephemeris | None = None
    findings: tuple[Finding, ...] = ()


def _nearest_turn(cycles: Array) -> Array:
    """What is left of some cycles, from −0.5 to 0.5, when the nearest whole number is taken away."""
    return cycles - np.round(cycles)


def _frequency(waits: Array, advances: Array) -> float:
    """The frequency at which the phase advances in the waits between events, found from the shortest up."""
    order = np.argsort(waits)
    frequency = 0.0
    count = _FIRST_PAIRS
    while count < _GROWTH * len(order):
        pairs = order[:count]
        frequency += _nearest_turn(advances[pairs] - frequency * waits[pairs]).sum() / waits[pairs].sum()
        count *= _GROWTH
    return frequency


def column_phases(triggers: Triggers, gti: Array, name: str) -> ColumnPhases:
    """Count the turns from each event of the file `name` to the next, and join the events' phases."""
    assert triggers.phases is not None
    times = triggers.times
    waits = np.diff(times)
    advances = _nearest_turn(np.diff(triggers.phases))
    interval = np.searchsorted(gti[:, 0], times, side="right")
    neighbours = np.flatnonzero((np.diff(interval) == 0) & (waits > 0))
    if len(neighbours) < _LEAST_EVENTS:
        return ColumnPhases()
    sample = neighbours[:: len(neighbours) // _SAMPLE + 1]
    frequency = _frequency(waits[sample], advances[sample])
    if frequency * np.diff(gti).mean() > _EVEN_CYCLES:
        return ColumnPhases()
    misses = _nearest_turn(advances - frequency * waits)
    stride = len(times) // _MOST_KNOTS + 1
    if frequency > 0 and np.mean(np.abs(misses[sample]) > _TOLERANCE) < _MOST_MISSES:
        ahead = np.append(0.0, np.cumsum(misses))
        offsets = Offsets(times[::stride].copy(), ahead[::stride] / frequency)
        return ColumnPhases(
            Ephemeris(times[0], frequency, zero=-triggers.phases[0], irregularities=(offsets,))
        )
    if np.median(np.abs(advances[sample])) > _SLOW_ADVANCE:
        return ColumnPhases()  # The phase turns faster than events come, so it is evenly exposed.
    message = f"the PHASE column of {name} does not rise evenly with time, so its exposure is taken as even"
    return ColumnPhases(findings=(_PHASE_EXPOSURE_UNKNOWN(message, "give the ephemeris instead"),))


def with_times_moved(ephemeris: Ephemeris, move: Callable[[Array], Array]) -> Ephemeris:
    """The ephemeris of a column, after `move` has changed the events' times and left their phases."""
    (offsets,) = ephemeris.irregularities
    assert isinstance(offsets, Offsets)
    times = move(offsets.times)
    return replace(ephemeris, irregularities=(Offsets(times, offsets.seconds - (times - offsets.times)),))
