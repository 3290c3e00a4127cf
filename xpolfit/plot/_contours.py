"""Two-parameter confidence regions, as closed curves of q + iu."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import increasing, interval
from xpolfit.data import datasets
from xpolfit.estimation import Polarization, QuickLookResult, band_polarization, channel_sums
from xpolfit.inference import (
    Derived,
    FitResult,
    PosteriorResult,
    Result,
    band_of,
    polarization_contours,
    stokes,
    view_of,
)
from xpolfit.plot._subject import Subject, data_of, polarimetric_sets

_TURN = np.linspace(0, 2 * np.pi, 361)
_RAYS = 16
_GRID = 120  # Cells across a posterior.
_SMOOTHING = 0.18  # The kernel's width over a contour's radius: samples are sparser further out.
# With no detection the posterior is one round hump about zero, where a narrow kernel would only trace noise.
_UNDETECTED_SMOOTHING = 0.55


@dataclass(frozen=True, eq=False)
class Contours:
    """`curves[i]` holds the closed curves of the i-th level: one, unless a posterior has several modes."""

    value: Polarization
    curves: list[list[Array]]
    part: str = ""  # The bin, if it is one of several.


def bands_of(bands: Any) -> list[tuple[float, float]]:
    """From edges, or from (low, high) pairs, which may overlap."""
    if np.iterable(bands) and {np.iterable(band) for band in bands} == {True}:
        return [interval(band, "keV", "bands") for band in bands]
    return list(pairwise(increasing(bands, "keV", "bands")))


def quick_bands(subject: Subject, bands: Any, group: str | None) -> list[Polarization]:
    """The quick look's own values, which keep the angle of a band that is not detected."""
    data = data_of(subject, group)
    own = subject if isinstance(subject, QuickLookResult) else QuickLookResult(data)
    if bands is None and group is None:
        return own._measured[:-1]
    sums = channel_sums(data)
    wanted = [band.energy for band in own.bands] if bands is None else bands_of(bands)
    return [band_polarization(sums, band) for band in wanted]


def _rises(levels: Sequence[float]) -> list[float]:
    return [-2 * math.log1p(-level) for level in levels]


def _root(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 1e-10 * variances[-1]))


def _has_errors(value: Polarization) -> bool:
    return bool(np.isfinite(value.covariance).all() and value.covariance.any())


def ellipses(value: Polarization, levels: Sequence[float]) -> Contours:
    if not _has_errors(value):
        return Contours(value, [])
    q, u = _root(value.covariance) @ [np.cos(_TURN), np.sin(_TURN)]
    return Contours(
        value, [[complex(value.q, value.u) + rise**0.5 * (q + 1j * u)] for rise in _rises(levels)]
    )


def _no_further_than(curve: Array, reached: Array) -> Array:
    """Smoothing must not carry a curve past the unit circle, if that is what stopped it."""
    return curve / np.maximum(np.abs(curve), 1) if np.abs(reached).max() <= 1 + 1e-6 else curve


def _profile(fit: FitResult, function: Derived, value: Polarization, levels: Sequence[float]) -> Contours:
    from scipy.interpolate import CubicSpline

    # Levels that share a search are interpolated in √ΔS, which is far from linear beside a limit.
    limited, rises, curves = any(each.at_limit for each in fit.parameters.values()), _rises(levels), []
    searches = [[rise] for rise in rises] if limited else [rises]
    search = partial(polarization_contours, fit._best(), function, value.covariance, rays=_RAYS)
    for nodes in chain.from_iterable(map(search, searches)):
        closed = np.append(nodes, nodes[0])
        spline = CubicSpline(np.linspace(0, 2 * np.pi, len(closed)), closed, bc_type="periodic")
        curves.append([_no_further_than(spline(_TURN), nodes)])
    return Contours(value, curves)


def _densest(samples: Array, value: Polarization, levels: Sequence[float]) -> Contours:
    """Each level is set by the share of the samples that it encloses, so smoothing does not widen it."""
    from contourpy import contour_generator
    from scipy.ndimage import gaussian_filter, map_coordinates

    root = _root(value.covariance)
    offsets = samples - samples.mean()
    white = np.linalg.solve(root, [offsets.real, offsets.imag])
    edges = [np.linspace(row.min() - 2, row.max() + 2, _GRID + 1) for row in white]
    start, step = np.array([e[0] for e in edges])[:, None], np.array([e[1] - e[0] for e in edges])[:, None]
    counts, curves = np.histogram2d(white[0], white[1], edges)[0], []
    smoothing = _UNDETECTED_SMOOTHING if value._undetected else _SMOOTHING
    for level, rise in zip(levels, _rises(levels), strict=True):
        density = gaussian_filter(counts, smoothing * rise**0.5 / step[:, 0], mode="constant")
        heights = map_coordinates(density, (white - start) / step - 0.5, order=1)
        tracer = contour_generator(z=density.T, line_type="Separate")
        lines: Any = tracer.lines(float(np.quantile(heights, 1 - level)))
        found = [samples.mean() + [1, 1j] @ root @ (start + step * (line.T + 0.5)) for line in lines]
        curves.append([_no_further_than(curve, samples) for curve in found])
    return Contours(value, curves)


def _of_result(
    result: Result,
    band: Any,
    component: str | None,
    group: str | None,
    levels: Sequence[float],
    profile: bool,
) -> Contours:
    whole = band is None and component is None and group is None
    value = result.polarization if whole else result.band_polarization(band, component=component, group=group)
    if not _has_errors(value):
        return Contours(value, [])
    if isinstance(result, PosteriorResult) and whole:
        return _densest(result._band_stokes, value, levels)
    # A profile is measured from the minimum, and needs the data.
    if isinstance(result, FitResult) and not (profile and result.converged and result._attached):
        return ellipses(value, levels)
    statistic, sets = result._statistic, polarimetric_sets(result, group)
    energy, view = band_of(statistic, band, sets), view_of(statistic, component)
    function = stokes(statistic, sets, energy, view, result._centre)
    if isinstance(result, PosteriorResult):
        return _densest(function(result._thinned) @ [1, 1j], value, levels)
    assert isinstance(result, FitResult)
    return _profile(result, function, value, levels)


def own_bins(subject: Subject) -> dict[str, Polarization]:
    """Of split data. Empty if a model ties the bins."""
    if isinstance(subject, Result):
        return subject.bins
    return (subject if isinstance(subject, QuickLookResult) else QuickLookResult(data_of(subject)))._bins


def bin_contours(subject: Subject, levels: Sequence[float], profile: bool) -> list[Contours]:
    """One for each of `own_bins`."""
    modelled = isinstance(subject, Result) and subject._attached
    return [
        replace(
            contours(subject, None, None, label, levels, profile)[0] if modelled else ellipses(value, levels),
            part=label,
        )
        for label, value in own_bins(subject).items()
    ]


def source_contours(result: Result, levels: Sequence[float], profile: bool) -> list[Contours]:
    """One for each source on the sky."""
    return [
        replace(
            contours(result, None, label.partition(" ")[0], None, levels, profile)[0]
            if result._attached
            else ellipses(value, levels),
            part=label.replace("(radial)", "(angle from its radius)"),
        )
        for label, value in result.sources.items()
    ]


def contours(
    subject: Subject,
    bands: Any,
    component: str | None,
    group: str | None,
    levels: Sequence[float],
    profile: bool,
) -> list[Contours]:
    if not isinstance(subject, Result):
        if component is not None:
            raise InputError("a component's polarization needs a fit or a posterior")
        return [ellipses(value, levels) for value in quick_bands(subject, bands, group)]
    if subject._attached and not subject._attached.polarimetric:
        raise InputError(f"{datasets(subject.data)[0].file}: the data hold no polarization information")
    wanted: list[Any] = [None] if bands is None else bands_of(bands)
    return [_of_result(subject, band, component, group, levels, profile) for band in wanted]
