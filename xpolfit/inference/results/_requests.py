"""Checks of what a user asks `errors` and `steppar` for."""

from collections.abc import Mapping, Sequence

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Numbers
from xpolfit._units import numbers
from xpolfit.inference.results._names import column_of, matches
from xpolfit.inference.results._records import Record
from xpolfit.likelihood import JointStatistic


def interval_columns(record: Record, statistic: JointStatistic, names: Sequence[str]) -> dict[str, int]:
    """The free slots that the names stand for, or with no names, all but the nuisance ones.

    A slot is keyed by the name as it was given, unless that stands for several.
    """
    columns = {}
    if not names:
        for column, slot in enumerate(statistic.slots):
            if slot.free and not slot.nuisance:
                columns[slot.name] = column
    for name in names:
        full_names = matches(record, name)
        free = [full for full in full_names if statistic.slots[column_of(record, full)].free]
        if not free:
            raise InputError(f"{name} is frozen or linked, so it has no interval")
        for full in free:
            key = name if len(full_names) == 1 else full
            columns[key] = column_of(record, full)
    return columns


def scan_grids(record: Record, statistic: JointStatistic, grids: Mapping[str, Numbers]) -> dict[int, Array]:
    """The values to scan by slot, in each parameter's own unit."""
    by_column = {}
    for name, values in grids.items():
        column = column_of(record, name)
        slot = statistic.slots[column]
        convertible_unit = slot.spec.unit if slot.spec.unit in ("keV", "deg") else ""
        grid = numbers(values, convertible_unit, name)
        if (
            slot.link
            or not grid
            or min(grid) < statistic.lower[column]
            or max(grid) > statistic.upper[column]
        ):
            raise InputError(f"{slot.name}: a scan needs an unlinked parameter and values within its limits")
        by_column[column] = np.array(grid)
    if len(by_column) not in (1, 2):
        raise InputError("steppar: give one or two parameters")
    return by_column
