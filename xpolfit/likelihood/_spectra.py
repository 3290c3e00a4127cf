"""The statistics of spectra: chi-square, and Poisson with no, a Poisson or a Gaussian background."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Bins, Spectrum, stokes_sets
from xpolfit.instrument import modulation_factor, wholly_inside
from xpolfit.likelihood._fold import Fold
from xpolfit.likelihood._profiles import Profile, profile_of_pulls
from xpolfit.likelihood._records import ChannelSums, CountTable
from xpolfit.likelihood._residuals import (
    TINY,
    Residuals,
    cash,
    group_edges,
    group_starts,
    larger_root,
    poisson_pulls,
    signed_root,
    wstat_background,
)
from xpolfit.likelihood._term import LEAST_NET_SHARE, FitSetup, FittedTerm, ModelBatch, Term

_SMOOTHING_KEV = 0.2


class SpectrumTerm(Term[Spectrum, Array], handles=Spectrum):
    """It expects the source's counts of the spectrum's own Stokes parameter, as (n, bins)."""

    def __init__(self, data: Spectrum, setup: FitSetup) -> None:
        one_phase = "phase" in data.selection or "phase" in data.axes
        if "phase" in setup.clocks and (data.polarimetric or one_phase):
            raise InputError(f"{data.file}: a phase-dependent model needs events, and this is a spectrum")
        super().__init__(data, setup)
        self.name = data.statistic
        self.observed = data.bins
        self.edges = data.response.edges
        self.bins = len(self.observed.counts)
        exposure = data.exposure * data.record.areascal
        self.fold = Fold.of_groups(data.response, exposure, data.columns, data.bins.members)
        self._net = self.observed.net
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
        photons = self.photons(model_batch)
        fold = self.fold.with_gain(model_batch.gain)
        if not self.data.polarimetric:
            return fold.counts(photons.intensity)
        if photons.polarized is None:
            return np.zeros((1, self.bins))
        return fold.counts(photons.polarized.real if self.data.stokes == 1 else photons.polarized.imag)

    def profiled_background(self, bins: Bins, model: Array) -> Array:
        """The background counts, in its own region, that maximise the likelihood in each bin."""
        scale = bins.scale
        model = model + bins.correction
        if self.name == "wstat":
            return wstat_background(bins.counts, bins.background, scale, model)
        spread = scale * bins.background_variance
        b = model + scale * (spread - bins.background)
        c = model * (spread - bins.background) - spread * bins.counts
        return larger_root(scale, b, c)

    def statistic(self, expected: Array) -> Array:
        model = expected
        bins = self.observed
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
            off = np.where(bins.background_variance > 0, off, 0)
        return cash(bins.counts, np.maximum(model + bins.correction + bins.scale * background, 0)) + off

    def standardised(self, expected: Array) -> list[Array]:
        if self.name == "chi2":
            pulls = expected * self._precision
            fraction = self.data.systematic
            return [np.arcsinh(fraction * pulls) / fraction if fraction else pulls]
        bins = self.observed
        floor = bins.scale * np.maximum(bins.background, 0) + bins.scale**2 * bins.background_variance
        return [2 * np.sqrt(expected + floor + np.maximum(bins.correction, 0))]

    @property
    def net_counts(self) -> float:
        if self.data.polarimetric:
            return 0.0
        return float(max(self._net.sum(), LEAST_NET_SHARE * self.observed.counts.sum()))

    def residuals(self, expected: Array) -> list[Residuals]:
        bins = self.observed
        model = expected[0]
        pool = "IQU"[self.data.stokes or 0]
        if self.name == "chi2":
            precision = self.precision(model)
            sensitivity = precision * (1 if self.data.polarimetric else model)
            return [Residuals((self._net - model) * precision, sensitivity, bins.low, bins.high, pool)]
        starts = group_starts(model + bins.correction + bins.scale * bins.background)
        grouped = _grouped(bins, starts)
        model = np.add.reduceat(model, starts)
        if self.name == "cstat":
            pulls = poisson_pulls(grouped.counts, model + grouped.correction)
        else:
            pulls = signed_root(self._deviance(grouped, model), grouped.net - model)
        background = np.abs(np.add.reduceat(bins.scale * bins.background, starts))
        variance = model + background + grouped.scale**2 * grouped.background_variance
        sensitivity = model / np.sqrt(variance + TINY)
        return [Residuals(pulls, sensitivity, *group_edges(bins.low, bins.high, starts), pool)]

    @classmethod
    def profiles(cls, fitted: Sequence[FittedTerm]) -> list[Profile]:
        by_spectrum = {member.term.data: member for member in fitted}
        profiles = []
        for members in stokes_sets(list(by_spectrum)):
            profiles += _profiles_of_set([by_spectrum[spectrum] for spectrum in members.values()])
        return profiles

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
        bins = self.observed
        model = expected[0]
        if self.name == "chi2":
            net = rng.normal(model, 1 / self.precision(model))
            counts = net + bins.scale * bins.background + bins.correction
            return replace(self.data, simulated=replace(bins, counts=counts))
        truth = np.zeros_like(model) if self.name == "cstat" else self.profiled_background(bins, model)
        counts = rng.poisson(np.maximum(model + bins.correction + bins.scale * truth, 0)).astype(float)
        if self.name == "pgstat":
            off = rng.normal(truth, np.sqrt(bins.background_variance))
            variance = bins.background_variance
        else:
            off = variance = rng.poisson(np.maximum(truth, 0)).astype(float)
        new = replace(bins, counts=counts, variance=counts, background=off, background_variance=variance)
        return replace(self.data, simulated=new)

    def tables(self, expected: Array | None) -> list[CountTable]:
        bins = self.observed
        background = bins.scale * bins.background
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
        polarized = [members for members in stokes_sets(datasets) if 1 in members or 2 in members]
        return [_channel_sums(members) for members in polarized if len(members) == 3 or not complete_only]


def _profiles_of_set(members: Sequence[FittedTerm]) -> list[Profile]:
    """The misfits of an I spectrum and its Q and U. Those are compared at the observed flux."""
    flux = None
    relative_excess = 0.0
    for term, expected, _ in members:
        if not term.data.polarimetric:
            flux = profile_of_pulls(term.data.axes, term.residuals(expected)[0])
            relative_excess = flux.misfit.total.relative.item()

    profiles = []
    bias = np.zeros((2, 1))
    for term, expected, unit in members:
        if not term.data.polarimetric:
            continue
        precision = term.precision(expected[0])
        row = replace(term.residuals(expected)[0], sensitivity=unit[0] * precision)
        profile = profile_of_pulls(term.data.axes, row)
        misfit = profile.misfit
        misfit.signal[term.data.stokes - 1] = expected[0] * precision * row.sensitivity
        misfit.excess -= relative_excess * misfit.signal
        bias += relative_excess * misfit.total.signal
        profiles.append(profile)
    if flux is not None:
        flux.misfit.bias[:] = bias * flux.misfit.variance / (flux.misfit.variance.sum() + TINY)
        profiles.append(flux)
    return profiles


def _grouped(bins: Bins, starts: Array) -> Bins:
    """The counts and backgrounds of groups of bins. The scale keeps each group's scaled background."""

    def summed(values: Array) -> Array:
        return np.add.reduceat(values, starts)

    off = summed(bins.background)
    scaled = summed(bins.scale * bins.background)
    mean_scale = summed(bins.scale) / np.diff(starts, append=len(bins.counts))
    return replace(
        bins,
        counts=summed(bins.counts),
        background=off,
        background_variance=summed(bins.background_variance),
        scale=np.divide(scaled, off, out=mean_scale, where=(off > 0) & (scaled > 0)),
        correction=summed(bins.correction),
    )


def _channel_sums(members: dict[int | None, Spectrum]) -> ChannelSums:
    """The quick look's sums, from the I, Q and U spectra by their Stokes parameter."""
    if missing := [name for stokes, name in enumerate("IQU") if stokes not in members]:
        raise InputError(
            f"{next(iter(members.values())).file}: the quick look needs its {missing[0]} spectrum too"
        )
    spectra = [members[stokes] for stokes in range(3)]
    lead = spectra[0]
    if any(not np.array_equal(spectrum.columns, lead.columns) for spectrum in spectra):
        raise InputError(f"{lead.file}: its Q and U spectra do not have the same channels")
    # Single channels: the modulation factor changes across a group.
    used = np.logical_and.reduce(
        [spectrum.wanted & spectrum.good & (spectrum.groups >= 0) for spectrum in spectra]
    )
    single = [
        replace(spectrum, starts=np.ones_like(used), wanted=used, statistic="cstat").bins
        for spectrum in spectra
    ]
    intensity = single[0]
    centres = (intensity.low + intensity.high) / 2
    mu = modulation_factor(lead.response.edges, lead.response.area, spectra[1].response.area, centres)
    # Effective counts per unit of I: 1 unless the weighting is SIMPLE. Smoothed, so that noise has no say.
    window = np.exp(-0.5 * ((centres[:, None] - centres) / _SMOOTHING_KEV) ** 2)
    effective_weight = (window @ intensity.counts + 1e-30) / (window @ intensity.variance + 1e-30)
    variance = np.array([bins.net_variance for bins in single[1:]]) * effective_weight**2 / 4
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
        signal=np.array([bins.net for bins in single[1:]]) * effective_weight / 2,
        response=np.array([intensity.net * effective_weight / 2] * 2),
        variance=variance,
    )
