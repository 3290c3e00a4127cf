"""One parameter's value and error, as a cell of a paper's table."""

import math
from dataclasses import dataclass

from xpolfit import _latex
from xpolfit._report import error_scale, rounded
from xpolfit.estimation import measured
from xpolfit.inference.optimize import Interval
from xpolfit.inference.results._records import ParameterRecord

_AT_LIMIT = "At a hard limit, where the covariance gives no error."
_NO_ERROR = "No error was determined."
_REACHES_LIMIT = "The interval ends at a hard limit."
_UNCONVERGED = "The search for this interval did not converge."


@dataclass(frozen=True, eq=False)
class LatexCell:
    """A cell's LaTeX and footnotes. Bins that share a parameter hold the same cell, which spans them."""

    text: str
    notes: tuple[str, ...] = ()


def _interval_cell(parameter: ParameterRecord, interval: Interval, scale: float) -> LatexCell:
    value = scale * parameter.value
    low = scale * interval.lower
    high = scale * interval.upper
    notes: tuple[str, ...] = () if interval.converged else (_UNCONVERGED,)
    if (interval.lower_at_limit and interval.upper_at_limit) or not math.isfinite(high - low):
        return LatexCell("unconstrained", notes)
    if interval.lower_at_limit or interval.upper_at_limit:
        notes += (_REACHES_LIMIT,)

    texts = rounded(value, scale * interval._scale, high - value, value - low, low, high, digits=2)
    value_text, _, plus_text, minus_text, low_text, high_text = texts
    if not low <= value <= high:  # A posterior's median can lie outside its shortest interval.
        text = _latex.formula(r"{}\mbox{{ to }}{}", [low_text, high_text])
    elif parameter.at_limit and interval.lower_at_limit:
        text = _latex.formula("< {}", [high_text])
    elif parameter.at_limit and interval.upper_at_limit:
        text = _latex.formula("> {}", [low_text])
    else:
        text = _latex.formula("{}^{{+{}}}_{{-{}}}", [value_text, plus_text, minus_text])
    return LatexCell(text, notes)


def _number(text: str) -> str:
    return _latex.formula("{}", [text])


def value_cell(parameter: ParameterRecord, interval: Interval | None, scale: float, cl: float) -> LatexCell:
    """The value times `scale`, with its interval, or else with the covariance's error at the level `cl`."""
    value = scale * parameter.value
    if parameter.frozen and not parameter.link:
        return LatexCell(_number(f"{value:.6g}") + " (frozen)")
    if interval:
        return _interval_cell(parameter, interval, scale)
    if parameter.at_limit:
        nearest_limit = min(parameter.limits, key=lambda limit: abs(limit - parameter.value))
        return LatexCell(_number(f"{scale * nearest_limit:.4g}"), (_AT_LIMIT,))
    if math.isnan(parameter.error):
        return LatexCell(_number(f"{value:z.4g}"), (_NO_ERROR,))
    if parameter.error == 0:
        return LatexCell(_number(f"{value:z.4g}"))
    return LatexCell(measured(value, scale * parameter.error * error_scale(cl)).latex())
