"""Confidence contours of polarization: on the sky's polar plot, and in the q–u plane."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import numbers, probability
from xpolfit.inference import Result
from xpolfit.plot import _style
from xpolfit.plot._clock_bins import Timeline, phased
from xpolfit.plot._contours import Contours, bin_contours, contours, ellipses, own_bins, source_contours
from xpolfit.plot._courses import phase_trend, polarization_clock, time_trend
from xpolfit.plot._style import GREY, TEXT, Axes, Style, literal, style
from xpolfit.plot._subject import Subject, data_of, mark_failure

LEVELS = (0.5, 0.9, 0.99)
_BIN_LEVELS = (0.9,)  # For more than three bins, whose contours would hide each other.
_STEP = 15  # Degrees. The sector's edges are multiples of this.
_COMPASS = {0: "N", 90: "E", 180: "S", 270: "W"}

Placement = Callable[[Array], list[tuple[Array, Array]]]


def _levels(levels: Any) -> list[float]:
    found = numbers(levels if np.iterable(levels) else [levels], "", "levels")
    if not found:
        raise InputError("levels: give at least one confidence level")
    return sorted(probability(level, "a contour's level") for level in found)


def _title(levels: list[float]) -> str:
    return ", ".join(f"{100 * level:.4g}" for level in levels) + "% contour" + "s" * (len(levels) > 1)


@dataclass(frozen=True)
class _Shown:
    """Contours at some levels, and the tracks in q + iu of a model that changes."""

    contours: list[Contours]
    levels: list[float]
    tracks: list[Array]


def _shown(
    subject: Subject, bands: Any, component: str | None, group: str | None, levels: Any, profile: bool
) -> _Shown:
    """Unless a part is chosen, what changes is shown in bins, because its mean may hide it."""
    wanted, whole = _levels(levels), bands is None and component is None and group is None
    few = list(_BIN_LEVELS) if levels is LEVELS else wanted
    if whole and (bins := own_bins(subject)):
        wanted, profile = (few, False) if len(bins) > 3 else (wanted, profile)
        return _Shown(bin_contours(subject, wanted, profile), wanted, [])
    if whole and isinstance(subject, Result) and subject.sources and not polarization_clock(subject):
        return _Shown(source_contours(subject, wanted, profile), wanted, [])
    if not (whole and (clock := polarization_clock(subject))):
        found = contours(subject, bands, component, group, wanted, profile)
        if whole and isinstance(subject, Result) and subject._record.polarization_test:  # Read without data.
            found = [replace(each, part="Mean of a changing model") for each in found]
        return _Shown(found, wanted, [])
    if clock == "time":
        timeline = Timeline.of(data_of(subject))
        trend = time_trend(subject, timeline, None, None)
        name = "{:.2f} d" if timeline.per_day == 1 else "{:.4g} s"
    else:
        trend, name = phase_trend(subject, phased(data_of(subject)), None, None), "phase {:.2f}"
    found = [replace(ellipses(p.value, few), part=p.state or name.format(p.x)) for p in trend.points]
    return _Shown(found, few, [curve.q[0] + 1j * curve.u[0] for curve in trend.models["Model"]])


def _drawn(ax: Axes, *kinds: str) -> list[Any]:
    return [line for line in ax.lines if line.get_gid() in kinds]


def _draw(ax: Axes, found: Contours, place: Placement, name: str | None, color: Any) -> Style:
    from matplotlib.patches import Polygon

    look = style(len(_drawn(ax, "key")))
    look = look if color is None else look._replace(colour=color)
    look = look._replace(line="-") if found.part and color is not None else look
    for rank, curves in enumerate(found.curves):
        for x, y in (piece for curve in curves for piece in place(curve)):
            # Not `fill`, which works out limits one segment at a time.
            ax.add_artist(Polygon(np.column_stack([x, y]), color=look.colour, alpha=0.12, lw=0))
            ax.plot(x, y, color=look.colour, ls=look.line, lw=max(1.3 - 0.3 * rank, 0.6), gid="contour")
    value = found.value
    face = "white" if found.curves and not value.detected else look.colour
    marker: dict[str, Any] = {"color": look.colour, "marker": look.marker, "ms": 4, "mfc": face}
    if math.isfinite(value.q):
        for x, y in place(np.array([complex(value.q, value.u)])):
            ax.plot(x, y, ls="none", gid="best", zorder=3, **marker)
    ax.plot([], [], ls=look.line if found.curves else "none", lw=1, label=name, gid="key", **marker)
    return look


def _name(found: Contours, several: bool, label: str | None, *parts: str | None) -> str:
    band = _style.band_name(found.value.energy)
    words = [*parts, band] if label is None else [label, band if several else None]
    words = [label, found.part] if found.part else words
    return ", ".join(literal(word) for word in words if word)


def _draw_all(ax: Axes, shown: _Shown, place: Placement, color: Any, *names: str | None) -> list[Style]:
    """Many bins are coloured in order, and only some are named."""
    from matplotlib import colormaps

    count, looks = len(shown.contours), []
    ordered = color is None and count > 4 and bool(shown.contours[0].part)
    named = np.linspace(0, count - 1, min(count, 6) if ordered and count > 9 else count).round()
    for index, each in enumerate(shown.contours):
        own = colormaps["viridis"](0.9 * index / count) if ordered else color
        looks.append(_draw(ax, each, place, _name(each, count > 1, *names) if index in named else None, own))
    return looks


def _draw_tracks(ax: Axes, pieces: list[tuple[Array, Array]]) -> None:
    for index, (x, y) in enumerate(pieces):
        ax.plot(x, y, color="k", lw=1.2, label=None if index else "Model", gid="track", zorder=4)


def _on_sky(curve: Array) -> list[tuple[Array, Array]]:
    """Angle and degree. Polarization has no sign, so each curve is also drawn half a turn away.

    A sector of up to 180° then shows each point once, wherever its edges lie, and nothing is cut at ±90°.
    """
    if len(curve) > 1:
        # Near zero a short step in q and u is a long one in angle.
        curve = np.interp(np.linspace(0, len(curve) - 1, 4 * len(curve) - 3), np.arange(len(curve)), curve)
    angle, degree = np.unwrap(np.angle(curve)) / 2, np.abs(curve)
    if abs(turn := angle[-1] - angle[0]) > 1:  # It goes round zero, so the two halves join.
        return [(np.append(angle, angle + turn), np.tile(degree, 2))]
    return [(angle, degree), (angle + np.pi, degree)]


def _sector(lines: list[tuple[Array, Array]]) -> tuple[float, float]:
    """The range of angles, in degrees, that cuts the fewest contours."""
    angles, degrees = (np.concatenate(part) for part in zip(*lines, strict=True))
    if not degrees.any():
        return -90, 90
    mean = np.angle(degrees @ np.exp(2j * angles), deg=True) / 2

    def cost(start: float) -> float:
        cut = 0.0
        for angle, degree in lines:
            cut += degree[1:][np.diff((np.degrees(angle) - start) // 180) != 0].sum()
        crowded = (np.abs((np.degrees(angles) - start + 90) % 180 - 90) < 3).any()
        return float(
            cut / degrees.max() + 0.6 * crowded + 0.5 * (start != -90) + abs(start + 90 - mean) / 1e4
        )

    start = min(range(-180, 1, _STEP), key=cost)
    inside = start + (np.degrees(angles[degrees > 0]) - start) % 180
    if np.ptp(inside) > 100:
        return start, start + 180
    margin = max((45 - np.ptp(inside)) / 2, 5)
    return _STEP * math.floor((inside.min() - margin) / _STEP), _STEP * math.ceil(
        (inside.max() + margin) / _STEP
    )


def _frame_sky(ax: Any) -> float:
    """Fit the sector to all that is drawn. Returns the height of its lowest point in the axes."""
    from matplotlib.ticker import MaxNLocator

    # A band with next to no counts must not shrink the others, so only a detection goes beyond 100%.
    detections = [line.get_ydata()[0] for line in _drawn(ax, "best") if line.get_markerfacecolor() != "white"]
    rim = 1.15 * max(detections) if max(detections, default=0) > 1 + 1e-6 else 1
    lines = [
        (line.get_xdata(), np.minimum(line.get_ydata(), rim))
        for line in _drawn(ax, "contour", "best", "track")
    ]
    lines = lines or [(np.zeros(1), np.zeros(1))]
    (low, high), reach = _sector(lines), min(1.15 * max(degree.max() for _, degree in lines), rim) or 1
    ticks = [tick for tick in range(-360, 361, _STEP * (1 + (high - low > 120))) if low <= tick <= high]
    names = [f"{_COMPASS.get(tick % 360, '')}\n{tick}°".strip().replace("-", "−") for tick in ticks]
    ax.set_theta_zero_location("N")
    ax.set_theta_direction(1)  # Anticlockwise, so east is on the left.
    ax.set_xticks(np.radians(ticks), names, **TEXT)
    ax.set_thetalim(np.radians(low), np.radians(high))
    # A label at the rim would run into the angle's.
    locator = MaxNLocator(4 if high - low > 120 else 5, steps=[1, 2, 2.5, 5, 10])
    radii = [radius for radius in locator.tick_values(0, reach) if radius < 0.93 * reach]
    ax.set_yticks(radii, [f"{round(100 * r, 9):g}%" if r else "0" for r in radii], size="small", **TEXT)
    ax.set_rlim(0, reach)
    ax.tick_params(axis="x", pad=5)
    ax.grid(True, color="0.85", lw=0.6)
    ax.set_axisbelow(True)
    outline = np.append(0, 1j * np.exp(1j * np.radians(np.arange(low, high + 1))))
    return float(1 - np.ptp(outline.imag) / max(np.ptp(outline.real), np.ptp(outline.imag))) / 2


def polarization(
    result: Subject,
    *,
    bands: Any = None,
    component: str | None = None,
    group: str | None = None,
    levels: Any = LEVELS,
    profile: bool = True,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Degree (radius) and angle on the sky, north up and east left, with contours for two parameters.

    Contours come from a fit's profile likelihood, a posterior's samples or the quick look's covariance.
    An open marker means a detection below 99%. Pass the returned axes as `ax` to overlay more.
    Unless `bands`, `component` or `group` is given, split data show each bin, and a polarization that
    changes shows the model's track among the quick look's bins.

    bands: edges in keV, or (low, high) pairs. By default a model's whole band, or the quick look's bands.
    component, group: one additive component, or some data sets such as "phase2".
    profile: False draws a fit's covariance ellipses instead, which takes no time.
    ax: polar axes.
    """
    if ax is not None and getattr(ax, "name", "") != "polar":
        raise InputError("the polar plot needs axes made with projection='polar'")
    shown = _shown(result, bands, component, group, levels, profile)
    ax = ax or _style.new_figure(4.8, 4.8).add_subplot(projection="polar")
    _draw_all(ax, shown, _on_sky, color, label, component, group)
    halves = [(np.unwrap(np.angle(each)) / 2, np.abs(each)) for each in shown.tracks]
    _draw_tracks(ax, [(angle + turn, degree) for angle, degree in halves for turn in (0, np.pi)])
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, _frame_sky(ax)), "borderaxespad": 2.5}
    title, longest = (
        _title(shown.levels) * bool(_drawn(ax, "contour")),
        max(len(k.get_label()) for k in _drawn(ax, "key")),
    )
    _style.legend(ax, title, ncols=min(max(48 // (longest + 5), 1), 3), columnspacing=1, **place)
    mark_failure(result, ax)
    return ax


def frame_stokes(ax: Axes, points: Array) -> None:
    """Square axes of q and u that hold zero and these (n, 2) points."""
    if not _drawn(ax, "zero"):
        ax.axhline(0, color="0.85", lw=0.6, zorder=0, gid="zero")
        ax.axvline(0, color="0.85", lw=0.6, zorder=0, gid="zero")
    points = np.vstack([[0, 0], points[np.isfinite(points).all(axis=1)]])
    middle, half = (points.min(axis=0) + points.max(axis=0)) / 2, 0.62 * np.ptp(points, axis=0).max() or 0.1
    ax.set(
        xlim=(middle[0] - half, middle[0] + half), ylim=(middle[1] - half, middle[1] + half), aspect="equal"
    )
    _style.in_percent(ax.xaxis)
    _style.in_percent(ax.yaxis)
    _style.name_axes(ax, "$q = Q/I$ (%)", "$u = U/I$ (%)")


def qu_plane(
    result: Subject,
    *,
    bands: Any = None,
    component: str | None = None,
    group: str | None = None,
    levels: Any = LEVELS,
    profile: bool = True,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Contours in q and u, with a circle at the MDP99 of each band that has one.

    Arguments are as for `polarization`.
    """
    shown = _shown(result, bands, component, group, levels, profile)
    ax, turn = _style.one_axes(ax, 4.8, 4.2), np.linspace(0, 2 * np.pi, 181)
    looks = _draw_all(ax, shown, lambda curve: [(curve.real, curve.imag)], color, label, component, group)
    _draw_tracks(ax, [(each.real, each.imag) for each in shown.tracks])
    for each, look in zip(shown.contours, looks, strict=True):
        if math.isfinite(mdp := each.value.mdp99) and not (each.part and len(looks) > 3):
            ax.plot(
                mdp * np.cos(turn), mdp * np.sin(turn), color=look.colour, ls=(0, (1, 2)), lw=1, gid="mdp"
            )
    if _drawn(ax, "mdp"):
        for line in _drawn(ax, "mdp key"):
            line.remove()
        ax.plot([], [], color=GREY, ls=(0, (1, 2)), lw=1, label="MDP$_{99}$", gid="mdp key")
    lines = _drawn(ax, "contour", "best", "mdp", "track")
    frame_stokes(ax, np.vstack([[0, 0], *(line.get_xydata() for line in lines)]))
    title = _title(shown.levels) if _drawn(ax, "contour") else ""
    _style.legend(ax, title, alignment="left")
    mark_failure(result, ax)
    return ax
