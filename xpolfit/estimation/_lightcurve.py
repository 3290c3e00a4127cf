"""The light curve: rate, hardness, background and polarization in bins of time."""

import math
from typing import Any, Self

import numpy as np
from astropy.table import Column, Table

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import number, positive
from xpolfit.data import Data, Events
from xpolfit.estimation._time_sums import TimeBins, TimeSums, exposure, time_sums
from xpolfit.formats import DAY, merge_intervals

_USUAL_BOUNDARY = 4.0  # keV
_LEAST_FOR_STOKES = 10  # With fewer events in a bin, q and u are far from normal and their errors mislead.


class LightCurveTable(Table):
    """An astropy table with one row for each bin that holds good time."""

    @classmethod
    def _of(cls, data: Data, seconds: Any, hard: Any) -> Self:
        sets = data._events("a light curve")
        if len({(each.file, each.channels) for each in sets}) > len({each.file for each in sets}):
            raise InputError(
                "lightcurve: the data are in several bands; take it before the split, or of one band"
            )
        if len({each.labels.get("region") for each in sets}) > 1:
            raise InputError("lightcurve: the data hold several regions; choose one by its label")
        width = positive(seconds, "s", "the bin's length")
        band = min(each.band[0] for each in sets), max(each.band[1] for each in sets)
        boundary, bins = _boundary(band, hard), TimeBins.covering(sets, width)
        sums = time_sums(sets[0], bins, boundary)
        for each in sets[1:]:
            sums += time_sums(each, bins, boundary)
        live = _joint_exposure(sets, bins)
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = [*_time_columns(sets, bins, live), *_rate_columns(sums, live), *_stokes_columns(sums)]
        meta = {
            "target": sets[0].origin.target,
            "seconds": width,
            "band": [round(edge, 5) for edge in band],
            "hard": boundary,
            "off": any(each.background is not None for each in sets),
        }
        return cls(columns, meta=meta)[live > 0]

    def intervals(self, condition: Any = None, margin: Any = 0.0) -> Array:
        """The (start, stop) in seconds of TIME of the runs of bins that meet a condition.

        condition: true or false for each row, such as `curve["rate"] > 1.5`. By default every row.
        margin: seconds to add at both ends of each run. A negative one trims the runs.
        """
        chosen = np.ones(len(self), dtype=bool) if condition is None else np.ma.filled(condition, False)
        if chosen.dtype != bool or chosen.shape != (len(self),):
            raise InputError(
                f"intervals: expected true or false for each of {len(self)} bins, as from curve['rate'] > 1.5"
            )
        runs = merge_intervals(np.column_stack([self["start"], self["stop"]])[chosen])
        return merge_intervals(runs + number(margin, "s", "margin") * np.array([-1, 1]))


def _boundary(band: tuple[float, float], hard: Any) -> float:
    if hard is None:
        inside = band[0] + 0.01 < _USUAL_BOUNDARY < band[1] - 0.01
        return _USUAL_BOUNDARY if inside else round(math.sqrt(band[0] * band[1]), 2)
    if not band[0] < (boundary := number(hard, "keV", "hard")) < band[1]:
        raise InputError(f"hard: {boundary:g} keV is not within the data's {band[0]:.3g}–{band[1]:.3g} keV")
    return boundary


def _joint_exposure(sets: list[Events], bins: TimeBins) -> Array:
    """The detectors' mean, each weighted by its share of the rate, so that one's gap makes no dip."""
    live: dict[str, Array] = {}
    counts: dict[str, float] = {}
    for each in sets:
        detector = each.labels["detector"]
        live[detector] = live.get(detector, 0.0) + exposure(each, bins)
        counts[detector] = counts.get(detector, 0) + len(each.source)
    rates = [max(counts[detector], 1) / live[detector].sum() for detector in live]
    return np.average(list(live.values()), axis=0, weights=rates)


def _time_columns(sets: list[Events], bins: TimeBins, live: Array) -> list[Column]:
    pieces = bins.pieces(merge_intervals(np.concatenate([each.gti for each in sets])))
    lengths = pieces[:, 1] - pieces[:, 0]
    good = bins.total(pieces, lengths)
    middle = bins.total(pieces, lengths * pieces.mean(axis=1)) / good
    return [
        Column(bins.start, "start", unit="s", format=".3f"),
        Column(bins.stop, "stop", unit="s", format=".3f"),
        Column(middle, "time", unit="s", format=".3f"),
        Column(sets[0].origin.mjd_zero + middle / DAY, "mjd", unit="d", format=".6f"),
        Column(live, "exposure", unit="s", format=".5g"),
        Column(good / (bins.stop - bins.start), "coverage", format=".3f"),
    ]


def _measured(name: str, value: Array, error: Array, unit: str | None = None) -> list[Column]:
    return [
        Column(value, name, unit=unit, format=".4g"),
        Column(error, f"{name}_error", unit=unit, format=".3g"),
    ]


def _rate_columns(sums: TimeSums, live: Array) -> list[Column]:
    (soft, hard), net = sums.net, sums.net.sum(axis=0)
    # No counts do not mean no error.
    soft_variance, hard_variance = np.maximum(sums.net_variance, 1)
    ratio = np.where(soft > 0, hard / soft, np.nan)
    return [
        Column(sums.counts.astype(int), "counts"),
        *_measured(
            "rate", net / live, np.sqrt(np.maximum(sums.net_variance.sum(axis=0), 1)) / live, "count/s"
        ),
        *_measured("hardness", ratio, np.sqrt(hard_variance + ratio**2 * soft_variance) / soft),
        *_measured(
            "background", (sums.counts - net) / live, np.sqrt(sums.background_variance) / live, "count/s"
        ),
    ]


def _stokes_columns(sums: TimeSums) -> list[Column]:
    usable = (sums.response.min(axis=0) > 0) & (sums.counts >= _LEAST_FOR_STOKES)
    response = np.where(usable, sums.response, np.nan)
    value = sums.signal / response
    error = np.sqrt(sums.variance + value**2 * sums.response_variance) / response
    return [*_measured("q", value[0], error[0]), *_measured("u", value[1], error[1])]
