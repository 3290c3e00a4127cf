"""An independent proposal: a mixture of Student t distributions that resembles the posterior.

It is one array, (components, free + 2, free). Each component holds its weight, its mean, and the rows
of its Cholesky factor.
"""

from typing import Any

import numpy as np

from xpolfit._types import Array

_TAIL = 8.0  # Degrees of freedom.
_ROUNDS = 15


def _component(points: Array, weights: Array, fallback: Array) -> Array:
    """Shrunk a little towards `fallback`, a covariance, so that a few points cannot make it singular."""
    total = weights.sum() + 1e-9
    mean = weights @ points / total
    prior = 0.05 * len(mean)
    covariance = (((points - mean).T * weights) @ (points - mean) + prior * fallback) / (total + prior)
    spread = np.sqrt(np.diag(covariance))
    factor = np.linalg.cholesky(covariance / spread / spread[:, None] + 1e-10 * np.eye(len(mean)))
    return np.vstack([np.full(len(mean), total / len(points)), mean, spread[:, None] * factor])


def _log_densities(mixture: Array, inverses: Array, points: Array) -> Array:
    """Of each weighted component at each point, as (components, points)."""
    whitened = (points - mixture[:, 1:2]) @ inverses
    scale = np.log(mixture[:, 0, 0]) - np.log(np.einsum("kii->ki", mixture[:, 2:])).sum(axis=1)
    return scale[:, None] - (_TAIL + points.shape[1]) / 2 * np.log1p((whitened**2).sum(axis=2) / _TAIL)


def _inverses(mixture: Array) -> Array:
    return np.linalg.inv(mixture[:, 2:]).transpose(0, 2, 1)


def fitted_mixture(points: Array, components: int) -> Array:
    """By expectation-maximisation, from slices across the direction in which the points are most skewed."""
    covariance = np.atleast_2d(np.cov(points.T))
    whole = _component(points, np.ones(len(points)), covariance)
    if components == 1:
        return whole[None]
    whitened = (points - whole[1]) @ _inverses(whole[None])[0]
    order = np.argsort(np.argsort(whitened @ ((whitened**2).sum(axis=1) @ whitened)))
    # Narrower slices towards the ends, where a walker would otherwise be stranded.
    place = np.arccos(1 - 2 * (order + 0.5) / len(points)) / np.pi
    shares = (np.floor(place * components) == np.arange(components)[:, None]).astype(float)
    for _ in range(_ROUNDS):
        mixture = np.array([_component(points, share, covariance) for share in shares])
        densities = _log_densities(mixture, _inverses(mixture), points)
        shares = np.exp(densities - np.logaddexp.reduce(densities))
    mixture[:, 0] = (mixture[:, 0] + 0.3 / components) / 1.3
    return mixture


class IndependentProposal:
    """For emcee's MHMove. Where the mixture is close to the posterior, one step decorrelates."""

    def __init__(self, mixture: Array) -> None:
        self._mixture, self._inverses = mixture, _inverses(mixture)

    def __call__(self, points: Array, random: Any) -> tuple[Array, Array]:
        weights, count = self._mixture[:, 0, 0], len(points)
        chosen = self._mixture[random.choice(len(weights), count, p=weights / weights.sum())]
        steps = random.randn(*points.shape) * np.sqrt(_TAIL / random.chisquare(_TAIL, count))[:, None]
        new = chosen[:, 1] + np.einsum("nij,nj->ni", chosen[:, 2:], steps)
        densities = np.logaddexp.reduce(
            _log_densities(self._mixture, self._inverses, np.vstack([points, new]))
        )
        return new, densities[:count] - densities[count:]
