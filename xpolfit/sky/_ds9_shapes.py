"""DS9's shapes, from their values. One that is drawn in several rings or sectors is their union.

The `regions` library supplies the geometry. Its reader is not used: it lacks sectors and mixed units,
ignores surplus values, and in some versions takes a galactic angle for an equatorial one.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

from xpolfit.sky._ds9_values import Frame, Placement, angle, count
from xpolfit.sky._regions import Outline, Sector, Shape

_FIELD_PIXELS = 500  # More than the dithered field's diagonal.
_LEAST_PIXELS = 1e-6
_WHOLE_TURN = 360 - 1e-3  # DS9 writes a whole turn as 0 to 359.9999.


def _need(fitting: bool, values: list[str], word: str) -> None:
    if not fitting:
        raise ValueError(f"{len(values)} values do not make one {word}")


def _outline(kind: str, place: Placement, sizes: list[float], turn: float = 0.0) -> Outline | None:
    """A circle or an ellipse from its radii, or a box from its sides. None if it has no area."""
    from astropy import units
    from regions import CirclePixelRegion, EllipsePixelRegion, PixCoord, RectanglePixelRegion

    if min(sizes) < _LEAST_PIXELS:
        return None
    centre, direction = PixCoord(place.x - 1, place.y - 1), place.direction(turn) * units.deg
    outline: Outline
    if kind == "circle":
        outline = CirclePixelRegion(centre, sizes[0])
    elif kind == "ellipse":
        outline = EllipsePixelRegion(centre, 2 * sizes[0], 2 * sizes[1], direction)
    else:
        outline = RectanglePixelRegion(centre, sizes[0], sizes[1], direction)
    return outline


def _rings(kind: str, frame: Frame, place: Placement, texts: list[str], turn: float = 0.0) -> Shape:
    """One outline, or what lies between the first and the last of several."""
    lengths, each = [frame.length(text) for text in texts], 1 if kind == "circle" else 2
    sizes = [lengths[first : first + each] for first in range(0, len(lengths), each)]
    for smaller, larger in pairwise(sizes):
        if smaller == larger or any(inner > outer for inner, outer in zip(smaller, larger, strict=True)):
            raise ValueError("its sizes do not increase outwards")
    outer = _outline(kind, place, sizes[-1], turn)
    if outer is None:
        raise ValueError("its size is zero")
    return Shape(outer, _outline(kind, place, sizes[0], turn) if len(sizes) > 1 else None)


def _sector(place: Placement, start: float, stop: float) -> Sector | None:
    """None for a whole turn, which equal angles mean too."""
    sweep = (stop - start) % 360
    if abs(stop - start) > _WHOLE_TURN or not 360 - _WHOLE_TURN < sweep < _WHOLE_TURN:
        return None
    return Sector(place.x, place.y, place.direction(start if place.sense > 0 else stop), sweep)


def _without_count(values: list[str], position: int) -> list[str]:
    """Drop an `n=4`, which says only how many rings are drawn between the two that are given."""
    if len(values) > position and values[position].startswith("n="):
        count(values[position])
        return values[:position] + values[position + 1 :]
    return values


def _centre(frame: Frame, values: list[str]) -> Placement:
    """For a round shape, which does not need the frame's directions."""
    point = frame.point(values[0], values[1])
    return Placement(point.real, point.imag)


def _circle(frame: Frame, values: list[str]) -> Shape:
    _need(len(values) == 3, values, "circle")
    return _rings("circle", frame, _centre(frame, values), values[2:])


def _annulus(frame: Frame, values: list[str]) -> Shape:
    values = _without_count(values, 4)
    _need(len(values) >= 4, values, "annulus")
    return _rings("circle", frame, _centre(frame, values), values[2:])


def _turned(kind: str, frame: Frame, values: list[str]) -> Shape:
    """An ellipse or a box, or an annulus of them. The angle may be left out."""
    values = _without_count(values, 6)
    _need(len(values) >= 4, values, kind)
    sizes, turn = (values[2:-1], angle(values[-1])) if len(values) % 2 else (values[2:], 0.0)
    return _rings(kind, frame, frame.placement(values[0], values[1]), sizes, turn)


def _elliptannulus(frame: Frame, values: list[str]) -> Shape:
    """HEASoft's form, in which each ellipse has its own angle."""
    _need(len(values) == 8, values, "elliptannulus")
    place = frame.placement(values[0], values[1])
    ring = _rings("ellipse", frame, place, values[2:6], angle(values[7]))
    hole = _outline("ellipse", place, [frame.length(text) for text in values[2:4]], angle(values[6]))
    return Shape(ring.outline, hole)


def _polygon(frame: Frame, values: list[str]) -> Shape:
    from regions import PixCoord, PolygonPixelRegion

    _need(len(values) >= 6 and len(values) % 2 == 0, values, "polygon")
    points = [frame.point(*pair) for pair in zip(values[::2], values[1::2], strict=True)]
    return Shape(PolygonPixelRegion(PixCoord([p.real - 1 for p in points], [p.imag - 1 for p in points])))


def _pie(frame: Frame, values: list[str]) -> Shape:
    """Two angles, for a wedge out to the field's edge; CIAO puts two radii before them."""
    _need(len(values) in (4, 6), values, "pie")
    place = frame.placement(values[0], values[1])
    reach = abs(complex(place.x, place.y) - complex(*frame.sky.pixel)) + _FIELD_PIXELS
    ring = _rings("circle", frame, place, values[2:-2] or [f"{reach}p"])
    return Shape(ring.outline, ring.hole, _sector(place, angle(values[-2]), angle(values[-1])))


def _panda(word: str, kind: str, frame: Frame, values: list[str]) -> Shape:
    """The centre, two angles and a count, the inner and outer sizes and a count, and perhaps an angle."""
    last = 7 if kind == "circle" else 9
    _need(len(values) == last + 1 or (kind != "circle" and len(values) == last + 2), values, word)
    count(values[4])
    count(values[last])
    place = frame.placement(values[0], values[1])
    turn = angle(values[-1]) if len(values) == last + 2 else 0.0
    ring = _rings(kind, frame, place, values[5:last], turn)
    # The sector turns with the ellipse or the box.
    sector = _sector(place, angle(values[2]) + turn, angle(values[3]) + turn)
    if sector and kind != "circle" and (abs(place.zero) > 1 or place.sense < 0):
        # DS9 adds the frame's rotation to both angles, so the file's meaning depends on the image.
        raise ValueError(
            "its sector is ambiguous in a frame that is turned from the image; save it in pixels"
        )
    return Shape(ring.outline, ring.hole, sector)


SHAPES: dict[str, Callable[[Frame, list[str]], Shape]] = {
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
