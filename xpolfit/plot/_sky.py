"""A fit on a field against its events: images and the radial profile."""

from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Bins, Number, Numbers
from xpolfit._units import increasing, numbers, positive, whole
from xpolfit.data import Field
from xpolfit.inference.curves import SkyRings, Subject, sky_counts
from xpolfit.plot import _style
from xpolfit.plot._style import DATA, GREY, TEXT, Axes, literal, mark_failure

SURFACE_BRIGHTNESS = "Counts/s/arcmin² in a detector"
_PIXELS_ACROSS = 45
_RESIDUAL_RANGE = 5.0  # σ
_RINGS = 30
_MARGIN = 1e-6  # Arcsec beyond the outermost sky pixel, so that the last ring holds it.


def offset_names(position: tuple[float, float] | None) -> tuple[str, str]:
    """The names of the axes of east and north, which count from an (RA, Dec) in degrees if it is known."""
    if position is None:
        return "East of the centre (arcsec)", "North of the centre (arcsec)"
    ra, dec = position
    return f"East of RA {ra:.4f}° (arcsec)", _style.with_minus(f"North of Dec {dec:.4f}° (arcsec)")


def _draw_image(ax: Axes, title: str, image: Array, colours: str, scale: Any, extent: Any) -> None:
    from matplotlib import colormaps

    with_grey_outside = colormaps[colours].with_extremes(bad="0.75")
    ax.imshow(
        image, cmap=with_grey_outside, norm=scale, origin="lower", extent=extent, interpolation="nearest"
    )
    ax.set_title(title, fontsize="medium", **TEXT)


def _add_colour_bar(ax: Axes, label: str) -> None:
    bar = ax.figure.colorbar(ax.images[-1], cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    bar.set_label(label, **TEXT)


def sky_residuals(
    result: Subject, *, pixel: Number | None = None, group: str | None = None, axes: Any = None
) -> Array:
    """Images of a field's events, of the model and of their residuals. North is up and east is left.

    Detectors and bins are added up. A residual is the signed root of the pixel's Poisson deviance.

    pixel: the side in arcsec, rounded to whole sky pixels. By default about 45 span the field.
    axes: three axes.
    """
    from matplotlib.colors import LogNorm, Normalize

    sky = sky_counts(result, group)
    span = max(np.ptp(sky.offsets.real), np.ptp(sky.offsets.imag))
    wanted = span / _PIXELS_ACROSS if pixel is None else positive(pixel, "arcsec", "pixel")
    side = sky.field.pixel * max(round(wanted / sky.field.pixel), 1)
    images = sky.images(side)
    counts = images.counts
    exposure = np.where(counts.exposure > 0, counts.exposure, np.nan)
    observed = counts.observed / exposure
    model = counts.model / exposure
    residuals = np.where(counts.exposure > 0, counts.residuals, np.nan)

    # The scale starts under one count, or at the background if that is higher.
    floor = max(0.5 / np.nanmax(exposure), 0.5 * np.nanmin(model))
    whole_pixels = exposure > 0.5 * np.nanmax(exposure)
    brightest = np.maximum(observed, model)[whole_pixels].max()
    scale = LogNorm(floor, max(brightest, 4 * floor))
    residual_scale = Normalize(-_RESIDUAL_RANGE, _RESIDUAL_RANGE)

    if axes is None:
        axes = _style.new_figure(12, 3.9).subplots(1, 3, sharex=True, sharey=True)
    axes = _style.given_axes(axes, (3,))
    data_ax, model_ax, residual_ax = axes
    data_title = f"Data, {_style.band_name(sky.band)}"
    _draw_image(data_ax, data_title, observed.clip(floor), "inferno", scale, images.extent)
    _draw_image(model_ax, "Model", model.clip(floor), "inferno", scale, images.extent)
    _draw_image(residual_ax, "Residuals", residuals, "RdBu_r", residual_scale, images.extent)
    east, north = offset_names((sky.field.ra, sky.field.dec) if sky.field.located else None)
    for ax in axes:
        _style.name_axes(ax, east)
    _style.name_axes(data_ax, y=north)
    _add_colour_bar(model_ax, SURFACE_BRIGHTNESS)
    _add_colour_bar(residual_ax, f"σ in a {side:.3g}″ pixel")
    mark_failure(result, model_ax)
    return axes


def _ring_edges(bins: Bins | None, reach: float, pixel: float) -> Array:
    """The user's edges in arcsec, or those of rings that widen outwards as far as `reach`."""
    if np.iterable(bins):
        return np.array(increasing(bins, "arcsec", "bins"))
    # Narrow at the centre, where the PSF is steep; but never narrower than a sky pixel.
    wanted = _RINGS if bins is None else whole(bins, "bins")
    count = min(wanted, max(int(reach / pixel), 1))
    steps = np.arange(count + 1)
    spare = max(reach - pixel * count, _MARGIN)
    return pixel * steps + spare * (steps / count) ** 2


def _draw_brightness(ax: Axes, rings: SkyRings) -> None:
    """Draw the data, the model, each source and the background, on a logarithmic scale."""
    counts = rings.counts

    def draw_steps(modelled: Array, **options: Any) -> None:
        _style.steps(ax, rings.inner, rings.outer, modelled / counts.exposure, lw=1, **options)

    rate = counts.observed / counts.exposure
    error = np.sqrt(counts.observed) / counts.exposure
    _style.points(ax, rings.inner, rings.outer, rate, error, DATA, label="Data", gid="data")
    draw_steps(counts.model, color="k", label="Model", gid="model")
    for index, (name, source) in enumerate(counts.sources.items(), 1):
        look = _style.style(index)
        draw_steps(source, color=look.colour, ls=look.line, label=literal(name), gid="part")
    draw_steps(counts.background, color=GREY, ls="-", label="Background", gid="part")
    shown = np.append(rate[rate > 0], counts.model / counts.exposure)
    faintest = max(shown.min(), 0.1 / counts.exposure.max())
    ax.set(yscale="log", xlim=(rings.inner[0], rings.outer[-1]))
    ax.set_ylim(faintest / 10, 2 * shown.max())
    _style.name_axes(ax, y=SURFACE_BRIGHTNESS)


def _origin_name(field: Field, centre: complex) -> str:
    if centre:
        return _style.with_minus(f"{centre.real:g}″ east, {centre.imag:g}″ north")
    if field.located:
        return _style.with_minus(f"RA {field.ra:.4f}°, Dec {field.dec:.4f}°")
    return "the centre"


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
    sky = sky_counts(result, group)
    east_and_north = numbers(centre, "arcsec", "centre")
    if len(east_and_north) != 2:
        raise InputError(f"centre: expected east and north in arcsec, not {east_and_north}")
    origin = complex(*east_and_north)
    reach = np.abs(sky.offsets - origin).max() + _MARGIN
    rings = sky.rings(origin, _ring_edges(bins, reach, sky.field.pixel))
    if axes is None:
        axes = _style.framed(_style.new_figure(5.6, 5.0).subplots(2, sharex=True, height_ratios=(3, 1)))
    axes = _style.given_axes(axes, (2,))
    top, bottom = axes
    _draw_brightness(top, rings)
    _style.legend(top, _style.band_name(sky.band))
    bottom.axhline(0, color=GREY, lw=0.8)
    errors = np.ones(len(rings.inner))
    _style.points(bottom, rings.inner, rings.outer, rings.counts.residuals, errors, DATA, gid="pulls")
    _style.name_axes(bottom, f"Distance from {_origin_name(sky.field, origin)} (arcsec)", "Residual (σ)")
    mark_failure(result, top)
    return axes
