"""The polarization of a result's parts: each bin, each source on the sky, and all of it against none."""

from dataclasses import replace

from xpolfit.inference._derived import is_radial
from xpolfit.inference.checks import Comparison, likelihood_ratio
from xpolfit.inference.optimize import Coordinates, Minimum, minimise
from xpolfit.likelihood import JointStatistic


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
