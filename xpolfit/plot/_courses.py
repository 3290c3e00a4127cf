"""The course of the polarization in time or phase: the data's bins with the model's curves."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from xpolfit._types import Array
from xpolfit.data import Dataset, Events, datasets
from xpolfit.inference import Result, band_of
from xpolfit.plot._clock_bins import Point, Timeline, bins_in_time, phase_points
from xpolfit.plot._curves import Curve, along_clock
from xpolfit.plot._panels import Trend, circular_mean, guide_of, nearest, turned_to
from xpolfit.plot._subject import Subject, data_of

_POINTS = 120, 1500  # Of a curve that changes: the usual number, and the most.
_TURN_IN_STEP, _TURN_IN_BIN = 5.0, 30.0  # Degrees.
_MOST_BINS = 48


def polarization_clock(subject: Subject) -> str | None:
    """What the model's polarization changes with, if anything. Time goes before phase."""
    if not (isinstance(subject, Result) and subject._attached):
        return None
    statistic, binding = subject._statistic, subject._statistic.binding
    clocks = [
        frozenset(each.clocks) for each in binding.components if each.kind in ("polarization", "rotation")
    ]
    for index in range(len(statistic.terms)):
        clocks += [
            each.clocks
            for each in binding.varying_parameters(index)
            if each.column in statistic.polarization_columns
        ]
    return max(frozenset[str]().union(*clocks), default=None)


def followed_clock(subject: Subject) -> str | None:
    """That of the model's polarization, or else of the data's bins, or else of the rest of the model."""
    sets = [each for each in datasets(data_of(subject)) if each.polarimetric]
    if clock := polarization_clock(subject):
        return clock
    if len({each.good_time.phases for each in sets}) > 1:
        return "phase"
    if bins_in_time(sets):
        return "time"
    return min(subject._statistic.clocks, default=None) if isinstance(subject, Result) else None


def _curve(result: Result, sets: list[Dataset], energy: Any, clock: str, places: Array) -> Curve:
    indices = [datasets(result.data).index(each) for each in sets]
    return along_clock(result, indices, band_of(result._statistic, energy, indices), clock, places)


def phase_trend(subject: Subject, sets: list[Events], bins: Any, energy: Any) -> Trend:
    points, curves = phase_points(sets, bins, energy), []
    if isinstance(subject, Result):
        turns = "phase" in subject._statistic.clocks
        for span in sorted({each.phases for each in sets}):
            phases = np.linspace(*span, max(int(turns * _POINTS[0] * (span[1] - span[0])), 2))
            own: list[Dataset] = [each for each in sets if each.phases == span]
            curves.append(replace(_curve(subject, own, energy, "phase", phases % 1), x=phases))
    if polarization_clock(subject) == "phase" and len(curves) > 1:
        curves = _chained(curves, lambda _: 0)
        return Trend.along(points, guide_of(curves, 0), {"Model": curves})
    return Trend.about_the_mean(points, {"Model": curves} if curves else {})


def _fastest_turn(subject: Subject) -> float:
    """In degrees a day."""
    if not isinstance(subject, Result):
        return 0.0
    rates = [slot.spec.role == "turning" for slot in subject._statistic.slots]
    return float(np.abs(subject._centre[rates]).max(initial=0))


def _time_curves(result: Result, timeline: Timeline, energy: Any) -> list[Curve]:
    """One for each run of the data sets that may have a polarization of their own."""
    statistic, curves = result._statistic, list[Curve]()
    by_bin, parts = bool(result.bins and bins_in_time(timeline.sets)), dict[tuple[str, str], list[Dataset]]()
    for each in timeline.sets:
        parts.setdefault((each.labels["observation"], each.labels["bin"] if by_bin else ""), []).append(each)
    total = np.diff(timeline.stretches).sum()
    wanted = np.clip(_fastest_turn(result) * total / timeline.per_day / _TURN_IN_STEP, *_POINTS)
    density = wanted / total * ("time" in statistic.clocks)
    for (_, label), sets in parts.items():
        others = [each for each in timeline.sets if by_bin and each.labels["bin"] != label]
        runs = [np.linspace(a, b, 2 + int(density * (b - a))) for a, b in timeline.runs(sets, others)]
        x = np.concatenate(runs)
        days = x / timeline.per_day + (timeline.zero - statistic.setup.epoch)
        whole = replace(_curve(result, sets, energy, "time", days), x=x)
        curves += map(
            whole.part, np.split(np.arange(len(x)), np.cumsum([len(run) for run in runs[:-1]], dtype=int))
        )
    return sorted(curves, key=lambda curve: curve.x[0])


def _chained(curves: list[Curve], stretch: Callable[[float], Any]) -> list[Curve]:
    """Each goes on from the one before. After a long gap the turns in between are not drawn."""
    chain, last, level = [], None, 0.0
    for curve in curves:
        known = curve.angle[0][np.isfinite(curve.angle[0])]
        if len(known):
            joined = last == stretch(curve.x[0])
            own = known[0] if joined else known.mean()
            shift = nearest(own, level) - own
            curve = replace(curve, angle=curve.angle + shift)
            last, level = stretch(curve.x[0]), known[-1] + shift
        chain.append(curve)
    return chain


def _unwrapped(points: list[Point], timeline: Timeline) -> Callable[[Array], Array]:
    """A guide through the detected points. It carries their usual turn across bins that have no angle."""
    seen = [index for index, each in enumerate(points) if each.value.detected]
    x, angles = np.reshape([(points[index].x, points[index].value.pa) for index in seen], (-1, 2)).T
    if len(seen) < 2 or any(each.state for each in points):
        return np.poly1d([circular_mean(angles)])
    joined = np.diff(timeline.stretch(x)) == 0
    rates = (nearest(np.diff(angles), 0) / np.diff(x))[joined & (np.diff(seen) == 1)]
    expected = np.diff(x) * joined * (np.median(rates) if len(rates) > 2 else 0)
    path = angles[0] + np.append(0, np.cumsum(nearest(np.diff(angles), expected)))
    return lambda places: np.interp(places, x, path + nearest(path.mean(), 0) - path.mean())


def time_trend(subject: Subject, timeline: Timeline, bins: Any, energy: Any) -> Trend:
    turn = _fastest_turn(subject) * np.diff(timeline.stretches).sum() / timeline.per_day
    points = timeline.points(bins, energy, least=int(min(turn / _TURN_IN_BIN, _MOST_BINS)))
    guide = _unwrapped(points, timeline)
    if not isinstance(subject, Result):
        return Trend.along(points, guide, {})
    curves = _time_curves(subject, timeline, energy)
    if polarization_clock(subject) == "time" and any(np.isfinite(each.angle).any() for each in curves):
        curves = _chained(curves, timeline.stretch)
        return Trend.along(points, guide_of(curves, 0), {"Model": curves})
    return Trend.along(points, guide, {"Model": [turned_to(each, guide) for each in curves]})
