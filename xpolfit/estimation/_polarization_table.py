"""The one table of polarization, by band, bin or component, in every form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import ascii_lowercase
from typing import TYPE_CHECKING

from xpolfit import _latex
from xpolfit._report import Block, Printable, Warnings, as_csv, error_scale, level
from xpolfit._types import PathLike
from xpolfit.estimation._polarization import Polarization
from xpolfit.estimation._significance import in_percent, in_sigmas
from xpolfit.estimation._wording import degree_and_angle, polarization_rows
from xpolfit.formats import write_text

if TYPE_CHECKING:
    from astropy.table import Table

LIMITS = "Below a significance of 99% (2.6σ) there is a 99% upper limit and no angle."
_PERCENT = ("pd", "pd_error", "pd_upper_limit", "q", "q_error", "u", "u_error", "mdp99", "detection")
_UNITS = dict.fromkeys(_PERCENT, "%") | {"low": "keV", "high": "keV", "pa": "deg", "pa_error": "deg"}


@dataclass(frozen=True)
class Part:
    """One row. `remarks` become its footnotes."""

    name: str
    value: Polarization
    remarks: tuple[str, ...] = ()

    @property
    def footnotes(self) -> list[str]:
        return [*self.remarks, *self.value._remarks]


@dataclass(frozen=True)
class Context:
    """What a table must say of the result that it comes from. `failure` is empty if that is sound."""

    target: str
    warnings: Sequence[str]
    inputs: Callable[[], list[Path]]
    notes: Sequence[str] = ()
    failure: str = ""


class PolarizationTable(Printable):
    """Polarization by band, bin or component. It prints as text, and as HTML in a notebook.

    Degrees, q and u are in per cent, and every error is at one confidence level. A row that is not detected
    at 99% has a 99% upper limit and no angle.
    """

    def __init__(self, parts: Sequence[Part], cl: float, context: Context) -> None:
        self._parts, self._cl, self._scale, self._context = parts, cl, error_scale(cl), context
        remarks = dict.fromkeys(text for part in parts for text in part.footnotes)
        self._letters = dict(zip(remarks, ascii_lowercase, strict=False))

    def _marks(self, part: Part) -> str:
        return "".join(sorted(self._letters[text] for text in part.footnotes))

    def _notes(self) -> list[str]:
        general = [f"Errors are {level(self._cl)}."] * any(part.value.q_error > 0 for part in self._parts)
        general += [LIMITS] * any(part.value._undetected for part in self._parts)
        footnotes = [f"({letter}) {text}" for text, letter in self._letters.items()]
        return [text for text in (" ".join(general), *footnotes, *self._context.notes) if text]

    def _body(self) -> list[Block]:
        """Without the warnings, which a full report has already given."""
        names = [
            f"{part.name} ({','.join(marks)})".strip() if (marks := self._marks(part)) else part.name
            for part in self._parts
        ]
        values = [part.value for part in self._parts]
        return [polarization_rows(values, {"Part": names}, self._scale), "\n".join(self._notes())]

    def _blocks(self) -> list[Block]:
        return [self._context.failure, Warnings(self._context.warnings), *self._body()]

    def _columns(self, part: Part) -> dict[str, str | float | bool]:
        each, nan = part.value, math.nan
        # A model's average has no errors here, so that it cannot be plotted as a measurement.
        scale = nan if each.model_average else self._scale
        shown = nan if each._undetected else 1
        angled = shown if each.pd > 0 else nan
        return {
            "part": part.name,
            "low": each.energy[0],
            "high": each.energy[1],
            "detected": each.detected,
            "pd": 100 * each.pd * shown,
            "pd_error": 100 * each.pd_error * scale * shown,
            "pd_upper_limit": 100 * each.upper_limit if each._undetected else nan,
            "pa": each.pa * angled,
            "pa_error": each.pa_error * scale * angled,
            "significance": each.significance,
            "detection": 100 * each.detection,
            "q": 100 * each.q,
            "q_error": 100 * each.q_error * scale,
            "u": 100 * each.u,
            "u_error": 100 * each.u_error * scale,
            "mdp99": 100 * each.mdp99,
            "cl": self._cl,
            "model_average": each.model_average,
            "converged": not self._context.failure,
            "note": " ".join(part.footnotes),
        }

    def to_table(self) -> "Table":
        """As an astropy table with units. Numbers are not rounded, and one that does not apply is NaN."""
        from astropy.table import Table

        meta = {"target": self._context.target, "notes": self._notes(), "warnings": [*self._context.warnings]}
        return Table(rows=[self._columns(part) for part in self._parts], units=_UNITS, meta=meta)

    def _written(self, text: str, path: PathLike | None) -> str:
        if path is not None:
            write_text(path, text, self._context.inputs())
        return text

    def to_csv(self, path: PathLike | None = None) -> str:
        """The columns of `to_table` as CSV, with each unit in its column's name. Also written to `path`."""
        rows = [self._columns(part) for part in self._parts]
        header = [
            f"{name}_{_UNITS[name].replace('%', 'percent')}" if name in _UNITS else name for name in rows[0]
        ]
        return self._written(as_csv(header, [list(row.values()) for row in rows]), path)

    def _latex_cells(self, part: Part) -> dict[str, str]:
        each = part.value
        degree, angle = degree_and_angle(each, self._scale)
        significance = in_sigmas(each.significance)
        if each.significance < 4:  # Beyond that a string of nines tells a reader nothing.
            significance += f" ({in_percent(each.significance)})"
        return {
            "": _latex.escaped(part.name),
            "Energy (keV)": "{:.4g}--{:.4g}".format(*each.energy),
            r"PD (\%)": degree.latex(),
            "PA (deg)": angle.latex(),
            "Significance": _latex.NOTHING if significance == "-" else _latex.escaped(significance),
            r"MDP$_{99}$ (\%)": f"{100 * each.mdp99:.1f}" if math.isfinite(each.mdp99) else _latex.NOTHING,
        }

    def to_latex(self, path: PathLike | None = None) -> str:
        """A LaTeX `tabular` with its footnotes, which needs no package. Also written to `path`."""
        rows, context = [self._latex_cells(part) for part in self._parts], self._context
        header = [name for name in rows[0] if any(row[name] not in ("", _latex.NOTHING) for row in rows)]
        body = [_latex.row(header), _latex.RULE]
        for part, row in zip(self._parts, rows, strict=True):
            first = "" if part.name else "Energy (keV)"
            row[first] = _latex.marked(row[first], self._marks(part))
            body.append(_latex.row([row[name] for name in header]))
        notes, alignment = [context.failure, *self._notes()], "l" + "c" * (len(header) - 1)
        text = _latex.tabular(alignment, context.target, body, notes, context.warnings, 17 * len(header))
        return self._written(text, path)
