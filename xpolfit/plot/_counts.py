"""Observed and folded counts of I, Q and U, in the bins of the fit and in coarser ones for display."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import increasing, whole
from xpolfit.data import Dataset, datasets
from xpolfit.inference import Result
from xpolfit.likelihood import CountTable, FitSetup, Term
from xpolfit.models import View
from xpolfit.plot._subject import Subject, best_values, component_views, data_of

_MOST_BINS = 40
_STOKES_BINS = 10
_LEAST_COUNTS = 20
_GAP = 1.05  # A wider gap between bins, as a ratio of energies, is never bridged.

Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Counts:
    """One Stokes parameter of one detector. Every column adds up over bins.

    Columns: `width` (keV), `net` (less the background), its `variance`, and `background`. With a model
    also `model`, `model_variance` (that of `net` if the model is true), `unit` (the model's Q if q
    were 1) and `component <name>`.
    """

    name: str
    stokes: int
    sets: tuple[Dataset, ...]
    low: Array
    high: Array
    columns: Columns

    @property
    def exposure(self) -> float:
        return sum(each.exposure for each in self.sets)

    def rate(self, counts: Array) -> Array:
        return counts / (self.exposure * self.columns["width"])

    def merged(self, labels: Array) -> "Counts":
        """Join neighbours that have the same label, and drop those whose label is negative."""
        opens = np.append(True, (np.diff(labels) != 0) | (self.low[1:] > _GAP * self.high[:-1]))
        first = np.flatnonzero(opens)
        kept = labels[first] >= 0
        columns = {key: np.add.reduceat(values, first)[kept] for key, values in self.columns.items()}
        high = np.maximum.reduceat(self.high, first)
        return replace(self, low=self.low[first][kept], high=high[kept], columns=columns)

    def between(self, edges: Any) -> Array:
        """For each bin, the interval that holds its centre, or −1."""
        place = np.searchsorted(edges, (self.low + self.high) / 2, side="right") - 1
        return np.where(place < len(edges) - 1, place, -1)

    def for_display(self, bins: Any) -> "Counts":
        if np.ndim(bins):
            shown = self.merged(self.between(increasing(bins, "keV", "bins")))
            if not len(shown.low):
                raise InputError(f"bins: they hold none of the channels of {self.name}")
            return shown
        if bins is not None:
            count = whole(bins, "bins", 0)
            return self._in_equal_ratios(count) if count else self
        count = _STOKES_BINS if self.stokes else _MOST_BINS
        shown = self if len(self.low) <= _MOST_BINS else self._in_equal_ratios(count)
        return shown if self.stokes else shown._filled()

    def _in_equal_ratios(self, count: int) -> "Counts":
        edges = np.geomspace(max(self.low[0], self.high[0] / 10), self.high[-1], count + 1)
        return self.merged(self.between(edges))

    def _filled(self) -> "Counts":
        """Join bins until each has enough counts for an error bar to mean something."""
        labels, held = np.zeros(len(self.low), dtype=int), 0.0
        for index, counts in enumerate(self.columns["net"] + self.columns["background"]):
            if held >= _LEAST_COUNTS:
                labels[index:], held = labels[index] + 1, 0.0
            held += counts
        return self.merged(np.minimum(labels, max(labels[-1] - (held < _LEAST_COUNTS / 2), 0)))


def _tables(
    data: Dataset, folded: dict[str, dict[Dataset, list[CountTable]]]
) -> Iterator[tuple[CountTable, Columns]]:
    if not folded:
        folded = {"model": {data: Term.for_kind(data)(data, FitSetup()).tables(None)}}
    for index, table in enumerate(folded["model"][data]):
        columns = {name: getattr(table, name) for name in ("net", "variance", "background", "model_variance")}
        columns |= {name: tables[data][index].model for name, tables in folded.items()}
        yield table, {name: values for name, values in columns.items() if values is not None}


def _folded(result: Result) -> dict[str, dict[Dataset, list[CountTable]]]:
    statistic, values = result._statistic, best_values(result)[None]
    views = {"model": View(), "unit": View(fraction=1 + 1j)}
    views |= {f"component {name}": view for name, view in component_views(result).items()}
    return {
        name: {term.data: term.tables(each) for term, each in statistic.expected(values, view)}
        for name, view in views.items()
    }


def stokes_counts(subject: Subject, group: str | None = None) -> list[Counts]:
    """The phase or time bins of one event list are added up."""
    sets = datasets(data_of(subject, group))
    folded = _folded(subject) if isinstance(subject, Result) else {}
    pairs = {(each.labels["detector"], each.labels["observation"]) for each in sets}
    repeated = len(pairs) > len({detector for detector, _ in pairs})
    found: dict[Any, Counts] = {}
    for data in sets:
        name = data.labels["detector"] + f" {data.labels['observation']}" * repeated
        name += f" {data.labels['region']}" if "region" in data.labels else ""
        for table, columns in _tables(data, folded):
            order = np.argsort(table.low)  # A grating's channels run down in energy.
            low, high = table.low[order].astype(float), table.high[order].astype(float)
            columns = {key: values[order] for key, values in columns.items()} | {"width": high - low}
            new = Counts(name, table.stokes, (data,), low, high, columns)
            key = (name, data.file) if "bin" in data.labels else id(data), new.stokes, low.tobytes()
            if old := found.get(key):
                sums = {column: old.columns[column] + values for column, values in new.columns.items()}
                new = replace(old, sets=(*old.sets, data), columns=sums | {"width": old.columns["width"]})
            found[key] = new
    return list(found.values())
