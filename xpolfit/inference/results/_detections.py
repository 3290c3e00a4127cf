"""Which of a result's degrees and angles are no measurements."""

from collections import Counter

from xpolfit.estimation import Polarization, in_sigmas, sigmas_of
from xpolfit.inference.checks import Comparison
from xpolfit.inference.results._records import Record


def against_none(test: Comparison) -> str:
    """The test against no polarization, as a sentence for a table's notes."""
    return (
        f"Against none at all, the polarization has {in_sigmas(sigmas_of(test.p_value))}, from ΔS = "
        f"{test.delta_statistic:.1f} for {test.delta_dof} parameters, p = {test.p_value:.2g} ({test.method})."
    )


def upper_limits(record: Record) -> dict[str, Polarization]:
    """By name, the degrees that are detected nowhere, each with its highest limit.

    A parameter that is linked to be equal to such a degree has the same limit.
    """
    highest = {}
    measured = set()
    for amplitude in sorted(record.amplitudes, key=lambda amplitude: amplitude.value.upper_limit):
        if amplitude.value.is_limit:
            highest[amplitude.degree] = amplitude.value
        else:
            measured.add(amplitude.degree)
    undetected = set(highest) - measured
    limits = {}
    for name, parameter in record.parameters.items():
        if name in undetected:
            limits[name] = highest[name]
        elif parameter.link in undetected:
            limits[name] = highest[parameter.link]
    return limits


def meaningless_angles(record: Record) -> set[str]:
    """The fitted angles that belong only to polarizations that are not detected, and those linked to them."""
    undetected: set[str] = set()
    measured: set[str] = set()
    uses = Counter[str]()
    for amplitude in record.amplitudes:
        uses.update(set(amplitude.angles))
        if amplitude.value.is_limit:
            undetected.update(amplitude.angles)
        else:
            measured.update(amplitude.angles)
    angles = undetected - measured
    if record.polarization.detected:  # Bins that share an angle measure it together.
        angles = {name for name in angles if uses[name] == 1}
    meaningless = set()
    for name, parameter in record.parameters.items():
        if (name in angles or parameter.link in angles) and parameter.error != 0:
            meaningless.add(name)
    return meaningless
