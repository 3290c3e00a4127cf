"""The models of Xspec's library, read from its model.dat without loading the library."""

import importlib.util
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import takewhile
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.formats import read_lines
from xpolfit.models._component import ParameterSpec
from xpolfit.models.components import identifiers


@dataclass(frozen=True)
class Entry:
    """One model. `kind` is Xspec's add, mul, con or acn, and `parameters` leaves out the norm."""

    name: str
    routine: str
    kind: str
    parameters: tuple[ParameterSpec, ...]
    per_spectrum: bool = False  # Xspec computes it again for each spectrum, as it must for I, Q and U.
    initial_text: str = ""  # Passed to a routine in C or C++.


def model_file() -> Path | None:
    """The model.dat of the library that xspectrampoline loads; None if that is not installed."""
    spec = importlib.util.find_spec("xspectrampoline")
    if spec is None or spec.origin is None:
        return None
    roots = list(Path(spec.origin).parent.glob("LibXSPEC*"))
    if headas := os.environ.get("HEADAS"):  # xspectrampoline prefers the user's own HEASoft.
        roots = [Path(headas), Path(headas, ".."), *roots]
    return next(filter(Path.is_file, (root / "spectral/manager/model.dat" for root in roots)), None)


def _parameter(line: str) -> ParameterSpec:
    name, *fields = re.findall(r'"[^"]*"|\S+', line)
    unit = "" if _is_number(fields[0]) else fields.pop(0).strip('" ')
    numbers = [float(field.lower().replace("d", "e")) for field in fields if _is_number(field)]
    limits = (numbers[1], numbers[4]) if len(numbers) >= 5 else (-math.inf, math.inf)
    frozen = name[0] in "$*" or len(numbers) < 6 or numbers[5] <= 0
    # A few defaults lie outside their own limits.
    lower, upper = min(limits[0], numbers[0]), max(limits[1], numbers[0])
    return ParameterSpec(
        name, numbers[0], unit, lower, upper, frozen, period=upper - lower if fields[-1] == "P" else None
    )


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", text) is not None


def _entry(heading: str, lines: Iterator[str]) -> Entry:
    name, count, _, _, routine, kind, *rest = heading.split()
    if not (name.isidentifier() and routine.isidentifier() and int(count) >= 0):
        raise ValueError(heading)
    specs = [_parameter(next(lines)) for _ in range(int(count))]
    reserved = ["norm"] if kind == "add" else []
    names = identifiers(reserved + [spec.name for spec in specs], "p")[len(reserved) :]
    named = tuple(replace(spec, name=new) for spec, new in zip(specs, names, strict=True))
    # After the kind come a flag for errors, perhaps one for dependence on the spectrum, and perhaps a text.
    flags = list(takewhile(lambda word: word in ("0", "1"), rest[:2]))
    return Entry(name, routine, kind, named, flags[1:] == ["1"], " ".join(rest[len(flags) :]))


def read_entries(path: Path) -> dict[str, Entry]:
    """The models in a model.dat or lmodel.dat, by lower-case name."""
    lines = (line for line in map(str.strip, read_lines(path)) if line and not line.startswith("#"))
    entries = {}
    for line in lines:
        try:
            entry = _entry(line, lines)
        except (ValueError, IndexError, StopIteration):
            raise InputError(f"{path}: cannot read the model that starts '{line[:80]}'") from None
        entries[entry.name.lower()] = entry
    return entries


_read = cache(read_entries)


def catalogue() -> dict[str, Entry]:
    """The models by lower-case name, in Xspec's order; empty without the library."""
    path = model_file()
    return _read(path) if path else {}
