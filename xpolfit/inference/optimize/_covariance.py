"""Errors from the curvature at the minimum, and what is wrong if there is none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._differences import Stencil, step_lengths
from xpolfit.inference.optimize._hessian import hessian
from xpolfit.inference.optimize._minuit import Minimum
from xpolfit.inference.optimize._scoring import Quadratic, linearise, whitening

# S is flat along an eigenvector of the Fisher matrix's correlation form whose eigenvalue is below this.
_FLAT = 1e-9
_FLAT_IF_NOISY = 1e-7
_LEAST_FLAT_SHARE = 1e-3  # A coordinate is degenerate if this much of it lies in flat directions.
_DEGENERACY_TRIALS = 4
_LONGEST_PROPAGATION_MOVE = 0.01  # As a share of a parameter's size.


@dataclass(frozen=True)
class Curvature:
    """The shape of S at the end of a fit."""

    axes: Array  # Columns L, with LLᵀ the covariance of the coordinates.
    at_limit: list[int]  # The columns of slots.
    degenerate: list[int]  # The columns of slots.
    downhill: Array | None = None  # Where to go from a saddle.


def _degenerate(space: Coordinates, local: Quadratic) -> list[int]:
    """The indices of the coordinates that can move, alone or together, without changing the model."""
    rotation = np.eye(len(local.point))
    for disk in space.disks:
        if disk.polar:  # Along and across the polarization, so that degree and angle can be told apart.
            angle = np.arctan2(local.point[disk.u], local.point[disk.q])
            block = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            rotation[np.ix_(disk.indices, disk.indices)] = block
    fisher = rotation.T @ local.fisher @ rotation
    scale = np.where(np.diag(fisher) > 0, 1 / np.sqrt(np.maximum(np.diag(fisher), 1e-300)), 0)
    eigenvalues, eigenvectors = np.linalg.eigh(fisher * scale * scale[:, None])
    threshold = _FLAT_IF_NOISY if space.statistic.noisy else _FLAT
    flat = eigenvectors[:, eigenvalues < threshold]
    return np.flatnonzero((flat**2).sum(axis=1) > _LEAST_FLAT_SHARE).tolist()


def _trial_point(space: Coordinates, point: Array, rng: np.random.Generator, far: bool) -> Array:
    """A point 10–30% away in every coordinate. If `far`, those with a search range are anywhere in it."""
    magnitude = np.abs(point)
    least_magnitude = magnitude.min(where=magnitude > 1e-20, initial=1)
    size = np.maximum(magnitude, np.where(space.is_norm, least_magnitude, 5 * space.floor))
    moves = size * rng.uniform(0.1, 0.3, len(point))
    trial = np.where(point + moves < space.upper, point + moves, point - moves)
    if far:
        for index, column in enumerate(space.free):
            search_range = space.statistic.slots[column].spec.search
            if search_range:
                trial[index] = rng.uniform(*search_range)
    return space.clipped(trial[None])[0]


def refuse_degenerate(space: Coordinates, point: Array) -> None:
    """Refuse a degeneracy that belongs to the model, and so is there at other values too."""
    rng = np.random.default_rng(0)
    always = set(range(len(point)))
    for attempt in range(_DEGENERACY_TRIALS):
        # Far from the fit too: a break or line that has left the band has no effect nearby.
        local = linearise(space, _trial_point(space, point, rng, far=attempt % 2 == 1))
        if not np.isfinite(local.value):
            return
        always &= set(_degenerate(space, local))
    if not always:
        return
    names = ", ".join(space.statistic.slots[space.free[index]].name for index in sorted(always))
    subject = f"model '{space.statistic.model.expression}': {names}"
    if len(always) == 1:
        raise InputError(f"{subject} has no effect on these data; freeze it")
    raise InputError(f"{subject} are degenerate; freeze or link some")


def _at_limit(minimum: Minimum) -> list[int]:
    """The columns of the slots that are at a limit: always, or at some time or phase if they vary."""
    space = minimum.space
    point = minimum.local.point
    size = np.maximum(np.abs(point), np.where(space.is_norm, np.inf, space.floor))
    near = np.minimum(1e-2 * minimum.local.sigma, 1e-3 * size)
    near = np.where(np.isfinite(near), near, 0)
    indices = np.flatnonzero((point - space.lower <= near) | (space.upper - point <= near)).tolist()
    for disk in space.disks:
        if disk.degree(point) > disk.radius * (1 - 1e-4):
            indices += [disk.q] if disk.polar else disk.indices  # On the rim, an angle is still free.
    columns = [space.free[index] for index in indices]
    limits = space.statistic.changing_limits
    if limits:
        columns += limits.reached(minimum.values)
    return list(dict.fromkeys(columns))


def _sparse_whitening(fisher: Array) -> tuple[Array, Array]:
    """Columns L with LLᵀ = F⁻¹, and the index of the coordinate that each column brings in.

    In these columns one group's own parameters move no other group's. Those that are coupled to the fewest
    others come first, so the triangular factor keeps their zeros.
    """
    order = np.argsort(np.count_nonzero(fisher, axis=0), kind="stable")
    scale = 1 / np.sqrt(np.diag(fisher))
    correlation_form = fisher * scale * scale[:, None]
    factor = np.linalg.cholesky(correlation_form[np.ix_(order, order)])
    return scale[:, None] * np.linalg.inv(factor.T)[np.argsort(order)], order


def curvature(minimum: Minimum) -> Curvature:
    """The inverse Hessian; at a limit or a kink, where S has none, the inverse Fisher matrix."""
    space = minimum.space
    local = minimum.local
    at_limit = _at_limit(minimum)
    if not space.free:
        return Curvature(np.zeros((0, 0)), at_limit, [])
    degenerate = [space.free[index] for index in _degenerate(space, local)]
    if at_limit or degenerate or minimum.failure:
        return Curvature(whitening(local.fisher), at_limit, degenerate)

    axes, order = _sparse_whitening(local.fisher)
    # A background's curvature is left at Fisher's, which changes the model's errors only at second order.
    nuisance = np.array([space.statistic.slots[column].nuisance for column in space.free])
    measured = ~nuisance[order] | nuisance.all()
    block = hessian(space, local.point, axes[:, measured])
    if block is None:
        return Curvature(axes, at_limit, degenerate)
    matrix = np.eye(len(axes))
    matrix[np.ix_(measured, measured)] = block
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] <= 0:
        return Curvature(axes, at_limit, degenerate, downhill=axes @ eigenvectors[:, 0])
    return Curvature(axes @ eigenvectors / np.sqrt(eigenvalues), at_limit, degenerate)


def propagate(
    space: Coordinates, point: Array, axes: Array, function: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The value and covariance of function(values), which maps (n, slots) to (n, k), to first order."""
    step = step_lengths(space).propagation
    # Shorten a move that is large beside the value itself, as it is for a parameter that is hardly measured.
    size = np.where(space.is_norm, np.inf, np.maximum(np.abs(point), space.floor))
    relative_moves = (np.abs(step * axes.T) / size).max(axis=1, initial=0)
    lengths = step / np.maximum(relative_moves / _LONGEST_PROPAGATION_MOVE, 1)[:, None]

    def at(points: Array) -> Array:
        values = space.values(points)
        for pair in space.polar_pairs:
            # Each angle stays on the branch of the centre, which is the last row.
            angles = values[:, pair.second]
            values[:, pair.second] = angles - 180 * np.round((angles - angles[-1]) / 180)
        with np.errstate(all="ignore"):
            return function(space.statistic.binding.linked(values))

    stencil = Stencil.of(at, point, lengths * axes.T)
    slopes = stencil.slopes / lengths
    return stencil.centre, slopes.T @ slopes
