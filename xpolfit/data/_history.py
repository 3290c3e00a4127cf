"""How data were loaded and selected, so that they can be made again with a saved result's settings."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, Protocol

from xpolfit._errors import XpolfitWarning
from xpolfit._types import Json
from xpolfit.data._settings import SavedSettings, SettingsByFile

if TYPE_CHECKING:
    from xpolfit.data._data import Data

Arguments = ParamSpec("Arguments")


class History(Protocol):
    """The way in which some data were made. It holds no events that can be read again."""

    def repeated(self, settings: SettingsByFile) -> "Data":
        """Make the data again, with these settings for the options that the user left at their defaults."""


@dataclass(frozen=True)
class _Unchanged:
    """Data that did not come from `load`, as a part of a sum."""

    data: "Data"

    def repeated(self, settings: SettingsByFile) -> "Data":
        return self.data


@dataclass(frozen=True)
class _MethodCall:
    """A method of `Data`, applied to earlier data."""

    earlier: History
    method: str
    arguments: tuple[Any, ...]
    keywords: Mapping[str, Any]

    def repeated(self, settings: SettingsByFile) -> "Data":
        method = getattr(self.earlier.repeated(settings), self.method)
        return method(*self.arguments, **self.keywords)


@dataclass(frozen=True)
class _Addition:
    first: History
    second: History

    def repeated(self, settings: SettingsByFile) -> "Data":
        return self.first.repeated(settings) + self.second.repeated(settings)


def remembered(
    method: Callable[Concatenate["Data", Arguments], "Data"],
) -> Callable[Concatenate["Data", Arguments], "Data"]:
    """Decorate a method of `Data` that gives new data, so that those know how they were made."""

    @wraps(method)
    def remembering(data: "Data", /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> "Data":
        made = method(data, *arguments, **keywords)
        if data._history is None:
            return made
        return made._made_by(_MethodCall(data._history, method.__name__, arguments, keywords))

    return remembering


def history_of_sum(first: "Data", second: "Data") -> History | None:
    """The history of `first + second`, or None if neither came from `load`."""
    if first._history is None and second._history is None:
        return None
    return _Addition(first._history or _Unchanged(first), second._history or _Unchanged(second))


@dataclass(frozen=True)
class RestoredData:
    """Data that were made again, and words for each setting and response that differs from before."""

    data: "Data"
    changes: list[str]


def with_saved_settings(data: "Data", summaries: Sequence[Json]) -> RestoredData | None:
    """Make data again with the settings in a result's summaries. Return None if nothing differs."""
    if data._history is None or len(summaries) != len(data):
        return None
    settings: dict[Path, SavedSettings] = {}
    for dataset, summary in zip(data._sets, summaries, strict=True):
        if dataset.inputs:
            file = dataset.inputs[0].path
            settings[file] = settings.get(file, SavedSettings({})) | SavedSettings.of(dataset, summary)
    if not any(of_file.options or of_file.responses for of_file in settings.values()):
        return None
    changes = []
    for of_file in settings.values():
        changes += of_file.words()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XpolfitWarning)  # The result holds the findings of its data.
        return RestoredData(data._history.repeated(settings), list(dict.fromkeys(changes)))
