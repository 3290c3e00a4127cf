"""Events as an astropy table, for the user's own analysis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from xpolfit._axes import AXES
from xpolfit._errors import InputError
from xpolfit._report import plain
from xpolfit._types import Array
from xpolfit.data._description import findings_of
from xpolfit.data.events import EventList, Events
from xpolfit.formats import DAY

if TYPE_CHECKING:
    from astropy.table import Table

_UNITS = {"time": "s", "mjd": "d", "energy": "keV", "east": "arcsec", "north": "arcsec"}
_DESCRIPTIONS = {
    "time": "The file's TIME",
    "mjd": "The same as an MJD, in the file's time scale",
    "phase": "Pulse phase in cycles, from 0 to 1",
    "channel": "The file's PI",
    "energy": "The centre of the channel",
    "Q": "2 cos 2 psi, with psi from north through east, less any spurious modulation",
    "U": "2 sin 2 psi, likewise",
    "weight": "W_MOM if the events were loaded with weights, and otherwise 1",
    "mu": "The modulation factor at the centre of the channel, for that weighting",
    "east": "Offset from the centre of the field",
    "north": "Offset from the centre of the field",
    "area_ratio": "The source region's area over the off region's",
    **{axis: f"The label of its {axis}" for axis in ("detector", "observation", "region")},
    **{f"{axis}_bin": f"The label of its bin of {axis}" for axis in ("time", "phase", "energy")},
}


def _off_events(data: Events) -> EventList:
    if data.background is None:
        raise InputError(f"{data.file}: these events have no off region; load them with background=")
    return data.background


def _columns(data: Events, background: bool) -> dict[str, Array]:
    """The columns that one data set has, each as (events,)."""
    data.need_even_exposure("the table of events")
    events = _off_events(data) if background else data.source
    count = len(events)
    mjd = None
    if events.time is not None and data.origin.clock is not None:
        mjd = data.origin.mjd_zero + events.time / DAY
    columns = {
        "time": events.time,
        "mjd": mjd,
        "phase": events.phase,
        "channel": data.response.matrix.channels[data.columns][events.channel],
        "energy": ((data.low + data.high) / 2)[events.channel],
        "Q": 2 * events.x,
        "U": 2 * events.y,
        "weight": np.ones(count) if events.weight is None else events.weight,
        "mu": data.modulation[events.channel],
        "east": events.east,
        "north": events.north,
        "area_ratio": np.full(count, data.area_ratio) if background else None,
    }
    if background and data.blank_sky:  # Its times and phases are only random numbers.
        columns |= {"time": None, "mjd": None, "phase": None}
    for axis in AXES:
        if axis in data.axes:
            name = f"{axis}_bin" if axis in data.bin_axes else axis
            columns[name] = np.full(count, data.axes[axis].label)
    return {name: values for name, values in columns.items() if values is not None}


def _joined(name: str, by_dataset: Sequence[dict[str, Array]]) -> Array:
    """One column of all the data sets. Those that lack it get NaN, or an empty label."""
    example = next(columns[name] for columns in by_dataset if name in columns)
    blank = "" if example.dtype.kind == "U" else np.nan
    parts = []
    for columns in by_dataset:
        parts.append(columns[name] if name in columns else np.full(len(columns["Q"]), blank))
    joined = np.concatenate(parts)
    # A user's sums over millions of events would lose digits in single precision.
    return joined.astype(float) if joined.dtype.kind == "f" else joined


def event_table(sets: Sequence[Events], background: bool) -> "Table":
    """A row for each event of the source regions, or of the off regions, one data set after another."""
    from astropy.table import Column, Table

    by_dataset = [_columns(data, background) for data in sets]
    table = Table()
    for name, description in _DESCRIPTIONS.items():
        if any(name in columns for columns in by_dataset):
            table[name] = Column(_joined(name, by_dataset), unit=_UNITS.get(name), description=description)
    summary = [data.summary() for data in sets]
    exposures = [{"labels": facts["labels"], "seconds": facts["exposure"]} for facts in summary]
    table.meta = plain({"exposures": exposures, "findings": findings_of(summary)})
    return table
