"""What a Stokes spectrum needs of a steady point source's events, drawn without making them all.

Each channel gets a Poisson number of events. If they are few they are drawn one by one. If they are many
their sums are Gaussian, with the mean and covariance that this number of events has. The six sums are those
of w, wQ and wU, and then of their squares. A pilot, which is a short simulation of real events, is loaded
first to place the regions.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import EventList, Events
from xpolfit.instrument import Response, psf_share
from xpolfit.likelihood import draw_directions
from xpolfit.simulation._detector import FIELD_ARCMIN, HALF_FIELD_ARCSEC, SKY, Detector
from xpolfit.simulation._expectation import NO_COUNTS, background_counts
from xpolfit.sky import Region

_PILOT_EVENTS = 10_000
_FEW = 300  # Events in a channel.
_MOST = 1e15  # Counts in a channel: beyond this they are no longer whole numbers.
_POWERS = np.array([1, 1, 1, 2, 2, 2])  # Of the weight, in each of the six sums.
_DIRECTIONS = np.exp(2j * np.pi * np.arange(8) / 8)  # Their mean is exact for a product of two sums' terms.


@dataclass(frozen=True, eq=False)
class _SummedEvents(EventList):
    """No events, but their six sums, as (2, 3, channels)."""

    stokes_sums: Array = field(kw_only=True)


@dataclass(frozen=True)
class EventDistribution:
    """The events of each channel. One of weight w has the complex modulation `offset` + `slope` w."""

    offset: Array
    slope: Array
    beta: Array | None  # The (2, channels) parameters of the weights' beta distribution; None if all are 1.

    def _weight_moments(self) -> Array:
        """⟨w^p⟩ for p from 0 to 5, as (6, channels)."""
        if self.beta is None:
            return np.ones((6, len(self.offset)))
        alpha, beta = self.beta
        powers = np.arange(5)[:, None]
        ratios = (alpha + powers) / (alpha + beta + powers)
        return np.vstack([np.ones(len(self.offset)), ratios.cumprod(axis=0)])

    def _mean(self, powers: Array, values: Array) -> Array:
        """⟨w^power × value⟩ as (..., channels), for (..., directions) values."""
        moments = self._weight_moments()
        unpolarized = moments[powers] * values.mean(axis=-1)[..., None]
        modulation = self.offset * moments[powers] + self.slope * moments[powers + 1]
        first_harmonic = (values * _DIRECTIONS).mean(axis=-1)[..., None]
        return unpolarized + (modulation.conj() * first_harmonic).real

    def _gaussian_sums(self, counts: Array, rng: np.random.Generator) -> Array:
        terms = _terms(_DIRECTIONS.real, _DIRECTIONS.imag)
        mean = self._mean(_POWERS, terms)
        covariance = self._mean(_POWERS + _POWERS[:, None], terms * terms[:, None]) - mean * mean[:, None]
        variances, axes = np.linalg.eigh(covariance.T)
        deviations = np.sqrt(variances.clip(min=0) * counts[:, None]) * rng.standard_normal(variances.shape)
        return counts * mean + np.einsum("kij,kj->ik", axes, deviations)

    def _event_sums(self, counts: Array, rng: np.random.Generator) -> Array:
        channel = np.repeat(np.arange(len(counts)), counts)
        weight = np.ones(len(channel))
        if self.beta is not None:
            alpha, beta = self.beta
            weight = rng.beta(alpha[channel], beta[channel])
        x, y = draw_directions(self.offset[channel] + self.slope[channel] * weight, rng)
        return np.array([np.bincount(channel, term, len(counts)) for term in _terms(x, y, weight)])

    def sums(self, expected: Array, rng: np.random.Generator) -> Array:
        """Draw the six sums as (2, 3, channels), for these expected counts in each channel."""
        if not expected.max() < _MOST:
            raise InputError(
                f"the model gives {expected.max():.3g} counts in a channel; the most is {_MOST:g}"
            )
        counts = rng.poisson(expected.clip(min=0))
        few = counts <= _FEW
        of_few = self._event_sums(np.where(few, counts, 0), rng)
        of_many = self._gaussian_sums(np.where(few, 0, counts), rng)
        sums = (of_few + of_many).reshape(2, 3, -1)
        if self.beta is None:
            sums[:, 0] = counts  # Σw and Σw² are whole numbers, free of rounding.
        return sums


def _terms(x: Array, y: Array, weight: Array | float = 1.0) -> Array:
    """What events in the directions (x, y) add to the six sums, as (6, events)."""
    linear = weight * np.array([np.ones(len(x)), 2 * x, 2 * y])
    return np.vstack([linear, linear**2])


def _source_distribution(detector: Detector, channels: slice) -> EventDistribution:
    def modulation_by(response: Response) -> Array:
        counts = detector.counts(response)
        return (counts.linear / (counts.intensity + NO_COUNTS))[0, channels]

    modulation = modulation_by(detector.response)
    if not detector.weighted:
        return EventDistribution(modulation, np.zeros_like(modulation), None)
    weights = detector.weight_distribution(detector.response)
    mean = weights.mean[channels]
    slope = (modulation_by(weights.response) - modulation) * mean / weights.variance[channels]
    return EventDistribution(modulation - slope * mean, slope, weights.beta[:, channels])


def _source_share(detector: Detector, region: Region | None) -> float:
    """The share of the source's counts that falls in a region."""
    if region is None:
        return 1.0
    psf = detector.instrument._optics("psf", detector.origin)
    if psf is None:
        x, y = SKY.pixel
        return float(region.contains(np.array([x]), np.array([y]))[0])
    return psf_share(psf, region, SKY.pixel, SKY.arcsec)


def _area_in_field(region: Region | None) -> float:
    """The area in arcmin² of the part of a region that lies in the field."""
    if region is None:
        return FIELD_ARCMIN**2
    x, y, areas = region.samples()
    inside = np.maximum(np.abs(x - SKY.pixel[0]), np.abs(y - SKY.pixel[1])) * SKY.arcsec <= HALF_FIELD_ARCSEC
    return float(areas[inside].sum()) * (SKY.arcsec / 60) ** 2


def pilot_columns(detector: Detector, background_rate: float) -> dict[str, Array] | None:
    """Just enough events to place the regions; None if the whole exposure gives no more than that."""
    response = detector.telescope.response
    source = detector.counts(response).intensity.sum()
    background = background_counts(background_rate, response, detector.exposure).sum() * FIELD_ARCMIN**2
    if max(source, background) <= _PILOT_EVENTS:
        return None
    source_share = _PILOT_EVENTS / max(source, _PILOT_EVENTS)
    background_share = _PILOT_EVENTS / max(background, _PILOT_EVENTS)
    shorter = replace(detector, exposure=detector.exposure * source_share)
    return shorter.columns(background_rate * background_share / source_share)


def with_drawn_sums(pilot: Events, detector: Detector, background_rate: float) -> Events:
    """The pilot's regions and responses, with new sums in place of its events. It serves only for spectra."""
    channels = pilot.columns
    source_counts = detector.counts(detector.response).intensity[0, channels]
    counts_per_area = background_counts(background_rate, detector.response, detector.exposure)[channels]
    polarized = _source_distribution(detector, channels)
    unpolarized = EventDistribution(0 * polarized.offset, 0 * polarized.slope, polarized.beta)
    no_events = np.zeros(0)

    def drawn(region: Region | None, area: float) -> _SummedEvents:
        of_source = polarized.sums(_source_share(detector, region) * source_counts, detector.rng)
        of_background = unpolarized.sums(area * counts_per_area, detector.rng)
        sums = of_source + of_background
        return _SummedEvents(len(source_counts), no_events, no_events, no_events, no_events, stokes_sums=sums)

    aperture = pilot.aperture
    source_area = _area_in_field(aperture.source)
    source = replace(drawn(aperture.source, source_area), weight=no_events if detector.weighted else None)
    if len(pilot.lists) == 1:
        return replace(pilot, source=source)
    background_area = _area_in_field(aperture.background)
    background = drawn(aperture.background, background_area)
    # The pilot's few events cannot show where the field ends.
    aperture = replace(aperture, source_area=source_area, background_area=background_area)
    return replace(pilot, source=source, background=background, aperture=aperture)
