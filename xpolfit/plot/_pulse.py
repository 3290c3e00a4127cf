"""The pulse profile: the count rate in bins of phase, observed and as the model gives it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from xpolfit._types import Array
from xpolfit._units import interval
from xpolfit.data import Events, datasets
from xpolfit.inference import Result
from xpolfit.instrument import wholly_inside
from xpolfit.likelihood import CountTable, FitSetup, Term
from xpolfit.plot import _style
from xpolfit.plot._clock_bins import Span, phase_spans, within_phases
from xpolfit.plot._panels import DATA
from xpolfit.plot._subject import Subject, best_values

_BINS = 32


def _counts(subject: Subject, whole: Events, part: Events) -> CountTable:
    """Of a part of one of the subject's event lists."""
    if not isinstance(subject, Result):
        return Term.for_kind(part)(part, FitSetup()).tables(None)[0]
    statistic, index = subject._statistic, datasets(subject.data).index(whole)
    ((_, model_batch),) = statistic.model_batches(best_values(subject)[None], sets=[index])
    term = Term.for_kind(part)(part, statistic.setup)
    # A part may have a background of its own shape, and here that is measured and not fitted.
    if len(own := term.parameters()) != model_batch.own.shape[1]:
        model_batch = replace(model_batch, own=np.array([[each.spec.default for each in own]]))
    return term.tables(term.expect(model_batch))[0]


def _rates(subject: Subject, sets: list[Events], span: Span, band: Span) -> Array:
    """The net rate, its variance and the model's rate, summed over detectors and bands."""
    sums: dict[tuple[str, range], Array] = {}
    for each in sets:
        for part in within_phases(each, span):
            table, key = _counts(subject, each, part), (each.labels["detector"], each.channels)
            columns = table.net, table.variance, table.net * np.nan if table.model is None else table.model
            counts = np.array(columns)[:, wholly_inside(table.low, table.high, band)].sum(axis=1)
            sums[key] = sums.get(key, 0) + np.append(counts, part.exposure)
    rates = [each[:3] / each[3] ** np.array([1, 2, 1]) for each in sums.values() if each[3] > 0]
    return np.sum(rates, axis=0) if rates else np.full(3, np.nan)


def draw_pulse(ax: _style.Axes, subject: Subject, sets: list[Events], energy: Any, cycles: int) -> None:
    band = (0, math.inf) if energy is None else interval(energy, "keV", "energy")
    spans = phase_spans(sets, _BINS)
    rate, variance, model = np.tile(
        np.transpose([_rates(subject, sets, each, band) for each in spans]), cycles
    )
    low, high = np.concatenate([np.array(spans) + cycle for cycle in range(cycles)]).T
    _style.points(ax, low, high, rate, np.sqrt(variance), DATA, gid="data")
    if isinstance(subject, Result):
        _style.steps(ax, low, high, model, color=_style.COLOURS[0], lw=1.2, gid="model")
    _style.name_axes(ax, y="Rate (counts/s)")
