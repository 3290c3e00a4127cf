"""Counts by angle as the sums of an even polarimeter, for the quick look, the MDP and figures."""

import math
from dataclasses import replace

import numpy as np

from xpolfit._types import Array
from xpolfit.data import AngleCounts
from xpolfit.likelihood._records import ChannelSums, CountTable

_DIRECTIONS = np.cos((np.arange(64) + 0.5) * np.pi / 128) ** 2


def round_variance(covariance: Array, confidence: float = 0.99) -> Array:
    """The variance of equal, independent q and u that gives the same MDP as this (..., 2, 2) covariance.

    With the eigenvalues a and b, noise exceeds the degree p with the chance
    ⟨exp(−p² / 2(a cos²θ + b sin²θ))⟩, averaged over θ.
    """
    least, most = np.moveaxis(np.linalg.eigvalsh(covariance)[..., None], -2, 0)
    shape = _DIRECTIONS + np.clip(least / np.maximum(most, 1e-300), 0, 1) * (1 - _DIRECTIONS)
    steepness, share = -math.log1p(-confidence) / shape, np.zeros_like(most)
    for _ in range(30):  # Newton's method on the logarithm of the chance, which is convex.
        chances = np.exp(-steepness * share)
        chance, slope = chances.mean(axis=-1, keepdims=True), (steepness * chances).mean(-1, keepdims=True)
        share = share + np.log(chance / (1 - confidence)) * chance / slope
    return (share * most)[..., 0]


def _positive_part(matrices: Array) -> Array:
    values, axes = np.linalg.eigh(matrices)
    return np.einsum("cik,ck,cjk->cij", axes, np.maximum(values, 0), axes)


def channel_sums(data: AngleCounts) -> ChannelSums:
    projection = data.projection()
    amplitudes, half_mu = projection.amplitudes(data.net), projection.mu / 2
    stokes, total = projection.stokes(data.net), np.maximum(data.net.sum(axis=1), 0)
    stokes /= max(math.hypot(*stokes), 1)
    polarized = np.maximum(projection.counts(np.outer([1, *stokes], np.maximum(amplitudes[0], 0))), 0)
    # A detection is judged by the errors of an unpolarized source. Where the polarization makes them
    # larger, as it can with few or uneven angles, the larger ones hold.
    weak = projection.covariance(total[:, None] * projection.shapes[0] + data.noise)
    covariance = weak + _positive_part(projection.covariance(polarized + data.noise, stokes) - weak)
    return ChannelSums(
        low=data.low,
        high=data.high,
        mu=projection.mu,
        counts=data.counts.sum(axis=1),
        source=amplitudes[0],
        noise=2 * half_mu**2 * round_variance(weak),
        source_variance=np.zeros_like(total),
        signal=half_mu * amplitudes[1:],
        response=np.array([amplitudes[0] / 2] * 2),
        variance=half_mu**2 * np.einsum("cii->ic", covariance),
        covariance=half_mu**2 * covariance[:, 0, 1],
    )


def count_tables(data: AngleCounts, model: Array | None, photons: Array | None) -> list[CountTable]:
    """I is the sum over angles. Q and U are μNq and μNu, as they are for an even polarimeter."""
    projection, tables = data.projection(photons), []
    rows = [np.ones(data.counts.shape), *(projection.mu[:, None] * projection.weights[1:])]
    for stokes, weights in enumerate(rows):
        net, background = ((weights * each).sum(axis=1) for each in (data.net, data.background))
        variance = (weights**2 * (data.counts + data.off_scale * data.background)).sum(axis=1)
        table = CountTable(stokes, data.low, data.high, net, variance, background)
        if model is not None:
            expected = (weights**2 * (model + data.noise)).sum(axis=1)
            table = replace(table, model=(weights * model).sum(axis=1), model_variance=expected)
        tables.append(table)
    return tables
