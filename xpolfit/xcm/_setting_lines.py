"""The commands that a written script needs before `model`: settings, libraries and definitions."""

import re
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.models import (
    FUNCTIONS,
    Model,
    Name,
    bracketed_signs,
    leaves,
    native_names,
    parse_definitions,
    walk,
    with_tables,
)
from xpolfit.xcm._paths import Walker


def _definitions(model: Model, walker: Walker) -> list[str]:
    lines: dict[str, str] = {}
    for text in filter(None, (leaf.component.definition for leaf in leaves(model._tree))):
        for name, definition in parse_definitions(text).items():
            for node in walk(definition.formula):
                if isinstance(node, Name) and node.name.lower() in (*FUNCTIONS, *native_names()):
                    raise InputError(f"mdefine {name}: Xspec takes {node.name} for a function; rename it")
            formula = with_tables(bracketed_signs(definition.text), lambda file: walker.table(Path(file)))
            line = f"mdefine {name} {formula} : {definition.kind}"
            if lines.setdefault(name, line) != line:
                raise InputError(f"the model uses two different definitions that are called {name}")
    return list(lines.values())


def _xset(key: str, value: str) -> str:
    if re.search(r'["$\[\]{}`\\&;#]', key + value):
        raise InputError(f"xset {key}: Xspec would misread a symbol in it")
    return f"xset {key} {value}"


def setting_lines(model: Model, walker: Walker) -> list[str]:
    """`abund`, `xsect`, `xset`, `energies`, `lmod` and `mdefine`."""
    record, abund = model._record(), model.abund
    if abund.startswith("file "):
        abund = f"file {walker.table(Path(abund.removeprefix('file ')))}"
    energies = record.get("energies", "")
    if not isinstance(energies, str):
        raise InputError("a script cannot hold a list of energies; give them as in '0.1 100 1000 log'")
    libraries = [Path(path) for path in record.get("local_models", ())]
    return [
        f"abund {abund}",
        f"xsect {model.xsect}",
        *(_xset(key, value) for key, value in record.get("xset", {}).items()),
        *(f"energies {text.strip()}" for text in energies.split(";") if text.strip()),
        *(f"lmod {path.stem.removeprefix('lib')} {walker.table(path.parent)}" for path in libraries),
        *_definitions(model, walker),
    ]
