"""`ignore` and `notice`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.data import Spectrum

_EDGE = 1 + 1e-6  # Channel edges are stored as float32.


@dataclass(frozen=True)
class ChannelEnergies:
    """The lower and upper edge of each channel in keV, as (channels,)."""

    low: Array
    high: Array


@dataclass(frozen=True)
class ChannelChoice:
    """One range that is noticed or ignored: of grouped channels from 1, or of keV if it has `energies`.

    `energies` are those of the response when the command was given. With `bad`, the range is the groups
    that hold a channel of bad quality.
    """

    noticed: bool
    low: float = -np.inf
    high: float = np.inf
    energies: ChannelEnergies | None = None
    bad: bool = False


def noticed_channels(spectrum: Spectrum, choices: Sequence[ChannelChoice]) -> Array:
    """Return a mask of the record's channels. Every group starts noticed, whatever its energy or quality."""
    groups = spectrum.groups
    in_a_group = groups >= 0
    first_channels = np.flatnonzero(np.diff(groups[in_a_group], prepend=-1))
    if not len(first_channels):
        return in_a_group
    numbers = np.arange(1, len(first_channels) + 1)
    noticed = np.ones(len(first_channels), dtype=bool)
    for choice in choices:
        if choice.bad:
            inside = np.logical_or.reduceat(spectrum.record.quality[in_a_group] != 0, first_channels)
        elif choice.energies:
            low = np.minimum.reduceat(choice.energies.low[in_a_group], first_channels)
            high = np.maximum.reduceat(choice.energies.high[in_a_group], first_channels)
            # An energy on an edge belongs to the channel below it.
            inside = (high * _EDGE >= choice.low) & (low * _EDGE < choice.high)
        else:
            inside = (numbers >= choice.low) & (numbers <= choice.high)
        noticed[inside] = choice.noticed
    return in_a_group & noticed[groups]


def ignored_ranges(used: Array) -> str:
    """List the groups that are not used, as in 1-30,61-195. `used` is a mask of the groups."""
    changes = np.flatnonzero(np.diff(used, prepend=True, append=True))
    starts = changes[::2]
    stops = changes[1::2]
    return ",".join(f"{start + 1}-{stop}" for start, stop in zip(starts, stops, strict=True))
