"""Reading the par files of TEMPO, TEMPO2 and PINT into terms."""

import math
import re
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.formats._text import read_lines

_LARGEST = 10**15  # Far beyond any real term; a larger one could make the phases overflow.
LARGEST_PLAIN_RATE = 1e-7  # The timing programs take a larger PBDOT, XDOT or EDOT to be in `RATE_UNIT`.
RATE_UNIT = 1e-12
_ALIASES = {
    "F": "F0",
    "P": "P0",
    "E": "ECC",
    "XDOT": "A1DOT",
    "ECCDOT": "EDOT",
    "FB": "FB0",
    "RA": "RAJ",
    "DEC": "DECJ",
    "LAMBDA": "ELONG",
    "BETA": "ELAT",
    "PMLAMBDA": "PMELONG",
    "PMBETA": "PMELAT",
    "STIG": "STIGMA",
    "VARSIGMA": "STIGMA",
    "DTHETA": "DTH",
}
# What leaves the phase of barycentred X-rays alone: names, the radio signal's path, the fit's statistics
# and noise model, offsets between sets of radio arrival times, and what a catalogue adds.
_HARMLESS = re.compile(
    r"PSR[JB]?|NAME|PM(RA|DEC|ELONG|ELAT|RV)|PX|POSEPOCH|ECL|WAVEEPOCH|WAVE_OM|WXEPOCH|TZRFRQ"
    r"|EPHEM|EPHVER|CLK|CLOCK|TIMEEPH|T2CMETHOD|DILATEFREQ|PLANET_SHAPIRO|CORRECT_TROPOSPHERE"
    r"|DM\w*|FD\d+|FDJUMP\w*|NE_SW|NE1AU|SOLARN0|SW\w+|RM|START|FINISH|NTOA|TRES|CHI2R?|NITS|MODE|INFO"
    r"|TRACK|IBOOT|NPRNT|JUMP|(T2|TN)?(EFAC|EQUAD|ECORR)|TN(EF|EQ|RED|DM|CHROM|GLOBAL)\w*|RNAMP|RNIDX"
    r"|TN(EC|SQ|SW|SUBTRACT|BAND|GROUP)\w*|PL(RED|DM|SW|CHROM)\w*|CM\w*|EXPDIP\w*|CHROMGAUSS\w*|NDDM|EPOCH"
    r"|[SW]\d+|DIST\w*|TYPE|SURVEY|ASSOC|BINCOMP|SPINDX|TAU_SC|NGLT|AGE|BSURF"
)


@dataclass
class ParFile:
    """A par file's terms. It remembers which were asked for, so that none is dropped unnoticed."""

    path: Path
    lines: dict[str, list[list[str]]]  # By name, the words that follow it on each of its lines.
    _used: set[str] = field(default_factory=set)

    def __contains__(self, name: str) -> bool:
        return name in self.lines

    def skip(self, *names: str) -> None:
        """Mark terms as read that are known not to matter."""
        self._used.update(names)

    def _word(self, name: str, word: int = 0) -> str:
        words = self.lines[name][0]
        return words[word] if word < len(words) else ""

    def text(self, name: str, default: str = "") -> str:
        """Return a term's value in capitals."""
        self._used.add(name)
        return self._word(name).upper() if name in self else default

    def exact(self, name: str, word: int = 0) -> Decimal:
        """Return a term with all its digits. `word` counts the values on its line from 0."""
        if name not in self:
            raise InputError(f"{self.path}: the par file has no {name}")
        self._used.add(name)
        text = self._word(name, word)
        try:
            value = Decimal(text.upper().replace("D", "E"))
        except InvalidOperation:
            value = Decimal("NaN")
        if not (value.is_finite() and math.isfinite(value)):
            raise InputError(f"{self.path}: {name} is '{text[:40]}', not a number")
        if abs(value) > _LARGEST:
            raise InputError(f"{self.path}: {name} is '{text[:40]}', which is out of all range")
        return value

    def number(self, name: str, default: float | None = None, word: int = 0) -> float:
        """Return a term as a float. Without a default it must be there."""
        if default is not None and name not in self:
            return default
        return float(self.exact(name, word))

    def positive(self, name: str) -> float:
        """Return a term that must be there, and above zero."""
        value = self.number(name)
        if value <= 0:
            raise InputError(f"{self.path}: {name} must be positive, not {value:g}")
        return value

    def sexagesimal(self, name: str) -> float:
        """Return a term such as -59:08:09.0 in its leading unit, which is hours or degrees."""
        if name not in self:
            raise InputError(f"{self.path}: the par file has no {name}")
        text = self.text(name)
        parts = re.fullmatch(r"([-+]?)(\d+\.?\d*)(?::(\d+\.?\d*))?(?::(\d+\.?\d*))?", text)
        if not parts:
            raise InputError(f"{self.path}: {name} is '{text[:40]}', not an angle such as 05:34:31.97")
        size = float(parts[2]) + float(parts[3] or 0) / 60 + float(parts[4] or 0) / 3600
        return -size if parts[1] == "-" else size

    def indices(self, stem: str) -> list[str]:
        """Return the digits that follow a stem in the names of terms, such as "1" and "2" for "GLEP_"."""
        return [name.removeprefix(stem) for name in self.lines if re.fullmatch(rf"{stem}\d{{1,4}}", name)]

    def series(self, stem: str, first: float | None = None) -> list[float]:
        """Return terms such as F0, F1, ... up to the last one given. Those left out are zero.

        `first` takes the place of the term of order 0.
        """
        first = first or self.positive(f"{stem}0")
        orders = [int(index) for index in self.indices(stem) if len(index) <= 2]
        higher = [self.number(f"{stem}{order}", 0.0) for order in range(1, max(orders) + 1)]
        return [first, *higher]

    def unused(self) -> list[str]:
        """Return the terms that nobody asked for and that could change the phase."""
        return [
            name
            for name in self.lines
            if not (name in self._used or _HARMLESS.fullmatch(name) or _is_zero(self._word(name)))
        ]


def _is_zero(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(0+\.?0*|\.0+)([ED][-+]?\d+)?", text, re.IGNORECASE))


def read_par(path: Path) -> ParFile:
    """Read a par file. Each line is a name and a value, which a fit flag and an uncertainty may follow."""
    lines: dict[str, list[list[str]]] = {}
    for number, line in enumerate(read_lines(path), 1):
        words = line.partition("#")[0].split()
        if not words or words[0] in ("C", "c"):
            continue
        name = _ALIASES.get(words[0].upper(), words[0].upper())[:40]
        lines.setdefault(name, []).append(words[1:])
        if words[1:2] != lines[name][0][:1] and not _HARMLESS.fullmatch(name):
            raise InputError(f"{path}, line {number}: {name} is given twice, with different values")
    return ParFile(path, lines)
