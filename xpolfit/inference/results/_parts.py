"""The polarization of a result's parts: each bin, each source on the sky, and all of it against none."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xpolfit._types import Array
from xpolfit.inference._derived import is_radial
from xpolfit.inference.checks import Comparison, likelihood_ratio
from xpolfit.inference.optimize import Coordinates, Minimum, minimise
from xpolfit.likelihood import JointStatistic
from xpolfit.models import View


def _polarization_arguments(statistic: JointStatistic, dataset: int) -> list[object]:
    binding = statistic.binding
    return [
        binding.arguments[dataset].get(position)
        for position, component in enumerate(binding.components)
        if component.kind in ("polarization", "rotation") or component.stokes
    ]


def differing_bins(statistic: JointStatistic) -> list[str]:
    """The labels of the polarimeters' bins, unless the model gives them all the same polarization."""
    by_label: dict[str, list[object]] = {}
    for index, term in enumerate(statistic.terms):
        if term.data.polarimetric and "bin" in term.data.labels:
            by_label.setdefault(term.data.labels["bin"], _polarization_arguments(statistic, index))
    readings = list(by_label.values())
    return list(by_label) if any(each != readings[0] for each in readings) else []


def source_names(statistic: JointStatistic) -> dict[str, str]:
    """The label and the component of each source on the sky, unless a lone one is the whole model."""
    names, found = statistic.model._component_names, {}
    for sky, additive in statistic.binding.sources.items():
        for position in additive if sky is None else [sky]:
            found[names[position] + " (radial)" * is_radial(statistic, position)] = names[position]
    lone = len(statistic.binding.sources) == 1 and all(label == name for label, name in found.items())
    return {} if lone or not statistic.polarization_columns else found


def _polarizing(statistic: JointStatistic, positions: Iterable[int]) -> frozenset[int]:
    components = statistic.binding.components
    return frozenset(
        at for at in positions if components[at].kind in ("polarization", "rotation") or components[at].stokes
    )


def component_names(statistic: JointStatistic) -> list[str]:
    """The polarized additive components, unless they are all polarized alike or are sources on the sky."""
    acting = {at: _polarizing(statistic, each) for at, each in statistic.binding.acting_on.items()}
    if (
        len(set(acting.values())) == 1
        or len(acting) == len(source_names(statistic))
        or not statistic.polarimetric
    ):
        return []
    return [statistic.model._component_names[at] for at, each in acting.items() if each]


def is_mean(statistic: JointStatistic, sets: Iterable[int], view: View) -> bool:
    """Whether the polarization of a selection differs between times, bins or places, and so may cancel."""
    binding = statistic.binding
    parts = [each for each in binding.acting_on.values() if view.only is None or view.only in each]
    positions = _polarizing(statistic, (at for each in parts for at in each))
    by_bin = {
        statistic.terms[index].data.labels.get("bin"): tuple(
            binding.arguments[index].get(at, ()) for at in positions
        )
        for index in sets
    }
    return (
        len(set(by_bin.values())) > 1
        or any(not isinstance(each, int) for own in by_bin.values() for group in own for each in group)
        or any(binding.components[at].clocks for at in positions)
        or (any(binding.components[at].radial for at in positions) and not view.resolved)
    )


class PolarPair(NamedTuple):
    """The slots of a component's degree and angle, and of all that describes the angle."""

    degree: int
    angle: int
    angles: tuple[int, ...]
    degree_changes: bool
    changes: bool

    def stokes(self, values: Array) -> Array:
        turn = np.radians(2 * values[:, self.angle])
        return values[:, [self.degree]] * np.column_stack([np.cos(turn), np.sin(turn)])


def polar_pairs(statistic: JointStatistic) -> list[PolarPair]:
    """Of the components whose degree holds at every energy."""
    binding, found = statistic.binding, {}
    polarimeters = [index for index, term in enumerate(statistic.terms) if term.data.polarimetric]
    for position, component in enumerate(binding.components):
        roles = [spec.role for spec in component.parameters]
        if roles[:2] != ["degree", "angle"] or "trend" in roles:
            continue
        for index in polarimeters:
            degree, angle, *_ = binding.columns[index][position]
            steady = [isinstance(each, int) for each in binding.arguments[index][position]]
            angles = [
                column
                for each in binding.arguments[index][position][1:]
                for column in ([each] if isinstance(each, int) else each.columns)
            ]
            changes = bool(component.clocks) or not all(steady)
            found[degree, angle] = PolarPair(degree, angle, tuple(angles), not steady[0], changes)
    return list(found.values())


def polarization_changes(statistic: JointStatistic) -> bool:
    """Whether it differs between bins or times, so that its mean may hide it."""
    columns, components = statistic.polarization_columns, statistic.binding.components
    return bool(
        statistic.binding.changing.intersection(columns)
        or any(each.clocks and each.kind == "polarization" for each in components)
        or differing_bins(statistic)
    )


def any_polarization(best: Minimum) -> Comparison | None:
    """The test against no polarization, for a fit whose mean polarization would not tell."""
    full = best.space.statistic
    null = full.unpolarized()
    if len(null.free) == len(full.free) or best.failure or not polarization_changes(full):
        return None
    simple = minimise(Coordinates(null, best.values, null.free), best.values, always_minuit=False)
    found = likelihood_ratio(simple, best, 0, None, None, warn=False)
    return replace(found, method=found.method.partition(":")[0])
