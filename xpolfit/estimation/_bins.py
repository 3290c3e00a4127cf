"""The quick look of each bin of split data, and whether the bins agree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xpolfit._report import Block, Printable
from xpolfit.data import Data, Dataset, datasets
from xpolfit.estimation._polarization import Polarization
from xpolfit.estimation._significance import in_sigmas, sigmas_of
from xpolfit.estimation._sums import band_polarization, channel_sums


def bin_polarizations(data: Data) -> dict[str, Polarization]:
    """By label. Empty unless there are several bins."""
    members: dict[str, list[Dataset]] = {}
    for each in datasets(data):
        if "bin" in each.labels:
            members.setdefault(each.labels["bin"], []).append(each)
    sums = {label: channel_sums(Data(sets)) for label, sets in members.items() if len(members) > 1}
    return {label: band_polarization(each, (0, math.inf)) for label, each in sums.items() if each}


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
        measured = [each for each in bins if each.q_error > 0 and each.u_error > 0]
        if len(measured) < 2:
            return None
        from scipy.special import chdtrc

        points = np.array([[each.q, each.u] for each in measured])
        weights = np.linalg.inv([each.covariance for each in measured])
        mean = np.linalg.solve(weights.sum(axis=0), np.einsum("bij,bj->i", weights, points))
        chi2, zero = (float(np.einsum("bi,bij,bj", each, weights, each)) for each in (points - mean, points))
        dof = 2 * len(measured) - 2
        return cls(chi2, dof, float(chdtrc(dof, chi2)), zero, float(chdtrc(dof + 2, zero)))

    def _blocks(self) -> list[Block]:
        return [
            f"Bins against a constant polarization: χ² = {self.chi2:.1f} for {self.dof} degrees of freedom, "
            f"p = {self.p_value:.2g} ({in_sigmas(sigmas_of(self.p_value))})\n"
            f"Bins against no polarization: χ² = {self.zero_chi2:.1f} for {self.dof + 2} degrees of freedom, "
            f"p = {self.zero_p_value:.2g} ({in_sigmas(sigmas_of(self.zero_p_value))})"
        ]
