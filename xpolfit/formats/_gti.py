"""Reading good-time intervals: from a GTI file, from two columns of text, and from a spectrum's file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._clock import Clock, read_clock, stated_time, time_unit
from xpolfit.formats._fits import FITS_SIGNATURE, GZIP_SIGNATURE, FitsFile, Table, open_fits
from xpolfit.formats._intervals import intersection, merge_intervals
from xpolfit.formats._text import read_lines

_COMMENT = re.compile(r"#(?!DIV/0!|N/A|VALUE!|REF!|NUM!)|(?<![A-Z])(?<!/0)!")  # Not a spreadsheet's errors.
_STOP_COLUMNS = ("TSTOP", "ENDTIME", "TIME_STOP")


@dataclass(frozen=True, eq=False)
class GtiFile:
    """Intervals as a file gives them: not yet sorted or checked."""

    bounds: Array  # (intervals, 2), in seconds
    clock: Clock | None = None
    barycentred: bool | None = None  # None if the file does not say.


def _gti_table(file: FitsFile) -> Table | None:
    """Find the first table of good time. Chandra and XMM-Newton write one for each chip."""
    tables = [table for table in file.tables() if {"START", "STOP"} <= set(table.columns)]
    named = [table for table in tables if "GTI" in table.name + table.text("HDUCLAS1").upper()]
    candidates = named or tables
    return candidates[0] if candidates else None


def _time_zero(table: Table) -> float:
    """Read TIMEZERO, or its integer and fractional parts, in seconds."""
    in_two_parts = table.number("TIMEZERI", 0.0) + table.number("TIMEZERF", 0.0)
    return table.number("TIMEZERO", in_two_parts) * time_unit(table)


def _bounds(table: Table) -> Array:
    columns = [table.floats(name).ravel() * time_unit(table, name) for name in ("START", "STOP")]
    return np.column_stack(columns) + _time_zero(table)


def _read_fits(path: Path) -> GtiFile:
    with open_fits(path) as file:
        table = _gti_table(file)
        if table is None:
            raise InputError(f"{path}: not a GTI file: no extension has START and STOP columns")
        reference = table.text("TIMEREF").upper()
        barycentred = reference == "SOLARSYSTEM" if reference else None
        return GtiFile(_bounds(table), read_clock(table), barycentred)


def _is_heading(content: str) -> bool:
    """Tell a heading from a first row that is spoilt, as in 'n/a, 1813600.5', which must be refused."""
    begins_with_number = re.match(r"[-+.]?\d|[-+]?(inf|nan)\b", content, re.IGNORECASE)
    ends_with_time = re.fullmatch(r"[^\s,;]+[\s,;]+([\d.]+[\s,;]+)?[1-9]\d{4,}(\.\d*)?", content)
    return not (begins_with_number or ends_with_time)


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
    """Read a FITS file with a GTI extension, or text with a start and a stop on each line."""
    try:
        with path.open("rb") as stream:
            is_fits = stream.read(len(FITS_SIGNATURE)).startswith((FITS_SIGNATURE, GZIP_SIGNATURE))
    except (OSError, ValueError):
        is_fits = False  # The text reader names the cause.
    return _read_fits(path) if is_fits else _read_text(path)


def _row_span(table: Table, row: int) -> Array | None:
    """Return the span of one row of a type II spectrum, as (1, 2) seconds, if columns give it."""
    start_column = next((name for name in ("TSTART", "TIME") if name in table.columns), None)
    end_column = next(
        (name for name in (*_STOP_COLUMNS, "TELAPSE", "EXPOSURE") if name in table.columns), None
    )
    if not (row and start_column and end_column):
        return None

    def cell(name: str) -> float:
        return float(np.ravel(table.column(name)[row - 1])[0])

    unit = time_unit(table, start_column)
    start = cell(start_column) * unit
    # The other columns hold a duration in seconds.
    stop = cell(end_column) * unit if end_column in _STOP_COLUMNS else start + cell(end_column)
    if not np.isfinite(stop - start):
        return None
    return np.array([[start, stop]]) + _time_zero(table)


def spectrum_good_time(table: Table, row: int = 0) -> Array:
    """Return a spectrum's good time, (intervals, 2) in seconds: its file's GTIs, or else TSTART to TSTOP."""
    stated = [stated_time(table, "TSTART", 0.0), stated_time(table, "TSTOP", 0.0)]
    span = np.array([stated]) * time_unit(table)
    try:
        row_span = _row_span(table, row)
        span = span + _time_zero(table) if row_span is None else row_span
        extension = _gti_table(table.file)
        if extension is None:
            return span
        gti = merge_intervals(_bounds(extension))
    except InputError:
        return span  # A steady fit needs no times, so damage to them must not stop it.
    if row_span is not None:
        gti = intersection(gti, row_span)
    return gti if len(gti) and np.isfinite(gti).all() else span
