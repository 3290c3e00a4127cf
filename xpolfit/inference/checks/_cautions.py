"""What a user must be told about a fit that did converge."""

from collections.abc import Sequence

from xpolfit._types import Array
from xpolfit.inference import _derived
from xpolfit.inference.checks._agreement import Agreement
from xpolfit.inference.optimize import fitting_limits
from xpolfit.likelihood import JointStatistic


def cautions(
    statistic: JointStatistic,
    values: Array,
    at_limit: Sequence[int],
    agreement: Agreement | None,
    fitted: bool,
) -> list[str]:
    slots, found = statistic.slots, list(statistic.binding.doubts)
    for column in at_limit:
        if fitting_limits(statistic, values, column) != (statistic.lower[column], statistic.upper[column]):
            found.append(
                f"{slots[column].name} is at its limit, the end of the data's band, so the data do not show "
                "this feature; to let it leave the band, set its limits"
            )
        elif not slots[column].nuisance:
            found.append(
                f"{slots[column].name} is at its limit, so errors may mislead; use profile intervals"
            )
    if (degree := _derived.largest_degree(statistic, values)) > 1 + 1e-6:
        found.append(
            f"the model's degree of polarization reaches {degree:.3g} in the band, which is unphysical"
        )
    unset = [slots[c].name for c in statistic.free if not (slots[c].given or slots[c].nuisance)]
    if unset and not fitted:
        found.append(f"default values are used for {', '.join(unset)}")
    if "phase" in statistic.clocks and any(
        own and "bin" not in term.data.labels
        for term, own in zip(statistic.terms, statistic.own, strict=True)
    ):
        found.append(
            "the source is taken to be steady against the background; "
            "if it pulses, split by phase and untie its norm"
        )
    if fitted and agreement and agreement.poor:
        found.append(agreement._warning())
    return found
