"""The date at which a file's TIME is zero, and dates as seconds of TIME."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._fits import Table

if TYPE_CHECKING:
    from astropy.time import Time

DAY = 86400.0
_SECONDS_IN = {"d": DAY, "day": DAY, "days": DAY}


@dataclass(frozen=True)
class Clock:
    """TIME counts seconds from the MJD `day` + `fraction`. One float holds that only to a microsecond."""

    day: int
    fraction: float
    scale: str = "tt"  # tt or tdb

    @classmethod
    def at(cls, day: float, fraction: float, system: str) -> "Clock":
        """From an MJD in the time system that TIMESYS names. Anything but TDB, UTC and TAI is TT."""
        whole = math.floor(day)
        fraction += day - whole
        if system.upper() in ("UTC", "TAI"):
            from astropy.time import Time

            date = Time(whole, fraction, format="mjd", scale=system.lower())
            fraction = float(cls(whole, 0.0).seconds(date)) / DAY
        return cls(whole, fraction, "tdb" if system.upper() == "TDB" else "tt")

    @property
    def mjd(self) -> float:
        """The MJD at which TIME is zero."""
        return self.day + self.fraction

    def after(self, other: "Clock") -> float:
        """Seconds from the other's zero to this one's. TT and TDB, under 2 ms apart, count as one."""
        return (self.day - other.day) * DAY + (self.fraction - other.fraction) * DAY

    def seconds(self, dates: "Time") -> Array:
        """astropy's dates as seconds of TIME."""
        from astropy.utils import iers

        # Left alone, astropy goes to the network for leap seconds once its own list has expired.
        with iers.conf.set_temp("auto_download", False), warnings.catch_warnings():
            warnings.simplefilter("ignore", iers.IERSStaleWarning)
            try:
                own = getattr(dates, self.scale)
            except (AttributeError, ValueError) as error:
                raise InputError(f"time: {error}") from None
        return (own.jd1 - 2400000.5 - self.day) * DAY + (own.jd2 - self.fraction) * DAY


IXPE_CLOCK = Clock(57754, 0.00080074074074)  # 2017-01-01 in UTC


def stated_time(table: Table, name: str, default: float = math.nan) -> float:
    """Old missions write dates, or other text, where a number belongs. A steady fit needs none of them."""
    try:
        return table.number(name, default)
    except InputError:
        return default


def read_clock(table: Table) -> Clock | None:
    """From MJDREFI and MJDREFF, or MJDREF; None if the header has neither."""
    day, fraction = stated_time(table, "MJDREFI"), stated_time(table, "MJDREFF", 0.0)
    if math.isnan(day):
        day, fraction = stated_time(table, "MJDREF"), 0.0
    if not (0 < day < 1e6 and math.isfinite(fraction)):
        return None
    return Clock.at(day, fraction, table.text("TIMESYS"))


def time_unit(table: Table, column: str = "") -> float:
    """Seconds in the unit of a column, or else of the header's times. INTEGRAL counts in days."""
    own = table.text(f"TUNIT{table.position(column)}") if column else ""
    return _SECONDS_IN.get((own or table.text("TIMEUNIT")).lower(), 1.0)
