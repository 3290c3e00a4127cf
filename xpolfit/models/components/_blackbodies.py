"""Blackbodies. Each formula is in photons/cm²/s/keV, with E and kT in keV and Xspec's constants."""

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec, norm
from xpolfit.models.components._grid import quadrature

_MAX_EXPONENT = 600.0  # exp(E/kT) would overflow not far above this.


def _planck(edges: Array, temperature: Array) -> Array:
    """Integrate E² / (exp(E/kT) - 1) over each bin. The result is in keV³."""
    rule = quadrature(edges)
    exponent = np.minimum(rule.energy / temperature, _MAX_EXPONENT)
    return rule.integrate(rule.energy**2 / np.expm1(exponent))


def bbodyrad(edges: Array, temperature: Array) -> Array:
    """A blackbody of norm 1.0344e-3 E² / (exp(E/kT) - 1) photons/cm²/s/keV.

    The norm is (radius in km / distance in 10 kpc)².
    """
    return 1.0344e-3 * _planck(edges, temperature)


def bbody(edges: Array, temperature: Array) -> Array:
    """A blackbody of norm 8.0525 E² / (kT⁴ (exp(E/kT) - 1)) photons/cm²/s/keV.

    The norm is the luminosity in 1e39 erg/s / (distance in 10 kpc)².
    """
    return 8.0525 / temperature**4 * _planck(edges, temperature)


_KT = ParameterSpec("kT", 3.0, "keV", 1e-4, 200.0, search=(0.2, 3.0))

COMPONENTS = (
    Component("bbodyrad", "additive", (_KT, norm("(km/10 kpc)²")), bbodyrad),
    Component("bbody", "additive", (_KT, norm("1e39 erg/s/(10 kpc)²")), bbody),
)
