"""Sums of a field's events over zones of the sky, less the background.

With a = μ w for an event of worth w, the signal is Σ a (x + iy). It has the mean (q + iu) Σ a μ / 2 over the
source's events, and each of its parts has the variance Σ a² (x² + y²) / 2 over all events.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from xpolfit._types import Array
from xpolfit.data import Events
from xpolfit.instrument import leakage_widths

_CHUNK = 2**18
_EDGE_PIXELS = 5  # The reach of the kernel that differentiates the image.


@dataclass(frozen=True)
class Zones:
    """Parts of the sky, as functions of the offset east + i north."""

    count: int
    index: Callable[[Array], Array]  # `count` for none of them.
    turn: Callable[[Array], Array] | None = None  # The factor that takes x + iy to a local frame.


@dataclass(frozen=True)
class SkySums:
    """By zone. They add over detectors."""

    counts: Array
    exposure: Array  # arcmin² s
    net: Array  # Counts less the background.
    signal: Array  # Complex.
    leakage: Array  # The part of the signal that the image's gradients would cause.
    response: Array  # The signal of a wholly polarized source.
    # Variances. Those of the background's measured level are kept apart, as all zones share that error.
    net_variance: Array
    signal_variance: Array
    response_variance: Array  # From the background's own events.
    shares: Array  # (data sets, zones): the zone's area over the area in which the background is measured.

    def smoothed(self, blur: Callable[[Array, int], Array]) -> "SkySums":
        """`blur(values, power)` sums over neighbours with a power of the kernel."""
        names = [each.name for each in fields(self)]
        return SkySums(*(blur(getattr(self, name), 2 if name.endswith("variance") else 1) for name in names))


@dataclass(frozen=True)
class _Moments:
    """Of one data set's events, by zone."""

    area: Array  # arcmin²
    counts: Array
    response: Array
    response_variance: Array
    signal: Array
    signal_variance: Array
    leakage: Array


def _complex_sums(index: Array, values: Array, size: int) -> Array:
    return np.bincount(index, values.real, size) + 1j * np.bincount(index, values.imag, size)


class FieldEvents:
    """One data set of a field. `shift` is the offset of its centre from the map's."""

    def __init__(self, data: Events, shift: complex) -> None:
        assert data.field is not None
        self.data, self.field, self.shift, self.mu = data, data.field, shift, data.modulation
        self.chunks = [slice(first, first + _CHUNK) for first in range(0, len(data.source), _CHUNK)]

    def _offsets(self, rows: slice) -> Array:
        events = self.data.source
        assert events.east is not None and events.north is not None
        return events.east[rows].astype(float) + 1j * events.north[rows].astype(float)

    @cached_property
    def _leakage(self) -> Array:
        """The false signal in each sky pixel: (σ∥² − σ⊥²) (∂north + i ∂east)² of the image of a, over 8."""
        from scipy.ndimage import gaussian_filter, minimum_filter

        field, events = self.field, self.data.source
        along, across = leakage_widths((self.data.low + self.data.high) / 2)
        strength, image = self.mu * (along**2 - across**2) / 8, np.zeros(field.cell.size)
        for rows in self.chunks:
            weights = strength[events.channel[rows]] * events.effective_weight(rows)
            image += np.bincount(field.window.index(self._offsets(rows)), weights, image.size)
        image = image.reshape(field.cell.shape) / np.where(field.coverage > 0, field.coverage, 1)
        column, row = (1j * np.conj(step) / field.pixel**2 for step in field.window.steps)
        terms = {(0, 2): column**2, (1, 1): 2 * column * row, (2, 0): row**2}
        # This sharpening undoes the derivative's own blur to first order, which matters in a point's core.
        image = 2 * image - gaussian_filter(image, 1.0)
        density = sum(factor * gaussian_filter(image, 1.0, order) for order, factor in terms.items())
        # The field's edge is a cut, and no gradient of brightness.
        inner = minimum_filter(field.coverage > 0, 2 * _EDGE_PIXELS + 1, mode="constant")
        return np.asarray(density * inner)

    def moments(self, zones: Zones) -> _Moments:
        size, events, field = zones.count + 1, self.data.source, self.field
        real, signal, leakage = np.zeros((5, size)), np.zeros(size, complex), np.zeros(size, complex)

        def located(offsets: Array) -> tuple[Array, Array | float]:
            offsets = offsets + self.shift
            return zones.index(offsets), zones.turn(offsets) if zones.turn else 1.0

        for rows in self.chunks:
            index, turn = located(self._offsets(rows))
            mu = self.mu[events.channel[rows]]
            weight = mu * events.effective_weight(rows)
            stokes, response = weight * (events.x[rows] + 1j * events.y[rows]), weight * mu / 2
            signal += _complex_sums(index, stokes * turn, size)
            for total, terms in zip(
                real[1:], (None, response, response**2, np.abs(stokes) ** 2 / 2), strict=True
            ):
                total += np.bincount(index, terms, size)
        covered = field.coverage > 0
        centres, share = field.offsets[covered], field.coverage[covered] / len(field.subpixels)
        false = self._leakage[covered] * share
        for within in field.subpixels:
            index, turn = located(centres + within)
            real[0] += np.bincount(index, share, size) * (field.pixel / 60) ** 2
            leakage += _complex_sums(index, false * turn, size)
        area, counts, response, response_variance, signal_variance = real[:, :-1]
        return _Moments(area, counts, response, response_variance, signal[:-1], signal_variance, leakage[:-1])


class Sky:
    """The data sets of a field, and their background in the zones `off`, if any."""

    def __init__(self, sets: Sequence[FieldEvents], off: Zones | None) -> None:
        self.sets = sets
        self.off = [each.moments(off) for each in sets] if off else []

    def sums(self, zones: Zones) -> SkySums:
        on = [each.moments(zones) for each in self.sets]
        # Bands of one event list share its exposure.
        seconds = {(e.data.file, e.data.gti.tobytes(), e.data.phases): at for at, e in enumerate(self.sets)}
        shares = np.array([each.area / off.area.sum() for each, off in zip(on, self.off, strict=False)])
        shares = shares.reshape(-1, zones.count)
        counts = np.sum([each.counts for each in on], axis=0)
        return SkySums(
            counts=counts,
            exposure=np.sum([on[at].area * self.sets[at].data.exposure for at in seconds.values()], axis=0),
            net=counts - np.array([off.counts.sum() for off in self.off]) @ shares,
            signal=np.sum([each.signal for each in on], axis=0),
            leakage=np.sum([each.leakage for each in on], axis=0),
            response=np.sum([each.response for each in on], axis=0)
            - np.array([off.response.sum() for off in self.off]) @ shares,
            net_variance=counts,
            signal_variance=np.sum([each.signal_variance for each in on], axis=0),
            response_variance=np.array([off.response_variance.sum() for off in self.off]) @ shares,
            shares=shares,
        )

    def variances(self, sums: SkySums) -> tuple[Array, Array]:
        """Of the net counts and of the response, with the error of the background's level."""
        counts = np.array([off.counts.sum() for off in self.off])
        response = np.array([off.response_variance.sum() for off in self.off])
        return (
            sums.net_variance + counts @ sums.shares**2,
            sums.response_variance + response @ sums.shares**2,
        )
