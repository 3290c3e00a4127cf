"""A response's energy grid, and the flaws that are mended while it is read."""

from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._fits import Table

_UNITS = {"ev": 1e-3, "mev": 1e3, "m**2": 1e4, "m^2": 1e4, "m2": 1e4}  # In keV and cm².


@dataclass(frozen=True, eq=False)
class Flaw:
    """What was wrong with a response and what was done. The band decides whether it matters."""

    text: str
    doubt: Array | float = 0.0  # The share of each energy bin's counts that may be wrong; 1 if unknown.


@dataclass(frozen=True, eq=False)
class Grid:
    """Increasing energy edges, in keV."""

    edges: Array
    rows: Array  # The table's row for each bin.
    flaws: tuple[Flaw, ...]


def finite(table: Table, name: str, values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError(f"{table.path}: column {name} holds values that are not finite")
    return values


def measured(table: Table, name: str, row: int | None = None) -> Array:
    """A column in keV or cm², or one row of a column of vectors."""
    unit = table.text(f"TUNIT{table.position(name)}").lower()
    values = table.floats(name)
    return (values if row is None else values[row]).ravel() * _UNITS.get(unit, 1.0)


def edge_doubt(edges: Array, stated: Array, widths: Array) -> Array:
    """How far edges are from their stated places, in widths of a bin; rounding counts as nothing."""
    same = np.isclose(edges, stated, rtol=1e-4, atol=1e-6)
    return np.where(same, 0.0, np.minimum(np.abs(edges - stated) / widths, 0.99))


def read_grid(table: Table, row: int | None = None) -> Grid:
    first, second = (finite(table, name, measured(table, name, row)) for name in ("ENERG_LO", "ENERG_HI"))
    if not len(first):
        raise InputError(f"{table.path}: extension {table.name} has no rows")
    rows = np.arange(len(first))[:: -1 if first[0] > first[-1] else 1]
    low, high = np.minimum(first, second)[rows], np.maximum(first, second)[rows]
    if (high <= 0).any() and low.min() < 0:
        raise InputError(f"{table.path}: the energy bins begin below zero")
    # A row of no width holds no photons; nor does a reversed one, which the next row covers again.
    wide = (high > low) & (high > 0)
    backwards = ((first > second) != (np.median(first - second) > 0))[rows]
    wide[-1] &= not (backwards[-1] and high[-1] <= high[:-1].max(initial=0))  # The last has no next row.
    later = np.minimum.accumulate(np.append(np.where(wide, low, np.inf), np.inf)[::-1])[::-1][1:]
    kept = wide & (low < later)
    if 2 * kept.sum() < max(wide.sum(), 1):
        raise InputError(f"{table.path}: the energy bins have no width, or are in no order")
    edges = np.append(low[kept], high[kept][-1])
    if edges[1] <= 0:
        raise InputError(f"{table.path}: the energy bins begin below zero")
    # Some missions' grids begin at zero, where a power law has no integral.
    edges[0] = edges[0] if edges[0] > 0 else edges[1] / 10
    name, flaws = table.path.name, []
    if not kept.all():
        lost = np.zeros(kept.sum())
        places = np.searchsorted(edges, (low + high)[~kept] / 2).clip(1, len(lost)) - 1
        np.add.at(lost, places, (high - low)[~kept])
        text = f"{(~kept).sum()} energy bins of {name} have no width or run backwards, and are left out"
        flaws.append(Flaw(text, np.minimum(lost / np.diff(edges), 0.99)))
    doubt = edge_doubt(edges[1:], high[kept], np.diff(edges))
    if doubt.any():
        text = f"{np.count_nonzero(doubt)} energy bins of {name} overlap the next or leave a gap"
        flaws.append(Flaw(f"{text}; each is taken to end where the next begins", doubt))
    return Grid(edges, rows[kept], tuple(flaws))
