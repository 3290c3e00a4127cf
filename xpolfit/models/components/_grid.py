"""Tables that depend only on the grid of energies, and integration over its bins.

`edges` are the m + 1 increasing edges of m bins, in keV.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np

from xpolfit._types import Array

GridTable = TypeVar("GridTable")

TINY = 1e-30  # Stands in for a temperature or a width of zero.
NODES = 0.5 + np.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])  # Three-point Gauss-Legendre on [0, 1].
WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18
MAX_GRIDS = 32  # More than the responses, flux bands and figures of one analysis have.
_WIDEST_PANEL = 0.05  # In ln E.


def per_grid(function: Callable[..., GridTable]) -> Callable[..., GridTable]:
    """Make `function(edges, *settings)` a constant table, computed once in the process for each grid.

    A fit evaluates its model thousands of times on one grid, and such a table can cost more than the
    component's formula. The function must depend only on the values of the edges and of the settings, which
    must be hashable. A table then belongs to no model and cannot go stale. Callers must not alter it.
    """

    @lru_cache(maxsize=MAX_GRIDS)
    def table_of_bytes(edge_bytes: bytes, *settings: Any) -> GridTable:
        return function(np.frombuffer(edge_bytes), *settings)

    @wraps(function)
    def table(edges: Array, *settings: Any) -> GridTable:
        return table_of_bytes(np.asarray(edges, dtype=float).tobytes(), *settings)

    return table


def positive(edges: Array) -> Array:
    """Move an edge at 0 keV to a millionth of the next edge, since a power law diverges at 0."""
    if edges[0] > 0:
        return edges
    first_positive = edges[edges > 0][0]
    return np.maximum(edges, 1e-6 * first_positive)


def log_edges(edges: Array) -> Array:
    """Return ln(E/keV) at each edge. It is finite for a grid that starts at 0 keV too."""
    return np.log(positive(np.asarray(edges, dtype=float)))


def mean_of_edges(values: Array) -> Array:
    """Average values at the edges, (..., m + 1), over each bin's two edges, which gives (..., m)."""
    return 0.5 * (values[..., :-1] + values[..., 1:])


@dataclass(frozen=True)
class Quadrature:
    """The energies at which to evaluate a smooth function in order to integrate it over each bin.

    Each bin is one or more panels, and each panel has three nodes. The arrays hold the first node of every
    panel, then the second of every panel, and then the third.
    """

    energy: Array  # keV
    log_energy: Array
    weights: Array  # keV
    increasing: Array  # The order that sorts the energies.
    first_panels: Array | None  # Each bin's first panel; None if every bin is one panel.

    def integrate(self, values: Array) -> Array:
        """Integrate values per keV at the nodes, (..., nodes), over each bin, which gives (..., m)."""
        weighted = values * self.weights
        panels = len(self.weights) // len(NODES)
        by_panel = weighted[..., :panels] + weighted[..., panels : 2 * panels] + weighted[..., 2 * panels :]
        if self.first_panels is None:
            return by_panel
        return np.add.reduceat(by_panel, self.first_panels, axis=-1)


@per_grid
def quadrature(edges: Array) -> Quadrature:
    """Return a grid's rule. Wide bins are cut into panels, so the accuracy does not depend on the grid."""
    edges = positive(edges)
    log_widths = np.diff(np.log(edges))
    panel_counts = np.maximum(np.ceil(log_widths / _WIDEST_PANEL), 1).astype(int)
    first_panels = np.cumsum(panel_counts) - panel_counts

    bin_of_panel = np.repeat(np.arange(len(panel_counts)), panel_counts)
    place_in_bin = np.arange(len(bin_of_panel)) - first_panels[bin_of_panel]
    log_step = (log_widths / panel_counts)[bin_of_panel]
    panel_edges = np.append(edges[bin_of_panel] * np.exp(place_in_bin * log_step), edges[-1])

    panel_widths = np.diff(panel_edges)
    energy = (panel_edges[:-1] + NODES[:, None] * panel_widths).ravel()
    return Quadrature(
        energy=energy,
        log_energy=np.log(energy),
        weights=(WEIGHTS[:, None] * panel_widths).ravel(),
        increasing=energy.argsort(),
        first_panels=first_panels if panel_counts.max() > 1 else None,
    )
