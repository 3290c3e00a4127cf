"""Reading OGIP spectra (OGIP/92-007), of type I and type II."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, PathLike
from xpolfit.formats._fits import Table, open_fits
from xpolfit.formats._gti import spectrum_good_time
from xpolfit.formats._headers import Origin, read_origin, weighting
from xpolfit.formats._parts import Part, admitted, tables_of

MAX_SPECTRA = 3000


@dataclass(frozen=True, eq=False)
class SpectrumRecord:
    """One spectrum, ungrouped, in counts."""

    path: Path
    row: int  # From 1, through the file's extensions and their rows; 0 if it is one of type I.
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
    gti: Array | None = None  # In seconds of TIME. A row of type II has its own.
    phases: tuple[float, float] = (0.0, 1.0)  # Of an exported phase bin.
    correction_norm: float = 0.0  # CORRSCAL
    extension: int = 1
    own_backgrounds: tuple[int, ...] = ()  # The numbers of the file's other spectra that are backgrounds.
    warnings: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return f"{self.path}{{{self.row}}}" if self.row else str(self.path)


class _Row:
    """One spectrum's values, whether the file gives them as columns or as keywords."""

    def __init__(self, table: Table, row: int) -> None:
        self.table, self.row = table, row

    def values(self, name: str) -> Array:
        column = self.table.column(name)
        return column[self.row - 1] if self.row else column

    def array(self, name: str, size: int, default: float) -> Array:
        if name not in self.table.columns:
            return np.full(size, self.table.number(name, default))
        return np.broadcast_to(np.array(self.values(name), dtype=float).ravel(), size).copy()

    def text(self, name: str) -> str:
        if not (self.row and name in self.table.columns):
            return self.table.text(name)
        text = str(self.values(name)).strip()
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
    steps = np.diff(numbers)
    if np.isin(steps, (1, 1 - 2**8, 1 - 2**16)).all():  # The column's integers may have been too short.
        numbers = numbers[0] + np.arange(size)
    if not ((np.diff(np.rint(numbers)) > 0).all() and (np.abs(numbers) < 2**31).all()):
        raise InputError(f"{table.path}: the CHANNEL column does not increase")
    channels = np.rint(numbers).astype(int)
    low, high = (table.number(f"{word}{table.position('CHANNEL')}") for word in ("TLMIN", "TLMAX"))
    if np.isnan(high - low):
        return channels, (int(np.fmin(low, channels[0])), int(np.fmax(high, channels[-1]))), count
    return channels, (int(low), int(high)), count or int(high - low + 1)


def _exposure(row: _Row) -> float:
    return float(row.array("EXPOSURE", 1, row.table.number("LIVETIME"))[0])


def _is_usable(row: _Row) -> bool:
    quality = row.values("QUALITY") if "QUALITY" in row.table.columns else 0
    return _exposure(row) > 0 and bool(np.any(quality == 0))


def _correction_norm(row: _Row, size: int) -> float:
    try:
        return float(row.array("CORRSCAL", size, 0.0)[0])
    except InputError:
        if row.text("CORRFILE"):
            raise
        return 0.0


def _is_background(table: Table) -> bool:
    return table.text("HDUCLAS2").upper() in ("BKG", "BACKGROUND")


def is_normalised(table: Table) -> bool:
    """Whether these are ixpeobssim's ratios Q/I or U/I."""
    return table.text("BINALG").upper() in ("PHA1QN", "PHA1UN")


def _read_row(row: _Row, place: int) -> SpectrumRecord:
    table, number, path = row.table, row.row, row.table.path
    if is_normalised(table):
        raise InputError(
            f"{path}: a spectrum of Q/I or U/I (BINALG = {table.text('BINALG')}) is no count spectrum; "
            "make PHA1, PHA1Q and PHA1U with xpbin, or load the events"
        )
    name = _counts_column(table)
    size = np.size(table.column(name)[number - 1]) if number else table.rows
    exposure = _exposure(row)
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
    warnings = []
    if from_counts and (net or stokes in (1, 2)):
        what = "background-subtracted counts" if net else "not Poisson counts"
        if not errors.any():
            raise InputError(f"{path}: these are {what}, so they need STAT_ERR and POISSERR = F")
        from_counts = False
        warnings.append(f"{path.name} says POISSERR = T, but these are {what}; its STAT_ERR is used")
    elif from_counts and not (whole or table.flag("POISSERR")):
        # Models of a background often come without errors.
        from_counts = False
        warnings.append(f"{path.name} has neither whole counts nor STAT_ERR, and is taken as exact")
    if "BACKGROUND_UP" in table.columns and not row.text("BACKFILE"):
        warnings.append(f"the BACKGROUND_UP and _DOWN columns of {path.name} are not used; see tg_bkg")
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
        row=place,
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
        corrfile=row.text("CORRFILE"),
        is_background=_is_background(table),
        is_net=net,
        channel_count=channel_count,
        correction_norm=_correction_norm(row, size),
        extension=table.index,
        warnings=tuple(warnings),
    )


def split_row(name: PathLike) -> tuple[Path, int]:
    """The file and the number of `file[EXT]{3}`; 0 if it gives none."""
    part = Part.of(name)
    return part.path, part.number


def _counts_column(table: Table) -> str:
    for name in ("COUNTS", "RATE"):
        if name in table.columns:
            return name
    raise InputError(f"{table.path}: the spectrum has neither a COUNTS nor a RATE column")


def _rows(table: Table) -> list[_Row]:
    column = _counts_column(table)
    if not table.rows:
        raise InputError(f"{table.path}: the spectrum has no rows")
    type_two = np.size(table.column(column)[0]) > 1
    return [_Row(table, row) for row in (range(1, table.rows + 1) if type_two else [0])]


def read_spectra(name: PathLike) -> list[SpectrumRecord]:
    """Every spectrum that the name allows, backgrounds too. Of several, unusable ones are left out."""
    part = Part.of(name)
    path = part.path
    # Values that overflow are reported later, as channels that are not finite.
    with open_fits(path) as file, np.errstate(over="ignore", invalid="ignore"):
        tables = tables_of(file, "spectrum", "a spectrum")
        # An extension of that name may hold something else, such as fluxes.
        tables = [table for table in tables if {"COUNTS", "RATE"} & set(table.columns)] or tables
        every = [row for table in tables for row in _rows(table)]
        numbered = dict(enumerate(every, 1)) if len(every) > 1 or every[0].row else {0: every[0]}
        allowed = admitted(part, tables)
        places = [place for place, row in numbered.items() if row.table in allowed]
        if part.number > len(places):
            raise InputError(f"{path}: there is no spectrum number {part.number}; it holds {len(places)}")
        places = [places[part.number - 1]] if part.number else places
        if len(places) > MAX_SPECTRA:
            raise InputError(f"{path}: it holds over {MAX_SPECTRA} spectra; choose one, as in file{{1}}")
        usable = [place for place in places if _is_usable(numbered[place])] or places
        skipped = (
            f"{path.name}: left out {len(places) - len(usable)} spectra with no exposure or good channel"
        )
        off = [table for table in tables if _is_background(table)]
        backgrounds = tuple(place for place, row in numbered.items() if row.table in off)
        records = [_read_row(numbered[place], place) for place in usable]
        return [
            replace(
                record,
                own_backgrounds=() if record.is_background else backgrounds,
                warnings=(*record.warnings, *[skipped] * (usable != places)),
            )
            for record in records
        ]


def without_backgrounds(records: list[SpectrumRecord]) -> list[SpectrumRecord]:
    """The sources among one file's spectra, or all of them if it holds only backgrounds."""
    return [record for record in records if not record.is_background] or records
