"""One detector's simulated events."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Ephemeris
from xpolfit.formats import Origin, SkyGrid
from xpolfit.instrument import Response
from xpolfit.likelihood import QuadratureGrid, draw_channels, draw_directions
from xpolfit.models import Instants, Stokes, View, doubled_direction
from xpolfit.simulation._expectation import Expectation, Source, background_counts
from xpolfit.simulation._instrument import Instrument
from xpolfit.simulation._telescope import Telescope

SKY = SkyGrid(("RA---TAN", "DEC--TAN"), (300.5, 300.5), (45.0, 45.0), (-2.6 / 3600, 2.6 / 3600))
FIELD_ARCMIN = 12.0


@dataclass(frozen=True)
class _Photons:
    """One source's events, before they have a direction."""

    source: Source
    channel: Array
    time: Array
    offset: Array  # From the source's centre, before the PSF.


@dataclass
class Detector:
    """What is drawn, and from which random numbers."""

    index: int
    origin: Origin
    instrument: Instrument
    expectation: Expectation
    telescope: Telescope
    quadrature: QuadratureGrid
    exposure: float
    ephemeris: Ephemeris | None
    pulse: Callable[[Array], Array] | None
    weighted: bool
    rng: np.random.Generator

    def times(self, count: int, pulsed: bool) -> Array:
        start, rng = self.origin.tstart, self.rng
        if not (pulsed and self.pulse and self.ephemeris):
            return start + self.exposure * rng.random(count)
        profile = np.asarray(self.pulse(np.linspace(0, 1, 4096)), dtype=float)
        if not (np.isfinite(profile).all() and profile.min() >= 0 and profile.max() > 0):
            raise InputError("pulse: the profile must be finite, not negative, and not all zero")
        kept = np.zeros(0)
        while len(kept) < count:
            trial = start + self.exposure * rng.random(max(count, 1000))
            accepted = rng.random(len(trial)) * profile.max() < self.pulse(self.ephemeris.cycles(trial) % 1)
            if not (len(kept) or accepted.any()) and self.exposure * self.ephemeris.f0 < 1:
                raise InputError("pulse: the profile is zero throughout the exposure")
            kept = np.append(kept, trial[accepted])
        return kept[:count]

    def rates(self, response: Response, channel: Array, time: Array, view: View) -> Stokes:
        """Each event's channel at its own time."""
        phase = self.ephemeris.cycles(time) % 1 if self.ephemeris and self.expectation.clocks else None
        instants = Instants(self.quadrature.days(time), phase)
        return self.expectation.at_events(self.index, response, channel, instants, view)

    def modulation(self, response: Response, every: list[_Photons]) -> Array:
        """(b + ic)/a for each event."""
        parts = []
        for each in every:
            rates = self.rates(response, each.channel, each.time, each.source.view)
            turn = doubled_direction(each.offset) if each.source.radial else 1
            parts.append(turn * rates.linear / (rates.intensity + 1e-280))
        return np.concatenate(parts)

    def photons(self, response: Response, source: Source) -> _Photons:
        """A flux that changes is drawn at its highest, and thinned."""
        start, stop = self.quadrature.days(self.quadrature.good.intervals[0])
        ceiling = self.expectation.ceiling(self.index, response, (start, stop), source.view)
        mean = self.expectation.counts(self.index, response, self.exposure, source.view).intensity[0]
        channel = draw_channels(mean if ceiling is None else ceiling * self.exposure, self.rng)
        time = self.times(len(channel), pulsed=True)
        if ceiling is not None:
            chance = self.rates(response, channel, time, source.view).intensity / ceiling[channel]
            if (chance > 1).any():
                raise InputError("the model's flux changes too fast to simulate; simulate a shorter stretch")
            kept = self.rng.random(len(chance)) < chance
            channel, time = channel[kept], time[kept]
        offset = source.brightness.draw(len(channel), self.telescope.centre, self.rng)
        passed = self.telescope.passes(source.brightness.centre[0] + offset, channel, self.rng)
        return _Photons(source, channel[passed], time[passed], offset[passed])

    def weight_law(self, plain: Response) -> tuple[Response, Array, Array]:
        """By the calibration: the weighted response, and W_MOM's mean and variance in each channel."""
        simple, neff = (
            self.instrument._response(self.origin, scheme)[0].corrected(self.telescope.on_axis)
            for scheme in ("SIMPLE", "NEFF")
        )
        squared = replace(
            simple, area=simple.area**2 / np.maximum(neff.area, 1e-30), modulated_area=0 * simple.area
        )
        counts, first, second = (
            self.expectation.counts(self.index, r, self.exposure) for r in (plain, simple, squared)
        )
        mean = np.clip(first.intensity[0] / (counts.intensity[0] + 1e-280), 0.02, 0.98)
        variance = second.intensity[0] / (counts.intensity[0] + 1e-280) - mean**2
        return simple, mean, np.clip(variance, 0.01 * mean * (1 - mean), 0.9 * mean * (1 - mean))

    def weights(self, mean: Array, variance: Array) -> Array:
        size = mean * (1 - mean) / variance - 1
        return self.rng.beta(mean * size, (1 - mean) * size)

    def columns(self, response: Response, background_rate: Any) -> dict[str, Array]:
        rng, response = self.rng, response.corrected(self.telescope.on_axis)
        every = [self.photons(response, source) for source in self.expectation.sources(self.index)]
        channel, time = (
            np.concatenate([getattr(each, name) for each in every]) for name in ("channel", "time")
        )
        diffuse = draw_channels(
            background_counts(background_rate, response, self.exposure) * FIELD_ARCMIN**2, rng
        )
        modulation, weight = self.modulation(response, every), np.ones(len(channel) + len(diffuse))
        if self.weighted:
            simple, mean, variance = self.weight_law(response)
            channels = np.append(channel, diffuse)
            weight = self.weights(mean[channels], variance[channels])
            # Modulation linear in the weight, such that both calibrations hold on average.
            excess = (self.modulation(simple, every) - modulation) * mean[channel] / variance[channel]
            modulation = modulation + excess * (weight[: len(channel)] - mean[channel])
        x, y = draw_directions(np.append(modulation, np.zeros(len(diffuse))), rng)
        flat = FIELD_ARCMIN * 60 * (rng.random(len(diffuse)) - 0.5 + 1j * (rng.random(len(diffuse)) - 0.5))
        true = np.concatenate([each.source.brightness.centre[0] + each.offset for each in every])
        seen = self.telescope.imaged(true, channel, x[: len(true)] + 1j * y[: len(true)], rng)
        place = complex(*SKY.pixel) - np.append(seen, flat).conj() / SKY.arcsec  # X runs west.
        time = np.append(time, self.times(len(diffuse), pulsed=False))
        order = np.argsort(time)
        if (
            self.expectation.on_the_sky
        ):  # Other models may be loaded with no region, which takes the whole PSF.
            off = np.maximum(np.abs(seen.real), np.abs(seen.imag)) > FIELD_ARCMIN * 30
            order = order[~np.append(off, np.zeros(len(flat), dtype=bool))[order]]
        single = {"W_MOM": weight, "X": place.real, "Y": place.imag}
        columns = {"TIME": time, "PI": np.append(channel, diffuse).astype(np.int32), "Q": 2 * x, "U": 2 * y}
        # Rounded as the file will hold them, so that reading it back gives the same data.
        columns |= {name: values.astype(np.float32).astype(float) for name, values in single.items()}
        return {name: values[order] for name, values in columns.items()}
