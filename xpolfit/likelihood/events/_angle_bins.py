"""The kernel for events that are counted by channel and angle."""

import numpy as np

from xpolfit._types import Array
from xpolfit.data import EventList

_FLOOR = 1e-300
_LEAST_EVENTS = 20  # A channel with fewer says too little of its spurious modulation, which is shrunk.


class AngleBins:
    """Counts by channel and angle, with the cosine and sine averaged over each bin."""

    def __init__(self, events: EventList, bins: int) -> None:
        doubled = np.arctan2(events.y, events.x)
        place = np.minimum(((doubled + np.pi) / (2 * np.pi) * bins).astype(int), bins - 1)
        cells = events.channel.astype(int) * bins + place
        self.counts = (
            np.bincount(cells, minlength=events.size * bins).reshape(events.size, bins).astype(float)
        )
        centres = -np.pi + (np.arange(bins) + 0.5) * 2 * np.pi / bins
        self._means = np.sinc(1 / bins) * np.exp(1j * centres)
        # Taking an angle brings back part of the spurious modulation; the events tell how much.
        restored = events.total(lambda rows: np.cos(doubled[rows]) - events.x[rows])
        restored = restored + 1j * events.total(lambda rows: np.sin(doubled[rows]) - events.y[rows])
        self._restored = 2 * restored / np.maximum(events.counts, _LEAST_EVENTS)
        share = self.counts * bins / np.maximum(events.counts, 1)[:, None]
        self._saturated = float((self.counts * np.log(np.maximum(share, _FLOOR))).sum())

    def __call__(self, modulation: Array | None) -> Array:
        """Σ n ln(density) less its value for a perfect model, as (n,), for β + iγ as (n, channels)."""
        total = self._restored[None] if modulation is None else modulation + self._restored
        density = 1 + (total[:, :, None] * self._means.conj()).real
        return (self.counts * np.log(np.maximum(density, _FLOOR))).sum(axis=(1, 2)) - self._saturated
