"""Sorting events into cells: stretch of time and phase × class of position × stretch of channels.

In each cell the model is a polynomial through its nodes, so the events enter S only through their moments
Σ w x^j y^l, where w interpolates from one node. For a steady source each channel is a cell with one node.
"""

import copy
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from xpolfit._types import Array
from xpolfit.data import EventList
from xpolfit.likelihood._panels import Panels

FEW_EVENTS = 1500
_SORT_CHUNK = 2**19
_BLOCK = 3000  # Fits the cache, and is no power of two, whose rows would collide there.
_KEPT_GRIDS = 4


def powers_of(values: Array, order: int) -> Array:
    powers = np.empty((order + 1, *values.shape), values.dtype)
    powers[0], powers[1] = 1, values
    known = 1
    while known < order:
        more = min(known, order - known)
        np.multiply(powers[1 : more + 1], powers[known], out=powers[known + 1 : known + more + 1])
        known += more
    return powers


def _monomials(columns: Array, order: int) -> Array:
    """From rows of x, y and one more: 1, x, y, x², xy, y², ... up to the order, and then that last row."""
    x, y, last = columns
    found = np.empty(((order + 1) * (order + 2) // 2 + 1, len(x)), x.dtype)
    found[0], found[-1], start = 1, last, 1
    for degree in range(1, order + 1):
        np.multiply(found[start - degree : start], x, out=found[start : start + degree])
        np.multiply(found[start - 1], y, out=found[start + degree])
        start += degree + 1
    return found


def _outer(first: Array, second: Array) -> Array:
    """Every product of a row of one with a row of the other."""
    return (first[:, None] * second).reshape(-1, first.shape[-1])


@dataclass(frozen=True, eq=False)
class Moments:
    """Each array begins with the axes (instants, places, channel nodes)."""

    sums: Array  # [..., j, l] for j + l up to the order.
    effective_weight: Array  # The events' effective counts.
    radius: Array  # The largest |x + iy| in the node's cell.
    events: Array  # The cell's events, shared equally among its nodes.

    @property
    def order(self) -> int:
        return self.sums.shape[-1] - 1


# Fits, quick looks and figures of the same events share a pass over them.
_measured: WeakKeyDictionary[EventList, dict[Hashable, Moments]] = WeakKeyDictionary()


class Cells:
    """The cells of one region. `axes` holds the panels along each column of its events, in order."""

    def __init__(self, events: EventList, clocks: dict[Any, Panels], channels: Panels, places: int) -> None:
        self.events = events
        self.axes = {**clocks, "place": Panels.of_integers(places), "channel": channels}
        self.shape = (math.prod(len(each.nodes) for each in clocks.values()), places, len(channels.nodes))
        self.nodes_per_event = math.prod(panels.size for panels in self.axes.values())
        self.by_channel = self.nodes_per_event == 1 == places  # Each channel is one cell.

    def of(self, events: EventList) -> "Cells":
        """The same cells for other events."""
        twin = copy.copy(self)
        twin.events = events
        return twin

    def _column(self, name: str, rows: slice) -> Array:
        values = getattr(self.events, name)[rows]
        if name == "phase":  # A range of phase may run through zero.
            start = self.axes[name].low[0]
            return values if start == 0 else (values - start + 1e-12) % 1 + start
        return values

    def _cell(self, rows: slice) -> Array:
        """Each event's cell, counted over all the axes."""
        count = math.prod(map(len, self.axes.values()))
        cell = np.zeros(len(self.events.channel[rows]), np.min_scalar_type(count))
        for name, panels in self.axes.items():
            if len(panels) > 1:
                cell *= cell.dtype.type(len(panels))
                cell += panels.locate(self._column(name, rows)).astype(cell.dtype)
        return cell

    def _by_node(self, values: Array) -> Array:
        """From (cells, nodes of a cell, ...) to (instants, places, channel nodes, ...)."""
        axes, rest = list(self.axes.values()), values.shape[2:]
        values = values.reshape(*map(len, axes), *(panels.size for panels in axes), *rest)
        paired = [index for axis in range(len(axes)) for index in (axis, len(axes) + axis)]
        return values.transpose(*paired, *range(len(paired), values.ndim)).reshape(*self.shape, *rest)

    def _sorted_chunks(self) -> Iterator[tuple[Array, Array]]:
        """Some events in order of cell: their cells, and rows of x, y, worth and the interpolated columns."""
        smooth = [name for name, panels in self.axes.items() if panels.size > 1]
        for first in range(0, len(self.events), _SORT_CHUNK):
            rows = slice(first, first + _SORT_CHUNK)
            cell, columns = self._cell(rows), list(self.events.stokes(rows))
            if not self.by_channel:
                columns += [
                    self.events.effective_weight(rows),
                    *(self._column(name, rows) for name in smooth),
                ]
            order, table = np.argsort(cell, kind="stable"), np.empty((len(columns), len(cell)))
            for line, column in zip(table, columns, strict=True):
                column.astype(float, copy=False).take(order, out=line, mode="clip")
            yield cell.take(order), table

    def _scaled_powers(self, cell: Array, columns: Array) -> Array:
        """Every product of powers of the interpolated columns, each scaled to its panel."""
        axes = list(self.axes.values())
        panels = np.unravel_index(cell, [len(each) for each in axes])
        smooth = [(each, panel) for each, panel in zip(axes, panels, strict=True) if each.size > 1]
        powers = [
            powers_of(each.scaled(column, panel).astype(np.float32), each.size - 1)
            for (each, panel), column in zip(smooth, columns, strict=True)
        ]
        return reduce(_outer, powers) if powers else np.ones((1, len(cell)), np.float32)

    def _at_nodes(self, sums: Array) -> Array:
        """From sums with those powers as weights, as (cells, powers, ...), to those with the nodes'."""
        axes = list(self.axes.values())
        sums = sums.reshape(*map(len, axes), *(each.size for each in axes), -1)
        for place, each in enumerate(axes):
            if each.size > 1:
                moved = np.moveaxis(sums, (place, len(axes) + place), (0, 1))
                turned = each.lagrange.transpose(0, 2, 1) @ moved.reshape(len(each), each.size, -1)
                sums = np.moveaxis(turned.reshape(moved.shape), (0, 1), (place, len(axes) + place))
        return sums.reshape(math.prod(map(len, axes)), self.nodes_per_event, -1)

    def _factors(self, cell: Array, block: Array, order: int) -> tuple[Array, Array]:
        """Two arrays with a column for each event, whose product is the moments."""
        if self.by_channel:
            powers = powers_of(block, order)
            return powers[:, 0], powers[:, 1]
        # Single precision errs far less than interpolation does, and takes half the time.
        return self._scaled_powers(cell, block[3:]), _monomials(block[:3].astype(np.float32), order)

    def _measure(self, order: int) -> Moments:
        cells, nodes = math.prod(map(len, self.axes.values())), self.nodes_per_event
        radius, count = np.zeros(cells), np.zeros(cells)
        powers, degrees = np.tril_indices(order + 1)[::-1]  # Of y, and of x and y together.
        sums = np.zeros((cells, order + 1, order + 1) if self.by_channel else (cells, nodes, len(powers) + 1))
        for cell, table in self._sorted_chunks():
            starts = np.append(0, 1 + np.flatnonzero(cell[1:] != cell[:-1]))
            present, squares = cell[starts], np.einsum("ik,ik->k", table[:2], table[:2])
            radius[present] = np.maximum(radius[present], np.maximum.reduceat(squares, starts))
            count[present] += np.diff(starts, append=len(cell))
            cuts = np.union1d(starts, np.arange(0, len(cell), _BLOCK))
            for each, start, stop in zip(
                cell[cuts].tolist(), cuts.tolist(), [*cuts[1:].tolist(), len(cell)], strict=True
            ):
                if (first := start % _BLOCK) == 0:
                    block = slice(start, start + _BLOCK)
                    left, right = self._factors(cell[block], table[:, block], order)
                part = slice(first, first + stop - start)
                sums[each] += left[:, part] @ right[:, part].T
        if self.by_channel:
            sums, effective_weight = sums[:, None], np.zeros((cells, 1))
        else:
            flat, sums = self._at_nodes(sums), np.zeros((cells, nodes, order + 1, order + 1))
            sums[:, :, degrees - powers, powers], effective_weight = flat[..., :-1], flat[..., -1]
        each = np.ones(nodes)
        by_cell = sums, effective_weight, np.sqrt(radius)[:, None] * each, count[:, None] * each / nodes
        return Moments(*map(self._by_node, by_cell))

    def moments(self, order: int, usual: int = 2) -> Moments:
        """To at least this order. One pass to the `usual` order, wanted later, costs less than two."""
        known = _measured.setdefault(self.events, {})
        key = tuple((name, panels.key) for name, panels in self.axes.items())
        if key not in known or known[key].order < order:
            usual = 12 if self.by_channel and len(self.events) > FEW_EVENTS else usual
            known[key] = self._measure(max(order, usual))
            if len(known) > _KEPT_GRIDS:
                del known[next(iter(known))]
        return known[key]

    def interpolation(self, rows: slice) -> Any:
        """What takes values at the nodes to these events: each one's node, or else a sparse matrix."""
        if self.nodes_per_event == 1:
            return self._cell(rows).astype(np.intp)
        from scipy.sparse import csr_array

        count = len(self.events.channel[rows])
        weights, nodes = np.ones((1, count)), np.zeros((1, count), dtype=np.int32)
        for name, panels in self.axes.items():
            if len(panels.nodes) > 1:
                panel = panels.locate(column := self._column(name, rows)).astype(np.int32)
                weights = _outer(weights, panels.weights(column, panel).T)
                own = panel * panels.size + np.arange(panels.size, dtype=np.int32)[:, None]
                nodes = (nodes[:, None] * len(panels.nodes) + own).reshape(-1, count)
        starts = np.arange(count + 1) * len(nodes)
        return csr_array((weights.T.ravel(), nodes.T.ravel(), starts), (count, math.prod(self.shape)))


def interpolated(values: Array, interpolation: Any) -> Array:
    """From (n, nodes) to (n, events)."""
    if isinstance(interpolation, np.ndarray):
        return values.take(interpolation, axis=1, mode="clip")
    return (interpolation @ values.T).T


@dataclass(frozen=True)
class StokesSums:
    """A region's events in each channel, in effective counts. The last two have rows for x and for y."""

    counts: Array
    first: Array  # Σx and Σy
    second: Array  # Σx² and Σy²


def stokes_sums(events: EventList) -> StokesSums:
    sums = Cells(events, {}, Panels.of_integers(events.size), 1).moments(2).sums[0, 0]
    first, second = np.array([sums[:, 1, 0], sums[:, 0, 1]]), np.array([sums[:, 2, 0], sums[:, 0, 2]])
    return StokesSums(events.weight_sums / events.weight_scale, first, second)
