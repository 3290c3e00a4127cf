"""Finding lines, edges and breaks in the residuals. S has a minimum at every wiggle in their energies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._differences import derivatives
from xpolfit.inference.optimize._feature_limits import visible_range
from xpolfit.inference.optimize._scoring import linearise, open_axes
from xpolfit.likelihood import JointStatistic

_WIDTHS = (0.012, 0.04, 0.12)  # As shares of the energy.
_SPACING = 1.3  # Between trial energies, in widths.
_STEP_WITHOUT_WIDTH = 0.025  # In ln E.
_PEAKS = 3
_PEAK_HALF_WIDTH = 0.06  # As a share of the energy, beyond the feature's own width.
_BATCH_ROWS = 64
_FAINT = 1e-4  # The share of all counts in a trial line.
_SHALLOW = 0.02  # The depth of a trial absorption.


@dataclass(frozen=True)
class SpectralFeature:
    """The columns of one line, edge or break that are to be found: one for each group, or none.

    `strength` is a norm, a logarithmic flux or a depth. A feature that has one can be switched off.
    """

    energy: tuple[int, ...]
    width: tuple[int, ...]
    strength: tuple[int, ...]
    centre: int  # A column that holds its energy, also if that is not to be found.

    @property
    def columns(self) -> tuple[int, ...]:
        return self.energy + self.width + self.strength


@dataclass(frozen=True)
class FeatureCandidate:
    """Values with a feature put somewhere, and the fall in S that a refit is expected to bring."""

    feature: SpectralFeature
    values: Array
    improvement: float


def with_strength(
    statistic: JointStatistic, rows: Array, feature: SpectralFeature, strength: Array | float
) -> Array:
    """A copy of (n, slots) values, with the feature at this linear strength as far as its limits allow."""
    rows = rows.copy()
    for column in feature.strength:
        logarithmic = statistic.slots[column].spec.role == "log_norm"
        value = np.log10(np.maximum(strength, 1e-100)) if logarithmic else strength
        rows[:, column] = np.clip(value, statistic.lower[column], statistic.upper[column])
    return statistic.binding.linked(rows)


def _strength(statistic: JointStatistic, rows: Array, feature: SpectralFeature) -> Array:
    """The feature's linear strength in each row of (n, slots) values."""
    column = feature.strength[0]
    if statistic.slots[column].spec.role == "log_norm":
        return 10 ** rows[:, column]
    return rows[:, column]


def _trial_energies(
    statistic: JointStatistic, values: Array, feature: SpectralFeature, relative_width: float
) -> Array:
    """Energies in keV, evenly spaced in ln E, or just the feature's own if that is not to be found."""
    if not feature.energy:
        return values[[feature.centre]]
    low, high = visible_range(statistic, values, feature.energy[0])
    low = max(low, 1e-4 * high)
    count = max(math.ceil(math.log(high / low) / (_SPACING * relative_width)), 3)
    return low * (high / low) ** ((np.arange(count) + 0.5) / count)


def _grid(statistic: JointStatistic, values: Array, feature: SpectralFeature) -> Array:
    """Copies of the values with the feature at each trial energy and width, as (trials, slots)."""
    relative_widths = _WIDTHS if feature.width else (_STEP_WITHOUT_WIDTH / _SPACING,)
    blocks = []
    for relative_width in relative_widths:
        energies = _trial_energies(statistic, values, feature, relative_width)
        widths = relative_width * energies
        block = np.tile(values, (len(energies), 1))
        for column in feature.energy:
            block[:, column] = np.clip(energies, statistic.lower[column], statistic.upper[column])
        for column in feature.width:
            block[:, column] = np.clip(widths, statistic.lower[column], statistic.upper[column])
        blocks.append(block)
    return statistic.binding.linked(np.vstack(blocks))


def _trial_strength(statistic: JointStatistic, values: Array, grid: Array, feature: SpectralFeature) -> float:
    """A strength weak enough for the model to change in proportion, yet well above rounding."""
    role = statistic.slots[feature.strength[0]].spec.role
    if role == "depth":
        return _SHALLOW
    unit = 1e-8 if role == "log_norm" else 1.0
    a_dozen_trials = grid[:: max(len(grid) // 12, 1)]
    switched_on = with_strength(statistic, a_dozen_trials, feature, unit)
    counts = statistic.source_counts(np.vstack([switched_on, values])).sum(axis=1)
    continuum_counts = counts[-1]
    per_strength = np.nan_to_num(counts[:-1] - continuum_counts) / _strength(statistic, switched_on, feature)
    if per_strength.max() > 0:
        return _FAINT * continuum_counts / per_strength.max()
    return unit


def _peaks(energies: Array, half_widths: Array, improvements: Array) -> list[int]:
    """The rows that improve S most, leaving out those that lie on a better one's flanks."""
    peaks: list[int] = []
    remaining = np.isfinite(improvements)
    while remaining.any() and len(peaks) < _PEAKS:
        best = int(np.argmax(np.where(remaining, improvements, -np.inf)))
        peaks.append(best)
        remaining &= np.abs(energies - energies[best]) > half_widths[best]
    return peaks


def _parabolas(
    statistic: JointStatistic, values: Array, others: Sequence[int], grid: Array
) -> tuple[Array, Array]:
    """For each trial, a and b in ΔS = a m + b m², where m is a multiple of the trial's change to the model.

    One evaluation gives the slope of S and the change of the standardised model. What a refit of the slots
    `others` can absorb is projected out of that change, which leaves the curvature.
    """
    space = Coordinates(statistic, values, others)
    local = linearise(space, space.of(values))
    axes = open_axes(space, local)
    basis = axes.T @ derivatives(space, local.point, local.steps).jacobian
    gradient = local.gradient @ axes
    slopes = np.empty(len(grid))
    curvatures = np.empty(len(grid))
    with np.errstate(all="ignore"):
        for first in range(0, len(grid), _BATCH_ROWS):
            rows = slice(first, first + _BATCH_ROWS)
            totals, models = statistic.with_standardised(np.vstack([grid[rows], values]))
            changes = models[:-1] - models[-1]
            squared_change = np.einsum("nk,nk->n", changes, changes)
            absorbed = changes @ basis.T
            slopes[rows] = totals[:-1] - totals[-1] - squared_change - absorbed @ gradient
            curvatures[rows] = np.maximum(squared_change - (absorbed**2).sum(axis=1), 1e-6 * squared_change)
    return slopes, curvatures


def feature_candidates(
    statistic: JointStatistic, values: Array, others: Sequence[int], feature: SpectralFeature
) -> list[FeatureCandidate]:
    """The best places for a feature, given a fit of the slots `others` in which it is switched off.

    Each place is judged as if the feature's strength and the continuum had been fitted there.
    """
    grid = _grid(statistic, values, feature)
    if feature.strength:
        grid = with_strength(statistic, grid, feature, _trial_strength(statistic, values, grid, feature))
    slopes, curvatures = _parabolas(statistic, values, others, grid)
    multiples = np.ones(len(grid))
    with np.errstate(all="ignore"):
        if feature.strength:
            tried = _strength(statistic, grid, feature)
            off = _strength(statistic, values[None], feature)
            best_multiples = np.nan_to_num(-slopes / (2 * curvatures), posinf=0, neginf=0)
            grid = with_strength(statistic, grid, feature, off + (tried - off) * best_multiples)
            multiples = (_strength(statistic, grid, feature) - off) / (tried - off)  # Within the limits.
        improvements = -multiples * (slopes + multiples * curvatures)
    energies = grid[:, feature.centre]
    half_widths = _PEAK_HALF_WIDTH * energies
    if feature.width:
        half_widths = half_widths + grid[:, feature.width[0]]
    peaks = _peaks(energies, half_widths, improvements)
    return [FeatureCandidate(feature, grid[row], float(improvements[row])) for row in peaks]
