"""The statistic of counts by angle: Poisson, with the measured background profiled out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xpolfit._types import Array
from xpolfit.data import AngleCounts
from xpolfit.instrument import wholly_inside
from xpolfit.likelihood._angle_sums import channel_sums, count_tables, round_variance
from xpolfit.likelihood._fold import Fold
from xpolfit.likelihood._profiles import Misfit, Profile, halfway_noise
from xpolfit.likelihood._records import ChannelSums, CountTable
from xpolfit.likelihood._residuals import (
    LEAST_EXPECTED,
    TINY,
    Residuals,
    cash,
    group_edges,
    group_starts,
    poisson_pulls,
    signed_root,
    wstat_background,
)
from xpolfit.likelihood._term import LEAST_NET_SHARE, FitSetup, FittedTerm, ModelBatch, Term

_LEAST_VARIANCE_RATIO = 1e-6  # Of a channel's two principal variances. Below it, only one of q and u is seen.


@dataclass(slots=True)
class ExpectedCounts:
    """What a batch of n models gives."""

    counts: Array  # The source's, as (n, channels, angles).
    photons: Array  # Its intensity, as (n, energies).


def _deviance(counts: Array, off: Array, scale: Array, model: Array) -> Array:
    """The W-statistic in each bin."""
    background = wstat_background(counts, off, scale, model)
    return cash(counts, model + scale * background) + cash(off, background)


class AngleCountsTerm(Term[AngleCounts, ExpectedCounts], handles=AngleCounts):
    """Each bin expects R_I I + R_Q Q + R_U U."""

    def __init__(self, data: AngleCounts, setup: FitSetup) -> None:
        super().__init__(data, setup)
        self.name = "cstat" if data.off_counts is None else "wstat"
        self._exposed = data.shapes()[0] + data.off_scale > 0
        self.bins = int(self._exposed.sum())
        self.edges = data.edges
        transfers = (data.areas * data.livetimes).reshape(3, len(data.edges) - 1, -1)
        # One fold each for I, Q and U.
        self._folds = [Fold(data.edges, transfer, np.ones(len(transfer)), None) for transfer in transfers]

    @property
    def efficiency(self) -> Array:
        return self._folds[0].efficiency

    def expect(self, model_batch: ModelBatch) -> ExpectedCounts:
        photons = self.photons(model_batch)
        layers = [photons.intensity]
        if photons.polarized is not None:
            layers += [photons.polarized.real, photons.polarized.imag]
        counts = np.zeros(1)
        for fold, layer in zip(self._folds, layers, strict=False):
            counts = counts + fold.with_gain(model_batch.gain).counts(layer)
        # A noisy response can dip below zero at a degree near 1.
        return ExpectedCounts(np.maximum(counts, 0).reshape(-1, *self.data.counts.shape), photons.intensity)

    def statistic(self, expected: ExpectedCounts) -> Array:
        data = self.data
        if data.off_counts is None:
            return cash(data.counts, expected.counts).sum(axis=(1, 2))
        return _deviance(data.counts, data.off_counts, data.off_scale, expected.counts).sum(axis=(1, 2))

    def standardised(self, expected: ExpectedCounts) -> list[Array]:
        return [2 * np.sqrt(expected.counts + self.data.noise).reshape(len(expected.counts), -1)]

    def source_counts(self, expected: ExpectedCounts) -> Array:
        return expected.counts.sum(axis=(1, 2))

    @property
    def net_counts(self) -> float:
        return float(max(self.data.net.sum(), LEAST_NET_SHARE * self.data.counts.sum()))

    def _group_starts(self, total: Array) -> Array:
        """The groups' first bins among the exposed, angle after angle. Channels are joined first."""
        rows = [row[used] for row, used in zip(total.T, self._exposed.T, strict=True) if used.any()]
        if min(row.sum() for row in rows) < LEAST_EXPECTED:
            return group_starts(np.concatenate(rows))
        firsts = np.cumsum([0, *map(len, rows)])
        return np.concatenate([first + group_starts(row) for first, row in zip(firsts, rows, strict=False)])

    def residuals(self, expected: ExpectedCounts) -> list[Residuals]:
        data = self.data
        starts = self._group_starts(expected.counts[0] + self.data.background)

        def listed(values: Array) -> Array:
            return np.broadcast_to(values, data.counts.shape).T[self._exposed.T]

        def grouped(values: Array) -> Array:
            return np.add.reduceat(listed(values), starts)

        counts = grouped(data.counts)
        model = grouped(expected.counts[0])
        background = grouped(data.background)
        if data.off_counts is None:
            pulls = poisson_pulls(counts, model)
        else:
            off = grouped(data.off_counts)
            mean_scale = grouped(data.off_scale) / grouped(np.ones(1))
            scale = np.divide(background, off, out=mean_scale, where=off > 0)
            pulls = signed_root(_deviance(counts, off, scale, model), counts - background - model)
        sensitivity = model / np.sqrt(model + grouped(data.noise) + TINY)
        low, high = group_edges(listed(data.low[:, None]), listed(data.high[:, None]), starts)
        order = np.argsort(low + high, kind="stable")
        return [Residuals(pulls[order], sensitivity[order], low[order], high[order], "I")]

    def _profiles(self, expected: ExpectedCounts) -> list[Profile]:
        """The misfits by channel. Q and U are those that are left once each channel's flux is fitted."""
        data = self.data
        model = expected.counts[0]
        shapes = data.shapes(expected.photons[0])
        extra = data.net - model
        # The background's noise is smoothed over the angles, since a bin's own would bias the weights.
        shares = data.noise.sum(axis=0) / (data.noise.sum() + TINY)
        variance = model + np.outer(data.noise.sum(axis=1), shares)
        seen_variance = data.counts + data.off_scale * data.background
        precision = np.divide(1, variance, out=np.zeros(variance.shape), where=variance > 0)

        def projected(values: Array) -> Array:
            """The amplitude, in each channel, of the model's counts in some values."""
            return (values * model * precision).sum(axis=-1) / (flux_variance + TINY)

        flux_variance = (model**2 * precision).sum(axis=1)
        relative_excess = projected(extra)
        patterns = shapes[1:] - projected(shapes[1:])[..., None] * model
        scores = (patterns * precision * extra).sum(axis=-1).T  # (channels, 2)
        noise = halfway_noise(variance, seen_variance)
        covariance = np.einsum("ika,jka->kij", patterns * precision**2 * noise, patterns)
        # Uneven angles correlate q and u, so they are mapped to a pair with one variance and no covariance.
        variances, axes = np.linalg.eigh(np.nan_to_num(covariance))
        usable = variances[:, 0] > _LEAST_VARIANCE_RATIO * variances[:, 1]
        common = np.where(usable, variances.mean(axis=1), 0)
        scales = np.sqrt(common[:, None] / np.where(usable[:, None], variances, 1))
        excess = np.einsum("kij,kj,klj,kl->ki", axes, scales, axes, scores)

        flux = Misfit.of(
            excess=relative_excess * flux_variance,
            variance=flux_variance,
            seen_variance=((model * precision) ** 2 * seen_variance).sum(axis=1),
        )
        signal = (patterns * precision * (model - shapes[0])).sum(axis=-1)
        polarization = Misfit.of(excess[:, 0] + 1j * excess[:, 1], common, signal=signal[0] + 1j * signal[1])
        flux.bias[:] = polarization.signal * relative_excess
        return [
            Profile(data.axes, "flux", "energy", data.low, data.high, flux),
            Profile(data.axes, "polarization", "energy", data.low, data.high, polarization),
        ]

    @classmethod
    def profiles(cls, fitted: Sequence[FittedTerm]) -> list[Profile]:
        profiles = []
        for term, expected, _ in fitted:
            profiles += term._profiles(expected)
        return profiles

    def discrepancy(self, expected: ExpectedCounts) -> float:
        return float(self.statistic(expected)[0])

    def replica(self, expected: ExpectedCounts, rng: np.random.Generator) -> AngleCounts:
        data = self.data
        model = expected.counts[0]
        if data.off_counts is None:
            return drawn_counts(data, model, None, rng)
        off = wstat_background(data.counts, data.off_counts, data.off_scale, model)
        return drawn_counts(data, model, off, rng)

    def fisher(self, expected: ExpectedCounts, band: tuple[float, float]) -> Array:
        """The 2 × 2 information on a weak constant q and u, if the source's brightness is fitted too."""
        data = self.data
        inside = wholly_inside(data.low, data.high, band)
        shapes = data.shapes(expected.photons[0])[:, inside].reshape(3, -1)
        # The information on I, Q and U, and then its Schur complement, which leaves I free.
        whole = shapes / (shapes[0] + data.noise[inside].ravel() + TINY) @ shapes.T
        return whole[1:, 1:] - np.outer(whole[0, 1:], whole[0, 1:]) / (whole[0, 0] + TINY)

    def information(self, expected: ExpectedCounts, band: tuple[float, float]) -> float:
        fisher = self.fisher(expected, band)
        if not (np.isfinite(fisher).all() and np.linalg.det(fisher) > 0):
            return 0.0
        return 1 / float(round_variance(np.linalg.inv(fisher)))

    def tables(self, expected: ExpectedCounts | None) -> list[CountTable]:
        if expected is None:
            return count_tables(self.data, None, None)
        return count_tables(self.data, expected.counts[0], expected.photons[0])

    @classmethod
    def channel_sums(cls, datasets: Sequence[AngleCounts], complete_only: bool) -> list[ChannelSums]:
        return [channel_sums(dataset) for dataset in datasets]


def drawn_counts(
    data: AngleCounts, source: Array, off: Array | None, rng: np.random.Generator
) -> AngleCounts:
    """New Poisson counts, for the source's mean counts and those of the background's measurement."""
    counts = rng.poisson(source if off is None else source + data.off_scale * off).astype(float)
    return replace(data, counts=counts, off_counts=None if off is None else rng.poisson(off).astype(float))
