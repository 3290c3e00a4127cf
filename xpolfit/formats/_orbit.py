"""Reading a satellite's positions from an orbit file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._clock import Clock, read_clock, time_unit
from xpolfit.formats._fits import Table, open_fits

_AXES = ("X", "Y", "Z")
_METRES_IN = {"": 1.0, "m": 1.0, "meter": 1.0, "meters": 1.0, "metre": 1.0, "metres": 1.0, "km": 1e3}
_EARTH_RADIUS = 6.35e6  # Metres, at the poles.
_FARTHEST = 2e9  # Metres. It is beyond the Lagrange points.


@dataclass(frozen=True, eq=False)
class SatellitePositions:
    """Where a satellite was. The rows are in the file's order, and may repeat."""

    times: Array  # (rows,), in seconds of the events' TIME.
    positions: Array  # (rows, 3), in metres from the Earth's centre along the axes of J2000.


def _metres(table: Table, axis: str) -> Array:
    unit = table.text(f"TUNIT{table.position(axis)}")
    if unit.lower() not in _METRES_IN:
        raise InputError(f"{table.path}: the unit of {axis} is '{unit}', not m or km")
    return table.floats(axis) * _METRES_IN[unit.lower()]


def read_orbit(path: Path, clock: Clock) -> SatellitePositions:
    """Read TIME, X, Y and Z, with the times on the events' `clock`. Rows of zeros or NaN are left out."""
    with open_fits(path) as file:
        table = next((table for table in file.tables() if {"TIME", *_AXES} <= set(table.columns)), None)
        if table is None:
            raise InputError(f"{path}: not an orbit file: no table has the columns TIME, X, Y and Z")
        if table.text("TIMEREF").upper() == "SOLARSYSTEM":
            raise InputError(f"{path}: the orbit's own times are barycentred; use the archive's file")
        own_clock = read_clock(table) or clock
        zero = table.number("TIMEZERO", 0.0) + own_clock.after(clock)
        times = table.floats("TIME") * time_unit(table, "TIME") + zero
        positions = np.column_stack([_metres(table, axis) for axis in _AXES])
    with np.errstate(over="ignore"):
        distances = np.linalg.norm(positions, axis=1)
    in_orbit = np.isfinite(times) & (distances > _EARTH_RADIUS) & (distances < _FARTHEST)
    if not in_orbit.any():
        raise InputError(f"{path}: no row holds a position in orbit, in metres from the Earth's centre")
    return SatellitePositions(times[in_orbit], positions[in_orbit])
