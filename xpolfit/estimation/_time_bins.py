"""A light curve's bins of time, and the exposure in each."""

import math
from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Events, cut_at
from xpolfit.formats import merge_intervals

MAX_TIME_BINS = 10**6
# Seconds. Counts over their own livetime overstate a rate by about one readout over the bin's length.
_SHORTEST_FOR_DEAD_TIME = 0.5
_ROUNDING = 1e-6  # Seconds. A bin that holds less good time than this is an accident of arithmetic.


def joint_gti(sets: list[Events]) -> Array:
    """The (start, stop) in seconds of the times at which any of the event lists has good time."""
    return merge_intervals(np.concatenate([data.gti for data in sets]))


@dataclass(frozen=True, eq=False)
class TimeBins:
    """The bins of a regular grid that hold good time, in seconds of TIME. Those in gaps cost nothing."""

    start: Array
    stop: Array

    @classmethod
    def covering(cls, sets: list[Events], seconds: float) -> "TimeBins":
        """Bins of this length, counted from the first good time of any of the event lists."""
        gti = joint_gti(sets)
        if np.diff(gti).sum() / seconds > MAX_TIME_BINS:
            raise InputError(f"lightcurve: bins of {seconds:g} s would be more than {MAX_TIME_BINS}")
        zero = gti[0, 0]
        firsts = (gti[:, 0] - zero + _ROUNDING) // seconds
        lasts = np.maximum((gti[:, 1] - zero - _ROUNDING) // seconds, firsts)
        touched = [np.arange(first, last + 1) for first, last in zip(firsts, lasts, strict=True)]
        numbers = np.unique(np.concatenate(touched))
        return cls(zero + seconds * numbers, zero + seconds * (numbers + 1))

    def __len__(self) -> int:
        return len(self.start)

    def index(self, time: Array) -> Array:
        """The bin of each time."""
        return np.maximum(np.searchsorted(self.start, time, side="right") - 1, 0)

    def pieces(self, gti: Array) -> Array:
        """The intervals cut at the edges of the bins, as (pieces, start and stop)."""
        return cut_at(gti, self._edges())

    def _edges(self, step: int = 1) -> Array:
        """The start of every `step`-th bin. The last bin has no end, so that rounding loses nothing."""
        return np.append(self.start[::step], np.inf)

    def total(self, pieces: Array, values: Array) -> Array:
        """The sum in each bin of a value for each of its pieces."""
        return np.bincount(self.index(pieces[:, 0]), values, len(self))

    def livetime(self, data: Events) -> Array:
        """The seconds of livetime in each bin. Very short bins share their neighbours' dead time."""
        good_time = data.good_time
        step = math.ceil(_SHORTEST_FOR_DEAD_TIME / (self.stop[0] - self.start[0]))
        live_shares = good_time.relative_live_shares(self._edges(step))[np.arange(len(self)) // step]
        live = good_time.seconds_between(self._edges()) * live_shares
        return live * data.exposure / live.sum()
