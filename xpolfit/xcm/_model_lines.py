"""A fitted model as Xspec's `model`, `newpar` and `gain` commands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data import Spectrum
from xpolfit.likelihood import JointStatistic
from xpolfit.models import Convolution, Leaf, Node, Sum, called, leaves, wrapped
from xpolfit.xcm import _differences
from xpolfit.xcm._paths import FolderWalker

_NO_LIMIT = 1e30  # Xspec cannot read an infinite limit.
_UNPOLARIZED = ("0 -0.01 0 0 1 1", "0 -0.01 -90 -90 90 90")  # A polconst's A and psi, frozen at 0.
_VALUE_WIDTH = 18

WRITTEN_TERM_UNPOLARIZED = FindingKind(
    "xcm_written_term_unpolarized",
    meaning="A definition adds an unpolarized term to a polarized one, and Xspec will give that term Q = "
    "U = I.",
    advice="Multiply the term by polconst(0, 0) in the definition.",
)
WRITTEN_AT_BIN_EDGES = FindingKind(
    "xcm_written_at_bin_edges",
    meaning="Xspec takes pollin and polpow at the lower edge of each bin, and the fit took them at its "
    "centre.",
    advice="Expect a slightly different statistic in Xspec, and fit again there.",
)


@dataclass(frozen=True)
class _AddedParameter:
    """A parameter of a polconst that only the script has."""

    place: int  # Of its component, among those written.
    line: str


# One of Xspec's parameters: the column of one of the statistic's slots, or an added one.
_WrittenParameter = int | _AddedParameter


class ModelLines:
    """The `lines` that define a fitted model, the data group of each spectrum, and remarks on them.

    `values` has a value for each of the statistic's slots.
    """

    def __init__(
        self, statistic: JointStatistic, values: Array, spectra: Sequence[Spectrum], walker: FolderWalker
    ) -> None:
        self._statistic = statistic
        self._values = values.copy()
        self._walker = walker
        self.notes: list[str] = []
        self.findings: list[Finding] = []
        tree = statistic.model._written_tree
        binding = statistic.binding
        if statistic.clocks and binding.changing:
            name = binding.slots[min(binding.changing)].name
            raise InputError(f"{name} varies with time or phase, which Xspec's parameters cannot")
        self._unpolarized = list(_differences.unpolarized(tree)) if statistic.polarimetric else []
        self._order: list[int | None] = []  # The components' positions as written; None for an added one.
        expression = self._text(tree)
        if statistic.polarimetric:
            self._allow_for_polarization(spectra)

        # A data group is the spectra of one detector that read the same parameters.
        group_numbers: dict[tuple[str, tuple[_WrittenParameter, ...]], int] = {}
        parameters: list[_WrittenParameter] = []
        self.groups: list[int] = []
        for spectrum, columns in zip(spectra, binding.own_columns, strict=True):
            row = self._row(columns)
            key = (spectrum.axes["detector"].label, row)
            if key not in group_numbers:
                group_numbers[key] = len(group_numbers) + 1
                parameters += row
            self.groups.append(group_numbers[key])
        lines, links = self._parameter_lines(parameters, "newpar")
        self.lines = [*self._extension(spectra), f"model {expression}", *lines, *links, *self._gains()]

    def _name(self, leaf: Leaf) -> str:
        """Write one component, and record its place in the order."""
        self._order.append(leaf.position)
        if leaf.component.file:
            table: Any = leaf.component.function
            return f"{table.kind}{{{self._walker.table(table.path)}}}"
        for component in called(leaf.component):
            if component.from_user:
                raise InputError(f"{component.name} is your own component, which Xspec does not have")
            if component.name == "polqu":
                raise InputError("Xspec has no polqu; fit with polconst instead")
            if component.name == "rvm":
                raise InputError("Xspec has no rvm")
        return leaf.component.name

    def _text(self, node: Node) -> str:
        """Write a part of the expression, with a polconst before it if it has no polarization factor."""
        prefix = ""
        if any(node is part for part in self._unpolarized):
            self._order.append(None)
            prefix = "polconst*"
        if isinstance(node, Leaf):
            return prefix + self._name(node)
        if isinstance(node, Sum):
            text = " + ".join(self._text(term) for term in node.terms)
            return f"{prefix}({text})" if prefix else text
        parts: list[Node] = [node.leaf] if isinstance(node, Convolution) else list(node.factors)
        if node.operand:
            parts.append(node.operand)
        parts.sort(key=lambda part: leaves(part)[0].position)
        texts = []
        for part in parts:
            text = self._text(part)
            photons_come_early = part is node.operand and part is not parts[-1]
            if photons_come_early or not isinstance(part, Leaf):  # Xspec wants photons last or in brackets.
                text = f"({text})"
            texts.append(text)
        return prefix + "*".join(texts)

    def _row(self, columns: Sequence[int]) -> tuple[_WrittenParameter, ...]:
        """Put one spectrum's parameters in the order of the written expression."""
        slots = self._statistic.slots
        row: list[_WrittenParameter] = []
        for place, position in enumerate(self._order):
            if position is None:
                row += [_AddedParameter(place, line) for line in _UNPOLARIZED]
            else:
                row += [column for column in columns if slots[column].position == position]
        return tuple(row)

    def _allow_for_polarization(self, spectra: Sequence[Spectrum]) -> None:
        statistic = self._statistic
        for leaf in _differences.normalised_stokes(statistic.model._tree):
            name = leaf.component.name
            raise InputError(
                f"Xspec's {name} would scale Q and U each to the whole flux; write polconst*{name}*..."
            )
        if self._unpolarized:
            self.notes.append("A polconst with A = 0 is added where Xspec would otherwise take Q = U = I.")
        for name in _differences.partly_polarized(statistic.model._tree):
            message = f"Xspec will give Q = U = I to the unpolarized term of {name}"
            self.findings.append(WRITTEN_TERM_UNPOLARIZED(message))
        half_bin = _differences.half_bin(spectra)
        for position, component in enumerate(statistic.binding.components):
            if component.name == "pollin" and half_bin is not None and self._shift_pollin(position, half_bin):
                note = f"pollin's A1 and psi1 are moved by {half_bin:g} keV, to suit Xspec's bin edges."
                self.notes.append(note)
            elif component.name in ("pollin", "polpow"):
                message = f"Xspec takes {component.name} at lower bin edges, so it will differ a little"
                self.findings.append(WRITTEN_AT_BIN_EDGES(message))

    def _shift_pollin(self, position: int, half_bin: float) -> bool:
        """Make pollin at each bin's lower edge what it was at the centre; say if links and limits let it."""
        slots = self._statistic.slots
        read_by_others: set[int] = set()
        for slot in slots:
            if slot.position != position or (slot.link and not slot.link.is_alias):
                read_by_others.update(slot.sources)
        moved: dict[int, float] = {}
        for used_position, columns in self._statistic.binding.uses():
            if used_position != position:
                continue
            degree, degree_slope, angle, angle_slope = columns
            for column, slope_column in ((degree, degree_slope), (angle, angle_slope)):
                slot = slots[column]
                slope = self._values[slope_column]
                value = self._values[column] + half_bin * slope
                if slot.period:
                    value = wrapped(value, slot.spec)
                if moved.setdefault(column, value) != value:  # Data sets share it and differ in slope.
                    return False
                is_tied = slot.link or column in read_by_others or slot.position != position
                if slope != 0 and (is_tied or not slot.lower <= value <= slot.upper):
                    return False
        for column, value in moved.items():
            self._values[column] = value
        return True

    def _numbers(self, column: int) -> str:
        """Write a parameter's value, its delta, which is negative if it is frozen, and its four limits."""
        slot = self._statistic.slots[column]
        lower, upper = np.clip([slot.lower, slot.upper], -_NO_LIMIT, _NO_LIMIT)
        value = f"{np.clip(self._values[column], lower, upper):>{_VALUE_WIDTH}.12g}"
        if slot.frozen and slot.spec.frozen and (lower, upper) == (slot.spec.lower, slot.spec.upper):
            return f"{value} -0.01"
        delta = -0.01 if slot.frozen else 0.01
        return f"{value} {delta:5} {lower:.12g} {lower:.12g} {upper:.12g} {upper:.12g}"

    def _parameter_lines(
        self, parameters: Sequence[_WrittenParameter], command: str
    ) -> tuple[list[str], list[str]]:
        """Return a line for each parameter, and the commands for the links that point ahead."""
        slots = self._statistic.slots
        first_number: dict[_WrittenParameter, int] = {}
        for number, parameter in enumerate(parameters, 1):
            first_number.setdefault(parameter, number)
        lines = []
        later_links = []
        for number, parameter in enumerate(parameters, 1):
            if first_number[parameter] < number:
                lines.append(f"= p{first_number[parameter]}")
                continue
            if isinstance(parameter, _AddedParameter):
                lines.append(" " * (_VALUE_WIDTH - 1) + parameter.line)
                continue
            slot = slots[parameter]
            if not slot.link:
                lines.append(self._numbers(parameter))
                continue
            if any(source not in first_number for source in slot.sources):
                raise InputError(f"{slot.name}: Xspec cannot link a gain and a model's parameter")
            sources = [first_number[source] for source in slot.sources]
            link = "= " + slot.link.template.format(*(f"p{source}" for source in sources))
            lines.append(link if max(sources) < number else self._numbers(parameter))
            if max(sources) > number:
                later_links.append(f"{command} {number} {link}")
        return lines, later_links

    def _extension(self, spectra: Sequence[Spectrum]) -> list[str]:
        """Xspec's convolutions see only the response's energies unless told otherwise."""
        model = self._statistic.model
        if "energies" in model._record() or not _differences.convolutions(model._tree):
            return []
        lines = []
        if any(spectrum.response.edges[0] > 0.01 for spectrum in spectra):
            lines.append("energies extend low 0.01 300 log")
        if any(spectrum.response.edges[-1] < 1000 for spectrum in spectra):
            lines.append("energies extend high 1000 300 log")
        return lines

    def _gains(self) -> list[str]:
        """Write the `gain` commands. A gain's slope and offset are a spectrum's last two columns."""
        binding = self._statistic.binding
        slots = self._statistic.slots
        if None not in binding.columns[0]:
            return []
        read_by_links = {source for slot in slots for source in slot.sources}
        fixed_lines = []
        fitted_spectra = []
        fitted_columns: list[int] = []
        for number, columns in enumerate(binding.own_columns, 1):
            gain_columns = columns[-2:]
            slope, offset = self._values[gain_columns]
            if any(not slots[column].frozen or column in read_by_links for column in gain_columns):
                fitted_spectra.append(number)
                fitted_columns.extend(gain_columns)
            elif (slope, offset) != (1, 0):
                fixed_lines.append(f"gain {number} {slope:.12g} {offset:.12g}")
        values, links = self._parameter_lines(fitted_columns, "rnewpar")
        fitted_lines = []
        for number, slope_line, offset_line in zip(fitted_spectra, values[::2], values[1::2], strict=True):
            fitted_lines += [f"gain fit {number}", slope_line, offset_line]
        # The fixed gains come last, so that they cannot disturb the numbers of the fitted ones.
        return fitted_lines + links + fixed_lines
