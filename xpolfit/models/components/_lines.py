"""Emission and absorption lines. Energies and widths are in keV."""

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec, norm
from xpolfit.models.components._common import REDSHIFT
from xpolfit.models.components._grid import NODES, TINY, WEIGHTS

_NUDGE = 1e-16  # A line of no width on a bin's edge falls in the bin below, as in Xspec.
# gabs integrates its profile this far from the centre, in panels of this width. Both are in sigmas.
_REACH = 9.0
_PANEL = 0.125


def gaussian(edges: Array, centre: Array, sigma: Array) -> Array:
    """A line proportional to exp(-(E - LineE)² / (2 Sigma²)). The norm is its photons/cm²/s above 0 keV."""
    from scipy.special import ndtr

    sigma = np.maximum(sigma, TINY)
    z = (edges - centre + _NUDGE) / sigma
    # The normal distribution function is the sum of these two. Differencing them apart keeps the precision
    # far above the line, where their sum would round to 1.
    nearer_tail = np.copysign(ndtr(-np.abs(z)), -z)
    step_at_centre = np.signbit(-z).astype(float)
    share_above_zero = ndtr(centre / sigma)
    return (np.diff(nearer_tail) + np.diff(step_at_centre)) / share_above_zero


def zgauss(edges: Array, centre: Array, sigma: Array, redshift: Array) -> Array:
    """A gaussian at E (1 + z), whose observed photons/cm²/s are norm / (1 + z)."""
    return gaussian(edges * (1 + redshift), centre, sigma) / (1 + redshift)


def lorentz(edges: Array, centre: Array, width: Array) -> Array:
    """A line proportional to 1 / ((E - LineE)² + (Width/2)²). The norm is its photons/cm²/s above 0 keV."""
    half_width = 0.5 * np.maximum(width, TINY)
    cumulative = np.arctan((edges - centre + _NUDGE) / half_width)
    total_above_zero = 0.5 * np.pi + np.arctan(centre / half_width)
    return np.diff(cumulative) / total_above_zero


def _absorbed(central_depth: Array, start: Array, length: Array | float) -> Array:
    """Integrate 1 - exp(-τ) over a short part of a line. `start`, `length` and the result are in sigmas."""
    mean = np.zeros(1)
    for node, weight in zip(NODES, WEIGHTS, strict=True):
        z = start + node * length
        optical_depth = central_depth * np.exp(-0.5 * z**2)
        mean = mean - weight * np.expm1(-optical_depth)
    return length * mean


def gabs(edges: Array, centre: Array, sigma: Array, strength: Array) -> Array:
    """The transmission exp(-Strength g(E)), averaged over each bin.

    g is the gaussian profile of unit area above 0 keV, so Strength is in keV.
    """
    from scipy.special import ndtr

    centre, sigma, strength = np.broadcast_arrays(centre, np.maximum(sigma, TINY), strength)
    central_depth = strength / (np.sqrt(2 * np.pi) * sigma * ndtr(centre / sigma))

    # Panels that move with the line resolve it however narrow it is.
    panel_starts = np.arange(-_REACH, _REACH + _PANEL, _PANEL)
    in_panel = _absorbed(central_depth, panel_starts, _PANEL)
    below_panel = np.cumsum(in_panel, axis=-1) - in_panel

    z = np.clip((edges - centre) / sigma, -_REACH, _REACH)
    panel = ((z + _REACH) / _PANEL).astype(np.intp)
    start = panel_starts[panel]
    below_edge = np.take_along_axis(below_panel, panel, axis=-1) + _absorbed(central_depth, start, z - start)
    equivalent_width = sigma * np.diff(below_edge)
    return np.maximum(1 - equivalent_width / np.diff(edges), 0)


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
