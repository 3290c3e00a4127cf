"""An ephemeris as the lines of a par file."""

import math
from collections.abc import Mapping
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

from xpolfit._errors import InputError
from xpolfit._version import __version__
from xpolfit.data.timing._direction import Direction
from xpolfit.data.timing._irregularities import Glitch, Offsets, Waves
from xpolfit.data.timing._orbit import SOLAR_MASS, YEAR, AscendingNode, Orbit
from xpolfit.formats import DAY, IXPE_CLOCK, LARGEST_PLAIN_RATE, RATE_UNIT, Clock

if TYPE_CHECKING:
    from xpolfit.data.timing._ephemeris import Ephemeris

Terms = dict[str, float | str]
_DATES = ("PEPOCH", "TASC", "T0")  # Their errors are given in seconds, and written in days.
_NEWTON_STEPS = 8


def _mjd(seconds: float, clock: Clock) -> str:
    """A date with more digits than one float holds."""
    return f"{clock.day + Decimal(clock.fraction) + Decimal(float(seconds)) / Decimal(DAY):.15f}"


def _rate(value: float) -> float:
    return value if abs(value) <= LARGEST_PLAIN_RATE else value / RATE_UNIT


def _sexagesimal(value: float) -> str:
    microseconds = round(abs(value) * 3600e6)
    minutes, microseconds = divmod(microseconds, 60_000_000)
    whole, minutes = divmod(minutes, 60)
    return f"{'-' if value < 0 else ''}{whole:02d}:{minutes:02d}:{microseconds / 1e6:09.6f}"


def _position_terms(position: Direction) -> Terms:
    terms: Terms = {"RAJ": _sexagesimal(position.ra % 360 / 15), "DECJ": _sexagesimal(position.dec)}
    if position.motion_east or position.motion_north:
        terms |= {"PMRA": position.motion_east, "PMDEC": position.motion_north, "POSEPOCH": position.epoch}
    return terms


def _orbit_terms(orbit: Orbit, clock: Clock) -> Terms:
    shape = orbit.shape
    terms: Terms
    optional = {"A1DOT": _rate(orbit.axis_rate), "M2": orbit.shapiro_range / SOLAR_MASS}
    optional |= {"SINI": orbit.sine_inclination, "GAMMA": orbit.einstein}
    if isinstance(shape, AscendingNode):
        terms = {"BINARY": "ELL1", "EPS1": shape.eps1, "EPS2": shape.eps2}
        # PINT takes these two in units of 10⁻¹² whatever their size.
        optional |= {"EPS1DOT": shape.eps1_rate / RATE_UNIT, "EPS2DOT": shape.eps2_rate / RATE_UNIT}
    else:
        terms = {"BINARY": "DD" if shape.advances_with_anomaly or orbit.shapiro_range else "BT"}
        terms |= {"ECC": shape.eccentricity, "OM": math.degrees(shape.angle)}
        optional |= {"EDOT": _rate(shape.eccentricity_rate), "OMDOT": math.degrees(shape.angle_rate) * YEAR}
    terms |= {orbit.epoch_name: _mjd(orbit.epoch, clock), "A1": orbit.axis}
    frequencies = [*orbit.frequencies, 0.0]
    if any(frequencies[2:]):
        terms |= {f"FB{order}": value for order, value in enumerate(orbit.frequencies)}
    else:
        terms["PB"] = 1 / frequencies[0] / DAY
        optional["PBDOT"] = _rate(-frequencies[1] / frequencies[0] ** 2)
    return terms | {name: value for name, value in optional.items() if value}


def _glitch_terms(glitches: list[Glitch], clock: Clock) -> Terms:
    terms: Terms = {}
    for number, glitch in enumerate(glitches, 1):
        terms |= {f"GLEP_{number}": _mjd(glitch.epoch, clock), f"GLPH_{number}": glitch.step}
        terms |= {f"GLF{order}_{number}": value for order, value in enumerate(glitch.frequencies)}
        if glitch.decay_time:
            terms |= {f"GLF0D_{number}": glitch.decaying_frequency, f"GLTD_{number}": glitch.decay_time / DAY}
    return terms


def _wave_terms(series: list[Waves], clock: Clock) -> Terms:
    """One series of harmonics is written as WAVE terms, and several as PINT's WaveX, which are delays."""
    terms: Terms = {}
    if len(series) == 1:
        waves = series[0]
        terms |= {"WAVEEPOCH": _mjd(waves.epoch, clock), "WAVE_OM": waves.angular_frequency * DAY}
        for number, (sine, cosine) in enumerate(zip(waves.sines, waves.cosines, strict=True), 1):
            terms[f"WAVE{number}"] = f"{sine!r} {cosine!r}"
        return terms
    for number, waves in enumerate(series, 1):
        terms["WXEPOCH"] = _mjd(waves.epoch, clock)
        terms[f"WXFREQ_{number:04d}"] = waves.angular_frequency * DAY / (2 * math.pi)
        terms |= {f"WXSIN_{number:04d}": -waves.sines[0], f"WXCOS_{number:04d}": -waves.cosines[0]}
    return terms


def _offset_terms(offsets: Offsets, clock: Clock) -> Terms:
    terms: Terms = {"SIFUNC": "2 0"}
    for number, (time, seconds) in enumerate(zip(offsets.times, offsets.seconds, strict=True), 1):
        terms[f"IFUNC{number}"] = f"{_mjd(time, clock)} {float(seconds)!r} 0"
    return terms


def _arrival_of_phase_zero(ephemeris: "Ephemeris") -> float:
    """The time near the epoch at which the phase is a whole number, in seconds of TIME."""
    time = np.array(ephemeris.epoch, dtype=float)
    whole = np.round(ephemeris.cycles(time))
    for _ in range(_NEWTON_STEPS):
        time = time - (ephemeris.cycles(time) - whole) / ephemeris.frequency(time)
    return float(time)


def _terms(ephemeris: "Ephemeris") -> Terms:
    clock = ephemeris.clock or IXPE_CLOCK
    terms: Terms = {"PSR": "_".join(ephemeris.name.split()) or "unnamed"}
    if ephemeris.position:
        terms |= _position_terms(ephemeris.position)
    spin = np.trim_zeros(np.array(ephemeris.spin), "b")
    terms |= {f"F{order}": value for order, value in enumerate(spin)}
    terms["PEPOCH"] = _mjd(ephemeris.epoch, clock)
    if ephemeris.orbit:
        terms |= _orbit_terms(ephemeris.orbit, clock)
    irregularities = ephemeris.irregularities
    terms |= _glitch_terms([term for term in irregularities if isinstance(term, Glitch)], clock)
    terms |= _wave_terms([term for term in irregularities if isinstance(term, Waves)], clock)
    for term in irregularities:
        if isinstance(term, Offsets):
            terms |= _offset_terms(term, clock)
    for name, mjd in (("START", ephemeris.start), ("FINISH", ephemeris.finish)):
        if math.isfinite(mjd):
            terms[name] = mjd
    terms |= {"TZRMJD": _mjd(_arrival_of_phase_zero(ephemeris), clock), "TZRSITE": "@", "TZRFRQ": "0"}
    return terms | {"UNITS": "TDB"}


def par_lines(ephemeris: "Ephemeris", errors: Mapping[str, float]) -> list[str]:
    """The lines of a par file. A term that has an error is marked as fitted."""
    if not ephemeris.f0 > 0:
        raise InputError(f"the ephemeris's frequency must be positive, not {ephemeris.f0:g} Hz")
    terms = _terms(ephemeris)
    for name in errors:
        terms.setdefault(name, ephemeris[name])
    lines = [f"# Written by xpolfit {__version__}"]
    for name, value in terms.items():
        line = f"{name:<11} {value if isinstance(value, str) else repr(float(value))}"
        if name in errors:
            line += f" 1 {errors[name] / DAY if name in _DATES else errors[name]:.4g}"
        lines.append(line)
    return lines
