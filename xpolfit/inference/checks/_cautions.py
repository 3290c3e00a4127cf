"""What a user must be told about a fit that did converge."""

from collections.abc import Sequence

from xpolfit._types import Array
from xpolfit.inference import _derived
from xpolfit.inference.checks._agreement import Agreement
from xpolfit.inference.optimize import fitting_limits
from xpolfit.likelihood import MAX_PANELS, JointStatistic


def _about_change(statistic: JointStatistic, values: Array) -> list[str]:
    found, diluted, steady = [], False, True
    for (term, model_batch), own in zip(statistic.model_batches(values[None]), statistic.own, strict=True):
        if statistic.clocks and own and "bin" not in term.data.labels:
            emissions = model_batch.emissions(term.edges, term.quadrature.instants)
            diluted, steady = True, steady and all(each.product.intensity.ndim < 3 for each in emissions)
    if "phase" in statistic.clocks and diluted and steady:
        found.append(
            "the source is taken to be steady against the background; "
            'if it pulses, let its norm vary, with vary("phase")'
        )
    for clock in sorted(statistic.clocks):
        if any(len(term.quadrature.panels[clock]) >= MAX_PANELS for term in statistic.terms):
            found.append(
                f"the model changes too fast with {clock} to be followed exactly; "
                "split the data, or make the model smoother"
            )
    return found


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
        elif column in statistic.binding.changing:
            found.append(
                f"{slots[column].name} is at its limit for part of the time, so errors may mislead; "
                "use profile intervals or a posterior"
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
    found += _about_change(statistic, values)
    fitted_terms = list(statistic.expected(values[None])) if fitted else []
    for kind in dict.fromkeys(type(term) for term, _ in fitted_terms):
        found += kind.doubts([each for each in fitted_terms if type(each[0]) is kind])
    if fitted and agreement and agreement.poor:
        found.append(agreement._warning())
    return list(map(str, found))
