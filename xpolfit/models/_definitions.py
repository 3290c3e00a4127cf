"""`mdefine`: components from formulas in Xspec's notation."""

import math
import re
import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._types import PathLike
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
    """What follows the colon. Its range of energies does not enter the formula."""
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
    """From `name formula : type`. `known` are the names of the definitions so far."""
    found = _NAME.match(text)
    if not found:
        raise InputError(f"mdefine: expected 'name formula : add' or ': mul', not {text[:60]!r}")
    name, rest = found[1].lower(), text[found.end() :]
    formula, colon, options = rest.rpartition(":")
    if not colon or "}" in options:
        formula, options = rest, ""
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
    """One on each line, by name, with the last one last."""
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
    """The Python components among these and all that they call."""
    every = [each for component in components for each in called(component)]
    return {each.name: each for each in every if each.function.__module__ == "xpolfit.models._user"}


def compiled(text: str, find: Finder, components: Iterable[Component] = ()) -> Component:
    """The last definition in `text`. It calls the user's `components`, or else what `find` supplies."""
    definitions, own = parse_definitions(text), _own(components)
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


def mdefine(
    definition: str, *, components: Iterable[Component] = (), local_models: PathLike | Iterable[PathLike] = ()
) -> Component:
    """Make a model component from a formula, as Xspec's `mdefine` does. The text is never executed.

        cut = xp.mdefine("cut E^(-index) * exp(-E/fold) : add")
        model = xp.Model("tbabs*polconst*cut", components=[cut])

    E is the energy in keV, and every other plain name is a parameter, in the order of first use. Type
    `add`, the default, gives photons/cm²/s/keV and gains a `norm`; `mul` gives a factor. The formula
    is averaged over each bin.

    It may call Xspec's functions, components such as `powerlaw(index)`, tables as `atable{file}(a, b)`,
    and `components`: your own, or other definitions. A call gives every parameter but the norm.
    With several lines, the last is the result and may call those before it.
    To call a local model, name its library in `local_models`, here and in the `Model`.
    """
    from xpolfit.models._finder import finder

    components = list(components)
    if not isinstance(definition, str) or not all(isinstance(each, Component) for each in components):
        raise InputError("mdefine takes text, and components made by xp.mdefine or xp.component")
    known = parse_definitions("\n".join([*(each.definition for each in components), definition]))
    absolute = [
        located(each, lambda file: Path(file).expanduser().resolve(), known) for each in known.values()
    ]
    component = compiled("\n".join(map(str, absolute)), finder(local_models or ()), components)
    if caution := grid_caution(component):
        warnings.warn(caution, XpolfitWarning, stacklevel=2)
    return component
