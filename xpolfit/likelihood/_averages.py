"""The one average of a model over data sets, bins, time and phase."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood._joint import JointStatistic
from xpolfit.models import WHOLE, Instants, Stokes, View, averaged, total

_ROWS = 256


@dataclass(frozen=True, eq=False)
class _Share:
    """Data sets that see the same model: one of them, their weight, and that of each of their instants."""

    dataset: int
    weight: float
    instants: Instants
    weights: Array
    band: tuple[float, float]


class Average:
    """Over some data sets, by exposure.

    Given `centre`, the best values, bins and instants count as brightly as they were observed, also where
    the model's flux is the same for all. Bins of energy count only in their own band.
    """

    def __init__(self, statistic: JointStatistic, sets: Iterable[int], centre: Array | None = None) -> None:
        self._evaluator, terms, sets = statistic.evaluator, statistic.terms, list(sets)
        found = () if centre is None else statistic.expected(centre[None], sets=sets)
        expected = {index: each for index, (_, each) in zip(sets, found, strict=False)}
        alike: dict[Hashable, list[int]] = {}
        for index in sets:
            data = terms[index].data
            band = data.band if "energy" in data.axes else (0.0, np.inf)
            key = (
                self._evaluator.same_photons_as[index],
                data.good_time.phases,
                terms[index].quadrature.instants.key,
                band,
            )
            alike.setdefault(key, []).append(index)
        self._shares = []
        for (*_, band), members in alike.items():  # type: ignore[misc]
            lead, exposures = terms[members[0]], [terms[index].data.exposure for index in members]
            weight, weights = sum(exposures), [terms[index].quadrature.weights for index in members]
            if expected:
                weights = [terms[index].brightness(expected[index]) for index in members]
                predicted = sum(terms[index].source_counts(expected[index])[0] for index in members)
                if "bin" in lead.data.labels and predicted > 0 and np.isinf(band[1]):
                    weight *= sum(terms[index].net_counts for index in members) / predicted
            mean = np.average(weights, axis=0, weights=exposures)
            self._shares.append(_Share(members[0], weight, lead.quadrature.instants, mean, band))

    def _weights(self, edges: Array) -> Array:
        """[share, energy]. The outermost bins of energy also stand for what lies beyond them."""
        bands = np.array([share.band for share in self._shares])
        bands = np.where(bands == bands.min(), 0, np.where(bands == bands.max(), np.inf, bands))
        inside = np.diff(np.clip(edges, bands[:, :1], bands[:, 1:])) / np.diff(edges) + 1e-12
        weights = inside * [[share.weight] for share in self._shares]
        return weights / weights.sum(axis=0)

    def photons(self, values: Array, edges: Array, view: View = WHOLE) -> Stokes:
        """Photons/cm²/s as (n, bins), for (n, slots) values."""
        intensity, polarized = (
            np.empty((len(values), len(edges) - 1)),
            np.empty((len(values), len(edges) - 1), complex),
        )
        weights = self._weights(edges)
        for first in range(0, len(values), _ROWS):
            batch = self._evaluator.batch(values[first : first + _ROWS])
            mean = total(
                averaged(batch(share.dataset, edges, share.instants, view), share.weights).scaled(weight)
                for share, weight in zip(self._shares, weights, strict=True)
            )
            intensity[first : first + _ROWS], polarized[first : first + _ROWS] = mean.intensity, mean.linear
        return Stokes(intensity, polarized)

    def along(self, values: Array, edges: Array, clock: str, places: Array) -> Stokes:
        """Photons/cm²/s in the band as (n, places), at these times or phases. Any other clock is averaged."""
        batch, other = self._evaluator.batch(values), "time" if clock == "phase" else "phase"

        def of_share(share: _Share, weight: Array) -> Stokes:
            own = getattr(share.instants, other)
            nodes, inverse = np.unique(0 * share.weights if own is None else own, return_inverse=True)
            grid = Instants(**{clock: np.tile(places, len(nodes)), other: np.repeat(nodes, len(places))})
            summed = total(
                each.spectrum.map(lambda photons: (photons @ weight)[..., None]) * each.factor
                for each in batch(share.dataset, edges, grid)
            )
            every = summed.scaled(np.ones((len(nodes) * len(places), len(values), 1)))
            by_node = every.map(lambda layer: layer.reshape(len(nodes), len(places), -1))
            return by_node.mean(np.bincount(inverse, share.weights)).map(np.transpose)

        return total(map(of_share, self._shares, self._weights(edges)))
