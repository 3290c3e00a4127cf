"""Chances as Gaussian σ, two-sided, in logarithms so that a strong detection does not round to certainty."""

import math
from statistics import NormalDist

_LEAST_CHANCE = 1e-300  # Near the smallest number that floating point holds.
_MOST_NINES = 6  # Decimals of a per cent. Beyond them a confidence is written as a bound.


def sigmas(log_chance: float) -> float:
    """The σ beyond which a Gaussian holds the chance exp(`log_chance`), on both sides together."""
    if math.log(_LEAST_CHANCE) <= log_chance <= 0:  # This spares most fits the import of scipy.special.
        return abs(NormalDist().inv_cdf(math.exp(log_chance) / 2))
    from scipy.special import ndtri_exp

    return abs(float(ndtri_exp(log_chance - math.log(2))))


def sigmas_of(chance: float) -> float:
    """The two-sided σ of a chance. One that has underflowed gives 37σ, a lower bound."""
    return math.nan if math.isnan(chance) else sigmas(math.log(max(chance, _LEAST_CHANCE)))


def in_sigmas(significance: float) -> str:
    """A significance as text, such as "3.2σ"."""
    if not math.isfinite(significance):
        return "-"
    return f"> {int(significance)}σ" if significance == sigmas_of(0) else f"{significance:.1f}σ"


def in_chance(p_value: float, digits: int = 2) -> str:
    """A p-value as text, such as "p = 0.031". One that has underflowed is given as a bound."""
    if p_value < _LEAST_CHANCE:
        return f"p < {_LEAST_CHANCE:g}"
    return f"p = {p_value:.{digits}g}"


def _log_chance(significance: float) -> float:
    """The inverse of `sigmas`."""
    chance = math.erfc(significance / math.sqrt(2))
    if chance >= _LEAST_CHANCE:
        return math.log(chance)
    from scipy.special import log_ndtr

    return math.log(2) + float(log_ndtr(-significance))


def in_percent(significance: float) -> str:
    """The confidence, rounded down so that 98.999% never reads as a detection."""
    if not math.isfinite(significance):
        return "-"
    power = 2 + _log_chance(significance) / math.log(10)  # Of the chance in per cent.
    if power < -_MOST_NINES:
        return f"> 99.{'9' * _MOST_NINES}%"
    places = max(2, 1 - math.floor(power))
    percent = math.floor((100 - 10**power) * 10**places) / 10**places
    return f"{max(percent, 0):.{places}f}%"
