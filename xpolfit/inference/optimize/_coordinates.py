"""The variables that the optimiser moves: the free parameters, with degree and angle as q and u.

Throughout the package, `values` hold every slot of the model and a `point` holds only these coordinates.
A `column` is a slot's place among the values, and an `index` is a coordinate's place in a point.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._feature_limits import fitting_limits
from xpolfit.likelihood import JointStatistic

Penalty = Callable[[Array], Array]


def colouring(touches: Array) -> Array:
    """A colour (a number from 0) for each row, shared only by rows that touch no column in common.

    This is the colouring of a sparse Jacobian. One evaluation can move all coordinates of one colour, such
    as the norms of all time bins.
    """
    colours = np.zeros(len(touches), dtype=int)
    taken = np.zeros(touches.shape, dtype=bool)
    for row in np.argsort(-touches.sum(axis=1), kind="stable"):
        colours[row] = np.argmin(taken[:, touches[row]].any(axis=1))
        taken[colours[row]] |= touches[row]
    return colours


@dataclass(frozen=True)
class StokesDisk:
    """The indices of the coordinates q and u of one polarization, whose degree is at most `radius`.

    It is `polar` if the model's own parameters are a degree and an angle.
    """

    q: int
    u: int
    radius: float
    polar: bool

    @property
    def indices(self) -> list[int]:
        return [self.q, self.u]

    def degree(self, points: Array) -> Array:
        """√(q² + u²) of one point, or of each of several."""
        return np.hypot(points[..., self.q], points[..., self.u])


class Coordinates:
    """S as a function of the slots `free`, the others staying at the values `base`.

    `penalty(values)` gives extra (n, k) residuals whose squares are added, to hold derived quantities.
    `lower` and `upper` are each coordinate's limits, and `floor` is its size when its value is zero.
    """

    def __init__(
        self, statistic: JointStatistic, base: Array, free: Sequence[int], penalty: Penalty | None = None
    ) -> None:
        self.statistic = statistic
        self.base = base
        self.free = list(free)
        self.penalty = penalty
        pairs = statistic.binding.pairs(self.free)
        self.polar_pairs = [pair for pair in pairs if pair.polar]
        self.disks = [
            StokesDisk(self.free.index(pair.first), self.free.index(pair.second), pair.radius, pair.polar)
            for pair in pairs
        ]
        self.lower, self.upper = self._limits()
        self.is_positive = self.lower >= 0
        self.is_norm = np.array([statistic.slots[column].spec.role == "norm" for column in free], dtype=bool)
        self.floor = np.array([self._size_at_zero(column) for column in self.free])
        for disk in self.disks:
            self.floor[disk.indices] = 0.1

    def _limits(self) -> tuple[Array, Array]:
        """The lower and the upper limit of each coordinate. Those of a disk have only its rim."""
        limits = [fitting_limits(self.statistic, self.base, column) for column in self.free]
        lower, upper = np.array(limits, dtype=float).reshape(-1, 2).T.copy()
        for disk in self.disks:
            lower[disk.indices] = -np.inf
            upper[disk.indices] = np.inf
        for _, q, u, _ in self.statistic.binding.polarizations():
            if self.statistic.slots[q].spec.role != "q":
                continue
            for moved, held in ((q, u), (u, q)):
                if moved in self.free and held not in self.free:
                    index = self.free.index(moved)
                    half_chord = np.sqrt(max(1 - self.base[held] ** 2, 1e-20))
                    lower[index] = max(lower[index], -half_chord)
                    upper[index] = min(upper[index], half_chord)
        return lower, upper

    def _size_at_zero(self, column: int) -> float:
        """The size from which a slot's steps are taken when its value gives none, in its own unit."""
        slot = self.statistic.slots[column]
        if slot.owner is not None and slot.spec.role in ("change", "turning"):
            return self.statistic.slots[slot.owner].period or abs(self.base[slot.owner]) or 0.1
        if slot.spec.role in ("offset", "size"):
            return 10.0  # arcsec
        if slot.spec.role == "norm":
            return 1e-30
        return (slot.period or 1.0) * 0.01

    def of(self, values: Array) -> Array:
        """The (..., free) points of (..., slots) values."""
        values = values.copy()
        for pair in self.polar_pairs:
            stokes = values[..., pair.first] * np.exp(1j * np.pi / 90 * values[..., pair.second])
            values[..., pair.first] = stokes.real
            values[..., pair.second] = stokes.imag
        return values[..., self.free]

    def values(self, points: Array) -> Array:
        """The (n, slots) values of (n, free) points, with the links applied."""
        values = np.empty((len(points), len(self.base)))
        values[:] = self.base
        values[:, self.free] = points
        for pair in self.polar_pairs:
            stokes = values[:, pair.first] + 1j * values[:, pair.second]
            values[:, pair.first] = np.abs(stokes)
            values[:, pair.second] = np.angle(stokes) * (90 / np.pi)
        return self.statistic.binding.linked(values)

    def clipped(self, points: Array) -> Array:
        """The nearest (n, free) points within the limits and the disks."""
        points = np.clip(points, self.lower, self.upper)
        for disk in self.disks:
            points[:, disk.indices] /= np.maximum(disk.degree(points) / disk.radius, 1)[:, None]
        return points

    def by_term(self, points: Array) -> Array:
        """S as (n, data sets), with one more column for the penalty if there is one."""
        values = self.values(points)
        table = self.statistic.by_term(values)
        if self.penalty is None:
            return table
        squares = (self.penalty(values) ** 2).sum(axis=1)
        return np.column_stack([table, np.nan_to_num(squares, nan=np.inf)])

    def __call__(self, points: Array) -> Array:
        """S at each of (n, free) points."""
        return self.by_term(points).sum(axis=1)

    def with_standardised(self, points: Array) -> tuple[Array, list[Array]]:
        """The table of `by_term`, and the (n, bins) standardised model for each of its columns."""
        values = self.values(points)
        table, models = self.statistic.standardised_by_term(values)
        if self.penalty is None:
            return table, models
        residuals = self.penalty(values)
        return np.column_stack([table, (residuals**2).sum(axis=1)]), [*models, residuals]

    @cached_property
    def touches(self) -> Array:
        """Whether each coordinate can change each column of `by_term`, as (free, terms)."""
        terms = len(self.statistic.terms)
        if self.penalty is not None:
            terms += 1
        touches = np.ones((len(self.free), terms), dtype=bool)
        for term, needs in enumerate(self.statistic.needs):
            touches[:, term] = [column in needs for column in self.free]
        for disk in self.disks:
            touches[disk.indices] = touches[disk.q] | touches[disk.u]
        return touches

    @cached_property
    def colours(self) -> Array:
        """Each coordinate's colour. Those of one colour are differenced in one evaluation."""
        return colouring(self.touches)
