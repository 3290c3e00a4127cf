"""Parameters and units that several families share, and the rule for names."""

import re
from collections.abc import Iterable

from xpolfit.models._component import ParameterSpec

PER_KEV = "photons/cm²/s/keV"
REDSHIFT = ParameterSpec("Redshift", 0.0, "", -0.999, 10.0, frozen=True)
INSTALL = 'run `pip install ".[xspec]"` in a clone of xpolfit'


def identifiers(names: Iterable[str], fallback: str, reserved: Iterable[str] = ()) -> list[str]:
    """Make names from a file fit for an expression, and distinct in any letter case: Rin(M) is Rin_M.

    `fallback` stands in for a name with no usable character, and goes before one that starts with a digit.
    No result is one of the `reserved` names, which are in lower case.
    """
    result: list[str] = []
    taken = set(reserved)
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", name).strip("_") or fallback
        if stem[0].isdigit():
            stem = f"{fallback}_{stem}"
        identifier = stem
        count = 1
        while identifier.lower() in taken:
            count += 1
            identifier = f"{stem}{count}"
        taken.add(identifier.lower())
        result.append(identifier)
    return result


def search_within(
    search: tuple[float, float] | None, lower: float, upper: float
) -> tuple[float, float] | None:
    """Cut the range in which a fit looks for a start to a parameter's limits. None if nothing is left."""
    if search is None:
        return None
    low = max(search[0], lower)
    high = min(search[1], upper)
    return (low, high) if low < high else None
