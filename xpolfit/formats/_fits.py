"""Opening FITS files: any letter case, gzip, and one clear error for a damaged file."""

import gzip
import math
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from xpolfit._errors import InputError, missing_file
from xpolfit._types import Array, PathLike

MAX_EXTENSIONS = 1000
MAX_TABLE_BYTES = 2**37
MAX_UNPACKED_BYTES = 2**31  # Of a gzipped table that is read whole; events are read in chunks.
MAX_COMPRESSION = 1100  # Deflate cannot shrink data by more than 1032 times.
_MAX_HEADER_BLOCKS = 3000
_BLOCK = 2880
_PIECE = 2**24
_NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_READ_FAULTS = (OSError, EOFError, zlib.error, fits.VerifyError, ValueError, TypeError, LookupError)


class Table:
    """One binary table. Keywords that it lacks are taken from the primary header."""

    def __init__(self, file: "FitsFile", index: int, header: fits.Header, offset: int, size: int) -> None:
        self.file = file
        self.path = file.path
        self.header = header
        self.offset = offset
        self.size = size
        self.name = str(header.get("EXTNAME", "")).strip().upper()
        self.rows = int(header.get("NAXIS2", 0))
        if self.rows > size and header.get("TFIELDS"):
            raise InputError(
                f"{self.path}: the file is damaged: {self.rows} rows are said to take {size} bytes"
            )
        if not 0 <= int(header.get("TFIELDS", 0)) <= 999:
            raise InputError(f"{self.path}: the file is damaged: a header claims {header['TFIELDS']} columns")
        self.index = index
        self._data: Any = None
        self._keywords: dict[str, Any] = {}
        self._names: list[str] | None = None

    @property
    def columns(self) -> list[str]:
        if self._names is None:
            count = int(self.header.get("TFIELDS", 0))
            self._names = [str(self.header.get(f"TTYPE{n + 1}", "")).strip().upper() for n in range(count)]
        return self._names

    def keyword(self, name: str) -> Any:
        if name not in self._keywords:  # Each row of a type II spectrum asks again, and astropy is slow.
            self._keywords[name] = self._look_up(name)
        return self._keywords[name]

    def _look_up(self, name: str) -> Any:
        for header in (self.header, self.file.primary):
            value = header.get(name)
            if value is not None and not isinstance(value, fits.card.Undefined):
                return value
        return None

    def text(self, name: str) -> str:
        """A keyword as text; "" if it is missing, blank or 'none'."""
        value = self.keyword(name)
        text = "" if value is None else str(value).strip()
        return "" if text.lower() == "none" else text

    def flag(self, name: str) -> bool:
        return self.text(name).upper() in ("T", "TRUE", "1")

    def number(self, name: str, default: float = math.nan) -> float:
        text = self.text(name)
        try:
            return float(text) if text else default
        except ValueError:
            raise InputError(f"{self.path}: keyword {name} is '{text}', not a number") from None

    def position(self, name: str) -> int:
        """A column's number, counted from 1 as in TLMINn."""
        if name not in self.columns:
            raise InputError(f"{self.path}: extension {self.name} has no {name} column")
        return self.columns.index(name) + 1

    def column(self, name: str) -> Array:
        """A column as stored; for a large table, a view of the file if that can be memory-mapped."""
        position = self.position(name)
        if self._data is None:
            self._data = self._read()
        values = self._data.field(position - 1)
        if values.dtype.kind == "c":
            raise InputError(f"{self.path}: column {name} holds complex numbers")
        return values

    def check_size(self) -> None:
        if self.file.compressed and self.size > MAX_UNPACKED_BYTES:
            raise InputError(f"{self.path}: extension {self.name} is over 2 GiB; unpack the file first")

    def _plain_row(self) -> np.dtype | None:
        """If every column holds numbers as they are meant. astropy takes milliseconds to lay out a table."""
        if any(key.startswith(("TSCAL", "TZERO", "TDIM")) for key in self.header):
            return None
        fields = []
        for place in range(1, len(self.columns) + 1):
            form = re.fullmatch(r"([1-9]\d{0,6})?([BIJKED])", str(self.header.get(f"TFORM{place}")))
            if not form:
                return None
            count = int(form[1] or 1)
            fields.append((f"c{place}", _NUMBERS[form[2]], (count,) if count > 1 else ()))
        row = np.dtype(fields)
        return row if row.itemsize == self.header["NAXIS1"] > 0 else None

    def _read(self) -> Any:
        file = self.file
        if self.size > _PIECE and not file.compressed:
            hdu = file.astropy_hdus()[self.index]
        else:
            self.check_size()
            # astropy would read, and unpack, the file again from its start.
            file.stream.seek(self.offset)
            parts = [file.stream.read(min(_PIECE, left)) for left in range(self.size, 0, -_PIECE)]
            if sum(map(len, parts)) < self.size:
                raise EOFError(f"extension {self.name} ends early")
            if (row := self._plain_row()) is not None:
                return np.frombuffer(b"".join(parts), row, self.rows).view(np.recarray)
            header = self.header.tostring().encode("ascii")
            hdu = fits.BinTableHDU.fromstring(b"".join([header, *parts, bytes(-self.size % _BLOCK)]))
        if hdu.columns.dtype.itemsize != self.header["NAXIS1"]:
            raise InputError(
                f"{self.path}: the columns of {self.name} do not add up to the row length NAXIS1"
            )
        return hdu.data

    def floats(self, name: str) -> Array:
        return np.array(self.column(name), dtype=float)


class FitsFile:
    """A file's headers, read one at a time and checked against its size before any data are read."""

    def __init__(self, path: Path, stream: IO[bytes], compressed: bool) -> None:
        self.path = path
        self.stream = stream
        self.compressed = compressed
        self._capacity = path.stat().st_size * (MAX_COMPRESSION if compressed else 1)
        self._hdus: Any = None
        self._tables: list[Table] = []
        self._count = 0
        self._next = self._data_end = 0
        self._ended = False
        if stream.read(6) != b"SIMPLE":
            raise InputError(f"{path}: " + ("not a FITS file" if self._capacity else "the file is empty"))
        first = self._read_header()
        assert first is not None
        self.primary = first[0]

    def _read_header(self) -> tuple[fits.Header, int, int] | None:
        if self.stream.seek(self._next) < self._data_end:
            raise InputError(f"{self.path}: the file is truncated: it ends within a table")
        blocks: list[bytes] = []
        while not blocks or not any(blocks[-1][at : at + 8] == b"END     " for at in range(0, _BLOCK, 80)):
            blocks.append(self.stream.read(_BLOCK))
            if self._count and not blocks[0].startswith(b"XTENSION"):
                return None
            if len(blocks[-1]) < _BLOCK or len(blocks) > _MAX_HEADER_BLOCKS:
                raise InputError(f"{self.path}: the file is truncated or damaged: a header has no end")
        header = fits.Header.fromstring(b"".join(blocks).decode("ascii", "replace").replace("\ufffd", "?"))
        axes = [int(header[f"NAXIS{n + 1}"]) for n in range(min(int(header.get("NAXIS", 0)), 999))]
        heap = int(header.get("PCOUNT", 0))
        size = abs(int(header["BITPIX"])) // 8 * (math.prod(axes) + heap) if axes else 0
        offset = self._next + _BLOCK * len(blocks)
        if min([heap, *axes]) < 0 or size > MAX_TABLE_BYTES or offset + size > self._capacity:
            raise InputError(
                f"{self.path}: the file is truncated or damaged: a header claims {size} bytes of data"
            )
        self._count += 1
        if self._count > MAX_EXTENSIONS:
            raise InputError(f"{self.path}: more than {MAX_EXTENSIONS} extensions")
        self._data_end = offset + size
        self._next = offset + -(-size // _BLOCK) * _BLOCK
        return header, offset, size

    def tables(self) -> Iterator[Table]:
        yield from list(self._tables)
        while not self._ended:
            found = self._read_header()
            self._ended = found is None
            if found and str(found[0].get("XTENSION")).strip() in ("BINTABLE", "A3DTABLE"):
                self._tables.append(Table(self, self._count - 1, *found))
                yield self._tables[-1]

    def find(self, *names: str) -> Table | None:
        return next((table for table in self.tables() if table.name in names), None)

    def table(self, *names: str, kind: str) -> Table:
        """The first table with one of these names; `kind` says what the file was meant to be."""
        found = self.find(*names)
        if found is None:
            held = ", ".join(table.name for table in self._tables) or "no tables"
            raise InputError(f"{self.path}: not {kind}: it has no {names[0]} extension (it holds {held})")
        return found

    def astropy_hdus(self) -> Any:
        if self._hdus is None:
            self._hdus = fits.open(self.path, mode="denywrite", memmap=True)
        return self._hdus

    def close(self) -> None:
        if self._hdus is not None:
            self._hdus.close()


def is_fits(path: Path) -> bool:
    """Whether a file begins as FITS does, gzipped or not."""
    try:
        with path.open("rb") as raw:
            compressed = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            return (gzip.GzipFile(fileobj=raw) if compressed else raw).read(9) == b"SIMPLE  ="
    except _READ_FAULTS:
        return False


@contextmanager
def open_fits(path: PathLike) -> Iterator[FitsFile]:
    """Open a file for reading. Any fault while it is open becomes an InputError that names it."""
    path = Path(path)
    try:
        with path.open("rb") as raw, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="astropy")
            compressed = raw.read(2) == b"\x1f\x8b"
            raw.seek(0)
            stream: Any = gzip.GzipFile(fileobj=raw) if compressed else raw
            file = FitsFile(path, stream, compressed)
            try:
                yield file
            finally:
                file.close()
    except InputError:
        raise
    except FileNotFoundError:
        raise missing_file(path) from None
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory for the sizes that its headers claim") from None
    except (*_READ_FAULTS, AttributeError, AssertionError, ArithmeticError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: the file is truncated or damaged ({cause})") from error
