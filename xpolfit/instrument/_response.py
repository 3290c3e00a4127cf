"""A detector's response: redistribution, area and modulation on one energy grid."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats import MAX_REDISTRIBUTION, CalibrationHeader, Curve, Flaw, Matrix, Origin, edge_doubt

_EDGE_TOLERANCE = 1e-6  # Relative; channel edges are stored as float32.
_HARMLESS = 1e-3  # A flaw that can change no channel of the band by more than this gets only a note.
_DU2_CHANGE = datetime(2025, 4, 14)
_KIND_NAMES = {"arf": "an ARF", "mrf": "an MRF", "modfact": "a modulation factor"}


@dataclass(frozen=True, eq=False)
class Response:
    """For a Q or U spectrum `area` is the MRF. Events have both `area` and `modulated_area`."""

    matrix: Matrix
    area: Array
    modulated_area: Array | None
    headers: tuple[CalibrationHeader, ...]  # The RMF's first.
    area_flaws: tuple[Flaw, ...] = ()
    area_number: int = 0  # From 1, if the ARF's file holds several.

    @property
    def edges(self) -> Array:
        return self.matrix.edges

    @property
    def paths(self) -> list[Path]:
        return [header.path for header in self.headers]

    @property
    def weighting(self) -> str:
        return next((header.weighting for header in self.headers[1:] if header.weighting), "")

    @property
    def tailored(self) -> bool:
        return any(header.tailored for header in self.headers[1:])

    def corrected(self, factor: Array | float) -> Self:
        modulated = None if self.modulated_area is None else self.modulated_area * factor
        return replace(self, area=self.area * factor, modulated_area=modulated)

    def inside(self, band: tuple[float, float]) -> Array:
        return wholly_inside(self.matrix.channel_low, self.matrix.channel_high, band)

    def flaws(self, band: tuple[float, float], *, serious: bool) -> list[str]:
        """What was mended in the files: either what might change a fit in the band, or what cannot."""
        every = (*self.matrix.flaws, *self.area_flaws)
        return [flaw.text for flaw in every if self._matters(flaw, band) == serious]

    def _matters(self, flaw: Flaw, band: tuple[float, float]) -> bool:
        edges, alive = self.edges, np.flatnonzero(self.area > 0)
        doubt = np.broadcast_to(flaw.doubt, len(self.area))
        if not (doubt.any() and len(alive)):
            return False
        if (doubt[(edges[1:] > band[0]) & (edges[:-1] < band[1])] >= 1).any():
            return True
        # Photons from outside the band reach it too. An area that was lost is guessed from its neighbours.
        detected = np.interp(np.arange(len(doubt)), alive, self.area[alive]) * np.diff(edges)
        doubtful, total = (np.stack([doubt * detected, detected]) @ self.matrix.values)[:, self.inside(band)]
        return bool((np.abs(doubtful) > _HARMLESS * np.abs(total)).any())


def wholly_inside(low: Array, high: Array, band: tuple[float, float]) -> Array:
    return (low >= band[0] * (1 - _EDGE_TOLERANCE)) & (high <= band[1] * (1 + _EDGE_TOLERANCE))


def modulation_factor(edges: Array, area: Array, modulated_area: Array, energies: Array) -> Array:
    """MRF / ARF at the given energies."""
    factor = np.divide(modulated_area, area, out=np.zeros_like(area), where=area > 0)
    return np.interp(energies, (edges[:-1] + edges[1:]) / 2, factor)


def _on_grid(curve: Curve, matrix: Matrix) -> Curve:
    """The curve on the matrix's energy bins, which are those that the model is evaluated on."""
    ours, edges, widths = curve.edges, matrix.edges, np.diff(matrix.edges)
    pair = f"{curve.header.path.name} and {matrix.header.path.name}"
    if len(ours) == len(edges):
        lower, upper = edge_doubt(ours[:-1], edges[:-1], widths), edge_doubt(ours[1:], edges[1:], widths)
        doubt = np.maximum(lower, upper)
        if not doubt.any():
            return curve
        # Tools move the outer edges, above all one at zero, and round the others.
        if lower[1:].max(initial=0) < 0.05:
            text = f"{pair} differ in the edges of {np.count_nonzero(doubt)} energy bins; the RMF's are used"
            return replace(curve, edges=edges, flaws=(*curve.flaws, Flaw(text, doubt)))
    nearest = np.rint(np.interp(edges, ours, np.arange(len(ours)))).astype(int)
    if (np.diff(nearest) < 1).any() or not np.allclose(ours[nearest][1:], edges[1:], 1e-4, 1e-6):
        raise InputError(f"{curve.header.path}: its energy grid differs from that of {matrix.header.path}")

    def averaged(values: Array | float) -> Array:
        return np.diff(np.append(0, np.cumsum(values * np.diff(ours)))[nearest]) / np.diff(ours[nearest])

    flaws = [Flaw(flaw.text, averaged(flaw.doubt)) for flaw in curve.flaws]
    text = f"{pair} have different energy bins; the area is averaged over the RMF's. Do they belong together?"
    return replace(curve, edges=edges, values=averaged(curve.values), flaws=(*flaws, Flaw(text, 1.0)))


def _suited(curve: Curve, matrix: Matrix, kinds: tuple[str, ...]) -> Curve:
    header = curve.header
    if header.kind in _KIND_NAMES and header.kind not in kinds:
        raise InputError(f"{header.path}: this is {_KIND_NAMES[header.kind]}, not {_KIND_NAMES[kinds[0]]}")
    return _on_grid(curve, matrix)


def spectrum_response(matrix: Matrix, curve: Curve | None, polarized: bool) -> Response:
    if curve is None:
        return Response(matrix, np.ones(len(matrix.edges) - 1), None, (matrix.header,))
    if polarized and curve.header.kind == "modfact" and not matrix.has_area:
        raise InputError(
            f"{curve.header.path}: this is a modulation factor, not an MRF; give the ARF too, or if the "
            "spectrum is of Q/I or U/I (PHA1QN, PHA1UN), make PHA1Q and PHA1U instead"
        )
    # A matrix that includes the area lacks only the modulation factor.
    curve = _suited(curve, matrix, ("mrf", "modfact") if polarized else ("arf",))
    flaws = curve.flaws
    if matrix.has_area and curve.values.max() > MAX_REDISTRIBUTION:
        sums = matrix.values.sum(axis=1)
        if np.median(sums[sums != 0]) > MAX_REDISTRIBUTION:
            raise InputError(
                f"{curve.header.path}: {matrix.header.path} already includes the area; give arf='none'"
            )
        text = f"{matrix.header.path.name} seems to include an area, but most of its rows sum to 1 or less"
        flaws += (Flaw(f"{text}, so {curve.header.path.name} is applied too", 1.0),)
    return Response(matrix, curve.values, None, (matrix.header, curve.header), flaws, curve.number)


def event_response(matrix: Matrix, area: Curve, modulation: Curve) -> Response:
    """`modulation` is an MRF or a modulation factor."""
    response = spectrum_response(matrix, area, polarized=False)
    area, modulation = _on_grid(area, matrix), _suited(modulation, matrix, ("mrf", "modfact"))
    values, first, second = modulation.values, area.header, modulation.header
    if second.kind == "modfact" or (not second.kind and values.max() <= 1 < area.values.max()):
        values, second = values * area.values, replace(second, kind="modfact")
    elif first.tailored != second.tailored or {first.filter, second.filter} == {"OPEN", "GRAY"}:
        raise InputError(f"{first.path} and {second.path} do not have the same filter and corrections")
    elif {first.weighting, second.weighting} == {"NEFF", "SIMPLE"}:
        raise InputError(f"{first.path} is for {first.weighting} weights but {second.path} is not")
    if (values > area.values * (1 + 1e-5)).any() or np.array_equal(values, area.values):
        raise InputError(f"{second.path}: with {first.path} the modulation factor is not below 1")
    flaws = (*response.area_flaws, *modulation.flaws)
    return replace(response, modulated_area=values, headers=(*response.headers, second), area_flaws=flaws)


def serves(header: CalibrationHeader, weighting: str) -> bool:
    """Whether a calibration file suits data of this weighting, as far as the headers tell."""
    if not (header.weighting and weighting) or header.kind in ("psf", "vign"):
        return True
    if header.kind in ("rmf", "modfact"):
        return (header.weighting == "UNWEIGHTED") == (weighting == "UNWEIGHTED")
    return header.weighting == weighting


def refuse_mismatch(data: str, origin: Origin, weighting: str, headers: Iterable[CalibrationHeader]) -> None:
    for header in headers:
        if header.detector and origin.detector.startswith("DU") and header.detector != origin.detector:
            raise InputError(f"{data} is from {origin.detector} but {header.path} is for {header.detector}")
        if not serves(header, weighting):
            raise InputError(
                f"{data} needs {weighting} responses, but {header.path} is for {header.weighting} data"
            )


def check_match(data: str, origin: Origin, weighting: str, response: Response) -> list[str]:
    """Refuse another detector's or weighting's files. Return warnings about the epoch."""
    refuse_mismatch(data, origin, weighting or response.weighting, response.headers)
    stale = []
    for header in response.headers:
        # Files dated before IXPE's launch belong to no epoch.
        if origin.start and header.detector and header.valid_from and header.valid_from.year >= 2021:
            days = (origin.start - header.valid_from).total_seconds() / 86400
            if not 0 <= days <= 207:  # The first epoch is the longest.
                stale.append(header)
    warnings = []
    if stale:
        names = ", ".join(header.path.name for header in stale)
        warnings.append(
            f"{Path(data).name} starts on {origin.start:%Y-%m-%d}, outside the half-year epoch "
            f"that begins on {stale[0].valid_from:%Y-%m-%d}, of {names}"
        )
    if not origin.builtin and any(header.builtin for header in response.headers):
        warnings.append("these responses are the built-in instrument's, which is not for flight data")
    return warnings


def detector_changes(origin: Origin, seconds: float) -> list[str]:
    """Warnings for data that last this long from their start."""
    if origin.detector != "DU2" or origin.builtin or origin.start is None:
        return []
    changed = (_DU2_CHANGE - origin.start).total_seconds() < max(seconds, 0)
    return ["DU2 changed on 2025-04-14: make sure that its calibration is for data after that date"] * changed
