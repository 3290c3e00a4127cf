"""Where a model lets the polarization differ: between bins, sources on the sky, components and times."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xpolfit._axes import bin_label
from xpolfit._types import Array
from xpolfit.inference._derived import is_radial
from xpolfit.inference.results._records import SourceRecord
from xpolfit.likelihood import JointStatistic
from xpolfit.models import View


def _polarizing(statistic: JointStatistic, positions: Iterable[int]) -> list[int]:
    """Those of these components that set or turn the polarization, in the expression's order."""
    found = []
    for position in sorted(set(positions)):
        component = statistic.binding.components[position]
        if component.kind in ("polarization", "rotation") or component.stokes:
            found.append(position)
    return found


def _arguments(statistic: JointStatistic, dataset: int, positions: Iterable[int]) -> tuple[object, ...]:
    """What these components read for one data set: slots, and parameters that vary."""
    arguments: list[object] = []
    for position in positions:
        arguments += statistic.binding.arguments[dataset].get(position, ())
    return tuple(arguments)


def _is_steady(argument: object) -> bool:
    """Whether a component's argument is a plain slot, and not a parameter that varies."""
    return isinstance(argument, int)


def differing_bins(statistic: JointStatistic) -> list[str]:
    """The labels of the polarimeters' bins, unless the model gives them all the same polarization."""
    positions = _polarizing(statistic, range(len(statistic.binding.components)))
    arguments_by_bin: dict[str, tuple[object, ...]] = {}
    for index, term in enumerate(statistic.terms):
        label = bin_label(term.data.axes)
        if term.data.polarimetric and label:
            arguments_by_bin.setdefault(label, _arguments(statistic, index, positions))
    if len(set(arguments_by_bin.values())) <= 1:
        return []
    return list(arguments_by_bin)


def sky_sources(statistic: JointStatistic) -> dict[str, SourceRecord]:
    """Each source on the sky by its label, unless a lone one is the whole model."""
    if not statistic.polarization_columns:
        return {}
    sources = []
    for sky_position, additive_positions in statistic.binding.sources.items():
        positions = additive_positions if sky_position is None else [sky_position]
        for position in positions:
            name = statistic.model._component_names[position]
            sources.append(SourceRecord(name, is_radial(statistic, position)))
    # A lone radial source is not the whole model, whose polarization cancels on the sky.
    if len(statistic.binding.sources) == 1 and not any(source.radial for source in sources):
        return {}
    return {source.label: source for source in sources}


def differing_components(statistic: JointStatistic) -> list[str]:
    """The polarized additive components, unless they are all polarized alike or are sources on the sky."""
    polarized_by = {}
    for additive, factors in statistic.binding.acting_on.items():
        polarized_by[additive] = tuple(_polarizing(statistic, factors))
    all_alike = len(set(polarized_by.values())) == 1
    all_sources = len(polarized_by) == len(sky_sources(statistic))
    if all_alike or all_sources or not statistic.polarimetric:
        return []
    names = statistic.model._component_names
    return [names[additive] for additive, factors in polarized_by.items() if factors]


def is_mean(statistic: JointStatistic, sets: Iterable[int], view: View) -> bool:
    """Whether the polarization of a selection differs between times, bins or places, and so may cancel."""
    in_view = []
    for factors in statistic.binding.acting_on.values():
        if view.only is None or view.only in factors:
            in_view += factors
    positions = _polarizing(statistic, in_view)
    components = [statistic.binding.components[position] for position in positions]
    if any(component.clocks for component in components):
        return True
    if any(component.radial for component in components) and not view.resolved:
        return True
    arguments_by_bin = {}
    for index in sets:
        label = bin_label(statistic.terms[index].data.axes)
        arguments_by_bin[label] = _arguments(statistic, index, positions)
    if len(set(arguments_by_bin.values())) > 1:
        return True
    return not all(all(map(_is_steady, arguments)) for arguments in arguments_by_bin.values())


def polarization_changes(statistic: JointStatistic) -> bool:
    """Whether the polarization differs between bins or times, so that its mean may hide it."""
    if statistic.binding.changing.intersection(statistic.polarization_columns):
        return True
    for component in statistic.binding.components:
        if component.clocks and component.kind == "polarization":
            return True
    return bool(differing_bins(statistic))


@dataclass(frozen=True)
class DegreeAndAngle:
    """The slots of a component's degree and angle. `angles` holds all the slots that describe the angle."""

    degree: int
    angle: int
    angles: list[int]
    degree_changes: bool
    changes: bool

    def stokes(self, values: Array) -> Array:
        """q = A cos 2ψ and u = A sin 2ψ as (n, 2), from (n, slots) values."""
        degree = values[:, self.degree]
        twice_angle = np.radians(2 * values[:, self.angle])
        return np.column_stack([degree * np.cos(twice_angle), degree * np.sin(twice_angle)])


def _degree_and_angle(statistic: JointStatistic, dataset: int, position: int) -> DegreeAndAngle:
    binding = statistic.binding
    columns = binding.columns[dataset][position]
    arguments = binding.arguments[dataset][position]
    angles: list[int] = []
    for argument in arguments[1:]:
        angles += [argument] if isinstance(argument, int) else argument.columns
    follows_clock = bool(binding.components[position].clocks)
    return DegreeAndAngle(
        degree=columns[0],
        angle=columns[1],
        angles=angles,
        degree_changes=not _is_steady(arguments[0]),
        changes=follows_clock or not all(map(_is_steady, arguments)),
    )


def degrees_and_angles(statistic: JointStatistic) -> list[DegreeAndAngle]:
    """Each different pair of degree and angle, of the components whose degree holds at every energy."""
    polarimeters = [index for index, term in enumerate(statistic.terms) if term.data.polarimetric]
    pairs = {}
    for position, component in enumerate(statistic.binding.components):
        roles = [spec.role for spec in component.parameters]
        if roles[:2] != ["degree", "angle"] or "trend" in roles:
            continue
        for dataset in polarimeters:
            pair = _degree_and_angle(statistic, dataset, position)
            pairs[pair.degree, pair.angle] = pair
    return list(pairs.values())
