"""Xspec's numbers and ranges."""

import math
import re
from dataclasses import dataclass

from xpolfit._errors import InputError
from xpolfit.formats import shown

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_RANGE = re.compile(rf"(?P<low>{UNSIGNED}|\*{{0,3}})(?:-(?P<high>{UNSIGNED}|\*{{0,3}}))?")


@dataclass(frozen=True)
class WrittenRange:
    """A range such as 2-5 or 8.0-**. An open end is infinite."""

    low: float
    high: float
    is_real: bool  # An end is written as a real number, which for channels means an energy.


def real(text: str) -> float:
    """Read a finite number, whose exponent may be written with Fortran's D."""
    if re.fullmatch(rf"[-+]?{UNSIGNED}", text):
        value = float(text.lower().replace("d", "e"))
        if math.isfinite(value):
            return value
    raise InputError(f"expected a number, not {shown(text)}")


def read_range(text: str) -> WrittenRange:
    """Read a range. One number is a range from itself to itself."""
    found = _RANGE.fullmatch(text)
    if not found or not (found["low"] or found["high"]):
        raise InputError(f"expected a range such as 3, 2-5 or 8.0-**, not {shown(text)}")
    low_text = found["low"].strip("*")
    high_text = low_text if found["high"] is None else found["high"].strip("*")
    low = real(low_text) if low_text else -math.inf
    high = real(high_text) if high_text else math.inf
    if low > high:
        raise InputError(f"the range {shown(text)} is reversed")
    return WrittenRange(low, high, is_real=any(end and not end.isdigit() for end in (low_text, high_text)))


def numbered(text: str, count: int, what: str) -> range:
    """Return the positions, from 0, of a range among `count` things that are numbered from 1."""
    written = read_range(text)
    closed_ends = [end for end in (written.low, written.high) if math.isfinite(end)]
    if written.is_real or count == 0 or not all(1 <= end <= count for end in closed_ends):
        raise InputError(f"there is no {what} {shown(text)}: there are {count} at this point")
    return range(int(max(written.low, 1)) - 1, int(min(written.high, count)))


def first_word_and_rest(text: str) -> tuple[str, str]:
    """Split a command's arguments at the first blank. Either result may be empty."""
    words = text.split(maxsplit=1)
    first = words[0] if words else ""
    rest = words[1] if len(words) > 1 else ""
    return first, rest
