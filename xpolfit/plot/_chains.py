"""Corner and trace plots of a posterior."""

import textwrap
import warnings
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._report import rounded
from xpolfit._types import Array
from xpolfit.inference import PosteriorResult
from xpolfit.plot import _style
from xpolfit.plot._planes import LEVELS
from xpolfit.plot._style import COLOURS, TEXT, literal
from xpolfit.plot._subject import mark_failure

_SHOWN_STEPS, _SHOWN_WALKERS = 1000, 8
_PANEL = 1.45  # Inches.
_LINE = 16  # The characters of a label that fit beside one panel.
_TAIL = 2e-4  # The share of the samples left out at each end, so that a stray one does not set the scale.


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
    lines = [component, f"{own} ({unit})" if 0 < len(unit) < 11 else own]
    return "\n".join(literal(part) for line in lines for part in textwrap.wrap(line, _LINE, max_lines=2))


def _range(posterior: PosteriorResult, name: str) -> tuple[float, float]:
    """That of the samples. It ends on a hard limit that they come near, and never passes one."""
    each = posterior._record.parameters[name]
    low, high = np.quantile(posterior.samples(name), [_TAIL, 1 - _TAIL]).tolist()
    lower, upper = (-np.inf, np.inf) if each.period else each.limits
    near = 0.03 * (high - low)
    return lower if low - lower < near else low, upper if upper - high < near else high


def _tidy(grid: Array, labels: list[str] | None, ticks: int) -> float:
    """Ticks that keep clear of the next panel's, and labels beyond them. Returns the margin in inches."""
    from matplotlib.ticker import MaxNLocator

    longest = 0
    for place, ax in enumerate(grid[-1]):
        low, high = ax.get_xlim()
        edge = 0.06 * (high - low)
        found = MaxNLocator(ticks + 1, steps=[1, 2, 5, 10]).tick_values(low, high)
        # A limit at the lower edge keeps its tick, since the neighbour's upper edge has none.
        kept = [tick for tick in found if low - 1e-9 * edge <= tick <= high - edge]
        shown = rounded(max(abs(low), abs(high)), found[1] - found[0], *kept, digits=1)[2:]
        names = [name.replace("-", "−") for name in shown]
        longest = max([longest, *map(len, names)])
        for each in grid[place:, place]:
            each.set_xticks(kept, names if each is ax else [], ha="right", rotation_mode="anchor", **TEXT)
        for each in grid[place, :place]:
            each.set_yticks(kept, names if each is grid[place, 0] else [], rotation=0, **TEXT)
        if labels:
            _style.name_axes(ax, labels[place])
            _style.name_axes(grid[place, 0], y=labels[place] if place else None)
    grid[0, 0].figure.align_labels([*grid[-1], *grid[:, 0]])
    lines = max(label.count("\n") + 1 for label in labels or ["\n"])
    return 0.3 + 0.085 * longest + 0.18 * lines


def corner(posterior: PosteriorResult, *names: str, axes: Any = None, **options: Any) -> Array:
    """Each parameter's posterior, and each pair's with 50, 90 and 99% contours. Returns n × n axes.

    The axes end at the parameters' hard limits.

    names: by default the model's free parameters.
    axes: n × n axes that have a figure or subfigure to themselves.
    options: passed to `corner.corner`, such as `truths`.
    """
    chosen = _chosen(posterior, names)
    size, side = len(chosen), 1.2 + _PANEL * len(chosen)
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

    defaults: dict[str, Any] = {
        "range": [_range(posterior, name) for name in chosen],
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
    settings = defaults | options
    library.corner(samples, fig=figure, **settings)
    # The library puts labels at a fixed distance, where long numbers run into them.
    labels = None if "labels" in options else [_label(posterior, name) for name in chosen]
    margin = _tidy(grid, labels, settings["max_n_ticks"]) / side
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
