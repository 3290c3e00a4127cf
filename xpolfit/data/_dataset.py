"""What every data set has."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from xpolfit._axes import Axes, Axis, AxisValue, axis_of_unmarked_bin, shown_labels
from xpolfit._errors import InputError
from xpolfit._report import plain
from xpolfit.data.timing import GoodTime
from xpolfit.formats import Origin
from xpolfit.instrument import Response

IXPE_BAND = (2.0, 8.0)


@dataclass(frozen=True)
class InputFile:
    """A file as it was when it was read."""

    path: Path
    size: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "InputFile":
        status = path.stat()
        return cls(path.resolve(), status.st_size, status.st_mtime_ns)

    def record(self) -> dict[str, Any]:
        """The checksum is None if the file has changed or gone since it was read."""
        checksum = None
        if self.path.is_file() and self == self.of(self.path):
            with self.path.open("rb") as stream:
                checksum = hashlib.file_digest(stream, "sha256").hexdigest()
        return {"path": str(self.path), "bytes": self.size, "sha256": checksum}


@dataclass(frozen=True, eq=False, kw_only=True)
class Dataset:
    """What one detector measured. A new kind of data is a subclass of this, and a `Term` for it."""

    file: str
    origin: Origin
    exposure: float
    axes: Axes  # Its place on each axis that it has: what parameters can be untied by.
    inputs: tuple[InputFile, ...] = ()
    selection: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def labels(self) -> dict[str, str]:
        """Its labels by detector, observation, region and bin. They are for showing; logic reads `axes`."""
        return shown_labels(self.axes)

    def placed(self, axis: Axis, label: str, bounds: tuple[float, float] | None = None) -> Self:
        """The same data set at this place on one axis."""
        return replace(self, axes={**self.axes, axis: AxisValue(label, bounds)})

    @property
    def group(self) -> str:
        return " ".join(self.labels[axis] for axis in ("detector", "region", "bin") if axis in self.labels)

    @property
    def band(self) -> tuple[float, float]:
        raise NotImplementedError

    @property
    def polarimetric(self) -> bool:
        raise NotImplementedError

    @property
    def kind(self) -> str:
        """As reports name it."""
        return str(self.summary()["kind"])

    @property
    def has_channels(self) -> bool:
        """Whether it tells energies apart."""
        return True

    @property
    def has_times(self) -> bool:
        """Whether it can be cut into bins of time."""
        return False

    @property
    def good_time(self) -> GoodTime:
        """When the data were taken, for a model that changes."""
        return GoodTime(np.array([[self.origin.tstart, self.origin.tstop]]), self.origin.mjd_zero)

    def warned(self, *findings: Any) -> Self:
        """The same data set with more findings for reports."""
        return replace(self, warnings=tuple(dict.fromkeys([*self.warnings, *findings])))

    def cut_energy(self, band: tuple[float, float]) -> Self:
        raise InputError(f"{self.file}: these data cannot be cut in energy")

    def signature(self) -> list[float]:
        """Sums that any change to the data, the selection or the response would alter."""
        return [self.exposure, *self.band]

    def summary(self) -> dict[str, Any]:
        """Plain facts for reports and saved results."""
        return {
            "file": self.file,
            "target": self.origin.target,
            "group": self.group,
            "labels": self.labels,
            "axes": plain(dict(self.axes)),
            "exposure": self.exposure,
            "band": [round(edge, 5) for edge in self.band],
            "responses": [],
            "selection": dict(self.selection),
            "notes": list(self.notes),
            "warnings": list(map(str, self.warnings)),
            "kind": type(self).__name__.lower(),
            "counts": None,
            "background_counts": None,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelData(Dataset):
    """Data in the channels of an OGIP response."""

    response: Response

    def signature(self) -> list[float]:
        area, matrix = self.response.area, self.response.matrix
        mean_channel = (area @ matrix.values) @ np.arange(len(matrix.channels))
        return [*super().signature(), area.sum(), float(area @ matrix.edges[1:]), mean_channel]

    def summary(self) -> dict[str, Any]:
        return super().summary() | {
            "responses": [str(path) for path in self.response.paths],
            "notes": [*self.notes, *self.response.flaws(self.band, serious=False)],
            "warnings": list(map(str, [*self.warnings, *self.response.flaws(self.band, serious=True)])),
        }


def axes_of(origin: Origin) -> dict[Axis, AxisValue]:
    """The places on the axes that a file's header gives."""
    axes: dict[Axis, AxisValue] = {
        "detector": AxisValue(origin.detector or "data"),
        "observation": AxisValue(origin.observation or f"{origin.tstart:.0f}"),
    }
    if origin.part:
        axes[origin.part_axis or axis_of_unmarked_bin(origin.part)] = AxisValue(origin.part)
    return axes


def input_files(*paths: Path) -> tuple[InputFile, ...]:
    return tuple(InputFile.of(path) for path in paths if path.is_file())
