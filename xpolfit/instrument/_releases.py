"""Which release of the calibration a file is from, and whether two files belong to one set.

The VERSION keyword is never read for this: HEASARC's `_03.arf` says 1.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from xpolfit.formats import CalibrationHeader
from xpolfit.instrument._reading import read

Standing = Literal["in use", "withdrawn", "unlisted"]
_RELEASED_NAME = re.compile(r"ixpe_d\d_(obssim|\d{8})\w*_v?(\d+)\.(?:arf|mrf|rmf|fits)(?:\.gz)?$")
_INDEX_DEPTH = 3  # The index is gpd/caldb.indx, and a file is gpd/cpf/arf/NAME.


@dataclass(frozen=True)
class Release:
    """Who published a file, and the version in its name."""

    publisher: Literal["ixpeobssim", "HEASARC"]
    version: int

    @classmethod
    def named(cls, name: str) -> "Release | None":
        """Read a name such as ixpe_d1_obssim20220702_v013.arf or ixpe_d1_20170101_05.arf."""
        found = _RELEASED_NAME.search(name)
        if found is None:
            return None
        return cls("ixpeobssim" if found[1] == "obssim" else "HEASARC", int(found[2]))


def version_of(header: CalibrationHeader) -> int:
    """Return the version in a file's name, or in the name that it had before it was renamed, or 0."""
    release = Release.named(header.path.name) or Release.named(header.first_name)
    return release.version if release else 0


def standing(path: Path) -> Standing:
    """Tell what the caldb.indx above a file says of it. A file with no index above it is unlisted."""
    for folder in path.absolute().parents[:_INDEX_DEPTH]:
        index = folder / "caldb.indx"
        if index.is_file():
            in_use = read("index", index).get(path.name.removesuffix(".gz"))
            if in_use is None:
                return "unlisted"
            return "in use" if in_use else "withdrawn"
    return "unlisted"


def _paired_by_index(arf: Path, mrf: Path) -> bool:
    """Tell whether an index keeps an ARF and an MRF of different versions in use, with no closer partners."""
    own_mrf = mrf.with_name(arf.name.replace(".arf", ".mrf"))
    own_arf = arf.with_name(mrf.name.replace(".mrf", ".arf"))
    both_in_use = standing(arf) == standing(mrf) == "in use"
    return both_in_use and "in use" not in (standing(own_mrf), standing(own_arf))


def same_set(arf: CalibrationHeader, other: CalibrationHeader) -> bool | None:
    """Tell whether an RMF, MRF or modulation factor was released with an ARF. None if nothing shows it."""
    if arf.tailored or other.tailored:
        return None
    own = Release.named(arf.path.name)
    theirs = Release.named(other.path.name)
    if own is None or theirs is None:
        # HEASARC's FILENAME keyword may be out of date, so it is only compared with another such keyword.
        own = Release.named(arf.first_name)
        theirs = Release.named(other.first_name)
    if own is None or theirs is None:
        return None
    if own.publisher != theirs.publisher:
        return False
    if other.kind == "mrf":
        if arf.valid_from != other.valid_from:
            return False
        return own.version == theirs.version or _paired_by_index(arf.path, other.path)
    # HEASARC numbers each kind of file by itself: its _03.arf goes with its _02.rmf.
    return own.publisher == "HEASARC" or own.version == theirs.version
