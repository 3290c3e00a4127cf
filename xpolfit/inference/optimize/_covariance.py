"""Errors from the curvature at the minimum, and what is wrong if there is none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._differences import Stencil, hessian, step_lengths
from xpolfit.inference.optimize._minuit import Minimum
from xpolfit.inference.optimize._scoring import Local, linearise, whitening

_DEGENERATE = 1e-9


@dataclass(frozen=True)
class Curvature:
    """The shape of S at the end of a fit."""

    axes: Array  # Columns L, with LLᵀ the covariance of the coordinates.
    at_limit: list[int]  # Slots.
    degenerate: list[int]
    downhill: Array | None = None  # Where to go from a saddle.


def _degenerate(space: Coordinates, local: Local) -> list[int]:
    """The coordinates that can move, alone or together, without changing the model."""
    turn = np.eye(len(local.point))
    for pair, (i, j, _) in zip(space.pairs, space.disks, strict=True):
        if pair.polar:  # Along and across the polarization, so that degree and angle can be told apart.
            angle = np.arctan2(local.point[j], local.point[i])
            turn[np.ix_([i, j], [i, j])] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    fisher = turn.T @ local.fisher @ turn
    scale = np.where(np.diag(fisher) > 0, 1 / np.sqrt(np.maximum(np.diag(fisher), 1e-300)), 0)
    strengths, axes = np.linalg.eigh(fisher * scale * scale[:, None])
    flat = axes[:, strengths < (1e-7 if space.statistic.noisy else _DEGENERATE)]
    return np.flatnonzero((flat**2).sum(axis=1) > 1e-3).tolist()


def refuse_degenerate(space: Coordinates, point: Array) -> None:
    """Refuse a degeneracy that belongs to the model, and so is there at other values too."""
    rng, always = np.random.default_rng(0), set(range(len(point)))
    slots = [space.statistic.slots[column] for column in space.free]
    for attempt in range(4):
        size = np.maximum(
            np.abs(point),
            np.where(
                space.is_norm, np.abs(point).min(where=np.abs(point) > 1e-20, initial=1), 5 * space.floor
            ),
        )
        moves = size * rng.uniform(0.1, 0.3, len(point))
        trial = np.where(point + moves < space.upper, point + moves, point - moves)
        for index, slot in enumerate(slots if attempt % 2 else ()):
            # Far from the fit too: a break or line that has left the band has no effect nearby.
            trial[index] = rng.uniform(*slot.spec.search) if slot.spec.search else trial[index]
        local = linearise(space, space.clipped(trial[None])[0])
        always &= set(_degenerate(space, local)) if np.isfinite(local.value) else set()
    if always:
        names = ", ".join(space.statistic.slots[space.free[index]].name for index in sorted(always))
        cause = (
            "has no effect on these data; freeze it"
            if len(always) == 1
            else "are degenerate; freeze or link some"
        )
        raise InputError(f"model '{space.statistic.model.expression}': {names} {cause}")


def _at_limit(space: Coordinates, local: Local) -> list[int]:
    point = local.point
    near = np.minimum(
        1e-2 * local.sigma,
        1e-3 * np.maximum(np.abs(point), np.where(space.is_norm, np.inf, space.floor)),
    )
    near = np.where(np.isfinite(near), near, 0)
    found = np.flatnonzero((point - space.lower <= near) | (space.upper - point <= near)).tolist()
    for pair, (i, j, radius) in zip(space.pairs, space.disks, strict=True):
        if np.hypot(point[i], point[j]) > radius * (1 - 1e-4):
            found += [i] if pair.polar else [i, j]
    return [space.free[index] for index in found]


def _sparse_whitening(fisher: Array) -> tuple[Array, Array]:
    """Columns L with LLᵀ = F⁻¹, in which one group's own parameters move no other group's, and the
    coordinate that each column brings in.

    Those that are coupled to the fewest others come first, so the triangular factor keeps their zeros.
    """
    order = np.argsort(np.count_nonzero(fisher, axis=0), kind="stable")
    scale = 1 / np.sqrt(np.diag(fisher))
    factor = np.linalg.cholesky((fisher * scale * scale[:, None])[np.ix_(order, order)])
    return scale[:, None] * np.linalg.inv(factor.T)[np.argsort(order)], order


def curvature(minimum: Minimum) -> Curvature:
    """The inverse Hessian; at a limit or a kink, where S has none, the inverse Fisher matrix."""
    space, local = minimum.space, minimum.local
    if not space.free:
        return Curvature(np.zeros((0, 0)), [], [])
    at_limit, degenerate = _at_limit(space, local), [space.free[i] for i in _degenerate(space, local)]
    if at_limit or degenerate or minimum.failure:
        return Curvature(whitening(local.fisher), at_limit, degenerate)
    axes, order = _sparse_whitening(local.fisher)
    # A background's curvature is left at Fisher's, which changes the model's errors only at second order.
    nuisance = np.array([space.statistic.slots[column].nuisance for column in space.free])
    own, matrix = ~nuisance[order] | nuisance.all(), np.eye(len(axes))
    if (block := hessian(space, local.point, axes[:, own])) is None:
        return Curvature(axes, at_limit, degenerate)
    matrix[np.ix_(own, own)] = block
    strengths, directions = np.linalg.eigh(matrix)
    if strengths[0] <= 0:
        return Curvature(axes, at_limit, degenerate, downhill=axes @ directions[:, 0])
    return Curvature(axes @ directions / np.sqrt(strengths), at_limit, degenerate)


def propagate(
    space: Coordinates, point: Array, axes: Array, function: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The value and covariance of function(values), which maps (n, slots) to (n, k), to first order."""
    step = step_lengths(space).propagation
    # Shorten a move that is large beside the value itself, as it is for a parameter that is hardly measured.
    reach = np.abs(step * axes.T) / np.where(space.is_norm, np.inf, np.maximum(np.abs(point), space.floor))
    lengths = step / np.maximum(reach.max(axis=1, initial=0) / 0.01, 1)[:, None]

    def at(points: Array) -> Array:
        values = space.values(points)
        for angle in (pair.second for pair in space.pairs if pair.polar):
            values[:, angle] -= 180 * np.round((values[:, angle] - values[-1, angle]) / 180)
        with np.errstate(all="ignore"):
            return function(space.statistic.binding.linked(values))

    stencil = Stencil.of(at, point, lengths * axes.T)
    slopes = stencil.slopes / lengths
    return stencil.centre, slopes.T @ slopes
