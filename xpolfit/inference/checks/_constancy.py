"""The steady model against which one that changes is tested."""

from collections.abc import Sequence

from xpolfit._errors import InputError
from xpolfit.likelihood import JointStatistic
from xpolfit.models import Model


def _refuse_fixed(statistic: JointStatistic, names: Sequence[str]) -> None:
    """The steady model must be a special case of the one that changes."""
    for name in names:
        own = [slot for slot in statistic.slots if slot.name.startswith(f"{name}.")]
        fixed = [slot for slot in own if slot.frozen and slot.spec.role and slot.value]
        if fixed or (own and all(slot.frozen for slot in own)):
            raise InputError(
                f"{(fixed or own)[0].name} is frozen, so a constant {name} cannot be tested "
                "against it; thaw it, or compare the AIC of two fits"
            )


def steadied(statistic: JointStatistic, names: Sequence[str]) -> Model:
    """The model with these parameters the same at all times and phases and in all bins.

    With no names: those of the polarization that change, or if none does, all that change.
    """
    model, kinds = statistic.model.copy(), [each.kind for each in statistic.binding.components]
    bins = {term.data.labels.get("bin", "").lower() for term in statistic.terms}
    changing = [
        entry
        for entry in model._entries
        if entry.shared._variations
        or "bin" in entry.axes
        or bins & {*",".join(entry.overrides).split(",")} - {""}
    ]
    polarimetric = [
        e for e in changing if e.position is not None and kinds[e.position] in ("polarization", "rotation")
    ]
    named = [model._find(name)[0] for name in names]
    # A coefficient, such as psi.rate, stands for its parameter, unless it is itself untied by bin.
    chosen = [each if each in changing else each.owner or each for each in named] or polarimetric or changing
    if not chosen or (steady := [entry.shared.name for entry in chosen if entry not in changing]):
        subject = f"{', '.join(steady)} does" if chosen else "its parameters do"
        advice = "use vary, or split the data and untie by bin"
        if any(each.clocks for each in statistic.binding.components):
            advice += "; to test a component that follows time or phase, use compare with a steady fit"
        raise InputError(f"model '{model.expression}': {subject} not change; {advice}")
    _refuse_fixed(statistic, [entry.shared.name for entry in chosen])
    for entry in chosen:
        entry.shared.vary(None)
        entry.shared._settings["axes"] = tuple(axis for axis in entry.axes if axis != "bin")
        entry.own = {label: own for label, own in entry.own.items() if not bins & set(label.split(","))}
    return model
