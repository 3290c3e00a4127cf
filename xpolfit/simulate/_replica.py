"""New data like the observed, drawn from a model at given values."""

from dataclasses import replace

import numpy as np

from xpolfit._types import Array
from xpolfit.data._data import Data
from xpolfit.data._dataset import Dataset
from xpolfit.data._events import EventList
from xpolfit.models._evaluation import Stokes
from xpolfit.simulate._draws import draw_channels, draw_directions, event_modulation
from xpolfit.stats._joint import JointStatistic
from xpolfit.stats._terms import EventTerm, SpectrumTerm


def _events(
    observed: EventList, expected: Stokes, phases: tuple[float, float], rng: np.random.Generator
) -> EventList:
    """Weights and phases, which the model does not describe, are drawn from the observed ones."""
    counts, weight, phase = observed.counts, None, None
    if observed.weight is None or not len(observed):
        channel = draw_channels(expected.intensity[0], rng)
    else:
        # An empty channel borrows its weights from the next one that has events.
        filled = np.flatnonzero(observed.weight_sums)
        donor = filled[np.minimum(np.searchsorted(filled, np.arange(observed.size)), len(filled) - 1)]
        channel = draw_channels(expected.intensity[0] * counts[donor] / observed.weight_sums[donor], rng)
        first = (np.cumsum(counts) - counts)[donor[channel]]
        picks = (first + rng.random(len(channel)) * counts[donor[channel]]).astype(int)
        weight = observed.weight[np.argsort(observed.channel, kind="stable")[picks]]
    if observed.phase is not None:
        phase = (
            rng.choice(observed.phase, len(channel))
            if len(observed)
            else rng.uniform(*phases, len(channel)) % 1
        )
    modulation = event_modulation(expected, channel, phase)
    if weight is not None:
        modulation *= weight / observed.weight_scale[channel]
    return EventList(observed.size, channel, *draw_directions(modulation, rng), None, weight, phase)


def _spectrum(term: SpectrumTerm, model: Array, rng: np.random.Generator) -> Dataset:
    bins = term.observed
    if term.name == "chi2":
        counts = rng.normal(model, np.sqrt(bins.net_variance)) + bins.scale * bins.background
        return replace(term.data, simulated=replace(bins, counts=counts))
    truth = np.zeros_like(model) if term.name == "cstat" else term.profiled_background(bins, model)
    counts = rng.poisson(np.maximum(model + bins.scale * truth, 0)).astype(float)
    if term.name == "pgstat":
        off, variance = rng.normal(truth, np.sqrt(bins.background_variance)), bins.background_variance
    else:
        off = variance = rng.poisson(np.maximum(truth, 0)).astype(float)
    new = replace(bins, counts=counts, variance=counts, background=off, background_variance=variance)
    return replace(term.data, simulated=new)


def replica(statistic: JointStatistic, values: Array, rng: np.random.Generator) -> Data:
    sets: list[Dataset] = []
    for term, source, nuisance in statistic.sources(values[None]):
        if isinstance(term, EventTerm):
            pairs = zip(term.regions, term.expected(source, nuisance), strict=True)
            lists = [_events(region.events, expected, region.phases, rng) for region, expected in pairs]
            sets.append(replace(term.data, source=lists[0], background=lists[1] if term.background else None))
        else:
            sets.append(_spectrum(term, source.intensity[0], rng))
    return Data(sets)
