"""The times that a search folds, and the power of a pulse in them by a direct sum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from xpolfit._types import Array
from xpolfit.data import USUAL_READOUT, Ephemeris, Events

_MOST_BINS = 2048  # Of time, for a trial's sums. Their scatter then gives the noise to 2%.
_FEWEST_BINS = 16
_LEAST_CYCLES = 4  # In a bin, so that the noise is that of frequencies near the trial's.
_EXCESS_SIGMAS = 3.5  # By which the measured noise must exceed that of counting, to be used in its place.
_POINTS_PER_HARMONIC = 8  # Of phase, for the covariance of the harmonics.
_RIDGE = 1e-6  # It keeps that covariance invertible if some phases are never exposed.


def phasors(cycles: Array) -> Array:
    """exp(2πi × cycles), in single precision once the whole turns are gone."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    values = np.empty(angle.shape, np.complex64)
    values.real = np.cos(angle)
    values.imag = np.sin(angle)
    return values


@dataclass(frozen=True)
class Spin:
    """A trial: the frequency in Hz at the middle of the data, and its derivative in Hz/s."""

    frequency: float
    fdot: float

    def cycles(self, since: Array) -> Array:
        """The phase at some seconds from the middle of the data."""
        return since * (self.frequency + since * (self.fdot / 2))

    def times(self, factor: float) -> "Spin":
        """The spin that is this many times as fast."""
        return Spin(self.frequency * factor, self.fdot * factor)


@dataclass(frozen=True)
class DeadShare:
    """One event list's share of all the events, and the dead time of its detector."""

    of_events: float
    of_triggers: float  # The share of the detector's triggers that are these events.
    dead_over_live: float


@dataclass(frozen=True, eq=False)
class TrialSums:
    """A trial's Σ exp(2πi k φ) less a steady source's, as (bins of time, harmonics)."""

    sums: Array
    counts: Array  # (bins,)
    since: Array  # (bins,): the mean time of the bin's events.


@dataclass(frozen=True, eq=False)
class Powers:
    """Each harmonic's Z² as (harmonics,): `plain` by its usual definition, and `scaled` to the noise.

    `excess` is the measured noise over that of counting, or 1 where it is no more than chance gives.
    """

    plain: Array
    scaled: Array
    excess: Array


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The events of all the data sets, in seconds of emission from `epoch`, the middle of the data.

    A steady source's Σ exp(2πi φ) is Σ `edge_rates` × exp(2πi φ) / (2πi f) over the `edges` of the good
    times, where the rates are in counts/s, positive at a stop and negative at a start.
    """

    epoch: float
    since: Array  # (events,), in order.
    edges: Array
    edge_rates: Array
    dead_shares: tuple[DeadShare, ...]

    @classmethod
    def of(cls, sets: Sequence[Events], with_orbit: Ephemeris | None) -> Self:
        """Pool event lists, and take out the delay of an ephemeris's orbit if there is one."""

        def emitted(time: Array) -> Array:
            if with_orbit is None or with_orbit.orbit is None:
                return time
            return time - with_orbit.orbit.delay(time)

        total = sum(len(events.source) for events in sets)
        times = []
        edge_rates = []
        dead_shares = []
        for events in sets:
            assert events.source.time is not None
            times.append(emitted(events.source.time))
            rate = len(events.source) / np.diff(events.gti).sum()
            edge_rates.append(np.tile([-rate, rate], len(events.gti)))
            if events.dead_time is not None:
                dead = events.dead_time.share
                of_triggers = min(rate * USUAL_READOUT / dead, 1)
                dead_shares.append(DeadShare(len(events.source) / total, of_triggers, dead / (1 - dead)))
        edges = emitted(np.concatenate([events.gti.ravel() for events in sets]))
        epoch = float(np.round((edges.min() + edges.max()) / 2))
        since = np.sort(np.concatenate(times), kind="stable") - epoch
        return cls(epoch, since, edges - epoch, np.concatenate(edge_rates), tuple(dead_shares))

    @cached_property
    def span(self) -> float:
        """The seconds from the start of the good time to its end."""
        return float(np.ptp(self.edges))

    @cached_property
    def phase_covariance(self) -> Array:
        """The 2 × 2 covariance over the events of ∂φ/∂f and ∂φ/∂ḟ, with φ in radians."""
        sample = self.since[:: len(self.since) // 10_000 + 1]
        return np.cov([2 * np.pi * sample, np.pi * sample**2])

    def counting_noise(self, frequency: Array) -> Array:
        """A steady source's mean Z² of one harmonic at some frequencies, over the 2 of Poisson's law.

        Triggers that come at the rate λ while the detector is live, each followed by the dead time d,
        have the power 1 / |1 + λ d exp(iπ f d) sinc(f d)|². A selection keeps its share of the departure.
        """
        turn = np.asarray(frequency) * USUAL_READOUT
        readout = np.exp(1j * np.pi * turn) * np.sinc(turn)
        noise = np.ones(turn.shape)
        for dead in self.dead_shares:
            of_triggers = 1 / np.abs(1 + dead.dead_over_live * readout) ** 2
            noise += dead.of_events * dead.of_triggers * (of_triggers - 1)
        return noise

    def _edge_terms(self, spin: Spin, harmonics: int) -> Array:
        """Each edge's term in a steady source's sums, as (edges, harmonics). It is 0 at a whole cycle."""
        orders = np.arange(1, harmonics + 1)
        waves = np.exp(2j * np.pi * np.outer(spin.cycles(self.edges) % 1, orders))
        frequency = spin.frequency + spin.fdot * self.edges
        return (waves - 1) * np.outer(self.edge_rates / frequency, 1 / (2j * np.pi * orders))

    def window(self, frequency: float) -> float:
        """The amplitude, from 0 to 1, with which the gaps modulate a steady source at this frequency."""
        return float(abs(self._edge_terms(Spin(frequency, 0), 1).sum()) / len(self.since))

    def sums(self, spin: Spin, harmonics: int) -> TrialSums:
        """One pass over the events. A bin holds whole cycles, so that a changing flux adds nothing to it."""
        cycles = spin.cycles(self.since)
        in_data = cycles[-1] - cycles[0]
        bins = np.clip(in_data / _LEAST_CYCLES, _FEWEST_BINS, _MOST_BINS)
        per_bin = max(math.ceil(in_data / bins), 1)
        bounds = per_bin * np.arange(math.floor(cycles[0] / per_bin), math.floor(cycles[-1] / per_bin) + 1)
        firsts = np.unique(np.searchsorted(cycles, bounds).clip(max=len(cycles) - 1))
        counts = np.diff(firsts, append=len(cycles))

        fundamental = phasors(cycles)
        wave = fundamental.copy()
        sums = np.empty((len(firsts), harmonics), complex)
        for harmonic in range(harmonics):
            sums[:, harmonic] = np.add.reduceat(wave, firsts)
            wave *= fundamental
        starts = per_bin * np.floor(cycles[firsts] / per_bin)
        bin_of_edge = (np.searchsorted(starts, spin.cycles(self.edges), side="right") - 1).clip(min=0)
        np.subtract.at(sums, bin_of_edge, self._edge_terms(spin, harmonics))
        return TrialSums(sums, counts, np.add.reduceat(self.since, firsts) / counts)

    def _whitened(self, spin: Spin, totals: Array) -> Array:
        """Each harmonic's Z² from its total. Where phases are unevenly exposed, its sums are correlated."""
        harmonics = len(totals)
        window = self._edge_terms(spin, 2 * harmonics).sum(axis=0) / len(self.since)
        points = _POINTS_PER_HARMONIC * harmonics
        waves = np.exp(2j * np.pi * np.outer(np.arange(points) / points, np.arange(1, 2 * harmonics + 1)))
        exposure = (1 + 2 * (waves.conj() @ window).real) / points
        basis = (waves[:, :harmonics] - window[:harmonics]).view(float)
        covariance = (basis.T * exposure) @ basis
        # The edges' terms are approximate if the frequency changes much, so the ridge has a floor.
        ridge = _RIDGE - 2 * min(np.linalg.eigvalsh(covariance)[0], 0)
        root = np.linalg.cholesky(len(self.since) * (covariance + ridge * np.eye(2 * harmonics)))
        return (np.linalg.solve(root, totals.view(float)) ** 2).reshape(harmonics, 2).sum(axis=1)

    def powers(self, spin: Spin, harmonics: int) -> Powers:
        """The power of a trial. The scatter of its sums from bin to bin shows any noise beyond counting."""
        trial = self.sums(spin, harmonics)
        totals = trial.sums.sum(axis=0)
        plain = self._whitened(spin, totals)
        counting = self.counting_noise(spin.frequency * np.arange(1, harmonics + 1))

        shares = trial.counts / len(self.since)
        bins = 1 / (shares @ shares) - 1  # The independent ones, less that of the mean.
        if bins < 1:
            return Powers(plain, plain / counting, np.ones(harmonics))
        scatter = (np.abs(trial.sums - np.outer(shares, totals)) ** 2).sum(axis=0)
        excess = scatter / (len(self.since) * counting) * (1 + 1 / bins)
        is_noisy = excess > 1 + _EXCESS_SIGMAS / math.sqrt(bins)
        excess = np.where(is_noisy, excess, 1)
        scaled = plain / (counting * excess)
        # A power over a measured noise follows Fisher's F. This is the χ² that has the same chance.
        as_chi2 = 2 * bins * np.log1p(scaled / (2 * bins))
        return Powers(plain, np.where(is_noisy, as_chi2, scaled), excess)
