"""Polarization against time and against pulse phase, and its track in the q–u plane."""

from itertools import pairwise
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import choice, whole
from xpolfit.data import Events
from xpolfit.inference import Result
from xpolfit.inference.curves import (
    BinValue,
    ModelCurve,
    Subject,
    Timeline,
    data_of,
    followed_clock,
    phased_events,
    pulse_profile,
    series_plan,
)
from xpolfit.plot import _style
from xpolfit.plot._branches import phase_trend, time_trend
from xpolfit.plot._panels import draw_trends, panel_axes
from xpolfit.plot._qu_plane import frame_stokes
from xpolfit.plot._style import BLUE, DATA, RED, TEXT, Axes, literal, mark_failure

_PHASE = "Phase (cycles)"
_GAP = 0.03  # The width to which a long gap shrinks, as a share of the rest of the axis.
_FAR = 100  # The scale of an axis with gaps is defined out to this many times its length.
_MOST_CYCLES = 10
_STILL = 1e-9  # A model whose q and u move by less than this is drawn as a point.


def _time_name(timeline: Timeline) -> str:
    if timeline.in_days:
        return f"Time since MJD {timeline.zero:.5f} (days)"
    return f"Time since MJD {timeline.zero:.7f} (s)"


def _stretch_ticks(start: float, stop: float, share: float) -> list[float]:
    """Ticks for a stretch that takes this share of the axis. They keep clear of the next stretch's."""
    from matplotlib.ticker import MaxNLocator

    margin = 0.1 * (stop - start)
    locator = MaxNLocator(max(round(6 * share), 2), steps=_style.ROUND_STEPS)
    inside = [tick for tick in locator.tick_values(start, stop) if start - 1e-9 <= tick <= stop - margin]
    return inside[: round(7 * share + 0.4)]


def _close_gaps(axes: Array, timeline: Timeline) -> None:
    """Shrink the long gaps to grey bars. Only the scale changes, so what is plotted keeps its own times."""
    far = timeline.stretches[-1, 1] * _FAR
    times = [-far]
    positions = [-float(_FAR)]
    position = 0.0
    ticks = []
    for start, stop in timeline.stretches:
        share = (stop - start) / timeline.length
        times += [start, stop]
        positions += [position + _GAP, position + _GAP + share]
        position = positions[-1]
        ticks += _stretch_ticks(start, stop, share)
    times.append(far)
    positions.append(_FAR)

    def position_of(time: Array) -> Array:
        return np.interp(time, times, positions)

    def time_at(position: Array) -> Array:
        return np.interp(position, positions, times)

    for ax in axes:
        limits = ax.get_xlim()
        ax.set_xscale("function", functions=(position_of, time_at))
        ax.set_xticks(ticks, [f"{round(tick, 9) + 0:.10g}" for tick in ticks], **TEXT)
        ax.set_xlim(limits)
        for (_, gap_start), (gap_stop, _) in pairwise(timeline.stretches):
            ax.axvspan(gap_start, gap_stop, color="0.88", lw=0, zorder=0, gid="gap")


def against_time(
    result: Subject,
    *,
    bins: Any = None,
    energy: Any = None,
    stokes: bool = False,
    group: str | None = None,
    axes: Any = None,
) -> Array:
    """The quick look's degree and angle in bins of time, and the model with its 68% range. Returns the axes.

    The angle runs on through ±90°, so a steady rotation is a line. A bin detected at below 99% has a 99%
    upper limit and no angle. Time is in days from the first good time, or in seconds for under 0.1 day.
    Long gaps shrink to grey bars.

    bins: a number of equal bins, or their edges in seconds of TIME or as astropy Times. By default those
        of `split`, or else as many as leave each a clear detection.
    energy: (low, high) in keV.
    stokes: whether to add panels of q and u, which show every bin.
    """
    timeline = Timeline.of(data_of(result, group))
    plan = series_plan(result, "time", group, energy)
    trends = {}
    for name, own in plan.groups.items():
        trends[name] = time_trend(result, timeline.of_group(own), bins, energy)
    axes = panel_axes(axes, 4 if stokes else 2, width=6.0)
    draw_trends(result, trends, _time_name(timeline), axes, plan.averaged)
    if len(timeline.stretches) > 1:
        _close_gaps(axes, timeline)
    return axes


def _draw_pulse(ax: Axes, subject: Subject, sets: list[Events], energy: Any, cycles: int) -> None:
    profile = pulse_profile(subject, sets, energy)
    low = np.concatenate([profile.low + cycle for cycle in range(cycles)])
    high = np.concatenate([profile.high + cycle for cycle in range(cycles)])
    rate = np.tile(profile.rate, cycles)
    error = np.tile(profile.error, cycles)
    _style.points(ax, low, high, rate, error, DATA, gid="data")
    if isinstance(subject, Result):
        _style.steps(ax, low, high, np.tile(profile.model, cycles), color=BLUE, lw=1.2, gid="model")
    _style.name_axes(ax, y="Rate (counts/s)")


def against_phase(
    result: Subject,
    *,
    bins: Any = None,
    energy: Any = None,
    stokes: bool = False,
    pulse: bool = False,
    cycles: int = 1,
    group: str | None = None,
    axes: Any = None,
) -> Array:
    """The quick look's degree and angle in bins of pulse phase, and the model with its 68% range.

    A bin detected at below 99% has a 99% upper limit and no angle. Returns the axes, from top to bottom.

    bins: a number of equal bins, or their edges in cycles. By default those of `split`, or else 8.
    energy: (low, high) in keV.
    stokes: whether to add panels of q and u below, which show every bin.
    pulse: whether to add the pulse profile on top: the rate less the background, and the model's.
    cycles: how many times to draw the cycle.
    """
    cycles = whole(cycles, "cycles")
    if cycles > _MOST_CYCLES:
        raise InputError(f"cycles: at most {_MOST_CYCLES}")
    sets = phased_events(data_of(result, group))
    plan = series_plan(result, "phase", group, energy)
    trends = {}
    for name, own in plan.groups.items():
        trends[name] = phase_trend(result, phased_events(data_of(result, own)), bins, energy).repeated(cycles)
    pulse_panels = 1 if pulse else 0
    trend_panels = 4 if stokes else 2
    axes = panel_axes(axes, pulse_panels + trend_panels, width=4.8 if cycles == 1 else 6.0)
    if pulse:
        _draw_pulse(axes[0], result, sets, energy, cycles)
    draw_trends(result, trends, _PHASE, axes[pulse_panels:], plan.averaged)
    axes[0].set_xlim(axes[-1].get_xlim())
    return axes


def _draw_model_track(ax: Axes, curves: list[ModelCurve]) -> None:
    for index, curve in enumerate(curves):
        q = curve.q.value
        u = curve.u.value
        marker = "x" if np.ptp(q) + np.ptp(u) < _STILL else None
        label = "Model" if index == 0 else None
        ax.plot(q, u, color=RED, lw=1.2, marker=marker, zorder=4, label=label, gid="model")


def _draw_measured_track(ax: Axes, points: list[BinValue], x_name: str) -> None:
    """Draw the bins joined in order, with the names of states or else a colour bar."""
    x = [point.x for point in points]
    q = [point.value.q for point in points]
    u = [point.value.u for point in points]
    q_error = [point.value.q_error for point in points]
    u_error = [point.value.u_error for point in points]
    ax.errorbar(q, u, u_error, q_error, color="0.6", lw=0.6, ls=":", elinewidth=0.8, zorder=2)
    dots = ax.scatter(q, u, c=x, cmap="viridis", s=30, edgecolors="k", linewidths=0.4, zorder=3, gid="data")
    states = [point for point in points if point.state]
    for point in states:
        place = (point.value.q, point.value.u)
        ax.annotate(literal(point.state), place, (5, 5), textcoords="offset points", size="small", **TEXT)
    if not states:
        bar = ax.figure.colorbar(dots, cax=ax.inset_axes((1.04, 0, 0.04, 1)))
        bar.set_label(x_name, **TEXT)


def qu_track(
    result: Subject,
    *,
    along: str | None = None,
    bins: Any = None,
    energy: Any = None,
    group: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The quick look's q and u in bins, joined in order and coloured by time or phase, and the model's track.

    along: "time" or "phase". By default what the model or the bins of `split` follow, or else time.
    bins, energy: as for `against_time` and `against_phase`.
    """
    data = data_of(result, group)
    clock = choice(along or followed_clock(result) or "time", ("time", "phase"), "along")
    if clock == "time":
        timeline = Timeline.of(data)
        trend = time_trend(result, timeline, bins, energy)
        x_name = _time_name(timeline)
    else:
        trend = phase_trend(result, phased_events(data), bins, energy)
        x_name = _PHASE
    ax = _style.one_axes(ax, 5.6, 4.4)
    _draw_model_track(ax, trend.model)
    _draw_measured_track(ax, trend.points, x_name)
    frame_stokes(ax, ax.dataLim.get_points())
    _style.legend(ax)
    mark_failure(result, ax)
    return ax
