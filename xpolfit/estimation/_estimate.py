"""The record that every estimator returns, and the checks on the estimators' arguments."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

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
        unit = np.array([math.cos(direction), math.sin(direction)])
        # Rounding can leave a singular covariance slightly negative.
        return float(np.sqrt(np.maximum(unit @ self.covariance @ unit, 0)))

    def __str__(self) -> str:
        if not self.exists:
            return "no estimate: the data do not determine q and u"
        text = f"q = {self.q:.4g} +/- {self.q_error:.2g}, u = {self.u:.4g} +/- {self.u_error:.2g}"
        return text if self.physical else f"{text} (outside the unit disk)"


def no_estimate() -> Estimate:
    return Estimate(math.nan, math.nan, np.full((2, 2), math.nan))


def finite(name: str, values: ArrayLike, unit: str = "") -> Array:
    """`values` as finite floats; an astropy quantity is converted to `unit`."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values; drop them first")
    try:
        if hasattr(values, "to_value"):
            values = values.to_value(unit)
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers{unit and ' in ' + unit}: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array


def non_negative(name: str, values: ArrayLike) -> Array:
    array = finite(name, values)
    if (array < 0).any():
        raise InputError(f"{name} must not be negative; found {array.min():g}")
    return array


def positive(name: str, values: ArrayLike, unit: str = "") -> Array:
    array = finite(name, values, unit)
    if (array <= 0).any():
        raise InputError(f"{name} must be positive; found {array.min():g}")
    return array


def modulation(values: ArrayLike) -> Array:
    mu = non_negative("mu", values)
    # The margin allows for a ratio of two single-precision responses.
    if (mu > 1 + 1e-6).any():
        raise InputError(f"mu is a fraction and must not exceed 1; found {mu.max():g}")
    return mu


def one_each(name: str, values: Array, shape: tuple[int, ...], item: str) -> Array:
    """`values` with the given shape. Only a single number is repeated, so that no axis is guessed."""
    if values.ndim and values.shape != shape:
        raise InputError(f"{name} must be one number or one per {item}, shape {shape}, not {values.shape}")
    return np.broadcast_to(values, shape)
