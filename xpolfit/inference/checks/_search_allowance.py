"""The chance that noise gives a gain in S, when the fit searched for a rate or a swing of the angle."""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.estimation import band_polarization, channel_sums
from xpolfit.likelihood import JointStatistic, RotationScan

_DRAWS = 1000, 8000
_PRODUCTS = 1e9  # Of draws, bins and rates: what sets the number of draws between those two.
_COUNTED = 0.01  # The share of the draws beyond which the tail is extended instead.
_WELL_MEASURED = 1 - 1e-11  # A detection at 7σ.
_BEYOND_DOUBT = 1e-12  # A p-value that no allowance for a swing would make likely.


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


def _steady_gains(turning: RotationScan, rng: np.random.Generator) -> Array:
    """Noise on a steady polarization. Each draw has the observed mean, which removes the true one from
    the question: a strong source leaves one trial near zero, and a weak one leaves all the rates.
    """
    series, count = turning.series, len(turning.rates)
    shares, total = series.information / series.information.sum(), series.signal.sum()
    draws = int(np.clip(_PRODUCTS / (len(shares) * count), *_DRAWS))
    noise = rng.standard_normal((draws, 2 * len(shares))).view(complex) * np.sqrt(series.information)
    signals = (noise + shares * (total - noise.sum(axis=1, keepdims=True))).astype(np.complex64)
    highest = [_highest(each.real**2 + each.imag**2) for each in turning.blocks(signals, overlap=2)]
    return np.max(highest, axis=0) - abs(total) ** 2 / series.information.sum()


def _is_well_measured(statistic: JointStatistic) -> bool:
    """Whether the mean polarization is so clear that no swing of the angle could fit the noise instead."""
    sums = channel_sums(statistic.data, complete_only=True)
    return bool(sums) and band_polarization(sums, (0, np.inf)).detection > _WELL_MEASURED


def _unallowed(null: JointStatistic, full: JointStatistic, added: list[int], p_value: float) -> list[str]:
    """The added slots that were searched for, or may mean nothing in the simpler model."""
    slots = [full.slots[column] for column in added]
    functions = [slot for slot in slots if slot.owner is not None and not slot.spec.role]
    if len({slot.spec.name for slot in functions}) > 1 or any(slot.spec.search for slot in functions):
        return [slot.name for slot in functions]
    swings = [
        full.slots[c].name for c in added if c in full.polarization_columns and full.slots[c].spec.search
    ]
    if not swings or p_value < _BEYOND_DOUBT or (not null.is_unpolarized and _is_well_measured(full)):
        return []
    return swings


def search_allowance(
    null: JointStatistic, full: JointStatistic, values: Array, delta: float
) -> Allowance | None:
    """For the fuller model's best `values`. None unless what it adds had to be searched for."""
    from scipy.special import chdtrc

    shared = {null.slots[column].name for column in null.free}
    added = [column for column in full.free if full.slots[column].name not in shared]
    rates = [column for column in added if full.slots[column].spec.role == "turning"]
    extra, delta = len(full.free) - len(null.free), max(delta, 0)
    names = ", ".join(_unallowed(null, full, added, plain := float(chdtrc(extra, delta))))
    doubt = f"p does not allow for the search of {names}, and may be far too low; give simulations" * bool(
        names
    )
    if not rates or (turning := RotationScan.of(full, values, rates[0])) is None:
        return Allowance(plain, "chi-square, which may be far too low here", doubt) if doubt else None
    if null.is_unpolarized or not null.polarization_columns:
        p_value = -np.expm1(-chdtrc(max(extra - 1, 1), delta) * turning.trials(delta))
    else:
        rng = np.random.default_rng(0)
        gains = _steady_gains(turning, rng)
        gains += rng.chisquare(extra - 1, len(gains)) if extra > 1 else 0
        edge = np.quantile(gains, 1 - _COUNTED)
        # No search has a longer tail than a chi-square with two more degrees of freedom.
        tail = _COUNTED * chdtrc(extra + 2, delta) / chdtrc(extra + 2, edge)
        p_value = max(tail if delta > edge else (gains >= delta).mean(), plain)
    slot, (slowest, fastest) = full.slots[rates[0]], turning.rates[[0, -1]]
    simple = len(rates) == 1 and len({full.slots[c].position for c in full.polarization_columns}) == 1
    simple &= not any(full.slots[column].spec.name == f"{slot.spec.name}2" for column in added)
    return Allowance(
        float(p_value),
        f"allowing for the search of {slot.name} from {slowest:.4g} to {fastest:.4g} deg/day",
        doubt if simple else "p allows for the search of one rate of a lone component; give simulations",
    )
