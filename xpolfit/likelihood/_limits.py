"""The limits of parameters that change, at every time and phase of the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xpolfit._types import Array
from xpolfit.data import in_phase
from xpolfit.formats import merge_intervals
from xpolfit.likelihood._schedule import QuadratureGrid
from xpolfit.models import Binding, Clock, Instants, VaryingParameter, varying_among

_POINTS = 360, 60  # Along one clock, and along each of two.
_ROUNDING = 1e-9
_MARGIN = 1e-3  # Of a parameter's range: what a fit keeps clear of a limit, for times between the points.
_LEAST_POINTS = 12  # In one observation.
_NO_LIMIT = 1e20  # Beyond this, a hard limit such as a norm's 1e24 stands for none.


@dataclass(frozen=True)
class _Check:
    """A parameter against its limits, or a q and a u together against the unit circle."""

    arguments: tuple[VaryingParameter | int, ...]
    column: int
    instants: Instants


class _Limited(NamedTuple):
    """The values of what has limits, as (instants, n), and those limits."""

    values: Array
    lower: float
    upper: float


def _instants(clocks: set[Clock], grids: Sequence[QuadratureGrid]) -> Instants:
    """Instants from the start to the end of each observation, but not between observations."""
    count = _POINTS[len(clocks) - 1]
    places = {}
    if "time" in clocks:
        spans = merge_intervals(np.array([grid.good_days[[0, -1]] for grid in grids]))
        in_span = max(count // len(spans), _LEAST_POINTS)
        places["time"] = np.concatenate([np.linspace(start, stop, in_span) for start, stop in spans])
    if "phase" in clocks:
        ranges = {grid.good.phases for grid in grids}
        cycle = np.arange(count) / count
        seen = np.any([in_phase(cycle, bounds) for bounds in ranges], axis=0)
        places["phase"] = np.union1d(cycle[seen], np.array(list(ranges)) % 1)
    meshes = np.meshgrid(*places.values())
    return Instants(**{clock: mesh.ravel() for clock, mesh in zip(places, meshes, strict=True)})


def _limited_arguments(binding: Binding, dataset: int) -> list[tuple[VaryingParameter | int, ...]]:
    """Each of a data set's changing parameters that has a limit, and each pair of q and u."""
    found: list[tuple[VaryingParameter | int, ...]] = []
    for parameter in binding.varying_parameters(dataset):
        slot = parameter.slot
        if not slot.period and np.isfinite([slot.lower, slot.upper]).any():
            found.append((parameter,))
    for position, arguments in binding.arguments[dataset].items():
        if position is not None and binding.components[position].name == "polqu":
            found.append(arguments)
    return found


def _limited(check: _Check, values: Array) -> _Limited:
    found = []
    for argument in check.arguments:
        if isinstance(argument, VaryingParameter):
            found.append(argument.unlimited(lambda columns: values[:, columns], check.instants)[..., 0])
        else:
            found.append(values[None, :, argument])
    if len(found) == 1:
        slot = varying_among(check.arguments)[0].slot
        return _Limited(found[0], slot.lower, slot.upper)
    return _Limited(np.hypot(*found), -np.inf, 1.0)


def _room(check: _Check, values: Array, margin: float) -> Array:
    """The distance to each limit at each instant, over the parameter's own size, as (n, k)."""
    limited = _limited(check, values)
    size = np.abs(limited.values).mean(axis=0) + 1e-300
    distances = []
    if limited.lower > -_NO_LIMIT:
        distances.append(limited.values - limited.lower)
    if limited.upper < _NO_LIMIT:
        distances.append(limited.upper - limited.values)
    if not distances:
        distances.append(np.broadcast_to(size, limited.values.shape))
    kept_clear = margin * np.ptp(limited.values, axis=0)
    return ((np.concatenate(distances) - kept_clear) / size).T


class ChangingLimits:
    """The limits of all parameters that change. It is false if none of those has limits."""

    def __init__(self, binding: Binding, grids: Sequence[QuadratureGrid]) -> None:
        grids_of: dict[tuple[VaryingParameter | int, ...], list[QuadratureGrid]] = {}
        if binding.changing:
            for dataset, grid in enumerate(grids):
                for arguments in _limited_arguments(binding, dataset):
                    grids_of.setdefault(arguments, []).append(grid)
        self._checks = []
        for arguments, own_grids in grids_of.items():
            varying = varying_among(arguments)
            if varying:
                clocks = set[Clock]().union(*(parameter.clocks for parameter in varying))
                self._checks.append(_Check(arguments, varying[0].column, _instants(clocks, own_grids)))

    def __bool__(self) -> bool:
        return bool(self._checks)

    def room(self, values: Array) -> Array:
        """(n, k) numbers that a fit must keep from going negative."""
        return np.hstack([_room(check, values, _MARGIN) for check in self._checks])

    def hold(self, values: Array) -> Array:
        """Whether each row of (n, slots) values is within the limits at all times and phases."""
        inside = np.ones(len(values), dtype=bool)
        for check in self._checks:
            limited = _limited(check, values)
            least = limited.values.min(axis=0)
            most = limited.values.max(axis=0)
            slack = _ROUNDING * np.maximum(most, -least)
            inside &= (least + slack >= limited.lower) & (most - slack <= limited.upper)
        return inside

    def reached(self, values: Array) -> list[int]:
        """The slots that come up to a limit at some time, for one set of values."""
        near = [check.column for check in self._checks if _room(check, values[None], 2 * _MARGIN).min() < 0]
        return list(dict.fromkeys(near))
