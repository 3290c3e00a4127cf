"""Residuals that are standard normal if the model is true, whatever the statistic and the counts."""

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


def signed_root(deviance: Array, excess: Array) -> Array:
    return np.sign(excess) * np.sqrt(np.maximum(deviance, 0))


def poisson_pulls(observed: Array, expected: Array) -> Array:
    """The signed root of `cash`, less its mean of −1/(6√m), which would add up over many bins."""
    bias = -1 / (6 * np.sqrt(np.maximum(expected, 1)))
    return signed_root(cash(observed, expected), observed - expected) - bias


def group_starts(expected: Array, least: float = LEAST_EXPECTED, width: int = 1) -> Array:
    """The first of each run of at least `width` bins that expects `least` counts; for `np.add.reduceat`."""
    below, starts = np.append(0, np.cumsum(np.nan_to_num(np.maximum(expected, 0)))), [0]
    while True:
        following = max(int(np.searchsorted(below, below[starts[-1]] + least)), starts[-1] + width)
        if following >= len(expected) or below[-1] - below[following] < least:
            return np.array(starts)
        starts.append(following)


def group_edges(low: Array, high: Array, starts: Array) -> tuple[Array, Array]:
    return np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
