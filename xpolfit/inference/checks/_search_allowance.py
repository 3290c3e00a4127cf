"""The chance that noise gives a gain in S, when the rate of a turning angle was searched for."""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood import JointStatistic, Turning

_DRAWS = 1000, 8000
_PRODUCTS = 1e9  # Of draws, bins and rates: what sets the number of draws between those two.
_ELEMENTS = 2**20
_COUNTED = 0.01  # The share of the draws beyond which the tail is extended instead.


@dataclass(frozen=True)
class Allowance:
    """A p-value, how it was found, and why it may still be too low."""

    p_value: float
    method: str
    doubt: str


def _highest(power: Array) -> Array:
    """Of each row, between the points of its grid."""
    left, middle, right = power[:, :-2], power[:, 1:-1], power[:, 2:]
    top = (middle > left) & (middle >= right)
    rise = np.divide((right - left) ** 2, 8 * (2 * middle - left - right), np.zeros_like(middle), where=top)
    return np.maximum((middle + rise).max(axis=1, initial=0), power.max(axis=1))


def _steady_gains(turning: Turning, rng: np.random.Generator) -> Array:
    """Noise on a steady polarization. Each draw has the observed mean, which removes the true one from
    the question: a strong source leaves one trial near zero, and a weak one leaves all the rates.
    """
    series, count = turning.series, len(turning.rates)
    shares, total = series.information / series.information.sum(), series.signal.sum()
    draws = int(np.clip(_PRODUCTS / (len(shares) * count), *_DRAWS))
    steady, gains = turning.amplitudes(shares * total), []
    for rows in np.array_split(np.arange(draws), 1 + draws * count // (4 * _ELEMENTS)):
        noise = rng.standard_normal((len(rows), 2 * len(shares))).view(complex) * np.sqrt(series.information)
        noise -= shares * noise.sum(axis=1, keepdims=True)
        gains.append(_highest(np.abs(steady + turning.amplitudes(noise.astype(np.complex64))) ** 2))
    return np.concatenate(gains) - abs(total) ** 2 / series.information.sum()


def search_allowance(
    null: JointStatistic, full: JointStatistic, values: Array, delta: float
) -> Allowance | None:
    """For the fuller model's best `values`. None unless it has a free rate that the simpler one lacks."""
    from scipy.special import chdtrc

    shared = {null.slots[column].name for column in null.free}
    added = [column for column in full.free if full.slots[column].name not in shared]
    rates = [column for column in added if full.slots[column].spec.role == "turning"]
    if not rates or (turning := Turning.of(full, values, rates[0])) is None:
        return None
    extra, delta = len(full.free) - len(null.free), max(delta, 0)
    if null.is_unpolarized or not null.polarization_columns:
        p_value = -np.expm1(-chdtrc(max(extra - 1, 1), delta) * turning.trials(delta))
    else:
        rng = np.random.default_rng(0)
        gains = _steady_gains(turning, rng)
        gains += rng.chisquare(extra - 1, len(gains)) if extra > 1 else 0
        edge = np.quantile(gains, 1 - _COUNTED)
        # No search has a longer tail than a chi-square with two more degrees of freedom.
        tail = _COUNTED * chdtrc(extra + 2, delta) / chdtrc(extra + 2, edge)
        p_value = max(tail if delta > edge else (gains >= delta).mean(), chdtrc(extra, delta))
    slot = full.slots[rates[0]]
    simple = len(rates) == 1 and len({full.slots[c].position for c in full.polarization_columns}) == 1
    simple &= not any(full.slots[column].spec.name == f"{slot.spec.name}2" for column in added)
    return Allowance(
        float(p_value),
        f"allowing for the search of {slot.name} from {turning.rates[0]:.4g} to {turning.rates[-1]:.4g} deg/day",
        "" if simple else "p allows for the search of one rate of a lone component; give simulations",
    )
