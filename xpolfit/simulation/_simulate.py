"""`simulate`: a level-2 observation of a point source."""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._options import chosen_options
from xpolfit._parallel import settle_seed
from xpolfit._types import Array, BackgroundRegion, Band, Number, Numbers, PathLike, SourceRegion
from xpolfit._units import choice, interval, positive
from xpolfit.data import ApertureOptions, Data, Ephemeris, EventOptions, GoodTime, load_events
from xpolfit.formats import (
    Curve,
    EventTable,
    Origin,
    SkyGrid,
    filling,
    write_curve,
    write_events,
    write_matrix,
)
from xpolfit.instrument import Calibration, Response
from xpolfit.likelihood import DAY, Schedule, draw_channels, draw_directions
from xpolfit.models import WHOLE, Instants, Model, Stokes, as_model
from xpolfit.simulation._angle_counts import simulate_counts
from xpolfit.simulation._expectation import Expectation, background_counts
from xpolfit.simulation._instrument import Instrument

SKY = SkyGrid(("RA---TAN", "DEC--TAN"), (300.5, 300.5), (45.0, 45.0), (-2.6 / 3600, 2.6 / 3600))
FIELD_ARCMIN = 12.0


@dataclass
class _Detector:
    index: int
    origin: Origin
    instrument: Instrument
    expectation: Expectation
    schedule: Schedule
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

    def rates(self, response: Response, channel: Array, time: Array) -> Stokes:
        """Each event's channel at its own time."""
        phase = self.ephemeris.cycles(time) % 1 if self.ephemeris and self.expectation.clocks else None
        instants = Instants(self.schedule.days(time), phase)
        return self.expectation.at_events(self.index, response, channel, instants)

    def modulation(self, response: Response, channel: Array, time: Array) -> Array:
        """(b + ic)/a for each event."""
        rates = self.rates(response, channel, time)
        return rates.linear / (rates.intensity + 1e-280)

    def thinned(self, response: Response, channel: Array, time: Array, ceiling: Array) -> tuple[Array, Array]:
        """What the changing flux leaves of events that were drawn at the `ceiling`."""
        chance = self.rates(response, channel, time).intensity / ceiling[channel]
        if (chance > 1).any():
            raise InputError("the model's flux changes too fast to simulate; simulate a shorter stretch")
        kept = self.rng.random(len(chance)) < chance
        return channel[kept], time[kept]

    def weight_law(self, plain: Response) -> tuple[Response, Array, Array]:
        """By the calibration: the weighted response, and W_MOM's mean and variance in each channel."""
        simple, neff = (self.instrument._response(self.origin, scheme)[0] for scheme in ("SIMPLE", "NEFF"))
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

    def source_positions(self, count: int) -> Array:
        psf = self.instrument._optics("psf", self.origin)
        radius = np.zeros(count) if psf is None else psf.radius(self.rng.random(count))
        return radius / SKY.arcsec * np.exp(2j * np.pi * self.rng.random(count))

    def columns(self, response: Response, background_rate: Any) -> dict[str, Array]:
        rng, start_stop = self.rng, self.schedule.days(self.schedule.good.intervals[0])
        ceiling = self.expectation.ceiling(self.index, response, tuple(start_stop), WHOLE)
        mean = self.expectation.counts(self.index, response, self.exposure).intensity[0]
        channel = draw_channels(mean if ceiling is None else ceiling * self.exposure, rng)
        diffuse = draw_channels(
            background_counts(background_rate, response, self.exposure) * FIELD_ARCMIN**2, rng
        )
        time = self.times(len(channel), pulsed=True)
        if ceiling is not None:
            channel, time = self.thinned(response, channel, time, ceiling)
        modulation, weight = self.modulation(response, channel, time), np.ones(len(channel) + len(diffuse))
        if self.weighted:
            simple, mean, variance = self.weight_law(response)
            every = np.append(channel, diffuse)
            weight = self.weights(mean[every], variance[every])
            # Modulation linear in the weight, such that both calibrations hold on average.
            excess = (self.modulation(simple, channel, time) - modulation) * mean[channel] / variance[channel]
            modulation = modulation + excess * (weight[: len(channel)] - mean[channel])
        x, y = draw_directions(np.append(modulation, np.zeros(len(diffuse))), rng)
        side = FIELD_ARCMIN * 60 / SKY.arcsec
        flat = side * (rng.random(len(diffuse)) - 0.5 + 1j * (rng.random(len(diffuse)) - 0.5))
        place = np.append(self.source_positions(len(channel)), flat) + complex(*SKY.pixel)
        time = np.append(time, self.times(len(diffuse), pulsed=False))
        order = np.argsort(time)
        single = {"W_MOM": weight, "X": place.real, "Y": place.imag}
        columns = {"TIME": time, "PI": np.append(channel, diffuse).astype(np.int32), "Q": 2 * x, "U": 2 * y}
        # Rounded as the file will hold them, so that reading it back gives the same data.
        columns |= {name: values.astype(np.float32).astype(float) for name, values in single.items()}
        return {name: values[order] for name, values in columns.items()}


def _write_responses(folder: Path, origin: Origin, response: Response) -> None:
    """The user's own responses go beside the events, where `load` looks."""
    header = replace(
        response.headers[1], detector=origin.detector, valid_from=None, filter="", weighting="UNWEIGHTED"
    )
    stem = f"simulated_{origin.detector.lower()}"
    write_matrix(folder / f"{stem}.rmf", replace(response.matrix, header=replace(header, kind="rmf")))
    for kind, values in (("arf", response.area), ("mrf", response.modulated_area)):
        write_curve(
            folder / f"{stem}.{kind}", Curve(replace(header, kind=kind), response.edges, np.asarray(values))
        )


def _write(
    folder: PathLike, tables: list[EventTable], responses: list[Response], calibration: Calibration
) -> None:
    with filling(folder, [path for response in responses for path in response.paths]) as scratch:
        for table, response in zip(tables, responses, strict=True):
            write_events(scratch / table.path.name, table, len(response.matrix.channels))
            if calibration.given:
                _write_responses(scratch, table.origin, response)


def _epoch(model: Model, expectation: Expectation, origin: Origin, exposure: float) -> float:
    middle = origin.mjd_zero + (origin.tstart + exposure / 2) / DAY
    if model.epoch is None or "time" not in expectation.clocks:
        return middle
    if abs(model.epoch - middle) > max(exposure / DAY, 1):
        warnings.warn(
            f"the model's epoch is {abs(model.epoch - middle):.1f} days from the simulated observation; "
            "to count time from its middle, set model.epoch = None",
            XpolfitWarning,
            stacklevel=3,
        )
    return model.epoch


def simulate(
    model: Model | str,
    exposure: Number,
    *,
    instrument: Instrument | Data | None = None,
    seed: int | None = None,
    output: PathLike | None = None,
    kind: str = "events",
    energy: Band | None = None,
    background_rate: Number = 0.0,
    source: SourceRegion | None = None,
    background: BackgroundRegion | None = None,
    weights: str = "none",
    ephemeris: PathLike | Numbers | None = None,
    pulse: Callable[[Array], Array] | None = None,
    target: str = "simulation",
) -> Data:
    """Simulate a point source at the model's values for `exposure` seconds of livetime.

    A model that varies counts time from its `epoch`, by default the middle of the exposure.

    instrument: by default the built-in one. Counts by angle serve as one, with their own background.
    output: a folder to write the files to. `load` reads them back.
    kind: "events" for level-2 event lists, or "spectra" for I, Q and U spectra with their responses.
    background_rate: unpolarized counts/s/arcmin² in 2–8 keV in each detector, over a 12′ field.
    weights: "moments" draws W_MOM as the weighted calibration implies, and loads the events weighted.
    ephemeris: (epoch, f0[, f1[, f2]]), which phase-dependent models need.
    pulse: the source's relative rate as a function of phase in cycles. The model is the mean over time.
    energy, source, background: select the returned data, as in `load`. Event files hold everything.
    """
    if isinstance(instrument, Data):
        return simulate_counts(model, exposure, instrument, chosen_options(simulate, locals()))
    instrument, seed, exposure = (
        instrument or Instrument(),
        settle_seed(seed),
        positive(exposure, "s", "exposure"),
    )
    kind = choice(kind, ("events", "spectra"), "kind")
    weighted = choice(weights, ("none", "moments"), "weights") == "moments"
    folding = None if ephemeris is None else Ephemeris.of(ephemeris)
    if pulse and not folding:
        raise InputError("pulse: it needs an ephemeris")
    expectation, tables, responses = Expectation(as_model(model), instrument), [], []
    if "phase" in expectation.clocks and not folding:
        raise InputError("a phase-dependent model needs an ephemeris")
    streams = np.random.default_rng(seed).spawn(len(instrument._origins))
    digest = hashlib.sha256(repr((seed, exposure, as_model(model)._record())).encode()).hexdigest()[:8]
    for index, (origin, rng) in enumerate(zip(instrument._origins, streams, strict=True)):
        responses.append(instrument._response(origin, "UNWEIGHTED")[0])
        good = GoodTime(origin.tstart + np.array([[0, exposure]]), origin.mjd_zero)
        schedule = Schedule(good, _epoch(as_model(model), expectation, instrument._origins[0], exposure), {})
        expectation.check_limits(schedule)
        detector = _Detector(
            index, origin, instrument, expectation, schedule, exposure, folding, pulse, weighted, rng
        )
        held = detector.columns(responses[-1], background_rate)
        name = f"sim_det{origin.detector.removeprefix('DU')}_evt2.fits"
        tables.append(
            EventTable(
                path=Path(output or "", name),
                origin=replace(origin, observation=f"sim{digest}", target=str(target)),
                rows=len(held["PI"]),
                columns=tuple(held),
                livetime=exposure,
                gti=np.array([[origin.tstart, origin.tstart + exposure]]),
                sky=SKY,
                pointing=SKY.value,
                barycentred=True,
                held=held,
            )
        )
    aperture = ApertureOptions(source, background, None if source is None else SKY.value)
    options = EventOptions(
        None if energy is None else interval(energy, "keV", "energy"), aperture, weighted, folding
    )
    sets = [load_events(table, options, instrument._calibration) for table in tables]
    data = Data([replace(each, selection={**each.selection, "seed": seed}) for each in sets])
    if kind == "spectra":
        data = data.to_spectra()
    if output is not None and kind == "spectra":
        data.export(output)
    elif output is not None:
        _write(output, tables, responses, instrument._calibration)
    return data
