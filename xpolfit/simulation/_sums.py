"""What a Stokes spectrum needs of a steady point source's events, drawn without making them all.

Each channel gets a Poisson number of events. If they are few they are drawn one by one. If they are many
their sums are Gaussian, with the mean and covariance that this number of events has.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import EventList, Events
from xpolfit.instrument import Response, psf_share
from xpolfit.likelihood import draw_directions
from xpolfit.simulation._detector import FIELD_ARCMIN, SKY, Detector
from xpolfit.simulation._expectation import background_counts
from xpolfit.sky import Region

FEW = 300
_MOST = 1e15  # Counts in a channel: beyond this they are no longer whole numbers.
_POWERS = np.array([1, 1, 1, 2, 2, 2])  # Of the weight, in each of the six sums.
_DIRECTIONS = np.exp(2j * np.pi * np.arange(8) / 8)  # Their mean is exact for a product of two sums' terms.


@dataclass(frozen=True, eq=False)
class _SummedEvents(EventList):
    """No events, but the sums of w, wQ and wU, and then of their squares, as (2, 3, channels)."""

    stokes_sums: Array = field(kw_only=True)


@dataclass(frozen=True)
class EventLaw:
    """By channel. An event of weight w has the modulation `offset` + `slope` w."""

    offset: Array
    slope: Array
    beta: Array | None  # The two parameters of the weights' beta distribution; None for weights of 1.

    def _weight_moments(self) -> Array:
        """⟨w^p⟩ for p from 0 to 5."""
        if self.beta is None:
            return np.ones((6, len(self.offset)))
        steps = np.arange(5)[:, None]
        ratios = (self.beta[0] + steps) / (self.beta.sum(axis=0) + steps)
        return np.vstack([np.ones(len(self.offset)), ratios.cumprod(axis=0)])

    def _mean(self, powers: Array, values: Array) -> Array:
        """Of w^power × value, where the last axis of `values` runs over the directions."""
        moments = self._weight_moments()
        modulated = self.offset * moments[powers] + self.slope * moments[powers + 1]
        along = (values * _DIRECTIONS).mean(axis=-1)[..., None]
        return moments[powers] * values.mean(axis=-1)[..., None] + (modulated.conj() * along).real

    def _gaussian_sums(self, counts: Array, rng: np.random.Generator) -> Array:
        terms = _terms(_DIRECTIONS.real, _DIRECTIONS.imag)
        mean = self._mean(_POWERS, terms)
        covariance = self._mean(_POWERS + _POWERS[:, None], terms * terms[:, None]) - mean * mean[:, None]
        variances, axes = np.linalg.eigh(covariance.T)
        steps = np.sqrt(variances.clip(min=0) * counts[:, None]) * rng.standard_normal(variances.shape)
        return counts * mean + np.einsum("kij,kj->ik", axes, steps)

    def _event_sums(self, counts: Array, rng: np.random.Generator) -> Array:
        channel = np.repeat(np.arange(len(counts)), counts)
        weight = np.ones(len(channel)) if self.beta is None else rng.beta(*self.beta[:, channel])
        terms = _terms(*draw_directions(self.offset[channel] + self.slope[channel] * weight, rng), weight)
        return np.array([np.bincount(channel, each, len(counts)) for each in terms])

    def sums(self, expected: Array, rng: np.random.Generator) -> Array:
        """As (2, 3, channels), for these expected counts."""
        if not expected.max() < _MOST:
            raise InputError(
                f"the model gives {expected.max():.3g} counts in a channel; the most is {_MOST:g}"
            )
        counts = rng.poisson(expected.clip(min=0))
        few = counts <= FEW
        sums = self._event_sums(counts * few, rng) + self._gaussian_sums(counts * ~few, rng)
        if self.beta is None:
            sums[0] = sums[3] = counts
        return sums.reshape(2, 3, -1)


def _terms(x: Array, y: Array, weight: Array | float = 1.0) -> Array:
    """What events add to the six sums."""
    first = weight * np.array([np.ones(len(x)), 2 * x, 2 * y])
    return np.vstack([first, first**2])


def _source(detector: Detector, response: Response, columns: slice) -> tuple[Array, EventLaw]:
    """Its counts in the whole PSF, and the law of its events."""

    def folded(response: Response) -> tuple[Array, Array]:
        counts = detector.expectation.counts(detector.index, response, detector.exposure)
        return counts.intensity[0, columns], (counts.linear / (counts.intensity + 1e-280))[0, columns]

    counts, modulation = folded(response)
    if not detector.weighted:
        return counts, EventLaw(modulation, 0 * modulation, None)
    simple, mean, variance = detector.weight_law(response)
    mean, variance = mean[columns], variance[columns]
    slope = (folded(simple)[1] - modulation) * mean / variance
    beta = np.array([mean, 1 - mean]) * (mean * (1 - mean) / variance - 1)
    return counts, EventLaw(modulation - slope * mean, slope, beta)


def _share_and_area(detector: Detector, region: Region | None) -> tuple[float, float]:
    """Of the source's counts, and of the field in arcmin²."""
    if region is None:
        return 1.0, FIELD_ARCMIN**2
    x, y, areas = region.samples()
    inside = np.maximum(np.abs(x - SKY.pixel[0]), np.abs(y - SKY.pixel[1])) * SKY.arcsec <= 30 * FIELD_ARCMIN
    area = float(areas[inside].sum()) * (SKY.arcsec / 60) ** 2
    if (psf := detector.instrument._optics("psf", detector.origin)) is None:
        return float(region.contains(*np.array(SKY.pixel)[:, None])[0]), area
    return psf_share(psf, region, SKY.pixel, SKY.arcsec), area


def with_drawn_sums(pilot: Events, detector: Detector, response: Response, background_rate: float) -> Events:
    """The pilot's regions and responses, with new sums in place of its events. It serves only for spectra."""
    response, aperture = response.corrected(detector.telescope.on_axis), pilot.aperture
    counts, law = _source(detector, response, pilot.columns)
    density = background_counts(background_rate, response, detector.exposure)[pilot.columns]
    unpolarized, nothing = EventLaw(0 * law.offset, 0 * law.slope, law.beta), np.zeros(0)
    lists, areas = [], []
    for region in (aperture.source, aperture.background)[: len(pilot.lists)]:
        share, area = _share_and_area(detector, region)
        sums = law.sums(share * counts, detector.rng) + unpolarized.sums(area * density, detector.rng)
        lists.append(_SummedEvents(len(counts), nothing, nothing, nothing, nothing, stokes_sums=sums))
        areas.append(area)
    lists[0] = replace(lists[0], weight=nothing if detector.weighted else None)
    if len(lists) == 1:
        return replace(pilot, source=lists[0])
    # The pilot's few events cannot show where the field ends.
    aperture = replace(aperture, source_area=areas[0], background_area=areas[1])
    return replace(pilot, source=lists[0], background=lists[1], aperture=aperture)
