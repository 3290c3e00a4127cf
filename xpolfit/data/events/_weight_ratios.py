"""How the weights of the source's events differ from those of the background's.

An event's effective weight is v = w/κ, with the κ of its whole list, so Σv² = Σv over that list. For one
emitter's events alone the ratio r = Σv²/Σv is another: a particle's track does not have an X-ray's W_MOM.
"""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.data.events._event_list import EventList

_BANDS = 12  # Of equal width in ln E, through whose ratios a polynomial is fitted.
_TESTED_BANDS = 3
_DEGREE = 2
_LEAST_EVENTS = 30  # In each zone of a band that is tested.
_CHANCE = 1e-4  # Of taking weights to differ that do not.
_LIMITS = (0.1, 10.0)  # Of a ratio. Only channels that hardly have events can reach them.
_BRIGHT_SIGMAS = 3.0
_ROUNDS = 8  # Of taking a field's bright cells out of its mean.


@dataclass(frozen=True, eq=False)
class WeightRatios:
    """Σv²/Σv of the source's events and of the background's, as smooth functions of the channel."""

    source: Array
    background: Array

    def in_channels(self, first: int, count: int) -> "WeightRatios":
        chosen = slice(first, first + count)
        return WeightRatios(self.source[chosen], self.background[chosen])


@dataclass(frozen=True, eq=False)
class _Zone:
    """Sums over the events of the bright or the faint part of the sky, for each band."""

    events: Array
    first: Array  # Σv
    second: Array  # Σv², and so on.
    third: Array
    fourth: Array

    @classmethod
    def of(cls, events: EventList, scale: Array, band: Array) -> "_Zone":
        """`scale` is κ and `band` the band's number, for each channel."""
        weight = events.weight
        assert weight is not None

        def power_sums(power: int) -> Array:
            return np.bincount(band, events.total(lambda rows: weight[rows] ** power) / scale**power)

        return cls(*map(power_sums, range(5)))

    def joined(self, size: int) -> "_Zone":
        """The sums in wider bands, each made of so many."""
        starts = np.arange(0, len(self.events), size)
        return _Zone(**{name: np.add.reduceat(sums, starts) for name, sums in vars(self).items()})

    def ratio_variance(self, ratio: Array) -> Array:
        """The variance of Σv²/Σv, which is Σ (v (v − r))² / (Σv)²."""
        return (self.fourth - 2 * ratio * self.third + ratio**2 * self.second) / self.first**2


def _differ(bright: _Zone, faint: _Zone) -> bool:
    """Whether the two zones' ratios differ by more than chance."""
    bright = bright.joined(_BANDS // _TESTED_BANDS)
    faint = faint.joined(_BANDS // _TESTED_BANDS)
    with np.errstate(all="ignore"):
        common = (bright.second + faint.second) / (bright.first + faint.first)
        difference = bright.second / bright.first - faint.second / faint.first
        squared_pulls = difference**2 / (bright.ratio_variance(common) + faint.ratio_variance(common))
    tested = (np.minimum(bright.events, faint.events) >= _LEAST_EVENTS) & np.isfinite(squared_pulls)
    if not tested.any():
        return False
    from scipy.special import chdtrc

    return bool(chdtrc(tested.sum(), squared_pulls[tested].sum()) < _CHANCE)


def _smooth_ratio(first: Array, second: Array, variance: Array, centres: Array, scaled: Array) -> Array:
    """Σv²/Σv at each `scaled` ln E, from bands at `centres`. `variance` is that of their Σv.

    Where an emitter is lost in the noise its ratio tends to 1, and there it does not matter.
    """
    filled = variance > 0
    noise = np.sqrt(variance[filled])
    amount = np.hypot(first[filled].clip(min=0), noise)
    excess = (second - first)[filled] / amount
    degree = min(_DEGREE, int(filled.sum()) // _TESTED_BANDS)
    curve = np.polynomial.Polynomial.fit(centres[filled], excess, degree, (0, 1), w=amount / noise)
    return np.clip(1 + curve(scaled), *_LIMITS)


def measured_ratios(
    bright: EventList, faint: EventList, area_ratio: float, scale: Array, energy: Array
) -> WeightRatios | None:
    """The ratios from the events of two zones, or None if their weights are alike.

    The faint zone gives the background's. The source's are what is left of the bright zone's sums when the
    faint one's, times `area_ratio`, are subtracted. `scale` is κ, and `energy` the channels' centres in keV.
    """
    log_energy = np.log(energy / energy[0])
    scaled = log_energy / (log_energy[-1] or 1)
    band = np.minimum((scaled * _BANDS).astype(int), _BANDS - 1)
    on = _Zone.of(bright, scale, band)
    off = _Zone.of(faint, scale, band)
    if not _differ(on, off):
        return None
    centres = np.bincount(band, scaled) / np.bincount(band).clip(min=1)
    net_first = on.first - area_ratio * off.first
    net_second = on.second - area_ratio * off.second
    return WeightRatios(
        source=_smooth_ratio(net_first, net_second, on.second + area_ratio**2 * off.second, centres, scaled),
        background=_smooth_ratio(off.first, off.second, off.second, centres, scaled),
    )


def _bright_cells(counts: Array, areas: Array) -> Array:
    """The mask of a field's cells whose counts stand out above the mean brightness of the others."""
    bright = np.zeros(len(counts), dtype=bool)
    for _ in range(_ROUNDS):
        expected = areas * counts[~bright].sum() / areas[~bright].sum()
        bright = counts > expected + _BRIGHT_SIGMAS * np.sqrt(expected + 1)
    return bright


def ratios_on_field(events: EventList, areas: Array, energy: Array) -> WeightRatios | None:
    """The ratios from a field's bright cells and its others, or None if none is bright or the two are alike.

    `areas` are those of the cells, and `energy` the channels' centres in keV.
    """
    assert events.place is not None
    bright = _bright_cells(np.bincount(events.place, minlength=events.places), areas)
    if not bright.any():
        return None
    in_bright = bright[events.place]
    area_ratio = areas[bright].sum() / areas[~bright].sum()
    return measured_ratios(
        events.where(in_bright), events.where(~in_bright), area_ratio, events.weight_scale, energy
    )
