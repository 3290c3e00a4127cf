"""From a start to a minimum, and what is wrong with it."""

import math
from dataclasses import replace

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.optimize._constrained import minimise
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._covariance import Curvature, curvature, refuse_degenerate
from xpolfit.inference.optimize._failure import NO_FAILURE, Failure
from xpolfit.inference.optimize._minuit import Minimum
from xpolfit.inference.optimize._seeding import mirrored_starts
from xpolfit.likelihood import JointStatistic


def resolved_minimum(space: Coordinates, start: Array, always_minuit: bool = True) -> Minimum:
    """A model that changes needs more nodes where it changes fast, which is known only once it is fitted."""
    minimum = minimise(space, start, always_minuit=always_minuit)
    for _ in range(3):
        if (finer := space.statistic.refined(minimum.values[None])) is space.statistic:
            break
        space = Coordinates(finer, start, space.free)
        minimum = minimise(space, minimum.values, always_minuit=always_minuit)
    return minimum


def _descend_to_minimum(statistic: JointStatistic, start: Array) -> tuple[Minimum, Curvature]:
    space = Coordinates(statistic, start, statistic.free)
    for _ in range(3):
        minimum = resolved_minimum(space, start)
        space = minimum.space
        limits = space.statistic.changing_limits
        reached = limits.reached(minimum.values) if limits else []
        # Against such a limit S has a slope and no Hessian, so the errors are Fisher's, as after a failure.
        shape = curvature(replace(minimum, failure=Failure("unnamed")) if reached else minimum)
        shape = replace(shape, at_limit=list(dict.fromkeys([*shape.at_limit, *reached])))
        if shape.degenerate and math.isfinite(minimum.local.value):
            refuse_degenerate(space, minimum.local.point)
        if shape.downhill is None:
            break
        trials = space.clipped(minimum.local.point + np.outer([-1, -0.3, -0.1, 0.1, 0.3, 1], shape.downhill))
        start = space.values(trials)[np.argmin(space(trials))]
    return minimum, shape


def solve(statistic: JointStatistic, start: Array) -> tuple[Minimum, Curvature]:
    best = _descend_to_minimum(statistic.refined(start[None]), start)
    for other in mirrored_starts(statistic, best[0].values, best[1].at_limit):
        found = _descend_to_minimum(best[0].space.statistic, other)
        best = found if found[0].local.value < best[0].local.value - 1e-3 else best
    return best


def failure_of(minimum: Minimum, shape: Curvature) -> Failure:
    """The first thing that is wrong with the end of a fit, if anything is."""
    statistic = minimum.space.statistic
    values = minimum.values
    outside = (values < statistic.lower - 1e-9) | (values > statistic.upper + 1e-9)
    doubtful = [*shape.degenerate, *shape.at_limit]
    narrow = any(statistic.slots[column].spec.role == "width" for column in doubtful)
    hint = "; if the line is too narrow to resolve, freeze its width" if narrow else ""
    if minimum.failure:
        return replace(minimum.failure, reason=minimum.failure.reason + hint)
    if shape.downhill is not None:
        return Failure("not_posdef", "the Hessian is not positive definite, so this is not a minimum")
    if names := ", ".join(statistic.slots[column].name for column in shape.degenerate):
        return Failure("degenerate", f"at the best fit {names} cannot be determined (degenerate){hint}")
    if names := ", ".join(statistic.slots[column].name for column in np.flatnonzero(outside)):
        return Failure("link_outside_limits", f"the link puts {names} outside its limits")
    if not statistic.allowed(np.clip(values, statistic.lower, statistic.upper)[None])[0]:
        if statistic.changing_limits and not statistic.changing_limits.hold(values[None])[0]:
            names = ", ".join(statistic.slots[c].name for c in statistic.changing_limits.reached(values))
            return Failure("link_outside_limits", f"{names} leaves its limits at some times")
        return Failure("outside_unit_disk", "q² + u² exceeds 1")
    return NO_FAILURE
