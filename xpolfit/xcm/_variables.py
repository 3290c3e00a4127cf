"""Tcl's variables. Text is put in place of text; a value that Tcl would compute stays unknown."""

import os
import re
from dataclasses import dataclass, field, replace

from xpolfit._errors import InputError
from xpolfit.formats import Command, Line, shown

MAX_VARIABLES = 1000
MAX_VALUE = 10_000
MAX_INSERTED = 2**20
_NAME = r"(?:::)?(?P<name>[A-Za-z0-9_]+(?:\([^()$]*\))?)"
_SPECIAL = re.compile(
    r"\\(?P<escaped>[$\[\]])"
    r"|\$\{(?P<braced_name>[^{}]*)\}"
    rf"|\${_NAME}"
    r"|(?P<command>[\[`])"
)
_SET = re.compile(rf"{_NAME}(?:\s+(?P<value>.*))?", re.DOTALL)
_ENVIRONMENT = {"env(HOME)": "HOME", "env(HEADAS)": "HEADAS"}  # A script may read no others.
# What scripts put in brackets to report results. None of these changes the data or the model.
_REPORTING = re.compile(
    r"\[\s*(?:clock|concat|expr|format|glob|join|lindex|list|llength|lrange|open|pwd|split|string|tcloutr)\b"
)


class _ComputedError(InputError):
    """The text depends on something that only running the script would give."""


def unquoted(text: str) -> str:
    """Remove the quotes or braces that make a text one word for Tcl."""
    whole = re.fullmatch(r'"([^"]*)"|\{((?:[^{}]|\{[^{}]*\})*)\}', text)
    return text[1:-1] if whole else text


def check_only_reports(text: str) -> None:
    """Refuse a command in brackets that could change the fit, in a line that is otherwise skipped."""
    for bracket in re.finditer(r"(?<!\\)[\[`]", text):
        if not _REPORTING.match(text, bracket.start()):
            raise InputError(f"{shown(text[bracket.start() :])} is Tcl or shell, which is never run")


@dataclass
class Variables:
    """`values` holds each variable's text, or the line that would have computed it."""

    values: dict[str, str | Line] = field(default_factory=dict)
    inserted: int = 0  # The characters that variables have added so far, which are bounded.

    def _value(self, name: str) -> str:
        value = self.values.get(name)
        if value is None and name in _ENVIRONMENT:
            value = os.environ.get(_ENVIRONMENT[name])
        if value is None:
            raise _ComputedError(f"the variable {shown(name)} is not set in the script")
        if isinstance(value, Line):
            raise _ComputedError(f"{shown(name)} comes from Tcl or shell ({value}), which is never run")
        self.inserted += len(value)
        if self.inserted > MAX_INSERTED:
            raise InputError(f"variables add more than {MAX_INSERTED} characters to the script")
        return value

    def _replacement(self, found: re.Match[str]) -> str:
        if found["command"]:
            raise _ComputedError("[ ] and ` are Tcl or shell, which is never run")
        return found["escaped"] or self._value(found["braced_name"] or found["name"] or "")

    def substituted(self, text: str) -> str:
        """As in Tcl, what a variable holds is not searched for further variables."""
        return _SPECIAL.sub(self._replacement, text)

    def applied(self, command: Command) -> Command:
        """Return the command with variables replaced, in its replies too."""
        arguments = self.substituted(command.arguments).strip()
        replies = []
        for reply in command.replies:
            with reply.blamed():
                replies.append(replace(reply, text=self.substituted(reply.text).strip()))
        return replace(command, arguments=arguments, replies=replies)

    def set(self, command: Command) -> None:
        """Follow `set name value`. With no value it only prints."""
        found = _SET.fullmatch(command.arguments)
        if not found:
            raise InputError(f"expected 'set NAME VALUE', not {shown(command.arguments)}")
        name = found["name"]
        text = found["value"]
        if text is None:
            return
        if name not in self.values and len(self.values) >= MAX_VARIABLES:
            raise InputError(f"more than {MAX_VARIABLES} variables")
        value = unquoted(text)
        in_braces = text.startswith("{") and value != text
        if not in_braces:  # Braces keep their text as it is.
            check_only_reports(text)
            if value == text and "[" not in text and len(text.split()) > 1:
                raise InputError(f"put the value of {shown(name)} in quotes, since it has blanks")
            try:
                value = self.substituted(value)
            except _ComputedError:
                self.values[name] = command.line
                return
        if len(value) > MAX_VALUE:
            raise InputError(f"the value of {shown(name)} is longer than {MAX_VALUE} characters")
        self.values[name] = value

    def forget(self, command: Command) -> None:
        """A command such as `scan` or `incr` may change any variable that it names."""
        check_only_reports(command.arguments)
        for word in command.arguments.split():
            if word in self.values or (_SET.fullmatch(word) and len(self.values) < MAX_VARIABLES):
                self.values[word] = command.line
