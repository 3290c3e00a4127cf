"""The axes along which data sets differ, and a data set's place on one of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

Axis = Literal["detector", "observation", "region", "time", "phase", "energy"]
AXES: tuple[Axis, ...] = get_args(Axis)
BIN_AXES: tuple[Axis, ...] = ("time", "phase", "energy")  # Those of `split`. Users call them "bin" together.


@dataclass(frozen=True)
class AxisValue:
    """A data set's place on one axis.

    `label`, such as "DU2" or "phase3", is for showing and for users to choose groups by. `bounds` is a
    bin's range in seconds of TIME, cycles or keV, if it is known.
    """

    label: str
    bounds: tuple[float, float] | None = None


Axes = Mapping[Axis, AxisValue]


def with_place(axes: Axes, axis: Axis, place: AxisValue) -> dict[Axis, AxisValue]:
    """The axes with one more place. Bins keep the order of `BIN_AXES`, whichever split was made first."""
    placed = {**axes, axis: place}
    if axis in BIN_AXES:
        for bin_axis in BIN_AXES:
            if bin_axis in placed:
                placed[bin_axis] = placed.pop(bin_axis)
    return placed


def group_labels(group: str) -> frozenset[str]:
    """The labels in the name of a group, such as "DU2, phase3". Their order and letter case are free."""
    return frozenset(label.strip().lower() for label in group.split(","))


def is_in_group(axes: Axes, group: str) -> bool:
    """Whether a data set with these axes has every label of a group that a user named."""
    return group_labels(group) <= {place.label.lower() for place in axes.values()}


def bin_label(axes: Axes) -> str:
    """The labels of a data set's bins of time, phase and energy, joined by commas; empty if it is unsplit."""
    return ",".join(value.label for axis, value in axes.items() if axis in BIN_AXES)


def shown_labels(axes: Axes) -> dict[str, str]:
    """The labels as reports and saved results give them: by detector, observation, region and bin."""
    labels: dict[str, str] = {}
    for axis, value in axes.items():
        if axis in BIN_AXES:
            labels["bin"] = bin_label(axes)
        else:
            labels[axis] = value.label
    return labels


def axis_of_unmarked_bin(label: str) -> Axis:
    """The axis of a bin in a file that does not state it, as those of releases 1 and 2 do not."""
    stem = label.rpartition("_")[2].rstrip("0123456789")
    numbered = label[-1:].isdigit()
    if numbered and stem == "phase":
        return "phase"
    if numbered and stem == "energy":
        return "energy"
    return "time"


def axes_of_summary(summary: Mapping) -> dict[Axis, AxisValue]:
    """A data set's axes, from its `summary()` or from that summary in a saved result."""
    if "axes" in summary:
        return {
            axis: AxisValue(saved["label"], tuple(saved["bounds"]) if saved["bounds"] else None)
            for axis, saved in summary["axes"].items()
        }
    axes: dict[Axis, AxisValue] = {}
    for name, label in summary["labels"].items():
        axis = axis_of_unmarked_bin(label) if name == "bin" else name
        axes[axis] = AxisValue(label)
    return axes
