"""The sources that some event lists show together, and which of them is the target."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xpolfit._types import Array
from xpolfit.data.pointing._images import EventImages, grid_of, on_grid, stacked
from xpolfit.data.pointing._peaks import POINT_WIDTH, Peak, find_peaks
from xpolfit.formats import EventTable, SkyGrid
from xpolfit.instrument import centroid
from xpolfit.sky import Region, circle

# All of these are in arcsec.
SAME_SOURCE = 25.0  # About the PSF's half-power diameter. Positions closer than this are of one source.
_MAY_BE_TARGET = 60.0  # A source this close to the target's position is preferred to a brighter one.
_CROWDED = 60.0  # A neighbour within this pulls a source's centroid.
_SAME_PART = 300.0  # Between the middles of images of one part of the sky.
_IN_VIEW = 600.0  # A target that is farther from the middle of the image is a placeholder in the header.


def _pixel(sky: SkyGrid, ra_dec: tuple[float, float]) -> complex:
    """X + iY of a position in degrees. It is NaN on the far side of the sky."""
    return complex(*sky.wcs().wcs_world2pix([ra_dec], 1)[0])


def _same_part_of_sky(first: SkyGrid, second: SkyGrid) -> bool:
    if not (first.located and second.located):
        return first.located == second.located
    return abs(_pixel(first, second.value) - complex(*first.pixel)) * first.arcsec < _SAME_PART


def by_part_of_sky(tables: Sequence[EventTable]) -> list[list[EventTable]]:
    """Sort event lists into those that show the same part of the sky."""
    parts: list[list[EventTable]] = []
    for table in tables:
        for part in parts:
            if _same_part_of_sky(grid_of(part[0]), grid_of(table)):
                part.append(table)
                break
        else:
            parts.append([table])
    return parts


@dataclass(frozen=True, eq=False)
class Survey:
    """Event lists of one part of the sky. Positions are X + iY on the first one's grid, unless stated.

    Without `together`, each list is taken as it is: its source is its own brightest peak.
    """

    tables: Sequence[EventTable]
    images: EventImages
    together: bool = False

    @property
    def sky(self) -> SkyGrid:
        return grid_of(self.tables[0])

    @property
    def is_one_observation(self) -> bool:
        """Whether the lists are those of different detectors in one observation."""
        detectors = {table.origin.detector for table in self.tables}
        observations = {table.origin.observation for table in self.tables}
        return len(detectors) == len(self.tables) and len(observations) == 1

    @cached_property
    def image(self) -> Array:
        """The counts [Y, X] of all their events, so that what is found does not depend on the band."""
        return stacked(self.tables, [self.images.of(table) for table in self.tables], self.together)

    @cached_property
    def peaks(self) -> list[Peak]:
        """The sources, the highest first."""
        return find_peaks(self.image, self.sky.arcsec)

    @property
    def points(self) -> list[Peak]:
        """The sources that show under the window of a point."""
        return [peak for peak in self.peaks if peak.width == POINT_WIDTH]

    @cached_property
    def target(self) -> complex | None:
        """Where the header puts the target, if that is in view."""
        stated = self.tables[0].target
        if stated is None or not self.sky.located:
            return None
        target = _pixel(self.sky, stated)
        return target if self.apart(target, complex(*self.sky.pixel)) < _IN_VIEW else None

    def pixel(self, ra_dec: tuple[float, float]) -> complex:
        """X + iY of a position in degrees."""
        return _pixel(self.sky, ra_dec)

    def apart(self, first: complex, second: complex) -> float:
        """The distance between two positions, in arcsec."""
        return abs(first - second) * self.sky.arcsec

    def east_north(self, pixels: complex) -> complex:
        """East + i north in arcsec, of a step in X + iY."""
        return complex(*(self.sky.wcs().pixel_scale_matrix @ [pixels.real, pixels.imag] * 3600))

    def to_list(self, position: complex, table: EventTable) -> complex:
        """The X + iY that a position has in one of the lists."""
        return complex(on_grid(position, self.sky, grid_of(table)))

    def from_list(self, position: complex, table: EventTable) -> complex:
        """The position of an X + iY in one of the lists."""
        return complex(on_grid(position, grid_of(table), self.sky))

    def holds(self, region: Region, table: EventTable, position: complex) -> bool:
        """Whether a region on one of the lists holds a position."""
        own = np.array([self.to_list(position, table)])
        return bool(region.contains(own.real, own.imag)[0])

    def source(self, table: EventTable, within: Region | None) -> Peak | None:
        """The source that is meant, in a region on `table`: the one at the target, or else the brightest."""
        peaks = [peak for peak in self.peaks if within is None or self.holds(within, table, peak.position)]
        if not peaks:
            return None
        target = self.target
        if target is not None:
            nearest = min(peaks, key=lambda peak: abs(peak.position - target))
            if self.apart(nearest.position, target) < _MAY_BE_TARGET:
                return nearest
        return peaks[0]

    def neighbours(self, position: complex) -> list[Peak]:
        """The sources other than any at a position."""
        return [peak for peak in self.peaks if self.apart(peak.position, position) > SAME_SOURCE]

    def centroid(self, table: EventTable, image: Array, within: Region | None) -> tuple[float, float] | None:
        """X and Y of the source in an image on the grid of `table`, or None if no source stands out."""
        source = self.source(table, within) if self.together else None
        if source is None:
            return centroid(image, within)
        common = self.to_list(source.position, table)
        neighbours = self.neighbours(source.position)
        if all(self.apart(peak.position, source.position) > _CROWDED for peak in neighbours):
            own = centroid(image, circle((common.real, common.imag), (SAME_SOURCE,), grid_of(table)))
            if own and self.apart(complex(*own), common) < SAME_SOURCE:
                return own
        return common.real, common.imag
