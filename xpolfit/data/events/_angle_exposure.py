"""Exposure that differs with the angle of an event.

With the relative exposure W(ψ), v = (cos 2ψ, sin 2ψ) has the mean m and the covariance C when the source is
unpolarized. The rate W (a + b·v) is then W (A + b·(v − m)), where A = a + b·m is the expected count. So the
events keep their usual form in either of two frames:

- The estimators' holds C⁻¹(v − m)/2, whose mean is b/2A, as that of v is with even exposure.
- The likelihood's holds (v − m)/√(2C), whose covariance is even, with the modulation √(2C) b/A.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Numbers
from xpolfit._units import numbers

_LEAST_VARIANCE = 5e-3  # Of v in any direction; with even exposure it is 0.5.


def _mapped(matrix: Array, values: Array) -> Array:
    """A 2 × 2 matrix on the real and imaginary parts."""
    return complex(*matrix[:, 0]) * values.real + complex(*matrix[:, 1]) * values.imag


@dataclass(frozen=True, eq=False)
class AngleExposure:
    """`shares` sum to 1, over equal bins of ψ from 0° to 180°."""

    shares: Array

    @classmethod
    def of(cls, values: Numbers) -> Self:
        found = np.array(numbers(values, "", "angle_exposure"))
        if not len(found) or found.min() < 0 or not found.any():
            raise InputError("angle_exposure: expected relative exposures, none negative and not all zero")
        made = cls(found / found.sum())
        if np.linalg.eigvalsh(made.covariance)[0] < _LEAST_VARIANCE:
            raise InputError("angle_exposure: the angles that are exposed cannot give both q and u")
        return made

    def _harmonic(self, order: int) -> complex:
        count = len(self.shares)
        middles = 2 * np.pi * (np.arange(count) + 0.5) / count
        return complex(np.sinc(order / count) * (self.shares @ np.exp(1j * order * middles)))

    @cached_property
    def mean(self) -> complex:
        """m, as x + iy."""
        return self._harmonic(1)

    @cached_property
    def covariance(self) -> Array:
        second, mean = self._harmonic(2), np.array([self.mean.real, self.mean.imag])
        squares = np.array([[1 + second.real, second.imag], [second.imag, 1 - second.real]]) / 2
        return squares - np.outer(mean, mean)

    @cached_property
    def noise(self) -> Array:
        """The covariance of q and u, over what even exposure would give."""
        return np.linalg.inv(2 * self.covariance)

    @cached_property
    def _root(self) -> Array:
        values, axes = np.linalg.eigh(2 * self.covariance)
        return (axes * np.sqrt(values)) @ axes.T

    def at(self, directions: Array) -> Array:
        """W over its largest value, for exp(2iψ)."""
        bins = (np.angle(directions) / (2 * np.pi) % 1 * len(self.shares)).astype(int) % len(self.shares)
        return self.shares[bins] / self.shares.max()

    def for_estimators(self, directions: Array) -> Array:
        return _mapped(self.noise, directions - self.mean)

    def for_likelihood(self, values: Array) -> Array:
        """From events in the estimators' frame, or from b."""
        return _mapped(self._root, values)

    def from_likelihood(self, modulation: Array) -> Array:
        """The inverse of `for_likelihood`."""
        return _mapped(np.linalg.inv(self._root), modulation)
