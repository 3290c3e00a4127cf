"""One region's share of the event likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xpolfit._types import Array
from xpolfit.data import EventList, Events
from xpolfit.likelihood._residuals import TINY, Residuals, group_edges, group_starts, poisson_pulls
from xpolfit.likelihood.events._angle_bins import AngleBins
from xpolfit.likelihood.events._cells import Cells, stokes_sums
from xpolfit.likelihood.events._emitters import RegionModel
from xpolfit.likelihood.events._kernel import Kernel

_STRETCHES = 8  # Of time or phase, in the residuals.


@dataclass(frozen=True)
class PoissonSum:
    """`cash`, rearranged into two products with arrays over the channels."""

    per_count: Array
    per_observed: Array
    twice: Array
    constant: float

    @classmethod
    def joined(cls, parts: Sequence["PoissonSum"]) -> "PoissonSum":
        """With their channels end to end."""
        return cls(
            np.concatenate([each.per_count for each in parts]),
            np.concatenate([each.per_observed for each in parts]),
            np.concatenate([each.twice for each in parts]),
            sum(each.constant for each in parts),
        )

    def __call__(self, counts: Array) -> Array:
        return counts @ self.per_count - np.log(counts * self.per_observed) @ self.twice + self.constant


class Region:
    """The events of one region, in effective counts.

    S is the Poisson statistic of the counts by channel, plus the kernel's sums over the events for what
    changes with time, position and angle.
    """

    def __init__(self, cells: Cells, data: Events, weights: Array, areas: Array, tolerance: float) -> None:
        """`weights` are the instants' shares of the time, and `areas` the places' shares of the region."""
        events: EventList = cells.events
        self.cells, self.events, self.data, self.scale = cells, events, data, events.weight_scale
        self.counts = events.weight_sums / self.scale
        self.kernel, self.weights, self.areas = Kernel(cells, tolerance / 2), weights, areas
        self.angles = AngleBins(events, data.angle_bins) if data.angle_bins else None
        observed, total = np.maximum(self.counts, 1e-10), float(self.counts.sum())
        constant = -2 * total
        if not self.angles:
            # S = 2Σa − 2Σ ln(a + bx + cy), with rates per whole observation, so that no split changes it.
            constant = 2 * total * np.log(data.exposure / data.table.livetime + TINY)
            constant -= 2 * self.counts @ np.log(observed)
        self.poisson = PoissonSum(2 / self.scale, 1 / (self.scale * observed), 2 * self.counts, constant)

    def statistic(self, model: RegionModel) -> Array:
        total = self.poisson(model.mean.intensity.reshape(len(model.mean.intensity), -1) + TINY)
        if self.angles:
            return total - 2 * self.angles(model.modulation)
        if model.level is not None:
            total = total - 2 * self.kernel.log_level(model.level)
        return total if model.modulation is None else total - 2 * self.kernel(model.modulation)

    def standardised(self, model: RegionModel) -> list[Array]:
        found = [2 * np.sqrt(model.mean.intensity / self.scale).reshape(len(model.mean.intensity), -1)]
        if model.level is not None:
            found.append(np.sqrt(model.level * (4 * self.even_counts)))
        if model.modulation is not None:
            signal = model.modulation * (self._root_of_worth if model.level is None else found[-1] * 8**-0.5)
            found.append(np.ascontiguousarray(signal).view(float) if np.iscomplexobj(signal) else signal)
        return found

    @cached_property
    def _root_of_worth(self) -> Array:
        return np.sqrt(
            (self.counts if self.cells.by_channel else self.kernel.effective_weight.ravel().clip(min=0)) / 2
        )

    @cached_property
    def even_counts(self) -> Array:
        """At each node, had the events been spread evenly in time and position."""
        spectrum = self.kernel.effective_weight.sum(axis=(0, 1)).clip(min=0)
        return (self.weights.clip(min=0)[:, None, None] * self.areas[:, None] * spectrum).ravel()

    def residuals(self, model: RegionModel, prefix: str) -> list[Residuals]:
        """The unbinned S says nothing about goodness, so compare coarse sums of I, Q and U with the model."""
        seen, counts = stokes_sums(self.events), model.mean.intensity[0].sum(axis=0) / self.scale
        low, high = self.data.low, self.data.high
        starts = group_starts(counts, width=max(len(counts) // 50, 1))
        observed, expected = np.add.reduceat(seen.counts, starts), np.add.reduceat(counts, starts)
        edges = group_edges(low, high, starts)
        rows = [Residuals(poisson_pulls(observed, expected), np.sqrt(expected), *edges, f"{prefix}I")]
        if self.cells.shape[0] > 1:
            return rows + self._by_stretch(model, prefix)
        modulation = model.mean.linear[0].sum(axis=0) / (counts * self.scale + TINY)
        squares = seen.second.mean(axis=0)
        excess = seen.first[0] + 1j * seen.first[1] - squares * modulation
        starts = group_starts(counts, least=30, width=max(len(counts) // 8, 1))
        return rows + _polarization_rows(excess, squares, starts, low, high, prefix + "{}")

    def _by_stretch(self, model: RegionModel, prefix: str) -> list[Residuals]:
        """For a model that changes: rows for stretches of the fastest clock."""
        clock = "phase" if "phase" in self.cells.axes else "time"
        panels, channels, moments = self.cells.axes[clock], self.cells.axes["channel"], self.cells.moments(2)

        def by_panel(values: Array) -> Array:
            shape = -1, len(panels), panels.size * self.events.places, len(channels), channels.size
            return values.reshape(shape).sum(axis=(0, 2, 4))

        sums, shape = moments.sums, self.cells.shape
        squares = (sums[..., 2, 0] + sums[..., 0, 2]) / 2
        modulation = 0 if model.modulation is None else model.modulation[0].reshape(shape)
        excess = by_panel(sums[..., 1, 0] + 1j * sums[..., 0, 1] - squares * modulation)
        squares, observed = by_panel(squares), by_panel(moments.effective_weight).sum(axis=1)
        low, high = (
            self.data.low[np.ceil(channels.low).astype(int)],
            self.data.high[channels.high.astype(int)],
        )
        starts, rows = group_starts(observed, least=max(30, 0.6 * observed.sum() / _STRETCHES)), []
        for first, last in zip(starts, [*starts[1:], len(panels)], strict=True):
            ends = np.array([panels.low[first], panels.high[last - 1]])
            ends = ends if clock == "phase" else (ends - panels.low[0]) / 1000
            name = f"{prefix}{{}} of " + (
                "phase {:.2g}–{:.2g}" if clock == "phase" else "{:.0f}–{:.0f} ks"
            ).format(*ends)
            within = squares[first:last].sum(axis=0)
            groups = group_starts(2 * within, least=30, width=max(len(channels) // 4, 1))
            rows += _polarization_rows(excess[first:last].sum(axis=0), within, groups, low, high, name)
            if model.level is not None:
                steady = (
                    self.weights[:, None, None]
                    * self.areas[:, None]
                    * moments.effective_weight.sum(axis=(0, 1))
                )
                expected = by_panel(steady * model.level[0].reshape(shape))[first:last].sum(keepdims=True)[0]
                pull = poisson_pulls(observed[first:last].sum(keepdims=True), expected)
                rows.append(Residuals(pull, np.sqrt(expected), low[:1], high[-1:], name.format("I")))
        return rows


def _polarization_rows(
    excess: Array, squares: Array, starts: Array, low: Array, high: Array, name: str
) -> list[Residuals]:
    excess, spread = (
        np.add.reduceat(excess, starts),
        np.sqrt(np.maximum(np.add.reduceat(squares, starts), 1e-30)),
    )
    halves = {"Q": excess.real, "U": excess.imag}
    return [
        Residuals(half / spread, spread, *group_edges(low, high, starts), name.format(stokes))
        for stokes, half in halves.items()
    ]
