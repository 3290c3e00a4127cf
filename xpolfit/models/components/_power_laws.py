"""Power laws. Each formula is in photons/cm²/s/keV, with E in keV."""

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec, norm
from xpolfit.models.components._common import PER_KEV, REDSHIFT
from xpolfit.models.components._grid import TINY, log_edges, quadrature


def _integral(logs: Array, index: Array) -> Array:
    """The integral of E^-index between successive ln E, in a form that holds at index 1."""
    power = np.where(index == 1, 1e-100, 1.0 - index)
    return np.exp(power * logs[..., :-1]) * np.expm1(power * (logs[..., 1:] - logs[..., :-1])) / power


def powerlaw(edges: Array, index: Array) -> Array:
    """norm E^-PhoIndex."""
    return _integral(log_edges(edges), index)


def zpowerlw(edges: Array, index: Array, redshift: Array) -> Array:
    """norm [E (1 + z)]^-PhoIndex."""
    return powerlaw(edges, index) * (1 + redshift) ** -index


def cutoffpl(edges: Array, index: Array, cutoff: Array) -> Array:
    """norm E^-PhoIndex exp(-E/HighECut)."""
    rule = quadrature(edges)
    return rule.integrate(np.exp(-index * rule.log_energy - rule.energy / cutoff))


def bknpower(edges: Array, below: Array, energy: Array, above: Array) -> Array:
    """norm E^-PhoIndx1 up to BreakE, then norm BreakE^(PhoIndx2 - PhoIndx1) E^-PhoIndx2."""
    logs, knee = log_edges(edges), np.log(np.maximum(energy, TINY**0.5))
    soft = _integral(np.minimum(logs, knee), below)
    return soft + np.exp((above - below) * knee) * _integral(np.maximum(logs, knee), above)


def logpar(edges: Array, alpha: Array, beta: Array, pivot: Array) -> Array:
    """norm x^-(alpha + beta log10 x), with x = E/pivotE."""
    rule = quadrature(edges)
    log_x = rule.log_energy - np.log(np.maximum(pivot, TINY))
    return rule.integrate(np.exp(np.minimum(-(alpha + beta / np.log(10) * log_x) * log_x, 300)))


def grbm(edges: Array, alpha: Array, beta: Array, cutoff: Array) -> Array:
    """The Band function: norm x^alpha exp(-E/tem), with x = E/100, joined smoothly to a power law x^beta.

    They join at (alpha - beta) tem. As in Xspec, that is taken to be at least 1 keV.
    """
    rule = quadrature(edges)
    log_x, step = rule.log_energy - np.log(100), np.maximum(alpha - beta, 1 / cutoff)
    below = alpha * log_x - rule.energy / cutoff
    above = beta * log_x + step * (np.log(step * cutoff / 100) - 1)
    return rule.integrate(np.exp(np.where(rule.energy < step * cutoff, below, above)))


def _index(name: str = "PhoIndex", default: float = 1.0) -> ParameterSpec:
    return ParameterSpec(name, default, "", -3.0, 10.0, search=(0.0, 3.5))


_CUTOFF = ParameterSpec("HighECut", 15.0, "keV", 0.01, 500.0, search=(2.0, 100.0))
_BREAK = ParameterSpec("BreakE", 5.0, "keV", 0.0, 1e6, search=(2.0, 8.0), role="feature")
_PARABOLA = (
    ParameterSpec("alpha", 1.5, "", 0.0, 4.0, search=(0.0, 3.5)),
    ParameterSpec("beta", 0.2, "", -4.0, 4.0, search=(-0.5, 1.5)),
    ParameterSpec("pivotE", 1.0, "keV", 0.0, frozen=True),
)
_BAND = (
    ParameterSpec("alpha", -1.0, "", -10.0, 5.0, search=(-1.8, 0.5)),
    ParameterSpec("beta", -2.0, "", -10.0, 10.0, search=(-3.5, -2.0)),
    ParameterSpec("tem", 300.0, "keV", 10.0, 10000.0, search=(30.0, 1000.0)),
)
_NORM = norm(PER_KEV)

COMPONENTS = (
    Component("powerlaw", "additive", (_index(), _NORM), powerlaw),
    Component("zpowerlw", "additive", (_index(), REDSHIFT, _NORM), zpowerlw),
    Component("cutoffpl", "additive", (_index(), _CUTOFF, _NORM), cutoffpl),
    Component("bknpower", "additive", (_index("PhoIndx1"), _BREAK, _index("PhoIndx2", 2.0), _NORM), bknpower),
    Component("logpar", "additive", (*_PARABOLA, _NORM), logpar),
    Component("grbm", "additive", (*_BAND, _NORM), grbm),
)
