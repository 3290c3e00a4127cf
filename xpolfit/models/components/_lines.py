"""Emission and absorption lines. Energies and widths are in keV."""

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec, norm
from xpolfit.models.components._common import REDSHIFT
from xpolfit.models.components._grid import NODES, TINY, WEIGHTS

_NUDGE = 1e-16  # A line of no width on a bin's edge falls in the bin below, as in Xspec.
_REACH, _STEP = 9.0, 0.125  # In sigmas.


def _normal(edges: Array, centre: Array, sigma: Array) -> Array:
    """The part of a Gaussian in each bin, out of its part above 0 keV."""
    from scipy.special import ndtr

    sigma = np.maximum(sigma, TINY)
    z = (edges - centre + _NUDGE) / sigma
    # Differences of the nearer tail keep their precision far above the line too.
    tail = np.copysign(ndtr(-np.abs(z)), -z)
    return (np.diff(tail) + np.diff(np.signbit(-z).astype(float))) / ndtr(centre / sigma)


def gaussian(edges: Array, centre: Array, sigma: Array) -> Array:
    """Proportional to exp(-(E - LineE)² / 2 Sigma²); norm is the photons/cm²/s above 0 keV."""
    return _normal(edges, centre, sigma)


def zgauss(edges: Array, centre: Array, sigma: Array, redshift: Array) -> Array:
    """A gaussian at E (1 + z), whose observed photons/cm²/s are norm / (1 + z)."""
    return _normal(edges * (1 + redshift), centre, sigma) / (1 + redshift)


def lorentz(edges: Array, centre: Array, width: Array) -> Array:
    """Proportional to 1 / ((E - LineE)² + (Width/2)²); norm is the photons/cm²/s above 0 keV."""
    half = 0.5 * np.maximum(width, TINY)
    return np.diff(np.arctan((edges - centre + _NUDGE) / half)) / (0.5 * np.pi + np.arctan(centre / half))


def _absorbed(peak: Array, start: Array, length: Array | float) -> Array:
    """The integral of 1 - exp(-τ) over a short stretch of the profile, in sigmas."""
    parts = [
        w * np.expm1(-peak * np.exp(-0.5 * (start + x * length) ** 2))
        for x, w in zip(NODES, WEIGHTS, strict=True)
    ]
    return -length * np.sum(parts, axis=0)


def gabs(edges: Array, centre: Array, sigma: Array, strength: Array) -> Array:
    """The bin's mean of exp(-Strength g(E)), where g is the gaussian profile of unit area above 0 keV."""
    from scipy.special import ndtr

    centre, sigma, strength = np.broadcast_arrays(centre, np.maximum(sigma, TINY), strength)
    peak = strength / (np.sqrt(2 * np.pi) * sigma * ndtr(centre / sigma))
    # Panels that move with the line resolve it however narrow it is.
    starts = np.arange(-_REACH, _REACH + _STEP, _STEP)
    panels = _absorbed(peak, starts, _STEP)
    z = np.clip((edges - centre) / sigma, -_REACH, _REACH)
    cell = ((z + _REACH) / _STEP).astype(np.intp)
    below = np.take_along_axis(np.cumsum(panels, axis=-1) - panels, cell, axis=-1)
    below += _absorbed(peak, starts[cell], z - starts[cell])
    return np.maximum(1 - sigma * np.diff(below) / np.diff(edges), 0)


def _centre(default: float) -> ParameterSpec:
    return ParameterSpec("LineE", default, "keV", 0.0, 1e6, search=(2.0, 8.0), role="feature")


def _width(name: str, default: float) -> ParameterSpec:
    return ParameterSpec(name, default, "keV", 0.0, 20.0, search=(0.05, 1.0), role="width")


_STRENGTH = ParameterSpec("Strength", 1.0, "keV", 0.0, 1e6, search=(0.005, 1.0), role="depth")
_NORM = norm("photons/cm²/s")

COMPONENTS = (
    Component("gaussian", "additive", (_centre(6.5), _width("Sigma", 0.1), _NORM), gaussian),
    Component("zgauss", "additive", (_centre(6.5), _width("Sigma", 0.1), REDSHIFT, _NORM), zgauss),
    Component("lorentz", "additive", (_centre(6.5), _width("Width", 0.1), _NORM), lorentz),
    Component("gabs", "multiplicative", (_centre(1.0), _width("Sigma", 0.01), _STRENGTH), gabs),
)
