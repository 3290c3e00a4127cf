"""Where a detector's events may lie: in an aperture and its off region, or on a field."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from xpolfit._types import Array
from xpolfit.data import Events
from xpolfit.likelihood._records import CellImage
from xpolfit.likelihood._term import ModelBatch
from xpolfit.likelihood.events._emitters import FixedSpread, Spread
from xpolfit.likelihood.events._positions import CountsByPlace
from xpolfit.likelihood.events._recording import Recording
from xpolfit.models import Brightness, Emission, OwnParameter


class Layout(Protocol):
    """The regions of one detector, and how emitters are spread over their classes of position."""

    resolved: bool  # Whether the model's sky components apply.
    areas: Array  # Each place's share of its region.
    background_spreads: list[FixedSpread]  # In arcmin², for each region; empty if no background is fitted.

    @property
    def background_density(self) -> float:
        """A rough value of the background, in counts/arcmin²."""

    def parameters(self) -> list[OwnParameter]:
        """Its own parameters, which come last among the data set's."""

    def source_spreads(self, emission: Emission, model_batch: ModelBatch) -> Sequence[Spread]:
        """The spread of one source in each region."""

    def check(self, brightness: Brightness, name: str) -> None:
        """Refuse a source that cannot be laid on these data."""

    def picture(self) -> CellImage | None:
        """The observed counts by cell, if there are positions."""

    def counts_by_place(self, recording: Recording) -> CountsByPlace | None:
        """The observed and the first model's counts by cell, if there are positions."""

    def pixel_counts(self, recording: Recording) -> dict[Brightness | None, Array]:
        """Effective counts in a field's covered pixels, by source on the sky. None is the background."""


def weight_per_count(data: Events) -> Array:
    """The sum of weights that one of the response's counts stands for, as (1, channels) or (1, 1).

    NEFF responses give effective counts, where the others give sums of weights.
    """
    return data.source_weight_scale[None] if data.response.weighting == "NEFF" else np.ones((1, 1))


class Apertures:
    """One class of position in each region. The response already holds the source's share of the PSF."""

    resolved = False

    def __init__(self, data: Events) -> None:
        self._data = data
        aperture = data.aperture
        self.areas = np.ones(1)
        self._source_spreads = [FixedSpread(weight_per_count(data))]
        self.background_spreads: list[FixedSpread] = []
        if data.background is not None:
            self._source_spreads.append(FixedSpread(aperture.wings * weight_per_count(data)))
            for area in (aperture.source_area, aperture.background_area):
                self.background_spreads.append(FixedSpread(np.full((1, 1), area)))

    @property
    def background_density(self) -> float:
        off = self._data.background
        return 0.0 if off is None else float(off.weight_sums.sum() / self._data.aperture.background_area)

    def parameters(self) -> list[OwnParameter]:
        return []

    def source_spreads(self, emission: Emission, model_batch: ModelBatch) -> Sequence[Spread]:
        return self._source_spreads

    def check(self, brightness: Brightness, name: str) -> None:
        """An aperture is taken to hold every source."""

    def picture(self) -> CellImage | None:
        return None

    def counts_by_place(self, recording: Recording) -> CountsByPlace | None:
        return None

    def pixel_counts(self, recording: Recording) -> dict[Brightness | None, Array]:
        return {}
