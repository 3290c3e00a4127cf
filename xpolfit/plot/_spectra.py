"""Count spectra with residuals, and the unfolded spectrum."""

from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import number
from xpolfit.data import datasets
from xpolfit.inference import Result
from xpolfit.likelihood import Average
from xpolfit.models import View
from xpolfit.plot import _style
from xpolfit.plot._counts import Counts, stokes_counts
from xpolfit.plot._style import GREY, Axes, Style, literal, style
from xpolfit.plot._subject import Subject, best_values, component_views, mark_failure

_LISTED = 9  # More names than this would cover the data.


def _styles(series: list[Counts]) -> dict[str, Style]:
    return {name: style(index) for index, name in enumerate(dict.fromkeys(each.name for each in series))}


def _component_line(index: int) -> Any:
    return style(1 + index % 4).line


def _span(series: list[Counts]) -> tuple[float, float]:
    return min(max(each.low[0], each.high[0] / 10) for each in series), max(each.high[-1] for each in series)


def _in_view(each: Counts) -> list[Array]:
    """A point far below its own error should not set the scale."""
    columns = each.columns
    return [np.maximum(columns["net"], np.sqrt(columns["variance"])), columns.get("model", np.zeros(1))]


def _log_axis(ax: Axes, shown: list[Array]) -> None:
    """Scaled to the data and the model: a component or an error bar may run down to nothing."""
    values = np.concatenate(shown)
    if len(values := values[np.isfinite(values) & (values > 0)]):
        ax.set_ylim(max(values.min() / 2.5, values.max() * 1e-7), values.max() * 2)
        ax.set_yscale("log")


def _draw(ax: Axes, each: Counts, look: Style, components: bool, label: str | None) -> None:
    columns, bins = each.columns, (each.low, each.high)
    error = each.rate(np.sqrt(columns["variance"]))
    _style.points(ax, *bins, each.rate(columns["net"]), error, look, label=label, gid="data")
    if "model" in columns:
        _style.steps(ax, *bins, each.rate(columns["model"]), color=look.colour, lw=1, gid="model")
    parts = [key for key in columns if key.startswith("component ") and components]
    for index, key in enumerate(parts):
        line = {"color": look.colour, "ls": _component_line(index), "lw": 0.8, "alpha": 0.8}
        ax.plot((each.low + each.high) / 2, each.rate(columns[key]), gid="component", **line)
    if not each.stokes and columns["background"].any():
        _style.steps(
            ax, *bins, each.rate(columns["background"]), color="0.65", lw=0.8, zorder=1, gid="background"
        )


def _draw_residuals(ax: Axes, each: Counts, look: Style) -> None:
    with np.errstate(all="ignore"):
        pulls = (each.columns["net"] - each.columns["model"]) / np.sqrt(each.columns["model_variance"])
    pulls[~np.isfinite(pulls)] = np.nan
    _style.points(ax, each.low, each.high, pulls, np.ones(len(pulls)), look, gid="residuals", elinewidth=0.5)


def spectra_axes(figure: Any, series: list[Counts], **place: float) -> Array:
    rows, columns = 1 + ("model" in series[0].columns), len({each.stokes for each in series})
    layout = {"sharex": "col", "squeeze": False, "height_ratios": [3, 1][:rows]}
    return _style.framed(figure.subplots(rows, columns, gridspec_kw=place, **layout))


def spectra(
    result: Subject, *, bins: Any = None, components: bool = True, group: str | None = None, axes: Any = None
) -> Array:
    """Count spectra less the background, with the folded model and residuals.

    Returns axes as [row, column]: a column for each of I, Q and U that the data have, and a second row
    for residuals if there is a model.

    bins: for display only. A number of bins of equal ratio, edges in keV, or 0 for the fit's own.
    components: whether to draw each additive component.
    group: the data sets to show, such as "DU1" or "phase2".
    """
    series = [each.for_display(bins) for each in stokes_counts(result, group)]
    present, looks = sorted({each.stokes for each in series}), _styles(series)
    if axes is None:
        axes = spectra_axes(_style.new_figure(1.8 + 3 * len(present), 4.2), series)
    grid = _style.given_axes(axes, (1 + isinstance(result, Result), len(present)))
    for stokes, (ax, *below) in zip(present, grid.T, strict=True):
        mine, named = [each for each in series if each.stokes == stokes], set(list(looks)[_LISTED:])
        for each in mine:
            _draw(ax, each, looks[each.name], components, None if each.name in named else literal(each.name))
            named.add(each.name)
            for lower in below:
                _draw_residuals(lower, each, looks[each.name])
        if not stokes:
            _log_axis(ax, [each.rate(values) for each in mine for values in _in_view(each)])
        else:
            ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
            ax.locator_params(axis="y", nbins=6, steps=[1, 2, 5, 10])
        for level in [ax] * bool(stokes) + below:
            level.axhline(0, color=GREY, lw=0.6, zorder=0)
        for panel in (ax, *below):
            _style.energy_axis(panel, *_span(mine))
        unit = "s$^{-1}$ keV$^{-1}$"
        _style.name_axes(ax, y=f"Counts {unit}" if present == [0] else f"${'IQU'[stokes]}$ (counts {unit})")
        _style.name_axes([ax, *below][-1], "Energy (keV)", r"Residual ($\sigma$)" if below else None)
    first = grid[0, 0]
    for index, name in enumerate(
        component_views(result) if isinstance(result, Result) and components else ()
    ):
        first.plot([], [], color="k", ls=_component_line(index), lw=0.8, label=literal(name))
    if any(each.columns["background"].any() for each in series if not each.stokes):
        first.plot([], [], color="0.65", lw=0.8, label="Background")
    _style.legend(first)
    mark_failure(result, first)
    return grid


def _photons(result: Result, each: Counts, edges: Array, view: View) -> Array:
    """Photons/cm²/s in each bin, averaged over the data sets that were added."""
    average = Average(result._statistic, [datasets(result.data).index(data) for data in each.sets])
    return average.photons(best_values(result)[None], edges, view).intensity[0]


def unfolded(
    result: Result,
    *,
    power: float = 2,
    bins: Any = None,
    components: bool = True,
    group: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """E^power times the photon spectrum: the model, and the data times the model over its folded counts.

    The points depend on the model, so judge a fit by `spectra`. Other arguments are as there.
    """
    if not isinstance(result, Result):
        raise InputError("unfolding needs a model: give a fit or a posterior")
    power = number(power, "", "power")
    series = [each.for_display(bins) for each in stokes_counts(result, group) if not each.stokes]
    if not series:
        raise InputError("unfolding needs an intensity spectrum, and the data have only Q or U")
    ax, looks, shown = _style.one_axes(ax), _styles(series), []
    views = component_views(result) if components else {}
    for order, each in enumerate(series):
        edges, look = np.geomspace(*_span([each]), 801), looks[each.name]
        energy, photons = (edges[:-1] + edges[1:]) / 2, _photons(result, each, edges, View())
        below = np.append(0, np.cumsum(photons))
        mean = (np.interp(each.high, edges, below) - np.interp(each.low, edges, below)) / (
            each.high - each.low
        )
        model = np.where(each.columns["model"] > 0, each.columns["model"], np.nan)
        factor = mean * ((each.low + each.high) / 2) ** power / model
        shown.append(factor * _in_view(each)[0])
        error, label = (
            factor * np.sqrt(each.columns["variance"]),
            literal(each.name) if order < _LISTED else None,
        )
        _style.points(
            ax,
            each.low,
            each.high,
            factor * each.columns["net"],
            np.abs(error),
            look,
            label=label,
            gid="data",
        )
        scale = energy**power / np.diff(edges)
        ax.plot(energy, photons * scale, color=look.colour, lw=1, gid="model")
        for index, view in enumerate(views.values()):
            line = {"color": look.colour, "ls": _component_line(index), "lw": 0.8, "gid": "component"}
            ax.plot(energy, _photons(result, each, edges, view) * scale, **line)
    for index, name in enumerate(views):
        ax.plot([], [], color="k", ls=_component_line(index), lw=0.8, label=literal(name))
    _log_axis(ax, shown)
    _style.energy_axis(ax, *_span(series))
    exponent = "" if power == 1 else f"$^{{{power:g}}}$"
    times, unit = (f"$E${exponent} ", f"keV{exponent} ") if power else ("", "")
    _style.name_axes(ax, "Energy (keV)", f"{times}$N(E)$ ({unit}cm$^{{-2}}$ s$^{{-1}}$ keV$^{{-1}}$)")
    _style.legend(ax)
    mark_failure(result, ax)
    return ax
