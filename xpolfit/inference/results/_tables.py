"""A result's parameters as an astropy table, CSV and LaTeX."""

import csv
import io
import math
import re
from typing import Any

from xpolfit._report import rounded
from xpolfit.inference.results._records import ParameterRecord, Record

_COLUMNS = ("name", "value", "error", "lower", "upper", "cl", "unit", "frozen", "link", "at_limit")
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_TEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "\n": " ",
}


def _row(each: ParameterRecord) -> list[Any]:
    """In the order of `_COLUMNS`."""
    interval = each.interval
    ends = [interval.lower, interval.upper, interval.cl] if interval else [math.nan] * 3
    return [each.name, each.value, each.error, *ends, each.unit, each.frozen, each.link, each.at_limit]


def to_table(record: Record) -> Any:
    from astropy.table import Table

    meta = {"model": record.model["expression"], "converged": record.converged, "message": record.message}
    rows = [_row(each) for each in record.parameters.values()]
    return Table(rows=rows, names=_COLUMNS, meta=meta | {"warnings": list(record.warnings)})


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet will not run as a formula."""
    if isinstance(cell, str) and re.match(r"\s*[=+@-]|[\t\r]", cell):
        return f"'{cell}"
    return "" if isinstance(cell, float) and math.isnan(cell) else cell


def _target(record: Record) -> str:
    return ", ".join(dict.fromkeys(each["target"] for each in record.data if each["target"]))


def to_csv(record: Record) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*_COLUMNS, "converged", "target"])
    for each in record.parameters.values():
        writer.writerow(map(_inert, [*_row(each), record.converged, _target(record)]))
    return text.getvalue()


def _tex(text: str) -> str:
    escaped = "".join(_TEX.get(char, char) for char in text)
    return re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda run: f"$^{{{run[0].translate(_RAISED)}}}$", escaped)


def _tex_value(each: ParameterRecord) -> str:
    value, interval, limited, level = each.value, each.interval, each.at_limit, ""
    if each.frozen:
        return f"${value:.6g}$ (frozen)"
    if interval:
        centre, _, minus, plus = rounded(
            value, interval._scale, value - interval.lower, interval.upper - value
        )
        pieces, form = [centre, minus, plus], "{}_{{-{}}}^{{+{}}}"
        limited = limited or interval.lower_at_limit or interval.upper_at_limit
        level = f" ({100 * interval.cl:.4g}\\%)"
    else:
        pieces, form = rounded(value, each.error), r"{} \pm {}"
    power = pieces[0].partition("e")[2] if all("e" in piece for piece in pieces) else ""
    body = form.format(*(piece.partition("e")[0] if power else piece for piece in pieces))
    number = rf"$({body}) \times 10^{{{int(power)}}}$" if power else f"${body}$"
    return number + level + (" (limit)" if limited else "")


def to_latex(record: Record) -> str:
    lines = [r"\begin{tabular}{lll}", r"\hline"]
    if _target(record):
        lines.append(rf"\multicolumn{{3}}{{l}}{{{_tex(_target(record))}}} \\")
    lines += [r"Parameter & Value & Unit \\", r"\hline"]
    for each in record.parameters.values():
        if not each.nuisance:
            lines.append(rf"{_tex(each.name)} & {_tex_value(each)} & {_tex(each.unit)} \\")
    statistic, agreement = record.statistic, record.agreement
    lines.append(r"\hline")
    if not statistic.unbinned:
        lines.append(rf"Statistic / d.o.f. & {statistic.value:.2f} / {statistic.dof} & \\")
    elif agreement:
        lines.append(rf"$\chi^2$ / d.o.f., binned & {agreement.chi2:.1f} / {agreement.dof} & \\")
    if not record.converged:
        lines.append(rf"\multicolumn{{3}}{{l}}{{{_tex(record.message)}}} \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
