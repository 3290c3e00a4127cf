"""Sums over events in bins of time, for light curves.

They are those of the quick look's estimator, taken over each bin's events instead of each channel's.
"""

from dataclasses import dataclass, fields

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import EventList, Events, seconds_in_phase
from xpolfit.formats import merge_intervals

MAX_TIME_BINS = 10**6
_CHUNK = 2**18
_ROUNDING = 1e-6  # Seconds. A bin that holds less good time than this is an accident of arithmetic.


@dataclass(frozen=True, eq=False)
class TimeBins:
    """The bins of a regular grid that hold good time. Those in gaps cost nothing."""

    start: Array
    stop: Array

    @classmethod
    def covering(cls, sets: list[Events], seconds: float) -> "TimeBins":
        """From the first good time of any of the event lists."""
        gti = merge_intervals(np.concatenate([each.gti for each in sets]))
        if np.diff(gti).sum() / seconds > MAX_TIME_BINS:
            raise InputError(f"lightcurve: bins of {seconds:g} s would be more than {MAX_TIME_BINS}")
        zero = gti[0, 0]
        spans = zip(
            (gti[:, 0] - zero + _ROUNDING) // seconds, (gti[:, 1] - zero - _ROUNDING) // seconds, strict=True
        )
        numbers = np.unique(np.concatenate([np.arange(first, max(first, last) + 1) for first, last in spans]))
        return cls(zero + seconds * numbers, zero + seconds * (numbers + 1))

    def __len__(self) -> int:
        return len(self.start)

    def index(self, time: Array) -> Array:
        """The bin of each time."""
        return np.maximum(np.searchsorted(self.start, time, side="right") - 1, 0)

    def pieces(self, gti: Array) -> Array:
        """Intervals cut at the edges of the bins."""
        edges = np.union1d(gti, self.start)
        inside = np.searchsorted(gti.ravel(), edges[:-1], side="right") % 2 == 1
        return np.column_stack([edges[:-1], edges[1:]])[inside]

    def total(self, pieces: Array, values: Array) -> Array:
        """The sum in each bin of a value for each of its pieces."""
        return np.bincount(self.index(pieces[:, 0]), values, len(self))


def exposure(data: Events, bins: TimeBins) -> Array:
    """Livetime in each bin. Dead time is the observation's average."""
    pieces = bins.pieces(data.gti)
    good = bins.total(pieces, seconds_in_phase(pieces, data.phases, data.ephemeris))
    return good * data.exposure / good.sum()


@dataclass(frozen=True)
class _RegionSums:
    """For each bin. With c an event's worth times μ cos 2ψ or μ sin 2ψ, rows are for q and for u."""

    counts: Array  # Soft and hard.
    signal: Array  # Σ c
    squares: Array  # Σ c²
    scaled_squares: Array  # Σ scale c²
    scatter: Array  # Σ scale (1 + scale) μ⁴ worth


def _region_sums(data: Events, events: EventList, bins: TimeBins, hard: Array, scale: Array) -> _RegionSums:
    """`scale` brings each channel's events to the source region's area and weights."""
    if events.time is None:
        raise InputError(f"{data.file}: the event list has no TIME column")
    size, modulation = len(bins), data.modulation
    counts, signal, squares, scaled_squares = np.zeros((4, 2, size))
    sums = _RegionSums(counts, signal, squares, scaled_squares, np.zeros(size))
    for first in range(0, len(events), _CHUNK):
        rows = slice(first, first + _CHUNK)
        index, channel = bins.index(events.time[rows]), events.channel[rows]
        mu, factor = modulation[channel], scale[channel]
        sums.counts[:] += np.bincount(index + size * hard[channel], minlength=2 * size).reshape(2, size)
        for row, component in enumerate(events.stokes(rows)):
            c = mu * component
            sums.signal[row] += np.bincount(index, factor * c, size)
            sums.squares[row] += np.bincount(index, factor * c**2, size)
            sums.scaled_squares[row] += np.bincount(index, (factor * c) ** 2, size)
        effective_weight = (
            1.0 if events.weight is None else events.weight[rows] / events.weight_scale[channel]
        )
        sums.scatter[:] += np.bincount(index, factor * (1 + factor) * mu**4 * effective_weight, size)
    return sums


@dataclass(frozen=True)
class TimeSums:
    """For each bin, less the background. They add over detectors."""

    counts: Array  # Observed in the source region.
    net: Array  # The source's counts: soft and hard.
    net_variance: Array
    background_variance: Array  # Of the background's counts in the source region.
    signal: Array  # For q and for u, as are the next two.
    response: Array
    variance: Array  # Of `signal`.
    response_variance: Array  # What the background adds to the uncertainty of `response`.

    def __add__(self, other: "TimeSums") -> "TimeSums":
        return TimeSums(*(getattr(self, each.name) + getattr(other, each.name) for each in fields(self)))


def time_sums(data: Events, bins: TimeBins, boundary: float) -> TimeSums:
    """Channels whose centre lies above `boundary`, in keV, are hard."""
    hard, nothing = (data.low + data.high) / 2 > boundary, np.zeros(len(bins))
    on = _region_sums(data, data.source, bins, hard, np.ones(data.source.size))
    counts, noise = on.counts.sum(axis=0), np.diag(data.angle_noise)[:, None]
    if data.background is None:
        return TimeSums(
            counts, on.counts, on.counts, nothing, on.signal, on.squares / noise, on.squares, nothing
        )
    ratio = data.area_ratio
    off = _region_sums(
        data, data.background, bins, hard, ratio * data.background.weight_scale / data.source.weight_scale
    )
    kept = 1 - ratio * data.aperture.wings  # Subtraction also takes away the source's wings.
    signal, variance = on.signal, on.squares
    if data.polarized_background:
        signal, variance = (signal - off.signal) / kept, (variance + off.scaled_squares) / kept**2
    return TimeSums(
        counts=counts,
        net=(on.counts - ratio * off.counts) / kept,
        net_variance=(on.counts + ratio**2 * off.counts) / kept**2,
        background_variance=(ratio**2 * off.counts.sum(axis=0) + (1 - kept) ** 2 * counts) / kept**2,
        signal=signal,
        response=(on.squares - off.squares) / (kept * noise),
        variance=variance,
        response_variance=off.scatter / (2 * kept) ** 2,
    )
