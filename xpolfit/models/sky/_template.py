"""A shape from a FITS image."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats import read_sky_image
from xpolfit.models.sky._shapes import Canvas, Shape, doubled_direction

_MOST_POINTS = 4e6
_LEAST_IN_REACH = 0.01


def _unit_vectors(ra: Array, dec: Array) -> Array:
    ra, dec = np.radians(ra), np.radians(dec)
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def _projected(directions: Array, centre: tuple[float, float]) -> Array:
    """Offsets on the plane that touches the sky at this RA and Dec."""
    outward, ra = _unit_vectors(*np.array(centre)), np.radians(centre[0])
    east = np.array([-np.sin(ra), np.cos(ra), 0])
    plane = (east + 1j * np.cross(outward, east)) @ directions
    return np.degrees(1) * 3600 * plane / np.maximum(outward @ directions, 1e-9)


@dataclass(frozen=True, eq=False)
class _Template(Shape):
    """The pixels of an image that hold flux. It keeps its place on the sky, whatever the field's centre."""

    path: Path
    directions: Array  # Unit vectors in ICRS, as (3, pixels).
    flux: Array  # It sums to 1.
    sides: tuple[complex, complex]  # Of a pixel, as offsets.

    def _offsets(self, centre: tuple[float, float]) -> Array:
        return _projected(self.directions, centre)

    def share_within(self, centre: tuple[float, float], arcsec: float) -> float:
        return float(self.flux[np.abs(self._offsets(centre)) <= arcsec].sum())

    def _points(self, canvas: Canvas) -> tuple[Array, Array]:
        """Offsets and fluxes, with large pixels divided."""
        count = int(
            np.ceil(min(2 * abs(self.sides[0]) / canvas.pixel, (_MOST_POINTS / len(self.flux)) ** 0.5))
        )
        steps = (np.arange(count) + 0.5) / count - 0.5
        within = (steps[:, None] * self.sides[0] + steps * self.sides[1]).ravel()
        return (self._offsets(canvas.centre)[:, None] + within).ravel(), np.repeat(
            self.flux / count**2, count**2
        )

    def _transformed(self, canvas: Canvas, offsets: Array, flux: Array) -> Array:
        rows, columns = canvas.indices(offsets)
        kept = np.maximum(np.abs(rows), np.abs(columns)) < canvas.size / 2 - 1
        (row, down), (column, across) = np.divmod(rows[kept], 1), np.divmod(columns[kept], 1)
        image = np.zeros(canvas.size**2)
        for i, j in np.ndindex(2, 2):
            place = (row + i) % canvas.size * canvas.size + (column + j) % canvas.size
            share = (down if i else 1 - down) * (across if j else 1 - across)
            image += np.bincount(place.astype(int), flux[kept] * share, len(image))
        # Sharing each point among four pixels blurred the image, which is undone here.
        blur = np.sinc(np.fft.fftfreq(canvas.size))[:, None] * np.sinc(np.fft.rfftfreq(canvas.size))
        return np.fft.rfft2(image.reshape(canvas.size, -1)) / blur**2

    def transform(self, canvas: Canvas, size: float) -> Array:
        return self._transformed(canvas, *self._points(canvas))

    def radial_transforms(self, canvas: Canvas, size: float) -> tuple[Array, Array]:
        offsets, flux = self._points(canvas)
        turned = flux * doubled_direction(offsets)
        return self._transformed(canvas, offsets, turned.real), self._transformed(
            canvas, offsets, turned.imag
        )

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
        chosen = self._offsets(centre)[rng.choice(len(self.flux), count, p=self.flux)]
        return chosen + (rng.random((count, 2)) - 0.5) @ np.array(self.sides)


def read_template(path: Path) -> Shape:
    image = read_sky_image(path)
    rows, columns = np.nonzero(image.values)
    ra, dec = image.ra_dec(columns, rows)
    if not np.isfinite(ra + dec).all():
        raise InputError(f"{path}: its WCS puts some bright pixels nowhere on the sky")
    flux = image.values[rows, columns] / image.values.sum()
    top = int(np.argmax(flux))
    neighbours = _unit_vectors(*image.ra_dec(columns[top] + np.array([0, 1]), rows[top] + np.array([1, 0])))
    down, across = _projected(neighbours, (ra[top], dec[top]))
    return _Template(path, _unit_vectors(ra, dec), flux, (down, across))
