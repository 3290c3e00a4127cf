"""From a table of areas by input angle to R_I, R_Q and R_U on the sky."""

import math
from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data.scattering._counts import reference_photons
from xpolfit.data.scattering._projection import modulation_factors
from xpolfit.formats import ScatteringEvents, ScatteringResponse

_POOR = 0.1  # The misfit of the table, as a share of the area, above which the report warns.
_ON_AXIS = 1e-5  # Radians

_RESPONSE_NOT_LINEAR = FindingKind(
    "response_not_linear",
    meaning="The response's table is not linear in I, Q and U, as a true response is.",
    advice="Check the file. A simulated response may need more photons.",
)


@dataclass(frozen=True, eq=False)
class StokesResponse:
    """R_I, R_Q and R_U in the response's own frame, on bins of energy that do not overlap."""

    edges: Array
    areas: Array  # [stokes, energy, bin], in cm²
    mean_polarized: Array  # [energy, bin]: a second estimate of R_I, with noise of its own.
    notes: tuple[str, ...]
    findings: tuple[Finding, ...]

    def turned(self, angle: float) -> Array:
        """The areas for a frame in which every angle is larger by `angle` degrees."""
        polarized = (self.areas[1] + 1j * self.areas[2]) * np.exp(2j * math.radians(angle))
        return np.array([self.areas[0], polarized.real, polarized.imag])


def _harmonics(degrees: Array) -> Array:
    """[3, angles]: 1, cos 2ψ and sin 2ψ."""
    doubled = 2 * np.radians(degrees)
    return np.array([np.ones(len(doubled)), np.cos(doubled), np.sin(doubled)])


def _separate_q_from_u(degrees: Array) -> bool:
    return bool(modulation_factors(_harmonics(degrees)[:, None]).all())


def _row_shares(table: ScatteringResponse) -> tuple[Array, Array, float]:
    """Edges, each row's share [bin, row] in each bin between them, and how many rows cover an energy."""
    low = table.low
    high = table.high
    edges = np.unique(np.append(low, high))
    shares = ((low <= edges[:-1, None]) & (edges[1:, None] <= high)).astype(float)
    cover = float((high - low).sum() / (np.diff(edges) @ shares.any(axis=1)))
    if cover < 1.001:
        return edges, shares, 1.0
    # Rows that overlap are samples of the area at their centres. Added as they are, they would count each
    # photon several times, so each stands only for the step to the next centre.
    steps = np.diff((low + high) / 2)
    return edges, shares * np.minimum(np.append(steps, steps[-1]) / (high - low), 1), cover


def _misfit(found: Array, expected: Array) -> float:
    """The RMS difference, as a share of the RMS of what is expected."""
    return float(np.sqrt(np.mean((found - expected) ** 2) / np.mean(expected**2)))


def stokes_response(table: ScatteringResponse) -> StokesResponse:
    """R_Q and R_U by least squares over the input angles. R_I is the unpolarized table."""
    if not _separate_q_from_u(table.input_angles):
        raise InputError(
            f"{table.path}: its input angles cannot give both q and u; three must differ modulo 180°"
        )
    # Judged by the geometry, since the noise of a simulated table would pass for a modulation.
    if not _separate_q_from_u((table.bin_low + table.bin_high) / 2):
        raise InputError(
            f"{table.path}: its {len(table.bin_low)} angle bins cannot give both q and u; "
            "three must differ modulo 180°"
        )
    harmonics = _harmonics(table.input_angles)
    parts = np.einsum("as,eab->seb", np.linalg.pinv(harmonics), table.polarized)
    described = np.einsum("sa,seb->eab", harmonics, parts)
    edges, shares, cover = _row_shares(table)
    photons = reference_photons(edges) @ shares
    folded = _misfit(np.tensordot(photons, table.polarized, 1), np.tensordot(photons, described, 1))
    offset = _misfit(photons @ parts[0], photons @ table.unpolarized)
    notes = [
        f"a constant, cos 2ψ and sin 2ψ describe the response's {len(table.input_angles)} input angles to "
        f"{_misfit(table.polarized, described):.1%} RMS, or {folded:.1%} summed over energy; "
        f"the constant and the unpolarized table differ by {offset:.1%}"
    ]
    if cover > 1:
        notes.append(
            f"the response's energy bins overlap {cover:.1f}-fold, so each is weighted by the step "
            "to the next, and no photon counts twice"
        )
    findings = []
    departure = max(folded, offset)
    if departure > _POOR:
        message = f"{table.path.name} is not linear in I, Q and U: it departs from that by {departure:.0%}"
        findings.append(_RESPONSE_NOT_LINEAR(message))
    areas = shares @ np.array([table.unpolarized, *parts[1:]])
    return StokesResponse(edges, areas, shares @ parts[0], tuple(notes), tuple(findings))


def frame_angle(events: ScatteringEvents) -> float | None:
    """The position angle of the response's north, in [0°, 180°); None if the header cannot give it.

    That north points from the source to the instrument's Z axis, or along X for a source on the axis.
    """
    from astropy.coordinates import angular_separation, position_angle

    if events.source is None or events.z_axis is None:
        return None
    source = np.radians(events.source)
    axis = np.radians(events.z_axis)
    if math.sin(angular_separation(*source, *axis)) < _ON_AXIS:
        if events.x_axis is None:
            return None
        axis = np.radians(events.x_axis)
    return float(position_angle(*source, *axis).deg % 180)
