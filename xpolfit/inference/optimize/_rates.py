"""Starts for an angle that turns. S has a minimum for about every half turn, so the rates are scanned."""

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood import JointStatistic, RotationScan

_PEAKS = 3
_BENDS = np.arange(-16, 17) * 45.0  # Degrees that rate2 adds at the ends of the data.


def _peaks(power: Array, margin: float) -> list[tuple[int, int]]:
    """Rows and columns of the highest maxima: those that the full likelihood might prefer to the first."""
    best, rows = power.max(axis=0), power.argmax(axis=0)
    padded = np.pad(best, 1)
    tops = np.flatnonzero((best >= padded[:-2]) & (best >= padded[2:]) & (best > 0.85 * best.max() - margin))
    return [(int(rows[top]), int(top)) for top in tops[np.argsort(-best[tops])][:_PEAKS]]


def turning_starts(
    statistic: JointStatistic, values: Array, column: int, unset: list[int], margin: float = 3.0
) -> list[Array]:
    """Copies of `values` at the best rates for one slot. Other `unset` slots of its component follow.

    margin: how far below the best, in S, a rate may lie, beyond what the scan's approximation needs.
    """
    if (turning := RotationScan.of(statistic, values, column)) is None:
        return []
    series, slot, slots = turning.series, statistic.slots[column], statistic.slots
    shared = set.union(*(needs for needs in statistic.needs if column in needs))
    own = [each for each in unset if slots[each].position == slot.position and each in shared]
    second = [each for each in own if slots[each].spec.name == f"{slot.spec.name}2"]
    middle, half = (series.days.max() + series.days.min()) / 2, np.ptp(series.days) / 2
    bends = _BENDS / half**2 if second else np.zeros(1)
    straighten = np.exp(-1j * np.pi / 90 * np.outer(bends, (series.days - middle) ** 2))
    signals = [series.signal]
    if len({slots[each].position for each in statistic.polarization_columns}) > 1:
        # A steady component beside it would outshine a weaker one that turns.
        signals.append(series.signal - series.information * series.signal.sum() / series.information.sum())
    starts = []
    for signal in signals:
        amplitudes = turning.amplitudes(signal * straighten)
        for row, place in _peaks(np.abs(amplitudes) ** 2, margin):
            stokes, start = amplitudes[row, place] / np.sqrt(series.information.sum()), values.copy()
            angle = np.angle(stokes, deg=True) / 2 + bends[row] * middle**2
            seeds = {"degree": np.clip(abs(stokes), 0.01, 0.9), "angle": angle}
            for each in own:
                start[each] = seeds.get(slots[each].spec.role, start[each])
            start[column], start[second] = turning.rates[place] - 2 * bends[row] * middle, bends[row]
            starts.append(start)
    return starts
