"""Σ ln(1 + βx + γy) over events, as a power series in β and γ whose coefficients are the moments.

Cut after order M it is wrong by at most Σ N t^(M+1) / ((M + 1)(1 − t)) over channels, where t is the largest
|β + iγ| |x + iy| of the channel's N events.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood.events._cells import Cells, Moments, powers_of

ORDERS = (4, 6, 8, 10, 12, 14, 18, 22, 28, 36, 46, 60)
_HIGHEST_BETWEEN_NODES = 22  # Beyond this, moments with interpolation take too long to measure.
_ROUGH_ORDER = 4
_MANY_NODES, _FEW_ROWS = 2000, 40  # As on a field, where a matrix product at each node is slow.
_ELEMENTS = 2**14  # At a time: they stay in the cache.


@cache
def _factors(order: int) -> Array:
    factors = np.zeros((order + 1, order + 1))
    for j in range(order + 1):
        for k in range(j == 0, order + 1 - j):
            factors[j, k] = (-1) ** (j + k + 1) * math.comb(j + k, j) / (j + k)
    return factors


@cache
def _exponents(order: int) -> tuple[Array, Array]:
    """Of β and of γ, as [degree − 1, 1, power of γ]."""
    second = np.arange(order + 1.0)
    return np.maximum(second[1:, None, None] - second, 0), second


class Series:
    """For one region, or for several with their channels end to end. Sums are for each row of the arguments.

    With an infinite tolerance, which serves searches, the series is short.
    """

    def __init__(self, regions: Sequence[Cells], tolerance: float) -> None:
        self._regions, self.tolerance = regions, tolerance
        smooth = any(cells.nodes_per_event > 1 for cells in regions)
        self._orders = [each for each in ORDERS if each <= _HIGHEST_BETWEEN_NODES or not smooth]
        self._terms: dict[tuple[int, bool], Array] = {}
        self._by_degree: Array = np.zeros(0)

    def moments(self, order: int) -> list[Moments]:
        rough = math.isinf(self.tolerance)
        return [
            cells.moments(order, _ROUGH_ORDER if rough else 10 if len(cells.events) > 1e5 else 8)
            for cells in self._regions
        ]

    @cached_property
    def _by_channel(self) -> tuple[Array, Array]:
        """The largest x² + y², and the number of events."""
        moments = self.moments(2)
        radius = np.concatenate([each.radius.max(axis=(0, 1)) for each in moments])
        return radius**2, np.concatenate([each.events.sum(axis=(0, 1)) for each in moments])

    def order(self, squares: Array) -> int:
        """The lowest that holds the bound, or 0, for the largest β² + γ² in each channel."""
        radius, events = self._by_channel
        reach = squares * radius
        largest = float(reach.max())
        if not largest < 1:
            return 0
        room = (1 - math.sqrt(largest)) * self.tolerance
        weights, power, reached = events * np.sqrt(reach), reach, 2
        for order in self._orders:
            while reached < order:
                power, reached = power * reach, reached + 2
            if power @ weights <= room * (order + 1):
                return order
        return 0

    def orders(self, squares: Array) -> Array:
        """The same for each row."""
        radius, events = self._by_channel
        powers, reach = np.array(self._orders, int)[:, None, None] + 1, np.sqrt(squares * radius)
        with np.errstate(all="ignore"):
            bounds = np.exp(powers * np.log(reach + 1e-5)) @ events / powers[..., 0]
        room = (1 - reach.max(axis=1)) * min(self.tolerance, 1e300)
        return np.array([*self._orders, 0])[(~(bounds <= room)).sum(axis=0)]

    def _coefficients(self, order: int) -> Array:
        """[instant, place, channel, power of β, power of γ]"""
        sums = [each.sums[..., : order + 1, : order + 1] for each in self.moments(order)]
        return np.concatenate(sums, axis=2) * _factors(order)

    def _degree_by_degree(self, order: int) -> Array:
        """The same to at least this order, as [degree − 1, power of γ, instant, place, channel]."""
        if len(self._by_degree) < order:
            terms = self._coefficients(order).transpose(3, 4, 0, 1, 2)
            self._by_degree = np.zeros((order, *terms.shape[1:]))
            for degree, each in enumerate(self._by_degree, 1):
                each[: degree + 1] = terms[range(degree, -1, -1), range(degree + 1)]
        return self._by_degree

    def _sum_of_many_nodes(self, modulation: Array, order: int) -> Array:
        terms = self._degree_by_degree(order)[:order, : order + 1].reshape(order, order + 1, -1, 1)
        total, step = np.zeros(len(modulation)), _ELEMENTS // len(modulation)
        for nodes in (slice(first, first + step) for first in range(0, modulation.shape[1], step)):
            x, y = modulation.real[:, nodes].copy(), modulation.imag[:, nodes].copy()
            products = np.empty((order + 1, *x.shape))  # x^(degree − l) y^l
            products[0] = 1
            for degree in range(1, order + 1):
                np.multiply(products[degree - 1], y, out=products[degree])
                products[:degree] *= x
                total += (products[: degree + 1] @ terms[degree - 1, : degree + 1, nodes]).sum(axis=(0, 2))
        return total

    def sum(self, modulation: Array, order: int) -> Array:
        """For β + iγ as (n, nodes)."""
        if modulation.shape[1] >= _MANY_NODES and len(modulation) <= _FEW_ROWS:
            return self._sum_of_many_nodes(modulation, order)
        single = len(modulation) == 1
        if (order, single) not in self._terms:
            terms = self._coefficients(order).reshape(-1, order + 1, order + 1)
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

    def sum_of_products(self, swing: Array, response: Array, order: int) -> Array:
        """For β + iγ = swing[n, instant] × response[n, channel], where the response is real.

        Every term of one degree holds the same power of the response, so a matrix product sums the channels.
        """
        terms = self._degree_by_degree(order)[..., 0, :].swapaxes(2, 3)  # [degree − 1, l, channel, instant]
        powers = powers_of(response, order)
        if swing.shape[1] == 1:  # The arrays are so small that fewer operations count for more.
            sums = powers[1:] @ terms[:order, : order + 1, :, 0].swapaxes(1, 2)
            of_x, of_y = _exponents(order)
            return (sums * swing.real**of_x * swing.imag**of_y).sum(axis=(0, 2))
        x, y = np.ascontiguousarray(swing.real), np.ascontiguousarray(swing.imag)
        # Horner's rule, from the highest degree down. higher[l] is what multiplies x^(degree − l) y^l.
        higher = np.zeros((order + 1, max(len(swing), len(response)), swing.shape[1]))
        for degree in range(order, 0, -1):
            higher[: degree + 1] += powers[degree] @ terms[degree - 1, : degree + 1]
            higher[:degree] *= x
            higher[degree - 1] += higher[degree] * y
        return higher[0].sum(axis=1)
