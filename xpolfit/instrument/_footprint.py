"""The detector's outline on the sky, measured from where its events end."""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array

_BLOCK = 6  # Sky pixels along a side of the bins that are fitted.
# In arcsec from the detector's middle. IXPE's sides lie at about 345, and its corners at 490.
_CORNERS = (370.0, 560.0)
_RIM = (220.0, 620.0)
_HALF_SIDES = (250.0, 480.0)
_MOST_BLUR = 100.0
_SQUARE = 15.0  # Rayleigh's statistic for four corners; chance gives more once in three million.


@dataclass(frozen=True)
class Footprint:
    """A rectangle whose edges dither has blurred. Positions are X + iY, in sky pixels."""

    middle: complex
    half_width: float
    half_height: float
    angle: float  # radians
    blur: float  # The σ of the pointing along one axis.

    def share(self, position: Array) -> Array:
        """Of the time that a position is on the detector."""
        from scipy.special import ndtr

        own = (position - self.middle) * np.exp(-1j * self.angle)
        across, up = self.half_width - np.abs(own.real), self.half_height - np.abs(own.imag)
        return ndtr(across / self.blur) * ndtr(up / self.blur)


def _blocks(image: Array) -> tuple[Array, Array]:
    """Counts and positions of coarse bins."""
    count = len(image) // _BLOCK
    counts = image[: count * _BLOCK, : count * _BLOCK].reshape(count, _BLOCK, count, _BLOCK).sum(axis=(1, 3))
    middles = np.arange(count) * _BLOCK + (_BLOCK - 1) / 2
    return counts.ravel(), (middles + 1j * middles[:, None]).ravel()


def footprint(image: Array, arcsec: float) -> Footprint | None:
    """From counts indexed [Y, X], in pixels of `arcsec`. None if the events show no edge.

    The rim is fitted as a flat background and the wings of the brightest source, times the footprint.
    """
    from scipy.optimize import least_squares
    from scipy.special import xlogy

    counts, position = _blocks(image)
    if not counts.any():
        return None
    middle, brightest = position[counts > 0].mean(), position[counts.argmax()]
    distance = np.abs(position - middle) * arcsec
    far = (distance > _CORNERS[0]) & (distance < _CORNERS[1])
    corners = counts[far] @ np.exp(4j * np.angle(position[far] - middle))
    if abs(corners) ** 2 <= _SQUARE * counts[far].sum():
        return None
    from_source = np.abs(position - brightest) * arcsec
    rim = (distance > _RIM[0]) & (distance < _RIM[1]) & (from_source > _RIM[0] / 2)
    level = counts[rim & (distance < 300)].mean() + 1e-3
    counts, position, from_source = counts[rim], position[rim], from_source[rim] / 300
    bin_blur = _BLOCK / 12**0.5

    def outline(values: Array, blur: float) -> Footprint:
        return Footprint(complex(*values[:2]), values[2], values[3], values[4], blur)

    def deviations(values: Array) -> Array:
        flat, wings, slope, stray = values[6:]
        share = outline(values, np.hypot(values[5], bin_blur)).share(position)
        mean = level * ((flat + wings * from_source**-slope) * share + stray)
        return np.sign(counts - mean) * np.sqrt(2 * np.abs(mean - counts + xlogy(counts, counts / mean)))

    half, blur = 345 / arcsec, 25 / arcsec
    start = [middle.real, middle.imag, half, half, np.angle(-corners) / 4, blur, 0.7, 0.3, 2.8, 0.01]
    lower, upper = [-np.inf] * 5 + [0, 0, 0, 2, 1e-4], [np.inf] * 8 + [4, 1]
    # The loss keeps a second source in the rim from moving the edges.
    values = least_squares(
        deviations, start, bounds=(lower, upper), x_scale="jac", loss="soft_l1", f_scale=3, ftol=1e-4
    ).x
    sides = values[2:4] * arcsec
    if sides.min() < _HALF_SIDES[0] or sides.max() > _HALF_SIDES[1] or values[5] * arcsec > _MOST_BLUR:
        return None
    return outline(values, float(np.hypot(values[5], 12**-0.5)))
