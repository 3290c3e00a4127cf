"""One harmonic's power over a band of frequencies, for any derivative, by fast Fourier transforms.

The events are laid once on an even grid of time that holds just the band. Each derivative then costs one
product and one transform, however many events there are.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from xpolfit._types import Array
from xpolfit.estimation.pulses._arrivals import Arrivals, Spin, phasors

_CHUNK = 2**16  # Events at a time: their arrays then fit the processor's cache.
# A Gaussian of this variance and reach, in steps of a grid that is twice as fine as the band needs, leaves
# errors of 2e-5 of an amplitude (Greengard and Lee 2004).
_KERNEL_VARIANCE = 1.1
_KERNEL_REACH = 5
# These are numbers of independent frequencies, which lie 1 / span apart.
_TAPER = 32  # Over which the band falls to zero, so that it does not ring far in time.
_NARROWEST_BLOCK = 32  # In which the noise is measured.
_WIDEST_BLOCK = 8192
_BLOCK_OVER_FREQUENCY = 0.25  # Over such a range, noise that is a power law changes little.
_EXCESS_SIGMAS = 4.0
_MEDIAN_ERROR = 2.0  # Of the noise from one frequency's power, with half of the span in gaps.
_RINGING = 0.6  # Of the span, on each side of the middle. Beyond it the band's series is zero.


def fourier_sums(since: Array, weights: Array, step: float, count: int) -> Array:
    """Σ weights × exp(2πi m × step × since), for `count` whole numbers m from −(count // 2)."""
    from scipy import fft

    size = fft.next_fast_len(max(2 * count, 4 * _KERNEL_REACH))
    padded = np.zeros(size + 2 * _KERNEL_REACH, np.complex64)
    for first in range(0, len(since), _CHUNK):
        place = since[first : first + _CHUNK] * (step * size)
        below = np.floor(place)
        beyond = (place - below).astype(np.float32)
        index = below.astype(np.intp) % size
        for node in range(2 * _KERNEL_REACH):
            distance = beyond + np.float32(_KERNEL_REACH - 1 - node)
            kernel = np.exp(distance * distance * np.float32(-0.5 / _KERNEL_VARIANCE))
            np.add.at(padded[node:], index, weights[first : first + _CHUNK] * kernel)
    grid = padded[:size]
    grid[: 2 * _KERNEL_REACH] += padded[size:]
    transform = fft.ifft(np.roll(grid, 1 - _KERNEL_REACH), norm="forward")
    orders = np.arange(count) - count // 2
    of_kernel = np.exp(-2 * np.pi**2 * _KERNEL_VARIANCE * (orders / size) ** 2)
    return transform[orders] / (of_kernel * math.sqrt(2 * np.pi * _KERNEL_VARIANCE))


def _amplitudes(arrivals: Arrivals, middle: Spin, step: float, count: int) -> Array:
    """The events' sums less a steady source's, scaled so that the squared modulus is Z²."""
    seen = fourier_sums(arrivals.since, phasors(middle.cycles(arrivals.since)), step, count)
    at_edges = arrivals.edge_rates.astype(np.float32) * phasors(middle.cycles(arrivals.edges))
    frequency = middle.frequency + step * (np.arange(count) - count // 2)
    # The band's margin may reach zero frequency, where there is no pulse to find.
    is_pulse = np.abs(frequency) * arrivals.span > 1
    steady = fourier_sums(arrivals.edges, at_edges, step, count) / np.where(is_pulse, frequency, 1)
    return (seen - steady / (2j * np.pi)) * is_pulse * math.sqrt(2 / len(arrivals.since))


def _noise(arrivals: Arrivals, frequency: Array, power: Array) -> Array:
    """The noise at some rising frequencies: that of counting, or the local median's if that is more."""
    counting = arrivals.counting_noise(frequency)
    per_independent = 1 / ((frequency[1] - frequency[0]) * arrivals.span)
    middles = []
    excesses = []
    first = 0
    while first < len(power):
        independent = _BLOCK_OVER_FREQUENCY * abs(frequency[first]) * arrivals.span
        size = math.ceil(per_independent * np.clip(independent, _NARROWEST_BLOCK, _WIDEST_BLOCK))
        start = max(min(first, len(power) - size), 0)
        block = slice(start, start + size, max(int(per_independent), 1))
        ratios = power[block] / counting[block]
        excess = np.median(ratios) / (2 * math.log(2))
        is_noisy = excess > 1 + _EXCESS_SIGMAS * _MEDIAN_ERROR / math.sqrt(len(ratios))
        middles.append(frequency[block].mean())
        excesses.append(excess if is_noisy else 1.0)
        first += size
    return counting * np.exp(np.interp(frequency, middles, np.log(excesses)))


@dataclass(frozen=True, eq=False)
class HarmonicBand:
    """A band as a series in time, which is zero but at the `occupied` ones of its `size` steps."""

    size: int
    occupied: Array
    series: Array  # (occupied,)
    half_squares: Array  # (occupied,): since² / 2, in s².
    noise: Array  # (frequencies,), as in `Arrivals.counting_noise`.

    @classmethod
    def of(cls, arrivals: Arrivals, middle: Spin, step: float, count: int, fdot_reach: float) -> Self:
        """`count` frequencies `step` apart, for derivatives within `fdot_reach` of that of `middle`.

        The frequency of `middle` is number `count` // 2. All are the harmonic's own, not the pulse's.
        """
        from scipy import fft

        per_independent = 1 / (step * arrivals.span)
        taper = math.ceil(_TAPER * per_independent)
        swept = math.ceil(fdot_reach * _RINGING * arrivals.span / step)
        size = fft.next_fast_len(count + 2 * (swept + 2 * taper))
        block = min(_BLOCK_OVER_FREQUENCY * middle.frequency * arrivals.span, _WIDEST_BLOCK)
        wide = max(size, math.ceil(block * per_independent))
        amplitudes = _amplitudes(arrivals, middle, step, wide)
        frequency = middle.frequency + step * (np.arange(wide) - wide // 2)
        noise = _noise(arrivals, frequency, np.abs(amplitudes) ** 2)

        band = amplitudes[wide // 2 - size // 2 :][:size].astype(np.complex64)
        rise = np.sin(np.pi / 2 * (np.arange(taper) + 0.5) / taper) ** 2
        band[:taper] *= rise
        band[-taper:] *= rise[::-1]
        # The first frequency that is wanted goes first, so that a transform's start is the answer.
        series = fft.fft(np.roll(band, count // 2 - size // 2), norm="forward")
        since = fft.fftfreq(size, step)
        occupied = np.flatnonzero(np.abs(since) <= _RINGING * arrivals.span)
        wanted = noise[wide // 2 - count // 2 :][:count].astype(np.float32)
        return cls(size, occupied, series[occupied], since[occupied] ** 2 / 2, wanted)

    def powers(self, fdot_offset: float) -> Array:
        """Z² over the noise at each frequency, for a derivative this far from the middle one."""
        from scipy import fft

        series = np.zeros(self.size, np.complex64)
        series[self.occupied] = self.series * phasors(fdot_offset * self.half_squares)
        amplitudes = fft.ifft(series, norm="forward", overwrite_x=True)[: len(self.noise)]
        return (amplitudes.real**2 + amplitudes.imag**2) / self.noise
