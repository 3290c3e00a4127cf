"""The positions, sizes and angles of a DS9 shape, in the pixels of an event list."""

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from xpolfit.formats import SkyGrid
from xpolfit.sky._regions import MAX_PIXELS

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

PIXEL_FRAMES = ("image", "physical")
# DS9's names, and astropy's.
SKY_FRAMES = {
    "fk5": "fk5",
    "j2000": "fk5",
    "wcs": "fk5",
    "icrs": "icrs",
    "fk4": "fk4",
    "b1950": "fk4",
    "galactic": "galactic",
    "ecliptic": "barycentricmeanecliptic",
}
_DEGREES = {"d": 1.0, "'": 1 / 60, '"': 1 / 3600, "r": 180 / math.pi}
_PIXEL_UNITS = ("p", "i")
_DEGREES_IN_HOUR = 15
_LARGEST_ANGLE = 1e4  # Degrees; more is a mistake.
_DECIMAL = re.compile(r"""([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)([dr'"pi]?)""", re.ASCII)
_SEXAGESIMAL = re.compile(r"""([-+]?)(\d+)([:hd])(\d+)[:m'](\d+\.?\d*)[s"]?""", re.ASCII)


@dataclass(frozen=True)
class FramePlacement:
    """A shape's centre in X and Y, and how its frame lies on the image there."""

    x: float
    y: float
    zero: float = 0.0  # The direction of the frame's angle 0, in degrees from X towards Y.
    sense: int = 1  # -1 if the frame's angles run from Y towards X.

    def direction(self, angle: float) -> float:
        """Convert an angle of the frame to an angle on the image, both in degrees."""
        return self.zero + self.sense * angle


def _decimal(text: str, what: str) -> tuple[float, str]:
    """Split a value into its number and its unit, which may be empty. `what` is for the message."""
    found = _DECIMAL.fullmatch(text)
    if found is None or not math.isfinite(float(found[1])):
        raise ValueError(f"'{text[:20]}' is not {what}")
    return float(found[1]), found[2]


def _unit(text: str) -> str:
    """Return what a value says of its own unit: "sky", "pixel" or ""."""
    if _SEXAGESIMAL.fullmatch(text):
        return "sky"
    _, unit = _decimal(text, "a coordinate or a size")
    if not unit:
        return ""
    return "pixel" if unit in _PIXEL_UNITS else "sky"


def implied_frame(values: list[str]) -> str:
    """Return the frame that a shape's units leave no doubt about, or "" if all are bare numbers."""
    position_unit = _unit(values[0]) or _unit(values[1])
    if position_unit:
        return "fk5" if position_unit == "sky" else "physical"
    units = {_unit(value) for value in values[2:] if not value.startswith("n=")}
    if "sky" in units:
        return "fk5" if abs(float(values[1])) <= 90 else "physical"
    return "physical" if "pixel" in units else ""


def _degrees(text: str, colons_are_hours: bool) -> float:
    """Read a decimal or sexagesimal coordinate in degrees."""
    found = _SEXAGESIMAL.fullmatch(text)
    if found is None:
        value, unit = _decimal(text, "a coordinate")
        return value * _DEGREES[unit or "d"]
    sign, whole, mark, minutes, seconds = found.groups()
    if float(minutes) >= 60 or float(seconds) > 60:
        raise ValueError(f"'{text[:20]}' has more than 59 minutes or 60 seconds")
    value = float(whole) + float(minutes) / 60 + float(seconds) / 3600
    if mark == "h" or (mark == ":" and colons_are_hours):
        value *= _DEGREES_IN_HOUR
    return -value if sign == "-" else value


@dataclass(frozen=True)
class Frame:
    """A DS9 coordinate system on an event list. A value's own unit overrides the system's."""

    name: str
    sky: SkyGrid

    def _coordinates(self, first: str, second: str) -> "SkyCoord":
        from astropy.coordinates import SkyCoord

        if not self.sky.located:
            raise ValueError("X and Y of the events have lost their sky coordinates; draw it in pixels")
        equatorial = self.name not in ("galactic", "ecliptic")
        longitude = _degrees(first, colons_are_hours=equatorial)
        latitude = _degrees(second, colons_are_hours=False)
        if abs(latitude) > 90 or abs(longitude) > 360:
            raise ValueError(f"{longitude:g}°, {latitude:g}° is not a position on the sky")
        return SkyCoord(longitude, latitude, unit="deg", frame=SKY_FRAMES.get(self.name, "fk5"))

    def _pixel(self, place: "SkyCoord") -> complex:
        x, y = place.to_pixel(self.sky.wcs(), origin=1)
        return complex(x, y)

    def point(self, first: str, second: str) -> complex:
        """Return X + iY of a position."""
        default = "pixel" if self.name in PIXEL_FRAMES else "sky"
        units = {_unit(first), _unit(second)} - {""} or {default}
        if len(units) > 1:
            raise ValueError("one coordinate is in pixels and the other on the sky")
        if units == {"sky"}:
            point = self._pixel(self._coordinates(first, second))
        else:
            x, _ = _decimal(first, "a coordinate")
            y, _ = _decimal(second, "a coordinate")
            point = complex(x, y) + self.sky.shift
        if not max(abs(point.real), abs(point.imag)) < MAX_PIXELS or np.isnan(point):
            raise ValueError("it is far from the field")
        return point

    def placement(self, first: str, second: str) -> FramePlacement:
        """Place a shape's centre. On the sky, angles run from the frame's west through its north."""
        centre = self.point(first, second)
        if self.name in PIXEL_FRAMES or not self.sky.located:
            return FramePlacement(centre.real, centre.imag)
        from astropy import units
        from astropy.coordinates import SkyCoord

        place = SkyCoord.from_pixel(centre.real, centre.imag, self.sky.wcs(), origin=1)
        place = place.transform_to(SKY_FRAMES[self.name], merge_attributes=False)
        west_and_north = place.directional_offset_by([270, 0] * units.deg, 1 * units.arcsec)
        x, y = west_and_north.to_pixel(self.sky.wcs(), origin=1)
        west, north = x + 1j * y - centre
        sense = 1 if (north / west).imag > 0 else -1
        return FramePlacement(centre.real, centre.imag, float(np.angle(west, deg=True)), sense)

    def length(self, text: str) -> float:
        """Read a size in pixels."""
        value, unit = _decimal(text, "a size")
        unit = unit or ("p" if self.name in PIXEL_FRAMES else "d")
        pixels = value if unit in _PIXEL_UNITS else value * _DEGREES[unit] * 3600 / self.sky.arcsec
        if not 0 <= pixels < MAX_PIXELS / 2:
            raise ValueError(f"the size {text[:20]} is negative or far larger than the field")
        return pixels


def angle(text: str) -> float:
    """Read an angle in degrees."""
    value, unit = _decimal(text, "an angle")
    if unit not in ("", "d", "r") or abs(value) > _LARGEST_ANGLE:
        raise ValueError(f"'{text[:20]}' is not an angle")
    return value * _DEGREES[unit or "d"]


def ring_count(text: str) -> int:
    """Read the number of rings or sectors that a shape is drawn with."""
    digits = text.removeprefix("n=")
    if not re.fullmatch(r"[1-9]\d{0,5}", digits, re.ASCII):
        raise ValueError(f"'{text[:20]}' is not a number of rings or sectors")
    return int(digits)
