"""The intervals of a burst and its background, and their exposures less the dead time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data.timing import elapsed, in_intervals
from xpolfit.formats import ScatteringEvents, intersection

_GAP_COUNTS = 25  # A stretch with no event where so many are due is not chance.
_UNSTEADY_SIGMAS = 4

_INTERVAL_BEYOND_EVENTS = FindingKind(
    "interval_beyond_events",
    meaning="An interval reaches outside the event list, and is cut to it.",
    advice="Check the interval against the span of TIME.",
)
_GAP_IN_INTERVAL = FindingKind(
    "gap_in_interval",
    meaning="An interval holds a stretch with no events, which counts as exposure.",
    advice="Leave the gap out of the interval.",
)
_UNSTEADY_BACKGROUND = FindingKind(
    "unsteady_background",
    meaning="The background's rate changes within `off_time`, and its mean is used.",
    advice="Choose intervals close to the burst and on both sides of it.",
)


@dataclass(frozen=True, eq=False)
class TimeSelection:
    """Some intervals of an event list, and the events in them."""

    events: ScatteringEvents
    intervals: Array
    usable: Array  # Which of the list's events count, wherever they lie.
    lost: float  # Seconds that were asked for and lie outside the file.

    @classmethod
    def of(cls, events: ScatteringEvents, wanted: Array, usable: Array, name: str) -> "TimeSelection":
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
        """The live seconds for a steady source. An event's dead fraction holds halfway to the next."""
        borders = np.concatenate([[0], (self._elapsed[1:] + self._elapsed[:-1]) / 2, [self.seconds]])
        return float(np.diff(borders) @ (1 - self.events.dead_fraction[self.inside]))

    @property
    def rate(self) -> float:
        """The usable events per live second."""
        return int(self.chosen.sum()) / self.livetime

    def source_livetime(self, background_rate: float) -> float:
        """The seconds that turn the source's mean rate into its counts. It loses most when brightest."""
        live = 1 - self.events.dead_fraction[self.chosen]
        detected = len(live) - background_rate * self.livetime
        arrived = (1 / live).sum() - background_rate * self.seconds
        if min(detected, arrived) < 5 * np.sqrt(len(live)):  # Too faint for the ratio to be known.
            return self.livetime
        return self.seconds * float(np.clip(detected / arrived, live.min(), live.max()))

    def doubts(self, name: str, background_rate: float) -> list[Finding]:
        """The findings about these intervals, which the user knows as the argument `name`."""
        found = []
        if self.lost > 0.01 * self.seconds:
            message = f"'{name}' reaches outside the events, and is cut to {self.seconds:.6g} s"
            found.append(_INTERVAL_BEYOND_EVENTS(message))
        gap = np.diff(np.concatenate([[0], self._elapsed, [self.seconds]])).max()
        if gap * background_rate * self.livetime / self.seconds > _GAP_COUNTS:
            message = f"'{name}' has no event for {gap:.3g} s, which counts as exposure"
            found.append(_GAP_IN_INTERVAL(message, "leave the gap out"))
        return found

    def unsteadiness(self) -> list[Finding]:
        """A finding if the two halves differ in rate."""
        early = elapsed(self.events.time[self.chosen], self.intervals) < self.seconds / 2
        weights = 1 / (1 - self.events.dead_fraction[self.chosen])
        change = weights[~early].sum() - weights[early].sum()
        if abs(change) < _UNSTEADY_SIGMAS * np.sqrt(weights @ weights):
            return []
        finding = _UNSTEADY_BACKGROUND(
            f"the background changes by {2 * change / weights.sum():+.0%} from the first half of 'off_time' "
            "to the second, and its mean is used",
            "choose intervals close to the burst and on both sides",
        )
        return [finding]
