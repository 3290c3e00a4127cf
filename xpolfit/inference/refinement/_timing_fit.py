"""The terms of an ephemeris that make the pulse likeliest.

In each short bin of time the counts are Poisson, with the bin's own flux times the pulse's shape, a Fourier
series. The shape and the terms are fitted in turn, and the events are folded anew after each step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xpolfit._errors import InputError
from xpolfit._progress import progress_bar
from xpolfit._types import Array
from xpolfit.data import Ephemeris, Events
from xpolfit.estimation.pulses import PulseTable, phasors

_BINS = 512
_BINS_PER_ORBIT = 32
_MOST_BINS = 4096
_CELLS = 256
_MOST_STEPS = 20
_SETTLED = 0.01  # The χ² of a step that is too small to take.
_NODE_STEP = 1e-5  # Of the orbit's period, and below of a light second, for the slopes of the delay.
_AXIS_STEP = 1e-3
_DEPENDENT = 1e-12  # A term with less of its own effect than this share only repeats the others.
# The likelihood has a maximum for about every cycle of drift, so shifts are scanned, in rms radians.
_SHIFTS = np.linspace(-40, 40, 201)
_SCAN_HARMONICS = 2
_SCAN_NOISE = 45.0  # In Z². Noise reaches it in under 1% of scans.
_CLEAR_GAIN = 10.0  # In Z². A maximum that is lower by more is under a hundredth as likely.
_OTHER_MAXIMUM = 2.0  # rms radians, beyond which a shift has left this maximum.


def is_spin_term(name: str) -> bool:
    """Whether the name is F0, F1, and so on, and not one of the orbit's."""
    return name.startswith("F")


def _spin_slope(name: str, since: Array) -> Array:
    """The cycles that one unit of a spin term adds at some seconds from the epoch."""
    power = int(name[1:]) + 1
    return since**power / math.factorial(power)


def phase_slopes(ephemeris: Ephemeris, names: Sequence[str], times: Array) -> Array:
    """The slopes of the phase in a constant offset and in each term, as (times, 1 + terms)."""
    orbit = ephemeris.orbit
    since = times - ephemeris.epoch - (orbit.delay(times) if orbit else 0.0)
    columns = [np.ones(len(times))]
    for name in names:
        if is_spin_term(name):
            columns.append(_spin_slope(name, since))
            continue
        assert orbit is not None
        step = _AXIS_STEP if name == "A1" else _NODE_STEP / orbit.frequencies[0]
        delays = []
        for value in (ephemeris[name] - step, ephemeris[name] + step):
            moved = ephemeris.with_terms(**{name: value}).orbit
            assert moved is not None
            delays.append(moved.delay(times))
        spin = replace(ephemeris, orbit=None).frequency(ephemeris.epoch + since)
        columns.append(spin * (delays[0] - delays[1]) / (2 * step))
    return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class _Shift:
    """The best point of a scan: its change of the terms as (terms,), and its Z²."""

    change: Array
    z_squared: float


@dataclass(frozen=True, eq=False)
class TimingFit:
    """The events folded on one ephemeris, and what they say of some of its terms."""

    sets: list[Events]
    names: tuple[str, ...]
    ephemeris: Ephemeris

    @cached_property
    def table(self) -> PulseTable:
        """The counts by time and phase, in bins that are short beside any orbit."""
        orbit = self.ephemeris.orbit
        seconds = max(np.diff(events.gti).sum() for events in self.sets)
        bins = max(_BINS, _BINS_PER_ORBIT * seconds * orbit.frequencies[0]) if orbit else _BINS
        return PulseTable.of(self.sets, int(min(bins, _MOST_BINS)), _CELLS, self.ephemeris)

    @cached_property
    def span(self) -> Array:
        """The first and the last good instant of all the data, as (2,) in seconds of TIME."""
        ends = np.concatenate([events.gti.ravel() for events in self.sets])
        return np.array([ends.min(), ends.max()])

    @cached_property
    def _slopes(self) -> Array:
        return phase_slopes(self.ephemeris, self.names, self.table.times)

    def _decomposed(self, weights: Array) -> tuple[Array, Array]:
        """Q and R of the slopes × √weights. Far from the epoch, normal equations lose all digits."""
        weighted = self._slopes * np.sqrt(weights)[:, None]
        orthonormal, triangle = np.linalg.qr(weighted)
        is_square = len(triangle) == weighted.shape[1]
        if not (
            is_square and (np.abs(np.diag(triangle)) > _DEPENDENT * np.linalg.norm(weighted, axis=0)).all()
        ):
            raise InputError(
                f"these data cannot measure {', '.join(self.names)} together; refine fewer terms"
            )
        return orthonormal, triangle

    def _scan(self, columns: list[int], least_distance: float) -> _Shift:
        """The best shift along one or two orthonormal columns, among those at least so far from none."""
        counts = self.table.counts.sum(axis=1)
        shares = counts / counts.sum()
        orthonormal, triangle = self._decomposed(shares)
        patterns = orthonormal / np.sqrt(shares)[:, None]  # Each has an rms of 1 over the events.
        second_shifts = _SHIFTS if len(columns) > 1 else np.zeros(1)
        by_first = np.outer(_SHIFTS / (2 * np.pi), patterns[:, columns[0]])  # Cycles, as (shifts, bins).
        by_second = np.outer(patterns[:, columns[-1]], second_shifts / (2 * np.pi))
        z_squared = np.zeros((len(_SHIFTS), len(second_shifts)))
        for order, amplitudes in enumerate(self._amplitudes.T.astype(np.complex64), 1):
            z_squared += np.abs((phasors(order * by_first) * amplitudes) @ phasors(order * by_second)) ** 2
        z_squared[np.hypot(_SHIFTS[:, None], second_shifts) < least_distance] = 0
        row, column = np.unravel_index(np.argmax(z_squared), z_squared.shape)
        radians = np.zeros(len(triangle))
        radians[columns[0]] += _SHIFTS[row]
        radians[columns[-1]] += second_shifts[column]
        return _Shift(np.linalg.solve(triangle, radians / (2 * np.pi))[1:], float(z_squared[row, column]))

    @cached_property
    def _amplitudes(self) -> Array:
        return self.table.amplitudes(_SCAN_HARMONICS)

    def _best_shift(self, least_distance: float = 0.0) -> _Shift:
        """The best of the scans of the spin terms, two at a time, and of the orbit's."""
        spin = [column for column, name in enumerate(self.names, 1) if is_spin_term(name)]
        of_orbit = [column for column, name in enumerate(self.names, 1) if not is_spin_term(name)]
        groups = [spin[first : first + 2] for first in range(0, len(spin), 2)]
        if of_orbit:
            groups.append(of_orbit)
        return max((self._scan(group, least_distance) for group in groups), key=lambda shift: shift.z_squared)

    @property
    def _z_squared(self) -> float:
        return float((np.abs(self._amplitudes.sum(axis=0)) ** 2).sum())

    @property
    def has_rival(self) -> bool:
        """Whether another count of the cycles, as across a long gap, folds the pulse about as well."""
        return self._best_shift(_OTHER_MAXIMUM).z_squared > self._z_squared - _CLEAR_GAIN

    @property
    def noise(self) -> float:
        """The variance of the pulse's offsets over that of counting. The errors allow for it."""
        return self.table.offsets().noise

    @cached_property
    def _solution(self) -> tuple[Array, Array]:
        """R, and R times the step that puts every bin's pulse in the mean place."""
        offsets = self.table.offsets()
        root = np.sqrt(offsets.information)
        orthonormal, triangle = self._decomposed(offsets.information)
        return triangle, -np.divide(
            offsets.score, root, out=np.zeros(len(root)), where=root > 0
        ) @ orthonormal

    @property
    def step_chi2(self) -> float:
        """The χ² of the step that is still to be taken."""
        in_sigmas = self._solution[1][1:]
        return float(in_sigmas @ in_sigmas)

    @property
    def error_root(self) -> Array:
        """The matrix E such that E Eᵀ is the covariance of the constant offset and the terms."""
        # The shape's own noise sharpens it, and tells nothing of the terms.
        return np.linalg.inv(self._solution[0]) / (1 - self.table.shape.noise_share)

    def _changed(self, change: Array) -> "TimingFit":
        """The fit with these added to the terms. The data's instant nearest the epoch keeps its phase."""
        old = self.ephemeris
        changes = dict(zip(self.names, change.tolist(), strict=True))
        new = old.with_terms(**{name: old[name] + added for name, added in changes.items()})
        if not new.f0 > 0 or (new.orbit and new.orbit.axis < 0):
            raise InputError(
                f"these data cannot measure {', '.join(self.names)} together; refine fewer terms"
            )
        since = np.clip(old.epoch, *self.span) - old.epoch
        moved = sum(
            (new[name] - old[name]) * _spin_slope(name, since) for name in changes if is_spin_term(name)
        )
        return replace(self, ephemeris=replace(new, zero=float((old.zero + moved) % 1)))

    def maximised(self, least_z_squared: float) -> "TimingFit":
        """Scan for the best maximum, and climb it by Fisher scoring unless the pulse is weaker than given."""
        fit = self
        with progress_bar(2 * _MOST_STEPS, "Refining", "step") as bar:
            for _ in range(_MOST_STEPS):
                shift = fit._best_shift()
                if shift.z_squared < max(fit._z_squared + _CLEAR_GAIN, _SCAN_NOISE):
                    break
                fit = fit._changed(shift.change)
                bar.update()
            for _ in range(_MOST_STEPS):
                if fit.table.shape.z_squared < least_z_squared or fit.step_chi2 < _SETTLED:
                    break
                triangle, in_sigmas = fit._solution
                fit = fit._changed(np.linalg.solve(triangle, in_sigmas)[1:])
                bar.update()
        return fit
