"""The counts that a model and a background give on an instrument."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from xpolfit._axes import shown_labels
from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import number
from xpolfit.data import IXPE_BAND, axes_of
from xpolfit.instrument import Response
from xpolfit.likelihood import ChangingLimits, Fold, QuadratureGrid
from xpolfit.models import (
    AT_THE_CENTRE,
    ONE_CYCLE,
    ONE_CYCLE_WEIGHTS,
    WHOLE,
    Brightness,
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
_CHUNK, _SPECTRA = 2**14, 1024  # Instants at a time, without and with a spectrum for each.
_STEPS = 4096, 192  # Along one clock, and along each of two.
_HEADROOM = 1.05
_TWO = Instants(np.array([0.0, 1e-6]), np.array([0.0, 0.5]))


@dataclass(frozen=True)
class Source:
    """A part of the model that has one place on the sky."""

    view: View
    brightness: Brightness
    radial: bool = False


class Expectation:
    """A model at its own values, on each detector of an instrument."""

    def __init__(self, model: Model, instrument: Instrument) -> None:
        # Values for groups that the instrument lacks, as a joint fit's model has, are passed over.
        self._binding = model._bind(
            [{"detector": shown_labels(axes_of(each))["detector"]} for each in instrument._origins],
            strict=False,
        )
        self._values, self.clocks = self._binding.linked(self._binding.values[None]), self._binding.clocks
        self._evaluator, self._expression = Evaluator(model._tree, self._binding), model.expression

    @property
    def on_the_sky(self) -> bool:
        """Whether the model has sky components."""
        return list(self._binding.sources) != [None]

    def sources(self, index: int) -> list[Source]:
        if not self.on_the_sky:
            return [Source(WHOLE, AT_THE_CENTRE)]
        binding, batch = self._binding, self._evaluator.batch(self._values)
        return [
            Source(
                View(additive, resolved=True),
                batch.brightness(index, sky, exact=True),
                any(binding.components[each].radial for each in binding.acting_on[additive]),
            )
            for sky, members in binding.sources.items()
            for additive in members
        ]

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

    def check_limits(self, quadrature: QuadratureGrid) -> None:
        limits = ChangingLimits(self._binding, [quadrature] * len(self._binding.columns))
        if limits and not limits.hold(self._values)[0]:
            names = ", ".join(self._binding.slots[column].name for column in limits.reached(self._values[0]))
            raise InputError(f"model '{self._expression}': {names} leaves its limits during the observation")

    def _grid(self, days: tuple[float, float]) -> dict[str, Array]:
        """The middles of steps so short that a spectrum is constant within each."""
        ranges = {clock: days if clock == "time" else (0, 1) for clock in sorted(self.clocks)}
        count = _STEPS[len(ranges) - 1]
        return {
            clock: low + (high - low) * (np.arange(count) + 0.5) / count
            for clock, (low, high) in ranges.items()
        }

    def ceiling(self, index: int, response: Response, days: tuple[float, float], view: View) -> Array | None:
        """Counts/s that each channel never exceeds; None if the flux is steady."""
        grid = self._grid(days) if self.clocks else {}
        every = [each.ravel() for each in np.meshgrid(*grid.values())]
        highest = np.zeros(1)
        for first in range(0, len(every[0]) if every else 0, _SPECTRA):
            instants = Instants(
                **{c: each[first : first + _SPECTRA] for c, each in zip(grid, every, strict=True)}
            )
            parts = self.rates(index, response, instants, view)
            rate = sum(each.spectrum.intensity * each.factor.intensity for each in parts)
            if np.ndim(rate) < 3:
                return None
            highest = np.maximum(highest, np.max(rate, axis=0)[0])
        return _HEADROOM * highest if every else None

    def at_events(
        self, index: int, response: Response, channel: Array, instants: Instants, view: View = WHOLE
    ) -> Stokes:
        """The rate in each event's channel, at its own instant."""
        rates = Stokes(np.zeros(len(channel)), np.zeros(len(channel), complex))
        clocks: dict[str, Array] = {clock: instants.along(clock) for clock in sorted(self.clocks)}
        which, step = np.arange(len(channel)) * bool(clocks), _CHUNK
        if (
            len(channel)
            and clocks
            and any(e.spectrum.varies for e in self.rates(index, response, _TWO, view))
        ):
            # A fold for each event would be slow, so those that are close in time share one.
            grid = self._grid((clocks["time"].min(), clocks["time"].max()) if "time" in clocks else (0, 1))
            nearest = [np.searchsorted((grid[c][1:] + grid[c][:-1]) / 2, clocks[c]) for c in clocks]
            used, which = np.unique(
                np.ravel_multi_index(nearest, list(map(len, grid.values()))), return_inverse=True
            )
            steps = np.unravel_index(used, list(map(len, grid.values())))
            clocks, step = {c: grid[c][each] for c, each in zip(grid, steps, strict=True)}, _SPECTRA
        order = np.argsort(which, kind="stable")
        ends = np.searchsorted(which[order], np.arange(0, which.max(initial=-1) + 1 + step, step))
        for block, (start, stop) in enumerate(pairwise(ends)):
            rows, first = order[start:stop], block * step
            own = Instants(**{clock: values[first : first + step] for clock, values in clocks.items()})
            pick = partial(_at, which[rows] - first, channel[rows])
            parts = self.rates(index, response, own, view)
            found = total(each.spectrum.map(pick) * each.factor.map(pick) for each in parts)
            rates.intensity[rows], rates.polarized[rows] = found.intensity, found.linear  # type: ignore[index]
        return self._checked(rates)


def _at(instant: Array, channel: Array, values: Array) -> Array:
    """From an array of one model, which may be the same at all instants or in all channels."""
    column = channel if values.shape[-1] > 1 else 0
    return values[instant, 0, column] if values.ndim > 2 else values[0, column]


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
