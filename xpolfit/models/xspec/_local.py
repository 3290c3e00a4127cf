"""Local models: a compiled library with its lmodel.dat. Nothing here loads the library."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from xpolfit._errors import InputError, missing_file
from xpolfit._types import PathLike
from xpolfit.models.xspec._catalogue import CatalogueEntry, read_entries

_SUFFIXES = (".so", ".dylib")
# A saved result is data, so it may use only code that the user has named. Trust belongs to the
# whole process, as loaded code does, and `local_libraries` alone grants it.
_trusted_in_this_process: dict[Path, "LocalLibrary"] = {}


@dataclass(frozen=True)
class LocalLibrary:
    """A compiled library, the file that describes its models, and those models."""

    path: Path
    description: Path
    entries: tuple[CatalogueEntry, ...]
    modified: int  # The file's time in ns. A library that is compiled again needs a new process.

    @property
    def package(self) -> str:
        """The name by which Xspec's `lmod` knows it."""
        return self.path.stem.removeprefix("lib")

    @cached_property
    def mentions_stokes(self) -> bool:
        """Whether the code can be asking for a spectrum's XFLT keyword `Stokes`."""
        return b"stokes" in self.path.read_bytes().lower()


def _only(found: list[Path], folder: Path, what: str, remedy: str) -> Path:
    """Return the one file of a kind that was found in a folder, and refuse none or several."""
    if not found:
        raise InputError(f"{folder}: it holds no {what}")
    if len(found) > 1:
        raise InputError(f"{folder}: it holds {', '.join(path.name for path in found[:5])}; {remedy}")
    return found[0]


def _description(library: Path) -> Path:
    """Find the lmodel.dat that describes a compiled library's models."""
    folder = library.parent
    package = library.stem.removeprefix("lib")
    for name in (f"lmodel_{package}.dat", f"lmodel-{package}.dat", f"{package}_lmodel.dat", "lmodel.dat"):
        if (folder / name).is_file():
            return folder / name
    found = sorted(folder.glob("*lmodel*.dat"))
    return _only(found, folder, "lmodel.dat", f"call the one for {library.name} lmodel_{package}.dat")


def _library(given: PathLike) -> LocalLibrary:
    path = Path(given).expanduser()
    if not path.exists():
        raise missing_file(path)
    if path.is_dir():
        found = sorted(file for suffix in _SUFFIXES for file in path.glob(f"*{suffix}"))
        path = _only(found, path, "compiled library (.so or .dylib)", "name one of them")
    elif path.suffix not in _SUFFIXES:
        raise InputError(f"{path}: local models are named by their library (.so or .dylib) or its folder")
    path = path.parent.resolve() / path.name
    description = _description(path)
    entries = tuple(read_entries(description).values())
    if not entries:
        raise InputError(f"{description}: it describes no model")
    return LocalLibrary(path, description, entries, path.stat().st_mtime_ns)


def local_libraries(paths: PathLike | Iterable[PathLike]) -> tuple[LocalLibrary, ...]:
    """Describe and trust the libraries that the user names, each by its file or its folder."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    libraries = {library.path: library for library in map(_library, listed)}
    owners: dict[str, Path] = {}
    for path, library in libraries.items():
        for entry in library.entries:
            owner = owners.setdefault(entry.name.lower(), path)
            if owner != path:
                raise InputError(f"{path}: {entry.name} is also a model of {owner}")
    _trusted_in_this_process.update(libraries)
    return tuple(libraries.values())


def already_named(saved: str) -> Path:
    """Find the library that the user has named in place of a saved result's: itself, or its namesake."""
    path = Path(saved)
    if path in _trusted_in_this_process:
        return path
    namesakes = [named for named in _trusted_in_this_process if named.stem == path.stem]
    if not namesakes:
        raise InputError(
            f"this model uses the compiled library {path}, which is not loaded on a saved file's word; "
            "if you trust it, name it with local_models (--local-models)"
        )
    return namesakes[-1]
