"""Reading OGIP spectra (OGIP/92-007), of type I and type II."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, PathLike
from xpolfit.formats._fits import Table, open_fits
from xpolfit.formats._gti import spectrum_good_time
from xpolfit.formats._headers import Origin, read_origin, weighting

MAX_SPECTRA = 3000


@dataclass(frozen=True, eq=False)
class SpectrumRecord:
    """One spectrum, ungrouped, in counts."""

    path: Path
    row: int  # From 1 in a type II file; 0 in a type I file.
    origin: Origin
    stokes: int | None  # 0, 1, 2 for I, Q, U
    weighting: str
    exposure: float
    channels: Array
    channel_span: tuple[int, int]  # TLMIN and TLMAX
    counts: Array
    variance: Array
    poisson: bool
    systematic: Array
    grouping: Array
    quality: Array
    backscal: Array  # NaN if the file has none
    areascal: Array
    respfile: str = ""
    ancrfile: str = ""
    backfile: str = ""
    corrfile: str = ""
    is_background: bool = False
    is_net: bool = False  # The background is already subtracted.
    channel_count: int = 0  # Of the detector, if the header states it.
    gti: Array | None = None  # In seconds of TIME.
    phases: tuple[float, float] = (0.0, 1.0)  # Of an exported phase bin.

    @property
    def label(self) -> str:
        return f"{self.path}{{{self.row}}}" if self.row else str(self.path)


class _Row:
    """One spectrum's values, whether the file gives them as columns or as keywords."""

    def __init__(self, table: Table, row: int) -> None:
        self.table, self.row = table, row

    def _column(self, name: str) -> Array:
        column = self.table.column(name)
        return column[self.row - 1] if self.row else column

    def array(self, name: str, size: int, default: float) -> Array:
        if name not in self.table.columns:
            return np.full(size, self.table.number(name, default))
        return np.broadcast_to(np.array(self._column(name), dtype=float).ravel(), size).copy()

    def text(self, name: str) -> str:
        if not (self.row and name in self.table.columns):
            return self.table.text(name)
        text = str(self._column(name)).strip()
        return "" if text.lower() == "none" else text


def _stokes(row: _Row) -> int | None:
    for index in range(1, 10):
        if found := re.fullmatch(r"stokes\s*:\s*([012])(\.0*)?", row.text(f"XFLT{index:04d}").lower()):
            return int(found[1])
    return None


def _is_poisson(counts: Array, errors: Array) -> bool:
    """Whether whole counts carry the errors that extraction tools write for Poisson data."""
    filled = counts > 0
    forms = (np.sqrt(counts[filled]), 1 + np.sqrt(counts[filled] + 0.75))
    return any(np.allclose(errors[filled], form, rtol=1e-3) for form in forms)


def _channels(row: _Row, size: int) -> tuple[Array, tuple[int, int], int]:
    """The channel numbers, their legal range, and the detector's number of channels or 0."""
    table = row.table
    count = int(table.number("DETCHANS", 0))
    if "CHANNEL" not in table.columns:
        return np.arange(1, size + 1), (1, size), count
    numbers = row.array("CHANNEL", size, 0)
    if not ((np.diff(np.rint(numbers)) > 0).all() and (np.abs(numbers) < 2**31).all()):
        raise InputError(f"{table.path}: the CHANNEL column does not increase")
    channels = np.rint(numbers).astype(int)
    low, high = (table.number(f"{word}{table.position('CHANNEL')}") for word in ("TLMIN", "TLMAX"))
    if np.isnan(high - low):
        return channels, (int(np.fmin(low, channels[0])), int(np.fmax(high, channels[-1]))), count
    return channels, (int(low), int(high)), count or int(high - low + 1)


def _read_row(table: Table, number: int, name: str) -> SpectrumRecord:
    row, path = _Row(table, number), table.path
    size = np.size(table.column(name)[number - 1]) if number else table.rows
    exposure = float(row.array("EXPOSURE", 1, table.number("LIVETIME"))[0])
    if not 0 < exposure < np.inf:
        raise InputError(f"{path}: EXPOSURE is {'missing' if np.isnan(exposure) else exposure}, not positive")
    to_counts = exposure if name == "RATE" else 1.0
    counts = row.array(name, size, np.nan) * to_counts
    errors = row.array("STAT_ERR", size, 0.0) * to_counts
    stokes = _stokes(row)
    finite = np.isfinite(counts) & np.isfinite(errors)
    known, net = counts[finite], table.text("HDUCLAS2").upper() == "NET"
    whole = bool((known >= 0).all() and np.allclose(known, np.rint(known), rtol=1e-6, atol=1e-4))
    # A STAT_ERR of zero throughout is OGIP's way of giving none.
    from_counts = table.flag("POISSERR") or bool(known.any() and not errors.any())
    if from_counts and (net or stokes in (1, 2) or not (whole or table.flag("POISSERR"))):
        what = "background-subtracted counts" if net else "not Poisson counts"
        raise InputError(f"{path}: these are {what}, so they need STAT_ERR and POISSERR = F")
    channels, span, channel_count = _channels(row, size)
    origin, scheme = read_origin(table), weighting(table)
    if not (scheme or whole or from_counts) and origin.telescope == "IXPE" and stokes == 0:
        # ixpeobssim states no weighting, but only effective counts are fractions equal to their variance.
        scheme = "NEFF" if np.allclose(errors[finite] ** 2, known, rtol=1e-4) else ""
    areascal = row.array("AREASCAL", size, 1.0)
    if not (areascal > 0).any():
        raise InputError(f"{path}: AREASCAL is {areascal[0]:g}, not positive")
    counts = np.rint(counts) if whole else counts
    return SpectrumRecord(
        path=path,
        row=number,
        origin=origin,
        gti=spectrum_good_time(table, number),
        phases=(table.number("XPPHASE0", 0.0), table.number("XPPHASE1", 1.0)),
        stokes=stokes,
        weighting=scheme,
        exposure=exposure,
        channels=channels,
        channel_span=span,
        counts=counts,
        variance=np.maximum(counts, 0) if from_counts else errors**2,
        poisson=whole and not net and (from_counts or _is_poisson(counts[finite], errors[finite])),
        systematic=row.array("SYS_ERR", size, 0.0),
        grouping=np.nan_to_num(row.array("GROUPING", size, 0)).clip(-1, 1).astype(int),
        quality=np.nan_to_num(row.array("QUALITY", size, 0), nan=5).clip(-99, 99).astype(int),
        backscal=row.array("BACKSCAL", size, np.nan),
        areascal=areascal,
        respfile=row.text("RESPFILE"),
        ancrfile=row.text("ANCRFILE"),
        backfile=row.text("BACKFILE"),
        corrfile=row.text("CORRFILE") if row.array("CORRSCAL", size, 0.0).any() else "",
        is_background=table.text("HDUCLAS2").upper() == "BKG",
        is_net=net,
        channel_count=channel_count,
    )


def split_row(name: PathLike) -> tuple[Path, int]:
    """Separate Xspec's `file{3}` into the file and the row; 0 means every row."""
    found = re.fullmatch(r"(.+)\{(\d{1,9})\}", str(name))
    return (Path(found[1]), int(found[2])) if found else (Path(name), 0)


def read_spectra(name: PathLike) -> list[SpectrumRecord]:
    path, wanted = split_row(name)
    # Values that overflow are reported later, as channels that are not finite.
    with open_fits(path) as file, np.errstate(over="ignore", invalid="ignore"):
        table = file.table("SPECTRUM", kind="a spectrum")
        column = "COUNTS" if "COUNTS" in table.columns else "RATE"
        if column not in table.columns:
            raise InputError(f"{path}: the spectrum has neither a COUNTS nor a RATE column")
        if not table.rows:
            raise InputError(f"{path}: the spectrum has no rows")
        type_two = np.size(table.column(column)[0]) > 1
        if wanted > (table.rows if type_two else 1):
            raise InputError(f"{path}: there is no spectrum number {wanted}")
        if type_two and not wanted and table.rows > MAX_SPECTRA:
            raise InputError(f"{path}: it holds over {MAX_SPECTRA} spectra; choose one, as in file{{1}}")
        rows = [0] if not type_two else [wanted] if wanted else range(1, table.rows + 1)
        return [_read_row(table, row, column) for row in rows]
