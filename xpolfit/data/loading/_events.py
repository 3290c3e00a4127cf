"""From an event table to a data set, in one pass over the events."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data._dataset import IXPE_BAND, axes_of, input_files
from xpolfit.data.events import Aperture, ApertureOptions, EventList, Events, place
from xpolfit.data.field import Field, FieldOptions, common_centre, place_field
from xpolfit.data.loading._checks import cautions, check_contents
from xpolfit.data.timing import Ephemeris, in_good_time
from xpolfit.formats import EventTable
from xpolfit.instrument import Calibration, NetCounts, Response, filter_doubts, foreign

_FOLDED = 2**20  # Events at a time, since folding needs several arrays of their number.
_NARROW = {"PI": np.uint16, "PLACE": np.uint16, "EAST": np.float32, "NORTH": np.float32}


@dataclass(frozen=True)
class EventOptions:
    energy: tuple[float, float] | None = None
    aperture: ApertureOptions = ApertureOptions()
    weighted: bool = False
    ephemeris: Ephemeris | None = None
    polarized_background: bool = False
    reject_particles: bool = False
    field: FieldOptions | None = None  # Its position, off_axis and dither are those of `aperture`.

    def by_region(self) -> list["EventOptions"]:
        """One for each file, if the source is a list of region files."""
        sources = self.aperture.source
        if not isinstance(sources, list | tuple):
            return [self]
        if not sources or not all(isinstance(each, str | os.PathLike) for each in sources):
            raise InputError(f"source: expected a radius, a region file or a list of files, not {sources}")
        return [replace(self, aperture=replace(self.aperture, source=each)) for each in sources]

    def centred(self, tables: Sequence[EventTable]) -> "EventOptions":
        """With one centre for the fields of all these tables."""
        if self.field is None or self.field.centre or not tables:
            return self
        centre = common_centre(tables, self.field.region, self.aperture.position)
        return replace(self, field=replace(self.field, centre=centre))


@dataclass
class _Tally:
    """What the pass over the events counted."""

    spectra: Array  # Each region's counts, or weights, in every channel, whatever the band.
    left_out: Counter[str]
    particles: int = 0  # Flagged, in the band and the source region.


class _Collector:
    """Gathers chunks without holding them twice: pages that are never filled take no memory."""

    def __init__(self, capacity: int, names: list[str]) -> None:
        self.columns = {name: np.empty(capacity, _NARROW.get(name, float)) for name in names}
        self.count = 0

    def add(self, chunk: dict[str, Array], keep: Array) -> None:
        rows = np.flatnonzero(keep)
        for name, column in self.columns.items():
            values, free = chunk[name], column[self.count : self.count + len(rows)]
            if values.dtype == column.dtype:
                values.take(rows, out=free, mode="clip")  # In any other mode it goes through a buffer.
            else:
                free[:] = values.take(rows)
        self.count += len(rows)

    def finish(self, size: int, ephemeris: Ephemeris | None, places: int) -> EventList:
        held = {name: column[: self.count] for name, column in self.columns.items()}
        held["Q"] *= 0.5
        held["U"] *= 0.5
        phase = np.empty(self.count) if ephemeris else held.get("PHASE")
        if phase is not None:
            for rows in (slice(first, first + _FOLDED) for first in range(0, self.count, _FOLDED)):
                # A tiny negative phase leaves a remainder of exactly 1.
                phase[rows] = (ephemeris.cycles(held["TIME"][rows]) if ephemeris else phase[rows]) % 1 % 1
        events = EventList(size, held["PI"], held["Q"], held["U"], held.get("TIME"), held.get("W_MOM"), phase)
        return replace(
            events, place=held.get("PLACE"), places=places, east=held.get("EAST"), north=held.get("NORTH")
        )


def _faults(chunk: dict[str, Array], table: EventTable, channel_count: int) -> dict[str, Array]:
    """Masks of the events to leave out, by reason. A sound chunk costs one sum per column."""
    faults = {}
    if not 0 <= chunk["PI"].min() <= chunk["PI"].max() < channel_count:
        faults["PI out of range"] = ~((chunk["PI"] >= 0) & (chunk["PI"] < channel_count))
    for name, values in chunk.items():
        if name != "PI" and not np.isfinite(values.sum()):
            faults[f"{name} not finite"] = ~np.isfinite(values)
    if "W_MOM" in chunk:
        faults["W_MOM negative"] = chunk["W_MOM"] < 0
    if "TIME" in chunk and (good := in_good_time(chunk["TIME"], table.gti)) is not True:
        faults["TIME outside the GTIs"] = np.logical_not(good)
    return faults


def _positions(chunk: dict[str, Array], field: Field) -> dict[str, Array]:
    offsets = field.window.offset(chunk["X"], chunk["Y"])
    return {"PLACE": field.cell_at(chunk["X"], chunk["Y"]), "EAST": offsets.real, "NORTH": offsets.imag}


def _collect(
    table: EventTable,
    options: EventOptions,
    aperture: Aperture,
    field: Field | None,
    channels: range,
    channel_count: int,
) -> tuple[list[EventList], _Tally]:
    names = ["PI", "Q", "U"] + ["W_MOM"] * options.weighted
    names += ["TIME"] * ("TIME" in table.columns or options.ephemeris is not None)
    names += ["PHASE"] * ("PHASE" in table.columns and options.ephemeris is None)
    regions = [aperture.source] + [aperture.background] * (aperture.background is not None)
    collectors = [
        _Collector(table.rows, names + (["PLACE", "EAST", "NORTH"] if field else [])) for _ in regions
    ]
    tally = _Tally(np.zeros((len(regions), channel_count)), Counter())
    unstored = [name for name in ("X", "Y") if name in table.columns] + ["STATUS"] * table.flags_particles
    for chunk in table.chunks(names + unstored):
        particle = chunk.pop("STATUS", None)
        with np.errstate(invalid="ignore", over="ignore"):
            # As in ixpeobssim's binning, channel k holds k − ½ ≤ PI < k + ½.
            stored = chunk["PI"]
            pulse_height = (
                np.floor(stored + np.float64(0.5)) if stored.dtype.kind == "f" else stored.astype(int)
            )
            chunk["PI"] = pulse_height - table.first_channel
            keep = np.ones(len(pulse_height), dtype=bool)
            for reason, faulty in _faults(chunk, table, channel_count).items():
                tally.left_out[reason] += int((faulty & keep).sum())
                keep &= ~faulty
            if field:
                chunk |= _positions(chunk, field)
                keep &= chunk["PLACE"] >= 0
            inside = [
                keep & region.contains(chunk["X"], chunk["Y"]) if region else keep for region in regions
            ]
            wanted = (chunk["PI"] >= channels.start) & (chunk["PI"] < channels.stop)
            if particle is not None:
                tally.particles += int((particle & wanted & inside[0]).sum())
                if options.reject_particles:
                    inside = [each & ~particle for each in inside]
            for each, spectrum in zip(inside, tally.spectra, strict=True):
                rows = slice(None) if each.all() else each
                weights = chunk["W_MOM"][rows] if options.weighted else None
                spectrum += np.bincount(chunk["PI"][rows].astype(int, copy=False), weights, channel_count)
            chunk["PI"] -= channels.start
            for each, collector in zip(inside, collectors, strict=True):
                collector.add(chunk, each & wanted)
    places = field.places if field else 1
    return [collector.finish(len(channels), options.ephemeris, places) for collector in collectors], tally


def _net_counts(table: EventTable, tally: _Tally, aperture: Aperture, response: Response) -> NetCounts:
    counts = variance = tally.spectra[0]
    if aperture.background:
        scale = aperture.source_area / aperture.background_area
        counts, variance = counts - scale * tally.spectra[1], variance + scale**2 * tally.spectra[1]
    known = response.inside(table.band or (0.0, np.inf))
    return NetCounts(np.where(known, counts, np.nan), variance, table.livetime)


def _particle_notes(table: EventTable, options: EventOptions, flagged: int, kept: int) -> list[str]:
    if not table.flags_particles:
        return []
    if options.reject_particles:
        return [f"{flagged} of {kept + flagged} source-region events are flagged as particles and rejected"]
    return [
        f"{flagged} of {kept} source-region events are flagged as particles and kept; "
        "for a faint source give particles='reject'"
    ]


def _band(table: EventTable, asked: tuple[float, float] | None) -> tuple[float, float]:
    low, high = asked or IXPE_BAND
    if table.band is None:
        return low, high
    if table.band[0] >= high or table.band[1] <= low:
        raise InputError(
            f"{table.path}: it was cut to {table.band[0]:g}–{table.band[1]:g} keV, outside the band"
        )
    return max(low, table.band[0]), min(high, table.band[1])


def _on_the_sky(
    table: EventTable,
    options: EventOptions,
    calibration: Calibration,
    response: Response,
    band: tuple[int, int],
) -> tuple[Aperture, Field | None]:
    given, field = options.aperture, options.centred([table]).field
    if field is None:
        return place(table, given, calibration, response, band), None
    placed = place_field(table, field, calibration, response, given.off_axis, given.dither)
    aperture = Aperture(
        placed.region,
        source_area=float(placed.field.areas.sum()),
        correction=placed.correction,
        files=placed.files,
        notes=placed.notes,
        warnings=placed.warnings,
    )
    return aperture, placed.field


def load_events(table: EventTable, options: EventOptions, calibration: Calibration) -> Events:
    if table.phases and options.ephemeris:
        raise InputError(f"{table.path}: it was cut in phase before, so it cannot be folded anew")
    if options.ephemeris:
        options = replace(options, ephemeris=options.ephemeris.on(table.origin.clock, table.path))
    if options.reject_particles and not table.flags_particles:
        raise InputError(
            f"{table.path}: no particles are flagged in it (XPFLGBGD = T and a STATUS column); "
            "run HEASoft's ixpeflagbgd first"
        )
    names = table.respfile, table.ancrfile
    find = partial(
        calibration.for_events, table.path, table.origin, names=names, irfname=table.simulated_with
    )
    response, warnings = find("SIMPLE" if options.weighted else "UNWEIGHTED")
    band = _band(table, options.energy)
    inside = np.flatnonzero(response.inside(band))
    if not len(inside):
        raise InputError(f"{table.path}: no channel lies wholly inside {band[0]:g}–{band[1]:g} keV")
    channels = range(int(inside[0]), int(inside[-1]) + 1)
    pulse_heights = channels[0] + table.first_channel, channels[-1] + table.first_channel
    aperture, field = _on_the_sky(table, options, calibration, response, pulse_heights)
    lists, tally = _collect(table, options, aperture, field, channels, len(response.matrix.channels))
    check_contents(table, lists[0])
    notes = ["built-in instrument: not for flight data"] * table.origin.builtin + aperture.notes
    notes += _particle_notes(table, options, tally.particles, len(lists[0]))
    warnings += aperture.warnings + cautions(table, lists[0], options.ephemeris, +tally.left_out)
    warnings += foreign(response, table.path, table.origin)
    if table.held is None:
        warnings += filter_doubts(_net_counts(table, tally, aperture, response), response)
    if options.weighted and response.weighting == "NEFF":
        notes.append("NEFF responses describe weighted events approximately; SIMPLE ones are exact")
    selection = {name: str(value) for name, value in vars(options.aperture).items() if value is not None}
    selection |= options.field.record() if options.field else {}
    if table.simulated_with and not (options.weighted or calibration.given):
        notes.append(f"responses are those of the simulation, {table.simulated_with}")
    notes += options.ephemeris.notes if options.ephemeris else ()
    par_files = [options.ephemeris.file] if options.ephemeris and options.ephemeris.file else []
    events = Events(
        file=str(table.path),
        origin=table.origin,
        response=response.corrected(aperture.correction),
        exposure=table.livetime,
        axes=axes_of(table.origin),
        inputs=input_files(
            *[table.path] * (table.held is None), *response.paths, *aperture.files, *par_files
        ),
        selection={
            **selection,
            "energy": list(band),
            "weights": "moments" if options.weighted else "none",
            "gray": calibration.gray,
            "extended": options.aperture.extended,
            "particles": "reject" if options.reject_particles else "keep",
            "polarized_background": options.polarized_background,
            "ephemeris": options.ephemeris.record() if options.ephemeris else None,
        },
        notes=tuple(notes),
        warnings=tuple(warnings),
        table=table,
        channels=channels,
        source=lists[0],
        background=lists[1] if aperture.background else None,
        aperture=aperture,
        reweighted=find,
        gti=table.gti,
        ephemeris=options.ephemeris,
        polarized_background=options.polarized_background,
        background_events=len(lists[1]) if aperture.background else 0,
        field=field,
    )
    return events.cut_phase(table.phases) if table.phases else events
