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
    """Energy runs along the last axis of each argument."""

    apply: Callable[..., Array]
    arguments: int = 1
    smooth: bool = True
    of_grid: bool = False  # It reduces the values of all the bins to one number.


def _of_degrees(function: Callable[[Array], Array]) -> Function:
    return Function(lambda angle: function(np.radians(angle)))


def _special(name: str, *arguments: int | Array) -> Array:
    from scipy import special  # Slow to import.

    return getattr(special, name)(*arguments)


_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, Function] = {
    **{name: Function(getattr(np, name)) for name in ("exp", "sqrt", *_CIRCULAR)},
    **{f"{name}d": _of_degrees(getattr(np, name)) for name in _CIRCULAR},
    **{f"a{name}": Function(getattr(np, f"arc{name}")) for name in _CIRCULAR},
    **{name: Function(partial(_special, name)) for name in ("erf", "erfc", "gamma")},
    **{f"legendre{order}": Function(partial(_special, "eval_legendre", order)) for order in (2, 3, 4, 5)},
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
