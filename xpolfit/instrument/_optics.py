"""Where the source is, and how much of its light the optics put into a region."""

from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Numbers
from xpolfit._units import numbers
from xpolfit.formats import EventTable, Psf, Vignetting
from xpolfit.sky import Region

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

Position: TypeAlias = "Numbers | SkyCoord"  # (RA, Dec) in degrees.
IMAGE_SIZE = 1024
_CORE_PIXELS = 5.0  # About the width of IXPE's PSF.
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)


def ra_dec_of(position: Position) -> tuple[float, float]:
    """In degrees."""
    given = [position.icrs.ra.deg, position.icrs.dec.deg] if hasattr(position, "icrs") else position
    if len(ra_dec := numbers(given, "deg", "position")) != 2 or abs(ra_dec[1]) > 90:
        raise InputError(f"position: expected right ascension and declination, not {ra_dec}")
    return ra_dec[0], ra_dec[1]


def pixel_of(table: EventTable, ra_dec: tuple[float, float]) -> tuple[float, float]:
    """X and Y of a position in degrees."""
    if table.sky is None:
        raise InputError(f"{table.path}: X and Y have no sky coordinates, so a position cannot be used")
    x, y = table.sky.wcs().wcs_world2pix([ra_dec], 1)[0]
    if not np.hypot(x, y) < 1e5:
        raise InputError(f"{table.path}: RA {ra_dec[0]:g}, Dec {ra_dec[1]:g} is far from its field")
    return float(x), float(y)


def sky_image(table: EventTable, channels: tuple[int, int] | None = None) -> Array:
    """Counts indexed [Y, X], for the PI values from channels[0] to channels[1]."""
    image = np.zeros(IMAGE_SIZE**2, dtype=np.int64)
    for chunk in table.chunks(["X", "Y", "PI"]):
        x, y = np.rint(chunk["X"]), np.rint(chunk["Y"])
        keep = (x >= 0) & (x < IMAGE_SIZE) & (y >= 0) & (y < IMAGE_SIZE)
        if channels:
            keep &= (chunk["PI"] >= channels[0]) & (chunk["PI"] <= channels[1])
        np.add.at(image, (y[keep] * IMAGE_SIZE + x[keep]).astype(int), 1)
    return image.reshape(IMAGE_SIZE, IMAGE_SIZE)


def centroid(image: Array, within: Region | None) -> tuple[float, float] | None:
    """X and Y of the brightest point source, or None if none stands 5σ above its surroundings."""
    from scipy.ndimage import uniform_filter

    y, x = np.nonzero(image)
    allowed = within.contains(x, y) if within else np.ones(len(x), dtype=bool)
    if not allowed.any():
        return None
    top, left = max(y.min() - 20, 0), max(x.min() - 20, 0)
    field = image[top : y.max() + 21, left : x.max() + 21].astype(float)
    near, wide = (uniform_filter(field, size)[y - top, x - left] * size**2 for size in (11, 41))
    peak = np.argmax(np.where(allowed, near, -1))
    expected = (wide[peak] - near[peak]) * 11**2 / (41**2 - 11**2)
    if np.sqrt(near[peak]) - np.sqrt(max(expected, 0)) < 2.5:
        return None
    centre = np.array([x[peak], y[peak]], dtype=float)
    close = np.hypot(x - centre[0], y - centre[1]) < 8 * _CORE_PIXELS
    points, counts = np.column_stack([x, y])[close], image[y, x][close]
    for _ in range(50):
        weights = counts * np.exp(-0.5 * ((points - centre) ** 2).sum(axis=1) / _CORE_PIXELS**2)
        centre = weights @ points / weights.sum()
    return float(centre[0]), float(centre[1])


def in_field(image: Array, x: Array, y: Array) -> Array:
    """Whether points lie in the convex hull of the events, which traces the detector's field."""
    from scipy.spatial import ConvexHull

    # Only the two ends of a row can lie on the hull.
    filled = image > 0
    rows = np.flatnonzero(filled.any(axis=1))
    columns = np.append(filled[rows].argmax(axis=1), IMAGE_SIZE - 1 - filled[rows, ::-1].argmax(axis=1))
    rows = np.tile(rows, 2)
    corners = [np.column_stack([columns + dx, rows + dy]) for dx in (-0.5, 0.5) for dy in (-0.5, 0.5)]
    inside = np.full(len(x), len(rows) > 0)
    for a, b, offset in ConvexHull(np.concatenate(corners)).equations if len(rows) else ():
        inside &= a * x + b * y + offset <= 0
    return inside


@cache
def _spiral(count: int) -> tuple[Array, Array]:
    """Evenly spread shares of a distribution in radius, and a direction for each."""
    index = np.arange(count)
    return (index + 0.5) / count, np.exp(1j * _GOLDEN_ANGLE * index)


def psf_share(
    psf: Psf, region: Region, source: tuple[float, float], arcsec_per_pixel: float, beyond: float = 0.0
) -> float:
    """The share of the PSF in the region, counting only what is `beyond` arcsec from the source."""
    share, direction = _spiral(2**14 if beyond else 2**18)
    radius = psf.radius(share)
    offsets = radius / arcsec_per_pixel * direction
    inside = region.contains(source[0] + offsets.real, source[1] + offsets.imag)
    return float((inside & (radius >= beyond)).mean())


def typical_distances(image: Array, region: Region | None, axis: tuple[float, float]) -> Array:
    """Distances in pixels from `axis` that stand for equal shares of the region's events."""
    y, x = np.nonzero(image)
    inside = region.contains(x, y) if region else np.ones(len(x), dtype=bool)
    if not inside.any():
        return np.zeros(1)
    distances, counts = np.hypot(x - axis[0], y - axis[1])[inside], image[y, x][inside]
    return np.quantile(distances, (np.arange(32) + 0.5) / 32, weights=counts, method="inverted_cdf")


def check_reach(vignetting: Vignetting, off_axis: Array, dither: float) -> None:
    """Refuse angles, in arcmin, that the table does not cover."""
    if min(off_axis.min(), dither) < 0 or off_axis.max() + dither > vignetting.angles.max():
        raise InputError(
            f"{vignetting.header.path}: it covers 0 to {vignetting.angles.max():g} arcmin, not "
            f"{off_axis.max():g} arcmin off axis with {dither:g} arcmin of dither"
        )


def vignetting_at(vignetting: Vignetting, energies: Array, off_axis: Array, dither: float) -> Array:
    """As (off_axis, energies), averaged over a disk of radius `dither`. Angles are in arcmin."""
    share, direction = _spiral(2000 if dither else 1)
    nodes = np.arange(len(vignetting.angles))
    at = np.interp(np.abs(off_axis[:, None] + dither * np.sqrt(share) * direction), vignetting.angles, nodes)
    below, part = np.divmod(at, 1)
    index = below.astype(int) + (len(nodes) + 1) * np.arange(len(at))[:, None]
    size = (len(nodes) + 1) * len(at)
    weights = np.bincount(index.ravel(), 1 - part.ravel(), size) + np.bincount(
        index.ravel() + 1, part.ravel(), size
    )
    values = np.array([np.interp(energies, vignetting.energies, row) for row in vignetting.values])
    return weights.reshape(len(at), -1)[:, :-1] @ values / len(share)


def mean_vignetting(vignetting: Vignetting, edges: Array, off_axis: Array, dither: float) -> Array:
    """Vignetting in each energy bin, averaged over disks of radius `dither` (both angles in arcmin)."""
    return vignetting_at(vignetting, (edges[:-1] + edges[1:]) / 2, off_axis, dither).mean(axis=0)
