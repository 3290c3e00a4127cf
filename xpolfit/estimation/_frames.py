"""A result's polarization in the frames of its scattering polarimeters' responses."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xpolfit._axes import axes_of_summary
from xpolfit._report import Rows
from xpolfit._types import Json
from xpolfit.estimation._polarization import Polarization, polarization_cells

_COLUMNS = ("q", "u", "Degree", "Angle (deg)")


def _turned(value: Polarization, angle: float) -> Polarization:
    """The same polarization with its angle smaller by `angle` degrees."""
    cos = math.cos(math.radians(2 * angle))
    sin = math.sin(math.radians(2 * angle))
    rotation = np.array([[cos, sin], [-sin, cos]])
    q, u = (rotation @ [value.q, value.u]).tolist()
    covariance = rotation @ value.covariance @ rotation.T
    q_error, u_error = np.sqrt(np.maximum(np.diag(covariance), 0)).tolist()
    return replace(
        value,
        q=q,
        q_error=q_error,
        u=u,
        u_error=u_error,
        qu_covariance=float(covariance[0, 1]),
        pa=90 - (90 - value.pa + angle) % 180,  # In (−90, 90].
    )


def response_frames(summary: Sequence[Json], polarization: Polarization) -> dict[str, Polarization]:
    """The polarization in the frame of each .prsp response: by detector, or by file if one has several."""
    by_detector: dict[str, float] = {}
    by_file: dict[str, float] = {}
    one_frame_each = True
    for facts in summary:
        angle = facts["selection"].get("frame_angle")
        if angle is None:
            continue
        detector = axes_of_summary(facts)["detector"].label
        if by_detector.get(detector, angle) != angle:
            one_frame_each = False
        by_detector[detector] = angle
        by_file[facts["file"]] = angle
    angles = by_detector if one_frame_each else by_file
    return {name: _turned(polarization, angle) for name, angle in angles.items()}


def response_frame_rows(summary: Sequence[Json], polarization: Polarization) -> Rows | None:
    """The report's table of `response_frames`, or None if there is nothing to show."""
    rows = []
    for name, value in response_frames(summary, polarization).items():
        if value.pd > 0:
            cells = polarization_cells(value)
            rows.append([name] + [cells[column] for column in _COLUMNS])
    return Rows(["In the response's frame", *_COLUMNS], rows) if rows else None
