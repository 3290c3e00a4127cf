"""The minimum, by Minuit, in variables of order one that have no bounds."""

from dataclasses import dataclass

import numpy as np
from iminuit import Minuit

from xpolfit._types import Array
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._differences import Stencil, derivatives, resting_on_kinks, step_lengths
from xpolfit.inference.optimize._failure import NO_FAILURE, Failure
from xpolfit.inference.optimize._scoring import Local, descend, linearise, newton_steps, whitening

_ATTEMPTS = 3
_NEAR_SIGMAS = 4
_NO_MOVE = 2e-3  # In errors.


def goal(space: Coordinates) -> float:
    """How close to the minimum of S counts as there."""
    return 2e-2 if space.statistic.noisy else 1e-4


class _Unbounded:
    """Coordinates far from their limits are whitened together. Each of the others goes through a sine,
    so that a minimum at a limit, or on the rim of the unit disk, is an ordinary minimum.
    """

    def __init__(self, space: Coordinates, local: Local) -> None:
        self.space, self.point = space, local.point
        spread = _NEAR_SIGMAS * np.sqrt((whitening(local.fisher) ** 2).sum(axis=1))
        sigma, near = local.sigma, (self.point - spread < space.lower) | (self.point + spread > space.upper)
        self.boxes = np.flatnonzero(near & np.isfinite(sigma))
        self.low = np.maximum(space.lower, self.point - 10 * spread)[self.boxes]
        self.width = np.minimum(space.upper, self.point + 10 * spread)[self.boxes] - self.low
        self.rims = [
            (i, j, radius)
            for i, j, radius in space.disks
            if np.hypot(*self.point[[i, j]]) + spread[[i, j]].max() > radius
            and np.isfinite(sigma[[i, j]]).all()
        ]
        angles = list(np.arcsin(np.clip(2 * (self.point[self.boxes] - self.low) / self.width - 1, -1, 1)))
        scales = list(sigma[self.boxes] / self.width)
        for i, j, radius in self.rims:
            share = min(np.hypot(*self.point[[i, j]]) / radius, 1)
            angles += list(self.point[[i, j]] / radius / np.sinc(np.arcsin(share) / np.pi))
            scales += list(sigma[[i, j]] / radius)
            near[[i, j]] = True
        self.angles, self.scales = np.array(angles), np.minimum(scales, 0.3)
        self.axes = whitening(local.fisher * np.outer(~near, ~near))
        self.size = len(angles) + self.axes.shape[1]

    def points(self, variables: Array) -> Array:
        bounded = len(self.angles)
        points = self.point + variables[:, bounded:] @ self.axes.T
        angles = self.angles + variables[:, :bounded] * self.scales
        points[:, self.boxes] = self.low + self.width * (1 + np.sin(angles[:, : len(self.boxes)])) / 2
        for index, (i, j, radius) in enumerate(self.rims):
            pair = angles[:, len(self.boxes) + 2 * index :][:, :2]
            points[:, [i, j]] = radius * pair * np.sinc(np.hypot(*pair.T) / np.pi)[:, None]
        return self.space.clipped(points)


def _hardly_moved(local: Local, point: Array) -> bool:
    """Both in the joint errors and in each coordinate's own, which covers degenerate directions."""
    move = point - local.point
    return bool(
        move @ local.fisher @ move < _NO_MOVE**2 and (np.abs(move) < 10 * _NO_MOVE * local.sigma).all()
    )


def _migrad(space: Coordinates, local: Local) -> tuple[Array, Failure]:
    """The best point, and Minuit's failure if it had one."""
    mapping = _Unbounded(space, local)
    if not mapping.size:
        return local.point, NO_FAILURE
    step = step_lengths(space).gradient

    def excess(variables: Array) -> Array:
        return np.minimum(space(mapping.points(variables)) - local.value, 1e12)

    def gradient(variables: Array) -> Array:
        mapped = Stencil.of(mapping.points, variables, step * np.eye(mapping.size))
        if _hardly_moved(local, mapped.centre):
            slopes = local.gradient + 2 * local.fisher @ (mapped.centre - local.point)
        else:
            slopes = derivatives(space, mapped.centre, local.steps).gradient
        return mapped.slopes @ slopes / step

    def curvatures(variables: Array) -> Array:
        """Fisher's, which spares Migrad two evaluations for each variable."""
        mapped = Stencil.of(mapping.points, variables, step * np.eye(mapping.size))
        bends = (
            2 * ((mapped.slopes @ local.fisher) * mapped.slopes).sum(axis=1) + mapped.bends @ local.gradient
        )
        return np.maximum(np.abs(bends) / step**2, 1e-4)

    minuit = Minuit(
        lambda variables: excess(variables[None])[0], np.zeros(mapping.size), grad=gradient, g2=curvatures
    )
    minuit.errordef, minuit.errors, minuit.strategy = Minuit.LEAST_SQUARES, np.ones(mapping.size), 0
    minuit.tol = goal(space) / 10 / 0.002  # Migrad stops at an estimated distance of 0.002 × tol.
    minuit.precision = 1e-7 if space.statistic.noisy else 1e-10
    state = minuit.migrad(ncall=500 + 100 * mapping.size, iterate=1).fmin
    assert state is not None
    failure = NO_FAILURE
    if state.has_reached_call_limit:
        failure = Failure("reached_call_limit", "it reached its limit of calls")
    elif not state.is_valid:
        failure = Failure("above_max_edm", "it stalled")
    return mapping.points(np.array(minuit.values)[None])[0] if state.fval < 0 else local.point, failure


@dataclass(frozen=True)
class Minimum:
    """Where a minimisation ended."""

    space: Coordinates
    local: Local
    failure: Failure = NO_FAILURE

    @property
    def values(self) -> Array:
        return self.space.values(self.local.point[None])[0]


def _settled_on_kink(space: Coordinates, local: Local) -> Local | None:
    """The minimum, if it lies on a kink. There only the slopes along other directions vanish."""
    kinks = resting_on_kinks(space, local.point, local.sigma)
    if not kinks:
        return None
    values = space.values(local.point[None])[0]
    smooth = [column for index, column in enumerate(space.free) if index not in kinks]
    if smooth:
        rest = Coordinates(space.statistic, values, smooth, space.pull)
        found = minimise(rest, values, always_minuit=False)
        if found.failure:
            return None
        local = linearise(space, space.of(found.values), local.steps)
    return local if set(kinks) <= set(resting_on_kinks(space, local.point, local.sigma)) else None


def minimise(space: Coordinates, start: Array, *, always_minuit: bool = True) -> Minimum:
    """Scans pass `always_minuit=False`: near a known minimum, scoring alone usually arrives."""
    point, failure = space.of(start), NO_FAILURE
    if not len(point):
        return Minimum(space, Local(point, float(space(point[None])[0]), point, np.zeros((0, 0)), point))
    for _ in range(_ATTEMPTS):
        local, distance = descend(space, point, goal(space) / 100, limit=60)
        if not np.isfinite(local.value):
            return Minimum(
                space, local, Failure("not_finite", "the statistic is not finite at the starting values")
            )
        if distance < goal(space) and not always_minuit:
            return Minimum(space, local)
        point, trouble = _migrad(space, local)
        before = local
        if not _hardly_moved(local, point):
            local = linearise(space, point, local.steps)
        gained = before.value - local.value
        distance = newton_steps(space, local, np.zeros(1))[1]
        # Fisher's curvature can be far below the true one, so Minuit's word counts if it found nothing more.
        if distance < 10 * goal(space) or (not trouble and gained < goal(space) and distance < 0.1):
            return Minimum(space, local)
        if settled := _settled_on_kink(space, local):
            return Minimum(space, settled)
        cause = trouble or Failure("above_max_edm", "it stopped")
        failure = Failure(
            cause.name, f"Minuit found no minimum: {cause} an estimated {distance:.2g} above it"
        )
    return Minimum(space, local, failure)
