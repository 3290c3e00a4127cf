"""The unbinned likelihood of one detector's events."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Events
from xpolfit.instrument import wholly_inside
from xpolfit.likelihood._angle_sums import round_variance
from xpolfit.likelihood._fold import Fold
from xpolfit.likelihood._records import CellImage, ChannelSums, CountTable, TimeSeries
from xpolfit.likelihood._residuals import TINY, Residuals
from xpolfit.likelihood._schedule import MAX_PANELS
from xpolfit.likelihood._stack import Stack
from xpolfit.likelihood._term import FitSetup, ModelBatch, Term
from xpolfit.likelihood.events import _sums
from xpolfit.likelihood.events._background import Background
from xpolfit.likelihood.events._cells import Cells
from xpolfit.likelihood.events._emitters import (
    Emitter,
    RegionModel,
    counts_by_place,
    mean_counts,
    node_counts,
    region_model,
)
from xpolfit.likelihood.events._layout import OnField, layout_of
from xpolfit.likelihood.events._positions import Profile, profile_doubts, residuals_by_position
from xpolfit.likelihood.events._region import Region
from xpolfit.likelihood.events._replica import replica
from xpolfit.likelihood.events._resolution import channel_panels, coarse_panels
from xpolfit.likelihood.events._stacks import ChangingStack, Member, SteadyStack
from xpolfit.likelihood.events._uneven import as_exposed, in_likelihoods_frame
from xpolfit.models import Brightness, Emission, OwnParameter, Stokes


@dataclass
class ExpectedEvents:
    """The emitters, and what they give together in each region."""

    sources: list[Emitter]
    backgrounds: list[Emitter]
    in_regions: Callable[[list[Emitter]], list[RegionModel]]

    @cached_property
    def regions(self) -> list[RegionModel]:
        """This is the costly part, which total counts do not need."""
        with np.errstate(all="ignore"):
            return self.in_regions(self.sources + self.backgrounds)


class EventTerm(Term[Events, ExpectedEvents], handles=Events):
    """The classes of position are the source region and any off region, or a field's cells. Nothing is
    subtracted.
    """

    def __init__(self, data: Events, setup: FitSetup) -> None:
        for clock in setup.clocks:
            if getattr(data.source, clock) is None or data.angle_bins:
                needs = "an ephemeris" if clock == "phase" else "a TIME column"
                raise InputError(f"{data.file}: a {clock}-dependent model needs unbinned events with {needs}")
        super().__init__(data, setup)
        key = id(data.response), data.channels
        if key not in setup.folds:
            setup.folds[key] = Fold.of_channels(data.response, data.columns)
        self.fold, self.edges, self.layout = setup.folds[key], data.response.edges, layout_of(data)
        self.name = "cstat" if data.angle_bins else "weighted" if data.weighted else "unbinned"
        self.bins = sum(len(data.channels) * data.angle_bins or len(events) for events in data.lists)
        self.background, self.resolved = (
            Background(data) if self.layout.background else None,
            self.layout.resolved,
        )
        self.channels = channel_panels(data, smooth=bool(setup.clocks) or self.resolved)
        self._sort()

    def _sort(self) -> None:
        lists = [in_likelihoods_frame(each, self.data.angle_exposure) for each in self.data.lists]
        cells = [Cells(each, self.quadrature.panels, self.channels, each.places) for each in lists]
        self.regions = [
            Region(each, self.data, self.quadrature.weights, self.layout.areas, self.setup.tolerance)
            for each in cells
        ]
        self.size = math.prod(cells[0].shape)

    def changed(self, **attributes: Any) -> Self:
        made = super().changed(**attributes)
        made._sort()
        return made

    def on(self, data: Events) -> Self:
        return type(self)(data, self.setup).changed(quadrature=self.quadrature, channels=self.channels)

    def rough(self) -> Self:
        if self.regions[0].cells.by_channel:
            return self
        return self.changed(setup=replace(self.setup, tolerance=math.inf))

    def parameters(self) -> list[OwnParameter]:
        own = self.background.parameters(self.layout.background_density) if self.background else []
        return own + self.layout.parameters()

    @property
    def efficiency(self) -> Array:
        return self.data.exposure * self.fold.efficiency

    def expect(self, model_batch: ModelBatch) -> ExpectedEvents:
        fold, layout = self.fold.with_gain(model_batch.gain), self.layout
        sources = [
            Emitter(Emission(fold.stokes(each.spectrum), each.factor), layout.spreads(each, model_batch))
            for each in model_batch.emissions(self.edges, self.quadrature.instants, self.resolved)
        ]
        backgrounds = (
            [Emitter(self.background.density(model_batch.own), layout.background)] if self.background else []
        )
        return ExpectedEvents(sources, backgrounds, self._in_regions)

    def _in_regions(self, emitters: list[Emitter]) -> list[RegionModel]:
        models, channels = [], self.channels.nodes
        for index, mean in enumerate(mean_counts(emitters, self.quadrature.weights)):
            cells = self.regions[index].cells
            nodes = mean if cells.by_channel else node_counts(emitters, index, channels)
            mean, nodes = (as_exposed(each, self.data.angle_exposure) for each in (mean, nodes))
            models.append(region_model(mean, nodes, channels, cells.shape, self.layout.areas))
        return models

    def statistic(self, expected: ExpectedEvents) -> Array:
        first, *others = map(Region.statistic, self.regions, expected.regions)
        return sum(others, first)

    def stack_key(self, twin: int) -> Hashable | None:
        data, plain = self.data, isinstance(self.fold.transfer, np.ndarray) and not self.resolved
        if not plain or data.angle_bins or data.angle_exposure is not None or self.regions[0].kernel.direct:
            return None
        alike = self.edges.tobytes(), len(data.channels), data.labels.get("bin")
        if self.setup.clocks:
            return None if self.background else (alike, twin, self.quadrature.instants.key)
        return alike, self.background is None, data.polarized_background

    @classmethod
    def stack(cls, terms: Sequence[Self]) -> Stack:
        members = [Member(each.fold, each.regions, each.layout, each.background) for each in terms]
        lead = terms[0]
        return ChangingStack(members, lead.quadrature.instants) if lead.setup.clocks else SteadyStack(members)

    def standardised(self, expected: ExpectedEvents) -> list[Array]:
        return [
            each for vectors in map(Region.standardised, self.regions, expected.regions) for each in vectors
        ]

    def _source(self, expected: ExpectedEvents) -> Stokes:
        return mean_counts(expected.sources, self.quadrature.weights)[0]

    def source_counts(self, expected: ExpectedEvents) -> Array:
        return self._source(expected).intensity.sum(axis=(1, 2))

    def _net(self, counts: list[Array]) -> Array:
        return counts[0] - self.data.area_ratio * counts[-1]

    @property
    def net_counts(self) -> float:
        counts = self.data.source.weight_sums.sum()
        return float(
            max(counts - self.layout.background_density * self.data.aperture.source_area, 0.05 * counts)
        )

    def brightness(self, expected: ExpectedEvents) -> Array:
        """If the model's flux is steady, only the events can tell how bright each instant was."""
        if self.quadrature.panels and expected.regions[0].level is None:
            observed = self._net([region.kernel.effective_weight.sum(axis=(1, 2)) for region in self.regions])
            if observed.sum() > 0:
                return observed / observed.sum()
        return self.quadrature.weights

    def residuals(self, expected: ExpectedEvents) -> list[Residuals]:
        parts = zip(self.regions, expected.regions, ("", "the off region's "), strict=False)
        rows = [row for region, model, prefix in parts for row in region.residuals(model, prefix)]
        if isinstance(self.layout, OnField):
            counts = self._on_field(self.layout, expected)
            rows += residuals_by_position(self.regions[0], expected.regions[0], *counts)
        return rows

    def _by_place(self, expected: ExpectedEvents, region: int = 0) -> Stokes:
        return counts_by_place(expected.sources + expected.backgrounds, region, self.quadrature.weights)

    def _on_field(self, layout: OnField, expected: ExpectedEvents) -> tuple[Array, Array, Array]:
        """The cells' centroids, and their observed and expected effective counts by channel."""
        scale = self.data.source.weight_scale
        return layout.optics.centroids, layout.counts / scale, self._by_place(expected).intensity[0] / scale

    @classmethod
    def doubts(cls, fitted: Sequence[tuple[Self, ExpectedEvents]]) -> list[str]:
        profiles = [
            Profile.of(*term._on_field(term.layout, expected))
            for term, expected in fitted
            if isinstance(term.layout, OnField)
        ]
        return profile_doubts(profiles) if profiles else []

    def picture(self) -> CellImage | None:
        return self.layout.picture()

    def check_source(self, brightness: Brightness, name: str) -> None:
        self.layout.check(brightness, name)

    def information(self, expected: ExpectedEvents, band: tuple[float, float]) -> float:
        source, whole = (
            counts_by_place(expected.sources, 0, self.quadrature.weights),
            self._by_place(expected).intensity,
        )
        loss = np.sinc(1 / self.data.angle_bins) ** 2 if self.data.angle_bins else 1.0
        if self.data.angle_exposure is not None:
            loss /= float(round_variance(self.data.angle_noise))
        if self.data.polarized_background:
            loss /= 1 + self.data.area_ratio * (1 - source.intensity.sum() / whole.sum())
        each = np.abs(source.linear) ** 2 / 2 / (2 * whole * self.data.source.weight_scale + TINY)
        return float(loss * each[..., wholly_inside(self.data.low, self.data.high, band)].sum())

    def time_series(self, expected: ExpectedEvents, days: float) -> TimeSeries | None:
        mean = self._by_place(expected)
        response = (mean.linear.real / (mean.intensity + TINY))[0]
        return _sums.time_series(self.data.source, response, self.quadrature, days)

    def replica(self, expected: ExpectedEvents, rng: np.random.Generator) -> Events:
        pairs = enumerate(zip(self.regions, expected.regions, strict=True))
        source, *off = (
            replica(
                region.cells,
                model,
                as_exposed(self._by_place(expected, index), self.data.angle_exposure).intensity[0],
                self.data,
                rng,
                self.timed,
            )
            for index, (region, model) in pairs
        )
        return replace(self.data, source=source, background=off[0] if off else None)

    def tables(self, expected: ExpectedEvents | None) -> list[CountTable]:
        if expected is None:
            return _sums.count_tables(self.data, None, None)
        emitters, weights = (
            (expected.sources, expected.sources + expected.backgrounds),
            self.brightness(expected),
        )
        return _sums.count_tables(self.data, *(mean_counts(each, weights)[0] for each in emitters))

    @classmethod
    def channel_sums(cls, datasets: Sequence[Events], complete_only: bool) -> list[ChannelSums]:
        return [_sums.channel_sums(each) for each in datasets]

    def refined(self, model_batch: ModelBatch) -> Self:
        if self.regions[0].cells.nodes_per_event == 1:
            return self
        now, quadrature, channels = self.expect(model_batch).regions, self.quadrature, self.channels

        def coarse(axis: str, finer: EventTerm) -> Array:
            trials = zip(self.regions, now, finer.regions, finer.expect(model_batch).regions, strict=True)
            return np.any([coarse_panels(axis, *each) for each in trials], axis=0)

        for clock, panels in self.quadrature.panels.items():
            chosen = coarse(clock, self.changed(quadrature=self.quadrature.split(clock)))
            if chosen.any() and len(panels) < MAX_PANELS:
                quadrature = quadrature.split(clock, chosen)
        if channels.size > 1:
            channels = channels.split(coarse("channel", self.changed(channels=channels.split())))
        if quadrature is self.quadrature and len(channels) == len(self.channels):
            return self
        return self.changed(quadrature=quadrature, channels=channels)
