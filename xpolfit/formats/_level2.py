"""Reading IXPE level-2 event lists, in chunks."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from xpolfit._errors import InputError
from xpolfit._types import Array, PathLike
from xpolfit.formats._coverage import read_coverage
from xpolfit.formats._fits import Table, open_fits
from xpolfit.formats._headers import Origin, read_origin

_CHUNK_BYTES = 2**21
_LAST_PI = 374


@dataclass(frozen=True)
class SkyGrid:
    """The WCS of the X and Y columns."""

    types: tuple[str, str]
    pixel: tuple[float, float]
    value: tuple[float, float]
    step: tuple[float, float]
    rotation: float = 0.0
    frame: str = "ICRS"
    located: bool = True  # False if only the size of a pixel is known.

    @property
    def arcsec(self) -> float:
        return abs(self.step[1]) * 3600

    def wcs(self) -> Any:
        from astropy.wcs import WCS

        wcs = WCS(naxis=2)
        wcs.wcs.ctype, wcs.wcs.crpix, wcs.wcs.crval = self.types, self.pixel, self.value
        wcs.wcs.cdelt, wcs.wcs.crota = self.step, (0.0, self.rotation)
        wcs.wcs.radesys = self.frame
        wcs.wcs.set()
        return wcs


# For X and Y whose keywords are lost, as scripts that filter events often leave them. The pixel is IXPE's.
BARE_PIXELS = SkyGrid(
    ("RA---TAN", "DEC--TAN"), (300.5, 300.5), (0.0, 0.0), (-2.6 / 3600, 2.6 / 3600), located=False
)


@dataclass(frozen=True, eq=False)
class EventTable:
    """An event list's description. The events stay in the file, unless `held` has them."""

    path: Path
    origin: Origin
    rows: int
    columns: tuple[str, ...]
    livetime: float
    gti: Array  # (intervals, 2), sorted and disjoint
    sky: SkyGrid | None
    pointing: tuple[float, float] | None
    barycentred: bool
    first_channel: int = 0
    time_zero: float = 0.0
    respfile: str = ""
    ancrfile: str = ""
    held: Mapping[str, Array] | None = None
    phases: tuple[float, float] | None = None  # Kept by an earlier cut. `livetime` is for all phases.
    band: tuple[float, float] | None = None  # Kept by an earlier cut.
    simulated_with: str = ""  # ixpeobssim's name for its responses.
    by_ixpeobssim: bool = False
    cautions: tuple[str, ...] = ()
    flags_particles: bool = False  # Whether STATUS holds ixpeflagbgd's verdict.

    def chunks(self, names: Sequence[str]) -> Iterator[dict[str, Array]]:
        """The named columns, some thousands of rows at a time. STATUS is true for a particle's event."""
        if missing := [name for name in names if name not in self.columns]:
            raise InputError(f"{self.path}: the event list has no {missing[0]} column")
        if self.held is not None:
            for first in range(0, self.rows, 2**16):
                yield {name: self.held[name][first : first + 2**16] for name in names}
            return
        for chunk in _stream(self.path, names):
            if self.time_zero and "TIME" in chunk:
                chunk["TIME"] += self.time_zero
            yield chunk


def _particles(status: Array, form: str, path: Path) -> Array:
    """Element 7 of STATUS, which is 16 bits; filter scripts may have rewritten them as another type."""
    form = form.strip().upper()
    if form in ("16X", "2B"):
        return status[:, 0] & 1 != 0
    if form == "16L":
        return status[:, 7] == ord("T")
    if form in ("I", "1I", "J", "1J"):
        return status[:, 0] & 0x0100 != 0
    raise InputError(f"{path}: STATUS has the format {form}, in which the particle flag cannot be found")


def _stream(path: Path, names: Sequence[str]) -> Iterator[dict[str, Array]]:
    # A memory map would keep the whole file resident, and gzip cannot be mapped.
    with open_fits(path) as file:
        table = file.table("EVENTS", kind="an event list")
        formats = [table.header[f"TFORM{n + 1}"] for n in range(len(table.columns))]
        layout = fits.ColDefs([fits.Column(f"c{n + 1}", form) for n, form in enumerate(formats)])
        row = np.dtype(layout.dtype).newbyteorder(">")
        if row.itemsize != table.header["NAXIS1"]:
            raise InputError(f"{path}: the columns do not add up to the row length NAXIS1")
        places = {name: table.position(name) for name in names}
        scales = {
            n: (table.number(f"TSCAL{n}", 1.0), table.number(f"TZERO{n}", 0.0)) for n in places.values()
        }
        step = max(1, _CHUNK_BYTES // row.itemsize)
        file.stream.seek(table.offset)
        for first in range(0, table.rows, step):
            count = min(step, table.rows - first)
            rows = np.frombuffer(file.stream.read(count * row.itemsize), row, count)
            chunk = {}
            for name, place in places.items():
                if name == "STATUS":
                    chunk[name] = _particles(rows[f"c{place}"].reshape(count, -1), formats[place - 1], path)
                    continue
                stored = rows[f"c{place}"].reshape(count)
                values = stored.astype(stored.dtype.newbyteorder("=") if name == "PI" else float)
                scale, zero = scales[place]
                chunk[name] = values if (scale, zero) == (1, 0) else values * scale + zero
            yield chunk


def _sky(table: Table) -> SkyGrid | None:
    if not {"X", "Y"} <= set(table.columns):
        return None
    x, y = table.position("X"), table.position("Y")
    pixel, value, step = (
        (table.number(f"{k}{x}"), table.number(f"{k}{y}")) for k in ("TCRPX", "TCRVL", "TCDLT")
    )
    if not np.isfinite([pixel, value, step]).all() or not all(0 < abs(each) < 1 for each in step):
        return None
    types = table.text(f"TCTYP{x}") or "RA---TAN", table.text(f"TCTYP{y}") or "DEC--TAN"
    if not (types[0].startswith("RA--") and types[1].startswith("DEC-") and abs(value[1]) <= 90):
        return None
    frame = "FK5" if (table.text("RADESYS") or table.text("RADECSYS")).upper() == "FK5" else "ICRS"
    return SkyGrid(types, pixel, value, step, table.number(f"TCROT{y}", 0.0), frame)


def _first_channel(table: Table) -> int:
    low, high = (table.number(f"{word}{table.position('PI')}") for word in ("TLMIN", "TLMAX"))
    # Filtering tools narrow the limits to the range kept, which renumbers nothing.
    return int(low == 1 and not high <= _LAST_PI)


def read_event_table(path: PathLike) -> EventTable:
    with open_fits(path) as file:
        table = file.table("EVENTS", kind="an event list")
        for name in ("PI", "Q", "U"):
            if name not in table.columns:
                raise InputError(f"{path}: not a level-2 polarimetric event list: it has no {name} column")
        if (convention := table.text("POLCCONV")).upper() not in ("", "IAU"):
            raise InputError(
                f"{path}: POLCCONV is '{convention}', but Q and U must follow the IAU convention"
            )
        if not table.rows:
            raise InputError(f"{path}: the event list holds no events")
        coverage = read_coverage(table)
        simulation = file.find("MONTE_CARLO")
        irfname = simulation.text("IRFNAME") if simulation else ""
        pointing = tuple(table.number(f"{k}_PNT", table.number(f"{k}_OBJ")) for k in ("RA", "DEC"))
        return EventTable(
            path=Path(path),
            origin=read_origin(table),
            rows=table.rows,
            columns=tuple(table.columns),
            livetime=coverage.livetime,
            gti=coverage.gti,
            sky=_sky(table),
            pointing=(pointing[0], pointing[1]) if np.isfinite(pointing).all() else None,
            barycentred=table.text("TIMEREF").upper() == "SOLARSYSTEM",
            first_channel=_first_channel(table),
            time_zero=table.number("TIMEZERO", 0.0),
            respfile=table.text("RESPFILE"),
            ancrfile=table.text("ANCRFILE"),
            phases=coverage.phases,
            band=coverage.band,
            simulated_with=irfname if re.fullmatch(r"\w+:\w+:v\d+", irfname) else "",
            by_ixpeobssim=table.text("CREATOR").startswith("xpobssim"),
            cautions=coverage.cautions,
            flags_particles=table.flag("XPFLGBGD") and "STATUS" in table.columns,
        )
