"""Finding lines, edges and breaks in the residuals. S has a minimum at every wiggle in their energies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._band import visible_range
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._differences import derivatives
from xpolfit.inference.optimize._scoring import linearise, open_axes
from xpolfit.likelihood import JointStatistic

_WIDTHS = (0.012, 0.04, 0.12)  # As shares of the energy. Trial energies are about one width apart.
_SPACING = 1.3  # In widths.
_STEP_WITHOUT_WIDTH = 0.025  # In ln E.
_PEAKS = 3
_ROWS = 64  # In one batch.
_FAINT = 1e-4  # The share of all counts in a trial line.
_SHALLOW = 0.02  # The depth of a trial absorption.


@dataclass(frozen=True)
class Feature:
    """The slots of one line, edge or break that are to be found: one for each group, or none.

    `strength` is a norm, a logarithmic flux or a depth. A feature that has one can be switched off.
    """

    energy: tuple[int, ...]
    width: tuple[int, ...]
    strength: tuple[int, ...]
    centre: int  # A slot that holds its energy, also if that is not to be found.

    @property
    def columns(self) -> tuple[int, ...]:
        return self.energy + self.width + self.strength


@dataclass(frozen=True)
class Candidate:
    """Values with a feature put somewhere, and the fall in S that a refit is expected to bring."""

    feature: Feature
    values: Array
    gain: float


def with_strength(statistic: JointStatistic, rows: Array, feature: Feature, strength: Array | float) -> Array:
    """A copy of (n, slots) values, with the feature at this linear strength as far as its limits allow."""
    rows = rows.copy()
    for column in feature.strength:
        logarithmic = statistic.slots[column].spec.role == "log_norm"
        value = np.log10(np.maximum(strength, 1e-100)) if logarithmic else strength
        rows[:, column] = np.clip(value, statistic.lower[column], statistic.upper[column])
    return statistic.binding.linked(rows)


def _strength(statistic: JointStatistic, rows: Array, feature: Feature) -> Array:
    column = feature.strength[0]
    return 10 ** rows[:, column] if statistic.slots[column].spec.role == "log_norm" else rows[:, column]


def _grid(statistic: JointStatistic, values: Array, feature: Feature) -> Array:
    """Copies of the values with the feature at each trial energy and width."""
    blocks = []
    for share in _WIDTHS if feature.width else (_STEP_WITHOUT_WIDTH / _SPACING,):
        energies = values[[feature.centre]]
        if feature.energy:
            low, high = visible_range(statistic, values, feature.energy[0])
            low = max(low, 1e-4 * high)
            count = max(math.ceil(math.log(high / low) / (_SPACING * share)), 3)
            energies = low * (high / low) ** ((np.arange(count) + 0.5) / count)
        block = np.tile(values, (len(energies), 1))
        for columns, trial in ((feature.energy, energies), (feature.width, share * energies)):
            for column in columns:
                block[:, column] = np.clip(trial, statistic.lower[column], statistic.upper[column])
        blocks.append(block)
    return statistic.binding.linked(np.vstack(blocks))


def _trial_strength(statistic: JointStatistic, values: Array, grid: Array, feature: Feature) -> float:
    """Weak enough for the model to change in proportion, and strong enough to rise above rounding."""
    role = statistic.slots[feature.strength[0]].spec.role
    if role == "depth":
        return _SHALLOW
    unit = 1e-8 if role == "log_norm" else 1.0
    lit = with_strength(statistic, grid[:: max(len(grid) // 12, 1)], feature, unit)
    counts = statistic.source_counts(np.vstack([lit, values])).sum(axis=1)
    added = np.nan_to_num(counts[:-1] - counts[-1]) / _strength(statistic, lit, feature)
    return _FAINT * counts[-1] / added.max() if added.max() > 0 else unit


def _peaks(energies: Array, reaches: Array, gains: Array) -> list[int]:
    """The rows of highest gain, leaving out those that lie on a higher one's flanks."""
    found: list[int] = []
    remaining = np.isfinite(gains)
    while remaining.any() and len(found) < _PEAKS:
        best = int(np.argmax(np.where(remaining, gains, -np.inf)))
        found.append(best)
        remaining &= np.abs(energies - energies[best]) > reaches[best]
    return found


def scan(
    statistic: JointStatistic, values: Array, others: Sequence[int], feature: Feature
) -> list[Candidate]:
    """The best places for a feature, given a fit of the slots `others` in which it is switched off.

    At each place one evaluation gives the slope of S in the feature's strength and the change t of the
    standardised model. What a refit of the others can take up is projected out of t, which leaves the
    curvature. So each place is judged as if its strength and the continuum had been fitted there.
    """
    space = Coordinates(statistic, values, others)
    local = linearise(space, space.of(values))
    axes = open_axes(space, local)
    basis, pull = axes.T @ derivatives(space, local.point, local.steps).jacobian, local.gradient @ axes
    grid = _grid(statistic, values, feature)
    if feature.strength:
        grid = with_strength(statistic, grid, feature, _trial_strength(statistic, values, grid, feature))
    slopes, bends = np.empty((2, len(grid)))
    with np.errstate(all="ignore"):
        for first in range(0, len(grid), _ROWS):
            rows = slice(first, first + _ROWS)
            totals, vectors = statistic.with_standardised(np.vstack([grid[rows], values]))
            changes = vectors[:-1] - vectors[-1]
            whole, taken_up = np.einsum("nk,nk->n", changes, changes), changes @ basis.T
            slopes[rows] = totals[:-1] - totals[-1] - whole - taken_up @ pull
            bends[rows] = np.maximum(whole - (taken_up**2).sum(axis=1), 1e-6 * whole)
        multiples = np.ones(len(grid))
        if feature.strength:
            tried, off = (_strength(statistic, each, feature) for each in (grid, values[None]))
            wanted = off + (tried - off) * np.nan_to_num(-slopes / (2 * bends), posinf=0, neginf=0)
            grid = with_strength(statistic, grid, feature, wanted)
            multiples = (_strength(statistic, grid, feature) - off) / (tried - off)
        gains = -multiples * (slopes + multiples * bends)
    energies = grid[:, feature.centre]
    reaches = 0.06 * energies + (grid[:, feature.width[0]] if feature.width else 0)
    return [Candidate(feature, grid[row], float(gains[row])) for row in _peaks(energies, reaches, gains)]
