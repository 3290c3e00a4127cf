"""`simulate`: a level-2 observation."""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._options import chosen_options
from xpolfit._parallel import settle_seed
from xpolfit._types import Array, BackgroundRegion, Band, Number, Numbers, PathLike, SourceRegion
from xpolfit._units import choice, interval, number, numbers, positive
from xpolfit.data import ApertureOptions, Data, Ephemeris, EventOptions, FieldOptions, GoodTime, load_events
from xpolfit.formats import (
    Curve,
    EventTable,
    Origin,
    filling,
    write_curve,
    write_events,
    write_matrix,
)
from xpolfit.instrument import Calibration, Paths, Response, Roll, sky_psf
from xpolfit.likelihood import DAY, QuadratureGrid
from xpolfit.models import Model, as_model
from xpolfit.simulation._angle_counts import simulate_counts
from xpolfit.simulation._detector import FIELD_ARCMIN, SKY, Detector
from xpolfit.simulation._expectation import Expectation, background_counts
from xpolfit.simulation._instrument import Instrument
from xpolfit.simulation._sums import with_drawn_sums
from xpolfit.simulation._telescope import Telescope

_USUAL_FIELD = 280  # arcsec
_PILOT_EVENTS = 10_000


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


def _ra_dec(position: Numbers) -> tuple[float, float]:
    found = numbers(position, "deg", "position")
    if len(found) != 2 or abs(found[1]) > 90:
        raise InputError(f"position: expected right ascension and declination, not {found}")
    return found[0], found[1]


def _telescope(
    instrument: Instrument,
    origin: Origin,
    centre: tuple[float, float],
    images: Paths | None,
    roll: Roll | None,
    leakage: bool,
    dither: Number | None,
) -> Telescope:
    psf = vignetting = None
    if images is not None or instrument._optics("psf", origin) is not None:
        psf = sky_psf(instrument._calibration, Path("the instrument"), origin, images, roll)
    if dither is not None and (vignetting := instrument._optics("vign", origin)) is None:
        raise InputError(f"dither: the calibration has no vignetting for {origin.detector}")
    response = instrument._response(origin, "UNWEIGHTED")[0]
    return Telescope(centre, response, psf, leakage, vignetting, number(dither or 0, "arcmin", "dither"))


def _pilot(detector: Detector, response: Response, rate: float) -> tuple[Detector, float] | None:
    """A detector and a background rate that give just enough events to place regions; None if these do."""
    source = detector.expectation.counts(detector.index, response, detector.exposure).intensity.sum()
    diffuse = background_counts(rate, response, detector.exposure).sum() * FIELD_ARCMIN**2
    if max(source, diffuse) <= _PILOT_EVENTS:
        return None
    shorter, fainter = (_PILOT_EVENTS / max(each, _PILOT_EVENTS) for each in (source, diffuse))
    return replace(detector, exposure=detector.exposure * shorter), rate * fainter / shorter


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
    field: SourceRegion | None = None,
    position: Numbers | None = None,
    psf: Paths | None = None,
    roll: Roll | None = None,
    leakage: bool = False,
    dither: Number | None = None,
) -> Data:
    """Simulate the model at its values for `exposure` seconds of livetime.

    A model that varies counts time from its `epoch`, by default the middle of the exposure.

    instrument: by default the built-in one. Counts by angle serve as one, with their own background.
    output: a folder to write the files to. `load` reads them back.
    kind: "events" for level-2 event lists, or "spectra" for I, Q and U spectra with their responses.
        The spectra of a steady point source take the same time for any exposure.
    background_rate: unpolarized counts/s/arcmin² in 2–8 keV in each detector, over a 12′ field.
    weights: "moments" draws W_MOM as the weighted calibration implies, and loads the events weighted.
    ephemeris: (epoch, f0[, f1[, f2]]), which phase-dependent models need.
    pulse: the source's relative rate as a function of phase in cycles. The model is the mean over time.
    energy, source, background, field: select the returned data, as in `load`. Event files hold everything.
        For a model with sky components and no region, the field is 280 arcsec.
    position: the RA and Dec of the pointing and of the field's centre, in degrees; by default (45, 45).
    psf, roll: PSF images and their roll in degrees, instead of the calibration's circular PSF.
    leakage: displace each event along and across its own track.
    dither: the radius in arcmin over which the pointing moves. Giving it, even as 0, vignettes sources.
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
    if field is None and source is None and kind == "events" and expectation.on_the_sky:
        field = _USUAL_FIELD
    if field is not None and (source is not None or background is not None):
        raise InputError("a field takes the place of source and background")
    sky = SKY if position is None else replace(SKY, value=_ra_dec(position))
    streams = np.random.default_rng(seed).spawn(len(instrument._origins))
    digest = hashlib.sha256(repr((seed, exposure, as_model(model)._record())).encode()).hexdigest()[:8]
    rate, summed = number(background_rate, "1 / (s arcmin2)", "background_rate"), {}
    plain = not (expectation.clocks or expectation.on_the_sky or leakage) and field is None and psf is None
    for index, (origin, rng) in enumerate(zip(instrument._origins, streams, strict=True)):
        responses.append(instrument._response(origin, "UNWEIGHTED")[0])
        good = GoodTime(origin.tstart + np.array([[0, exposure]]), origin.mjd_zero)
        quadrature = QuadratureGrid(
            good, _epoch(as_model(model), expectation, instrument._origins[0], exposure), {}
        )
        expectation.check_limits(quadrature)
        telescope = _telescope(instrument, origin, sky.value, psf, roll, bool(leakage), dither)
        detector = Detector(
            index,
            origin,
            instrument,
            expectation,
            telescope,
            quadrature,
            exposure,
            folding,
            pulse,
            weighted,
            rng,
        )
        if pilot := plain and kind == "spectra" and _pilot(detector, responses[-1], rate):
            summed[index] = detector
        drawn, drawn_rate = pilot or (detector, rate)
        held = drawn.columns(responses[-1], drawn_rate)
        name = f"sim_det{origin.detector.removeprefix('DU')}_evt2.fits"
        tables.append(
            EventTable(
                path=Path(output or "", name),
                origin=replace(origin, observation=f"sim{digest}", target=str(target)),
                rows=len(held["PI"]),
                columns=tuple(held),
                livetime=exposure,
                gti=np.array([[origin.tstart, origin.tstart + exposure]]),
                sky=sky,
                pointing=sky.value,
                barycentred=True,
                held=held,
            )
        )
    centre = None if source is None and field is None else sky.value
    options = EventOptions(
        None if energy is None else interval(energy, "keV", "energy"),
        ApertureOptions(source, background, centre, dither=dither),
        weighted,
        folding,
        field=None if field is None else FieldOptions(field, psf, roll, bool(leakage)),
    ).centred(tables)
    sets = [load_events(table, options, instrument._calibration) for table in tables]
    for index, detector in summed.items():
        sets[index] = with_drawn_sums(sets[index], detector, responses[index], rate)
    data = Data([replace(each, selection={**each.selection, "seed": seed}) for each in sets])
    if kind == "spectra":
        data = data.to_spectra()
    if output is not None and kind == "spectra":
        data.export(output)
    elif output is not None:
        _write(output, tables, responses, instrument._calibration)
    return data
