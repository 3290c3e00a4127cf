"""What lasts while a script is read: its working folder, and the remarks for its reader."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

from xpolfit._errors import InputError, missing_file
from xpolfit.formats import Line, Part, shown

_MAX_NAME = 4096


def _existing(path: Path, ending: str) -> Path | None:
    names = (str(path), f"{path}{ending}", f"{path}.gz", f"{path}{ending}.gz")
    return next((Path(name) for name in names if os.path.isfile(name)), None)  # noqa: PTH113 (never raises)


def _is_absolute(name: str) -> bool:
    return bool(re.match(r"[/\\~]|[A-Za-z]:[/\\]", name))


@dataclass
class Context:
    home: Path  # The first script's folder.
    folder: Path  # Where `cd` has led. It may be another computer's.
    notes: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)

    def note(self, line: Line, text: str) -> None:
        self.notes[f"{line}: {text}"] = None

    def warn(self, line: Line, text: str) -> None:
        self.warnings[f"{line}: {text}"] = None

    @property
    def _abroad(self) -> bool:
        return not os.path.isdir(self.folder)  # noqa: PTH112

    def _joined(self, name: str) -> Path:
        path = self.folder / os.path.expanduser(name)  # noqa: PTH111 (Path's raises for an unknown user)
        if len(str(path)) > _MAX_NAME:
            raise InputError(f"the path {shown(name)} is too long")
        return path

    def change_folder(self, name: str) -> None:
        target = self._joined(name)
        if os.path.isdir(target):  # noqa: PTH112
            self.folder = target.resolve()
        elif _is_absolute(name) or self._abroad:
            self.folder = Path(os.path.normpath(target))
        else:
            raise missing_file(target)

    def look(self, line: Line, name: str, ending: str) -> Path | None:
        """A file where Xspec would find it, or else near the script. `ending` is the default one."""
        path = self._joined(name)
        if found := _existing(path, ending):
            return found
        if not (_is_absolute(name) or self._abroad):
            return _existing(line.path.parent / name, ending) if line.path.parent != self.home else None
        # A script that has moved with its data still ends its paths in the same way.
        parts = PureWindowsPath(path).parts[1:][-8:]
        for first in range(len(parts)):
            if found := _existing(self.home.joinpath(*parts[first:]), ending):
                self.warn(line, f"{path} does not exist, so {found} is used")
                return found
        return None

    def look_for_part(self, line: Line, name: str, ending: str) -> Path | None:
        """As `look`, for a name that may end in `[EXT]` or `{n}`, which stays on the result."""
        part = Part.of(name)
        if (found := self.look(line, name, ending)) or not part.choice:
            return found
        found = self.look(line, str(part.path), ending)
        return part.within(found) if found else None

    def find(self, line: Line, name: str, ending: str) -> Path:
        if found := self.look(line, name, ending):
            return found
        raise missing_file(self._joined(name))
