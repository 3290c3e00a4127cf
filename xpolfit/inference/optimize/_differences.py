"""Every finite difference that a fit takes, and the steps for them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._coordinates import Coordinates

# A relative change of the model below this is taken for rounding, which differs even between the rows of
# one matrix product, and with the number of threads.
ROUNDING = 1e-10
_FIRST_NORM_STEP, _LAST_NORM_STEP, _NORM_STEP_GROWTH = 1e-12, 1e24, 1e4
_LONG_STEP = 0.1  # In errors.


@dataclass(frozen=True)
class Steps:
    """Lengths of step. The first two are shares of a parameter's size, and the rest are in its errors."""

    first: float
    least: float
    jacobian: float
    gradient: float
    hessian: float
    propagation: float


_SMOOTH = Steps(first=1e-5, least=1e-11, jacobian=0.01, gradient=2e-3, hessian=0.01, propagation=1e-4)
_NOISY = Steps(first=1e-3, least=1e-4, jacobian=0.5, gradient=0.3, hessian=0.5, propagation=0.1)


def step_lengths(space: Coordinates) -> Steps:
    """Components in single precision need steps that rise above their noise."""
    return _NOISY if space.statistic.noisy else _SMOOTH


@dataclass(frozen=True)
class Stencil:
    """A function at a point, and a move either side of it. The moves are the first axis."""

    above: Array
    below: Array
    centre: Array

    @classmethod
    def of(cls, function: Callable[[Array], Array], point: Array, moves: Array) -> "Stencil":
        """`function` is called once, on all the points."""
        rows = function(point + np.vstack([moves, -moves, np.zeros(len(point))]))
        return cls(rows[: len(moves)], rows[len(moves) : -1], rows[-1])

    @property
    def slopes(self) -> Array:
        """First derivatives, per move."""
        return (self.above - self.below) / 2

    @property
    def bends(self) -> Array:
        """Second derivatives, per move squared."""
        return (self.above - self.centre) + (self.below - self.centre)


@dataclass(frozen=True)
class Derivatives:
    """S, its gradient, and the Jacobian of the standardised model, with one row for each coordinate."""

    value: float
    gradient: Array
    jacobian: Array


def _along(space: Coordinates, point: Array, indices: Array, steps: Array) -> Derivatives:
    """Central differences in some coordinates; one-sided at a limit, or at a wall where the model fails."""
    count, start = len(indices), point[indices]
    above = np.minimum(start + steps, space.upper[indices])
    below = np.maximum(start - steps, space.lower[indices])
    points = np.tile(point, (2 * count + 1, 1))
    points[np.arange(2 * count), np.tile(indices, 2)] = np.concatenate([above, below])
    totals, vectors = space.with_standardised(points)
    with np.errstate(all="ignore"):
        fine = np.isfinite(totals) & np.isfinite(vectors).all(axis=1)
        high, low = (np.where(fine[rows], rows, -1) for rows in np.arange(2 * count).reshape(2, count))
        span = np.where(high < 0, start, above) - np.where(low < 0, start, below)
        changes = vectors[high] - vectors[low]
        resolved = np.einsum("nk,nk->n", changes, changes) > ROUNDING**2 * (vectors[-1] @ vectors[-1])
        gradient = np.where(resolved, (totals[high] - totals[low]) / span, 0)
        changes /= span[:, None]
    changes[~resolved] = 0
    return Derivatives(float(totals[-1]), np.nan_to_num(gradient, posinf=0, neginf=0), changes)


def derivatives(space: Coordinates, point: Array, steps: Array) -> Derivatives:
    """They are exactly zero for a coordinate whose effect is lost in rounding."""
    steps = steps.copy()  # A norm's step grows until it shows.
    found = _along(space, point, np.arange(len(point)), steps)
    longest = np.minimum(space.upper - space.lower, _LAST_NORM_STEP)
    while np.isfinite(found.value):
        lost = np.flatnonzero(space.is_norm & (steps < longest) & ~found.jacobian.any(axis=1))
        if not len(lost):
            break
        steps[lost] *= _NORM_STEP_GROWTH
        again = _along(space, point, lost, steps[lost])
        found.gradient[lost], found.jacobian[lost] = again.gradient, again.jacobian
    return found


def _steps_from_zero(space: Coordinates, point: Array) -> Array:
    """A norm at zero has no size to take a step from. That of a reflection table is 1e-22, and not zero."""
    return _FIRST_NORM_STEP * (space.is_norm & (point < 1e-40))


def first_steps(space: Coordinates, point: Array) -> Array:
    """For a point whose errors are not known yet."""
    steps = step_lengths(space).first * np.maximum(np.abs(point), space.floor)
    return np.maximum(steps, _steps_from_zero(space, point))


def next_steps(space: Coordinates, point: Array, sigma: Array) -> Array:
    """A share of each error, but no more than 1% of the value, unless that is a norm, which may be zero."""
    lengths, size = step_lengths(space), np.maximum(np.abs(point), space.floor)
    largest = np.where(space.is_norm & np.isfinite(sigma), np.inf, 0.01 * size)
    steps = np.minimum(np.maximum(lengths.jacobian * sigma, lengths.least * size), largest)
    return np.maximum(steps, _steps_from_zero(space, point) * np.isinf(sigma))


def resting_on_kinks(space: Coordinates, point: Array, sigma: Array) -> list[int]:
    """The coordinates in which S has a V at this point, as it does where an edge meets a bin's boundary."""
    step, live = step_lengths(space).jacobian, np.flatnonzero(np.isfinite(sigma))
    stencil = Stencil.of(lambda points: space(space.clipped(points)), point, np.diag(step * sigma)[live])
    # A parabola rises by step² on either side.
    return live[np.minimum(stencil.above, stencil.below) - stencil.centre > 2 * step**2].tolist()


def _hessian_by_step(space: Coordinates, point: Array, axes: Array, step: float) -> Array | None:
    """Two axes that change no data set in common have no cross term, and are not tried together. So with
    parameters untied over many bins the evaluations grow as the parameters do, and not as their square.
    """
    moves = step * axes.T

    def by_data_set(points: Array) -> Array:
        if ((points < space.lower) | (points > space.upper)).any():
            return np.full((len(points), 1), np.inf)
        return space.by_term(points)

    single = Stencil.of(by_data_set, point, moves)
    if not (np.isfinite(single.above).all() and np.isfinite(single.below).all()):
        return None
    alone = single.bends.sum(axis=1)
    if step < _LONG_STEP:
        # Across a kink the curvature grows as the step shrinks, and would give errors that are too small.
        longer = Stencil.of(lambda points: space(space.clipped(points)), point, _LONG_STEP * axes.T)
        inside = (np.abs(_LONG_STEP * axes.T) < np.minimum(point - space.lower, space.upper - point)).all(
            axis=1
        )
        if (inside & (alone / step**2 > 1.1 * np.abs(longer.bends) / _LONG_STEP**2 + 0.1)).any():
            return None
    changed = (np.abs(single.above - single.centre) + np.abs(single.below - single.centre)) > 1e-4 * step**2
    first, second = np.nonzero(np.triu(changed @ changed.T, 1))
    double = Stencil.of(by_data_set, point, moves[first] + moves[second])
    if not (np.isfinite(double.above).all() and np.isfinite(double.below).all()):
        return None
    together = double.bends.sum(axis=1)
    matrix = np.diag(alone)
    matrix[first, second] = matrix[second, first] = (together - alone[first] - alone[second]) / 2
    return matrix / (2 * step**2)


def _far_from_fisher(matrix: Array | None) -> bool:
    return matrix is not None and bool(np.abs(matrix - np.eye(len(matrix))).max() > 0.3)


def hessian(space: Coordinates, point: Array, axes: Array) -> Array | None:
    """Of S/2 along the columns of `axes`, each one error long; None by a limit or a kink."""
    step = step_lengths(space).hessian
    matrix = _hessian_by_step(space, point, axes, step)
    if not _far_from_fisher(matrix):
        return matrix
    # It may be the fourth derivatives of a curved valley that show, or a node of a table's grid.
    closer = _hessian_by_step(space, point, axes, step / 10)
    return matrix if space.statistic.noisy and _far_from_fisher(closer) else closer
