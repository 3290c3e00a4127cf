"""Finding one calibration file: by the name in a header, or by detector, date and weighting."""

import importlib.util
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from xpolfit._errors import InputError, suggest
from xpolfit._findings import Finding
from xpolfit._types import PathLike
from xpolfit.formats import CalibrationHeader, FilePart, Origin
from xpolfit.instrument import _tailored
from xpolfit.instrument._assumed_optics import assumed_optics
from xpolfit.instrument._epochs import in_order_of_choice
from xpolfit.instrument._matching import serves
from xpolfit.instrument._paths import Paths, as_paths, calibration_files, locate, matches
from xpolfit.instrument._reading import header_of, read, readable_headers
from xpolfit.instrument._releases import standing
from xpolfit.instrument._response import Response
from xpolfit.instrument._response_set import response_for_events

_OPTION_FOR_KEYWORD = {"RESPFILE": "rmf", "ANCRFILE": "arf"}


def builtin_folder() -> Path:
    """Return the folder of the built-in instrument's files, in an installed package or in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "responses"
    return installed if installed.is_dir() else package.parent / "responses"


def _ixpeobssim_folder() -> Path | None:
    # Importing ixpeobssim prints a banner and makes folders, so only its place is looked up.
    spec = importlib.util.find_spec("ixpeobssim")
    if spec and spec.origin:
        return Path(spec.origin).parent / "caldb"
    return None


def _how_to_give_a_calibration() -> str:
    advice = "give caldb (--caldb), set $CALDB, or install the 'ixpe' extra"
    from_environment = os.environ.get("CALDB")
    if from_environment and not as_paths(from_environment)[0].is_dir():
        return f"$CALDB ({from_environment}) is not a local folder; {advice}"
    return advice


@dataclass
class Calibration:
    """Where to look for responses.

    `given` holds the user's own files by kind, and `without` the kinds for which the user gave "none".
    In the methods, `data` is the event list or spectrum that needs the file, and `origin` describes it.
    """

    caldb: Path | None = None
    gray: bool = False
    given: dict[str, list[Path]] = field(default_factory=dict)
    without: frozenset[str] = frozenset()
    assumes_optics: bool = True  # Whether a missing PSF or vignetting is supplied.
    _listings: dict[Path, list[Path]] = field(default_factory=dict)  # The files under each root.

    @classmethod
    def of(cls, caldb: PathLike | None = None, gray: bool = False, **given: Paths | None) -> "Calibration":
        """Check the user's options, and expand the patterns among the names."""
        folder = None
        if caldb is not None:
            folder = matches(as_paths([caldb])[0])[0]
            if not folder.is_dir():
                raise InputError(f"{folder}: not a folder")
        files: dict[str, list[Path]] = {}
        without = set()
        for kind, names in given.items():
            paths = as_paths(names)
            if [str(path).lower() for path in paths] == ["none"]:
                without.add(kind)
                continue
            for path in paths:
                files.setdefault(kind, []).extend(matches(path))
        if "rmf" in without:
            raise InputError("rmf cannot be 'none': every fit needs a response matrix")
        return cls(folder, gray, files, frozenset(without))

    def _files_under(self, root: Path) -> list[Path]:
        if root not in self._listings:
            # HEASARC's tree holds every mission.
            ixpe = root / "data" / "ixpe"
            is_heasarc_tree = ixpe.is_dir() or any(root.glob("data/*/*/caldb.indx"))
            self._listings[root] = calibration_files(ixpe if is_heasarc_tree else root, recursive=True)
        return self._listings[root]

    def _search_path(self, origin: Origin, beside: Path | None) -> Iterator[list[Path]]:
        """Yield the files of each place that is searched, the most preferred place first."""
        if origin.builtin:
            yield self._files_under(builtin_folder())
            return
        if self.caldb:
            yield self._files_under(self.caldb)
        if beside:
            yield calibration_files(beside, recursive=False)
        if not self.caldb:
            for root in (os.environ.get("CALDB"), _ixpeobssim_folder()):
                if root:
                    yield self._files_under(as_paths(root)[0])

    def named(self, name: str, data: Path, origin: Origin, keyword: str) -> Path:
        """Find the file that a keyword of `data` names, beside the data or else in the calibration."""
        beside = locate(name, data.parent)
        if beside:
            return beside
        part = FilePart.of(name)
        base_name = PureWindowsPath(part.path).name.removesuffix(".gz")
        seen = []
        for files in self._search_path(origin, data.parent):
            for path in files:
                if path.name.removesuffix(".gz") == base_name:
                    return part.within(path)
                seen.append(path.name)
        option = _OPTION_FOR_KEYWORD.get(keyword)
        if self.caldb:
            where = f"in {self.caldb}"
        elif option and origin.telescope != "IXPE":
            where = f"in the calibration (give the file with {option} (--{option}))"
        else:
            where = f"in the calibration ({_how_to_give_a_calibration()})"
        nearest = suggest(base_name, seen)
        raise InputError(f"{data}: {keyword} {base_name} is not beside it or {where}{nearest}")

    def user_file(self, kind: str, data: str, origin: Origin) -> Path | None:
        """Return the user's file of this kind for the data's detector, or None if the user gave none."""
        paths = self.given.get(kind, [])
        if not paths:
            return None
        if len(paths) == 1:
            return paths[0]
        matching = [path for path in paths if header_of(path).detector == origin.detector]
        if len(matching) != 1:
            names = ", ".join(path.name for path in matching or paths)
            raise InputError(
                f"{data}: {len(matching)} of the {kind.upper()} files given are for {origin.detector} "
                f"({names}); load each observation with its own"
            )
        return matching[0]

    def suits(self, header: CalibrationHeader, origin: Origin, weighting: str) -> bool:
        """Tell whether a file is for this detector, weighting and filter, whatever its date."""
        if header.detector != origin.detector or header.exported:
            return False
        depends_on_filter = header.kind in ("arf", "mrf")
        if depends_on_filter and (header.filter == "GRAY") != self.gray:
            return False
        return serves(header, weighting)

    def candidates(
        self, kinds: tuple[str, ...], origin: Origin, weighting: str, data: Path
    ) -> Iterator[list[CalibrationHeader]]:
        """Yield the suitable files of each place and each of the `kinds`, the most preferred first.

        A response that was made for one event file serves that observation only. If its name does not tell
        the observation, it is the last resort. What the calibration's index has withdrawn never suits.
        """
        beside = data.parent if data.is_file() else None
        for owner in ("these data", "unknown"):
            for files in self._search_path(origin, beside):
                suitable = []
                for header in readable_headers(files, origin.detector, kinds):
                    if header.kind not in kinds or not self.suits(header, origin, weighting):
                        continue
                    if (
                        _tailored.owner(header, data, origin) == owner
                        and standing(header.path) != "withdrawn"
                    ):
                        suitable.append(header)
                for kind in kinds:
                    of_this_kind = [header for header in suitable if header.kind == kind]
                    if of_this_kind:
                        yield of_this_kind

    def choose(self, kinds: tuple[str, ...], origin: Origin, weighting: str, data: Path) -> Path | None:
        """Choose the newest version in the epoch that holds the start, from the first place that has any."""
        for candidates in self.candidates(kinds, origin, weighting, data):
            return in_order_of_choice(candidates, origin, data)[0].path
        return None

    def require(self, kinds: tuple[str, ...], data: Path, origin: Origin, weighting: str) -> Path:
        """Choose a file as `choose` does, and raise an InputError if there is none."""
        found = self.choose(kinds, origin, weighting, data)
        if found is not None:
            return found
        if not origin.detector.startswith("DU"):
            raise InputError(f"{data}: DETNAM does not name DU1, DU2 or DU3; give rmf, arf and mrf yourself")
        wanted = f"{weighting} {kinds[0].upper()} for {origin.detector}"
        if self.gray:
            wanted = f"gray-filter {wanted}"
        if origin.builtin:
            raise InputError(f"{data}: found no {wanted} on the built-in instrument")
        if self.caldb:
            raise InputError(f"{data}: found no {wanted} in {self.caldb}")
        raise InputError(f"{data}: found no {wanted}; {_how_to_give_a_calibration()}")

    def for_events(
        self, data: Path, origin: Origin, weighting: str, names: tuple[str, str] = ("", ""), irfname: str = ""
    ) -> tuple[Response, list[Finding]]:
        """Return an event list's response, and the findings about its choice.

        `names` are the header's RESPFILE and ANCRFILE, and `irfname` is a simulation's IRFNAME.
        """
        respfile, ancrfile = names
        return response_for_events(self, data, origin, weighting, respfile, ancrfile, irfname)

    def check_filter(self, header: CalibrationHeader) -> None:
        """Refuse a file for the open position if the user asked for the gray filter."""
        if self.gray and header.filter == "OPEN":
            raise InputError(
                f"{header.path}: the gray filter was asked for, but this is for the open position"
            )

    def optics(self, kind: str, data: Path, origin: Origin) -> Any:
        """Read the "psf" or the "vign" (vignetting).

        If the calibration has none, IXPE's detectors get the package's own, and any other gets None.
        """
        found = self.choose((kind,), origin, "", data)
        contents = read(kind, found) if found else None
        if contents is None and self.assumes_optics:
            return assumed_optics(kind, origin)
        return contents
