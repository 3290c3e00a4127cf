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
    """Of a function, a component or a table. `name` is in lower case; `text` is the call without blanks."""

    name: str
    file: str | None
    arguments: tuple["Formula", ...]
    text: str = field(compare=False)


@dataclass(frozen=True)
class Chain:
    """Operands with one operator between each two, applied from left to right."""

    operands: tuple["Formula", ...]
    operators: tuple[str, ...]


Formula = Number | Name | Call | Chain


def children(node: Formula) -> tuple[Formula, ...]:
    """A call's arguments or a chain's operands."""
    match node:
        case Call(arguments=inner) | Chain(operands=inner):
            return inner
    return ()


def walk(node: Formula) -> Iterator[Formula]:
    """The node and all inside it, in the order written."""
    yield node
    for child in children(node):
        yield from walk(child)


def height(node: Formula) -> int:
    """The number of levels in the tree."""
    return 1 + max(map(height, children(node)), default=0)


def uses_energy(node: Formula) -> bool:
    """Whether E stands anywhere in it."""
    return any(isinstance(each, Name) and each.is_energy for each in walk(node))


class _Parser:
    """Recursive descent. `for_xspec` is each token as Xspec needs it written."""

    def __init__(self, text: str, is_callable: Callable[[str], bool]) -> None:
        self.text, self.at = text, 0
        self.tokens = list(_TOKEN.finditer(text))
        self.is_callable = is_callable
        self.bare_names = {
            token["name"]
            for at, token in enumerate(self.tokens)
            if token["name"] and self.symbol(at + 1) != "("
        }
        self.for_xspec = [token[0] for token in self.tokens]

    def symbol(self, at: int) -> str:
        found = self.tokens[at]["symbol"] if 0 <= at < len(self.tokens) else None
        return "^" if found == "**" else found or ""

    def take(self, *symbols: str) -> str:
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

    def sum(self, depth: int) -> Formula:
        operands, operators = [self.product(depth)], []
        while operator := self.take("+", "-"):
            operators.append(operator)
            operands.append(self.product(depth))
        return Chain(tuple(operands), tuple(operators)) if operators else operands[0]

    def implied_product(self) -> str:
        """A bracket multiplies its neighbour, as in 2(a + b)c."""
        word_follows = self.at < len(self.tokens) and not self.symbol(self.at)
        return (
            "*" if self.symbol(self.at) == "(" or (word_follows and self.symbol(self.at - 1) == ")") else ""
        )

    def product(self, depth: int) -> Formula:
        operands, operators = [self.signed(depth)], []
        while operator := self.take("*", "/") or self.implied_product():
            operators.append(operator)
            operands.append(self.signed(depth))
        return Chain(tuple(operands), tuple(operators)) if operators else operands[0]

    def signed(self, depth: int) -> Formula:
        if depth > MAX_DEPTH:
            raise InputError(f"brackets, signs and powers are nested more than {MAX_DEPTH} deep")
        start = self.at
        if not (sign := self.take("+", "-")):
            base = self.atom(depth)
            return Chain((base, self.signed(depth + 1)), ("^",)) if self.take("^") else base
        if sign == "-" and self.symbol(start + 2) == "^" and (number := self.tokens[start + 1]["number"]):
            raise InputError(f"Xspec reads -{number}^x as (-{number})^x; write that, or -({number}^x)")
        operand = self.signed(depth + 1)
        if sign == "+":
            self.for_xspec[start] = ""
            return operand
        if self.symbol(start - 1) not in ("", "(", ","):
            self.for_xspec[start] = "(-"
            self.for_xspec[self.at - 1] += ")"
        return Chain((Number(-1.0), operand), ("*",))

    def atom(self, depth: int) -> Formula:
        if self.take("("):
            inner = self.sum(depth + 1)
            self.close()
            return inner
        if self.at == len(self.tokens) or self.symbol(self.at):
            raise self.unexpected("a number, a name or '('")
        first, token = self.at, self.tokens[self.at]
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
        if not self.take("("):
            raise self.unexpected("the table's parameters in brackets")
        arguments = [] if self.symbol(self.at) == ")" else [self.sum(depth + 1)]
        while self.take(","):
            arguments.append(self.sum(depth + 1))
        self.close()
        text = "".join(each[0] for each in self.tokens[first : self.at])
        return Call(name.lower(), token["file"], tuple(arguments), text)


def _parsed(parser: _Parser) -> Formula:
    tree = parser.sum(0)
    if parser.at < len(parser.tokens):
        raise parser.unexpected("an operator")
    return tree


def parse_formula(text: str, is_callable: Callable[[str], bool]) -> Formula:
    """`is_callable(name)` says whether a name in lower case is a function or a component."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH} characters")
    return _parsed(_Parser(text, is_callable))


def bracketed_signs(text: str) -> str:
    """The formula with E^-a as E^(-a), since Xspec takes no sign after an operator."""
    parser = _Parser(text, lambda name: True)
    _parsed(parser)
    replacements = iter(parser.for_xspec)
    return _TOKEN.sub(lambda token: next(replacements), text)
