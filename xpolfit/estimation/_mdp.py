"""The minimum detectable polarization: the degree that noise alone exceeds with probability 1 - C."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.estimation._arguments import finite, modulation, non_negative, one_per


def detection_threshold(confidence: float) -> float:
    """The degree, in units of the error of q or u, needed for a detection: sqrt(-2 ln(1 - C)).

    Without polarization (degree / error)^2 is chi-square with two degrees of freedom. The confidence
    C is a fraction; 0.99 gives 3.035.
    """
    level = finite("confidence", confidence)
    if level.ndim or not 0 < level < 1:
        raise InputError(f"confidence must be one number between 0 and 1, such as 0.99, not {confidence}")
    return math.sqrt(-2 * math.log1p(-float(level)))


def mdp(
    mu: ArrayLike,
    counts: ArrayLike | None = None,
    *,
    background: ArrayLike = 0.0,
    confidence: float = 0.99,
    average: Literal["rms", "mean"] = "rms",
) -> float:
    """The minimum detectable polarization, as a fraction; infinite if there is no modulated signal.

    With k = `detection_threshold(confidence)`, source counts S_j and background counts B_j:

        "rms":   k sqrt(2 / sum_j [mu_j^2 S_j^2 / (S_j + B_j)])
        "mean":  k sqrt(2 sum_j [S_j + B_j]) / sum_j [mu_j S_j]

    Without background both are k sqrt(2 / N) / mu, with the count-weighted RMS or mean for mu.

    Parameters
    ----------
    mu
        The modulation factor of each channel, or of each source event if `counts` is omitted.
    counts
        The source's counts in each channel, without the background.
    background
        Unpolarized counts in the source region: one number for each channel, or a total, which is
        taken to have the source's spectrum.
    confidence
        A fraction between 0 and 1.
    average
        "rms" is what optimal weights achieve; "mean" is what an unweighted sum of the events achieves.
    """
    if average not in ("rms", "mean"):
        raise InputError(f"average must be 'rms' or 'mean', not {average!r}")
    threshold = detection_threshold(confidence)
    factors, source = _mu_and_counts(mu, counts)
    background_counts = non_negative("background", background)
    if background_counts.ndim:
        background_counts = one_per("background", background_counts, source.shape, "channel")
    signal = factors * source
    if not signal.any():
        return math.inf
    if not background_counts.ndim:
        background_counts = background_counts * source / source.sum()
    variance = source + background_counts
    if average == "mean":
        return threshold * math.sqrt(2 * variance.sum()) / float(signal.sum())
    return threshold * _optimal_error(signal, variance)


def mdp_from_variance(
    mu: ArrayLike, counts: ArrayLike, variance: ArrayLike, *, confidence: float = 0.99
) -> float:
    """The minimum detectable polarization, as a fraction, for counts that are not Poisson.

        k sqrt(2 / sum_j [mu_j^2 S_j^2 / V_j])

    k is `detection_threshold(confidence)`. S_j is the source's counts in channel j, summed over angle,
    and V_j the variance of that sum, taken to be spread evenly and independently over angle.
    """
    threshold = detection_threshold(confidence)
    factors, source = _mu_and_counts(mu, counts)
    noise = one_per("variance", non_negative("variance", variance), source.shape, "channel")
    if (noise[source > 0] == 0).any():
        raise InputError("variance must be positive in every channel that has counts")
    return threshold * _optimal_error(factors * source, noise)


def _mu_and_counts(mu: ArrayLike, counts: ArrayLike | None) -> tuple[Array, Array]:
    """The modulation factor and the source's counts of each channel. With no counts, each is one event."""
    factors = modulation(mu)
    if counts is None:
        if not factors.ndim:
            raise InputError("a single mu needs counts; without counts, give one mu per event")
        return factors, np.ones(factors.shape)
    # A single count is not repeated over the channels, since it might be meant as their total.
    source = np.atleast_1d(non_negative("counts", counts))
    return one_per("mu", factors, source.shape, "entry of counts"), source


def _optimal_error(signal: Array, variance: Array) -> float:
    """The error of q or u with the best weights, from each channel's mu S and the variance of S."""
    used = signal > 0
    information = float((signal[used] ** 2 / variance[used]).sum()) / 2
    return information**-0.5 if information else math.inf
