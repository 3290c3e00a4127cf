"""The parameter table of a paper: rows by component, and a column for each fit or bin."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from string import ascii_lowercase
from typing import NamedTuple

from xpolfit import _latex
from xpolfit._report import error_scale, level, rounded
from xpolfit.data import targets
from xpolfit.estimation import LIMITS, Quoted, below, in_sigmas, measured
from xpolfit.inference.optimize import Interval
from xpolfit.inference.results._detections import against_none, meaningless, upper_limits
from xpolfit.inference.results._records import ParameterRecord, Record
from xpolfit.inference.results._symbols import symbol

_MOST_COLUMNS = 4  # More do not fit across a page, and go on below.
_AT_LIMIT = "At a hard limit, where the covariance gives no error."
_REACHES_LIMIT = "The interval ends at a hard limit."
_UNCONVERGED = "The search for this interval did not converge."


class Source(NamedTuple):
    """A result, with those of its intervals that are at the table's confidence level."""

    record: Record
    intervals: Mapping[str, Interval]


class _RowName(NamedTuple):
    component: str
    symbol: str


@dataclass(frozen=True, eq=False)
class _Cell:
    """Bins that share a parameter hold the same object, which then spans their columns."""

    text: str
    notes: tuple[str, ...] = ()


class _Column(NamedTuple):
    title: str
    cells: dict[_RowName, _Cell]
    totals: dict[_RowName, _Cell]


def _frozen(value: float) -> str:
    return _latex.formula("{}", [f"{value:.6g}"]) + " (frozen)"


def _with_interval(each: ParameterRecord, interval: Interval, scale: float) -> _Cell:
    value, low, high = (scale * x for x in (each.value, interval.lower, interval.upper))
    notes = (_UNCONVERGED,) * (not interval.converged)
    if interval.lower_at_limit and interval.upper_at_limit or not math.isfinite(high - low):
        return _Cell("unconstrained", notes)
    centre, _, *sides = rounded(
        value, scale * interval._scale, high - value, value - low, low, high, digits=2
    )
    if interval.lower_at_limit or interval.upper_at_limit:
        notes += (_REACHES_LIMIT,)
    # A posterior's median can lie outside its shortest interval.
    if not low <= value <= high:
        return _Cell(_latex.formula(r"{}\mbox{{ to }}{}", sides[2:]), notes)
    if each.at_limit and interval.lower_at_limit != interval.upper_at_limit:
        form, end = ("< {}", sides[3]) if interval.lower_at_limit else ("> {}", sides[2])
        return _Cell(_latex.formula(form, [end]), notes)
    return _Cell(_latex.formula("{}^{{+{}}}_{{-{}}}", [centre, *sides[:2]]), notes)


def _cell(each: ParameterRecord, source: Source, scale: float, cl: float) -> _Cell:
    value = scale * each.value
    if each.frozen and not each.link:
        return _Cell(_frozen(value))
    if each.name in source.intervals:
        return _with_interval(each, source.intervals[each.name], scale)
    if each.at_limit or not each.error > 0:
        text = _latex.formula("{}", [f"{value:z.4g}"])
        if each.at_limit:
            text = _latex.formula(
                "{}", [f"{scale * min(each.limits, key=lambda x: abs(x - each.value)):.4g}"]
            )
            return _Cell(text, (_AT_LIMIT,))
        return _Cell(text, ("No error was determined.",) * math.isnan(each.error))
    return _Cell(measured(value, scale * each.error * error_scale(cl)).latex())


def _totals(record: Record, compared: bool) -> dict[_RowName, _Cell]:
    statistic, agreement = record.statistic, record.agreement
    if not statistic.unbinned:
        name = r"$\chi^2$" if all(term.name == "chi2" for term in statistic.terms) else "Statistic"
        return {_RowName("", f"{name} / d.o.f."): _Cell(f"{statistic.value:.1f} / {statistic.dof}")}
    # The bins of the χ² follow the model, so only S can tell which of two is better.
    totals = {"$S$, unbinned": f"${statistic.value:.1f}$"} if compared else {}
    if agreement:
        totals[r"$\chi^2$ / d.o.f., binned"] = f"{agreement.chi2:.1f} / {agreement.dof}"
    return {_RowName("", name): _Cell(text) for name, text in totals.items()}


def _column_labels(record: Record) -> list[str]:
    """The bins, or else the observations or regions, if some parameter differs between them."""
    used = {label for each in record.parameters.values() if not each.nuisance for label in each.labels}
    for axis in ("bin", "observation", "region"):
        labels = list(dict.fromkeys(each["labels"][axis] for each in record.data if axis in each["labels"]))
        if used.intersection(labels):
            return labels
    return [""]


def _columns(title: str, source: Source, cl: float, compared: bool) -> list[_Column]:
    record, labels = source.record, _column_labels(source.record)
    limits, unknown, totals = upper_limits(record), meaningless(record), _totals(record, compared)
    functions = {
        name for name, rules in record.model.get("vary", {}).items() if any("name" in r for r in rules)
    }
    columns = {label: _Column(", ".join(filter(None, (title, label))), {}, totals) for label in labels}
    for each in (each for each in record.parameters.values() if not each.nuisance):
        text, scale = symbol(each, each.name.partition("[")[0].rpartition(".")[0] in functions)
        if others := [label for label in each.labels if label not in labels]:
            text += f", {_latex.escaped(', '.join(others))}"
        if each.name in limits:
            found = limits[each.name]
            cell = _Cell(below(100 * found.upper_limit).latex(), (f"Not detected. {LIMITS}",))
        else:
            cell = _Cell(Quoted([]).latex()) if each.name in unknown else _cell(each, source, scale, cl)
        if each.link:
            cell = _Cell(cell.text, (*cell.notes, f"Linked: equal to {each.link}."))
        own = [label for label in each.labels if label in labels]
        for label in own or labels:
            # A bin's own value holds, whether the shared one comes before it or after.
            if own or _RowName(each.component, text) not in columns[label].cells:
                columns[label].cells[_RowName(each.component, text)] = cell
    return list(columns.values())


def _lines(
    names: Sequence[_RowName], columns: Sequence[Mapping[_RowName, _Cell]], letters: dict[str, str]
) -> list[str]:
    lines = []
    for _, members in groupby(names, key=lambda name: name.component):
        for place, name in enumerate(members):
            cells = []
            for cell, run in groupby(column.get(name) for column in columns):
                count = len(list(run))
                if cell is None:
                    cells += [""] * count
                    continue
                for note in cell.notes:
                    letters.setdefault(note, ascii_lowercase[len(letters) % 26] * (1 + len(letters) // 26))
                text = _latex.marked(cell.text, [letters[note] for note in cell.notes])
                cells.append(text if count == 1 else _latex.spanning(count, "c", text))
            component = _latex.escaped("" if place else name.component)
            lines.append(_latex.row([component, name.symbol, *cells]) + "[3pt]")
    return lines


def _row_names(columns: Sequence[_Column]) -> list[_RowName]:
    names = dict.fromkeys(name for column in columns for name in column.cells)
    components = list(dict.fromkeys(name.component for name in names))
    return sorted(names, key=lambda name: components.index(name.component))


def _notes_of(record: Record) -> list[str]:
    notes = [f"Model: {record.model['expression']}."]
    if "epoch" in record.model:
        notes.append(f"Time t counts from MJD {record.model['epoch']:.5f}.")
    if record.polarization_test:
        notes.append(against_none(record.polarization_test))
    elif record.polarization._undetected and not record.amplitudes:
        notes.append(
            f"The mean polarization is not detected ({in_sigmas(record.polarization.significance)})."
        )
    if record.agreement and record.agreement.poor:
        notes.append("THE MODEL DOES NOT DESCRIBE THE DATA.")
    return [record.caveat, *notes] if record.caveat else notes


def _errors_note(sources: Sequence[Source], cl: float) -> str:
    fits = [each for each in sources if each.record.kind == "fit"]
    note = f"Errors are {level(cl)}."
    if any(each.intervals for each in fits):
        note += " Those with ± are from the covariance, and the others from the profile likelihood."
    return note + " A posterior has medians and shortest intervals." * (len(fits) < len(sources))


def to_latex(sources: Mapping[str, Source], cl: float) -> str:
    """`sources` are keyed by their titles, of which a lone one may be empty."""
    columns = [
        column
        for title, source in sources.items()
        for column in _columns(title, source, cl, len(sources) > 1)
    ]
    names, size = _row_names(columns), min(len(columns), _MOST_COLUMNS)
    body: list[str] = []
    letters: dict[str, str] = {}
    for first in range(0, len(columns), size):
        shown = columns[first : first + size]
        titles = [_latex.escaped(column.title or "Value") for column in shown]
        body += [_latex.RULE] * bool(first) + [_latex.row(["Component", "Parameter", *titles]), _latex.RULE]
        # What all columns share is given once, at the top.
        wanted = [
            n for n in names if not first or any(c.cells.get(n) is not columns[0].cells.get(n) for c in shown)
        ]
        body += [r"\noalign{\smallskip}", *_lines(wanted, [column.cells for column in shown], letters)]
        if not first or len(sources) > 1:
            totals = list(dict.fromkeys(name for column in shown for name in column.totals))
            body += [_latex.RULE, r"\noalign{\smallskip}"] * bool(totals)
            body += _lines(totals, [column.totals for column in shown], letters)
    notes = [
        _errors_note(list(sources.values()), cl),
        *(f"({mark}) {note}" for note, mark in letters.items()),
    ]
    warnings: list[str] = []
    for title, (record, _) in sources.items():
        lead = f"{title}. " * (len(sources) > 1)
        notes.append(lead + " ".join(_notes_of(record)))
        warnings += [lead + text for text in record.warnings]
    target = targets([each for source in sources.values() for each in source.record.data])
    return _latex.tabular("ll" + "c" * size, target, body, notes, warnings, 52 + 13 * size)
