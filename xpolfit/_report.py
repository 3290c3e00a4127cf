"""Reports that print as text and as HTML from one description."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

FORMAT = 1  # The version of every JSON record and chain that the package writes.


@dataclass(frozen=True)
class Rows:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Block = str | Rows


class Printable:
    """Gives `print`, `repr` and notebook output to a class that defines `_blocks`."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return "<div>" + "".join(_html(block) for block in self._blocks() if block) + "</div>"


def as_text(blocks: Sequence[Block]) -> str:
    return "\n\n".join(_text(block) for block in blocks if block)


def _visible(text: str) -> str:
    # A file's header must not be able to send escape codes to the terminal.
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)


def _text(block: Block) -> str:
    if isinstance(block, str):
        return _visible(block)
    lines = [block.header, *block.rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(block.header))]
    padded = ("  ".join(cell.ljust(w) for cell, w in zip(line, widths, strict=True)) for line in lines)
    return _visible("\n".join(line.rstrip() for line in padded))


def _escape(text: str) -> str:
    # Notebooks typeset what lies between two dollar signs in one element.
    return html.escape(text).replace("$", "<span>$</span>").replace("\n", "<br>")


def _html(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{_escape(block)}</p>"

    def row(cells: Sequence[str], tag: str) -> str:
        return (
            "<tr>" + "".join(f'<{tag} style="text-align:left">{_escape(c)}</{tag}>' for c in cells) + "</tr>"
        )

    body = "".join(row(cells, "td") for cells in block.rows)
    return f"<table><thead>{row(block.header, 'th')}</thead><tbody>{body}</tbody></table>"


def rounded(value: float, error: float, *others: float) -> list[str]:
    """The value, its error and any others, to the error's third significant digit."""
    every = (value, error, *others)
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return [f"{x:.6g}" if math.isfinite(x) else "-" for x in every]
    last = math.floor(math.log10(error)) - 2
    power = math.floor(math.log10(max(abs(value), error)))
    if -4 < power < 6 and last <= 0:
        return [f"{x:.{-last}f}" for x in every]
    return [f"{x / 10.0**power:.{power - last}f}e{power:+03d}" for x in every]


def plus_minus(value: float, error: float) -> str:
    return " ± ".join(rounded(value, error)) if error > 0 else rounded(value, error)[0]


def plain(value: Any) -> Any:
    """`value` as strict JSON holds it: lists, dictionaries, and None for a number that is not finite."""
    if is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
