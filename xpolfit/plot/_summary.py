"""The one-page summary of a result."""

import textwrap

from xpolfit._errors import InputError
from xpolfit._report import Block, as_text
from xpolfit.data import datasets
from xpolfit.estimation import QuickLookResult, channel_sums, polarization_rows
from xpolfit.inference import PosteriorResult, Result
from xpolfit.models import title
from xpolfit.plot import _style
from xpolfit.plot._changes import against_phase, against_time
from xpolfit.plot._clock_bins import Timeline, against_zero
from xpolfit.plot._counts import stokes_counts
from xpolfit.plot._courses import followed_clock, polarization_clock
from xpolfit.plot._panels import trend_axes
from xpolfit.plot._planes import polarization
from xpolfit.plot._sky import radial_profile
from xpolfit.plot._spectra import spectra, spectra_axes, unfolded
from xpolfit.plot._style import TEXT, Figure, literal
from xpolfit.plot._subject import Subject, data_of
from xpolfit.plot._trends import against_energy

_PAGE = (10.0, 14.14)  # The shape of A4, at a size that suits matplotlib's fonts.
_MARGINS = {"left": 0.1, "right": 0.97, "wspace": 0.38, "hspace": 0.06}
_MIDDLE = {"top": 0.635, "bottom": 0.37}
_COLUMNS, _LINES = 130, 29


def _report(result: Result | QuickLookResult, hidden: str) -> str:
    """The status and warnings come first, so that a long table cannot push them off the page."""
    notes = [f"WARNING: {text}" for text in result.warnings] + [hidden]
    if isinstance(result, Result):
        value, status = result.polarization, ". ".join([result.message[:-1], *result._statistic_lines()])
        notes = [title(result._record.model), status, *notes]
        parts = result._polarization_blocks()
        # The test against no polarization goes before the bins, which may be many.
        tables: list[Block] = parts[::-1] or [polarization_rows([value])] * result._statistic.polarimetric
        tables.append(result._parameter_rows())
    else:
        tables = [
            polarization_rows(list({b.energy: b for b in [*result.bands, result.polarization]}.values()))
        ]
        tables += result.constancy._blocks() if result.constancy else []
        if result.bins:
            tables.append(polarization_rows(list(result._bins.values()), {"Bin": list(result.bins)}))
    wrapped = [line for text in notes for line in textwrap.wrap(text, _COLUMNS, max_lines=2)]
    lines = as_text(["\n".join(wrapped), *tables]).splitlines()
    if len(lines) > _LINES:
        lines[_LINES - 1 :] = [f"... and {len(lines) - _LINES + 1} more lines in the printed report"]
    return "\n".join(literal(line, _COLUMNS) for line in lines)


def _hidden_by_change(result: Result | QuickLookResult) -> str:
    """A sentence if bins of time show a polarization that neither the mean nor the model does."""
    from scipy.special import chdtrc

    data = data_of(result)
    sets = [each for each in datasets(data) if each.polarimetric]
    if result.polarization.detected or followed_clock(result) or not sets:
        return ""
    if not all(each.has_times for each in sets):
        return ""
    chi2, dof = against_zero(Timeline.of(data).points(8, None))
    if not (p_value := chdtrc(dof, chi2)) < 1e-3:
        return ""
    return (
        f"The mean hides a polarization that changes. Bins of time against none: χ² = {chi2:.1f} "
        f"for {dof} degrees of freedom, p = {p_value:.2g}"
    )


def _draw_polarization(result: Result | QuickLookResult, clock: str | None, figure: Figure) -> None:
    data, ax = data_of(result), figure.add_axes((0.09, 0.395, 0.34, 0.225), projection="polar")
    trend = against_time if clock == "time" else against_phase if clock else against_energy
    beside = trend_axes(figure, 2, **_MARGINS | _MIDDLE | {"left": 0.57})
    # The trend of several sources' sum says little, and that of a radial pattern nothing.
    (radial_profile if isinstance(result, Result) and result.sources and not clock else trend)(
        result, axes=beside
    )
    if not isinstance(result, Result) or polarization_clock(result) or result.bins or result.sources:
        polarization(result, profile=False, ax=ax)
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
    series, hidden = stokes_counts(shown), _hidden_by_change(shown)
    report = _report(shown, hidden)
    figure = figure or _style.new_figure(*_PAGE, layout=None)
    targets = ", ".join(dict.fromkeys(each.origin.target for each in datasets(data) if each.origin.target))
    figure.suptitle(literal(targets or "Unnamed target", 80), size="x-large", **TEXT)
    # The margins are fixed, because an automatic layout would double the time to save the page.
    spectra(shown, axes=spectra_axes(figure, series, top=0.94, bottom=0.69, **_MARGINS))
    if any(each.stokes for each in series):
        _draw_polarization(shown, "time" if hidden else followed_clock(shown), figure)
    elif isinstance(shown, Result):
        unfolded(shown, ax=_style.framed(figure.subplots(gridspec_kw=_MARGINS | _MIDDLE)))
    figure.text(0.04, 0.315, report, family="monospace", size=8.5, va="top", linespacing=1.2, **TEXT)
    return figure
