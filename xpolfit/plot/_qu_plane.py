"""Confidence contours in the plane of q and u."""

import math
from typing import Any

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.curves import Contours, Subject
from xpolfit.plot import _style
from xpolfit.plot._planes import FEW_BINS, LEVELS, Stroke, draw_contours, draw_tracks, shown_contours
from xpolfit.plot._style import GREY, PALE_GREY, Axes, Style, lines_of, mark_failure

_DOTTED = (0, (1, 2))
_HALF_SIDE = 0.62  # Of the axes, over the extent of what is drawn.


def frame_stokes(ax: Axes, points: Array) -> None:
    """Make square axes of q and u that hold zero and these (n, 2) points."""
    if not lines_of(ax, "zero"):
        ax.axhline(0, color=PALE_GREY, lw=0.6, zorder=0, gid="zero")
        ax.axvline(0, color=PALE_GREY, lw=0.6, zorder=0, gid="zero")
    points = np.vstack([[0, 0], points[np.isfinite(points).all(axis=1)]])
    q, u = (points.min(axis=0) + points.max(axis=0)) / 2
    half = _HALF_SIDE * np.ptp(points, axis=0).max() or 0.1
    ax.set(xlim=(q - half, q + half), ylim=(u - half, u + half), aspect="equal")
    _style.in_percent(ax.xaxis)
    _style.in_percent(ax.yaxis)
    _style.name_axes(ax, "$q = Q/I$ (%)", "$u = U/I$ (%)")


def _in_plane(curve: Array) -> list[Stroke]:
    return [Stroke(curve.real, curve.imag)]


def _draw_mdp_circles(ax: Axes, all_contours: list[Contours], looks: list[Style]) -> None:
    """Draw a circle at each MDP99, except for many bins, with one key for all at the end of the legend."""
    turn = np.linspace(0, 2 * np.pi, 181)
    for contours, look in zip(all_contours, looks, strict=True):
        mdp = contours.value.mdp99
        one_of_many = contours.part and len(all_contours) > FEW_BINS
        if math.isfinite(mdp) and not one_of_many:
            ax.plot(mdp * np.cos(turn), mdp * np.sin(turn), color=look.colour, ls=_DOTTED, lw=1, gid="mdp")
    if lines_of(ax, "mdp"):
        for earlier_key in lines_of(ax, "mdp key"):
            earlier_key.remove()
        ax.plot([], [], color=GREY, ls=_DOTTED, lw=1, label="MDP$_{99}$", gid="mdp key")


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
    shown = shown_contours(result, bands, component, group, levels, profile)
    ax = _style.one_axes(ax, 4.8, 4.2)
    looks = draw_contours(ax, shown, _in_plane, color, label, [component, group])
    draw_tracks(ax, [Stroke(track.real, track.imag) for track in shown.tracks])
    _draw_mdp_circles(ax, shown.contours, looks)
    drawn = [line.get_xydata() for line in lines_of(ax, "contour", "best", "mdp", "track")]
    frame_stokes(ax, np.vstack([[0, 0], *drawn]))
    _style.legend(ax, shown.legend_title(ax), alignment="left")
    mark_failure(result, ax)
    return ax
