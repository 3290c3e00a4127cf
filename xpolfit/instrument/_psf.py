"""A detector's PSF on the sky. Offsets are complex: east + i north, in arcsec."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from xpolfit._types import Array
from xpolfit.formats import Psf, PsfImage
from xpolfit.instrument._radial import RadialProfile, TabulatedProfile, table_radii

_RINGING = 0.005  # The share of negative spline coefficients that marks an image as too rough to interpolate.
_IXPEOBSSIM_REACH = 480.0  # arcsec
_TYPICAL_KEV = 2.5  # The tracks' displacement at this energy is within 10% of its value from 2 to 5 keV.
_AZIMUTHS = 256  # Over which an image is averaged.


class SkyPsf(Protocol):
    """Where a point source's events fall."""

    @property
    def name(self) -> str:
        """The words that describe it in a report."""

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that it was read from."""

    def density(self, offsets: Array, scale: float = 1.0) -> Array:
        """Return the share of the events per arcsec² at each offset, for the PSF stretched by `scale`."""

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw the offsets of `count` events."""


@dataclass(frozen=True, eq=False)
class CircularPsf:
    """A radial profile, out to `reach` in arcsec."""

    profile: RadialProfile
    name: str
    files: tuple[Path, ...] = ()
    reach: float = np.inf
    undisplaced: TabulatedProfile | None = None  # The mirror's own, if `profile` has the tracks' blur added.

    @classmethod
    def of_file(cls, psf: Psf) -> "CircularPsf":
        """The Gaussian and King profile of a calibration file."""
        return cls(psf, f"the circular {psf.header.path.name}", (psf.header.path,))

    def with_displacement(self) -> "CircularPsf":
        """Add the blur of the tracks' displacement at a typical energy to a mirror's profile."""
        assert isinstance(self.profile, TabulatedProfile)
        return replace(
            self,
            profile=self.profile.displaced(_TYPICAL_KEV),
            name=f"{self.name}, with the tracks' displacement",
            undisplaced=self.profile,
        )

    @property
    def _within(self) -> float:
        """The share of the whole profile that lies within the reach."""
        if self.reach == np.inf:
            return 1.0
        return float(self.profile.encircled(np.array(self.reach)))

    def as_in_ixpeobssim(self) -> "CircularPsf":
        """Cut the profile at 480″, as ixpeobssim does. That leaves about 1% more of the events within."""
        return replace(self, name=f"{self.name} out to {_IXPEOBSSIM_REACH:g}″", reach=_IXPEOBSSIM_REACH)

    def density(self, offsets: Array, scale: float = 1.0) -> Array:
        squared_radius = (np.real(offsets) ** 2 + np.imag(offsets) ** 2) / scale**2
        in_reach = squared_radius <= self.reach**2
        return np.where(in_reach, self.profile.density(squared_radius), 0.0) / (self._within * scale**2)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        radius = self.profile.radius(self._within * rng.random(count))
        direction = np.exp(2j * np.pi * rng.random(count))
        return radius * direction


@dataclass(frozen=True, eq=False)
class ImagePsf:
    """An image, as a cubic spline so that leakage has its second derivatives. It is 0 beyond the image."""

    image: PsfImage
    roll: float  # degrees
    attitude: Path | None = None  # The file that gave the roll.

    @property
    def name(self) -> str:
        origin = f"from {self.attitude.name}" if self.attitude else "as given"
        return f"the image {self.image.path.name} at a roll of {self.roll:.2f}° ({origin})"

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.image.path, self.attitude) if self.attitude else (self.image.path,)

    @cached_property
    def _shares(self) -> Array:
        """The share of the light in each pixel's B-spline, as [row, column]."""
        from scipy.ndimage import spline_filter

        values = self.image.values
        shares = spline_filter(values, 3, mode="mirror")
        negative_light = -shares[shares < 0].sum()
        too_rough = negative_light > _RINGING * values.sum()
        shares = values if too_rough else shares.clip(0)
        return shares / shares.sum()

    @property
    def _step(self) -> complex:
        """The offset of one column. Mirrored in X, columns run east; then they turn by −(roll + 90°)."""
        return complex(self.image.pixel * np.exp(-1j * np.radians(self.roll + 90)))

    @property
    def _middle(self) -> complex:
        """The middle of the image, as column + i row."""
        rows, columns = self.image.values.shape
        return complex(columns - 1, rows - 1) / 2

    def density(self, offsets: Array, scale: float = 1.0) -> Array:
        from scipy.ndimage import map_coordinates

        pixels = np.ravel(offsets) / (self._step * scale) + self._middle
        shares = map_coordinates(
            self._shares, [pixels.imag, pixels.real], mode="grid-constant", prefilter=False
        )
        return shares.reshape(np.shape(offsets)) / (self.image.pixel * scale) ** 2

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        shares = self._shares
        pixel = rng.choice(shares.size, count, p=shares.ravel())
        row, column = np.divmod(pixel, shares.shape[1])
        # A cubic B-spline is the distribution of the sum of four uniform numbers.
        from_centre = sum(rng.random(count) + 1j * rng.random(count) for _ in range(4)) - (2 + 2j)
        return (column + 1j * row + from_centre - self._middle) * self._step

    def radial_mean(self) -> CircularPsf:
        """Average the image in azimuth."""
        radii = table_radii(abs(self._middle) * self.image.pixel)
        directions = np.exp(2j * np.pi * (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS)
        profile = TabulatedProfile(radii, self.density(radii[:, None] * directions).mean(axis=1))
        return CircularPsf(profile, f"the mean profile of the image {self.image.path.name}", self.files)
