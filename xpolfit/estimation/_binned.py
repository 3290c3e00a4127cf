"""Estimators on counts C_ij in angle bin i and energy channel j, by least squares.

The expected counts are C_j [1 + mu_j (q c_i + u s_i)] / n, for n angle bins and C_j counts in the
channel; c_i and s_i are cos 2psi and sin 2psi averaged over bin i.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._types import Array
from xpolfit.estimation._arguments import finite, modulation, non_negative, one_per, positive
from xpolfit.estimation._estimate import Estimate, no_estimate

# Degrees; wide enough for single-precision edges.
_EDGE_TOLERANCE = 1e-3
# The share of the degree by which the neglected cross terms may shift q or u without a warning.
_CROSS_TERM_LIMIT = 0.05


def channel_flux(
    counts: ArrayLike,
    area: ArrayLike,
    exposure: float,
    width: ArrayLike,
    *,
    variance: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """The flux of each channel and its error, in photons / (cm^2 s keV), with no redistribution.

        flux_j = C_j / (A_j T dE_j),    error_j = sqrt(C_j) / (A_j T dE_j)

    C_j is the sum of `counts[angle, channel]` over angle, A_j the `area` in cm^2, T the `exposure` in s
    and dE_j the channel's `width` in keV. This is the flux over all angles, 2 pi times the paper's.

    Given the `variance` V_ij of each entry of `counts`, C_j becomes n times the mean of the n angle bins
    weighted by 1 / V_ij, with the error n / sqrt(sum_i 1 / V_ij). See `binned_general` for the bias
    that follows if the variances are the counts themselves.
    """
    table, precision = _counts_and_precision(counts, variance)
    angle_bins, channels = table.shape
    counts_per_flux = (
        one_per("area", positive("area", area, "cm2"), (channels,), "channel")
        * one_per("exposure", positive("exposure", exposure, "s"), (channels,), "channel")
        * one_per("width", positive("width", width, "keV"), (channels,), "channel")
    )
    total = angle_bins * _mean_over_angle(table, precision)
    error = angle_bins * np.sqrt(_ratio(np.ones(channels), precision.sum(axis=0)))
    return total / counts_per_flux, error / counts_per_flux


def binned_general(
    counts: ArrayLike,
    edges: ArrayLike,
    mu: ArrayLike,
    *,
    variance: ArrayLike | None = None,
    correct_bin_width: bool = True,
) -> Estimate:
    """The q and u common to all channels, with each count weighted by its inverse variance 1 / V_ij.

    With m_j the weighted mean of channel j over angle, and s_i in place of c_i for u:

        q = sum_ij [mu_j m_j c_i (C_ij - m_j) / V_ij] / F,    F = sum_ij [mu_j^2 m_j^2 c_i^2 / V_ij]

    The variance of q is 1 / F. By default V_ij is the channel's mean count per bin, which gives
    q = sum_ij [mu_j c_i C_ij] / F with F = sum_j [mu_j^2 C_j] / 2 for narrow bins. That form holds at
    any number of counts, and is the binned form of `unbinned_diagonal`.

    Parameters
    ----------
    counts
        Shape (angle bins, channels), or (angle bins,) for one channel. Every angle has equal exposure.
    edges
        The n + 1 edges of the angle bins in degrees, as `numpy.histogram` gives them: evenly spaced,
        rising, from any start, and spanning 180 or 360. The angle is psi, not 2 psi, and the result's
        angle is in the same frame. There must be at least 3 bins, and not 4 over 360 degrees.
    mu
        The modulation factor, a fraction: one number, or one per channel.
    variance
        The variance of each entry of `counts`, which may then be negative. Do not pass the counts
        themselves: low bins then weigh more, which lowers m_j by about one count and raises the degree
        by about 1 / m_j of itself. The formula neglects cross terms that vanish if V_ij does not depend
        on angle; an `XpolfitWarning` says when they exceed 5% of the degree.
    correct_bin_width
        Average cos 2psi and sin 2psi over each bin, which scales them by sin(d) / d for bins d radians
        wide. If False, take them at the centre, as the paper does; q and u are then low by that factor.
    """
    equations = _normal_equations(counts, edges, mu, variance, correct_bin_width)
    information = equations.information.sum(axis=1)
    _check_cross_terms(_ratio(equations.neglected.sum(axis=1), information))
    if not information.all():
        return _no_signal()
    return _solve(equations.score.sum(axis=1), information)


def binned_per_channel(
    counts: ArrayLike,
    edges: ArrayLike,
    mu: ArrayLike,
    *,
    variance: ArrayLike | None = None,
    correct_bin_width: bool = True,
) -> list[Estimate]:
    """One estimate for each channel: `binned_general`, with the same arguments, on that channel alone.

    For narrow bins and the default variances,

        q_j = 2 sum_i [c_i C_ij] / (mu_j C_j),    variance = 2 / (mu_j^2 C_j).

    A channel with no counts, or with mu = 0, gives an estimate whose `exists` is False.
    """
    equations = _normal_equations(counts, edges, mu, variance, correct_bin_width)
    _check_cross_terms(_ratio(equations.neglected, equations.information))
    estimates = []
    for score, information in zip(equations.score.T, equations.information.T, strict=True):
        estimates.append(_solve(score, information) if information.all() else no_estimate())
    return estimates


def general_weights(
    counts: ArrayLike, edges: ArrayLike, mu: ArrayLike, *, variance: ArrayLike | None = None
) -> tuple[Array, Array]:
    """The weights w'_j for q and w''_j for u that turn `binned_per_channel` into `binned_general`.

        w'_j ~ mu_j^2 m_j^2 sum_i [c_i^2 / V_ij],    w''_j ~ mu_j^2 m_j^2 sum_i [s_i^2 / V_ij]

    Each set sums to 1, unless no channel has a signal and all are 0. With the default variances both go
    as mu_j^2 C_j. The arguments are those of `binned_general`.
    """
    information = _normal_equations(counts, edges, mu, variance, correct_bin_width=True).information
    for_q, for_u = _ratio(information, information.sum(axis=1, keepdims=True))
    return for_q, for_u


def binned_equal_variance(
    counts: ArrayLike, edges: ArrayLike, mu: ArrayLike, *, correct_bin_width: bool = True
) -> Estimate:
    """The q and u common to all channels, with equal weight for every entry of `counts`.

    They are the 2 psi Fourier term of one curve x_i, so the degree is the term's modulus and the angle
    half its phase. For narrow bins,

        q + i u = sum_i x_i exp(2 i psi_i),    x_i = 2 sum_j [mu_j C_j C_ij] / sum_j [mu_j^2 C_j^2].

    The variance of each is 2 sum_j [mu_j^2 C_j^3] / sum_j [mu_j^2 C_j^2]^2, from Poisson noise. If the J
    channels share N counts equally this is 2 J / (N sum_j mu_j^2); otherwise `binned_general` is more
    precise. The arguments are those of `binned_general`.
    """
    table, _ = _counts_and_precision(counts, None)
    harmonics = _harmonics(edges, len(table), correct_bin_width)
    total = table.sum(axis=0)
    signal = _channel_mu(mu, table) * total
    if not signal.any():
        return _no_signal()
    # The mean of c_i^2: one half, less what the bin's width takes.
    power = np.mean(harmonics**2)
    norm = signal @ signal
    q, u = harmonics @ (table @ signal) / (power * norm)
    return Estimate(q, u, np.eye(2) * (signal**2 @ total) / (power * norm**2))


def equal_variance_weights(counts: ArrayLike, mu: ArrayLike) -> Array:
    """The weights that turn `binned_per_channel` into `binned_equal_variance`.

        W_j = mu_j^2 C_j^2 / sum_k [mu_k^2 C_k^2]

    C_j is the sum of `counts[angle, channel]` over angle. If no channel has a signal, all are 0.
    """
    table, _ = _counts_and_precision(counts, None)
    squares = (_channel_mu(mu, table) * table.sum(axis=0)) ** 2
    return _ratio(squares, squares.sum())


def _counts_and_precision(counts: ArrayLike, variance: ArrayLike | None) -> tuple[Array, Array]:
    """The counts and their inverse variances, both as (angle bins, channels)."""
    given = non_negative("counts", counts) if variance is None else finite("counts", counts)
    if given.ndim not in (1, 2) or not given.size:
        raise InputError(f"counts must have shape (angle bins, channels), not {given.shape}")
    table = given.reshape(len(given), -1)
    if variance is None:
        return table, _ratio(np.ones(table.shape), table.mean(axis=0))
    noise = one_per("variance", positive("variance", variance), given.shape, "entry of counts")
    return table, 1 / noise.reshape(table.shape)


def _channel_mu(mu: ArrayLike, table: Array) -> Array:
    return one_per("mu", modulation(mu), table.shape[1:], "channel")


def _harmonics(edges: ArrayLike, n: int, correct_bin_width: bool) -> Array:
    """The c_i and s_i of n angle bins with these edges in degrees, as (2, n)."""
    degrees = finite("edges", edges, "deg")
    if degrees.shape != (n + 1,):
        raise InputError(
            f"counts has {n} angle bins on its first axis, so edges needs shape ({n + 1},), "
            f"not {degrees.shape}"
        )
    extent = degrees[-1] - degrees[0]
    span = min((360, 180), key=lambda allowed: abs(extent - allowed))
    if abs(extent - span) > _EDGE_TOLERANCE:
        raise InputError(f"edges must rise through 180 or 360 degrees, not {extent:g}")
    even = degrees[0] + np.linspace(0, span, n + 1)
    if np.abs(degrees - even).max() > _EDGE_TOLERANCE:
        raise InputError("edges must be evenly spaced")
    # The estimators need exp(4 i psi) to sum to zero, which fails if every bin has the same 4 psi.
    if 4 * span % (360 * n) == 0:
        enough = "3 or more" if span == 180 else "3, or 5 or more"
        raise InputError(f"{n} angle bins over {span} degrees cannot separate q from u; use {enough}")
    twice_centre = np.radians(even[:-1] + even[1:])
    width = np.radians(span / n)
    loss = np.sin(width) / width if correct_bin_width else 1.0
    return loss * np.stack([np.cos(twice_centre), np.sin(twice_centre)])


def _mean_over_angle(table: Array, precision: Array) -> Array:
    """Each channel's m_j: its mean count in an angle bin, weighted by the inverse variances."""
    return _ratio((table * precision).sum(axis=0), precision.sum(axis=0))


@dataclass(frozen=True, eq=False)
class _NormalEquations:
    """The least-squares equations of each channel. Each array is (q and u, channels)."""

    score: Array  # The right-hand side.
    information: Array  # The diagonal.
    # The cross terms as one complex number, so that channels add with their signs and the modulus bounds
    # the shift.
    neglected: Array


def _normal_equations(
    counts: ArrayLike, edges: ArrayLike, mu: ArrayLike, variance: ArrayLike | None, correct_bin_width: bool
) -> _NormalEquations:
    table, precision = _counts_and_precision(counts, variance)
    harmonics = _harmonics(edges, len(table), correct_bin_width)
    level = _mean_over_angle(table, precision)
    signal = _channel_mu(mu, table) * level
    # Uneven weights let the level absorb some modulation, and mix q with u.
    harmonic_sums = harmonics @ precision
    harmonic_means = _ratio(harmonic_sums, precision.sum(axis=0))
    absorbed = harmonic_sums * harmonic_means
    mixed = harmonics.prod(axis=0) @ precision - harmonic_sums[0] * harmonic_means[1]
    return _NormalEquations(
        score=signal * (harmonics @ ((table - level) * precision)),
        information=signal**2 * (harmonics**2 @ precision),
        neglected=signal**2 * (absorbed + 1j * mixed),
    )


def _check_cross_terms(share: Array) -> None:
    """Warn if the neglected terms, as a share of the diagonal, are too large."""
    worst = np.abs(share).max()
    if worst > _CROSS_TERM_LIMIT:
        warnings.warn(
            f"the variances depend on angle so much that q or u may be off by {worst:.0%} of the degree",
            XpolfitWarning,
            stacklevel=3,
        )


def _solve(score: Array, information: Array) -> Estimate:
    q, u = score / information
    return Estimate(q, u, np.diag(1 / information))


def _no_signal() -> Estimate:
    warnings.warn("no estimate: no channel has both counts and mu above 0", XpolfitWarning, stacklevel=3)
    return no_estimate()


def _ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 where bottom is 0: an empty channel carries no weight."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)
