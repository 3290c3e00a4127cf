"""The regions of several detectors end to end: one fold, one Poisson sum and one series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood._fold import Fold
from xpolfit.likelihood._residuals import TINY
from xpolfit.likelihood._term import ModelBatch
from xpolfit.likelihood.events._background import Background
from xpolfit.likelihood.events._emitters import FixedSpread
from xpolfit.likelihood.events._kernel import LEAST_LEVEL
from xpolfit.likelihood.events._layout import Apertures
from xpolfit.likelihood.events._region import PoissonSum, Region
from xpolfit.likelihood.events._series import Series
from xpolfit.models import Emission, Instants, Stokes


@dataclass(frozen=True)
class Member:
    """What a stack takes from one detector's term."""

    fold: Fold
    regions: list[Region]
    layout: Apertures
    background: Background | None


def _end_to_end(parts: Sequence[Stokes]) -> Stokes:
    """Either all have a polarization or none has."""

    def joined(arrays: list[Array]) -> Array:
        rows = max(map(len, arrays))
        return np.concatenate([e if len(e) == rows else e.repeat(rows, axis=0) for e in arrays], axis=1)

    polarized = [each.polarized for each in parts if each.polarized is not None]
    return Stokes(joined([each.intensity for each in parts]), joined(polarized) if polarized else None)


class _EventStack:
    """Columns run over the channels of each region of each member. All have as many channels."""

    def __init__(self, members: Sequence[Member]) -> None:
        self._members, self._fold = members, members[0].fold.joined(*(each.fold for each in members[1:]))
        self._regions = regions = [region for each in members for region in each.regions]
        self._poisson = PoissonSum.joined([region.poisson for region in regions])
        tolerance = sum(region.kernel.series.tolerance for region in regions)
        self._series = Series([region.cells for region in regions], tolerance)
        self._width = len(regions[0].counts)
        self._seconds = self._by_column([each.layout._source for each in members])

    def _by_column(self, spreads: list[list[FixedSpread]]) -> Array:
        return np.concatenate([each.shares[0] * np.ones(self._width) for own in spreads for each in own])

    def _with_product(self, total: Array, swing: Array, response: Array) -> Array | None:
        """With the angles' part, for a modulation of swing[n, instant] × response[n, channel]."""
        largest = np.abs(swing) if swing.shape[1] == 1 else np.abs(swing).max(axis=1, keepdims=True)
        squares = np.square(largest * response)
        order = self._series.order(squares[0] if len(squares) == 1 else squares.max(axis=0))
        return total - 2 * self._series.sum_of_products(swing, response, order) if order else None


class SteadyStack(_EventStack):
    """For a steady model, where each channel is a cell. All members have a background, or none has."""

    def __init__(self, members: Sequence[Member]) -> None:
        super().__init__(members)
        self._backgrounds = [each.background for each in members if each.background]
        if self._backgrounds:
            self._columns = (
                np.arange(len(members) * self._width).reshape(-1, self._width).repeat(2, 0).ravel()
            )
            self._areas = self._by_column([each.layout.background for each in members])

    def _rates(self, emissions: list[Emission]) -> Stokes:
        """The source's, in each member's channels."""
        first = emissions[0]
        if all(each is first for each in emissions):
            return self._fold.stokes(first.spectrum) * first.factor
        if all(each.spectrum is first.spectrum for each in emissions):
            factors = _end_to_end([each.factor for each in emissions])
            return self._fold.stokes(first.spectrum) * factors.map(lambda e: e.repeat(self._width, axis=1))
        pairs = zip(self._members, emissions, strict=True)
        return _end_to_end([member.fold.stokes(each.spectrum) * each.factor for member, each in pairs])

    def __call__(self, model_batches: Sequence[ModelBatch]) -> Array | None:
        if any(each.gain is not None for each in model_batches):
            return None
        emissions = [each.emissions(self._fold.edges)[0] for each in model_batches]
        spectrum, factor = emissions[0].spectrum, emissions[0].factor
        alone = not self._backgrounds and all(each is emissions[0] for each in emissions)
        if alone and spectrum.polarized is spectrum.intensity and factor.polarized is not None:
            # The polarization is the same at all energies.
            rates = self._fold.stokes(spectrum)
            total = self._poisson(rates.intensity * (factor.intensity * self._seconds) + TINY)
            response = np.divide(rates.polarized, rates.intensity + TINY)  # type: ignore[arg-type]
            return self._with_product(total, factor.polarized / factor.intensity, response)
        rates = self._rates(emissions)
        if self._backgrounds:
            pairs = zip(self._backgrounds, model_batches, strict=True)
            density = _end_to_end([background.density(each.own).product for background, each in pairs])
            counts = rates.map(lambda values: values.take(self._columns, axis=1) * self._seconds)
            counts += density.map(lambda values: values.take(self._columns, axis=1) * self._areas)
        else:
            counts = rates.scaled(self._seconds)
        intensity = counts.intensity + TINY
        if counts.polarized is None:
            return self._poisson(intensity)
        modulation = counts.polarized * (1 / intensity)
        squares = modulation.real**2 + modulation.imag**2
        order = self._series.order(squares[0] if len(squares) == 1 else squares.max(axis=0))
        return self._poisson(intensity) - 2 * self._series.sum(modulation, order) if order else None


class ChangingStack(_EventStack):
    """For one source with no background, whose spectrum keeps its shape: every function that S needs is then
    one of time times one of channel. The members see the same photons at the same instants.
    """

    def __init__(self, members: Sequence[Member], instants: Instants) -> None:
        super().__init__(members)
        self._instants, starts = instants, self._width * np.arange(len(members))
        nodes = (region.cells.axes["channel"].nodes for region in self._regions)
        self._nodes = np.concatenate([start + each for start, each in zip(starts, nodes, strict=True)])
        self._weights = np.column_stack([region.weights for region in self._regions])
        self._worth = np.column_stack(
            [region.kernel.effective_weight.sum(axis=(1, 2)) for region in self._regions]
        )

    def __call__(self, model_batches: Sequence[ModelBatch]) -> Array | None:
        emission, *others = model_batches[0].emissions(self._fold.edges, self._instants)
        if others or emission.spectrum.varies or any(each.gain is not None for each in model_batches):
            return None
        rates, factor = self._fold.stokes(emission.spectrum), emission.factor
        turns = rates.polarized is not None and np.iscomplexobj(rates.polarized)  # With energy.
        if turns or not (factor.intensity.min() > 0 and rates.intensity.min() > 0):
            return None
        flux, counts, total = factor.intensity, rates.intensity * self._seconds, np.zeros(1)
        if flux.ndim > 2:
            flux = flux[..., 0].T
            means = flux @ self._weights
            if (flux.min(axis=1) < LEAST_LEVEL * means.max(axis=1)).any():
                return None
            total = 2 * (np.log(means) @ self._worth.sum(axis=0) - np.log(flux) @ self._worth.sum(axis=1))
            counts = counts * means.repeat(self._width, axis=1)
        else:
            counts = counts * flux
        total = total + self._poisson(counts + TINY)
        if rates.polarized is None or factor.polarized is None:
            return total
        response = rates.polarized.take(self._nodes, axis=1) / rates.intensity.take(self._nodes, axis=1)
        swing = (factor.polarized[..., 0].T if factor.polarized.ndim > 2 else factor.polarized) * (1 / flux)
        return self._with_product(total, np.broadcast_to(swing, (len(swing), len(self._weights))), response)
