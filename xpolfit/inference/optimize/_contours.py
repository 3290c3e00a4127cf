"""Profile-likelihood contours of a band's polarization."""

import math
from collections.abc import Sequence

import numpy as np

from xpolfit._types import Array
from xpolfit.inference._derived import Derived
from xpolfit.inference.optimize._minuit import Minimum
from xpolfit.inference.optimize._penalty import QuadraticPenalty

_MOST_STEPS = 10  # Along a ray.
_PENALTY_STRENGTH = 10  # Missing a target by one error adds the square of this to S.


def polarization_contours(
    best: Minimum, stokes: Derived, covariance: Array, rises: Sequence[float], rays: int = 24
) -> list[Array]:
    """Closed curves of q + iu, one for each rise in S, with every other parameter fitted.

    A steep penalty draws the band's q and u to targets along each ray from the best fit. Wherever the
    penalised minimum lies is a point of the profile, whether or not q and u are themselves parameters.
    """
    statistic = best.space.statistic
    centre = stokes(best.values[None])[0]
    variances, axes = np.linalg.eigh(covariance)
    ellipse = axes * np.sqrt(np.maximum(variances, 1e-8 * variances[-1]))
    penalty = QuadraticPenalty(best, stokes, _PENALTY_STRENGTH * np.linalg.inv(ellipse))
    angles = 2 * np.pi * np.arange(rays) / rays
    directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ ellipse.T
    levels = np.sqrt(rises)

    # Along each ray: the heights √ΔS, and the q + iu at which they were found.
    ray_heights = [[0.0] for _ in angles]
    ray_places = [[complex(centre[0], centre[1])] for _ in angles]
    active = np.arange(rays)
    values = np.tile(best.values, (rays, 1))
    radius = 0.0  # In errors.
    for _ in range(_MOST_STEPS):
        radius += max(levels.max() / 2.9, 0.3 * radius)  # Three steps pass the last level of a parabola.
        values = penalty.minima(values, centre + radius * directions[active])
        heights = np.sqrt(np.maximum(statistic(values) - best.local.value, 0))
        places = stokes(values) @ [1, 1j]
        for ray, height, place in zip(active, heights, places, strict=True):
            ray_heights[ray].append(max(height, ray_heights[ray][-1] + 1e-9))
            ray_places[ray].append(place)
        moves = np.abs([ray_places[ray][-1] - ray_places[ray][-2] for ray in active])
        stopped_by_limit = moves < 1e-3 * math.sqrt(variances[-1])
        done = (heights >= levels.max()) | stopped_by_limit
        if done.all():
            break
        active = active[~done]
        values = values[~done]
    crossings = [np.interp(levels, ray_heights[ray], ray_places[ray]) for ray in range(rays)]
    return list(np.transpose(crossings))
