"""The statistics of spectra: chi-square, and Poisson with no, a Poisson or a Gaussian background."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Bins, Spectrum, stokes_sets
from xpolfit.instrument import modulation_factor, wholly_inside
from xpolfit.likelihood._fold import Fold
from xpolfit.likelihood._records import ChannelSums, CountTable
from xpolfit.likelihood._residuals import (
    TINY,
    Residuals,
    cash,
    group_edges,
    group_starts,
    poisson_pulls,
    signed_root,
)
from xpolfit.likelihood._term import FitSetup, ModelBatch, Term


class SpectrumTerm(Term[Spectrum, Array], handles=Spectrum):
    """It expects the source's counts of the spectrum's own Stokes parameter, as (n, bins)."""

    def __init__(self, data: Spectrum, setup: FitSetup) -> None:
        one_phase = "phase" in data.selection or "phase" in data.axes
        if "phase" in setup.clocks and (data.polarimetric or one_phase):
            raise InputError(f"{data.file}: a phase-dependent model needs events, and this is a spectrum")
        super().__init__(data, setup)
        self.name, self.observed, self.edges = data.statistic, data.bins, data.response.edges
        self.bins, self._net = len(self.observed.counts), self.observed.net
        self.fold = Fold.of_groups(
            data.response, data.exposure * data.record.areascal, data.columns, data.bins.members
        )
        self._precision = 1 / np.sqrt(self.observed.net_variance + TINY)

    @property
    def efficiency(self) -> Array:
        return self.fold.efficiency

    def precision(self, model: Array) -> Array:
        """One over each bin's error in chi-square. As in Xspec, `systematic` is a fraction of the model."""
        if not self.data.systematic:
            return self._precision
        return 1 / np.sqrt(self.observed.net_variance + (self.data.systematic * model) ** 2)

    def expect(self, model_batch: ModelBatch) -> Array:
        photons, fold = self.photons(model_batch), self.fold.with_gain(model_batch.gain)
        if not self.data.polarimetric:
            return fold.counts(photons.intensity)
        if photons.polarized is None:
            return np.zeros((1, self.bins))
        return fold.counts(photons.polarized.real if self.data.stokes == 1 else photons.polarized.imag)

    def profiled_background(self, bins: Bins, model: Array) -> Array:
        """The background counts, in its own region, that maximise the likelihood in each bin."""
        scale, model = bins.scale, model + bins.correction
        if self.name == "wstat":
            a, c = scale * (1 + scale), -bins.background * model
            b = (1 + scale) * model - scale * (bins.counts + bins.background)
        else:
            spread = scale * bins.background_variance
            a, b = scale, model + scale * (spread - bins.background)
            c = model * (spread - bins.background) - spread * bins.counts
        root = np.sqrt(b * b - 4 * a * c)
        # Each form of the larger root avoids cancellation for one sign of b.
        return np.where(b > 0, -2 * c / (root + b + TINY), (root - b) / (2 * a))

    def statistic(self, expected: Array) -> Array:
        model, bins = expected, self.observed
        if self.name == "chi2":
            pulls = (self._net - model) * self.precision(model)
            return np.einsum("nk,nk->n", pulls, pulls)
        if self.name == "cstat":
            return cash(bins.counts, model + bins.correction).sum(axis=1)
        return self._deviance(bins, model).sum(axis=1)

    def _deviance(self, bins: Bins, model: Array) -> Array:
        background = self.profiled_background(bins, model)
        if self.name == "wstat":
            off = cash(bins.background, background)
        else:
            off = (background - bins.background) ** 2 / (bins.background_variance + TINY)
            off = off * (bins.background_variance > 0)
        return cash(bins.counts, np.maximum(model + bins.correction + bins.scale * background, 0)) + off

    def standardised(self, expected: Array) -> list[Array]:
        if self.name == "chi2":
            pulls, fraction = expected * self._precision, self.data.systematic
            return [np.arcsinh(fraction * pulls) / fraction if fraction else pulls]
        bins = self.observed
        floor = bins.scale * np.maximum(bins.background, 0) + bins.scale**2 * bins.background_variance
        return [2 * np.sqrt(expected + floor + np.maximum(bins.correction, 0))]

    @property
    def net_counts(self) -> float:
        return (
            0.0 if self.data.polarimetric else float(max(self._net.sum(), 0.05 * self.observed.counts.sum()))
        )

    def residuals(self, expected: Array) -> list[Residuals]:
        bins, model, pool = self.observed, expected[0], "IQU"[self.data.stokes or 0]
        if self.name == "chi2":
            precision = self.precision(model)
            sensitivity = precision * (1 if self.data.polarimetric else model)
            return [Residuals((self._net - model) * precision, sensitivity, bins.low, bins.high, pool)]
        starts = group_starts(model + bins.correction + bins.scale * bins.background)
        counts, model, off, off_variance, scales, members = (
            np.add.reduceat(column, starts)
            for column in (
                bins.counts,
                model,
                bins.background,
                bins.background_variance,
                bins.scale,
                1 + 0 * model,
            )
        )
        scaled = np.add.reduceat(bins.scale * bins.background, starts)
        scale = np.divide(scaled, off, out=scales / members, where=(off > 0) & (scaled > 0))
        grouped = replace(bins, counts=counts, background=off, background_variance=off_variance, scale=scale)
        grouped = replace(grouped, correction=np.add.reduceat(bins.correction, starts))
        if self.name == "cstat":
            pulls = poisson_pulls(counts, model + grouped.correction)
        else:
            pulls = signed_root(self._deviance(grouped, model), grouped.net - model)
        sensitivity = model / np.sqrt(model + np.abs(scaled) + scale**2 * off_variance + TINY)
        return [Residuals(pulls, sensitivity, *group_edges(bins.low, bins.high, starts), pool)]

    def information(self, expected: Array, band: tuple[float, float]) -> float:
        """Half of the inverse variance of this spectrum's parameter, so that Q and U give their mean."""
        if not self.data.polarimetric:
            return 0.0
        inside = wholly_inside(self.observed.low, self.observed.high, band)
        return float(((expected * self._precision)[0, inside] ** 2).sum() / 2)

    def source_counts(self, expected: Array) -> Array:
        return np.zeros(1) if self.data.polarimetric else expected.sum(axis=1)

    def discrepancy(self, expected: Array) -> float:
        return float(self.statistic(expected)[0])

    def replica(self, expected: Array, rng: np.random.Generator) -> Spectrum:
        bins, model = self.observed, expected[0]
        if self.name == "chi2":
            counts = (
                rng.normal(model, 1 / self.precision(model)) + bins.scale * bins.background + bins.correction
            )
            return replace(self.data, simulated=replace(bins, counts=counts))
        truth = np.zeros_like(model) if self.name == "cstat" else self.profiled_background(bins, model)
        counts = rng.poisson(np.maximum(model + bins.correction + bins.scale * truth, 0)).astype(float)
        if self.name == "pgstat":
            off, variance = rng.normal(truth, np.sqrt(bins.background_variance)), bins.background_variance
        else:
            off = variance = rng.poisson(np.maximum(truth, 0)).astype(float)
        new = replace(bins, counts=counts, variance=counts, background=off, background_variance=variance)
        return replace(self.data, simulated=new)

    def tables(self, expected: Array | None) -> list[CountTable]:
        bins, background = self.observed, self.observed.scale * self.observed.background
        table = CountTable(
            self.data.stokes or 0, bins.low, bins.high, bins.net, bins.net_variance, background
        )
        if expected is None:
            return [table]
        if self.name == "chi2":
            variance = bins.net_variance + (self.data.systematic * expected[0]) ** 2
        else:
            others = np.maximum(background + bins.correction, 0)
            variance = expected[0] + others + bins.scale**2 * bins.background_variance
        return [replace(table, model=expected[0], model_variance=variance)]

    @classmethod
    def channel_sums(cls, datasets: Sequence[Spectrum], complete_only: bool) -> list[ChannelSums]:
        sets = [each for each in stokes_sets(datasets) if 1 in each or 2 in each]
        return [_channel_sums(each) for each in sets if len(each) == 3 or not complete_only]


def _channel_sums(members: dict[int | None, Spectrum]) -> ChannelSums:
    if missing := [name for stokes, name in enumerate("IQU") if stokes not in members]:
        raise InputError(
            f"{next(iter(members.values())).file}: the quick look needs its {missing[0]} spectrum too"
        )
    spectra = [members[stokes] for stokes in range(3)]
    lead = spectra[0]
    if any(not np.array_equal(each.columns, lead.columns) for each in spectra):
        raise InputError(f"{lead.file}: its Q and U spectra do not have the same channels")
    # Single channels: the modulation factor changes across a group.
    used = np.logical_and.reduce([each.wanted & each.good & (each.groups >= 0) for each in spectra])
    single = [
        replace(each, starts=np.ones_like(used), wanted=used, statistic="cstat").bins for each in spectra
    ]
    intensity, centres = single[0], (single[0].low + single[0].high) / 2
    mu = modulation_factor(lead.response.edges, lead.response.area, spectra[1].response.area, centres)
    # Effective counts per unit of I: 1 unless the weighting is SIMPLE. Smoothed, so that noise has no say.
    window = np.exp(-0.5 * ((centres[:, None] - centres) / 0.2) ** 2)
    effective_weight = (window @ intensity.counts + 1e-30) / (window @ intensity.variance + 1e-30)
    variance = np.array([each.net_variance for each in single[1:]]) * effective_weight**2 / 4
    return ChannelSums(
        low=intensity.low,
        high=intensity.high,
        mu=mu,
        counts=intensity.counts * effective_weight,
        source=intensity.net * effective_weight,
        noise=variance.sum(axis=0),
        source_variance=intensity.scale
        * (1 + intensity.scale)
        * intensity.background_variance
        * effective_weight**2,
        signal=np.array([each.net for each in single[1:]]) * effective_weight / 2,
        response=np.array([intensity.net * effective_weight / 2] * 2),
        variance=variance,
    )
