"""Sources and backgrounds as emitters, and their sum in the cells of a region."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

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


@runtime_checkable
class Separable(Protocol):
    """A spread that may be a function of place times one of channel."""

    def apart(self, counts: Stokes, channels: Array) -> tuple[Array, Stokes] | None:
        """(n, places) and (..., n, these channels), whose outer product is `by_place`; or else None."""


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

    def apart(self, counts: Stokes, channels: Array) -> tuple[Array, Stokes] | None:
        return (self.shares.T, counts) if self.shares.shape[1] == 1 else None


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


def _outer_sum(pairs: list[tuple[Array, Array]]) -> Array:
    """Σ by place × by channel, as one matrix product, which is several times quicker than broadcasting."""
    left, right = (np.stack(np.broadcast_arrays(*each), axis=-2) for each in zip(*pairs, strict=True))
    return (left.swapaxes(-1, -2) @ np.ascontiguousarray(right).view(float)).view(right.dtype)


def node_counts(emitters: list[Emitter], region: int, channels: Array) -> Stokes:
    """As (instants, n, places, these channels). The first axis is absent from what is steady."""
    parts, factors = [], []
    for each in emitters:
        spread = each.spreads[region]
        counts = each.counts.spectrum.map(lambda values: values.take(channels, axis=-1)) * each.counts.factor
        apart = spread.apart(counts, channels) if isinstance(spread, Separable) else None
        if apart and apart[0].shape[1] > 1:
            factors.append(apart)
        else:
            parts.append(spread.by_place(counts, channels))
    if factors:
        polarized = [(shares, each.polarized) for shares, each in factors if each.polarized is not None]
        intensity = _outer_sum([(shares, each.intensity) for shares, each in factors])
        parts.append(Stokes(intensity, _outer_sum(polarized) if polarized else None))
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
    if intensity.ndim > 3 or len(areas) > 1:
        level = _flat(intensity / ((mean.intensity.take(channels, axis=-1) + TINY) * areas[:, None]), shape)
    if nodes.polarized is not None:
        modulation = _flat(nodes.polarized * np.reciprocal(intensity, out=intensity), shape)
    return RegionModel(mean, modulation, level)
