"""The date at which a file's TIME is zero, and dates as seconds of TIME."""

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._fits import Table

if TYPE_CHECKING:
    from astropy.time import Time

DAY = 86400.0
LATEST_MJD = 1e6  # A header that states more holds no real date.
_JD_OF_MJD_ZERO = 2400000.5
_UNIT_NAMES = {
    1e-6: ("us", "usec", "microsecond"),
    1e-3: ("ms", "msec", "millisecond"),
    1.0: ("s", "sec", "second", "met"),
    60.0: ("min", "minute"),
    1e3: ("ks", "ksec", "kilosecond"),
    3600.0: ("h", "hr", "hour"),
    DAY: ("d", "day"),
    1e6: ("Ms", "Msec", "megasecond"),
    365.25 * DAY: ("yr", "year"),
}


@dataclass(frozen=True)
class Clock:
    """TIME counts seconds from the MJD `day` + `fraction`. One float holds that only to a microsecond."""

    day: int
    fraction: float
    scale: str = "tt"  # tt or tdb

    @classmethod
    def at(cls, day: float, fraction: float, system: str) -> "Clock":
        """Make a clock from an MJD in the time system that TIMESYS names.

        Anything but TDB, UTC and TAI is taken as TT.
        """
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
        """Return the seconds from the other's zero to this one's.

        TT and TDB, which are under 2 ms apart, count as one.
        """
        return (self.day - other.day) * DAY + (self.fraction - other.fraction) * DAY

    def seconds(self, dates: "Time") -> Array:
        """Convert astropy's dates to seconds of TIME."""
        from astropy.utils import iers

        # Left alone, astropy goes to the network for leap seconds once its own list has expired.
        with iers.conf.set_temp("auto_download", False), warnings.catch_warnings():
            warnings.simplefilter("ignore", iers.IERSStaleWarning)
            try:
                converted = getattr(dates, self.scale)
            except (AttributeError, ValueError) as error:
                raise InputError(f"time: {error}") from None
        return (converted.jd1 - _JD_OF_MJD_ZERO - self.day) * DAY + (converted.jd2 - self.fraction) * DAY


class TimeMap(Protocol):
    """Converts seconds of TIME between the satellite and the barycentre of the solar system."""

    def to_barycentre(self, time: Array) -> Array:
        """Return the barycentre's seconds for the satellite's."""

    def to_satellite(self, time: Array) -> Array:
        """Return the satellite's seconds for the barycentre's."""


IXPE_CLOCK = Clock(57754, 0.00080074074074)  # 2017-01-01 in UTC


def stated_time(table: Table, name: str, default: float = math.nan) -> float:
    """Read a keyword of time, or return `default` if it is no number.

    Old missions write dates, or other text, where a number belongs. A steady fit needs none of them.
    """
    try:
        return table.number(name, default)
    except InputError:
        return default


def read_clock(table: Table) -> Clock | None:
    """Read MJDREFI and MJDREFF, or else MJDREF. Return None if the header has neither."""
    day = stated_time(table, "MJDREFI")
    fraction = stated_time(table, "MJDREFF", 0.0)
    if math.isnan(day):
        day = stated_time(table, "MJDREF")
        fraction = 0.0
    if not (0 < day < LATEST_MJD and math.isfinite(fraction)):
        return None
    return Clock.at(day, fraction, table.text("TIMESYS"))


def seconds_in(unit: str) -> float | None:
    """Return the seconds in a unit of time, such as "ks" or "days", or None if it is not one."""
    # The case is tried as it is first, since it alone tells "Ms" from "ms".
    for spelling in (unit.strip(), unit.strip().lower()):
        for seconds, names in _UNIT_NAMES.items():
            if spelling in names or spelling.removesuffix("s") in names:
                return seconds
    return None


def time_unit(table: Table, column: str = "") -> float:
    """Return the seconds in the unit of a column, or else of the header's times. INTEGRAL counts in days."""
    column_unit = table.text(f"TUNIT{table.position(column)}") if column else ""
    unit = column_unit or table.text("TIMEUNIT") or "s"
    seconds = seconds_in(unit)
    if seconds is None:
        where = f"the unit of {column}" if column_unit else "TIMEUNIT"
        raise InputError(f"{table.path}: {where} is '{unit}', which is not a unit of time such as s, ks or d")
    return seconds
