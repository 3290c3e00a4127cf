"""Whether a chain has converged."""

import math
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array

_AUTOCORRELATION_TIMES = 50  # The least length of a chain after burn-in, as emcee advises.
_MAX_SPREAD = 1.1  # Gelman and Rubin's R̂ among the walkers.
_WINDOW = 5  # Sokal's window for the sum of the autocorrelation, in autocorrelation times.


@dataclass(frozen=True)
class Diagnosis:
    """Whether a chain has converged: `failure` is empty if so."""

    burn: int  # Steps of burn-in.
    autocorrelation: float  # The longest, in steps.
    effective: float  # The number of independent samples.
    spread: float  # R̂
    wanted_steps: float
    failure: str


def autocorrelation_times(points: Array) -> Array:
    """emcee's `integrated_time` for (steps, walkers, free), with all the walkers in one transform."""
    from emcee.autocorr import auto_window
    from scipy import fft

    length = fft.next_fast_len(2 * len(points), real=True)
    times = []
    for series in points.T:  # One parameter's (walkers, steps).
        centred = series - series.mean(axis=1, keepdims=True)
        transform = fft.rfft(centred / np.sqrt((centred**2).sum(axis=1, keepdims=True)), length)
        power = (transform.real**2 + transform.imag**2).mean(axis=0)
        correlation = fft.irfft(power, length)[: len(points)]
        by_window = 2 * np.cumsum(correlation) - 1
        times.append(by_window[auto_window(by_window, _WINDOW)])
    return np.array(times)


def _longest_autocorrelation(points: Array) -> float:
    with np.errstate(all="ignore"):
        times = autocorrelation_times(points)
    if not np.isfinite(times).all():
        return math.inf  # A walker that never moves has no autocorrelation time.
    return max(float(times.max()), 1.0)


def _split_r_hat(points: Array) -> float:
    """The largest R̂ = √(1 + variance between / variance within), over the halves of the walkers' paths."""
    half = len(points) // 2
    halves = np.concatenate([points[:half], points[len(points) - half :]], axis=1)
    with np.errstate(all="ignore"):
        between = halves.mean(axis=0).var(axis=0)
        within = halves.var(axis=0).mean(axis=0)
        return float(np.sqrt(1 + between / within).max())


def diagnose(points: Array, effective: int, tuned: int = 0) -> Diagnosis:
    """Judge (steps, walkers, free) points that should hold `effective` independent samples.

    The burn-in is all steps up to `tuned`, and then five autocorrelation times, but from a tenth to a half
    of the rest.
    """
    steps = len(points) - 1
    walkers = points.shape[1]
    since_tuning = steps - tuned
    first_estimate = _longest_autocorrelation(points[max(steps // 4, tuned) :])
    burn = tuned + int(min(max(since_tuning / 10, 5 * first_estimate), since_tuning / 2))
    kept = points[burn + 1 :]
    tau = _longest_autocorrelation(kept)
    spread = _split_r_hat(kept)
    independent = len(kept) * walkers / tau
    failure = ""
    if len(kept) < _AUTOCORRELATION_TIMES * tau:
        failure = f"it is {len(kept) / tau:.0f} autocorrelation times long, not {_AUTOCORRELATION_TIMES}"
    elif independent < effective:
        failure = f"it has {independent:.0f} effective samples, not {effective}"
    elif not spread < _MAX_SPREAD:
        failure = f"the walkers disagree (R̂ = {spread:.2f})"
    return Diagnosis(
        burn=burn,
        autocorrelation=tau,
        effective=independent,
        spread=spread,
        wanted_steps=burn + tau * max(_AUTOCORRELATION_TIMES, effective / walkers),
        failure=failure,
    )
