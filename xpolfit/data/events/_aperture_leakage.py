"""The false polarization that leakage leaves in a region."""

import numpy as np

from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data.events._events import Events
from xpolfit.formats import BARE_PIXELS, SkyGrid
from xpolfit.instrument import leakage_strength, quadrupole
from xpolfit.sky import Region

_MARGIN = 10  # Pixels about the region, more than the reach of the kernel that differentiates the image.
# Of one detector's error. Three detectors share the false signal, so together they reach 1σ.
_NOTABLE = 3**-0.5
_LEAST_EVENTS = 100  # With fewer, the image's own noise would pass for a gradient.

REGION_LEAKAGE = FindingKind(
    "region_leakage",
    meaning="The edge of the source region crosses a steep gradient of brightness unevenly, as that of a "
    "sector, a box or an off-centre circle does. Leakage then adds a false polarization that is not small "
    "against the error, and it is not taken off.",
    advice="For a point source, use a circle about its centroid. Otherwise load a `field`, whose fits and "
    "maps allow for leakage.",
)


def _quadrupole_in(region: Region, image: Array, sky: SkyGrid) -> complex:
    """Sum the `quadrupole` of an image of counts [Y, X] over a region, in counts per arcsec²."""
    boxes = [shape.bounding_box for shape in region.included]
    left = max(min(box.ixmin for box in boxes) - _MARGIN, 0)
    bottom = max(min(box.iymin for box in boxes) - _MARGIN, 0)
    right = max(box.ixmax for box in boxes) + _MARGIN
    top = max(box.iymax for box in boxes) + _MARGIN
    nearby = image[bottom:top, left:right].astype(float)
    x, y = np.meshgrid(left + np.arange(nearby.shape[1]), bottom + np.arange(nearby.shape[0]))
    east, north = sky.wcs().pixel_scale_matrix * 3600
    per_pixel = quadrupole(nearby, (complex(east[0], north[0]), complex(east[1], north[1])))
    return complex((region.share_of_pixels(x, y) * per_pixel).sum())


def leakage_findings(events: Events, image: Array) -> list[Finding]:
    """Report leakage in the source region if it matters. `image` holds the counts [Y, X] in the band.

    The estimator is q + iu = Σ μ (x + iy) / (Σ μ²/2), and leakage adds to Σ (x + iy) the region's sum of
    (σ∥² − σ⊥²)/8 × (∂north + i ∂east)² of the image. All of the image is taken to have the region's spectrum.
    """
    region = events.aperture.source
    if region is None or len(events.source) < _LEAST_EVENTS:
        return []
    counts = events.source.counts
    mu = events.modulation
    strength = counts @ (mu * leakage_strength((events.low + events.high) / 2)) / counts.sum()
    false_signal = strength * _quadrupole_in(region, image, events.table.sky or BARE_PIXELS)
    noise = np.sqrt(counts @ mu**2 / 2)
    if not abs(false_signal) > _NOTABLE * noise:
        return []
    if events.background is not None:
        counts = counts - events.area_ratio * events.background.counts
    response = counts @ mu**2 / 2
    if response <= 0:
        return []
    finding = REGION_LEAKAGE(
        f"leakage across the edge of the region {region.name} adds a false polarization of degree "
        f"{abs(false_signal) / response:.3f} at {np.degrees(np.angle(false_signal)) / 2:.0f}°, which is "
        f"{abs(false_signal) / noise:.1f}σ in one detector",
        "centre a circle on a point source, or load a field (--field), which allows for it",
    )
    return [finding]
