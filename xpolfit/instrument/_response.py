"""A detector's response: redistribution, area and modulation on one energy grid."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.formats import MAX_REDISTRIBUTION, CalibrationHeader, Curve, Flaw, Matrix, edge_doubt

_EDGE_TOLERANCE = 1e-6  # Relative; channel edges are stored as float32.
_HARMLESS = 1e-3  # A flaw that can change no channel of the band by more than this gets only a note.
_ROUNDED_EDGE = 0.05  # In widths of a bin. Edges that moved by less belong to the same grid.
_KIND_NAMES = {"arf": "an ARF", "mrf": "an MRF", "modfact": "a modulation factor"}

GRIDS_DIFFER = FindingKind(
    "response_grids_differ",
    meaning="The energy bins of an ARF or MRF are not those of the RMF. The area is put on the RMF's bins.",
    advice="Check that the two files were made for each other.",
)
AREA_TWICE = FindingKind(
    "area_twice",
    meaning="The matrix seems to include an effective area, and an ARF is applied too.",
    advice="If the matrix does include the area, give `arf='none'`.",
)


@dataclass(frozen=True, eq=False)
class Response:
    """A matrix, and areas in cm² as (energy bins,).

    For a Q or U spectrum `area` is the MRF. Events have both: `area` is the ARF and `modulated_area` the MRF.
    """

    matrix: Matrix
    area: Array
    modulated_area: Array | None
    headers: tuple[CalibrationHeader, ...]  # Of the RMF, and then of `area` and `modulated_area` if any.
    area_flaws: tuple[Flaw, ...] = ()
    area_number: int = 0  # From 1, if the ARF's file holds several.

    @property
    def edges(self) -> Array:
        """The edges of the bins of true energy, in keV."""
        return self.matrix.edges

    @property
    def paths(self) -> list[Path]:
        """The files that it was read from, the RMF first."""
        return [header.path for header in self.headers]

    @property
    def weighting(self) -> str:
        """The weighting that the areas are for, or "" if their headers do not say."""
        return next((header.weighting for header in self.headers[1:] if header.weighting), "")

    @property
    def tailored(self) -> bool:
        """Whether an area was made for one observation, and so holds corrections already."""
        return any(header.tailored for header in self.headers[1:])

    def corrected(self, factor: Array | float) -> Self:
        """Multiply both areas by a number, or by a factor for each energy bin."""
        modulated = None if self.modulated_area is None else self.modulated_area * factor
        return replace(self, area=self.area * factor, modulated_area=modulated)

    def inside(self, band: tuple[float, float]) -> Array:
        """Tell for each channel whether it lies wholly inside a band in keV."""
        return wholly_inside(self.matrix.channel_low, self.matrix.channel_high, band)

    def flaws(self, band: tuple[float, float], *, serious: bool) -> list[Finding]:
        """Return what was mended in the files: either what might change a fit in the band, or what cannot."""
        flaws = self.matrix.flaws + self.area_flaws
        return [flaw.finding for flaw in flaws if self._matters(flaw, band) == serious]

    def _matters(self, flaw: Flaw, band: tuple[float, float]) -> bool:
        bins_with_area = np.flatnonzero(self.area > 0)
        doubt = np.broadcast_to(flaw.doubt, len(self.area))
        if not (doubt.any() and len(bins_with_area)):
            return False
        in_band = (self.edges[1:] > band[0]) & (self.edges[:-1] < band[1])
        if (doubt[in_band] >= 1).any():
            return True
        # Photons from outside the band reach it too. An area that was lost is guessed from its neighbours.
        area = np.interp(np.arange(len(doubt)), bins_with_area, self.area[bins_with_area])
        detected = area * np.diff(self.edges)
        channels = self.inside(band)
        all_counts = (detected @ self.matrix.values)[channels]
        doubtful_counts = ((doubt * detected) @ self.matrix.values)[channels]
        return bool((np.abs(doubtful_counts) > _HARMLESS * np.abs(all_counts)).any())


def wholly_inside(low: Array, high: Array, band: tuple[float, float]) -> Array:
    """Tell for each channel from `low` to `high` whether it lies wholly inside the band. All are in keV."""
    return (low >= band[0] * (1 - _EDGE_TOLERANCE)) & (high <= band[1] * (1 + _EDGE_TOLERANCE))


def modulation_factor(edges: Array, area: Array, modulated_area: Array, energies: Array) -> Array:
    """Return μ = MRF / ARF at `energies` in keV, interpolated linearly between the bins' centres."""
    factor = np.divide(modulated_area, area, out=np.zeros_like(area), where=area > 0)
    centres = (edges[:-1] + edges[1:]) / 2
    return np.interp(energies, centres, factor)


def _averaged_onto(curve: Curve, matrix: Matrix) -> Curve:
    """Average a curve over the matrix's energy bins, whose edges must be among its own."""
    nearest = np.rint(np.interp(matrix.edges, curve.edges, np.arange(len(curve.edges)))).astype(int)
    shared_edges = curve.edges[nearest]
    edges_agree = np.allclose(shared_edges[1:], matrix.edges[1:], rtol=1e-4, atol=1e-6)
    if (np.diff(nearest) < 1).any() or not edges_agree:
        raise InputError(f"{curve.header.path}: its energy grid differs from that of {matrix.header.path}")

    def averaged(values: Array | float) -> Array:
        integral = np.append(0, np.cumsum(values * np.diff(curve.edges)))
        return np.diff(integral[nearest]) / np.diff(shared_edges)

    flaws = [Flaw(flaw.finding, averaged(flaw.doubt)) for flaw in curve.flaws]
    message = (
        f"{curve.header.path.name} and {matrix.header.path.name} have different energy bins; "
        "the area is averaged over the RMF's. Do they belong together?"
    )
    flaws.append(Flaw(GRIDS_DIFFER(message), 1.0))
    return replace(curve, edges=matrix.edges, values=averaged(curve.values), flaws=tuple(flaws))


def _on_grid(curve: Curve, matrix: Matrix) -> Curve:
    """Put a curve on the matrix's energy bins, which are those that the model is evaluated on."""
    if len(curve.edges) != len(matrix.edges):
        return _averaged_onto(curve, matrix)
    widths = np.diff(matrix.edges)
    lower_shift = edge_doubt(curve.edges[:-1], matrix.edges[:-1], widths)
    upper_shift = edge_doubt(curve.edges[1:], matrix.edges[1:], widths)
    doubt = np.maximum(lower_shift, upper_shift)
    if not doubt.any():
        return curve
    # Tools move the outer edges, above all one at zero, and round the others.
    if lower_shift[1:].max(initial=0) >= _ROUNDED_EDGE:
        return _averaged_onto(curve, matrix)
    message = (
        f"{curve.header.path.name} and {matrix.header.path.name} differ in the edges of "
        f"{np.count_nonzero(doubt)} energy bins; the RMF's are used"
    )
    return replace(curve, edges=matrix.edges, flaws=(*curve.flaws, Flaw(GRIDS_DIFFER(message), doubt)))


def _require_kind(header: CalibrationHeader, kinds: tuple[str, ...]) -> None:
    if header.kind in _KIND_NAMES and header.kind not in kinds:
        raise InputError(f"{header.path}: this is {_KIND_NAMES[header.kind]}, not {_KIND_NAMES[kinds[0]]}")


def _second_area_flaw(matrix: Matrix, curve: Curve) -> Flaw:
    """Refuse an area for a matrix that clearly includes one. Return the flaw if that is not clear."""
    row_sums = matrix.values.sum(axis=1)
    if np.median(row_sums[row_sums != 0]) > MAX_REDISTRIBUTION:
        raise InputError(
            f"{curve.header.path}: {matrix.header.path} already includes the area; give arf='none'"
        )
    message = (
        f"{matrix.header.path.name} seems to include an area, but most of its rows sum to 1 or less, "
        f"so {curve.header.path.name} is applied too"
    )
    return Flaw(AREA_TWICE(message), 1.0)


def spectrum_response(matrix: Matrix, curve: Curve | None, polarized: bool) -> Response:
    """Join a matrix with an ARF, or with an MRF if the spectrum is `polarized`, that is, of Q or U."""
    if curve is None:
        return Response(matrix, np.ones(len(matrix.edges) - 1), None, (matrix.header,))
    # Only a matrix that includes the area lacks nothing but the modulation factor.
    if polarized and curve.header.kind == "modfact" and not matrix.has_area:
        raise InputError(
            f"{curve.header.path}: this is a modulation factor, not an MRF; give the ARF too, or if the "
            "spectrum is of Q/I or U/I (PHA1QN, PHA1UN), make PHA1Q and PHA1U instead"
        )
    _require_kind(curve.header, ("mrf", "modfact") if polarized else ("arf",))
    curve = _on_grid(curve, matrix)
    flaws = curve.flaws
    if matrix.has_area and curve.values.max() > MAX_REDISTRIBUTION:
        flaws += (_second_area_flaw(matrix, curve),)
    return Response(matrix, curve.values, None, (matrix.header, curve.header), flaws, curve.number)


def _refuse_unlike_pair(arf: CalibrationHeader, mrf: CalibrationHeader) -> None:
    if arf.tailored != mrf.tailored or {arf.filter, mrf.filter} == {"OPEN", "GRAY"}:
        raise InputError(f"{arf.path} and {mrf.path} do not have the same filter and corrections")
    if {arf.weighting, mrf.weighting} == {"NEFF", "SIMPLE"}:
        raise InputError(f"{arf.path} is for {arf.weighting} weights but {mrf.path} is not")


def event_response(matrix: Matrix, area: Curve, modulation: Curve) -> Response:
    """Join a matrix with an ARF and with `modulation`, which is an MRF or a modulation factor."""
    response = spectrum_response(matrix, area, polarized=False)
    _require_kind(modulation.header, ("mrf", "modfact"))
    modulation = _on_grid(modulation, matrix)
    header = modulation.header
    looks_like_a_factor = not header.kind and modulation.values.max() <= 1 < response.area.max()
    if header.kind == "modfact" or looks_like_a_factor:
        modulated_area = modulation.values * response.area
        header = replace(header, kind="modfact")
    else:
        _refuse_unlike_pair(area.header, header)
        modulated_area = modulation.values
    exceeds_area = (modulated_area > response.area * (1 + 1e-5)).any()  # The margin is float32's rounding.
    if exceeds_area or np.array_equal(modulated_area, response.area):
        raise InputError(
            f"{header.path}: with {area.header.path} the modulation factor is not below 1; "
            "give an ARF and an MRF of one release"
        )
    return replace(
        response,
        modulated_area=modulated_area,
        headers=(*response.headers, header),
        area_flaws=response.area_flaws + modulation.flaws,
    )
