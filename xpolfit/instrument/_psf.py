"""A detector's PSF on the sky. Offsets are complex: east + i north, in arcsec."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Number, Numbers
from xpolfit._units import number, numbers
from xpolfit.formats import Origin, Psf, PsfImage, open_fits, read_psf, read_psf_image, read_roll
from xpolfit.instrument._archive import attitude_file
from xpolfit.instrument._calibration import Calibration, Paths, as_paths, matches

Roll = Number | Numbers | Mapping[str, Number]  # Degrees: for all detectors, for DU1 to DU3, or by name.

# How far a track's position is misplaced, in arcsec, from LeakageLib 2.0.2 (Dinsmore & Romani 2024).
_LEAKAGE_KEV = (2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0)
_ALONG = (3.82, 4.20, 3.86, 3.75, 4.19, 4.93, 5.81)
_ACROSS = (1.13, 1.34, 1.44, 1.65, 1.91, 2.09, 2.23)
_RINGING = 0.005  # The share of negative spline coefficients that marks an image as too rough to interpolate.


def leakage_widths(energies: Array) -> tuple[Array, Array]:
    """σ∥ and σ⊥ in arcsec at energies in keV. Beyond 2–8 keV they keep their last values."""
    return np.interp(energies, _LEAKAGE_KEV, _ALONG), np.interp(energies, _LEAKAGE_KEV, _ACROSS)


class SkyPsf(Protocol):
    """Where a point source's events fall."""

    @property
    def name(self) -> str:
        """For reports."""

    @property
    def files(self) -> tuple[Path, ...]:
        """What it was read from."""

    def density(self, offsets: Array, scale: float = 1.0) -> Array:
        """Per arcsec², normalised over the plane, for the PSF stretched by `scale`."""

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Offsets of events."""


@dataclass(frozen=True, eq=False)
class CircularPsf:
    """The calibration's Gaussian and King profile, out to `reach` in arcsec."""

    profile: Psf
    reach: float = np.inf

    @property
    def name(self) -> str:
        return f"the circular {self.files[0].name}" + f" out to {self.reach:g}″" * bool(self.reach < np.inf)

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.profile.header.path,)

    @property
    def _within(self) -> float:
        return float(self.profile.encircled(np.array(self.reach))) if self.reach < np.inf else 1.0

    def as_in_ixpeobssim(self) -> "CircularPsf":
        """It draws no event beyond 480″, which leaves about 1% more of them within."""
        return CircularPsf(self.profile, 480.0)

    def density(self, offsets: Array, scale: float = 1.0) -> Array:
        psf, squared = self.profile, (np.real(offsets) ** 2 + np.imag(offsets) ** 2) / scale**2
        total = np.pi * (2 * psf.w * psf.sigma**2 + psf.n * psf.core**2 / (psf.eta - 1))
        gaussian = psf.w * np.exp(-0.5 * squared / psf.sigma**2)
        king = psf.n * (1 + squared / psf.core**2) ** -psf.eta
        return (gaussian + king) * (squared <= self.reach**2) / (total * self._within * scale**2)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.profile.radius(self._within * rng.random(count)) * np.exp(2j * np.pi * rng.random(count))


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
        """The light in each pixel's B-spline."""
        from scipy.ndimage import spline_filter

        values = self.image.values
        shares = spline_filter(values, 3, mode="mirror")
        shares = values if -shares[shares < 0].sum() > _RINGING * values.sum() else shares.clip(0)
        return shares / shares.sum()

    @property
    def _step(self) -> complex:
        """The offset of one column. Mirrored in X, columns run east; then they turn by −(roll + 90°)."""
        return complex(self.image.pixel * np.exp(-1j * np.radians(self.roll + 90)))

    @property
    def _middle(self) -> complex:
        rows, columns = self.image.values.shape
        return complex(columns - 1, rows - 1) / 2

    def density(self, offsets: Array, scale: float = 1.0) -> Array:
        from scipy.ndimage import map_coordinates

        at = np.ravel(offsets) / (self._step * scale) + self._middle
        shares = map_coordinates(self._shares, [at.imag, at.real], mode="grid-constant", prefilter=False)
        return shares.reshape(np.shape(offsets)) / (self.image.pixel * scale) ** 2

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        shares = self._shares
        row, column = np.divmod(rng.choice(shares.size, count, p=shares.ravel()), shares.shape[1])
        # A cubic B-spline is the distribution of the sum of four uniform numbers.
        within = sum(rng.random(count) + 1j * rng.random(count) for _ in range(4)) - (2 + 2j)
        return (column + 1j * row + within - self._middle) * self._step


def _candidates(names: Paths) -> list[Path]:
    found = []
    for path in (each for name in as_paths(names) for each in matches(name)):
        if not path.is_dir():
            found.append(path)
        elif inside := [p for p in path.iterdir() if re.match(r"(?!\.).*psf.*\.fits?(\.gz)?$", p.name, re.I)]:
            found += sorted(inside)
        else:
            raise InputError(f"{path}: the folder holds no FITS file with 'psf' in its name")
    return found


def _read_any(path: Path) -> tuple[Psf | PsfImage, str]:
    """A PSF of either kind, and its detector by the header, or else by the name."""
    with open_fits(path) as file:
        tabulated = file.find("PSF") is not None
    psf = read_psf(path) if tabulated else read_psf_image(path)
    stated = psf.header.detector if isinstance(psf, Psf) else psf.detector
    named = re.search(r"(?:du|det|mma|_d)([123])(?!\d)", path.name, re.IGNORECASE)
    return psf, stated or (f"DU{named[1]}" if named else "")


def _own_psf(names: Paths, data: Path, detector: str) -> Psf | PsfImage:
    paths = _candidates(names)
    every = [_read_any(path) for path in paths]
    own = [psf for psf, owner in every if owner == detector] or [psf for psf, owner in every if not owner]
    if len(own) != 1:
        raise InputError(
            f"{data}: {len(own)} of the PSFs given are for {detector} "
            f"({', '.join(path.name for path in paths)}); give one for each detector"
        )
    return own[0]


def _own_roll(roll: Roll, detector: str) -> float:
    if isinstance(roll, Mapping):
        by_name = {str(name).upper(): value for name, value in roll.items()}
    elif np.iterable(roll) and not isinstance(roll, str):
        if len(angles := numbers(roll, "deg", "roll")) not in (1, 3):
            raise InputError(f"roll: expected one angle, or three for DU1 to DU3, not {len(angles)}")
        by_name = dict(zip(("DU1", "DU2", "DU3") if angles[1:] else (detector,), angles, strict=True))
    else:
        return number(roll, "deg", "roll")
    if detector not in by_name:
        raise InputError(f"roll: there is no angle for {detector}")
    return number(by_name[detector], "deg", "roll")


def sky_psf(
    calibration: Calibration, data: Path, origin: Origin, given: Paths | None = None, roll: Roll | None = None
) -> SkyPsf:
    """The PSF of the event list `data`: its detector's among the files `given`, or the calibration's."""
    psf = calibration.optics("psf", data, origin) if given is None else _own_psf(given, data, origin.detector)
    if psf is None:
        raise InputError(f"{data}: the calibration has no PSF for {origin.detector}; give psf (--psf)")
    if isinstance(psf, Psf):
        if roll is not None:
            raise InputError("roll turns a PSF image, and this PSF is circular; give images with psf (--psf)")
        return CircularPsf(psf)
    if roll is not None:
        return ImagePsf(psf, _own_roll(roll, origin.detector))
    if (attitude := attitude_file(data)) is None:
        raise InputError(
            f"{data}: a PSF image needs the roll, and there is no hk/*_att_*.fits for this file; "
            "give roll (--roll) in degrees"
        )
    return ImagePsf(psf, read_roll(attitude), attitude)
