"""Photoelectric absorption after Morrison & McCammon (1983, ApJ 270, 119), with its own abundances."""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class _SmoothPieces:
    """A grid's bins, cut at the absorption edges. σ is in 1e-22 cm² per hydrogen atom."""

    sigma_at_start: Array
    sigma_at_end: Array
    share: Array  # Of the width of the piece's bin.
    first_pieces: Array  # Each bin's first piece.


@per_grid
def _smooth_pieces(edges: Array) -> _SmoothPieces:
    edges = positive(edges)
    breaks = _FIT[:, 0]
    cuts = np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])])
    _, c0, c1, c2 = _FIT[np.searchsorted(breaks, mean_of_edges(cuts))].T

    def sigma(energy: Array) -> Array:
        return 0.01 * (c0 + energy * (c1 + energy * c2)) / energy**3  # From 1e-24 to 1e-22 cm².

    bin_of_piece = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return _SmoothPieces(
        sigma_at_start=sigma(cuts[:-1]),
        sigma_at_end=sigma(cuts[1:]),
        share=np.diff(cuts) / np.diff(edges)[bin_of_piece],
        first_pieces=np.searchsorted(cuts, edges[:-1]),
    )


def wabs(edges: Array, column: Array) -> Array:
    """The transmission exp(-nH σ), with nH in 1e22 atoms/cm².

    Its mean over a bin is taken by the trapezoid rule on each side of an absorption edge.
    """
    pieces = _smooth_pieces(edges)
    at_start = np.exp(-column * pieces.sigma_at_start)
    at_end = np.exp(-column * pieces.sigma_at_end)
    return np.add.reduceat((at_start + at_end) * (pieces.share / 2), pieces.first_pieces, axis=-1)


COMPONENTS = (Component("wabs", "multiplicative", (NH,), wabs, absorber=True),)
