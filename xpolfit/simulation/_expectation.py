"""The counts that a model and a background give on an instrument."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import number
from xpolfit.data import IXPE_BAND, labels_of
from xpolfit.instrument import Response
from xpolfit.likelihood import Fold
from xpolfit.models import (
    ONE_CYCLE,
    ONE_CYCLE_WEIGHTS,
    WHOLE,
    Emission,
    Evaluator,
    Instants,
    Model,
    Stokes,
    View,
    averaged,
    total,
)
from xpolfit.simulation._instrument import Instrument

_BACKGROUND_INDEX = 1.3
_CHUNK = 2**14


class Expectation:
    """A model at its own values, on each detector of an instrument."""

    def __init__(self, model: Model, instrument: Instrument) -> None:
        # Values for groups that the instrument lacks, as a joint fit's model has, are passed over.
        self._binding = model._bind(
            [{"detector": labels_of(each)["detector"]} for each in instrument._origins], strict=False
        )
        self._values, self.clocks = self._binding.linked(self._binding.values[None]), self._binding.clocks
        self._evaluator, self._expression = Evaluator(model._tree, self._binding), model.expression

    def rates(self, index: int, response: Response, instants: Instants, view: View = WHOLE) -> list[Emission]:
        """Counts/s in every channel of one detector, for the whole PSF."""
        gain = self._binding.columns[index].get(None)
        fold = Fold.of_channels(response, slice(None)).with_gain(self._values[:, gain] if gain else None)
        emissions = self._evaluator.batch(self._values)(index, fold.edges, instants, view)
        return [replace(each, spectrum=fold.stokes(each.spectrum)) for each in emissions]

    def _checked(self, counts: Stokes) -> Stokes:
        if (
            not (np.abs(counts.linear) <= counts.intensity * (1 + 1e-9) + 1e-12).all()
            or np.isinf(counts.intensity).any()
        ):
            raise InputError(
                f"model '{self._expression}': the counts are not finite, or more than fully modulated"
            )
        return counts

    def counts(self, index: int, response: Response, exposure: float, view: View = WHOLE) -> Stokes:
        """At the model's epoch, averaged over pulse phase."""
        mean = averaged(self.rates(index, response, ONE_CYCLE, view), ONE_CYCLE_WEIGHTS)
        return self._checked(mean.scaled(exposure))

    def at_events(self, index: int, response: Response, channel: Array, instants: Instants) -> Stokes:
        """The rate in each event's channel, at its own instant."""
        rates, step = Stokes(np.zeros(len(channel)), np.zeros(len(channel), complex)), _CHUNK
        for first in range(0, len(channel), step := step if self.clocks else len(channel) + 1):
            rows = slice(first, first + step)
            own = Instants(
                *(None if clock is None else clock[rows] for clock in (instants.time, instants.phase))
            )
            pick = partial(_own_channel, channel[rows])
            found = total(
                each.spectrum.map(pick) * each.factor.map(np.ravel)
                for each in self.rates(index, response, own)
            )
            rates.intensity[rows], rates.polarized[rows] = found.intensity, found.linear  # type: ignore[index]
        return self._checked(rates)


def _own_channel(channel: Array, rates: Array) -> Array:
    return rates[np.arange(len(channel)), 0, channel] if rates.ndim > 2 else rates[0, channel]


def background_counts(rate: Any, response: Response, exposure: float) -> Array:
    """Counts per arcmin² in each channel, for a power law with this rate in counts/s/arcmin² in 2–8 keV."""
    rate = number(rate, "1 / (s arcmin2)", "background_rate")
    if rate < 0:
        raise InputError(f"background_rate must not be negative, not {rate:g}")
    low, high = (
        np.asarray(edge, dtype=float) for edge in (response.matrix.channel_low, response.matrix.channel_high)
    )
    shape = (high - low) * np.maximum((low + high) / 2, 1.0) ** -_BACKGROUND_INDEX
    return rate * exposure * shape / max(shape[response.inside(IXPE_BAND)].sum(), 1e-300)
