"""A fit on a field against its events: images and the radial profile."""

from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Bins, Number, Numbers
from xpolfit._units import increasing, numbers, positive, whole
from xpolfit.data import Field
from xpolfit.plot import _style
from xpolfit.plot._sky_counts import BACKGROUND, SkyCounts, sky_counts
from xpolfit.plot._style import GREY, TEXT, Axes, Style
from xpolfit.plot._subject import Subject, mark_failure

_PIXELS_ACROSS = 45
_PULL_RANGE = 5.0
_RINGS = 30
_RATE = "Counts/s/arcmin² in a detector"
_POINTS = Style("k", "o", "-")


def _centre_names(field: Field) -> tuple[str, str]:
    if not field.located:
        return "the centre", "the centre"
    return f"RA {field.ra:.4f}°", f"Dec {field.dec:.4f}°".replace("-", "−")


def _pulls(observed: Array, model: Array) -> Array:
    """The signed root of the Poisson deviance, which is nearly normal even for few counts."""
    from scipy.special import kl_div

    return np.sign(observed - model) * np.sqrt(2 * kl_div(observed, model).clip(0))


def _binned(counts: SkyCounts, side: float) -> tuple[list[Array], tuple[float, float, float, float]]:
    """Exposure, data and model, with rows running north and columns west, and their extent."""
    # The nudge keeps sky pixels that lie on a border from falling on either side by rounding.
    places = np.rint(counts.offsets / side + 1e-3 * (1 + 1j))
    east, north = places.real.astype(int), places.imag.astype(int)
    shape = np.ptp(north) + 1, np.ptp(east) + 1
    index = np.ravel_multi_index((north - north.min(), east.max() - east), shape)
    images = [
        np.bincount(index, each, shape[0] * shape[1]).reshape(shape)
        for each in (counts.exposure, counts.observed, counts.model)
    ]
    ends = side * np.array([east.max() + 0.5, east.min() - 0.5, north.min() - 0.5, north.max() + 0.5])
    return images, tuple(ends)


def sky_residuals(
    result: Subject, *, pixel: Number | None = None, group: str | None = None, axes: Any = None
) -> Array:
    """Images of a field's events, of the model and of their residuals. North is up and east is left.

    Detectors and bins are added up. A residual is the signed root of the pixel's Poisson deviance.

    pixel: the side in arcsec, rounded to whole sky pixels. By default about 45 span the field.
    axes: three axes.
    """
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm, Normalize

    counts = sky_counts(result, group)
    span = max(np.ptp(counts.offsets.real), np.ptp(counts.offsets.imag))
    wanted = span / _PIXELS_ACROSS if pixel is None else positive(pixel, "arcsec", "pixel")
    side = counts.field.pixel * max(round(wanted / counts.field.pixel), 1)
    (exposure, observed, model), extent = _binned(counts, side)
    exposure = np.where(exposure > 0, exposure, np.nan)
    pulls = np.where(exposure > 0, _pulls(observed, model), np.nan)
    # The scale starts under one count, or at the background if that is higher.
    floor = max(0.5 / np.nanmax(exposure), 0.5 * np.nanmin(model / exposure))
    whole_pixels = exposure > 0.5 * np.nanmax(exposure)
    scale = LogNorm(floor, max((np.maximum(observed, model) / exposure)[whole_pixels].max(), 4 * floor))
    if axes is None:
        axes = _style.new_figure(12, 3.9).subplots(1, 3, sharex=True, sharey=True)
    axes = _style.given_axes(axes, (3,))
    panels = [
        (f"Data, {_style.band_name(counts.band)}", (observed / exposure).clip(floor), "inferno", scale),
        ("Model", (model / exposure).clip(floor), "inferno", scale),
        ("Residuals", pulls, "RdBu_r", Normalize(-_PULL_RANGE, _PULL_RANGE)),
    ]
    ra, dec = _centre_names(counts.field)
    for ax, (title, image, name, norm) in zip(axes, panels, strict=True):
        colours = colormaps[name].with_extremes(bad="0.75")
        ax.imshow(image, cmap=colours, norm=norm, origin="lower", extent=extent, interpolation="nearest")
        ax.set_title(title, fontsize="medium", **TEXT)
        _style.name_axes(ax, f"East of {ra} (arcsec)", f"North of {dec} (arcsec)" if ax is axes[0] else None)
    for ax, label in zip(axes[1:], (_RATE, f"σ in a {side:.3g}″ pixel"), strict=True):
        ax.figure.colorbar(ax.images[-1], cax=ax.inset_axes((1.03, 0, 0.04, 1))).set_label(label, **TEXT)
    mark_failure(result, axes[1])
    return axes


def _ring_edges(bins: Bins | None, reach: float, pixel: float) -> Array:
    if np.iterable(bins):
        return np.array(increasing(bins, "arcsec", "bins"))
    # Narrow at the centre, where the PSF is steep; but never narrower than a sky pixel.
    count = min(_RINGS if bins is None else whole(bins, "bins"), max(int(reach / pixel), 1))
    steps = np.arange(count + 1)
    return pixel * steps + max(reach - pixel * count, 1e-6) * (steps / count) ** 2


def _profile_axes() -> Array:
    figure = _style.new_figure(5.6, 5.0)
    return _style.framed(figure.subplots(2, sharex=True, height_ratios=(3, 1)))


def _draw_parts(ax: Axes, low: Array, high: Array, parts: dict[str, Array]) -> None:
    _style.steps(
        ax, low, high, np.sum(list(parts.values()), axis=0), color="k", lw=1, label="Model", gid="model"
    )
    for index, (name, rate) in enumerate(parts.items()):
        look = _style.style(index + 1)
        colour, line = (GREY, "-") if name == BACKGROUND else (look.colour, look.line)
        _style.steps(ax, low, high, rate, color=colour, ls=line, lw=1, label=_style.literal(name), gid="part")


def radial_profile(
    result: Subject,
    *,
    centre: Numbers = (0, 0),
    bins: Bins | None = None,
    group: str | None = None,
    axes: Any = None,
) -> Array:
    """A field's surface brightness in rings, with the model, each source, the background and residuals.

    centre: east and north in arcsec from the field's centre.
    bins: a number of rings, or their edges in arcsec. A sky pixel counts in the ring of its centre.
    axes: two axes.
    """
    counts = sky_counts(result, group)
    if len(place := numbers(centre, "arcsec", "centre")) != 2:
        raise InputError(f"centre: expected east and north in arcsec, not {place}")
    radii = np.abs(counts.offsets - complex(*place))
    edges = _ring_edges(bins, radii.max() + 1e-6, counts.field.pixel)
    ring = np.searchsorted(edges, radii, side="right")
    kept = np.bincount(ring, counts.exposure, len(edges) + 1)[1:-1] > 0
    if not kept.any():
        raise InputError("bins: the rings hold none of the field")

    def summed(values: Array) -> Array:
        return np.bincount(ring, values, len(edges) + 1)[1:-1][kept]

    low, high = edges[:-1][kept], edges[1:][kept]
    exposure, observed, model = map(summed, (counts.exposure, counts.observed, counts.model))
    top, bottom = axes = _style.given_axes(_profile_axes() if axes is None else axes, (2,))
    rate, error = observed / exposure, np.sqrt(observed) / exposure
    _style.points(top, low, high, rate, error, _POINTS, label="Data", gid="data")
    _draw_parts(top, low, high, {name: summed(part) / exposure for name, part in counts.parts.items()})
    shown = np.append(rate[rate > 0], model / exposure)
    top.set(yscale="log", xlim=(low[0], high[-1]))
    top.set_ylim(max(shown.min(), 0.1 / exposure.max()) / 10, 2 * shown.max())
    _style.name_axes(top, None, _RATE)
    _style.legend(top, _style.band_name(counts.band))
    bottom.axhline(0, color=GREY, lw=0.8)
    _style.points(bottom, low, high, _pulls(observed, model), np.ones(len(low)), _POINTS, gid="pulls")
    origin = ", ".join(dict.fromkeys(_centre_names(counts.field)))
    origin = "{:g}″ east, {:g}″ north".format(*place).replace("-", "−") if any(place) else origin
    _style.name_axes(bottom, f"Distance from {origin} (arcsec)", "Residual (σ)")
    mark_failure(result, top)
    return axes
