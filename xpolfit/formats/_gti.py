"""Reading good-time intervals: from a GTI file, from two columns of text, and from a spectrum's file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._clock import Clock, read_clock, stated_time, time_unit
from xpolfit.formats._coverage import merge_intervals
from xpolfit.formats._fits import FitsFile, Table, open_fits
from xpolfit.formats._text import read_lines

_COMMENT = re.compile(r"#(?!DIV/0!|N/A|VALUE!|REF!|NUM!)|(?<![A-Z])(?<!/0)!")  # Not a spreadsheet's errors.
_STOP_COLUMNS = ("TSTOP", "ENDTIME", "TIME_STOP")


@dataclass(frozen=True, eq=False)
class GtiFile:
    """Intervals as a file gives them: not yet sorted or checked."""

    bounds: Array  # (intervals, 2), in seconds
    clock: Clock | None = None
    barycentred: bool | None = None  # None if the file does not say.


def intersection(first: Array, second: Array) -> Array:
    """The time that two sets of sorted, disjoint intervals share."""
    edges = np.unique(np.append(first, second))

    def covered(intervals: Array) -> Array:
        return np.searchsorted(intervals.ravel(), edges[:-1], side="right") % 2 == 1

    return np.column_stack([edges[:-1], edges[1:]])[covered(first) & covered(second)]


def _gti_table(file: FitsFile) -> Table | None:
    """The first one: Chandra and XMM-Newton write one for each chip."""
    tables = [table for table in file.tables() if {"START", "STOP"} <= set(table.columns)]
    named = [table for table in tables if "GTI" in table.name + table.text("HDUCLAS1").upper()]
    return next(iter(named or tables), None)


def _time_zero(table: Table) -> float:
    split = table.number("TIMEZERI", 0.0) + table.number("TIMEZERF", 0.0)
    return table.number("TIMEZERO", split) * time_unit(table)


def _bounds(table: Table) -> Array:
    columns = [table.floats(name).ravel() * time_unit(table, name) for name in ("START", "STOP")]
    return np.column_stack(columns) + _time_zero(table)


def _read_fits(path: Path) -> GtiFile:
    with open_fits(path) as file:
        table = _gti_table(file)
        if table is None:
            raise InputError(f"{path}: not a GTI file: no extension has START and STOP columns")
        reference = table.text("TIMEREF").upper()
        return GtiFile(_bounds(table), read_clock(table), reference == "SOLARSYSTEM" if reference else None)


def _is_heading(content: str) -> bool:
    """A first row that is spoilt, as in 'n/a, 1813600.5', must not pass for a heading."""
    if re.match(r"[-+.]?\d|[-+]?(inf|nan)\b", content, re.IGNORECASE):
        return False
    return not re.fullmatch(r"[^\s,;]+[\s,;]+([\d.]+[\s,;]+)?[1-9]\d{4,}(\.\d*)?", content)


def _read_text(path: Path) -> GtiFile:
    rows: list[list[float]] = []
    for number, line in enumerate(read_lines(path), 1):
        content = _COMMENT.split(line)[0].replace('"', " ").strip(" \t,;")
        cells = re.split(r"[\s,;]+", content)
        if not content or (not rows and _is_heading(content)):
            continue
        try:
            start, stop = (float(cell.upper().replace("D", "E")) for cell in cells)
        except ValueError:
            raise InputError(
                f"{path}, line {number}: expected a start and a stop in seconds of TIME, "
                f"with points for decimals, not '{line.strip()[:60]}'"
            ) from None
        rows.append([start, stop])
    return GtiFile(np.reshape(rows, (-1, 2)))


def read_gti(path: Path) -> GtiFile:
    """A FITS file with a GTI extension, or text with a start and a stop on each line."""
    try:
        with path.open("rb") as stream:
            is_fits = stream.read(9).startswith((b"SIMPLE  =", b"\x1f\x8b"))
    except (OSError, ValueError):
        is_fits = False  # The text reader names the cause.
    return _read_fits(path) if is_fits else _read_text(path)


def _row_span(table: Table, row: int) -> Array | None:
    """The span of one row of a type II spectrum, if columns give it."""
    start = next((name for name in ("TSTART", "TIME") if name in table.columns), None)
    end = next((name for name in (*_STOP_COLUMNS, "TELAPSE", "EXPOSURE") if name in table.columns), None)
    if not (row and start and end):
        return None
    first, last = (float(np.ravel(table.column(name)[row - 1])[0]) for name in (start, end))
    unit = time_unit(table, start)
    last = last * unit if end in _STOP_COLUMNS else first * unit + last
    return np.array([[first * unit, last]]) + _time_zero(table) if np.isfinite(last - first) else None


def spectrum_good_time(table: Table, row: int = 0) -> Array:
    """A spectrum's good time in seconds: its file's GTI extension, or else TSTART to TSTOP."""
    span = np.array([[stated_time(table, "TSTART", 0.0), stated_time(table, "TSTOP", 0.0)]]) * time_unit(
        table
    )
    try:
        own = _row_span(table, row)
        span = span + _time_zero(table) if own is None else own
        extension = _gti_table(table.file)
        gti = np.zeros((0, 2)) if extension is None else merge_intervals(_bounds(extension))
    except InputError:
        return span  # A steady fit needs no times, so damage to them must not stop it.
    if own is not None:
        gti = intersection(gti, own)
    return gti if len(gti) and np.isfinite(gti).all() else span
