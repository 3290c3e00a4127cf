"""Reading OGIP responses (CAL/GEN/92-002), and IXPE's PSF and vignetting files."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, PathLike
from xpolfit.formats._fits import FitsFile, Table, open_fits
from xpolfit.formats._grid import Flaw, finite, measured, read_grid
from xpolfit.formats._headers import CalibrationHeader, read_calibration_header, stated_interval
from xpolfit.formats._parts import CURVE_COLUMNS, Part, admitted, tables_of

MAX_MATRIX_ELEMENTS = 2**28
_DENSE_ELEMENTS = 400_000
MAX_REDISTRIBUTION = 1.5  # Redistribution alone sums to at most about 1 in a row; with the area it is in cm².


@dataclass(frozen=True, eq=False)
class Curve:
    """An ARF, an MRF or a modulation factor."""

    header: CalibrationHeader
    edges: Array
    values: Array
    flaws: tuple[Flaw, ...] = ()
    number: int = 0  # From 1, if the file holds several.


@dataclass(frozen=True, eq=False)
class Matrix:
    """An RMF or RSP. `values[energy, channel]` is dense, or a scipy sparse array if it is large."""

    header: CalibrationHeader
    edges: Array
    channels: Array
    channel_low: Array
    channel_high: Array
    values: Any
    has_area: bool
    flaws: tuple[Flaw, ...] = ()
    number: int = 0  # From 1, if the file holds several.


@dataclass(frozen=True)
class Psf:
    """W exp(−r²/2σ²) + N (1 + (r/r_c)²)^−η, with r in arcsec."""

    header: CalibrationHeader
    w: float
    sigma: float
    n: float
    core: float
    eta: float

    def encircled(self, radius: Array) -> Array:
        """The share of the whole PSF inside a radius."""
        gaussian, king = 2 * self.w * self.sigma**2, self.n * self.core**2 / (self.eta - 1)
        outside = gaussian * np.exp(-0.5 * (radius / self.sigma) ** 2)
        outside += king * (1 + (radius / self.core) ** 2) ** (1 - self.eta)
        return 1 - outside / (gaussian + king)

    def radius(self, share: Array) -> Array:
        """The inverse of `encircled`."""
        radii = np.concatenate([[0], np.geomspace(0.01, 1e6, 4000)])
        return np.interp(share, self.encircled(radii), radii)


@dataclass(frozen=True, eq=False)
class Vignetting:
    header: CalibrationHeader
    energies: Array
    angles: Array  # arcmin
    values: Array  # [angle, energy]


def _curve_rows(table: Table) -> list[int | None]:
    """A type II ARF has one curve in each row."""
    vectors = table.rows and np.size(table.column("ENERG_LO")[0]) > 1
    return list(range(table.rows)) if vectors else [None]


def read_curve(name: PathLike) -> Curve:
    part = Part.of(name)
    path = part.path
    with open_fits(path) as file:
        tables = tables_of(file, "curve", "an ARF or MRF")
        every = [(table, row) for table in tables for row in _curve_rows(table)]
        allowed = admitted(part, tables)
        curves = [(table, row) for table, row in every if table in allowed]
        if part.number > len(curves):
            raise InputError(f"{path}: there is no curve number {part.number}; it holds {len(curves)}")
        table, row = curves[max(part.number - 1, 0)]
        grid = read_grid(table, row)
        column = next((each for each in CURVE_COLUMNS if each in table.columns), "SPECRESP")
        values = measured(table, column, row)
        if len(values) != len(measured(table, "ENERG_LO", row)):
            raise InputError(f"{path}: column {column} does not have one value for each energy")
        values, flaws = values[grid.rows], list(grid.flaws)
        known = np.where(np.isfinite(values), values, 0.0)
        if known.max() <= 0:
            raise InputError(f"{path}: the response is zero at every energy, or negative or not finite")
        for what, wrong in (("not finite", known != values), ("negative", known < -1e-3 * known.max())):
            if wrong.any():
                where = f"{grid.edges[:-1][wrong][0]:.4g} and {grid.edges[1:][wrong][-1]:.4g} keV"
                text = f"{path.name} is {what} in {wrong.sum()} bins between {where}, and is taken as 0 there"
                flaws.append(Flaw(text, wrong.astype(float)))
        if len(curves) > 1 and not part.number:
            text = (
                f"{path.name} holds {len(curves)} curves and the first is used; choose one, as in file{{2}}"
            )
            flaws.append(Flaw(text, 1.0))
        number = every.index((table, row)) + 1 if len(every) > 1 else 0
        return Curve(read_calibration_header(table), grid.edges, np.maximum(known, 0), tuple(flaws), number)


def _stored_elements(table: Table) -> tuple[Array, Array, Array]:
    """Row, channel as F_CHAN counts them, and value of each stored element."""

    def stored(name: str) -> Array:
        # OGIP lets a column that is the same in every row be a keyword.
        if name not in table.columns and table.text(name):
            return np.full(table.rows, int(table.number(name)))
        return table.column(name)

    groups = stored("N_GRP").astype(np.int64).ravel()

    def leading(name: str, counts: Array) -> Array:
        if counts.min() < 0 or counts.sum() > MAX_MATRIX_ELEMENTS:
            raise InputError(f"{table.path}: N_GRP or N_CHAN is negative, or over 2**28 elements are claimed")
        column = stored(name)
        if column.dtype == object:
            values = np.concatenate([row[:count] for row, count in zip(column, counts, strict=True)])
        else:
            column = column.reshape(len(column), -1)
            values = column[np.arange(column.shape[1]) < counts[:, None]]
        if len(values) != counts.sum():
            raise InputError(f"{table.path}: column {name} is shorter than N_GRP and N_CHAN say")
        return values

    starts = leading("F_CHAN", groups).astype(np.int64)
    lengths = leading("N_CHAN", groups).astype(np.int64)
    group_rows = np.repeat(np.arange(table.rows), groups)
    values = leading("MATRIX", np.bincount(group_rows, lengths, table.rows).astype(np.int64))
    offsets = starts - (np.cumsum(lengths) - lengths)
    channels = np.repeat(offsets, lengths) + np.arange(len(values))
    return np.repeat(group_rows, lengths), channels, values.astype(float)


def _first_channel(table: Table, used: Array, listed: Array) -> tuple[int, list[Flaw]]:
    """The F_CHAN that means the first row of EBOUNDS, whose CHANNEL column is `listed`."""
    name, low, high = table.path.name, used.min(), used.max()
    possible = [first for first in (0, 1) if first <= low and high < first + len(listed)]
    stated = table.number(f"TLMIN{table.position('F_CHAN')}") if "F_CHAN" in table.columns else np.nan
    if np.isnan(stated):
        # OGIP's default is 1, but files that count from 0 often omit the keyword.
        first = possible[0] if len(possible) == 1 else int(low > 0 and listed[0] != 0)
        text = f"{name} has no TLMIN for F_CHAN; its channels are taken to count from {first}"
        unsure = bool(first == 0 and low > 0)
        text += ", as in EBOUNDS" * unsure + " (Xspec takes 1)" * (first == 0)
        return first, [Flaw(text, float(unsure))]
    if stated not in (0, 1) or possible != [1 - stated]:
        return int(stated), []
    # The matrix fits its channels only if TLMIN is wrong by one.
    first = possible[0] if low < stated or listed[0] == possible[0] else int(stated)
    text = f"F_CHAN of {name} runs {low}–{high}, against its TLMIN of {stated:g}"
    return first, [Flaw(f"{text}; its channels are taken to count from {first}", 1.0)]


def _channel_numbers(bounds: Table, listed: Array, first: int) -> tuple[Array, list[Flaw]]:
    """EBOUNDS' own numbers, or those of its rows if the CHANNEL column is junk."""
    if (np.abs(listed) < 2**31).all() and (np.diff(np.rint(listed)) > 0).all():
        return np.rint(listed).astype(int), []
    steps = np.diff(measured(bounds, "E_MIN") + measured(bounds, "E_MAX"))
    if (steps < 0).any() and (steps > 0).any():
        raise InputError(
            f"{bounds.path}: neither the CHANNEL column of EBOUNDS nor its energies are in order"
        )
    text = (
        f"the CHANNEL column in EBOUNDS of {bounds.path.name} does not increase; its rows are taken in order"
    )
    backwards = (np.diff(listed) == -1).all()
    return first + np.arange(len(listed)), [Flaw(text, float(backwards))]


def matrix_intervals(name: PathLike) -> list[tuple[float, float]]:
    """The times of the matrices that a name leaves to choose from, if each has its own, as in a .rsp2."""
    part = Part.of(name)
    if part.choice:
        return []
    with open_fits(part.path) as file:
        found = [stated_interval(table) for table in tables_of(file, "matrix", "an RMF")]
    intervals = [each for each in found if each]
    return intervals if len(set(intervals)) == len(found) > 1 else []


def _matrix_tables(file: FitsFile, part: Part) -> tuple[Table, Table, int]:
    """The chosen matrix, its EBOUNDS, and its number if there are several."""
    every = tables_of(file, "matrix", "an RMF")
    tables = admitted(part, every)
    if part.number > len(tables):
        raise InputError(f"{part.path}: there is no matrix number {part.number}; it holds {len(tables)}")
    if len(tables) > 1 and not part.number:
        raise InputError(
            f"{part.path}: it holds {len(tables)} matrices; choose one, as in {part.path.name}{{1}} "
            "(parts of one response that are to be added, as XRISM's are, must be joined first)"
        )
    table = tables[max(part.number - 1, 0)]
    bounds = tables_of(file, "bounds", "an RMF")
    place = every.index(table)
    return table, bounds[place if len(bounds) == len(every) else 0], place + 1 if len(every) > 1 else 0


def _assembled(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Any:
    if shape[0] * shape[1] > _DENSE_ELEMENTS:
        from scipy.sparse import csc_array

        return csc_array((values, (rows, columns)), shape=shape)
    matrix = np.zeros(shape)
    matrix[rows, columns] = values
    return matrix


def read_matrix(name: PathLike) -> Matrix:
    part = Part.of(name)
    path = part.path
    with open_fits(path) as file:
        table, bounds, number = _matrix_tables(file, part)
        grid = read_grid(table)
        low, high = (finite(bounds, each, measured(bounds, each)) for each in ("E_MIN", "E_MAX"))
        rows, used, values = _stored_elements(table)
        if not (len(low) and values.any()):
            raise InputError(f"{path}: the matrix or its EBOUNDS is empty")
        listed = (
            bounds.floats("CHANNEL").ravel() if "CHANNEL" in bounds.columns else np.full(len(low), np.nan)
        )
        first, flaws = _first_channel(table, used, listed)
        channels, junk = _channel_numbers(bounds, listed, first)
        shape = len(grid.rows), len(channels)
        bins = np.full(table.rows, -1)
        bins[grid.rows] = np.arange(shape[0])
        rows, columns = bins[rows], used - first
        inside, known = (columns >= 0) & (columns < shape[1]), np.isfinite(values)
        if not inside.all():
            text = f"the matrix of {path.name} runs outside its {shape[1]} channels; that part is left out"
            flaws.append(Flaw(text, float(columns.min() < 0)))
        if not known.all():
            text = f"{(~known).sum()} elements of {path.name} are not finite, and are taken as 0"
            flaws.append(Flaw(text, np.isin(np.arange(shape[0]), rows[~known & inside]).astype(float)))
        kept = inside & known & (rows >= 0)
        rows, columns, values = rows[kept], columns[kept], values[kept]
        if not values.any():
            raise InputError(f"{path}: the matrix is empty or lies outside its {shape[1]} channels")
        full = table.text("HDUCLAS3").upper() == "FULL"
        return Matrix(
            header=replace(read_calibration_header(table), kind="rmf"),
            edges=grid.edges,
            channels=channels,
            channel_low=np.minimum(low, high),
            channel_high=np.maximum(low, high),
            values=_assembled(rows, columns, values, shape),
            has_area=full or np.bincount(rows, values).max() > MAX_REDISTRIBUTION,
            flaws=(*grid.flaws, *flaws, *junk),
            number=number,
        )


def read_psf(path: PathLike) -> Psf:
    with open_fits(path) as file:
        table = file.table("PSF", kind="a PSF")
        shape = [float(table.floats(name).ravel()[0]) for name in ("W", "SIGMA", "N", "R_C", "ETA")]
        w, sigma, n, core, eta = shape
        if not (np.isfinite(shape).all() and min(w, n) >= 0 and min(w + n, sigma, core, eta - 1) > 0):
            raise InputError(f"{path}: the PSF's parameters cannot be normalised")
        return Psf(read_calibration_header(table), *shape)


def read_vignetting(path: PathLike) -> Vignetting:
    with open_fits(path) as file:
        table = file.table("VIGNETTING", kind="a vignetting table")
        energies = (table.floats("ENERG_LO") + table.floats("ENERG_HI")).ravel() / 2
        angles = table.floats("THETA").ravel()
        values = finite(table, "VIGNETTING", table.floats("VIGNETTING")).reshape(len(angles), len(energies))
        return Vignetting(read_calibration_header(table), energies, angles, values)
