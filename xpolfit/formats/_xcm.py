"""An Xspec script's text as plain command records. Nothing in it is executed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from xpolfit._errors import InputError, suggest
from xpolfit.formats._text import read_lines

MAX_LINES = 50_000
_MOST_SHOWN = 60  # Characters of a script in one message.

# The capitals are the shortest abbreviation.
_COMMANDS = """
    ABund ADDComp ADDLine ARf AUtosave BACkgrnd BAYes CD CHAIn CHATter COMsum CORFile CORNorm COSmo CPD DAta
    DELcomp DIAgrsp DUMmyrsp EDitmod ENErgies EQwidth ERRor EXIt FAkeit FIT FLux FReeze FTest GAin GOodness
    HARdcopy HElp IDEntify IGnore IMProve INItpackage IPlot LMod LOG LRT LUmin MARgin MDefine MEthod MOdel
    MODId MULtifake NEwpar NOtice PARallel PLot QUEry QUIt RECornrm RENOrm RERror RESCalecov RESponse RFreeze
    RMOdel RNewpar RThaw RUNTie SAve SCRipt SETPlot SHOw SIMFtest STATistic STEppar SYSTematic TCLOut
    TCLOUTR THaw THLeqw TIMe UNCertain UNDo UNTie VERsion WEight WRItefits XSECt XSET
""".split()  # noqa: SIM905
# Words of Tcl or the shell that a reader can follow or skip without running them, and answers to questions.
_OTHER_WORDS = """
    append close echo flush incr lappend lassign ls none puts pwd regexp regsub scan set source tclexit
    unset yes
""".split()  # noqa: SIM905


def _full_names() -> dict[str, str]:
    """Map each word that may begin a command, abbreviations too, to its full name in lower case."""
    names = {}
    for spelling in _COMMANDS:
        full = spelling.lower()
        shortest = sum(letter.isupper() for letter in spelling)
        for length in range(shortest, len(full) + 1):
            names[full[:length]] = full
    for word in _OTHER_WORDS:
        names[word] = word
    return names | {"y": "yes", "n": "yes"}


_NAMES = _full_names()
_FREE_TEXT = ("setplot", "set", "puts", "echo")  # An ampersand in these starts no reply.
_TCL_OR_SHELL = re.compile(
    r"if|for|foreach|while|switch|proc|eval|exec|expr|catch|open|gets|file|load|"
    r"syscall|sh|bash|rm|mv|cp|cat|mkdir|[!\[`].*"
)
# In a script that never leaves iplot, these show that Xspec's own commands have begun again.
_NOT_FOR_PLT = re.compile(r"(?:abund|cpd|data|ign|ignore|iplot|notice|setpl?|setplot|statistic)\s")
_REPLY = re.compile(r"[-+.,=/&$\d]")
_WORD = re.compile(r'"([^"]*)"|((?:\{[^{}]*\}|[^\s,"])+)|(,)')


@dataclass(frozen=True)
class Line:
    """One statement of a script, and the number of the line on which it begins."""

    path: Path
    number: int
    text: str

    def __str__(self) -> str:
        return f"{self.path.name}, line {self.number}"

    def fault(self, cause: str) -> InputError:
        """Make the error for this line."""
        return InputError(f"{self.path}, line {self.number}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this line's place before any fault that has none yet."""
        try:
            yield
        except InputError as error:
            if re.search(r", line \d+: ", str(error)):
                raise
            raise self.fault(str(error)) from None


@dataclass(frozen=True)
class Command:
    """A command. `name` is in full, or "@". `replies` follow it for Xspec's prompts, blank lines too."""

    line: Line
    name: str
    arguments: str
    replies: list[Line] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        """The arguments, split as `fields` splits them."""
        return fields(self.arguments)


def shown(text: str) -> str:
    """Quote text from a script, short and printable enough for a one-line message."""
    printable = "".join(char if char.isprintable() else "?" for char in text[:_MOST_SHOWN])
    ellipsis = "..." if len(text) > _MOST_SHOWN else ""
    return f"'{printable}{ellipsis}'"


def fields(text: str) -> list[str]:
    """Split at blanks and commas. A place that commas skip over is an empty string."""
    found = []
    expecting_field = True
    for quoted, bare, comma in _WORD.findall(text):
        if expecting_field or not comma:
            found.append(quoted or bare)
        expecting_field = bool(comma)
    return found


def _pieces(text: str) -> list[str]:
    """Split a line into the statements between semicolons, up to a comment."""
    pieces = []
    start = 0
    quoted = False
    for mark in re.finditer(r'[";]|(?<![^\s;])#', text):
        if mark[0] == '"':
            quoted = not quoted
        elif not quoted:
            pieces.append(text[start : mark.start()])
            start = mark.end()
            if mark[0] == "#":
                break
    else:
        pieces.append(text[start:])
    return [piece.strip() for piece in pieces if piece.strip()]


def _statements(path: Path) -> Iterator[Line]:
    """Yield a script's statements, with continued lines joined. A blank line is an empty statement."""
    texts = read_lines(path)
    if len(texts) > MAX_LINES:
        raise InputError(f"{path}: more than {MAX_LINES} lines")
    if not texts[-1]:
        texts.pop()
    continued: list[str] = []
    for number, text in enumerate(map(str.strip, texts), 1):
        if text.endswith("\\") and number < len(texts):
            continued.append(text[:-1])
            continue
        whole = " ".join([*continued, text]).strip()
        pieces = _pieces(whole) if whole else [""]
        for piece in pieces:
            yield Line(path, number - len(continued), piece)
        continued = []


def _command(line: Line, text: str) -> Command:
    if text.startswith("@"):
        return Command(line, "@", text[1:].strip())
    word = text.split()[0]
    arguments = text.removeprefix(word).lstrip()
    if _TCL_OR_SHELL.fullmatch(word.lower()):
        raise line.fault(f"{shown(word)} is Tcl or shell, which is never run")
    if word.lower() not in _NAMES:
        raise line.fault(f"unknown command {shown(word)}{suggest(word, _NAMES.values())}")
    return Command(line, _NAMES[word.lower()], arguments)


def read_commands(path: Path) -> list[Command]:
    """Read the commands up to the first `exit`, which is kept. What is typed to `iplot` is left out."""
    commands: list[Command] = []
    in_iplot = False
    count = 0
    for line in _statements(path):
        count += 1 + line.text.count("&")
        if count > MAX_LINES:
            raise line.fault(f"more than {MAX_LINES} commands and values")
        if in_iplot and not _NOT_FOR_PLT.match(line.text.lower()):
            in_iplot = not re.fullmatch(r"exi?t?|qu?i?t?", line.text.lower())
            continue
        # An ampersand stands for a new line, so what follows it replies to a prompt.
        first, *replies = map(str.strip, line.text.split("&"))
        if first and not _REPLY.match(first):
            command = _command(line, first)
            if command.name in _FREE_TEXT:
                word = first.split()[0]
                command = Command(line, command.name, line.text[len(word) :].strip())
                replies = []
            commands.append(command)
            in_iplot = command.name == "iplot"
            if command.name in ("exit", "quit", "tclexit"):
                break
        elif first or not replies:
            replies.insert(0, first)
        if commands:
            commands[-1].replies.extend(Line(path, line.number, reply) for reply in replies)
        elif line.text:
            raise line.fault(f"expected a command, not {shown(line.text)}")
    return commands
