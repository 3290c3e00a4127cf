"""Where a line, edge or break may lie."""

from xpolfit._types import Array
from xpolfit.likelihood import JointStatistic


def visible_range(statistic: JointStatistic, values: Array, column: int) -> tuple[float, float]:
    """The values of a feature's energy, within its limits, that put it in the data's band.

    If there are none, they are its limits.
    """
    slot, own, convolved = statistic.slots[column], [], [1.0]
    for other, value in zip(statistic.slots, values, strict=True):
        if other.spec.name.lower() not in ("redshift", "z") or other.position is None:
            continue
        if other.position == slot.position:
            own.append(1 + float(value))
        elif statistic.binding.components[other.position].kind == "convolution":
            convolved.append(1 + float(value))  # It may or may not act on this feature.
    low = max(statistic.band[0] * min(own, default=1) * min(convolved), slot.lower)
    high = min(statistic.band[1] * max(own, default=1) * max(convolved), slot.upper)
    return (low, high) if low < high else (slot.lower, slot.upper)


def fitting_limits(statistic: JointStatistic, values: Array, column: int) -> tuple[float, float]:
    """A slot's limits in a fit that starts from `values`.

    A feature that leaves the band stops being one: it vanishes, or its wing becomes a continuum. So it is
    kept inside, unless the user gave it limits or started it outside.
    """
    slot = statistic.slots[column]
    if slot.spec.role == "feature" and not slot.limits_given:
        low, high = visible_range(statistic, values, column)
        if low <= values[column] <= high:
            return low, high
    return statistic.lower[column], statistic.upper[column]
