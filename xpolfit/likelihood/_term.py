"""The term: all that fits, posteriors, checks and figures ask of one data set."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Dataset
from xpolfit.likelihood._fold import Fold
from xpolfit.likelihood._records import CellImage, ChannelSums, CountTable, TimeSeries
from xpolfit.likelihood._residuals import Residuals
from xpolfit.likelihood._schedule import MAX_PANELS, QuadratureGrid
from xpolfit.models import (
    STEADY,
    Batch,
    Brightness,
    Clock,
    Emission,
    Instants,
    OwnParameter,
    Stokes,
    View,
    averaged,
)

Kind = TypeVar("Kind", bound=Dataset)
Expected = TypeVar("Expected")


@dataclass(frozen=True)
class FitSetup:
    """What the terms of one fit have in common."""

    clocks: frozenset[Clock] = frozenset()  # What the model changes with.
    epoch: float = 0.0  # The MJD from which it counts time.
    span: float = 1.0  # The seconds that the data cover.
    tolerance: float = 1e-4  # On one term's S.
    folds: dict[Hashable, Fold] = field(default_factory=dict)


@dataclass(slots=True)
class ModelBatch:
    """A batch of n models, as one data set sees it."""

    batch: Batch
    dataset: int
    view: View
    own: Array  # (n, the term's own parameters)
    gain: Array | None  # (n, 2), if the model has a gain.

    def emissions(self, edges: Array, instants: Instants = STEADY, resolved: bool = False) -> list[Emission]:
        """Photons/cm²/s in each bin of energy; if `resolved`, apart for each place on the sky."""
        return self.batch(
            self.dataset, edges, instants, replace(self.view, resolved=True) if resolved else self.view
        )


class Term(ABC, Generic[Kind, Expected]):
    """One data set's share of S = −2 ln L. `class Mine(Term, handles=MyDataset)` adds a kind of data.

    `expect` folds a batch of models, and the other methods take what it returns. Those that give no array
    of n rows are called with a batch of one.
    """

    _by_kind: ClassVar[dict[type, type["Term"]]] = {}
    name: str  # Of the statistic, as reports give it.
    bins: int  # Or events, if they are not binned.
    edges: Array  # The energies, in keV, at which it needs the model.
    resolved = False  # Whether it can tell sources apart on the sky.
    size = 1  # The numbers that it holds for each model, if those are so many that a batch must be small.
    timed = False  # Whether replicas need times, although this model does not.

    def __init_subclass__(cls, handles: type[Dataset]) -> None:
        super().__init_subclass__()
        Term._by_kind[handles] = cls

    @staticmethod
    def for_kind(data: Dataset) -> type["Term"]:
        return next(Term._by_kind[kind] for kind in type(data).__mro__ if kind in Term._by_kind)

    def __init__(self, data: Kind, setup: FitSetup) -> None:
        self.data, self.setup, good = data, setup, data.good_time
        if "time" in setup.clocks and not np.diff(good.intervals).sum() * good.mjd_zero > 0:
            raise InputError(f"{data.file}: the model changes with time, but the file has no date and times")
        self.quadrature = QuadratureGrid.first(good, setup.clocks, setup.epoch, setup.span)

    @abstractmethod
    def expect(self, model_batch: ModelBatch) -> Expected:
        """The counts that the models give."""

    @abstractmethod
    def statistic(self, expected: Expected) -> Array:
        """S for each model, up to a constant."""

    @abstractmethod
    def standardised(self, expected: Expected) -> list[Array]:
        """(n, k) arrays r such that JᵀJ, with J = ∂r/∂θ, is the Fisher information."""

    @abstractmethod
    def source_counts(self, expected: Expected) -> Array:
        """The source's total counts for each model; 0 if the data are not counts."""

    @property
    @abstractmethod
    def net_counts(self) -> float:
        """What was observed of `source_counts`."""

    @abstractmethod
    def residuals(self, expected: Expected) -> list[Residuals]:
        """Standard normal if the model is true."""

    @abstractmethod
    def replica(self, expected: Expected, rng: np.random.Generator) -> Kind:
        """New data like these, drawn from the model."""

    def parameters(self) -> list[OwnParameter]:
        """Its own, such as a background's."""
        return []

    def photons(self, model_batch: ModelBatch) -> Stokes:
        """The models' mean over the good time, in the bins of `edges`."""
        return averaged(model_batch.emissions(self.edges, self.quadrature.instants), self.quadrature.weights)

    @property
    def efficiency(self) -> Array:
        """The counts that one photon/cm²/s gives in each bin of `edges`. A rough guide will do."""
        return np.ones(len(self.edges) - 1)

    def brightness(self, expected: Expected) -> Array:
        """The weight of each instant in a mean of the polarization."""
        return self.quadrature.weights

    def discrepancy(self, expected: Expected) -> float:
        """What a check by simulation compares."""
        return sum(float(row.pulls @ row.pulls) for row in self.residuals(expected))

    def information(self, expected: Expected, band: tuple[float, float]) -> float:
        """The inverse variance of a weak constant q, given the counts of a source with q = u = 1."""
        return 0.0

    def time_series(self, expected: Expected, days: float) -> TimeSeries | None:
        """In bins this wide, given the counts of a source with q = 1. None if the data have no times."""
        return None

    def picture(self) -> CellImage | None:
        """If it is `resolved`."""
        return None

    def check_source(self, brightness: Brightness, name: str) -> None:
        """Refuse a sky component that these data cannot hold."""
        return

    @classmethod
    def doubts(cls, fitted: Sequence[tuple[Self, Expected]]) -> list[str]:
        """Warnings that only this kind of data can give, from all its terms together."""
        return []

    def tables(self, expected: Expected | None) -> list[CountTable]:
        """The counts of I, Q and U by energy, for figures."""
        return []

    @classmethod
    def channel_sums(cls, datasets: Sequence[Kind], complete_only: bool) -> list[ChannelSums]:
        """For the quick look. With `complete_only`, data that cannot give both q and u are passed over."""
        return []

    def changed(self, **attributes: Any) -> Self:
        made = copy.copy(self)
        vars(made).update(attributes)
        return made

    def on(self, data: Kind) -> Self:
        """For a replica, with the same nodes."""
        return type(self)(data, self.setup).changed(quadrature=self.quadrature)

    def rough(self) -> Self:
        """For searches: quicker, with an S that only ranks models."""
        return self

    def refined(self, model_batch: ModelBatch) -> Self:
        """With more nodes if these models need them, or else itself."""
        for clock, panels in self.quadrature.panels.items():
            finer = self.changed(quadrature=self.quadrature.split(clock))
            now, then = (np.hstack(term.standardised(term.expect(model_batch))) for term in (self, finer))
            if len(panels) < MAX_PANELS and ((now - then) ** 2).sum() > 1e-4:
                return finer
        return self
