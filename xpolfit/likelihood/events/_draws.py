"""Random events from the folded model."""

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array

MAX_EVENTS = 2e8


def draw_channels(expected: Array, rng: np.random.Generator) -> Array:
    """Each event's channel, in order, for Poisson counts with these (channels,) means."""
    if not (np.isfinite(expected).all() and expected.min() > -1e-9 and expected.sum() <= MAX_EVENTS):
        raise InputError(
            f"the model gives {expected.sum():.3g} events; "
            f"each channel needs 0 or more, and all at most {MAX_EVENTS:g}"
        )
    channels = np.arange(len(expected), dtype=np.min_scalar_type(len(expected) + 256))
    return np.repeat(channels, rng.poisson(np.maximum(expected, 0)))


def draw_times(intervals: Array, count: int, rng: np.random.Generator) -> Array:
    """Times that are spread evenly over (intervals, 2) of good time."""
    ends = np.append(0, np.cumsum(np.diff(intervals)))
    return np.interp(ends[-1] * rng.random(count), np.repeat(ends, 2)[1:-1], intervals.ravel())


def draw_directions(modulation: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """cos 2ψ and sin 2ψ with density ∝ 1 + Re(m* exp(2iψ)).

    Opposite directions have densities that sum to 2, so choosing between them needs no rejection.
    """
    doubled = rng.uniform(-np.pi, np.pi, len(modulation))
    x = np.cos(doubled)
    y = np.sin(doubled)
    sign = np.where(rng.uniform(-1, 1, len(x)) < modulation.real * x + modulation.imag * y, 1.0, -1.0)
    return sign * x, sign * y
