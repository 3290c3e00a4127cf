"""Dividing a field into cells of position, from its image alone.

Merging pixels loses the Fisher information Σ counts × (g − its mean in the cell)², where g is the
derivative of ln(rate) by a parameter. The model is not known here, so three kinds of g stand for all:
the image's own structure, a faint point at the centre, and polarization that turns about the centre.
"""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array

MAX_CELLS = 500
_SIDES = (32, 16, 8, 4, 2, 1)  # Of cells, in pixels.
_SCALES = (16.0, 8.0, 4.0, 2.0)  # The σ of the smoothing, in pixels.
_SIGNIFICANT = 4.0
_FAINT = 10.0  # The signal-to-noise ratio of the point that is always allowed for.
_LOSS = 7e-4  # A cell is split if it loses more than this share of the information.
_POINT_WEIGHT = 3.0  # Telling a point from a nebula uses only part of its information.
_STRUCTURE_WEIGHT = 0.3  # A component's share of the light varies less than ln(rate) does.
_TURNING_FROM = 20.0  # arcsec; closer to the centre, the PSF washes a turning angle out.


@dataclass(frozen=True, eq=False)
class Brightness:
    """Smoothed counts per wholly covered pixel."""

    total: Array
    floor: float  # The level of the field's faintest parts.

    @property
    def source(self) -> Array:
        return (self.total - self.floor).clip(0)

    @property
    def clear_source(self) -> Array:
        """Where it is too bright to be an uneven background."""
        return np.where(self.total > 1.5 * self.floor, self.source, 0.0)


def smoothed(counts: Array, coverage: Array) -> Brightness:
    """From coarse scales to fine, take in only the structure that noise cannot explain."""
    from scipy.ndimage import gaussian_filter, maximum_filter

    level = np.full(counts.shape, max(counts.sum(), 1) / coverage.sum())
    # The coarsest scale is passed twice, since the first pass starts far from a bright source's wings.
    for scale in (_SCALES[0], *_SCALES):
        pixels = 4 * np.pi * scale**2  # That a Gaussian kernel averages over, in effect.
        seen, expected = (
            gaussian_filter(each, scale, mode="constant", truncate=3) * pixels
            for each in (counts.astype(float), level * coverage)
        )
        stands_out = 2 * np.abs(np.sqrt(seen + 0.375) - np.sqrt(expected + 0.375)) > _SIGNIFICANT
        trust = gaussian_filter(maximum_filter(stands_out, int(4 * scale) + 1).astype(float), scale / 2)
        level = level * ((seen + 1) / (expected + 1)) ** trust
    return Brightness(level, float(np.quantile(level[coverage > 0], 0.25)))


def _scores(brightness: Brightness, coverage: Array, offsets: Array, point: Array) -> tuple[Array, Array]:
    """The counts in each pixel, and the kinds of g, scaled so that losses are shares."""
    point = point / max(point.max(), 1e-300)
    faint = _FAINT / np.sqrt(max((coverage * point**2 / brightness.total).sum(), 1e-300)) * point
    # A field that leaves its centre out holds only the far wings of such a point.
    faint = np.minimum(faint, _FAINT**2 * point)
    rate = brightness.total + faint
    counts, source = rate * coverage, (brightness.source + faint) / rate
    turning = source * offsets**2 / (np.abs(offsets) ** 2 + _TURNING_FROM**2)
    of_source, of_point = ((counts * each**2).sum() + 1e-300 for each in (source, faint / rate))
    scores = [
        np.log(rate) * np.sqrt(_STRUCTURE_WEIGHT / of_source),
        faint / rate * np.sqrt(_POINT_WEIGHT / of_point),
        turning.real / np.sqrt(of_source),
        turning.imag / np.sqrt(of_source),
    ]
    return counts, np.array(scores)


def _block_sums(values: Array, side: int) -> Array:
    *rest, rows, columns = values.shape
    return values.reshape(*rest, rows // side, side, columns // side, side).sum(axis=(-3, -1))


def _spread(values: Array, side: int) -> Array:
    return values.repeat(side, axis=0).repeat(side, axis=1)


def cells(brightness: Brightness, coverage: Array, offsets: Array, point: Array) -> Array:
    """Each pixel's cell in a quadtree, or −1 where it is not covered. `point` is the PSF at the centre."""
    counts, scores = _scores(brightness, coverage, offsets, point)
    centre = np.unravel_index(np.abs(offsets - 0.01 - 0.01j).argmin(), offsets.shape)
    margins = [
        (-at % _SIDES[0], (at - size) % _SIDES[0]) for at, size in zip(centre, counts.shape, strict=True)
    ]
    counts, scores = np.pad(counts, margins), np.pad(scores, [(0, 0), *margins])
    first, second = counts * scores, (counts * scores**2).sum(axis=0)
    losses, gains = [], []
    for side in _SIDES[:-1]:
        total = _block_sums(counts, side)
        explained = (_block_sums(first, side) ** 2).sum(axis=0) / np.maximum(total, 1e-300)
        losses.append(_block_sums(second, side) - explained)
        gains.append(_block_sums(_block_sums(counts, side // 2) > 0, 2) - 1)
    # A part never loses more than the whole, so one threshold gives the tree that greedy splitting would.
    loss, gain = (np.concatenate([each.ravel() for each in levels]) for levels in (losses, gains))
    order = np.argsort(-loss)
    number = np.count_nonzero(_block_sums(counts, _SIDES[0])) + np.cumsum(gain[order].clip(0))
    threshold = loss[order][number > MAX_CELLS].max(initial=_LOSS)
    label, used = np.zeros(counts.shape, dtype=np.intp), 0
    split = np.ones(counts.shape, dtype=bool)
    for level, side in enumerate(_SIDES):
        blocks = np.arange(counts.size // side**2).reshape(len(counts) // side, -1)
        label, used = np.where(split, used + _spread(blocks, side), label), used + blocks.size
        if level < len(losses):
            split &= _spread(losses[level] > threshold, side)
    label = label[margins[0][0] :, margins[1][0] :][: coverage.shape[0], : coverage.shape[1]]
    cell = np.full(coverage.shape, -1, dtype=np.int16)
    cell[coverage > 0] = np.unique(label[coverage > 0], return_inverse=True)[1]
    return cell
