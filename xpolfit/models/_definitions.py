"""Reading and compiling the formulas of Xspec's `mdefine`."""

import math
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.formats import plain_characters
from xpolfit.models._component import Component
from xpolfit.models._registry import native_names
from xpolfit.models.expression import (
    FUNCTIONS,
    Call,
    Compiler,
    Definition,
    Finder,
    called,
    parse_formula,
    walk,
)

MAX_DEFINITIONS = 200
TABLE_KINDS = ("atable", "mtable", "etable")
_TABLE = re.compile(r"\{([^{}]*)\}")
_NAME = re.compile(r"([A-Za-z_][A-Za-z0-9_]{0,99})(?:\s+|$)")


def _kind(options: str) -> str:
    """The type that follows the colon. Its range of energies does not enter the formula."""
    words = options.lower().replace(",", " ").split()
    kind = words.pop(0) if words and words[0] in ("add", "mul", "con") else "add"
    try:
        valid = len(words) in (0, 2) and all(math.isfinite(float(word)) for word in words)
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"expected add or mul after the colon, not {options.strip()[:30]!r}")
    return kind


def parse_definition(text: str, known: Collection[str]) -> Definition:
    """Read `name formula : type`. `known` are the names of the definitions so far."""
    found = _NAME.match(text)
    if not found:
        raise InputError(f"mdefine: expected 'name formula : add' or ': mul', not {text[:60]!r}")
    name = found[1].lower()
    rest = text[found.end() :]
    formula, colon, options = rest.rpartition(":")
    if not colon or "}" in options:
        formula = rest
        options = ""
    formula = formula.strip()
    if len(formula) > 1 and formula[0] + formula[-1] in ('""', "{}"):
        formula = formula[1:-1].strip()
    try:
        if name in (*FUNCTIONS, *TABLE_KINDS, *native_names()):
            raise InputError("a built-in component or function has this name")
        if len(known) >= MAX_DEFINITIONS and name not in known:
            raise InputError(f"more than {MAX_DEFINITIONS} definitions")
        tree = parse_formula(formula, lambda word: word in FUNCTIONS or word in known)
        return Definition(name, formula, _kind(options), tree)
    except InputError as error:
        raise InputError(f"mdefine {name}: {error}") from None


def with_tables(text: str, locate: Callable[[str], Path | str]) -> str:
    """An expression or a definition, with each file in braces replaced by where `locate` finds it."""
    return _TABLE.sub(lambda found: f"{{{locate(found[1].strip())}}}", text)


def located(
    definition: Definition, locate: Callable[[str], Path | str], known: Collection[str]
) -> Definition:
    """The definition with its tables where `locate` finds them."""
    return parse_definition(str(replace(definition, text=with_tables(definition.text, locate))), known)


def parse_definitions(text: str) -> dict[str, Definition]:
    """The definitions of a text that has one on each line, by name. A repeated name moves to the end."""
    found: dict[str, Definition] = {}
    for line in map(str.strip, plain_characters(text).split("\n")):
        if line and not line.startswith("#"):
            definition = parse_definition(re.sub(r"(?i)^mdef(ine)?\s+", "", line), found)
            found.pop(definition.name, None)
            found[definition.name] = definition
    if not found:
        raise InputError("mdefine: expected 'name formula : add' or ': mul'")
    return found


def _own(components: Iterable[Component]) -> dict[str, Component]:
    """The user's Python components among these and all that they call, by name."""
    own = {}
    for component in components:
        for callee in called(component):
            if callee.from_user:
                own[callee.name] = callee
    return own


def compiled(text: str, find: Finder, components: Iterable[Component] = ()) -> Component:
    """The last definition in `text`. It calls the user's `components`, or else what `find` supplies."""
    definitions = parse_definitions(text)
    own = _own(components)
    compiler = Compiler(definitions, lambda name, file: own.get(name) or find(name, file))
    return compiler.component(list(definitions)[-1])


def declared(text: str) -> Component:
    """A stand-in for the last definition in `text`, which a `Model` compiles under its own settings."""
    return Component(list(parse_definitions(text))[-1], "additive", (), declared, definition=text)


def grid_caution(component: Component) -> str:
    """A warning if a definition takes mean, dim, smin or smax, or else ""."""
    for definition in parse_definitions(component.definition).values():
        for node in walk(definition.formula):
            if isinstance(node, Call) and node.name in FUNCTIONS and FUNCTIONS[node.name].of_grid:
                return (
                    f"mdefine {definition.name}: {node.name} depends on the grid of energies, "
                    "which differs between instruments, fluxes and plots"
                )
    return ""
