"""A model's parameters laid out for particular data: one slot for each independent or linked value."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np

from xpolfit._errors import InputError, suggest
from xpolfit._types import Array
from xpolfit.models._component import Clock
from xpolfit.models._slots import Argument, Entry, OwnParameter, Pair, Slot, VaryingParameter, columns_of
from xpolfit.models.expression import Node, acting_on, leaves
from xpolfit.models.parameters import Parameter, wrapped

_MAX_LINK_CHAIN = 100


class Binding:
    """`columns[d][position]` lists the slots of a component's parameters for data set d.

    `arguments` is the same, with a `Course` in place of each that changes.
    """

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
        self.arguments: list[dict[int | None, tuple[Argument, ...]]] = [{} for _ in labels]
        self._courses: dict[Hashable, VaryingParameter] = {}
        changes = any(entry.shared._variations for entry in self._entries)
        for d, (columns, arguments) in enumerate(zip(self.columns, self.arguments, strict=True)):
            for entry, column in zip(self._entries, self.own_columns[d], strict=True):
                if entry.owner is None:
                    argument = self._argument(entry, d, index) if changes else self.root(column)
                    columns[entry.position] = (*columns.get(entry.position, ()), self.root(column))
                    arguments[entry.position] = (*arguments.get(entry.position, ()), argument)
        self.components = [leaf.component for leaf in leaves(tree)]
        self.acting_on = {at: [leaf.position for leaf in found] for at, found in acting_on(tree).items()}
        # The additive components by the sky component that places them, or by None.
        self.sources: dict[int | None, list[int]] = {}
        for additive, positions in self.acting_on.items():
            sky = next((each for each in positions if self.components[each].kind == "sky"), None)
            self.sources.setdefault(sky, []).append(additive)
        self._settle_periods()
        del self._entries, self._found, self._sources, self._linked, self._courses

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

    def _source(self, name: str, d: int, chain: tuple[str, ...]) -> tuple[Entry, int]:
        """The entry and the data set that a name in a link refers to."""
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
        return entry, d if d in holders else holders[0]

    def _resolve(self, entry: Entry, d: int, chain: tuple[str, ...]) -> Slot:
        parameter, apart = self._own(entry, d)
        link, sources = parameter._link, []
        if link:
            step = f"{entry.shared.name}[{','.join(apart)}]" if apart else entry.shared.name
            if step in chain or len(chain) > _MAX_LINK_CHAIN:
                raise InputError(f"the links are circular: {' → '.join([*chain, step][:8])}")
            chain = (*chain, step)
            sources = [self._resolve(*self._source(name, d, chain), chain) for name in link.references]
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

    def _argument(self, entry: Entry, d: int, index: Mapping[int, int]) -> Argument:
        """`index` gives a slot's column from its id."""
        slot = self._resolve(entry, d, ())
        column, references = index[id(slot)], slot.link.references if slot.link else ()
        sources = tuple(self._argument(*self._source(name, d, (slot.name,)), index) for name in references)
        follows = any(isinstance(each, VaryingParameter) for each in sources)
        if follows and entry.shared._steady:
            raise InputError(f"{slot.name} must be steady, so it cannot be linked to a parameter that varies")
        if not (follows or entry.shared._variations):
            return self.root(column)
        coefficients = {
            each.shared._spec.name: index[id(self._resolve(each, d, ()))]
            for each in self._entries
            if each.owner is entry
        }
        for coefficient in coefficients.values():
            self.slots[coefficient].owner = column
        variations = tuple(
            (each, tuple(self.root(coefficients[spec.name]) for spec in each.coefficients))
            for each in entry.shared._variations
        )
        key = column, sources * follows, variations
        return self._courses.setdefault(key, VaryingParameter(column, slot, sources * follows, variations))

    def root(self, column: int) -> int:
        """The slot that a chain of plain links ends at."""
        while (link := self.slots[column].link) and link.is_alias:
            column = self.slots[column].sources[0]
        return column

    def uses(self) -> list[tuple[int, tuple[int, ...]]]:
        """Each component's position, with each different set of slots that it reads."""
        every = ((position, columns) for each in self.columns for position, columns in each.items())
        return [(position, columns) for position, columns in dict.fromkeys(every) if position is not None]

    def read_by(self, dataset: int) -> list[tuple[Argument, ...]]:
        """What a data set's photons depend on."""
        return [each for position, each in self.arguments[dataset].items() if position is not None]

    def varying_parameters(self, dataset: int) -> list[VaryingParameter]:
        """All that change for a data set, with those that they follow."""
        found = [
            each
            for reading in self.read_by(dataset)
            for each in reading
            if isinstance(each, VaryingParameter)
        ]
        for course in found:
            found += [each for each in course.sources if isinstance(each, VaryingParameter)]
        return list(dict.fromkeys(found))

    @cached_property
    def _all_courses(self) -> list[VaryingParameter]:
        return list(
            dict.fromkeys(each for d in range(len(self.columns)) for each in self.varying_parameters(d))
        )

    @cached_property
    def changing(self) -> frozenset[int]:
        """The slots whose values are only those of the epoch, or the mean over phase."""
        return frozenset(self.root(course.column) for course in self._all_courses)

    @cached_property
    def clocks(self) -> frozenset[Clock]:
        """What the model changes with."""
        own = frozenset(clock for component in self.components for clock in component.clocks)
        return own.union(*(course.clocks for course in self._all_courses))

    def needs(self, dataset: int) -> set[int]:
        """Every slot whose value reaches a data set, through links too."""
        found = [column for each in self.arguments[dataset].values() for column in columns_of(each)]
        for column in found:
            found += self.slots[column].sources
        return set(found)

    def add_own(self, wanted: Sequence[Sequence[OwnParameter]]) -> list[list[int]]:
        """Give slots to each data set's own parameters, such as a background's. Returns their columns."""
        sharers: dict[Hashable, list[int]] = {}
        for dataset, parameters in enumerate(wanted):
            for each in parameters:
                sharers.setdefault((each.name, each.holder), []).append(dataset)
        observations = {self._labels[datasets[0]].get("observation") for datasets in sharers.values()}
        axes = ("detector", *["observation"] * (len(observations) > 1), "bin", "region")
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
        named = [column for spec, column in zip(specs, columns, strict=True) if spec.name in names]
        return all(
            self.slots[c].frozen and self.slots[c].value == 0 and c not in self.changing for c in named
        )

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
                    move / (slot.period or math.e * 1e-6)
                    for move, slot in zip(moves, self.slots, strict=True)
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
            steady = first not in self.changing and (polar or second not in self.changing)
            if first in free and second in free and plain and whole and private and unlinked and steady:
                pairs.append(Pair(first, second, polar, degree.upper))
        return pairs
