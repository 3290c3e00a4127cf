"""`ignore` and `notice`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.data import Spectrum

_EDGE = 1 + 1e-6  # Channel edges are stored as float32.


@dataclass(frozen=True)
class Choice:
    """One range: of grouped channels from 1, or of energies if it has the channels' `edges` at that time."""

    noticed: bool
    low: float = -np.inf
    high: float = np.inf
    edges: tuple[Array, Array] | None = None
    bad: bool = False


def noticed_channels(spectrum: Spectrum, choices: Sequence[Choice]) -> Array:
    """A mask of the record's channels. Every group starts noticed, whatever its energy or quality."""
    groups = spectrum.groups
    exists = groups >= 0
    first = np.flatnonzero(np.diff(groups[exists], prepend=-1))
    if not len(first):
        return exists
    numbers, noticed = np.arange(1, len(first) + 1), np.ones(len(first), dtype=bool)
    for choice in choices:
        if choice.bad:
            inside = np.logical_or.reduceat(spectrum.record.quality[exists] != 0, first)
        elif choice.edges:
            low = np.minimum.reduceat(choice.edges[0][exists], first)
            high = np.maximum.reduceat(choice.edges[1][exists], first)
            # An energy on an edge belongs to the channel below it.
            inside = (high * _EDGE >= choice.low) & (low * _EDGE < choice.high)
        else:
            inside = (numbers >= choice.low) & (numbers <= choice.high)
        noticed[inside] = choice.noticed
    return exists & noticed[groups]


def ignored_ranges(used: Array) -> str:
    """The groups that are not used, as in 1-30,61-195."""
    steps = np.flatnonzero(np.diff(used, prepend=True, append=True))
    return ",".join(f"{first + 1}-{last}" for first, last in zip(steps[::2], steps[1::2], strict=True))
