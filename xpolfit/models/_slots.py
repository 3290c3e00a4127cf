"""The records from which a binding is made, and those that it gives."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Clock, ParameterSpec
from xpolfit.models._emission import Instants
from xpolfit.models.parameters import Link, Parameter, Variation


@dataclass(eq=False)
class Entry:
    """A parameter in the expression, with the groups' own versions by lower-case label."""

    position: int | None  # Its component's; None for the gain.
    alias: str
    shared: Parameter
    untied: bool  # By default.
    own: dict[str, Parameter] = field(default_factory=dict)
    owner: "Entry | None" = None  # For a coefficient: the parameter that it makes change.

    @property
    def overrides(self) -> dict[str, Parameter]:
        return {label: parameter for label, parameter in self.own.items() if parameter._settings}

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.shared._settings.get("axes", ("detector",) * self.untied))

    @property
    def active(self) -> bool:
        return self.position is not None or bool(self.shared._settings or self.overrides)


@dataclass
class Slot:
    """One value that a fit reports: free, frozen or linked."""

    name: str
    spec: ParameterSpec
    value: float
    lower: float
    upper: float
    frozen: bool = False
    given: bool = False  # The user set the value.
    limits_given: bool = False
    position: int | None = None
    link: Link | None = None
    sources: tuple[int, ...] = ()
    prior: Any = None
    period: float | None = None
    owner: int | None = None  # For a coefficient: a slot that it makes change.
    nuisance: bool = False  # It belongs to a data set, not to the model.
    constraint: float | None = None  # The σ of a Gaussian about zero, which is part of the likelihood.

    @property
    def free(self) -> bool:
        return not (self.frozen or self.link)


@dataclass(frozen=True)
class OwnParameter:
    """A parameter that a data set brings to the fit. Those with the same name and `holder` are one."""

    name: str
    spec: ParameterSpec
    holder: Hashable
    constraint: float | None = None


@dataclass(frozen=True)
class Pair:
    """Two free slots that make up one polarization: degree and angle if `polar`, else q and u."""

    first: int
    second: int
    polar: bool
    radius: float


@dataclass(frozen=True, eq=False)
class VaryingParameter:
    """How a slot's value runs with time and phase: by its own variations, or through a link to one."""

    column: int
    slot: Slot
    sources: tuple["VaryingParameter | int", ...]  # Of its link, if any of them changes.
    variations: tuple[tuple[Variation, tuple[int, ...]], ...]  # Each with the slots of its coefficients.

    @cached_property
    def clocks(self) -> frozenset[Clock]:
        own = (clock for variation, _ in self.variations for clock in variation.clocks)
        return frozenset(own).union(
            *(each.clocks for each in self.sources if isinstance(each, VaryingParameter))
        )

    @cached_property
    def columns(self) -> tuple[int, ...]:
        """Every slot that it depends on."""
        own = (column for _, columns in self.variations for column in columns)
        return self.column, *columns_of(self.sources), *own

    def unlimited(self, read: Callable[[tuple[int, ...]], Array], instants: Instants) -> Array:
        """As (instants, n, 1). `read` gives the values of some slots, as (n, slots)."""
        value = read((self.column,))
        if self.slot.link and self.sources:
            value = self.slot.link(
                [
                    each(read, instants) if isinstance(each, VaryingParameter) else read((each,))
                    for each in self.sources
                ]
            )
        for variation, columns in self.variations:
            value = variation(value, instants, read(columns))
        return value

    def __call__(self, read: Callable[[tuple[int, ...]], Array], instants: Instants) -> Array:
        """A search may try values that break a limit at some time; no component is given those.

        A polarization is linear in its degree, and a cut there would only hide the way back.
        """
        value = self.unlimited(read, instants)
        harmless = self.slot.period or self.slot.spec.role in ("degree", "q", "u")
        return value if harmless else np.clip(value, self.slot.lower, self.slot.upper)


Argument = VaryingParameter | int  # What a component reads: a slot, which may change.


def columns_of(arguments: tuple[Argument, ...]) -> tuple[int, ...]:
    return tuple(
        c for each in arguments for c in (each.columns if isinstance(each, VaryingParameter) else [each])
    )
