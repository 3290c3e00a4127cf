"""From the files, folders and patterns that the user gave to event tables and spectra."""

import os
import re
from collections import defaultdict
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.data.spectra import background_numbers
from xpolfit.formats import (
    EventTable,
    FilePart,
    SpectrumRecord,
    is_fits,
    is_normalised,
    main_table,
    open_fits,
    read_event_table,
    read_spectra,
    role,
    without_backgrounds,
)
from xpolfit.instrument import CALIBRATION_NAME, matches

Found = EventTable | SpectrumRecord
_DATA_NAME = re.compile(r"\.(fits?|fts|evt2?|pha[12]?|pi|grp|spec?|bkg|bak)(\.gz)?$", re.IGNORECASE)
_BACKUP_NAME = re.compile(r"\.[a-z]+\.bak$", re.IGNORECASE)  # An editor's copy; a plain .bak is a background.
_ANY_EXTENSION = re.compile(r"(\.[a-z][a-z0-9]{0,5}|~)$", re.IGNORECASE)


def _may_be_data(path: Path) -> bool:
    """Judge a file by its name's extension, or by its first bytes if it has none."""
    if _DATA_NAME.search(path.name):
        return not _BACKUP_NAME.search(path.name)
    return not _ANY_EXTENSION.search(path.name.removesuffix(".gz")) and is_fits(path)


def _is_companion(path: Path) -> bool:
    """Whether this is a region or a response. An event list may well have 'psf' in its name."""
    if not (os.path.isfile(path) and _may_be_data(path)):  # noqa: PTH113 (never raises)
        return path.suffix.lower() == ".reg" or bool(CALIBRATION_NAME.search(path.name) and path.is_file())
    with open_fits(path) as file:
        table = main_table(file)
        return role(table) in ("matrix", "curve") if table else bool(file.find("PSF", "VIGNETTING"))


def _read(name: Path, required: bool) -> list[Found]:
    """A file that is not `required` is passed over unless it can be fitted."""
    path = FilePart.of(name).path
    with open_fits(path) as file:
        table = next((table for table in file.tables() if role(table) in ("events", "spectrum")), None)
        if table is None and required:
            file.table("EVENTS", kind="an event list or a spectrum")
        if table is None or (is_normalised(table) and not required):
            return []
    if role(table) == "events":
        return [read_event_table(path)]
    return list(without_backgrounds(read_spectra(name)))


def _spectra(found: list[Found]) -> list[SpectrumRecord]:
    return [item for item in found if isinstance(item, SpectrumRecord)]


def _without_backgrounds(found: list[Found]) -> list[Found]:
    """Leave out what another spectrum names as its background or its correction."""
    spectra = _spectra(found)
    named = background_numbers(spectra) if len(spectra) > 1 else set()
    kept = []
    for item in found:
        if isinstance(item, SpectrumRecord):
            path = item.path.resolve()
            if (path, 0) in named or (path, item.row) in named:
                continue
        kept.append(item)
    return kept or found


def _refuse_rivals(folder: Path, found: list[Found]) -> None:
    """Refuse a folder in which a spectrum and another file are of one detector, time and Stokes parameter."""
    rivals: dict[tuple[object, ...], list[Path]] = defaultdict(list)
    for item in found:
        origin = item.origin
        rough_start = round(origin.tstart, -4)
        stokes_held = (0, 1, 2) if isinstance(item, EventTable) else (item.stokes or 0,)
        for stokes in stokes_held:
            rivals[origin.telescope, origin.detector, origin.unit, rough_start, stokes, origin.part].append(
                item.path
            )
    spectra = {record.path for record in _spectra(found)}
    for paths in rivals.values():
        # Event lists can be told apart later, by their good times.
        if len(set(paths)) > 1 and spectra & set(paths):
            listed = ", ".join(path.name for path in dict.fromkeys(paths))
            raise InputError(f"{folder}: these may hold the same photons; name the files to use: {listed}")


def _refuse_ratios(path: Path) -> None:
    """Reading a spectrum of Q/I or U/I says what to make instead."""
    with open_fits(path) as file:
        table = main_table(file)
        if table and is_normalised(table):
            read_spectra(path)


def _in_folder(folder: Path) -> list[Found]:
    if (folder / "event_l2").is_dir():
        folder = folder / "event_l2"
    try:
        names = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot read: {error.strerror}") from None
    names = [path for path in names if _may_be_data(path)]
    found = _without_backgrounds([item for path in names for item in _read(path, required=False)])
    found = [item for item in found if isinstance(item, EventTable) or not item.is_background]
    if not found:
        for path in names:
            _refuse_ratios(path)
        inner = ", ".join(sorted(path.parent.name for path in folder.glob("*/event_l2")))
        advice = f"; name the observations in it to use: {inner}" if inner else ""
        raise InputError(f"{folder}: the folder holds no event list or spectrum{advice}")
    _refuse_rivals(folder, found)
    return found


def discover(inputs: list[Path]) -> list[Found]:
    """Read the event tables and spectra in some files, folders and patterns."""
    if not inputs:
        raise InputError("no input files are given")
    names = [path for name in inputs for path in matches(name)]
    # A pattern such as folder/* also catches responses and regions.
    data = [path for path in names if not _is_companion(path)] or names
    found: list[Found] = []
    for path in data:
        found += _in_folder(path) if path.is_dir() else _read(path, required=True)
    return _without_backgrounds(found)
