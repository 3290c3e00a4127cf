"""Panels of degree, angle, q and u along one axis: measured points, and the model's curves."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.curves import BinValue, ModelCurve, Ranged, Subject
from xpolfit.plot import _style
from xpolfit.plot._branches import Trend
from xpolfit.plot._style import DATA, PALE_GREY, Axes, Style, literal, mark_failure, style

_AXIS_NAMES = {"degree": "Degree (%)", "angle": "Angle (deg)", "q": "$q$ (%)", "u": "$u$ (%)"}
_HEADROOM = 1.3  # The top of the degree's panel over its highest point, which leaves room for the legend.
_LIMIT_MARKER = {"marker": "v", "mfc": "white", "ms": 6, "clip_on": False}


class _Mark(NamedTuple):
    """One quantity of one bin, as it is drawn."""

    point: BinValue
    value: float
    error: float


def trend_axes(figure: Any, count: int, **place: float) -> Array:
    """A column of panels that share their x axis. `place` gives their margins in the figure."""
    return _style.framed(figure.subplots(count, sharex=True, gridspec_kw=place))


def panel_axes(axes: Any, count: int, width: float = 4.8) -> Array:
    """The user's axes, or a column of panels in a new figure of this width in inches."""
    if axes is None:
        axes = trend_axes(_style.new_figure(width, 2.4 + 1.2 * count), count)
    return _style.given_axes(axes, (count,))


def _draw_curves(panels: Mapping[str, Axes], curves: list[ModelCurve], look: Style, name: str) -> None:
    for index, curve in enumerate(curves):
        label = name if index == 0 else None
        for quantity, ax in panels.items():
            ranged: Ranged = getattr(curve, quantity)
            ax.plot(curve.x, ranged.value, color=look.colour, ls=look.line, lw=1.2, label=label, gid="model")
            ax.fill_between(curve.x, ranged.low, ranged.high, color=look.colour, alpha=0.2, lw=0, gid="range")


def _draw_marks(ax: Axes, marks: list[_Mark], look: Style, **options: Any) -> None:
    """Draw each mark with its error, and a level line over every range that its bin covers."""
    if not marks:
        return
    x = np.array([mark.point.x for mark in marks])
    value = np.array([mark.value for mark in marks])
    error = np.array([mark.error for mark in marks])
    starts, stops = np.concatenate([mark.point.spans for mark in marks]).T
    levels = np.repeat(value, [len(mark.point.spans) for mark in marks])
    ax.hlines(levels, starts, stops, color=look.colour, lw=0.8, gid="errors")
    ax.vlines(x, value - error, value + error, color=look.colour, lw=0.8, gid="errors")
    defaults = {"color": look.colour, "marker": look.marker, "ms": 4, "ls": "none", "zorder": 3}
    ax.plot(x, value, **(defaults | options))


def _draw_state(panels: Mapping[str, Axes], trend: Trend, state: str, look: Style) -> None:
    """Draw the points of one named state, or those that belong to none."""
    degrees = []
    angles = []
    limits = []
    q = []
    u = []
    for point, angle in zip(trend.points, trend.angles, strict=True):
        if point.state != state:
            continue
        value = point.value
        q.append(_Mark(point, value.q, value.q_error))
        u.append(_Mark(point, value.u, value.u_error))
        if value.detected:
            degrees.append(_Mark(point, value.pd, value.pd_error))
            angles.append(_Mark(point, angle, value.pa_error))
        elif value.upper_limit > 0:
            limits.append(_Mark(point, value.upper_limit, 0.0))
    label = literal(state or "Data")
    limit_label = f"{label}, 99% upper limit" if state else "99% upper limit"
    _draw_marks(panels["degree"], degrees, look, label=label, gid="data")
    _draw_marks(panels["angle"], angles, look, gid="data")
    _draw_marks(panels["degree"], limits, look, label=limit_label, gid="limits", **_LIMIT_MARKER)
    if "q" in panels:
        _draw_marks(panels["q"], q, look, gid="data")
        _draw_marks(panels["u"], u, look, gid="data")


def _frame(panels: Mapping[str, Axes], trend: Trend) -> None:
    """Set the panels' limits and name their quantities."""
    if not any(np.isfinite(line.get_ydata()).any() for line in panels["angle"].lines):
        panels["angle"].set_ylim(-90, 90)
        _style.note(panels["angle"], "No detection at 99%")
    panels["degree"].autoscale(axis="y")
    highest = max(panels["degree"].dataLim.y1, 0)
    panels["degree"].set_ylim(0, _HEADROOM * highest or 1)
    bin_ends = [point.spans.ravel() for point in trend.points]
    places = np.concatenate(bin_ends + [curve.x for curve in trend.model])
    for quantity, ax in panels.items():
        ax.set_xlim(places.min(), places.max())
        _style.name_axes(ax, y=_AXIS_NAMES[quantity])
        if quantity != "angle":
            _style.in_percent(ax.yaxis)
        if quantity in ("q", "u"):
            ax.axhline(0, color=PALE_GREY, lw=0.6, zorder=0)


def draw_trend(subject: Subject, trend: Trend, x_name: str, axes: Array) -> None:
    """Draw a trend on the axes of degree and angle and, if there are four, on those of q and u."""
    panels = dict(zip(_AXIS_NAMES, axes, strict=False))
    _draw_curves(panels, trend.model, style(0), "Model")
    for index, (name, curve) in enumerate(trend.components.items(), 1):
        _draw_curves(panels, [curve], style(index), literal(name))
    states = dict.fromkeys(point.state for point in trend.points)
    for index, state in enumerate(states, 1):
        _draw_state(panels, trend, state, style(index) if state else DATA)
    _frame(panels, trend)
    _style.name_axes(axes[-1], x_name)
    _style.legend(panels["degree"], ncols=3, columnspacing=1)
    mark_failure(subject, panels["degree"])
