"""The models of Xspec's library, read from its model.dat without loading the library."""

import importlib.util
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.formats import read_lines
from xpolfit.models._component import ParameterSpec
from xpolfit.models.components import identifiers


@dataclass(frozen=True)
class CatalogueEntry:
    """One model. `kind` is Xspec's add, mul, con or acn, and `parameters` leaves out the norm."""

    name: str
    routine: str
    kind: str
    parameters: tuple[ParameterSpec, ...]
    per_spectrum: bool = False  # Xspec computes it again for each spectrum, as it must for I, Q and U.
    initial_text: str = ""  # Passed to a routine in C or C++.


def model_file() -> Path | None:
    """Find the model.dat of the library that xspectrampoline loads; None if that is not installed."""
    spec = importlib.util.find_spec("xspectrampoline")
    if spec is None or spec.origin is None:
        return None
    roots = list(Path(spec.origin).parent.glob("LibXSPEC*"))
    if headas := os.environ.get("HEADAS"):  # xspectrampoline prefers the user's own HEASoft.
        roots = [Path(headas), Path(headas, ".."), *roots]
    for root in roots:
        path = root / "spectral/manager/model.dat"
        if path.is_file():
            return path
    return None


def _parameter(line: str) -> ParameterSpec:
    """Read NAME [UNIT] DEFAULT [HARD_MIN SOFT_MIN SOFT_MAX HARD_MAX [STEP]] [P], where P means periodic."""
    name, *fields = re.findall(r'"[^"]*"|\S+', line)
    unit = ""
    if not _is_number(fields[0]):
        unit = fields.pop(0).strip('" ')
    numbers = [float(field.lower().replace("d", "e")) for field in fields if _is_number(field)]
    default = numbers[0]
    lower = -math.inf
    upper = math.inf
    if len(numbers) >= 5:
        # A few defaults lie outside their own limits.
        lower = min(numbers[1], default)
        upper = max(numbers[4], default)
    step = numbers[5] if len(numbers) >= 6 else 0.0
    is_switch_or_scale = name[0] in "$*"
    period = upper - lower if fields[-1] == "P" else None
    return ParameterSpec(name, default, unit, lower, upper, is_switch_or_scale or step <= 0, period=period)


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", text) is not None


def _take_flag(words: list[str]) -> bool:
    """Take a 0 or a 1 from the front of the words, if one is there, and say whether it was 1."""
    if words and words[0] in ("0", "1"):
        return words.pop(0) == "1"
    return False


def _entry(heading: str, lines: Iterator[str]) -> CatalogueEntry:
    """Read a model from its heading, and take a line for each of its parameters from `lines`."""
    name, count, _lowest_energy, _highest_energy, routine, kind, *rest = heading.split()
    if not (name.isidentifier() and routine.isidentifier() and int(count) >= 0):
        raise ValueError(heading)
    specs = [_parameter(next(lines)) for _ in range(int(count))]
    names = identifiers([spec.name for spec in specs], "p", reserved=["norm"] if kind == "add" else [])
    parameters = tuple(replace(spec, name=new) for spec, new in zip(specs, names, strict=True))
    # After the kind come a flag for errors, perhaps one for dependence on the spectrum, and perhaps a text.
    _take_flag(rest)
    per_spectrum = _take_flag(rest)
    return CatalogueEntry(name, routine, kind, parameters, per_spectrum, initial_text=" ".join(rest))


def read_entries(path: Path) -> dict[str, CatalogueEntry]:
    """Read the models in a model.dat or lmodel.dat, by lower-case name."""
    stripped = (line.strip() for line in read_lines(path))
    lines = (line for line in stripped if line and not line.startswith("#"))
    entries = {}
    for line in lines:
        try:
            entry = _entry(line, lines)
        except (ValueError, IndexError, StopIteration):
            raise InputError(f"{path}: cannot read the model that starts '{line[:80]}'") from None
        entries[entry.name.lower()] = entry
    return entries


@cache
def _installed_entries(path: Path) -> dict[str, CatalogueEntry]:
    """Return an installed library's models, a constant table that is read once in the process."""
    return read_entries(path)


def catalogue() -> dict[str, CatalogueEntry]:
    """Return the models by lower-case name, in Xspec's order. It is empty without the library."""
    path = model_file()
    return _installed_entries(path) if path else {}
