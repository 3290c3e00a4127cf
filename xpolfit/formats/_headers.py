"""What a header says about where data or calibration came from."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from xpolfit._axes import AXES, Axis, AxisValue
from xpolfit._errors import InputError
from xpolfit.formats._clock import DAY, IXPE_CLOCK, LATEST_MJD, Clock, read_clock, stated_time
from xpolfit.formats._fits import Table
from xpolfit.formats._history import Recipe, read_recipe

FORMAT_VERSION = 1  # Of the FITS files that the package writes, in the keyword XPFORMAT.
MJD_ZERO = datetime(1858, 11, 17)
# An exported spectrum's TSTART may lie months after the DATE-OBS of its observation.
_LONGEST_OBSERVATION_DAYS = 200

# The calibration database and ixpecalcarf use the two vocabularies in opposite keywords.
_WEIGHTINGS = {
    "NONE": "UNWEIGHTED",
    "UNWEIGHTED": "UNWEIGHTED",
    "ALPHA075": "NEFF",
    "NEFF": "NEFF",
    "ALPHA075SIMPLE": "SIMPLE",
    "SIMPLE": "SIMPLE",
}
# For other instruments DETNAM lists the chips or layers that were in use.
_MADE_OF_UNITS = ("GBM", "BATSE", "HEXTE", "HXD")
_KINDS_BY_CODE_NAME = {"SPECRESP": "arf", "MODSPECRESP": "mrf", "MODFACT": "modfact", "MATRIX": "rmf"}
_KINDS_BY_TYPE = {"ARF": "arf", "MRF": "mrf", "MODF": "modfact"}
_KINDS_BY_EXTENSION = {"MATRIX": "rmf", "SPECRESP MATRIX": "rmf", "PSF": "psf", "VIGNETTING": "vign"}


@dataclass(frozen=True)
class Origin:
    """The observation that a data file holds."""

    telescope: str
    detector: str
    observation: str
    target: str
    start: datetime | None
    tstart: float
    builtin: bool  # Simulated on the built-in instrument.
    tstop: float = 0.0
    part: str = ""  # The region and the bins of an exported spectrum, as its file's name has them.
    places: tuple[tuple[Axis, AxisValue], ...] = ()  # The same by axis. Releases 1 and 2 did not write them.
    stated_clock: Clock | None = None  # From MJDREF.
    unit: str = ""  # DETNAM, for an instrument that is made of separate detectors.

    @property
    def clock(self) -> Clock | None:
        """What TIME counts from: MJDREF, or else the mission's epoch, or else DATE-OBS taken as TSTART."""
        if self.stated_clock or self.start is None:
            return self.stated_clock
        since = self.start - MJD_ZERO
        by_date = Clock(since.days, (since.total_seconds() % DAY - self.tstart) / DAY)
        if self.telescope == "IXPE" and -1 < IXPE_CLOCK.mjd - by_date.mjd < _LONGEST_OBSERVATION_DAYS:
            return IXPE_CLOCK
        return by_date

    @property
    def mjd_zero(self) -> float:
        """The MJD in TT or TDB at which TIME is zero; NaN if the header has no date."""
        clock = self.clock
        return clock.mjd if clock else math.nan


@dataclass(frozen=True)
class CalibrationHeader:
    """A calibration file's identity. Text that the header does not give is ""."""

    path: Path
    kind: str = ""  # arf, mrf, modfact, rmf, psf or vign
    detector: str = ""
    weighting: str = ""  # UNWEIGHTED, NEFF or SIMPLE; a weighted RMF says NEFF and serves both
    filter: str = ""
    valid_from: datetime | None = None
    version: float = 0.0  # VERSION, which is only written back: HEASARC does not keep it up.
    tailored: bool = False  # Made for one observation, so it already holds its corrections.
    radius: float | None = None  # Of a tailored file's aperture correction, in arcmin; 0 if it has none.
    exported: bool = False  # Belongs to exported spectra, and to no other selection of the events.
    builtin: bool = False
    recipe: Recipe | None = None  # If ixpecalcarf made it.
    first_name: str = ""  # FILENAME: the name that it was published under.


def parse_date(text: str) -> datetime | None:
    """Read an ISO date, dropping any time zone. Return None for other text."""
    try:
        return datetime.fromisoformat(text.strip()).replace(tzinfo=None)
    except ValueError:
        return None


def _calibration_boundary(table: Table, word: str) -> str:
    """Return the value of a CBDn0001 keyword such as FILTER(GRAY), or "" if none has this word."""
    for index in range(1, 4):
        found = re.fullmatch(rf"{word}\(\"?(\w+)\"?\)", table.text(f"CBD{index}0001").upper())
        if found:
            return found[1]
    return ""


def weighting(table: Table) -> str:
    """Return UNWEIGHTED, NEFF or SIMPLE, or "" if the header does not say."""
    stated = table.text("STOKESWT").upper() or _calibration_boundary(table, "WEIGHT")
    return _WEIGHTINGS.get(stated, "")


def _as_label(text: str) -> str:
    return re.sub(r"\W", "", text.upper())


def _detector(table: Table) -> str:
    """Return IXPE's detector unit, or another mission's instrument."""
    name = table.text("DETNAM").upper()
    if re.fullmatch(r"DU\d", name):
        return name
    return _as_label(table.text("INSTRUME")) or _as_label(name)


def stated_interval(table: Table) -> tuple[float, float] | None:
    """Return TSTART and TSTOP, if the header gives both."""
    start = stated_time(table, "TSTART")
    stop = stated_time(table, "TSTOP")
    return (start, stop) if -math.inf < start <= stop < math.inf else None


def _start(table: Table) -> datetime | None:
    """Return DATE-OBS, or else the date of TSTART."""
    date = parse_date(table.text("DATE-OBS"))
    if date:
        return date
    in_two_parts = stated_time(table, "MJDREFI") + stated_time(table, "MJDREFF", 0.0)
    mjd = stated_time(table, "MJDREF", in_two_parts) + stated_time(table, "TSTART") / DAY
    return MJD_ZERO + timedelta(days=mjd) if 0 < mjd < LATEST_MJD else None


def _places(table: Table) -> tuple[tuple[Axis, AxisValue], ...]:
    """Return the region and the bins that an exported spectrum states, each with its axis."""
    places = []
    for number in range(1, len(AXES) + 1):
        name = table.text(f"XPAXIS{number}")
        if not name:
            break
        label = re.sub(r"\W", "", table.text(f"XPLABEL{number}"))
        axis = next((axis for axis in AXES if axis == name), None)
        if axis is None or not label:
            raise InputError(f"{table.path}: XPAXIS{number} and XPLABEL{number} name no place on an axis")
        low = table.number(f"XPLOW{number}")
        high = table.number(f"XPHIGH{number}")
        bounds = (low, high) if math.isfinite(low + high) else None
        places.append((axis, AxisValue(label, bounds)))
    return tuple(places)


def read_origin(table: Table) -> Origin:
    """Read which observation, detector and time a table of events or of a spectrum holds."""
    if table.number("XPFORMAT", 0) > FORMAT_VERSION:
        raise InputError(f"{table.path}: written by a later xpolfit; upgrade to read it")
    tstart = stated_time(table, "TSTART", 0.0)
    tstop = stated_time(table, "TSTOP", 0.0)
    if not math.isfinite(tstart + tstop):
        raise InputError(f"{table.path}: TSTART or TSTOP is not finite")
    detector = _detector(table)
    return Origin(
        telescope=table.text("TELESCOP").upper(),
        detector=detector,
        observation=table.text("OBS_ID"),
        target=table.text("OBJECT"),
        start=_start(table),
        tstart=tstart,
        builtin=table.flag("XPBUILT"),
        tstop=tstop,
        part=table.text("XPBIN"),
        places=_places(table),
        stated_clock=read_clock(table),
        unit=_as_label(table.text("DETNAM")) if detector in _MADE_OF_UNITS else "",
    )


def _calibration_kind(table: Table) -> str:
    return (
        _KINDS_BY_EXTENSION.get(table.name)
        or _KINDS_BY_TYPE.get(table.text("IRFTYPE").upper())
        or _KINDS_BY_CODE_NAME.get(table.text("CCNM0001").upper(), "")
    )


def _made_by_ixpecalcarf(table: Table) -> bool:
    creators = (str(table.file.primary.get("CREATOR")), table.text("CREATOR"))
    return any("ixpecalcarf" in creator.lower() for creator in creators)


def _aperture_radius(table: Table, recipe: Recipe | None) -> float | None:
    """Return the radius in arcmin of the aperture correction that ixpecalcarf or an export made."""
    exported = table.number("XPRADIUS")
    if recipe:
        return recipe.radius
    return exported if exported >= 0 else None


def read_calibration_header(table: Table) -> CalibrationHeader:
    """Read what a calibration file is, and which data it is for."""
    first_day = table.text("CVSD0001")
    version = table.text("VERSION")
    detector = _detector(table)
    recipe = read_recipe(table) if _made_by_ixpecalcarf(table) else None
    return CalibrationHeader(
        path=table.path,
        kind=_calibration_kind(table),
        detector=detector if detector.startswith("DU") else "",
        weighting=weighting(table),
        filter=_calibration_boundary(table, "FILTER") or table.text("FILTER").upper(),
        valid_from=parse_date(f"{first_day}T{table.text('CVST0001')}") or parse_date(first_day),
        version=float(version) if version.isdecimal() else 0.0,
        tailored=recipe is not None or table.flag("XPTAILOR"),
        radius=_aperture_radius(table, recipe),
        exported=table.flag("XPEXPORT"),
        builtin=table.flag("XPBUILT"),
        recipe=recipe,
        first_name=table.text("FILENAME"),
    )
