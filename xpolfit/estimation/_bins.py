"""The quick look of each bin of split data, and whether the bins agree."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xpolfit._axes import bin_label
from xpolfit._report import Block, Printable
from xpolfit._types import Array
from xpolfit.data import Data, Dataset, datasets
from xpolfit.estimation._polarization import Polarization
from xpolfit.estimation._significance import in_sigmas, sigmas_of
from xpolfit.estimation._sums import ALL_ENERGIES, band_polarization, sums_of


def bin_polarizations(data: Data) -> dict[str, Polarization]:
    """The polarization of each bin, by label. It is empty unless there are several bins."""
    members: dict[str, list[Dataset]] = {}
    for dataset in datasets(data):
        if label := bin_label(dataset.axes):
            members.setdefault(label, []).append(dataset)
    if len(members) < 2:
        return {}
    found = {}
    for label, parts in members.items():
        if sums := sums_of(parts):
            found[label] = band_polarization(sums, ALL_ENERGIES)
    return found


def _with_errors(values: Iterable[Polarization]) -> list[Polarization]:
    return [value for value in values if value.q_error > 0 and value.u_error > 0]


def _chi2_chance(chi2: float, dof: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, chi2))


@dataclass(frozen=True)
class ZeroTest:
    """The χ² of several measurements of q and u about no polarization, and its degrees of freedom."""

    chi2: float
    dof: int

    @property
    def p_value(self) -> float:
        """The chance of so large a χ² from an unpolarized source."""
        return _chi2_chance(self.chi2, self.dof)


def against_zero(values: Iterable[Polarization]) -> ZeroTest:
    """Test independent measurements against no polarization, taking each one's q and u as uncorrelated."""
    measured = _with_errors(values)
    chi2 = sum((value.q / value.q_error) ** 2 + (value.u / value.u_error) ** 2 for value in measured)
    return ZeroTest(chi2, 2 * len(measured))


def _chi2(residuals: Array, weights: Array) -> float:
    """Σ rᵀ W r, for residuals as (bins, 2) and inverse covariances as (bins, 2, 2)."""
    return float(np.einsum("bi,bij,bj", residuals, weights, residuals))


def _test_line(hypothesis: str, chi2: float, dof: int, p_value: float) -> str:
    return (
        f"Bins against {hypothesis}: χ² = {chi2:.1f} for {dof} degrees of freedom, "
        f"p = {p_value:.2g} ({in_sigmas(sigmas_of(p_value))})"
    )


@dataclass(frozen=True, repr=False)
class Constancy(Printable):
    """`chi2` is that of the bins' q and u about their weighted mean, and `p_value` its chance if they are
    constant. `zero_chi2` and `zero_p_value` are the same about no polarization, with `dof` + 2.
    """

    chi2: float
    dof: int
    p_value: float
    zero_chi2: float
    zero_p_value: float

    @classmethod
    def _of(cls, bins: Sequence[Polarization]) -> Self | None:
        """The test of these bins, or None if fewer than two are measured."""
        measured = _with_errors(bins)
        if len(measured) < 2:
            return None
        points = np.array([[value.q, value.u] for value in measured])
        weights = np.linalg.inv([value.covariance for value in measured])
        mean = np.linalg.solve(weights.sum(axis=0), np.einsum("bij,bj->i", weights, points))
        chi2 = _chi2(points - mean, weights)
        zero_chi2 = _chi2(points, weights)
        dof = 2 * len(measured) - 2
        return cls(chi2, dof, _chi2_chance(chi2, dof), zero_chi2, _chi2_chance(zero_chi2, dof + 2))

    def _blocks(self) -> list[Block]:
        constant = _test_line("a constant polarization", self.chi2, self.dof, self.p_value)
        zero = _test_line("no polarization", self.zero_chi2, self.dof + 2, self.zero_p_value)
        return [f"{constant}\n{zero}"]
