"""From the Stokes sums of events and the model's counts to the misfits of the source and of the background.

Every array is (bins, zones, bands), in effective counts. The zones are the source region and any off region,
or a field's cells in order of the source's share. The last zone measures the background, if any does.

A bin's excess of counts is first divided between the source and the background. Q and U are then compared
with the model at the flux and the background that the bin really has, so that a source which fades into its
background does not seem to change its degree.
"""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.likelihood._profiles import Misfit, Quantity
from xpolfit.likelihood._stokes_sums import StokesSums

_NEGLIGIBLE = 1e-30  # Counts. It keeps the ratios of empty bins finite.
_LEAST_KEPT = 0.3  # A zone measures no background if subtracting it would leave less of the source.


@dataclass(frozen=True, eq=False)
class ModelCounts:
    """An emitter's expected counts, and their Σ (x + iy)."""

    counts: Array
    signal: Array

    @property
    def direction(self) -> Array:
        """The mean x + iy of an event, which is half its modulation."""
        return self.signal / (self.counts + _NEGLIGIBLE)


def _total(values: Array) -> Array:
    return np.einsum("bzk->b", values)


@dataclass(frozen=True, eq=False)
class _Separation:
    """How excess counts e divide: the background's are D = (e_off − ω Σ e_on) / kept in the off zone, and
    α D in another zone. The rest are the source's.
    """

    on: Array  # (zones, 1): 1 for the zones that measure the source.
    ratio: Array  # α
    to_background: Array  # The coefficients of each zone's e in D.

    @classmethod
    def of(cls, source: Array, background: Array) -> "_Separation":
        """From the model's counts. With no zone to measure the background, all the excess is the source's."""
        on = np.ones((source.shape[1], 1))
        inseparable = cls(on, np.zeros(1), np.zeros((1, 1, 1)))
        if len(on) < 2:
            return inseparable
        off = np.zeros_like(on)
        off[-1] = 1
        ratio = (on - off) * background / (background[:, -1:] + _NEGLIGIBLE)
        wings = source[:, -1:] / (source[:, :-1].sum(axis=1, keepdims=True) + _NEGLIGIBLE)
        kept = 1 - wings * ratio.sum(axis=1, keepdims=True)
        if np.median(kept) < _LEAST_KEPT:
            return inseparable
        return cls(on - off, ratio, (off - wings * (on - off)) / np.maximum(kept, _LEAST_KEPT))

    def of_background(self, weights: Array) -> Array:
        """The coefficients of each zone's e in Σ weights × the background's excess."""
        return (weights * self.ratio).sum(axis=1, keepdims=True) * self.to_background

    def of_source(self, weights: Array) -> Array:
        """The coefficients of each zone's e in Σ weights × the source's excess."""
        return weights * self.on - self.of_background(weights)


def misfits(
    seen: StokesSums, source: ModelCounts, background: ModelCounts, response: Array
) -> dict[Quantity, Misfit]:
    """The misfit of each quantity. `response` is the mean x of a source's event if q = 1."""
    expected = source.counts + background.counts
    whole = ModelCounts(expected, source.signal + background.signal)
    extra = seen.source - expected
    stray = seen.signal[0] + 1j * seen.signal[1] - whole.direction * seen.source
    stray_variance = seen.noise / 2
    separation = _Separation.of(source.counts, background.counts)

    def misfit_of_counts(coefficients: Array, bias: Array) -> Misfit:
        squares = coefficients**2
        return Misfit.of(
            excess=_total(coefficients * extra),
            variance=_total(squares * expected),
            seen_variance=_total(squares * seen.noise),
            bias=_total(bias * extra),
        )

    # The likelihood weighs an event's x and y by the modulation that q = 1 would give it.
    weight = 2 * response * separation.on * source.counts / (expected + _NEGLIGIBLE)
    from_flux = separation.of_source(weight * (source.direction - whole.direction))
    from_background = separation.of_background(weight * (background.direction - whole.direction))
    dilution = from_flux + from_background
    dilution_variance = (dilution.real**2 + dilution.imag**2) * np.maximum(expected, seen.noise) / 2
    net_variance = expected + separation.ratio * background.counts + _NEGLIGIBLE
    found: dict[Quantity, Misfit] = {
        "flux": misfit_of_counts(
            separation.of_source(separation.on * source.counts / net_variance), from_flux
        ),
        "polarization": Misfit.of(
            excess=_total(weight * stray - dilution * extra),
            variance=_total(weight**2 * stray_variance + dilution_variance),
            signal=_total(weight * source.signal),
        ),
    }
    if separation.on.all():
        return found

    off_variance = (separation.to_background**2 * expected).sum(axis=1, keepdims=True)
    off_weight = background.counts[:, -1:] / (off_variance + _NEGLIGIBLE)
    found["background"] = misfit_of_counts(off_weight * separation.to_background, from_background)
    found["background polarization"] = Misfit.of(
        excess=_total(stray[:, -1:]),
        variance=_total(stray_variance[:, -1:]),
        bias=_total(weight * separation.ratio * stray[:, -1:]),
    )
    return found
