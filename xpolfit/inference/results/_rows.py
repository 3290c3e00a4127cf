"""The rows of a result's table of polarization."""

import math
from collections import Counter
from dataclasses import replace

from xpolfit.estimation import Polarization, TableRow
from xpolfit.inference._derived import view_of
from xpolfit.inference.results._quantities import FittedModel, model_polarization, quick_look
from xpolfit.inference.results._records import Amplitude, Record

_RADIAL = "The angle counts from the radius: 0° is radial and 90° tangential."
_CHANGES = "The polarization changes. These are the constant terms of its degree and angle."
_ROTATING_VECTOR = "The degree of the rotating vector, and the angle of its spin axis."
_TIED = "The model gives these rows one polarization, so together they are one measurement."
_AT_LIMIT = "The degree is at its limit of 100%, so the error is only a guide."
_QUICK_LOOK = "Measured in this band alone, with no model."

_FULL_DEGREE = 1 - 1e-4
_TIE_DECIMALS = 9  # Rows whose q and u agree to this many decimals differ only by rounding.


def _row(name: str, value: Polarization, radial: bool = False) -> TableRow:
    remarks = []
    if radial:
        remarks.append(_RADIAL)
    if value.pd > _FULL_DEGREE and value.pd_error > 0 and not value.is_limit:
        remarks.append(_AT_LIMIT)
    return TableRow(name, value, tuple(remarks))


def _changing_row(record: Record, amplitude: Amplitude) -> TableRow:
    """A polarization that turns has a degree of its own, which its mean does not show."""
    degree = record.parameters[amplitude.degree].parts
    if degree.component_kind == "rvm":
        remarks = [_ROTATING_VECTOR]
    elif "epoch" in record.model:
        remarks = [f"{_CHANGES} Time counts from MJD {record.model['epoch']:.5f}."]
    else:
        remarks = [_CHANGES]
    if degree.component_kind == "polradial":
        remarks.append(_RADIAL)
    return TableRow(" ".join([degree.component, *degree.labels]), amplitude.value, tuple(remarks))


def _rounded_stokes(row: TableRow) -> complex:
    return complex(round(row.value.q, _TIE_DECIMALS), round(row.value.u, _TIE_DECIMALS))


def _with_ties(rows: list[TableRow]) -> list[TableRow]:
    """The rows, with a remark on those that share one fitted polarization."""
    copies = Counter(_rounded_stokes(row) for row in rows)
    marked = []
    for row in rows:
        stokes = _rounded_stokes(row)
        if copies[stokes] > 1 and stokes != 0 and row.value.q_error > 0:
            row = replace(row, remarks=(*row.remarks, _TIED))
        marked.append(row)
    return marked


def recorded_rows(record: Record) -> list[TableRow]:
    """What changes, then each source, component and bin, and last the whole. These need no data."""
    changing = [_changing_row(record, amplitude) for amplitude in record.amplitudes if amplitude.changes]
    radial = {label for label, source in record.source_components.items() if source.radial}
    named = record.sources | record.components | record.bins
    rows = changing + _with_ties([_row(name, value, name in radial) for name, value in named.items()])

    whole = record.polarization
    is_polarized = whole.pd > 0 or whole.q_error > 0
    # The mean of what turns would only read as a failure to detect it.
    if changing or not is_polarized:
        return rows
    if whole.varies:
        name = "mean"
    elif rows:
        name = "total"
    else:
        name = ""
    return [*rows, _row(name, whole)]


def component_row(model: FittedModel, component: str) -> TableRow:
    """One additive or sky component over the whole band."""
    radial = view_of(model.statistic, component).resolved
    return _row(component, model_polarization(model, component=component).value, radial)


def band_row(
    record: Record, model: FittedModel, band: tuple[float, float], component: str | None
) -> TableRow:
    """What the band's own data show: a model ties the bands together, so its value is no measurement."""
    modelled = model_polarization(model, band, component).value
    # The quick look cannot tell components apart, nor a field's sources from its background.
    if not (component or record.on_field):
        own = quick_look(model.statistic, None, band)
        if own:
            return TableRow("", replace(own, varies=modelled.varies), (_QUICK_LOOK,))
    if model_polarization(model, component=component).value.is_limit:
        modelled = replace(modelled, pa=math.nan, pa_error=math.nan)
    radial = view_of(model.statistic, component).resolved
    return _row(component or "", modelled._as_average(None), radial)
