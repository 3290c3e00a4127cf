"""From Xspec's numbered parameters, by data group and by response, to a Model's named ones."""

import math
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress

from xpolfit._errors import InputError
from xpolfit._findings import FindingKind
from xpolfit.data import axes_of
from xpolfit.models import Model, Parameter, called, leaves
from xpolfit.xcm._context import ScriptContext
from xpolfit.xcm._parameters import Setting, within
from xpolfit.xcm._spectrum_setup import LoadedSpectrum

Row = Sequence[Setting]  # What one spectrum reads, with plain links followed. The gain's two come last.
_GAIN_ENTRIES = 2

LIMITS_NARROWED = FindingKind(
    "xcm_limits_narrowed",
    meaning="The script lets a degree of polarization go outside its physical range, and here it cannot.",
    advice="Expect a difference from Xspec if the best fit lies at the limit.",
)


def _is_constant(setting: Setting) -> bool:
    return setting.frozen and not (setting.link or setting.moved_by)


def _identity(root: Setting) -> Hashable:
    """Return something that is equal for two settings that always have the same value."""
    return (root.index, root.value) if _is_constant(root) else root


def group_labels(spectra: Sequence[LoadedSpectrum], rows: Sequence[Row]) -> list[str]:
    """Label the spectra by detector if each detector has one set of parameters, or as group1, group2, ..."""
    parameter_sets = [tuple(map(_identity, row)) for row in rows]
    detectors = [axes_of(spectrum.record.origin)["detector"].label for spectrum in spectra]
    names_are_plain = all(re.fullmatch(r"[\w.+-]+", name) for name in detectors)
    distinct_pairs = set(zip(detectors, parameter_sets, strict=True))
    distinct_names = {name.lower() for name in detectors}
    if names_are_plain and len(distinct_pairs) == len(distinct_names):
        return detectors
    # Groups that differ in nothing share a label, which keeps a detector's I, Q and U together.
    label_for: dict[Hashable, str] = {}
    first_in_group: dict[int, Hashable] = {}
    labels = []
    for number, spectrum in enumerate(spectra, 1):
        parameters = parameter_sets[number - 1]
        label = f"group{spectrum.group}"
        # A gain belongs to a response, so the spectra of one data group may differ in it.
        if first_in_group.setdefault(spectrum.group, parameters) != parameters:
            label += f"_spectrum{number}"
        labels.append(label_for.setdefault((detectors[number - 1], parameters), label))
    return labels


def _table_positions(model: Model) -> set[int]:
    """Return the positions of the components that are tables or that call one."""
    positions = set()
    for leaf in leaves(model._tree):
        if any(component.file for component in called(leaf.component)):
            positions.add(leaf.position)
    return positions


class _Translation:
    """Sets a model's parameters from the row of each label."""

    def __init__(self, model: Model, rows: dict[str, Row], context: ScriptContext) -> None:
        self.model = model
        self.entries = model._entries
        self.rows = rows
        self.context = context
        self.tables = _table_positions(model)

    def is_shared(self, index: int) -> bool:
        """Say whether all labels read one and the same setting for this entry."""
        return len({row[index] for row in self.rows.values()}) == 1

    def gains_are_nominal(self) -> bool:
        gains = [root for row in self.rows.values() for root in row[-_GAIN_ENTRIES:]]
        return all(_is_constant(root) and root.value == root.spec.default for root in gains)

    def name_of(self, setting: Setting) -> str:
        """Name the model's parameter that holds a setting's value."""
        root = setting.root
        in_its_place = {label: row[root.index] for label, row in self.rows.items()}
        holders = [label for label, held in in_its_place.items() if held is root]
        if not holders:
            holders = [label for label, held in in_its_place.items() if _identity(held) == _identity(root)]
        if not holders:
            raise InputError("this is linked to a parameter of a spectrum that is no longer loaded")
        name = self.entries[root.index].shared.name
        return name if self.is_shared(root.index) else f"{name}[{holders[0]}]"

    def limits(self, parameter: Parameter, setting: Setting) -> tuple[float, float]:
        """A degree of polarization and a table's parameter cannot leave their own ranges."""
        spec = parameter._spec
        is_of_table = spec.role != "norm" and self.entries[setting.index].position in self.tables
        if spec.role == "degree" or is_of_table:
            return max(setting.lower, spec.lower), min(setting.upper, spec.upper)
        return setting.lower, setting.upper

    def set_entry(self, index: int) -> None:
        entry = self.entries[index]
        is_gain = entry.position is None
        if self.is_shared(index):
            if entry.untied:
                entry.shared.tie()
            first_row = next(iter(self.rows.values()))
            self.set_parameter(entry.shared, first_row[index], is_gain)
            return
        entry.shared.untie()
        for label, row in self.rows.items():
            self.set_parameter(self.model[f"{entry.shared.name}[{label}]"], row[index], is_gain)

    def set_parameter(self, parameter: Parameter, root: Setting, is_gain: bool) -> None:
        with root.line.blamed():
            holder = self.name_of(root)
            if holder != parameter.name:
                # A follower's own limits must not stop what it follows.
                if not is_gain or root.spec.name == parameter._spec.name:
                    with suppress(InputError):
                        parameter.set(limits=(root.lower, root.upper))
                parameter.link(holder)
            elif root.link:
                with suppress(InputError):
                    parameter.set(limits=self.limits(parameter, root))
                names = [self.name_of(source) for source in root.sources]
                parameter.link(root.link.template.format(*names))
            else:
                self.set_value(parameter, root)
            wraps = parameter._spec.period and parameter.limits == (root.spec.lower, root.spec.upper)
            if parameter._link and not (wraps and math.isfinite(root.current())):
                within(f"{parameter.name}, by its link", root.current(), *parameter.limits)

    def set_value(self, parameter: Parameter, root: Setting) -> None:
        lower, upper = self.limits(parameter, root)
        value = within(parameter.name, root.value, lower, upper)
        if root.frozen and root.moved_by:
            raise InputError(
                f"{parameter.name} is frozen at a value that '{root.moved_by.name}' ({root.moved_by.line}) "
                "would find, and fits in a script are not run; state the value, or use a script saved after "
                "the fit"
            )
        if parameter._spec.role == "degree" and (lower, upper) != (root.lower, root.upper):
            message = f"the limits of {parameter.name} are narrowed to {lower:g} to {upper:g}"
            self.context.warn(root.line, LIMITS_NARROWED(message))
        pinned = lower == upper  # Limits that leave no room become a frozen value.
        if pinned:
            lower = min(value, parameter._spec.lower)
            upper = max(value, parameter._spec.upper)
        parameter.set(value, limits=(lower, upper) if lower < upper else None)
        parameter.frozen = root.frozen or pinned


def fill(model: Model, rows: dict[str, Row], context: ScriptContext) -> None:
    """Set the model's parameters from each label's row. One that all labels share keeps its plain name."""
    translation = _Translation(model, rows, context)
    count = len(translation.entries)
    if translation.gains_are_nominal():
        count -= _GAIN_ENTRIES
    for index in range(count):
        translation.set_entry(index)
