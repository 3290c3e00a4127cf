"""Naming files in a script that Xspec will run."""

import os
import re
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.formats import plain_characters


def _checked(path: Path, text: str, forbidden: str) -> str:
    if re.search(forbidden, text) or not text.isprintable() or plain_characters(text) != text:
        raise InputError(f"{path}: Xspec would misread a blank or a symbol in this name; rename it")
    return text


def _between(start: Path, end: Path) -> str:
    """Relative if the two share more than the root, so that the script can move with its data."""
    return (Path(os.path.relpath(end, start)) if start.parts[:2] == end.parts[:2] else end).as_posix()


class Walker:
    """Changes to each file's folder, since Xspec looks there for the files that a header names."""

    def __init__(self, home: Path) -> None:
        self.home = self.folder = home

    def _move(self, folder: Path) -> list[str]:
        if folder == self.folder:
            return []
        step = _checked(folder, _between(self.folder, folder), r'["$\[\]`\\&]|^~')
        self.folder = folder
        return [f"cd {step}" if re.fullmatch(r"[\w./+-]+", step) else f'cd "{step}"']

    def command(self, command: str, path: Path, row: str = "") -> list[str]:
        name = _checked(path, path.name, r'[\s,;"$\[\]{}`\\&]|^[#~]|^([0-9:]+|(?i:none))$')
        return [*self._move(path.parent.resolve()), f"{command} {name}{row}"]

    def back(self) -> list[str]:
        return self._move(self.home)

    def table(self, path: Path) -> str:
        return _checked(path, _between(self.home, path), r'[\s;"$\[\]{}`\\&]|^~')
