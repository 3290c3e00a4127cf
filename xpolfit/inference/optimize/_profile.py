"""Profile likelihood: intervals, scans and contours of polarization."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist

import numpy as np

from xpolfit._parallel import run
from xpolfit._report import rounded
from xpolfit._types import Array
from xpolfit.inference._derived import Derived
from xpolfit.inference.optimize._band import fitting_limits
from xpolfit.inference.optimize._constrained import minimise
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.optimize._minuit import Minimum, goal
from xpolfit.inference.optimize._spring import Spring
from xpolfit.likelihood import JointStatistic


@dataclass(frozen=True)
class Interval:
    """`lower` and `upper` bound the parameter `name` about its `value`, at confidence `cl`.

    With `lower_at_limit` or `upper_at_limit` that end is a hard limit, so the interval is one-sided. An
    angle's interval runs through ±90° unbroken; with both ends at a limit it is unconstrained. `converged` is
    false if the search for an end failed.
    """

    name: str
    value: float
    lower: float
    upper: float
    cl: float
    lower_at_limit: bool = False
    upper_at_limit: bool = False
    converged: bool = True

    def __repr__(self) -> str:
        return f"{self.name}: {self._text} ({100 * self.cl:.4g}%)"

    @property
    def _scale(self) -> float:
        """The shorter side that is not cut off by a limit: it sets the digits to show."""
        sides = (self.value - self.lower, self.lower_at_limit), (self.upper - self.value, self.upper_at_limit)
        return min(
            (side for side, limited in sides if side > 0 and not limited), default=self.upper - self.lower
        )

    @property
    def _text(self) -> str:
        _, _, low, high = rounded(self.value, self._scale, self.lower, self.upper)
        limits = " (limit)" * self.lower_at_limit, " (limit)" * self.upper_at_limit
        return f"{low}{limits[0]} to {high}{limits[1]}{'' if self.converged else ' NOT CONVERGED'}"


@dataclass(frozen=True, eq=False)
class Scan:
    """`delta[i]` or `delta[i, j]` is S above the best fit, with the parameters `names` held at `grids`.

    `converged` has the same shape, and says whether the fit at each point did.
    """

    names: tuple[str, ...]
    grids: tuple[Array, ...]
    delta: Array
    converged: Array


class BetterMinimum(Exception):
    def __init__(self, values: Array) -> None:
        self.values = values


def held(statistic: JointStatistic, start: Array, fixed: dict[int, float]) -> Minimum:
    """The minimum with some slots held."""
    values = start.copy()
    values[list(fixed)] = list(fixed.values())
    free = [column for column in statistic.free if column not in fixed]
    return minimise(Coordinates(statistic, values, free), values, always_minuit=False)


def _end(best: Minimum, centre: Array, column: int, sigma: float, target: float) -> tuple[float, bool, bool]:
    """Where √ΔS reaches `target` on sigma's side; whether that is a limit; whether it converged."""
    statistic, sign = best.space.statistic, math.copysign(1, sigma)
    slot, value = statistic.slots[column], centre[column]
    lower, upper = fitting_limits(statistic, centre, column)
    room = slot.period / 2 if slot.period else (upper - value if sign > 0 else value - lower)
    if slot.spec.role in ("q", "u"):
        room = min(room, 1 - 1e-9 - sign * value)
    inside, outside, start = (0.0, 0.0), None, centre
    distance, tolerance = min(abs(sigma) * target, room), 0.02 if statistic.noisy else 1e-3
    for iteration in range(60):
        found = held(statistic, start, {column: value + sign * distance})
        rise = found.local.value - best.local.value
        if rise < -100 * goal(best.space) and rise < -0.01:
            raise BetterMinimum(found.values)
        height = math.sqrt(max(rise, 0))
        if abs(height - target) < tolerance or (height < target and distance >= room):
            return value + sign * distance, height < target - tolerance, not found.failure
        if height < target:
            inside, start = (distance, height), found.values
        else:
            outside = (distance, height)
        if outside is None:
            distance = min(distance * min(1.02 * target / max(height, 1e-9), 3 + iteration**2), room)
        elif outside[0] - inside[0] < 1e-6 * outside[0]:
            break
        else:
            share = (target - inside[1]) / (outside[1] - inside[1])
            # Bisect now and then: interpolation alone can creep along one side.
            share = 0.5 if iteration % 4 == 3 or not share else share
            distance = inside[0] + (outside[0] - inside[0]) * share
    return value + sign * distance, False, False


def profile_interval(best: Minimum, column: int, sigma: float, cl: float) -> Interval:
    statistic = best.space.statistic
    centre, slot = statistic.binding.tidy(best.values), statistic.slots[column]
    sigma = sigma if 0 < sigma < math.inf else 0.1 * max(abs(centre[column]), 0.01)
    target = NormalDist().inv_cdf((1 + cl) / 2)
    lower, lower_at_limit, lower_found = _end(best, centre, column, -sigma, target)
    upper, upper_at_limit, upper_found = _end(best, centre, column, sigma, target)
    values = float(centre[column]), float(lower), float(upper)
    return Interval(slot.name, *values, cl, lower_at_limit, upper_at_limit, lower_found and upper_found)


def _scan_row(
    statistic: JointStatistic, centre: Array, row: Sequence[dict[int, float]]
) -> list[tuple[float, bool, Array]]:
    """Work outwards from the point nearest the best fit, each fit starting from its neighbour."""
    column = list(row[0])[-1]
    nearest = int(np.argmin([abs(fixed[column] - centre[column]) for fixed in row]))
    results: dict[int, tuple[float, bool, Array]] = {}
    for index in [*range(nearest, len(row)), *range(nearest - 1, -1, -1)]:
        neighbour = results.get(index - 1 if index > nearest else index + 1)
        found = held(statistic, neighbour[2] if neighbour and neighbour[1] else centre, row[index])
        possible = bool(
            statistic.allowed(found.values[None] * (1 - 1e-12))[0] or statistic.allowed(found.values[None])[0]
        )
        results[index] = found.local.value if possible else math.inf, not found.failure, found.values
    return [results[index] for index in range(len(row))]


def scan(best: Minimum, grids: dict[int, Array], executor: Executor | None) -> tuple[Scan, Array]:
    """The scan, and the values at its lowest point."""
    statistic, columns = best.space.statistic, list(grids)
    if len(columns) == 1:
        points = [{columns[0]: value} for value in grids[columns[0]]]
        rows = [points[first : first + 10] for first in range(0, len(points), 10)]
    else:
        rows = [[{columns[0]: a, columns[1]: b} for b in grids[columns[1]]] for a in grids[columns[0]]]
    done = [each for row in run(partial(_scan_row, statistic, best.values), rows, executor) for each in row]
    totals, converged, values = (np.array(part) for part in zip(*done, strict=True))
    shape = [len(grid) for grid in grids.values()]
    names = tuple(statistic.slots[column].name for column in columns)
    delta = (totals - best.local.value).reshape(shape)
    return Scan(names, tuple(grids.values()), delta, converged.reshape(shape)), values[np.argmin(totals)]


def polarization_contours(
    best: Minimum, stokes: Derived, covariance: Array, rises: Sequence[float], rays: int = 24
) -> list[Array]:
    """Closed curves of q + iu, one for each rise in S, with every other parameter fitted.

    A stiff spring pulls the band's q and u along each ray from the best fit. Wherever they come to rest
    is a point of the profile, whether or not q and u are themselves parameters.
    """
    statistic, centre = best.space.statistic, stokes(best.values[None])[0]
    variances, axes = np.linalg.eigh(covariance)
    shape = axes * np.sqrt(np.maximum(variances, 1e-8 * variances[-1]))
    spring, heights = Spring(best, stokes, 10 * np.linalg.inv(shape)), np.sqrt(rises)
    angles = 2 * np.pi * np.arange(rays) / rays
    directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ shape.T
    reached, places = [[0.0] for _ in angles], [[complex(*centre)] for _ in angles]
    going, values, radius = np.arange(rays), np.tile(best.values, (rays, 1)), 0.0
    for _ in range(10):
        radius += max(heights.max() / 2.9, 0.3 * radius)
        values = spring.at_rest(values, centre + radius * directions[going])
        found = np.sqrt(np.maximum(statistic(values) - best.local.value, 0))
        for ray, height, place in zip(going, found, stokes(values) @ [1, 1j], strict=True):
            reached[ray].append(max(height, reached[ray][-1] + 1e-9))
            places[ray].append(place)
        moves = np.abs([places[ray][-1] - places[ray][-2] for ray in going])
        done = (found >= heights.max()) | (moves < 1e-3 * math.sqrt(variances[-1]))
        if done.all():
            break
        going, values = going[~done], values[~done]
    return list(np.transpose([np.interp(heights, *ray) for ray in zip(reached, places, strict=True)]))
