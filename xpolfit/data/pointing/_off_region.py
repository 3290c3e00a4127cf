"""Whether the off region holds only background."""

import numpy as np

from xpolfit._findings import FindingKind
from xpolfit._types import Array
from xpolfit.data.pointing._images import WELL_EXPOSED, grid_of, on_grid
from xpolfit.data.pointing._peaks import Peak
from xpolfit.data.pointing._remarks import MATTERS, Remarks, ds9_shape, place_words
from xpolfit.data.pointing._survey import Survey
from xpolfit.formats import EventTable
from xpolfit.sky import Region

_MATTERS_SIGMAS = 0.3  # A change of the flux by less than this many σ is lost in the noise.
_EXCESS_SIGMAS = 4.0  # Of a known source's counts in the off region.
_UNEVEN_SIGMAS = 4.5  # Of a sector's counts, where no source is known.
_UNEVEN = 0.3  # Dither, vignetting and the particles make a background this much brighter in some places.
_SECTORS = 8
_EXCLUDED_RADII = (60.0, 80.0, 100.0, 120.0, 150.0, 180.0)  # arcsec
_RING = 30.0  # arcsec; the width of the ring in which the surroundings of a neighbour are measured.
_LEAST_PIXELS = 200  # Fewer do not give a level.

_NEIGHBOUR_IN_OFF_REGION = FindingKind(
    "neighbour_in_off_region",
    meaning="Another source shines into the off region. Too much background is subtracted, so the flux is "
    "too low and the degree is wrong.",
    advice="Give `background` a region file that excludes the circle which the message names.",
)
_UNEVEN_OFF_REGION = FindingKind(
    "uneven_off_region",
    meaning="One side of the off region is much brighter than the rest, so its mean may not be the "
    "background under the source.",
    advice="Look at the image, and draw the off region on empty sky.",
)


class _OffRegionPixels:
    """The pixels of the off region and its surroundings, in the image of all lists in the band."""

    def __init__(self, survey: Survey, table: EventTable, image: Array, source: Region, off: Region) -> None:
        self.survey = survey
        rows = np.flatnonzero(image.any(axis=1))
        columns = np.flatnonzero(image.any(axis=0))
        y, x = np.mgrid[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].reshape(2, -1)
        own = on_grid(x + 1j * y, survey.sky, grid_of(table))
        in_source = source.contains(own.real, own.imag)
        self.source_pixels = int(in_source.sum())
        self.source_counts = float(image[y, x][in_source].sum())
        self.places = (x + 1j * y)[~in_source]
        self.counts = image[y, x][~in_source]
        self.inside = off.contains(own.real, own.imag)[~in_source]

    def distances(self, position: complex) -> Array:
        """Each pixel's distance from a position, in arcsec."""
        return np.abs(self.places - position) * self.survey.sky.arcsec

    def flux_change(self, excess: float) -> float:
        """The share of the source's counts that an excess of counts in the off region takes away."""
        area_ratio = self.source_pixels / self.inside.sum()
        net = self.source_counts - area_ratio * (self.counts[self.inside].sum() - excess)
        return float(area_ratio * excess / max(net, np.sqrt(self.source_counts), 1))

    def matters(self, excess: float) -> bool:
        """Whether an excess of counts in the off region changes the result."""
        subtracted = excess * self.source_pixels / self.inside.sum()
        is_felt = subtracted > _MATTERS_SIGMAS * np.sqrt(self.source_counts)
        return bool(is_felt and self.flux_change(excess) > MATTERS)

    def excess(self, peak: Peak, inner: float, outer: float) -> float:
        """The off region's counts from `inner` to `outer` arcsec of a peak, above the level beyond.

        It is 0 unless it is significant. That level is the higher of a ring's, which follows the wings of the
        source, and that of the rest of the region, which the detector's edge does not thin as much.
        """
        distance = self.distances(peak.position)
        zone = self.inside & (distance >= inner) & (distance < outer)
        ring = (distance >= outer) & (distance < outer + _RING)
        rest = self.inside & (distance >= outer)
        references = [pixels for pixels in (ring, rest) if pixels.sum() > _LEAST_PIXELS]
        if not references:
            return 0.0
        reference = max(references, key=lambda pixels: self.counts[pixels].mean())
        ratio = zone.sum() / reference.sum()
        seen = self.counts[zone].sum()
        excess = seen - ratio * self.counts[reference].sum()
        error = np.sqrt(seen + ratio**2 * self.counts[reference].sum())
        return float(excess) if excess > _EXCESS_SIGMAS * error else 0.0

    def light_of(self, peak: Peak, beyond: float = 0.0) -> float:
        """The counts that a source puts into the off region from `beyond` arcsec outwards."""
        return max(
            [self.excess(peak, beyond, outer) for outer in _EXCLUDED_RADII if outer > beyond], default=0
        )

    def radius_to_exclude(self, peak: Peak) -> float:
        """The radius in arcsec beyond which the light of a source is well below what matters."""
        for radius in _EXCLUDED_RADII:
            if self.flux_change(self.light_of(peak, radius)) < MATTERS / 4:
                return radius
        return _EXCLUDED_RADII[-1]


def _loss_words(share: float) -> str:
    if round(share, 2) >= 1:
        return "takes away all of the source's flux"
    return f"lowers the flux by about {100 * share:.2g}%"


def _exclusion(survey: Survey, at: complex, radii: tuple[float, ...] | None, holes: list[str]) -> str:
    """The remedy of excluding DS9 shapes from an annulus of these radii, or else from a drawn region."""
    lines = ["icrs" if survey.sky.located else "physical"]
    if radii:
        lines.append(ds9_shape(survey, "annulus", at, *radii))
    lines += [f"-{hole}" for hole in holes]
    if radii:
        return f"give background (--background) a region file with this line: {'; '.join(lines)}"
    return f"add this line to the off region's file: {'; '.join(lines)}"


def _unevenness(off: _OffRegionPixels, at: complex) -> Remarks:
    """Compare sectors of equal area about the source, in which its own wings are alike."""
    survey = off.survey
    usable = off.inside & (off.distances(complex(*survey.sky.pixel)) < WELL_EXPOSED)
    if usable.sum() < _SECTORS * _LEAST_PIXELS:
        return Remarks()
    places = off.places[usable]
    counts = off.counts[usable]
    sectors = np.array_split(np.argsort(np.angle(places - at)), _SECTORS)
    totals = np.array([counts[sector].sum() for sector in sectors])
    usual = np.median(totals)
    allowed = (1 + _UNEVEN) * usual
    # The square root of a count has an error of one half, and the median adds a little.
    is_uneven = 2 * (np.sqrt(totals.max()) - np.sqrt(allowed)) > _UNEVEN_SIGMAS
    excess = float((totals - usual)[totals > allowed].sum())
    if not (is_uneven and off.matters(excess)):
        return Remarks()
    brightest = sectors[totals.argmax()]
    middle = complex(places[brightest] @ counts[brightest] / totals.max())
    contrast = totals.max() / max(usual, 1)
    finding = _UNEVEN_OFF_REGION(
        f"the off region is uneven: about {place_words(survey, middle)} it is {contrast:.1f} "
        f"times as bright as elsewhere, which {_loss_words(off.flux_change(excess))}",
        "look at xp.plot.image, and give background (--background) a region file that leaves that side out",
    )
    return Remarks(findings=[finding])


def check_off_region(
    survey: Survey,
    table: EventTable,
    image: Array,
    source: Region,
    background: Region,
    at: complex,
    radii: tuple[float, ...] | None,
) -> Remarks:
    """Look for light in the off region that is not background.

    `image` has the counts of all lists in the band, on the survey's grid. The regions are on `table`, and so
    is the source's X + iY, `at`. `radii` are the off region's in arcsec, if it is an annulus about that.
    """
    if not image.any():
        return Remarks()
    off = _OffRegionPixels(survey, table, image, source, background)
    if not off.inside.any():
        return Remarks()
    position = survey.from_list(at, table)
    remarks = Remarks()
    places = []
    holes = []
    total = 0.0
    for peak in survey.neighbours(position):
        excess = 0.0 if survey.holds(source, table, peak.position) else off.light_of(peak)
        if excess:
            total += excess
            places.append(place_words(survey, peak.position))
            holes.append(ds9_shape(survey, "circle", peak.position, off.radius_to_exclude(peak)))
    if total:
        text = (
            f"light from another source, at {' and at '.join(places)}, falls in the off region and "
            f"{_loss_words(off.flux_change(total))}"
        )
        if off.matters(total):
            return Remarks(
                findings=[_NEIGHBOUR_IN_OFF_REGION(text, _exclusion(survey, position, radii, holes))]
            )
        remarks.notes.append(text)
    remarks.findings += _unevenness(off, position).findings
    return remarks
