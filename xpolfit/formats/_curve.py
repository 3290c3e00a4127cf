"""Reading OGIP's curves by energy (CAL/GEN/92-002): ARFs, MRFs and modulation factors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import FindingKind
from xpolfit._types import Array, PathLike
from xpolfit.formats._fits import Table, open_fits
from xpolfit.formats._grid import BAD_RESPONSE_VALUES, Flaw, in_standard_units, read_grid
from xpolfit.formats._headers import CalibrationHeader, read_calibration_header
from xpolfit.formats._parts import CURVE_COLUMNS, FilePart, admitted, tables_of

_ROUNDING = 1e-3  # Of the peak. Values that are negative by less are set to zero without a word.

SEVERAL_CURVES = FindingKind(
    "several_areas",
    meaning="The file holds several effective areas and none was chosen, so the first is used.",
    advice="Choose one by its number, as in `file.arf{2}`.",
)


@dataclass(frozen=True, eq=False)
class Curve:
    """An ARF or an MRF in cm², or a modulation factor, with one value for each energy bin."""

    header: CalibrationHeader
    edges: Array  # keV
    values: Array
    flaws: tuple[Flaw, ...] = ()
    number: int = 0  # From 1, if the file holds several.


class _CurveLocation(NamedTuple):
    """Where a curve is stored. A type II ARF has one in each row; for type I, `row` is None."""

    table: Table
    row: int | None


def _curves_in(table: Table) -> list[_CurveLocation]:
    if table.rows and np.size(table.column("ENERG_LO")[0]) > 1:
        return [_CurveLocation(table, row) for row in range(table.rows)]
    return [_CurveLocation(table, None)]


def _flaws_of_values(values: Array, peak: float, edges: Array, file_name: str) -> list[Flaw]:
    not_finite = ~np.isfinite(values)
    negative = ~not_finite & (values < -_ROUNDING * peak)
    flaws = []
    for fault, wrong in (("not finite", not_finite), ("negative", negative)):
        if wrong.any():
            span = f"{edges[:-1][wrong][0]:.4g} and {edges[1:][wrong][-1]:.4g} keV"
            message = f"{file_name} is {fault} in {wrong.sum()} bins between {span}, and is taken as 0 there"
            flaws.append(Flaw(BAD_RESPONSE_VALUES(message), wrong.astype(float)))
    return flaws


def read_curve(name: PathLike) -> Curve:
    """Read the curve that a name such as `file[EXT]{n}` chooses, or else the file's first."""
    part = FilePart.of(name)
    path = part.path
    with open_fits(path) as file:
        tables = tables_of(file, "curve", "an ARF or MRF")
        in_file = []
        for table in tables:
            in_file += _curves_in(table)
        allowed_tables = admitted(part, tables)
        allowed = [location for location in in_file if location.table in allowed_tables]
        if part.number > len(allowed):
            raise InputError(f"{path}: there is no curve number {part.number}; it holds {len(allowed)}")
        chosen = allowed[max(part.number - 1, 0)]

        grid = read_grid(chosen.table, chosen.row)
        column = next((title for title in CURVE_COLUMNS if title in chosen.table.columns), "SPECRESP")
        stored = in_standard_units(chosen.table, column, chosen.row)
        if len(stored) != len(in_standard_units(chosen.table, "ENERG_LO", chosen.row)):
            raise InputError(f"{path}: column {column} does not have one value for each energy")
        values = stored[grid.rows]
        mended = np.maximum(np.where(np.isfinite(values), values, 0.0), 0)
        if not mended.any():
            raise InputError(f"{path}: the response is zero at every energy, or negative or not finite")
        flaws = [*grid.flaws, *_flaws_of_values(values, mended.max(), grid.edges, path.name)]
        if len(allowed) > 1 and not part.number:
            message = f"{path.name} holds {len(allowed)} curves and the first is used"
            flaws.append(Flaw(SEVERAL_CURVES(message, "choose one, as in file{2}"), 1.0))
        number = in_file.index(chosen) + 1 if len(in_file) > 1 else 0
        return Curve(read_calibration_header(chosen.table), grid.edges, mended, tuple(flaws), number)
