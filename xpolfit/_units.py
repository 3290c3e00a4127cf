"""Arguments as plain numbers, from numbers or astropy quantities."""

import math
from typing import Any

from xpolfit._errors import InputError


def number(value: Any, unit: str, what: str, *, infinite: bool = False) -> float:
    """`value` in `unit`. A plain number is taken to be in that unit already."""
    try:
        result = float(value.to_value(unit) if hasattr(value, "to_value") else value)
    except (TypeError, ValueError):
        in_unit = f" in {unit}" if unit else ""
        raise InputError(f"{what}: '{value}' is not a number{in_unit}") from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(f"{what}: {result} is not a finite number")
    return result


def positive(value: Any, unit: str, what: str) -> float:
    result = number(value, unit, what)
    if result <= 0:
        raise InputError(f"{what} must be positive, not {result:g}")
    return result


def whole(value: Any, what: str, least: int = 1) -> int:
    result = number(value, "", what)
    if result != int(result) or result < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value}")
    return int(value)


def probability(value: Any, what: str) -> float:
    result = number(value, "", what)
    if not 0 < result < 1:
        raise InputError(f"{what} must lie between 0 and 1, such as 0.9, not {result:g}")
    return result


def numbers(values: Any, unit: str, what: str, *, infinite: bool = False) -> list[float]:
    try:
        items = list(values) if not isinstance(values, str) else None
    except TypeError:
        items = None
    if items is None:
        raise InputError(f"{what}: expected several numbers, not '{values}'")
    return [number(item, unit, what, infinite=infinite) for item in items]


def increasing(values: Any, unit: str, what: str) -> list[float]:
    result = numbers(values, unit, what, infinite=True)
    if len(result) < 2:
        raise InputError(f"{what}: expected at least two numbers")
    for low, high in zip(result, result[1:], strict=False):
        if high <= low:
            raise InputError(f"{what}: the range {low:g} to {high:g} is reversed or empty")
    return result


def interval(values: Any, unit: str, what: str) -> tuple[float, float]:
    result = increasing(values, unit, what)
    if len(result) != 2:
        raise InputError(f"{what}: expected two numbers, low and high")
    return result[0], result[1]


def choice(value: Any, allowed: tuple[str, ...], what: str) -> str:
    """The allowed word that `value` is, in any letter case."""
    for word in allowed:
        if str(value).lower() == word.lower():
            return word
    raise InputError(f"{what}: '{value}' is not one of {', '.join(allowed)}")
