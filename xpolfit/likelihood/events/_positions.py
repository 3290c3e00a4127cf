"""A field's events against the model, by position."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood._residuals import Residuals, group_edges, group_starts, poisson_pulls
from xpolfit.likelihood.events._emitters import RegionModel
from xpolfit.likelihood.events._region import Region

_RINGS = np.array([0, 8, 16, 28, 45, 70, 110, 170, 260, np.inf])  # arcsec from the field's centre.
_PROFILE = np.array([0, 8, 16, 24, 32, 40, 50, 60, 70, 80, 90, 100, 115, 130, 150, 180, 220, 270, np.inf])
_SIDES = "east", "north", "west", "south"
_LEAST_COUNTS = 30
_POOR = 1e-3


def _ring_name(low: float, high: float) -> str:
    return f"{low:g}–{high:g}″" if np.isfinite(high) else f"beyond {low:g}″"


def _rings(centroids: Array, edges: Array = _RINGS) -> Array:
    return np.searchsorted(edges, np.abs(centroids), side="right") - 1


def residuals_by_position(
    region: Region, model: RegionModel, centroids: Array, observed: Array, expected: Array
) -> list[Residuals]:
    """I, Q and U in the quarters of rings. The last two are effective counts by place and channel."""
    ring, side = _rings(centroids), np.rint(np.angle(centroids) / (np.pi / 2)).astype(int) % 4
    sums = region.cells.moments(2).sums
    squares = (sums[..., 2, 0] + sums[..., 0, 2]) / 2
    modulation = 0 if model.modulation is None else model.modulation[0].reshape(region.cells.shape)
    excess = (sums[..., 1, 0] + 1j * sums[..., 0, 1] - squares * modulation).sum(axis=(0, 2))
    squares, low, high, rows = squares.sum(axis=(0, 2)), region.data.low, region.data.high, []
    starts = group_starts(np.bincount(ring, expected.sum(axis=1), len(_RINGS) - 1), least=8 * _LEAST_COUNTS)
    for first, last in zip(starts, [*starts[1:], len(_RINGS) - 1], strict=True):
        for number, name in enumerate(_SIDES):
            cells, where = (
                (ring >= first) & (ring < last) & (side == number),
                f"{_ring_name(_RINGS[first], _RINGS[last])} {name}",
            )
            counts = expected[cells].sum(axis=0)
            if counts.sum() < _LEAST_COUNTS or not squares[cells].sum() > 0:
                continue
            bands = group_starts(counts, least=max(_LEAST_COUNTS, 0.3 * counts.sum()))
            seen, counts = (np.add.reduceat(each, bands) for each in (observed[cells].sum(axis=0), counts))
            rows.append(
                Residuals(
                    poisson_pulls(seen, counts), np.sqrt(counts), *group_edges(low, high, bands), f"I {where}"
                )
            )
            spread = np.sqrt(squares[cells].sum(keepdims=True))
            pull = excess[cells].sum() / spread
            for stokes, half in (("Q", pull.real), ("U", pull.imag)):
                rows.append(Residuals(half, spread, low[:1], high[-1:], f"{stokes} {where}"))
    return rows


@dataclass(frozen=True)
class Profile:
    """Effective counts in each ring about the field's centre."""

    observed: Array
    expected: Array

    @classmethod
    def of(cls, centroids: Array, observed: Array, expected: Array) -> "Profile":
        return cls(
            *(
                np.bincount(_rings(centroids, _PROFILE), each.sum(axis=1), len(_PROFILE) - 1)
                for each in (observed, expected)
            )
        )


def profile_doubts(profiles: Sequence[Profile]) -> list[str]:
    """The test of the radial profile, for all detectors together."""
    from scipy.special import chdtrc

    observed, expected = (sum(getattr(each, name) for each in profiles) for name in ("observed", "expected"))
    starts = group_starts(np.asarray(expected), least=_LEAST_COUNTS)
    observed, expected = np.add.reduceat(observed, starts), np.add.reduceat(expected, starts)
    pulls = poisson_pulls(observed, expected)
    if len(pulls) < 3 or not chdtrc(len(pulls) - 1, pulls @ pulls) < _POOR:
        return []
    worst = int(np.argmax(np.abs(pulls)))
    where = _ring_name(*_PROFILE[[*starts, -1]][worst : worst + 2])
    return [
        f"the events' radial profile disagrees with the model's (χ² = {pulls @ pulls:.0f} in {len(pulls)} "
        f"rings; {observed[worst] / expected[worst] - 1:+.0%} at {where}), so the PSF or the sources' shapes "
        "are wrong, and their fluxes with them; try psf=, psf_scale='fit', a free position or an extended "
        "component"
    ]
