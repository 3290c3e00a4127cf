"""A par file's dates and rates, in seconds of TDB on IXPE's clock."""

from collections.abc import Sequence
from decimal import Decimal

from xpolfit._errors import InputError
from xpolfit.formats import DAY, IXPE_CLOCK, LARGEST_PLAIN_RATE, RATE_UNIT, ParFile

# IAU 2006 Resolution B3: TDB = TCB − L_B (TCB − T₀) + TDB₀.
_L_B = 1.550519768e-8
_T_0 = Decimal("43144.0003725")
_TDB_0 = -6.55e-5
MJD_RANGE = (15_000, 100_000)


class ParInTdb:
    """Converts the terms of one par file, and gathers the notes on how they were read."""

    def __init__(self, par: ParFile) -> None:
        self.par = par
        self.notes: list[str] = []
        units = par.text("UNITS", "TCB" if par.text("EPHVER") == "5" else "TDB")
        if units not in ("TDB", "TCB", "SI"):
            raise InputError(f"{par.path}: UNITS is '{units}', not TDB or TCB")
        if "UNITS" not in par:
            self.notes.append(f"{par.path.name} has no UNITS, and is taken to be in {units}")
        self.second = 1.0 if units == "TDB" else 1 - _L_B  # The file's second, in seconds of TDB.

    def date(self, name: str) -> float:
        """A term that is an MJD, in seconds of TDB on IXPE's clock."""
        mjd = self.par.exact(name)
        if not MJD_RANGE[0] < mjd < MJD_RANGE[1]:
            raise InputError(f"{self.par.path}: {name} is {mjd}, not an MJD")
        seconds = float((mjd - IXPE_CLOCK.day - Decimal(IXPE_CLOCK.fraction)) * 86400)
        return seconds if self.second == 1 else seconds - _L_B * float(mjd - _T_0) * DAY + _TDB_0

    def rate(self, name: str) -> float:
        """The timing programs read a large value as being in units of 10⁻¹²."""
        value = self.par.number(name, 0.0)
        if abs(value) <= LARGEST_PLAIN_RATE:
            return value
        self.notes.append(f"{name} of {self.par.path.name} is taken as {value:g} × 10⁻¹², as TEMPO takes it")
        return value * RATE_UNIT

    def frequencies(self, values: Sequence[float]) -> tuple[float, ...]:
        """A frequency and its derivatives, from the file's seconds to those of TDB."""
        return tuple(value / self.second ** (order + 1) for order, value in enumerate(values))
