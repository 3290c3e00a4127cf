"""The modulation curve: counts against the angle of the photoelectron's track, or of the scattering."""

from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._units import whole
from xpolfit.data import AngleCounts, Events, datasets, of_kind
from xpolfit.inference import Result
from xpolfit.inference.curves import (
    EventModulation,
    RelativeModulation,
    Subject,
    band_or_all,
    data_of,
    event_modulation,
    relative_modulation,
)
from xpolfit.plot import _style
from xpolfit.plot._style import BLUE, DATA, GREY, Axes, literal, mark_failure, style

_ANGLE_STEPS = [1, 1.5, 3, 4.5, 6, 9, 10]  # Ticks at multiples of 15°, 30°, 45° and so on.


def _draw_events(ax: Axes, curve: EventModulation, model_name: str) -> None:
    low = curve.edges[:-1]
    high = curve.edges[1:]
    _style.points(ax, low, high, curve.counts, np.sqrt(curve.variance), DATA, ms=4, label="Data", gid="data")
    angle = np.linspace(-90, 90, 181)
    ax.plot(angle, curve.expected(angle), color=BLUE, label=model_name, gid="model")
    ax.axhline(curve.unpolarized, color=GREY, ls="--", lw=0.8, label="Unpolarized")
    ax.set(xlim=(-90, 90), xticks=range(-90, 91, 30))
    ax.margins(y=0.2)
    _style.name_axes(ax, "Angle from north through east (deg)", "Counts per bin")


def _draw_relative(
    ax: Axes, curves: list[RelativeModulation], sets: list[AngleCounts], model_name: str
) -> None:
    groups_repeat = len({dataset.group for dataset in sets}) < len(sets)
    for index, curve in enumerate(curves):
        look = style(index)
        name = curve.dataset.group
        if groups_repeat:
            name += " " + curve.dataset.axes["observation"].label
        x = curve.angles
        _style.points(ax, x, x, curve.ratio, curve.error, look, ms=4, label=literal(name), gid="data")
        with_neighbours = np.pad(x, 1, mode="reflect", reflect_type="odd")
        borders = (with_neighbours[:-1] + with_neighbours[1:]) / 2
        label = model_name if index == 0 else None
        ax.stairs(curve.model, borders, baseline=None, color=look.colour, label=label, gid="model")
    ax.axhline(1, color=GREY, ls="--", lw=0.8, label="Unpolarized")
    ax.margins(y=0.25)
    in_degrees = curves[0].in_degrees
    ax.locator_params(axis="x", steps=_ANGLE_STEPS if in_degrees else _style.ROUND_STEPS, integer=True)
    x_name = "Angle in the instrument (deg)" if in_degrees else "Angle bin"
    _style.name_axes(ax, x_name, "Net counts / unpolarized")


def modulation(
    result: Subject, *, bins: int = 18, energy: Any = None, group: str | None = None, ax: Axes | None = None
) -> Axes:
    """The source region's events by angle, background included, with the curve that the model predicts.

    With no model the curve is the one that the events' own I, Q and U give. Counts by angle, as from a
    scattering polarimeter, are shown less the background and over those of an unpolarized source. If the
    data have both kinds the events are shown; `group` chooses the others.

    bins: for events, the number of bins over 180°.
    energy: (low, high) in keV.
    """
    bins = whole(bins, "bins", 3)
    band = band_or_all(energy)
    data = data_of(result, group)
    model_name = "Model" if isinstance(result, Result) else "From $I$, $Q$, $U$"
    if event_lists := of_kind(data, Events):
        curve = event_modulation(result, group, event_lists, band, bins)
        ax = _style.one_axes(ax)
        _draw_events(ax, curve, model_name)
    elif angle_counts := of_kind(data, AngleCounts):
        curves = relative_modulation(result, angle_counts, band)
        ax = _style.one_axes(ax)
        _draw_relative(ax, curves, angle_counts, model_name)
    else:
        raise InputError(f"{datasets(data)[0].file}: a modulation curve needs events, and this is a spectrum")
    _style.legend(ax, ncols=3, loc="upper center", columnspacing=1)
    mark_failure(result, ax)
    return ax
