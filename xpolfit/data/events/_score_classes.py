"""Classes of events by their particle score c, which runs from 0 for an X-ray to 1 for a particle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.data.events._event_list import EventList

_EDGES = (0.35, 0.75)  # Likely X-rays, doubtful events and likely particles.
_LEAST_EVENTS = 30  # In a class.
_LEAST_FIRST_SHARE = 0.05  # Of the events. The first class is what measures the X-ray background.


@dataclass(frozen=True, eq=False)
class ScoreClasses:
    """The classes, and what the scores themselves claim of them. A fit starts there, and measures it anew."""

    edges: tuple[float, ...]  # The scores between classes.
    x_rays: Array  # Σ (1 − c) in each class.
    particles: Array  # Σ c in each class.

    @classmethod
    def of(cls, lists: Sequence[EventList]) -> "ScoreClasses | None":
        """The classes of these regions' events. Sparse ones are joined, and None says that one is left."""
        score = np.concatenate([events.score for events in lists if events.score is not None])
        edges: list[float] = []
        taken = 0
        for edge in _EDGES:
            below = int(np.count_nonzero(score < edge))
            is_filled = min(below - taken, len(score) - below) >= _LEAST_EVENTS
            if is_filled and below >= _LEAST_FIRST_SHARE * len(score):
                edges.append(edge)
                taken = below
        if not edges:
            return None
        number = np.digitize(score, edges)
        # One more of each kind keeps the shares finite where scores are exactly 0 or 1.
        return cls(tuple(edges), np.bincount(number, 1 - score) + 1, np.bincount(number, score) + 1)

    def __len__(self) -> int:
        return len(self.edges) + 1

    def numbers(self, events: EventList) -> Array:
        """The class of each event, from 0."""
        assert events.score is not None
        return np.digitize(events.score, self.edges)

    def typical_score(self, number: int) -> float:
        """The middle of a class."""
        limits = (0.0, *self.edges, 1.0)
        return (limits[number] + limits[number + 1]) / 2
