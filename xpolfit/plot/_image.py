"""The count image, with the regions that were used."""

from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import whole
from xpolfit.data import Events, datasets, of_kind
from xpolfit.instrument import IMAGE_SIZE, sky_image
from xpolfit.plot import _style
from xpolfit.plot._style import COLOURS, TEXT, Axes
from xpolfit.plot._subject import Subject, data_of
from xpolfit.sky import Region

_OUTLINE_POINTS = 500


def _counts(sets: list[Events]) -> Array:
    """Of every event list on the first one's sky grid, each once."""
    lists = {id(each.table): each for each in sets if each.table.sky == sets[0].table.sky}
    images = []
    for each in lists.values():
        first = each.table.first_channel
        images.append(sky_image(each.table, (first + each.channels[0], first + each.channels[-1])))
    return np.sum(images, axis=0)


def _field(filled: Array, binning: int) -> Array:
    """The first sky pixel of each image pixel along one axis. A few stray events do not widen the view."""
    filled = np.convolve(filled, np.ones(9), "same")
    inside = np.flatnonzero(filled >= 0.03 * filled.max())
    return np.arange(inside[0], inside[-1] + 1, binning)


def _outline(region: Region) -> list[Array]:
    """Curves of X and Y, traced from the test that selects the events, so that exclusions show too."""
    from contourpy import contour_generator

    boxes = np.array([shape.bounding_box.extent for shape in region.included]) + 1
    x = np.linspace(boxes[:, 0].min() - 1, boxes[:, 1].max() + 1, _OUTLINE_POINTS)
    y = np.linspace(boxes[:, 2].min() - 1, boxes[:, 3].max() + 1, _OUTLINE_POINTS)
    inside = region.contains(*np.meshgrid(x, y)).astype(float)
    lines: Any = contour_generator(x, y, inside, line_type="Separate").lines(0.5)
    return list(lines)


def image(result: Subject, *, binning: int = 2, group: str | None = None, ax: Axes | None = None) -> Axes:
    """Counts in the data's band over the whole observation, north up and east left, with the regions.

    The axes are offsets in arcmin from the reference point of the sky grid. Detectors are added up, and the
    regions are the first one's.

    binning: the side of an image pixel, in sky pixels.
    """
    from matplotlib import colormaps, patheffects
    from matplotlib.colors import LogNorm
    from matplotlib.transforms import Affine2D

    data, binning = data_of(result, group), whole(binning, "binning")
    sets = [each for each in of_kind(data, Events) if each.table.sky]
    if not sets:
        raise InputError(
            f"{datasets(data)[0].file}: an image needs events with X and Y and their sky coordinates"
        )
    sky, aperture, counts = sets[0].table.sky, sets[0].aperture, _counts(sets)
    assert sky is not None
    if not counts.any():
        raise InputError(f"{sets[0].file}: no event has X and Y between 0 and {IMAGE_SIZE}")
    rows, columns = (_field((counts > 0).sum(axis=axis), binning) for axis in (1, 0))
    counts = counts[: rows[-1] + binning, : columns[-1] + binning]
    counts = np.add.reduceat(np.add.reduceat(counts, rows, axis=0), columns, axis=1)
    left, right, bottom, top = (
        np.array([columns[0], columns[-1] + binning, rows[0], rows[-1] + binning]) - 0.5
    )
    matrix = np.eye(3)
    matrix[:2, :2] = 60 * sky.wcs().pixel_scale_matrix
    to_sky = Affine2D().translate(-sky.pixel[0], -sky.pixel[1]) + Affine2D(matrix)

    ax = _style.one_axes(ax, 5.2, 4.2)
    colours = colormaps["inferno"].with_extremes(bad="k", under="k")
    drawn = ax.imshow(
        counts,
        cmap=colours,
        norm=LogNorm(0.7, max(counts.max(), 10)),
        origin="lower",
        extent=(left, right, bottom, top),
        interpolation="nearest",
        transform=to_sky + ax.transData,
    )
    shown = [to_sky.transform([(x, y) for x in (left, right) for y in (bottom, top)])]
    edge = [patheffects.withStroke(linewidth=2.4, foreground="k")]
    regions = ("Source", aperture.source, COLOURS[5], "-"), ("Background", aperture.background, "white", "--")
    for name, region, colour, line in regions:
        for index, curve in enumerate(_outline(region) if region else ()):
            shown.append(to_sky.transform(curve))
            look: dict[str, Any] = {"color": colour, "ls": line, "lw": 1.2, "path_effects": edge}
            ax.plot(*shown[-1].T, label=None if index else name, gid=name.lower(), **look)
    (west, south), (east, north) = np.vstack(shown).min(axis=0), np.vstack(shown).max(axis=0)
    ax.set(xlim=(east, west), ylim=(south, north), facecolor="k")
    ax.tick_params(direction="out", top=False, right=False)
    origin = f"East of RA {sky.value[0]:.4f}° (arcmin)", f"North of Dec {sky.value[1]:.4f}° (arcmin)"
    _style.name_axes(ax, origin[0], origin[1].replace("-", "−"))
    bar = ax.figure.colorbar(drawn, ax=ax, pad=0.02)
    bar.set_label(f"Counts per {binning * sky.arcsec:.3g}″ pixel, {_style.band_name(sets[0].band)}", **TEXT)
    _style.legend(ax, loc="upper right", labelcolor="white", frameon=True, facecolor="k", edgecolor="none")
    return ax
