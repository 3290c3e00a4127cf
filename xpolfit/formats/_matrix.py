"""Reading OGIP's response matrices (CAL/GEN/92-002)."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import FindingKind
from xpolfit._types import Array, PathLike
from xpolfit.formats._fits import FitsFile, Table, open_fits
from xpolfit.formats._grid import BAD_RESPONSE_VALUES, Flaw, finite, in_standard_units, read_grid
from xpolfit.formats._headers import CalibrationHeader, read_calibration_header, stated_interval
from xpolfit.formats._parts import FilePart, admitted, tables_of

MAX_MATRIX_ELEMENTS = 2**28
MAX_REDISTRIBUTION = 1.5  # Redistribution alone sums to at most about 1 in a row; with the area it is in cm².
_DENSE_ELEMENTS = 400_000  # A larger matrix is kept sparse.

CHANNEL_NUMBERING = FindingKind(
    "response_channel_numbering",
    meaning="An RMF does not number its channels clearly or consistently. The message says what was assumed. "
    "If that is wrong, the energy scale is shifted, usually by one channel.",
    advice="Check TLMIN of the F_CHAN column, and the CHANNEL column of EBOUNDS.",
)


@dataclass(frozen=True, eq=False)
class Matrix:
    """An RMF or RSP. `values[energy, channel]` is dense, or a scipy sparse array if it is large."""

    header: CalibrationHeader
    edges: Array  # Of the bins of true energy, in keV.
    channels: Array  # The channels' numbers.
    channel_low: Array  # keV
    channel_high: Array
    values: Any
    has_area: bool
    flaws: tuple[Flaw, ...] = ()
    number: int = 0  # From 1, if the file holds several.


class _MatrixElements(NamedTuple):
    """The elements that a file stores, each field as (elements,). Channels are as F_CHAN counts them."""

    rows: Array
    channels: Array
    values: Array


class _MatrixTables(NamedTuple):
    """A matrix's extension, its EBOUNDS, and its number from 1 if the file holds several."""

    matrix: Table
    bounds: Table
    number: int


def _column_or_keyword(table: Table, name: str) -> Array:
    # OGIP lets a column that is the same in every row be a keyword.
    if name not in table.columns and table.text(name):
        return np.full(table.rows, int(table.number(name)))
    return table.column(name)


def _leading_entries(table: Table, name: str, counts: Array) -> Array:
    """Join the first `counts[row]` entries of each row of a column of vectors."""
    if counts.min() < 0 or counts.sum() > MAX_MATRIX_ELEMENTS:
        raise InputError(f"{table.path}: N_GRP or N_CHAN is negative, or over 2**28 elements are claimed")
    column = _column_or_keyword(table, name)
    if column.dtype == object:  # The rows are of variable length.
        entries = np.concatenate([row[:count] for row, count in zip(column, counts, strict=True)])
    else:
        column = column.reshape(len(column), -1)
        entries = column[np.arange(column.shape[1]) < counts[:, None]]
    if len(entries) != counts.sum():
        raise InputError(f"{table.path}: column {name} is shorter than N_GRP and N_CHAN say")
    return entries


def _stored_elements(table: Table) -> _MatrixElements:
    """Unpack the rows. Each has N_GRP groups, and each group has N_CHAN channels from F_CHAN on."""
    groups_in_row = _column_or_keyword(table, "N_GRP").astype(np.int64).ravel()
    first_channels = _leading_entries(table, "F_CHAN", groups_in_row).astype(np.int64)
    lengths = _leading_entries(table, "N_CHAN", groups_in_row).astype(np.int64)
    row_of_group = np.repeat(np.arange(table.rows), groups_in_row)
    elements_in_row = np.bincount(row_of_group, lengths, table.rows).astype(np.int64)
    values = _leading_entries(table, "MATRIX", elements_in_row)
    first_elements = np.cumsum(lengths) - lengths
    channels = np.repeat(first_channels - first_elements, lengths) + np.arange(len(values))
    return _MatrixElements(np.repeat(row_of_group, lengths), channels, values.astype(float))


def _first_channel(table: Table, used: Array, listed: Array) -> tuple[int, list[Flaw]]:
    """Return the F_CHAN that means the first row of EBOUNDS, and a flaw if it had to be guessed.

    `used` holds the channels of the matrix's elements, and `listed` is the CHANNEL column of EBOUNDS.
    """
    name = table.path.name
    lowest = used.min()
    highest = used.max()
    possible = [first for first in (0, 1) if first <= lowest and highest < first + len(listed)]
    stated = table.number(f"TLMIN{table.position('F_CHAN')}") if "F_CHAN" in table.columns else np.nan
    if np.isnan(stated):
        # OGIP's default is 1, but files that count from 0 often omit the keyword.
        if len(possible) == 1:
            first = possible[0]
        elif lowest > 0 and listed[0] != 0:
            first = 1
        else:
            first = 0
        message = f"{name} has no TLMIN for F_CHAN; its channels are taken to count from {first}"
        unsure = first == 0 and lowest > 0
        if unsure:
            message += ", as in EBOUNDS"
        if first == 0:
            message += " (Xspec takes 1)"
        return first, [Flaw(CHANNEL_NUMBERING(message), float(unsure))]
    if stated not in (0, 1) or possible != [1 - stated]:
        return int(stated), []
    # The matrix fits its channels only if TLMIN is wrong by one.
    first = possible[0] if lowest < stated or listed[0] == possible[0] else int(stated)
    message = (
        f"F_CHAN of {name} runs {lowest}–{highest}, against its TLMIN of {stated:g}; "
        f"its channels are taken to count from {first}"
    )
    return first, [Flaw(CHANNEL_NUMBERING(message), 1.0)]


def _channel_numbers(bounds: Table, listed: Array, first: int) -> tuple[Array, list[Flaw]]:
    """Return the CHANNEL column of EBOUNDS. If that is junk, count its rows from `first` and add a flaw."""
    if (np.abs(listed) < 2**31).all() and (np.diff(np.rint(listed)) > 0).all():
        return np.rint(listed).astype(int), []
    steps = np.diff(in_standard_units(bounds, "E_MIN") + in_standard_units(bounds, "E_MAX"))
    if (steps < 0).any() and (steps > 0).any():
        raise InputError(
            f"{bounds.path}: neither the CHANNEL column of EBOUNDS nor its energies are in order"
        )
    message = (
        f"the CHANNEL column in EBOUNDS of {bounds.path.name} does not increase; its rows are taken in order"
    )
    backwards = (np.diff(listed) == -1).all()
    return first + np.arange(len(listed)), [Flaw(CHANNEL_NUMBERING(message), float(backwards))]


def matrix_intervals(name: PathLike) -> list[tuple[float, float]]:
    """Return TSTART and TSTOP of the matrices that a name leaves to choose from, as in a .rsp2.

    The list is empty unless there are several, and each has an interval of its own.
    """
    part = FilePart.of(name)
    if part.choice:
        return []
    with open_fits(part.path) as file:
        stated = [stated_interval(table) for table in tables_of(file, "matrix", "an RMF")]
    intervals = [interval for interval in stated if interval]
    all_differ = len(set(intervals)) == len(stated)
    return intervals if all_differ and len(stated) > 1 else []


def _chosen_tables(file: FitsFile, part: FilePart) -> _MatrixTables:
    in_file = tables_of(file, "matrix", "an RMF")
    allowed = admitted(part, in_file)
    if part.number > len(allowed):
        raise InputError(f"{part.path}: there is no matrix number {part.number}; it holds {len(allowed)}")
    if len(allowed) > 1 and not part.number:
        raise InputError(
            f"{part.path}: it holds {len(allowed)} matrices; choose one, as in {part.path.name}{{1}} "
            "(parts of one response that are to be added, as XRISM's are, must be joined first)"
        )
    matrix = allowed[max(part.number - 1, 0)]
    index = in_file.index(matrix)
    all_bounds = tables_of(file, "bounds", "an RMF")
    bounds = all_bounds[index] if len(all_bounds) == len(in_file) else all_bounds[0]
    return _MatrixTables(matrix, bounds, number=index + 1 if len(in_file) > 1 else 0)


def _assembled(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Any:
    if shape[0] * shape[1] > _DENSE_ELEMENTS:
        from scipy.sparse import csc_array

        return csc_array((values, (rows, columns)), shape=shape)
    matrix = np.zeros(shape)
    matrix[rows, columns] = values
    return matrix


def read_matrix(name: PathLike) -> Matrix:
    """Read the matrix that a name such as `file[EXT]{n}` chooses. What is mended is listed in its flaws."""
    part = FilePart.of(name)
    path = part.path
    with open_fits(path) as file:
        tables = _chosen_tables(file, part)
        grid = read_grid(tables.matrix)
        e_min = finite(tables.bounds, "E_MIN", in_standard_units(tables.bounds, "E_MIN"))
        e_max = finite(tables.bounds, "E_MAX", in_standard_units(tables.bounds, "E_MAX"))
        stored = _stored_elements(tables.matrix)
        if not (len(e_min) and stored.values.any()):
            raise InputError(f"{path}: the matrix or its EBOUNDS is empty")
        if "CHANNEL" in tables.bounds.columns:
            listed = tables.bounds.floats("CHANNEL").ravel()
        else:
            listed = np.full(len(e_min), np.nan)
        first_channel, flaws = _first_channel(tables.matrix, stored.channels, listed)
        channels, bounds_flaws = _channel_numbers(tables.bounds, listed, first_channel)

        bin_count = len(grid.rows)
        bin_of_row = np.full(tables.matrix.rows, -1)  # Rows that the grid leaves out keep −1.
        bin_of_row[grid.rows] = np.arange(bin_count)
        bins = bin_of_row[stored.rows]
        columns = stored.channels - first_channel
        inside = (columns >= 0) & (columns < len(channels))
        known = np.isfinite(stored.values)
        if not inside.all():
            message = (
                f"the matrix of {path.name} runs outside its {len(channels)} channels; that part is left out"
            )
            flaws.append(Flaw(CHANNEL_NUMBERING(message), float(columns.min() < 0)))
        if not known.all():
            message = f"{(~known).sum()} elements of {path.name} are not finite, and are taken as 0"
            spoilt_bins = np.isin(np.arange(bin_count), bins[~known & inside])
            flaws.append(Flaw(BAD_RESPONSE_VALUES(message), spoilt_bins.astype(float)))

        kept = inside & known & (bins >= 0)
        bins = bins[kept]
        values = stored.values[kept]
        if not values.any():
            raise InputError(f"{path}: the matrix is empty or lies outside its {len(channels)} channels")
        says_it_has_area = tables.matrix.text("HDUCLAS3").upper() == "FULL"
        return Matrix(
            header=replace(read_calibration_header(tables.matrix), kind="rmf"),
            edges=grid.edges,
            channels=channels,
            channel_low=np.minimum(e_min, e_max),
            channel_high=np.maximum(e_min, e_max),
            values=_assembled(bins, columns[kept], values, (bin_count, len(channels))),
            has_area=says_it_has_area or np.bincount(bins, values).max() > MAX_REDISTRIBUTION,
            flaws=(*grid.flaws, *flaws, *bounds_flaws),
            number=tables.number,
        )
