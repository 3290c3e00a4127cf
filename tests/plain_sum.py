"""The event likelihood with no cells: a power law, with its parameters taken at each event's own time."""

import numpy as np

from xpolfit.data import datasets


class PlainSum:
    """`source(values, days, phase)` gives the index, the norm and q + iu. Any background is left out."""

    def __init__(self, data, source, epoch=0.0):
        self.sets, self.source, self.epoch = datasets(data), source, epoch
        self.matrices = [each.response.matrix.values[:, each.columns] for each in self.sets]

    def _folded(self, each, matrix, index, channel=None):
        """Counts and modulated counts in each event's channel, or the counts of all channels."""
        index = np.reshape(index, (-1, 1))
        photons = np.diff(each.response.edges ** (1 - index)) / (1 - index)
        areas = each.response.area, each.response.modulated_area
        if channel is None:
            return photons @ (areas[0] * matrix.sum(axis=1))
        if len(index) == 1:
            return [((photons[0] * area) @ matrix)[channel] for area in areas]
        return [np.einsum("ie,ei->i", photons * area, matrix[:, channel]) for area in areas]

    def __call__(self, values):
        total = 0.0
        for each, matrix in zip(self.sets, self.matrices, strict=True):
            events, zero = each.source, each.origin.mjd_zero - self.epoch
            index, norm, stokes = self.source(values, zero + events.time / 86400, events.phase)
            counts, modulated = self._folded(each, matrix, index, events.channel)
            rate = norm * (counts + modulated * (stokes.real * events.x + stokes.imag * events.y))
            # The midpoint rule over each interval of good time, and over phase.
            shares = (np.arange(400) + 0.5) / 400
            times = (each.gti[:, :1] + np.diff(each.gti) * shares).ravel()
            lengths = np.repeat(np.diff(each.gti), len(shares))
            index, norm, _ = self.source(values, zero + times / 86400, np.resize(shares, len(times)))
            mean = np.average(norm * self._folded(each, matrix, index) + 0 * times, weights=lengths)
            total += 2 * each.exposure * mean - 2 * np.log(rate).sum()
        return total


def newton_step(function, point, covariance):
    """The move to the function's minimum, and the errors there, both over the errors of `covariance`."""
    axes, step = np.linalg.cholesky(covariance).T, 0.02
    centre = function(point)
    above, below = (np.array([function(point + sign * step * axis) for axis in axes]) for sign in (1, -1))
    bends = above + below - 2 * centre
    matrix = np.diag(bends)
    for i, j in zip(*np.triu_indices(len(axes), 1), strict=True):
        move = step * (axes[i] + axes[j])
        both = function(point + move) + function(point - move) - 2 * centre
        matrix[i, j] = matrix[j, i] = (both - bends[i] - bends[j]) / 2
    inverse, sigma = np.linalg.inv(matrix / (2 * step**2)), np.sqrt(np.diag(covariance))
    shift = -axes.T @ inverse @ (above - below) / (4 * step)
    return shift / sigma, np.sqrt(np.diag(axes.T @ inverse @ axes)) / sigma
