"""What fields need said when they are joined, or summed without their positions."""

from collections.abc import Sequence

import numpy as np

from xpolfit.data._dataset import Dataset
from xpolfit.data.events import Events

_APART = (
    "the fields have different centres, and east and north count from each one's own; "
    "for one centre, load them together or with the same position"
)


def is_field(each: Dataset) -> bool:
    return isinstance(each, Events) and each.field is not None


def with_centres_compared(sets: Sequence[Dataset]) -> list[Dataset]:
    """Warn of fields that were loaded about different centres and then added."""
    fields = {each.field: None for each in sets if isinstance(each, Events) and each.field is not None}
    if len({(field.ra, field.dec) for field in fields}) < 2:
        return list(sets)
    ra, dec = np.array([(field.ra, field.dec) for field in fields]).T
    if np.abs(next(iter(fields)).offset_of(ra, dec)).max() < 0.05:
        return list(sets)
    return [each.warned(_APART) if is_field(each) else each for each in sets]


def summed_warning(purpose: str) -> str:
    return (
        f"{purpose} sums the field's events without their positions, so its background counts as source and "
        "dilutes the polarization; fit the field, map it, or load source and background regions instead"
    )
