"""Xspec's numbers and ranges."""

import math
import re

from xpolfit._errors import InputError
from xpolfit.formats import shown

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_RANGE = re.compile(rf"({UNSIGNED}|\*{{0,3}})(?:(-)({UNSIGNED}|\*{{0,3}}))?")


def real(text: str) -> float:
    if re.fullmatch(rf"[-+]?{UNSIGNED}", text) and math.isfinite(
        value := float(text.lower().replace("d", "e"))
    ):
        return value
    raise InputError(f"expected a number, not {shown(text)}")


def bounds(text: str) -> tuple[float, float, bool]:
    """A range's ends, infinite where open, and whether either is written as a real number."""
    found = _RANGE.fullmatch(text)
    if not found or not (found[1] or found[3]):
        raise InputError(f"expected a range such as 3, 2-5 or 8.0-**, not {shown(text)}")
    ends = found[1], found[3] if found[2] else found[1]
    low, high = (
        real(end) if end.strip("*") else sign * math.inf for end, sign in zip(ends, (-1, 1), strict=True)
    )
    if low > high:
        raise InputError(f"the range {shown(text)} is reversed")
    return low, high, any(end.strip("*") and not end.isdigit() for end in ends)


def numbered(text: str, count: int, what: str) -> range:
    """The positions, from 0, of a range among `count` things that are numbered from 1."""
    low, high, is_real = bounds(text)
    if is_real or not count or any(math.isfinite(end) and not 1 <= end <= count for end in (low, high)):
        raise InputError(f"there is no {what} {shown(text)}: there are {count} at this point")
    return range(int(max(low, 1)) - 1, int(min(high, count)))
