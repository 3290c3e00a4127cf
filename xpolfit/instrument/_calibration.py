"""Finding response files: by the name in a header, or by detector, date and weighting."""

import glob
import importlib.util
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path, PureWindowsPath
from typing import Any

from xpolfit._errors import InputError, missing_file, suggest
from xpolfit._types import PathLike
from xpolfit.formats import (
    CalibrationHeader,
    Origin,
    Part,
    matrix_intervals,
    open_fits,
    read_calibration_header,
    read_curve,
    read_matrix,
    read_psf,
    read_vignetting,
)
from xpolfit.instrument import _tailored
from xpolfit.instrument._epochs import best_for
from xpolfit.instrument._response import Response, check_match, event_response, refuse_mismatch, serves

Paths = PathLike | Sequence[PathLike]
CALIBRATION_NAME = re.compile(
    r"(\.(arf|mrf|rmf|rsp)|(mfact|modfact|psf|vign).*\.fits)(\.gz)?$", re.IGNORECASE
)
CALIBRATION_EXTENSIONS = (
    "SPECRESP",
    "MATRIX",
    "SPECRESP MATRIX",
    "MODFACT",
    "MODSPECRESP",
    "PSF",
    "VIGNETTING",
)
_NAME_HINTS = {"rmf": r"\.(rmf|rsp)", "arf": r"\.arf", "mrf": r"\.mrf", "modfact": "m(od)?fact"}
_READERS = {"rmf": read_matrix, "psf": read_psf, "vign": read_vignetting, "intervals": matrix_intervals}


def _advice() -> str:
    ambient = os.environ.get("CALDB")
    unusable = (
        f"$CALDB ({ambient}) is not a local folder; " if ambient and not as_paths(ambient)[0].is_dir() else ""
    )
    return f"{unusable}give caldb (--caldb), set $CALDB, or install the 'ixpe' extra"


def builtin_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / "responses"
    return installed if installed.is_dir() else package.parent / "responses"


def as_paths(paths: Paths | None) -> list[Path]:
    if paths is None:
        return []
    names = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    for name in names:
        if not (isinstance(name, str | os.PathLike) and str(name)):
            raise InputError(f"'{name}' is not the name of a file or folder")
    return [Path(os.path.expanduser(name)) for name in names]  # noqa: PTH111 (Path raises for ~unknown)


def matches(name: Path) -> list[Path]:
    """The path itself if it exists, or else what it matches as a pattern. `[EXT]` and `{n}` are kept."""
    part = Part.of(name)
    if os.path.exists(name) or os.path.isfile(part.path):  # noqa: PTH110, PTH113 (Path raises on long names)
        return [name]
    if not glob.has_magic(str(name)):
        raise missing_file(part.path)
    if not (found := sorted(glob.glob(str(name)))):  # noqa: PTH207 (the pattern may be absolute)
        if part.choice:
            return [part.within(each) for each in matches(part.path)]
        raise InputError(f"{name}: no file matches")
    return [Path(match) for match in found]


def _listing(top: Path, deep: bool) -> list[Path]:
    found, seen = [], set()
    for folder, inner, names in os.walk(top, followlinks=True):
        place = Path(folder).resolve()
        # Hidden names include the ._ companions that macOS leaves in copied folders.
        inner[:] = sorted(name for name in inner if deep and place not in seen and not name.startswith("."))
        if place not in seen:
            found += [Path(folder, n) for n in names if CALIBRATION_NAME.search(n) and not n.startswith(".")]
        seen.add(place)
    return sorted(found)


def _ixpeobssim_folder() -> Path | None:
    # Importing ixpeobssim prints a banner and makes folders, so only its place is looked up.
    spec = importlib.util.find_spec("ixpeobssim")
    return Path(spec.origin).parent / "caldb" if spec and spec.origin else None


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = Part.of(path).path.stat()
    except OSError:
        raise missing_file(path) from None
    return status.st_ino, status.st_size, status.st_mtime_ns


@lru_cache(maxsize=4096)
def _header(path: Path, stamp: tuple[int, ...]) -> CalibrationHeader:
    """Of no kind and no detector if the file is sound but not a calibration file."""
    with open_fits(Part.of(path).path) as file:
        table = file.find(*CALIBRATION_EXTENSIONS)
        return (
            read_calibration_header(table)
            if table
            else CalibrationHeader(path, "", "", "", "", None, 0, False)
        )


@lru_cache(maxsize=32)
def _contents(kind: str, path: Path, stamp: tuple[int, ...]) -> Any:
    return _READERS.get(kind, read_curve)(path)


def read(kind: str, path: Path) -> Any:
    return _contents(kind, path, _stamp(path))


def locate(name: str, folder: Path) -> Path | None:
    """A file that a header names: as written, or by its base name in `folder`, gzipped or not.

    An `[EXT]` or `{n}` after the name stays on the result.
    """
    part = Part.of(folder / name)
    for path in (part.path, folder / PureWindowsPath(part.path).name):
        for candidate in (path, Path(f"{path}.gz"), Path(str(path).removesuffix(".gz"))):
            if os.path.isfile(candidate):  # noqa: PTH113 (Path.is_file raises in another user's folder)
                return part.within(candidate)
    return None


@dataclass
class Calibration:
    """Where to look for responses. `given` holds the user's own files by kind.

    `without` holds the kinds for which the user gave "none".
    """

    caldb: Path | None = None
    gray: bool = False
    given: dict[str, list[Path]] = field(default_factory=dict)
    without: frozenset[str] = frozenset()
    _listings: dict[Path, list[Path]] = field(default_factory=dict)

    @classmethod
    def of(cls, caldb: PathLike | None = None, gray: bool = False, **given: Paths | None) -> "Calibration":
        folder = None if caldb is None else matches(as_paths([caldb])[0])[0]
        if folder and not folder.is_dir():
            raise InputError(f"{folder}: not a folder")
        files, without = {}, set()
        for kind, names in given.items():
            paths = as_paths(names)
            if [str(path).lower() for path in paths] == ["none"]:
                without.add(kind)
            elif paths:
                files[kind] = [each for path in paths for each in matches(path)]
        if "rmf" in without:
            raise InputError("rmf cannot be 'none': every fit needs a response matrix")
        return cls(folder, gray, files, frozenset(without))

    def _tree(self, root: Path) -> list[Path]:
        if root not in self._listings:
            # HEASARC's tree holds every mission.
            missions = (root / "data" / "ixpe").is_dir() or any(root.glob("data/*/*/caldb.indx"))
            self._listings[root] = _listing(root / "data" / "ixpe" if missions else root, deep=True)
        return self._listings[root]

    def _places(self, origin: Origin, beside: Path | None) -> Iterator[list[Path]]:
        """Lists of files, the most preferred first."""
        if origin.builtin:
            yield self._tree(builtin_folder())
            return
        if self.caldb:
            yield self._tree(self.caldb)
        if beside:
            yield _listing(beside, deep=False)
        if not self.caldb:
            for root in (os.environ.get("CALDB"), _ixpeobssim_folder()):
                if root:
                    yield self._tree(as_paths(root)[0])

    def named(self, name: str, data: Path, origin: Origin, keyword: str) -> Path:
        """The file that a keyword of `data` names."""
        if found := locate(name, data.parent):
            return found
        part = Part.of(name)
        base = PureWindowsPath(part.path).name.removesuffix(".gz")
        seen: list[str] = []
        for files in self._places(origin, data.parent):
            seen += [path.name for path in files]
            for path in files:
                if path.name.removesuffix(".gz") == base:
                    return part.within(path)
        option = {"RESPFILE": "rmf", "ANCRFILE": "arf"}.get(keyword)
        advice = f"give the file with {option} (--{option})" if option and origin.telescope != "IXPE" else ""
        where = f"in {self.caldb}" if self.caldb else f"in the calibration ({advice or _advice()})"
        raise InputError(f"{data}: {keyword} {base} is not beside it or {where}{suggest(base, seen)}")

    def user_file(self, kind: str, data: str, origin: Origin) -> Path | None:
        """The user's file of this kind for the data's detector."""
        paths = self.given.get(kind, [])
        if len(paths) < 2:
            return paths[0] if paths else None
        matching = [path for path in paths if _header(path, _stamp(path)).detector == origin.detector]
        if len(matching) != 1:
            raise InputError(
                f"{data}: {len(matching)} of the {kind.upper()} files given are for {origin.detector} "
                f"({', '.join(path.name for path in matching or paths)}); load each observation with its own"
            )
        return matching[0]

    def _suits(self, header: CalibrationHeader, origin: Origin, weighting: str) -> bool:
        gray = header.filter == "GRAY" if header.kind in ("arf", "mrf") else self.gray
        own = header.detector == origin.detector and not header.exported
        return own and serves(header, weighting) and gray == self.gray

    def choose(self, kinds: tuple[str, ...], origin: Origin, weighting: str, data: Path) -> Path | None:
        """The newest version in the epoch that holds the start, from the first place that has any.

        A response that was made for one event file serves that observation only. If its name does not
        tell the observation, it is the last resort.
        """
        for owner in ("these data", "unknown"):
            for files in self._places(origin, data.parent if data.is_file() else None):
                headers = [
                    header
                    for header in _readable(files, origin, kinds)
                    if self._suits(header, origin, weighting)
                    and _tailored.owner(header, data, origin) == owner
                ]
                for kind in kinds:
                    if candidates := [header for header in headers if header.kind == kind]:
                        return best_for(candidates, origin, data)
        return None

    def _doubts(self, area: CalibrationHeader, data: Path, origin: Origin, weighting: str) -> list[str]:
        """Warnings about ARFs that may be the data's own, for a choice that the user did not make."""
        if _tailored.owner(area, data, origin) == "unknown":
            return [f"{_tailored.made_for(area)}, and is used for {data.name} for want of another"]
        if area.tailored or not data.is_file():
            return []
        return [
            f"{_tailored.made_for(header)} and is not used for {data.name}; give it as arf if it belongs"
            for header in _readable(_listing(data.parent, deep=False), origin, ())
            if header.kind == "arf"
            and self._suits(header, origin, weighting)
            and _tailored.owner(header, data, origin) == "unknown"
        ]

    def require(self, kinds: tuple[str, ...], data: Path, origin: Origin, weighting: str) -> Path:
        found = self.choose(kinds, origin, weighting, data)
        if found is None and not origin.detector.startswith("DU"):
            raise InputError(f"{data}: DETNAM does not name DU1, DU2 or DU3; give rmf, arf and mrf yourself")
        if found is None:
            wanted = f"{'gray-filter ' * self.gray}{weighting} {kinds[0].upper()} for {origin.detector}"
            where = (
                "on the built-in instrument" if origin.builtin else f"in {self.caldb}" if self.caldb else ""
            )
            raise InputError(f"{data}: found no {wanted}{f' {where}' if where else f'; {_advice()}'}")
        return found

    def for_events(
        self, data: Path, origin: Origin, weighting: str, names: tuple[str, str] = ("", ""), irfname: str = ""
    ) -> tuple[Response, list[str]]:
        """The response and any warnings.

        `names` are the header's RESPFILE and ANCRFILE, and `irfname` is a simulation's IRFNAME.
        """
        if self.without:
            raise InputError(
                f"{data}: {min(self.without)}='none' applies to spectra; events need an ARF and an MRF"
            )
        files = {kind: self.user_file(kind, str(data), origin) for kind in ("rmf", "arf", "mrf")}
        simulated = irfname and weighting == "UNWEIGHTED"
        if simulated:
            # ixpeobssim draws events from the responses it is told to use, whatever the date.
            base, intent, version = irfname.split(":")
            for kind in ("rmf",) if files["arf"] else ("rmf", "arf", "mrf"):
                flavour = intent + "_gray" * (self.gray and kind != "rmf")
                name = f"{base}_d{origin.detector[-1:]}_{flavour}_v{version[1:].zfill(3)}.{kind}"
                files[kind] = files[kind] or self.named(name, data, origin, "the simulation's response")
            # It imitates a weighted analysis by drawing unweighted events from weighted responses.
            weighting = "NEFF" if "alpha" in intent else weighting
        for kind, keyword, name in zip(("rmf", "arf"), ("RESPFILE", "ANCRFILE"), names, strict=True):
            if name and not files[kind] and weighting == "UNWEIGHTED":
                files[kind] = self.named(name, data, origin, keyword)
        area = read("arf", files["arf"] or self.require(("arf",), data, origin, weighting))
        self.check_filter(area.header)
        if weighting == "SIMPLE" and area.header.weighting == "NEFF":
            weighting = "NEFF"
        # An ARF made for this observation carries corrections that the calibration's MRF lacks.
        kinds = ("modfact", "mrf") if files["arf"] or area.header.tailored else ("mrf", "modfact")
        modulation = read("mrf", files["mrf"] or self.require(kinds, data, origin, weighting))
        matrix = read("rmf", files["rmf"] or self.require(("rmf",), data, origin, weighting))
        # First, because a wrong file also fails the checks of its values, with a less useful message.
        refuse_mismatch(str(data), origin, weighting, (matrix.header, area.header, modulation.header))
        response = event_response(matrix, area, modulation)
        dated = replace(origin, start=None) if simulated else origin
        if _tailored.unlike(area.header, modulation.header):
            raise InputError(
                f"{area.header.path} and {modulation.header.path} were not made with the same events and "
                "corrections, so the polarization would be wrong"
            )
        warnings = check_match(str(data), dated, weighting, response)
        return response, warnings + (
            [] if files["arf"] else self._doubts(area.header, data, origin, weighting)
        )

    def check_filter(self, header: CalibrationHeader) -> None:
        if self.gray and header.filter == "OPEN":
            raise InputError(
                f"{header.path}: the gray filter was asked for, but this is for the open position"
            )

    def optics(self, kind: str, data: Path, origin: Origin) -> Any:
        """The PSF or the vignetting, or None if the calibration has none."""
        found = self.choose((kind,), origin, "", data)
        return read(kind, found) if found else None


def _readable(files: list[Path], origin: Origin, kinds: tuple[str, ...]) -> Iterator[CalibrationHeader]:
    for path in files:
        # The header decides, but a name that states another detector saves opening the file.
        stated = re.match(r"(?:ixpe_d|builtin_du)(\d)_", path.name)
        if stated and f"DU{stated[1]}" != origin.detector:
            continue
        try:
            yield _header(path, _stamp(path))
        except InputError:
            # Passing over a damaged response would quietly choose another epoch's.
            if any(re.search(_NAME_HINTS.get(kind, f"_{kind}_"), path.name.lower()) for kind in kinds):
                raise
