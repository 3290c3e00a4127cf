"""Power laws. Each formula is in photons/cm²/s/keV, with E in keV."""

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec, norm
from xpolfit.models.components._common import PER_KEV, REDSHIFT
from xpolfit.models.components._grid import TINY, log_edges, quadrature

_LOWEST_BREAK = 1e-15  # keV; stands in for a break at 0, and its powers do not overflow.
_MAX_EXPONENT = 300  # A parabola that opens upwards would overflow far from its pivot.
_BAND_PIVOT = 100  # keV


def _integral(log_energy: Array, index: Array) -> Array:
    """Integrate E^-index between successive values of ln E, in a form that holds at index 1 too."""
    power = np.where(index == 1, 1e-100, 1.0 - index)  # A tiny power gives the limit, which is ln(high/low).
    log_low = log_energy[..., :-1]
    log_width = log_energy[..., 1:] - log_low
    return np.exp(power * log_low) * np.expm1(power * log_width) / power


def powerlaw(edges: Array, index: Array) -> Array:
    """A power law of norm E^-PhoIndex photons/cm²/s/keV."""
    return _integral(log_edges(edges), index)


def zpowerlw(edges: Array, index: Array, redshift: Array) -> Array:
    """A redshifted power law of norm [E (1 + z)]^-PhoIndex photons/cm²/s/keV."""
    return powerlaw(edges, index) * (1 + redshift) ** -index


def cutoffpl(edges: Array, index: Array, cutoff: Array) -> Array:
    """A cut-off power law of norm E^-PhoIndex exp(-E/HighECut) photons/cm²/s/keV."""
    rule = quadrature(edges)
    return rule.integrate(np.exp(-index * rule.log_energy - rule.energy / cutoff))


def bknpower(edges: Array, soft_index: Array, break_energy: Array, hard_index: Array) -> Array:
    """A broken power law of norm E^-PhoIndx1 photons/cm²/s/keV up to BreakE.

    Above that it is norm BreakE^(PhoIndx2 - PhoIndx1) E^-PhoIndx2.
    """
    log_energy = log_edges(edges)
    log_break = np.log(np.maximum(break_energy, _LOWEST_BREAK))
    soft = _integral(np.minimum(log_energy, log_break), soft_index)
    hard = _integral(np.maximum(log_energy, log_break), hard_index)
    return soft + np.exp((hard_index - soft_index) * log_break) * hard


def logpar(edges: Array, alpha: Array, beta: Array, pivot: Array) -> Array:
    """A log-parabola of norm x^-(alpha + beta log10 x) photons/cm²/s/keV, with x = E/pivotE."""
    rule = quadrature(edges)
    log_x = rule.log_energy - np.log(np.maximum(pivot, TINY))
    index = alpha + beta / np.log(10) * log_x
    return rule.integrate(np.exp(np.minimum(-index * log_x, _MAX_EXPONENT)))


def grbm(edges: Array, alpha: Array, beta: Array, cutoff: Array) -> Array:
    """The Band function, of norm x^alpha exp(-E/tem) photons/cm²/s/keV with x = E/100 keV.

    At (alpha - beta) tem it joins smoothly to a power law x^beta. As in Xspec, the join is taken to be at
    1 keV or above.
    """
    rule = quadrature(edges)
    log_x = rule.log_energy - np.log(_BAND_PIVOT)
    steepening = np.maximum(alpha - beta, 1 / cutoff)
    join = steepening * cutoff
    log_below = alpha * log_x - rule.energy / cutoff
    log_above = beta * log_x + steepening * (np.log(join / _BAND_PIVOT) - 1)
    return rule.integrate(np.exp(np.where(rule.energy < join, log_below, log_above)))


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
