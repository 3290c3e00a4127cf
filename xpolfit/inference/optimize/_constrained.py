"""The minimum among the values at which every changing parameter keeps within its limits."""

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize import _minuit
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._differences import Stencil, step_lengths
from xpolfit.inference.optimize._failure import NO_FAILURE, Failure
from xpolfit.inference.optimize._minuit import Minimum, goal
from xpolfit.inference.optimize._scoring import Local, linearise, whitening

_ROUNDS = 5
_HALVINGS = 0.8 ** np.arange(40)


def _drawn_inside(space: Coordinates, point: Array) -> Array:
    """With the series scaled down until the limits hold, if that does it."""
    series = np.array([space.statistic.slots[column].spec.role == "change" for column in space.free])
    trials = np.where(series, point * _HALVINGS[:, None], point)
    return trials[np.argmax(space.statistic.changing_limits.hold(space.values(trials)))]


def _lowest_inside(space: Coordinates, local: Local) -> tuple[Array, bool]:
    """By sequential quadratic programming, since Minuit knows only limits on single parameters."""
    from scipy.optimize import minimize

    axes, step = whitening(local.fisher) / np.sqrt(2), step_lengths(space).gradient
    moves, below, above = step * np.eye(axes.shape[1]), space.lower > -1e20, space.upper < 1e20
    sigma = np.sqrt((axes**2).sum(axis=1)) + 1e-300

    def points(variables: Array) -> Array:
        return local.point + variables @ axes.T

    def excess(variables: Array) -> Array:
        return np.minimum(space(space.clipped(points(variables))) - local.value, 1e12)

    def room(variables: Array) -> Array:
        at = points(variables)
        boxes = ((at - space.lower) / sigma)[:, below], ((space.upper - at) / sigma)[:, above]
        rims = [radius - np.hypot(at[:, [i]], at[:, [j]]) for i, j, radius in space.disks]
        return np.hstack([space.statistic.changing_limits.room(space.values(at)), *boxes, *rims])

    found = minimize(
        lambda variables: excess(variables[None])[0],
        np.zeros(len(moves)),
        jac=lambda variables: Stencil.of(excess, variables, moves).slopes / step,
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda variables: room(variables[None])[0],
            "jac": lambda variables: Stencil.of(room, variables, moves).slopes.T / step,
        },
        options={"ftol": goal(space) / 10, "maxiter": 100},
    )
    return space.clipped(points(found.x[None]))[0], bool(found.success)


def minimise(space: Coordinates, start: Array, *, always_minuit: bool = True) -> Minimum:
    """Scans pass `always_minuit=False`: near a known minimum, scoring alone usually arrives."""
    limits, starts = space.statistic.changing_limits, [start]
    if not (limits and space.free and limits.reached(start)):
        found = _minuit.minimise(space, start, always_minuit=always_minuit)
        if not (limits and space.free) or limits.hold(found.values[None])[0]:
            return found
        starts.append(found.values)
    trials = np.array([_drawn_inside(space, space.of(each)) for each in starts])
    local = linearise(space, trials[np.argmin(space.statistic.within_limits(space.values(trials)))])
    for _ in range(_ROUNDS):
        point, arrived = _lowest_inside(space, local)
        change = local.value - (local := linearise(space, point)).value
        if arrived and abs(change) < 100 * goal(space) and limits.hold(space.values(point[None]))[0]:
            return Minimum(space, local, NO_FAILURE)
    reason = "no minimum was found at which the changing parameters keep within their limits"
    return Minimum(space, local, Failure("above_max_edm", reason))
