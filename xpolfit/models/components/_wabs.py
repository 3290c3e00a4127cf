"""Photoelectric absorption after Morrison & McCammon (1983, ApJ 270, 119), with its own abundances."""

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component
from xpolfit.models.components._absorbers import NH
from xpolfit.models.components._grid import mean_of_edges, per_grid, positive

# Up to each energy in keV, σ E³ = c0 + c1 E + c2 E² in units of 1e-24 cm². The first and last rows
# continue the paper's fit outside its range, as Xspec does.
_FIT = np.array(
    [
        (0.030, 33.6, 0.0, 0.0),
        (0.100, 17.3, 608.1, -2150.0),
        (0.284, 34.6, 267.9, -476.1),
        (0.400, 78.1, 18.8, 4.3),
        (0.532, 71.4, 66.8, -51.4),
        (0.707, 95.5, 145.8, -61.1),
        (0.867, 308.9, -380.6, 294.0),
        (1.303, 120.6, 169.3, -47.7),
        (1.840, 141.3, 146.8, -31.5),
        (2.471, 202.7, 104.7, -17.0),
        (3.210, 342.7, 18.7, 0.0),
        (4.038, 352.2, 18.7, 0.0),
        (7.111, 433.9, -2.4, 0.75),
        (8.331, 629.0, 30.9, 0.0),
        (10.00, 701.2, 25.2, 0.0),
        (np.inf, 953.2, 0.0, 0.0),
    ]
)


@per_grid
def _pieces(edges: Array) -> tuple[Array, Array, Array]:
    """Bins cut at the absorption edges: σ at each piece's two ends, its share, and each bin's first."""
    edges = positive(edges)
    breaks = _FIT[:, 0]
    cuts = np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])])
    _, c0, c1, c2 = _FIT[np.searchsorted(breaks, mean_of_edges(cuts))].T
    ends = np.array([cuts[:-1], cuts[1:]])
    widths = np.diff(edges)[np.searchsorted(edges, cuts[:-1], side="right") - 1]
    sigma = 0.01 * (c0 + ends * (c1 + ends * c2)) / ends**3
    return sigma, np.diff(cuts) / widths, np.searchsorted(cuts, edges[:-1])


def wabs(edges: Array, column: Array) -> Array:
    """exp(-nH σ), with nH in 1e22 atoms/cm²; the trapezoid rule on each side of an absorption edge."""
    sigma, share, starts = _pieces(edges)
    return np.add.reduceat(
        (np.exp(-column * sigma[0]) + np.exp(-column * sigma[1])) * (share / 2), starts, axis=-1
    )


COMPONENTS = (Component("wabs", "multiplicative", (NH,), wabs, absorber=True),)
