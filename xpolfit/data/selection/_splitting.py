"""Dividing data into labelled bins of time, phase or energy."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, pairwise
from typing import Any, TypeVar

import numpy as np

from xpolfit._axes import Axis
from xpolfit._errors import InputError
from xpolfit._units import increasing, whole
from xpolfit.data._dataset import Dataset
from xpolfit.data.events import Events, Unsplit
from xpolfit.data.selection._intervals import Intervals, is_date, time_span, where_the_data_are
from xpolfit.data.timing import overlap, phase_range

MAX_BINS = 1000
Kind = TypeVar("Kind", bound=Dataset)


@dataclass(frozen=True)
class Bin:
    """A label, and the cut that makes the bin from one data set."""

    label: str
    cut: Callable[[Any], Dataset | None]


def _check_count(count: int) -> None:
    if count > MAX_BINS:
        raise InputError(f"split: more than {MAX_BINS} bins")


def _edges(bins: Any, span: tuple[float, float], unit: str, axis: str) -> list[float]:
    if np.iterable(bins):
        edges = increasing(bins, unit, axis)
        _check_count(len(edges) - 1)
        return edges
    _check_count(count := whole(bins, "the number of bins"))
    return np.linspace(*span, count + 1).tolist()


def phase_bins(sets: list[Events], bins: Any) -> list[Bin]:
    """A number of equal bins, or their edges in cycles."""
    edges = _edges(bins, sets[0].phases, "", "phase")
    if edges[-1] - edges[0] > 1 + 1e-12:
        raise InputError(f"split: the phases {edges[0]:g} to {edges[-1]:g} span more than one cycle")
    return [
        Bin(f"phase{number}", partial(Events.cut_phase, bounds=phase_range(bounds)))
        for number, bounds in enumerate(pairwise(edges), 1)
    ]


def within_band(data: Kind, band: tuple[float, float]) -> Kind | None:
    """The data cut to a band in keV, or None if they have no channel in it."""
    try:
        return data.cut_energy(band)
    except InputError:
        return None


def energy_bins(bins: Any) -> list[Bin]:
    """From edges in keV."""
    edges = increasing(bins, "keV", "energy")
    _check_count(len(edges) - 1)
    return [Bin(f"energy{n}", partial(within_band, band=band)) for n, band in enumerate(pairwise(edges), 1)]


def _check_names(names: Sequence[Any], sets: list[Events]) -> None:
    taken = {label.lower(): f"the {axis}" for each in sets for axis, label in each.labels.items()}
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.ASCII)):
            raise InputError(
                f"split: {name!r} cannot name a state; use a letter, then up to 31 letters, digits or _"
            )
        if name.lower() in taken:
            raise InputError(f"split: '{name}' is already the name of {taken[name.lower()]}")
        taken[name.lower()] = "another state"


def _states(sets: list[Events], named: Mapping[str, Any]) -> list[Bin]:
    if not named:
        raise InputError("split: there are no states")
    _check_count(len(named))
    _check_names(list(named), sets)
    states = {name: Intervals.of(value, f"the state '{name}'") for name, value in named.items()}
    for each in sets:
        good = {name: each.good_time_within(state.on(each)) for name, state in states.items()}
        filled = [name for name in good if len(good[name])]
        for one, other in combinations(filled, 2):
            apart = good[one][-1, 1] <= good[other][0, 0] or good[other][-1, 1] <= good[one][0, 0]
            if not apart and (shared := overlap(good[one], good[other])) > 1e-6:
                raise InputError(f"split: the states '{one}' and '{other}' overlap by {shared:.6g} s")
    return [Bin(name, state.cut) for name, state in states.items()]


def time_bins(sets: list[Events], bins: Any) -> list[Bin]:
    """A number of equal bins, their edges, a list of (start, stop), or the intervals of named states."""
    if isinstance(bins, Mapping):
        return _states(sets, bins)
    if isinstance(bins, str) and not bins.isdigit():
        raise InputError(f"split: give a GTI file the name of its state, as in time={{'quiet': '{bins}'}}")
    items = list(bins) if np.iterable(bins) and not isinstance(bins, str) else []
    if items and np.iterable(items[0]):
        return _states(sets, {f"time{number}": pair for number, pair in enumerate(items, 1)})
    dated = len(items) > 1 and is_date(items[0])
    edges = items if dated else _edges(bins, time_span(sets), "s", "time")
    _check_count(len(edges) - 1)
    return [Bin(f"time{n}", Intervals.of(bounds).cut) for n, bounds in enumerate(pairwise(edges), 1)]


def _listed(labels: list[str]) -> str:
    return ", ".join(labels[:8]) + (f" and {len(labels) - 8} more" if len(labels) > 8 else "")


def split(sets: Sequence[Dataset], bins: list[Bin], axis: Axis) -> list[Dataset]:
    """Every data set in every bin, with a warning about the bins that are empty."""
    events = [each for each in sets if isinstance(each, Events)]
    sets = [replace(each, unsplit=Unsplit.of(each)) if isinstance(each, Events) else each for each in sets]
    parts: list[Dataset] = []
    left_out, no_events = [], []
    for one in bins:
        cuts = [cut for each in sets if (cut := one.cut(each)) is not None and cut.exposure > 0]
        parts += [cut.placed(axis, one.label) for cut in cuts]
        if not cuts:
            left_out.append(one.label)
        elif all(isinstance(cut, Events) and not len(cut.source) for cut in cuts):
            no_events.append(one.label)
    lacking = "whole channel of the data" if axis == "energy" else "good time"
    if not parts:
        where = f"; {where_the_data_are(events)}" if axis == "time" else ""
        raise InputError(f"{sets[0].file}: no bin holds any {lacking}{where}")
    if left_out:
        parts = [part.warned(f"bins with no {lacking} are left out: {_listed(left_out)}") for part in parts]
    if no_events:
        parts = [
            part.warned(f"bins with no events in the source region: {_listed(no_events)}") for part in parts
        ]
    return parts
