"""Which of a result's degrees and angles are no measurements, and the rows of its polarization table."""

from collections.abc import Iterator
from dataclasses import replace

from xpolfit.estimation import Part, Polarization, in_sigmas, sigmas_of
from xpolfit.inference.checks import Comparison
from xpolfit.inference.results._records import Amplitude, Record

_RADIAL = "The angle counts from the radius: 0° is radial and 90° tangential."
_CHANGES = "The polarization changes. These are the constant terms of its degree and angle."
_TIED = "The model gives these rows one polarization, so together they are one measurement."
_AT_LIMIT = "The degree is at its limit of 100%, so the error is only a guide."


def against_none(test: Comparison) -> str:
    return (
        f"Against none at all, the polarization has {in_sigmas(sigmas_of(test.p_value))}, from ΔS = "
        f"{test.delta_statistic:.1f} for {test.delta_dof} parameters, p = {test.p_value:.2g} ({test.method})."
    )


def _amplitudes(record: Record) -> list[Amplitude]:
    """Release 1 kept none, but a lone polconst is the whole model's polarization."""
    kinds = [each.component_kind for each in record.parameters.values() if not each.nuisance]
    lone = [kind for kind in kinds if kind.startswith(("pol", "rvm"))] == ["polconst"] * 2
    if (
        record.original
        and "amplitudes" not in record.original
        and lone
        and "+" not in record.model["expression"]
    ):
        return [Amplitude("polconst.A", ["polconst.psi"], record.polarization, changes=False)]
    return record.amplitudes


def _with_links(record: Record, names: set[str]) -> dict[str, str]:
    """Each of the names, and each parameter that is linked to be equal to one, with that name."""
    return {
        name: name if name in names else each.link
        for name, each in record.parameters.items()
        if name in names or each.link in names
    }


def upper_limits(record: Record) -> dict[str, Polarization]:
    """By name, the degrees that are detected nowhere, each with its highest limit."""
    every = sorted(_amplitudes(record), key=lambda each: each.value.upper_limit)
    limits = {each.degree: each.value for each in every if each.value._undetected}
    names = set(limits) - {each.degree for each in every if not each.value._undetected}
    return {name: limits[source] for name, source in _with_links(record, names).items()}


def meaningless(record: Record) -> set[str]:
    """The fitted angles that belong only to polarizations that are not detected."""
    every = _amplitudes(record)
    names = {name for each in every if each.value._undetected for name in each.angles}
    names -= {name for each in every if not each.value._undetected for name in each.angles}
    if record.polarization.detected:  # Bins that share an angle measure it together.
        names = {name for name in names if sum(name in each.angles for each in every) == 1}
    return {name for name in _with_links(record, names) if record.parameters[name].error != 0}


def _changing(record: Record) -> Iterator[Part]:
    """A polarization that turns has a degree of its own, which its mean does not show."""
    for each in (each for each in record.amplitudes if each.changes):
        degree = record.parameters[each.degree]
        if degree.component_kind == "rvm":
            meaning = "The degree of the rotating vector, and the angle of its spin axis."
        elif "epoch" in record.model:
            meaning = f"{_CHANGES} Time counts from MJD {record.model['epoch']:.5f}."
        else:
            meaning = _CHANGES
        remarks = (meaning, _RADIAL) if degree.component_kind == "polradial" else (meaning,)
        yield Part(" ".join([degree.component, *degree.labels]), each.value, remarks)


def part(name: str, value: Polarization, radial: bool = False) -> Part:
    at_limit = value.pd > 1 - 1e-4 and value.pd_error > 0 and not value._undetected
    return Part(name, value, (_RADIAL,) * radial + (_AT_LIMIT,) * at_limit)


def _with_ties(found: list[Part]) -> list[Part]:
    keys = [(round(each.value.q, 9), round(each.value.u, 9)) for each in found]
    return [
        replace(each, remarks=(*each.remarks, _TIED))
        if keys.count(key) > 1 and each.value.q_error > 0 and any(key)
        else each
        for each, key in zip(found, keys, strict=True)
    ]


def parts(record: Record) -> list[Part]:
    """What changes, each source, component and bin, and last the whole."""
    named, whole = record.sources | record.components | record.bins, record.polarization
    own = [part(name, each, name.endswith("(radial)")) for name, each in named.items()]
    found = [*_changing(record), *_with_ties(own)]
    # The mean of what turns would only read as a failure to detect it.
    if (whole.pd > 0 or whole.q_error > 0) and not any(each.changes for each in record.amplitudes):
        found.append(part("mean" if whole.varies else "total" if found else "", whole))
    return found
