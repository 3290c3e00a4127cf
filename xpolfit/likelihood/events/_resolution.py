"""How many nodes a model needs."""

import numpy as np

from xpolfit._types import Array
from xpolfit.data import Events
from xpolfit.likelihood._panels import NODES, Panels
from xpolfit.likelihood.events._emitters import RegionModel
from xpolfit.likelihood.events._region import Region

# The error of interpolation, squared and summed over the events, is held below both of these.
_SHARE_OF_SIGNAL = 1e-5
_LARGEST = 4e-4
_NEGLIGIBLE = 1e-5


def channel_panels(data: Events, smooth: bool) -> Panels:
    """Every channel, or with `smooth` a few nodes: the detector's resolution spans many channels."""
    count, energy = len(data.channels), np.log(data.high.astype(float))
    if not smooth or count <= 3 * NODES:
        return Panels.of_integers(count)
    edges = [0]
    for step in np.arange(energy[0] + 0.7, energy[-1] - 0.3, 0.7):
        if edges[-1] + NODES <= (edge := int(np.searchsorted(energy, step))) <= count - NODES:
            edges.append(edge)
    return Panels(np.array(edges) - 0.5, np.array([*edges[1:], count]) - 0.5, whole=True)


def _shapes(model: RegionModel, region: Region) -> list[Array]:
    """The functions that are interpolated, scaled so that a square is the information per event."""
    found = [] if model.modulation is None else [model.modulation / np.sqrt(2)]
    found += [] if model.level is None else [np.log(np.maximum(model.level, 1e-3))]
    return [each.reshape(-1, *(len(panels.nodes) for panels in region.cells.axes.values())) for each in found]


def coarse_panels(axis: str, region: Region, model: RegionModel, finer: Region, exact: RegionModel) -> Array:
    """Whether each panel along an axis misses the `exact` model at the nodes of its halves."""
    panels, halves, place = (
        region.cells.axes[axis],
        finer.cells.axes[axis],
        1 + list(region.cells.axes).index(axis),
    )
    channels = finer.cells.axes["channel"]
    widths = np.repeat(channels.high - channels.low, channels.size) / channels.size
    counts = (
        np.abs(finer.weights)[:, None, None]
        * finer.areas[:, None]
        * (exact.mean.intensity[0] / finer.scale)[:, channels.nodes]
        * widths
    )
    # A model far from the data must not call for more than the events can tell.
    counts = (
        counts.ravel()
        * (1 if exact.level is None else np.abs(exact.level[0]))
        * finer.counts.sum()
        / counts.sum()
    )
    errors, signal = np.zeros(len(panels)), 0.0
    for now, then in zip(_shapes(model, region), _shapes(exact, finer), strict=True):
        between = np.moveaxis(np.tensordot(panels.matrix(halves.nodes), now, (1, place)), 0, place)
        weights = counts.reshape(then.shape[1:]) / len(then)
        by_node = np.moveaxis(np.abs(between - then) ** 2 * weights, place, 0).reshape(len(halves.nodes), -1)
        errors += np.bincount(panels.locate(halves.nodes), by_node.sum(axis=1), len(panels))
        signal += float((np.abs(then) ** 2 * weights).sum())
    if not errors.sum() > max(min(_SHARE_OF_SIGNAL * signal, _LARGEST), _NEGLIGIBLE):
        return np.zeros(len(panels), dtype=bool)
    return errors > 0.2 * errors.mean()
