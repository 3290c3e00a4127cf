"""Whether the data can give the shape of a spectrum at all."""

from collections.abc import Sequence

from xpolfit.data import Dataset
from xpolfit.models import Binding


def shape_doubts(sets: Sequence[Dataset], binding: Binding) -> list[str]:
    """With one channel, a free shape follows only the response's errors, and can hide a poor fit."""
    if len({each.band for each in sets}) > 1 or any(each.has_channels for each in sets):
        return []
    shaping = [
        place
        for place, each in enumerate(binding.components)
        if each.kind not in ("polarization", "rotation") and each.name != "constant"
    ]
    free = [
        slot.name
        for slot in binding.slots
        if slot.free and slot.position in shaping and slot.spec.role not in ("norm", "log_norm")
    ]
    text = f"counts with no channels of energy cannot give {', '.join(free)}: freeze that, or add a spectrum"
    return [text] if free else []
