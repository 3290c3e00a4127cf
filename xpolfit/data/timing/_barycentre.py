"""Arrival times at the barycentre of the solar system, from those at the satellite.

    t_barycentre = t + (TDB − TT) + r·n / c + 2 (G M_Sun / c³) ln[(|s| + s·n) / AU]

n points to the source. r is the satellite's position from the barycentre, and s that from the Sun.
"""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data.timing._direction import Direction
from xpolfit.data.timing._orbit import SOLAR_MASS
from xpolfit.formats import DAY, Clock, SatellitePositions, intersection, read_orbit

_LIGHT_SPEED = 299_792_458.0  # m/s
_AU = 149_597_870_700.0  # m
_PLANET_STEP = DAY / 4  # A cubic through such steps follows the Earth to a few metres.
_LONGEST_STEP = 300.0  # Seconds. A cubic through such steps follows a low orbit to 1 km, which is 3 µs.
_SHORTEST_STEP = 2.0  # Seconds. Closer rows add nothing, and their rounding would bend the cubic.
_OVERHANG = 10.0  # Seconds by which the good time may pass the first or the last row.
_LEAST_ROWS = 4  # A cubic needs as many.
_FASTEST = 12e3  # m/s. Nothing that is bound to the Earth moves faster.
_INVERSION_STEPS = 3  # The delay changes by 10⁻⁴ s in a second, so each step gains four digits.
_REMEDY = "download the observation's whole orbit file into hk/, or give barycentre=False (--no-barycentre)"


def _names(files: Sequence[Path]) -> str:
    return ", ".join([str(files[0]), *(file.name for file in files[1:])])


def _orbit_near(files: Sequence[Path], clock: Clock, gti: Array) -> SatellitePositions:
    """The rows of some orbit files that bear on the good time, in order and without repeats."""
    orbits = [read_orbit(file, clock) for file in files]
    times = np.concatenate([orbit.times for orbit in orbits])
    positions = np.concatenate([orbit.positions for orbit in orbits])
    _, rows = np.unique(times // (2 * _SHORTEST_STEP), return_index=True)
    rows = rows[np.diff(times[rows], prepend=-np.inf) >= _SHORTEST_STEP]
    margin = _LEAST_ROWS * _LONGEST_STEP
    rows = rows[(times[rows] > gti[0, 0] - margin) & (times[rows] < gti[-1, 1] + margin)]
    if len(rows) < _LEAST_ROWS:
        raise InputError(
            f"{_names(files)}: the orbit does not cover the events: it runs from {times.min():.0f} to "
            f"{times.max():.0f} s of TIME, and they from {gti[0, 0]:.0f} to {gti[-1, 1]:.0f} s; {_REMEDY}"
        )
    return SatellitePositions(times[rows], positions[rows])


def _check_orbit(orbit: SatellitePositions, gti: Array, files: Sequence[Path]) -> None:
    """Refuse an orbit that does not give the satellite's position throughout the good time."""
    times = orbit.times
    if gti[0, 0] < times[0] - _OVERHANG or gti[-1, 1] > times[-1] + _OVERHANG:
        raise InputError(
            f"{_names(files)}: the orbit does not cover the events: of their {gti[0, 0]:.0f} to "
            f"{gti[-1, 1]:.0f} s of TIME it has {max(times[0], gti[0, 0]):.0f} to "
            f"{min(times[-1], gti[-1, 1]):.0f} s; {_REMEDY}"
        )
    steps = np.diff(times)
    before_gap = np.flatnonzero(steps > _LONGEST_STEP)
    gaps = np.column_stack([times[before_gap] + _OVERHANG, times[before_gap + 1] - _OVERHANG])
    missed = intersection(gti, gaps) if len(gaps) else gaps
    if len(missed):
        raise InputError(
            f"{_names(files)}: the orbit has gaps that hold {np.diff(missed).sum():.0f} s of the good time, "
            f"the first at {missed[0, 0]:.0f} s of TIME; {_REMEDY}"
        )
    speeds = np.linalg.norm(np.diff(orbit.positions, axis=0), axis=1) / steps
    if speeds.max() > _FASTEST:
        raise InputError(
            f"{_names(files)}: the satellite's position jumps at {times[speeds.argmax()]:.0f} s of TIME, "
            f"so the orbit is damaged; {_REMEDY}"
        )


@dataclass(frozen=True, eq=False)
class _SolarSystem:
    """Positions in m from the barycentre and a velocity in m/s, as (times, 3), and TDB − TT in seconds."""

    earth: Array
    earth_velocity: Array
    sun: Array
    tdb_less_tt: Array


def _kernel_name(planets: Path | None) -> str:
    """What astropy is to read. It would download a bare name such as de440, but never an absolute path."""
    if planets is None:
        return "builtin"
    if not planets.is_file():
        raise InputError(f"{planets}: no such file; planets takes a JPL ephemeris, such as de440.bsp")
    if find_spec("jplephem") is None:
        raise InputError(f"{planets}: a JPL ephemeris needs the package jplephem; pip install jplephem")
    return str(planets.resolve())


def _solar_system(times: Array, clock: Clock, planets: Path | None) -> _SolarSystem:
    """The Earth and the Sun at some rising seconds of TIME in TT."""
    import erfa
    from astropy.coordinates import get_body_barycentric, get_body_barycentric_posvel
    from astropy.time import Time
    from scipy.interpolate import CubicSpline

    steps = _LEAST_ROWS + int(np.ptp(times) / _PLANET_STEP)
    grid = np.linspace(times[0], times[-1], steps)
    days = clock.fraction + grid / DAY
    tdb_less_tt = erfa.dtdb(erfa.DJM0 + clock.day, days, 0.0, 0.0, 0.0, 0.0)  # At the Earth's centre.
    dates = Time(clock.day, days + tdb_less_tt / DAY, format="mjd", scale="tdb")
    kernel = _kernel_name(planets)
    try:
        earth, earth_velocity = get_body_barycentric_posvel("earth", dates, kernel)
        sun = get_body_barycentric("sun", dates, kernel)
    except (ValueError, KeyError, TypeError, OSError, struct.error) as error:
        raise InputError(f"{planets}: not a JPL ephemeris that covers these dates ({error})") from None
    return _SolarSystem(
        earth=CubicSpline(grid, earth.xyz.to_value("m").T)(times),
        earth_velocity=CubicSpline(grid, earth_velocity.xyz.to_value("m/s").T)(times),
        sun=CubicSpline(grid, sun.xyz.to_value("m").T)(times),
        tdb_less_tt=CubicSpline(grid, tdb_less_tt)(times),
    )


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(axis=1)


def _delays(orbit: SatellitePositions, clock: Clock, source: Direction, planets: Path | None) -> Array:
    """The seconds to add to TIME, at each row of the orbit."""
    bodies = _solar_system(orbit.times, clock, planets)
    towards = source.vector(clock.mjd + orbit.times / DAY)
    satellite = bodies.earth + orbit.positions
    from_sun = satellite - bodies.sun
    einstein = bodies.tdb_less_tt + _dot(orbit.positions, bodies.earth_velocity) / _LIGHT_SPEED**2
    roemer = _dot(satellite, towards) / _LIGHT_SPEED
    shapiro = 2 * SOLAR_MASS * np.log((np.linalg.norm(from_sun, axis=1) + _dot(from_sun, towards)) / _AU)
    return einstein + roemer + shapiro


@dataclass(frozen=True, eq=False)
class Barycentring:
    """The map between the satellite's TIME and the barycentre's, for one source and one observation."""

    source: Direction
    files: tuple[Path, ...]  # The orbit files, and any JPL ephemeris.
    span: tuple[float, float]  # The satellite's seconds in which the delay is known.
    spline: Callable[[Array], Array]

    @classmethod
    def of(
        cls,
        orbit_files: Sequence[Path],
        clock: Clock,
        gti: Array,
        source: Direction,
        planets: Path | None = None,
    ) -> Self:
        """Work it out for good time (intervals, 2) on `clock`. Without `planets`, astropy's own are used."""
        from scipy.interpolate import CubicSpline

        orbit = _orbit_near(orbit_files, clock, gti)
        _check_orbit(orbit, gti, orbit_files)
        spline = CubicSpline(orbit.times, _delays(orbit, clock, source, planets))
        files = (*orbit_files, planets) if planets else tuple(orbit_files)
        return cls(source, files, (orbit.times[0] - _OVERHANG, orbit.times[-1] + _OVERHANG), spline)

    def delay(self, time: Array) -> Array:
        """The seconds to add to the satellite's times. Beyond the orbit, it is that of the nearer end."""
        return self.spline(np.clip(time, *self.span))

    def to_barycentre(self, time: Array) -> Array:
        """The barycentre's seconds, in TDB, for the satellite's in TT."""
        return time + self.delay(time)

    def to_satellite(self, time: Array) -> Array:
        """The satellite's seconds, in TT, for the barycentre's in TDB."""
        at_satellite = time
        for _ in range(_INVERSION_STEPS):
            at_satellite = time - self.delay(at_satellite)
        return at_satellite
