"""Reading calibration files, once for each version of a file.

Every load and every simulation looks through the same hundred headers and reads the same responses, which
takes longer than the rest of a small load. So the records, which nothing changes, are remembered under the
file's inode, size and time of change. A file that was edited or replaced is read again.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from xpolfit._errors import InputError, missing_file
from xpolfit.formats import (
    CalibrationHeader,
    FilePart,
    matrix_intervals,
    open_fits,
    read_calibration_header,
    read_calibration_index,
    read_curve,
    read_matrix,
    read_psf,
    read_vignetting,
)

_EXTENSIONS = ("SPECRESP", "MATRIX", "SPECRESP MATRIX", "MODFACT", "MODSPECRESP", "PSF", "VIGNETTING")
_NAME_PATTERNS = {"rmf": r"\.(rmf|rsp)", "arf": r"\.arf", "mrf": r"\.mrf", "modfact": "m(od)?fact"}
_MIRROR_FILE = re.compile(r"ixpe_m\d_")  # HEASARC's. Their layout is not known, so they are never read.
_READERS = {
    "rmf": read_matrix,
    "psf": read_psf,
    "vign": read_vignetting,
    "intervals": matrix_intervals,
    "index": read_calibration_index,
}


class _FileVersion(NamedTuple):
    """A file's name, and what changes when the file is edited or replaced."""

    path: Path
    inode: int
    size: int
    modified: int


def _version_of(path: Path) -> _FileVersion:
    try:
        status = FilePart.of(path).path.stat()
    except OSError:
        raise missing_file(path) from None
    return _FileVersion(path, status.st_ino, status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=4096)
def _read_header(version: _FileVersion) -> CalibrationHeader:
    with open_fits(FilePart.of(version.path).path) as file:
        table = file.find(*_EXTENSIONS)
        if table is None:
            return CalibrationHeader(version.path)
        return read_calibration_header(table)


@lru_cache(maxsize=32)
def _read_contents(kind: str, version: _FileVersion) -> Any:
    reader = _READERS.get(kind, read_curve)
    return reader(version.path)


def header_of(path: Path) -> CalibrationHeader:
    """Read a file's identity. It has no kind and no detector if the file is sound but is no calibration."""
    return _read_header(_version_of(path))


def read(kind: str, path: Path) -> Any:
    """Read a file as an "rmf", "arf", "mrf", "psf", "vign" or "index", or the "intervals" of its matrices."""
    return _read_contents(kind, _version_of(path))


def readable_headers(files: list[Path], detector: str, kinds: tuple[str, ...]) -> Iterator[CalibrationHeader]:
    """Yield the headers of the files that may be this detector's.

    A damaged file is an error if its name suggests one of the `kinds`, and is passed over otherwise.
    """
    for path in files:
        if _MIRROR_FILE.match(path.name):
            continue
        # The header decides, but a name that states another detector saves opening the file.
        stated = re.match(r"(?:ixpe_d|builtin_du)(\d)_", path.name)
        if stated and f"DU{stated[1]}" != detector:
            continue
        try:
            yield header_of(path)
        except InputError:
            # Passing over a damaged response would quietly choose another epoch's.
            if any(re.search(_NAME_PATTERNS.get(kind, f"_{kind}_"), path.name.lower()) for kind in kinds):
                raise
