"""What lasts while a script is read: its working folder, and the remarks for its reader."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath

from xpolfit._errors import InputError, missing_file
from xpolfit._findings import Finding, FindingKind
from xpolfit.formats import FilePart, Line, shown

_MAX_NAME = 4096
_MAX_MOVED_PARTS = 8  # This many parts at the end of a path are tried below the script's folder.

FILE_MOVED = FindingKind(
    "xcm_file_moved",
    meaning="A file is not where the script says, and one whose path ends in the same way was found near "
    "the script.",
    advice="Check that this is the file that you meant, or correct the path in the script.",
)


def _existing(path: Path, ending: str) -> Path | None:
    """Find a file under its own name, with the default ending, or compressed."""
    for name in (str(path), f"{path}{ending}", f"{path}.gz", f"{path}{ending}.gz"):
        if os.path.isfile(name):  # noqa: PTH113 (never raises)
            return Path(name)
    return None


def _is_absolute(name: str) -> bool:
    """Say whether a path is absolute on any system, since the script may come from another."""
    return bool(re.match(r"[/\\~]|[A-Za-z]:[/\\]", name))


@dataclass
class ScriptContext:
    """Finds the files that a script names, and collects notes and findings, each once and in order."""

    home: Path  # The first script's folder.
    folder: Path  # Where `cd` has led. It may be another computer's.
    notes: dict[str, None] = field(default_factory=dict)
    findings: dict[Finding, None] = field(default_factory=dict)

    def note(self, line: Line, text: str) -> None:
        """Record something about a line that is good to know and does not mislead."""
        self.notes[f"{line}: {text}"] = None

    def warn(self, line: Line, finding: Finding) -> None:
        """Record a finding, with the place of the line before its message."""
        self.findings[replace(finding, message=f"{line}: {finding.message}")] = None

    @property
    def _folder_is_missing(self) -> bool:
        return not os.path.isdir(self.folder)  # noqa: PTH112

    def _joined(self, name: str) -> Path:
        path = self.folder / os.path.expanduser(name)  # noqa: PTH111 (Path's raises for an unknown user)
        if len(str(path)) > _MAX_NAME:
            raise InputError(f"the path {shown(name)} is too long")
        return path

    def change_folder(self, name: str) -> None:
        """Follow `cd`. A folder of another computer is accepted, since its files may have moved here."""
        target = self._joined(name)
        if os.path.isdir(target):  # noqa: PTH112
            self.folder = target.resolve()
        elif _is_absolute(name) or self._folder_is_missing:
            self.folder = Path(os.path.normpath(target))
        else:
            raise missing_file(target)

    def look(self, line: Line, name: str, ending: str) -> Path | None:
        """Look for a file where Xspec would find it, or else near the script. `ending` is the default one."""
        path = self._joined(name)
        if found := _existing(path, ending):
            return found
        if not (_is_absolute(name) or self._folder_is_missing):
            is_included_from_elsewhere = line.path.parent != self.home
            return _existing(line.path.parent / name, ending) if is_included_from_elsewhere else None
        # A script that has moved with its data still ends its paths in the same way.
        parts = PureWindowsPath(path).parts[1:][-_MAX_MOVED_PARTS:]
        for first in range(len(parts)):
            if found := _existing(self.home.joinpath(*parts[first:]), ending):
                self.warn(line, FILE_MOVED(f"{path} does not exist, so {found} is used"))
                return found
        return None

    def look_for_part(self, line: Line, name: str, ending: str) -> Path | None:
        """Do as `look` does, for a name that may end in `[EXT]` or `{n}`, which stays on the result."""
        part = FilePart.of(name)
        found = self.look(line, name, ending)
        if found or not part.choice:
            return found
        found = self.look(line, str(part.path), ending)
        return part.within(found) if found else None

    def find(self, line: Line, name: str, ending: str) -> Path:
        """Do as `look` does, for a file that must exist."""
        if found := self.look(line, name, ending):
            return found
        raise missing_file(self._joined(name))
