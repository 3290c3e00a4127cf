"""The variables that the optimiser moves: the free parameters, with degree and angle as q and u."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._band import fitting_limits
from xpolfit.likelihood import JointStatistic

Pull = Callable[[Array], Array]


def teams_of(touches: Array) -> Array:
    """A number for each row, shared only by rows that touch no column in common.

    One evaluation can then move a whole team, such as the norms of all time bins.
    """
    teams, taken = np.zeros(len(touches), dtype=int), np.zeros(touches.shape, dtype=bool)
    for row in np.argsort(-touches.sum(axis=1), kind="stable"):
        teams[row] = np.argmin(taken[:, touches[row]].any(axis=1))
        taken[teams[row]] |= touches[row]
    return teams


class Coordinates:
    """S as a function of some slots, the others staying at `base`.

    `pull(values)` gives extra (n, k) residuals whose squares are added, to hold derived quantities.
    """

    def __init__(
        self, statistic: JointStatistic, base: Array, free: Sequence[int], pull: Pull | None = None
    ) -> None:
        self.statistic, self.base, self.free, self.pull = statistic, base, list(free), pull
        self.pairs = statistic.binding.pairs(self.free)
        limits = [fitting_limits(statistic, base, column) for column in self.free]
        self.lower, self.upper = np.array(limits, dtype=float).reshape(-1, 2).T.copy()
        self.disks = [(self.free.index(p.first), self.free.index(p.second), p.radius) for p in self.pairs]
        self._polar = [pair for pair in self.pairs if pair.polar]
        for i, j, _ in self.disks:
            self.lower[[i, j]], self.upper[[i, j]] = -np.inf, np.inf
        for _, q, u, _ in statistic.binding.polarizations():
            for mine, other in ((q, u), (u, q)):
                if statistic.slots[q].spec.role == "q" and mine in self.free and other not in self.free:
                    index, room = self.free.index(mine), np.sqrt(max(1 - base[other] ** 2, 1e-20))
                    self.lower[index], self.upper[index] = (
                        max(self.lower[index], -room),
                        min(self.upper[index], room),
                    )
        slots = [statistic.slots[column] for column in self.free]
        self.scalable = self.lower >= 0
        self.is_norm = np.array([slot.spec.role == "norm" for slot in slots], dtype=bool)
        # The size of a parameter whose value is zero.
        self.floor = np.array([1e-30 if s.spec.role == "norm" else (s.period or 1.0) * 0.01 for s in slots])
        for index, slot in enumerate(slots):
            if slot.spec.role in ("offset", "size"):
                self.floor[index] = 10.0
            if slot.owner is not None and slot.spec.role in ("change", "turning"):
                self.floor[index] = statistic.slots[slot.owner].period or abs(base[slot.owner]) or 0.1
        self.floor[[index for i, j, _ in self.disks for index in (i, j)]] = 0.1

    def of(self, values: Array) -> Array:
        values = values.copy()
        for pair in self._polar:
            stokes = values[..., pair.first] * np.exp(1j * np.pi / 90 * values[..., pair.second])
            values[..., pair.first], values[..., pair.second] = stokes.real, stokes.imag
        return values[..., self.free]

    def values(self, points: Array) -> Array:
        values = np.empty((len(points), len(self.base)))
        values[:] = self.base
        values[:, self.free] = points
        for pair in self._polar:
            stokes = values[:, pair.first] + 1j * values[:, pair.second]
            values[:, pair.first], values[:, pair.second] = np.abs(stokes), np.angle(stokes) * (90 / np.pi)
        return self.statistic.binding.linked(values)

    def clipped(self, points: Array) -> Array:
        points = np.clip(points, self.lower, self.upper)
        for i, j, radius in self.disks:
            points[:, [i, j]] /= np.maximum(np.hypot(points[:, i], points[:, j]) / radius, 1)[:, None]
        return points

    def by_term(self, points: Array) -> Array:
        """S as (n, data sets), with one more column for the pulls if there are any."""
        values = self.values(points)
        table = self.statistic.by_term(values)
        if self.pull is None:
            return table
        return np.column_stack([table, np.nan_to_num((self.pull(values) ** 2).sum(axis=1), nan=np.inf)])

    def __call__(self, points: Array) -> Array:
        return self.by_term(points).sum(axis=1)

    def with_standardised(self, points: Array) -> tuple[Array, list[Array]]:
        """`by_term`, and the standardised model for each of its columns."""
        values = self.values(points)
        table, vectors = self.statistic.standardised_by_term(values)
        if self.pull is None:
            return table, vectors
        pulls = self.pull(values)
        return np.column_stack([table, (pulls**2).sum(axis=1)]), [*vectors, pulls]

    @cached_property
    def touches(self) -> Array:
        """[coordinate, column of `by_term`]: whether the one can change the other."""
        found = np.ones((len(self.free), len(self.statistic.terms) + bool(self.pull)), dtype=bool)
        for index, needs in enumerate(self.statistic.needs):
            found[:, index] = [column in needs for column in self.free]
        for i, j, _ in self.disks:
            found[[i, j]] = found[i] | found[j]
        return found

    @cached_property
    def teams(self) -> Array:
        return teams_of(self.touches)
