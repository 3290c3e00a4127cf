"""Sums of events by channel and by time, for the quick look, searches and figures."""

from dataclasses import replace

import numpy as np

from xpolfit._types import Array
from xpolfit.data import EventList, Events
from xpolfit.likelihood._angle_sums import round_variance
from xpolfit.likelihood._binning import RegionSums, chunks, event_terms, off_ratio
from xpolfit.likelihood._records import ChannelSums, CountTable, TimeSeries
from xpolfit.likelihood._schedule import QuadratureGrid
from xpolfit.likelihood._stokes_sums import StokesSums
from xpolfit.likelihood.events._moments import channel_moments
from xpolfit.models import Stokes

_CHUNK = 2**17
_STOKES_VARIANCE = np.array([[1], [2], [2]])  # Of I, Q and U, for each count.


def _sums_by_channel(events: EventList) -> StokesSums:
    """The likelihood's moments hold these sums, so a fit needs no second pass over the events."""
    moments = channel_moments(events)
    return StokesSums(
        counts=events.counts,
        source=moments.counts,
        source_variance=moments.counts,
        noise=moments.counts,
        signal=moments.first,
        response=moments.second,
        variance=moments.second,
    )


def _background_by_channel(data: Events) -> StokesSums | None:
    if data.background is None:
        return None
    return _sums_by_channel(data.background).as_background(off_ratio(data, data.background))


def channel_sums(data: Events) -> ChannelSums:
    """The source's sums in each channel."""
    sums = RegionSums(data, _sums_by_channel(data.source), _background_by_channel(data)).net
    if not data.even_in_angle:
        sums = replace(
            sums.with_mean_response(),
            noise=sums.noise * round_variance(data.angle_noise),
            covariance=sums.noise * data.angle_noise[0, 1] / 2,
        )
    return ChannelSums(low=data.low, high=data.high, mu=data.modulation, **vars(sums))


def _stokes_counts(sums: StokesSums) -> Array:
    """I, Q and U in effective counts, as (3, channels). An event's Q is 2x."""
    return np.vstack([sums.source, 2 * sums.signal])


def _stokes_variances(sums: StokesSums) -> Array:
    """The variances of `_stokes_counts`."""
    return np.vstack([sums.noise, 4 * sums.variance])


def _model_counts(data: Events, counts: Stokes) -> Array:
    """A model's I, Q and U in effective counts, summed over places, as (3, channels)."""
    by_place = np.array([counts.intensity[0], counts.linear[0].real, counts.linear[0].imag])
    return by_place.sum(axis=1) / data.source.weight_scale


def count_tables(data: Events, source: Stokes | None, whole: Stokes | None) -> list[CountTable]:
    """The tables of I, Q and U. With no model, the background is the off region's.

    `source` and `whole` are the model's counts in the source region, without and with the background.
    """
    on = _sums_by_channel(data.source)
    counts = _stokes_counts(on)
    variance = _stokes_variances(on)
    background = np.zeros_like(counts)
    model = None
    model_variance = None
    if source and whole:
        model = _model_counts(data, source)
        with_background = _model_counts(data, whole)
        background = with_background - model
        model_variance = with_background[0] * _STOKES_VARIANCE
    elif off := _background_by_channel(data):
        subtracted = slice(None) if data.has_modulated_background else slice(0, 1)
        background[subtracted] = _stokes_counts(off)[subtracted]
        variance[subtracted] += _stokes_variances(off)[subtracted]
    return [
        CountTable(
            stokes=stokes,
            low=data.low,
            high=data.high,
            net=counts[stokes] - background[stokes],
            variance=variance[stokes],
            background=background[stokes],
            model=None if model is None else model[stokes],
            model_variance=None if model_variance is None else model_variance[stokes],
        )
        for stokes in range(3)
    ]


def time_series(
    events: EventList, response: Array, quadrature: QuadratureGrid, days: float
) -> TimeSeries | None:
    """The events in bins of half of `days`, or None if there are no events with times.

    `response[place, channel]` is the modulation that a fully polarized source gives.
    """
    if events.time is None or not len(events):
        return None
    parts = []
    for rows in chunks(events, _CHUNK):
        place = 0 if events.place is None else events.place[rows]
        terms = event_terms(events, rows).weighted(response[place, events.channel[rows]])
        by_event = TimeSeries.of_sums(quadrature.days(events.time[rows]), terms)
        parts.append(TimeSeries.merged([by_event], days / 2))
    return TimeSeries.merged(parts, days / 2)
