"""The words and symbols of a model expression."""

import re
from dataclasses import dataclass

_TOKEN = re.compile(
    r"\s*(?:(?P<name>[A-Za-z_]\w*)(?:\s*\{(?P<file>[^{}]*)\})?|(?P<symbol>\S))",
)


@dataclass(frozen=True)
class ExpressionToken:
    """A component's name with what stands in braces after it, or else one symbol."""

    name: str
    file: str | None
    symbol: str
    start: int  # Its place in the text, without the blanks before it.
    end: int


def expression_tokens(text: str) -> list[ExpressionToken]:
    """Split an expression into its names and symbols."""
    tokens = []
    for found in _TOKEN.finditer(text):
        start = found.start("name" if found["name"] else "symbol")
        token = ExpressionToken(found["name"] or "", found["file"], found["symbol"] or "", start, found.end())
        tokens.append(token)
    return tokens
