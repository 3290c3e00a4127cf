"""Photoelectric absorption by neutral gas. nH is in 1e22 atoms/cm².

tbabs and ztbabs use the cross-sections of Wilms, Allen & McCray (2000, ApJ 542, 914); phabs and pcfabs
use those of Verner et al. (1996, ApJ 465, 487). `_make_cross_sections.py` tabulates them.
"""

from functools import cache, partial
from pathlib import Path

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Absorption, Component, ParameterSpec
from xpolfit.models.components._common import REDSHIFT
from xpolfit.models.components._grid import TINY, mean_of_edges, per_grid

TABLE = Path(__file__).with_name("cross_sections.npz")
ABUNDANCES = ("angr", "wilm")
NH = ParameterSpec("nH", 1.0, "10²² cm⁻²", 0.0, 1e6, search=(0.03, 20.0))
_OPAQUE_GRAINS = 25.0  # c below, in 1e-22 cm²; fitted to Xspec at the oxygen edge.
_COVERED = ParameterSpec("CvrFract", 0.5, "", 0.0, 1.0, search=(0.0, 1.0))


@cache
def _log_column(name: str) -> Array:
    with np.load(TABLE, allow_pickle=False) as table:
        return np.log(table[name].astype(float))


def _cross_section(energy: Array, name: str) -> Array:
    """In 1e-22 cm² per hydrogen atom; 0 outside the table, as in Xspec."""
    log_energy = np.log(np.maximum(energy, TINY))
    return np.exp(np.interp(log_energy, _log_column("energy"), _log_column(name), -np.inf, -np.inf))


@per_grid
def _depth(edges: Array, name: str) -> Array:
    return mean_of_edges(_cross_section(edges, name))


@per_grid
def _depth_with_grains(edges: Array, abund: str) -> Array:
    # Grains hide about x²/(x + c) of their atoms' cross-section x. Xspec's values follow if x is averaged
    # over the bin first, which differs from the mean of the two edges by up to 2e-5 in IXPE's band.
    dusty, gas = _cross_section(edges, f"tbabs_{abund}"), _cross_section(edges, f"ztbabs_{abund}")
    hidden = np.maximum(gas - dusty, 0)
    x = mean_of_edges(hidden + np.sqrt(hidden * (hidden + 4 * _OPAQUE_GRAINS))) / 2
    return mean_of_edges(dusty + hidden) - x**2 / (x + _OPAQUE_GRAINS)


def tbabs(abund: str, edges: Array, column: Array) -> Array:
    """exp(-nH σ) for gas, molecules and grains; σ is the mean of its values at the bin's edges."""
    return np.exp(-column * _depth_with_grains(edges, abund))


def ztbabs(abund: str, edges: Array, column: Array, redshift: Array) -> Array:
    """exp(-nH σ(E (1 + z))) for gas and molecules, without grains."""
    name, first = f"ztbabs_{abund}", redshift.flat[0]
    if (redshift == first).all():
        return np.exp(-column * _depth(edges * (1 + first), name)) * np.ones_like(redshift)
    return np.exp(-column * mean_of_edges(_cross_section(edges * (1 + redshift), name)))


def phabs(abund: str, edges: Array, column: Array) -> Array:
    """exp(-nH σ) for atoms alone; σ is the mean of its values at the bin's edges."""
    return np.exp(-column * _depth(edges, f"phabs_{abund}"))


def pcfabs(abund: str, edges: Array, column: Array, covered: Array) -> Array:
    """CvrFract phabs + 1 - CvrFract."""
    return covered * phabs(abund, edges, column) + (1 - covered)


def absorbers(absorption: Absorption) -> tuple[Component, ...]:
    """The absorbers that the table serves with these settings."""
    abund = absorption.abund
    if abund not in ABUNDANCES:
        return ()
    any_xsect = (  # These two ignore the xsect setting, in Xspec too.
        Component("tbabs", "multiplicative", (NH,), partial(tbabs, abund), absorber=True),
        Component("ztbabs", "multiplicative", (NH, REDSHIFT), partial(ztbabs, abund), absorber=True),
    )
    if absorption.xsect != "vern":
        return any_xsect
    return (
        *any_xsect,
        Component("phabs", "multiplicative", (NH,), partial(phabs, abund), absorber=True),
        Component("pcfabs", "multiplicative", (NH, _COVERED), partial(pcfabs, abund), absorber=True),
    )
