"""Which components, data sets and slots make up the polarization that a row of a result stands for."""

from collections.abc import Iterable
from dataclasses import dataclass

from xpolfit.likelihood import JointStatistic
from xpolfit.models import columns_of


@dataclass(frozen=True)
class Scope:
    """The components that give or turn a polarization, by position, in some polarimeters' data sets."""

    positions: frozenset[int]
    sets: frozenset[int]


class Scopes:
    """The scopes of one model on its data. `whole` is that of all its polarization."""

    def __init__(self, statistic: JointStatistic) -> None:
        self.statistic = statistic
        self._free = frozenset(statistic.free)
        self._polarization_columns = frozenset(statistic.polarization_columns)
        positions = []
        for position, component in enumerate(statistic.binding.components):
            if component.kind in ("polarization", "rotation"):
                positions.append(position)
        polarimeters = [index for index, term in enumerate(statistic.terms) if term.data.polarimetric]
        self.whole = Scope(frozenset(positions), frozenset(polarimeters))

        self._columns: dict[tuple[int, int], frozenset[int]] = {}  # By data set and position.
        self._readers: dict[int, set[int]] = {}  # The data sets that read each free slot.
        for dataset in polarimeters:
            for position in positions:
                columns = self._free_columns(dataset, position)
                self._columns[dataset, position] = columns
                for column in columns:
                    self._readers.setdefault(column, set()).add(dataset)

    def _free_columns(self, dataset: int, position: int) -> frozenset[int]:
        columns = list(columns_of(self.statistic.binding.arguments[dataset].get(position, ())))
        for column in columns:  # The list grows as the links are followed.
            columns += self.statistic.slots[column].sources
        return self._free & self._polarization_columns & frozenset(columns)

    def of(self, member: int | None, sets: Iterable[int]) -> Scope:
        """The scope of the parts of the model that hold the component at the position `member`, or of all."""
        acting: set[int] = set()
        for factors in self.statistic.binding.acting_on.values():
            if member is None or member in factors:
                acting.update(factors)
        return Scope(self.whole.positions & acting, self.whole.sets.intersection(sets))

    def reading(self, columns: Iterable[int]) -> Scope:
        """The scope of the parts of the model, and the data sets, that depend on any of these free slots."""
        wanted = frozenset(columns)
        members = set()
        sets = set()
        for (dataset, position), read in self._columns.items():
            if not wanted.isdisjoint(read):
                members.add(position)
                sets.add(dataset)
        positions: set[int] = set()
        for member in members:
            positions |= self.of(member, sets).positions
        return Scope(frozenset(positions), frozenset(sets))

    def polarizers(self, scope: Scope) -> frozenset[int]:
        """The positions of the scope's components that give a polarization, and do not only turn one."""
        components = self.statistic.binding.components
        return frozenset(position for position in scope.positions if components[position].kind != "rotation")

    def columns(self, scope: Scope) -> frozenset[int]:
        """The free slots that the scope's polarization depends on."""
        columns: set[int] = set()
        for dataset in scope.sets:
            for position in scope.positions:
                columns |= self._columns[dataset, position]
        return frozenset(columns)

    def beside(self, scope: Scope) -> Scope:
        """The polarization of the model's other parts, in the same data sets."""
        polarizers = self.polarizers(scope)
        acting: set[int] = set()
        for factors in self.statistic.binding.acting_on.values():
            if polarizers.isdisjoint(factors):
                acting.update(factors)
        return Scope(self.whole.positions & acting, scope.sets)

    def own_columns(self, scope: Scope) -> frozenset[int]:
        """The free slots that nothing outside the scope depends on."""
        columns = self.columns(scope) - self.columns(self.beside(scope))
        return frozenset(column for column in columns if self._readers[column] <= scope.sets)

    def sharing_degree(self, scope: Scope) -> Scope:
        """The scope with every data set that has the same free degree, or the same q or u."""
        sets = set(scope.sets)
        for column in self.columns(scope):
            if self.statistic.slots[column].spec.role in ("degree", "q", "u"):
                sets |= self._readers[column]
        return Scope(scope.positions, frozenset(sets))
