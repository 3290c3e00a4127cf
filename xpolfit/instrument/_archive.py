"""The files that the archive keeps with an event list: level 1, orbit, attitude, Sun and exposure map."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from xpolfit.formats import Origin, stated_span

_STEM = re.compile(r"(.*)_det(\d)_")
_JOINED_OBSID = re.compile(r"(.*\d{6})99")
_VERSION = re.compile(r"_v(\d+)")


@dataclass(frozen=True)
class _ArchiveFile:
    """A file of the archive, with what its name says."""

    path: Path
    stem: str  # "ixpe" and the ObsID of its segment.

    @property
    def precedence(self) -> tuple[int, int]:
        """Newer versions sort first, and then shorter names: a file before its gzipped or edited copy."""
        version = _VERSION.search(self.path.name.removeprefix(self.stem))
        return -int(version[1]) if version else 0, len(self.path.name)

    def covers_other_time_than(self, other: "_ArchiveFile") -> bool:
        """Tell whether the headers show that the two files have no time in common."""
        mine = stated_span(self.path)
        theirs = stated_span(other.path)
        if mine is None or theirs is None:
            return False
        return mine.stop <= theirs.start or theirs.stop <= mine.start


@dataclass(frozen=True)
class ArchiveFolder:
    """Finds the other files of a level-2 event list's observation, by the archive's names.

    An ObsID that ends in 99 joins several segments, whose files carry their own ObsIDs. Each method returns
    the newest version for every segment, in the order of the segments, or an empty list. Files are looked
    for in the observation's subfolder, such as `hk/`, and then beside the event list.
    """

    events: Path
    stem: str  # "ixpe" and the ObsID, or "" if neither the file's name nor its header gives them.
    detector: str  # "det1", "det2" or "det3".

    @classmethod
    def of(cls, events: Path, origin: Origin) -> Self:
        """Take the ObsID and the detector from the file's name, or from its header if it was renamed."""
        named = _STEM.match(events.name)
        if named and (named[1].startswith("ixpe") or not origin.observation):
            return cls(events, named[1], f"det{named[2]}")
        stem = f"ixpe{origin.observation.zfill(8)}" if origin.observation else ""
        return cls(events, stem, f"det{origin.detector.removeprefix('DU')}")

    def level1_files(self) -> list[Path]:
        """Find event_l1/ixpe<obsid>_det<n>_evt1_vNN.fits."""
        return self._find("event_l1", f"{self.detector}_evt1")

    def attitude_files(self) -> list[Path]:
        """Find hk/ixpe<obsid>_det<n>_att_vNN.fits, whose header gives the roll."""
        return self._find("hk", f"{self.detector}_att")

    def orbit_files(self) -> list[Path]:
        """Find hk/ixpe<obsid>_all_orb_vNN.fits, the satellite's positions."""
        return self._find("hk", "all_orb")

    def sun_files(self) -> list[Path]:
        """Find hk/ixpe<obsid>_all_adc_0110_vNN.fits, which tells sunlight from eclipse."""
        return self._find("hk", "all_adc_0110")

    def exposure_maps(self) -> list[Path]:
        """Find auxil/ixpe<obsid>_det<n>_expmap2_vNN.fits."""
        return self._find("auxil", f"{self.detector}_expmap2")

    def _find(self, subfolder: str, kind: str) -> list[Path]:
        if not (self.stem and self.events.is_file()):
            return []
        joined = _JOINED_OBSID.fullmatch(self.stem)
        stems = rf"{re.escape(joined[1])}\d\d" if joined else re.escape(self.stem)
        pattern = re.compile(rf"({stems})_{re.escape(kind)}(_.*)?\.fits(\.gz)?")
        home = self.events.absolute().parent
        for place in (home.parent / subfolder, home / subfolder, home):
            found = []
            for path in sorted(place.glob("*.fits*")):
                name = pattern.fullmatch(path.name)
                if name:
                    found.append(_ArchiveFile(path, stem=name[1]))
            if found:
                return self._without_repeats(found)
        return []

    def _without_repeats(self, files: list[_ArchiveFile]) -> list[Path]:
        """Leave out older versions, and segments that a file of the joined observation holds too."""
        kept: list[_ArchiveFile] = []
        for file in sorted(files, key=lambda file: (file.stem != self.stem, file.precedence)):
            rivals = [other for other in kept if other.stem in (file.stem, self.stem)]
            if all(file.covers_other_time_than(rival) for rival in rivals):
                kept.append(file)
        return sorted(file.path for file in kept)
