"""Parameters as Xspec keeps them: numbered, with a value, a frozen flag, hard limits and perhaps a link."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from xpolfit._errors import InputError
from xpolfit.formats import Command, Line, fields, shown
from xpolfit.models import MAX_LENGTH, Link, ParameterSpec, parse_link
from xpolfit.xcm._context import Context
from xpolfit.xcm._ranges import UNSIGNED, numbered, real

_MAX_CHAIN = 50
_ROUNDING = 1e-5  # Xspec saves six digits, and tables hold single precision.
_TERM = re.compile(rf"(?:(\w+):)?(?:[pP]([0-9]+)\b|({UNSIGNED})|[A-Za-z_]\w*)")


@dataclass(eq=False)
class Setting:
    """One parameter of one data group, or of one response. `index` is its place in the Model's entries."""

    index: int
    spec: ParameterSpec
    line: Line  # The last one that changed it.
    value: float
    lower: float
    upper: float
    frozen: bool
    link: Link | None = None
    sources: tuple["Setting", ...] = ()
    moved_by: Command | None = None  # A fit has replaced the value by one that the script does not state.

    @classmethod
    def default(cls, index: int, spec: ParameterSpec, line: Line) -> "Setting":
        return cls(index, spec, line, spec.default, spec.lower, spec.upper, spec.frozen)

    @property
    def root(self) -> "Setting":
        """Where a chain of plain links ends."""
        setting = self
        while setting.link and setting.link.is_alias:
            setting = setting.sources[0]
        return setting

    def follower(self, line: Line) -> "Setting":
        """This parameter in a further data group."""
        twin = Setting.default(self.index, self.spec, line)
        twin.link, twin.sources = parse_link("p1", str), (self,)
        return twin

    def ancestry(self) -> list["Setting"]:
        """All that the value depends on, each after its own sources, and itself last."""
        done: dict[Setting, None] = {}

        def visit(setting: Setting, chain: tuple[Setting, ...]) -> None:
            if setting in chain:
                raise InputError("the links are circular")
            if len(chain) > _MAX_CHAIN:
                raise InputError(f"a chain of more than {_MAX_CHAIN} links")
            if setting not in done:
                for source in setting.sources:
                    visit(source, (*chain, setting))
                done[setting] = None

        visit(self, ())
        return list(done)

    def current(self) -> float:
        values: dict[Setting, Any] = {}
        for each in self.ancestry():
            values[each] = each.link([values[source] for source in each.sources]) if each.link else each.value
        return float(values[self])

    def untie(self, line: Line) -> None:
        if self.link:
            self.moved_by = next((e.moved_by for e in self.ancestry() if e.moved_by and not e.link), None)
            self.value, self.lower, self.upper = self.current(), self.root.lower, self.root.upper
            self.link, self.sources, self.line = None, (), line

    def assign(self, line: Line, text: str) -> None:
        """Value, delta, hard minimum, soft minimum, soft maximum, hard maximum; any may be left out."""
        given = [real(word) if word else None for word in fields(text.removesuffix("/"))]
        if len(given) > 6:
            raise InputError(f"{self.spec.name}: expected at most six numbers, not {shown(text)}")
        value, delta, lower, _, _, upper = given + [None] * (6 - len(given))
        if all(each is None for each in given):
            return
        if value is not None:
            self.link, self.sources, self.moved_by, self.value = None, (), None, value
        self.untie(line)
        self.line, self.frozen = line, self.frozen if delta is None else delta <= 0
        self.lower, self.upper = (
            self.lower if lower is None else lower,
            self.upper if upper is None else upper,
        )
        self.value = within(self.spec.name, self.value, self.lower, self.upper)


def within(name: str, value: float, lower: float, upper: float) -> float:
    nearest = min(max(value, lower), upper)
    if lower > upper or not abs(nearest - value) <= _ROUNDING * abs(nearest):
        raise InputError(f"{name}: {value:g} is outside its limits, {lower:g} to {upper:g}")
    return nearest


@dataclass
class Numbering:
    """The commands that the model's parameters and the responses' have in common."""

    settings: Sequence[Setting]
    prefix: str  # The model's name, or the responses' source number.
    context: Context

    def chosen(self, text: str) -> list[Setting]:
        prefix, _, numbers = text.rpartition(":")
        self._check_prefix(prefix)
        return [self.settings[at] for at in numbered(numbers, len(self.settings), "parameter")]

    def _check_prefix(self, prefix: str | None) -> None:
        if prefix and prefix.lower() != self.prefix.lower():
            raise InputError(f"there is no model {shown(prefix)}; only one model is supported")

    def _link(self, setting: Setting, line: Line, text: str) -> None:
        def term(found: re.Match[str]) -> str:
            self._check_prefix(found[1])
            # A whole number is a parameter, if there is one of that number.
            if found[3] and not (found[3].isdigit() and 1 <= int(found[3]) <= len(self.settings)):
                return repr(real(found[3]))
            return f"p{found[2] or found[3]}" if found[2] or found[3] else found[0]

        def known(name: str) -> str:
            if not re.fullmatch(r"p[0-9]+", name):
                raise InputError(f"a link names parameters by number, as in p3, not {shown(name)}")
            return name

        if len(text) > MAX_LENGTH:
            raise InputError(f"the link is longer than {MAX_LENGTH} characters")
        link = parse_link(_TERM.sub(term, text), known)
        setting.sources = tuple(self.chosen(name[1:])[0] for name in link.references)
        setting.link, setting.line, setting.frozen = link, line, setting.spec.frozen

    def answer(self, settings: Sequence[Setting], replies: Sequence[Line]) -> int:
        """Give each parameter its reply. Returns how many the script leaves waiting for one."""
        filled = [reply for reply in replies if reply.text]
        # Where every parameter has a line of its own, blank lines can only be spacing.
        if sum(reply.text != "/*" for reply in filled) >= len(settings):
            replies = filled
        waiting = len(settings)
        for at, reply in enumerate(replies):
            with reply.blamed():
                text = reply.text.removesuffix("/*").strip()
                if text and not waiting:
                    raise InputError(f"no parameter is left for {shown(text)}")
                if text.startswith("="):
                    self._link(settings[at], reply, text)
                elif text:
                    settings[at].assign(reply, text)
                elif waiting and not reply.text and filled and reply.number < filled[-1].number:
                    self.context.note(
                        reply, f"as in Xspec, no value leaves {settings[at].spec.name} as it is"
                    )
                waiting = 0 if reply.text.endswith("/*") else max(waiting - 1, 0)
        for setting in settings:
            with setting.line.blamed():
                setting.ancestry()
        return waiting

    def newpar(self, command: Command) -> None:
        found = re.fullmatch(r"([^\s,=]+)\s*,?(.*)", command.arguments, re.DOTALL)
        if not found:
            raise InputError(f"{command.name} needs a parameter's number")
        if re.match(r"[^\s,]+\s+,", command.arguments):
            raise InputError(f"to skip the value, write {command.name} {found[1][:20]},,DELTA with no blank")
        if command.arguments == "0":
            return
        settings, text, line = self.chosen(found[1]), found[2].strip(), command.line
        first = [Line(line.path, line.number, text)] if text else []
        if text.startswith("=") and len(settings) > 1:
            raise InputError("link one parameter at a time")
        if self.answer(settings, first + command.replies):
            raise InputError(f"{command.name} needs a line for each parameter in {shown(found[1])}, or /*")

    def change(self, command: Command, action: str, ranges: Sequence[str]) -> None:
        """`action` is freeze, thaw or untie."""
        settings = [setting for text in dict.fromkeys(ranges) if text for setting in self.chosen(text)]
        for setting in settings:
            if action == "untie":
                setting.untie(command.line)
            else:
                setting.frozen, setting.line = action == "freeze", command.line
        if action != "untie" and any(s.link and s.root.frozen != s.frozen for s in settings):
            self.context.warn(
                command.line, f"{command.name} leaves a linked parameter linked; untie it first"
            )
