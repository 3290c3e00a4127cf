"""Giving a saved result the data that it was made from, with the settings of that time."""

from collections.abc import Sequence
from pathlib import Path

from xpolfit._errors import InputError
from xpolfit._findings import FindingKind, warn_of
from xpolfit._types import Json
from xpolfit.data import Data, with_saved_settings
from xpolfit.inference.results._provenance import same_data

SAVED_SETTINGS = FindingKind(
    "saved_settings",
    meaning="A saved result or chain was made with other settings or responses than the data now have, as "
    "those of release 2 were. Its data were loaded again with the settings that it was made with.",
    advice="Nothing is wrong with the saved numbers as a record. To get those of today's settings, fit the "
    "data again, and give a chain a new file name.",
)


def data_as_saved(
    path: Path, signature: list[list[float]], summaries: Sequence[Json], data: Data, stacklevel: int
) -> Data | None:
    """Return the data that have the saved signature, or None if these cannot be made to have it.

    They are `data` themselves, or else the same files and selection with the settings in the saved
    `summaries`, of which a warning tells. `stacklevel` counts from the caller.
    """
    if same_data(signature, data):
        return data
    try:
        restored = with_saved_settings(data, summaries)
    except InputError as error:
        raise InputError(
            f"{path}: it was made from other data, or with settings that cannot be restored: {error}"
        ) from None
    if restored is None or not same_data(signature, restored.data):
        return None
    finding = SAVED_SETTINGS(
        f"{path.name} was made with other settings than these data have, so they were loaded again with "
        f"{', '.join(restored.changes) or 'the rules of its release'}",
        "for today's settings, fit the data again and save to a new file",
    )
    warn_of([finding], stacklevel + 1)
    return restored.data
