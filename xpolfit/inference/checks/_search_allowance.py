"""The chance that noise gives a gain in S, allowing for a search for a rate or an angle's modulation."""

from dataclasses import dataclass

import numpy as np

from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.estimation import band_polarization, channel_sums
from xpolfit.likelihood import JointStatistic, RotationScan

_FEWEST_DRAWS = 1000
_MOST_DRAWS = 8000
_AFFORDABLE_PRODUCTS = 1e9  # Of draws, bins and rates. It sets the number of draws between those two.
_TAIL_SHARE = 0.01  # Beyond this share of the draws too few are left to count, and the tail is extended.
_WELL_MEASURED = 1 - 1e-11  # A detection at 7σ.
_BEYOND_DOUBT = 1e-12  # A p-value that no allowance for a search would make likely.

UNCALIBRATED_SEARCH = FindingKind(
    "uncalibrated_search",
    meaning="The fuller model searched over parameters that the simpler one lacks, so p may be too low.",
    advice="Give `simulations` to calibrate the test.",
)


@dataclass(frozen=True)
class Chance:
    """A p-value, the `method` that gave it, the `condition` on which that is valid, and any `doubt`."""

    p_value: float
    method: str
    condition: str = ""
    doubt: Finding | None = None


def _chi2_tail(dof: int, chi2: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, chi2))


def _highest_peak(power: Array) -> Array:
    """The maximum of each row of a (draws, rates) array, from a parabola through each peak."""
    left = power[:, :-2]
    middle = power[:, 1:-1]
    right = power[:, 2:]
    is_peak = (middle > left) & (middle >= right)
    curvature = 2 * middle - left - right
    rise = np.divide((right - left) ** 2, 8 * curvature, out=np.zeros_like(middle), where=is_peak)
    return np.maximum((middle + rise).max(axis=1, initial=0), power.max(axis=1))


def _gains_from_noise(scan: RotationScan, rng: np.random.Generator) -> Array:
    """The gains in S, as (draws,), that the best rate makes on a steady polarization with noise.

    Each draw has the observed mean, which removes the true one from the question: a strong source leaves
    one trial near zero, and a weak one leaves all the rates.
    """
    information = scan.series.information
    total_signal = scan.series.signal.sum()
    bins = len(information)
    draws = int(np.clip(_AFFORDABLE_PRODUCTS / (bins * len(scan.rates)), _FEWEST_DRAWS, _MOST_DRAWS))

    noise = rng.standard_normal((draws, 2 * bins)).view(complex) * np.sqrt(information)
    shortfall = total_signal - noise.sum(axis=1, keepdims=True)
    signals = noise + information / information.sum() * shortfall

    peaks = []
    for amplitudes in scan.blocks(signals.astype(np.complex64), overlap=2):
        peaks.append(_highest_peak(amplitudes.real**2 + amplitudes.imag**2))
    steady_gain = abs(total_signal) ** 2 / information.sum()
    return np.max(peaks, axis=0) - steady_gain


def _chance_against_unpolarized(scan: RotationScan, delta: float, extra: int) -> float:
    """1 − exp(−trials × the chance at one rate). At one rate the rate is no degree of freedom."""
    at_one_rate = _chi2_tail(max(extra - 1, 1), delta)
    return float(-np.expm1(-at_one_rate * scan.trials(delta)))


def _chance_against_steady(scan: RotationScan, delta: float, extra: int) -> float:
    """From draws of noise. Each added parameter besides the rate adds a χ² of one degree of freedom."""
    rng = np.random.default_rng(0)
    gains = _gains_from_noise(scan, rng)
    if extra > 1:
        gains += rng.chisquare(extra - 1, len(gains))
    tail_start = float(np.quantile(gains, 1 - _TAIL_SHARE))
    if delta > tail_start:
        # No search has a longer tail than a chi-square with two more degrees of freedom.
        p_value = _TAIL_SHARE * _chi2_tail(extra + 2, delta) / _chi2_tail(extra + 2, tail_start)
    else:
        p_value = float((gains >= delta).mean())
    return max(p_value, _chi2_tail(extra, delta))


def _is_well_measured(statistic: JointStatistic) -> bool:
    """Whether the mean polarization is so clear that no modulation of the angle could fit noise instead."""
    sums = channel_sums(statistic.data, complete_only=True)
    return bool(sums) and band_polarization(sums, (0, np.inf)).detection > _WELL_MEASURED


def _uncalibrated(null: JointStatistic, full: JointStatistic, added: list[int], p_value: float) -> list[str]:
    """The names of the added slots that were searched for, or may mean nothing in the simpler model."""
    slots = [full.slots[column] for column in added]
    of_user_functions = [slot for slot in slots if slot.owner is not None and not slot.spec.role]
    several = len({slot.spec.name for slot in of_user_functions}) > 1
    if several or any(slot.spec.search for slot in of_user_functions):
        return [slot.name for slot in of_user_functions]

    of_polarization = [full.slots[column] for column in added if column in full.polarization_columns]
    searched = [slot.name for slot in of_polarization if slot.spec.search]
    if not searched or p_value < _BEYOND_DOUBT:
        return []
    if not null.is_unpolarized and _is_well_measured(full):
        return []
    return searched


def _is_one_plain_rate(full: JointStatistic, added: list[int], rates: list[int]) -> bool:
    """Whether the model is the one that the scan assumes: a lone component, turning at a constant rate."""
    components = {full.slots[column].position for column in full.polarization_columns}
    second_order = f"{full.slots[rates[0]].spec.name}2"
    accelerates = any(full.slots[column].spec.name == second_order for column in added)
    return len(rates) == 1 and len(components) == 1 and not accelerates


def chance_of_gain(null: JointStatistic, full: JointStatistic, values: Array, delta: float) -> Chance:
    """The chance, with no simulation, that the fuller model lowers S by `delta` if the simpler is true.

    `values` (slots,) is the fuller model's best fit.
    """
    delta = max(delta, 0)
    extra = len(full.free) - len(null.free)
    shared = {null.slots[column].name for column in null.free}
    added = [column for column in full.free if full.slots[column].name not in shared]
    chi2_p_value = _chi2_tail(extra, delta)

    doubt = None
    uncalibrated = _uncalibrated(null, full, added, chi2_p_value)
    if uncalibrated:
        message = f"p does not allow for the search of {', '.join(uncalibrated)}, and may be far too low"
        doubt = UNCALIBRATED_SEARCH(message, "give simulations")

    rates = [column for column in added if full.slots[column].spec.role == "turning"]
    scan = RotationScan.of(full, values, rates[0]) if rates else None
    if scan is None and doubt:
        return Chance(chi2_p_value, "chi-square, which may be far too low here", doubt=doubt)
    if scan is None:
        condition = "valid if the simpler model is an interior point of the fuller one"
        return Chance(chi2_p_value, "chi-square", condition)

    if null.is_unpolarized or not null.polarization_columns:
        p_value = _chance_against_unpolarized(scan, delta, extra)
    else:
        p_value = _chance_against_steady(scan, delta, extra)
    if not _is_one_plain_rate(full, added, rates):
        message = "p allows for the search of one rate of a lone component"
        doubt = UNCALIBRATED_SEARCH(message, "give simulations")
    rate_name = full.slots[rates[0]].name
    searched_range = f"{scan.rates[0]:.4g} to {scan.rates[-1]:.4g} deg/day"
    return Chance(p_value, f"allowing for the search of {rate_name} from {searched_range}", doubt=doubt)
