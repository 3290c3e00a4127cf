"""Reading IXPE's PSF and vignetting files."""

from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, PathLike
from xpolfit.formats._fits import open_fits
from xpolfit.formats._grid import finite
from xpolfit.formats._headers import CalibrationHeader, read_calibration_header


@dataclass(frozen=True)
class Psf:
    """A Gaussian and a King profile: W exp(−r²/2σ²) + N (1 + (r/r_c)²)^−η, with r in arcsec.

    `core` is r_c. W and N are as in the file, so the sum is not normalised.
    """

    header: CalibrationHeader
    w: float
    sigma: float
    n: float
    core: float
    eta: float

    @property
    def _gaussian_integral(self) -> float:
        return 2 * np.pi * self.w * self.sigma**2

    @property
    def _king_integral(self) -> float:
        return np.pi * self.n * self.core**2 / (self.eta - 1)

    def density(self, squared_radius: Array) -> Array:
        """Return the share of the whole PSF per arcsec², at r² in arcsec²."""
        gaussian = self.w * np.exp(-0.5 * squared_radius / self.sigma**2)
        king = self.n * (1 + squared_radius / self.core**2) ** -self.eta
        return (gaussian + king) / (self._gaussian_integral + self._king_integral)

    def encircled(self, radius: Array) -> Array:
        """Return the share of the whole PSF inside a radius in arcsec."""
        gaussian_outside = self._gaussian_integral * np.exp(-0.5 * (radius / self.sigma) ** 2)
        king_outside = self._king_integral * (1 + (radius / self.core) ** 2) ** (1 - self.eta)
        return 1 - (gaussian_outside + king_outside) / (self._gaussian_integral + self._king_integral)

    def radius(self, share: Array) -> Array:
        """Return the radius in arcsec that holds a share of the PSF. This is the inverse of `encircled`."""
        radii = np.concatenate([[0], np.geomspace(0.01, 1e6, 4000)])
        return np.interp(share, self.encircled(radii), radii)


@dataclass(frozen=True, eq=False)
class Vignetting:
    """The effective area off axis, as a share of that on axis."""

    header: CalibrationHeader
    energies: Array  # keV
    angles: Array  # arcmin
    values: Array  # [angle, energy]


def read_psf(path: PathLike) -> Psf:
    """Read the first row of a PSF extension."""
    with open_fits(path) as file:
        table = file.table("PSF", kind="a PSF")
        parameters = [float(table.floats(name).ravel()[0]) for name in ("W", "SIGMA", "N", "R_C", "ETA")]
        w, sigma, n, core, eta = parameters
        has_light = w >= 0 and n >= 0 and w + n > 0
        converges = sigma > 0 and core > 0 and eta > 1
        if not (np.isfinite(parameters).all() and has_light and converges):
            raise InputError(f"{path}: the PSF's parameters cannot be normalised")
        return Psf(read_calibration_header(table), w, sigma, n, core, eta)


def read_vignetting(path: PathLike) -> Vignetting | None:
    """Read a VIGNETTING extension, or return None if its layout is not that of ixpeobssim's.

    Each value is taken to hold at the centre of its energy bin.
    """
    with open_fits(path) as file:
        table = file.table("VIGNETTING", kind="a vignetting table")
        if not {"ENERG_LO", "ENERG_HI", "THETA", "VIGNETTING"} <= set(table.columns):
            return None
        in_arcmin = table.text(f"TUNIT{table.position('THETA')}").lower() in ("", "arcmin")
        energies = (table.floats("ENERG_LO") + table.floats("ENERG_HI")).ravel() / 2
        angles = table.floats("THETA").ravel()
        values = finite(table, "VIGNETTING", table.floats("VIGNETTING"))
        if table.rows != 1 or not in_arcmin or values.size != len(angles) * len(energies):
            return None
        values = values.reshape(len(angles), len(energies))
        if not np.allclose(values[0], 1, atol=0.01):  # The axes are in the other order, or it is an area.
            return None
        return Vignetting(read_calibration_header(table), energies, angles, values)
