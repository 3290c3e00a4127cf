"""Degree and angle against energy and against pulse phase."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import increasing, interval, whole
from xpolfit.data import MAX_BINS, Data, Events, datasets, of_kind, phase_range
from xpolfit.estimation import Estimate, Polarization, band_polarization, channel_sums
from xpolfit.inference import Result, band_of
from xpolfit.models import View
from xpolfit.plot import _style
from xpolfit.plot._contours import bands_of, quick_bands
from xpolfit.plot._counts import Counts, stokes_counts
from xpolfit.plot._curves import Curve, along_energy, along_phase
from xpolfit.plot._style import Style, literal, style
from xpolfit.plot._subject import Subject, component_views, data_of, mark_failure, polarimetric_sets

_DATA = Style("k", "o", "-")

Points = list[tuple[tuple[float, float], Polarization]]


def _brightness(series: list[Counts], band: tuple[float, float]) -> float:
    """The polarimeters' counts over the model's, so that a poor spectral fit does not distort the degree."""
    names, observed, model = {each.name for each in series if each.stokes}, 0.0, 0.0
    for each in series:
        if each.name in names and not each.stokes:
            inside = each.between(band) == 0
            observed += each.columns["net"][inside].sum()
            model += each.columns["model"][inside].sum()
    return observed / model if model > 0 else 1.0


def _through_the_fold(series: list[Counts], band: tuple[float, float]) -> Polarization | None:
    """The least-squares q and u of the band's channels, for the shape of the model's spectrum.

    The quick look takes μ at the measured energy, which would set the points off the model wherever
    redistribution matters, as it does below 3 keV in an absorbed source.
    """
    sums, edges = np.zeros((2, 3)), []
    for each in series:
        used = (each.between(band) == 0) & (each.columns["model_variance"] > 0)
        if each.stokes and used.any():
            net, unit, variance, expected = (
                each.columns[key][used] for key in ("net", "unit", "variance", "model_variance")
            )
            weight = unit / expected
            sums[each.stokes - 1] += weight @ net, weight @ unit, weight**2 @ variance
            edges += [each.low[used].min(), each.high[used].max()]
    signal, response, noise = sums.T * [[1], [_brightness(series, band)], [1]]
    if not (response.min() > 0 and noise.min() > 0):
        return None
    q, u = signal / response
    return Polarization._from_estimate((min(edges), max(edges)), Estimate(q, u, np.diag(noise / response**2)))


def _default_bands(series: list[Counts]) -> list[tuple[float, float]]:
    """Up to 8 bands: as many as leave the typical one a clear detection."""
    edges = [edge for each in series if each.stokes for edge in (each.low[0], each.high[-1])]
    low, high = max(min(edges), 0.01), max(edges)
    every = _through_the_fold(series, (low, high))
    count = int(np.clip((every.pd / every.pd_error) ** 2 / 30, 3, 8)) if every else 3
    return list(pairwise(np.geomspace(low, high, count + 1)))


def trend_axes(figure: Any, **place: float) -> Array:
    return _style.framed(figure.subplots(2, sharex=True, gridspec_kw=place))


def _nearest(angle: Any, reference: Any) -> Any:
    return angle - 180 * np.round((angle - reference) / 180)


def _draw_curves(axes: Array, curves: list[Curve], look: Style, label: str, centre: float) -> list[Array]:
    """Returns each curve's angle as drawn."""
    drawn = []
    for curve in curves:
        known = curve.angle[0][np.isfinite(curve.angle[0])]
        middle = known.mean() if len(known) else centre
        drawn.append(curve.angle + _nearest(middle, centre) - middle)
        for ax, (value, low, high) in zip(axes, (curve.degree, drawn[-1]), strict=True):
            name = label if curve is curves[0] else None
            ax.plot(curve.x, value, color=look.colour, ls=look.line, lw=1.2, label=name, gid="model")
            ax.fill_between(curve.x, low, high, color=look.colour, alpha=0.2, lw=0, gid="range")
    return [angle[0] for angle in drawn]


def _draw_points(axes: Array, found: Points, reference: Any) -> None:
    """`reference(x)` is the angle to stay within 90° of."""
    if seen := [(*span, p.pd, p.pd_error, p.pa, p.pa_error) for span, p in found if p.detected]:
        low, high, degree, degree_error, angle, angle_error = np.array(seen).T
        angle = _nearest(angle, reference((low + high) / 2))
        _style.points(axes[0], low, high, degree, degree_error, _DATA, ms=4, label="Data", gid="data")
        _style.points(axes[1], low, high, angle, angle_error, _DATA, ms=4, gid="data")
    if limits := [(*span, p.upper_limit) for span, p in found if not p.detected and p.upper_limit > 0]:
        low, high, limit = np.array(limits).T
        look = {"color": "k", "marker": "v", "mfc": "white", "ms": 6, "ls": "none", "clip_on": False}
        axes[0].hlines(limit, low, high, color="k", lw=0.8)
        axes[0].plot((low + high) / 2, limit, label="99% upper limit", gid="limits", zorder=3, **look)


def _draw(result: Subject, found: Points, models: dict[str, list[Curve]], name: str, axes: Any) -> Array:
    axes = _style.given_axes(trend_axes(_style.new_figure(4.8, 4.8)) if axes is None else axes, (2,))
    whole_model = next(iter(models.values()), [])
    angles = [p.pa for _, p in found if p.detected] or [a for c in whole_model for a in c.angle[0]]
    # Angles are laid out about their circular mean, so that nothing jumps at ±90°.
    centre = float(np.angle(np.nansum(np.exp(1j * np.pi / 90 * np.array(angles))), deg=True) / 2)
    x, guide = np.zeros(1), np.full(1, centre)
    for index, (label, curves) in enumerate(models.items()):
        # A component at right angles to the whole takes the branch nearer to north.
        drawn = _draw_curves(axes, curves, style(index), label, centre / 2 if index else centre)
        if not index:
            x = np.concatenate([curve.x for curve in curves])
            guide = np.nan_to_num(np.concatenate(drawn), nan=centre)
    order = np.argsort(x, kind="stable")
    _draw_points(axes, found, lambda places: np.interp(places, x[order], guide[order]))
    if not any(np.isfinite(line.get_ydata()).any() for line in axes[1].lines):
        axes[1].set_ylim(-90, 90)
        _style.note(axes[1], "No detection at 99%")
    axes[0].autoscale(axis="y")
    axes[0].set_ylim(0, 1.25 * max(axes[0].dataLim.y1, 0) or 1)
    spans = [edge for span, _ in found for edge in span] + [each for c in whole_model for each in c.x]
    for ax in axes:
        ax.set_xlim(min(spans), max(spans))
    _style.in_percent(axes[0].yaxis)
    _style.name_axes(axes[0], y="Degree (%)")
    _style.name_axes(axes[1], name, "Angle (deg)")
    _style.legend(axes[0], ncols=2, columnspacing=1)
    mark_failure(result, axes[0])
    return axes


def against_energy(
    result: Subject,
    *,
    bands: Any = None,
    components: bool = False,
    group: str | None = None,
    axes: Any = None,
) -> Array:
    """Degree and angle in bands of energy, and the model with its 68% range. Returns the two axes.

    A band detected at below 99% has a 99% upper limit and no angle. With a model, each point is the
    constant polarization that fits the band's channels through the response; otherwise the quick look's.

    bands: edges in keV, or (low, high) pairs.
    components: whether to draw each additive component's own polarization too.
    """
    if not isinstance(result, Result):
        found = [(each.energy, each) for each in quick_bands(result, bands, group)]
        return _draw(result, found, {}, "Energy (keV)", axes)
    series = stokes_counts(result, group)
    if not (polarized := [each for each in series if each.stokes]):
        raise InputError(f"{datasets(result.data)[0].file}: the data hold no polarization information")
    wanted = _default_bands(series) if bands is None else bands_of(bands)
    for band in wanted if bands is not None else ():
        if not any((each.between(band) == 0).any() for each in polarized):
            raise InputError(f"bands: no channel of the data lies in {_style.band_name(band)}")
    found = [(each.energy, each) for band in wanted if (each := _through_the_fold(series, band))]
    sets = polarimetric_sets(result, group)
    span = band_of(result._statistic, None, sets)
    views = {"Model": View()} | (component_views(result) if components else {})
    models = {literal(name): [along_energy(result, sets, span, view)] for name, view in views.items()}
    return _draw(result, found, models, "Energy (keV)", axes)


def _phase_bins(sets: list[Events], bins: Any) -> list[tuple[float, float]]:
    own = sorted({each.phases for each in sets})
    if bins is None and len(own) > 1:
        return own
    if np.ndim(bins):
        return [phase_range(pair) for pair in pairwise(increasing(bins, "", "bins"))]
    if (count := 8 if bins is None else whole(bins, "bins")) > MAX_BINS:
        raise InputError(f"bins: more than {MAX_BINS} bins")
    return list(pairwise(np.linspace(own[0][0], own[-1][1], count + 1).tolist()))


def _within(data: Events, span: tuple[float, float]) -> list[Events]:
    """The parts of an event list that lie in a range of phase, either of which may run through zero."""
    shared = [(max(data.phases[0] + n, span[0]), min(data.phases[1] + n, span[1])) for n in range(-2, 3)]
    return [data.cut_phase(bounds) for bounds in shared if bounds[1] - bounds[0] > 1e-9]


def against_phase(
    result: Subject, *, bins: Any = None, energy: Any = None, group: str | None = None, axes: Any = None
) -> Array:
    """The quick look's degree and angle in bins of pulse phase, and the model with its 68% range.

    A bin detected at below 99% has a 99% upper limit and no angle. Returns the two axes.

    bins: a number of equal bins, or their edges in cycles. By default those of `split`, or else 8.
    energy: (low, high) in keV.
    """
    data = data_of(result, group)
    sets = of_kind(data, Events)
    if not sets or any(each.source.phase is None for each in sets):
        raise InputError(f"{datasets(data)[0].file}: phases need events with an ephemeris or a PHASE column")
    band, found = (0, math.inf) if energy is None else interval(energy, "keV", "energy"), []
    for span in _phase_bins(sets, bins):
        parts = [part for each in sets for part in _within(each, span)]
        if sums := [one for part in parts for one in channel_sums(Data([part]))]:
            found.append((span, band_polarization(sums, band)))
    if not found:
        raise InputError("bins: they hold none of the data's phases")
    models: dict[str, list[Curve]] = {}
    for span in sorted({each.phases for each in sets}) if isinstance(result, Result) else ():
        assert isinstance(result, Result)
        places = [datasets(result.data).index(each) for each in sets if each.phases == span]
        limits = band_of(result._statistic, energy, places)
        models.setdefault("Model", []).append(along_phase(result, places, limits, span))
    return _draw(result, found, models, "Phase (cycles)", axes)
