"""A result's parameters as printed rows, an astropy table and CSV."""

import math
from typing import TYPE_CHECKING

from xpolfit._report import Rows, as_csv, rounded
from xpolfit.data import targets
from xpolfit.inference.results._detections import meaningless, upper_limits
from xpolfit.inference.results._records import ParameterRecord, Record

if TYPE_CHECKING:
    from astropy.table import Table

_COLUMNS = ("name", "value", "error", "lower", "upper", "cl", "unit", "frozen", "link", "at_limit")
_DETECTION = ("undetected", "upper_limit")  # They come last, so that release 1's columns keep their places.
Cells = list[str | float | bool]


def _row(each: ParameterRecord) -> Cells:
    """In the order of `_COLUMNS`."""
    interval = each.interval
    ends = [interval.lower, interval.upper, interval.cl] if interval else [math.nan] * 3
    return [each.name, each.value, each.error, *ends, each.unit, each.frozen, each.link, each.at_limit]


def _detections(record: Record) -> dict[str, Cells]:
    """By name, in the order of `_DETECTION`."""
    limits, unknown = upper_limits(record), meaningless(record)
    return {
        name: [True, limits[name].upper_limit] if name in limits else [name in unknown, math.nan]
        for name in record.parameters
    }


def to_table(record: Record) -> "Table":
    from astropy.table import Table

    meta = {"model": record.model["expression"], "converged": record.converged, "message": record.message}
    detections = _detections(record)
    rows = [_row(each) + detections[name] for name, each in record.parameters.items()]
    return Table(rows=rows, names=_COLUMNS + _DETECTION, meta=meta | {"warnings": list(record.warnings)})


def to_csv(record: Record) -> str:
    facts, detections = [record.converged, targets(record.data)], _detections(record)
    rows = ([*_row(each), *facts, *detections[name]] for name, each in record.parameters.items())
    return as_csv([*_COLUMNS, "converged", "target", *_DETECTION], rows)


def to_rows(record: Record) -> Rows:
    rows, spans = [], ["Interval"] * any(each.interval for each in record.parameters.values())
    undetected = meaningless(record).union(upper_limits(record))
    for each in record.parameters.values():
        if each.nuisance and ".shape" in each.name:
            continue
        value, error = rounded(each.value, each.error)
        state = (
            "AT LIMIT"
            if each.at_limit
            else f"= {each.link}"
            if each.link
            else "frozen"
            if each.frozen
            else ""
        )
        if each.name in undetected:
            state = f"{state}, not detected".removeprefix(", ")
        span = f"{each.interval._text} ({100 * each.interval.cl:.4g}%)" if each.interval else ""
        rows.append([each.name, value, error if each.error else "", *[span] * len(spans), each.unit, state])
    return Rows(["Parameter", "Value", "Error (1σ)", *spans, "Unit", ""], rows)
