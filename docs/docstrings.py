"""Turns the package's docstrings, which are plain text, into Markdown for the reference."""

import re
from typing import Any

import griffe

_ARGUMENT = re.compile(r"^(\w+(?:, \w+)*): ", re.MULTILINE)
_CODE_OR_MARKUP = re.compile(r"(`[^`]*`|^ {4,}.*$)|([*\[\]<])", re.MULTILINE)


def _inert(found: re.Match[str]) -> str:
    return found[1] or f"&#{ord(found[2])};"


def _paragraph(text: str) -> str:
    """One that starts with `name: ` lists arguments, whose further lines are indented."""
    if text.startswith("    "):
        return text
    text = _CODE_OR_MARKUP.sub(_inert, re.sub(r"\n +", " ", text))
    return _ARGUMENT.sub(r"- **\1**: ", text) if _ARGUMENT.match(text) else text


class PlainDocstrings(griffe.Extension):
    """Arguments become lists, and the signs in formulae stay as they are."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = "\n\n".join(map(_paragraph, obj.docstring.value.split("\n\n")))
