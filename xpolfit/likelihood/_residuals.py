"""Poisson statistics in bins, and residuals that are standard normal if the model is true."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array

TINY = 1e-280
LEAST_EXPECTED = 10.0  # Counts in a group. With fewer, a residual is far from normal.


@dataclass(frozen=True, eq=False)
class Residuals:
    """One row of residuals of a data set, in order of energy.

    `sensitivity` is the pull that the same fractional change of the source would give in each bin. It is
    the weight with which bins, and rows that have the same `pool`, are added when looking for a feature.
    """

    pulls: Array
    sensitivity: Array
    low: Array  # keV
    high: Array
    pool: str  # What was counted, such as "I" or "Q".


def cash(observed: Array, expected: Array) -> Array:
    """2(m − n + n ln(n/m)) in each bin. A negative expectation gives NaN."""
    return 2 * (expected - observed - observed * np.log((expected + TINY) / np.maximum(observed, TINY)))


def larger_root(a: Array, b: Array, c: Array) -> Array:
    """The larger root of ax² + bx + c, for a ≥ 0. Each form avoids cancellation for one sign of b."""
    root = np.sqrt(b * b - 4 * a * c)
    return np.where(b > 0, -2 * c / (root + b + TINY), (root - b) / (2 * a + TINY))


def wstat_background(counts: Array, off: Array, scale: Array, model: Array) -> Array:
    """The expected off counts that make both the source's and the off region's counts likeliest.

    `scale` takes off counts to the source region. Where it is 0, only the off counts say anything.
    """
    a = scale * (1 + scale)
    b = (1 + scale) * model - scale * (counts + off)
    return np.where(scale > 0, larger_root(a, b, -off * model), off)


def signed_root(deviance: Array, excess: Array) -> Array:
    """The root of each bin's deviance, with the sign of its excess."""
    return np.sign(excess) * np.sqrt(np.maximum(deviance, 0))


def poisson_pulls(observed: Array, expected: Array) -> Array:
    """The signed root of `cash`, less its mean of −1/(6√m), which would add up over many bins."""
    bias = -1 / (6 * np.sqrt(np.maximum(expected, 1)))
    return signed_root(cash(observed, expected), observed - expected) - bias


def group_starts(expected: Array, least: float = LEAST_EXPECTED, width: int = 1) -> Array:
    """The first of each run of at least `width` bins that expects `least` counts; for `np.add.reduceat`."""
    below = [0.0, *np.fmax(expected, 0).cumsum().tolist()]
    starts = [0]
    while True:
        following = max(bisect_left(below, below[starts[-1]] + least), starts[-1] + width)
        if following >= len(expected) or below[-1] - below[following] < least:
            return np.array(starts)
        starts.append(following)


def group_edges(low: Array, high: Array, starts: Array) -> tuple[Array, Array]:
    """The lower and the upper energy of each group of bins."""
    return np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
