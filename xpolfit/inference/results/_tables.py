"""A result's parameters as printed rows, an astropy table and CSV."""

import math
from typing import TYPE_CHECKING

from xpolfit._report import Rows, as_csv, plain, rounded
from xpolfit.data import targets
from xpolfit.inference.results._detections import meaningless_angles, unmeasured_geometry, upper_limits
from xpolfit.inference.results._records import ParameterRecord, Record

if TYPE_CHECKING:
    from astropy.table import Table

Cells = dict[str, str | float | bool]


def _rows(record: Record, of_result: Cells) -> list[Cells]:
    """Each parameter's cells by column. `of_result` holds further cells that every row repeats."""
    limits = upper_limits(record)
    meaningless = meaningless_angles(record)
    rows = []
    for name, parameter in record.parameters.items():
        interval = parameter.interval
        row: Cells = {
            "name": name,
            "value": parameter.value,
            "error": parameter.error,
            "lower": interval.lower if interval else math.nan,
            "upper": interval.upper if interval else math.nan,
            "cl": interval.cl if interval else math.nan,
            "unit": parameter.unit,
            "frozen": parameter.frozen,
            "link": parameter.link,
            "at_limit": parameter.at_limit,
            **of_result,
            # These come last, so that release 1's columns keep their places.
            "undetected": name in limits or name in meaningless,
            "upper_limit": limits[name].upper_limit if name in limits else math.nan,
        }
        rows.append(row)
    return rows


def to_table(record: Record) -> "Table":
    """The parameters as an astropy table, with what was found of the result in its `meta`."""
    from astropy.table import Table

    meta = {
        "model": record.model["expression"],
        "converged": record.converged,
        "message": record.message,
        "warnings": record.warnings,
        "findings": plain(record.findings),
    }
    rows = _rows(record, {})
    return Table(rows=rows, names=list(rows[0]), meta=meta)


def to_csv(record: Record) -> str:
    """The parameters as CSV. It has no place for notes, so each row says whether the result converged."""
    rows = _rows(record, {"converged": record.converged, "target": targets(record.data)})
    return as_csv(list(rows[0]), [list(row.values()) for row in rows])


def _state(parameter: ParameterRecord, undetected: bool) -> str:
    words = []
    if parameter.at_limit:
        words.append("AT LIMIT")
    elif parameter.link:
        words.append(f"= {parameter.link}")
    elif parameter.frozen:
        words.append("frozen")
    if undetected:
        words.append("not detected")
    return ", ".join(words)


def _is_background_shape(parameter: ParameterRecord) -> bool:
    """The coefficients shape1, shape2, ... mean nothing one by one, so a report leaves them out."""
    return parameter.nuisance and parameter.parts.parameter.rstrip("0123456789") == "shape"


def _interval_text(parameter: ParameterRecord) -> str:
    interval = parameter.interval
    return f"{interval._text} ({100 * interval.cl:.4g}%)" if interval else ""


def to_rows(record: Record) -> Rows:
    """The report's table of parameters. It has a column of intervals once any has been found."""
    has_intervals = bool(record.intervals)
    undetected = meaningless_angles(record).union(upper_limits(record))
    hidden = unmeasured_geometry(record)
    header = ["Parameter", "Value", "Error (1σ)"]
    if has_intervals:
        header.append("Interval")
    rows = []
    for name, parameter in record.parameters.items():
        if _is_background_shape(parameter):
            continue
        value, error = rounded(parameter.value, parameter.error)
        row = [name, value, error if parameter.error else ""]
        if has_intervals:
            row.append(_interval_text(parameter))
        if name in hidden:
            row[1:] = ["-"] * len(row[1:])
        rows.append([*row, parameter.unit, _state(parameter, name in undetected)])
    return Rows([*header, "Unit", ""], rows)
