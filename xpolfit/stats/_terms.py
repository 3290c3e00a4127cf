"""Each data set's statistic as a function of the folded model.

A term gives S = −2 ln L up to a constant, and a vector r such that JᵀJ, with J = ∂r/∂θ, is the Fisher
information. The optimiser takes its steps, scales and degeneracies from r.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data._events import EventList, Events
from xpolfit.data._response import wholly_inside
from xpolfit.data._spectra import Bins, Spectrum
from xpolfit.data._timing import in_phase
from xpolfit.models._evaluation import Stokes
from xpolfit.stats._angular import AngleBins, event_sum, moments
from xpolfit.stats._background import Background
from xpolfit.stats._fold import Fold
from xpolfit.stats._residuals import Residuals, cash, group_edges, group_starts, poisson_pulls, signed_root

_TINY = 1e-280
_PHASE_POINTS = 12


class _Region:
    """The events of one region, in effective counts."""

    def __init__(self, events: EventList, data: Events) -> None:
        self.events, self.phases = events, data.phases
        self.scale = events.weight_scale
        self.counts = events.weight_sums / self.scale
        self.angles = AngleBins(events, data.angle_bins) if data.angle_bins else None
        # The Poisson part is `cash`, rearranged into two products with these.
        self._per_count, self._per_observed = (
            2 / self.scale,
            1 / (self.scale * np.maximum(self.counts, 1e-10)),
        )
        log_counts = np.log(np.maximum(self.counts, 1e-10))
        # For unbinned events the constant makes S = 2Σa − 2Σ ln(a + b cos 2ψ + c sin 2ψ).
        self._constant = -2 * float(self.counts.sum() if self.angles else self.counts @ log_counts)
        if not self.angles and data.exposure > 0:
            # Rates are per whole observation, so that S is the same however the events are split.
            self._constant += 2 * float(self.counts.sum()) * np.log(data.exposure / data.table.livetime)
        self._twice = 2 * self.counts

    def statistic(self, expected: Stokes, tolerance: float) -> Array:
        counts = expected.intensity + _TINY
        total = counts @ self._per_count - np.log(counts * self._per_observed) @ self._twice + self._constant
        parts = [(part * (1 / counts), turn) for part, turn in expected.parts]
        if self.angles:
            return total - 2 * self.angles(parts[0][0] if parts else None)
        return total - 2 * event_sum(self.events, parts, tolerance / 2) if parts else total

    def standardised(self, expected: Stokes) -> list[Array]:
        found = [2 * np.sqrt(expected.intensity / self.scale)]
        points = _PHASE_POINTS if any(turn for _, turn in expected.parts) else bool(expected.parts)
        edges = np.linspace(*self.phases, points + 1)
        for bounds in zip(edges[:-1], edges[1:], strict=True):
            signal = expected.averaged(bounds, 1) * (
                np.sqrt(self.counts / (2 * points)) / (expected.intensity + _TINY)
            )
            found += [signal.real, signal.imag]
        return found

    def residuals(self, expected: Stokes, low: Array, high: Array, prefix: str) -> list[Residuals]:
        """The unbinned S says nothing about goodness, so compare coarse sums of I, Q and U with the model."""
        events, counts = self.events, expected.intensity[0] / self.scale
        starts = group_starts(counts, width=max(len(counts) // 50, 1))
        seen, model = np.add.reduceat(self.counts, starts), np.add.reduceat(counts, starts)
        rows = [
            Residuals(
                poisson_pulls(seen, model), np.sqrt(model), *group_edges(low, high, starts), f"{prefix}I"
            )
        ]
        starts = group_starts(counts, least=30, width=max(len(counts) // 8, 1))
        turning = events.phase is not None and any(turn for _, turn in expected.parts)
        edges = np.linspace(*self.phases, 9 if turning else 2)
        for bounds in zip(edges[:-1], edges[1:], strict=True):
            part = events.where(in_phase(events.phase, bounds)) if turning else events
            sums = moments(part, 2)[0]
            squares = (sums[:, 2, 0] + sums[:, 0, 2]) / 2
            modulation = expected.averaged(bounds, 32)[0] / (expected.intensity[0] + _TINY)
            excess = np.add.reduceat(sums[:, 1, 0] + 1j * sums[:, 0, 1] - squares * modulation, starts)
            spread = np.sqrt(np.maximum(np.add.reduceat(squares, starts), 1e-30))
            for name, half in (("Q", excess.real), ("U", excess.imag)):
                rows.append(Residuals(half / spread, spread, *group_edges(low, high, starts), prefix + name))
        return rows


class EventTerm:
    def __init__(self, data: Events, tolerance: float) -> None:
        self.data, self.tolerance = data, tolerance
        self.fold = Fold.of_channels(data.response, data.exposure, data.columns)
        self.regions = [
            _Region(events, data) for events in (data.source, data.background) if events is not None
        ]
        self.background = None if data.background is None else Background(data)
        self.constrains = True  # False where another phase bin already counts the background's constraint.
        self.name = "cstat" if data.angle_bins else "weighted" if data.weighted else "unbinned"
        cells = len(data.channels) * data.angle_bins
        self.bins = sum(cells or len(region.events) for region in self.regions)

    def check_phase_model(self) -> None:
        if self.data.source.phase is None or self.data.angle_bins:
            raise InputError(
                f"{self.data.file}: a phase-dependent model needs unbinned events with an ephemeris"
            )

    def source(self, photons: Stokes, fold: Fold) -> Stokes:
        """The source's counts in the source region; for weighted events, its sum of weights."""
        folded = fold.stokes(photons)
        return folded.scaled(self.regions[0].scale) if self.data.response.weighting == "NEFF" else folded

    def expected(self, source: Stokes, nuisance: Array) -> list[Stokes]:
        """Source and background together, in each region."""
        if self.background is None:
            return [source]
        density, modulation = self.background.density(nuisance), self.background.modulation(nuisance)
        diffuse = Stokes(density, () if modulation is None else ((density * modulation, None),))
        aperture = self.data.aperture
        return [
            source + diffuse.scaled(np.array(aperture.source_area)),
            source.scaled(np.array(aperture.wings)) + diffuse.scaled(np.array(aperture.background_area)),
        ]

    def _constraint(self, nuisance: Array) -> list[Array]:
        return [self.background.constraint(nuisance)] if self.background and self.constrains else []

    def statistic(self, source: Stokes, nuisance: Array) -> Array:
        pairs = zip(self.regions, self.expected(source, nuisance), strict=True)
        parts = [region.statistic(expected, self.tolerance) for region, expected in pairs]
        return sum(parts[1:] + [(pull**2).sum(axis=1) for pull in self._constraint(nuisance)], parts[0])

    def standardised(self, source: Stokes, nuisance: Array) -> list[Array]:
        pairs = zip(self.regions, self.expected(source, nuisance), strict=True)
        return [r for region, expected in pairs for r in region.standardised(expected)] + self._constraint(
            nuisance
        )

    def residuals(self, source: Stokes, nuisance: Array) -> list[Residuals]:
        parts = zip(self.regions, self.expected(source, nuisance), ("", "the off region's "), strict=False)
        return [
            row
            for region, expected, prefix in parts
            for row in region.residuals(expected, self.data.low, self.data.high, prefix)
        ]

    @property
    def net_counts(self) -> float:
        off = self.data.area_ratio * self.regions[-1].events.weight_sums.sum()
        total = self.data.source.weight_sums.sum()
        return float(max(total - off, 0.05 * total))

    def information(self, source: Stokes, nuisance: Array, band: tuple[float, float]) -> float:
        """The inverse variance of q for a weak constant polarization, given a source that has q = u = 1."""
        total = self.expected(source, nuisance)[0].intensity * self.regions[0].scale
        loss = np.sinc(1 / self.data.angle_bins) ** 2 if self.data.angle_bins else 1.0
        if self.data.polarized_background:
            loss /= 1 + self.data.area_ratio * (
                1 - source.intensity.sum() / (total / self.regions[0].scale).sum()
            )
        inside = wholly_inside(self.data.low, self.data.high, band)
        return float(loss * (source.parts[0][0].real ** 2 / (2 * total + _TINY))[0, inside].sum())


class SpectrumTerm:
    background = None

    def __init__(self, data: Spectrum) -> None:
        self.data, self.name, self.observed = data, data.statistic, data.bins
        self.bins = len(self.observed.counts)
        self.fold = Fold.of_groups(
            data.response, data.exposure * data.record.areascal, data.columns, data.bins.members
        )
        self._net = self.observed.net

    @cached_property
    def _precision(self) -> Array:
        return 1 / np.sqrt(self.observed.net_variance)

    def check_phase_model(self) -> None:
        if self.data.polarimetric:
            raise InputError(
                f"{self.data.file}: a phase-dependent model needs events, and this is a spectrum"
            )

    def source(self, photons: Stokes, fold: Fold) -> Stokes:
        """The counts of this spectrum's own Stokes parameter."""
        if not self.data.polarimetric:
            return Stokes(fold.counts(photons.intensity))
        if not photons.parts:
            return Stokes(np.zeros((1, self.bins)))
        part = photons.parts[0][0]
        return Stokes(fold.counts(part.real if self.data.stokes == 1 else part.imag))

    def profiled_background(self, bins: Bins, model: Array) -> Array:
        """The background counts, in its own region, that maximise the likelihood in each bin."""
        scale = bins.scale
        if self.name == "wstat":
            a, c = scale * (1 + scale), -bins.background * model
            b = (1 + scale) * model - scale * (bins.counts + bins.background)
        else:
            spread = scale * bins.background_variance
            a, b = scale, model + scale * (spread - bins.background)
            c = model * (spread - bins.background) - spread * bins.counts
        root = np.sqrt(b * b - 4 * a * c)
        # Each form of the larger root avoids cancellation for one sign of b.
        return np.where(b > 0, -2 * c / (root + b + _TINY), (root - b) / (2 * a))

    def statistic(self, source: Stokes, nuisance: Array) -> Array:
        model, bins = source.intensity, self.observed
        if self.name == "chi2":
            pulls = (self._net - model) * self._precision
            return np.einsum("nk,nk->n", pulls, pulls)
        if self.name == "cstat":
            return cash(bins.counts, model).sum(axis=1)
        return self._deviance(bins, model).sum(axis=1)

    def _deviance(self, bins: Bins, model: Array) -> Array:
        background = self.profiled_background(bins, model)
        if self.name == "wstat":
            off = cash(bins.background, background)
        else:
            off = (background - bins.background) ** 2 / (bins.background_variance + _TINY)
            off = off * (bins.background_variance > 0)
        return cash(bins.counts, np.maximum(model + bins.scale * background, 0)) + off

    def standardised(self, source: Stokes, nuisance: Array) -> list[Array]:
        if self.name == "chi2":
            return [source.intensity * self._precision]
        bins = self.observed
        floor = bins.scale * np.maximum(bins.background, 0) + bins.scale**2 * bins.background_variance
        return [2 * np.sqrt(source.intensity + floor)]

    @property
    def net_counts(self) -> float:
        return (
            0.0 if self.data.polarimetric else float(max(self._net.sum(), 0.05 * self.observed.counts.sum()))
        )

    def residuals(self, source: Stokes, nuisance: Array) -> list[Residuals]:
        bins, model, pool = self.observed, source.intensity[0], "IQU"[self.data.stokes or 0]
        if self.name == "chi2":
            sensitivity = self._precision * (1 if self.data.polarimetric else model)
            return [Residuals((self._net - model) * self._precision, sensitivity, bins.low, bins.high, pool)]
        starts = group_starts(model + bins.scale * bins.background)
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
        if self.name == "cstat":
            pulls = poisson_pulls(counts, model)
        else:
            pulls = signed_root(self._deviance(grouped, model), grouped.net - model)
        sensitivity = model / np.sqrt(model + np.abs(scaled) + scale**2 * off_variance + _TINY)
        return [Residuals(pulls, sensitivity, *group_edges(bins.low, bins.high, starts), pool)]

    def information(self, source: Stokes, nuisance: Array, band: tuple[float, float]) -> float:
        """Half of the inverse variance of this spectrum's parameter, so that Q and U give their mean."""
        if not self.data.polarimetric:
            return 0.0
        inside = wholly_inside(self.observed.low, self.observed.high, band)
        return float(((source.intensity * self._precision)[0, inside] ** 2).sum() / 2)


Term = EventTerm | SpectrumTerm
