"""Writing OGIP responses and spectra, and level-2 event lists."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from xpolfit._types import Array, PathLike
from xpolfit._version import __version__
from xpolfit.formats._atomic import replacing
from xpolfit.formats._headers import FORMAT_VERSION, CalibrationHeader, Origin
from xpolfit.formats._level2 import EventTable
from xpolfit.formats._response import Curve, Matrix
from xpolfit.formats._spectrum import SpectrumRecord

_CODE_NAMES = {"arf": "SPECRESP", "mrf": "MODSPECRESP", "modfact": "MODFACT", "rmf": "MATRIX"}
_WEIGHT_NAMES = {"UNWEIGHTED": "NONE", "NEFF": "ALPHA075", "SIMPLE": "ALPHA075SIMPLE"}
_OGIP = {"HDUCLASS": "OGIP", "LONGSTRN": "OGIP 1.0"}


def table(name: str, columns: Iterable[tuple[str, str, str, Any]], keywords: Mapping[str, Any]) -> Any:
    """A binary table from (name, format, unit, values) columns."""
    made = [fits.Column(title, form, unit or None, array=values) for title, form, unit, values in columns]
    hdu = fits.BinTableHDU.from_columns(made, name=name)
    _describe(hdu, keywords)
    return hdu


def _describe(hdu: Any, keywords: Mapping[str, Any]) -> None:
    for key, value in keywords.items():
        if isinstance(value, str):
            # A header holds printable ASCII only.
            value = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in value)
        hdu.header[key] = value


def write_tables(path: PathLike, tables: list[Any], keywords: Mapping[str, Any]) -> None:
    primary = fits.PrimaryHDU()
    stamp = {"CREATOR": f"xpolfit {__version__}", "XPFORMAT": FORMAT_VERSION, "LONGSTRN": "OGIP 1.0"}
    _describe(primary, {**stamp, **keywords})
    with replacing(path) as scratch:
        fits.HDUList([primary, *tables]).writeto(scratch)


def calibration_keywords(header: CalibrationHeader) -> dict[str, Any]:
    keywords: dict[str, Any] = {"TELESCOP": "IXPE", "INSTRUME": "GPD", "DETNAM": header.detector}
    keywords |= {
        "FILTER": header.filter or "NONE",
        "VERSION": int(header.version),
        "XPTAILOR": header.tailored,
    }
    if header.radius is not None:
        keywords["XPRADIUS"] = header.radius
    if header.exported:
        keywords["XPEXPORT"] = True
    if header.kind in _CODE_NAMES:
        keywords["CCNM0001"] = _CODE_NAMES[header.kind]
    if header.weighting:
        keywords["CBD10001"] = f"WEIGHT({_WEIGHT_NAMES[header.weighting]})"
    if header.valid_from:
        keywords["CVSD0001"], keywords["CVST0001"] = header.valid_from.isoformat().split("T")
    return keywords


def _energy_columns(edges: Array) -> list[tuple[str, str, str, Any]]:
    return [("ENERG_LO", "E", "keV", edges[:-1]), ("ENERG_HI", "E", "keV", edges[1:])]


def write_curve(path: PathLike, curve: Curve, extra: Mapping[str, Any] | None = None) -> None:
    keywords = calibration_keywords(curve.header) | dict(extra or {})
    classes = _OGIP | {"HDUCLAS1": "RESPONSE", "HDUCLAS2": "SPECRESP", "HDUVERS": "1.1.0"}
    columns = [*_energy_columns(curve.edges), ("SPECRESP", "E", "cm**2", curve.values)]
    write_tables(path, [table("SPECRESP", columns, keywords | classes)], keywords)


def write_matrix(path: PathLike, matrix: Matrix, extra: Mapping[str, Any] | None = None) -> None:
    keywords = calibration_keywords(matrix.header) | dict(extra or {})
    values = matrix.values if isinstance(matrix.values, np.ndarray) else matrix.values.toarray()
    filled = values != 0
    first = filled.argmax(axis=1)
    lengths = np.where(filled.any(axis=1), values.shape[1] - filled[:, ::-1].argmax(axis=1) - first, 0)
    rows = np.empty(len(values), dtype=object)
    for index, (start, length) in enumerate(zip(first, lengths, strict=True)):
        rows[index] = values[index, start : start + length].astype(np.float32)
    low, high = int(matrix.channels[0]), int(matrix.channels[-1])
    common = keywords | _OGIP | {"HDUCLAS1": "RESPONSE", "CHANTYPE": "PI", "DETCHANS": len(matrix.channels)}
    columns = [
        *_energy_columns(matrix.edges),
        ("N_GRP", "I", "", lengths > 0),
        ("F_CHAN", "J", "", first + low),
        ("N_CHAN", "J", "", lengths),
        ("MATRIX", "PE()", "", rows),
    ]
    classes = {
        "HDUCLAS2": "RSP_MATRIX",
        "HDUCLAS3": "FULL" if matrix.has_area else "REDIST",
        "HDUVERS": "1.3.0",
    }
    bounds = [
        ("CHANNEL", "J", "", matrix.channels),
        ("E_MIN", "E", "keV", matrix.channel_low),
        ("E_MAX", "E", "keV", matrix.channel_high),
    ]
    tables = [
        table("MATRIX", columns, common | classes | {"TLMIN4": low, "TLMAX4": high}),
        table("EBOUNDS", bounds, common | {"HDUCLAS2": "EBOUNDS", "HDUVERS": "1.2.0", "CCNM0001": "EBOUNDS"}),
    ]
    write_tables(path, tables, keywords)


def _origin_keywords(origin: Origin) -> dict[str, Any]:
    keywords: dict[str, Any] = {"TELESCOP": origin.telescope, "INSTRUME": "GPD", "DETNAM": origin.detector}
    keywords |= {"OBS_ID": origin.observation, "OBJECT": origin.target, "POLCCONV": "IAU"}
    if origin.start:
        keywords["DATE-OBS"] = origin.start.isoformat()
    if clock := origin.clock:
        keywords |= {"MJDREFI": clock.day, "MJDREFF": clock.fraction, "TIMESYS": clock.scale.upper()}
    if origin.part:
        keywords["XPBIN"] = origin.part
    if origin.part_axis:
        keywords["XPAXIS"] = origin.part_axis
    return {**keywords, "TSTOP": origin.tstop, "TSTART": origin.tstart, "XPBUILT": origin.builtin}


def _gti_table(gti: Array, keywords: dict[str, Any]) -> Any:
    columns = [("START", "D", "s", gti[:, 0]), ("STOP", "D", "s", gti[:, 1])]
    described = {"HDUCLAS1": "GTI", "HDUVERS": "1.0.0", "FILTER": "NONE", "TIMEUNIT": "s"}
    return table("GTI", columns, keywords | _OGIP | described)


def write_spectrum(path: Path, record: SpectrumRecord) -> None:
    """Write a Stokes spectrum as rates and their errors."""
    keywords = _origin_keywords(record.origin)
    described = {
        "HDUCLAS1": "SPECTRUM",
        "HDUCLAS2": "BKG" if record.is_background else "TOTAL",
        "HDUCLAS3": "RATE",
        "HDUVERS": "1.2.1",
        "FILTER": "NONE",
        "CHANTYPE": "PI",
        "DETCHANS": record.channel_span[1] - record.channel_span[0] + 1,
        "TLMIN1": record.channel_span[0],
        "TLMAX1": record.channel_span[1],
        "EXPOSURE": record.exposure,
        "POISSERR": False,
        "SYS_ERR": 0.0,
        "AREASCAL": 1.0,
        "BACKSCAL": float(record.backscal[0]),
        "CORRSCAL": 0.0,
        "CORRFILE": "none",
        "BACKFILE": record.backfile or "none",
        "RESPFILE": record.respfile or "none",
        "ANCRFILE": record.ancrfile or "none",
        "XFLT0001": f"Stokes:{record.stokes}",
        "STOKESWT": record.weighting,
        "XPPHASE0": record.phases[0],
        "XPPHASE1": record.phases[1],
    }
    columns = [
        ("CHANNEL", "J", "", record.channels),
        ("RATE", "D", "count/s", record.counts / record.exposure),
        ("STAT_ERR", "D", "count/s", np.sqrt(record.variance) / record.exposure),
        ("QUALITY", "I", "", record.quality),
        ("GROUPING", "I", "", record.grouping),
    ]
    good = [] if record.gti is None else [_gti_table(record.gti, keywords)]
    write_tables(path, [table("SPECTRUM", columns, keywords | _OGIP | described), *good], keywords)


def write_events(path: Path, events: EventTable, channels: int) -> None:
    """Write held events with the archive's ten columns."""
    held, sky = events.held, events.sky
    assert held is not None and sky is not None
    ontime = float(np.diff(events.gti).sum())
    keywords = _origin_keywords(events.origin) | {
        "TSTOP": float(events.gti[-1, 1]),
        "ONTIME": ontime,
        "LIVETIME": events.livetime,
        "DEADC": events.livetime / ontime,
        "TIMEUNIT": "s",
        "TIMESYS": "TDB" if events.barycentred else "TT",
        "TIMEREF": "SOLARSYSTEM" if events.barycentred else "LOCAL",
        "RADESYS": sky.frame,
        "RA_OBJ": sky.value[0],
        "DEC_OBJ": sky.value[1],
    }
    flags = np.zeros((events.rows, 16), dtype=bool)
    columns = [("TRG_ID", "J", "", np.arange(events.rows)), ("TIME", "D", "s", held["TIME"])]
    columns += [("STATUS", "16X", "", flags), ("STATUS2", "16X", "", flags), ("PI", "J", "", held["PI"])]
    columns += [(name, "E", "", held[name]) for name in ("W_MOM", "X", "Y")]
    columns += [(name, "D", "", held[name]) for name in ("Q", "U")]
    described = _OGIP | {"HDUCLAS1": "EVENTS", "TLMIN5": 0, "TLMAX5": channels - 1}
    hdu = table("EVENTS", columns, keywords | described)
    for axis, name in enumerate("XY"):
        column = hdu.columns[name]
        column.coord_type, column.coord_unit = sky.types[axis], "deg"
        column.coord_ref_point, column.coord_ref_value = sky.pixel[axis], sky.value[axis]
        column.coord_inc = sky.step[axis]
        # Viewers take the image's size from these.
        _describe(hdu, {f"TLMIN{7 + axis}": 1, f"TLMAX{7 + axis}": round(2 * sky.pixel[axis] - 1)})
    write_tables(path, [hdu, _gti_table(events.gti, keywords)], keywords)
