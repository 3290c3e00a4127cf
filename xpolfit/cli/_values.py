"""Reading the numbers, lists and regions that options take."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from xpolfit.formats import plain_characters

# Options that take one word of numbers with commas, and the most that each takes.
_LIST_LENGTHS = {"--background": 2, "--ephemeris": 4, "--bands": 1000, "--split-energy": 1000}
_LIST_LENGTHS |= {"--roll": 3, "--annuli": 1000}


def number(text: str) -> float:
    try:
        return float(plain_characters(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a number") from None


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def region(text: str) -> Any:
    """A file, a radius, two radii, or "none"."""
    try:
        radii = numbers(text)
    except argparse.ArgumentTypeError:
        return False if text.lower() == "none" else text
    return radii if len(radii) > 1 else radii[0]


def ephemeris(text: str) -> list[float] | str:
    """Numbers, or a par file."""
    try:
        return numbers(text)
    except argparse.ArgumentTypeError:
        if re.match(r"[-+]?[\d.]+(e[-+]?\d+)?,", text):
            raise
        return text


def _takes_pair(parser: argparse.ArgumentParser, flag: str) -> bool:
    action = parser._option_string_actions.get(flag)
    return action is not None and action.nargs == 2


def _is_number(text: str) -> bool:
    try:
        number(text)
    except argparse.ArgumentTypeError:
        return False
    return True


def _is_folder(word: str) -> bool:
    return word.isdigit() and len(word) < 100 and Path(word).is_dir()


def uniform_lists(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> list[str]:
    """Let numbers be separated by commas or by spaces, whichever argparse expects of the option."""
    result, rest = [], list(arguments)
    while rest and rest[0] != "--":
        argument = rest.pop(0)
        flag, sign, value = argument.partition("=")
        if not (_takes_pair(parser, flag) or flag in _LIST_LENGTHS):
            result.append(argument)
            continue
        rest = [value, *rest] if sign else rest
        values: list[str] = []
        while rest and len(values) < _LIST_LENGTHS.get(flag, 2):
            parts = plain_characters(rest[0]).replace(",", " ").split()
            # The archive's folders are named by numbers, so a folder or a whole list ends the values.
            if not all(map(_is_number, parts)) or (values and flag in _LIST_LENGTHS and _is_folder(rest[0])):
                break
            values += parts
            if not rest.pop(0).endswith(",") and len(parts) > 1:
                break
        if not values:
            result.append(flag)
        elif flag in _LIST_LENGTHS:
            result += [flag, ",".join(values)]
        elif len(values) > 2:
            parser.error(f"argument {flag}: expected two numbers, not {len(values)}")
        else:
            result += [flag, *values]
    return result + rest
