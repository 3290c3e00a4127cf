"""Reading chosen columns of IXPE's level-1 event lists, which hold every trigger and run to gigabytes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._progress import progress_bar
from xpolfit._types import Array
from xpolfit.formats._fits import Table, open_fits
from xpolfit.formats._headers import Origin, read_origin, stated_interval
from xpolfit.formats._intervals import intersection, merge_intervals
from xpolfit.formats._level2 import EventTable, stream_columns

_CHUNK_BYTES = 2**20  # Small enough that the work on a chunk stays in the processor's cache.
_JOINED = "99"  # An ObsID that ends so joins the segments that differ from it in these digits.


@dataclass(frozen=True)
class _Level1File:
    """What the header of one file says. `span` is in seconds of TIME, and is infinite if it is not stated."""

    path: Path
    rows: int
    time_zero: float
    span: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Level1:
    """Some columns of one detector's level-1 files. The rows stay in the files."""

    files: tuple[_Level1File, ...]  # In order of time.
    columns: tuple[str, ...]
    uncovered_share: float  # Of level 2's good time, which lies outside every file's TSTART to TSTOP.

    @property
    def rows(self) -> int:
        """The number of triggers in all the files."""
        return sum(file.rows for file in self.files)

    def chunks(self) -> Iterator[dict[str, Array]]:
        """Yield the columns, about 1 MB of a file at a time. TIME includes any TIMEZERO."""
        with progress_bar(self.rows, "Reading level 1", " rows") as bar:
            for file in self.files:
                for chunk in stream_columns(file.path, self.columns, _CHUNK_BYTES):
                    if file.time_zero and "TIME" in chunk:
                        chunk["TIME"] += file.time_zero
                    bar.update(len(chunk[self.columns[0]]))
                    yield chunk


def _is_part_of(segment: str, observation: str) -> bool:
    """Whether one ObsID is another, or one of its segments. Headers may drop the leading zero."""
    segment = segment.lstrip("0")
    observation = observation.lstrip("0")
    if observation.endswith(_JOINED):
        return segment[: -len(_JOINED)] == observation[: -len(_JOINED)]
    return segment == observation


def check_origin(path: Path, origin: Origin, events: EventTable) -> None:
    """Refuse a file of another detector or observation. What a header does not state is not compared."""
    wanted = events.origin
    names_units = origin.detector.startswith("DU") and wanted.detector.startswith("DU")
    if names_units and origin.detector != wanted.detector:
        raise InputError(
            f"{path}: it is of {origin.detector}, but {events.path.name} is of {wanted.detector}"
        )
    if origin.observation and wanted.observation and not _is_part_of(origin.observation, wanted.observation):
        raise InputError(
            f"{path}: it is of observation {origin.observation}, "
            f"but {events.path.name} is of {wanted.observation}"
        )


def _check_clock(table: Table, events: EventTable) -> None:
    barycentred = table.text("TIMEREF").upper() == "SOLARSYSTEM"
    if barycentred != events.barycentred:
        raise InputError(f"{table.path}: only one of it and {events.path.name} is barycentred")


def _described(path: Path, events: EventTable, columns: Sequence[str]) -> _Level1File:
    # No later extension is looked at, since that would unpack the whole of a gzipped file.
    with open_fits(path) as file:
        table = file.table("EVENTS", kind="a level-1 event list")
        check_origin(path, read_origin(table), events)
        _check_clock(table, events)
        for name in columns:
            if name not in table.columns:
                raise InputError(f"{path}: the level-1 event list has no {name} column")
        time_zero = table.number("TIMEZERO", 0.0)
        start, stop = stated_interval(table) or (-np.inf, np.inf)
        return _Level1File(path, table.rows, time_zero, (start + time_zero, stop + time_zero))


def read_level1(paths: Sequence[Path], events: EventTable, columns: Sequence[str]) -> Level1:
    """Read the headers of the level-1 files of a level-2 event list, and check that they belong to it."""
    if not paths:
        raise InputError(f"{events.path}: its level-1 files (event_l1/*_evt1_*.fits) are not there")
    files = sorted((_described(path, events, columns) for path in paths), key=lambda file: file.span)
    spans = merge_intervals(np.array([file.span for file in files]))
    covered = np.diff(intersection(events.gti, spans)).sum()
    if not covered > 0:
        raise InputError(f"{files[0].path}: it covers none of the good time of {events.path.name}")
    return Level1(tuple(files), tuple(columns), float(1 - covered / np.diff(events.gti).sum()))
