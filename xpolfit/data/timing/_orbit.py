"""The delay of a pulse by its source's binary orbit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xpolfit._types import Array
from xpolfit.formats import DAY

YEAR = 365.25 * DAY
SOLAR_MASS = 4.925490947e-6  # G M / c³, in seconds.
_TOLERANCE = 1e-11  # Of the eccentric anomaly, in radians.
_MAX_STEPS = 60


def turns(frequencies: Sequence[float], since: Array) -> Array:
    """Σ f_n Δt^(n+1) / (n+1)!, from a frequency and its derivatives."""
    total = np.zeros(np.shape(since))
    for order in range(len(frequencies), 0, -1):
        total = (total + frequencies[order - 1]) * since / order
    return total


@dataclass(frozen=True)
class OrbitShape:
    """An orbit's shape at some times. Angles are in radians."""

    eccentricity: Array
    periastron: Array  # ω, from the ascending node.
    anomaly_lag: Array | float = 0.0  # The orbital phase less the mean anomaly.
    offset: Array | float = 0.0  # Added to the delay, in units of the projected axis.


@dataclass(frozen=True)
class Periastron:
    """The BT and DD models: orbital phase counts from periastron. Rates are per second."""

    eccentricity: float
    angle: float
    eccentricity_rate: float = 0.0
    angle_rate: float = 0.0
    advances_with_anomaly: bool = False  # In DD, ω follows the true anomaly. In BT it follows time.

    def at(self, since: Array) -> OrbitShape:
        """The shape at seconds from the orbit's epoch."""
        return OrbitShape(
            self.eccentricity + self.eccentricity_rate * since, self.angle + self.angle_rate * since
        )


@dataclass(frozen=True)
class AscendingNode:
    """The ELL1 model: orbital phase counts from the node, with ε₁ = e sin ω and ε₂ = e cos ω."""

    eps1: float
    eps2: float
    eps1_rate: float = 0.0
    eps2_rate: float = 0.0

    def at(self, since: Array) -> OrbitShape:
        """The shape at seconds from the orbit's epoch."""
        eps1 = self.eps1 + self.eps1_rate * since
        eps2 = self.eps2 + self.eps2_rate * since
        angle = np.arctan2(eps1, eps2)
        # By convention ELL1 leaves out the delay's mean, −3 x ε₁ / 2.
        return OrbitShape(np.hypot(eps1, eps2), angle, anomaly_lag=angle, offset=1.5 * eps1)


@dataclass(frozen=True)
class _Departure:
    """The eccentric anomaly E at emission, in radians, and the seconds from then to the arrival."""

    anomaly: Array
    delay: Array


def _true_less_mean_anomaly(eccentric_anomaly: Array, e: Array) -> Array:
    """ν − M in radians, which is (ν − E) + e sin E."""
    beta = e / (1 + np.sqrt(1 - e**2))
    sine = np.sin(eccentric_anomaly)
    return 2 * np.arctan2(beta * sine, 1 - beta * np.cos(eccentric_anomaly)) + e * sine


@dataclass(frozen=True)
class Orbit:
    """A Keplerian orbit whose elements may drift."""

    epoch: float  # T0 or TASC, in seconds of TIME.
    frequencies: tuple[float, ...]  # 1/PB in Hz, and its derivatives.
    axis: float  # x = a sin i, in light seconds.
    shape: Periastron | AscendingNode
    axis_rate: float = 0.0
    einstein: float = 0.0  # γ, in seconds.
    shapiro_range: float = 0.0  # G M₂ / c³, in seconds.
    sine_inclination: float = 0.0

    @property
    def epoch_name(self) -> str:
        """What a par file calls the epoch."""
        return "TASC" if isinstance(self.shape, AscendingNode) else "T0"

    def delay(self, time: Array) -> Array:
        """Seconds from emission to arrival: x [sin ω (cos E − e) + √(1 − e²) cos ω sin E] + γ sin E."""
        since = time - self.epoch
        shape = self.shape.at(since)
        departure = self._departure(since, shape)
        if isinstance(self.shape, Periastron) and self.shape.advances_with_anomaly and self.shape.angle_rate:
            per_radian = self.shape.angle_rate / (2 * math.pi * self.frequencies[0])
            lead = _true_less_mean_anomaly(departure.anomaly, shape.eccentricity)
            departure = self._departure(
                since, replace(shape, periastron=shape.periastron + per_radian * lead)
            )
        return departure.delay

    def _departure(self, since: Array, shape: OrbitShape) -> _Departure:
        """Where in the orbit the pulses left that arrive at seconds from its epoch."""
        axis = self.axis + self.axis_rate * since
        e = shape.eccentricity
        along = np.sin(shape.periastron)
        across = np.sqrt(1 - e**2) * np.cos(shape.periastron)
        cosine_term = axis * along
        sine_term = axis * across + self.einstein
        constant = axis * (shape.offset - e * along)
        motion = 2 * math.pi * (self.frequencies[0] + turns(self.frequencies[1:], since))
        mean = (2 * math.pi * (turns(self.frequencies, since) % 1) - shape.anomaly_lag) % (2 * math.pi)
        # Kepler's equation holds at emission, so the delay is solved with it: E − e sin E = M − n delay(E).
        anomaly = mean + 0.85 * e * np.sign(math.pi - mean)
        for _ in range(_MAX_STEPS):
            sine = np.sin(anomaly)
            cosine = np.cos(anomaly)
            delay = cosine_term * cosine + sine_term * sine + constant
            slope = 1 - e * cosine + motion * (sine_term * cosine - cosine_term * sine)
            step = (anomaly - e * sine + motion * delay - mean) / slope
            if not (np.abs(step) > _TOLERANCE).any():
                break
            anomaly = anomaly - step
        if not self.shapiro_range:
            return _Departure(anomaly, delay)
        behind = along * (cosine - e) + across * sine
        shapiro = -2 * self.shapiro_range * np.log(1 - e * cosine - self.sine_inclination * behind)
        return _Departure(anomaly, delay + shapiro)
