"""Parameters as Xspec keeps them: numbered, with a value, a frozen flag, hard limits and perhaps a link."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from xpolfit._errors import InputError
from xpolfit._findings import FindingKind
from xpolfit.formats import Command, Line, fields, shown
from xpolfit.models import MAX_LENGTH, Link, ParameterSpec, parse_link
from xpolfit.xcm._context import ScriptContext
from xpolfit.xcm._ranges import UNSIGNED, numbered, real

_MAX_CHAIN = 50
_ROUNDING = 1e-5  # Xspec saves six digits, and tables hold single precision.
_FIELDS = ("value", "delta", "hard_min", "soft_min", "soft_max", "hard_max")  # Of a parameter's line.
_TERM = re.compile(
    rf"(?:(?P<model>\w+):)?(?:[pP](?P<parameter>[0-9]+)\b|(?P<number>{UNSIGNED})|[A-Za-z_]\w*)"
)

STILL_LINKED = FindingKind(
    "xcm_still_linked",
    meaning="The script freezes or thaws a linked parameter, which goes on following its link.",
    advice="Untie the parameter first.",
)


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
    sources: tuple["Setting", ...] = ()  # The parameters that the link reads.
    moved_by: Command | None = None  # A fit has replaced the value by one that the script does not state.

    @classmethod
    def default(cls, index: int, spec: ParameterSpec, line: Line) -> "Setting":
        """Make a parameter with its default value and limits."""
        return cls(index, spec, line, spec.default, spec.lower, spec.upper, spec.frozen)

    @property
    def root(self) -> "Setting":
        """The parameter at which a chain of plain links ends."""
        setting = self
        while setting.link and setting.link.is_alias:
            setting = setting.sources[0]
        return setting

    def follower(self, line: Line) -> "Setting":
        """Make this parameter for a further data group, linked to this one."""
        follower = Setting.default(self.index, self.spec, line)
        follower.link = parse_link("p1", str)
        follower.sources = (self,)
        return follower

    def ancestry(self) -> list["Setting"]:
        """List all that the value depends on, each after its own sources, and itself last."""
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
        """Compute the value, through any links."""
        values: dict[Setting, Any] = {}
        for setting in self.ancestry():
            if setting.link:
                values[setting] = setting.link([values[source] for source in setting.sources])
            else:
                values[setting] = setting.value
        return float(values[self])

    def _drop_link(self) -> None:
        self.link = None
        self.sources = ()

    def untie(self, line: Line) -> None:
        """Remove any link, and keep the value and the limits that it gave."""
        if not self.link:
            return
        fits = [setting.moved_by for setting in self.ancestry() if setting.moved_by and not setting.link]
        self.moved_by = fits[0] if fits else None
        root = self.root
        self.value = self.current()
        self.lower = root.lower
        self.upper = root.upper
        self.line = line
        self._drop_link()

    def assign(self, line: Line, text: str) -> None:
        """Read a value, a delta and four limits, any of which may be left out. Soft limits are unused."""
        numbers = [real(word) if word else None for word in fields(text.removesuffix("/"))]
        if len(numbers) > len(_FIELDS):
            raise InputError(f"{self.spec.name}: expected at most six numbers, not {shown(text)}")
        given = {name: number for name, number in zip(_FIELDS, numbers, strict=False) if number is not None}
        if not given:
            return
        if "value" in given:
            self._drop_link()
            self.moved_by = None
            self.value = given["value"]
        self.untie(line)
        self.line = line
        if "delta" in given:
            self.frozen = given["delta"] <= 0
        self.lower = given.get("hard_min", self.lower)
        self.upper = given.get("hard_max", self.upper)
        self.value = within(self.spec.name, self.value, self.lower, self.upper)


def within(name: str, value: float, lower: float, upper: float) -> float:
    """Move a value that rounding has put outside its limits onto them, and refuse one that is further out."""
    nearest = min(max(value, lower), upper)
    if lower > upper or not abs(nearest - value) <= _ROUNDING * abs(nearest):
        raise InputError(f"{name}: {value:g} is outside its limits, {lower:g} to {upper:g}")
    return nearest


@dataclass
class Numbering:
    """The commands that the model's parameters and the responses' have in common."""

    settings: Sequence[Setting]
    prefix: str  # The model's name, or the responses' source number.
    context: ScriptContext

    def chosen(self, text: str) -> list[Setting]:
        """Return the parameters in a range such as 2-4 or name:3."""
        prefix, _, numbers = text.rpartition(":")
        self._check_prefix(prefix)
        return [self.settings[at] for at in numbered(numbers, len(self.settings), "parameter")]

    def _check_prefix(self, prefix: str | None) -> None:
        if prefix and prefix.lower() != self.prefix.lower():
            raise InputError(f"there is no model {shown(prefix)}; only one model is supported")

    def _link(self, setting: Setting, line: Line, text: str) -> None:
        def term(found: re.Match[str]) -> str:
            self._check_prefix(found["model"])
            if found["parameter"]:
                return f"p{found['parameter']}"
            number = found["number"]
            if not number:
                return found[0]
            # A whole number is a parameter, if there is one of that number.
            if number.isdigit() and 1 <= int(number) <= len(self.settings):
                return f"p{number}"
            return repr(real(number))

        def known(name: str) -> str:
            if not re.fullmatch(r"p[0-9]+", name):
                raise InputError(f"a link names parameters by number, as in p3, not {shown(name)}")
            return name

        if len(text) > MAX_LENGTH:
            raise InputError(f"the link is longer than {MAX_LENGTH} characters")
        link = parse_link(_TERM.sub(term, text), known)
        setting.sources = tuple(self.chosen(name[1:])[0] for name in link.references)
        setting.link = link
        setting.line = line
        setting.frozen = setting.spec.frozen

    def answer(self, settings: Sequence[Setting], replies: Sequence[Line]) -> int:
        """Give each parameter its reply, and return how many are left waiting. /* ends the replies."""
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
                setting.ancestry()  # It refuses circular links.
        return waiting

    def newpar(self, command: Command) -> None:
        """Follow `newpar` or `rnewpar`. `newpar 0` only prints."""
        found = re.fullmatch(r"([^\s,=]+)\s*,?(.*)", command.arguments, re.DOTALL)
        if not found:
            raise InputError(f"{command.name} needs a parameter's number")
        if re.match(r"[^\s,]+\s+,", command.arguments):
            raise InputError(f"to skip the value, write {command.name} {found[1][:20]},,DELTA with no blank")
        if command.arguments == "0":
            return
        settings = self.chosen(found[1])
        text = found[2].strip()
        line = command.line
        first = [Line(line.path, line.number, text)] if text else []
        if text.startswith("=") and len(settings) > 1:
            raise InputError("link one parameter at a time")
        if self.answer(settings, first + command.replies):
            raise InputError(f"{command.name} needs a line for each parameter in {shown(found[1])}, or /*")

    def change(self, command: Command, action: str, ranges: Sequence[str]) -> None:
        """Apply `action`, which is freeze, thaw or untie, to the parameters in these ranges."""
        settings = []
        for text in dict.fromkeys(ranges):
            if text:
                settings += self.chosen(text)
        if action == "untie":
            for setting in settings:
                setting.untie(command.line)
            return
        for setting in settings:
            setting.frozen = action == "freeze"
            setting.line = command.line
        if any(setting.link and setting.root.frozen != setting.frozen for setting in settings):
            finding = STILL_LINKED(f"{command.name} leaves a linked parameter linked", "untie it first")
            self.context.warn(command.line, finding)
