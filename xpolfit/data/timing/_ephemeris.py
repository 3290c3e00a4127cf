"""Pulse phase against time, from a few numbers or from a par file."""

import math
import os
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import number, positive
from xpolfit.data.timing._orbit import AscendingNode, Orbit, Periastron, turns
from xpolfit.formats import DAY, IXPE_CLOCK, Clock, ParFile, read_par

_CHUNK = 2**15
_YEAR = 365.25 * DAY
_SOLAR_MASS = 4.925490947e-6  # G M / c³, in seconds.
_DISPERSION = 1 / 2.41e-4  # s MHz² per pc/cm³, by the timing programs' convention.
# IAU 2006 Resolution B3: TDB = TCB − L_B (TCB − T₀) + TDB₀.
_L_B = 1.550519768e-8
_T_0 = Decimal("43144.0003725")
_TDB_0 = -6.55e-5
_MOST_LISTED = 12


@dataclass(frozen=True)
class Ephemeris:
    """φ = f0 Δt + f1 Δt²/2 + ... − zero in cycles, where Δt = TIME − orbital delay − epoch in seconds."""

    epoch: float
    f0: float
    f1: float = 0.0
    f2: float = 0.0
    higher: tuple[float, ...] = ()  # f3, f4, ...
    orbit: Orbit | None = None
    zero: float = 0.0
    file: Path | None = None  # A par file. Its dates are held as seconds on `clock`.
    clock: Clock = IXPE_CLOCK
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, values: Any) -> "Ephemeris":
        """Read a par file, or (epoch, f0[, f1[, f2]])."""
        if isinstance(values, str | os.PathLike):
            try:
                return _ParReader(read_par(Path(values).expanduser())).ephemeris()
            except ArithmeticError:
                raise InputError(
                    f"{values}: a term is out of all range, so no phase can be computed"
                ) from None
        if not (hasattr(values, "__len__") and 2 <= len(values) <= 4):
            raise InputError(
                f"ephemeris: expected a par file, or epoch, f0 and at most two derivatives, not '{values}'"
            )
        units = ("s", "Hz", "Hz/s", "Hz/s2")
        terms = [number(value, unit, "ephemeris") for value, unit in zip(values, units, strict=False)]
        epoch, f0, f1, f2 = terms + [0.0] * (len(units) - len(terms))
        return cls(epoch, positive(f0, "Hz", "the ephemeris's frequency"), f1, f2)

    def on(self, clock: Clock | None, events: Path) -> "Ephemeris":
        """The ephemeris on the clock of an event list's TIME. Plain numbers are on that already."""
        if self.file is None:
            return self
        if clock is None:
            raise InputError(f"{events}: it has no MJDREF, so the dates of {self.file.name} cannot be placed")
        shift = self.clock.after(clock)
        orbit = self.orbit and replace(self.orbit, epoch=self.orbit.epoch + shift)
        return replace(self, epoch=self.epoch + shift, orbit=orbit, clock=clock)

    def record(self) -> str | list[float]:
        """The ephemeris as it was given, for saved results."""
        return str(self.file) if self.file else [self.epoch, self.f0, self.f1, self.f2]

    def cycles(self, time: Array) -> Array:
        """The phase at seconds of TIME, with its whole turns."""
        flat = np.ravel(time)
        cycles = np.empty(len(flat))
        # In pieces, since an orbit needs a dozen arrays as long as the times.
        for first in range(0, len(flat), _CHUNK):
            part = flat[first : first + _CHUNK]
            since = part - self.epoch - (self.orbit.delay(part) if self.orbit else 0.0)
            cycles[first : first + _CHUNK] = turns((self.f0, self.f1, self.f2, *self.higher), since)
        return (cycles - self.zero).reshape(np.shape(time))


class _ParReader:
    """Turns a par file's terms into seconds of TDB on IXPE's clock."""

    def __init__(self, par: ParFile) -> None:
        self.par = par
        self.notes: list[str] = []
        if "F0" not in par and "P0" not in par:
            raise InputError(f"{par.path}: not a par file: it has neither F0 nor P0")
        units = par.text("UNITS", "TCB" if par.text("EPHVER") == "5" else "TDB")
        if units not in ("TDB", "TCB", "SI"):
            raise InputError(f"{par.path}: UNITS is '{units}', not TDB or TCB")
        if "UNITS" not in par:
            self.notes.append(f"{par.path.name} has no UNITS, and is taken to be in {units}")
        self.second = 1.0 if units == "TDB" else 1 - _L_B  # The file's second, in seconds of TDB.

    def date(self, name: str) -> float:
        """A term that is an MJD, in seconds of TDB on IXPE's clock."""
        mjd = self.par.exact(name)
        if not 15_000 < mjd < 100_000:
            raise InputError(f"{self.par.path}: {name} is {mjd}, not an MJD")
        seconds = float((mjd - IXPE_CLOCK.day - Decimal(IXPE_CLOCK.fraction)) * 86400)
        return seconds if self.second == 1 else seconds - _L_B * float(mjd - _T_0) * DAY + _TDB_0

    def rate(self, name: str) -> float:
        """The timing programs read a large value as being in units of 10⁻¹²."""
        value = self.par.number(name, 0.0)
        if abs(value) <= 1e-7:
            return value
        self.notes.append(f"{name} of {self.par.path.name} is taken as {value:g} × 10⁻¹², as TEMPO takes it")
        return value * 1e-12

    def in_tdb(self, frequencies: list[float]) -> tuple[float, ...]:
        """A frequency and its derivatives, from the file's seconds to those of TDB."""
        return tuple(value / self.second ** (order + 1) for order, value in enumerate(frequencies))

    def spin(self) -> list[float]:
        """The spin frequency and its derivatives, in the file's own seconds."""
        par = self.par
        if "F0" in par:
            return par.series("F")
        period = par.positive("P0")
        change = par.number("P1", 0.0)
        if abs(change) > 1e-4:
            raise InputError(f"{par.path}: P1 is {change:g}; give it in s/s, not in units of 10⁻¹⁵")
        # As in the timing programs, it is the frequency that changes evenly.
        return [1 / period, -change / period**2]

    def orbital_frequencies(self) -> list[float]:
        if "FB0" in self.par:
            return self.par.series("FB")
        period = self.par.positive("PB") * DAY
        return [1 / period, -self.rate("PBDOT") / period**2]

    def orbit(self) -> Orbit | None:
        par = self.par
        model = self.par.text("BINARY")
        if not model:
            return None
        if model not in ("ELL1", "BT"):
            raise InputError(f"{par.path}: BINARY {model} is not supported, only ELL1 and BT")
        shape: AscendingNode | Periastron
        if model == "ELL1":
            eps1 = par.number("EPS1", 0.0)
            eps2 = par.number("EPS2", 0.0)
            shape = AscendingNode(eps1, eps2, self.rate("EPS1DOT"), self.rate("EPS2DOT"))
            eccentricity = math.hypot(eps1, eps2)
        else:
            eccentricity = par.number("ECC", 0.0)
            angle = math.radians(par.number("OM", 0.0))
            advance = math.radians(par.number("OMDOT", 0.0)) / _YEAR
            shape = Periastron(eccentricity, angle, self.rate("EDOT"), advance)
        if not 0 <= eccentricity < 1:
            raise InputError(f"{par.path}: the eccentricity is {eccentricity:g}, not from 0 to below 1")
        epoch = self.date("TASC" if model == "ELL1" else "T0")
        frequencies = self.in_tdb(self.orbital_frequencies())
        axis = par.number("A1") * self.second
        if not 0 <= 2 * math.pi * frequencies[0] * axis < 0.1:
            raise InputError(
                f"{par.path}: A1 and the period make no orbit; A1 is in light seconds, PB in days"
            )
        orbit = Orbit(epoch, frequencies, axis, shape, self.rate("A1DOT"))
        if model == "BT":
            return replace(orbit, einstein=par.number("GAMMA", 0.0))
        sine = par.number("SINI", 0.0)
        if not 0 <= sine <= 1:
            raise InputError(f"{par.path}: SINI is {sine:g}, not from 0 to 1")
        return replace(orbit, shapiro_range=par.number("M2", 0.0) * _SOLAR_MASS, sine_inclination=sine)

    def phase_zero(self) -> float | None:
        """TZRMJD as an arrival time of X-rays at the barycentre."""
        par = self.par
        site = par.text("TZRSITE")
        megahertz = par.text("TZRFRQ", "INF")
        if "TZRMJD" not in par:
            return None
        if site not in ("@", "SSB", "BAT"):
            raise InputError(
                f"{par.path}: TZRMJD is not known to be at the barycentre (TZRSITE is {site or 'missing'}); "
                "give a barycentric one with TZRSITE @, or remove it to count phase from PEPOCH"
            )
        frequency = 0.0 if megahertz.startswith("INF") else par.number("TZRFRQ")
        if not frequency:
            return self.date("TZRMJD")
        changing = [name for name in ("DM1", "DM2", "DMX_0001", "FD1") if par.number(name, 0.0)]
        if changing:
            raise InputError(f"{par.path}: {changing[0]} would shift TZRMJD; give one with TZRFRQ 0")
        return self.date("TZRMJD") - _DISPERSION * par.number("DM", 0.0) / frequency**2

    def ephemeris(self) -> Ephemeris:
        par = self.par
        spin = self.in_tdb(self.spin())
        f0, f1, f2 = (*spin, 0.0, 0.0)[:3]
        made = Ephemeris(self.date("PEPOCH"), f0, f1, f2, spin[3:], self.orbit(), file=par.path)
        arrival = self.phase_zero()
        unused = par.unused()
        if unused:
            names = ", ".join(unused[:_MOST_LISTED])
            if len(unused) > _MOST_LISTED:
                names += ", ..."
            raise InputError(f"{par.path}: {names} would be ignored, and could change the phase")
        zero = 0.0 if arrival is None else float(made.cycles(np.array(arrival)) % 1)
        self.notes.append(f"phase 0 is at {'PEPOCH' if arrival is None else 'TZRMJD'} of {par.path.name}")
        return replace(made, zero=zero, notes=tuple(self.notes))
