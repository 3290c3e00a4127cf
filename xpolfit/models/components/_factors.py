"""Simple multiplicative factors. Energies are in keV."""

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec
from xpolfit.models.components._grid import TINY, mean_of_edges


def constant(edges: Array, factor: Array) -> Array:
    """The same factor at every energy."""
    return factor


def edge(edges: Array, threshold: Array, depth: Array) -> Array:
    """The transmission exp(-MaxTau (E/edgeE)^-3) above edgeE, and 1 below it.

    The mean over the part of a bin that lies above edgeE is taken by the trapezoid rule.
    """
    edges_above = np.maximum(edges, threshold)
    optical_depth = depth * (threshold / np.maximum(edges_above, TINY)) ** 3
    absorbed = -np.expm1(-optical_depth)
    return 1 - mean_of_edges(absorbed) * np.diff(edges_above) / np.diff(edges)


def highecut(edges: Array, cutoff: Array, fold: Array) -> Array:
    """The factor exp((cutoffE - E)/foldE) above cutoffE, and 1 below it, averaged exactly over each bin."""
    e_foldings = np.maximum(edges - cutoff, 0) / fold
    integral_above = -fold * np.exp(-e_foldings[..., :-1]) * np.expm1(-np.diff(e_foldings))
    integral_below = np.diff(np.minimum(edges, cutoff))
    return (integral_below + integral_above) / np.diff(edges)


_EDGE = (
    ParameterSpec("edgeE", 7.0, "keV", 0.0, 100.0, search=(2.0, 8.0), role="feature"),
    ParameterSpec("MaxTau", 1.0, "", 0.0, 10.0, search=(0.02, 2.0), role="depth"),
)
_CUT = (
    ParameterSpec("cutoffE", 10.0, "keV", 1e-4, 1e6, search=(2.0, 20.0), role="feature"),
    ParameterSpec("foldE", 15.0, "keV", 1e-4, 1e6, search=(2.0, 50.0)),
)

COMPONENTS = (
    Component("constant", "multiplicative", (ParameterSpec("factor", 1.0, "", 0.0, 1e10),), constant),
    Component("edge", "multiplicative", _EDGE, edge),
    Component("highecut", "multiplicative", _CUT, highecut),
)
