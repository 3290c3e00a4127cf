"""DS9's shapes, from their values. One that is drawn in several rings or sectors is their union.

The `regions` library supplies the geometry. Its reader is not used: it lacks sectors and mixed units,
ignores surplus values, and in some versions takes a galactic angle for an equatorial one.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

from xpolfit.sky._ds9_values import Frame, FramePlacement, angle, ring_count
from xpolfit.sky._regions import Outline, RegionShape, Sector

_FIELD_PIXELS = 500  # More than the dithered field's diagonal.
_LEAST_PIXELS = 1e-6
_WHOLE_TURN = 360 - 1e-3  # DS9 writes a whole turn as 0 to 359.9999.


def _require(count_suits: bool, values: list[str], word: str) -> None:
    if not count_suits:
        raise ValueError(f"{len(values)} values do not make one {word}")


def _outline(kind: str, place: FramePlacement, sizes: list[float], turn: float = 0.0) -> Outline | None:
    """Make a circle or an ellipse from its radii, or a box from its sides. Return None if it has no area."""
    from astropy import units
    from regions import CirclePixelRegion, EllipsePixelRegion, PixCoord, RectanglePixelRegion

    if min(sizes) < _LEAST_PIXELS:
        return None
    centre = PixCoord(place.x - 1, place.y - 1)
    direction = place.direction(turn) * units.deg
    outline: Outline
    if kind == "circle":
        outline = CirclePixelRegion(centre, sizes[0])
    elif kind == "ellipse":
        outline = EllipsePixelRegion(centre, 2 * sizes[0], 2 * sizes[1], direction)
    else:
        outline = RectanglePixelRegion(centre, sizes[0], sizes[1], direction)
    return outline


def _rings(
    kind: str, frame: Frame, place: FramePlacement, texts: list[str], turn: float = 0.0
) -> RegionShape:
    """Make one outline, or what lies between the first and the last of several."""
    lengths = [frame.length(text) for text in texts]
    per_outline = 1 if kind == "circle" else 2
    sizes = [lengths[first : first + per_outline] for first in range(0, len(lengths), per_outline)]
    for smaller, larger in pairwise(sizes):
        if smaller == larger or any(inner > outer for inner, outer in zip(smaller, larger, strict=True)):
            raise ValueError("its sizes do not increase outwards")
    outer = _outline(kind, place, sizes[-1], turn)
    if outer is None:
        raise ValueError("its size is zero")
    hole = _outline(kind, place, sizes[0], turn) if len(sizes) > 1 else None
    return RegionShape(outer, hole)


def _sector(place: FramePlacement, start: float, stop: float) -> Sector | None:
    """Make the sector between two angles. Return None for a whole turn, which equal angles mean too."""
    sweep = (stop - start) % 360
    if abs(stop - start) > _WHOLE_TURN or not 360 - _WHOLE_TURN < sweep < _WHOLE_TURN:
        return None
    return Sector(place.x, place.y, place.direction(start if place.sense > 0 else stop), sweep)


def _without_count(values: list[str], position: int) -> list[str]:
    """Drop an `n=4`, which says only how many rings are drawn between the two that are given."""
    if len(values) > position and values[position].startswith("n="):
        ring_count(values[position])
        return values[:position] + values[position + 1 :]
    return values


def _centre(frame: Frame, values: list[str]) -> FramePlacement:
    """Place a round shape, which does not need the frame's directions."""
    point = frame.point(values[0], values[1])
    return FramePlacement(point.real, point.imag)


def _circle(frame: Frame, values: list[str]) -> RegionShape:
    _require(len(values) == 3, values, "circle")
    return _rings("circle", frame, _centre(frame, values), values[2:])


def _annulus(frame: Frame, values: list[str]) -> RegionShape:
    values = _without_count(values, 4)
    _require(len(values) >= 4, values, "annulus")
    return _rings("circle", frame, _centre(frame, values), values[2:])


def _turned(kind: str, frame: Frame, values: list[str]) -> RegionShape:
    """Read an ellipse or a box, or an annulus of them. The angle may be left out."""
    values = _without_count(values, 6)
    _require(len(values) >= 4, values, kind)
    has_angle = len(values) % 2 == 1
    sizes = values[2:-1] if has_angle else values[2:]
    turn = angle(values[-1]) if has_angle else 0.0
    return _rings(kind, frame, frame.placement(values[0], values[1]), sizes, turn)


def _elliptannulus(frame: Frame, values: list[str]) -> RegionShape:
    """Read HEASoft's elliptical annulus, in which each ellipse has its own angle."""
    _require(len(values) == 8, values, "elliptannulus")
    place = frame.placement(values[0], values[1])
    ring = _rings("ellipse", frame, place, values[2:6], angle(values[7]))
    hole = _outline("ellipse", place, [frame.length(text) for text in values[2:4]], angle(values[6]))
    return RegionShape(ring.outline, hole)


def _polygon(frame: Frame, values: list[str]) -> RegionShape:
    from regions import PixCoord, PolygonPixelRegion

    _require(len(values) >= 6 and len(values) % 2 == 0, values, "polygon")
    vertices = [frame.point(x, y) for x, y in zip(values[::2], values[1::2], strict=True)]
    from_zero = PixCoord([vertex.real - 1 for vertex in vertices], [vertex.imag - 1 for vertex in vertices])
    return RegionShape(PolygonPixelRegion(from_zero))


def _pie(frame: Frame, values: list[str]) -> RegionShape:
    """Read two angles, for a wedge out to the field's edge. CIAO puts two radii before them."""
    _require(len(values) in (4, 6), values, "pie")
    place = frame.placement(values[0], values[1])
    reach = abs(complex(place.x, place.y) - complex(*frame.sky.pixel)) + _FIELD_PIXELS
    ring = _rings("circle", frame, place, values[2:-2] or [f"{reach}p"])
    return RegionShape(ring.outline, ring.hole, _sector(place, angle(values[-2]), angle(values[-1])))


def _panda(word: str, kind: str, frame: Frame, values: list[str]) -> RegionShape:
    """Read a centre, two angles and a count, inner and outer sizes and a count, and perhaps an angle."""
    required = 8 if kind == "circle" else 10
    has_angle = kind != "circle" and len(values) == required + 1
    _require(len(values) == required or has_angle, values, word)
    x, y, start, stop, sectors, *sizes, rings = values[:required]
    # The counts are only checked: the union is the same however many parts are drawn.
    ring_count(sectors)
    ring_count(rings)
    place = frame.placement(x, y)
    turn = angle(values[-1]) if has_angle else 0.0
    ring = _rings(kind, frame, place, sizes, turn)
    # The sector turns with the ellipse or the box.
    sector = _sector(place, angle(start) + turn, angle(stop) + turn)
    frame_is_turned = abs(place.zero) > 1 or place.sense < 0
    if sector and kind != "circle" and frame_is_turned:
        # DS9 adds the frame's rotation to both angles, so the file's meaning depends on the image.
        raise ValueError(
            "its sector is ambiguous in a frame that is turned from the image; save it in pixels"
        )
    return RegionShape(ring.outline, ring.hole, sector)


SHAPES: dict[str, Callable[[Frame, list[str]], RegionShape]] = {
    "circle": _circle,
    "annulus": _annulus,
    "ellipse": partial(_turned, "ellipse"),
    "elliptannulus": _elliptannulus,
    "box": partial(_turned, "box"),
    "rotbox": partial(_turned, "box"),
    "polygon": _polygon,
    "pie": _pie,
    "sector": _pie,
    "panda": partial(_panda, "panda", "circle"),
    "epanda": partial(_panda, "epanda", "ellipse"),
    "bpanda": partial(_panda, "bpanda", "box"),
}
