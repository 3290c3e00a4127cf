"""A model's parameters laid out for particular data: one slot for each independent or linked value."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xpolfit._errors import InputError, suggest
from xpolfit._types import Array
from xpolfit.models._component import Clock, ParameterSpec
from xpolfit.models.expression import Node, leaves
from xpolfit.models.parameters import Link, Parameter, wrapped

_MAX_LINK_CHAIN = 100


@dataclass(eq=False)
class Entry:
    """A parameter in the expression, with the groups' own versions by lower-case label."""

    position: int | None  # Its component's; None for the gain.
    alias: str
    shared: Parameter
    untied: bool  # By default.
    own: dict[str, Parameter] = field(default_factory=dict)

    @property
    def overrides(self) -> dict[str, Parameter]:
        return {label: parameter for label, parameter in self.own.items() if parameter._settings}

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.shared._settings.get("axes", ("detector",) * self.untied))

    @property
    def active(self) -> bool:
        return self.position is not None or bool(self.shared._settings or self.overrides)


@dataclass
class Slot:
    name: str
    spec: ParameterSpec
    value: float
    lower: float
    upper: float
    frozen: bool = False
    given: bool = False  # The user set the value.
    limits_given: bool = False
    position: int | None = None
    link: Link | None = None
    sources: tuple[int, ...] = ()
    prior: Any = None
    period: float | None = None
    nuisance: bool = False  # It belongs to a data set, not to the model.
    constraint: float | None = None  # The σ of a Gaussian about zero, which is part of the likelihood.

    @property
    def free(self) -> bool:
        return not (self.frozen or self.link)


@dataclass(frozen=True)
class OwnParameter:
    """A parameter that a data set brings to the fit. Those with the same name and `holder` are one."""

    name: str
    spec: ParameterSpec
    holder: Hashable
    constraint: float | None = None


@dataclass(frozen=True)
class Pair:
    """Two free slots that make up one polarization: degree and angle if `polar`, else q and u."""

    first: int
    second: int
    polar: bool
    radius: float


class Binding:
    """`columns[d][position]` lists the slots that a component reads for data set d."""

    def __init__(
        self, entries: Sequence[Entry], tree: Node, labels: Sequence[Mapping[str, str]], strict: bool
    ) -> None:
        self._entries = [entry for entry in entries if entry.active or any(e.active for e in entries[-2:])]
        self._labels, self._strict = labels, strict
        self._found: dict[tuple[int, str], Slot] = {}
        self._sources: dict[int, list[Slot]] = {}
        self._linked: list[Slot] = []
        self.doubts: list[str] = []
        if strict:
            self._check_labels()
        table = [[self._resolve(entry, d, ()) for d in range(len(labels))] for entry in self._entries]
        order = {id(entry): index for index, entry in enumerate(self._entries)}
        self.slots = [slot for _, slot in sorted(self._found.items(), key=lambda item: order[item[0][0]])]
        index = {id(slot): number for number, slot in enumerate(self.slots)}
        for slot in self._linked:
            slot.sources = tuple(index[id(source)] for source in self._sources[id(slot)])
        self._link_order = [index[id(slot)] for slot in self._linked]
        self.own_columns = [[index[id(row[d])] for row in table] for d in range(len(labels))]
        self.columns: list[dict[int | None, tuple[int, ...]]] = [{} for _ in labels]
        for columns, own in zip(self.columns, self.own_columns, strict=True):
            for entry, column in zip(self._entries, own, strict=True):
                columns[entry.position] = (*columns.get(entry.position, ()), self.root(column))
        self.components = [leaf.component for leaf in leaves(tree)]
        self._settle_periods()
        del self._entries, self._found, self._sources, self._linked

    def _dataset_with(self, label: str) -> list[int]:
        wanted = set(label.lower().split(","))
        return [d for d, labels in enumerate(self._labels) if wanted <= set(map(str.lower, labels.values()))]

    def _unknown_label(self, name: str, label: str) -> InputError:
        known = list(dict.fromkeys(text for labels in self._labels for text in labels.values()))
        return InputError(
            f"{name}: the data have no such group{suggest(label, known) or ', only ' + ', '.join(known)}"
        )

    def _check_labels(self) -> None:
        for entry in self._entries:
            for label, parameter in entry.overrides.items():
                if not self._dataset_with(label):
                    raise self._unknown_label(parameter.name, label)
            if "bin" in entry.axes and not any("bin" in labels for labels in self._labels):
                raise InputError(f"{entry.shared.name} is untied by bin, but the data are not split")
            for axis in entry.shared._settings.get("axes", ()):
                if len({labels.get(axis) for labels in self._labels}) == 1:
                    self.doubts.append(f"{entry.shared.name} is untied by {axis}, but the data have only one")

    def _own(self, entry: Entry, d: int) -> tuple[Parameter, list[str]]:
        """The settings that apply to a data set, and the labels that set its slot apart."""
        labels = self._labels[d]
        matching = [label for label in entry.overrides if d in self._dataset_with(label)]
        chosen = max(matching, key=lambda label: label.count(","), default="")
        if any(not set(other.split(",")) <= set(chosen.split(",")) for other in matching):
            raise InputError(f"{' and '.join(entry.own[m].name for m in matching)} apply to the same data")
        unset = entry.shared._get("value") is None and not entry.shared._link
        if entry.overrides and unset and not (chosen or self._strict):
            self._refuse_default(entry)
        apart = [
            text for axis, text in labels.items() if axis in entry.axes or text.lower() in chosen.split(",")
        ]
        return entry.own[chosen] if chosen else entry.shared, apart

    def _refuse_default(self, entry: Entry) -> None:
        """With no fit to come, a default would pass for a value. A detector's factor of 1 is a value."""
        if not (entry.untied and entry.axes == ("detector",)):
            names = ", ".join(parameter.name for parameter in list(entry.overrides.values())[:4])
            raise InputError(
                f"{entry.shared.name} has values only for some groups ({names}); choose one or set it for all"
            )

    def _source(self, name: str, d: int, chain: tuple[str, ...]) -> Slot:
        base, _, label = name.removesuffix("]").partition("[")
        entry = next((entry for entry in self._entries if entry.shared.name == base), None)
        holders = self._dataset_with(label) if label else [d]
        if entry is None:
            raise InputError(f"{chain[-1]}: it is linked to {name}, which is not in use")
        if not holders and self._strict:
            raise self._unknown_label(name, label)
        if not holders:
            self._labels = [*self._labels, {part: part for part in label.split(",")}]
            holders = [len(self._labels) - 1]
        return self._resolve(entry, d if d in holders else holders[0], chain)

    def _resolve(self, entry: Entry, d: int, chain: tuple[str, ...]) -> Slot:
        parameter, apart = self._own(entry, d)
        link, sources = parameter._link, []
        if link:
            step = f"{entry.shared.name}[{','.join(apart)}]" if apart else entry.shared.name
            if step in chain or len(chain) > _MAX_LINK_CHAIN:
                raise InputError(f"the links are circular: {' → '.join([*chain, step][:8])}")
            sources = [self._source(name, d, (*chain, step)) for name in link.references]
            # A parameter that follows an untied one is untied with it.
            for name, source in zip(link.references, sources, strict=True):
                inherited = (
                    source.name.partition("[")[2].removesuffix("]").split(",") if "[" not in name else []
                )
                apart = [text for text in self._labels[d].values() if text in apart or text in inherited]
        key = id(entry), ",".join(apart)
        if key not in self._found:
            reference = entry.untied and entry.position is not None and entry.axes and d == 0
            slot = self._found[key] = Slot(
                name=f"{entry.shared.name}[{key[1]}]" if apart else entry.shared.name,
                spec=parameter._spec,
                value=parameter.value,
                lower=parameter.limits[0],
                upper=parameter.limits[1],
                frozen=bool(parameter._get("frozen", reference or parameter._spec.frozen)) and not link,
                given=parameter._get("value") is not None,
                limits_given=parameter._get("limits") is not None,
                position=entry.position,
                link=link,
                prior=parameter.prior,
            )
            if link:
                self._sources[id(slot)] = sources
                self._linked.append(slot)
        return self._found[key]

    def root(self, column: int) -> int:
        """The slot that a chain of plain links ends at."""
        while (link := self.slots[column].link) and link.is_alias:
            column = self.slots[column].sources[0]
        return column

    def uses(self) -> list[tuple[int, tuple[int, ...]]]:
        """Each component's position, with each different set of slots that it reads."""
        every = ((position, columns) for each in self.columns for position, columns in each.items())
        return [(position, columns) for position, columns in dict.fromkeys(every) if position is not None]

    def read_by(self, dataset: int) -> list[tuple[int, ...]]:
        """The slots on which a data set's photons depend."""
        return [columns for position, columns in self.columns[dataset].items() if position is not None]

    @property
    def clocks(self) -> frozenset[Clock]:
        """What the model changes with."""
        return frozenset(clock for component in self.components for clock in component.clocks)

    def add_own(self, wanted: Sequence[Sequence[OwnParameter]]) -> list[list[int]]:
        """Give slots to each data set's own parameters, such as a background's. Returns their columns."""
        sharers: dict[Hashable, list[int]] = {}
        for dataset, parameters in enumerate(wanted):
            for each in parameters:
                sharers.setdefault((each.name, each.holder), []).append(dataset)
        observations = {self._labels[datasets[0]].get("observation") for datasets in sharers.values()}
        axes = ("detector", "observation", "bin") if len(observations) > 1 else ("detector", "bin")
        columns, names = {}, Counter[str]()
        for each in (each for parameters in wanted for each in parameters):
            if (key := (each.name, each.holder)) in columns:
                continue
            # The name holds the labels that all who share the parameter have in common.
            texts = ({self._labels[dataset].get(axis, "") for dataset in sharers[key]} for axis in axes)
            common = [text for found in texts if len(found) == 1 for text in found if text]
            name = f"{each.name}[{','.join(common)}"
            names[name] += 1
            name += f",{names[name]}]" if names[name] > 1 else "]"
            columns[key], spec = len(self.slots), each.spec
            self.slots.append(
                Slot(
                    name,
                    spec,
                    spec.default,
                    spec.lower,
                    spec.upper,
                    nuisance=True,
                    constraint=each.constraint,
                )
            )
        return [[columns[each.name, each.holder] for each in parameters] for parameters in wanted]

    def _held_at_zero(self, position: int, columns: tuple[int, ...], names: tuple[str, ...]) -> bool:
        specs = self.components[position].parameters
        slots = [
            self.slots[column] for spec, column in zip(specs, columns, strict=True) if spec.name in names
        ]
        return all(slot.frozen and slot.value == 0 for slot in slots)

    def _settle_periods(self) -> None:
        for slot in self.slots:
            slot.period = (
                slot.spec.period if (slot.lower, slot.upper) == (slot.spec.lower, slot.spec.upper) else None
            )
        for position, columns in self.uses():
            if not self._held_at_zero(position, columns, self.components[position].period_needs_zero):
                for column in columns:
                    self.slots[column].period = None
        # An angle may wrap only if whatever follows it then moves by whole periods too.
        for source in {source for slot in self.slots for source in slot.sources}:
            if period := self.slots[source].period:
                before, after = self.values + 0.123, self.values + 0.123
                after[source] += period
                moves = np.diff(self.linked(np.stack([before, after])), axis=0)[0]
                turns = [
                    move / (slot.period or np.e * 1e-6) for move, slot in zip(moves, self.slots, strict=True)
                ]
                if not np.allclose(turns, np.round(turns), rtol=0, atol=1e-6):
                    self.slots[source].period = None

    @property
    def values(self) -> Array:
        return np.array([slot.value for slot in self.slots])

    def linked(self, values: Array) -> Array:
        """Fill in the linked columns of an (n, slots) array, in place."""
        for column in self._link_order:
            slot = self.slots[column]
            assert slot.link is not None
            values[:, column] = slot.link([values[:, source] for source in slot.sources])
        return values

    def tidy(self, values: Array) -> Array:
        """A copy with the periodic columns inside their limits."""
        values = values.copy()
        for column, slot in enumerate(self.slots):
            if slot.period:
                values[..., column] = wrapped(values[..., column], slot.spec)
        return values

    def polarizations(self) -> list[tuple[int, int, int, tuple[int, ...]]]:
        """Position, the slots of degree and angle (or q and u), and all its slots, for each polarization."""
        found = []
        for position, columns in self.uses():
            roles = {
                spec.role: c for spec, c in zip(self.components[position].parameters, columns, strict=True)
            }
            for first, second in (("degree", "angle"), ("q", "u")):
                if first in roles and second in roles:
                    found.append((position, roles[first], roles[second], columns))
        return found

    def pairs(self, free: Sequence[int]) -> list[Pair]:
        """The polarizations whose two slots can be varied as q and u, because nothing else reads them."""
        uses = self.polarizations()
        in_formula = {
            self.root(s) for slot in self.slots if slot.link and not slot.link.is_alias for s in slot.sources
        }
        readers = [column for _, columns in self.uses() for column in columns]
        pairs = []
        for first, second in dict.fromkeys((first, second) for _, first, second, _ in uses):
            mine = [(position, columns) for position, a, b, columns in uses if (a, b) == (first, second)]
            degree, angle = self.slots[first], self.slots[second]
            polar = degree.spec.role == "degree"
            plain = all(self._held_at_zero(p, c, self.components[p].pair_needs_zero) for p, c in mine)
            whole = (
                degree.lower == 0 and angle.period
                if polar
                else all(s.upper - s.lower == 2 for s in (degree, angle))
            )
            private = readers.count(first) == readers.count(second) == len(mine)
            unlinked = not polar or not in_formula & {first, second}
            if first in free and second in free and plain and whole and private and unlinked:
                pairs.append(Pair(first, second, polar, degree.upper))
        return pairs
