"""Whether a steady fit that finds no polarization has averaged away one that changes."""

import numpy as np

from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.inference.checks._agreement import FALSE_ALARM, chi2_chance
from xpolfit.likelihood import JointStatistic

_TIME_BINS = 12
_FEWEST_EVENTS = 100 * _TIME_BINS  # With fewer, a bin's q and u are not Gaussian.

HIDDEN_CHANGE = FindingKind(
    "hidden_change",
    meaning="The mean polarization is not detected, but bins of time disagree, so the limit hides a signal.",
    advice='Let the angle follow time with `vary("time")`, or split the data in time and untie the bins.',
)


def _timed_sets(statistic: JointStatistic) -> list[int]:
    """The data sets whose events have times on a known calendar."""
    sets = []
    for index, term in enumerate(statistic.terms):
        if term.data.has_times and np.isfinite(term.data.origin.mjd_zero):
            sets.append(index)
    return sets


def hidden_change(statistic: JointStatistic, values: Array) -> list[Finding]:
    """A finding, if bins of time disagree about q and u. `values` (slots,) is the best fit.

    χ² = Σ w |z − z̄|², where z = q + iu in a bin, w is the inverse variance of its q, and z̄ the mean.
    """
    sets = _timed_sets(statistic)
    events = sum(statistic.terms[index].bins for index in sets)
    if "time" in statistic.source_clocks or events < _FEWEST_EVENTS:
        return []
    width = statistic.days_spanned(sets) / _TIME_BINS
    series = statistic.time_series(values, sets, width, resolution=width / 2)
    if len(series.days) < 2:
        return []
    stokes = series.signal / series.information
    mean = np.average(stokes, weights=series.information)
    chi2 = float((series.information * np.abs(stokes - mean) ** 2).sum())
    dof = 2 * (len(stokes) - 1)
    if not chi2_chance(chi2, dof) < FALSE_ALARM:
        return []
    message = (
        f"the polarization changes with time (χ² = {chi2:.0f} for {dof} degrees of freedom against a "
        "constant one), and the limit holds only for its mean"
    )
    return [HIDDEN_CHANGE(message, 'use vary("time"), or split the data in time')]
