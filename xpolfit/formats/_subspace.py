"""The cuts that HEASoft and CIAO record in the keywords of the data subspace, DSTYPn and DSVALn."""

import math
import re
from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._fits import Table
from xpolfit.formats._intervals import intersection, merge_intervals

_PI_WIDTH = 0.04  # keV
_CHANNELS = 375
_ON_THE_SKY = ("POS", "SKY", "X", "Y")
_IN_THE_GTIS = ("TIME",)  # The tools write such a cut into the GTIs and the livetime too.


@dataclass(frozen=True, eq=False)
class Subspace:
    """What the recorded cuts kept."""

    bands: Array | None  # (ranges, 2) in keV, sorted and disjoint; None if every channel was kept.
    on_the_sky: bool  # Whether only a region was kept.
    others: tuple[str, ...]  # The cuts in other columns, such as "W_MOM 0.2:1".


def _kept_channels(table: Table, keyword: str) -> Array:
    """Read ranges of PI such as "50:99,150:" as (ranges, 2) of the first value kept and the first not."""
    ranges = []
    for part in table.text(keyword).split(","):
        first, colon, last = (text.strip() for text in part.partition(":"))
        if not colon:
            last = first
        try:
            ranges.append([np.ceil(float(first or -math.inf)), np.floor(float(last or math.inf)) + 1])
        except ValueError:
            raise InputError(
                f"{table.path}: it was cut in PI, but {keyword} = '{table.text(keyword)}' gives no channels"
            ) from None
    return np.array(ranges)


def read_subspace(table: Table, first_channel: int) -> Subspace:
    """Read the cuts of an EVENTS table whose PI counts from `first_channel`."""
    every_channel = np.array([[0, _CHANNELS]])
    channels = every_channel
    on_the_sky = False
    others = []
    keywords = dict.fromkeys([*table.header, *table.file.primary])
    for type_keyword in filter(re.compile(r"DSTYP\d+").fullmatch, keywords):
        number = type_keyword.removeprefix("DSTYP")
        column = table.text(type_keyword).upper().partition("(")[0].strip()
        if column == "PI":
            # 2DSVALn, 3DSVALn and so on are further ranges that were also kept.
            alternatives = filter(re.compile(rf"\d*DSVAL{number}").fullmatch, keywords)
            ranges = [_kept_channels(table, keyword) for keyword in alternatives]
            if ranges:
                channels = intersection(channels, merge_intervals(np.concatenate(ranges) - first_channel))
        elif column in _ON_THE_SKY:
            on_the_sky = True
        elif column and column not in _IN_THE_GTIS:
            others.append(f"{column} {table.text(f'DSVAL{number}')}".strip())
    if not len(channels):
        raise InputError(f"{table.path}: its recorded cuts in PI (DSVALn) keep no channel")
    bands = None if np.array_equal(channels, every_channel) else np.round(_PI_WIDTH * channels, 2)
    return Subspace(bands, on_the_sky, tuple(others))
