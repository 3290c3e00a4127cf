"""The arithmetic of Xspec's `mdefine`, as a tree. The text is parsed and never executed."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from xpolfit._errors import InputError

MAX_LENGTH = 10_000
MAX_DEPTH = 30
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z_][A-Za-z0-9_]*|\.[eE]\b)(?:\s*\{(?P<file>[^{}]*)\})?"
    r"|(?P<symbol>\*\*|\S)"
)


@dataclass(frozen=True)
class Number:
    """A constant."""

    value: float


@dataclass(frozen=True)
class Name:
    """The energy or a parameter."""

    name: str

    @property
    def is_energy(self) -> bool:
        """Whether it is the energy in keV."""
        return self.name in ("e", "E")


@dataclass(frozen=True)
class Call:
    """A call of a function, component or table. `name` is in lower case; `text` has no blanks."""

    name: str
    file: str | None
    arguments: tuple["Formula", ...]
    text: str = field(compare=False)


@dataclass(frozen=True)
class Operations:
    """Operands with one operator between each two, applied from left to right."""

    operands: tuple["Formula", ...]
    operators: tuple[str, ...]


Formula = Number | Name | Call | Operations


def children(node: Formula) -> tuple[Formula, ...]:
    """Return the nodes directly inside a node."""
    if isinstance(node, Call):
        return node.arguments
    if isinstance(node, Operations):
        return node.operands
    return ()


def walk(node: Formula) -> Iterator[Formula]:
    """Yield the node and all inside it, in the order written."""
    yield node
    for child in children(node):
        yield from walk(child)


def height(node: Formula) -> int:
    """Count the levels in the tree."""
    return 1 + max((height(child) for child in children(node)), default=0)


def uses_energy(node: Formula) -> bool:
    """Say whether E stands anywhere in the node."""
    return any(isinstance(inner, Name) and inner.is_energy for inner in walk(node))


def _joined(operands: list[Formula], operators: list[str]) -> Formula:
    return Operations(tuple(operands), tuple(operators)) if operators else operands[0]


class _FormulaParser:
    """A parser by recursive descent. `at` is the next token, and `depth` counts the levels that are open."""

    def __init__(self, text: str, is_callable: Callable[[str], bool]) -> None:
        self.tokens = list(_TOKEN.finditer(text))
        self.at = 0
        self.is_callable = is_callable
        self.bare_names = set()  # Those that stand somewhere with no bracket after them.
        for at, token in enumerate(self.tokens):
            if token["name"] and self.symbol(at + 1) != "(":
                self.bare_names.add(token["name"])
        self.for_xspec = [token[0] for token in self.tokens]  # Each token as Xspec needs it written.

    def symbol(self, at: int) -> str:
        """Return the symbol at a place, with ** as ^. It is empty for a word, and beyond the ends."""
        if not 0 <= at < len(self.tokens):
            return ""
        symbol = self.tokens[at]["symbol"] or ""
        return "^" if symbol == "**" else symbol

    def take(self, *symbols: str) -> str:
        """Pass over the next token and return it, if it is one of these symbols."""
        found = self.symbol(self.at)
        if found not in symbols:
            return ""
        self.at += 1
        return found

    def unexpected(self, wanted: str) -> InputError:
        if self.at == len(self.tokens):
            return InputError(f"the formula ends where {wanted} should follow")
        return InputError(f"expected {wanted}, not {self.tokens[self.at][0][:30]!r}")

    def close(self) -> None:
        if not self.take(")"):
            raise self.unexpected("')'")

    def formula(self) -> Formula:
        """Read the whole text."""
        tree = self.sum(depth=0)
        if self.at < len(self.tokens):
            raise self.unexpected("an operator")
        return tree

    def sum(self, depth: int) -> Formula:
        operands = [self.product(depth)]
        operators = []
        while operator := self.take("+", "-"):
            operators.append(operator)
            operands.append(self.product(depth))
        return _joined(operands, operators)

    def product_operator(self) -> str:
        """Take * or /, if one is next. A bracket multiplies its neighbour, as in 2(a + b)c."""
        if written := self.take("*", "/"):
            return written
        word_follows = self.at < len(self.tokens) and not self.symbol(self.at)
        if self.symbol(self.at) == "(" or (word_follows and self.symbol(self.at - 1) == ")"):
            return "*"
        return ""

    def product(self, depth: int) -> Formula:
        operands = [self.signed(depth)]
        operators = []
        while operator := self.product_operator():
            operators.append(operator)
            operands.append(self.signed(depth))
        return _joined(operands, operators)

    def signed(self, depth: int) -> Formula:
        """Read a power, with any signs before it."""
        if depth > MAX_DEPTH:
            raise InputError(f"brackets, signs and powers are nested more than {MAX_DEPTH} deep")
        start = self.at
        sign = self.take("+", "-")
        if not sign:
            return self.power(depth)
        if sign == "+":
            self.for_xspec[start] = ""
            return self.signed(depth + 1)
        if self.symbol(start + 2) == "^" and self.tokens[start + 1]["number"]:
            number = self.tokens[start + 1]["number"]
            raise InputError(f"Xspec reads -{number}^x as (-{number})^x; write that, or -({number}^x)")
        operand = self.signed(depth + 1)
        follows_operator = self.symbol(start - 1) not in ("", "(", ",")
        if follows_operator:
            self.for_xspec[start] = "(-"
            self.for_xspec[self.at - 1] += ")"
        return Operations((Number(-1.0), operand), ("*",))

    def power(self, depth: int) -> Formula:
        base = self.atom(depth)
        if not self.take("^"):
            return base
        exponent = self.signed(depth + 1)
        return Operations((base, exponent), ("^",))

    def atom(self, depth: int) -> Formula:
        """Read a number, a name, a call or a pair of brackets."""
        if self.take("("):
            inner = self.sum(depth + 1)
            self.close()
            return inner
        if self.at == len(self.tokens) or self.symbol(self.at):
            raise self.unexpected("a number, a name or '('")
        token = self.tokens[self.at]
        self.at += 1
        if token["number"]:
            if not math.isfinite(float(token["number"])):
                raise InputError(f"the number {token['number'][:30]} is too large")
            return Number(float(token["number"]))
        name = token["name"]
        # To Xspec any unknown word before a bracket is a factor, which would hide a misspelt function.
        is_factor = (len(name) <= 2 or name in self.bare_names) and not self.is_callable(name.lower())
        if token["file"] is None and (self.symbol(self.at) != "(" or is_factor):
            return Name(name)
        return self.call(depth)

    def call(self, depth: int) -> Call:
        """Read the arguments of the name that has just been taken."""
        first = self.at - 1
        if not self.take("("):
            raise self.unexpected("the table's parameters in brackets")
        arguments = [] if self.symbol(self.at) == ")" else [self.sum(depth + 1)]
        while self.take(","):
            arguments.append(self.sum(depth + 1))
        self.close()
        callee = self.tokens[first]
        text = "".join(token[0] for token in self.tokens[first : self.at])
        return Call(callee["name"].lower(), callee["file"], tuple(arguments), text)


def parse_formula(text: str, is_callable: Callable[[str], bool]) -> Formula:
    """Parse a formula. `is_callable(name)` says whether a name in lower case is a function or a component."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH} characters")
    return _FormulaParser(text, is_callable).formula()


def bracketed_signs(text: str) -> str:
    """Return the formula with E^-a as E^(-a), since Xspec takes no sign after an operator."""
    parser = _FormulaParser(text, is_callable=lambda name: True)
    parser.formula()
    replacements = iter(parser.for_xspec)
    return _TOKEN.sub(lambda token: next(replacements), text)
