"""What `addcomp`, `delcomp` and `editmod` do to a model's expression. Positions count from 0."""

import re
from collections.abc import Sequence

from xpolfit._errors import InputError

_TOKEN = re.compile(r"[A-Za-z_]\w*(?:\s*\{[^{}]*\})?|\S")
_SYMBOLS = ("", "+", "*", "(", ")")


def _tokens(expression: str) -> list[str]:
    """Split an expression into tokens, with an empty one at each end."""
    return ["", *_TOKEN.findall(expression), ""]


def _text(tokens: Sequence[str]) -> str:
    return "".join(" + " if token == "+" else token for token in tokens)  # noqa: S105 (no password)


def _places(tokens: Sequence[str]) -> list[int]:
    """Return the place of each component among the tokens."""
    return [at for at, word in enumerate(tokens) if word not in _SYMBOLS]


def _end_of_term(tokens: Sequence[str], start: int) -> int:
    """Return the place of the token that ends the term in which `start` lies."""
    depth = 0
    for at in range(start, len(tokens) - 1):
        if depth == 0 and tokens[at] in ("+", ")"):
            return at
        if tokens[at] == "(":
            depth += 1
        elif tokens[at] == ")":
            depth -= 1
    return len(tokens) - 1


def is_one_component(text: str) -> bool:
    """Say whether the text is one name, with its file if it is a table."""
    return len(_TOKEN.findall(text)) == 1 and text not in _SYMBOLS


def with_component(expression: str, position: int, name: str, additive: bool) -> str:
    """A spectrum is added under the factors that stand before its place. A factor acts on what follows."""
    tokens = _tokens(expression)
    places = _places(tokens)
    if position == len(places):
        if additive:
            return f"{expression} + {name}"
        is_sum = _end_of_term(tokens, 1) < len(tokens) - 1
        return f"({expression})*{name}" if is_sum else f"{expression}*{name}"
    at = places[position]
    if not additive:
        return _text([*tokens[:at], name, "*", *tokens[at:]])
    starts_a_term = tokens[at - 1] in ("", "(", "+")
    if starts_a_term:
        return _text([*tokens[:at], name, "+", *tokens[at:]])
    end = _end_of_term(tokens, at)
    return _text([*tokens[:at], "(", name, "+", *tokens[at:end], ")", *tokens[end:]])


def without_component(expression: str, position: int) -> str:
    """The component goes with its operator, and with any brackets that it leaves empty."""
    tokens = _tokens(expression)
    at = _places(tokens)[position]
    before = tokens[:at]
    after = tokens[at + 1 :]
    while before[-1] == "(" and after[0] == ")":
        before.pop()
        after.pop(0)
    # Where it touches its neighbour, a bracket stood for the operator.
    touches_before = before[-1] not in ("", "+", "*", "(")
    touches_after = after[0] not in ("", "+", "*", ")")
    if touches_before and touches_after:
        return _text([*before, "*", *after])
    if touches_before or touches_after:
        return _text([*before, *after])
    for operator in ("*", "+"):
        if before[-1] == operator:
            return _text([*before[:-1], *after])
        if after[0] == operator:
            return _text([*before, *after[1:]])
    raise InputError("this would leave no component; write 'model none'")


def origins(old: Sequence[str], new: Sequence[str]) -> list[int | None]:
    """Say where each new component stood before `editmod`; None for the one that it adds or replaces."""
    same = 0
    while same < min(len(old), len(new)) and old[same] == new[same]:
        same += 1
    for removed, added in ((0, 0), (0, 1), (1, 0), (1, 1)):
        if len(old) - removed == len(new) - added and old[same + removed :] == new[same + added :]:
            inserted = [None] if added else []
            return [*range(same), *inserted, *range(same + removed, len(old))]
    raise InputError("editmod can add, remove or replace only one component at a time")


def count(expression: str) -> int:
    """Count the components."""
    return len(_places(_tokens(expression)))
