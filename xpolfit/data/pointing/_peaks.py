"""Finding the sources in a count image, with no model of the PSF or the background.

A source is a peak of the image under a Gaussian window w = exp(−|d|²/2), where d is a pixel's distance from
the window's centre in units of its width. With n the counts, the peak lies where Σ n w d = 0. Its curvature
along an axis is Σ n w (1 − d²), to which an even or a sloping background adds nothing.
"""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array

# The σ of the windows, in arcsec. The first suits IXPE's PSF, and the others find what is extended.
POINT_WIDTH = 9.0
WIDTHS = (POINT_WIDTH, 18.0, 36.0)
_REACH = 4  # A window is cut at this many σ.
_PIXELS_PER_WIDTH = 1.7  # At least, in the image that is searched.
_CANDIDATE_SIGMAS = 4.0
_MOST_CANDIDATES = 30  # For each window.
_SOURCE_SIGMAS = 4.0  # Of the weakest curvature. Noise on a ridge, such as a shell's rim, stays below it.
_LEAST_SHARPNESS = 0.05
_STEPS = 40
_SETTLED = 1e-3  # Of the window's width.
_SAFE_SHARPNESS = 0.2  # Newton's step divides by the sharpness, and by no less than this.
_LONGEST_STEP = 0.5  # Of the window's width.
_SAME_PEAK = 1.5  # Widths of the wider window.
_SEARCHED = 600.0  # arcsec from the middle of the events. The detector's corners lie within it.


@dataclass(frozen=True)
class Peak:
    """A peak under one window."""

    position: complex  # X + iY
    width: float  # The window's σ, in arcsec.
    error: float  # Of the position along its least certain axis, in arcsec.
    height: float  # The sum of both curvatures, in counts. For points it is proportional to the flux.
    significance: float  # Of the curvature along the flattest axis, in σ.
    sharpness: float  # That curvature over Σ n w. A Gaussian source of σ s has width² / (width² + s²).

    @property
    def size(self) -> float:
        """The σ in arcsec of a Gaussian source that is as sharp. A background makes it larger."""
        return self.width * float(np.sqrt(1 / self.sharpness - 1))


class _WindowedCounts:
    """The filled pixels under a window whose centre is X + iY, and whose width is in pixels."""

    def __init__(self, image: Array, centre: complex, width: float) -> None:
        reach = int(_REACH * width) + 1
        left = max(round(centre.real) - reach, 0)
        bottom = max(round(centre.imag) - reach, 0)
        patch = image[bottom : bottom + 2 * reach + 1, left : left + 2 * reach + 1]
        rows, columns = np.nonzero(patch)
        self.counts = patch[rows, columns]
        self.distance = np.array([columns + left - centre.real, rows + bottom - centre.imag]) / width
        self.window = np.exp(-0.5 * (self.distance**2).sum(axis=0))
        weighted = self.counts * self.window
        self.total = weighted.sum()
        self.slope = self.distance @ weighted
        # The curvatures along the two principal axes, the weaker first. The axes are columns.
        self.curvatures, self.axes = np.linalg.eigh(
            self.total * np.eye(2) - (self.distance * weighted) @ self.distance.T
        )

    def step(self) -> complex:
        """Newton's step towards the peak, in widths."""
        curvatures = np.maximum(self.curvatures, _SAFE_SHARPNESS * self.total)
        step = complex(*(self.axes @ (self.slope @ self.axes / curvatures)))
        return step / max(abs(step) / _LONGEST_STEP, 1)

    def peak(self, position: complex, width: float) -> Peak | None:
        """The peak at the window's centre, or None if it is flat along an axis. `width` is in arcsec."""
        sharpness = self.curvatures[0] / self.total
        if sharpness < _LEAST_SHARPNESS:
            return None
        along_axes = self.axes.T @ self.distance
        slope_errors = np.sqrt((self.window * along_axes) ** 2 @ self.counts)
        curvature_error = np.sqrt((self.window * (1 - along_axes[0] ** 2)) ** 2 @ self.counts)
        return Peak(
            position=position,
            width=width,
            error=float(width * (slope_errors / self.curvatures).max()),
            height=float(self.curvatures.sum()),
            significance=float(self.curvatures[0] / curvature_error),
            sharpness=float(sharpness),
        )


def peak_near(image: Array, start: complex, width: float, arcsec: float) -> Peak | None:
    """The peak uphill from X + iY, under a window of `width` arcsec. `arcsec` is the side of a pixel."""
    centre = start
    for _ in range(_STEPS):
        counts = _WindowedCounts(image, centre, width / arcsec)
        if not counts.total:
            return None
        step = counts.step()
        centre += step * width / arcsec
        if abs(step) < _SETTLED:
            return counts.peak(centre, width)
    return None


def height_at(image: Array, position: complex, arcsec: float) -> float:
    """The height that a point source at X + iY has, as in `Peak`, or its noise if that is more."""
    counts = _WindowedCounts(image, position, POINT_WIDTH / arcsec)
    return float(max(counts.curvatures.sum(), np.sqrt(counts.total), 1))


def _candidates(image: Array, width: float) -> Array:
    """X + iY of the likeliest peaks, for a window whose width is in pixels."""
    from scipy.ndimage import gaussian_filter, laplace, maximum_filter

    # Larger pixels are faster, and a candidate's place need not be exact.
    side = max(int(width / _PIXELS_PER_WIDTH), 1)
    binned = np.add.reduceat(image, np.arange(0, image.shape[0], side), axis=0)
    binned = np.add.reduceat(binned, np.arange(0, image.shape[1], side), axis=1)
    width = width / side
    total = gaussian_filter(binned, width, mode="constant", truncate=_REACH) * 2 * np.pi * width**2
    height = -(width**2) * laplace(total)
    # On an even background, the variance of the height is Σ n w.
    significance = height / np.sqrt(total + 1)
    rows, columns = np.nonzero((total == maximum_filter(total, 3)) & (significance > _CANDIDATE_SIGMAS))
    best = np.argsort(-significance[rows, columns])[:_MOST_CANDIDATES]
    return side * (columns[best] + 1j * rows[best]) + (side - 1) * (0.5 + 0.5j)


def _searched_range(counts: Array, arcsec: float) -> slice:
    """The rows or columns to search, from the counts in each. Stray events do not widen it."""
    filled = np.flatnonzero(counts)
    middle = int(np.searchsorted(np.cumsum(counts), counts.sum() / 2))
    reach = int(_SEARCHED / arcsec)
    return slice(max(filled[0], middle - reach), min(filled[-1], middle + reach) + 1)


def find_peaks(image: Array, arcsec: float) -> list[Peak]:
    """The sources in an image [Y, X], each under the narrowest window that shows it, the highest first."""
    if not image.any():
        return []
    rows = _searched_range(image.sum(axis=1), arcsec)
    columns = _searched_range(image.sum(axis=0), arcsec)
    corner = complex(columns.start, rows.start)
    peaks: list[Peak] = []

    def is_new(position: complex, width: float) -> bool:
        return all(abs(position - other.position) * arcsec > _SAME_PEAK * width for other in peaks)

    for width in WIDTHS:
        for start in corner + _candidates(image[rows, columns], width / arcsec):
            peak = peak_near(image, start, width, arcsec) if is_new(start, width) else None
            if peak and peak.significance > _SOURCE_SIGMAS and is_new(peak.position, width):
                peaks.append(peak)
    return sorted(peaks, key=lambda peak: -peak.height)
