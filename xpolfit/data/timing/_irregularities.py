"""What an ephemeris adds to a smooth spin: glitches, waves and tabulated offsets.

Each has `cycles(time, f0)`: the phase that it adds at times of emission, for a spin frequency f0 in Hz.
Times are in seconds of TIME, and `later(seconds)` gives the same on a clock that reads so much more.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xpolfit._types import Array
from xpolfit.data.timing._orbit import turns


@dataclass(frozen=True)
class Glitch:
    """From its epoch on, Δφ = step + Δf0 Δt + Δf1 Δt²/2 + Δf2 Δt³/6 + Δf_d τ (1 − exp(−Δt/τ))."""

    epoch: float
    step: float  # In cycles.
    frequencies: tuple[float, ...]  # Δf0, Δf1 and Δf2.
    decaying_frequency: float = 0.0  # Δf_d, in Hz.
    decay_time: float = 0.0  # τ, in seconds.

    def cycles(self, time: Array, f0: float) -> Array:
        since = np.maximum(time - self.epoch, 0.0)
        added = np.where(since > 0, self.step, 0.0) + turns(self.frequencies, since)
        if self.decay_time:
            added -= self.decaying_frequency * self.decay_time * np.expm1(-since / self.decay_time)
        return added

    def later(self, seconds: float) -> Self:
        return replace(self, epoch=self.epoch + seconds)


@dataclass(frozen=True)
class Waves:
    """Δφ = f0 Σ (a_k sin kωΔt + b_k cos kωΔt), for k from 1, with a and b in seconds."""

    epoch: float
    angular_frequency: float  # ω, in radians a second.
    sines: tuple[float, ...]
    cosines: tuple[float, ...]

    def cycles(self, time: Array, f0: float) -> Array:
        turn = np.exp(1j * self.angular_frequency * (time - self.epoch))
        amplitudes = np.array(self.cosines) - 1j * np.array(self.sines)
        return f0 * (turn * np.polynomial.polynomial.polyval(turn, amplitudes)).real

    def later(self, seconds: float) -> Self:
        return replace(self, epoch=self.epoch + seconds)


@dataclass(frozen=True, eq=False)
class Offsets:
    """Δφ = f0 × an offset in seconds, which is linear between some times and steady beyond them."""

    times: Array  # (points,), rising.
    seconds: Array

    def cycles(self, time: Array, f0: float) -> Array:
        return f0 * np.interp(time, self.times, self.seconds)

    def later(self, seconds: float) -> Self:
        return replace(self, times=self.times + seconds)


Irregularity = Glitch | Waves | Offsets


@dataclass(frozen=True)
class UnreadStretch:
    """Terms of a par file that change the phase only between two MJDs, and that are not read."""

    terms: str
    start: float
    stop: float
