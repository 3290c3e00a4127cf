"""Sources and backgrounds as emitters, and their sum in the cells of a region."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood._residuals import TINY
from xpolfit.models import Emission, Stokes, total


class Spread(Protocol):
    """How an emitter's counts fall on a region's classes of position."""

    def summed(self, counts: Stokes) -> Stokes:
        """From (n, channels) to the whole region's (n, 1, channels)."""

    def by_place(self, counts: Stokes, channels: Array) -> Stokes:
        """From (..., n, these channels) to (..., n, places, these channels)."""


@dataclass(slots=True)
class FixedSpread:
    """The same for every model and for I, Q and U. `shares` is (places, channels), and channels may be 1."""

    shares: Array

    def summed(self, counts: Stokes) -> Stokes:
        shares = self.shares if len(self.shares) == 1 else self.shares.sum(axis=0)
        return counts.map(lambda values: values[:, None] * shares)

    def by_place(self, counts: Stokes, channels: Array) -> Stokes:
        shares = self.shares.take(channels, axis=1) if self.shares.shape[1] > 1 else self.shares
        return counts.map(lambda values: values[..., None, :] * shares)


@dataclass(slots=True)
class Emitter:
    """A source or a background: counts by channel, and their spread in each region."""

    counts: Emission
    spreads: Sequence[Spread]


def mean_counts(emitters: list[Emitter], weights: Array) -> list[Stokes]:
    """In each region, as (n, 1, channels), with the instants at these weights."""
    means = [each.counts.mean(weights) for each in emitters]
    return [
        total(spread.summed(mean) for mean, spread in zip(means, spreads, strict=True))
        for spreads in zip(*(each.spreads for each in emitters), strict=True)
    ]


def counts_by_place(emitters: list[Emitter], region: int, weights: Array) -> Stokes:
    """The same in one region, as (n, places, channels)."""
    every = np.arange(emitters[0].counts.spectrum.intensity.shape[-1])
    return total(each.spreads[region].by_place(each.counts.mean(weights), every) for each in emitters)


def node_counts(emitters: list[Emitter], region: int, channels: Array) -> Stokes:
    """As (instants, n, places, these channels). The first axis is absent from what is steady."""
    parts = []
    for each in emitters:
        spectrum = each.counts.spectrum.map(lambda values: values.take(channels, axis=-1))
        parts.append(each.spreads[region].by_place(spectrum * each.counts.factor, channels))
    return total(sorted(parts, key=lambda part: part.intensity.size))


@dataclass(slots=True)
class RegionModel:
    """What a region's events are compared with. The last two are (n, nodes), in the order of its cells."""

    mean: Stokes  # Counts as (n, 1, channels).
    modulation: Array | None  # (b + ic)/a
    level: Array | None  # a over its mean in time and position, if it changes.


def _flat(values: Array, shape: tuple[int, ...]) -> Array:
    if values.ndim == 3 and shape[0] == 1:
        return values.reshape(len(values), -1)
    return (
        np.broadcast_to(values, (shape[0], values.shape[-3], *shape[1:]))
        .swapaxes(0, 1)
        .reshape(values.shape[-3], -1)
    )


def region_model(
    mean: Stokes, nodes: Stokes, channels: Array, shape: tuple[int, ...], areas: Array
) -> RegionModel:
    """`areas` is each place's share of the region."""
    modulation = level = None
    intensity = nodes.intensity + TINY
    if nodes.polarized is not None:
        modulation = _flat(nodes.polarized * (1 / intensity), shape)
    if intensity.ndim > 3 or len(areas) > 1:
        level = _flat(intensity / ((mean.intensity.take(channels, axis=-1) + TINY) * areas[:, None]), shape)
    return RegionModel(mean, modulation, level)
