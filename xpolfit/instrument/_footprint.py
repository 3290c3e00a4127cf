"""The detector's outline on the sky, measured from where its events end."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xpolfit._types import Array

_BLOCK = 6  # Sky pixels along a side of the bins that are fitted.
_UNIFORM_SIGMA = 12**-0.5  # The standard deviation of a position within a bin of width 1.
_LEAST_RAYLEIGH = 15.0  # Rayleigh's statistic for four corners; chance gives more once in three million.
# These are in arcsec from the detector's middle. IXPE's sides lie at about 345, and its corners at 490.
_CORNERS = (370.0, 560.0)
_RIM = (220.0, 620.0)
_WELL_INSIDE = 300.0
_USUAL_HALF_SIDE = 345.0
_HALF_SIDES = (250.0, 480.0)
# These are the σ of the pointing, in arcsec.
_USUAL_BLUR = 25.0
_MOST_BLUR = 100.0


@dataclass(frozen=True)
class Footprint:
    """A rectangle whose edges dither has blurred. Positions are X + iY, and all lengths are in sky pixels."""

    middle: complex
    half_width: float
    half_height: float
    angle: float  # radians
    blur: float  # The σ of the pointing along one axis.

    def share(self, position: Array) -> Array:
        """Return the share of the time that each position is on the detector."""
        from scipy.special import ndtr

        on_detector = (position - self.middle) * np.exp(-1j * self.angle)
        to_side = self.half_width - np.abs(on_detector.real)
        to_top = self.half_height - np.abs(on_detector.imag)
        return ndtr(to_side / self.blur) * ndtr(to_top / self.blur)


class _RimParameters(NamedTuple):
    """What is fitted to the rim: the footprint in sky pixels, and brightnesses in units of the rim's mean."""

    x: float
    y: float
    half_width: float
    half_height: float
    angle: float
    blur: float
    flat: float  # The background.
    wings: float  # The brightest source's light, at _WELL_INSIDE from it.
    wing_index: float  # The wings fall as the distance to the power of minus this.
    stray: float  # Events that lie off the detector.

    def footprint(self, bin_width: float) -> Footprint:
        """Return the footprint as it is seen in bins of this many sky pixels, which blur it further."""
        blur = float(np.hypot(self.blur, bin_width * _UNIFORM_SIGMA))
        return Footprint(complex(self.x, self.y), self.half_width, self.half_height, self.angle, blur)


_LOWER = _RimParameters._make([-np.inf] * 10)._replace(blur=0, flat=0, wings=0, wing_index=2, stray=1e-4)
_UPPER = _RimParameters._make([np.inf] * 10)._replace(wing_index=4, stray=1)


def _coarse_bins(image: Array) -> tuple[Array, Array]:
    """Return the counts and the positions X + iY of bins of _BLOCK × _BLOCK pixels, each as (bins,)."""
    count = len(image) // _BLOCK
    cropped = image[: count * _BLOCK, : count * _BLOCK]
    counts = cropped.reshape(count, _BLOCK, count, _BLOCK).sum(axis=(1, 3))
    middles = np.arange(count) * _BLOCK + (_BLOCK - 1) / 2
    return counts.ravel(), (middles + 1j * middles[:, None]).ravel()


def _fit_rim(
    counts: Array, position: Array, from_source: Array, level: float, start: _RimParameters
) -> _RimParameters:
    """Fit the rim's bins. `from_source` is in arcsec, and `level` is the counts of a bin on the detector."""
    from scipy.optimize import least_squares
    from scipy.special import xlogy

    scaled_distance = from_source / _WELL_INSIDE

    def deviance_residuals(values: Array) -> Array:
        trial = _RimParameters._make(values)
        brightness = trial.flat + trial.wings * scaled_distance**-trial.wing_index
        mean = level * (brightness * trial.footprint(_BLOCK).share(position) + trial.stray)
        deviance = 2 * np.abs(mean - counts + xlogy(counts, counts / mean))
        return np.sign(counts - mean) * np.sqrt(deviance)

    # The loss keeps a second source in the rim from moving the edges.
    solution = least_squares(
        deviance_residuals,
        start,
        bounds=(_LOWER, _UPPER),
        x_scale="jac",
        loss="soft_l1",
        f_scale=3,
        ftol=1e-4,
    )
    return _RimParameters._make(solution.x)


def footprint(image: Array, arcsec: float) -> Footprint | None:
    """Measure the footprint in counts indexed [Y, X], in pixels of `arcsec`. Return None if no edge shows.

    The rim is fitted as a flat background and the wings of the brightest source, times the footprint.
    """
    counts, position = _coarse_bins(image)
    if not counts.any():
        return None
    middle = position[counts > 0].mean()
    from_middle = np.abs(position - middle) * arcsec
    from_source = np.abs(position - position[counts.argmax()]) * arcsec

    # Far out, only the four corners hold events. Their fourth harmonic shows the square, and its angle.
    far = (from_middle > _CORNERS[0]) & (from_middle < _CORNERS[1])
    harmonic = counts[far] @ np.exp(4j * np.angle(position[far] - middle))
    if abs(harmonic) ** 2 <= _LEAST_RAYLEIGH * counts[far].sum():
        return None

    rim = (from_middle > _RIM[0]) & (from_middle < _RIM[1]) & (from_source > _RIM[0] / 2)
    level = counts[rim & (from_middle < _WELL_INSIDE)].mean() + 1e-3  # It must not be zero.
    start = _RimParameters(
        x=middle.real,
        y=middle.imag,
        half_width=_USUAL_HALF_SIDE / arcsec,
        half_height=_USUAL_HALF_SIDE / arcsec,
        angle=np.angle(-harmonic) / 4,
        blur=_USUAL_BLUR / arcsec,
        flat=0.7,
        wings=0.3,
        wing_index=2.8,
        stray=0.01,
    )
    best = _fit_rim(counts[rim], position[rim], from_source[rim], level, start)
    half_sides = np.array([best.half_width, best.half_height]) * arcsec
    if half_sides.min() < _HALF_SIDES[0] or half_sides.max() > _HALF_SIDES[1]:
        return None
    if best.blur * arcsec > _MOST_BLUR:
        return None
    return best.footprint(bin_width=1)
