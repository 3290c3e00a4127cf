"""Counts by angle as the sums of an even polarimeter, for the quick look, the MDP and figures."""

import math
from dataclasses import replace

import numpy as np

from xpolfit._types import Array
from xpolfit.data import AngleCounts
from xpolfit.likelihood._records import ChannelSums, CountTable

_COS_SQUARED = np.cos((np.arange(64) + 0.5) * np.pi / 128) ** 2  # At 64 directions θ over a quadrant.
_NEWTON_STEPS = 30
_TINY = 1e-300


def round_variance(covariance: Array, confidence: float = 0.99) -> Array:
    """The variance of equal, independent q and u that gives the same MDP as this (..., 2, 2) covariance.

    With the eigenvalues a and b, noise exceeds the degree p with the chance
    ⟨exp(−p² / 2(a cos²θ + b sin²θ))⟩, averaged over θ.
    """
    eigenvalues = np.linalg.eigvalsh(covariance)
    least = eigenvalues[..., :1]
    most = eigenvalues[..., 1:]
    # Variances are shares of the largest from here on, and the last axis runs over θ.
    least_share = np.clip(least / np.maximum(most, _TINY), 0, 1)
    along_direction = _COS_SQUARED + least_share * (1 - _COS_SQUARED)
    steepness = -math.log1p(-confidence) / along_direction
    share = np.zeros_like(most)
    for _ in range(_NEWTON_STEPS):  # Newton's method on the logarithm of the chance, which is convex.
        chances = np.exp(-steepness * share)
        chance = chances.mean(axis=-1, keepdims=True)
        slope = (steepness * chances).mean(axis=-1, keepdims=True)
        share = share + np.log(chance / (1 - confidence)) * chance / slope
    return (share * most)[..., 0]


def _positive_part(matrices: Array) -> Array:
    """Symmetric matrices as (channels, 2, 2), with their negative eigenvalues set to zero."""
    values, axes = np.linalg.eigh(matrices)
    return np.einsum("cik,ck,cjk->cij", axes, np.maximum(values, 0), axes)


def channel_sums(data: AngleCounts) -> ChannelSums:
    """The sums in each channel of an even polarimeter that would measure the same."""
    projection = data.projection()
    amplitudes = projection.amplitudes(data.net)  # I, Q and U, as (3, channels).
    intensity = amplitudes[0]
    stokes = projection.stokes(data.net)
    stokes /= max(math.hypot(*stokes), 1)
    net_counts = np.maximum(data.net.sum(axis=1), 0)
    unpolarized_counts = net_counts[:, None] * projection.shapes[0]
    physical_amplitudes = np.outer(np.append(1, stokes), np.maximum(intensity, 0))
    polarized_counts = np.maximum(projection.counts(physical_amplitudes), 0)

    # A detection is judged by the errors of an unpolarized source. Where the polarization makes them
    # larger, as it can with few or uneven angles, the larger ones hold.
    if_unpolarized = projection.covariance(unpolarized_counts + data.noise)
    if_polarized = projection.covariance(polarized_counts + data.noise, stokes)
    covariance = if_unpolarized + _positive_part(if_polarized - if_unpolarized)
    half_mu = projection.mu / 2  # An even polarimeter's Σx is μ Q / 2.
    return ChannelSums(
        low=data.low,
        high=data.high,
        mu=projection.mu,
        counts=data.counts.sum(axis=1),
        source=intensity,
        noise=2 * half_mu**2 * round_variance(if_unpolarized),
        source_variance=np.zeros_like(net_counts),
        signal=half_mu * amplitudes[1:],
        response=np.array([intensity / 2, intensity / 2]),
        variance=half_mu**2 * np.einsum("cii->ic", covariance),
        covariance=half_mu**2 * covariance[:, 0, 1],
    )


def count_tables(data: AngleCounts, model: Array | None, photons: Array | None) -> list[CountTable]:
    """Three tables: I is the sum over angles, and Q and U are an even polarimeter's μNq and μNu.

    `model` is the source's expected counts as (channels, angles), and `photons` the spectrum that gives them.
    """
    projection = data.projection(photons)
    for_q, for_u = projection.mu[:, None] * projection.weights[1:]
    observed_variance = data.counts + data.off_scale * data.background
    tables = []
    for stokes, weights in enumerate([np.ones(data.counts.shape), for_q, for_u]):
        table = CountTable(
            stokes=stokes,
            low=data.low,
            high=data.high,
            net=(weights * data.net).sum(axis=1),
            variance=(weights**2 * observed_variance).sum(axis=1),
            background=(weights * data.background).sum(axis=1),
        )
        if model is not None:
            model_variance = (weights**2 * (model + data.noise)).sum(axis=1)
            table = replace(table, model=(weights * model).sum(axis=1), model_variance=model_variance)
        tables.append(table)
    return tables
