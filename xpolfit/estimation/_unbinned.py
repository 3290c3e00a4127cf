"""Estimators of q and u from events, whose angles have the density 1 + mu (q cos 2psi + u sin 2psi)."""

import warnings
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._types import Array
from xpolfit.estimation._arguments import finite, modulation, one_per
from xpolfit.estimation._estimate import Estimate, no_estimate

_MAX_STEPS = 200
# The squared distance from the maximum, in standard deviations, at which Newton's method stops.
_TOLERANCE = 1e-16
# Events count as collinear when the smaller eigenvalue of their moments is below this share of the larger.
_SINGULAR = 1e-12
# Within a quarter of a standard deviation a full step is always safe, and its gain may be too small to
# test in floating point.
_SAFE_DISTANCE = 0.25**2
_LEAST_GAIN = 0.25  # The share of the gain that the slope promises, which a shortened step must achieve.
# Corrected events leave the unit circle, but not by this much: Q and U themselves give 4.
_MOST_MEAN_SQUARE = 2.5
_ANGLE_ROUNDING = 1e-12  # Radians.
_COLLINEAR = "the events constrain at most one combination of q and u"


def unbinned_diagonal(cos2psi: ArrayLike, sin2psi: ArrayLike, mu: ArrayLike) -> Estimate:
    """The paper's simplest estimator. With c = mu cos 2psi and s = mu sin 2psi for each event,

        q = sum(c) / sum(c^2),    u = sum(s) / sum(s^2),

    and the variances are 1 / sum(c^2) and 1 / sum(s^2). These hold for an unpolarized source, and are
    too large by a share of order (degree mu)^2 otherwise.

    Parameters
    ----------
    cos2psi, sin2psi
        One value per event. For IXPE level-2 events pass Q/2 and U/2 as they are: going through an
        angle would undo half of their correction for spurious modulation.
    mu
        The modulation factor, a fraction: one number, or one per event.
    """
    x = _modulated(cos2psi, sin2psi, mu)
    squares = np.einsum("ij,ij->i", x, x)
    if squares.min() <= _SINGULAR * squares.max():
        return _give_up("the events say nothing about q or about u")
    q, u = x.sum(axis=1) / squares
    return Estimate(q, u, np.diag(1 / squares))


def unbinned_linear(cos2psi: ArrayLike, sin2psi: ArrayLike, mu: ArrayLike) -> Estimate:
    """The likelihood equations solved to first order in q and u.

    With x = mu (cos 2psi, sin 2psi) for each event and the 2x2 matrix M = sum(x x^T),

        (q, u) = M^-1 sum(x),    covariance = M^-1.

    Unlike the diagonal form, it turns exactly with the frame of the angles. The arguments, and the
    accuracy of the errors, are those of `unbinned_diagonal`.
    """
    x = _modulated(cos2psi, sin2psi, mu)
    moments = x @ x.T
    if _singular(moments):
        return _give_up(_COLLINEAR)
    covariance = np.linalg.inv(moments)
    q, u = covariance @ x.sum(axis=1)
    return Estimate(q, u, covariance)


def unbinned_exact(cos2psi: ArrayLike, sin2psi: ArrayLike, mu: ArrayLike) -> Estimate:
    """The maximum of the likelihood sum(ln(1 + q c + u s)), with c = mu cos 2psi and s = mu sin 2psi.

    With x = (c, s) and w = 1 / (1 + q c + u s) for each event, it solves

        sum(w x) = 0,    covariance = sum(w^2 x x^T)^-1.

    The arguments are those of `unbinned_diagonal`. Few events can give two results that need care,
    and each raises an `XpolfitWarning`:

    - The maximum lies outside the unit disk. It is returned as it is, and `physical` is False.
    - There is no maximum, because all the angles psi fit within 90 degrees and the likelihood rises
      without limit. The values are NaN, and `exists` is False.
    """
    x = _modulated(cos2psi, sin2psi, mu)
    if _singular(x @ x.T):
        return _give_up(_COLLINEAR)
    if not _surrounds_origin(x):
        return _give_up("the likelihood has no maximum, because all the angles fit within 90 degrees")
    estimate = _maximise(x)
    if estimate is None:
        return _give_up("the likelihood's maximum is too poorly constrained to locate")
    if not estimate.physical:
        message = "the likelihood's maximum lies outside the unit disk: the degree exceeds 1"
        warnings.warn(message, XpolfitWarning, stacklevel=2)
    return estimate


def stokes_sum(cos2psi: ArrayLike, sin2psi: ArrayLike, mu: ArrayLike) -> Estimate:
    """The usual sum of event Stokes parameters, each divided by its modulation factor, for comparison.

        q = mean(2 cos 2psi / mu),    u = mean(2 sin 2psi / mu)

    The covariance is the sample covariance of those terms over the number of events N, so the variance
    of q is near (2 mean(mu^-2) - q^2) / N. Its errors exceed those of the other estimators by
    sqrt(mean(mu^2) mean(mu^-2)). The arguments are those of `unbinned_diagonal`, but mu cannot be 0.
    """
    directions, factor = _events(cos2psi, sin2psi, mu)
    if not factor.all():
        raise InputError("mu must be positive, because the Stokes sum divides by it")
    if factor.size < 2:
        return _give_up("one event gives no sample covariance")
    terms = 2 * directions / factor
    q, u = terms.mean(axis=1)
    return Estimate(q, u, np.cov(terms) / factor.size)


def _events(cos2psi: ArrayLike, sin2psi: ArrayLike, mu: ArrayLike) -> tuple[Array, Array]:
    """The checked directions as (2, events), and each event's mu."""
    cos = finite("cos2psi", cos2psi)
    sin = finite("sin2psi", sin2psi)
    if cos.ndim != 1 or cos.shape != sin.shape:
        raise InputError(
            f"cos2psi and sin2psi must each have one value per event, not shapes {cos.shape} and {sin.shape}"
        )
    if not cos.size:
        raise InputError("there are no events")
    mean_square = (cos @ cos + sin @ sin) / cos.size
    if mean_square > _MOST_MEAN_SQUARE:
        raise InputError(
            f"cos2psi^2 + sin2psi^2 averages {mean_square:.3g}, not about 1; for level-2 events pass Q/2, U/2"
        )
    return np.stack([cos, sin]), one_per("mu", modulation(mu), cos.shape, "event")


def _modulated(cos2psi: ArrayLike, sin2psi: ArrayLike, mu: ArrayLike) -> Array:
    """Each event's x = mu (cos 2psi, sin 2psi), as (2, events)."""
    directions, factor = _events(cos2psi, sin2psi, mu)
    return directions * factor


def _give_up(reason: str) -> Estimate:
    warnings.warn(f"no estimate: {reason}", XpolfitWarning, stacklevel=3)
    return no_estimate()


def _singular(moments: Array) -> bool:
    """Whether a symmetric 2x2 matrix cannot be inverted."""
    smaller, larger = np.linalg.eigvalsh(moments)
    return bool(smaller <= _SINGULAR * larger)


def _surrounds_origin(x: Array) -> bool:
    """Whether no half-plane holds all the events: only then does the likelihood fall in every direction."""
    c, s = x
    # An event in each quadrant settles it without a sort.
    quadrants = product((c > 0, c < 0), (s > 0, s < 0))
    if all((side & half).any() for side, half in quadrants):
        return True
    informative = x.any(axis=0)
    angles = np.sort(np.arctan2(s[informative], c[informative]))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    return bool(gaps.max() < np.pi - _ANGLE_ROUNDING)


def _step_length(change: Array, distance: float) -> float:
    """The share of Newton's step to take. `change` is what it adds to each event's density, relatively."""
    length = 1.0
    while True:
        densities_positive = length * change.min() > -1
        if densities_positive and np.log1p(length * change).sum() >= _LEAST_GAIN * length * distance:
            return length
        length /= 2


def _maximise(x: Array) -> Estimate | None:
    """Newton's method. The log-likelihood is concave, so the maximum that it finds is the only one."""
    point = np.zeros(2)
    for _ in range(_MAX_STEPS):
        weighted = x / (1 + point @ x)
        gradient = weighted.sum(axis=1)
        information = weighted @ weighted.T
        if _singular(information):
            return None
        covariance = np.linalg.inv(information)
        step = covariance @ gradient
        distance = gradient @ step
        if distance < _TOLERANCE:
            return Estimate(point[0], point[1], covariance)
        if distance > _SAFE_DISTANCE:
            step = step * _step_length(step @ weighted, distance)
        point = point + step
    return None
