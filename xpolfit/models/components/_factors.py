"""Simple multiplicative factors. Energies are in keV."""

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec
from xpolfit.models.components._grid import TINY, mean_of_edges


def constant(edges: Array, factor: Array) -> Array:
    """factor, at every energy."""
    return factor


def edge(edges: Array, threshold: Array, depth: Array) -> Array:
    """exp(-MaxTau (E/edgeE)^-3) above edgeE and 1 below; the trapezoid rule over the part above."""
    above = np.maximum(edges, threshold)
    absorbed = -np.expm1(-depth * (threshold / np.maximum(above, TINY)) ** 3)
    return 1 - mean_of_edges(absorbed) * np.diff(above) / np.diff(edges)


def highecut(edges: Array, cutoff: Array, fold: Array) -> Array:
    """The bin's mean of exp((cutoffE - E)/foldE) above cutoffE and 1 below."""
    excess = np.maximum(edges - cutoff, 0) / fold
    above = -fold * np.exp(-excess[..., :-1]) * np.expm1(-np.diff(excess))
    return (np.diff(np.minimum(edges, cutoff)) + above) / np.diff(edges)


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
