"""The figure of a scan of one or two parameters."""

import math
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._report import ONE_SIGMA, error_scale
from xpolfit._types import Array, Numbers
from xpolfit._units import numbers, probability
from xpolfit.inference import FitScan, Scan
from xpolfit.plot import _style
from xpolfit.plot._style import COLOURS, GREY, Axes, literal

_LEVELS = (ONE_SIGMA, 0.9, 0.99)
_FINE = 200
_LINES = ("-", "--", ":", "-.")


def _level_name(level: float) -> str:
    return f"{100 * level:.3g}%" if level == ONE_SIGMA else f"{100 * level:.6g}%"


def _curve(ax: Axes, grid: Array, delta: Array, levels: list[float]) -> None:
    ax.plot(grid, delta, color=COLOURS[0], marker=".", ms=4, gid="scan")
    for rank, level in enumerate(levels):
        line = _LINES[rank % len(_LINES)]
        ax.axhline(
            error_scale(level) ** 2, color=GREY, lw=0.8, ls=line, label=_level_name(level), gid="level"
        )
    ax.set_ylim(bottom=min(0, np.nanmin(delta, initial=0)))
    _style.name_axes(ax, y=r"$\Delta S$")


def _refined(grids: list[Array], delta: Array) -> tuple[list[Array], Array]:
    """Straight lines between the nodes would break a narrow valley into islands; a spline follows it."""
    from scipy.interpolate import RectBivariateSpline

    if not np.isfinite(delta).all():
        return grids, delta
    orders = [min(len(grid) - 1, 3) for grid in grids]
    x, y = (np.linspace(grid[0], grid[-1], _FINE) for grid in grids)
    return [x, y], RectBivariateSpline(*grids, delta, kx=orders[0], ky=orders[1])(x, y)


def _contours(ax: Axes, grids: list[Array], delta: Array, levels: list[float]) -> None:
    from contourpy import contour_generator

    if min(map(len, grids)) < 2:
        raise InputError("steppar: contours need at least two values of each parameter")
    (x, y), fine = _refined(grids, delta)
    tracer = contour_generator(x, y, np.ma.masked_invalid(fine.T), line_type="Separate")
    for rank, level in enumerate(levels):
        look: dict[str, Any] = {"color": COLOURS[0], "ls": _LINES[rank % len(_LINES)], "lw": 1.2}
        for line in tracer.lines(-2 * math.log1p(-level)):
            ax.plot(*np.asarray(line).T, gid="contour", **look)
        ax.plot([], [], label=_level_name(level), **look)
    ax.set(xlim=grids[0][[0, -1]], ylim=grids[1][[0, -1]])


def steppar(scan: Scan, *, levels: Numbers = _LEVELS, ax: Axes | None = None) -> Axes:
    """What `Fit.steppar` found: ΔS against one parameter, or contours in two.

    A plus marks the best fit, and crosses mark points that did not converge.

    levels: confidence levels, for as many degrees of freedom as the scan has parameters.
    """
    if not isinstance(scan, FitScan):
        raise InputError(f"expected the result of fit.steppar, not {type(scan).__name__}")
    given = levels if np.iterable(levels) else [levels]
    chosen = sorted(probability(level, "a level") for level in numbers(given, "", "levels"))
    orders = [np.unique(grid, return_index=True)[1] for grid in scan.grids]
    grids = [grid[order] for grid, order in zip(scan.grids, orders, strict=True)]
    delta = np.where(np.isfinite(scan.delta), scan.delta, np.nan)[np.ix_(*orders)]
    failed = np.nonzero(~scan.converged[np.ix_(*orders)])
    ax = _style.one_axes(ax)
    places, best = [grid[at] for grid, at in zip(grids, failed, strict=True)], [p.value for p in scan._best]
    if len(grids) == 1:
        _curve(ax, grids[0], delta, chosen)
        places, best = [*places, delta[failed]], [*best, 0.0]
    else:
        _contours(ax, grids, delta, chosen)
    name = "Best fit" if scan._fit_converged else "FIT NOT CONVERGED"
    inside = all(grid[0] <= value <= grid[-1] for grid, value in zip(grids, best, strict=False))
    ax.plot(*best, "k+", ms=9, label=name, gid="best", clip_on=not inside, scalex=False)
    if len(failed[0]):
        ax.plot(*places, "x", color=COLOURS[1], label="Not converged", gid="failed")
    names = [literal(f"{each.name} ({each.unit})" if each.unit else each.name) for each in scan._best]
    _style.name_axes(ax, *names)
    _style.legend(ax, frameon=True, edgecolor="none")
    return ax
