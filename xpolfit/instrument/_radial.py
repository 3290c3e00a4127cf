"""Radial profiles of a point source. Radii are in arcsec."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from xpolfit._types import Array
from xpolfit.instrument._leakage import leakage_widths

_CORE = 10.0  # A table's radii are evenly spaced within about this, and logarithmically beyond.
_TABLE_RADII = 800
# The quadrature over a track's displacement: its nodes along the track, across it, and in the track's angle.
_NODES_ALONG = 9
_NODES_ACROSS = 3
_TRACK_ANGLES = 4


class RadialProfile(Protocol):
    """How a point source's light is spread in radius."""

    def density(self, squared_radius: Array) -> Array:
        """Return the share of all the light per arcsec², at r² in arcsec²."""

    def encircled(self, radius: Array) -> Array:
        """Return the share of all the light inside a radius."""

    def radius(self, share: Array) -> Array:
        """Return the radius that holds a share of the light. This is the inverse of `encircled`."""


def _stretched(radii: Array) -> Array:
    return np.arcsinh(radii / _CORE)


def table_radii(reach: float) -> Array:
    """Return the radii of a table that runs from 0 to `reach`."""
    return _CORE * np.sinh(np.linspace(0, np.arcsinh(reach / _CORE), _TABLE_RADII))


def _normal_nodes(count: int) -> tuple[Array, Array]:
    """Return the nodes and weights that average over a normal distribution of unit variance."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


@dataclass(frozen=True, eq=False)
class TabulatedProfile:
    """A profile from its surface brightness, in any unit, at radii from 0. It is 0 beyond the last."""

    radii: Array
    brightness: Array

    @classmethod
    def through(cls, knots: Sequence[float], log_brightness: Sequence[float] | Array) -> Self:
        """Make the cubic spline through values of log₁₀ brightness at some radii, flat at the centre."""
        from scipy.interpolate import CubicSpline

        spline = CubicSpline(_stretched(np.array(knots)), log_brightness, bc_type=("clamped", "natural"))
        radii = table_radii(knots[-1])
        return cls(radii, 10 ** spline(_stretched(radii)))

    @cached_property
    def _light_within(self) -> Array:
        """The light inside each of the radii, by the trapezium rule in area."""
        ring_areas = np.pi * np.diff(self.radii**2)
        ring_brightness = (self.brightness[1:] + self.brightness[:-1]) / 2
        return np.append(0, np.cumsum(ring_areas * ring_brightness))

    def density(self, squared_radius: Array) -> Array:
        brightness = np.interp(squared_radius, self.radii**2, self.brightness, right=0.0)
        return brightness / self._light_within[-1]

    def encircled(self, radius: Array) -> Array:
        return np.interp(radius**2, self.radii**2, self._light_within / self._light_within[-1])

    def radius(self, share: Array) -> Array:
        return np.sqrt(np.interp(share, self._light_within / self._light_within[-1], self.radii**2))

    def displaced(self, energy: float) -> "TabulatedProfile":
        """Blur the profile by the displacement of tracks of this energy in keV, whatever their direction."""
        sigma_along, sigma_across = leakage_widths(np.array(energy))
        along, along_weights = _normal_nodes(_NODES_ALONG)
        across, across_weights = _normal_nodes(_NODES_ACROSS)
        in_track_frame = (sigma_along * along[:, None] + 1j * sigma_across * across).ravel()
        weights = np.outer(along_weights, across_weights).ravel()
        # The displacement is symmetric about both its axes, so a quarter of a turn stands for all angles.
        angles = (np.arange(_TRACK_ANGLES) + 0.5) / _TRACK_ANGLES * np.pi / 2
        blurred = np.zeros(len(self.radii))
        for angle in angles:
            origins = self.radii - in_track_frame[:, None] * np.exp(1j * angle)
            blurred += weights @ np.interp(np.abs(origins), self.radii, self.brightness, right=0.0)
        return TabulatedProfile(self.radii, blurred / _TRACK_ANGLES)
