"""Source and background regions on the sky image."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats import SkyGrid

if TYPE_CHECKING:
    from regions import PixCoord, RegionBoundingBox

MAX_PIXELS = 1e5  # Across one shape.


class Outline(Protocol):
    """A pixel region of the `regions` library, which counts pixels from 0."""

    @property
    def bounding_box(self) -> "RegionBoundingBox":
        """The whole pixels that hold it."""

    def contains(self, pixcoord: "PixCoord") -> Array:
        """Whether each point is inside."""


@dataclass(frozen=True)
class Sector:
    """The directions from a point that lie within `sweep` of `start`, in degrees from X towards Y."""

    x: float
    y: float
    start: float
    sweep: float

    def contains(self, x: Array, y: Array) -> Array:
        """For the X and Y of an event list."""
        return (np.degrees(np.arctan2(y - self.y, x - self.x)) - self.start) % 360 < self.sweep


@dataclass(frozen=True, eq=False)
class Shape:
    """What lies inside an outline, outside its hole, and within a sector."""

    outline: Outline
    hole: Outline | None = None
    sector: Sector | None = None

    @property
    def bounding_box(self) -> "RegionBoundingBox":
        """The whole pixels that hold it, counted from 0."""
        return self.outline.bounding_box

    def contains(self, x: Array, y: Array) -> Array:
        """For the X and Y of an event list, which count from 1."""
        from regions import PixCoord

        points = PixCoord(x - 1, y - 1)
        inside = self.outline.contains(points)
        if self.hole is not None:
            inside = inside & ~self.hole.contains(points)
        if self.sector is not None:
            inside = inside & self.sector.contains(x, y)
        return inside


@dataclass(frozen=True, eq=False)
class Region:
    """The union of `included` less the union of `excluded`."""

    name: str
    included: tuple[Shape, ...]
    excluded: tuple[Shape, ...] = ()
    notes: tuple[str, ...] = ()  # What was assumed in reading it.

    def contains(self, x: Array, y: Array) -> Array:
        """For the X and Y of an event list, which count from 1."""
        inside = np.zeros(np.size(x), dtype=bool)
        for shape in self.included:
            inside |= shape.contains(np.ravel(x), np.ravel(y))
        for shape in self.excluded:
            inside &= ~shape.contains(np.ravel(x), np.ravel(y))
        return inside.reshape(np.shape(x))

    def samples(self) -> tuple[Array, Array, Array]:
        """X, Y and area in pixels of points that fill the region evenly."""
        count, parts = max(2**19 // len(self.included), 2**12), []
        # A golden-ratio lattice measures an area far better than a square grid of as many points.
        across, turns = (np.arange(count) + 0.5) / count, np.arange(count) * ((5**0.5 - 1) / 2)
        up = turns - np.floor(turns)
        for index, shape in enumerate(self.included):
            box = shape.bounding_box
            width, height = box.ixmax - box.ixmin, box.iymax - box.iymin
            x, y = box.ixmin + 0.5 + width * across, box.iymin + 0.5 + height * up
            others = self.excluded + self.included[:index]
            touching = tuple(other for other in others if box.intersection(other.bounding_box) is not None)
            new = Region("", (shape,), touching).contains(x, y)
            parts.append((x[new], y[new], np.full(new.sum(), width * height / count)))
        x, y, area = (np.concatenate(part) for part in zip(*parts, strict=True))
        if not len(x):
            raise InputError(f"{self.name}: the region has no area")
        return x, y, area

    def centre(self) -> tuple[float, float]:
        """X and Y of the centre of its area."""
        x, y, area = self.samples()
        return float(x @ area / area.sum()), float(y @ area / area.sum())


def circle(centre: tuple[float, float], radii: tuple[float, ...], sky: SkyGrid) -> Region:
    """A circle, or an annulus if there are two radii, in arcsec."""
    from regions import CirclePixelRegion, PixCoord

    name = "–".join(f"{radius:g}" for radius in radii) + " arcsec about the source"
    if radii[0] < 0 or radii[-1] > MAX_PIXELS * sky.arcsec:
        raise InputError(f"{name}: a radius is negative or far larger than the field")
    middle = PixCoord(centre[0] - 1, centre[1] - 1)
    *inner, outer = (CirclePixelRegion(middle, radius / sky.arcsec) for radius in radii if radius > 0)
    return Region(name, (Shape(outer, *inner),))
