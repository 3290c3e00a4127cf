"""The logarithms of tail probabilities, which a strong detection would otherwise round to zero."""

import math

import numpy as np

from xpolfit._types import Array

_UNDERFLOW = 1e-280


def log_chi2_tail(dof: float, chi2: Array | float) -> Array:
    """The logarithm of the chance that a χ² with `dof` degrees of freedom exceeds each value."""
    from scipy.special import chdtrc

    chi2 = np.maximum(chi2, 0.0)
    tail = chdtrc(dof, chi2)
    # Far out, the tail is twice the density over (1 − (dof − 2)/χ²).
    far = np.maximum(chi2, dof + 1)
    log_twice_density = (dof / 2 - 1) * np.log(far / 2) - far / 2 - math.lgamma(dof / 2)
    log_far_tail = log_twice_density - np.log1p(-(dof - 2) / far)
    return np.where(tail > _UNDERFLOW, np.log(np.maximum(tail, _UNDERFLOW)), log_far_tail)


def log_rice_tail(centre: Array, radius: Array) -> Array:
    """The logarithm of a close upper bound on the chance that |centre + ε| exceeds `radius` ≥ `centre`.

    ε is complex, with unit variance in each part. With a = centre and b = radius the bound is
    I₀(ab) exp(−ab) [exp(−(b − a)²/2) + a √(π/2) erfc((b − a)/√2)], which is exact for a = 0.
    """
    from scipy.special import erfcx, i0e

    gap = radius - centre
    bracket = 1 + centre * math.sqrt(math.pi / 2) * erfcx(gap / math.sqrt(2))
    return np.asarray(np.log(i0e(centre * radius) * bracket) - gap**2 / 2)
