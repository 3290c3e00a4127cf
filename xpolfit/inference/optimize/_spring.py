"""Many minima near the best fit at once, each with a derived quantity pulled towards its own anchor."""

from functools import partial

import numpy as np

from xpolfit._types import Array
from xpolfit.inference._derived import Derived
from xpolfit.inference.optimize._constrained import minimise
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._differences import step_lengths
from xpolfit.inference.optimize._minuit import Minimum, goal
from xpolfit.inference.optimize._scoring import whitening

_ITERATIONS = 6
_LEAST_BEND = 0.3  # Of the curvature at the best fit. Where S is flatter, a small slope proves nothing.


class Spring:
    """It adds |stiffness · (derived − anchor)|² to S.

    All anchors take Newton's steps together, with the best fit's curvature. Those that meet a limit or do
    not settle are left to the minimiser.
    """

    def __init__(self, best: Minimum, derived: Derived, stiffness: Array) -> None:
        self._space, self._derived, self._stiffness = best.space, derived, stiffness
        self._axes, self._step = whitening(best.local.fisher).T, step_lengths(best.space).hessian
        self._centre = best.local.point
        self._moves = self._step * np.vstack([self._axes, -self._axes, 0 * self._centre])

    def _pull(self, anchor: Array, values: Array) -> Array:
        return (self._derived(values) - anchor) @ self._stiffness.T

    def _newton(self, points: Array, anchors: Array) -> tuple[Array, Array]:
        """The steps, and the estimated distances to the minima in S: NaN where they cannot be trusted."""
        space, count = self._space, len(self._axes)
        around = (points[:, None] + self._moves).reshape(-1, points.shape[1])
        inside = space.clipped(around)
        values = space.values(inside)
        with np.errstate(all="ignore"):
            totals = space.statistic.within_limits(values).reshape(len(points), -1)
            pulls = self._pull(anchors.repeat(len(self._moves), axis=0), values).reshape(*totals.shape, -1)
            above, below, centre = totals[:, :count], totals[:, count:-1], totals[:, -1:]
            bends = (above + below - 2 * centre) / (2 * self._step**2)
            jacobian = (pulls[:, :count] - pulls[:, count:-1]) / (2 * self._step)
            slopes = (above - below) / (4 * self._step) + np.einsum("nik,nk->ni", jacobian, pulls[:, -1])
        sound = (inside == around).reshape(len(points), -1).all(axis=1)
        sound &= np.isfinite(slopes).all(axis=1) & (bends > _LEAST_BEND).all(axis=1)
        jacobian[~sound] = slopes[~sound] = 0
        steps = -np.linalg.solve(np.eye(count) + jacobian @ jacobian.swapaxes(1, 2), slopes[..., None])[
            ..., 0
        ]
        return steps @ self._axes, np.where(sound, -(steps * slopes).sum(axis=1), np.nan)

    def at_rest(self, starts: Array, anchors: Array) -> Array:
        """The (n, slots) values at each anchor's minimum."""
        space, statistic = self._space, self._space.statistic
        points, settled = space.of(starts), np.zeros(len(starts), dtype=bool)
        going = np.arange(len(starts) if len(self._axes) == len(self._centre) else 0)
        for _ in range(_ITERATIONS):
            if not len(going):
                break
            steps, distances = self._newton(points[going], anchors[going])
            settled[going] = distances < goal(space)
            moving = distances >= goal(space)
            going = going[moving]
            points[going] += steps[moving]
        values = space.values(points)
        for row in np.flatnonzero(~settled):
            pulled = Coordinates(statistic, starts[row], statistic.free, partial(self._pull, anchors[row]))
            values[row] = minimise(pulled, starts[row], always_minuit=False).values
        return values
