"""The Hessian of S by finite differences."""

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._coordinates import Coordinates, colouring
from xpolfit.inference.optimize._differences import Stencil, step_lengths

_LONG_STEP = 0.1  # In errors.
_FAR_FROM_FISHER = 0.3  # In any element, along axes in which the Fisher matrix is the identity.


def _hessian_by_step(space: Coordinates, point: Array, axes: Array, step: float) -> Array | None:
    """The Hessian from one length of step, in errors; None by a limit or a kink.

    Axes that change no data set in common have no cross term, and are moved in one evaluation. So with
    parameters untied over many bins the evaluations do not grow with the bins.
    """
    touches = (axes != 0).T @ space.touches  # (axes, terms)
    colours = colouring(touches)
    members = colours == np.arange(colours.max() + 1)[:, None]  # (colours, axes)
    moves = members @ axes.T

    def by_term(points: Array) -> Array:
        if ((points < space.lower) | (points > space.upper)).any():
            return np.full((len(points), 1), np.inf)
        return space.by_term(points)

    # The pairs of colours that meet in some data set are also moved together.
    first, second = np.nonzero(np.triu(members @ (touches @ touches.T) @ members.T, 1))
    stencil = Stencil.of(by_term, point, step * np.vstack([moves, moves[first] + moves[second]]))
    if not (np.isfinite(stencil.above).all() and np.isfinite(stencil.below).all()):
        return None
    singly, in_pairs = np.split(stencil.second_derivatives / step**2, [len(moves)])
    diagonal = (singly[colours] * touches).sum(axis=1)

    if step < _LONG_STEP:
        # Across a kink the curvature grows as the step shrinks, and would give errors that are too small.
        longer = Stencil.of(lambda points: space.by_term(space.clipped(points)), point, _LONG_STEP * moves)
        long_diagonal = np.where(touches, longer.second_derivatives[colours], 0).sum(axis=1) / _LONG_STEP**2
        room = np.minimum(point - space.lower, space.upper - point)
        clear_of_limits = (np.abs(_LONG_STEP * axes.T) < room).all(axis=1)
        grew = diagonal > 1.1 * np.abs(long_diagonal) + 0.1
        if (clear_of_limits & grew).any():
            return None

    matrix = np.zeros((len(colours), len(colours)))
    cross_terms = in_pairs - singly[first] - singly[second]
    for one, other, cross_term in zip(first, second, cross_terms, strict=True):
        rows = members[one]
        columns = members[other]
        matrix[np.ix_(rows, columns)] = (touches[rows] * cross_term) @ touches[columns].T
    return (matrix + matrix.T) / 4 + np.diag(diagonal) / 2


def _far_from_fisher(matrix: Array | None) -> bool:
    return matrix is not None and bool(np.abs(matrix - np.eye(len(matrix))).max() > _FAR_FROM_FISHER)


def hessian(space: Coordinates, point: Array, axes: Array) -> Array | None:
    """The Hessian of S/2 along the columns of `axes`, each one error long; None by a limit or a kink."""
    step = step_lengths(space).hessian
    matrix = _hessian_by_step(space, point, axes, step)
    if not _far_from_fisher(matrix):
        return matrix
    # It may be the fourth derivatives of a curved valley that show, or a node of a table's grid.
    closer = _hessian_by_step(space, point, axes, step / 10)
    if space.statistic.noisy and _far_from_fisher(closer):
        return matrix
    return closer
