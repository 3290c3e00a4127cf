"""What a model gives: I, Q and U by energy, at the instants that were asked for.

An array is (n, bins) for a batch of n models. One that changes is (instants, n, bins). n and bins may be 1.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from xpolfit._types import Array

if TYPE_CHECKING:
    from xpolfit.models.sky import Brightness


@dataclass(frozen=True, eq=False)
class Instants:
    """Pairs of time, in days from the model's epoch, and pulse phase in cycles. Either may be absent."""

    time: Array | None = None
    phase: Array | None = None

    def along(self, clock: str) -> Array:
        values: Array | None = getattr(self, clock)
        assert values is not None, f"the model needs {clock}"
        return values

    @cached_property
    def key(self) -> tuple[bytes | None, ...]:
        return tuple(None if clock is None else clock.tobytes() for clock in (self.time, self.phase))


STEADY = Instants()
ONE_CYCLE, ONE_CYCLE_WEIGHTS = Instants(np.zeros(256), (np.arange(256) + 0.5) / 256), np.full(256, 1 / 256)


@dataclass(slots=True)
class Stokes:
    """I, and Q + iU unless there is no polarization, as photons or as counts."""

    intensity: Array
    polarized: Array | None = None

    def map(self, function: Callable[[Array], Array]) -> "Stokes":
        intensity = function(self.intensity)
        if self.polarized is None:
            return Stokes(intensity)
        return Stokes(intensity, intensity if self.polarized is self.intensity else function(self.polarized))

    def scaled(self, factor: Array | float) -> "Stokes":
        return self.map(lambda values: values * factor)

    def __mul__(self, other: "Stokes") -> "Stokes":
        if self.polarized is None or other.polarized is None:
            return Stokes(self.intensity * other.intensity)
        return Stokes(self.intensity * other.intensity, self.polarized * other.polarized)

    def __add__(self, other: "Stokes") -> "Stokes":
        if self.polarized is None or other.polarized is None:
            polarized = other.polarized if self.polarized is None else self.polarized
            return Stokes(self.intensity + other.intensity, polarized)
        return Stokes(self.intensity + other.intensity, self.polarized + other.polarized)

    @property
    def varies(self) -> bool:
        return self.intensity.ndim > 2 or (self.polarized is not None and self.polarized.ndim > 2)

    @property
    def linear(self) -> Array:
        """Q + iU, with zeros if there is no polarization."""
        return 0j * self.intensity + (0 if self.polarized is None else self.polarized)

    def mean(self, weights: Array) -> "Stokes":
        """Over the instants, whose weights sum to 1."""
        return self.map(lambda values: np.tensordot(weights, values, 1) if values.ndim > 2 else values)


UNITY = Stokes(np.ones((1, 1)), np.ones((1, 1)))


@dataclass(slots=True)
class Emission:
    """A part of the model: a spectrum times a factor that is the same at all energies.

    The two stay apart because most change, from one fit step or instant to the next, is in the factor.
    The spectrum then goes through the response only once.
    """

    spectrum: Stokes
    factor: Stokes
    sky: "Brightness | None" = None  # Where it comes from, if the data can tell and the model says.
    radial: bool = False  # Its angle counts from the direction to the centre of `sky`.

    @property
    def varies(self) -> bool:
        return self.spectrum.varies or self.factor.varies

    @property
    def product(self) -> Stokes:
        return self.spectrum * self.factor

    def mean(self, weights: Array) -> Stokes:
        if self.spectrum.varies:
            return self.product.mean(weights)
        return self.spectrum * (self.factor.mean(weights) if self.factor.varies else self.factor)


def total(parts: Iterable[Stokes]) -> Stokes:
    return reduce(Stokes.__add__, parts)


def averaged(emissions: Iterable[Emission], weights: Array) -> Stokes:
    """The whole model's mean over the instants."""
    return total(emission.mean(weights) for emission in emissions)
