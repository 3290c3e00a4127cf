"""The operators and functions of Xspec's `mdefine`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from xpolfit._types import Array

OPERATORS: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


@dataclass(frozen=True)
class Function:
    """A function that a formula may call. Energy runs along the last axis of each argument."""

    apply: Callable[..., Array]
    arguments: int = 1  # How many it takes.
    smooth: bool = True  # It has no kink or step.
    of_grid: bool = False  # It reduces the values of all the bins to one number.


def _of_degrees(function: Callable[[Array], Array]) -> Function:
    return Function(lambda angle: function(np.radians(angle)))


def _special(name: str, *arguments: int | Array) -> Array:
    from scipy import special  # Slow to import.

    return getattr(special, name)(*arguments)


FUNCTIONS: dict[str, Function] = {
    "exp": Function(np.exp),
    "sqrt": Function(np.sqrt),
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "tan": Function(np.tan),
    "sinh": Function(np.sinh),
    "cosh": Function(np.cosh),
    "tanh": Function(np.tanh),
    "sind": _of_degrees(np.sin),
    "cosd": _of_degrees(np.cos),
    "tand": _of_degrees(np.tan),
    "sinhd": _of_degrees(np.sinh),
    "coshd": _of_degrees(np.cosh),
    "tanhd": _of_degrees(np.tanh),
    "asin": Function(np.arcsin),
    "acos": Function(np.arccos),
    "atan": Function(np.arctan),
    "asinh": Function(np.arcsinh),
    "acosh": Function(np.arccosh),
    "atanh": Function(np.arctanh),
    "erf": Function(partial(_special, "erf")),
    "erfc": Function(partial(_special, "erfc")),
    "gamma": Function(partial(_special, "gamma")),
    "legendre2": Function(partial(_special, "eval_legendre", 2)),
    "legendre3": Function(partial(_special, "eval_legendre", 3)),
    "legendre4": Function(partial(_special, "eval_legendre", 4)),
    "legendre5": Function(partial(_special, "eval_legendre", 5)),
    "ln": Function(np.log),
    "log": Function(np.log10),
    "atan2": Function(np.arctan2, arguments=2),
    "max": Function(np.maximum, arguments=2, smooth=False),
    "min": Function(np.minimum, arguments=2, smooth=False),
    "abs": Function(np.abs, smooth=False),
    "int": Function(np.trunc, smooth=False),
    "sign": Function(np.sign, smooth=False),
    "heaviside": Function(lambda x: np.heaviside(x, 1.0), smooth=False),
    "boxcar": Function(lambda x: np.heaviside(x, 1.0) * np.heaviside(1 - x, 1.0), smooth=False),
    "mean": Function(lambda x: x.mean(axis=-1, keepdims=True), of_grid=True),
    "smin": Function(partial(np.min, axis=-1, keepdims=True), of_grid=True),
    "smax": Function(partial(np.max, axis=-1, keepdims=True), of_grid=True),
    "dim": Function(lambda x: np.full((1, 1), float(x.shape[-1])), of_grid=True),
}
