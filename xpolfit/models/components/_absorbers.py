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
_COVERED = ParameterSpec("CvrFract", 0.5, "", 0.0, 1.0, search=(0.0, 1.0))
# The cross-section above which grains hide most of their atoms, in 1e-22 cm². It is fitted to Xspec at the
# oxygen edge.
_OPAQUE_GRAINS = 25.0


@cache
def _log_table(name: str) -> Array:
    """Return the logarithm of one array of the packaged table, which is read once in the process."""
    with np.load(TABLE, allow_pickle=False) as table:
        return np.log(table[name].astype(float))


def _cross_section(energy: Array, name: str) -> Array:
    """Return σ in 1e-22 cm² per hydrogen atom at energies in keV. It is 0 outside the table, as in Xspec."""
    log_energy = np.log(np.maximum(energy, TINY))
    log_sigma = np.interp(log_energy, _log_table("energy"), _log_table(name), left=-np.inf, right=-np.inf)
    return np.exp(log_sigma)


@per_grid
def _bin_cross_section(edges: Array, name: str) -> Array:
    """Return σ for each bin, as the mean of its values at the two edges."""
    return mean_of_edges(_cross_section(edges, name))


@per_grid
def _bin_cross_section_with_grains(edges: Array, abund: str) -> Array:
    """Return tbabs's σ for each bin.

    Grains hide about x²/(x + c) of their atoms' cross-section x, where c is `_OPAQUE_GRAINS`. Xspec's values
    follow if x is averaged over the bin first, which differs from the mean of σ at the two edges by up to
    2e-5 in IXPE's band.
    """
    with_grains = _cross_section(edges, f"tbabs_{abund}")
    without_grains = _cross_section(edges, f"ztbabs_{abund}")
    hidden = np.maximum(without_grains - with_grains, 0)
    x_at_edges = (hidden + np.sqrt(hidden * (hidden + 4 * _OPAQUE_GRAINS))) / 2  # Solves hidden = x²/(x + c).
    x = mean_of_edges(x_at_edges)
    return mean_of_edges(with_grains + hidden) - x**2 / (x + _OPAQUE_GRAINS)


def tbabs(abund: str, edges: Array, column: Array) -> Array:
    """The transmission exp(-nH σ) of gas, molecules and grains, with nH in 1e22 atoms/cm²."""
    return np.exp(-column * _bin_cross_section_with_grains(edges, abund))


def ztbabs(abund: str, edges: Array, column: Array, redshift: Array) -> Array:
    """The transmission exp(-nH σ(E (1 + z))) of gas and molecules, with nH in 1e22 atoms/cm²."""
    name = f"ztbabs_{abund}"
    first_redshift = redshift.flat[0]
    if (redshift == first_redshift).all():  # The usual case, in which one table serves the whole batch.
        sigma = _bin_cross_section(edges * (1 + first_redshift), name)
        return np.exp(-column * sigma) * np.ones_like(redshift)
    sigma = mean_of_edges(_cross_section(edges * (1 + redshift), name))
    return np.exp(-column * sigma)


def phabs(abund: str, edges: Array, column: Array) -> Array:
    """The transmission exp(-nH σ) of atoms alone, with nH in 1e22 atoms/cm²."""
    return np.exp(-column * _bin_cross_section(edges, f"phabs_{abund}"))


def pcfabs(abund: str, edges: Array, column: Array, covered: Array) -> Array:
    """The transmission CvrFract exp(-nH σ) + 1 - CvrFract, where phabs covers a part of the source."""
    return covered * phabs(abund, edges, column) + (1 - covered)


def absorbers(absorption: Absorption) -> tuple[Component, ...]:
    """Return the absorbers that the table serves with these settings."""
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
