"""Degree and angle against energy."""

from itertools import pairwise
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import datasets
from xpolfit.estimation import Estimate, Polarization
from xpolfit.inference import Result, band_of
from xpolfit.models import View
from xpolfit.plot import _style
from xpolfit.plot._clock_bins import Point
from xpolfit.plot._contours import bands_of, quick_bands
from xpolfit.plot._counts import Counts, stokes_counts
from xpolfit.plot._curves import Curve, along_energy
from xpolfit.plot._panels import Trend, draw, panel_axes
from xpolfit.plot._style import literal
from xpolfit.plot._subject import Subject, component_views, data_of, polarimetric_sets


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


def _draw(result: Subject, found: list[Polarization], models: dict[str, list[Curve]], axes: Any) -> Array:
    trend = Trend.about_the_mean([Point.over(each.energy, each) for each in found], models)
    draw(result, trend, "Energy (keV)", axes := panel_axes(axes, 2))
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

    bands: edges in keV, or (low, high) pairs. By default those of `split`, if it made any.
    components: whether to draw each additive component's own polarization too.
    """
    split = [each for each in datasets(data_of(result, group)) if each.polarimetric and "bin" in each.labels]
    own = {each.labels["bin"]: each.band for each in split if each.labels["bin"].startswith("energy")}
    bands = sorted(own.values()) if bands is None and len(own) > 1 else bands
    if not isinstance(result, Result):
        return _draw(result, quick_bands(result, bands, group), {}, axes)
    series = stokes_counts(result, group)
    if not (polarized := [each for each in series if each.stokes]):
        raise InputError(f"{datasets(result.data)[0].file}: the data hold no polarization information")
    wanted = _default_bands(series) if bands is None else bands_of(bands)
    for band in wanted if bands is not None else ():
        if not any((each.between(band) == 0).any() for each in polarized):
            raise InputError(f"bands: no channel of the data lies in {_style.band_name(band)}")
    found = [each for band in wanted if (each := _through_the_fold(series, band))]
    sets = polarimetric_sets(result, group)
    span = band_of(result._statistic, None, sets)
    views = {"Model": View()} | (component_views(result) if components else {})
    models = {literal(name): [along_energy(result, sets, span, view)] for name, view in views.items()}
    return _draw(result, found, models, axes)
