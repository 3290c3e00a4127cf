"""The parameter table of a paper: rows by component, and a column for each fit or bin."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from string import ascii_lowercase

from xpolfit import _latex
from xpolfit._axes import BIN_AXES, axes_of_summary
from xpolfit._report import ONE_SIGMA, level
from xpolfit.data import targets
from xpolfit.estimation import LIMITS, Quoted, below, in_sigmas
from xpolfit.inference.checks import misfit_sentences
from xpolfit.inference.optimize import Interval
from xpolfit.inference.results._detections import meaningless_angles, notes_on_tests, upper_limits
from xpolfit.inference.results._latex_cells import LatexCell, value_cell
from xpolfit.inference.results._records import FitRecord, ParameterRecord, Record
from xpolfit.inference.results._symbols import symbol

_MOST_COLUMNS = 4  # More do not fit across a page, and go on below.
_NAMES_WIDTH = 52  # Characters of a note that fit under the two columns of names.
_COLUMN_WIDTH = 13  # And under each column of values.
_SMALL_GAP = r"\noalign{\smallskip}"


@dataclass(frozen=True)
class TabledResult:
    """A result's heading and record, with those of its intervals that are at the table's confidence level."""

    heading: str
    record: Record
    intervals: Mapping[str, Interval]


@dataclass(frozen=True)
class _RowName:
    """The first two cells of a row. The rows of the statistic have no component."""

    component: str
    symbol: str


@dataclass(frozen=True)
class _ValueColumn:
    """One result, or one bin of it: its cells of parameters, and those of the statistic below them."""

    heading: str
    parameters: dict[_RowName, LatexCell]
    totals: dict[_RowName, LatexCell]


def commonest_level(records: Iterable[Record]) -> float:
    """The confidence level of most of the intervals found so far, or else 1σ."""
    levels = []
    for record in records:
        levels += [interval.cl for interval in record.intervals]
    return max(levels, key=levels.count, default=ONE_SIGMA)


def _totals(record: Record, compared: bool) -> dict[_RowName, LatexCell]:
    statistic = record.statistic
    texts = {}
    if statistic.unbinned:
        # The bins of the χ² follow the model, so only S can tell which of two is better.
        if compared:
            texts["$S$, unbinned"] = f"${statistic.value:.1f}$"
        if record.agreement:
            texts[r"$\chi^2$ / d.o.f., binned"] = f"{record.agreement.chi2:.1f} / {record.agreement.dof}"
    else:
        name = r"$\chi^2$" if all(term.name == "chi2" for term in statistic.terms) else "Statistic"
        texts[f"{name} / d.o.f."] = f"{statistic.value:.1f} / {statistic.dof}"
    return {_RowName("", name): LatexCell(text) for name, text in texts.items()}


def _source_parameters(record: Record) -> list[ParameterRecord]:
    return [parameter for parameter in record.parameters.values() if not parameter.nuisance]


def _column_labels(record: Record) -> list[tuple[str, ...]]:
    """The labels of each bin, or else of each observation or region, on the axes where parameters differ."""
    in_use: set[str] = set()
    for parameter in _source_parameters(record):
        in_use.update(parameter.parts.labels)
    places = [axes_of_summary(summary) for summary in record.data]
    axes_in_use: set[str] = set()
    for axes in places:
        axes_in_use.update(axis for axis, place in axes.items() if place.label in in_use)
    for candidates in (BIN_AXES, ("observation",), ("region",)):
        shown = axes_in_use.intersection(candidates)
        columns = []
        for axes in places:
            labels = tuple(place.label for axis, place in axes.items() if axis in shown)
            if labels:
                columns.append(labels)
        if columns:
            return list(dict.fromkeys(columns))
    return [()]


def _is_of_user_function(parameter: ParameterRecord, record: Record) -> bool:
    """Whether this is a coefficient of a parameter that a user's function makes vary."""
    varying = f"{parameter.parts.component}.{parameter.parts.parameter}"
    variations = record.model.get("vary", {}).get(varying, [])
    return any(variation["by"] == "function" for variation in variations)


def _columns(result: TabledResult, cl: float, compared: bool) -> list[_ValueColumn]:
    record = result.record
    limits = upper_limits(record)
    meaningless = meaningless_angles(record)
    totals = _totals(record, compared)
    columns = {}
    in_headings: set[str] = set()
    for labels in _column_labels(record):
        heading = ", ".join(text for text in (result.heading, *labels) if text)
        columns[labels] = _ValueColumn(heading, {}, totals)
        in_headings.update(labels)

    for parameter in _source_parameters(record):
        shown = symbol(parameter, _is_of_user_function(parameter, record))
        if parameter.name in limits:
            percent = 100 * limits[parameter.name].upper_limit
            cell = LatexCell(below(percent).latex(), (f"Not detected. {LIMITS}",))
        elif parameter.name in meaningless:
            cell = LatexCell(Quoted([]).latex())
        else:
            cell = value_cell(parameter, result.intervals.get(parameter.name), shown.scale, cl)
        if parameter.link:
            cell = LatexCell(cell.text, (*cell.notes, f"Linked: equal to {parameter.link}."))

        own_labels = in_headings.intersection(parameter.parts.labels)
        other_labels = [label for label in parameter.parts.labels if label not in in_headings]
        text = shown.latex
        if other_labels:
            text += f", {_latex.escaped(', '.join(other_labels))}"
        row = _RowName(parameter.parts.component, text)
        for labels, column in columns.items():
            # A bin's own value holds, whether a more widely shared one comes before it or after.
            if own_labels == set(labels):
                column.parameters[row] = cell
            elif own_labels < set(labels):
                column.parameters.setdefault(row, cell)
    return list(columns.values())


class _Footnotes:
    """The table's footnotes, lettered a, b, ... z, aa, bb, ... in the order of their first use."""

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}

    def mark(self, note: str) -> str:
        if note not in self._marks:
            rounds, letter = divmod(len(self._marks), len(ascii_lowercase))
            self._marks[note] = ascii_lowercase[letter] * (rounds + 1)
        return self._marks[note]

    def lines(self) -> list[str]:
        return [f"({mark}) {note}" for note, mark in self._marks.items()]


def _spanned(cells: Sequence[LatexCell | None], footnotes: _Footnotes) -> list[str]:
    """One row's cells as LaTeX. Neighbours that hold the same cell become one."""
    texts = []
    for cell, neighbours in groupby(cells):
        count = len(list(neighbours))
        if cell is None:
            texts += [""] * count
            continue
        text = _latex.marked(cell.text, [footnotes.mark(note) for note in cell.notes])
        texts.append(text if count == 1 else _latex.spanning(count, "c", text))
    return texts


def _lines(
    rows: Sequence[_RowName], columns: Sequence[Mapping[_RowName, LatexCell]], footnotes: _Footnotes
) -> list[str]:
    """The rows as LaTeX. A component is named only in the first of its rows."""
    lines = []
    previous_component = None
    for row in rows:
        component = "" if row.component == previous_component else row.component
        previous_component = row.component
        cells = _spanned([column.get(row) for column in columns], footnotes)
        lines.append(_latex.row([_latex.escaped(component), row.symbol, *cells]) + "[3pt]")
    return lines


def _rows_of(columns: Iterable[Mapping[_RowName, LatexCell]]) -> list[_RowName]:
    """The rows that any of the columns has, with each component's together."""
    by_component: dict[str, list[_RowName]] = {}
    for column in columns:
        for row in column:
            rows = by_component.setdefault(row.component, [])
            if row not in rows:
                rows.append(row)
    ordered = []
    for rows in by_component.values():
        ordered += rows
    return ordered


def _differs(row: _RowName, columns: Sequence[_ValueColumn], first: _ValueColumn) -> bool:
    return any(column.parameters.get(row) is not first.parameters.get(row) for column in columns)


def _body(columns: Sequence[_ValueColumn], compared: bool, footnotes: _Footnotes) -> list[str]:
    """The table in blocks of as many columns as fit across a page."""
    all_rows = _rows_of(column.parameters for column in columns)
    body = []
    for start in range(0, len(columns), _MOST_COLUMNS):
        block = columns[start : start + _MOST_COLUMNS]
        rows = all_rows
        if start > 0:
            body.append(_latex.RULE)
            # What all columns share is given once, at the top.
            rows = [row for row in all_rows if _differs(row, block, columns[0])]
        headings = [_latex.escaped(column.heading or "Value") for column in block]
        body += [_latex.row(["Component", "Parameter", *headings]), _latex.RULE, _SMALL_GAP]
        body += _lines(rows, [column.parameters for column in block], footnotes)

        totals = [column.totals for column in block]
        if any(totals) and (start == 0 or compared):
            body += [_latex.RULE, _SMALL_GAP]
            body += _lines(_rows_of(totals), totals, footnotes)
    return body


def _notes_of(record: Record) -> list[str]:
    notes = [record.caveat] if record.caveat else []
    notes.append(f"Model: {record.model['expression']}.")
    if "epoch" in record.model:
        notes.append(f"Time t counts from MJD {record.model['epoch']:.5f}.")
    if record.polarization_test:
        notes += notes_on_tests(record)
    elif record.polarization.is_limit and not record.amplitudes:
        significance = in_sigmas(record.polarization.significance)
        notes.append(f"The mean polarization is not detected ({significance}).")
    notes += misfit_sentences(record.agreement, record.findings)
    return notes


def _errors_note(results: Sequence[TabledResult], cl: float) -> str:
    fits = [result for result in results if isinstance(result.record, FitRecord)]
    note = f"Errors are {level(cl)}."
    if any(fit.intervals for fit in fits):
        note += " Those with ± are from the covariance, and the others from the profile likelihood."
    if len(fits) < len(results):
        note += " A posterior has medians and shortest intervals."
    return note


def to_latex(results: Sequence[TabledResult], cl: float) -> str:
    """The `tabular`, with every error at the confidence level `cl`. A lone result needs no heading."""
    compared = len(results) > 1
    columns = []
    for result in results:
        columns += _columns(result, cl, compared)
    footnotes = _Footnotes()
    body = _body(columns, compared, footnotes)

    notes = [_errors_note(results, cl), *footnotes.lines()]
    warnings = []
    summaries = []
    for result in results:
        lead = f"{result.heading}. " if compared else ""
        notes.append(lead + " ".join(_notes_of(result.record)))
        warnings += [lead + text for text in result.record.warnings]
        summaries += result.record.data
    across = min(len(columns), _MOST_COLUMNS)
    width = _NAMES_WIDTH + _COLUMN_WIDTH * across
    return _latex.tabular("ll" + "c" * across, targets(summaries), body, notes, warnings, width)
