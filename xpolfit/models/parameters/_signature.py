"""The parameters of a user's function, from its signature."""

import inspect
import math
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from xpolfit._errors import InputError, suggest
from xpolfit.models._component import ParameterSpec

Range = tuple[float, float]
Limits = tuple[float | None, float | None]


def function_name(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", type(function).__name__)


def split_arguments(
    function: Callable[..., Any], arguments: Sequence[inspect.Parameter], supplied: Collection[str]
) -> tuple[tuple[str, ...], dict[str, float]]:
    """Those of the names `supplied` that the function takes with no default, and the others' defaults."""
    taken = []
    defaults = {}
    for argument in arguments:
        named = argument.kind != inspect.Parameter.POSITIONAL_ONLY
        if named and argument.name in supplied and argument.default is inspect.Parameter.empty:
            taken.append(argument.name)
        elif named and isinstance(argument.default, numbers.Real) and math.isfinite(argument.default):
            defaults[argument.name] = float(argument.default)
        else:
            raise InputError(
                f"{function_name(function)}: give {argument.name} a number as its default: "
                f"{argument.name}=1.0"
            )
    return tuple(taken), defaults


def _range(value: Any, what: str) -> Range:
    try:
        low, high = value
        low = -math.inf if low is None else float(low)
        high = math.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{what} must be (lower, upper), not {value!r}")
    return low, high


@dataclass(frozen=True)
class Declarations:
    """What the user says of a function's parameters, by name."""

    limits: Mapping[str, Limits] = field(default_factory=dict)
    search: Mapping[str, Range] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    frozen: Collection[str] = ()

    @classmethod
    def of(
        cls,
        limits: Mapping[str, Limits] | None,
        search: Mapping[str, Range] | None,
        units: Mapping[str, str] | None,
        frozen: Collection[str],
    ) -> "Declarations":
        """From the user's arguments, in which one frozen name may stand alone."""
        frozen_names = [frozen] if isinstance(frozen, str) else list(frozen)
        return cls(limits or {}, search or {}, units or {}, frozen_names)

    def _spec(self, owner: str, name: str, default: float) -> ParameterSpec:
        lower, upper = _range(self.limits.get(name, (None, None)), f"{owner}: the limits of {name}")
        if not lower <= default <= upper:
            raise InputError(f"{owner}: the default of {name}, {default:g}, is outside its limits")
        search = self.search.get(name)
        if search is not None:
            search = _range(search, f"{owner}: the search range of {name}")
            if search[0] < lower or search[1] > upper or math.isinf(search[1] - search[0]):
                raise InputError(f"{owner}: the search range of {name} must be finite and within its limits")
        elif math.isfinite(upper - lower):
            search = (lower, upper)
        unit = self.units.get(name, "")
        return ParameterSpec(name, default, unit, lower, upper, name in self.frozen, search)

    def specs(self, owner: str, defaults: Mapping[str, float]) -> list[ParameterSpec]:
        """The parameters of the function called `owner`, which have these defaults."""
        for key in (*self.limits, *self.search, *self.units, *self.frozen):
            if key not in defaults:
                raise InputError(f"{owner} has no parameter '{key}'{suggest(str(key), defaults)}")
        if len({name.lower() for name in defaults}) < len(defaults):
            raise InputError(f"{owner}: parameter names must differ in more than letter case")
        return [self._spec(owner, name, default) for name, default in defaults.items()]
