"""A result's polarization in the frames of its scattering polarimeters' responses."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from xpolfit._report import Block, Printable, Rows
from xpolfit.estimation._polarization import Polarization
from xpolfit.estimation._table import QuickLookResult
from xpolfit.estimation._wording import polarization_rows

_COLUMNS = ("q", "u", "Degree", "Angle (deg)")


def _turned(value: Polarization, angle: float) -> Polarization:
    """With the angle smaller by `angle` degrees."""
    cos, sin = math.cos(math.radians(2 * angle)), math.sin(math.radians(2 * angle))
    rotation = np.array([[cos, sin], [-sin, cos]])
    q, u = (rotation @ [value.q, value.u]).tolist()
    covariance = rotation @ value.covariance @ rotation.T
    q_error, u_error = np.sqrt(np.maximum(np.diag(covariance), 0)).tolist()
    errors = {"q_error": q_error, "u_error": u_error, "qu_covariance": float(covariance[0, 1])}
    return replace(value, q=q, u=u, pa=90 - (90 - value.pa + angle) % 180, **errors)


class ResponseFrames(Printable):
    """For results: the polarization in the frame of each scattering polarimeter's response."""

    @property
    def response_frames(self) -> dict[str, Polarization]:
        """`polarization` in the frame of each .prsp response, by detector; by file if those repeat."""
        result: Any = self  # A quick look has its data; a fit or posterior may have only their record.
        summary = result._data.summary if isinstance(self, QuickLookResult) else result._record.data
        frames = [
            (each["labels"]["detector"], each["file"], each["selection"]["frame_angle"])
            for each in summary
            if "frame_angle" in each["selection"]
        ]
        angles = {detector: angle for detector, _, angle in frames}
        if any(angles[detector] != angle for detector, _, angle in frames):
            angles = {file: angle for _, file, angle in frames}
        return {name: _turned(result.polarization, angle) for name, angle in angles.items()}

    def _blocks(self) -> list[Block]:
        blocks = super()._blocks()
        shown = {name: value for name, value in self.response_frames.items() if value.pd > 0}
        if not shown:
            return blocks
        table = polarization_rows(list(shown.values()))
        places = [table.header.index(column) for column in _COLUMNS]
        rows = [[name, *(row[at] for at in places)] for name, row in zip(shown, table.rows, strict=True)]
        return [*blocks[:-1], Rows(["In the response's frame", *_COLUMNS], rows), blocks[-1]]
