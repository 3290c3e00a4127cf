"""Counts by time and phase, the pulse's shape in them, and how far the pulse lies from its mean place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Data, Ephemeris, Events, cut_at
from xpolfit.formats import merge_intervals

_CHUNK = 2**16  # Events at a time: their arrays then fit the processor's cache.
_LEAST_CYCLES = 4  # In a bin of time. In fewer, a change of the flux would look like a shift of the pulse.
_MOST_STEPS = 2**22  # Of the bins' lattice, which also runs through the gaps between observations.
_CELLS_PER_WAVE = 8  # Of phase, for the highest harmonic of the shape.
_HARMONIC_PRICE = 10.0  # In χ². Noise gains as much from a harmonic once in 150 times.
_FLOOR = 0.1  # Of the mean rate. A series rings where the rate is near zero, and cannot be divided by there.
_BALANCING_ROUNDS = 8
_MOST_NOISE_SHARE = 0.5  # It keeps the errors finite. A pulse that can be refined on has far less.
_NOISE_SIGMAS = 1.5  # By which two scatters must both exceed that of counting. Chance gives it once in 100.


def whole_cycles(data: Data, purpose: str) -> list[Events]:
    """The event lists of data that have times and all phases. `purpose` names the use, for an error."""
    if not isinstance(data, Data):
        raise InputError(f"{purpose}: expected data from `load` or `simulate`")
    sets = data._events(purpose)
    for events in sets:
        if not events.has_times:
            raise InputError(f"{events.file}: {purpose} needs a TIME column")
        if events.phases[1] - events.phases[0] < 1:
            raise InputError(
                f"{events.file}: {purpose} needs all phases; do it before a cut or split in phase"
            )
    return [events for events in sets if len(events.source)]


def _crossings(ranges: Array, cells: int) -> Array:
    """How often some ranges of phase, as (..., 2) in cycles, cross each equal cell, as (..., cells)."""
    turns = np.floor(ranges)[..., None]
    from_zero = turns + ((ranges[..., None] - turns) * cells - np.arange(cells)).clip(0, 1)
    return from_zero[..., 1, :] - from_zero[..., 0, :]


def _seconds_by_cell(pieces: Array, ephemeris: Ephemeris | None, cells: int) -> Array:
    """The seconds of (pieces, 2) of time in equal cells of phase, as (pieces, cells)."""
    lengths = np.diff(pieces)
    if ephemeris is None:
        return np.repeat(lengths / cells, cells, axis=1)
    crossed = _crossings(ephemeris.cycles(pieces), cells)
    total = crossed.sum(axis=1, keepdims=True)
    return lengths * np.divide(crossed, total, out=np.full(crossed.shape, 1 / cells), where=total != 0)


def _cycles_in(good: Array, ephemeris: Ephemeris | None) -> float:
    """The pulses in some (intervals, 2) of time. With no ephemeris they are taken to be many."""
    return math.inf if ephemeris is None else float(np.abs(np.diff(ephemeris.cycles(good))).sum())


def _waves(phase: Array, harmonics: int) -> Array:
    """exp(2πi k φ) for k from 1, as (phases, harmonics)."""
    return np.exp(2j * np.pi * np.outer(phase, np.arange(1, harmonics + 1)))


@dataclass(frozen=True, eq=False)
class PulseShape:
    """A Fourier series for the rate over its mean, and its slope per cycle, each as (cells of phase,)."""

    rate: Array
    slope: Array
    fuller_slope: Array  # With twice the harmonics. It is noisier, but does not ring beside a sharp peak.
    harmonics: int
    z_squared: float  # What the series gains in χ² over a steady rate.
    noise_share: float  # Of the information on the phase, the part that the noise of the coefficients makes.


@dataclass(frozen=True, eq=False)
class PulseOffsets:
    """The pulse of a bin of time lies `score` / `information` cycles later than the mean pulse.

    The arrays are (bins,). The variance of that offset is 1 / `information`, and it holds for small offsets.
    """

    score: Array
    information: Array
    seen_information: Array  # The same from the bin's own events, and not from the mean pulse.
    noise: float  # Over that of counting. The arrays allow for it.


@dataclass(frozen=True)
class _Scatter:
    """A variance over that of counting, and the error of that ratio if it is 1."""

    ratio: float
    error: float


@dataclass(frozen=True, eq=False)
class _WeightedSums:
    """The `weights` of events as (bins, cells), and each bin's `excess` of their sum with its `variance`."""

    weights: Array
    excess: Array
    variance: Array

    def scatter(self) -> _Scatter:
        """From the steps between neighbouring bins, to which a slow change adds little."""
        variance = self.variance[self.variance > 0]
        if len(variance) < 2:
            return _Scatter(1.0, 1.0)
        steps = np.diff(self.excess[self.variance > 0] / variance)
        precision = 1 / (1 / variance[1:] + 1 / variance[:-1])
        shares = precision / precision.sum()
        # Neighbouring steps share a bin, so the variance of a square is 3 and not 2.
        return _Scatter(float(shares @ (precision * steps**2)), math.sqrt(3 * shares @ shares))


@dataclass(frozen=True, eq=False)
class PulseTable:
    """The events of all the data sets, and their good seconds, as (bins of time, equal cells of phase).

    A bin begins `steps` × `width` seconds after `origin`. Only the bins that hold events are listed.
    """

    origin: float
    width: float
    steps: Array
    times: Array  # The mean TIME of each bin's events.
    counts: Array
    seconds: Array

    @classmethod
    def of(cls, sets: Sequence[Events], bins: int, cells: int, ephemeris: Ephemeris | None = None) -> Self:
        """Fold in about `bins` bins of the good time, on `ephemeris` or else on the events' own phases."""
        good = merge_intervals(np.concatenate([events.gti for events in sets]))
        origin = float(good[0, 0])
        span = good[-1, 1] - origin
        cycles = _cycles_in(good, ephemeris or sets[0].good_time.ephemeris)
        wanted = max(min(bins, cycles / _LEAST_CYCLES), 1)
        width = max(np.diff(good).sum() / wanted, span / _MOST_STEPS)

        is_used = np.zeros(int(span / width) + 1, bool)
        for first, last in ((good - origin) / width).astype(np.intp):
            is_used[first : last + 1] = True
        steps = np.flatnonzero(is_used)
        bin_of_step = (is_used.cumsum() - 1).clip(min=0)
        edges = origin + width * np.union1d(steps, steps + 1)

        def bin_of(time: Array) -> Array:
            return bin_of_step.take(((time - origin) / width).astype(np.intp), mode="clip")

        counts = np.zeros(len(steps) * cells)
        time_sums = np.zeros(len(steps))
        seconds = np.zeros((len(steps), cells))
        for events in sets:
            source = events.source
            assert source.time is not None
            for start in range(0, len(source), _CHUNK):
                time = source.time[start : start + _CHUNK]
                if ephemeris is None:
                    assert source.phase is not None
                    phase = source.phase[start : start + _CHUNK]
                else:
                    phase = ephemeris.phases(time)
                time_bin = bin_of(time)
                cell = np.minimum((phase * cells).astype(np.intp), cells - 1)
                counts += np.bincount(time_bin * cells + cell, minlength=len(counts))
                time_sums += np.bincount(time_bin, time - origin, len(steps))
            pieces = cut_at(events.gti, edges)
            exposed = _seconds_by_cell(pieces, ephemeris or events.good_time.ephemeris, cells)
            kept = _crossings(np.array(events.phases), cells)
            np.add.at(seconds, bin_of(pieces.mean(axis=1)), exposed * kept)

        table = counts.reshape(-1, cells) * (seconds > 0)
        filled = table.any(axis=1)
        times = origin + time_sums[filled] / counts.reshape(-1, cells)[filled].sum(axis=1)
        return cls(origin, width, steps[filled], times, table[filled], seconds[filled])

    @property
    def phases(self) -> Array:
        """The middle of each cell of phase, in cycles."""
        cells = self.counts.shape[1]
        return (np.arange(cells) + 0.5) / cells

    @cached_property
    def steady_counts(self) -> Array:
        """The counts, as (bins, cells), of a source with each bin's flux and no pulse."""
        by_bin = self.counts.sum(axis=1, keepdims=True)
        by_cell = self.counts.sum(axis=0)
        rate = by_bin / self.seconds.sum(axis=1, keepdims=True)
        # A bin that holds part of a slow cycle has a flux only once the pulse's shape is known.
        for _ in range(_BALANCING_ROUNDS):
            steady = rate[:, 0] @ self.seconds
            shape = np.divide(by_cell, steady, out=np.zeros(len(steady)), where=steady > 0)
            rate = by_bin / (self.seconds @ shape)[:, None]
        return rate * self.seconds

    @cached_property
    def relative_rate(self) -> Array:
        """The rate in each cell of phase over its mean. It is zero where there is no exposure."""
        steady = self.steady_counts.sum(axis=0)
        return np.divide(self.counts.sum(axis=0), steady, out=np.zeros(len(steady)), where=steady > 0)

    @cached_property
    def shape(self) -> PulseShape:
        """The series with as many harmonics as the counts call for."""
        steady = self.steady_counts.sum(axis=0)
        most = max(int(np.count_nonzero(steady)) // _CELLS_PER_WAVE, 1)
        waves = _waves(self.phases, most)
        basis = np.column_stack([np.ones(len(steady)), waves.view(float)])
        root = np.sqrt(steady)
        in_sigmas = (self.relative_rate * root) @ np.linalg.qr(basis * root[:, None])[0]
        gains = (in_sigmas[1:] ** 2).reshape(most, 2).sum(axis=1)
        harmonics = int(np.argmax(np.cumsum(gains - _HARMONIC_PRICE))) + 1

        def series(count: int) -> tuple[Array, Array]:
            """The rate and its slope, from the best series with so many harmonics."""
            used = basis[:, : 2 * count + 1]
            coefficients = np.linalg.lstsq(used * root[:, None], self.relative_rate * root, rcond=None)[0]
            slopes = (2j * np.pi * np.arange(1, count + 1) * waves[:, :count]).view(float)
            return used @ coefficients, slopes @ coefficients[1:]

        rate, slope = series(harmonics)
        information = steady @ (slope**2 / np.maximum(rate, _FLOOR))
        from_noise = 2 * ((2 * np.pi * np.arange(1, harmonics + 1)) ** 2).sum()
        is_whole_cycle = steady.all()  # Within a cut, further harmonics are all but free.
        return PulseShape(
            rate=rate,
            slope=slope,
            fuller_slope=series(min(2 * harmonics, most))[1] if is_whole_cycle else slope,
            harmonics=harmonics,
            z_squared=float(gains[:harmonics].sum()),
            noise_share=float(min(from_noise / max(information, 1e-300), _MOST_NOISE_SHARE)),
        )

    def offsets(self) -> PulseOffsets:
        """The slope of the Poisson likelihood in each bin's offset, with that bin's flux left free."""
        shape = self.shape
        expected = self.steady_counts * self.relative_rate
        inverse_rate = 1 / np.maximum(shape.rate, _FLOOR)
        weight = -shape.slope * inverse_rate
        # Within a cut in phase, a background that rises would otherwise look like a shift.
        root = np.sqrt(expected.sum(axis=0))
        nuisances = np.column_stack([np.ones(len(root)), inverse_rate])
        weight -= nuisances @ np.linalg.lstsq(nuisances * root[:, None], weight * root, rcond=None)[0]

        shift = self._sums_of(weight)
        noise = self._noise(shift)
        response = -(self.steady_counts * shift.weights * shape.fuller_slope).sum()
        total = shift.variance.sum() * noise
        scale = response / total if total > 0 else 0.0
        seen_variance = (self.counts * shift.weights**2).sum(axis=1)
        factor = scale**2 * noise
        return PulseOffsets(scale * shift.excess, factor * shift.variance, factor * seen_variance, noise)

    def _sums_of(self, weight: Array) -> _WeightedSums:
        """Each bin's sum of a (cells,) weight over its events, less that of the mean pulse."""
        expected = self.steady_counts * self.relative_rate
        centred = weight - (expected @ weight / expected.sum(axis=1))[:, None]
        return _WeightedSums(
            centred, (self.counts * centred).sum(axis=1), (expected * centred**2).sum(axis=1)
        )

    def _noise(self, shift: _WeightedSums) -> float:
        """The noise of the offsets over that of counting.

        Flickering scatters the pulse's amplitude as much as its phase, and a wrong ephemeris hardly does. So
        the noise is the lesser of the two scatters, if that is clearly more than counting gives.
        """
        amplitude = self._sums_of(self.shape.rate).scatter()
        phase = shift.scatter()
        if min(amplitude.ratio, phase.ratio) < 1 + _NOISE_SIGMAS * amplitude.error:
            return 1.0
        # The lesser of two equal scatters would be too low, so the phase's is given its error.
        return min(amplitude.ratio, phase.ratio * (1 + _NOISE_SIGMAS * phase.error))

    def amplitudes(self, harmonics: int) -> Array:
        """Each bin's Σ exp(2πi k φ) less a steady source's, as (bins, harmonics).

        They are scaled so that the squared modulus of their sum over the bins is that harmonic's Z².
        """
        by_bin = self.counts.sum(axis=1, keepdims=True)
        steady = self.seconds * by_bin / self.seconds.sum(axis=1, keepdims=True)
        return (self.counts - steady) @ _waves(self.phases, harmonics) * np.sqrt(2 / by_bin.sum())
