"""Arithmetic on parameters, for links. The text is parsed into a tree and never executed."""

import ast
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit.formats import plain_characters

MAX_LENGTH = 300
_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<name>[A-Za-z_][\w.]*(?:\[[^\[\]]*\])?)(?P<call>\s*\()?"
    r"|(?P<other>[^-+*/^()\s])"
)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
# As in Xspec, log is to base 10 and the trigonometric functions take radians.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "abs", "sin", "cos", "tan")},
    "ln": np.log,
    "log": np.log10,
}


@dataclass(frozen=True)
class Link:
    """`template` is the expression with {0}, {1}, ... for the parameters in `references`."""

    template: str
    references: tuple[str, ...]
    tree: ast.expr

    @property
    def text(self) -> str:
        return self.template.format(*self.references)

    @property
    def is_alias(self) -> bool:
        return isinstance(self.tree, ast.Name)

    def __call__(self, values: Sequence[Any]) -> Any:
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, values)


def _evaluate(node: ast.expr, values: Sequence[Any]) -> Any:
    match node:
        case ast.Constant(value=float(value)):
            return value
        case ast.Name(id=name):
            return values[int(name[1:])]
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_evaluate(operand, values))
        case ast.BinOp(op=op, left=left, right=right):
            return _OPERATORS[type(op)](_evaluate(left, values), _evaluate(right, values))
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return _FUNCTIONS[name](_evaluate(argument, values))
    raise SyntaxError


def parse_link(text: str, full_name: Callable[[str], str]) -> Link:
    """`full_name` turns a name as typed into the parameter's full name, or raises InputError."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"link: the expression is longer than {MAX_LENGTH} characters")
    references: list[str] = []
    fault = InputError(
        f"link '{' '.join(text.split())}': expected parameters, numbers, "
        f"+ - * / ^ and {', '.join(_FUNCTIONS)}"
    )

    def substitute(token: re.Match[str]) -> str:
        if token["number"] and np.isfinite(float(token["number"])):
            return repr(float(token["number"]))
        if token["call"] and token["name"].lower() in _FUNCTIONS:
            return f"{token['name'].lower()}("
        if token["call"] or not token["name"]:
            raise fault
        references.append(full_name(token["name"]))
        return f"{{{len(references) - 1}}}"

    template = _TOKEN.sub(substitute, " ".join(plain_characters(text).split()).lstrip("= "))
    source = template.format(*(f" v{index} " for index in range(len(references)))).replace("^", "**")
    try:
        with warnings.catch_warnings(action="ignore"):
            link = Link(template, tuple(references), ast.parse(source.strip(), mode="eval").body)
        link([1.0] * len(references))
    except (SyntaxError, KeyError, ValueError, RecursionError, MemoryError):
        raise fault from None
    if not references:
        raise InputError(f"link '{text}': it names no parameter; freeze the value instead")
    return link
