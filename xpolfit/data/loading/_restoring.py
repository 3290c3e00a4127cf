"""Applying a saved result's settings to a call of `load`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from xpolfit.data._settings import SettingsByFile
from xpolfit.data.loading._discovery import Found
from xpolfit.data.loading._options import LoadOptions
from xpolfit.instrument import Calibration, header_of

_OPTION_FOR_KIND = {"rmf": "rmf", "arf": "arf", "mrf": "mrf", "modfact": "mrf"}


def options_as_saved(options: LoadOptions, found: Sequence[Found], settings: SettingsByFile) -> LoadOptions:
    """Give the saved values to the options that the user left at their defaults."""
    chosen = options.chosen()
    for item in found:
        saved = settings.get(item.path.resolve())
        if saved:
            left_open = {name: value for name, value in saved.options.items() if name not in chosen}
            options = replace(options, **left_open)
    return options


def calibration_as_saved(calibration: Calibration, item: Found, settings: SettingsByFile) -> Calibration:
    """Take one file's saved responses, by their names, for the kinds that the user did not give."""
    saved = settings.get(item.path.resolve())
    if not (saved and saved.responses):
        return calibration
    users_own = set()
    for paths in calibration.given.values():
        users_own |= {path.name for path in paths}
    given: dict[str, list[Path]] = {}
    for name in saved.responses:
        if name not in users_own:
            path = calibration.named(name, item.path, item.origin, "the saved response")
            option = _OPTION_FOR_KIND.get(header_of(path).kind)
            if option:
                given[option] = [path]
    return replace(calibration, given=given | calibration.given)
