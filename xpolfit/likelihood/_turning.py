"""The evidence for an angle that turns steadily, at every rate at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats import merge_intervals
from xpolfit.likelihood._joint import JointStatistic
from xpolfit.likelihood._records import TimeSeries
from xpolfit.likelihood._schedule import DAY

_FASTEST = 1000.0  # deg/day. An orbit of 96 minutes makes rates 2700 deg/day apart look alike.
_LEAST_TURN = 1800.0  # Degrees over the data, for a short observation.
_TURN_IN_BIN = 15.0  # Degrees, at the fastest rate.
_STEP = 0.15  # Of twice the angle, in radians, over the spread of the times.
_MOST_RATES = 200_000
_MOST_TERMS = 1e8  # Rates × bins of time, in a range that the user widened. One scan then takes seconds.
_ELEMENTS = 2**21  # The most in one block's arrays, which bounds the memory.
_LEAST_BLOCK = 16  # Rates.


def _good_days(statistic: JointStatistic, index: int) -> Array:
    """The start and stop of each of a data set's good times, in days from the model's epoch."""
    term = statistic.terms[index]
    return term.quadrature.days(term.data.good_time.intervals)


def _refuse_long_scan(name: str, rate_range: float, width: float, good_days: Array) -> None:
    """The range is in deg/day, the bins are `width` days wide, and the good times are (intervals, 2)."""
    spread = np.ptp(good_days) / np.sqrt(12)
    rates = rate_range / (np.degrees(_STEP / spread) / 2)
    bins = np.diff(good_days).sum() / width
    if rates * bins > _MOST_TERMS:
        narrower = np.sqrt(rates * bins / _MOST_TERMS)
        raise InputError(
            f"{name}: its limits need a scan of {rates:,.0f} trial rates in {bins:,.0f} bins of time, and "
            f"the product may not exceed {_MOST_TERMS:.0e}; make them over {narrower:.2g} times as narrow"
        )


@dataclass(frozen=True, eq=False)
class RotationScan:
    """With z = Σ signal × exp(−2iψ(t)) / √Σ information, an angle ψ(t) lowers S by |z|²."""

    series: TimeSeries
    rates: Array  # deg/day, evenly spaced, through zero unless the limits leave it out.

    @classmethod
    def of(cls, statistic: JointStatistic, values: Array, column: int) -> Self | None:
        """The scan of the rate in this slot, or None if the data that it acts on cannot show a rate."""
        sets = [
            index
            for index, term in enumerate(statistic.terms)
            if term.data.polarimetric and column in statistic.needs[index]
        ]
        if not sets:
            return None
        good_days = merge_intervals(np.concatenate([_good_days(statistic, index) for index in sets]))
        days = np.ptp(good_days)
        fastest = max(_FASTEST, _LEAST_TURN / max(days, 1 / DAY))
        slot = statistic.slots[column]
        low = slot.lower if np.isfinite(slot.lower) else min(slot.upper, 0) - fastest
        high = slot.upper if np.isfinite(slot.upper) else max(slot.lower, 0) + fastest
        width = _TURN_IN_BIN / max(abs(low), abs(high))
        if high - low > 2 * fastest:
            _refuse_long_scan(slot.name, high - low, width, good_days)
        series = statistic.time_series(values, sets, width)
        if not series.spread > 0:
            return None
        step = max(np.degrees(_STEP / series.spread) / 2, (high - low) / _MOST_RATES)
        rates = step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
        return cls(series, rates.clip(low, high))

    def blocks(self, signal: Array, overlap: int = 0) -> Iterator[Array]:
        """Yield z as (..., some rates), for signals as (..., bins). Neighbours share `overlap` rates."""
        days = self.series.days
        scaled = (signal / np.sqrt(self.series.information.sum())).astype(signal.dtype)
        signals = signal.size // len(days)
        size = max(_ELEMENTS // max(len(days), signals), _LEAST_BLOCK)
        for first in range(0, max(len(self.rates) - overlap, 1), size):
            rates = self.rates[first : first + size + overlap]
            angles = np.outer(days, np.radians(rates))
            yield scaled @ np.exp(-2j * angles).astype(signal.dtype)

    def amplitudes(self, signal: Array) -> Array:
        """The z at every rate as (..., rates), for signals as (..., bins)."""
        return np.concatenate(list(self.blocks(signal)), axis=-1)

    def trials(self, delta: float) -> float:
        """How much likelier noise is to gain `delta` in S at some rate than at one (Rice's formula)."""
        doubled_angle_range = np.radians(2 * np.ptp(self.rates)) * self.series.spread
        return float(1 + doubled_angle_range * np.sqrt(delta / (2 * np.pi)))
