"""The measure of goodness that every fit carries. It takes no simulation."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from xpolfit._report import Block, Printable
from xpolfit._types import Array
from xpolfit.likelihood import JointStatistic, Residuals

POOR = 1e-3  # The p-value below which a fit warns.
_STEP = 0.02  # In ln E: the narrowest band searched for a feature.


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
        return self.p_value < POOR

    def _summary(self) -> str:
        chance = "p < 1e-10" if self.p_value < 1e-10 else f"p = {self.p_value:.2g}"
        return (
            f"χ² = {self.chi2:.1f} for {self.dof} degrees of freedom; "
            f"largest residual {self.feature_sigma:+.1f}σ in {self.feature}; {chance}"
        )

    def _warning(self) -> str:
        if self.dof > 0 and chi2_chance(self.chi2, self.dof) < POOR:
            cause = "chi-square is far above the degrees of freedom"
        else:
            cause = f"a residual of {self.feature_sigma:+.1f}σ is left in {self.feature}"
        return f"{cause}: the model does not describe the data"

    def _blocks(self) -> list[Block]:
        return [f"Goodness: {self._summary()}"]


def chi2_chance(chi2: float, dof: int) -> float:
    """Wilson and Hilferty's cube root, which spares a plain fit the import of scipy.special."""
    spread = 2 / (9 * dof)
    return math.erfc(((chi2 / dof) ** (1 / 3) - 1 + spread) / math.sqrt(2 * spread)) / 2


@dataclass(frozen=True)
class _Feature:
    sigma: float
    place: str
    trials: int


@lru_cache(maxsize=256)
def _places(energies: bytes) -> Array:
    """Each one's step, among the steps that hold any. A field's hundreds of searches share a few grids."""
    steps = np.floor(np.log(np.maximum(np.frombuffer(energies), 1e-3)) / _STEP)
    return np.unique(steps, return_inverse=True)[1]


@cache
def _bands(count: int) -> tuple[Array, Array]:
    """Each band's first step, and the step after its last."""
    widths = [2**power for power in range(math.ceil(math.log2(count)) + 1)]
    starts = [np.arange(0, max(count - width // 2, 1), max(width // 2, 1)) for width in widths]
    first = np.concatenate(starts)
    return first, np.minimum(first + np.repeat(widths, [len(each) for each in starts]), count)


def _largest_feature(name: str, rows: Sequence[Residuals]) -> _Feature:
    """Over bands of 1, 2, 4, ... steps of energy, each overlapping its neighbour by half."""
    pulls, weights, low, high = (
        np.concatenate([getattr(row, column) for row in rows])
        for column in ("pulls", "sensitivity", "low", "high")
    )
    place = _places(((low + high) / 2).astype(float).tobytes())
    signal, variance = (np.bincount(place + 1, x).cumsum() for x in (weights * pulls, weights**2))
    first, last = _bands(len(signal) - 1)
    # The floor is above the rounding of the running sum.
    spread = np.sqrt(np.maximum(variance[last] - variance[first], 1e-12 * variance[-1] + 1e-300))
    sigmas = (signal[last] - signal[first]) / spread
    best = int(np.argmax(np.abs(sigmas)))
    inside = (place >= first[best]) & (place < last[best])
    band = f"{low[inside].min():.3g}–{high[inside].max():.3g} keV"
    return _Feature(float(sigmas[best]), f"{name} at {band}", len(sigmas))


def _searches(rows_by_set: Sequence[tuple[str, list[Residuals]]]) -> Mapping[str, list[Residuals]]:
    """Each group's rows, and those of all groups together, where a weak feature adds up."""
    alone, pooled = defaultdict(list), defaultdict(list)
    for group, rows in rows_by_set:
        for row in rows:
            alone[f"{row.pool} of {group}"].append(row)
            pooled[row.pool].append(row)
    return alone | {pool: rows for pool, rows in pooled.items() if len(rows) > 1}


def agreement(statistic: JointStatistic, values: Array, fitted_parameters: int) -> Agreement | None:
    """None where the model gives no finite residuals."""
    with np.errstate(all="ignore"):
        found = [
            (term.data.group, term.residuals(expected)) for term, expected in statistic.expected(values[None])
        ]
    pulls = np.concatenate([row.pulls for _, rows in found for row in rows])
    if not np.isfinite(pulls).all():
        return None
    features = [_largest_feature(name, rows) for name, rows in _searches(found).items()]
    largest = max(features, key=lambda feature: abs(feature.sigma))
    chi2, dof = float(pulls @ pulls), len(pulls) - fitted_parameters
    chances = [math.erfc(abs(largest.sigma) / math.sqrt(2)) * sum(each.trials for each in features)]
    if dof > 0:
        chances.append(chi2_chance(chi2, dof))
    return Agreement(chi2, dof, largest.sigma, largest.place, min(len(chances) * min(chances), 1.0))
