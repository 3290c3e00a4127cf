"""The evidence for an angle that turns steadily, at every rate at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood._joint import JointStatistic
from xpolfit.likelihood._records import TimeSeries
from xpolfit.likelihood._schedule import DAY
from xpolfit.models import View

_FASTEST = 1000.0  # deg/day. An orbit of 96 minutes makes rates 2700 deg/day apart look alike.
_LEAST_TURN = 1800.0  # Degrees over the data, for a short observation.
_TURN_IN_BIN = 15.0
_STEP = 0.15  # Of twice the angle, in radians, over the spread of the times.
_MOST_RATES = 200_000
_PROBE = 0.01
_ELEMENTS = 2**21


def _whole_terms(statistic: JointStatistic, values: Array, sets: Sequence[int]) -> list[TimeSeries]:
    """Data with no times of their own count as one bin each, whose signal is the slope of S."""

    def totals(fraction: complex) -> Array:
        found = statistic.expected(values[None], View(fraction=fraction), sets)
        return np.array([term.statistic(expected)[0] for term, expected in found])

    slopes = sum(way * (totals(-_PROBE * way) - totals(_PROBE * way)) for way in (1, 1j)) / (4 * _PROBE)
    return [
        TimeSeries(
            np.array(
                [
                    statistic.terms[index]
                    .quadrature.days(statistic.terms[index].data.good_time.intervals)
                    .mean()
                ]
            ),
            np.array([slope]),
            np.array([statistic.information(values, [index])]),
        )
        for index, slope in zip(sets, np.atleast_1d(slopes), strict=False)
    ]


@dataclass(frozen=True, eq=False)
class RotationScan:
    """With z = Σ signal × exp(−2iψ(t)) / √Σ information, an angle ψ(t) lowers S by |z|²."""

    series: TimeSeries
    rates: Array  # deg/day, evenly spaced, through zero unless the limits leave it out.

    @classmethod
    def of(cls, statistic: JointStatistic, values: Array, column: int) -> Self | None:
        """For the rate in this slot. None if the data that it acts on cannot show a rate."""
        slot, terms = statistic.slots[column], statistic.terms
        sets = [d for d, term in enumerate(terms) if term.data.polarimetric and column in statistic.needs[d]]
        if not sets:
            return None
        ends = np.concatenate(
            [terms[d].quadrature.days(terms[d].data.good_time.intervals).ravel() for d in sets]
        )
        fastest = max(_FASTEST, _LEAST_TURN / max(np.ptp(ends), 1 / DAY))
        low = slot.lower if np.isfinite(slot.lower) else min(slot.upper, 0) - fastest
        high = slot.upper if np.isfinite(slot.upper) else max(slot.lower, 0) + fastest
        width = _TURN_IN_BIN / max(abs(low), abs(high))
        unit = statistic.expected(values[None], View(fraction=1), sets)
        found = {d: term.time_series(expected, width) for d, (term, expected) in zip(sets, unit, strict=True)}
        parts = [each for each in found.values() if each]
        parts += _whole_terms(statistic, values, [d for d in sets if not found[d]])
        series = TimeSeries.merged(parts, width)
        if not series.spread > 0:
            return None
        step = max(np.degrees(_STEP / series.spread) / 2, (high - low) / _MOST_RATES)
        rates = step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
        return cls(series, rates.clip(low, high))

    def blocks(self, signal: Array, overlap: int = 0) -> Iterator[Array]:
        """z as (..., some rates), for signals as (..., bins). Neighbouring blocks share `overlap` rates."""
        days = self.series.days
        scaled = (signal / np.sqrt(self.series.information.sum())).astype(signal.dtype)
        size = max(_ELEMENTS // max(len(days), signal.size // len(days)), 16)
        for first in range(0, max(len(self.rates) - overlap, 1), size):
            rates = self.rates[first : first + size + overlap]
            yield scaled @ np.exp(-1j * np.pi / 90 * np.outer(days, rates)).astype(signal.dtype)

    def amplitudes(self, signal: Array) -> Array:
        """z as (..., rates)."""
        return np.concatenate(list(self.blocks(signal)), axis=-1)

    def trials(self, delta: float) -> float:
        """How much likelier noise is to gain `delta` in S at some rate than at one (Rice's formula)."""
        return float(
            1 + np.radians(2 * np.ptp(self.rates)) * self.series.spread * np.sqrt(delta / (2 * np.pi))
        )
