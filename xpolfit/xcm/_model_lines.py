"""A fitted model as Xspec's `model`, `newpar` and `gain` commands."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Spectrum
from xpolfit.likelihood import JointStatistic
from xpolfit.models import Convolution, Leaf, Node, Sum, called, leaves, wrapped
from xpolfit.xcm import _differences
from xpolfit.xcm._paths import Walker

_NO_LIMIT = 1e30
_UNPOLARIZED = ("0 -0.01 0 0 1 1", "0 -0.01 -90 -90 90 90")


class ModelLines:
    """`groups` is each spectrum's data group. A cell is a slot's column, or the text of an added line."""

    def __init__(
        self, statistic: JointStatistic, values: Array, spectra: Sequence[Spectrum], walker: Walker
    ) -> None:
        self._statistic, self._values, self._walker = statistic, values.copy(), walker
        self.notes: list[str] = []
        self.warnings: list[str] = []
        tree, binding = statistic.model._written_tree, statistic.binding
        if statistic.clocks and binding.changing:
            name = binding.slots[min(binding.changing)].name
            raise InputError(f"{name} varies with time or phase, which Xspec's parameters cannot")
        self._dark = list(_differences.unpolarized(tree)) if statistic.polarimetric else []
        self._order: list[int | None] = []  # The components' positions as written; None for an added one.
        expression = self._text(tree)
        if statistic.polarimetric:
            self._allow_for_polarization(spectra)
        rows = [self._row(columns) for columns in binding.own_columns]
        keys = [(each.labels["detector"], row) for each, row in zip(spectra, rows, strict=True)]
        distinct = list(dict.fromkeys(keys))
        self.groups = [distinct.index(key) + 1 for key in keys]
        lines, links = self._parameters([cell for _, row in distinct for cell in row], "newpar")
        self.lines = [*self._extension(spectra), f"model {expression}", *lines, *links, *self._gains()]

    def _name(self, leaf: Leaf) -> str:
        component = leaf.component
        function: Any = component.function
        self._order.append(leaf.position)
        if component.file:
            return f"{function.kind}{{{self._walker.table(function.path)}}}"
        for each in called(component):
            if each.function.__module__ == "xpolfit.models._user":
                raise InputError(f"{each.name} is your own component, which Xspec does not have")
            if each.name in ("polqu", "rvm"):
                advice = "; fit with polconst instead" * (each.name == "polqu")
                raise InputError(f"Xspec has no {each.name}{advice}")
        return component.name

    def _text(self, node: Node) -> str:
        prefix = ""
        if any(node is part for part in self._dark):
            self._order.append(None)
            prefix = "polconst*"
        if isinstance(node, Leaf):
            return prefix + self._name(node)
        if isinstance(node, Sum):
            text = " + ".join(map(self._text, node.terms))
            return f"{prefix}({text})" if prefix else text
        parts = [node.leaf, node.operand] if isinstance(node, Convolution) else [*node.factors, node.operand]
        ordered = sorted(filter(None, parts), key=lambda part: leaves(part)[0].position)
        # Xspec wants photons last or in brackets.
        return prefix + "*".join(
            self._text(part)
            if isinstance(part, Leaf) and (part is not node.operand or part is ordered[-1])
            else f"({self._text(part)})"
            for part in ordered
        )

    def _row(self, columns: Sequence[int]) -> tuple[int | tuple[int, str], ...]:
        slots = self._statistic.slots
        cells: list[int | tuple[int, str]] = []
        for at, position in enumerate(self._order):
            if position is None:
                cells += [(at, text) for text in _UNPOLARIZED]
            else:
                cells += [column for column in columns if slots[column].position == position]
        return tuple(cells)

    def _allow_for_polarization(self, spectra: Sequence[Spectrum]) -> None:
        statistic = self._statistic
        for leaf in _differences.normalised_stokes(statistic.model._tree):
            name = leaf.component.name
            raise InputError(
                f"Xspec's {name} would scale Q and U each to the whole flux; write polconst*{name}*..."
            )
        if self._dark:
            self.notes.append("A polconst with A = 0 is added where Xspec would otherwise take Q = U = I.")
        for name in _differences.partly_polarized(statistic.model._tree):
            self.warnings.append(f"Xspec will give Q = U = I to the unpolarized term of {name}")
        half = _differences.half_bin(spectra)
        for position, component in enumerate(statistic.binding.components):
            if component.name == "pollin" and half is not None and self._shift(position, half):
                self.notes.append(
                    f"pollin's A1 and psi1 are moved by {half:g} keV, to suit Xspec's bin edges."
                )
            elif component.name in ("pollin", "polpow"):
                self.warnings.append(
                    f"Xspec takes {component.name} at lower bin edges, so it will differ a little"
                )

    def _shift(self, position: int, half: float) -> bool:
        """Make pollin at each bin's lower edge what it was at the centre, if links and limits allow."""
        slots, moved = self._statistic.slots, {}  # type: ignore[var-annotated]
        read = {source for slot in slots if slot.position != position for source in slot.sources}
        read |= {source for slot in slots if slot.link and not slot.link.is_alias for source in slot.sources}
        for columns in (each for at, each in self._statistic.binding.uses() if at == position):
            for start, slope in (columns[:2], columns[2:]):
                slot, value = slots[start], self._values[start] + half * self._values[slope]
                value = wrapped(value, slot.spec) if slot.period else value
                held = slot.link or start in read or slot.position != position
                if moved.setdefault(start, value) != value or (self._values[slope] and held):
                    return False
                if self._values[slope] and not slot.lower <= value <= slot.upper:
                    return False
        self._values[list(moved)] = list(moved.values())
        return True

    def _numbers(self, column: int) -> str:
        slot = self._statistic.slots[column]
        lower, upper = np.clip([slot.lower, slot.upper], -_NO_LIMIT, _NO_LIMIT)
        value = np.clip(self._values[column], lower, upper)
        if slot.frozen and slot.spec.frozen and (lower, upper) == (slot.spec.lower, slot.spec.upper):
            return f"{value:>18.12g} -0.01"
        delta = -0.01 if slot.frozen else 0.01
        return f"{value:>18.12g} {delta:5} " + " ".join(f"{end:.12g}" for end in (lower, lower, upper, upper))

    def _parameters(self, cells: Sequence[Any], command: str) -> tuple[list[str], list[str]]:
        """A line for each cell, and the commands for the links that point ahead."""
        slots, lines, later = self._statistic.slots, [], []
        first: dict[Any, int] = {}
        for number, cell in enumerate(cells, 1):
            first.setdefault(cell, number)
        for number, cell in enumerate(cells, 1):
            if first[cell] < number:
                lines.append(f"= p{first[cell]}")
            elif isinstance(cell, tuple):
                lines.append(f"{'':17}{cell[1]}")
            elif link := slots[cell].link:
                if not set(slots[cell].sources) <= set(first):
                    raise InputError(f"{slots[cell].name}: Xspec cannot link a gain and a model's parameter")
                sources = [first[source] for source in slots[cell].sources]
                text = "= " + link.template.format(*(f"p{source}" for source in sources))
                lines.append(text if max(sources) < number else self._numbers(cell))
                later += [f"{command} {number} {text}"] * (max(sources) > number)
            else:
                lines.append(self._numbers(cell))
        return lines, later

    def _extension(self, spectra: Sequence[Spectrum]) -> list[str]:
        """Xspec's convolutions see only the response's energies unless told otherwise."""
        model = self._statistic.model
        if "energies" in model._record() or not _differences.convolutions(model._tree):
            return []
        low, high = (
            max(each.response.edges[0] for each in spectra),
            min(s.response.edges[-1] for s in spectra),
        )
        below, above = "energies extend low 0.01 300 log", "energies extend high 1000 300 log"
        return [below] * bool(low > 0.01) + [above] * bool(high < 1000)

    def _gains(self) -> list[str]:
        statistic, slots = self._statistic, self._statistic.slots
        if None not in statistic.binding.columns[0]:
            return []
        read = {source for slot in slots for source in slot.sources}
        fixed, fitted = [], {}
        for number, columns in enumerate(statistic.binding.own_columns, 1):
            slope, offset = self._values[columns[-2:]]
            if any(not slots[column].frozen or column in read for column in columns[-2:]):
                fitted[number] = columns[-2:]
            elif (slope, offset) != (1, 0):
                fixed.append(f"gain {number} {slope:.12g} {offset:.12g}")
        lines, links = self._parameters([column for pair in fitted.values() for column in pair], "rnewpar")
        asked = [[f"gain fit {number}", *lines[2 * at : 2 * at + 2]] for at, number in enumerate(fitted)]
        # Last, so that the fixed gains cannot disturb the numbers of the fitted ones.
        return [line for each in asked for line in each] + links + fixed
