"""A result's parameters as an astropy table, CSV and LaTeX."""

import csv
import io
import math
import re
from typing import Any

from xpolfit._report import rounded
from xpolfit.inference._profile import Interval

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


def _rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for name, parameter in record["parameters"].items():
        merged = {"name": name, **parameter, **(parameter.get("interval") or {})}
        rows.append({key: math.nan if merged.get(key) is None else merged[key] for key in _COLUMNS})
    return rows


def to_table(record: dict[str, Any]) -> Any:
    from astropy.table import Table

    meta = {key: record[key] for key in ("converged", "message", "warnings")}
    return Table(rows=_rows(record), names=_COLUMNS, meta={"model": record["model"]["expression"], **meta})


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet will not run as a formula."""
    if isinstance(cell, str):
        return (
            f"'{cell}"
            if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
            else cell
        )
    return "" if isinstance(cell, float) and math.isnan(cell) else cell


def _target(record: dict[str, Any]) -> str:
    return ", ".join(dict.fromkeys(each["target"] for each in record["data"] if each["target"]))


def to_csv(record: dict[str, Any]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*_COLUMNS, "converged", "target"])
    writer.writerows(
        map(_inert, [*row.values(), record["converged"], _target(record)]) for row in _rows(record)
    )
    return text.getvalue()


def _tex(text: str) -> str:
    escaped = "".join(_TEX.get(char, char) for char in text)
    return re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda run: f"$^{{{run[0].translate(_RAISED)}}}$", escaped)


def _tex_value(row: dict[str, Any], interval: dict[str, Any]) -> str:
    value = row["value"]
    if row["frozen"]:
        return f"${value:.6g}$ (frozen)"
    if interval:
        below, above = value - row["lower"], row["upper"] - value
        centre, _, minus, plus = rounded(value, Interval(row["name"], value, **interval)._scale, below, above)
        pieces, form = [centre, minus, plus], "{}_{{-{}}}^{{+{}}}"
    else:
        pieces, form = rounded(value, row["error"]), r"{} \pm {}"
    power = pieces[0].partition("e")[2] if all("e" in piece for piece in pieces) else ""
    body = form.format(*(piece.partition("e")[0] if power else piece for piece in pieces))
    limited = row["at_limit"] or interval.get("lower_at_limit") or interval.get("upper_at_limit")
    level = f" ({100 * row['cl']:.4g}\\%)" if interval else ""
    return (
        (rf"$({body}) \times 10^{{{int(power)}}}$" if power else f"${body}$")
        + level
        + " (limit)" * bool(limited)
    )


def to_latex(record: dict[str, Any]) -> str:
    lines = [r"\begin{tabular}{lll}", r"\hline"]
    if _target(record):
        lines.append(rf"\multicolumn{{3}}{{l}}{{{_tex(_target(record))}}} \\")
    lines += [r"Parameter & Value & Unit \\", r"\hline"]
    for row, parameter in zip(_rows(record), record["parameters"].values(), strict=True):
        if not parameter["nuisance"]:
            unit = _tex(row["unit"])
            lines.append(
                rf"{_tex(row['name'])} & {_tex_value(row, parameter.get('interval') or {})} & {unit} \\"
            )
    statistic, agreement = record["statistic"], record.get("agreement")
    lines.append(r"\hline")
    if not any(term["name"] in ("unbinned", "weighted") for term in statistic["terms"]):
        lines.append(rf"Statistic / d.o.f. & {statistic['value'] or math.nan:.2f} / {statistic['dof']} & \\")
    elif agreement:
        lines.append(rf"$\chi^2$ / d.o.f., binned & {agreement['chi2']:.1f} / {agreement['dof']} & \\")
    if not record["converged"]:
        lines.append(rf"\multicolumn{{3}}{{l}}{{{_tex(record['message'])}}} \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
