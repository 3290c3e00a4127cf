"""Events whose exposure differs with angle, in the frame in which the usual sums hold."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from xpolfit._types import Array
from xpolfit.data import AngleExposure, EventList
from xpolfit.models import Stokes

_moved: WeakKeyDictionary[EventList, EventList] = WeakKeyDictionary()


def in_likelihoods_frame(events: EventList, exposure: AngleExposure | None) -> EventList:
    if exposure is None:
        return events
    if events not in _moved:
        moved = exposure.for_likelihood(events.x + 1j * events.y)
        _moved[events] = replace(events, x=moved.real.copy(), y=moved.imag.copy())
    return _moved[events]


def as_exposed(counts: Stokes, exposure: AngleExposure | None) -> Stokes:
    """A polarized source gives more counts if its angle is among the well exposed."""
    if exposure is None or counts.polarized is None:
        return counts
    gained = (counts.polarized * exposure.mean.conjugate()).real
    return Stokes(counts.intensity + gained, exposure.for_likelihood(counts.polarized))


def draw_uneven(modulation: Array, exposure: AngleExposure, rng: np.random.Generator) -> tuple[Array, Array]:
    """x and y in the estimators' frame, for modulations in the likelihood's."""
    slopes = exposure.from_likelihood(modulation)
    directions, pending = np.zeros(len(slopes), complex), np.arange(len(slopes))
    while len(pending):
        trial, own = np.exp(2j * np.pi * rng.random(len(pending))), slopes[pending]
        chance = (1 + (own.conj() * (trial - exposure.mean)).real) / (
            1 + np.abs(own) * (1 + abs(exposure.mean))
        )
        directions[pending] = trial
        pending = pending[rng.random(len(pending)) >= chance * exposure.at(trial)]
    moved = exposure.for_estimators(directions)
    return moved.real.copy(), moved.imag.copy()
