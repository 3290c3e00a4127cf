"""The data in bins of time or of phase, as figures show them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import increasing, interval, whole
from xpolfit.data import MAX_BINS, Data, Dataset, Events, Intervals, datasets, of_kind, phase_range
from xpolfit.estimation import Polarization, band_polarization, sums_of
from xpolfit.formats import DAY, merge_intervals

_BREAK = 0.5  # A gap longer than this share of all the good time is cut out of the axis.
_SHORTEST_IN_DAYS = 0.1
_TRIAL_BINS = 16
_SIGNAL_IN_BIN = 25.0  # χ² against no polarization: a bin at 5σ.
_USUAL_BINS = 4, 16

Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Point:
    """A measurement at `x`. `spans` holds the (low, high) that it covers: several for a named state."""

    x: float
    spans: Array
    value: Polarization
    state: str = ""

    @classmethod
    def over(cls, span: Span, value: Polarization) -> Self:
        return cls(sum(span) / 2, np.array([span]), value)


def measured(parts: Sequence[Dataset], energy: Any) -> Polarization | None:
    """The quick look of some data sets."""
    sums = sums_of(parts, complete_only=True)  # Pieces of one event list cannot stand in one `Data`.
    band = (0, math.inf) if energy is None else interval(energy, "keV", "energy")
    return band_polarization(sums, band) if sums else None


def _count(bins: Any) -> int:
    if (count := whole(bins, "bins")) > MAX_BINS:
        raise InputError(f"bins: more than {MAX_BINS} bins")
    return count


def phased(data: Data) -> list[Events]:
    sets = of_kind(data, Events)
    if not sets or any(each.source.phase is None for each in sets):
        raise InputError(f"{datasets(data)[0].file}: phases need events with an ephemeris or a PHASE column")
    return sets


def phase_spans(sets: list[Events], bins: Any) -> list[Span]:
    own = sorted({each.phases for each in sets})
    if bins is None and len(own) > 1:
        return own
    if np.ndim(bins):
        return [phase_range(pair) for pair in pairwise(increasing(bins, "", "bins"))]
    count = 8 if bins is None else _count(bins)
    return list(pairwise(np.linspace(own[0][0], own[-1][1], count + 1).tolist()))


def within_phases(data: Events, span: Span) -> list[Events]:
    """The parts of an event list that lie in a range of phase, either of which may run through zero."""
    shared = [(max(data.phases[0] + n, span[0]), min(data.phases[1] + n, span[1])) for n in range(-2, 3)]
    return [data.cut_phase(bounds) for bounds in shared if bounds[1] - bounds[0] > 1e-9]


def phase_points(sets: list[Events], bins: Any, energy: Any) -> list[Point]:
    found = []
    for span in phase_spans(sets, bins):
        if value := measured([part for each in sets for part in within_phases(each, span)], energy):
            found.append(Point.over(span, value))
    if not found:
        raise InputError("bins: they hold none of the data's phases")
    return found


def _good_days(sets: Iterable[Dataset], zero: float) -> Array:
    times = [each.good_time for each in sets]
    return merge_intervals(np.concatenate([each.intervals / DAY + (each.mjd_zero - zero) for each in times]))


def is_dated(data: Dataset) -> bool:
    return bool(np.diff(data.good_time.intervals).sum() * data.good_time.mjd_zero > 0)


def bins_in_time(sets: Sequence[Dataset]) -> dict[str, list[Dataset]]:
    """By label. Empty unless the data were split in time."""
    members: dict[str, list[Dataset]] = {}
    for each in sets:
        members.setdefault(each.labels.get("bin", ""), []).append(each)
    if len(members) < 2 or not all(map(is_dated, sets)):
        return {}
    zero = sets[0].good_time.mjd_zero
    apart = sum(np.diff(_good_days(each, zero)).sum() for each in members.values())
    return members if apart < 1.01 * np.diff(_good_days(sets, zero)).sum() else {}


@dataclass(frozen=True, eq=False)
class Timeline:
    """The axis of time of some data sets. Places on it are days, or seconds if `per_day` is 86400."""

    sets: list[Dataset]
    zero: float  # The MJD of the first good time.
    per_day: float
    stretches: Array  # (start, stop) of what is left between the long gaps.

    @classmethod
    def of(cls, data: Data) -> Self:
        every = datasets(data)
        # A polarimeter's I spectrum is needed beside its Q and U.
        polarimeters = [each.labels for each in every if each.polarimetric]
        sets = [each for each in every if each.labels in polarimeters]
        if not sets:
            raise InputError(f"{datasets(data)[0].file}: the data hold no polarization information")
        for each in sets:
            if not is_dated(each):
                raise InputError(f"{each.file}: the file has no date and times")
        zero = min(each.good_time.mjd_zero + each.good_time.intervals[0, 0] / DAY for each in sets)
        good = _good_days(sets, zero)
        breaks = np.flatnonzero(good[1:, 0] - good[:-1, 1] > _BREAK * np.diff(good).sum())
        stretches = np.column_stack([good[np.append(0, breaks + 1), 0], good[np.append(breaks, -1), 1]])
        per_day = 1.0 if good[-1, 1] > _SHORTEST_IN_DAYS else DAY
        return cls(sets, zero, per_day, stretches * per_day)

    @property
    def name(self) -> str:
        if self.per_day == 1:
            return f"Time since MJD {self.zero:.5f} (days)"
        return f"Time since MJD {self.zero:.7f} (s)"

    def good(self, sets: Iterable[Dataset]) -> Array:
        return _good_days(sets, self.zero) * self.per_day

    def stretch(self, places: Any) -> Array:
        """The number of the stretch that holds each place."""
        return np.searchsorted((self.stretches[1:, 0] + self.stretches[:-1, 1]) / 2, places)

    def runs(self, sets: Sequence[Dataset], others: Sequence[Dataset] = ()) -> Array:
        """Their good time, joined across the short gaps in which the others have none either."""
        good = self.good(sets)
        between = self.good(others).mean(axis=1) if others else np.zeros(0)
        marks = np.searchsorted(between, good.mean(axis=1)) + self.stretch(good.mean(axis=1))
        last = np.flatnonzero(np.diff(marks))
        return np.column_stack([good[np.append(0, last + 1), 0], good[np.append(last, -1), 1]])

    def _points(self, parts: Sequence[tuple[str, list[Dataset]]], energy: Any) -> list[Point]:
        """A part with a name is a state, which the other parts may interrupt."""
        found = []
        for state, own in parts:
            if own and (value := measured(own, energy)):
                others = [each for _, sets in parts if sets is not own for each in sets] if state else []
                runs, good = self.runs(own, others), self.good(own)
                low, high = runs[np.argmax(np.diff(runs))]
                good = good[(good[:, 0] >= low) & (good[:, 1] <= high)]
                middle = float(np.average(good.mean(axis=1), weights=np.diff(good)[:, 0]))
                found.append(Point(middle, runs, value, state))
        if not found:
            raise InputError("bins: they hold none of the data's good time")
        return sorted(found, key=lambda point: point.x)

    def _cut(self, bounds: Span | Intervals) -> list[Dataset]:
        parts: list[Dataset] = []
        for each in of_kind(Data(self.sets), Events, "a cut into bins of time needs events"):
            if isinstance(bounds, Intervals):
                seconds = bounds.on(each)
            else:
                seconds = (np.array([bounds]) / self.per_day + (self.zero - each.origin.mjd_zero)) * DAY
            if np.diff(each.good_time_within(seconds)).sum() > 1e-3:
                parts.append(each.cut_time(seconds))
        return parts

    def _in_equal_bins(self, count: int, energy: Any) -> list[Point]:
        width, parts = np.diff(self.stretches).sum() / count, []
        for start, stop in self.stretches:
            edges = np.linspace(start, stop, 1 + max(round((stop - start) / width), 1))
            parts += [("", self._cut(pair)) for pair in pairwise(edges)]
        return self._points(parts, energy)

    def points(self, bins: Any, energy: Any, least: int = 0) -> list[Point]:
        """By default the data's own bins, or else as many as leave the typical one a clear detection."""
        if np.iterable(bins) and not isinstance(bins, str):
            pairs = pairwise(list(bins))
            return self._points([("", self._cut(Intervals.of(pair, "bins"))) for pair in pairs], energy)
        if bins is not None:
            return self._in_equal_bins(_count(bins), energy)
        if own := bins_in_time(self.sets):
            numbered = all(label.removeprefix("time").isdigit() for label in own)
            return self._points([("" if numbered else label, sets) for label, sets in own.items()], energy)
        if not all(each.has_times for each in self.sets):
            names = dict.fromkeys(each.labels["observation"] for each in self.sets)
            parts = [[each for each in self.sets if each.labels["observation"] == name] for name in names]
            return self._points([("", each) for each in parts], energy)
        chi2, dof = against_zero(self._in_equal_bins(_TRIAL_BINS, energy))
        return self._in_equal_bins(
            max(int(np.clip((chi2 - dof) / _SIGNAL_IN_BIN, *_USUAL_BINS)), least), energy
        )


def against_zero(points: Sequence[Point]) -> tuple[float, int]:
    """χ² of the points' q and u about no polarization, and its degrees of freedom."""
    values = [each.value for each in points if each.value.q_error > 0 and each.value.u_error > 0]
    return sum((each.q / each.q_error) ** 2 + (each.u / each.u_error) ** 2 for each in values), 2 * len(
        values
    )
