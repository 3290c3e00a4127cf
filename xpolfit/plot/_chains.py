"""Corner and trace plots of a posterior."""

import warnings
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.inference import PosteriorResult
from xpolfit.plot import _style
from xpolfit.plot._planes import LEVELS
from xpolfit.plot._style import COLOURS, TEXT, literal
from xpolfit.plot._subject import mark_failure

_SHOWN_STEPS, _SHOWN_WALKERS = 1000, 8


def _chosen(posterior: PosteriorResult, names: tuple[str, ...]) -> list[str]:
    if not isinstance(posterior, PosteriorResult):
        raise InputError("this figure needs a posterior, which `sample` gives")
    facts = posterior._record.parameters
    if not names:
        return [name for name in posterior.names if not facts[name].nuisance] or posterior.names
    chosen = []
    for name in names:
        if not (varying := [full for full in posterior._matches(name) if posterior[full].error > 0]):
            raise InputError(f"{name} is frozen, so it has no samples")
        chosen += varying
    return list(dict.fromkeys(chosen))


def _label(posterior: PosteriorResult, name: str) -> str:
    component, _, own = name.partition(".")
    unit = posterior[name].unit
    return f"{literal(component)}\n{literal(own)}" + f" ({literal(unit)})" * (0 < len(unit) < 9)


def corner(posterior: PosteriorResult, *names: str, axes: Any = None, **options: Any) -> Array:
    """Each parameter's posterior, and each pair's with 50, 90 and 99% contours. Returns n × n axes.

    names: by default the model's free parameters.
    axes: n × n axes that have a figure or subfigure to themselves.
    options: passed to `corner.corner`, such as `truths`.
    """
    chosen = _chosen(posterior, names)
    size, side = len(chosen), 1.2 + 1.45 * len(chosen)
    if axes is None:
        axes = _style.new_figure(side, side, layout=None).subplots(size, size, squeeze=False)
    grid = _style.given_axes(axes, (size, size))
    figure = grid[0, 0].figure
    if figure.axes != list(grid.flat):
        raise InputError("a corner plot's axes must be the only ones in their figure or subfigure")
    with warnings.catch_warnings():
        # The library imports ArviZ if it can, which announces its own plans.
        warnings.simplefilter("ignore", FutureWarning)
        import corner as library

    defaults = {
        "labels": [_label(posterior, name) for name in chosen],
        "label_kwargs": TEXT,
        "color": COLOURS[0],
        "truth_color": COLOURS[1],
        "levels": LEVELS,
        "bins": 30,
        "smooth": 1.0,
        "plot_datapoints": False,
        "plot_density": False,
        "fill_contours": True,
        "contour_kwargs": {"linewidths": 0.7},
        "max_n_ticks": 4,
        "labelpad": 0.12,
        "quiet": True,
    }
    samples = np.column_stack([posterior.samples(name) for name in chosen])
    library.corner(samples, fig=figure, **defaults | options)
    # The library's margins are too narrow for labels of two lines.
    margin = 1.25 / side
    figure.subplots_adjust(left=margin, bottom=margin, right=0.98, top=0.98)
    mark_failure(posterior, grid[0, -1])
    return grid


def trace(posterior: PosteriorResult, *names: str, axes: Any = None) -> Array:
    """Some walkers' paths and the median of all, with the burn-in shaded. Returns one axes per parameter."""
    chosen = _chosen(posterior, names)
    if axes is None:
        figure = _style.new_figure(6.4, 0.7 + 1.1 * len(chosen))
        axes = _style.framed(figure.subplots(len(chosen), sharex=True))
    column, values = _style.given_axes(axes, (len(chosen),)), posterior._values
    steps = np.arange(0, len(values), 1 + len(values) // _SHOWN_STEPS)
    for ax, name in zip(column, chosen, strict=True):
        paths = values[steps, :, posterior._column(name)]
        ax.plot(steps, paths[:, :_SHOWN_WALKERS], color=COLOURS[0], lw=0.4, alpha=0.4, gid="walker")
        ax.plot(steps, np.median(paths, axis=1), color="k", lw=0.8, gid="median")
        ax.axvspan(0, posterior._record.chain.burn, color="0.85", lw=0, gid="burn-in")
        ax.set_xlim(0, len(values) - 1)
        _style.name_axes(ax, y=_label(posterior, name))
    _style.name_axes(column[-1], "Step (burn-in shaded)")
    column[0].figure.align_ylabels(column)
    mark_failure(posterior, column[0])
    return column
