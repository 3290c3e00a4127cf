"""The sum over a region's events: Σ ln(1 + βx + γy), where β + iγ = (b + ic)/a.

Each evaluation takes the lowest order of the series that holds its bound, or else the direct sum.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood.events._cells import FEW_EVENTS, Cells, interpolated
from xpolfit.likelihood.events._series import Series

LEAST_LEVEL = 1e-6
_SMOOTH_TOLERANCE = 1e-2  # No finer than the interpolation itself.
_STRETCH = 4096  # Events at a time in the direct sum.
_KEPT_EVENTS = 300_000
_FACTORS = 16  # Densities are sums of order 1, so 16 of them can neither underflow nor overflow.


@dataclass(frozen=True)
class _Stretch:
    x: Array
    y: Array
    effective_weight: Array
    interpolation: Any


class Kernel:
    """Takes (n, nodes) arrays, and gives a sum for each row to within `tolerance`.

    With an infinite tolerance, which serves searches, an interpolated sum is a short series.
    """

    def __init__(self, cells: Cells, tolerance: float) -> None:
        self.cells, count, smooth = cells, len(cells.events), cells.nodes_per_event > 1
        self.series = Series([cells], max(tolerance, _SMOOTH_TOLERANCE) if smooth else tolerance)
        # An event costs a product for each of its nodes, and the series about ten for each node.
        self.direct = count <= FEW_EVENTS or (
            smooth and count * cells.nodes_per_event < 8 * math.prod(cells.shape)
        )
        self._kept: list[_Stretch] = []

    def _stretches(self) -> Iterable[_Stretch]:
        events = self.cells.events
        every = (slice(first, first + _STRETCH) for first in range(0, len(events), _STRETCH))
        made = (
            _Stretch(*events.stokes(rows), events.effective_weight(rows), self.cells.interpolation(rows))
            for rows in every
        )
        if len(events) <= _KEPT_EVENTS and not self._kept:
            self._kept = list(made)
        return self._kept or made

    def direct_sum(self, modulation: Array) -> Array:
        """The reference."""
        real, imaginary = np.ascontiguousarray(modulation.real), np.ascontiguousarray(modulation.imag)
        total = np.zeros(len(modulation))
        for each in self._stretches():
            # Padded with ones to whole groups: a logarithm costs far more than a product.
            padded = np.ones((len(total), -(-len(each.x) // _FACTORS) * _FACTORS))
            padded[:, : len(each.x)] += interpolated(real, each.interpolation) * each.x
            padded[:, : len(each.x)] += interpolated(imaginary, each.interpolation) * each.y
            products = padded.reshape(len(total), _FACTORS, -1).prod(axis=1)
            total += np.where(padded.min(axis=1) > 0, np.log(products).sum(axis=1), -np.inf)
        return total

    def __call__(self, modulation: Array) -> Array:
        """Σ ln(1 + βx + γy)."""
        if self.direct:
            return self.direct_sum(modulation)
        squares, channels = modulation.real**2 + modulation.imag**2, self.cells.shape[-1]
        if order := self.series.order(squares.max(axis=0).reshape(-1, channels).max(axis=0)):
            return self.series.sum(modulation, order)
        # A few wild rows, as a sampler or a search proposes, should not slow down the rest.
        squares = squares.reshape(len(squares), -1, channels).max(axis=1)
        orders = self.series.orders(squares)
        total, wild = np.full(len(modulation), -np.inf), (orders == 0) & np.isfinite(squares).all(axis=1)
        if orders.any():
            total[orders > 0] = self.series.sum(modulation[orders > 0], int(orders.max()))
        if wild.any():
            total[wild] = self.direct_sum(modulation[wild])
        return total

    @cached_property
    def effective_weight(self) -> Array:
        """The effective counts at each node."""
        return (self.cells.moments(2) if self.direct else self.series.moments(2)[0]).effective_weight

    def log_level(self, level: Array) -> Array:
        """Σ ln(level), with each event at its worth, for the rate over its mean in time."""
        if not self.direct:
            least = level.min(axis=1)
            logs = np.log(level if least.min() >= LEAST_LEVEL else np.maximum(level, LEAST_LEVEL))
            return logs @ self.effective_weight.ravel() + np.where(least < 0, np.nan, 0)
        parts = (
            np.log(np.maximum(interpolated(level, each.interpolation), LEAST_LEVEL)) @ each.effective_weight
            for each in self._stretches()
        )
        return sum(parts, np.where(level.min(axis=1) < 0, np.nan, 0))
