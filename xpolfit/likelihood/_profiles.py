"""Residuals along one axis, in the one form that the checks of a fit add up and search."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from xpolfit._axes import Axes, Axis
from xpolfit._types import Array
from xpolfit.likelihood._residuals import TINY, Residuals

# The source's I, its Q and U, and the same two for the off region or a field's background. The pulse's
# phase is its offset from its mean place, in cycles.
Quantity = Literal["flux", "polarization", "background", "background polarization", "pulse phase"]
ProfileAxis = Axis | Literal["position"]

_POLARIZATION_ROWS = 4  # Of a misfit's table: two for the bias, and two for the signal.


def as_rows(values: Array) -> Array:
    """From (bins,) to (1, bins), or from complex values to their two parts as (2, bins)."""
    return np.array([values.real, values.imag]) if values.dtype.kind == "c" else values[None]


def halfway_noise(variance: Array, seen_variance: Array) -> Array:
    """The variance to test against: half way from the model's to the observed one, where that is larger.

    A few counts where the model expects almost none then make no false alarm.
    """
    return np.maximum(variance, (variance + seen_variance) / 2)


class Misfit:
    """Weighted sums of data less model in bins. They add over bins and over data sets.

    The weights are such that `excess` / `variance` is the relative misfit of I, or the misfit of q and u.
    All are views of one `table`, so that one call adds them. The first three are (1, bins) for I, and
    (2, bins) for Q and U. The last two are (2, bins), in the units of the `excess` of the source's Q and U.
    """

    def __init__(self, table: Array) -> None:
        rows = (len(table) - _POLARIZATION_ROWS) // 3
        self.table = table
        self.excess = table[:rows]
        self.variance = table[rows : 2 * rows]  # Of `excess`, if the model is true.
        self.seen_variance = table[2 * rows : 3 * rows]  # The same from the observed counts.
        self.bias = table[-4:-2]  # What this misfit adds to the source's Q and U, as the fit sees them.
        self.signal = table[-2:]  # The model's own Q and U, in a misfit of the source's polarization.

    @classmethod
    def of(
        cls,
        excess: Array,
        variance: Array,
        seen_variance: Array | None = None,
        bias: Array | None = None,
        signal: Array | None = None,
    ) -> Self:
        """From arrays with one value for each bin. Q and U are given as one complex number."""
        rows = as_rows(excess)
        misfit = cls(np.zeros((3 * len(rows) + _POLARIZATION_ROWS, len(excess))))
        misfit.excess[:] = rows
        misfit.variance[:] = variance
        misfit.seen_variance[:] = variance if seen_variance is None else seen_variance
        if bias is not None:
            misfit.bias[:] = bias.real, bias.imag
        if signal is not None:
            misfit.signal[:] = signal.real, signal.imag
        return misfit

    @classmethod
    def joined(cls, parts: Sequence["Misfit"]) -> Self:
        """The bins of several misfits, one after another."""
        return cls(np.concatenate([part.table for part in parts], axis=1))

    def summed(self, index: Array, size: int) -> "Misfit":
        """The sums in `size` new bins, given the new bin of each present one."""
        cells = index + size * np.arange(len(self.table))[:, None]
        totals = np.bincount(cells.ravel(), self.table.ravel(), len(self.table) * size)
        return Misfit(totals.reshape(-1, size))

    def less(self, means: Array) -> "Misfit":
        """The misfit about these relative misfits, which broadcast to the shape of `excess`."""
        left = Misfit(self.table.copy())
        left.excess -= means * self.variance
        return left

    @property
    def relative(self) -> Array:
        """The relative misfit of I, or the misfit of q and u, in each bin; zero in an empty one."""
        return self.excess * (self.variance > 0) / (self.variance + TINY)

    @property
    def total(self) -> "Misfit":
        """All the bins as one."""
        return Misfit(self.table.sum(axis=1, keepdims=True))

    @property
    def noise(self) -> Array:
        """The variance to test `excess` against."""
        return halfway_noise(self.variance, self.seen_variance)

    def centred(self) -> "Misfit":
        """Less the mean misfit, so that only what changes from bin to bin is left."""
        return self.less(self.total.relative)


@dataclass(frozen=True, eq=False)
class Profile:
    """The misfit of one quantity along one axis, in the data set that lies at `place` on the others.

    `low` and `high` are the bins' ends in keV, cycles, or seconds from the start of the observation. Along
    position, both are the cells' centres as east + i north, in arcsec.
    """

    place: Axes
    quantity: Quantity
    axis: ProfileAxis
    low: Array
    high: Array
    misfit: Misfit


def profile_of_pulls(place: Axes, row: Residuals) -> Profile:
    """A row of I, Q or U along energy. The sensitivity of Q or U is the pull that q or u = 1 would give."""
    excess = row.pulls * row.sensitivity
    variance = row.sensitivity**2
    if row.pool not in ("Q", "U"):
        return Profile(place, "flux", "energy", row.low, row.high, Misfit.of(excess, variance))
    direction = 1 + 0j if row.pool == "Q" else 1j
    variances = as_rows(direction * variance)
    return Profile(
        place, "polarization", "energy", row.low, row.high, Misfit.of(direction * excess, variances)
    )
