"""The checks on the arrays that users give to the estimators."""

import numpy as np
from numpy.typing import ArrayLike

from xpolfit._errors import InputError
from xpolfit._types import Array

_MU_MARGIN = 1e-6  # A ratio of two single-precision responses may exceed 1 by this much.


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
        expected = f"real numbers in {unit}" if unit else "real numbers"
        raise InputError(f"{name} must be {expected}: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array


def non_negative(name: str, values: ArrayLike) -> Array:
    """`values` as finite floats of zero or more."""
    array = finite(name, values)
    if (array < 0).any():
        raise InputError(f"{name} must not be negative; found {array.min():g}")
    return array


def positive(name: str, values: ArrayLike, unit: str = "") -> Array:
    """`values` as finite floats above zero; an astropy quantity is converted to `unit`."""
    array = finite(name, values, unit)
    if (array <= 0).any():
        raise InputError(f"{name} must be positive; found {array.min():g}")
    return array


def modulation(values: ArrayLike) -> Array:
    """`values` as modulation factors, from 0 to 1."""
    mu = non_negative("mu", values)
    if (mu > 1 + _MU_MARGIN).any():
        raise InputError(f"mu is a fraction and must not exceed 1; found {mu.max():g}")
    return mu


def one_per(name: str, values: Array, shape: tuple[int, ...], item: str) -> Array:
    """`values` with the given shape. Only a single number is repeated, so that no axis is guessed."""
    if values.ndim and values.shape != shape:
        raise InputError(f"{name} must be one number or one per {item}, shape {shape}, not {values.shape}")
    return np.broadcast_to(values, shape)
