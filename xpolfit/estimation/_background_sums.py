"""What the off events say of the background, with no model: its light curve, spectrum and modulation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Number
from xpolfit._units import positive
from xpolfit.data import Data, EventList, OffEvents, distinct_off_events, off_events, sun_files, sunlight_of
from xpolfit.estimation._time_bins import TimeBins
from xpolfit.formats import merge_intervals
from xpolfit.likelihood import Binning, StokesSums, by_channel, sum_events

_SPECTRUM_BANDS = 15
_MODULATION_BANDS = 4
_COUNTS_IN_TIME_BIN = 60  # The default length of a bin holds about this many events.
_MOST_TIME_BINS = 2000
_LEAST_FOR_MODULATION = 20  # Events.
_LEAST_COVERAGE = 0.25  # A bin of time with less of the longest bin's exposure is too noisy to show.


@dataclass(frozen=True, eq=False)
class BinnedValues:
    """Values with their 1σ errors in the bins from `low` to `high`. All are (bins,)."""

    low: Array
    high: Array
    value: Array
    error: Array


@dataclass(frozen=True, eq=False)
class DetectorBackground:
    """One detector's off events by energy, in keV. q and u are modulations: no modulation factor applies."""

    spectrum: BinnedValues  # Counts/s/arcmin²/keV.
    q: BinnedValues
    u: BinnedValues


@dataclass(frozen=True, eq=False)
class BackgroundSums:
    """The background of some data. Times are in seconds of TIME."""

    detectors: dict[str, DetectorBackground]
    light_curve: BinnedValues | None  # Counts/s/arcmin² in the mean detector. A blank sky has none.
    sunlit: Array | None  # Intervals as (n, 2), if the housekeeping gives them.


def _light_curve(parts: Sequence[OffEvents], seconds: Number | None) -> BinnedValues:
    sets = [part.data.with_average_dead_time() for part in parts]
    if seconds is None:
        good_time = np.diff(merge_intervals(np.concatenate([data.gti for data in sets]))).sum()
        wanted_bins = sum(len(part.events) for part in parts) / _COUNTS_IN_TIME_BIN
        seconds = good_time / np.clip(wanted_bins, 1, _MOST_TIME_BINS)
    bins = TimeBins.covering(sets, positive(seconds, "s", "the bin's length"))
    counts = np.zeros(len(bins))
    exposure = np.zeros(len(bins))  # arcmin² s
    for part, data in zip(parts, sets, strict=True):
        assert part.events.time is not None
        counts += np.bincount(bins.index(part.events.time), minlength=len(bins))
        exposure += part.area * bins.livetime(data)
    shown = exposure > _LEAST_COVERAGE * exposure.max()
    rate = counts[shown] / exposure[shown]
    error = np.sqrt(np.maximum(counts[shown], 1)) / exposure[shown]
    return BinnedValues(bins.start[shown], bins.stop[shown], rate, error)


def _band_edges(part: OffEvents, bands: int) -> Array:
    """Edges of channels, in keV, that divide the band about evenly in ln E."""
    edges = np.append(part.data.low, part.data.high[-1]).astype(float)
    wanted = np.geomspace(max(edges[0], edges[1] / 2), edges[-1], bands + 1)[1:-1]
    return np.unique([edges[0], *edges[np.searchsorted(edges, wanted)], edges[-1]])


def _sums_in_bands(parts: Sequence[OffEvents], edges: Array) -> StokesSums:
    def band_of(part: OffEvents) -> Callable[[EventList, slice], Array]:
        return by_channel(np.searchsorted(edges, (part.data.low + part.data.high) / 2) - 1)

    return reduce(add, (sum_events(part.events, Binning((len(edges) - 1,), band_of(part))) for part in parts))


def _of_detector(parts: Sequence[OffEvents]) -> DetectorBackground:
    edges = _band_edges(parts[0], _SPECTRUM_BANDS)
    counts = _sums_in_bands(parts, edges).counts
    exposure = math.fsum(part.area * part.data.exposure for part in parts) * np.diff(edges)
    spectrum = BinnedValues(edges[:-1], edges[1:], counts / exposure, np.sqrt(counts) / exposure)

    edges = _band_edges(parts[0], _MODULATION_BANDS)
    sums = _sums_in_bands(parts, edges)
    response = np.where(sums.counts >= _LEAST_FOR_MODULATION, sums.source / 2, np.nan)
    q, u = sums.signal / response
    q_error, u_error = np.sqrt(sums.variance) / response
    return DetectorBackground(
        spectrum,
        BinnedValues(edges[:-1], edges[1:], q, q_error),
        BinnedValues(edges[:-1], edges[1:], u, u_error),
    )


def _sunlit(parts: Sequence[OffEvents]) -> Array | None:
    """The sunlit intervals of the observations, if each has housekeeping that is fit for it."""
    tables = {part.data.axes["observation"]: part.data.table for part in parts}.values()
    if not all(sun_files(table) for table in tables):
        return None
    try:
        return merge_intervals(np.concatenate([sunlight_of(table).sunlit for table in tables]))
    except InputError:  # The figure says that sunlight is not known. `sun=` says why.
        return None


def background_sums(data: Data, seconds: Number | None) -> BackgroundSums:
    """Sum the off events. `seconds` is the length of the light curve's bins, or None to choose one."""
    parts = []
    for events in data._events("the background's figure"):
        part = off_events(events)
        if part is None:
            raise InputError(f"{events.file}: there are no off events; load with background= or field=")
        parts.append(part)
    if len({part.data.channels for part in parts}) > 1:
        raise InputError("background: the data are in several bands; take them before the split, or one band")
    parts = distinct_off_events(parts)
    by_detector: dict[str, list[OffEvents]] = {}
    for part in parts:
        by_detector.setdefault(part.data.axes["detector"].label, []).append(part)
    detectors = {label: _of_detector(members) for label, members in by_detector.items()}
    if any(part.data.blank_sky or not part.data.has_times for part in parts):
        return BackgroundSums(detectors, None, None)
    return BackgroundSums(detectors, _light_curve(parts, seconds), _sunlit(parts))
