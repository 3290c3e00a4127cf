"""Z² and H, and the chance that noise reaches a value of either anywhere in a search."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xpolfit._types import Array

_H_PRICE = 4.0  # What H takes off for each harmonic after the first.


@dataclass(frozen=True)
class Extent:
    """The size of a search, in the rms radians by which a trial moves the events' phases.

    `length` is half of the way round the searched rectangle, and `area` is zero if ḟ is not searched.
    """

    length: float = 0.0
    area: float = 0.0


def _log_chi2_densities(chi2: float, harmonics: int) -> Array:
    """The logarithms of the densities of χ² with 2, 4, ... degrees of freedom, as (harmonics,)."""
    orders = np.arange(harmonics)
    log_factorials = np.cumsum(np.log(np.maximum(orders, 1)))
    return orders * math.log(chi2 / 2) - chi2 / 2 - log_factorials - math.log(2)


def _log_peaks(z_squared: float, harmonics: int, extent: Extent) -> float:
    """The logarithm of the mean number of peaks of noise in which Z²ₙ is above a value.

    It is the Euler characteristic of a χ² field (Worsley 1994), and in frequency alone Rice's formula.
    Harmonic k changes k times as fast as the first, so the extent grows by the rms of k.
    """
    log_densities = _log_chi2_densities(z_squared, harmonics)
    log_tail = math.log(2) + float(np.logaddexp.reduce(log_densities))
    mean_square_order = (harmonics + 1) * (2 * harmonics + 1) / 6
    along_edges = extent.length * math.sqrt(2 * z_squared * mean_square_order / math.pi)
    inside = extent.area * mean_square_order * max(z_squared - 2 * harmonics + 1, 1) / math.pi
    return log_tail + math.log1p((along_edges + inside) * math.exp(log_densities[-1] - log_tail))


@dataclass(frozen=True)
class PulseTest:
    """Z²ₙ, the sum of n harmonics' powers; or H, the largest Z²ₘ − 4m + 4 for m up to n."""

    is_h: bool
    harmonics: int

    @property
    def name(self) -> str:
        """The statistic as it is printed."""
        if self.is_h:
            return "H"
        return "Z²" + str(self.harmonics).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))

    def of(self, powers: Iterable[Any]) -> Any:
        """The statistic from each harmonic's power in turn. These are numbers, or arrays of one shape."""
        total: Any = 0.0
        largest: Any = 0.0
        for earlier, power in enumerate(powers):
            total = total + power
            if self.is_h:
                largest = np.maximum(largest, total - _H_PRICE * earlier)
        return largest if self.is_h else total

    def _log_peaks(self, statistic: float, extent: Extent) -> float:
        if not self.is_h:
            return _log_peaks(statistic, self.harmonics, extent)
        by_harmonics = []
        for harmonics in range(1, self.harmonics + 1):
            z_squared = statistic + _H_PRICE * (harmonics - 1)
            # By the ballot theorem, this share of the peaks have no higher H with fewer harmonics.
            by_harmonics.append(_log_peaks(z_squared, harmonics, extent) + math.log(statistic / z_squared))
        return float(np.logaddexp.reduce(by_harmonics))

    def log_chance(self, statistic: float, extent: Extent) -> float:
        """The logarithm of the chance that a steady source reaches this value anywhere in the extent."""
        if not statistic > 0:
            return 0.0
        log_peaks = self._log_peaks(statistic, extent)
        if log_peaks < math.log(1e-9):  # The chance of any peak is then their mean number.
            return log_peaks
        # Peaks come independently. One trial alone has no peaks to count, and its chance is a lower bound.
        log_chance = math.log(-math.expm1(-math.exp(log_peaks)))
        return max(log_chance, min(self._log_peaks(statistic, Extent()), 0.0))
