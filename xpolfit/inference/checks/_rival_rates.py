"""Whether a fitted rate of turning is the only one. Its error describes one minimum of S among many."""

import numpy as np

from xpolfit._types import Array
from xpolfit.inference.checks._goodness import Comparison
from xpolfit.inference.optimize import Coordinates, Minimum, minimise, turning_starts

_RIVAL = 6.63  # In S: a rate that fits worse than this is outside the 99% interval.
_DISTINCT = 2.0  # Errors. Within them, a rate belongs to the fit's own minimum.
_NOISE = 0.01


def _rivals(best: Minimum, column: int, error: float) -> dict[float, float]:
    """Other rates at which S has a minimum about as low, and how much higher it is there."""
    statistic, found = best.space.statistic, dict[float, float]()

    def is_new(values: Array) -> bool:
        return all(abs(values[column] - rate) > _DISTINCT * error for rate in (best.values[column], *found))

    for start in filter(is_new, turning_starts(statistic, best.values, column, statistic.free, _RIVAL)):
        start = statistic.binding.linked(np.clip(start, statistic.lower, statistic.upper)[None])[0]
        space = Coordinates(statistic.refined(start[None]), start, statistic.free)
        other = minimise(space, start, always_minuit=False)
        if (rise := other.local.value - best.local.value) < _RIVAL and is_new(other.values):
            found[float(other.values[column])] = rise
    return found


def _caution(best: Minimum, column: int, error: float, p_value: float) -> str:
    slot, noise = best.space.statistic.slots[column], p_value > _NOISE
    # A rate that the user set was not scanned, so there may be a better one that is no noise.
    rivals = _rivals(best, column, error) if slot.given or not noise else {}
    missed = slot.given and min(rivals.values(), default=0) < 0
    if noise and not missed:
        return (
            f"{slot.name} is not measured: no polarization is detected at any rate scanned "
            f"(p = {p_value:.2g}), so the rate, the degree and their errors describe a peak of noise; "
            "to scan other rates, set its limits"
        )
    if not rivals:
        return ""
    digits = int(np.clip(2 - np.log10(error), 0, 9))
    others = " and ".join(f"{rate:.{digits}f} (ΔS = {rise:+.1f})" for rate, rise in rivals.items())
    return (
        f"{slot.name} is not measured uniquely: S has other minima, such as at {others}, and errors, "
        "intervals and posteriors cover only this one" + "; to find the best, leave the rate unset" * missed
    )


def rate_cautions(best: Minimum, errors: Array, polarized: Comparison | None) -> list[str]:
    """`errors` has one for each slot, and `polarized` is the test against no polarization."""
    if polarized is None:
        return []
    slots = best.space.statistic.slots
    rates = [
        column for column in best.space.free if slots[column].spec.role == "turning" and errors[column] > 0
    ]
    return [text for column in rates if (text := _caution(best, column, errors[column], polarized.p_value))]
