"""The unfolded spectrum: the model's photons, and the data scaled by the model over its folded counts."""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.data import datasets
from xpolfit.inference.curves._counts import StokesCounts
from xpolfit.inference.results import Result, best_values, statistic_of
from xpolfit.likelihood import Average
from xpolfit.models import View

_MODEL_BINS = 800


@dataclass(frozen=True, eq=False)
class UnfoldedSpectrum:
    """E^power times the photon spectrum, in keV^power photons/cm²/s/keV.

    `model` and each of `components` are given at `energy`. `per_count` is (bins,): what one net count in
    each bin of the data stands for.
    """

    energy: Array
    model: Array
    components: list[Array]
    per_count: Array


def unfolded_spectrum(
    result: Result, counts: StokesCounts, power: float, components: list[View]
) -> UnfoldedSpectrum:
    """Unfold one I spectrum, with the model averaged over the data sets that were added up in it."""
    indices = [datasets(result.data).index(dataset) for dataset in counts.sets]
    average = Average(statistic_of(result), indices)
    values = best_values(result)[None]
    low, high = counts.span
    edges = np.geomspace(low, high, _MODEL_BINS + 1)
    energy = (edges[:-1] + edges[1:]) / 2

    def photons_of(view: View) -> Array:
        return average.photons(values, edges, view).intensity[0]

    photons = photons_of(View())
    photons_below = np.append(0, np.cumsum(photons))
    photons_in_bin = np.interp(counts.high, edges, photons_below) - np.interp(
        counts.low, edges, photons_below
    )
    mean_spectrum = photons_in_bin / (counts.high - counts.low)
    folded = np.where(counts.model.total > 0, counts.model.total, np.nan)
    scale = energy**power / np.diff(edges)
    return UnfoldedSpectrum(
        energy=energy,
        model=photons * scale,
        components=[photons_of(view) * scale for view in components],
        per_count=mean_spectrum * counts.middle**power / folded,
    )
