"""Sources and backgrounds as emitters, and their sum in the cells of a region."""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood._residuals import TINY
from xpolfit.models import Emission, Stokes, total


@dataclass(slots=True)
class Emitter:
    """A source or a background: counts by channel, spread over each region's classes of position.

    `shares` holds an (n, places, channels) array for each region. n and channels may be 1.
    """

    counts: Emission
    shares: list[Array]


def _spread(counts: Stokes, share: Array) -> Stokes:
    return counts.map(lambda values: values[..., None, :] * share)


def mean_counts(emitters: list[Emitter], weights: Array) -> list[Stokes]:
    """In each region, as (n, places, channels), with the instants at these weights."""
    means = [each.counts.mean(weights) for each in emitters]
    return [
        total(_spread(mean, share) for mean, share in zip(means, shares, strict=True))
        for shares in zip(*(each.shares for each in emitters), strict=True)
    ]


def node_counts(emitters: list[Emitter], region: int, channels: Array) -> Stokes:
    """As (instants, n, places, these channels). The first axis is absent from what is steady."""
    parts = []
    for each in emitters:
        share, spectrum = each.shares[region], each.counts.spectrum.map(lambda values: values[..., channels])
        parts.append(
            _spread(spectrum * each.counts.factor, share[..., channels] if share.shape[-1] > 1 else share)
        )
    return total(parts)


@dataclass(slots=True)
class RegionModel:
    """What a region's events are compared with. The last two are (n, nodes), in the order of its cells."""

    mean: Stokes  # Counts as (n, places, channels).
    modulation: Array | None  # (b + ic)/a
    level: Array | None  # a over its mean in time, if it changes.


def _flat(values: Array, shape: tuple[int, ...]) -> Array:
    if values.ndim == 3 and shape[0] == 1:
        return values.reshape(len(values), -1)
    return (
        np.broadcast_to(values, (shape[0], values.shape[-3], *shape[1:]))
        .swapaxes(0, 1)
        .reshape(values.shape[-3], -1)
    )


def region_model(mean: Stokes, nodes: Stokes, channels: Array, shape: tuple[int, ...]) -> RegionModel:
    modulation = level = None
    if nodes.polarized is not None:
        modulation = _flat(nodes.polarized * (1 / (nodes.intensity + TINY)), shape)
    if nodes.intensity.ndim > 3:
        level = _flat((nodes.intensity + TINY) / (mean.intensity[..., channels] + TINY), shape)
    return RegionModel(mean, modulation, level)
