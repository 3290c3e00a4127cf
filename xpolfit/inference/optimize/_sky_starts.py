"""Starting positions and sizes on a field, from the counts in its cells alone.

Places are east + i·north in arcsec. A sky component is known by its position in the model, and the position
None stands for the part of the model that has no sky component.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood import CellImage, JointStatistic

_PEAKS = 4
_SMOOTHING = 10  # The Gaussian σ with which peaks are sought, in arcsec.
_PEAK_SEPARATION = 25.0  # arcsec
_SMALLEST_SIZE = 4.0  # arcsec
_ROUNDS = 12
_LEAST_SHARE = 0.01  # Of the counts, so that no component starts switched off.


class _TemplateFit(NamedTuple):
    """−ln L for each candidate, and the (candidates, templates) counts that give it."""

    cost: Array
    counts: Array


def _fit_templates(image: CellImage, templates: Array) -> _TemplateFit:
    """Fit the image by a sum of templates, for each candidate in (candidates, templates, cells).

    The method is reweighted least squares, with the counts kept positive.
    """
    templates = np.nan_to_num(templates)
    templates = templates / (templates.sum(axis=2, keepdims=True) + 1e-300)
    template_count = templates.shape[1]
    counts = np.full(templates.shape[:2], image.counts.sum() / template_count + 1)
    for _ in range(_ROUNDS):
        weighted = templates / (np.einsum("ks,ksc->kc", counts, templates)[:, None] + 1e-9)
        matrix = weighted @ templates.transpose(0, 2, 1)
        matrix += 1e-9 * matrix.max() * np.eye(template_count)
        solution = np.linalg.solve(matrix, (weighted @ image.counts)[..., None])[..., 0]
        counts = np.maximum(solution, 0.2 * counts)
    model = np.einsum("ks,ksc->kc", counts, templates) + 1e-9
    return _TemplateFit(model.sum(axis=1) - np.log(model) @ image.counts, counts)


def _likely_places(image: CellImage, model: Array) -> list[complex]:
    """The middle of the counts that a model of each cell leaves over, and their highest peaks."""
    excess = image.counts - model
    places = image.centroids
    kernel = np.exp(-0.5 * np.abs((places[:, None] - places) / _SMOOTHING) ** 2)
    significance = kernel @ excess / np.sqrt(kernel**2 @ (model + 1))
    significant = significance > min(2, significance.max() / 2)
    weights = np.where(significant, excess, 0).clip(0) + 1e-9
    found = [complex(weights @ places / weights.sum())]
    for _ in range(_PEAKS):
        peak = int(np.argmax(significance))
        weights = kernel[peak] * excess.clip(0) + np.where(kernel[peak] == 1, 1e-9, 0.0)
        found.append(complex(weights @ places / weights.sum()))
        significance[np.abs(places - places[peak]) < _PEAK_SEPARATION] = -np.inf
    return found


@dataclass(frozen=True)
class SkyStart:
    """Values with every source in place, and each sky component's share of the counts."""

    values: Array
    shares: dict[int | None, float]


class _SourceLocator:
    """Puts in one sky component at a time, where it best explains what the others leave."""

    def __init__(self, statistic: JointStatistic, dataset: int, image: CellImage, unset: list[int]) -> None:
        self.statistic = statistic
        self.dataset = dataset
        self.image = image
        self.unset: dict[int | None, list[int]] = {}  # The columns to find, for each sky component.
        for position in statistic.binding.sources:
            columns = () if position is None else statistic.binding.columns[dataset][position]
            self.unset[position] = [column for column in columns if column in unset]

    def _templates(self, position: int | None, trials: Array) -> Array:
        """A sky component's share of each cell, as (trials, cells)."""
        templates = []
        for values in trials:
            batch = self.statistic.evaluator.batch(values[None])
            templates.append(self.image.footprint(batch.brightness(self.dataset, position, exact=True)))
        return np.array(templates)

    def _trial_sizes(self, count: int) -> Array:
        """The sizes in arcsec to choose from, for a component that has `count` of them."""
        field_radius = np.abs(self.image.centroids).max()
        if count < 2:
            return np.geomspace(_SMALLEST_SIZE, field_radius, 8)
        return np.linspace(0, field_radius**0.7, 15) ** (1 / 0.7)  # A ring's, closer together when small.

    def _trials(self, values: Array, position: int | None, model: Array) -> Array:
        """The values with one component at each likely place and size, and last as they are."""
        slots = self.statistic.slots
        columns = self.unset[position]
        offsets = [column for column in columns if slots[column].spec.role == "offset"]
        sizes = [column for column in columns if slots[column].spec.role == "size"]
        places = _likely_places(self.image, model) if offsets else [0j]
        trials = []
        for place in places:
            for chosen_sizes in itertools.combinations(self._trial_sizes(len(sizes)), len(sizes)):
                trial = values.copy()
                for column in offsets:
                    trial[column] = place.real if slots[column].spec.name == "east" else place.imag
                trial[sizes] = chosen_sizes
                trials.append(trial)
        rows = np.array([*trials, values])
        rows[:, columns] = rows.clip(self.statistic.lower, self.statistic.upper)[:, columns]
        return self.statistic.binding.linked(rows)

    def _best_trial(self, values: Array, position: int | None, others: Array) -> tuple[Array, Array]:
        """The values and the template with which one component best joins the (n, cells) `others`."""
        other_counts = _fit_templates(self.image, others[None]).counts[0]
        model = other_counts @ (others / (others.sum(axis=1, keepdims=True) + 1e-300))
        trials = self._trials(values, position, model)
        own = self._templates(position, trials)
        candidates = np.hstack([np.broadcast_to(others, (len(own), *others.shape)), own[:, None]])
        costs = _fit_templates(self.image, candidates).cost
        best = int(np.argmin(np.where(np.isfinite(own).all(axis=1), costs, np.inf)))
        return trials[best], own[best]

    def _with_radii_in_order(self, values: Array) -> Array:
        """A ring is the same with its radii swapped, so free ones are put in order."""
        statistic = self.statistic
        slots = statistic.slots
        values = values.copy()
        for position, columns in statistic.binding.uses():
            sizes = [column for column in columns if slots[column].spec.role == "size" and slots[column].free]
            rising = np.sort(values[sizes])
            if position in self.unset and (values[sizes] != rising).any():
                values[sizes] = rising.clip(statistic.lower[sizes], statistic.upper[sizes])
        return statistic.binding.linked(values[None])[0]

    def locate(self, values: Array) -> SkyStart:
        background = self.image.areas
        templates = {}
        sought = []
        for position, columns in self.unset.items():
            if columns:
                sought.append(position)
            else:
                templates[position] = self._templates(position, values[None])[0]
        passes = 2 if len(sought) > 1 else 1  # With several, each is sought again once the others are there.
        for _ in range(passes):
            for position in sought:
                others = [template for other, template in templates.items() if other != position]
                values, templates[position] = self._best_trial(
                    values, position, np.array([background, *others])
                )
        counts = _fit_templates(self.image, np.array([[background, *templates.values()]])).counts[0]
        source_counts = counts[1:]
        shares = np.maximum(source_counts / source_counts.sum(), _LEAST_SHARE)
        return SkyStart(self._with_radii_in_order(values), dict(zip(templates, shares, strict=True)))


def sky_start(statistic: JointStatistic, values: Array, unset: list[int]) -> SkyStart | None:
    """A start for the sky components; None if the data hold no field, or the model no sky component."""
    binding = statistic.binding
    positions = [position for position in binding.sources if position is not None]
    if not positions:
        return None
    images = {}
    for dataset, term in enumerate(statistic.terms):
        image = term.picture()
        if image:
            images[dataset] = image
    if not images:
        return None

    brightest = max(images, key=lambda dataset: images[dataset].counts.sum())
    # The bins of split data have the same cells, so their counts are added.
    cells = images[brightest].centroids
    counts = np.sum([image.counts for image in images.values() if image.centroids is cells], axis=0)
    summed = images[brightest]._replace(counts=counts)
    start = _SourceLocator(statistic, brightest, summed, unset).locate(values)

    for position in positions:
        for columns in binding.columns:  # Other groups start from the same place.
            for found, other in zip(binding.columns[brightest][position], columns[position], strict=True):
                if other in unset:
                    start.values[other] = start.values[found]
    return start
