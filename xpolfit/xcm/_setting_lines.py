"""The commands that a written script needs before `model`: settings, libraries and definitions."""

import re
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.models import (
    FUNCTIONS,
    Definition,
    Model,
    Name,
    bracketed_signs,
    leaves,
    native_names,
    parse_definitions,
    walk,
    with_tables,
)
from xpolfit.xcm._paths import FolderWalker


def _mdefine(definition: Definition, walker: FolderWalker) -> str:
    functions = {*FUNCTIONS, *native_names()}
    for node in walk(definition.formula):
        if isinstance(node, Name) and node.name.lower() in functions:
            raise InputError(f"mdefine {definition.name}: Xspec takes {node.name} for a function; rename it")
    formula = with_tables(bracketed_signs(definition.text), lambda file: walker.table(Path(file)))
    return f"mdefine {definition.name} {formula} : {definition.kind}"


def _definitions(model: Model, walker: FolderWalker) -> list[str]:
    """Write each definition that the model uses once, after those that it calls."""
    lines: dict[str, str] = {}
    texts = [leaf.component.definition for leaf in leaves(model._tree) if leaf.component.definition]
    for text in texts:
        for name, definition in parse_definitions(text).items():
            line = _mdefine(definition, walker)
            if lines.setdefault(name, line) != line:
                raise InputError(f"the model uses two different definitions that are called {name}")
    return list(lines.values())


def _xset(key: str, value: str) -> str:
    if re.search(r'["$\[\]{}`\\&;#]', key + value):
        raise InputError(f"xset {key}: Xspec would misread a symbol in it")
    return f"xset {key} {value}"


def setting_lines(model: Model, walker: FolderWalker) -> list[str]:
    """Write the commands `abund`, `xsect`, `xset`, `energies`, `lmod` and `mdefine`."""
    record = model._record()
    abund = model.abund
    if abund.startswith("file "):
        abund = f"file {walker.table(Path(abund.removeprefix('file ')))}"
    energies = record.get("energies", "")
    if not isinstance(energies, str):
        raise InputError("a script cannot hold a list of energies; give them as in '0.1 100 1000 log'")
    lines = [f"abund {abund}", f"xsect {model.xsect}"]
    lines += [_xset(key, value) for key, value in record.get("xset", {}).items()]
    lines += [f"energies {text.strip()}" for text in energies.split(";") if text.strip()]
    for name in record.get("local_models", ()):
        library = Path(name)
        lines.append(f"lmod {library.stem.removeprefix('lib')} {walker.table(library.parent)}")
    return lines + _definitions(model, walker)
