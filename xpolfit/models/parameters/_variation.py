"""How a parameter changes with time or pulse phase."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Json
from xpolfit._units import choice, whole
from xpolfit.models._component import CLOCKS, Clock, ParameterSpec, Role
from xpolfit.models._emission import Instants
from xpolfit.models.parameters._signature import Declarations, function_name, split_arguments

_HIGHEST_ORDER = {"time": 8, "phase": 32}


@dataclass(frozen=True, eq=False)
class Variation(ABC):
    """A rule with `coefficients`, which are parameters like any other."""

    clocks: tuple[Clock, ...]
    coefficients: tuple[ParameterSpec, ...]

    @abstractmethod
    def __call__(self, value: Array, instants: Instants, coefficients: Array) -> Array:
        """The changing value as (instants, n, 1), from the steady one and (n, coefficients)."""

    @property
    @abstractmethod
    def record(self) -> Json:
        """What a saved result keeps of it."""

    @property
    def kind(self) -> str:
        """A parameter has at most one variation of a kind."""
        return str(self.record["by"])

    def __deepcopy__(self, memo: Any) -> "Variation":
        return self


class SeriesVariation(Variation):
    """A polynomial in time or a Fourier series in phase, which is added to the value."""

    @property
    def order(self) -> int:
        return len(self.coefficients) // (2 if self.clocks == ("phase",) else 1)

    @property
    def record(self) -> Json:
        return {"by": self.clocks[0], "order": self.order}

    def _basis(self, instants: Instants) -> Array:
        """As (instants, coefficients): t, t², ... or cos 2πφ, sin 2πφ, cos 4πφ, ..."""
        places = instants.along(self.clocks[0])[:, None]
        orders = np.arange(1, self.order + 1)
        if self.clocks == ("time",):
            return places**orders
        return np.exp(2j * np.pi * places * orders).view(float)

    def __call__(self, value: Array, instants: Instants, coefficients: Array) -> Array:
        return value + (self._basis(instants) @ coefficients.T)[..., None]


@dataclass(frozen=True, eq=False)
class OwnVariation(Variation):
    """The user's function. It gets one set of plain numbers at a time, as a user's component does."""

    function: Callable[..., Any]
    takes_value: bool

    @property
    def record(self) -> Json:
        specs = {spec.name.partition(".")[2]: spec for spec in self.coefficients}
        return {
            "by": "function",
            "name": function_name(self.function),
            "limits": {name: [spec.lower, spec.upper] for name, spec in specs.items()},
            "search": {name: spec.search for name, spec in specs.items() if spec.search},
            "units": {name: spec.unit for name, spec in specs.items()},
            "frozen": [name for name, spec in specs.items() if spec.frozen],
        }

    def _row(self, value: Array, clocks: Mapping[str, Array], coefficients: Sequence[float]) -> Array:
        names = (spec.name.partition(".")[2] for spec in self.coefficients)
        given = {"value": value} if self.takes_value else {}
        result = np.asarray(self.function(**clocks, **given, **dict(zip(names, coefficients, strict=True))))
        if result.dtype.kind not in "fiub" or result.shape not in ((), value.shape):
            raise InputError(
                f"{function_name(self.function)} must return one real number for each {self.clocks[0]}"
            )
        return np.broadcast_to(result, value.shape) if self.takes_value else value + result

    def __call__(self, value: Array, instants: Instants, coefficients: Array) -> Array:
        clocks: dict[str, Array] = {clock: instants.along(clock) for clock in self.clocks}
        instant_count = len(clocks[self.clocks[0]])
        model_count = max(value.shape[-2], len(coefficients))
        by_model = np.broadcast_to(value, (instant_count, model_count, 1))[..., 0].T
        rows = np.broadcast_to(coefficients, (model_count, coefficients.shape[1])).tolist()
        found = [self._row(values, clocks, row) for values, row in zip(by_model, rows, strict=True)]
        return np.array(found, dtype=float).T[..., None]


def _harmonics(owner: ParameterSpec, order: int) -> tuple[ParameterSpec, ...]:
    # A wide swing of an angle can hide the mean, from which a fit would start.
    search = (-90 / order, 90 / order) if owner.period == 180 else None
    specs = []
    for harmonic in range(1, order + 1):
        for wave in ("cos", "sin"):
            name = f"{owner.name}.{wave}{harmonic}"
            specs.append(ParameterSpec(name, 0.0, owner.unit, search=search, role="change"))
    return tuple(specs)


def _rates(owner: ParameterSpec, order: int) -> tuple[ParameterSpec, ...]:
    per_day = f"{owner.unit or 1}/day"
    role: Role = "turning" if owner.period == 180 else "change"
    specs = [ParameterSpec(f"{owner.name}.rate", 0.0, per_day, role=role)]
    for power in range(2, order + 1):
        unit = per_day + "⁰¹²³⁴⁵⁶⁷⁸"[power]
        specs.append(ParameterSpec(f"{owner.name}.rate{power}", 0.0, unit, role="change"))
    return tuple(specs)


def series(owner: ParameterSpec, name: str, clock: str, order: int) -> SeriesVariation:
    """The polynomial in time, or the Fourier series in phase, of the parameter with this full name."""
    clock = choice(clock, CLOCKS, f"{name}: vary")
    order = whole(order, f"{name}: the order")
    if order > _HIGHEST_ORDER[clock]:
        raise InputError(f"{name}: the order in {clock} is at most {_HIGHEST_ORDER[clock]}, not {order}")
    if clock == "phase":
        return SeriesVariation(("phase",), _harmonics(owner, order))
    return SeriesVariation(("time",), _rates(owner, order))


def own_variation(owner: ParameterSpec, function: Callable[..., Any], declared: Declarations) -> OwnVariation:
    """The variation by a user's function, whose keyword arguments become the coefficients."""
    arguments = list(inspect.signature(function).parameters.values())
    taken, defaults = split_arguments(function, arguments, (*CLOCKS, "value"))
    clocks = tuple(clock for clock in CLOCKS if clock in taken)
    if not clocks:
        raise InputError(f"{function_name(function)} must take `time` or `phase`, with no default")
    specs = declared.specs(function_name(function), defaults)
    named = tuple(replace(spec, name=f"{owner.name}.{spec.name}") for spec in specs)
    return OwnVariation(clocks, named, function, "value" in taken)
