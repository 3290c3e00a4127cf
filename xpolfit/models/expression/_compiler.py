"""From a parsed definition to a component: what it calls, whether that makes sense, and its parameters."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from xpolfit._errors import InputError, suggest
from xpolfit.models._component import Component, Kind, ParameterSpec, norm
from xpolfit.models.components import identifiers
from xpolfit.models.expression._formula import Call, Chain, Formula, Name, height, uses_energy, walk
from xpolfit.models.expression._formula_evaluation import FormulaFunction, callee_key
from xpolfit.models.expression._formula_functions import FUNCTIONS

MAX_NESTING = 10
MAX_SIZE = 20_000
MAX_HEIGHT = 100
MAX_PARAMETERS = 200
MAX_CONVOLUTIONS = 5
Finder = Callable[[str, str | None], Component]


@dataclass(frozen=True)
class Definition:
    """One `mdefine`. `name` is in lower case, and `kind` is Xspec's: add, mul or con."""

    name: str
    text: str
    kind: str
    formula: Formula

    def __str__(self) -> str:
        return f"{self.name} {self.text} : {self.kind}"


def called(component: Component) -> list[Component]:
    """The component, and all that its definition calls at any depth."""
    found = [component]
    if isinstance(component.function, FormulaFunction):
        for callee in component.function.callees.values():
            found += called(callee)
    return found


def _arguments(callee: Component) -> tuple[ParameterSpec, ...]:
    """A call gives every parameter but the norm."""
    return callee.parameters[:-1] if callee.kind == "additive" else callee.parameters


def _through_cosine(spec: ParameterSpec) -> ParameterSpec:
    """The angle in degrees whose cosine is this parameter."""

    def angle(cosine: float) -> float:
        return math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))

    lower, upper = angle(spec.upper), angle(spec.lower)
    search = (lower, upper) if lower < upper else None
    return ParameterSpec("", angle(spec.default), "deg", lower, upper, spec.frozen, search)


def _uses(name: str, calls: list[Call], callees: Mapping[str, Component]) -> Iterator[ParameterSpec]:
    """The callees' parameters that this one is passed to, as it is or through cosd."""
    for call in calls:
        for argument, spec in zip(call.arguments, _arguments(callees[callee_key(call)]), strict=True):
            if argument == Name(name):
                yield replace(spec, lower=-math.inf, upper=math.inf) if spec.period else spec
            elif argument == Call("cosd", None, (Name(name),), "") and math.isfinite(spec.upper - spec.lower):
                yield _through_cosine(spec)


def _parameter(name: str, uses: list[ParameterSpec]) -> ParameterSpec:
    """It takes the default of its first use, and the limits that all its uses allow."""
    if not uses:
        return ParameterSpec(name, 1.0)
    first, lower, upper = uses[0], max(each.lower for each in uses), min(each.upper for each in uses)
    if lower > upper:
        raise InputError(f"no value of {name} lies within the limits of all that it is passed to")
    low, high = first.search or (0.0, 0.0)
    low, high = max(low, lower), min(high, upper)
    default, frozen = min(max(first.default, lower), upper), all(each.frozen for each in uses)
    return ParameterSpec(name, default, first.unit, lower, upper, frozen, (low, high) if low < high else None)


class _Checker:
    """Refuses a formula that has no meaning for a polarized source, or misplaces a convolution."""

    def __init__(self, callees: Mapping[str, Component]) -> None:
        self.callees = callees
        self.found_unpolarized_term = False

    def is_convolution(self, node: Formula) -> bool:
        callee = self.callees.get(callee_key(node)) if isinstance(node, Call) else None
        return callee is not None and callee.kind == "convolution"

    def is_polarized(self, node: Formula, in_product: bool = False) -> bool:
        if isinstance(node, Chain):
            return self.chain_is_polarized(node)
        if not isinstance(node, Call):
            return False
        if any([self.is_polarized(each) for each in node.arguments]):  # noqa: C419 (each is checked)
            raise InputError(f"{node.name} of a polarized spectrum has no meaning for Q and U")
        if node.name in FUNCTIONS:
            return False
        inner = [each for argument in node.arguments for each in walk(argument) if isinstance(each, Call)]
        if uses_energy(node) or any(each.name not in FUNCTIONS for each in inner):
            raise InputError(f"the parameters of {node.name} cannot depend on the energy")
        if self.is_convolution(node) and not in_product:
            raise InputError(f"{node.name} must multiply the spectrum that follows it")
        callee = self.callees[callee_key(node)]
        return callee.stokes or callee.kind == "polarization"

    def chain_is_polarized(self, node: Chain) -> bool:
        before, after = ("*", *node.operators), (*node.operators, "")
        polarized = [
            self.is_polarized(operand, in_product=left == right == "*")
            for operand, left, right in zip(node.operands, before, after, strict=True)
        ]
        if node.operators[0] in ("+", "-"):
            self.found_unpolarized_term |= any(polarized) and not all(polarized)
            return any(polarized)
        if any(polarized) and (sum(polarized) > 1 or "^" in after or before[polarized.index(True)] == "/"):
            raise InputError("a polarized spectrum can only be added to others, or scaled by a plain factor")
        return any(polarized)


def has_unpolarized_term(component: Component) -> bool:
    """Whether its own formula adds an unpolarized term to a polarized one."""
    if not isinstance(component.function, FormulaFunction):
        return False
    checker = _Checker(component.function.callees)
    checker.is_polarized(component.function.formula)
    return checker.found_unpolarized_term


class Compiler:
    """Makes components of `definitions`, which may call each other and whatever `find` supplies."""

    def __init__(self, definitions: Mapping[str, Definition], find: Finder) -> None:
        self._definitions, self._find = definitions, find
        self._made: dict[str, Component] = {}
        self._open: list[str] = []

    def component(self, name: str) -> Component:
        """The component of the definition with this name."""
        if name in self._open:
            raise InputError(f"{name} calls itself")
        if len(self._open) >= MAX_NESTING:
            raise InputError(f"definitions call each other more than {MAX_NESTING} deep")
        if name not in self._made:
            self._open.append(name)
            try:
                self._made[name] = self._compiled(self._definitions[name])
            except InputError as error:
                if str(error).startswith("mdefine "):
                    raise
                raise InputError(f"mdefine {name}: {error}") from None
            finally:
                self._open.pop()
        return self._made[name]

    def _callee(self, call: Call) -> Component:
        if call.file is None and call.name in self._definitions:
            return self.component(call.name)
        key = callee_key(call)
        if key not in self._made:
            try:
                found = self._find(call.name, call.file)
            except InputError:
                if call.file is None and (near := suggest(call.name, [*FUNCTIONS, *self._definitions])):
                    raise InputError(
                        f"no function or usable component is called '{call.name}'{near}"
                    ) from None
                raise
            if call.file is None and found.name != call.name:
                raise InputError(f"there is no function '{call.name}'; write a component's name in full")
            if found.kind in ("rotation", "sky") or found.clocks or found.radial:
                raise InputError(f"{found.name} cannot be called; put it in the model, before the definition")
            self._made[key] = found
        return self._made[key]

    def _callees(self, calls: list[Call]) -> dict[str, Component]:
        callees = {}
        for call in calls:
            if call.name in FUNCTIONS and call.file is None:
                count, wanted = FUNCTIONS[call.name].arguments, ""
            else:
                callee = callees[callee_key(call)] = self._callee(call)
                count = len(_arguments(callee))
                wanted = f" ({', '.join(spec.name for spec in _arguments(callee))})"
            if len(call.arguments) != count:
                raise InputError(
                    f"{call.name} needs {count} in its brackets{wanted}, not {len(call.arguments)}"
                )
        return callees

    def _compiled(self, definition: Definition) -> Component:
        if definition.kind == "con":
            raise InputError("a definition of type con is not supported")
        formula, nodes = definition.formula, list(walk(definition.formula))
        calls = [node for node in nodes if isinstance(node, Call)]
        callees = self._callees(calls)
        functions = [FUNCTIONS[call.name] for call in calls if call.name in FUNCTIONS]
        calls = [call for call in calls if call.name not in FUNCTIONS]
        polarized = _Checker(callees).is_polarized(formula)
        kind = _kind(definition, callees, polarized)
        names = tuple(dict.fromkeys(n.name for n in nodes if isinstance(n, Name) and not n.is_energy))
        if any(name.startswith(".") for name in names):
            raise InputError(".E has a meaning only in a convolution")
        if len(names) > MAX_PARAMETERS:
            raise InputError(f"it has more than {MAX_PARAMETERS} parameters")
        integrated = uses_energy(formula) and not any(function.of_grid for function in functions)
        size, levels = _extent(formula, [callees[callee_key(call)] for call in calls])
        last = [norm()] * (kind == "additive")
        distinct = identifiers([*(spec.name for spec in last), *names], "p")[len(last) :]
        specs = [
            _parameter(new, list(_uses(old, calls, callees)))
            for old, new in zip(names, distinct, strict=True)
        ]
        lines = [line for callee in callees.values() for line in callee.definition.splitlines()]
        component = Component(
            definition.name,
            kind,
            (*specs, *last),
            FormulaFunction(formula, kind, names, callees, integrated, size, levels),
            stokes=polarized and kind == "additive",
            noisy=any(each.noisy for each in callees.values()) or not all(each.smooth for each in functions),
            slow=any(each.slow for each in callees.values()),
            absorber=kind == "multiplicative" and bool(callees) and all(c.absorber for c in callees.values()),
            definition="\n".join(dict.fromkeys([*lines, str(definition)])),
        )
        if _convolutions(component) > MAX_CONVOLUTIONS:
            raise InputError(f"it makes more than {MAX_CONVOLUTIONS} convolutions")
        return component


def _convolutions(component: Component) -> int:
    function = component.function
    if not isinstance(function, FormulaFunction):
        return int(component.kind == "convolution")
    calls = [node for node in walk(function.formula) if isinstance(node, Call) and node.name not in FUNCTIONS]
    return sum(_convolutions(function.callees[callee_key(call)]) for call in calls)


def _kind(definition: Definition, callees: Mapping[str, Component], polarized: bool) -> Kind:
    if definition.kind == "add":
        return "additive"
    if not polarized:
        return "multiplicative"
    formula = definition.formula
    if isinstance(formula, Call) and callees[callee_key(formula)].kind == "polarization":
        return "polarization"
    raise InputError("a polarized definition of type mul must be one call, such as polconst(A, psi + 90)")


def _extent(formula: Formula, callees: list[Component]) -> tuple[int, int]:
    """The size and height of the formula with every definition that it calls written out."""
    inner = [each.function for each in callees if isinstance(each.function, FormulaFunction)]
    size = sum(1 for _ in walk(formula)) + sum(each.size for each in inner)
    levels = height(formula) + max((each.height for each in inner), default=0)
    if size > MAX_SIZE or levels > MAX_HEIGHT:
        raise InputError(f"with all that it calls, it has more than {MAX_SIZE} terms or {MAX_HEIGHT} levels")
    return size, levels
