"""The chance that noise gives a gain in S, for any family of polarization curves. The manual derives it."""

import math
from dataclasses import dataclass, field

import numpy as np

from xpolfit._findings import Finding
from xpolfit._types import Array
from xpolfit.estimation import sigmas
from xpolfit.inference.significance._family import Family
from xpolfit.inference.significance._search import SearchedRange, sample_search, searched_range
from xpolfit.inference.significance._tails import log_chi2_tail, log_rice_tail

_DRAWS = 1000  # The mean gain of many angles is then good to 3% of its spread.
_SAMPLES = 256  # Of the searched ranges.
_SAMPLES_ABOUT_FIT = 2048  # Against a polarized model only a thin shell of the family counts.
_CLEAR_GAIN = 100.0  # In S. Beyond it a factor of three in the trials moves the significance by about 0.1σ.
_MOST_OVERLAP = 1 - 1e-12
_MOST_NAMES = 4


@dataclass(frozen=True)
class Chance:
    """The logarithm of a p-value, the `method` that gave it, any `condition` for that, and any `doubt`."""

    log_p: float
    method: str
    condition: str = ""
    doubt: Finding | None = None

    @property
    def p_value(self) -> float:
        return math.exp(self.log_p)

    @property
    def significance(self) -> float:
        """The same chance in Gaussian σ, two-sided."""
        return math.nan if math.isnan(self.log_p) else sigmas(self.log_p)


@dataclass(frozen=True, eq=False)
class SimplerPolarization:
    """A simpler model that is polarized.

    `gain` is how far its polarization lowers S, and `kept` holds the family's slots that it frees too.
    `values` (slots,) gives its curve, or is None if its angle is constant.
    """

    gain: float
    kept: frozenset[int] = field(default_factory=frozenset)
    values: Array | None = None


def _mean_gain_of_angles(information: Array, steady_gain: float) -> float:
    """The mean of (Σ √w |z|)² for bins with these shares w of the information, each with an angle of its own.

    z is noise of unit variance in each part. A `steady_gain` above zero is that of one angle for all bins.
    The noise is then drawn to give that gain, and the mean counts only what the bins' own angles add to it.
    """
    root_shares = np.sqrt(information / information.sum())
    noise = np.random.default_rng(0).standard_normal((_DRAWS, 2 * len(information))).view(complex)
    if steady_gain > 0:
        noise += np.outer(math.sqrt(steady_gain) - noise @ root_shares, root_shares)
    return float(((np.abs(noise) @ root_shares) ** 2).mean()) - steady_gain


def _excess_of_shared_degrees(family: Family, simpler: SimplerPolarization | None) -> float:
    """What angles that share a degree gain from noise on average, beyond one for each parameter.

    Each angle picks its bin's best direction, which a degree of freedom in χ² cannot do.
    """
    excess = 0.0
    for angles in family.angles_by_degree.values():
        if len(angles) < 2 or (simpler and simpler.kept.issuperset(angles)):
            continue
        information = np.array([family.information(sets) for sets in angles.values()])
        if not information.sum() > 0:
            continue
        if simpler:
            steady_gain = simpler.gain / len(family.angles_by_degree)
            gain = _mean_gain_of_angles(information, max(steady_gain, 1e-9))
            parameters = len(angles) - 1
        else:
            gain = _mean_gain_of_angles(information, 0.0)
            parameters = len(angles) + 1
        excess += max(gain - parameters, 0.0)
    return excess


def _log_slope_factor(family: Family) -> float:
    """A degree's slope under a free angle draws a ring of planes, whose tail is π/2 times that of χ²."""
    slots = family.statistic.slots
    slopes = [column for column in family.linear if slots[column].spec.role == "trend"]
    return math.log(math.pi / 2) * min(len(slopes), len(family.angles))


def _method(family: Family, ranges: list[SearchedRange], excess: float) -> str:
    slots = family.statistic.slots
    names = []
    for searched in ranges:
        slot = slots[searched.column]
        name = slot.base_name if len(ranges) > _MOST_NAMES else slot.name
        if slot.spec.role == "turning":
            name += f" from {searched.low:.4g} to {searched.high:.4g} deg/day"
        names.append(name)
    allowances = []
    if names:
        allowances.append(f"the search of {', '.join(dict.fromkeys(names))}")
    if excess > 0:
        allowances.append("the angles that share a degree")
    return f"allowing for {' and for '.join(allowances)}" if allowances else "chi-square"


def _log_mean(log_values: Array, weights: Array) -> float:
    largest = log_values[weights > 0].max()
    return float(largest + np.log(weights @ np.exp(np.minimum(log_values - largest, 0))))


def _against_zero(family: Family, ranges: list[SearchedRange], gain: float, dof: float) -> float:
    """The logarithm of the number of trials times the chance at one. `dof` counts no searched slot."""
    log_p = float(log_chi2_tail(dof, gain)) + _log_slope_factor(family)
    if ranges:
        search = sample_search(family, ranges, _SAMPLES, about_fit=False, simpler=None)
        log_p += _log_mean(search.log_trials(gain), search.weights)
    return log_p


def _against_polarized(
    family: Family, ranges: list[SearchedRange], gain: float, dof: float, simpler: SimplerPolarization
) -> float:
    """The same, given the simpler model's amplitude Z = √gain.

    A curve whose overlap with the simpler one is ρ has the amplitude |ρZ + √(1 − ρ²) ε|. A strong source so
    leaves only the curves near its own, and a weak one leaves them all.
    """
    samples = _SAMPLES if gain > _CLEAR_GAIN else _SAMPLES_ABOUT_FIT
    search = sample_search(family, ranges, samples, about_fit=True, simpler=simpler.values)
    total_gain = simpler.gain + gain
    overlap = np.minimum(search.overlap, _MOST_OVERLAP)
    noise = np.sqrt(1 - overlap**2)
    centre = overlap * math.sqrt(simpler.gain) / noise
    radius = math.sqrt(total_gain) / noise
    log_tails = log_rice_tail(centre, radius)
    if dof > 0:
        needed = (radius - centre) ** 2
        log_tails += log_chi2_tail(1 + dof, needed) - log_chi2_tail(1, needed)
    return _log_mean(search.log_trials(total_gain) + log_tails, search.weights)


def chance_of_gain(
    family: Family, gain: float, parameters: int, simpler: SimplerPolarization | None = None
) -> Chance:
    """The chance that noise lowers S by `gain` with so many more free `parameters`, among them the family's.

    The simpler model is unpolarized in the family's scope, unless it is given.
    """
    gain = max(gain, 0.0)
    searched = [column for column in family.searched if not (simpler and column in simpler.kept)]
    ranges = [searched_range(family, column) for column in searched]
    excess = _excess_of_shared_degrees(family, simpler)
    dof = max(parameters - len(ranges), 0) + excess
    if simpler is None:
        # A frozen degree gains less than a free one would.
        log_p = _against_zero(family, ranges, gain, dof if family.linear else dof + 1)
    else:
        log_p = float(log_chi2_tail(parameters + excess, gain))
        if ranges:
            log_p = max(log_p, _against_polarized(family, ranges, gain, dof, simpler))
    return Chance(min(log_p, 0.0), _method(family, ranges, excess))
