"""The steady model against which one that changes is tested."""

from collections.abc import Sequence

from xpolfit._errors import InputError
from xpolfit.likelihood import JointStatistic
from xpolfit.models import Model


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
    chosen = [model._find(name)[0] for name in names] or polarimetric or changing
    if not chosen or (steady := [entry.shared.name for entry in chosen if entry not in changing]):
        subject = f"{', '.join(steady)} does" if chosen else "its parameters do"
        raise InputError(
            f"model '{model.expression}': {subject} not change; use vary, or split the data and untie by bin"
        )
    for entry in chosen:
        entry.shared.vary(None)
        entry.shared._settings["axes"] = tuple(axis for axis in entry.axes if axis != "bin")
        entry.own = {label: own for label, own in entry.own.items() if not bins & set(label.split(","))}
    return model
