"""Reading the par files of TEMPO, TEMPO2 and PINT into terms."""

import math
import re
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.formats._text import read_lines

_LARGEST = 10**15  # Far beyond any real term; a larger one could make the phases overflow.
_ALIASES = {"F": "F0", "P": "P0", "E": "ECC", "XDOT": "A1DOT", "ECCDOT": "EDOT", "FB": "FB0"}
# What leaves the phase of barycentred X-rays alone: names, astrometry, the radio signal's path, the
# fit's statistics and noise model, and offsets between sets of radio arrival times.
_HARMLESS = re.compile(
    r"PSR[JB]?|NAME|RAJ?|DECJ?|ELONG|ELAT|LAMBDA|BETA|PM(RA|DEC|ELONG|ELAT|LAMBDA|BETA|RV)|PX|POSEPOCH|ECL"
    r"|EPHEM|EPHVER|CLK|CLOCK|TIMEEPH|T2CMETHOD|DILATEFREQ|PLANET_SHAPIRO|CORRECT_TROPOSPHERE"
    r"|DM\w*|FD\d+|FDJUMP\w*|NE_SW|NE1AU|SOLARN0|SW\w+|RM|START|FINISH|NTOA|TRES|CHI2R?|NITS|MODE|INFO"
    r"|TRACK|IBOOT|NPRNT|JUMP|(T2|TN)?(EFAC|EQUAD|ECORR)|TN(EF|EQ|RED|DM|CHROM|GLOBAL)\w*|RNAMP|RNIDX"
)


@dataclass
class ParFile:
    """A par file's terms. It remembers which were asked for, so that none is dropped unnoticed."""

    path: Path
    terms: dict[str, str]
    _used: set[str] = field(default_factory=set)

    def __contains__(self, name: str) -> bool:
        return name in self.terms

    def text(self, name: str, default: str = "") -> str:
        """Return a term's value in capitals."""
        self._used.add(name)
        return self.terms.get(name, default).upper()

    def exact(self, name: str) -> Decimal:
        """Return a term with all its digits."""
        if name not in self:
            raise InputError(f"{self.path}: the par file has no {name}")
        try:
            value = Decimal(self.text(name).replace("D", "E"))
        except InvalidOperation:
            value = Decimal("NaN")
        if not (value.is_finite() and math.isfinite(value)):
            raise InputError(f"{self.path}: {name} is '{self.terms[name][:40]}', not a number")
        if abs(value) > _LARGEST:
            raise InputError(f"{self.path}: {name} is '{self.terms[name][:40]}', which is out of all range")
        return value

    def number(self, name: str, default: float | None = None) -> float:
        """Return a term as a float. Without a default it must be there."""
        if default is not None and name not in self:
            return default
        return float(self.exact(name))

    def positive(self, name: str) -> float:
        """Return a term that must be there, and above zero."""
        value = self.number(name)
        if value <= 0:
            raise InputError(f"{self.path}: {name} must be positive, not {value:g}")
        return value

    def series(self, stem: str) -> list[float]:
        """Return terms such as F0, F1, ... up to the last one given. Those left out are zero."""
        first = self.positive(f"{stem}0")
        orders = [int(name.removeprefix(stem)) for name in self.terms if re.fullmatch(rf"{stem}\d\d?", name)]
        higher = [self.number(f"{stem}{order}", 0.0) for order in range(1, max(orders) + 1)]
        return [first, *higher]

    def unused(self) -> list[str]:
        """Return the terms that nobody asked for and that could change the phase."""
        return [
            name
            for name, value in self.terms.items()
            if not (name in self._used or _HARMLESS.fullmatch(name) or _is_zero(value))
        ]


def _is_zero(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(0+\.?0*|\.0+)([ED][-+]?\d+)?", text, re.IGNORECASE))


def read_par(path: Path) -> ParFile:
    """Read a par file. Each line is a name and a value, which a fit flag and an uncertainty may follow."""
    terms: dict[str, str] = {}
    for number, line in enumerate(read_lines(path), 1):
        words = line.partition("#")[0].split()
        if not words or words[0] in ("C", "c"):
            continue
        name = _ALIASES.get(words[0].upper(), words[0].upper())[:40]
        value = words[1] if len(words) > 1 else ""
        first_value = terms.setdefault(name, value)
        if value != first_value and not _HARMLESS.fullmatch(name):
            raise InputError(f"{path}, line {number}: {name} is given twice, with different values")
    return ParFile(path, terms)
