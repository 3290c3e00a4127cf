"""The one fold, from photons to counts: a = T R·ARF·I and b + ic = T R·MRF·(Q + iU)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._types import Array
from xpolfit.instrument import Response
from xpolfit.models import Stokes


@dataclass(eq=False)
class Fold:
    """`transfer[energy, bin]` is the RMF, cut to the band and grouped; it may be sparse."""

    edges: Array
    transfer: Any
    area: Array
    modulated_area: Array | None
    gain: Array | None = None

    def __post_init__(self) -> None:
        self._areas: list[Any] = [self.area, self.modulated_area, self.modulated_area]
        self._last: tuple[Stokes, Stokes] | None = None
        self._joint: dict[tuple[Fold, ...], JointFold] = {}

    @classmethod
    def of_channels(cls, response: Response, channels: slice) -> "Fold":
        """For an exposure of one second."""
        transfer = response.matrix.values[:, channels].copy()
        return cls(response.edges, transfer, response.area, response.modulated_area)

    @classmethod
    def of_groups(cls, response: Response, exposure: Array, columns: Array, members: Array) -> "Fold":
        """Channel i, with its own exposure, is the RMF's column columns[i] and goes to bin members[i]."""
        matrix, used = response.matrix.values, members >= 0
        shape = matrix.shape[1], members.max() + 1
        if isinstance(matrix, np.ndarray):
            grouping = np.zeros(shape)
            grouping[columns[used], members[used]] = exposure[used]
        else:
            from scipy.sparse import csc_array

            grouping = csc_array((exposure[used], (columns[used], members[used])), shape=shape)
        return cls(response.edges, matrix @ grouping, response.area, None)

    def _fold(self, layers: Array) -> Array:
        """For (layers, ..., n, energies)."""
        if self.gain is not None:
            layers = layers * np.ones((len(self.gain), 1))
        detected = layers.reshape(-1, len(self.area))
        if self.gain is not None:
            detected = _shifted(detected, self.edges, self.gain)
        if len(detected) <= 3 and isinstance(self.transfer, np.ndarray):
            # For so few rows, BLAS would spend longer repacking the matrix than multiplying by it.
            detected = detected[:, None]
        return (detected @ self.transfer).reshape(*layers.shape[:-1], -1)

    @property
    def efficiency(self) -> Array:
        """The counts that one photon/cm²/s gives in each bin of energy."""
        return self.area * self.transfer.sum(axis=1)

    def counts(self, photons: Array) -> Array:
        return self._fold((photons * self.area)[None])[0]

    def stokes(self, photons: Stokes) -> Stokes:
        """Intensity and polarization, in one matrix product."""
        last = self._last
        if last and last[0] is photons:  # Bins of time or phase share a fold, and often the spectrum.
            return last[1]
        polarized = photons.polarized
        halves = (
            [] if polarized is None else [polarized.real, polarized.imag][: 1 + np.iscomplexobj(polarized)]
        )
        layers = np.empty((1 + len(halves), *np.broadcast(photons.intensity, *halves).shape))
        for layer, part, area in zip(layers, [photons.intensity, *halves], self._areas, strict=False):
            np.multiply(part, area, out=layer)
        counts, *folded = self._fold(layers)
        found = Stokes(counts, folded[0] + 1j * folded[1] if len(folded) == 2 else next(iter(folded), None))
        self._last = photons, found
        return found

    def joined(self, *others: "Fold") -> "JointFold":
        """Made once, for all the bins and replicas that share these folds."""
        if others not in self._joint:
            self._joint[others] = JointFold([self, *others])
        return self._joint[others]

    def with_gain(self, gain: Array | None) -> "Fold":
        """`gain` is (n, 2): slope, and offset in keV."""
        if gain is None or (gain == (1, 0)).all():
            return self
        return replace(self, gain=gain[:1] if (gain == gain[0]).all() else gain)


class JointFold:
    """Dense folds of one shape on one grid of energies, with their bins end to end."""

    def __init__(self, folds: Sequence[Fold]) -> None:
        self.edges, self._transfers = folds[0].edges, np.array([each.transfer for each in folds])
        self._areas = np.array([each._areas for each in folds])[:, :, None]  # [fold, layer, 1, energy]
        self._last: tuple[Stokes, Stokes] | None = None

    def stokes(self, photons: Stokes) -> Stokes:
        last, intensity, polarized = self._last, photons.intensity, photons.polarized
        if last and last[0] is photons:
            return last[1]
        if polarized is None or polarized is intensity:
            detected = intensity * self._areas[:, : 1 if polarized is None else 2]
        else:
            parts = [intensity, polarized.real, polarized.imag][: 2 + np.iscomplexobj(polarized)]
            detected = np.array(np.broadcast_arrays(*parts)) * self._areas[:, : len(parts)]
        counts, *folded = (
            (detected @ self._transfers[:, None]).transpose(1, 2, 0, 3).reshape(*detected.shape[1:3], -1)
        )
        found = Stokes(counts, folded[0] + 1j * folded[1] if len(folded) == 2 else next(iter(folded), None))
        self._last = photons, found
        return found


def _shifted(detected: Array, edges: Array, gain: Array) -> Array:
    """Xspec's gain: the RMF's bin at E receives what is detected at the true energy E/slope − offset.

    The running sum is interpolated with a continuous slope. Evaluating the model on the shifted bins
    instead would make S jump whenever a bin's edge crossed an absorption edge.
    """
    widths = np.diff(edges)
    moved = np.clip(edges / gain[:, :1] - gain[:, 1:], edges[0], edges[-1])
    moved = np.tile(moved, (len(detected) // len(gain), 1))
    place = np.clip(np.searchsorted(edges, moved) - 1, 0, len(widths) - 1)
    t = (moved - edges[place]) / widths[place]
    padded = np.pad(detected / widths, ((0, 0), (1, 1)), mode="edge")
    slopes = (padded[:, :-1] + padded[:, 1:]) / 2
    # Summed from the top, so that the faint end of a steep spectrum keeps its digits.
    above = np.cumsum(detected[:, ::-1], axis=1)[:, ::-1]
    start, amount, left, right = (
        np.take_along_axis(values, place, axis=1)
        for values in (above, detected, slopes[:, :-1], slopes[:, 1:])
    )
    within = amount * t * t * (3 - 2 * t) + widths[place] * t * (1 - t) * (left * (1 - t) - right * t)
    return -np.diff(start - within, axis=1)
