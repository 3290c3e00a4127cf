"""The pulse profile: the count rate in bins of phase, observed and as the model gives it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._types import Array
from xpolfit.data import Events, datasets
from xpolfit.estimation import net_rate
from xpolfit.inference.curves._clock_bins import phase_spans, within_phases
from xpolfit.inference.curves._counts import observed_tables
from xpolfit.inference.curves._subject import Subject, band_or_all
from xpolfit.inference.results import Result, best_values, statistic_of
from xpolfit.likelihood import CountTable, Term

_BINS = 32


@dataclass(frozen=True, eq=False)
class PulseProfile:
    """Rates in counts/s, summed over detectors, in the bins of phase from `low` to `high`. Each is (bins,).

    `rate` is less the background. A bin with no exposure is NaN, and so is `model` if there is none.
    """

    low: Array
    high: Array
    rate: Array
    error: Array
    model: Array


def _intensity_table(subject: Subject, events: Events, part: Events) -> CountTable:
    """The counts of I in a `part` of one of the subject's event lists."""
    if not isinstance(subject, Result):
        return observed_tables(part)[0]
    statistic = statistic_of(subject)
    index = datasets(subject.data).index(events)
    ((_, model_batch),) = statistic.model_batches(best_values(subject)[None], sets=[index])
    term = Term.for_kind(part)(part, statistic.setup)
    # A part may have a background of its own shape, and here that is measured and not fitted.
    own = term.parameters()
    if len(own) != model_batch.own.shape[1]:
        model_batch = replace(model_batch, own=np.array([[parameter.spec.default for parameter in own]]))
    return term.tables(term.expect(model_batch))[0]


def pulse_profile(subject: Subject, sets: list[Events], energy: Any) -> PulseProfile:
    """The pulse profile of event lists that have phases, in a band of energy."""
    band = band_or_all(energy)
    spans = phase_spans(sets, _BINS)
    rates = []
    for span in spans:
        pieces = []
        for events in sets:
            for part in within_phases(events, span):
                pieces.append((part, _intensity_table(subject, events, part)))
        rates.append(net_rate(pieces, band))
    low, high = np.array(spans).T
    return PulseProfile(
        low=low,
        high=high,
        rate=np.array([net.rate for net in rates]),
        error=np.array([net.error for net in rates]),
        model=np.array([net.model for net in rates]),
    )
