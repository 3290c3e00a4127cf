"""cflux: an expression's energy flux as a parameter."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec
from xpolfit.models.components._grid import MAX_GRIDS, mean_of_edges

_ERG_PER_KEV = 1.602176634e-9
_BINS_PER_DECADE = 1000  # A band of less than a decade has this many too.
_LOWEST_ENERGY = 1e-4  # keV; a logarithmic grid cannot start at 0.
_LEAST_FLUX = 1e-200  # erg/cm²/s; less than this counts as none.


@dataclass(frozen=True)
class _FluxGrid:
    """A fine grid over the band of a flux."""

    edges: Array  # keV
    photon_energy: Array  # erg, for each bin


@lru_cache(maxsize=MAX_GRIDS)
def _flux_grid(low: float, high: float) -> _FluxGrid:
    """Return the grid from `low` to `high` keV, a constant table that is computed once in the process."""
    if not 0 <= low < high:
        raise InputError(f"cflux: Emin ({low:g} keV) must be below Emax ({high:g} keV)")
    start = low if low > 0 else _LOWEST_ENERGY * min(1.0, high)
    decades = max(np.log10(high / start), 1.0)
    edges = np.geomspace(start, high, 1 + int(_BINS_PER_DECADE * decades))
    return _FluxGrid(edges, _ERG_PER_KEV * mean_of_edges(edges))


def _energy_flux(operand: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Return ∫ E I(E) dE in erg/cm²/s, as (n, 1). Each of the n models may have a band of its own."""
    low, high = np.broadcast_arrays(low, high)
    bands = set(zip(low.ravel().tolist(), high.ravel().tolist(), strict=True))
    flux = np.zeros((1, 1))
    for band_low, band_high in bands:
        grid = _flux_grid(band_low, band_high)
        intensity = operand(grid.edges)[0]
        flux_in_band = intensity @ grid.photon_energy
        has_this_band = (low == band_low) & (high == band_high)
        flux = np.where(has_this_band, flux_in_band[:, None], flux)
    return flux


def cflux(edges: Array, operand: Callable[[Array], Array], low: Array, high: Array, log_flux: Array) -> Array:
    """Scale the operand so that I carries 10^lg10Flux erg/cm²/s between Emin and Emax keV."""
    flux = _energy_flux(operand, low, high)
    # An operand with no flux in the band cannot be scaled, and gives no photons.
    flux = np.where(flux > _LEAST_FLUX, flux, np.inf)
    return operand(edges) / flux * 10.0**log_flux


_PARAMETERS = (
    ParameterSpec("Emin", 0.5, "keV", 0.0, 1e6, frozen=True),
    ParameterSpec("Emax", 10.0, "keV", 0.0, 1e6, frozen=True),
    ParameterSpec("lg10Flux", -12.0, "log erg/cm²/s", -100.0, 100.0, role="log_norm"),
)

COMPONENTS = (Component("cflux", "convolution", _PARAMETERS, cflux),)
