"""What a header says about where data or calibration came from."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from xpolfit._axes import BIN_AXES, Axis
from xpolfit._errors import InputError
from xpolfit.formats._clock import DAY, IXPE_CLOCK, Clock, read_clock, stated_time
from xpolfit.formats._fits import Table
from xpolfit.formats._history import Recipe, read_recipe

FORMAT_VERSION = 1  # Of the FITS files that the package writes, in the keyword XPFORMAT.
MJD_ZERO = datetime(1858, 11, 17)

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
_KINDS = {"SPECRESP": "arf", "MODSPECRESP": "mrf", "MODFACT": "modfact", "MATRIX": "rmf"}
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
    part: str = ""  # The time or phase bin of an exported spectrum.
    part_axis: Axis | None = None  # The axis of that bin, if the file states it.
    stated_clock: Clock | None = None  # From MJDREF.
    unit: str = ""  # DETNAM, for an instrument that is made of separate detectors.

    @property
    def clock(self) -> Clock | None:
        """What TIME counts from: MJDREF, or else the mission's epoch, or else DATE-OBS taken as TSTART."""
        if self.stated_clock or self.start is None:
            return self.stated_clock
        since = self.start - MJD_ZERO
        by_date = Clock(since.days, (since.total_seconds() % DAY - self.tstart) / DAY)
        # An exported spectrum's TSTART may lie months after the DATE-OBS of its observation.
        if self.telescope == "IXPE" and -1 < IXPE_CLOCK.mjd - by_date.mjd < 200:
            return IXPE_CLOCK
        return by_date

    @property
    def mjd_zero(self) -> float:
        """The MJD in TT or TDB at which TIME is zero; NaN if the header has no date."""
        return clock.mjd if (clock := self.clock) else math.nan


@dataclass(frozen=True)
class CalibrationHeader:
    """A calibration file's identity. Text that the header does not give is ""."""

    path: Path
    kind: str  # arf, mrf, modfact, rmf, psf or vign
    detector: str
    weighting: str  # UNWEIGHTED, NEFF or SIMPLE; a weighted RMF says NEFF and serves both
    filter: str
    valid_from: datetime | None
    version: float
    tailored: bool  # Made for one observation, so it already holds its corrections.
    radius: float | None = None  # Of a tailored file's aperture correction, in arcmin; 0 if it has none.
    exported: bool = False  # Belongs to exported spectra, and to no other selection of the events.
    builtin: bool = False
    recipe: Recipe | None = None  # If ixpecalcarf made it.


def parse_date(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text.strip()).replace(tzinfo=None)
    except ValueError:
        return None


def _bracketed(table: Table, word: str) -> str:
    for index in range(1, 4):
        if found := re.fullmatch(rf"{word}\(\"?(\w+)\"?\)", table.text(f"CBD{index}0001").upper()):
            return found[1]
    return ""


def weighting(table: Table) -> str:
    return _WEIGHTINGS.get(table.text("STOKESWT").upper() or _bracketed(table, "WEIGHT"), "")


def _detector(table: Table) -> str:
    name = table.text("DETNAM").upper()
    if re.fullmatch(r"DU\d", name):
        return name
    return re.sub(r"\W", "", table.text("INSTRUME").upper()) or re.sub(r"\W", "", name)


def stated_interval(table: Table) -> tuple[float, float] | None:
    """TSTART and TSTOP, if the header gives both."""
    start, stop = stated_time(table, "TSTART"), stated_time(table, "TSTOP")
    return (start, stop) if -math.inf < start <= stop < math.inf else None


def _start(table: Table) -> datetime | None:
    if date := parse_date(table.text("DATE-OBS")):
        return date
    reference = stated_time(
        table, "MJDREF", stated_time(table, "MJDREFI") + stated_time(table, "MJDREFF", 0.0)
    )
    days = reference + stated_time(table, "TSTART") / 86400
    return MJD_ZERO + timedelta(days=days) if 0 < days < 1e6 else None


def read_origin(table: Table) -> Origin:
    if table.number("XPFORMAT", 0) > FORMAT_VERSION:
        raise InputError(f"{table.path}: written by a later xpolfit; upgrade to read it")
    if not math.isfinite(stated_time(table, "TSTART", 0.0) + stated_time(table, "TSTOP", 0.0)):
        raise InputError(f"{table.path}: TSTART or TSTOP is not finite")
    return Origin(
        telescope=table.text("TELESCOP").upper(),
        detector=_detector(table),
        observation=table.text("OBS_ID"),
        target=table.text("OBJECT"),
        start=_start(table),
        tstart=stated_time(table, "TSTART", 0.0),
        builtin=table.flag("XPBUILT"),
        tstop=stated_time(table, "TSTOP", 0.0),
        part=table.text("XPBIN"),
        part_axis=next((axis for axis in BIN_AXES if axis == table.text("XPAXIS")), None),
        stated_clock=read_clock(table),
        unit=re.sub(r"\W", "", table.text("DETNAM").upper()) if _detector(table) in _MADE_OF_UNITS else "",
    )


def read_calibration_header(table: Table) -> CalibrationHeader:
    kind = (
        _KINDS_BY_EXTENSION.get(table.name)
        or _KINDS_BY_TYPE.get(table.text("IRFTYPE").upper())
        or _KINDS.get(table.text("CCNM0001").upper(), "")
    )
    day = table.text("CVSD0001")
    valid_from = parse_date(f"{day}T{table.text('CVST0001')}") or parse_date(day)
    version = re.fullmatch(r"\d+", table.text("VERSION"))
    detector = _detector(table)
    calculated = (
        "ixpecalcarf" in str(table.file.primary.get("CREATOR")).lower() + table.text("CREATOR").lower()
    )
    radius = table.number("XPRADIUS", -1)
    recipe = read_recipe(table) if calculated else None
    return CalibrationHeader(
        path=table.path,
        kind=kind,
        detector=detector if detector.startswith("DU") else "",
        weighting=weighting(table),
        filter=_bracketed(table, "FILTER") or table.text("FILTER").upper(),
        valid_from=valid_from,
        version=float(version[0]) if version else 0.0,
        tailored=calculated or table.flag("XPTAILOR"),
        radius=recipe.radius if recipe else radius if radius >= 0 else None,
        exported=table.flag("XPEXPORT"),
        builtin=table.flag("XPBUILT"),
        recipe=recipe,
    )
