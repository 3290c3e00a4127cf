"""Naming files in a script that Xspec will run."""

import os
import re
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit.formats import plain_characters

# What Xspec or Tcl would misread in each place where a name can stand.
_MISREAD_IN_FOLDER = r'["$\[\]`\\&]|^~'
_MISREAD_IN_FILE = r'[\s,;"$\[\]{}`\\&]|^[#~]|^([0-9:]+|(?i:none))$'
_MISREAD_IN_TABLE = r'[\s;"$\[\]{}`\\&]|^~'


def _checked(path: Path, text: str, forbidden: str) -> str:
    if re.search(forbidden, text) or not text.isprintable() or plain_characters(text) != text:
        raise InputError(f"{path}: Xspec would misread a blank or a symbol in this name; rename it")
    return text


def _between(start: Path, end: Path) -> str:
    """Write a path, relative if the two share more than the root, so the script can move with its data."""
    if start.parts[:2] == end.parts[:2]:
        return Path(os.path.relpath(end, start)).as_posix()
    return end.as_posix()


class FolderWalker:
    """Changes to each file's folder, since Xspec looks there for the files that a header names."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self.folder = home

    def _move(self, folder: Path) -> list[str]:
        if folder == self.folder:
            return []
        step = _checked(folder, _between(self.folder, folder), _MISREAD_IN_FOLDER)
        self.folder = folder
        return [f"cd {step}" if re.fullmatch(r"[\w./+-]+", step) else f'cd "{step}"']

    def command(self, command: str, path: Path, row: int) -> list[str]:
        """Write a command that takes a file, after any `cd` that it needs. Row 0 is the whole file."""
        name = _checked(path, path.name, _MISREAD_IN_FILE)
        if row:
            name += f"{{{row}}}"
        return [*self._move(path.parent.resolve()), f"{command} {name}"]

    def back(self) -> list[str]:
        """Write any `cd` that is needed to return to the script's own folder."""
        return self._move(self.home)

    def table(self, path: Path) -> str:
        """Name a file that the model reads, as seen from the script's own folder."""
        return _checked(path, _between(self.home, path), _MISREAD_IN_TABLE)
