"""The cuts that tell an X-ray's track from a particle's (Di Marco et al. 2023, AJ 165, 143; script 3.0)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.formats import DAY, Origin

TRACK_COLUMNS = ("EVT_FRA", "NUM_PIX", "TRK_BORD")
_KEV_PER_CHANNEL = 0.04
_CHANNELS = 375
_BORDER_PIXELS = 2  # A track with so many pixels on the detector's border is a particle's.
_DU2_CHANGE_MJD = 60779


@dataclass(frozen=True)
class _Cuts:
    """With E in keV, an X-ray has EVT_FRA above plateau (1 − exp(−(E + shift)/scale)) + slope E and below
    `most_fraction`, and NUM_PIX below pixels + pixels_per_kev E.
    """

    plateau: float
    shift: float
    scale: float
    slope: float
    most_fraction: float
    pixels: float
    pixels_per_kev: float

    def passed(self, pulse_height: Array, tracks: Mapping[str, Array]) -> Array:
        energy = _KEV_PER_CHANNEL * np.arange(_CHANNELS)
        least_fraction = (
            self.plateau * (1 - np.exp(-(energy + self.shift) / self.scale)) + self.slope * energy
        )
        # Rounding must not let a track pass that lies on a limit. The files hold single precision.
        most_fraction = float(np.float32(self.most_fraction))
        most_pixels = np.round(self.pixels + self.pixels_per_kev * energy, 6)
        most_pixels = np.ceil(most_pixels).astype(np.int16)  # Whole numbers are compared more quickly.
        channel = pulse_height.astype(np.intp)
        passed = tracks["EVT_FRA"] > least_fraction.take(channel, mode="clip")
        passed &= tracks["EVT_FRA"] < most_fraction
        passed &= tracks["NUM_PIX"] < most_pixels.take(channel, mode="clip")
        passed &= tracks["TRK_BORD"] < _BORDER_PIXELS
        return passed


_USUAL = _Cuts(plateau=0.8, shift=0.25, scale=1.1, slope=0.004, most_fraction=1, pixels=70, pixels_per_kev=30)
_CHANGED_DU2 = _Cuts(
    plateau=0.71, shift=0.21, scale=1.5, slope=0.0012, most_fraction=0.9, pixels=75, pixels_per_kev=41
)


def _time_of_change(origin: Origin) -> float:
    """The TIME from which a detector takes the cuts of the changed DU2."""
    if origin.detector != "DU2":
        return math.inf
    return (_DU2_CHANGE_MJD - origin.mjd_zero) * DAY


def looks_like_x_ray(origin: Origin, time: Array, pulse_height: Array, tracks: Mapping[str, Array]) -> Array:
    """Whether each event passes the cuts, from its TIME, its level-2 PI and its `TRACK_COLUMNS`."""
    passed = _USUAL.passed(pulse_height, tracks)
    change = _time_of_change(origin)
    if change < math.inf and (time > change).any():
        return np.where(time > change, _CHANGED_DU2.passed(pulse_height, tracks), passed)
    return passed
