"""From Xspec's numbered parameters, by data group and by response, to a Model's named ones."""

import math
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress

from xpolfit._axes import shown_labels
from xpolfit._errors import InputError
from xpolfit.data import axes_of
from xpolfit.models import Model, Parameter, called, leaves
from xpolfit.xcm._context import Context
from xpolfit.xcm._parameters import Setting, within
from xpolfit.xcm._spectrum_setup import Source

Row = Sequence[Setting]  # What one spectrum reads, with plain links followed.


def _effect(root: Setting) -> Hashable:
    """Equal for two settings that always have the same value."""
    return (root.index, root.value) if root.frozen and not (root.link or root.moved_by) else root


def group_labels(sources: Sequence[Source], rows: Sequence[Row]) -> list[str]:
    """The detectors' names if each detector has one set of parameters, or else group1, group2, ..."""
    effects = [tuple(map(_effect, row)) for row in rows]
    detectors = [shown_labels(axes_of(source.record.origin))["detector"] for source in sources]
    plain = all(re.fullmatch(r"[\w.+-]+", name) for name in detectors)
    if plain and len(set(zip(detectors, effects, strict=True))) == len({name.lower() for name in detectors}):
        return detectors
    # Groups that differ in nothing share a label, which keeps a detector's I, Q and U together.
    first: dict[Hashable, int] = {}
    held: dict[int, Hashable] = {}
    labels = []
    for source, detector, effect in zip(sources, detectors, effects, strict=True):
        if held.setdefault(source.group, effect) != effect:
            raise (source.gain[0].line if source.gain else source.line).fault(
                f"the spectra of data group {source.group} differ in gain; tie them, or give each a group"
            )
        labels.append(f"group{first.setdefault((detector, effect), source.group)}")
    return labels


def _limits(model: Model, parameter: Parameter, setting: Setting) -> tuple[float, float]:
    """A degree of polarization and a table's parameter cannot leave their own ranges."""
    spec, position = parameter._spec, model._entries[setting.index].position
    if spec.role == "degree" or (spec.role != "norm" and position in _tables(model)):
        return max(setting.lower, spec.lower), min(setting.upper, spec.upper)
    return setting.lower, setting.upper


def _tables(model: Model) -> set[int]:
    return {
        leaf.position for leaf in leaves(model._tree) if any(each.file for each in called(leaf.component))
    }


def _define(model: Model, parameter: Parameter, root: Setting, context: Context) -> None:
    lower, upper = _limits(model, parameter, root)
    value = within(parameter.name, root.value, lower, upper)
    if root.frozen and root.moved_by:
        raise InputError(
            f"{parameter.name} is frozen at a value that '{root.moved_by.name}' ({root.moved_by.line}) would "
            "find, and fits in a script are not run; state the value, or use a script saved after the fit"
        )
    if parameter._spec.role == "degree" and (lower, upper) != (root.lower, root.upper):
        context.warn(root.line, f"the limits of {parameter.name} are narrowed to {lower:g} to {upper:g}")
    pinned = lower == upper
    if pinned:
        lower, upper = min(value, parameter._spec.lower), max(value, parameter._spec.upper)
    parameter.set(value, limits=(lower, upper) if lower < upper else None)
    parameter.frozen = root.frozen or pinned


def fill(model: Model, rows: dict[str, Row], context: Context) -> None:
    """Set the model's parameters from each label's row. One that all labels share keeps its plain name."""
    entries = model._entries
    shared = [len({row[index] for row in rows.values()}) == 1 for index in range(len(entries))]

    def home(setting: Setting) -> str:
        root, name = setting.root, entries[setting.root.index].shared.name
        holders = [label for label, row in rows.items() if row[root.index] is root]
        holders = holders or [
            label for label, row in rows.items() if _effect(row[root.index]) == _effect(root)
        ]
        if not holders:
            raise InputError("this is linked to a parameter of a spectrum that is no longer loaded")
        return name if shared[root.index] else f"{name}[{holders[0]}]"

    gains = [root for row in rows.values() for root in row[-2:]]
    idle = all(
        root.frozen and not (root.link or root.moved_by) and root.value == root.spec.default for root in gains
    )
    for index, entry in enumerate(entries[:-2] if idle else entries):
        if shared[index] and entry.untied:
            entry.shared.tie()
        elif not shared[index]:
            entry.shared.untie()
        for label, row in list(rows.items())[: 1 if shared[index] else None]:
            root = row[index]
            parameter = entry.shared if shared[index] else model[f"{entry.shared.name}[{label}]"]
            with root.line.blamed():
                if home(root) != parameter.name:
                    # A follower's own limits must not stop what it follows.
                    if entry.position is not None or root.spec.name == parameter._spec.name:
                        with suppress(InputError):
                            parameter.set(limits=(root.lower, root.upper))
                    parameter.link(home(root))
                elif root.link:
                    with suppress(InputError):
                        parameter.set(limits=_limits(model, parameter, root))
                    parameter.link(root.link.template.format(*map(home, root.sources)))
                else:
                    _define(model, parameter, root, context)
                wraps = parameter._spec.period and parameter.limits == (root.spec.lower, root.spec.upper)
                if parameter._link and not (wraps and math.isfinite(root.current())):
                    within(f"{parameter.name}, by its link", root.current(), *parameter.limits)
