"""The one-page summary of a result."""

import textwrap

from xpolfit._errors import InputError
from xpolfit._report import Block, as_text
from xpolfit._types import Array
from xpolfit.data import datasets
from xpolfit.estimation import QuickLookResult, channel_sums, polarization_rows, table_blocks
from xpolfit.inference import (
    PosteriorResult,
    Result,
    parameter_rows,
    polarization_blocks,
    record_of,
    statistic_lines,
    statistic_of,
)
from xpolfit.inference.curves import (
    Subject,
    data_of,
    followed_clock,
    hides_change,
    polarization_clock,
    polarized_in_bins,
    stokes_counts,
)
from xpolfit.models import title
from xpolfit.plot import _style
from xpolfit.plot._changes import against_phase, against_time
from xpolfit.plot._panels import trend_axes
from xpolfit.plot._polar import polarization
from xpolfit.plot._sky import radial_profile
from xpolfit.plot._spectra import spectra, spectra_axes, unfolded
from xpolfit.plot._style import TEXT, Axes, Figure, literal
from xpolfit.plot._trends import against_energy

_PAGE = (10.0, 14.14)  # The shape of A4, at a size that suits matplotlib's fonts.
# The margins are fixed, because an automatic layout would double the time to save the page.
_MARGINS = {"left": 0.1, "right": 0.97, "wspace": 0.38, "hspace": 0.06}
_TOP = _MARGINS | {"top": 0.94, "bottom": 0.69}
_MIDDLE = _MARGINS | {"top": 0.635, "bottom": 0.37}
_MIDDLE_RIGHT = _MIDDLE | {"left": 0.57}
_POLAR_BOX = (0.09, 0.395, 0.34, 0.225)
_COLUMNS = 130  # Of the report's text.
_LINES = 29


def _result_tables(result: Result) -> list[Block]:
    # The test against no polarization goes before the bins, which may be many.
    tables = polarization_blocks(result)[::-1]
    if not tables and statistic_of(result).polarimetric:
        tables = [polarization_rows([result.polarization])]
    return [*tables, parameter_rows(result)]


def _report(result: Result | QuickLookResult, remark: str) -> str:
    """The page's text. The status and warnings come first, so that a long table cannot push them off."""
    notes = [f"WARNING: {text}" for text in result.warnings]
    if isinstance(result, Result):
        status = ". ".join([result.message.removesuffix("."), *statistic_lines(result)])
        notes = [title(record_of(result).model), status, *notes]
        tables = _result_tables(result)
    else:
        tables = table_blocks(result)[::-1]  # The tests go before the rows, which may be many.
    wrapped = []
    for note in [*notes, remark]:
        wrapped += textwrap.wrap(note, _COLUMNS, max_lines=2)
    lines = as_text(["\n".join(wrapped), *tables]).splitlines()
    if len(lines) > _LINES:
        kept = _LINES - 1
        lines = [*lines[:kept], f"... and {len(lines) - kept} more lines in the printed report"]
    return "\n".join(literal(line, _COLUMNS) for line in lines)


def _draw_trend(result: Result | QuickLookResult, clock: str | None, axes: Array) -> None:
    if clock == "time":
        against_time(result, axes=axes)
    elif clock == "phase":
        against_phase(result, axes=axes)
    elif isinstance(result, Result) and result.sources:
        # The trend of several sources' sum says little, and that of a radial pattern nothing.
        radial_profile(result, axes=axes)
    else:
        against_energy(result, axes=axes)


def _has_quick_look(result: Result) -> bool:
    try:
        return bool(channel_sums(result.data))
    except InputError:  # A fit can do with incomplete sets of I, Q and U.
        return False


def _draw_polar(result: Result | QuickLookResult, ax: Axes) -> None:
    """A profile can take many seconds, so the page makes do with the covariance, and says so."""
    if not isinstance(result, Result) or polarization_clock(result) or result.bins or result.sources:
        polarization(result, profile=False, ax=ax)
        return
    measured = result.polarization.q_error > 0
    if isinstance(result, PosteriorResult):
        label = "Posterior"
    elif measured:
        label = "Fit (covariance)"
    else:
        label = "Model"
    polarization(result, profile=False, label=label, ax=ax)
    # A model that was not fitted, or is not polarized, has no contours to judge it by.
    if not measured and _has_quick_look(result):
        polarization(result.data, bands=result.polarization.energy, label="Quick look", ax=ax)


def summary(result: Subject, *, figure: Figure | None = None) -> Figure:
    """One page for a fit, a posterior or a quick look: spectra, polarization and the main numbers.

    figure: an empty figure to draw on.
    """
    data = data_of(result)
    shown = result if isinstance(result, Result | QuickLookResult) else QuickLookResult(data)
    all_counts = stokes_counts(shown)
    remark = "" if isinstance(shown, Result) else polarized_in_bins(shown)
    report = _report(shown, remark)

    figure = figure or _style.new_figure(*_PAGE, layout=None)
    targets = dict.fromkeys(dataset.origin.target for dataset in datasets(data) if dataset.origin.target)
    figure.suptitle(literal(", ".join(targets) or "Unnamed target", 80), size="x-large", **TEXT)
    spectra(shown, axes=spectra_axes(figure, all_counts, **_TOP))
    if not all(counts.is_intensity for counts in all_counts):
        polar_axes = figure.add_axes(_POLAR_BOX, projection="polar")
        clock = followed_clock(shown)
        if clock is None and hides_change(shown):
            clock = "time"
        _draw_trend(shown, clock, trend_axes(figure, 2, **_MIDDLE_RIGHT))
        _draw_polar(shown, polar_axes)
    elif isinstance(shown, Result):
        unfolded(shown, ax=_style.framed(figure.subplots(gridspec_kw=_MIDDLE)))
    figure.text(0.04, 0.315, report, family="monospace", size=8.5, va="top", linespacing=1.2, **TEXT)
    return figure
