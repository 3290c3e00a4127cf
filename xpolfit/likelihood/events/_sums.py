"""Sums of events by channel and by time, for the quick look, searches and figures."""

from dataclasses import replace

import numpy as np

from xpolfit._types import Array
from xpolfit.data import EventList, Events
from xpolfit.likelihood._angle_sums import round_variance
from xpolfit.likelihood._records import ChannelSums, CountTable, TimeSeries
from xpolfit.likelihood._schedule import QuadratureGrid
from xpolfit.likelihood.events._cells import stokes_sums
from xpolfit.models import Stokes

_CHUNK = 2**17


def _off_ratio(data: Events, off: EventList) -> Array:
    """From the off region's effective counts to the source region's."""
    return data.area_ratio * off.weight_scale / data.source.weight_scale


def channel_sums(data: Events) -> ChannelSums:
    sums, noise = _even_sums(data), data.angle_noise
    if data.angle_exposure is None:
        return sums
    return replace(
        sums,
        response=np.array([sums.source / 2] * 2),
        noise=sums.noise * round_variance(noise),
        covariance=sums.noise * noise[0, 1] / 2,
    )


def _even_sums(data: Events) -> ChannelSums:
    on = stokes_sums(data.source)
    sums = ChannelSums(
        low=data.low,
        high=data.high,
        mu=data.modulation,
        counts=data.source.counts,
        source=on.counts,
        noise=on.counts,
        source_variance=0 * on.counts,
        signal=on.first,
        response=on.second,
        variance=on.second,
    )
    if data.background is None:
        return sums
    off, ratio = stokes_sums(data.background), _off_ratio(data, data.background)
    kept = 1 - data.area_ratio * data.aperture.wings  # Subtraction also takes away the source's wings.
    sums = replace(
        sums,
        source=(on.counts - ratio * off.counts) / kept,
        response=(on.second - ratio * off.second) / kept,
        source_variance=ratio * (1 + ratio) * off.counts / kept**2,
    )
    if not data.polarized_background:
        return sums
    return replace(
        sums,
        signal=(on.first - ratio * off.first) / kept,
        variance=(on.second + ratio**2 * off.second) / kept**2,
        noise=(on.counts + ratio**2 * off.counts) / kept**2,
    )


def _observed(events: EventList) -> tuple[Array, Array]:
    """I, Q and U of each channel in effective counts, and their variances."""
    sums = stokes_sums(events)
    return np.vstack([sums.counts, 2 * sums.first]), np.vstack([sums.counts, 4 * sums.second])


def count_tables(data: Events, source: Stokes | None, whole: Stokes | None) -> list[CountTable]:
    """`source` and `whole` are the model's counts in the source region, without and with the background."""

    def layers(counts: Stokes) -> Array:
        stacked = np.array([counts.intensity[0], counts.linear[0].real, counts.linear[0].imag])
        return stacked.sum(axis=1) / data.source.weight_scale

    counts, variance = _observed(data.source)
    background, modelled = np.zeros_like(counts), []
    if source and whole:
        background = layers(whole) - layers(source)
        modelled = [layers(source), layers(whole)[0] * np.array([[1], [2], [2]])]
    elif data.background is not None:
        off, off_variance = _observed(data.background)
        subtracted = np.array([[1], [data.polarized_background], [data.polarized_background]])
        ratio = _off_ratio(data, data.background) * subtracted
        background, variance = ratio * off, variance + ratio**2 * off_variance
    columns = counts - background, variance, background, *modelled
    return [
        CountTable(stokes, data.low, data.high, *(rows[stokes] for rows in columns)) for stokes in range(3)
    ]


def time_series(
    events: EventList, response: Array, quadrature: QuadratureGrid, days: float
) -> TimeSeries | None:
    """`response[place, channel]` is the modulation that a fully polarized source gives."""
    if events.time is None or not len(events):
        return None
    parts = []
    for first in range(0, len(events), _CHUNK):
        rows = slice(first, first + _CHUNK)
        weight = response[0 if events.place is None else events.place[rows], events.channel[rows]]
        x, y = (weight * each for each in events.stokes(rows))
        each = TimeSeries(quadrature.days(events.time[rows]), x + 1j * y, (x * x + y * y) / 2)
        parts.append(TimeSeries.merged([each], days / 2))
    return TimeSeries.merged(parts, days / 2)
