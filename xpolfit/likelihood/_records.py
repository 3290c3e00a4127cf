"""What terms give to the quick look, to searches and to figures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from xpolfit._types import Array
from xpolfit.models import Brightness


@dataclass(frozen=True)
class ChannelSums:
    """Per channel, in effective counts. Those with two rows are for q and for u."""

    low: Array
    high: Array
    mu: Array
    counts: Array  # Observed in the source region.
    source: Array  # Less the background.
    noise: Array  # The variance of Q/√2: the counts that contribute noise.
    source_variance: Array  # What the background adds to the uncertainty of `source`.
    signal: Array  # Σ cos 2ψ and Σ sin 2ψ
    response: Array  # The source's Σ cos² 2ψ and Σ sin² 2ψ
    variance: Array  # Of `signal`
    covariance: Array | None = None  # Between the two rows of `signal`, if there is any.


@dataclass(frozen=True)
class CountTable:
    """Counts of one Stokes parameter (0, 1 or 2) in bins of energy."""

    stokes: int
    low: Array
    high: Array
    net: Array  # Less the background.
    variance: Array
    background: Array
    model: Array | None = None
    model_variance: Array | None = None  # That of `net` if the model is true.


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """In bins of time. A weak polarization q + iu gives `signal` a mean of (q + iu) × `information`, and each
    of its two parts has that variance.
    """

    days: Array  # From the model's epoch.
    signal: Array
    information: Array

    @classmethod
    def merged(cls, parts: Sequence["TimeSeries"], width: float) -> Self:
        """In bins `width` days wide, without the empty ones."""
        days, signal, information = (
            np.concatenate([getattr(each, name) for each in parts])
            for name in ("days", "signal", "information")
        )
        kept = information > 0
        days, signal, information = days[kept], signal[kept], information[kept]
        steps = np.floor((days - (days.min() if len(days) else 0)) / width).astype(np.int64)
        bins = steps if steps.max(initial=0) < 10**6 else np.unique(steps, return_inverse=True)[1]
        weight, moment, real, imaginary = (
            np.bincount(bins, each) for each in (information, days * information, signal.real, signal.imag)
        )
        filled = weight > 0
        return cls(moment[filled] / weight[filled], (real + 1j * imaginary)[filled], weight[filled])

    @property
    def spread(self) -> float:
        """The standard deviation of the times, in days."""
        if len(self.days) < 2:
            return 0.0
        return float(np.sqrt(np.cov(self.days, aweights=self.information, bias=True)))


class CellImage(NamedTuple):
    """The counts in cells of position, for placing sources."""

    counts: Array
    areas: Array
    centroids: Array  # East + i north, in arcsec.
    footprint: Callable[[Brightness], Array]  # A source's share of each cell.
