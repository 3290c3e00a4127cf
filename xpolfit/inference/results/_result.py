"""What a fit and a posterior have in common: their report, tables and saved form."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from xpolfit._errors import InputError
from xpolfit._report import ONE_SIGMA, Block, Details, Printable, Rows, Warnings
from xpolfit._types import Json, Numbers, PathLike
from xpolfit._units import increasing, probability
from xpolfit.data import describe, merged, targets
from xpolfit.estimation import (
    Context,
    Part,
    PolarizationTable,
)
from xpolfit.formats import write_text
from xpolfit.inference import _derived
from xpolfit.inference.optimize import Interval
from xpolfit.inference.results import _detections, _parameter_latex, _provenance, _tables
from xpolfit.inference.results._paragraph import paragraph
from xpolfit.inference.results._quantities import Quantities
from xpolfit.inference.results._records import FitRecord, PosteriorRecord
from xpolfit.models import title

if TYPE_CHECKING:
    from astropy.table import Table


_QUICK_LOOK = "Measured in this band alone, with no model."


class Result(Quantities, Printable):
    """A result that can be printed and written."""

    _record: FitRecord | PosteriorRecord

    def _input_paths(self) -> list[Path]:
        if self._attached:
            return [each.path for each in _provenance.input_files(self._attached)]
        return [Path(each["path"]) for each in self._record.inputs]

    def to_dict(self) -> Json:
        """The whole record, as plain data that JSON can hold."""
        if not self._record.versions:
            self._record = replace(
                self._record,
                inputs=[each.record() for each in _provenance.input_files(self._statistic)],
                signature=_provenance.data_signature(self.data),
                versions=_provenance.versions(),
            )
        return self._record.to_json()

    def to_table(self) -> "Table":
        """The parameters as an astropy table, in their own units and not rounded.

        `error` is 1σ, and `lower`, `upper` and `cl` are those of any interval. `undetected` marks a degree or
        angle that is no measurement: quote the degree's `upper_limit` (99%) instead.
        """
        return _tables.to_table(self._record)

    def _written(self, text: str, path: PathLike | None) -> str:
        if path is not None:
            write_text(path, text, self._input_paths())
        return text

    def to_csv(self, path: PathLike | None = None) -> str:
        """The columns of `to_table` as CSV, with `converged` and `target`. Also written to `path`."""
        return self._written(_tables.to_csv(self._record), path)

    def _intervals_at(self, cl: float) -> dict[str, Interval]:
        return {each.name: each for each in self._intervals if abs(each.cl - cl) < 1e-3 * (1 - cl)}

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        cl: float | None = None,
        title: str = "",
        beside: Mapping[str, "Result"] | None = None,
    ) -> str:
        """The parameters as a LaTeX `tabular` for a paper, which needs no package. Also written to `path`.

        Rows are grouped by component, and bins get columns. A degree that is not detected is an upper limit.

        cl: the confidence level of every error. By default that of most intervals found so far, or else 1σ.
            A parameter of a fit with no profile interval at this level has the covariance's error, scaled.
        title: the heading of this result's column.
        beside: other results by their headings, for further columns.
        """
        others = dict(beside or {})
        if not all(isinstance(each, Result) for each in others.values()):
            raise InputError("beside: expected fits or posteriors, by the headings of their columns")
        if title in others or (others and not title):
            raise InputError("title: with `beside`, this result's column needs a heading of its own")
        results = {str(name): each for name, each in ({title: self} | others).items()}
        levels = [interval.cl for each in results.values() for interval in each._intervals] or [ONE_SIGMA]
        cl = max(levels, key=levels.count) if cl is None else probability(cl, "cl")
        sources = {
            name: _parameter_latex.Source(each._record, each._intervals_at(cl))
            for name, each in results.items()
        }
        text = _parameter_latex.to_latex(sources, cl)
        if path is not None:
            write_text(path, text, [file for each in results.values() for file in each._input_paths()])
        return text

    def _band_part(self, band: tuple[float, float], component: str | None) -> Part:
        """What the band's own data show: a model ties the bands together, so its value is no measurement."""
        found, statistic = self.band_polarization(band, component=component), self._statistic
        # The quick look cannot tell components apart, nor a field's sources from its background.
        summed = component or any("field" in each["selection"] for each in self._record.data)
        if not summed and (own := self._own_polarization(None, band)):
            return Part("", replace(own, varies=found.varies), (_QUICK_LOOK,))
        radial = _derived.view_of(statistic, component).resolved
        if self.band_polarization(component=component)._undetected:
            found = replace(found, pa=math.nan, pa_error=math.nan)
        return _detections.part(component or "", found._as_average(None), radial)

    def polarization_table(
        self, bands: Numbers | None = None, *, component: str | None = None, cl: float = ONE_SIGMA
    ) -> PolarizationTable:
        """The polarization of each source, component and bin, and of the whole.

        bands: edges in keV, for a row each with that band's quick look. Where there is none, as for a
            component or a field, the row is the model's average and is marked as such.
        component: only this additive or sky component.
        cl: the confidence level of the errors, which are scaled from 1σ.
        """
        record, parts = self._record, _detections.parts(self._record)
        if component is not None:
            radial = _derived.view_of(self._statistic, component).resolved
            parts = [_detections.part(component, self.band_polarization(component=component), radial)]
        if not parts:
            raise InputError(f"model '{record.model['expression']}': the result holds no polarization")
        if bands is not None:
            parts += [
                self._band_part(band, component) for band in pairwise(increasing(bands, "keV", "bands"))
            ]
        notes = [_detections.against_none(record.polarization_test)] if record.polarization_test else []
        context = Context(targets(record.data), self.warnings, self._input_paths, notes, record.caveat)
        return PolarizationTable(parts, probability(cl, "cl"), context)

    def method_paragraph(self, *, latex: bool = False) -> str:
        """A draft of the method for a paper: data, selections, calibration, statistic, priors, versions and
        what to cite.
        """
        versions = self._record.versions or _provenance.versions()
        return paragraph(replace(self._record, versions=versions), latex)

    def _parameter_rows(self) -> Rows:
        return _tables.to_rows(self._record)

    def _statistic_lines(self) -> list[str]:
        statistic = self._record.statistic
        total = f"Statistic {statistic.value:.2f}"
        if statistic.unbinned:
            total += " (unbinned, so only its differences have a meaning)"
        else:
            total += f" with {statistic.dof} degrees of freedom"
        return [total, repr(self.agreement)] if self.agreement else [total]

    def _polarization_blocks(self) -> list[Block]:
        return self.polarization_table()._body() if _detections.parts(self._record) else []

    def _blocks(self) -> list[Block]:
        record = self._record
        target, table, *rest = describe(record.data)
        assert isinstance(table, Rows)
        rows = [
            [*row, f"{term.value:.2f} ({term.name})", str(term.bins)]
            for row, term in zip(table.rows, record.statistic.terms, strict=True)
        ]
        return [
            "\n".join(str(line) for line in (target, title(record.model), self.message) if line),
            Warnings(merged(self.warnings)),
            *self._polarization_blocks(),
            self._parameter_rows(),
            "\n".join([*self._statistic_lines(), *self._method()]),
            Details("Files and notes", [Rows([*table.header, "Statistic", "Bins"], rows), *rest]),
        ]

    def _method(self) -> Iterable[str]:
        return []
