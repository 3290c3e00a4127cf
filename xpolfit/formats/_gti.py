"""Reading good-time intervals: from a GTI file, from text, and from a spectrum's file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._clock import Clock, read_clock, stated_time, time_unit
from xpolfit.formats._fits import FITS_SIGNATURE, GZIP_SIGNATURE, FitsFile, Table, open_fits
from xpolfit.formats._gti_text import read_text_gti
from xpolfit.formats._intervals import intersection, merge_intervals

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


def read_gti(path: Path) -> GtiFile:
    """Read a FITS file with a GTI extension, or text with a start and a stop on each line."""
    try:
        with path.open("rb") as stream:
            is_fits = stream.read(len(FITS_SIGNATURE)).startswith((FITS_SIGNATURE, GZIP_SIGNATURE))
    except (OSError, ValueError):
        is_fits = False  # The text reader names the cause.
    return _read_fits(path) if is_fits else GtiFile(read_text_gti(path))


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
    span = np.zeros((1, 2))
    try:
        span = np.array([stated]) * time_unit(table)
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
