"""The modulation curve: counts against the angle of the photoelectron's track."""

from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import interval, whole
from xpolfit.data import AngleCounts, EventList, Events, of_kind
from xpolfit.inference import Result
from xpolfit.instrument import wholly_inside
from xpolfit.plot import _style
from xpolfit.plot._angle_counts import relative_modulation
from xpolfit.plot._counts import stokes_counts
from xpolfit.plot._style import GREY, Axes, Style, style
from xpolfit.plot._subject import Subject, data_of, mark_failure


def _harmonic(stokes: complex, angle: Array, count: int) -> Array:
    """What Q + iU adds to one of `count` bins centred on `angle` in degrees."""
    return (stokes * np.exp(-1j * np.pi / 90 * angle)).real * np.sinc(1 / count) / count


def _histogram(events: EventList, channels: Array, edges: Array) -> Array:
    """Effective counts in each bin of angle, and their variance."""
    count, effective_weight = len(edges) - 1, channels[events.channel].astype(float)
    if events.weight is not None:
        effective_weight *= events.weight / events.weight_scale[events.channel]
    doubled = np.arctan2(events.y, events.x)
    place = np.minimum(((doubled / np.pi + 1) / 2 * count).astype(int), count - 1)
    counts, variance = (
        np.bincount(place, effective_weight, count),
        np.bincount(place, effective_weight**2, count),
    )
    # Taking an angle undoes half of the correction for spurious modulation, so that half is put back.
    lost = 2 * complex(
        effective_weight @ (events.x - np.cos(doubled)), effective_weight @ (events.y - np.sin(doubled))
    )
    return np.array([counts + _harmonic(lost, (edges[:-1] + edges[1:]) / 2, count), variance])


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
    count = whole(bins, "bins", 3)
    band = (0, np.inf) if energy is None else interval(energy, "keV", "energy")
    edges, fitted = np.linspace(-90, 90, count + 1), isinstance(result, Result)
    observed, expected = np.zeros((2, count)), np.zeros(3)
    series, events = stokes_counts(result, group), of_kind(data_of(result, group), Events)
    if not events and (counted := of_kind(data_of(result, group), AngleCounts)):
        return relative_modulation(result, counted, band, ax)
    if not events:
        raise InputError(f"{series[0].sets[0].file}: a modulation curve needs events, and this is a spectrum")
    for data in events:
        data.need_even_exposure("the modulation curve")
    for each in series:
        inside = wholly_inside(each.low, each.high, band)
        if sets := [data for data in events if data in each.sets]:
            source = each.columns["model" if fitted else "net"]
            expected[each.stokes] += (source + each.columns["background"])[inside].sum()
        for data in () if each.stokes else sets:
            observed += _histogram(data.source, inside, edges)
    if not observed[1].any():
        raise InputError(f"there are no events in {_style.band_name(band)}")
    ax, angle = _style.one_axes(ax), np.linspace(-90, 90, 181)
    curve = expected[0] / count + _harmonic(complex(*expected[1:]), angle, count)
    error, look = np.sqrt(observed[1]), Style("k", "o", "-")
    _style.points(ax, edges[:-1], edges[1:], observed[0], error, look, ms=4, label="Data", gid="data")
    ax.plot(
        angle, curve, color=style(0).colour, label="Model" if fitted else "From $I$, $Q$, $U$", gid="model"
    )
    ax.axhline(expected[0] / count, color=GREY, ls="--", lw=0.8, label="Unpolarized")
    ax.set(xlim=(-90, 90), xticks=range(-90, 91, 30))
    ax.margins(y=0.2)
    _style.name_axes(ax, "Angle from north through east (deg)", "Counts per bin")
    _style.legend(ax, ncols=3, loc="upper center", columnspacing=1)
    mark_failure(result, ax)
    return ax
