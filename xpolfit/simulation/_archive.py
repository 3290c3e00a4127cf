"""Writing a simulated observation as the archive has it: times at the satellite, and its orbit in hk/."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, PathLike
from xpolfit.data.timing import Barycentring, Direction
from xpolfit.formats import EventTable, SatellitePositions, filling, write_orbit
from xpolfit.simulation._instrument import Instrument, instrument_files
from xpolfit.simulation._writing import write_observation

# The orbit is a circle over the equator, about as high as IXPE's.
_RADIUS = 6.97e6  # Metres.
_PERIOD = 5790.0  # Seconds.
_STEP = 30.0  # Seconds between the rows of its file.
_LONGEST_DELAY = 600.0  # Seconds. It is more than light takes from the Earth to the barycentre.
_STEM = "ixpesim"  # The same for every seed, so that a folder that is written again holds one observation.


def _orbit(span: Array) -> SatellitePositions:
    times = np.arange(span.min() - _STEP, span.max() + 2 * _STEP, _STEP)
    angle = 2 * np.pi * times / _PERIOD
    return SatellitePositions(times, _RADIUS * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]))


def _at_satellite(table: EventTable, barycentring: Barycentring) -> EventTable:
    """A table of barycentric events as the satellite recorded it, with the archive's name."""
    assert table.held is not None
    gti = barycentring.to_satellite(table.gti)
    return replace(
        table,
        path=table.path.with_name(f"{_STEM}_det{table.origin.detector.removeprefix('DU')}_evt2_v01.fits"),
        origin=replace(table.origin, tstart=float(gti[0, 0]), tstop=float(gti[-1, 1])),
        gti=gti,
        livetime=table.livetime * float(np.diff(gti).sum() / np.diff(table.gti).sum()),
        barycentred=False,
        held={**table.held, "TIME": barycentring.to_satellite(table.held["TIME"])},
    )


def write_archive(folder: PathLike, tables: list[EventTable], instrument: Instrument) -> None:
    """Write event_l2/ and hk/ such that barycentring gives back the tables' own times."""
    first = tables[0]
    clock = first.origin.clock
    if clock is None:
        raise InputError("archive: the instrument has no date, so its times cannot be those of a satellite")
    assert first.sky is not None
    ends = np.concatenate([table.gti for table in tables])
    span = np.array([[ends.min() - _LONGEST_DELAY, ends.max() + _LONGEST_DELAY]])
    with filling(Path(folder, "hk"), instrument_files(instrument)) as scratch:
        orbit_file = scratch / f"{_STEM}_all_orb_v01.fits"
        write_orbit(orbit_file, _orbit(span), clock)
        barycentring = Barycentring.of([orbit_file], clock, span, Direction(*first.sky.value))
        recorded = [_at_satellite(table, barycentring) for table in tables]
        write_observation(Path(folder, "event_l2"), recorded, instrument)
