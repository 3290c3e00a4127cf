"""Damped Fisher scoring. It brings a rough start close to the minimum, a whole batch of points at a time."""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._differences import derivatives, first_steps, next_steps

_FAR_DAMPINGS = np.array([0, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1, 10, 300])
_LAST_DAMPINGS = np.array([3, 30, 1e3, 1e4, 1e5, 1e7, 1e9])
_NEAR_LENGTHS = np.array([0.5, 1.0, 1.6])
_ROUGH_ENOUGH = 0.01  # A distance in S that one-sided differences can measure.
SINGULAR = 1e-11  # An eigenvalue of the correlation form of the Fisher matrix.


@dataclass(frozen=True)
class Local:
    """S near a point: S + g·δ + δᵀFδ."""

    point: Array
    value: float
    gradient: Array
    fisher: Array
    steps: Array  # For the next differences.

    @property
    def sigma(self) -> Array:
        """Each coordinate's error with the others held; infinite if it has no effect."""
        with np.errstate(divide="ignore"):
            return 1 / np.sqrt(np.diag(self.fisher))


def linearise(space: Coordinates, point: Array, steps: Array | None = None, rough: bool = False) -> Local:
    """Without `steps`, a first pass learns the errors, which set them."""
    tried = first_steps(space, point) if steps is None else steps
    found = derivatives(space, point, tried, rough or steps is None)
    with np.errstate(all="ignore"):
        sigma = 1 / np.sqrt(np.diag(found.fisher))
    local = Local(point, found.value, found.gradient, found.fisher, next_steps(space, point, sigma))
    suitable = rough and ((tried > 1e-12 * abs(found.value) * sigma) & (tried < 0.1 * sigma)).all()
    return linearise(space, point, local.steps, rough) if steps is None and not suitable else local


def whitening(fisher: Array) -> Array:
    """Columns L with LLᵀ = F⁻¹, leaving out the directions in which S does not change."""
    live = np.diag(fisher) > 0
    scale = np.where(live, 1 / np.sqrt(np.where(live, np.diag(fisher), 1)), 0)
    strengths, axes = np.linalg.eigh(fisher * scale * scale[:, None])
    kept = strengths > SINGULAR
    return scale[:, None] * axes[:, kept] / np.sqrt(strengths[kept])


def _open_directions(space: Coordinates, local: Local) -> tuple[Array, Array]:
    """Columns that span the moves which no limit blocks, and the curvature of S/2 along them."""
    point, gradient, sigma = local.point, local.gradient, local.sigma
    near = np.minimum(1e-6 * sigma, 1e-3 * local.steps)
    blocked = ((point - space.lower <= near) & (gradient > 0)) | (
        (space.upper - point <= near) & (gradient < 0)
    )
    basis, curvature = np.eye(len(point)), local.fisher.copy()
    blocked |= ~np.isfinite(sigma)
    for i, j, radius in space.disks:
        outward = (gradient[i] * point[i] + gradient[j] * point[j]) / radius**2
        if np.hypot(point[i], point[j]) >= radius * (1 - 1e-7) and outward < 0:
            basis[[i, j], i], blocked[j] = (-point[j] / radius, point[i] / radius), True
            curvature[[i, j], [i, j]] -= outward / 2  # Moving along the rim also bends inwards.
    basis = basis[:, ~blocked]
    return basis, basis.T @ curvature @ basis


def open_axes(space: Coordinates, local: Local) -> Array:
    """As `whitening`, but only for the moves that no limit blocks."""
    basis, curvature = _open_directions(space, local)
    return basis @ whitening(curvature)


def newton_steps(space: Coordinates, local: Local, dampings: Array) -> tuple[Array, float]:
    """One step for each damping, and the estimated distance to the minimum, in S."""
    basis, curvature = _open_directions(space, local)
    scale = 1 / np.sqrt(np.maximum(np.diag(curvature), 1e-300))
    strengths, axes = np.linalg.eigh(curvature * scale * scale[:, None])
    axes = (basis * scale) @ axes
    slopes = np.where(strengths > SINGULAR, local.gradient @ axes / 2, 0)
    strengths = np.maximum(strengths, SINGULAR)
    return -(slopes / (strengths + dampings[:, None])) @ axes.T, float(slopes**2 @ (1 / strengths))


def _best_trial(space: Coordinates, local: Local, moves: Array, both_ways: bool) -> tuple[Array, float]:
    point = local.point
    # Positive parameters trade against each other as powers do, so try each move in their logarithms.
    with np.errstate(all="ignore"):
        scaled = np.where(
            space.scalable & (point > 0), point * np.exp(np.clip(moves / point, -5, 5)), point + moves
        )
    trials = space.clipped(np.vstack([point + moves, scaled]) if both_ways else point + moves)
    totals = space(trials)
    return trials[np.argmin(totals)], float(totals.min())


def descend(space: Coordinates, start: Array, tolerance: float, limit: int = 100) -> tuple[Local, float]:
    """The last point reached, and its estimated distance to the minimum."""
    local, rough = linearise(space, space.clipped(start[None])[0], rough=True), True
    for iteration in range(limit + 1):
        moves, distance = newton_steps(space, local, _FAR_DAMPINGS)
        if rough and tolerance < _ROUGH_ENOUGH and (distance < _ROUGH_ENOUGH or iteration == limit):
            local, rough = linearise(space, local.point, local.steps), False
            moves, distance = newton_steps(space, local, _FAR_DAMPINGS)
        if distance < tolerance or iteration == limit or not np.isfinite(local.value):
            break
        point, value = local.point, local.value
        if distance < 10:
            point, value = _best_trial(space, local, _NEAR_LENGTHS[:, None] * moves[0], both_ways=False)
        if value > local.value - 0.3 * distance:
            point, value = min(
                _best_trial(space, local, moves, True), (point, value), key=lambda trial: trial[1]
            )
        if not value < local.value:
            point, value = _best_trial(space, local, newton_steps(space, local, _LAST_DAMPINGS)[0], True)
        stuck = not value < local.value - 1e-3 * tolerance
        if stuck and not rough:
            break
        # Exact derivatives take over near the end of a precise fit, or where rough ones lead nowhere.
        rough = rough and not stuck and (tolerance >= _ROUGH_ENOUGH or distance > 1)
        local = linearise(space, local.point if stuck else point, local.steps, rough)
    return local, distance
