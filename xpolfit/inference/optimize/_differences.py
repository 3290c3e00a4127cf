"""Every finite difference that a fit takes, and the steps for them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._coordinates import Coordinates, teams_of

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
    """S, its gradient and the Fisher matrix JᵀJ.

    `blocks` holds J for each data set: the coordinates that touch it, and a row for each of them.
    """

    value: float
    gradient: Array
    fisher: Array
    blocks: list[tuple[Array, Array]]

    @property
    def jacobian(self) -> Array:
        """Of the whole standardised model, with one row for each coordinate."""
        parts = [np.zeros((len(self.gradient), block.shape[1])) for _, block in self.blocks]
        for part, (members, block) in zip(parts, self.blocks, strict=True):
            part[members] = block
        return np.hstack(parts)


def _differenced(space: Coordinates, point: Array, steps: Array, one_sided: bool) -> Derivatives:
    """Central differences; one-sided if asked, at a limit, or at a wall where the model fails."""
    teams, touches, every = space.teams, space.touches, np.arange(len(point))
    count = int(teams.max(initial=-1)) + 1
    above, below = np.minimum(point + steps, space.upper), np.maximum(point - steps, space.lower)
    points = np.tile(point, ((1 if one_sided else 2) * count + 1, 1))
    if one_sided:
        above = np.where(above - point >= point - below - 1e-3 * steps, above, below)
    else:
        points[count + teams, every] = below
    points[teams, every] = above
    table, vectors = space.with_standardised(points)
    with np.errstate(all="ignore"):
        failed = ~np.isfinite(table + np.column_stack([each.sum(axis=1) for each in vectors]))
        high, low = (
            np.where((failed[rows] & touches).any(axis=1), -1, rows)
            for rows in (teams, teams + count * (not one_sided))
        )
        if one_sided and (high < 0).any() and not failed[-1].any():
            return _differenced(space, point, steps, False)
        low = np.full(len(point), -1) if one_sided else low
        span = np.where(high < 0, point, above) - np.where(low < 0, point, below)
        fisher, blocks = np.zeros((len(point), len(point))), []
        for each, touched in zip(vectors, touches.T, strict=True):
            members = np.flatnonzero(touched)
            changes = each[high[members]]
            changes -= each[-1] if one_sided else each[low[members]]
            fisher[members[:, None], members] += changes @ changes.T
            blocks.append((members, changes))
        sizes = touches @ np.array([each[-1] @ each[-1] for each in vectors])
        per_step = np.where(np.diag(fisher) > ROUNDING**2 * sizes, 1 / span, 0)
        rises = np.where(touches, table[high] - table[low], 0).sum(axis=1)
        # A one-sided difference holds the curvature as well, which the Fisher matrix takes out.
        gradient = (rises - np.diag(fisher) * one_sided) * per_step
        fisher *= per_step * per_step[:, None]
        for members, changes in blocks:
            changes *= per_step[members, None]
    gradient, fisher = (np.nan_to_num(each, posinf=0, neginf=0) for each in (gradient, fisher))
    return Derivatives(float(table[-1].sum()), gradient, fisher, blocks)


def derivatives(space: Coordinates, point: Array, steps: Array, rough: bool = False) -> Derivatives:
    """They are exactly zero for a coordinate whose effect is lost in rounding. `rough` halves the cost."""
    longest = np.minimum(space.upper - space.lower, _LAST_NORM_STEP)
    while True:
        found = _differenced(space, point, steps, rough and not space.statistic.noisy)
        lost = space.is_norm & (steps < longest) & (np.diag(found.fisher) == 0)
        if not (lost.any() and np.isfinite(found.value)):
            return found
        steps = np.where(lost, steps * _NORM_STEP_GROWTH, steps)  # A norm's step grows until it shows.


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
    """Axes that change no data set in common have no cross term, and are moved in one evaluation. So with
    parameters untied over many bins the evaluations do not grow with the bins.
    """
    touches = (axes != 0).T @ space.touches
    teams = teams_of(touches)
    members = teams == np.arange(teams.max() + 1)[:, None]
    moves = members @ axes.T

    def by_data_set(points: Array) -> Array:
        if ((points < space.lower) | (points > space.upper)).any():
            return np.full((len(points), 1), np.inf)
        return space.by_term(points)

    first, second = np.nonzero(np.triu(members @ (touches @ touches.T) @ members.T, 1))
    stencil = Stencil.of(by_data_set, point, step * np.vstack([moves, moves[first] + moves[second]]))
    if not (np.isfinite(stencil.above).all() and np.isfinite(stencil.below).all()):
        return None
    single, double = np.split(stencil.bends / step**2, [len(moves)])
    alone = (single[teams] * touches).sum(axis=1)
    if step < _LONG_STEP:
        # Across a kink the curvature grows as the step shrinks, and would give errors that are too small.
        longer = Stencil.of(lambda points: space.by_term(space.clipped(points)), point, _LONG_STEP * moves)
        bends = np.where(touches, longer.bends[teams], 0).sum(axis=1) / _LONG_STEP**2
        room = np.minimum(point - space.lower, space.upper - point)
        if ((np.abs(_LONG_STEP * axes.T) < room).all(axis=1) & (alone > 1.1 * np.abs(bends) + 0.1)).any():
            return None
    matrix = np.zeros((len(teams), len(teams)))
    for one, other, cross in zip(first, second, double - single[first] - single[second], strict=True):
        matrix[np.ix_(members[one], members[other])] = (touches[members[one]] * cross) @ touches[
            members[other]
        ].T
    return (matrix + matrix.T) / 4 + np.diag(alone) / 2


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
