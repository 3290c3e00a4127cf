"""Observed and modelled counts on a result's fields: in sky pixels, in images and in rings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Events, Field
from xpolfit.estimation import pixel_counts
from xpolfit.inference._derived import chosen_sets
from xpolfit.inference.curves._subject import Span, Subject
from xpolfit.inference.results import Result, best_values, statistic_of
from xpolfit.likelihood import JointStatistic, ModelBatch, Term

_NUDGE = 1e-3 * (1 + 1j)  # Keeps sky pixels that lie on a border from falling on either side by rounding.


@dataclass(frozen=True, eq=False)
class PlaceCounts:
    """Effective counts in some places on the sky. Every array has the same shape, with one entry a place."""

    exposure: Array  # arcmin² s
    observed: Array
    sources: dict[str, Array]  # The model's, by name.
    background: Array

    @property
    def model(self) -> Array:
        return np.sum([*self.sources.values(), self.background], axis=0)

    @property
    def residuals(self) -> Array:
        """The signed root of the Poisson deviance, which is nearly normal even for few counts."""
        from scipy.special import kl_div

        model = self.model
        deviance = 2 * kl_div(self.observed, model).clip(0)
        return np.sign(self.observed - model) * np.sqrt(deviance)

    def summed(self, add_up: Callable[[Array], Array]) -> "PlaceCounts":
        """The counts in larger places. `add_up` sums one array into them."""
        sources = {name: add_up(counts) for name, counts in self.sources.items()}
        return PlaceCounts(add_up(self.exposure), add_up(self.observed), sources, add_up(self.background))


@dataclass(frozen=True, eq=False)
class BinnedSky:
    """Images whose rows run north and whose columns run west."""

    counts: PlaceCounts
    extent: tuple[float, float, float, float]  # The east, west, south and north edges, in arcsec.


@dataclass(frozen=True, eq=False)
class SkyRings:
    """The rings that hold some of the field, with their radii in arcsec."""

    counts: PlaceCounts
    inner: Array
    outer: Array


@dataclass(frozen=True, eq=False)
class SkyCounts:
    """The counts in every covered sky pixel of every data set."""

    field: Field  # The first, from whose centre the offsets count.
    band: Span
    offsets: Array  # (pixels,) east + i north, in arcsec.
    pixels: PlaceCounts

    def images(self, side: float) -> BinnedSky:
        """The counts in square pixels of `side` arcsec."""
        places = np.rint(self.offsets / side + _NUDGE)
        east = places.real.astype(int)
        north = places.imag.astype(int)
        rows = np.ptp(north) + 1
        columns = np.ptp(east) + 1
        index = np.ravel_multi_index((north - north.min(), east.max() - east), (rows, columns))

        def add_up(values: Array) -> Array:
            return np.bincount(index, values, rows * columns).reshape(rows, columns)

        ends = np.array([east.max() + 0.5, east.min() - 0.5, north.min() - 0.5, north.max() + 0.5])
        return BinnedSky(self.pixels.summed(add_up), tuple(side * ends))

    def rings(self, centre: complex, edges: Array) -> SkyRings:
        """The counts between radii in arcsec. A sky pixel counts in the ring of its centre."""
        ring = np.searchsorted(edges, np.abs(self.offsets - centre), side="right")

        def by_ring(values: Array) -> Array:
            # The first sum is of what lies inside all the rings, and the last of what lies outside.
            return np.bincount(ring, values, len(edges) + 1)[1:-1]

        exposed = by_ring(self.pixels.exposure) > 0
        if not exposed.any():
            raise InputError("bins: the rings hold none of the field")
        counts = self.pixels.summed(lambda values: by_ring(values)[exposed])
        return SkyRings(counts, edges[:-1][exposed], edges[1:][exposed])


def _source_names(statistic: JointStatistic) -> dict[int | None, str]:
    """Each source's name by the position of its sky component. One with none is named by its spectra."""
    components = statistic.model._component_names
    names: dict[int | None, str] = {}
    for sky, additive in statistic.binding.sources.items():
        if sky is None:
            names[sky] = " + ".join(components[position] for position in additive)
        else:
            names[sky] = components[sky]
    return names


def _counts_on_field(
    term: Term, model_batch: ModelBatch, field: Field, names: dict[int | None, str], seconds: float
) -> PlaceCounts:
    """One data set's counts in its covered sky pixels."""
    expected = term.expect(model_batch)
    images = term.images(expected)
    sources = {}
    for sky, name in names.items():
        sources[name] = images[model_batch.batch.brightness(model_batch.dataset, sky)]
    square_arcmin = field.coverage[field.cell >= 0] * (field.pixel / 60) ** 2
    return PlaceCounts(square_arcmin * seconds, pixel_counts(term.data), sources, images[None])


def _share_exposure(first: Events, second: Events) -> bool:
    """Whether two data sets are bands of one event list, which were exposed together."""
    same_times = np.array_equal(first.gti, second.gti) and first.phases == second.phases
    return first.table is second.table and same_times


def _concatenated(parts: list[PlaceCounts]) -> PlaceCounts:
    sources = {}
    for name in parts[0].sources:
        sources[name] = np.concatenate([part.sources[name] for part in parts])
    return PlaceCounts(
        exposure=np.concatenate([part.exposure for part in parts]),
        observed=np.concatenate([part.observed for part in parts]),
        sources=sources,
        background=np.concatenate([part.background for part in parts]),
    )


def sky_counts(result: Subject, group: str | None) -> SkyCounts:
    """The counts of a fit or a posterior on the fields of a group of data sets."""
    if not isinstance(result, Result):
        raise InputError("this figure needs a fit or a posterior; for data alone, use `polarization_map`")
    statistic = statistic_of(result)
    names = _source_names(statistic)
    sets: list[Events] = []
    fields: list[Field] = []
    offsets = []
    parts = []
    chosen = chosen_sets(statistic, group)
    for term, model_batch in statistic.model_batches(best_values(result)[None], sets=chosen):
        dataset = term.data.as_events()
        if dataset is None or dataset.field is None:
            continue
        field = dataset.field
        counted = any(_share_exposure(dataset, earlier) for earlier in sets)
        parts.append(_counts_on_field(term, model_batch, field, names, 0.0 if counted else dataset.exposure))
        sets.append(dataset)
        fields.append(field)
        centre = fields[0].offset_of(np.array(field.ra), np.array(field.dec)) if field.located else 0
        offsets.append(field.offsets[field.cell >= 0] + centre)
    if not fields:
        raise InputError("this figure needs events with their positions; load them with field=")
    bands = [dataset.band for dataset in sets]
    band = (np.min(bands), np.max(bands))
    return SkyCounts(fields[0], band, np.concatenate(offsets), _concatenated(parts))
