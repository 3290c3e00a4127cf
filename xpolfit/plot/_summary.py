"""The one-page summary of a result."""

import textwrap

from xpolfit._errors import InputError
from xpolfit._report import Block, as_text
from xpolfit.data import datasets
from xpolfit.estimation import QuickLookResult, channel_sums, polarization_rows
from xpolfit.inference import PosteriorResult, Result
from xpolfit.models import title
from xpolfit.plot import _style
from xpolfit.plot._counts import stokes_counts
from xpolfit.plot._planes import polarization
from xpolfit.plot._spectra import spectra, spectra_axes, unfolded
from xpolfit.plot._style import TEXT, Figure, literal
from xpolfit.plot._subject import Subject, data_of
from xpolfit.plot._trends import against_energy, against_phase, trend_axes

_PAGE = (10.0, 14.14)  # The shape of A4, at a size that suits matplotlib's fonts.
_MARGINS = {"left": 0.1, "right": 0.97, "wspace": 0.38, "hspace": 0.06}
_MIDDLE = {"top": 0.635, "bottom": 0.37}
_COLUMNS, _LINES = 130, 29


def _report(result: Result | QuickLookResult) -> str:
    """The status and warnings come first, so that a long table cannot push them off the page."""
    notes = [f"WARNING: {text}" for text in result.warnings]
    if isinstance(result, Result):
        value, status = result.polarization, ". ".join([result.message[:-1], *result._statistic_lines()])
        notes = [title(result._record.model), status, *notes]
        tables: list[Block] = [polarization_rows([value])] * result._statistic.polarimetric
        tables.append(result._parameter_rows())
    else:
        tables = [
            polarization_rows(list({b.energy: b for b in [*result.bands, result.polarization]}.values()))
        ]
    wrapped = [line for text in notes for line in textwrap.wrap(text, _COLUMNS, max_lines=2)]
    lines = as_text(["\n".join(wrapped), *tables]).splitlines()
    if len(lines) > _LINES:
        lines[_LINES - 1 :] = [f"... and {len(lines) - _LINES + 1} more lines in the printed report"]
    return "\n".join(literal(line, _COLUMNS) for line in lines)


def _draw_polarization(result: Result | QuickLookResult, figure: Figure) -> None:
    data, ax = data_of(result), figure.add_axes((0.09, 0.395, 0.34, 0.225), projection="polar")
    right = trend_axes(figure, **_MARGINS | _MIDDLE | {"left": 0.57})
    if not isinstance(result, Result):
        polarization(result, ax=ax)
        against_energy(result, axes=right)
        return
    # A profile can take many seconds, so the page makes do with the covariance, and says so.
    measured = result.polarization.q_error > 0
    source = (
        "Posterior" if isinstance(result, PosteriorResult) else "Fit (covariance)" if measured else "Model"
    )
    polarization(result, profile=False, label=source, ax=ax)
    # A model that was not fitted, or is not polarized, has no contours to judge it by.
    if not measured and _has_quick_look(result):
        polarization(data, bands=result.polarization.energy, label="Quick look", ax=ax)
    phases = {each.good_time.phases for each in datasets(data)}
    trend = against_phase if "phase" in result._statistic.clocks or len(phases) > 1 else against_energy
    trend(result, axes=right)


def _has_quick_look(result: Result) -> bool:
    try:
        return bool(channel_sums(result.data))
    except InputError:  # A fit can do with incomplete sets of I, Q and U.
        return False


def summary(result: Subject, *, figure: Figure | None = None) -> Figure:
    """One page for a fit, a posterior or a quick look: spectra, polarization and the main numbers.

    figure: an empty figure to draw on.
    """
    data = data_of(result)
    shown = result if isinstance(result, Result | QuickLookResult) else QuickLookResult(data)
    series, report = stokes_counts(shown), _report(shown)
    figure = figure or _style.new_figure(*_PAGE, layout=None)
    targets = ", ".join(dict.fromkeys(each.origin.target for each in datasets(data) if each.origin.target))
    figure.suptitle(literal(targets or "Unnamed target", 80), size="x-large", **TEXT)
    # The margins are fixed, because an automatic layout would double the time to save the page.
    spectra(shown, axes=spectra_axes(figure, series, top=0.94, bottom=0.69, **_MARGINS))
    if any(each.stokes for each in series):
        _draw_polarization(shown, figure)
    elif isinstance(shown, Result):
        unfolded(shown, ax=_style.framed(figure.subplots(gridspec_kw=_MARGINS | _MIDDLE)))
    figure.text(0.04, 0.315, report, family="monospace", size=8.5, va="top", linespacing=1.2, **TEXT)
    return figure
