"""Panels of degree, angle, q and u along one axis: measured points, and the model's curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xpolfit._types import Array
from xpolfit.plot import _style
from xpolfit.plot._clock_bins import Point
from xpolfit.plot._curves import Curve
from xpolfit.plot._style import Axes, Style, literal, style
from xpolfit.plot._subject import Subject, mark_failure

DATA = Style("k", "o", "-")
_NAMES = {"degree": "Degree (%)", "angle": "Angle (deg)", "q": "$q$ (%)", "u": "$u$ (%)"}


def nearest(angle: Any, reference: Any) -> Any:
    return angle - 180 * np.round((angle - reference) / 180)


def circular_mean(angles: Any) -> float:
    return float(np.angle(np.nansum(np.exp(1j * np.pi / 90 * np.array(angles))), deg=True) / 2)


def turned_to(curve: Curve, guide: Callable[[Array], Array | float]) -> Curve:
    """Moved by half turns, to lie as near as it can to the angles that `guide` gives along it."""
    gaps = curve.angle[0] - guide(curve.x)
    gap = gaps[np.isfinite(gaps)].mean() if np.isfinite(gaps).any() else 0.0
    return replace(curve, angle=curve.angle + nearest(gap, 0) - gap)


def guide_of(curves: Sequence[Curve], otherwise: float) -> Callable[[Array], Array]:
    """The curves' angle at any place."""
    x = np.concatenate([np.zeros(0), *(curve.x for curve in curves)])
    angle = np.concatenate([np.zeros(0), *(curve.angle[0] for curve in curves)])
    order = [index for index in np.argsort(x, kind="stable") if np.isfinite(angle[index])]
    return lambda places: np.interp(places, x[order], angle[order]) if order else 0 * places + otherwise


@dataclass(frozen=True, eq=False)
class Trend:
    """What the panels show. `angles` are those of the points, each on the branch on which it is drawn."""

    points: list[Point]
    angles: Array
    models: Mapping[str, list[Curve]]

    @classmethod
    def about_the_mean(cls, points: list[Point], models: Mapping[str, list[Curve]]) -> Self:
        """Angles are laid out about their circular mean, so that nothing jumps at ±90°."""
        first = next(iter(models.values()), [])
        detected = [each.value.pa for each in points if each.value.detected]
        centre, turned = circular_mean(detected or [a for curve in first for a in curve.angle[0]]), {}
        for label, curves in models.items():
            # A component at right angles to the whole takes the branch nearer to north.
            level = centre if curves is first else centre / 2
            turned[label] = [turned_to(curve, np.poly1d([level])) for curve in curves]
        return cls.along(points, guide_of(next(iter(turned.values()), []), centre), turned)

    @classmethod
    def along(
        cls, points: list[Point], guide: Callable[[Array], Array], models: Mapping[str, list[Curve]]
    ) -> Self:
        """With each point within 90° of the guide."""
        x, angles = np.reshape([(each.x, each.value.pa) for each in points], (-1, 2)).T
        return cls(points, nearest(angles, guide(x)), models)

    def repeated(self, cycles: int) -> Self:
        """For an axis whose period is 1."""
        points = [replace(p, x=p.x + n, spans=p.spans + n) for n in range(cycles) for p in self.points]
        models = {
            label: [replace(curve, x=curve.x + n) for n in range(cycles) for curve in curves]
            for label, curves in self.models.items()
        }
        return type(self)(points, np.tile(self.angles, cycles), models)


def trend_axes(figure: Any, count: int, **place: float) -> Array:
    return _style.framed(figure.subplots(count, sharex=True, gridspec_kw=place))


def panel_axes(axes: Any, count: int, width: float = 4.8) -> Array:
    """The user's, or new ones."""
    made = trend_axes(_style.new_figure(width, 2.4 + 1.2 * count), count) if axes is None else axes
    return _style.given_axes(made, (count,))


def _draw_curves(panels: Mapping[str, Axes], curves: list[Curve], look: Style, label: str) -> None:
    for curve in curves:
        for name, ax in panels.items():
            (value, low, high), text = getattr(curve, name), label if curve is curves[0] else None
            ax.plot(curve.x, value, color=look.colour, ls=look.line, lw=1.2, label=text, gid="model")
            ax.fill_between(curve.x, low, high, color=look.colour, alpha=0.2, lw=0, gid="range")


def _marks(ax: Axes, rows: list[tuple[Point, float, float]], look: Style, **options: Any) -> None:
    """From each point with its value and error."""
    if rows:
        x, value, error = np.array([(point.x, value, error) for point, value, error in rows]).T
        levels = [(value, *span) for point, value, _ in rows for span in point.spans]
        ax.hlines(*np.transpose(levels), color=look.colour, lw=0.8, gid="errors")
        ax.vlines(x, value - error, value + error, color=look.colour, lw=0.8, gid="errors")
        shape = {"color": look.colour, "marker": look.marker, "ms": 4, "ls": "none", "zorder": 3}
        ax.plot(x, value, **shape | options)


def _draw_points(
    panels: Mapping[str, Axes], found: list[tuple[Point, float]], look: Style, label: str
) -> None:
    seen = [(point, point.value, angle) for point, angle in found if point.value.detected]
    _marks(panels["degree"], [(p, v.pd, v.pd_error) for p, v, _ in seen], look, label=label, gid="data")
    _marks(panels["angle"], [(p, angle, v.pa_error) for p, v, angle in seen], look, gid="data")
    limits = [
        (p, p.value.upper_limit, 0.0) for p, _ in found if not p.value.detected and p.value.upper_limit > 0
    ]
    text = "99% upper limit" if look is DATA else f"{label}, 99% upper limit"
    _marks(
        panels["degree"], limits, look, marker="v", mfc="white", ms=6, clip_on=False, label=text, gid="limits"
    )
    for name in panels.keys() & {"q", "u"}:
        rows = [(p, getattr(p.value, name), getattr(p.value, f"{name}_error")) for p, _ in found]
        _marks(panels[name], rows, look, gid="data")


def draw(subject: Subject, trend: Trend, name: str, axes: Array) -> None:
    """On the axes of degree and angle, and if there are four, of q and u."""
    panels = dict(zip(_NAMES, axes, strict=False))
    for index, (label, curves) in enumerate(trend.models.items()):
        _draw_curves(panels, curves, style(index), label)
    for index, state in enumerate(dict.fromkeys(point.state for point in trend.points), 1):
        own = [pair for pair in zip(trend.points, trend.angles, strict=True) if pair[0].state == state]
        _draw_points(panels, own, style(index) if state else DATA, literal(state or "Data"))
    if not any(np.isfinite(line.get_ydata()).any() for line in panels["angle"].lines):
        panels["angle"].set_ylim(-90, 90)
        _style.note(panels["angle"], "No detection at 99%")
    panels["degree"].autoscale(axis="y")
    panels["degree"].set_ylim(0, 1.3 * max(panels["degree"].dataLim.y1, 0) or 1)
    curves = next(iter(trend.models.values()), [])
    places = np.concatenate([*(point.spans.ravel() for point in trend.points), *(each.x for each in curves)])
    for quantity, ax in panels.items():
        ax.set_xlim(places.min(), places.max())
        _style.name_axes(ax, y=_NAMES[quantity])
        if quantity != "angle":
            _style.in_percent(ax.yaxis)
        if quantity in ("q", "u"):
            ax.axhline(0, color="0.85", lw=0.6, zorder=0)
    _style.name_axes(axes[-1], name)
    _style.legend(panels["degree"], ncols=3, columnspacing=1)
    mark_failure(subject, panels["degree"])
