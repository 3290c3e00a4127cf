"""The intervals of a burst and its background, and their exposures less the dead time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data.timing import elapsed, in_intervals
from xpolfit.formats import ScatteringEvents, intersection

_GAP_COUNTS = 25  # A stretch with no event where so many are due is not chance.
_UNSTEADY_SIGMAS = 4


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some intervals of an event list, and the events in them."""

    events: ScatteringEvents
    intervals: Array
    usable: Array  # Which of the list's events count, wherever they lie.
    lost: float  # Seconds that were asked for and lie outside the file.

    @classmethod
    def of(cls, events: ScatteringEvents, wanted: Array, usable: Array, name: str) -> "Stretch":
        intervals = intersection(wanted, np.array([events.span]))
        made = cls(events, intervals, usable, float(np.diff(wanted).sum() - np.diff(intervals).sum()))
        if not (len(intervals) and made.chosen.any()):
            raise InputError(
                f"{events.path}: '{name}' is an empty interval: it holds no events; "
                "TIME runs from {:.1f} to {:.1f} s".format(*events.span)
            )
        return made

    @cached_property
    def inside(self) -> Array:
        return in_intervals(self.events.time, self.intervals)

    @cached_property
    def chosen(self) -> Array:
        return self.inside & self.usable

    @property
    def seconds(self) -> float:
        return float(np.diff(self.intervals).sum())

    @cached_property
    def _elapsed(self) -> Array:
        return elapsed(self.events.time[self.inside], self.intervals)

    @cached_property
    def livetime(self) -> float:
        """For a steady source. Each event's dead fraction holds until halfway to its neighbours."""
        borders = np.concatenate([[0], (self._elapsed[1:] + self._elapsed[:-1]) / 2, [self.seconds]])
        return float(np.diff(borders) @ (1 - self.events.dead_fraction[self.inside]))

    @property
    def rate(self) -> float:
        return int(self.chosen.sum()) / self.livetime

    def source_livetime(self, background_rate: float) -> float:
        """What turns the source's mean rate into its counts. It loses most when it is brightest."""
        live = 1 - self.events.dead_fraction[self.chosen]
        detected = len(live) - background_rate * self.livetime
        arrived = (1 / live).sum() - background_rate * self.seconds
        if min(detected, arrived) < 5 * np.sqrt(len(live)):  # Too faint for the ratio to be known.
            return self.livetime
        return self.seconds * float(np.clip(detected / arrived, live.min(), live.max()))

    def doubts(self, name: str, background_rate: float) -> list[str]:
        found = []
        if self.lost > 0.01 * self.seconds:
            found.append(f"'{name}' reaches outside the events, and is cut to {self.seconds:.6g} s")
        gap = np.diff(np.concatenate([[0], self._elapsed, [self.seconds]])).max()
        if gap * background_rate * self.livetime / self.seconds > _GAP_COUNTS:
            found.append(
                f"'{name}' has no event for {gap:.3g} s, which counts as exposure; leave the gap out"
            )
        return found

    def unsteadiness(self) -> list[str]:
        """A warning if the two halves differ in rate."""
        early = elapsed(self.events.time[self.chosen], self.intervals) < self.seconds / 2
        weights = 1 / (1 - self.events.dead_fraction[self.chosen])
        change = weights[~early].sum() - weights[early].sum()
        if abs(change) < _UNSTEADY_SIGMAS * np.sqrt(weights @ weights):
            return []
        return [
            f"the background changes by {2 * change / weights.sum():+.0%} from the first half of 'off_time' "
            "to the second, and its mean is used; choose intervals close to the burst and on both sides"
        ]
