"""The limits of parameters that change, at every time and phase of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.data import in_phase
from xpolfit.formats import merge_intervals
from xpolfit.likelihood._schedule import QuadratureGrid
from xpolfit.models import Binding, Instants, VaryingParameter

_POINTS = 360, 60  # Along one clock, and along each of two.
_ROUNDING = 1e-9
_MARGIN = 1e-3  # Of a course's range: what a fit keeps clear of a limit, for the times between the points.


@dataclass(frozen=True)
class _Check:
    """A parameter against its limits, or a q and a u together against the unit circle."""

    arguments: tuple[VaryingParameter | int, ...]
    column: int
    instants: Instants


def _instants(clocks: frozenset[str], schedules: Sequence[QuadratureGrid]) -> Instants:
    """From the start to the end of each observation, but not between observations."""
    count, places = _POINTS[len(clocks) - 1], {}
    if "time" in clocks:
        spans = merge_intervals(
            np.array([each.days(each.good.intervals[[0, -1], [0, 1]]) for each in schedules])
        )
        each_count = max(count // len(spans), 12)
        places["time"] = np.concatenate([np.linspace(a, b, each_count) for a, b in spans])
    if "phase" in clocks:
        ranges, cycle = {each.good.phases for each in schedules}, np.arange(count) / count
        seen = np.any([in_phase(cycle, bounds) for bounds in ranges], axis=0)
        places["phase"] = np.union1d(cycle[seen], np.array(list(ranges)) % 1)
    grids = np.meshgrid(*places.values())
    return Instants(**{clock: grid.ravel() for clock, grid in zip(places, grids, strict=True)})


class ChangingLimits:
    """It is false if no parameter that has limits changes."""

    def __init__(self, binding: Binding, schedules: Sequence[QuadratureGrid]) -> None:
        users: dict[tuple[VaryingParameter | int, ...], list[QuadratureGrid]] = {}
        for dataset, quadrature in enumerate(schedules if binding.changing else ()):
            for course in binding.varying_parameters(dataset):
                if not course.slot.period and np.isfinite([course.slot.lower, course.slot.upper]).any():
                    users.setdefault((course,), []).append(quadrature)
            for position, arguments in binding.arguments[dataset].items():
                if position is not None and binding.components[position].name == "polqu":
                    users.setdefault(arguments, []).append(quadrature)
        self._checks = []
        for arguments, own in users.items():
            if varying_parameters := [each for each in arguments if isinstance(each, VaryingParameter)]:
                clocks = frozenset[str]().union(*(each.clocks for each in varying_parameters))
                self._checks.append(_Check(arguments, varying_parameters[0].column, _instants(clocks, own)))

    def __bool__(self) -> bool:
        return bool(self._checks)

    @staticmethod
    def _limited(check: _Check, values: Array) -> tuple[Array, float, float]:
        """The (instants, n) values of what has limits, and those limits."""
        found = [
            each.unlimited(lambda columns: values[:, columns], check.instants)[..., 0]
            if isinstance(each, VaryingParameter)
            else values[None, :, each]
            for each in check.arguments
        ]
        lead = check.arguments[0]
        if len(found) == 1 and isinstance(lead, VaryingParameter):
            return found[0], lead.slot.lower, lead.slot.upper
        return np.hypot(*found), -np.inf, 1.0

    def _room(self, check: _Check, values: Array, margin: float) -> Array:
        """(n, k): the distance to each limit at each instant, over the parameter's own size."""
        value, lower, upper = self._limited(check, values)
        size, clear = np.abs(value).mean(axis=0) + 1e-300, margin * np.ptp(value, axis=0)
        sides = [value - lower] * (lower > -1e20) + [upper - value] * (upper < 1e20)
        return ((np.concatenate(sides or [size + 0 * value]) - clear) / size).T

    def room(self, values: Array) -> Array:
        """(n, k) numbers that a fit must keep from going negative."""
        return np.hstack([self._room(check, values, _MARGIN) for check in self._checks])

    def hold(self, values: Array) -> Array:
        """For each row."""
        inside = np.ones(len(values), dtype=bool)
        for check in self._checks:
            value, lower, upper = self._limited(check, values)
            least, most = value.min(axis=0), value.max(axis=0)
            slack = _ROUNDING * np.maximum(most, -least)
            inside &= (least + slack >= lower) & (most - slack <= upper)
        return inside

    def reached(self, values: Array) -> list[int]:
        """The slots that come up to a limit at some time, for one set of values."""
        near = (each for each in self._checks if self._room(each, values[None], 2 * _MARGIN).min() < 0)
        return list(dict.fromkeys(each.column for each in near))
