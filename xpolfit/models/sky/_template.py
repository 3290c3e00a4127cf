"""A shape from a FITS image. Offsets are east + i·north, in arcsec."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats import read_sky_image
from xpolfit.models.sky._shapes import Canvas, Shape, doubled_direction

_MOST_POINTS = 4e6  # An image's pixels are divided into about this many points at most, to bound the memory.
_LEAST_IN_REACH = 0.01  # A field that holds less than this share of the flux misses the image.
_ARCSEC_PER_RADIAN = np.degrees(1) * 3600


def _unit_vectors(ra: Array, dec: Array) -> Array:
    """Return the directions of RA and Dec in degrees, as (3, ...)."""
    ra = np.radians(ra)
    dec = np.radians(dec)
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def _projected(directions: Array, centre: tuple[float, float]) -> Array:
    """Return the offsets of unit vectors, (3, n), on the plane that touches the sky at this RA and Dec."""
    ra, dec = np.array(centre)
    outward = _unit_vectors(ra, dec)
    east = np.array([-np.sin(np.radians(ra)), np.cos(np.radians(ra)), 0])
    north = np.cross(outward, east)
    sideways = (east + 1j * north) @ directions
    forward = np.maximum(outward @ directions, 1e-9)  # The far half of the sky lands very far away.
    return _ARCSEC_PER_RADIAN * sideways / forward


def _transform_of_points(canvas: Canvas, offsets: Array, flux: Array) -> Array:
    """Return the Fourier transform of point sources. Those that lie off the canvas are left out."""
    rows, columns = canvas.indices(offsets)
    on_canvas = np.maximum(np.abs(rows), np.abs(columns)) < canvas.size / 2 - 1
    flux = flux[on_canvas]
    row, row_fraction = np.divmod(rows[on_canvas], 1)
    column, column_fraction = np.divmod(columns[on_canvas], 1)

    image = np.zeros(canvas.size**2)
    for down, row_share in enumerate([1 - row_fraction, row_fraction]):
        for across, column_share in enumerate([1 - column_fraction, column_fraction]):
            pixel = (row + down) % canvas.size * canvas.size + (column + across) % canvas.size
            share = row_share * column_share
            image += np.bincount(pixel.astype(int), weights=flux * share, minlength=len(image))

    # Sharing each point among four pixels blurred the image, which is undone here.
    blur = np.sinc(np.fft.fftfreq(canvas.size))[:, None] * np.sinc(np.fft.rfftfreq(canvas.size))
    return np.fft.rfft2(image.reshape(canvas.size, -1)) / blur**2


@dataclass(frozen=True, eq=False)
class _Template(Shape):
    """The pixels of an image that hold flux. It keeps its place on the sky, whatever the field's centre."""

    path: Path
    directions: Array  # Unit vectors in ICRS, as (3, pixels).
    flux: Array  # It sums to 1.
    row_step: complex  # The offset from one of the image's rows to the next.
    column_step: complex  # The offset from one of its columns to the next.

    def _offsets(self, centre: tuple[float, float]) -> Array:
        return _projected(self.directions, centre)

    def share_within(self, centre: tuple[float, float], arcsec: float) -> float:
        """Return the share of the flux that lies within this radius of an RA and Dec."""
        return float(self.flux[np.abs(self._offsets(centre)) <= arcsec].sum())

    def _points(self, canvas: Canvas) -> tuple[Array, Array]:
        """Divide the pixels into points half a canvas pixel apart, and return their offsets and fluxes."""
        wanted_per_side = 2 * abs(self.row_step) / canvas.pixel
        most_per_side = (_MOST_POINTS / len(self.flux)) ** 0.5
        per_side = int(np.ceil(min(wanted_per_side, most_per_side)))
        steps = (np.arange(per_side) + 0.5) / per_side - 0.5
        within_pixel = (steps[:, None] * self.row_step + steps * self.column_step).ravel()
        offsets = (self._offsets(canvas.centre)[:, None] + within_pixel).ravel()
        flux = np.repeat(self.flux / per_side**2, per_side**2)
        return offsets, flux

    def transform(self, canvas: Canvas, size: float) -> Array:
        offsets, flux = self._points(canvas)
        return _transform_of_points(canvas, offsets, flux)

    def radial_transforms(self, canvas: Canvas, size: float) -> tuple[Array, Array]:
        offsets, flux = self._points(canvas)
        polarized = flux * doubled_direction(offsets)
        q_transform = _transform_of_points(canvas, offsets, polarized.real)
        u_transform = _transform_of_points(canvas, offsets, polarized.imag)
        return q_transform, u_transform

    def check_reach(self, centre: tuple[float, float], arcsec: float, located: bool) -> None:
        if not located:
            raise InputError(f"{self.path}: the events have no sky coordinates, so an image cannot be placed")
        if self.share_within(centre, arcsec) < _LEAST_IN_REACH:
            nearest = np.abs(self._offsets(centre)).min()
            raise InputError(
                f"{self.path}: the image lies outside the field, which reaches {arcsec:.0f} arcsec from its "
                f"centre; the nearest bright pixel is {nearest:.4g} arcsec away"
            )

    def draw(self, size: float, centre: tuple[float, float], count: int, rng: np.random.Generator) -> Array:
        pixels = rng.choice(len(self.flux), count, p=self.flux)
        within_pixel = (rng.random((count, 2)) - 0.5) @ np.array([self.row_step, self.column_step])
        return self._offsets(centre)[pixels] + within_pixel


def read_template(path: Path) -> Shape:
    """Read a FITS image with a celestial WCS as a shape of unit flux."""
    image = read_sky_image(path)
    rows, columns = np.nonzero(image.values)
    ra, dec = image.ra_dec(columns, rows)
    if not np.isfinite(ra + dec).all():
        raise InputError(f"{path}: its WCS puts some bright pixels nowhere on the sky")
    flux = image.values[rows, columns] / image.values.sum()

    # A pixel's sides are measured from the brightest one to its neighbours in the next row and column.
    peak = int(np.argmax(flux))
    next_ra, next_dec = image.ra_dec(columns[peak] + np.array([0, 1]), rows[peak] + np.array([1, 0]))
    row_step, column_step = _projected(_unit_vectors(next_ra, next_dec), (ra[peak], dec[peak]))
    return _Template(path, _unit_vectors(ra, dec), flux, row_step, column_step)
