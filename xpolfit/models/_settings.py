"""A model's settings other than its parameters: checking them, saving them and restoring them."""

import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._types import PathLike
from xpolfit.formats import read_lines
from xpolfit.models._component import Absorption
from xpolfit.models._registry import check_absorption
from xpolfit.models.expression import Energies
from xpolfit.models.xspec import Library, LocalLibrary, already_named, data_folder

_ELEMENTS = 30  # Hydrogen to zinc.
_OWN_KEYWORDS = ("ABUND", "XSECT")


@dataclass(frozen=True)
class Abundances:
    """The numbers in an abundance file. A saved model holds them, so it opens without the file."""

    path: Path
    values: tuple[float, ...]


def _read_abundances(path: Path) -> Abundances:
    words = []
    for line in read_lines(path):
        words += line.partition("#")[0].replace(",", " ").split()
    try:
        values = [float(word.lower().replace("d", "e")) for word in words]
    except ValueError:
        values = []
    if not 0 < len(values) <= _ELEMENTS or not all(0 <= value < math.inf for value in values):
        raise InputError(f"{path}: an abundance file holds {_ELEMENTS} numbers, H to Zn, none negative")
    if values[0] != 1:
        raise InputError(f"{path}: abundances are relative to hydrogen, so the first is 1, not {values[0]:g}")
    if len(values) < _ELEMENTS:
        message = f"{path}: {len(values)} abundances of {_ELEMENTS}; the heavier elements are taken as absent"
        warnings.warn(message, XpolfitWarning, stacklevel=2)
    absent = [0.0] * (_ELEMENTS - len(values))
    return Abundances(path.resolve(), tuple(values + absent))


def _abundance_file(abund: PathLike) -> Path | None:
    """The file that is meant, or None for the name of a table."""
    text = str(abund).strip()
    if as_in_xspec := re.fullmatch(r"file\s+(.+)", text, re.IGNORECASE):
        return Path(as_in_xspec[1]).expanduser()
    if isinstance(abund, str) and text.isalpha() and (len(text) == 4 or not Path(text[:200]).is_file()):
        return None
    return Path(text).expanduser() if text else None


def absorption_of(abund: PathLike | Abundances, xsect: str) -> Absorption:
    """The checked `abund` and `xsect` keywords."""
    if not isinstance(abund, Abundances):
        path = _abundance_file(abund)
        if path is None:
            return check_absorption(Absorption(str(abund).strip(), xsect))
        abund = _read_abundances(path)
    return check_absorption(Absorption(f"file {abund.path}", xsect, abund.values))


def _xset(given: Mapping[str, object] | None) -> tuple[tuple[str, str], ...]:
    if not isinstance(given, Mapping | None):
        raise InputError('xset: expected names with values, such as {"APECROOT": "3.0.9"}')
    pairs = {str(key).strip().upper(): str(value).strip() for key, value in (given or {}).items()}
    for key, value in pairs.items():
        if not re.fullmatch(r"\S{1,100}", key) or len(value) > 1000 or not (key + value).isprintable():
            raise InputError(f"xset: {key[:40]!r} must be one word, with one short line as its value")
        if key in _OWN_KEYWORDS:
            raise InputError(f"xset: give {key.lower()} as an option of its own")
    return tuple(sorted(pairs.items()))


def library_of(
    xset: Mapping[str, object] | None, model_data: PathLike | None, local: tuple[LocalLibrary, ...]
) -> Library:
    """The checked `xset` and `model_data` keywords, with the local models."""
    return Library(_xset(xset), None if model_data is None else data_folder(model_data), local)


def optional_record(absorption: Absorption, library: Library, energies: Energies | None) -> dict[str, Any]:
    """The settings that are in use, as plain data."""
    record = {
        "abundances": list(absorption.abundances),
        "xset": dict(library.xset),
        "model_data": str(library.model_data or ""),
        "local_models": [str(local.path) for local in library.local],
        "energies": energies and energies.given,
    }
    return {key: value for key, value in record.items() if value}


def saved_keywords(record: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `Model` that a saved record stands for."""
    abund = record["abund"]
    if "abundances" in record:
        values = tuple(map(float, record["abundances"]))
        abund = Abundances(Path(abund.removeprefix("file ")), values)
    folder = record.get("model_data")
    return {
        "abund": abund,
        "xsect": record["xsect"],
        "xset": record.get("xset"),
        # On another computer the folder is elsewhere, and the environment says where.
        "model_data": folder if folder and Path(folder).is_dir() else None,
        "local_models": [already_named(path) for path in record.get("local_models", ())],
        "energies": record.get("energies"),
    }


def files_read(absorption: Absorption, local: Iterable[LocalLibrary]) -> list[Path]:
    """The input files behind these settings."""
    paths = []
    for library in local:
        paths += [library.path, library.description]
    if absorption.abundances:
        paths.append(Path(absorption.abund.removeprefix("file ")))
    return [path for path in paths if path.is_file()]


def described(record: Mapping[str, Any]) -> str:
    """The settings that change a model's values, for its title."""
    parts = [f"abundances {record['abund']}", f"cross-sections {record['xsect']}"]
    parts += [f"xset {key} {value}" for key, value in record.get("xset", {}).items()]
    if energies := record.get("energies"):
        parts.append(
            f"energies {energies}" if isinstance(energies, str) else f"{len(energies) - 1} energy bins"
        )
    return ", ".join(parts)
