"""A source's direction on the sky, which its proper motion may change."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from xpolfit._types import Array

YEAR_IN_DAYS = 365.25
MILLIARCSEC = math.radians(1e-3 / 3600)
_OBLIQUITY = math.radians(84381.406 / 3600)  # Of the ecliptic at J2000, by the IERS Conventions of 2010.


def _axes(longitude: float, latitude: float) -> Array:
    """The unit vectors towards a place given in degrees, to its east and to its north, as rows of (3, 3)."""
    around = math.radians(longitude)
    up = math.radians(latitude)
    towards = [math.cos(up) * math.cos(around), math.cos(up) * math.sin(around), math.sin(up)]
    east = [-math.sin(around), math.cos(around), 0.0]
    return np.array([towards, east, np.cross(towards, east)])


@dataclass(frozen=True)
class Direction:
    """Right ascension and declination in degrees at the MJD `epoch`, and the proper motion in mas/yr."""

    ra: float
    dec: float
    motion_east: float = 0.0  # μ_α cos δ
    motion_north: float = 0.0
    epoch: float = 0.0

    @classmethod
    def from_ecliptic(
        cls, longitude: float, latitude: float, east: float, north: float, epoch: float
    ) -> Self:
        """Make it from the same five numbers in ecliptic coordinates."""
        cosine = math.cos(_OBLIQUITY)
        sine = math.sin(_OBLIQUITY)
        to_equator = np.array([[1, 0, 0], [0, cosine, sine], [0, -sine, cosine]])
        axes = _axes(longitude, latitude) @ to_equator
        x, y, z = axes[0]
        ra = math.degrees(math.atan2(y, x)) % 360
        dec = math.degrees(math.atan2(z, math.hypot(x, y)))
        motion = _axes(ra, dec)[1:] @ (east * axes[1] + north * axes[2])
        return cls(ra, dec, float(motion[0]), float(motion[1]), epoch)

    def vector(self, mjd: Array | float) -> Array:
        """The unit vector towards the source at some dates, as (..., 3)."""
        towards, east, north = _axes(self.ra, self.dec)
        years = (np.asarray(mjd)[..., None] - self.epoch) / YEAR_IN_DAYS
        moved = towards + years * MILLIARCSEC * (self.motion_east * east + self.motion_north * north)
        return moved / np.linalg.norm(moved, axis=-1, keepdims=True)

    def arcsec_from(self, other: "Direction") -> float:
        """The angle between two directions, each at its own epoch."""
        chord = np.linalg.norm(self.vector(self.epoch) - other.vector(other.epoch))
        return 3600 * math.degrees(2 * math.asin(min(chord / 2, 1.0)))

    def __str__(self) -> str:
        return f"RA {self.ra:.5f}°, Dec {self.dec:.5f}°"
