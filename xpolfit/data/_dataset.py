"""What every data set has."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from xpolfit.data._response import Response
from xpolfit.formats._headers import Origin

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
    file: str
    origin: Origin
    response: Response
    exposure: float
    labels: Mapping[str, str]  # By detector, observation and bin: what parameters can be untied by.
    inputs: tuple[InputFile, ...] = ()
    selection: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def group(self) -> str:
        return " ".join(self.labels[axis] for axis in ("detector", "bin") if axis in self.labels)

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

    def summary(self) -> dict[str, Any]:
        """Plain facts for reports and saved results."""
        return {
            "file": self.file,
            "target": self.origin.target,
            "group": self.group,
            "labels": dict(self.labels),
            "exposure": self.exposure,
            "band": [round(edge, 5) for edge in self.band],
            "responses": [str(path) for path in self.response.paths],
            "selection": dict(self.selection),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def labels_of(origin: Origin) -> dict[str, str]:
    return {
        "detector": origin.detector or "data",
        "observation": origin.observation or f"{origin.tstart:.0f}",
    } | ({"bin": origin.part} if origin.part else {})


def input_files(*paths: Path) -> tuple[InputFile, ...]:
    return tuple(InputFile.of(path) for path in paths if path.is_file())
