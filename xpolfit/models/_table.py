"""Table models: atable, mtable and etable."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, PathLike
from xpolfit.formats import TableModel, TableParameter, read_table_model
from xpolfit.models._component import Component, ParameterSpec, norm
from xpolfit.models.components import REDSHIFT, identifiers

_ESCALE = ParameterSpec("Escale", 1.0, "", 1e-10, 1e10, frozen=True)
_SLIVER = 1e-6  # An overlap smaller than this part of the energy is single-precision rounding.


def _bracket(parameter: TableParameter, value: float) -> list[tuple[int, float]]:
    """The grid points that make up a value, and their weights."""
    grid = parameter.grid
    if len(grid) == 1:
        return [(0, 1.0)]
    at = min(max(int(grid.searchsorted(value)) - 1, 0), len(grid) - 2)
    low, high = grid[at : at + 2]
    value = min(max(value, low), high)
    if parameter.logarithmic and low > 0:
        weight = math.log(value / low) / math.log(high / low)
    else:
        weight = (value - low) / (high - low)
    neighbours = [(at, 1 - weight), (at + 1, weight)]
    return [(index, share) for index, share in neighbours if share != 0]


def _rebin(values: Array, position: Array) -> Array:
    """Sums of `values` between positions that count its bins.

    Differences of a running sum would lose a faint tail to rounding.
    """
    cell = np.minimum(position.astype(np.intp), values.shape[-1] - 1)
    whole = np.where(np.diff(cell) > 0, np.add.reduceat(values, cell, axis=-1)[..., :-1], 0)
    return whole + np.diff(values[..., cell] * (position - cell))


class _Interpolator:
    """A table's function. It pickles as its path, and opens the file again when it is next called."""

    def __init__(self, kind: str, path: Path, table: TableModel | None = None) -> None:
        self.kind = kind
        self.path = path
        self._table = table

    def __reduce__(self) -> tuple[Any, ...]:
        return _Interpolator, (self.kind, self.path)

    def __call__(self, edges: Array, *values: Array) -> Array:
        if self._table is None:
            self._table = read_table_model(self.path)
        rows = np.hstack(np.broadcast_arrays(*values)).tolist() if values else [[]]
        result = np.stack([self._evaluate(self._table, edges, row) for row in rows], axis=1)
        return result if len(result) == 3 else result[0]

    def _evaluate(self, table: TableModel, edges: Array, values: list[float]) -> Array:
        if not all(map(math.isfinite, values)):
            return np.full((table.rows.shape[-1], len(edges) - 1), np.nan)
        stretch = 1 + values.pop() if table.redshift else 1.0
        energy_scale = values.pop() if table.escale else 1.0
        energy = edges * (stretch / energy_scale)
        position = np.interp(energy, table.edges, np.arange(len(table.edges)))
        first = min(int(position[0]), len(table.edges) - 2)
        position -= first
        needed = slice(first, first + int(position[-1]) + 1)
        total = _rebin(self._spectrum(table, values, needed), position)
        if self.kind == "atable":
            return total / stretch
        below = energy[1:] <= table.edges[0] * (1 + _SLIVER)
        above = energy[:-1] >= table.edges[-1] * (1 - _SLIVER)
        # Xspec weights each of the table's bins by the part of it that is covered, whatever its width.
        mean = total / np.maximum(np.diff(position), 1e-300)
        factor = np.exp(np.minimum(-mean, 300)) if self.kind == "etable" else mean
        low, high = (1.0 if math.isnan(limit) else limit for limit in (table.below, table.above))
        return np.where(below, low, np.where(above, high, factor))

    def _spectrum(self, table: TableModel, values: list[float], bins: slice) -> Array:
        """Interpolate on the table's own energies, reading only the rows around these values."""
        count = len(table.interpolated)
        rows = table.rows[None]
        weights = np.ones(1)
        for parameter, value in zip(table.interpolated, values[:count], strict=True):
            points, shares = zip(*_bracket(parameter, value), strict=True)
            rows = rows[:, points].reshape(-1, *rows.shape[2:])
            weights = np.outer(weights, shares).ravel()
        spectrum: Any = 0.0
        for column, amount in zip(table.spectra, [1.0, *values[count:]], strict=True):
            block = column[rows, bins].astype(float)
            if not np.isfinite(block).all():
                row = rows[~np.isfinite(block).all(axis=-1)][0]
                raise InputError(f"{self.path}: the spectrum in row {row + 1} has values that are not finite")
            spectrum = spectrum + np.einsum("c,csm->sm", amount * weights, block)
        return spectrum


def _spec(parameter: TableParameter) -> ParameterSpec:
    lower = parameter.lower
    upper = parameter.upper
    search = None
    if len(parameter.grid):  # A table cannot be extrapolated, whatever its limits say.
        lower, upper = np.clip([lower, upper], parameter.grid[0], parameter.grid[-1]).tolist()
        search = (lower, upper) if lower < upper else None
    initial = min(max(parameter.initial, lower), upper)
    frozen = parameter.frozen or lower == upper
    return ParameterSpec(parameter.name, initial, parameter.unit, lower, upper, frozen, search)


def table_component(kind: str, path: PathLike) -> Component:
    """The component for Xspec's `atable{path}`, `mtable{path}` or `etable{path}`."""
    kind = kind.lower()
    if kind not in ("atable", "mtable", "etable"):
        raise InputError(f"unknown kind of table '{kind}': use atable, mtable or etable")
    table = read_table_model(path)
    additive = kind == "atable"
    stokes = table.rows.shape[-1] == 3
    if additive != table.additive:
        is_a = "an additive" if table.additive else "a multiplicative"
        use = "atable" if table.additive else "mtable or etable"
        raise InputError(f"{path}: its ADDMODEL keyword makes it {is_a} table; use {use}, not {kind}")
    if stokes and not additive:
        raise InputError(
            f"{path}: a Stokes {kind} is not supported: Xspec multiplies each of the Q and U spectra by "
            "its own factor, which does not describe one polarized source; tabulate I, Q and U as an atable"
        )
    own = [_spec(parameter) for parameter in (*table.interpolated, *table.additional)]
    added = []
    if table.escale:
        added.append(_ESCALE)
    if table.redshift:
        added.append(replace(REDSHIFT, name="z"))
    if additive:
        added.append(norm())
    # The added parameters keep their names if the table's own clash with them.
    names = identifiers([spec.name for spec in added + own], "p")[len(added) :]
    specs = [replace(spec, name=name) for spec, name in zip(own, names, strict=True)] + added
    absolute = table.path.resolve()
    return Component(
        identifiers([table.name], kind)[0].lower(),
        "additive" if additive else "multiplicative",
        tuple(specs),
        _Interpolator(kind, absolute, table),
        stokes=stokes,
        noisy=True,
        slow=True,
        file=str(absolute),
    )
