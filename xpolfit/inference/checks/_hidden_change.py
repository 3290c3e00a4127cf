"""Whether a steady fit that finds no polarization has averaged away one that changes."""

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.checks._agreement import POOR, chi2_chance
from xpolfit.likelihood import JointStatistic, TimeSeries
from xpolfit.models import View

_STRETCHES = 12
_LEAST_EVENTS = 100 * _STRETCHES


def hidden_change(statistic: JointStatistic, values: Array) -> list[str]:
    """A warning, if stretches of time disagree about q and u."""
    terms = statistic.terms
    sets = [
        d for d, term in enumerate(terms) if term.data.has_times and np.isfinite(term.data.origin.mjd_zero)
    ]
    if "time" in statistic.clocks or sum(terms[d].bins for d in sets) < _LEAST_EVENTS:
        return []
    ends = np.concatenate([terms[d].quadrature.days(terms[d].data.good_time.intervals).ravel() for d in sets])
    width, unit = np.ptp(ends) / _STRETCHES, statistic.expected(values[None], View(fraction=1), sets)
    parts = [found for term, expected in unit if (found := term.time_series(expected, width / 2))]
    if not parts or len((series := TimeSeries.merged(parts, width)).days) < 2:
        return []
    mean = series.signal.sum() / series.information.sum()
    chi2 = float((np.abs(series.signal - mean * series.information) ** 2 / series.information).sum())
    if not chi2_chance(chi2, dof := 2 * len(series.days) - 2) < POOR:
        return []
    return [
        f"the polarization changes with time (χ² = {chi2:.0f} for {dof} degrees of freedom against a "
        'constant one), and the limit holds only for its mean; use vary("time"), or split the data in time'
    ]
