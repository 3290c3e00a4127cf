"""Searching the residuals along one axis for a pattern: a trend, a harmonic, a step, a window or a turn.

Each pattern has a share of the axis's false alarms, and its chance is divided by that share (the weighted
bound of Bonferroni). Simple patterns have the largest shares, so the search costs them little power.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood import Misfit, halfway_noise

_TINY = 1e-300
_ROUNDING = 1e-9  # Of a running sum, as a share of its total.
_MOST_TERMS = 50  # Of the exact series for χ². Beyond it an approximation is as good.
_WIDTH_RATIO = 1.5  # From one width of window to the next.
_WINDOW_STEPS = 4  # Windows of one width start this many times within that width.
_OVERLAP = 2.0  # Patterns that overlap by three quarters are about half as many independent trials.
_STEPS = 12  # The places at which a step is tried.
_LEAST_CONTRAST = 1e-3  # A pattern that is constant to this share of its variance shows no change.
_SLOW_TURNS = 2.0  # Over the data. Faster turns have shares that fall as one over their rate.
_SQUARES = (15.0, 30.0, 60.0, 120.0, 240.0)  # The sides of windows on the sky, in arcsec.


def log_chi2_chance(chi2: float, dof: int) -> float:
    """The logarithm of the chance of a larger χ². It spares a plain fit the import of scipy.special."""
    if not (chi2 > 0 and dof > 0):
        return 0.0
    if dof > 2 * _MOST_TERMS:  # Wilson and Hilferty: (χ²/dof)^(1/3) is nearly Gaussian.
        variance = 2 / (9 * dof)
        sigmas = ((chi2 / dof) ** (1 / 3) - 1 + variance) / math.sqrt(variance)
        log_tail = _log_two_tails(abs(sigmas)) - math.log(2)
        return log_tail if sigmas > 0 else math.log1p(-math.exp(log_tail))
    half = chi2 / 2
    powers = [dof / 2 - number for number in range(1, dof // 2 + 1)]
    terms = [power * math.log(half) - half - math.lgamma(power + 1) for power in powers]
    if dof % 2:
        terms.append(_log_two_tails(math.sqrt(chi2)))
    largest = max(terms)
    return largest + math.log(sum(math.exp(term - largest) for term in terms))


def _log_two_tails(sigmas: float) -> float:
    chance = math.erfc(sigmas / math.sqrt(2))
    if chance > 1e-300:
        return math.log(chance)
    return -(sigmas**2) / 2 - math.log(sigmas * math.sqrt(math.pi / 2))


@dataclass(frozen=True, eq=False)
class Pattern:
    """The strongest pattern of a search. `log_chance` allows for all that were tried.

    A window marks its bins `inside`. A turn has its `frequency`, in turns of q + iu for each bin.
    """

    log_chance: float
    inside: Array | None = None
    frequency: float | None = None

    def with_share(self, share: float) -> "Pattern":
        """The pattern as one of several searches, of whose false alarms it has this share."""
        return Pattern(self.log_chance - math.log(share), self.inside, self.frequency)


NO_PATTERN = Pattern(0.0)


def strongest(patterns: Sequence[Pattern]) -> Pattern:
    """The pattern that is least likely to be noise."""
    return min(patterns, key=lambda pattern: pattern.log_chance, default=NO_PATTERN)


def _best_trial(chi2: Array, dof: int, shares: Array) -> tuple[int, float]:
    """The trial whose chance is least beside its share, and the logarithm of that ratio."""
    best = int(np.argmax(chi2 / 2 + np.log(shares)))
    return best, log_chi2_chance(float(chi2[best]), dof) - math.log(shares[best])


def _measured_rows(misfit: Misfit) -> int:
    return int(np.count_nonzero(misfit.variance.sum(axis=1)))


def _ratio(numerator: Array, denominator: Array, least: Array | float = 0.0) -> Array:
    """The ratio, or zero where the denominator is not above `least`."""
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator > least)


def _contrasts(whole: Misfit, windows: Misfit) -> Array:
    """The χ² of each window against the rest of a centred misfit."""
    total = whole.total
    share = windows.variance / (total.variance + _TINY)
    outside = halfway_noise(total.variance - windows.variance, total.seen_variance - windows.seen_variance)
    noise = (1 - share) ** 2 * windows.noise + share**2 * outside
    return _ratio(windows.excess**2, noise, _ROUNDING * total.variance).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Windows:
    """Runs of bins from `start` up to but not including `stop`, and each one's share of the false alarms.

    Along a cycle, `stop` may lie beyond the last bin.
    """

    start: Array
    stop: Array
    shares: Array

    @classmethod
    def of_all_widths(cls, bins: int, widest: int, cyclic: bool = False) -> "Windows":
        """Windows from one bin to the widest. Each width has the same share."""
        scales = math.ceil(math.log(widest) / math.log(_WIDTH_RATIO))
        widths = sorted({min(round(_WIDTH_RATIO**scale), widest) for scale in range(scales + 1)})
        start: list[int] = []
        stop: list[int] = []
        shares: list[float] = []
        for width in widths:
            last = bins - 1 if cyclic else bins - width
            firsts = [*range(0, last, max(width // _WINDOW_STEPS, 1)), last]
            overlap = _OVERLAP if width >= _WINDOW_STEPS else 1.0
            start += firsts
            stop += [first + width for first in firsts]
            shares += [min(overlap / len(firsts), 1) / len(widths)] * len(firsts)
        return cls(np.array(start), np.array(stop), np.array(shares))

    @classmethod
    def of_steps(cls, variance: Array) -> "Windows":
        """Windows from the first bin, which divide the (bins,) variance into equal parts."""
        running = variance.cumsum()
        stop = np.searchsorted(running, running[-1] * np.arange(1, _STEPS + 1) / (_STEPS + 1)) + 1
        stop = np.unique(stop.clip(max=len(variance) - 1))
        return cls(0 * stop, stop, np.full(len(stop), 1 / len(stop)))

    def sums(self, misfit: Misfit) -> Misfit:
        """The misfit in each window."""
        table = misfit.table
        running = np.concatenate([np.zeros((len(table), 1)), table, table], axis=1).cumsum(axis=1)
        return Misfit(running.take(self.stop, axis=1) - running.take(self.start, axis=1))

    def inside(self, window: int, bins: int) -> Array:
        """The numbers of one window's bins, in order."""
        return np.arange(self.start[window], self.stop[window]) % bins


def in_windows(misfit: Misfit, windows: Windows) -> Pattern:
    """The window that differs most from the rest of a centred misfit."""
    chi2 = _contrasts(misfit, windows.sums(misfit))
    best, log_chance = _best_trial(chi2, _measured_rows(misfit), windows.shares)
    return Pattern(log_chance, windows.inside(best, misfit.excess.shape[1]))


def in_squares(misfit: Misfit, centres: Array) -> Pattern:
    """The square on the sky that differs most from the rest. `centres` are the cells' east + i north."""
    patterns = []
    shifts = (0, 0.5, 0.5j, 0.5 + 0.5j)  # Of the side.
    for side in _SQUARES:
        for shift in shifts:
            scaled = centres / side + shift
            square = np.unique(np.floor(scaled.real) + 1j * np.floor(scaled.imag), return_inverse=True)[1]
            sums = misfit.summed(square, int(square.max()) + 1)
            chi2 = _contrasts(misfit, sums)
            # Half of the share goes by the information, which a bright source gathers in a few squares.
            information = sums.variance.sum(axis=0)
            shares = (1 / len(chi2) + information / information.sum()) / (2 * len(_SQUARES) * len(shifts))
            best, log_chance = _best_trial(chi2, _measured_rows(misfit), shares)
            patterns.append(Pattern(log_chance, np.flatnonzero(square == best)))
    return strongest(patterns)


def smooth(misfit: Misfit, basis: Array, shares: dict[int, float]) -> Pattern:
    """The best of some nested series. `basis` is (bins, terms), with a constant first that is not tested.

    `shares` gives the share of the series that ends at each number of further terms.
    """
    squares = np.zeros(basis.shape[1] - 1)
    dof = np.zeros(len(squares), int)
    for excess, variance, seen in zip(misfit.excess, misfit.variance, misfit.seen_variance, strict=True):
        used = variance > 0
        if used.sum() < 2:
            continue
        error = np.sqrt(variance[used])
        orthonormal = np.linalg.qr(basis[used] * error[:, None])[0][:, 1:]
        coefficients = (excess[used] / error) @ orthonormal
        noise = halfway_noise(np.ones(1), (seen[used] / variance[used]) @ orthonormal**2)
        squares[: len(noise)] += coefficients**2 / noise
        dof[: len(noise)] += 1
    patterns = []
    for terms, share in shares.items():
        log_chance = log_chi2_chance(float(squares[:terms].sum()), int(dof[:terms].sum()))
        patterns.append(Pattern(log_chance).with_share(share))
    return strongest(patterns)


def scattered(misfit: Misfit, constraints: int) -> Pattern:
    """The χ² of all the bins. Each row has had so many means taken out."""
    filled = np.count_nonzero(misfit.variance, axis=1)
    dof = int(np.maximum(filled - constraints, 0).sum())
    return Pattern(log_chi2_chance(float(_ratio(misfit.excess**2, misfit.noise).sum()), dof))


def turning(misfit: Misfit, oversampling: int) -> Pattern:
    """The best steady turn of q + iu, for a centred misfit in bins that are evenly spaced."""
    size = oversampling * misfit.excess.shape[1]
    variance = misfit.variance.mean(axis=0)
    amplitude = np.fft.fft(misfit.excess[0] + 1j * misfit.excess[1], size)
    contrast = 1 - np.abs(np.fft.fft(variance, size) / variance.sum()) ** 2
    chi2 = _ratio(np.abs(amplitude) ** 2 / variance.sum(), contrast, _LEAST_CONTRAST)
    frequencies = np.fft.fftfreq(size)
    shares = 1 / (np.abs(frequencies) * len(variance) + _SLOW_TURNS)
    shares *= min(oversampling, _OVERLAP) / shares.sum()
    best, log_chance = _best_trial(chi2, 2, shares)
    return Pattern(log_chance, frequency=float(frequencies[best]))


def along_template(misfit: Misfit, template: Array) -> Pattern:
    """The multiple of a complex (bins,) pattern of q + iu in a centred misfit, at any angle."""
    variance = misfit.variance.mean(axis=0)
    template = template - np.average(template, weights=variance)
    amplitude = (misfit.excess[0] + 1j * misfit.excess[1]) @ template.conj()
    noise = variance @ np.abs(template) ** 2
    return Pattern(log_chi2_chance(abs(amplitude) ** 2 / noise, 2)) if noise > 0 else NO_PATTERN
