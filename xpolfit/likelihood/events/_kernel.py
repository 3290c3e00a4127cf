"""The sum over a region's events: Σ ln(1 + βx + γy), where β + iγ = (b + ic)/a.

At each node it is a power series in β and γ, whose coefficients are the moments. Cut after order M it is
wrong by at most Σ N t^(M+1) / ((M + 1)(1 − t)) over channels, where t is the largest |β + iγ| |x + iy| of
the channel's N events. Each evaluation takes the lowest order that holds this bound, or else the direct sum.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood.events._cells import FEW_EVENTS, Cells, interpolated, powers_of

ORDERS = (4, 6, 8, 10, 12, 14, 18, 22, 28, 36, 46, 60)
_HIGHEST_BETWEEN_NODES = 22  # Beyond this, moments with interpolation take too long to measure.
_SMOOTH_TOLERANCE = 1e-2  # No finer than the interpolation itself.
_ROUGH_ORDER = 4
_STRETCH = 4096  # Events at a time in the direct sum.
_KEPT_EVENTS = 300_000
_ELEMENTS = 2**14  # Of the series, at a time: it stays in the cache.
_FACTORS = 16  # Densities are sums of order 1, so 16 of them can neither underflow nor overflow.
_LEAST_LEVEL = 1e-6


@cache
def _series_factors(order: int) -> Array:
    factors = np.zeros((order + 1, order + 1))
    for j in range(order + 1):
        for k in range(j == 0, order + 1 - j):
            factors[j, k] = (-1) ** (j + k + 1) * math.comb(j + k, j) / (j + k)
    return factors


@dataclass(frozen=True)
class _Stretch:
    x: Array
    y: Array
    worth: Array
    interpolation: Any


class Kernel:
    """Takes (n, nodes) arrays, and gives a sum for each row to within `tolerance`.

    With an infinite tolerance, which serves searches, an interpolated sum is a short series.
    """

    def __init__(self, cells: Cells, tolerance: float) -> None:
        self.cells, count, smooth = cells, len(cells.events), cells.nodes_per_event > 1
        self._tolerance = max(tolerance, _SMOOTH_TOLERANCE) if smooth else tolerance
        self._orders = np.array([each for each in ORDERS if each <= _HIGHEST_BETWEEN_NODES or not smooth], int)
        self._usual = _ROUGH_ORDER if math.isinf(tolerance) else 10 if count > 1e5 else 8
        # An event costs a product for each of its nodes, and the series about ten for each node.
        self._direct = count <= FEW_EVENTS or (
            smooth and count * cells.nodes_per_event < 8 * math.prod(cells.shape)
        )
        self._terms: dict[tuple[int, bool], Array] = {}
        self._kept: list[_Stretch] = []

    def _stretches(self) -> Iterable[_Stretch]:
        events = self.cells.events
        every = (slice(first, first + _STRETCH) for first in range(0, len(events), _STRETCH))
        made = (
            _Stretch(*events.stokes(rows), events.worth(rows), self.cells.interpolation(rows))
            for rows in every
        )
        if len(events) <= _KEPT_EVENTS and not self._kept:
            self._kept = list(made)
        return self._kept or made

    def _needed(self, reach: Array) -> Array:
        """The lowest order that holds the bound, or 0, for each row of t by channel."""
        powers = self._orders[:, None, None] + 1
        with np.errstate(all="ignore"):
            bounds = np.exp(powers * np.log(reach + 1e-9)) @ self._by_channel[1] / powers[..., 0]
        room = (1 - reach.max(axis=1)) * min(self._tolerance, 1e300)
        return np.append(self._orders, 0)[(~(bounds <= room)).sum(axis=0)]

    def series_sum(self, modulation: Array, order: int) -> Array:
        single = len(modulation) == 1
        if (order, single) not in self._terms:
            sums = self.cells.moments(order, self._usual).sums[..., : order + 1, : order + 1]
            terms = sums.reshape(-1, order + 1, order + 1) * _series_factors(order)
            # One row is quickest with the nodes innermost, and a batch as a matrix product at each node.
            self._terms[order, single] = terms.transpose(1, 2, 0).copy() if single else terms
        terms = self._terms[order, single]
        if single:
            powers = powers_of(np.array([modulation.real[0], modulation.imag[0]]), order)
            return np.array([np.vdot(np.einsum("jlk,lk->jk", terms, powers[:, 1]), powers[:, 0])])
        total, step = np.zeros(len(modulation)), max(_ELEMENTS // len(modulation), 1)
        for first in range(0, len(terms), step):
            part = modulation[:, first : first + step].T
            powers = powers_of(np.array([part.real, part.imag]), order)
            total += np.einsum(
                "kjn,jkn->n", terms[first : first + step] @ powers[:, 1].transpose(1, 0, 2), powers[:, 0]
            )
        return total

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
        if self._direct:
            return self.direct_sum(modulation)
        squares = modulation.real**2 + modulation.imag**2
        if not self.cells.by_channel:
            squares = squares.reshape(len(squares), -1, self.cells.shape[-1]).max(axis=1)
        reach = np.sqrt(squares) * self._by_channel[0]
        if order := int(self._needed(reach.max(axis=0, keepdims=True))[0]):
            return self.series_sum(modulation, order)
        # A few wild rows, as a sampler or a search proposes, should not slow down the rest.
        orders = self._needed(reach)
        total, wild = np.full(len(modulation), -np.inf), (orders == 0) & np.isfinite(reach).all(axis=1)
        if orders.any():
            total[orders > 0] = self.series_sum(modulation[orders > 0], int(orders.max()))
        if wild.any():
            total[wild] = self.direct_sum(modulation[wild])
        return total

    @cached_property
    def _by_channel(self) -> tuple[Array, Array]:
        """The largest |x + iy|, and the number of events."""
        moments = self.cells.moments(2, self._usual)
        return moments.radius.max(axis=(0, 1)), moments.events.sum(axis=(0, 1))

    @cached_property
    def worth(self) -> Array:
        """The effective counts at each node."""
        return self.cells.moments(2, 2 if self._direct else self._usual).worth

    def log_level(self, level: Array) -> Array:
        """Σ ln(level), with each event at its worth, for the rate over its mean in time."""
        if not self._direct:
            logs = np.maximum(level, _LEAST_LEVEL)
            return np.log(logs, out=logs) @ self.worth.ravel() + np.where(level.min(axis=1) < 0, np.nan, 0)
        parts = (
            np.log(np.maximum(interpolated(level, each.interpolation), _LEAST_LEVEL)) @ each.worth
            for each in self._stretches()
        )
        return sum(parts, np.where(level.min(axis=1) < 0, np.nan, 0))
