"""From many starts to the lowest minimum, putting in one spectral feature at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._features import (
    FeatureCandidate,
    SpectralFeature,
    feature_candidates,
    with_strength,
)
from xpolfit.inference.optimize._scoring import descend
from xpolfit.likelihood import JointStatistic

_TOLERANCE = 0.05  # On S. It is enough to tell minima apart.
_SAME = 0.3  # Minima whose S differ by less are taken to be one.
_KEPT = 2  # Minima that go on to the next feature.
_TRIED = 4  # Candidates that are refitted, for each of those.
_PASSES = 3
_UNRESOLVED = 0.003  # A width, as a share of the line's energy.
_WIDER = (0.005, 0.012, 0.03)  # The widths that are tried in its place.


@dataclass(frozen=True)
class TrialFit:
    """An approximate minimum, its S, and the features that are still switched off in it."""

    values: Array
    statistic: float
    missing: tuple[SpectralFeature, ...] = ()


def distinct(fits: Iterable[TrialFit]) -> list[TrialFit]:
    """Each minimum once, lowest first."""
    kept: list[TrialFit] = []
    for fit in sorted(fits, key=lambda fit: fit.statistic):
        if not kept or fit.statistic > kept[-1].statistic + _SAME:
            kept.append(fit)
    return kept


def _alike(first: TrialFit, second: TrialFit) -> bool:
    """Whether two fits have the same S, and every value the same within about a factor of two."""
    larger = np.maximum(np.abs(first.values), np.abs(second.values))
    smaller = np.minimum(np.abs(first.values), np.abs(second.values))
    return abs(first.statistic - second.statistic) < _SAME and bool((larger < 2 * smaller + 0.3).all())


def _rivals(fits: Iterable[TrialFit]) -> list[TrialFit]:
    """As `distinct`, but two components that have traded places stay apart, though S may be the same."""
    kept: list[TrialFit] = []
    for fit in sorted(fits, key=lambda fit: fit.statistic):
        if not any(_alike(fit, other) for other in kept):
            kept.append(fit)
    return kept


def _promising(candidates: Iterable[FeatureCandidate]) -> list[FeatureCandidate]:
    """The candidates to refit, best first."""
    ranked = sorted(candidates, key=lambda candidate: -candidate.improvement)
    kept = ranked[:1]
    for candidate in ranked[1:]:
        # Two components of one kind find the same places, which are kept once.
        repeated = np.isclose(candidate.improvement, kept[-1].improvement, rtol=1e-5)
        competitive = candidate.improvement > 0.3 * ranked[0].improvement - 5
        if competitive and not repeated:
            kept.append(candidate)
    return kept[:_TRIED]


class Search:
    """Approximate fits of some columns of a statistic."""

    def __init__(self, statistic: JointStatistic, columns: Sequence[int]) -> None:
        self.statistic = statistic
        self.columns = columns

    def _columns_without(self, features: Iterable[SpectralFeature]) -> list[int]:
        held: set[int] = set()
        for feature in features:
            held.update(feature.columns)
        return [column for column in self.columns if column not in held]

    def fit_from(self, start: Array, missing: tuple[SpectralFeature, ...] = ()) -> TrialFit:
        """The minimum below a start, with the slots of the missing features held."""
        space = Coordinates(self.statistic, start, self._columns_without(missing))
        if not space.free:
            return TrialFit(start, float(self.statistic(start[None])[0]), missing)
        local = descend(space, space.of(start), _TOLERANCE, limit=40).local
        return TrialFit(space.values(local.point[None])[0], local.value, missing)

    def _candidates(self, fit: TrialFit, features: Iterable[SpectralFeature]) -> list[FeatureCandidate]:
        if not np.isfinite(fit.statistic):
            return []
        candidates = []
        for feature in features:
            others = self._columns_without([*fit.missing, feature])
            candidates += feature_candidates(self.statistic, fit.values, others, feature)
        return _promising(candidates)

    def _with_one_more(self, fit: TrialFit) -> list[TrialFit]:
        """Fits with one of the missing features put in, at each promising place."""
        fits = []
        for candidate in self._candidates(fit, fit.missing):
            still_missing = tuple(feature for feature in fit.missing if feature != candidate.feature)
            fits.append(self.fit_from(candidate.values, still_missing))
        return fits or [TrialFit(fit.values, fit.statistic, fit.missing[1:])]

    def _moved(self, fit: TrialFit, feature: SpectralFeature) -> TrialFit:
        """The best fit with this feature sought afresh, now that the others are in place."""
        without = fit
        if feature.strength:
            switched_off = with_strength(self.statistic, fit.values[None], feature, 0)[0]
            without = self.fit_from(switched_off, missing=(feature,))
        fits = [fit]
        for candidate in self._candidates(without, [feature]):
            if not np.isclose(candidate.values[feature.centre], fit.values[feature.centre], rtol=0.02):
                fits.append(self.fit_from(candidate.values))
        return distinct(fits)[0]

    def _widened(self, fit: TrialFit, feature: SpectralFeature) -> TrialFit:
        """The best fit among wider lines, if this one is unresolved.

        S has no slope in the width of a line within one bin, so a step too far traps it there.
        """
        statistic = self.statistic
        widths = list(feature.width)
        energy = fit.values[feature.centre]
        if not widths or fit.values[widths].min() > _UNRESOLVED * energy:
            return fit
        with_width_held = Search(statistic, [column for column in self.columns if column not in widths])
        fits = [fit]
        for relative_width in _WIDER:
            start = fit.values.copy()
            start[widths] = np.clip(relative_width * energy, statistic.lower[widths], statistic.upper[widths])
            fits.append(with_width_held.fit_from(statistic.binding.linked(start[None])[0]))
        return min(fits, key=lambda trial: trial.statistic)

    def with_features(
        self, continua: Sequence[TrialFit], features: Sequence[SpectralFeature]
    ) -> list[TrialFit]:
        """The minima, lowest first, that follow from fits in which the features were switched off."""
        if not features:
            return _rivals(continua)
        fits = distinct(continua)
        while fits[0].missing:
            extended = []
            for fit in fits[:_KEPT]:
                extended += self._with_one_more(fit)
            fits = distinct(extended)

        movable = [feature for feature in features if feature.energy]
        if len(features) == 1 and features[0].strength:
            movable = []  # A lone line has just been sought against this continuum.
        for _ in range(_PASSES):
            before = fits[0].statistic
            for feature in movable:
                fits = distinct([self._moved(fits[0], feature), *fits])
            if not fits[0].statistic < before - 1:
                break
        for feature in features:
            fits[0] = self._widened(fits[0], feature)
        return fits
