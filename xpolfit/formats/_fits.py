"""Opening FITS files: any letter case, gzip, and one clear error for a damaged file."""

import gzip
import math
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from astropy.io import fits

from xpolfit._errors import InputError, missing_file
from xpolfit._types import Array, PathLike

MAX_EXTENSIONS = 1000
MAX_TABLE_BYTES = 2**37
MAX_UNPACKED_BYTES = 2**31  # Of a gzipped table that is read whole; events are read in chunks.
MAX_COMPRESSION = 1100  # Deflate cannot shrink data by more than 1032 times.
_MAX_HEADER_BLOCKS = 3000
_MAX_COUNT = 999  # Of columns, and of axes: FITS has three digits for their numbers.
_BLOCK = 2880
_CARD = 80
GZIP_SIGNATURE = b"\x1f\x8b"
FITS_SIGNATURE = b"SIMPLE  ="
_PIECE = 2**24  # Bytes that are read at once. A larger table is memory-mapped, unless it is gzipped.
_NUMBERS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_READ_FAULTS = (OSError, EOFError, zlib.error, fits.VerifyError, ValueError, TypeError, LookupError)


class _HeaderUnit(NamedTuple):
    """A header, with the offset and the size of its data in bytes of the unpacked file."""

    header: fits.Header
    offset: int
    size: int


class Table:
    """One binary table. Keywords that it lacks are taken from the primary header."""

    def __init__(self, file: "FitsFile", index: int, unit: _HeaderUnit) -> None:
        header = unit.header
        self.file = file
        self.path = file.path
        self.header = header
        self.offset = unit.offset
        self.size = unit.size
        self.name = str(header.get("EXTNAME", "")).strip().upper()
        self.rows = int(header.get("NAXIS2", 0))
        if self.rows > self.size and header.get("TFIELDS"):
            raise InputError(
                f"{self.path}: the file is damaged: {self.rows} rows are said to take {self.size} bytes"
            )
        if not 0 <= int(header.get("TFIELDS", 0)) <= _MAX_COUNT:
            raise InputError(f"{self.path}: the file is damaged: a header claims {header['TFIELDS']} columns")
        self.index = index  # The primary counts as 0.
        self._data: Any = None
        self._keywords: dict[str, Any] = {}
        self._names: list[str] | None = None

    @property
    def columns(self) -> list[str]:
        """The columns' names, in capitals."""
        if self._names is None:
            count = int(self.header.get("TFIELDS", 0))
            self._names = [str(self.header.get(f"TTYPE{n + 1}", "")).strip().upper() for n in range(count)]
        return self._names

    def keyword(self, name: str) -> Any:
        """Return a keyword's value, or None if it is missing."""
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
        """Return a keyword as text, or "" if it is missing, blank or 'none'."""
        value = self.keyword(name)
        text = "" if value is None else str(value).strip()
        return "" if text.lower() == "none" else text

    def flag(self, name: str) -> bool:
        """Tell whether a keyword is true. A missing one is false."""
        return self.text(name).upper() in ("T", "TRUE", "1")

    def number(self, name: str, default: float = math.nan) -> float:
        """Return a keyword as a number, or `default` if it is missing."""
        text = self.text(name)
        try:
            return float(text) if text else default
        except ValueError:
            raise InputError(f"{self.path}: keyword {name} is '{text}', not a number") from None

    def position(self, name: str) -> int:
        """Return a column's number, counted from 1 as in TLMINn."""
        if name not in self.columns:
            raise InputError(f"{self.path}: extension {self.name} has no {name} column")
        return self.columns.index(name) + 1

    def column(self, name: str) -> Array:
        """Return a column as stored. For a large table that is not gzipped, this is a view of the file."""
        position = self.position(name)
        if self._data is None:
            self._data = self._read()
        values = self._data.field(position - 1)
        if values.dtype.kind == "c":
            raise InputError(f"{self.path}: column {name} holds complex numbers")
        return values

    def check_size(self) -> None:
        """Refuse a gzipped table that is too large to unpack into memory."""
        if self.file.compressed and self.size > MAX_UNPACKED_BYTES:
            raise InputError(f"{self.path}: extension {self.name} is over 2 GiB; unpack the file first")

    def _plain_row(self) -> np.dtype | None:
        """Return the layout of a row if every column holds numbers as they are meant, or else None.

        Such a table is read without astropy, which takes milliseconds to lay one out.
        """
        if any(key.startswith(("TSCAL", "TZERO", "TDIM")) for key in self.header):
            return None
        fields = []
        for position in range(1, len(self.columns) + 1):
            form = re.fullmatch(r"([1-9]\d{0,6})?([BIJKED])", str(self.header.get(f"TFORM{position}")))
            if not form:
                return None
            count = int(form[1] or 1)
            shape = (count,) if count > 1 else ()
            fields.append((f"c{position}", _NUMBERS[form[2]], shape))
        row = np.dtype(fields)
        return row if row.itemsize == self.header["NAXIS1"] > 0 else None

    def _read_pieces(self) -> list[bytes]:
        """Read from the open stream. astropy would read, and unpack, the file again from its start."""
        self.check_size()
        self.file.stream.seek(self.offset)
        pieces = [self.file.stream.read(min(_PIECE, left)) for left in range(self.size, 0, -_PIECE)]
        if sum(map(len, pieces)) < self.size:
            raise EOFError(f"extension {self.name} ends early")
        return pieces

    def _read(self) -> Any:
        if self.size > _PIECE and not self.file.compressed:
            hdu = self.file.astropy_hdus()[self.index]
        else:
            pieces = self._read_pieces()
            row = self._plain_row()
            if row is not None:
                return np.frombuffer(b"".join(pieces), row, self.rows).view(np.recarray)
            header = self.header.tostring().encode("ascii")
            padding = bytes(-self.size % _BLOCK)
            hdu = fits.BinTableHDU.fromstring(b"".join([header, *pieces, padding]))
        if hdu.columns.dtype.itemsize != self.header["NAXIS1"]:
            raise InputError(
                f"{self.path}: the columns of {self.name} do not add up to the row length NAXIS1"
            )
        return hdu.data

    def floats(self, name: str) -> Array:
        """Return a copy of a column as floats."""
        return np.array(self.column(name), dtype=float)


class FitsFile:
    """A file's headers, read one at a time and checked against its size before any data are read."""

    def __init__(self, path: Path, stream: IO[bytes], compressed: bool) -> None:
        self.path = path
        self.stream = stream
        self.compressed = compressed
        self._capacity = path.stat().st_size * (MAX_COMPRESSION if compressed else 1)  # Bytes, unpacked.
        self._hdus: Any = None
        self._tables: list[Table] = []
        self._headers_read = 0
        self._next_header = 0
        self._data_end = 0
        self._ended = False
        if stream.read(6) != b"SIMPLE":
            cause = "not a FITS file" if self._capacity else "the file is empty"
            raise InputError(f"{path}: {cause}")
        first = self._read_header()
        assert first is not None
        self.primary = first.header

    def _read_header_bytes(self) -> bytes | None:
        """Read blocks up to the END card. Return None if no further extension follows."""
        if self.stream.seek(self._next_header) < self._data_end:
            raise InputError(f"{self.path}: the file is truncated: it ends within a table")
        blocks: list[bytes] = []
        while True:
            block = self.stream.read(_BLOCK)
            blocks.append(block)
            if self._headers_read and not blocks[0].startswith(b"XTENSION"):
                return None
            if len(block) < _BLOCK or len(blocks) > _MAX_HEADER_BLOCKS:
                raise InputError(f"{self.path}: the file is truncated or damaged: a header has no end")
            if any(block.startswith(b"END     ", card) for card in range(0, _BLOCK, _CARD)):
                return b"".join(blocks)

    def _read_header(self) -> _HeaderUnit | None:
        """Read the next header, and check that the file can hold the data that it claims."""
        raw = self._read_header_bytes()
        if raw is None:
            return None
        header = fits.Header.fromstring(raw.decode("ascii", "replace").replace("\ufffd", "?"))
        axis_count = min(int(header.get("NAXIS", 0)), _MAX_COUNT)
        axes = [int(header[f"NAXIS{n + 1}"]) for n in range(axis_count)]
        heap = int(header.get("PCOUNT", 0))
        size = abs(int(header["BITPIX"])) // 8 * (math.prod(axes) + heap) if axes else 0
        offset = self._next_header + len(raw)
        if min([heap, *axes]) < 0 or size > MAX_TABLE_BYTES or offset + size > self._capacity:
            raise InputError(
                f"{self.path}: the file is truncated or damaged: a header claims {size} bytes of data"
            )
        self._headers_read += 1
        if self._headers_read > MAX_EXTENSIONS:
            raise InputError(f"{self.path}: more than {MAX_EXTENSIONS} extensions")
        padding = -size % _BLOCK
        self._data_end = offset + size
        self._next_header = self._data_end + padding
        return _HeaderUnit(header, offset, size)

    def tables(self) -> Iterator[Table]:
        """Yield the binary tables in order. A header is read only when its table is asked for."""
        yield from list(self._tables)
        while not self._ended:
            unit = self._read_header()
            if unit is None:
                self._ended = True
            elif str(unit.header.get("XTENSION")).strip() in ("BINTABLE", "A3DTABLE"):
                table = Table(self, self._headers_read - 1, unit)
                self._tables.append(table)
                yield table

    def find(self, *names: str) -> Table | None:
        """Return the first table with one of these names, or None."""
        return next((table for table in self.tables() if table.name in names), None)

    def table(self, *names: str, kind: str) -> Table:
        """Return the first table with one of these names. `kind` says what the file was meant to be."""
        found = self.find(*names)
        if found is None:
            held = ", ".join(table.name for table in self._tables) or "no tables"
            raise InputError(f"{self.path}: not {kind}: it has no {names[0]} extension (it holds {held})")
        return found

    def astropy_hdus(self) -> Any:
        """Open the file with astropy too, for images and memory maps."""
        if self._hdus is None:
            self._hdus = fits.open(self.path, mode="denywrite", memmap=True)
        return self._hdus

    def check_headers(self) -> None:
        """Check the claims of every header against the file's size, before astropy is let at the file."""
        for _ in self.tables():
            pass

    def close(self) -> None:
        """Close what astropy has opened. The stream belongs to `open_fits`."""
        if self._hdus is not None:
            self._hdus.close()


def _is_gzipped(raw: IO[bytes]) -> bool:
    """Look at the first bytes of a file, and go back to its start."""
    signature = raw.read(len(GZIP_SIGNATURE))
    raw.seek(0)
    return signature == GZIP_SIGNATURE


def is_fits(path: Path) -> bool:
    """Tell whether a file begins as FITS does, gzipped or not."""
    try:
        with path.open("rb") as raw:
            stream = gzip.GzipFile(fileobj=raw) if _is_gzipped(raw) else raw
            return stream.read(len(FITS_SIGNATURE)) == FITS_SIGNATURE
    except _READ_FAULTS:
        return False


@contextmanager
def open_fits(path: PathLike) -> Iterator[FitsFile]:
    """Open a file for reading. Any fault while it is open becomes an InputError that names it."""
    path = Path(path)
    try:
        with path.open("rb") as raw, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="astropy")
            compressed = _is_gzipped(raw)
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
