"""Particles as an emitter of their own, and each emitter's share of the classes of particle score.

In class j and channel k the rate is f_jk (sources + X-ray backgrounds) + g_jk particles. The shares are
fitted, so a score need not be calibrated: it need only rise with the chance of being a particle. Particles
whose scores are spread as X-rays' are cannot be told from the X-ray background, and count as that. So g is 0
in the first class.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data import Events
from xpolfit.likelihood._residuals import TINY
from xpolfit.likelihood._term import ModelBatch
from xpolfit.likelihood.events._background import Background
from xpolfit.likelihood.events._emitters import Emitter, FixedSpread
from xpolfit.likelihood.events._recording import Recording
from xpolfit.models import PARTICLE_BACKGROUND, PARTICLE_SHARES, X_RAY_SHARES, OwnParameter

# This wide Gaussian constraint on the logarithm of a share matters only if there is next to no source or no
# particle, where the shares would otherwise be undefined.
_SHARE_SIGMA = 2.0
_START_SHARE = 0.3  # Of the background.
_TESTED_BANDS = 4
_SOURCE_ZONE = 0.2  # The source's share of a place, above which the place is tested apart.
_LEAST_EXPECTED = 10  # Counts in each class of a tested bin.
_POOR = 1e-3  # The chance below which the classes are reported.

_SCORE_MISFIT = FindingKind(
    "particle_score_misfit",
    meaning="The events' particle scores are not spread as X-rays and particles would give. The score may "
    "be reversed, or depend on position or steeply on energy. The source's spectrum may then be wrong.",
    advice="Compare with a fit of data that are loaded with `particles='reject'` or `particles='keep'`.",
)


class _Shares:
    """One kind of event's share of each class, as a function of s, which is ln E mapped to [−1, 1]:

        share_j ∝ claimed_j exp(offset_j + slope_j s)

    `claimed` is what the scores themselves give. The first class that has a share has no parameters.
    """

    def __init__(self, claimed: Array, first_class: int, scaled: Array) -> None:
        self._claimed = claimed
        self._first_class = first_class
        self._scaled = scaled
        self.count = 2 * (len(claimed) - first_class - 1)

    def __call__(self, values: Array) -> Array:
        """From (n, count) offsets and slopes, in pairs, to the shares as (classes, n, channels)."""
        unscaled = np.zeros((len(self._claimed), len(values), len(self._scaled)))
        unscaled[self._first_class] = 1
        unscaled[self._first_class + 1 :] = np.exp(
            values.T[0::2, :, None] + values.T[1::2, :, None] * self._scaled
        )
        unscaled *= self._claimed[:, None, None]
        return unscaled / unscaled.sum(axis=0)


class Particles(Background):
    """An even, unvignetted background with its own spectrum and its own scores."""

    names = PARTICLE_BACKGROUND

    def __init__(self, data: Events, spreads: Sequence[FixedSpread]) -> None:
        super().__init__(replace(data, background_gradient=False), spreads)
        classes = data.score_classes
        assert classes is not None
        scaled = self._polynomials[1] if self.order else np.zeros(len(data.channels))
        self._of_x_rays = _Shares(classes.x_rays, 0, scaled)
        self._of_particles = _Shares(classes.particles, 1, scaled)

    @property
    def count(self) -> int:
        return super().count + self._of_x_rays.count + self._of_particles.count

    def parameters(self, counts_per_area: float) -> list[OwnParameter]:
        """Those of any background, then the X-rays' shares, and then the particles'."""
        found = super().parameters(_START_SHARE * counts_per_area)
        for share in (*X_RAY_SHARES[: self._of_x_rays.count], *PARTICLE_SHARES[: self._of_particles.count]):
            found.append(OwnParameter(share.name, share.spec, self._holder, _SHARE_SIGMA))
        return found

    def by_class(
        self, emitters: Sequence[Emitter], model_batch: ModelBatch, first: int
    ) -> list[list[Emitter]]:
        """What each class holds of all the emitters, of which the particles are the last."""
        start = first + super().count
        middle = start + self._of_x_rays.count
        of_x_rays = self._of_x_rays(model_batch.own[:, start:middle])
        of_particles = self._of_particles(model_batch.own[:, middle : first + self.count])
        classes = []
        for number in range(len(of_x_rays)):
            in_class = [_part(emitter, of_x_rays[number]) for emitter in emitters[:-1]]
            if number > 0:
                in_class.append(_part(emitters[-1], of_particles[number]))
            classes.append(in_class)
        return classes


def _part(emitter: Emitter, shares: Array) -> Emitter:
    """The emitter with its spectrum multiplied by (n, channels) shares."""
    return replace(emitter, rates=emitter.rates.with_spectrum(emitter.rates.spectrum.scaled(shares)))


@dataclass(frozen=True)
class _ClassCounts:
    """Sums of weights as (classes, bins), for bins of zone and energy."""

    observed: Array
    expected: Array
    weight_scale: Array  # Σw²/Σw of the observed events.


def _class_counts(whole: Recording, classes: Sequence[Recording], region: int) -> _ClassCounts:
    source = whole.only(whole.sources).by_place(region).intensity[0].sum(axis=1)
    is_bright = source > _SOURCE_ZONE * whole.by_place(region).intensity[0].sum(axis=1)
    log_energy = np.log(whole.data.high / whole.data.high[0])
    band = (_TESTED_BANDS * log_energy / (log_energy[-1] + TINY)).astype(int).clip(max=_TESTED_BANDS - 1)
    bin_of_cell = _TESTED_BANDS * is_bright[:, None] + band
    size = 2 * _TESTED_BANDS
    observed = []
    expected = []
    squares = []
    for recording in classes:
        events = recording.regions[region].events
        bins = bin_of_cell[0 if events.place is None else events.place, events.channel]
        weight = np.ones(len(events)) if events.weight is None else events.weight
        observed.append(np.bincount(bins, weight, size))
        squares.append(np.bincount(bins, weight**2, size))
        expected.append(
            np.bincount(bin_of_cell.ravel(), recording.by_place(region).intensity[0].ravel(), size)
        )
    sums = np.array(observed)
    return _ClassCounts(sums, np.array(expected), (np.array(squares) + TINY) / (sums + TINY))


def score_findings(whole: Recording, classes: Sequence[Recording]) -> list[Finding]:
    """Test the classes' shares of the events by zone and band, whatever the total in each."""
    from scipy.special import chdtrc

    chi2 = 0.0
    freedom = 0
    for region in range(len(whole.regions)):
        counts = _class_counts(whole, classes, region)
        observed = counts.observed / counts.weight_scale
        expected = counts.expected / counts.weight_scale
        expected = expected * observed.sum(axis=0) / (expected.sum(axis=0) + TINY)
        tested = np.maximum(expected, observed) >= _LEAST_EXPECTED
        variance = np.maximum(expected, (expected + observed) / 2)
        chi2 += float(((observed - expected)[tested] ** 2 / variance[tested]).sum())
        freedom += int((tested.sum(axis=0) - 1).clip(min=0).sum())
    if not freedom or not chdtrc(freedom, chi2) < _POOR:
        return []
    message = (
        f"the particle scores in {whole.data.table.path.name} do not follow the model (χ² = {chi2:.0f} in "
        f"{freedom} bins), so they may be reversed or depend on position, and the spectrum may be wrong"
    )
    return [_SCORE_MISFIT(message, "compare with particles='keep' or particles='reject'")]
