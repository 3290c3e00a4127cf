"""A response's energy grid, and the flaws that are mended while it is read."""

from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.formats._fits import Table

_UNITS = {"ev": 1e-3, "mev": 1e3, "m**2": 1e4, "m^2": 1e4, "m2": 1e4}  # In keV and cm².
_MOST_DOUBT = 0.99  # A known flaw stays below 1, which stands for one whose size is unknown.

IRREGULAR_ENERGY_GRID = FindingKind(
    "response_energy_grid",
    meaning="Some energy bins of a response have no width, run backwards, overlap or leave gaps. "
    "They were mended as the message says.",
    advice="Make the response again, or choose a band that those bins do not reach.",
)
BAD_RESPONSE_VALUES = FindingKind(
    "response_bad_values",
    meaning="Some values of a response are negative or not finite, and are taken as zero.",
    advice="Make the response again, or choose a band that those energies do not reach.",
)


@dataclass(frozen=True, eq=False)
class Flaw:
    """What was wrong with a response and what was done. The band decides whether it matters."""

    finding: Finding
    doubt: Array | float = 0.0  # The share of each energy bin's counts that may be wrong; 1 if unknown.


@dataclass(frozen=True, eq=False)
class Grid:
    """Increasing energy edges, in keV."""

    edges: Array
    rows: Array  # The table's row for each bin.
    flaws: tuple[Flaw, ...]


def finite(table: Table, name: str, values: Array) -> Array:
    """Return the values of the column `name`, or raise an InputError if any is not finite."""
    if not np.isfinite(values).all():
        raise InputError(f"{table.path}: column {name} holds values that are not finite")
    return values


def in_standard_units(table: Table, name: str, row: int | None = None) -> Array:
    """Read a column in keV or cm², or one row of a column of vectors."""
    unit = table.text(f"TUNIT{table.position(name)}").lower()
    values = table.floats(name)
    return (values if row is None else values[row]).ravel() * _UNITS.get(unit, 1.0)


def edge_doubt(edges: Array, stated: Array, widths: Array) -> Array:
    """Return how far edges are from their stated places, in widths of a bin. Rounding counts as nothing."""
    same = np.isclose(edges, stated, rtol=1e-4, atol=1e-6)
    return np.where(same, 0.0, np.minimum(np.abs(edges - stated) / widths, _MOST_DOUBT))


def _usable_bins(low: Array, high: Array, backwards: Array) -> tuple[Array, Array]:
    """Tell which bins have a width, and which of those begin before every later one.

    A bin of no width holds no photons. Nor does a reversed one, which the next bin covers again.
    """
    has_width = (high > low) & (high > 0)
    # The last bin has no next one to show it up.
    if backwards[-1] and high[-1] <= high[:-1].max(initial=0):
        has_width[-1] = False
    starts = np.append(np.where(has_width, low, np.inf), np.inf)
    earliest_from_here = np.minimum.accumulate(starts[::-1])[::-1]
    return has_width, has_width & (low < earliest_from_here[1:])


def _flaw_of_dropped_bins(edges: Array, low: Array, high: Array, file_name: str) -> Flaw:
    """Blame each dropped bin, from `low` to `high`, on the kept bin that holds its centre."""
    lost_width = np.zeros(len(edges) - 1)
    holders = np.searchsorted(edges, (low + high) / 2).clip(1, len(lost_width)) - 1
    np.add.at(lost_width, holders, high - low)
    message = f"{len(low)} energy bins of {file_name} have no width or run backwards, and are left out"
    return Flaw(IRREGULAR_ENERGY_GRID(message), np.minimum(lost_width / np.diff(edges), _MOST_DOUBT))


def read_grid(table: Table, row: int | None = None) -> Grid:
    """Read ENERG_LO and ENERG_HI, or one row of them if they are vectors, as increasing edges."""
    stated_low = finite(table, "ENERG_LO", in_standard_units(table, "ENERG_LO", row))
    stated_high = finite(table, "ENERG_HI", in_standard_units(table, "ENERG_HI", row))
    if not len(stated_low):
        raise InputError(f"{table.path}: extension {table.name} has no rows")
    rows = np.arange(len(stated_low))
    if stated_low[0] > stated_low[-1]:
        rows = rows[::-1]
    low = np.minimum(stated_low, stated_high)[rows]
    high = np.maximum(stated_low, stated_high)[rows]
    if (high <= 0).any() and low.min() < 0:
        raise InputError(f"{table.path}: the energy bins begin below zero")

    columns_are_swapped = np.median(stated_low - stated_high) > 0
    backwards = ((stated_low > stated_high) != columns_are_swapped)[rows]
    has_width, kept = _usable_bins(low, high, backwards)
    if 2 * kept.sum() < max(has_width.sum(), 1):
        raise InputError(f"{table.path}: the energy bins have no width, or are in no order")
    edges = np.append(low[kept], high[kept][-1])
    if edges[1] <= 0:
        raise InputError(f"{table.path}: the energy bins begin below zero")
    if edges[0] <= 0:
        # Some missions' grids begin at zero, where a power law has no integral.
        edges[0] = edges[1] / 10

    flaws = []
    if not kept.all():
        flaws.append(_flaw_of_dropped_bins(edges, low[~kept], high[~kept], table.path.name))
    doubt = edge_doubt(edges[1:], high[kept], np.diff(edges))
    if doubt.any():
        message = (
            f"{np.count_nonzero(doubt)} energy bins of {table.path.name} overlap the next or leave a gap; "
            "each is taken to end where the next begins"
        )
        flaws.append(Flaw(IRREGULAR_ENERGY_GRID(message), doubt))
    return Grid(edges, rows[kept], tuple(flaws))
