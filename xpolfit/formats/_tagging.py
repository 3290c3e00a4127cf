"""Writing a copy of a level-2 event list with the column BKG_TAG."""

import gzip
import shutil
from pathlib import Path
from typing import IO, Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._fits import Table, open_fits
from xpolfit.formats._level2 import UNMATCHED_KEYWORD

_BLOCK = 2880  # Bytes, to which FITS pads its parts.
_ROWS_AT_A_TIME = 2**16
_TAG = np.dtype(">i2")


def _tagged_header(table: Table, unmatched_share: float) -> bytes:
    header = table.header.copy()
    position = len(table.columns) + 1
    header["NAXIS1"] += _TAG.itemsize
    header["TFIELDS"] = position
    header[f"TTYPE{position}"] = ("BKG_TAG", "1 for an X-ray, 0 for a particle")
    header[f"TFORM{position}"] = "I"
    header[UNMATCHED_KEYWORD] = (unmatched_share, "share of events not in level 1, tagged 1")
    for stale in ("CHECKSUM", "DATASUM"):
        header.remove(stale, ignore_missing=True)
    header.add_history("xpolfit: BKG_TAG is from the track cuts of Di Marco et al. (2023)")
    return str(header.tostring()).encode("ascii")


def _header_start(stream: IO[bytes], table: Table) -> int:
    """The offset of a table's header, which is the last block before its data that opens an extension."""
    stream.seek(0)
    starts = [
        start for start in range(0, table.offset, _BLOCK) if stream.read(_BLOCK).startswith(b"XTENSION")
    ]
    return starts[-1]


def _copy_rows(stream: IO[bytes], table: Table, is_particle: Array, output: IO[bytes]) -> None:
    width = table.header["NAXIS1"]
    stream.seek(table.offset)
    for first in range(0, table.rows, _ROWS_AT_A_TIME):
        tags = (~is_particle[first : first + _ROWS_AT_A_TIME]).astype(_TAG)
        rows = np.frombuffer(stream.read(len(tags) * width), np.uint8).reshape(len(tags), width)
        output.write(np.hstack([rows, tags.view(np.uint8).reshape(len(tags), -1)]).tobytes())
    output.write(bytes(-table.rows * (width + _TAG.itemsize) % _BLOCK))


def write_tagged(source: Path, target: Path, is_particle: Array, unmatched_share: float) -> None:
    """Copy an event list in pieces, adding BKG_TAG from a mask of shape (rows,). The rest stays as it is."""
    with open_fits(source) as file:
        table = file.table("EVENTS", kind="an event list")
        if table.header.get("PCOUNT", 0):
            raise InputError(f"{source}: it has columns of variable length, so no column can be added")
        header = _tagged_header(table, unmatched_share)
        start = _header_start(file.stream, table)
        compressed = file.compressed
    # The files are opened plainly, so that a full disk is not taken for a damaged input.
    read: Any = gzip.open if compressed else open
    write: Any = gzip.open if target.suffix == ".gz" else open
    with read(source, "rb") as stream, write(target, "wb") as output:
        output.write(stream.read(start))
        output.write(header)
        _copy_rows(stream, table, is_particle, output)
        stream.seek(table.offset + table.size + -table.size % _BLOCK)
        shutil.copyfileobj(stream, output)
