"""Polarization against time and against pulse phase, and its track in the q–u plane."""

from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import choice, whole
from xpolfit.plot import _style
from xpolfit.plot._clock_bins import Timeline, phased
from xpolfit.plot._courses import followed_clock, phase_trend, time_trend
from xpolfit.plot._panels import draw, panel_axes
from xpolfit.plot._planes import frame_stokes
from xpolfit.plot._pulse import draw_pulse
from xpolfit.plot._style import COLOURS, TEXT, Axes, literal
from xpolfit.plot._subject import Subject, data_of, mark_failure

_PHASE = "Phase (cycles)"
_GAP = 0.03  # The width to which a long gap shrinks, as a share of the rest of the axis.
_MOST_CYCLES = 10


def _close_gaps(axes: Array, stretches: Array) -> None:
    """Only the scale changes, so what is plotted keeps its own times."""
    from matplotlib.ticker import MaxNLocator

    shares, ticks = np.diff(stretches)[:, 0] / np.diff(stretches).sum(), []
    steps = np.column_stack([np.full(len(shares), _GAP), shares]).ravel()
    far = stretches[-1, 1] * 100
    real = np.concatenate([[-far], stretches.ravel(), [far]])
    shown = np.concatenate([[-100], np.cumsum(steps), [100]])
    for (start, stop), share in zip(stretches, shares, strict=True):
        margin = 0.1 * (stop - start)
        found = MaxNLocator(max(round(6 * share), 2), steps=[1, 2, 5, 10]).tick_values(start, stop)
        inside = [tick for tick in found if start - 1e-9 <= tick <= stop - margin]
        ticks += inside[: round(7 * share + 0.4)]
    for ax in axes:
        limits = ax.get_xlim()
        ax.set_xscale(
            "function", functions=(lambda x: np.interp(x, real, shown), lambda x: np.interp(x, shown, real))
        )
        ax.set_xticks(ticks, [f"{round(tick, 9) + 0:.10g}" for tick in ticks], **TEXT)
        ax.set_xlim(limits)
        for gap in stretches.ravel()[1:-1].reshape(-1, 2):
            ax.axvspan(*gap, color="0.88", lw=0, zorder=0, gid="gap")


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
    trend, axes = time_trend(result, timeline, bins, energy), panel_axes(axes, 2 + 2 * bool(stokes), 6.0)
    draw(result, trend, timeline.name, axes)
    if len(timeline.stretches) > 1:
        _close_gaps(axes, timeline.stretches)
    return axes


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
    if (cycles := whole(cycles, "cycles")) > _MOST_CYCLES:
        raise InputError(f"cycles: at most {_MOST_CYCLES}")
    sets, above = phased(data_of(result, group)), int(bool(pulse))
    trend = phase_trend(result, sets, bins, energy).repeated(cycles)
    axes = panel_axes(axes, above + 2 + 2 * bool(stokes), 4.8 if cycles == 1 else 6.0)
    if pulse:
        draw_pulse(axes[0], result, sets, energy, cycles)
    draw(result, trend, _PHASE, axes[above:])
    axes[0].set_xlim(axes[-1].get_xlim())
    return axes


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
        trend, name = time_trend(result, timeline, bins, energy), timeline.name
    else:
        trend, name = phase_trend(result, phased(data), bins, energy), _PHASE
    ax = _style.one_axes(ax, 5.6, 4.4)
    for index, curve in enumerate(trend.models.get("Model", [])):
        still = np.ptp(curve.q[0]) + np.ptp(curve.u[0]) < 1e-9
        look: dict[str, Any] = {"color": COLOURS[1], "lw": 1.2, "marker": "x" if still else None, "zorder": 4}
        ax.plot(curve.q[0], curve.u[0], label=None if index else "Model", gid="model", **look)
    x, q, u, q_error, u_error = np.transpose(
        [(p.x, p.value.q, p.value.u, p.value.q_error, p.value.u_error) for p in trend.points]
    )
    ax.errorbar(q, u, u_error, q_error, color="0.6", lw=0.6, ls=":", elinewidth=0.8, zorder=2)
    dots = ax.scatter(q, u, c=x, cmap="viridis", s=30, edgecolors="k", linewidths=0.4, zorder=3, gid="data")
    if states := [point for point in trend.points if point.state]:
        for point in states:
            place = point.value.q, point.value.u
            ax.annotate(literal(point.state), place, (5, 5), textcoords="offset points", size="small", **TEXT)
    else:
        ax.figure.colorbar(dots, cax=ax.inset_axes((1.04, 0, 0.04, 1))).set_label(name, **TEXT)
    box = ax.dataLim
    frame_stokes(ax, np.array([[box.x0, box.y0], [box.x1, box.y1]]))
    _style.legend(ax)
    mark_failure(result, ax)
    return ax
