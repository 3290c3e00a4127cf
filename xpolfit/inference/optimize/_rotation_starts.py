"""Starts for an angle that turns. S has a minimum for about every half turn, so the rates are scanned."""

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood import JointStatistic, RotationScan

_PEAKS = 3
_QUADRATIC_TURNS = np.arange(-16, 17) * 45.0  # Degrees that rate2 adds at the ends of the data.
_SCAN_ACCURACY = 0.85  # The scan may give a peak only this share of its power in the full likelihood.


def _peaks(power: Array, margin: float) -> list[tuple[int, int]]:
    """Rows and columns of the highest maxima: those that the full likelihood might prefer to the first.

    `power` has a row for each quadratic term and a column for each rate.
    """
    best = power.max(axis=0)
    best_rows = power.argmax(axis=0)
    padded = np.pad(best, 1)
    is_maximum = (best >= padded[:-2]) & (best >= padded[2:])
    peaks = np.flatnonzero(is_maximum & (best > _SCAN_ACCURACY * best.max() - margin))
    highest = peaks[np.argsort(-best[peaks])][:_PEAKS]
    return [(int(best_rows[peak]), int(peak)) for peak in highest]


def turning_starts(
    statistic: JointStatistic, values: Array, column: int, unset: list[int], margin: float = 3.0
) -> list[Array]:
    """Copies of `values` at the best rates for one slot. Other `unset` slots of its component follow.

    margin: how far below the best, in S, a rate may lie, beyond what the scan's approximation needs.
    """
    scan = RotationScan.of(statistic, values, column)
    if scan is None:
        return []
    series = scan.series
    slots = statistic.slots
    rate = slots[column]
    in_same_data = set.union(*(needs for needs in statistic.needs if column in needs))
    followers = [other for other in unset if slots[other].position == rate.position and other in in_same_data]
    rate2_columns = [other for other in followers if slots[other].spec.name == f"{rate.spec.name}2"]

    middle = (series.days.max() + series.days.min()) / 2
    half_span = np.ptp(series.days) / 2
    trial_rate2 = _QUADRATIC_TURNS / half_span**2 if rate2_columns else np.zeros(1)  # degrees/day²
    derotation = np.exp(-1j * np.pi / 90 * np.outer(trial_rate2, (series.days - middle) ** 2))

    signals = [series.signal]
    if len({slots[other].position for other in statistic.polarization_columns}) > 1:
        # A steady component beside it would outshine a weaker one that turns.
        steady = series.information * series.signal.sum() / series.information.sum()
        signals.append(series.signal - steady)

    starts = []
    for signal in signals:
        amplitudes = scan.amplitudes(signal * derotation)
        for row, peak in _peaks(np.abs(amplitudes) ** 2, margin):
            stokes = amplitudes[row, peak] / np.sqrt(series.information.sum())
            # The scan's quadratic term is about the middle of the data, and the model's about its epoch.
            rate2 = trial_rate2[row]
            start = values.copy()
            for other in followers:
                if slots[other].spec.role == "degree":
                    start[other] = np.clip(abs(stokes), 0.01, 0.9)
                elif slots[other].spec.role == "angle":
                    start[other] = np.angle(stokes, deg=True) / 2 + rate2 * middle**2
            start[column] = scan.rates[peak] - 2 * rate2 * middle
            start[rate2_columns] = rate2
            starts.append(start)
    return starts
