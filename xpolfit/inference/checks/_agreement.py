"""The measure of goodness that every fit carries. It takes no simulation."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._findings import Finding, FindingKind
from xpolfit._report import Block, Printable
from xpolfit._types import Array
from xpolfit.likelihood import JointStatistic, Residuals

FALSE_ALARM = 1e-3  # The p-value below which a check warns.
_ENERGY_STEP = 0.02  # In ln E: the narrowest band that is searched for a residual.
_LOWEST_ENERGY = 1e-3  # keV. A channel at zero has no logarithm.
_SMALLEST_SHOWN_CHANCE = 1e-10

POOR_FIT = FindingKind(
    "poor_fit",
    meaning="The residuals are larger than a true model gives in one fit of a thousand.",
    advice="Look at the residuals with `fit.plot()`. Change the model or the band before you quote errors.",
)


@dataclass(frozen=True, repr=False)
class Agreement(Printable):
    """How well the model describes the data, from residuals in groups that expect at least 10 counts.

    `chi2` is the sum of their squares, with `dof` degrees of freedom. `feature_sigma` is the largest net
    residual in any band of energy, and `feature` says where it lies. `p_value` is the chance that a true
    model does as badly in either, allowing for every band that was tried.
    """

    chi2: float
    dof: int
    feature_sigma: float
    feature: str
    p_value: float

    @property
    def poor(self) -> bool:
        """Whether `p_value` is below 0.001."""
        return self.p_value < FALSE_ALARM

    def _blocks(self) -> list[Block]:
        chance = f"p = {self.p_value:.2g}"
        if self.p_value < _SMALLEST_SHOWN_CHANCE:
            chance = f"p < {_SMALLEST_SHOWN_CHANCE:g}"
        return [
            f"Goodness: χ² = {self.chi2:.1f} for {self.dof} degrees of freedom; "
            f"largest residual {self.feature_sigma:+.1f}σ in {self.feature}; {chance}"
        ]


def poor_fit(found: Agreement) -> Finding:
    """The finding for a poor agreement. It names whichever of χ² and the largest residual failed."""
    if found.dof > 0 and chi2_chance(found.chi2, found.dof) < FALSE_ALARM:
        cause = "chi-square is far above the degrees of freedom"
    else:
        cause = f"a residual of {found.feature_sigma:+.1f}σ is left in {found.feature}"
    return POOR_FIT(f"{cause}: the model does not describe the data")


def chi2_chance(chi2: float, dof: int) -> float:
    """The chance of a larger χ², from Wilson and Hilferty's result that (χ²/dof)^(1/3) is nearly Gaussian.

    This spares a plain fit the import of scipy.special.
    """
    variance = 2 / (9 * dof)
    mean = 1 - variance
    cube_root = (chi2 / dof) ** (1 / 3)
    return math.erfc((cube_root - mean) / math.sqrt(2 * variance)) / 2


@dataclass(frozen=True)
class _LargestResidual:
    """The largest net residual of one search in σ, where it lies, and how many bands were tried."""

    sigma: float
    place: str
    trials: int


@dataclass(frozen=True)
class _TrialBands:
    """Bands of 1, 2, 4, ... steps of energy, each overlapping its neighbour by half.

    `step` (groups,) is the step of each group of channels, counted among the steps that hold any. A band
    runs from the step `start` up to but not including `stop`; both are (bands,).
    """

    step: Array
    start: Array
    stop: Array


def _trial_bands(energies: Array) -> _TrialBands:
    """The bands to search, for groups of channels at these energies in keV."""
    log_energy = np.log(np.maximum(energies, _LOWEST_ENERGY))
    occupied, step = np.unique(np.floor(log_energy / _ENERGY_STEP), return_inverse=True)
    count = len(occupied)
    starts = []
    stops = []
    for power in range(math.ceil(math.log2(count)) + 1):
        width = 2**power
        overlap = width // 2
        start = np.arange(0, max(count - overlap, 1), max(overlap, 1))
        starts.append(start)
        stops.append(np.minimum(start + width, count))
    return _TrialBands(step, np.concatenate(starts), np.concatenate(stops))


class _ResidualSearch:
    """Finds the band with the largest net residual. A field's hundreds of searches share a few grids."""

    def __init__(self) -> None:
        self._bands_by_grid: dict[bytes, _TrialBands] = {}

    def _bands(self, energies: Array) -> _TrialBands:
        grid = energies.tobytes()
        if grid not in self._bands_by_grid:
            self._bands_by_grid[grid] = _trial_bands(energies)
        return self._bands_by_grid[grid]

    def largest(self, name: str, rows: Sequence[Residuals]) -> _LargestResidual:
        """A band's net residual is Σ w r / √Σ w², for pulls r with sensitivities w."""
        pulls = np.concatenate([row.pulls for row in rows])
        weights = np.concatenate([row.sensitivity for row in rows])
        low = np.concatenate([row.low for row in rows])
        high = np.concatenate([row.high for row in rows])
        bands = self._bands(((low + high) / 2).astype(float))

        running_signal = np.bincount(bands.step + 1, weights * pulls).cumsum()
        running_variance = np.bincount(bands.step + 1, weights**2).cumsum()
        signal = running_signal[bands.stop] - running_signal[bands.start]
        variance = running_variance[bands.stop] - running_variance[bands.start]
        rounding = 1e-12 * running_variance[-1] + 1e-300  # Above the rounding of the running sum.
        sigmas = signal / np.sqrt(np.maximum(variance, rounding))

        best = int(np.argmax(np.abs(sigmas)))
        inside = (bands.step >= bands.start[best]) & (bands.step < bands.stop[best])
        place = f"{name} at {low[inside].min():.3g}–{high[inside].max():.3g} keV"
        return _LargestResidual(float(sigmas[best]), place, len(sigmas))


@dataclass(frozen=True)
class _GroupResiduals:
    """One row of residuals, with the group of the data set that it belongs to."""

    group: str
    row: Residuals


def _searches(residuals: Sequence[_GroupResiduals]) -> dict[str, list[Residuals]]:
    """The rows to search, by name: each group's, and all groups' together, where a weak residual adds up."""
    searches = defaultdict(list)
    pooled = defaultdict(list)
    for member in residuals:
        searches[f"{member.row.pool} of {member.group}"].append(member.row)
        pooled[member.row.pool].append(member.row)
    for pool, rows in pooled.items():
        if len(rows) > 1:
            searches[pool] = rows
    return searches


def agreement(statistic: JointStatistic, values: Array, fitted_parameters: int) -> Agreement | None:
    """The agreement at these (slots,) values, or None if the model gives no finite residuals."""
    residuals = []
    with np.errstate(all="ignore"):
        for term, expected in statistic.expected(values[None]):
            group = term.data.group
            residuals += [_GroupResiduals(group, row) for row in term.residuals(expected)]
    pulls = np.concatenate([member.row.pulls for member in residuals])
    if not np.isfinite(pulls).all():
        return None
    chi2 = float(pulls @ pulls)
    dof = len(pulls) - fitted_parameters

    search = _ResidualSearch()
    candidates = [search.largest(name, rows) for name, rows in _searches(residuals).items()]
    largest = max(candidates, key=lambda candidate: abs(candidate.sigma))
    trials = sum(candidate.trials for candidate in candidates)

    chances = [trials * math.erfc(abs(largest.sigma) / math.sqrt(2))]
    if dof > 0:
        chances.append(chi2_chance(chi2, dof))
    p_value = min(len(chances) * min(chances), 1.0)  # Bonferroni's bound for the worse of the tests.
    return Agreement(chi2, dof, largest.sigma, largest.place, p_value)
