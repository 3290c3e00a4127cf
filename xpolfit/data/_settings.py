"""The options of `load` that a saved result brings back, because their defaults differ between releases."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from xpolfit._types import Json
from xpolfit.data._dataset import Dataset


@dataclass(frozen=True)
class LoadSetting:
    """An option that data sets record in their `selection`, under the option's name.

    `earlier` is the value that was in effect in results that do not record it. Only a value among the
    `choices` is brought back, so a result cannot make `load` open a file.
    """

    name: str
    earlier: Any
    choices: tuple[Any, ...] = (False, True)
    offered: bool = True  # Whether it is an argument of `load`, and so has a name that users know.


SETTINGS = (
    LoadSetting("psf", earlier="calibration", choices=("sky", "calibration")),
    LoadSetting("leakage", earlier=False),
    LoadSetting("align", earlier=False),
    LoadSetting("dead_time", earlier=False),
    LoadSetting("barycentre", earlier=False),
    LoadSetting("phase_column", earlier=False, offered=False),
    LoadSetting("recorded_cuts", earlier=False, offered=False),
    LoadSetting("constant_modulation", earlier=True, offered=False),
    LoadSetting("weights_by_emitter", earlier=False, offered=False),
    LoadSetting("assume_optics", earlier=False, offered=False),
)


@dataclass(frozen=True)
class SavedSettings:
    """How the data of one file were loaded for a saved result, as far as that differs from now."""

    options: Mapping[str, Any]
    responses: tuple[str, ...] = ()  # The names of all its response files, if any of them differs.

    @classmethod
    def of(cls, dataset: Dataset, saved: Json) -> "SavedSettings":
        """Compare a data set with its summary in a result. An empty summary stands for release 2."""
        options = {}
        for setting in SETTINGS:
            value = saved.get("selection", {}).get(setting.name, setting.earlier)
            if dataset.selection.get(setting.name, value) != value and value in setting.choices:
                options[setting.name] = value
        # A Windows path takes both kinds of separator, and the result may be from any system.
        then = [PureWindowsPath(path).name for path in saved.get("responses", [])]
        now = [Path(path).name for path in dataset.summary()["responses"]]
        return cls(options, () if then == now else tuple(then))

    def __or__(self, other: "SavedSettings") -> "SavedSettings":
        responses = dict.fromkeys(self.responses + other.responses)
        return SavedSettings({**self.options, **other.options}, tuple(responses))

    def words(self) -> list[str]:
        """Each setting as a user would give it, and the responses by name."""
        names = [setting.name for setting in SETTINGS if setting.offered and setting.name in self.options]
        return [f"{name}={self.options[name]!r}" for name in names] + list(self.responses)


SettingsByFile = Mapping[Path, SavedSettings]  # By the resolved path of the event list or spectrum.
