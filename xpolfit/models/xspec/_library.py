"""How Xspec's library is set up for a model, and what it says when it lacks a data file."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from xpolfit._errors import InputError, missing_file
from xpolfit._types import PathLike
from xpolfit.models.xspec._local import LocalLibrary

DATA_VARIABLE = "XPOLFIT_MODEL_DATA"

# Most models that lack a file say so and then return zeros, ones or a part of the spectrum.
_NO_FILE = re.compile(
    r"fail\w* to (open|read|find)|(cannot|can't|could not|unable to) (open|read|find|be found)|error finding",
    re.IGNORECASE,
)
_FILE_NAME = re.compile(r"[\w.+-]{1,100}\.(?:fits|mod|dat)\b")
# Complaints that do not give the name of the file, or give it wrongly.
_FILES_MEANT = {
    r"any APEC files corresponding to (\S+)": ("apec_v{}_coco.fits", "apec_v{}_line.fits"),
    r"(\S+) is not a valid NEI version": (
        "apec_v{}_nei_comp.fits",
        "apec_v{}_nei_line.fits",
        "apec_v{}_eigen.fits",
    ),
    r"read (Filrec) data": ("recomb.fits",),
    r"open (nsagrav)\.fits": ("{}data.fits",),
}
READ_IN_SILENCE = {"diskpn": "pnint.dat"}  # Without its file this gives zeros and says nothing.


@dataclass(frozen=True)
class Library:
    """Xspec's `xset` names with their values, the folder of model data, and compiled local models."""

    xset: tuple[tuple[str, str], ...] = ()
    model_data: Path | None = None
    local: tuple[LocalLibrary, ...] = ()

    def data_folder(self) -> Path | None:
        """Return the folder named by the user or the environment. With None the library looks in its own."""
        named = os.environ.get(DATA_VARIABLE)
        if self.model_data is not None or not named:
            return self.model_data
        try:
            return data_folder(named)
        except InputError as error:
            raise InputError(f"${DATA_VARIABLE}: {error}") from None


def data_folder(path: PathLike) -> Path:
    """Check a folder of model data files, and return its absolute path."""
    folder = Path(path).expanduser()
    if not folder.exists():
        raise missing_file(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: model data are named by their folder, not by a file")
    return folder.resolve()


def _files_wanted(printed: str) -> list[str]:
    """Name the files that a complaint of the library is about."""
    for pattern, names in _FILES_MEANT.items():
        if found := re.search(pattern, printed):
            return [name.format(found[1]) for name in names]
    return _FILE_NAME.findall(printed)[:1]


def lacks_data(name: str, files: list[str], folder: Path | None, evidence: str) -> InputError:
    """Make the error for a model that cannot read its files."""
    listed = f" ({', '.join(files)})" if files else ""
    if folder:
        return InputError(
            f"{name} needs model data files{listed} that it cannot read in {folder}; {evidence}"
        )
    return InputError(
        f"{name} needs model data files{listed}: name their folder, HEASoft's spectral/modelData, with "
        f"model_data (--model-data) or ${DATA_VARIABLE}; {evidence}"
    )


def check_printed(name: str, lines: list[str], folder: Path | None, local: bool) -> None:
    """Raise InputError if the library has complained of a file in these lines."""
    complaints = [at for at, line in enumerate(lines) if _NO_FILE.search(line)]
    if not complaints:
        return
    first = complaints[0]
    said = lines[first][:300]
    if "spectral directory" in said:
        raise InputError(
            f"{name}: $HEADAS, {os.environ.get('HEADAS')}, has no spectral folder; correct or unset it"
        )
    nearby = lines[max(first - 1, 0) : first + 5]  # The file's name may stand on a line of its own.
    files = _files_wanted("\n".join(nearby))
    if local:  # Each has a way of its own to find its tables.
        file = files[0] if files else "a file"
        raise InputError(f"{name} cannot read {file} (it says: {said})")
    raise lacks_data(name, files, folder, f"Xspec says: {said}")
