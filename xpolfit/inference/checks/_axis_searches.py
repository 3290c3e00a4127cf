"""Which patterns are sought along each axis, and how the false alarms are shared among the axes."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from xpolfit._types import Array
from xpolfit.inference.checks import _patterns
from xpolfit.inference.checks._axis_sums import GROUP_BANDS, AxisSums
from xpolfit.inference.checks._patterns import NO_PATTERN, Pattern, Windows, strongest
from xpolfit.likelihood import Misfit, Quantity

CHI2_SHARE = 0.05  # Of the false alarms, for the χ² of all the residuals. The searches share the rest.
# The polarization gets most, since its changes are the weakest beside their noise and matter most.
_QUANTITY_WEIGHTS: dict[Quantity, float] = {
    "polarization": 14.0,
    "flux": 4.0,
    "background": 1.0,
    "background polarization": 1.0,
    "pulse phase": 3.0,
}
_WEIGHT_OF_GROUPS = 0.4  # Beside 1 for time, phase, energy or position, which have more patterns.
_WEIGHT_OF_MEAN = 0.1

_TRENDS = {1: 0.4, 2: 0.3, 4: 0.2, 8: 0.1}  # The shares of polynomials, by their order.
_HARMONICS = {2: 0.45, 4: 0.35, 8: 0.15, 16: 0.05}  # The shares of Fourier series, by their terms.
_GROUP_TRENDS = {1: 0.5, 2: 0.5}  # Over groups in their order, such as many observations.
_SKY_TRENDS = {2: 0.6, 5: 0.4}  # A gradient, and all the terms up to the second order.
_MOST_WINDOW_BINS = 128  # Finer bins of time serve only the search for a turn.
_SCATTER_BINS = 32
_OVERSAMPLING = 4  # Of the rates of turning in time.
_RING_WIDTH = 0.1  # In ln(radius + _CORE).
_CORE = 20.0  # arcsec: about the PSF's half-power radius, within which the sky shows no pattern.


@dataclass(frozen=True, eq=False)
class AxisTest:
    """The search of one quantity along one axis, or the test of its mean if `of_mean`.

    `log_chance` allows for every search of the fit. `window` holds the bins of `sums` that differ most from
    the rest, and `turn` is the rate of the angle, in degrees for each unit of the axis, if a turn fits best.
    For the pulse's phase, `turn` is a steady drift in cycles a second.
    """

    quantity: Quantity
    sums: AxisSums
    log_chance: float
    window: Array | None = None
    turn: float | None = None
    of_mean: bool = False


def _wider_bins(misfit: Misfit, most: int) -> Array:
    """The number of each bin among at most so many wider ones, each of about as many filled bins."""
    filled = np.cumsum(misfit.variance.sum(axis=0) > 0)
    return (filled - 1).clip(min=0) * min(most, filled[-1]) // filled[-1]


def along_line(sums: AxisSums, quantity: Quantity) -> AxisTest:
    """Energy, time and phase."""
    index = _wider_bins(sums.misfits[quantity], _MOST_WINDOW_BINS)
    bins = int(index[-1]) + 1
    if bins < 2:
        return AxisTest(quantity, sums, math.inf)
    misfit = sums.misfits[quantity].summed(index, bins).centred()
    information = sums.misfits[quantity].variance.sum(axis=0)
    middle = np.bincount(index, information * (sums.low + sums.high) / 2) / np.bincount(index, information)
    cyclic = sums.axis == "phase"

    window = _patterns.in_windows(misfit, Windows.of_all_widths(bins, bins // 2, cyclic))
    if cyclic:
        waves = np.exp(2j * np.pi * np.outer(middle, np.arange(1, max(_HARMONICS) // 2 + 1))).view(float)
        series = _patterns.smooth(misfit, np.column_stack([np.ones(bins), waves]), _HARMONICS)
        patterns = [window.with_share(0.4), series.with_share(0.4)]
    else:
        scaled = 2 * (middle - middle[0]) / np.ptp(middle) - 1
        if sums.axis == "energy":  # The steps are even in ln E, which leaves less to the sparse high end.
            scaled = np.linspace(-1, 1, bins)
        series = _patterns.smooth(misfit, legendre.legvander(scaled, max(_TRENDS)), _TRENDS)
        step = _patterns.in_windows(misfit, Windows.of_steps(misfit.variance.sum(axis=0)))
        window = strongest([window.with_share(0.35), step.with_share(0.2)])
        patterns = [window, series.with_share(0.25)]

    if quantity == "polarization" and sums.axis != "energy":
        turn = _turning(sums)
        patterns.append(turn.with_share(0.2))
    else:
        wide = misfit.summed(_wider_bins(misfit, _SCATTER_BINS), _SCATTER_BINS)
        patterns.append(_patterns.scattered(wide, constraints=1).with_share(0.2))
    best = strongest(patterns)
    rate = None if best.frequency is None else 180 * best.frequency / float(sums.high[0] - sums.low[0])
    assert window.inside is not None
    first = np.searchsorted(index, window.inside[0])
    count = (np.searchsorted(index, window.inside[-1], side="right") - first) % len(index)
    inside = (first + np.arange(count)) % len(index)
    return AxisTest(quantity, sums, best.log_chance, inside, rate)


def _turning(sums: AxisSums) -> Pattern:
    """The data sets may leave gaps in the bins, which the Fourier transform needs to be even."""
    index = np.rint((sums.low - sums.low[0]) / (sums.high[0] - sums.low[0])).astype(np.intp)
    even = sums.misfits["polarization"].summed(index, int(index[-1]) + 1)
    return _patterns.turning(even.centred(), _OVERSAMPLING if sums.axis == "time" else 1)


def _on_the_sky(sums: AxisSums, quantity: Quantity) -> AxisTest:
    misfit = sums.misfits[quantity].centred()
    centres = sums.low
    square = _patterns.in_squares(misfit, centres)

    steps = np.floor(np.log(np.abs(centres) + _CORE) / _RING_WIDTH)
    occupied, ring = np.unique(steps, return_inverse=True)
    count = len(occupied)
    rings = _patterns.in_windows(misfit.summed(ring, count), Windows.of_all_widths(count, max(count // 2, 1)))
    assert rings.inside is not None
    rings = replace(rings, inside=np.flatnonzero(np.isin(ring, rings.inside)))

    # The coordinates level off beyond the source's own size, so that empty sky does not rule the trends.
    information = misfit.variance.sum(axis=0)
    offsets = centres - np.average(centres, weights=information)
    size = max(np.average(np.abs(offsets), weights=information), _CORE)
    scaled = offsets / np.hypot(np.abs(offsets), 2 * size)
    east = scaled.real
    north = scaled.imag
    basis = np.column_stack([np.ones(len(east)), east, north, east**2, east * north, north**2])
    trend = _patterns.smooth(misfit, basis, _SKY_TRENDS)

    radial = NO_PATTERN
    if quantity == "polarization":  # An angle that follows the radius, counted from north through east.
        direction = (centres.imag + 1j * centres.real) / np.hypot(np.abs(centres), _CORE / 2)
        radial = _patterns.along_template(misfit, direction**2)
    window = strongest([square.with_share(0.45), rings.with_share(0.15)])
    best = strongest([window, trend.with_share(0.3), radial.with_share(0.1)])
    return AxisTest(quantity, sums, best.log_chance, window.inside)


def _centred_in_bands(misfit: Misfit) -> Misfit:
    """Less each band's mean over the groups, which is a misfit along energy."""
    band = np.arange(misfit.excess.shape[1]) % GROUP_BANDS
    return misfit.less(misfit.summed(band, GROUP_BANDS).relative[:, band])


def _among_groups(sums: AxisSums, quantity: Quantity) -> AxisTest:
    by_band = _centred_in_bands(sums.by_band[quantity])
    count = len(sums.labels)
    misfit = by_band.summed(np.arange(count).repeat(GROUP_BANDS), count)
    if np.count_nonzero(misfit.variance.sum(axis=0)) < 2:
        return AxisTest(quantity, sums, math.inf)
    single = _patterns.in_windows(misfit, Windows.of_all_widths(count, 1))
    trend = NO_PATTERN
    if count > max(_GROUP_TRENDS) + 1:
        order = np.linspace(-1, 1, count)
        trend = _patterns.smooth(misfit, legendre.legvander(order, max(_GROUP_TRENDS)), _GROUP_TRENDS)
    filled_bands = np.count_nonzero(by_band.variance.sum(axis=0).reshape(count, -1).sum(axis=0))
    patterns = [
        single.with_share(0.25),
        trend.with_share(0.2),
        _patterns.scattered(misfit, constraints=1).with_share(0.35),
        _patterns.scattered(by_band, constraints=int(filled_bands)).with_share(0.2),
    ]
    return AxisTest(quantity, sums, strongest(patterns).log_chance, single.inside)


def _of_mean(sums: AxisSums, quantity: Quantity) -> AxisTest:
    total = sums.misfits[quantity].total
    return AxisTest(quantity, sums, _patterns.scattered(total, constraints=0).log_chance, of_mean=True)


def _search(sums: AxisSums, quantity: Quantity) -> AxisTest:
    if sums.labels:
        return _among_groups(sums, quantity)
    if sums.axis == "position":
        return _on_the_sky(sums, quantity)
    return along_line(sums, quantity)


def search_axes(all_sums: Sequence[AxisSums], of_pulses: Sequence[AxisTest] = ()) -> list[AxisTest]:
    """Search every quantity along every axis. With the tests `of_pulses` they have all but `CHI2_SHARE`."""
    parts = Counter(sums.axis for sums in all_sums)
    tests = []
    weights = []
    for sums in all_sums:
        for quantity, misfit in sums.misfits.items():
            if not misfit.variance.sum() > 0:
                continue
            if sums.axis == "energy":
                tests.append(_of_mean(sums, quantity))
                weights.append(_QUANTITY_WEIGHTS[quantity] * _WEIGHT_OF_MEAN)
            test = _search(sums, quantity)
            if test.log_chance < math.inf:
                of_axis = _WEIGHT_OF_GROUPS if sums.labels else 1.0
                tests.append(test)
                weights.append(_QUANTITY_WEIGHTS[quantity] * of_axis / parts[sums.axis])
    for test in of_pulses:
        tests.append(test)
        weights.append(_QUANTITY_WEIGHTS[test.quantity] / len(of_pulses))
    shared = []
    for test, weight in zip(tests, weights, strict=True):
        share = (1 - CHI2_SHARE) * weight / sum(weights)
        shared.append(replace(test, log_chance=test.log_chance - math.log(share)))
    return shared
