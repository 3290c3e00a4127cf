"""Linear estimates of I, Q and U from each channel's counts by angle."""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array

_LEAST_MODULATION = 1e-4  # Any less is the rounding of a response in single precision.


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide, with zero where the divisor is not positive."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def _normal_matrices(shapes: Array, variance: Array) -> Array:
    return np.einsum("ica,jca->cij", _ratio(shapes, variance), shapes)


def modulation_factors(shapes: Array) -> Array:
    """[channel, 2]: the μ of an even instrument that does as well along the worst and best axis of (q, u).

    `shapes[stokes, channel, angle]` are the counts of a source for I, for q = 1 and for u = 1.
    """
    shapes = _ratio(shapes, shapes[0].sum(axis=1, keepdims=True))
    normal = _normal_matrices(shapes, shapes[0])
    # What changes the total counts cannot be told from the source's brightness.
    information = normal[:, 1:, 1:] - normal[:, 1:, :1] * normal[:, :1, 1:]
    factors = np.sqrt(2 * np.maximum(np.linalg.eigvalsh(information), 0))
    return np.where(factors > _LEAST_MODULATION, factors, 0)


@dataclass(frozen=True, eq=False)
class Projection:
    """Least squares for N, Nq and Nu, where N is the counts that the source would give if unpolarized."""

    shapes: Array  # [stokes, channel, angle], for N = 1
    weights: Array  # Likewise. They are zero in a channel that cannot give both q and u.
    mu: Array  # Of each channel: q and u have the mean variance 2/(μ²N) if there is no background.

    @classmethod
    def of(cls, shapes: Array, totals: Array, noise: Array) -> "Projection":
        """Weighted for `totals[channel]` unpolarized counts and a background of variance `noise`."""
        shapes = _ratio(shapes, shapes[0].sum(axis=1, keepdims=True))
        worst, best = modulation_factors(shapes).T
        usable = worst > 0
        variance = np.maximum(totals, 1e-6)[:, None] * shapes[0] + noise
        inverse = np.zeros((len(usable), 3, 3))
        inverse[usable] = np.linalg.inv(_normal_matrices(shapes, variance)[usable])
        weights = np.einsum("cij,jca->ica", inverse, _ratio(shapes, variance))
        return cls(shapes, weights, _ratio(np.sqrt(2) * worst * best, np.hypot(worst, best)))

    def amplitudes(self, net: Array) -> Array:
        """N, Nq and Nu as [stokes, channel], from net counts [channel, angle]."""
        return (self.weights * net).sum(axis=2)

    def counts(self, amplitudes: Array) -> Array:
        """The counts [channel, angle] that these amplitudes give."""
        return (self.shapes * amplitudes[..., None]).sum(axis=0)

    def covariance(self, variance: Array, stokes: Array | None = None) -> Array:
        """The covariance [channel, 2, 2] of N times the error of (q, u) about `stokes`."""
        weights = self.weights[1:] - (0 if stokes is None else stokes[:, None, None] * self.weights[0])
        return np.einsum("ica,jca->cij", weights * variance, weights)

    def stokes(self, net: Array) -> Array:
        """q and u of all the channels together; zero if there are no net counts."""
        total = self.amplitudes(net) @ self.mu**2
        return _ratio(total[1:], total[0])
