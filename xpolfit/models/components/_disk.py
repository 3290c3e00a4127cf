"""The multicolour disk of Mitsuda et al. (1984).

With x = E/Tin, the photons above E are proportional to Tin³ H(x), where

    H(x) = 3 ∫ (y² - x^(1/3) y^(5/3)) / (exp(y) - 1) dy, from x to infinity.

H is tabulated once, so a bin's integral is the difference of two interpolated values.
"""

from functools import cache

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec, norm
from xpolfit.models.components._grid import TINY, log_edges

_SCALE = 1.03878e-3 * 8 / 3  # Xspec's normalisation, measured from its library.
# The table's range and step in ln x. At its end H is 1e-258.
_FIRST = -30.0
_LAST = 6.4
_STEP = 0.01


def _tail_integral(log_x: Array, power: float) -> Array:
    """Return ∫ y^power / (exp(y) - 1) dy from each x of the table to the table's end."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    y = np.exp(log_x[:, None] + 0.5 * _STEP * (nodes + 1))
    dy = 0.5 * _STEP * weights * y
    by_step = (dy / np.expm1(y) * y**power).sum(axis=1)
    return np.cumsum(by_step[::-1])[::-1]


@cache
def _cubics() -> Array:
    """Return the Hermite cubics of ln H + x, which varies slowly in ln x. Values are good to 1e-11.

    This is a constant table, computed once in the process. Its shape is (4, steps), lowest power first.
    """
    log_x = np.arange(_FIRST, _LAST + 10 * _STEP, _STEP)
    x = np.exp(log_x)
    fall = np.cbrt(x) * _tail_integral(log_x, 5 / 3)  # -dH/dln x
    h = 3 * (_tail_integral(log_x, 2) - fall)

    value = np.log(h) + x
    slope = _STEP * (x - fall / h)  # Per step.
    rise = np.diff(value)
    left = slope[:-1]
    right = slope[1:]
    return np.array([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


def _photons_above(log_x: Array) -> Array:
    """Interpolate H(x) in the table."""
    log_x = np.minimum(np.maximum(log_x, _FIRST), _LAST)
    position = (log_x - _FIRST) / _STEP
    step = position.astype(np.intp)
    t = position - step
    c0, c1, c2, c3 = _cubics()
    log_h_plus_x = c0[step] + t * (c1[step] + t * (c2[step] + t * c3[step]))
    return np.exp(log_h_plus_x - np.exp(log_x))


def diskbb(edges: Array, temperature: Array) -> Array:
    """A disk of norm 1.03878e-3 (8/3) E² ∫ t^(-11/3) / (exp(E/(t Tin)) - 1) dt photons/cm²/s/keV.

    t runs from 0 to 1, and E and Tin are in keV. The norm is (inner radius in km / distance in 10 kpc)²
    cos(inclination).
    """
    log_x = log_edges(edges) - np.log(np.maximum(temperature, TINY))
    above = _photons_above(log_x)
    return _SCALE * temperature**3 * (above[..., :-1] - above[..., 1:])


_TIN = ParameterSpec("Tin", 1.0, "keV", 0.0, 1000.0, search=(0.2, 3.0))

COMPONENTS = (Component("diskbb", "additive", (_TIN, norm("(km/10 kpc)²")), diskbb),)
