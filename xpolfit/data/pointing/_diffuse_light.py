"""The light that an extended neighbour puts into a point source's region."""

import numpy as np

from xpolfit.data.pointing._images import WELL_EXPOSED, grid_of, on_grid
from xpolfit.data.pointing._survey import Survey
from xpolfit.formats import EventTable
from xpolfit.instrument import IMAGE_SIZE, RadialProfile
from xpolfit.sky import Region

# These are in arcsec.
_RING = 10.0  # The width of the rings in which the neighbour's profile is measured.
_CLEAR_OF_SOURCE = 50.0  # Beyond this, the source's own light is faint enough to be taken off by the PSF.
_EMPTY_SKY = 200.0  # Beyond this from the neighbour, the sky is taken for background.

_LEAST_PIXELS = 20  # Fewer do not give a level.
_SIGMAS = 4.0


def diffuse_share(
    survey: Survey, table: EventTable, region: Region, source: complex, neighbour: complex, psf: RadialProfile
) -> float:
    """The counts that a neighbour adds to a region on `table`, over the source's; 0 unless significant.

    The neighbour is taken to be round: it is as bright in the region as it is at the same distance on its
    other sides. `source` and `neighbour` are X + iY on the survey's grid.
    """
    if survey.apart(source, neighbour) > _EMPTY_SKY:
        return 0.0
    arcsec = survey.sky.arcsec
    x, y = np.meshgrid(np.arange(IMAGE_SIZE), np.arange(IMAGE_SIZE))
    is_exposed = np.abs(x + 1j * y - complex(*survey.sky.pixel)) * arcsec < WELL_EXPOSED
    places = x[is_exposed] + 1j * y[is_exposed]
    counts = survey.image[is_exposed]
    own = on_grid(places, survey.sky, grid_of(table))
    inside = region.contains(own.real, own.imag)
    from_source = np.abs(places - source) * arcsec
    from_neighbour = np.abs(places - neighbour) * arcsec
    around = ~inside & (from_source > _CLEAR_OF_SOURCE)
    empty = around & (from_neighbour > _EMPTY_SKY)
    if min(inside.sum(), empty.sum()) < _LEAST_PIXELS:
        return 0.0

    # Each pixel about the region stands for `weights` pixels in it, and the empty sky is subtracted.
    ring = (from_neighbour / _RING).astype(int)
    pixels_around = np.bincount(ring, around)
    stands_for = np.bincount(ring, inside) / np.maximum(pixels_around, 1)
    stands_for[pixels_around < _LEAST_PIXELS] = 0
    weights = stands_for[ring] * around
    weights -= weights.sum() * empty / empty.sum()
    region_weights = inside - inside.sum() * empty / empty.sum()

    # Both sums hold the neighbour's light in the region once, and the source's by these shares of its PSF.
    psf_shares = psf.density(from_source**2) * arcsec**2
    source_counts = (region_weights - weights) @ counts / ((region_weights - weights) @ psf_shares)
    added = weights @ (counts - source_counts * psf_shares)
    if not added > _SIGMAS * np.sqrt(weights**2 @ counts):
        return 0.0
    noise = np.sqrt(counts[inside].sum())
    return float(added / max(source_counts * psf_shares[inside].sum(), noise, 1))
