"""The record that every estimator returns."""

import math
from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    """Fractional Stokes parameters `q` = Q/I and `u` = U/I, with their 2x2 `covariance`.

    The values are never clipped to the unit disk, since that would bias an average of them: see
    `physical`. Where the data determine no value, every number is NaN and `exists` is False.
    """

    q: float
    u: float
    covariance: Array

    def __post_init__(self) -> None:
        covariance = np.array(self.covariance, dtype=float)
        if covariance.shape != (2, 2):
            raise InputError(f"covariance must have shape (2, 2), not {covariance.shape}")
        covariance.flags.writeable = False
        object.__setattr__(self, "q", float(self.q))
        object.__setattr__(self, "u", float(self.u))
        object.__setattr__(self, "covariance", covariance)

    @property
    def exists(self) -> bool:
        """Whether the data determine q and u."""
        return math.isfinite(self.q) and math.isfinite(self.u)

    @property
    def physical(self) -> bool:
        """Whether the estimate exists and its degree is at most 1."""
        return self.degree <= 1

    @property
    def q_error(self) -> float:
        """The standard deviation of q."""
        return math.sqrt(self.covariance[0, 0])

    @property
    def u_error(self) -> float:
        """The standard deviation of u."""
        return math.sqrt(self.covariance[1, 1])

    @property
    def degree(self) -> float:
        """sqrt(q^2 + u^2), a fraction. Noise biases it upwards; no correction is made."""
        return math.hypot(self.q, self.u)

    @property
    def degree_error(self) -> float:
        """The standard deviation along (q, u). It gives an interval only for a clear detection."""
        return self._error_towards(math.atan2(self.u, self.q))

    @property
    def angle(self) -> float:
        """atan2(u, q) / 2, in degrees, in (-90, 90]."""
        angle = math.degrees(math.atan2(self.u, self.q)) / 2
        return 90.0 if angle <= -90 else angle

    @property
    def angle_error(self) -> float:
        """The standard deviation across (q, u) over twice the degree, in degrees; infinite at zero."""
        if self.degree == 0:
            return math.inf
        across = self._error_towards(math.atan2(self.u, self.q) + math.pi / 2)
        return math.degrees(across / (2 * self.degree))

    def _error_towards(self, direction: float) -> float:
        """The standard deviation along a direction of the q–u plane, in radians from the q axis."""
        unit = np.array([math.cos(direction), math.sin(direction)])
        # Rounding can leave a singular covariance slightly negative.
        return float(np.sqrt(np.maximum(unit @ self.covariance @ unit, 0)))

    def __str__(self) -> str:
        if not self.exists:
            return "no estimate: the data do not determine q and u"
        text = f"q = {self.q:.4g} +/- {self.q_error:.2g}, u = {self.u:.4g} +/- {self.u_error:.2g}"
        return text if self.physical else f"{text} (outside the unit disk)"


def no_estimate() -> Estimate:
    """The estimate of data that determine no value."""
    return Estimate(math.nan, math.nan, np.full((2, 2), math.nan))
