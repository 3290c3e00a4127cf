"""The model's degree, angle, q and u along energy, time or phase, with their 68% range."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xpolfit._report import ONE_SIGMA
from xpolfit._types import Array
from xpolfit.estimation import DETECTION, detection_threshold
from xpolfit.inference._derived import band_of, chosen_sets
from xpolfit.inference.results import (
    FitResult,
    PosteriorResult,
    Result,
    propagated,
    reported_values,
    statistic_of,
    thinned_samples,
)
from xpolfit.likelihood import Average, Turn
from xpolfit.models import Stokes, View

_DRAWS = 500  # Of a posterior, for a curve's range.
_ENERGY_POINTS = 120
_BAND_BINS = 200  # For the sum over a band at one instant.
_LOWEST_EDGE = 1e-3  # keV
_BLOCK = 48  # The most parameter vectors, and the most instants, that are evaluated at once.

Fraction = Callable[[Array], Array]  # From parameter values as (n, slots) to q + iu as (n, points).


@dataclass(frozen=True, eq=False)
class Ranged:
    """A quantity along a curve, and the ends of its 68% range (NaN if unknown). Each is (points,)."""

    value: Array
    low: Array
    high: Array

    @classmethod
    def about(cls, value: Array, error: Array) -> Self:
        """A value with a symmetric error."""
        return cls(value, value - error, value + error)

    @classmethod
    def of_draws(cls, draws: Array) -> Self:
        """The median and the central 68% of (draws, points)."""
        median, low, high = np.quantile(draws, [0.5, (1 - ONE_SIGMA) / 2, (1 + ONE_SIGMA) / 2], axis=0)
        return cls(median, low, high)

    def mapped(self, function: Callable[[Array], Array]) -> "Ranged":
        """The same with a function applied to the value and to both ends."""
        return Ranged(function(self.value), function(self.low), function(self.high))


@dataclass(frozen=True, eq=False)
class ModelCurve:
    """The model's polarization at the places `x`. The angle is in degrees, and NaN where not detected."""

    x: Array
    degree: Ranged
    angle: Ranged
    q: Ranged
    u: Ranged

    def part(self, chosen: slice) -> "ModelCurve":
        """The curve at some of its places."""

        def cut(values: Array) -> Array:
            return values[chosen]

        return ModelCurve(
            x=cut(self.x),
            degree=self.degree.mapped(cut),
            angle=self.angle.mapped(cut),
            q=self.q.mapped(cut),
            u=self.u.mapped(cut),
        )

    def turned(self, degrees: float) -> "ModelCurve":
        """The curve with its angle on another branch. `degrees` is a multiple of 180."""
        return replace(self, angle=self.angle.mapped(lambda angle: angle + degrees))


def _position_angle(centre: Array, phase: Ranged, degree: Ranged, degree_error: Array) -> Ranged:
    """The angle in degrees, unwrapped along the curve. `phase` is in radians from that of q + iu = `centre`.

    As for the data, there is no angle without a detection. A model with no errors keeps its angle.
    """
    centre_phase = np.unwrap(np.nan_to_num(np.angle(centre)))
    detected = degree.value > detection_threshold(DETECTION) * np.nan_to_num(degree_error)
    return phase.mapped(lambda offset: np.where(detected, np.degrees(centre_phase + offset) / 2, np.nan))


def _sampled_curve(posterior: PosteriorResult, x: Array, fraction: Fraction) -> ModelCurve:
    """The curve and its range from draws of the posterior."""
    samples = thinned_samples(posterior)
    draws = fraction(samples[np.linspace(0, len(samples) - 1, _DRAWS).astype(int)])
    centre = draws.mean(axis=0)
    degree = Ranged.of_draws(np.abs(draws))
    phase = Ranged.of_draws(np.angle(draws * centre.conj()))
    angle = _position_angle(centre, phase, degree, (degree.high - degree.low) / 2)
    return ModelCurve(x, degree, angle, Ranged.of_draws(draws.real), Ranged.of_draws(draws.imag))


def _fitted_curve(fit: FitResult, x: Array, fraction: Fraction) -> ModelCurve:
    """The curve of the best fit, and its range from the fit's covariance."""

    def q_and_u_in_turn(values: Array) -> Array:
        return np.ascontiguousarray(fraction(values)).view(float)

    in_turn, covariance = propagated(fit, q_and_u_in_turn)
    q = in_turn[0::2]
    u = in_turn[1::2]
    q_variance = np.diag(covariance)[0::2]
    u_variance = np.diag(covariance)[1::2]
    qu_covariance = np.diag(covariance, 1)[0::2]

    # The errors along q + iu and across it.
    centre = q + 1j * u
    cosine = np.cos(np.angle(centre))
    sine = np.sin(np.angle(centre))
    variance_along = cosine**2 * q_variance + sine**2 * u_variance + 2 * cosine * sine * qu_covariance
    variance_across = q_variance + u_variance - variance_along
    degree_error = np.sqrt(np.maximum(variance_along, 0))
    error_across = np.sqrt(np.maximum(variance_across, 0))

    size = np.abs(centre)
    degree = Ranged.about(size, degree_error).mapped(lambda ends: np.clip(ends, 0, np.maximum(size, 1)))
    phase_error = np.minimum(error_across / np.maximum(size, 1e-300), np.pi)
    phase = Ranged.about(np.zeros(len(x)), phase_error)
    return ModelCurve(
        x=x,
        degree=degree,
        angle=_position_angle(centre, phase, degree, degree_error),
        q=Ranged.about(q, np.sqrt(q_variance)),
        u=Ranged.about(u, np.sqrt(u_variance)),
    )


def _curve(result: Result, x: Array, fraction: Fraction) -> ModelCurve:
    if isinstance(result, PosteriorResult):
        return _sampled_curve(result, x, fraction)
    assert isinstance(result, FitResult)
    return _fitted_curve(result, x, fraction)


def _polarized_fraction(photons: Stokes) -> Array:
    """q + iu, which is NaN where there are no photons."""
    with np.errstate(all="ignore"):
        return photons.linear / photons.intensity


def along_energy(result: Result, group: str | None, view: View, turn: Turn | None = None) -> ModelCurve:
    """The model's polarization over the band of a group's polarimeters, against energy in keV."""
    statistic = statistic_of(result)
    sets = chosen_sets(statistic, group, polarimetric=True)
    average = Average(statistic, sets, reported_values(result))
    low, high = band_of(statistic, None, sets)
    energy = np.linspace(low, high, _ENERGY_POINTS)
    # The bins are centred on the points, so the curve runs to the band's edges.
    step = energy[1] - energy[0]
    edges = np.maximum(np.append(energy, energy[-1] + step) - step / 2, _LOWEST_EDGE)
    return _curve(
        result, energy, lambda values: _polarized_fraction(average.photons(values, edges, view, turn))
    )


def along_clock(result: Result, sets: list[int], energy: Any, clock: str, places: Array) -> ModelCurve:
    """The model's polarization in a band, at these phases or at these days from the model's epoch."""
    statistic = statistic_of(result)
    low, high = band_of(statistic, energy, sets)
    edges = np.geomspace(low, high, _BAND_BINS + 1)
    average = Average(statistic, sets, reported_values(result))
    # In blocks, since a spectrum that follows both clocks is evaluated at every pair of instants.
    place_blocks = np.array_split(places, 1 + len(places) // _BLOCK)

    def fraction(values: Array) -> Array:
        rows = []
        for value_block in np.array_split(values, 1 + len(values) // _BLOCK):
            photons = [average.along(value_block, edges, clock, block) for block in place_blocks]
            rows.append([_polarized_fraction(block) for block in photons])
        return np.block(rows)

    return _curve(result, places, fraction)
