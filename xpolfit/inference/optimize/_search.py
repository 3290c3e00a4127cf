"""From many rough starts to the lowest minimum, putting in one feature at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._features import Candidate, Feature, scan, with_strength
from xpolfit.inference.optimize._scoring import descend
from xpolfit.likelihood import JointStatistic

_ROUGH = 0.05  # A tolerance on S that is enough to tell minima apart.
_SAME = 0.3  # Minima whose S differ by less are taken to be one.
_KEPT = 2  # Minima that go on to the next feature.
_TRIED = 4  # Candidates that are refitted, for each of those.
_PASSES = 3
_UNRESOLVED = 0.003  # A width, as a share of the line's energy.
_WIDER = (0.005, 0.012, 0.03)


@dataclass(frozen=True)
class Reached:
    """A rough minimum, and the features that are still switched off in it."""

    values: Array
    statistic: float
    missing: tuple[Feature, ...] = ()


def distinct(found: Iterable[Reached]) -> list[Reached]:
    """Each minimum once, lowest first."""
    kept: list[Reached] = []
    for each in sorted(found, key=lambda each: each.statistic):
        if not kept or each.statistic > kept[-1].statistic + _SAME:
            kept.append(each)
    return kept


def _rivals(found: Iterable[Reached]) -> list[Reached]:
    """As `distinct`, but two parts that have traded places stay apart, though S may be the same."""

    def same(first: Reached, second: Reached) -> bool:
        one, other = np.abs(first.values), np.abs(second.values)
        near = np.maximum(one, other) < 2 * np.minimum(one, other) + 0.3
        return abs(first.statistic - second.statistic) < _SAME and bool(near.all())

    kept: list[Reached] = []
    for each in sorted(found, key=lambda each: each.statistic):
        if not any(same(each, other) for other in kept):
            kept.append(each)
    return kept


def _promising(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Best first. Two components of one kind find the same places, which are kept once."""
    ranked, kept = sorted(candidates, key=lambda each: -each.gain), list[Candidate]()
    for each in ranked:
        repeated = bool(kept) and np.isclose(each.gain, kept[-1].gain, rtol=1e-5)
        if not repeated and (not kept or each.gain > 0.3 * ranked[0].gain - 5):
            kept.append(each)
    return kept[:_TRIED]


class Search:
    """Rough fits of some slots of a statistic."""

    def __init__(self, statistic: JointStatistic, columns: Sequence[int]) -> None:
        self.statistic, self.columns = statistic, columns

    def _without(self, features: Iterable[Feature]) -> list[int]:
        held = {column for feature in features for column in feature.columns}
        return [column for column in self.columns if column not in held]

    def descended(self, start: Array, missing: tuple[Feature, ...] = ()) -> Reached:
        """The minimum below a start, with the slots of the missing features held."""
        space = Coordinates(self.statistic, start, self._without(missing))
        if not space.free:
            return Reached(start, float(self.statistic(start[None])[0]), missing)
        local = descend(space, space.of(start), _ROUGH, limit=40)[0]
        return Reached(space.values(local.point[None])[0], local.value, missing)

    def _candidates(self, fit: Reached, features: Iterable[Feature]) -> list[Candidate]:
        if not np.isfinite(fit.statistic):
            return []
        found = []
        for feature in features:
            found += scan(self.statistic, fit.values, self._without([*fit.missing, feature]), feature)
        return _promising(found)

    def _with_one_more(self, fit: Reached) -> list[Reached]:
        found = [
            self.descended(each.values, tuple(other for other in fit.missing if other != each.feature))
            for each in self._candidates(fit, fit.missing)
        ]
        return found or [Reached(fit.values, fit.statistic, fit.missing[1:])]

    def _moved(self, fit: Reached, feature: Feature) -> Reached:
        """The best fit with this feature sought afresh, now that the others are in place."""
        rest = fit
        if feature.strength:
            rest = self.descended(with_strength(self.statistic, fit.values[None], feature, 0)[0], (feature,))
        found = [fit]
        for each in self._candidates(rest, [feature]):
            if not np.isclose(each.values[feature.centre], fit.values[feature.centre], rtol=0.02):
                found.append(self.descended(each.values))
        return distinct(found)[0]

    def _widened(self, fit: Reached, feature: Feature) -> Reached:
        """S has no slope in the width of a line within one bin, so a step too far traps it there."""
        width, energy = list(feature.width), fit.values[feature.centre]
        if not width or fit.values[width].min() > _UNRESOLVED * energy:
            return fit
        held, found = Search(self.statistic, [c for c in self.columns if c not in width]), []
        for share in _WIDER:
            start = fit.values.copy()
            start[width] = np.clip(share * energy, self.statistic.lower[width], self.statistic.upper[width])
            found.append(held.descended(self.statistic.binding.linked(start[None])[0]))
        return min(fit, *found, key=lambda each: each.statistic)

    def with_features(self, continua: Sequence[Reached], features: Sequence[Feature]) -> list[Reached]:
        """The minima, lowest first, that follow from fits in which the features were switched off."""
        if not features:
            return _rivals(continua)
        fits = distinct(continua)
        while fits[0].missing:
            fits = distinct(found for fit in fits[:_KEPT] for found in self._with_one_more(fit))
        # A lone line has just been sought against this continuum.
        movable = [each for each in features if each.energy and (len(features) > 1 or not each.strength)]
        for _ in range(_PASSES):
            before = fits[0].statistic
            for feature in movable:
                fits = distinct([self._moved(fits[0], feature), *fits])
            if not fits[0].statistic < before - 1:
                break
        for feature in features:
            fits[0] = self._widened(fits[0], feature)
        return fits
