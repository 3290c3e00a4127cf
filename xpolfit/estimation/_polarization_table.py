"""The one table of polarization, by band, bin or component, in every form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import ascii_lowercase
from typing import TYPE_CHECKING

from xpolfit import _latex
from xpolfit._findings import Finding, texts_of
from xpolfit._report import Block, Printable, Warnings, as_csv, error_scale, level, plain
from xpolfit._types import PathLike
from xpolfit._units import probability
from xpolfit.estimation._polarization import (
    DETECTION,
    Polarization,
    polarization_cells,
    quoted_angle,
    quoted_degree,
    rows_of_cells,
)
from xpolfit.estimation._significance import in_percent, in_sigmas
from xpolfit.estimation._wording import Quoted, above
from xpolfit.formats import write_text

if TYPE_CHECKING:
    from astropy.table import Table

_LIMITS_AT = "Below a significance of 99% (2.6σ) there is a {:.6g}% upper limit and no angle."
LIMITS = _LIMITS_AT.format(100 * DETECTION)
_PERCENT = (
    "pd",
    "pd_error",
    "pd_upper_limit",
    "pd_lower_limit",
    "q",
    "q_error",
    "u",
    "u_error",
    "mdp99",
    "detection",
)
_UNITS = dict.fromkeys(_PERCENT, "%") | {"low": "keV", "high": "keV", "pa": "deg", "pa_error": "deg"}
_MOST_FOR_PERCENT = 4  # σ. Beyond this a string of nines tells a reader nothing.
_COLUMN_WIDTH = 17  # Roughly the characters of a footnote that fit under one column of a LaTeX table.


@dataclass(frozen=True)
class TableRow:
    """One row of a table of polarization. `remarks` become its footnotes.

    `rotation` is the significance in σ of an angle that turns, against a constant one. A detected degree
    that is `at_limit` of 100% has no symmetric error. Its `lower_limit` is the end of a profile interval.
    """

    name: str
    value: Polarization
    remarks: tuple[str, ...] = ()
    rotation: float = math.nan
    at_limit: bool = False
    lower_limit: float = math.nan

    @property
    def footnotes(self) -> list[str]:
        """The row's remarks, and those of its value."""
        return [*self.remarks, *self.value._remarks]


@dataclass(frozen=True)
class TableContext:
    """What a table must say of the result that it comes from. `failure` is empty if that is sound."""

    target: str
    findings: Sequence[Finding]
    inputs: Callable[[], list[Path]]
    notes: Sequence[str] = ()
    failure: str = ""
    risks: Sequence[str] = ()  # Sentences that must stay with every row, even where warnings have no place.

    @property
    def warnings(self) -> list[str]:
        """The text of each finding."""
        return texts_of(self.findings)


class PolarizationTable(Printable):
    """Polarization by band, bin or component. It prints as text, and as HTML in a notebook.

    Degrees, q and u are in per cent, and every error is at one confidence level. A row that is not detected
    at 99% has an upper limit, by default at 99% too, and no angle.
    """

    def __init__(
        self, rows: Sequence[TableRow], cl: float, context: TableContext, limit: float = DETECTION
    ) -> None:
        self._limit = probability(limit, "limit")
        self._rows = rows
        self._cl = cl
        self._scale = error_scale(cl)
        self._context = context
        remarks = dict.fromkeys(text for row in rows for text in row.footnotes)
        self._letters = dict(zip(remarks, ascii_lowercase, strict=False))

    def _marks(self, row: TableRow) -> str:
        """The letters of a row's footnotes."""
        return "".join(sorted(self._letters[text] for text in row.footnotes))

    def _marked_name(self, row: TableRow) -> str:
        marks = self._marks(row)
        return f"{row.name} ({','.join(marks)})".strip() if marks else row.name

    def _notes(self) -> list[str]:
        general = []
        if any(row.value.q_error > 0 or row.value.pd_error > 0 for row in self._rows):
            general.append(f"Errors are {level(self._cl)}.")
        if any(row.value.is_limit for row in self._rows):
            general.append(_LIMITS_AT.format(100 * self._limit))
        footnotes = [f"({letter}) {text}" for text, letter in self._letters.items()]
        return [text for text in (" ".join(general), *footnotes, *self._context.notes) if text]

    def _body(self) -> list[Block]:
        """The table and its notes, without the warnings, which a full report has already given."""
        return [rows_of_cells([self._text_cells(row) for row in self._rows]), "\n".join(self._notes())]

    def _degree(self, row: TableRow) -> Quoted:
        if not row.at_limit:
            return quoted_degree(row.value, self._scale, self._limit)
        return Quoted(["100"]) if math.isnan(row.lower_limit) else above(100 * row.lower_limit)

    def _text_cells(self, row: TableRow) -> dict[str, str]:
        cells = {"Part": self._marked_name(row)} | polarization_cells(row.value, self._scale, self._limit)
        if row.at_limit:
            cells["Degree"] = self._degree(row).text("%")
        return cells | {"Rotation": in_sigmas(row.rotation)}

    def _blocks(self) -> list[Block]:
        return [self._context.failure, Warnings(self._context.warnings), *self._body()]

    def _columns(self, row: TableRow) -> dict[str, str | float | bool]:
        value = row.value
        # A model's average, or a peak of noise, has no errors here, so that it cannot pass for a measurement.
        scale = math.nan if value.model_average or value._follows_noise else self._scale
        has_degree = not value.is_limit
        has_angle = has_degree and value.pd > 0
        return {
            "part": row.name,
            "low": value.energy[0],
            "high": value.energy[1],
            "detected": value.detected,
            "pd": 100 * value.pd if has_degree else math.nan,
            "pd_error": 100 * value.pd_error * scale if has_degree and not row.at_limit else math.nan,
            "pd_upper_limit": 100 * value.upper_limit_at(self._limit) if value.is_limit else math.nan,
            "pa": value.pa if has_angle else math.nan,
            "pa_error": value.pa_error * scale if has_angle else math.nan,
            "significance": value.significance,
            "detection": 100 * value.detection,
            "q": 100 * value.q,
            "q_error": 100 * value.q_error * scale,
            "u": 100 * value.u,
            "u_error": 100 * value.u_error * scale,
            "mdp99": 100 * value.mdp99,
            "cl": self._cl,
            "model_average": value.model_average,
            "converged": not self._context.failure,
            "note": " ".join([*self._context.risks, *row.footnotes]),
            # These come last, so that the columns of earlier releases keep their places.
            "limit_cl": self._limit,
            "pd_lower_limit": 100 * row.lower_limit,
            "rotation_significance": row.rotation,
            "mean": value.varies,
        }

    def to_table(self) -> "Table":
        """As an astropy table with units. Numbers are not rounded, and one that does not apply is NaN."""
        from astropy.table import Table

        meta = {
            "target": self._context.target,
            "notes": self._notes(),
            "warnings": self._context.warnings,
            "findings": plain(list(self._context.findings)),
        }
        return Table(rows=[self._columns(row) for row in self._rows], units=_UNITS, meta=meta)

    def _written(self, text: str, path: PathLike | None) -> str:
        if path is not None:
            write_text(path, text, self._context.inputs())
        return text

    def to_csv(self, path: PathLike | None = None) -> str:
        """The columns of `to_table` as CSV, with each unit in its column's name. Also written to `path`."""
        rows = [self._columns(row) for row in self._rows]
        header = [
            f"{name}_{_UNITS[name].replace('%', 'percent')}" if name in _UNITS else name for name in rows[0]
        ]
        return self._written(as_csv(header, [list(row.values()) for row in rows]), path)

    def _latex_cells(self, row: TableRow) -> dict[str, str]:
        value = row.value
        significance = in_sigmas(value.significance)
        if value.significance < _MOST_FOR_PERCENT:
            significance += f" ({in_percent(value.significance)})"
        return {
            "": _latex.escaped(row.name),
            "Energy (keV)": "{:.4g}--{:.4g}".format(*value.energy),
            r"PD (\%)": self._degree(row).latex(),
            "PA (deg)": quoted_angle(value, self._scale).latex(),
            "Significance": _latex.NOTHING if significance == "-" else _latex.escaped(significance),
            "Rotation": _latex.escaped(in_sigmas(row.rotation)) if row.rotation >= 0 else _latex.NOTHING,
            r"MDP$_{99}$ (\%)": f"{100 * value.mdp99:.1f}" if math.isfinite(value.mdp99) else _latex.NOTHING,
        }

    def to_latex(self, path: PathLike | None = None) -> str:
        """A LaTeX `tabular` with its footnotes, which needs no package. Also written to `path`."""
        context = self._context
        table = [self._latex_cells(row) for row in self._rows]
        blank = ("", _latex.NOTHING)
        header = [name for name in table[0] if any(cells[name] not in blank for cells in table)]
        body = [_latex.row(header), _latex.RULE]
        for row, cells in zip(self._rows, table, strict=True):
            first = "" if row.name else "Energy (keV)"
            cells[first] = _latex.marked(cells[first], self._marks(row))
            body.append(_latex.row([cells[name] for name in header]))
        notes = [context.failure, *context.risks, *self._notes()]
        alignment = "l" + "c" * (len(header) - 1)
        width = _COLUMN_WIDTH * len(header)
        text = _latex.tabular(alignment, context.target, body, notes, context.warnings, width)
        return self._written(text, path)
