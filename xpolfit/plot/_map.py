"""The figure of a polarization map."""

import numpy as np

from xpolfit._types import Array
from xpolfit.data import datasets
from xpolfit.estimation import MapResult
from xpolfit.plot import _style
from xpolfit.plot._sky import SURFACE_BRIGHTNESS, offset_names
from xpolfit.plot._style import PALE_BLUE, TEXT, Axes

_KEY_DEGREES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_MOST_BARS = 40  # Along a side.
_TYPICAL_SHARE = 0.8  # This share of the bars is no longer than their spacing.
_PALEST = 0.82  # Of the colour map. The paler colours are left to the bars.


def _bars(picture: MapResult, chosen: Array, length: float) -> list[Array]:
    """Both ends of each chosen pixel's bar, as (2, east and north). `length` is arcsec for a degree of 1."""
    rows, columns = np.nonzero(chosen)
    middle = np.column_stack([picture.east[columns], picture.north[rows]])
    angle = np.radians(picture.pa[chosen])
    half_length = length * picture.pd[chosen].clip(max=1) / 2
    reach = half_length[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])
    return list(np.stack([middle - reach, middle + reach], axis=1))


def _pixels_with_bars(picture: MapResult, step: int) -> Array:
    """Of the pixels that have an angle, every `step`-th along both axes, and the strongest."""
    rows = np.rint(picture.north / picture.pixel) % step == 0
    columns = np.rint(picture.east / picture.pixel) % step == 0
    strongest = picture.snr == np.nanmax(picture.snr, initial=0)
    return np.isfinite(picture.pa) & (np.outer(rows, columns) | strongest)


def _draw_key(ax: Axes, typical_degree: float, length: float) -> None:
    """Draw a bar of the round degree that is nearest to the typical one."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    degree = min(_KEY_DEGREES, key=lambda candidate: abs(np.log(candidate / typical_degree)))
    key = AnchoredSizeBar(
        ax.transData,
        degree * length,
        f"{degree:.0%}",
        "lower left",
        pad=0.4,
        borderpad=0.4,
        sep=3,
        color="white",
    )
    key.patch.set(facecolor="k", edgecolor="none")
    key.txt_label.get_children()[0].set(**TEXT)
    ax.add_artist(key)


def _draw_bars(picture: MapResult, ax: Axes) -> None:
    from matplotlib import patheffects
    from matplotlib.collections import LineCollection

    # Neighbours in a smoothed map say the same, so they are thinned.
    step = max(round(picture.smooth / picture.pixel), 1)
    shown = _pixels_with_bars(picture, step)
    if not shown.any():
        ax.text(0.03, 0.03, "No polarization at 99%", transform=ax.transAxes, color="white", **TEXT)
        return
    detected = shown & picture.detected
    single_trial = shown & ~detected
    degrees = picture.pd[detected if detected.any() else shown]
    typical_degree = min(float(np.quantile(degrees, _TYPICAL_SHARE)), 1.0)
    spacing = max(step * picture.pixel, np.ptp(picture.east) / _MOST_BARS)
    length = spacing / typical_degree
    if single_trial.any():
        bars = _bars(picture, single_trial, length)
        label = "99% as a single trial"
        ax.add_collection(LineCollection(bars, label=label, color=PALE_BLUE, lw=0.9, gid="single"))
    if detected.any():
        bars = _bars(picture, detected, length)
        label = f"99% in {picture.trials:.0f} trials"
        collection = LineCollection(bars, label=label, color="white", lw=1.8, gid="detected")
        collection.set_path_effects([patheffects.withStroke(linewidth=3.2, foreground="k")])
        ax.add_collection(collection)
    _draw_key(ax, typical_degree, length)
    _style.legend_on_image(ax)


def draw_map(picture: MapResult, ax: Axes | None) -> Axes:
    """The intensity, with a bar along each polarized pixel's electric vector. North is up, east left."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, PowerNorm

    ax = _style.one_axes(ax, 6.0, 5.0)
    half = picture.pixel / 2
    east_to_west = (picture.east[0] + half, picture.east[-1] - half)
    south_to_north = (picture.north[0] - half, picture.north[-1] + half)
    # A sliver of a pixel at the field's edge must not set the scale.
    brightest = np.nanmax(picture.intensity - picture.intensity_error) or 1.0
    colours = ListedColormap(colormaps["inferno"](np.linspace(0, _PALEST, 256)))
    drawn = ax.imshow(
        picture.intensity.clip(0),
        cmap=colours.with_extremes(bad="0.2"),
        norm=PowerNorm(0.5, 0, abs(brightest)),
        origin="lower",
        extent=east_to_west + south_to_north,
        interpolation="nearest",
    )
    _draw_bars(picture, ax)
    ax.set(xlim=east_to_west, ylim=south_to_north)
    ax.tick_params(direction="out", top=False, right=False)
    _style.name_axes(ax, *offset_names(picture.position))
    title = [datasets(picture.data)[0].origin.target, _style.band_name(picture.energy)]
    if picture.smooth:
        title.append(f"smoothed with σ = {picture.smooth:g}″")
    _style.title(ax, title, longest=70)
    bar = ax.figure.colorbar(drawn, ax=ax, pad=0.02)
    bar.set_label(SURFACE_BRIGHTNESS, **TEXT)
    return ax
