"""The step Fold, from photons to counts: a = T R·ARF·I and b + ic = T R·MRF·(Q + iU)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._types import Array
from xpolfit.instrument import Response
from xpolfit.models import Emission, Stokes

_FEW_ROWS = 3  # For so few, BLAS would spend longer repacking the matrix than multiplying by it.


@dataclass(frozen=True, eq=False)
class Fold:
    """`transfer[energy, bin]` is the RMF, cut to the band and grouped; it may be sparse.

    `edges` are in keV and the areas in cm². `gain` is (n, 2): the slope, and the offset in keV.
    """

    edges: Array
    transfer: Any
    area: Array
    modulated_area: Array | None
    gain: Array | None = None

    @classmethod
    def of_channels(cls, response: Response, channels: slice) -> "Fold":
        """The fold into some of a response's channels, for an exposure of one second."""
        transfer = response.matrix.values[:, channels].copy()
        return cls(response.edges, transfer, response.area, response.modulated_area)

    @classmethod
    def of_groups(cls, response: Response, exposure: Array, columns: Array, members: Array) -> "Fold":
        """Channel i, with its own exposure, is the RMF's column columns[i] and goes to bin members[i]."""
        matrix = response.matrix.values
        used = members >= 0
        shape = matrix.shape[1], members.max() + 1
        if isinstance(matrix, np.ndarray):
            grouping = np.zeros(shape)
            grouping[columns[used], members[used]] = exposure[used]
        else:
            from scipy.sparse import csc_array

            grouping = csc_array((exposure[used], (columns[used], members[used])), shape=shape)
        return cls(response.edges, matrix @ grouping, response.area, None)

    def with_gain(self, gain: Array | None) -> "Fold":
        """The same fold with an (n, 2) gain."""
        if gain is None or (gain == (1, 0)).all():
            return self
        all_alike = (gain == gain[0]).all()
        return replace(self, gain=gain[:1] if all_alike else gain)

    @property
    def efficiency(self) -> Array:
        """The counts that one photon/cm²/s gives in each bin of energy."""
        return self.area * self.transfer.sum(axis=1)

    def _redistributed(self, detected: Array) -> Array:
        """From photons times area, as (..., n, energies), to counts as (..., n, bins)."""
        if self.gain is not None:
            detected = detected * np.ones((len(self.gain), 1))
        rows = detected.reshape(-1, len(self.area))
        if self.gain is not None:
            rows = _shifted(rows, self.edges, self.gain)
        if len(rows) <= _FEW_ROWS and isinstance(self.transfer, np.ndarray):
            rows = rows[:, None]
        return (rows @ self.transfer).reshape(*detected.shape[:-1], -1)

    def counts(self, photons: Array) -> Array:
        """From photons/cm²/s as (..., n, energies) to counts as (..., n, bins)."""
        return self._redistributed(photons * self.area)

    def stokes(self, photons: Stokes) -> Stokes:
        """The counts and their modulated part, in one matrix product."""
        polarized = photons.polarized
        if polarized is None:
            return Stokes(self.counts(photons.intensity))
        assert self.modulated_area is not None
        has_u = polarized.dtype.kind == "c"
        detected = np.empty((3 if has_u else 2, *np.broadcast(photons.intensity, polarized).shape))
        np.multiply(photons.intensity, self.area, out=detected[0])
        np.multiply(polarized.real, self.modulated_area, out=detected[1])
        if has_u:
            np.multiply(polarized.imag, self.modulated_area, out=detected[2])
        counts = self._redistributed(detected)
        return Stokes(counts[0], counts[1] + 1j * counts[2] if has_u else counts[1])

    def folded(self, emission: Emission) -> Emission:
        """One part of a model in counts. Its factor is the same at all energies, so it stays as it is."""
        return emission.with_spectrum(self.stokes(emission.spectrum))


def _shifted(detected: Array, edges: Array, gain: Array) -> Array:
    """Xspec's gain: the RMF's bin at E receives what is detected at the true energy E/slope − offset.

    The running sum is interpolated with a continuous slope. Evaluating the model on the shifted bins
    instead would make S jump whenever a bin's edge crossed an absorption edge.
    """
    widths = np.diff(edges)
    true_edges = np.clip(edges / gain[:, :1] - gain[:, 1:], edges[0], edges[-1])
    true_edges = np.tile(true_edges, (len(detected) // len(gain), 1))
    bins = np.clip(np.searchsorted(edges, true_edges) - 1, 0, len(widths) - 1)
    t = (true_edges - edges[bins]) / widths[bins]

    def in_those_bins(values: Array) -> Array:
        return np.take_along_axis(values, bins, axis=1)

    density = np.pad(detected / widths, ((0, 0), (1, 1)), mode="edge")
    density_at_edges = (density[:, :-1] + density[:, 1:]) / 2
    left = in_those_bins(density_at_edges[:, :-1])
    right = in_those_bins(density_at_edges[:, 1:])
    # Hermite's cubic gives the counts from a bin's lower edge to the share t of its width.
    within = in_those_bins(detected) * t * t * (3 - 2 * t)
    within += widths[bins] * t * (1 - t) * (left * (1 - t) - right * t)
    # Summed from the top, so that the faint end of a steep spectrum keeps its digits.
    above = np.cumsum(detected[:, ::-1], axis=1)[:, ::-1]
    return -np.diff(in_those_bins(above) - within, axis=1)
