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
from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array, Numbers
from xpolfit._units import numbers
from xpolfit.data.events._effects import DirectionSampler, Effect, RecordedCounts

_LEAST_VARIANCE = 5e-3  # Of v in any direction; with even exposure it is 0.5.

_ANGLE_EXPOSURE_MISMATCH = FindingKind(
    "angle_exposure_mismatch",
    meaning="The angles of the events do not follow the exposure given as `angle_exposure`.",
    advice="Check its order and its frame: the bins run from 0° to 180° of the events' own angle.",
)

_LEAST_EVENTS = 100  # Fewer cannot test the exposure.
_STRAY_SHARE = 0.01  # Of the events, that may lie at angles with no exposure.


def _mapped(matrix: Array, values: Array) -> Array:
    """Apply a 2 × 2 matrix to the real and imaginary parts of complex values."""
    return complex(*matrix[:, 0]) * values.real + complex(*matrix[:, 1]) * values.imag


@dataclass(frozen=True, eq=False)
class AngleExposure(Effect):
    """The exposure by angle. Its `shares` sum to 1, over equal bins of ψ from 0° to 180°."""

    shares: Array
    even_in_angle = False

    @classmethod
    def of(cls, values: Numbers) -> Self:
        """Check and normalise the relative exposures that a user gives."""
        found = np.array(numbers(values, "", "angle_exposure"))
        if not len(found) or found.min() < 0 or not found.any():
            raise InputError("angle_exposure: expected relative exposures, none negative and not all zero")
        made = cls(found / found.sum())
        if np.linalg.eigvalsh(made.covariance)[0] < _LEAST_VARIANCE:
            raise InputError("angle_exposure: the angles that are exposed cannot give both q and u")
        return made

    def _harmonic(self, order: int) -> complex:
        """The mean of exp(2iψ × order) for an unpolarized source."""
        count = len(self.shares)
        middles = 2 * np.pi * (np.arange(count) + 0.5) / count
        return complex(np.sinc(order / count) * (self.shares @ np.exp(1j * order * middles)))

    @cached_property
    def mean(self) -> complex:
        """The mean m of an unpolarized source's directions, as x + iy."""
        return self._harmonic(1)

    @cached_property
    def covariance(self) -> Array:
        """The covariance C of an unpolarized source's directions, of shape (2, 2)."""
        second = self._harmonic(2)
        mean = np.array([self.mean.real, self.mean.imag])
        squares = np.array([[1 + second.real, second.imag], [second.imag, 1 - second.real]]) / 2
        return squares - np.outer(mean, mean)

    @cached_property
    def noise(self) -> Array:
        """The covariance of q and u, over what even exposure would give."""
        return np.linalg.inv(2 * self.covariance)

    @cached_property
    def _root(self) -> Array:
        """The matrix √(2C)."""
        values, axes = np.linalg.eigh(2 * self.covariance)
        return (axes * np.sqrt(values)) @ axes.T

    def at(self, directions: Array) -> Array:
        """The exposure W over its largest value, at the directions exp(2iψ)."""
        bins = (np.angle(directions) / (2 * np.pi) % 1 * len(self.shares)).astype(int) % len(self.shares)
        return self.shares[bins] / self.shares.max()

    def for_estimators(self, directions: Array) -> Array:
        """Move the directions exp(2iψ) to the estimators' frame."""
        return _mapped(self.noise, directions - self.mean)

    def for_likelihood(self, values: Array) -> Array:
        """Move directions in the estimators' frame, or the modulation b, to the likelihood's frame."""
        return _mapped(self._root, values)

    def from_likelihood(self, modulation: Array) -> Array:
        """The inverse of `for_likelihood`."""
        return _mapped(np.linalg.inv(self._root), modulation)

    def recorded(self, counts: RecordedCounts) -> RecordedCounts:
        """A polarized source gives more counts if its angle is among the well exposed: A = a + b·m."""
        if counts.polarized is None:
            return counts
        gained = (counts.polarized * self.mean.conjugate()).real
        return RecordedCounts(counts.intensity + gained, self.for_likelihood(counts.polarized))

    def likelihood_directions(self, x: Array, y: Array) -> tuple[Array, Array]:
        moved = self.for_likelihood(x + 1j * y)
        return moved.real.copy(), moved.imag.copy()

    def direction_sampler(self, without_effect: DirectionSampler) -> DirectionSampler:
        return self._draw

    def _draw(self, modulation: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw x and y in the estimators' frame by rejection, for modulations in the likelihood's."""
        slopes = self.from_likelihood(modulation)
        directions = np.zeros(len(slopes), complex)
        pending = np.arange(len(slopes))
        while len(pending):
            trial = np.exp(2j * np.pi * rng.random(len(pending)))
            slope = slopes[pending]
            density = 1 + (slope.conj() * (trial - self.mean)).real
            ceiling = 1 + np.abs(slope) * (1 + abs(self.mean))
            directions[pending] = trial
            pending = pending[rng.random(len(pending)) >= density / ceiling * self.at(trial)]
        moved = self.for_estimators(directions)
        return moved.real.copy(), moved.imag.copy()

    def doubts(self, directions: Array) -> list[Finding]:
        """Test the exposure on events' exp(2iψ). Polarization adds to the terms in 4ψ only through it."""
        if len(directions) < _LEAST_EVENTS:
            return []
        stray = np.mean(self.at(directions) == 0)
        if stray > _STRAY_SHARE:
            message = f"{stray:.0%} of the events lie at angles to which angle_exposure gives no exposure"
            return [_ANGLE_EXPOSURE_MISMATCH(message)]
        seen = np.mean((directions - directions.mean()) ** 2)
        expected = complex(self.covariance[0, 0] - self.covariance[1, 1], 2 * self.covariance[0, 1])
        # Polarization moves the mean, and with it the covariance by about the square and the skewness.
        slack = 5 / np.sqrt(len(directions)) + 0.6 * abs(directions.mean() - self.mean)
        if abs(seen - expected) > slack:
            return [_ANGLE_EXPOSURE_MISMATCH("the events' angles do not follow angle_exposure")]
        return []
