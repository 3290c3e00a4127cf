"""Starting positions and sizes on a field, from the counts in its cells alone."""

import itertools
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood import CellImage, JointStatistic

_PEAKS = 4
_APART = 25.0  # arcsec
_SMALLEST = 4.0
_ROUNDS = 12


def _mixed(picture: CellImage, shapes: Array) -> tuple[Array, Array]:
    """−ln L and the counts of each shape, for candidates as (candidates, shapes, cells).

    Reweighted least squares, with the counts kept positive.
    """
    shapes = np.nan_to_num(shapes) / (np.nan_to_num(shapes).sum(axis=2, keepdims=True) + 1e-300)
    counts = np.full(shapes.shape[:2], picture.counts.sum() / shapes.shape[1] + 1)
    for _ in range(_ROUNDS):
        weighted = shapes / (np.einsum("ks,ksc->kc", counts, shapes)[:, None] + 1e-9)
        matrix = weighted @ shapes.transpose(0, 2, 1)
        matrix += 1e-9 * matrix.max() * np.eye(shapes.shape[1])
        counts = np.maximum(
            np.linalg.solve(matrix, (weighted @ picture.counts)[..., None])[..., 0], 0.2 * counts
        )
    model = np.einsum("ks,ksc->kc", counts, shapes) + 1e-9
    return model.sum(axis=1) - np.log(model) @ picture.counts, counts


def _likely_places(picture: CellImage, model: Array) -> list[complex]:
    """The middle of the counts that a model leaves over, and their highest peaks."""
    excess, places = picture.counts - model, picture.centroids
    near = np.exp(-0.5 * np.abs((places[:, None] - places) / 10) ** 2)
    sigmas = near @ excess / np.sqrt(near**2 @ (model + 1))
    clear = np.where(sigmas > min(2, sigmas.max() / 2), excess, 0).clip(0) + 1e-9
    found = [complex(clear @ places / clear.sum())]
    for _ in range(_PEAKS):
        top = int(np.argmax(sigmas))
        weights = near[top] * excess.clip(0) + 1e-9 * (near[top] == 1)
        found.append(complex(weights @ places / weights.sum()))
        sigmas[np.abs(places - places[top]) < _APART] = -np.inf
    return found


@dataclass(frozen=True)
class Placed:
    """Values with every source in place, and each sky component's share of the counts; None's is the rest."""

    values: Array
    shares: dict[int | None, float]


class _Placer:
    """Puts in one sky component at a time, where it best explains what the others leave."""

    def __init__(self, statistic: JointStatistic, dataset: int, picture: CellImage, unset: list[int]) -> None:
        self.statistic, self.dataset, self.picture = statistic, dataset, picture
        self.open = {
            position: []
            if position is None
            else [c for c in statistic.binding.columns[dataset][position] if c in unset]
            for position in statistic.binding.sources
        }

    def shapes(self, position: int | None, trials: Array) -> Array:
        evaluator = self.statistic.evaluator
        return np.array(
            [
                self.picture.footprint(
                    evaluator.batch(row[None]).brightness(self.dataset, position, exact=True)
                )
                for row in trials
            ]
        )

    def _trials(self, values: Array, position: int | None, model: Array) -> Array:
        slots, columns = self.statistic.slots, self.open[position]
        offsets, sizes = ([c for c in columns if slots[c].spec.role == role] for role in ("offset", "size"))
        reach = np.abs(self.picture.centroids).max()
        grid = (
            np.geomspace(_SMALLEST, reach, 8)
            if len(sizes) < 2
            else np.linspace(0, reach**0.7, 15) ** (1 / 0.7)
        )
        trials = []
        for place in _likely_places(self.picture, model) if offsets else [0j]:
            for chosen in itertools.combinations(grid, len(sizes)):
                trials.append(values.copy())
                trials[-1][offsets] = [
                    place.real if slots[c].spec.name == "east" else place.imag for c in offsets
                ]
                trials[-1][sizes] = chosen
        rows = np.array([*trials, values])
        rows[:, columns] = rows.clip(self.statistic.lower, self.statistic.upper)[:, columns]
        return self.statistic.binding.linked(rows)

    def ordered(self, values: Array) -> Array:
        """A ring is the same with its radii swapped, so free ones are put in order."""
        slots, values = self.statistic.slots, values.copy()
        for position, columns in self.statistic.binding.uses():
            sizes = [c for c in columns if slots[c].spec.role == "size" and slots[c].free]
            if position in self.open and (values[sizes] != (rising := np.sort(values[sizes]))).any():
                values[sizes] = rising.clip(self.statistic.lower[sizes], self.statistic.upper[sizes])
        return self.statistic.binding.linked(values[None])[0]

    def placed(self, values: Array) -> Placed:
        shapes = {key: self.shapes(key, values[None])[0] for key, columns in self.open.items() if not columns}
        sought = [key for key, columns in self.open.items() if columns]
        # With several, each is sought again once the others are there.
        for position in sought * min(len(sought), 2):
            others = np.array(
                [self.picture.areas, *(shape for key, shape in shapes.items() if key != position)]
            )
            model = _mixed(self.picture, others[None])[1][0] @ (
                others / (others.sum(axis=1, keepdims=True) + 1e-300)
            )
            trials = self._trials(values, position, model)
            own = self.shapes(position, trials)
            costs = _mixed(
                self.picture, np.hstack([np.broadcast_to(others, (len(own), *others.shape)), own[:, None]])
            )[0]
            best = int(np.argmin(np.where(np.isfinite(own).all(axis=1), costs, np.inf)))
            values, shapes[position] = trials[best], own[best]
        counts = _mixed(self.picture, np.array([[self.picture.areas, *shapes.values()]]))[1][0, 1:]
        shares = np.maximum(counts / counts.sum(), 0.01)
        return Placed(self.ordered(values), dict(zip(shapes, shares, strict=True)))


def placed(statistic: JointStatistic, values: Array, unset: list[int]) -> Placed | None:
    """None if the data hold no field, or the model no sky component."""
    if list(statistic.binding.sources) == [None]:
        return None
    pictures = {index: each for index, term in enumerate(statistic.terms) if (each := term.picture())}
    if not pictures:
        return None
    dataset = max(pictures, key=lambda index: pictures[index].counts.sum())
    # The bins of split data have the same cells.
    lead = pictures[dataset]
    counts = np.sum([each.counts for each in pictures.values() if each.centroids is lead.centroids], axis=0)
    found = _Placer(statistic, dataset, lead._replace(counts=counts), unset).placed(values)
    own = statistic.binding.columns[dataset]
    for position in filter(lambda key: key is not None, statistic.binding.sources):
        for columns in statistic.binding.columns:  # Other groups start from the same place.
            for mine, theirs in zip(own[position], columns[position], strict=True):
                found.values[theirs] = found.values[mine if theirs in unset else theirs]
    return found
