"""When the satellite was in sunlight and in eclipse, from the housekeeping files hk/*_all_adc_0110_*.fits."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._fits import Table, open_fits
from xpolfit.formats._headers import read_origin
from xpolfit.formats._intervals import merge_intervals
from xpolfit.formats._level1 import check_origin
from xpolfit.formats._level2 import EventTable

_PREFIXES = ("ADSEC2", "ADCSEC2")  # The mission's documents spell the columns both ways.
_LONGEST_STEP = 120.0  # Seconds between two rows. In a longer gap the state is not known.


@dataclass(frozen=True, eq=False)
class Sunlight:
    """Sorted, disjoint intervals as (n, 2), in seconds of TIME. What lies in neither is not known."""

    sunlit: Array
    eclipse: Array


def _column(table: Table, ending: str) -> Array:
    for prefix in _PREFIXES:
        if prefix + ending in table.columns:
            return table.floats(prefix + ending).reshape(table.rows)
    raise InputError(f"{table.path}: the housekeeping has no {_PREFIXES[0]}{ending} column")


def _rows(path: Path, events: EventTable) -> tuple[Array, Array]:
    """The time of each sound row of one file, and whether the satellite was then in eclipse."""
    with open_fits(path) as file:
        table = file.table("HK", kind="a housekeeping file")
        check_origin(path, read_origin(table), events)
        if (table.text("TIMEREF").upper() == "SOLARSYSTEM") != events.barycentred:
            raise InputError(
                f"{path}: only one of it and {events.path.name} is barycentred, so their times differ by up "
                "to 500 s; load both as the archive has them"
            )
        time = table.floats("TIME").reshape(table.rows) + table.number("TIMEZERO", 0.0)
        to_sun = _column(table, "SUN")
        to_eclipse = _column(table, "ECL")
    sound = np.isfinite(time + to_sun + to_eclipse)
    in_eclipse = (to_sun < 0) & (to_eclipse >= 0)
    return time[sound], in_eclipse[sound]


def read_sunlight(paths: Sequence[Path], events: EventTable) -> Sunlight:
    """Read the states of an event list's observation. A row holds until half way to the next one."""
    by_file = [_rows(path, events) for path in paths]
    time, first_rows = np.unique(np.concatenate([times for times, _ in by_file]), return_index=True)
    in_eclipse = np.concatenate([states for _, states in by_file])[first_rows]

    is_short = np.diff(time) <= _LONGEST_STEP
    middles = (time[:-1] + time[1:]) / 2
    starts = time.copy()
    stops = time.copy()
    starts[1:][is_short] = middles[is_short]
    stops[:-1][is_short] = middles[is_short]
    spans = np.column_stack([starts, stops])
    return Sunlight(sunlit=merge_intervals(spans[~in_eclipse]), eclipse=merge_intervals(spans[in_eclipse]))
