"""From sums by zone to Stokes parameters, and the significance that the number of trials leaves."""

from dataclasses import dataclass, fields

import numpy as np

from xpolfit._types import Array
from xpolfit.estimation._polarization import DETECTION
from xpolfit.estimation._sky_sums import Sky, SkySums

_LEAST_EVENTS = 20  # With fewer, q and u are far from normal.
_LEAST_SOURCE = 3.0  # σ above the background; below it q and u are ratios to noise.
ONE_TRIAL = float(np.sqrt(-2 * np.log1p(-DETECTION)))  # The `snr` of a 99% detection in one chosen zone.


@dataclass(frozen=True, eq=False, repr=False)
class ZoneValues:
    """What is measured in each pixel or annulus. NaN marks what the data do not determine."""

    counts: Array
    intensity: Array
    intensity_error: Array
    q: Array
    q_error: Array
    u: Array
    u_error: Array
    pd: Array
    pd_error: Array
    pa: Array
    pa_error: Array
    snr: Array
    detection: Array
    significance: Array

    def _columns(self) -> dict[str, Array]:
        return {each.name: getattr(self, each.name) for each in fields(ZoneValues)}


UNITS = dict.fromkeys(("intensity", "intensity_error"), "count/(s arcmin2)") | dict.fromkeys(
    ("pa", "pa_error"), "deg"
)


def measurable(sky: Sky, sums: SkySums) -> Array:
    """Where a source stands out. Angles have no say in it, so the other zones are no trials."""
    enough = sums.counts**2 >= _LEAST_EVENTS * np.maximum(sums.net_variance, 1e-9)
    return enough & (sums.response > _LEAST_SOURCE * np.sqrt(sky.variances(sums)[1]))


def smooth_trials(measured: Array, sigma: float) -> float:
    """The independent trials in the pixels `measured` of a map smoothed by `sigma` pixels.

    It is the expected Euler characteristic of a χ² field with two degrees of freedom (Worsley 1994) over
    one pixel's chance, at the threshold of detection, and never more than the number of pixels.
    """
    from scipy.ndimage import label

    count, roughness = float(measured.sum()), 1 / (2 * sigma**2)
    # The lattice of the pixels' centres has sides between neighbours, and squares between four.
    sides = (measured[1:] & measured[:-1]).sum() + (measured[:, 1:] & measured[:, :-1]).sum()
    squares = (measured[1:, 1:] & measured[1:, :-1] & measured[:-1, 1:] & measured[:-1, :-1]).sum()
    parts, trials = label(measured)[1], count
    for _ in range(5):
        chi2 = ONE_TRIAL**2 + 2 * np.log(max(trials, 1))
        along_edges = (sides - 2 * squares) * np.sqrt(roughness * chi2 / (2 * np.pi))
        trials = min(count, parts + along_edges + squares * roughness * (chi2 - 1) / (2 * np.pi))
    return float(trials)


def _after_trials(snr: Array, trials: float) -> tuple[Array, Array]:
    """The confidence that no zone would reach `snr` by chance, and the same in two-sided Gaussian σ."""
    from scipy.special import ndtri_exp

    one = -(snr**2) / 2  # The logarithm of one zone's chance.
    none = trials * np.log1p(-np.exp(one))
    log_chance = np.where(one < -50, one + np.log(trials), np.log(-np.expm1(none)))
    return np.exp(none), np.abs(ndtri_exp(log_chance - np.log(2)))


def zone_values(sky: Sky, sums: SkySums, measured: Array, trials: float, less_leakage: bool) -> ZoneValues:
    """q + iu = signal / response. The background's share of the response scatters it along itself."""
    net_variance, response_variance = sky.variances(sums)
    exposure = np.where(sums.exposure > 0, sums.exposure, np.nan)
    response = np.where(measured, sums.response, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        stokes = (sums.signal - sums.leakage if less_leakage else sums.signal) / response
        degree, noise = np.abs(stokes), np.sqrt(sums.signal_variance) / response
        scatter, snr = np.sqrt(response_variance) / response, degree / noise
        has_angle = np.where(snr >= ONE_TRIAL, 1, np.nan)
        detection, significance = _after_trials(snr, max(trials, 1))
        return ZoneValues(
            counts=sums.counts,
            intensity=sums.net / exposure,
            intensity_error=np.sqrt(net_variance) / exposure,
            q=stokes.real,
            q_error=np.hypot(noise, scatter * stokes.real),
            u=stokes.imag,
            u_error=np.hypot(noise, scatter * stokes.imag),
            pd=degree,
            pd_error=np.hypot(noise, scatter * degree),
            pa=np.degrees(np.angle(stokes)) / 2 * has_angle,
            pa_error=np.degrees(0.5 / snr) * has_angle,
            snr=snr,
            detection=detection,
            significance=significance,
        )
