"""The count image, with the regions that were used."""

from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import whole
from xpolfit.data import Events, datasets, of_kind, stacked
from xpolfit.inference.curves import Subject, data_of
from xpolfit.instrument import IMAGE_SIZE, sky_images
from xpolfit.plot import _style
from xpolfit.plot._style import PALE_BLUE, TEXT, Axes
from xpolfit.sky import Region

_OUTLINE_POINTS = 500
_SMOOTHING = 9  # Sky pixels over which the filling of rows and columns is summed.
_LEAST_FILLED = 0.03  # The view ends where rows are this empty, compared with the fullest.


def _same_events(first: Events, second: Events) -> bool:
    """Whether two data sets have the same image, as the regions and the bins of time of one file do."""
    return first.table is second.table and first.channels == second.channels


def _counts(sets: list[Events]) -> Array:
    """The image, as (Y, X), of every event list on the first one's sky grid. Each event counts once."""
    images = []
    counted: list[Events] = []
    for events in sets:
        table = events.table
        assert table.sky and sets[0].table.sky
        if not table.sky.has_pixels_of(sets[0].table.sky):
            continue
        if any(_same_events(events, other) for other in counted):
            continue
        counted.append(events)
        channels = (table.first_channel + events.channels[0], table.first_channel + events.channels[-1])
        images += sky_images(table, [channels])
    return stacked([events.table for events in counted], images, share_pixels=False)


def _pixel_starts(filled: Array, binning: int) -> Array:
    """The first sky pixel of each image pixel along one axis. A few stray events do not widen the view."""
    smoothed = np.convolve(filled, np.ones(_SMOOTHING), "same")
    inside = np.flatnonzero(smoothed >= _LEAST_FILLED * smoothed.max())
    return np.arange(inside[0], inside[-1] + 1, binning)


def _binned(counts: Array, binning: int) -> tuple[Array, tuple[float, float, float, float]]:
    """The filled part of an image in larger pixels, and its left, right, bottom and top in sky pixels."""
    rows = _pixel_starts((counts > 0).sum(axis=1), binning)
    columns = _pixel_starts((counts > 0).sum(axis=0), binning)
    row_stop = rows[-1] + binning
    column_stop = columns[-1] + binning
    binned = np.add.reduceat(counts[:row_stop, :column_stop], rows, axis=0)
    binned = np.add.reduceat(binned, columns, axis=1)
    return binned, (columns[0] - 0.5, column_stop - 0.5, rows[0] - 0.5, row_stop - 0.5)


def _outline(region: Region) -> list[Array]:
    """Curves of X and Y, traced from the test that selects the events, so that exclusions show too."""
    from contourpy import contour_generator

    # The boxes count pixels from 0, and X and Y from 1.
    left, right, bottom, top = np.array([shape.bounding_box.extent for shape in region.included]).T + 1
    x = np.linspace(left.min() - 1, right.max() + 1, _OUTLINE_POINTS)
    y = np.linspace(bottom.min() - 1, top.max() + 1, _OUTLINE_POINTS)
    inside = region.contains(*np.meshgrid(x, y)).astype(float)
    lines: Any = contour_generator(x, y, inside, line_type="Separate").lines(0.5)
    return list(lines)


def _draw_region(ax: Axes, region: Region | None, to_arcmin: Any, name: str, **look: Any) -> list[Array]:
    """Draw a region, if there is one. Returns its curves as (n, 2) offsets in arcmin."""
    from matplotlib import patheffects

    if not region:
        return []
    black_edge = [patheffects.withStroke(linewidth=2.4, foreground="k")]
    curves = [to_arcmin.transform(curve) for curve in _outline(region)]
    for index, curve in enumerate(curves):
        label = name if index == 0 else None
        ax.plot(
            curve[:, 0], curve[:, 1], lw=1.2, path_effects=black_edge, label=label, gid=name.lower(), **look
        )
    return curves


def image(result: Subject, *, binning: int = 2, group: str | None = None, ax: Axes | None = None) -> Axes:
    """Counts in the data's band over the whole observation, north up and east left, with the regions.

    The axes are offsets in arcmin from the reference point of the sky grid. Detectors are added up, and the
    regions are the first one's.

    binning: the side of an image pixel, in sky pixels.
    """
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm
    from matplotlib.transforms import Affine2D

    data = data_of(result, group)
    binning = whole(binning, "binning")
    sets = [events for events in of_kind(data, Events) if events.table.sky]
    if not sets:
        raise InputError(
            f"{datasets(data)[0].file}: an image needs events with X and Y and their sky coordinates"
        )
    first = sets[0]
    sky = first.table.sky
    assert sky is not None
    counts = _counts(sets)
    if not counts.any():
        raise InputError(f"{first.file}: no event has X and Y between 0 and {IMAGE_SIZE}")
    counts, extent = _binned(counts, binning)
    arcmin_per_pixel = np.eye(3)
    arcmin_per_pixel[:2, :2] = 60 * sky.wcs().pixel_scale_matrix
    to_arcmin = Affine2D().translate(-sky.pixel[0], -sky.pixel[1]) + Affine2D(arcmin_per_pixel)

    ax = _style.one_axes(ax, 5.2, 4.2)
    drawn = ax.imshow(
        counts,
        cmap=colormaps["inferno"].with_extremes(bad="k", under="k"),
        norm=LogNorm(0.7, max(counts.max(), 10)),
        origin="lower",
        extent=extent,
        interpolation="nearest",
        transform=to_arcmin + ax.transData,
    )
    left, right, bottom, top = extent
    shown = [to_arcmin.transform([(left, bottom), (left, top), (right, bottom), (right, top)])]
    shown += _draw_region(ax, first.aperture.source, to_arcmin, "Source", color=PALE_BLUE, ls="-")
    shown += _draw_region(ax, first.aperture.background, to_arcmin, "Background", color="white", ls="--")
    west, south = np.vstack(shown).min(axis=0)
    east, north = np.vstack(shown).max(axis=0)
    ax.set(xlim=(east, west), ylim=(south, north), facecolor="k")
    ax.tick_params(direction="out", top=False, right=False)
    ra, dec = sky.value
    _style.name_axes(
        ax, f"East of RA {ra:.4f}° (arcmin)", _style.with_minus(f"North of Dec {dec:.4f}° (arcmin)")
    )
    bands = [events.band for events in sets]
    band = (np.min(bands), np.max(bands))
    bar = ax.figure.colorbar(drawn, ax=ax, pad=0.02)
    bar.set_label(f"Counts per {binning * sky.arcsec:.3g}″ pixel, {_style.band_name(band)}", **TEXT)
    _style.legend_on_image(ax)
    return ax
