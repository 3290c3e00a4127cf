"""The figure of a polarization map."""

from typing import Any

import numpy as np

from xpolfit._types import Array
from xpolfit.data import datasets
from xpolfit.estimation import MapResult
from xpolfit.plot import _style
from xpolfit.plot._style import TEXT, Axes

_KEY_DEGREES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
_MOST_BARS = 40  # Along a side.


def _bars(picture: MapResult, chosen: Array, length: float) -> Array:
    """Both ends of each bar, as (bars, 2, east and north). `length` is in arcsec for a degree of 1."""
    rows, columns = np.nonzero(chosen)
    angle, half = np.radians(picture.pa[chosen]), length * picture.pd[chosen].clip(max=1) / 2
    middle = np.column_stack([picture.east[columns], picture.north[rows]])
    reach = half[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])
    return np.stack([middle - reach, middle + reach], axis=1)


def _draw_bars(picture: MapResult, ax: Axes) -> None:
    from matplotlib import patheffects
    from matplotlib.collections import LineCollection
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    # Neighbours in a smoothed map say the same, so they are thinned; but the strongest pixel stays.
    step = max(round(picture.smooth / picture.pixel), 1)
    on_lattice = [np.rint(axis / picture.pixel) % step == 0 for axis in (picture.north, picture.east)]
    strongest = picture.snr == np.nanmax(picture.snr, initial=0)
    shown = np.isfinite(picture.pa) & (np.outer(*on_lattice) | strongest)
    if not shown.any():
        ax.text(0.03, 0.03, "No polarization at 99%", transform=ax.transAxes, color="white", **TEXT)
        return
    sure = shown & picture.detected
    typical = min(float(np.quantile(picture.pd[sure if sure.any() else shown], 0.8)), 1.0)
    length = max(step * picture.pixel, np.ptp(picture.east) / _MOST_BARS) / typical
    edge = [patheffects.withStroke(linewidth=3.2, foreground="k")]
    looks: list[tuple[Array, str, dict[str, Any]]] = [
        (shown & ~sure, "99% as a single trial", {"color": _style.COLOURS[5], "lw": 0.9, "gid": "single"}),
        (sure, f"99% in {picture.trials:.0f} trials", {"color": "white", "lw": 1.8, "gid": "detected"}),
    ]
    for chosen, label, look in looks:
        if chosen.any():
            effects = edge if chosen is sure else []
            segments = list(_bars(picture, chosen, length))
            ax.add_collection(LineCollection(segments, label=label, path_effects=effects, **look))
    key = min(_KEY_DEGREES, key=lambda degree: abs(np.log(degree / typical)))
    scale = AnchoredSizeBar(
        ax.transData, key * length, f"{key:.0%}", "lower left", 0.4, 0.4, 3, color="white"
    )
    scale.patch.set(facecolor="k", edgecolor="none")
    scale.txt_label.get_children()[0].set(**TEXT)
    ax.add_artist(scale)
    _style.legend(ax, loc="upper right", labelcolor="white", frameon=True, facecolor="k", edgecolor="none")


def draw_map(picture: MapResult, ax: Axes | None) -> Axes:
    """The intensity, with a bar along each polarized pixel's electric vector. North is up, east left."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap, PowerNorm

    ax, half = _style.one_axes(ax, 6.0, 5.0), picture.pixel / 2
    extent = (
        picture.east[0] + half,
        picture.east[-1] - half,
        picture.north[0] - half,
        picture.north[-1] + half,
    )
    # A sliver of a pixel at the field's edge must not set the scale.
    top = np.nanmax(picture.intensity - picture.intensity_error) or 1.0
    # The palest colours are left to the bars.
    colours = ListedColormap(colormaps["inferno"](np.linspace(0, 0.82, 256))).with_extremes(bad="0.2")
    drawn = ax.imshow(
        picture.intensity.clip(0),
        cmap=colours,
        norm=PowerNorm(0.5, 0, abs(top)),
        origin="lower",
        extent=extent,
        interpolation="nearest",
    )
    _draw_bars(picture, ax)
    ax.set(xlim=extent[:2], ylim=extent[2:])
    ax.tick_params(direction="out", top=False, right=False)
    view = picture._field
    ra, dec = (f"RA {view.ra:.4f}°", f"Dec {view.dec:.4f}°") if view.located else ("the centre",) * 2
    _style.name_axes(ax, f"East of {ra} (arcsec)", f"North of {dec} (arcsec)".replace("-", "−"))
    title = [datasets(picture._data)[0].origin.target, _style.band_name(picture._band)]
    title += [f"smoothed with σ = {picture.smooth:g}″"] if picture.smooth else []
    ax.set_title(_style.literal(", ".join(filter(None, title)), 70), fontsize="medium", **TEXT)
    ax.figure.colorbar(drawn, ax=ax, pad=0.02).set_label("Counts/s/arcmin² in a detector", **TEXT)
    return ax
