"""Xspec table models (OGIP memo 92-009). The spectra stay on disk until a row is needed."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, PathLike
from xpolfit.formats._fits import Table, open_fits

_KIND = "an Xspec table model"


@dataclass(frozen=True)
class TableParameter:
    """A table's parameter. An additional one multiplies a spectrum of its own, and has an empty `grid`."""

    name: str
    unit: str
    initial: float
    lower: float
    upper: float
    frozen: bool
    logarithmic: bool
    grid: Array


@dataclass(frozen=True)
class TableModel:
    """A table model's grid and spectra, on energy `edges` in keV.

    `rows[i, j, ..., s]` is the row of `spectra` for a grid point and a Stokes parameter (I, or I Q U).
    `spectra` holds INTPSPEC and then one column for each additional parameter.
    `below` and `above` are LOELIMIT and HIELIMIT, or NaN.
    """

    path: Path
    name: str
    additive: bool
    redshift: bool
    escale: bool
    below: float
    above: float
    edges: Array
    interpolated: tuple[TableParameter, ...]
    additional: tuple[TableParameter, ...]
    rows: Array
    spectra: tuple[Array, ...]


def _as_typed(table: Table, column: str, row: int) -> float:
    """Read a number through text, so that a single-precision 0.1 is 0.1 and a user's 0.1 is within limits."""
    return float(str(table.column(column)[row]))


def _tabulated_values(table: Table, row: int, name: str) -> Array:
    size = int(table.column("NUMBVALS")[row])
    grid = np.atleast_1d(table.column("VALUE")[row])[:size].astype(str).astype(float)
    if size < 1 or len(grid) < size or not np.isfinite(grid).all() or (np.diff(grid) <= 0).any():
        raise InputError(f"{table.path}: parameter {name} needs {size} finite, increasing values")
    return grid


def _parameter(table: Table, row: int, interpolated: bool) -> TableParameter:
    name = str(table.column("NAME")[row]).strip()
    initial = _as_typed(table, "INITIAL", row)
    delta = _as_typed(table, "DELTA", row)
    lower = _as_typed(table, "MINIMUM", row)
    upper = _as_typed(table, "MAXIMUM", row)
    grid = _tabulated_values(table, row, name) if interpolated else np.zeros(0)
    if not (lower <= upper and math.isfinite(initial)):
        raise InputError(f"{table.path}: parameter {name} has no usable initial value and limits")
    return TableParameter(
        name=name,
        unit=str(table.column("UNITS")[row]).strip() if "UNITS" in table.columns else "",
        initial=initial,
        lower=lower,
        upper=upper,
        frozen=delta <= 0,
        logarithmic=bool(table.column("METHOD")[row] == 1),
        grid=grid,
    )


def _parameters(table: Table) -> tuple[list[TableParameter], list[TableParameter]]:
    """Read the interpolated parameters, and the additional ones that follow them."""
    interpolated = int(table.number("NINTPARM", table.rows))
    additional = int(table.number("NADDPARM", 0))
    if min(interpolated, additional) < 0 or interpolated + additional != table.rows:
        raise InputError(f"{table.path}: NINTPARM and NADDPARM do not add up to the {table.rows} parameters")
    parameters = [_parameter(table, row, row < interpolated) for row in range(table.rows)]
    return parameters[:interpolated], parameters[interpolated:]


def _edges(table: Table) -> Array:
    low = table.floats("ENERG_LO").ravel()
    high = table.floats("ENERG_HI").ravel()
    edges = np.append(low, high[-1:])
    if not len(low) or not np.isfinite(edges).all() or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise InputError(f"{table.path}: the energies must be finite and increasing")
    if not np.allclose(low[1:], high[:-1], rtol=1e-4, atol=0):
        raise InputError(f"{table.path}: the energy bins have gaps or overlap")
    return edges


def _stokes_order(table: Table) -> list[int]:
    """Return where I, Q and U stand among the rows of one grid point."""
    count = int(table.number("NXFLTEXP", 1))
    if count <= 1:
        return [0]
    labels = [table.text(f"XFXP{n + 1:04d}").replace(" ", "").lower() for n in range(min(count, 4))]
    wanted = ["stokes:0", "stokes:1", "stokes:2"]
    if sorted(labels) != wanted:
        raise InputError(
            f"{table.path}: it has {count} spectra for each grid point, and only the three "
            "Stokes:0, Stokes:1 and Stokes:2 (keywords XFXP0001-3) are supported"
        )
    return [labels.index(label) for label in wanted]


def _rows(table: Table, parameters: list[TableParameter], order: list[int]) -> Array:
    """Return the row of each grid point and Stokes parameter, after a check of the rows' order."""
    shape = (*(len(parameter.grid) for parameter in parameters), len(order))
    if math.prod(shape) != table.rows:
        raise InputError(f"{table.path}: it has {table.rows} spectra, but its grid needs {math.prod(shape)}")
    rows = np.arange(table.rows).reshape(shape)
    # The last parameter must change fastest. One step along each axis shows that without paging in
    # the whole file, as reading all of PARAMVAL would.
    for axis, parameter in enumerate(parameters):
        for step, value in enumerate(parameter.grid[:2]):
            row = step * math.prod(shape[axis + 1 :])
            stated = np.atleast_1d(table.column("PARAMVAL")[row])[axis]
            if np.abs(parameter.grid - stated).argmin() != step:
                raise InputError(
                    f"{table.path}: the spectra are out of order: row {row + 1} has "
                    f"{parameter.name} = {stated:g}, not {value:g}"
                )
    return rows[..., order]


def _spectra(table: Table, name: str, bins: int) -> Array:
    column = table.column(name)
    if column.dtype.kind not in "fiu" or column.size != table.rows * bins:
        raise InputError(
            f"{table.path}: each row of {name} must hold {bins} numbers, one for each energy bin"
        )
    return column.reshape(table.rows, bins)


def read_table_model(path: PathLike) -> TableModel:
    """Read and check all but the spectra, which are memory-mapped unless the file is compressed."""
    with open_fits(path) as file:
        parameters = file.table("PARAMETERS", kind=_KIND)
        interpolated, additional = _parameters(parameters)
        edges = _edges(file.table("ENERGIES", kind=_KIND))
        table = file.table("SPECTRA", kind=_KIND)
        rows = _rows(table, interpolated, _stokes_order(table))
        names = ["INTPSPEC", *(f"ADDSP{n + 1:03d}" for n in range(len(additional)))]
        return TableModel(
            path=file.path,
            name=parameters.text("MODLNAME"),
            additive=parameters.flag("ADDMODEL"),
            redshift=parameters.flag("REDSHIFT"),
            escale=parameters.flag("ESCALE"),
            below=parameters.number("LOELIMIT"),
            above=parameters.number("HIELIMIT"),
            edges=edges,
            interpolated=tuple(interpolated),
            additional=tuple(additional),
            rows=rows,
            spectra=tuple(_spectra(table, name, len(edges) - 1) for name in names),
        )
