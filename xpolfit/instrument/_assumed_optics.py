"""The PSF and the vignetting that are assumed where IXPE's calibration has none, as in HEASARC's tree.

Both describe version 13 of the IXPE team's calibration, as ixpeobssim 33.2.1 ships it.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from xpolfit.formats import CalibrationHeader, Origin, Psf, Vignetting

# These stand where a file's name would, in messages and in the lists of what a data set was made with.
_PSF_NAME = Path("built-in copy of ixpeobssim's PSF")
_VIGNETTING_NAME = Path("built-in fit to ixpeobssim's vignetting")

_PSFS = {
    "DU1": {"w": 8.068e-4, "sigma": 10.954, "n": 1.9032e-3, "core": 5.030, "eta": 1.3926},
    "DU2": {"w": 7.691e-4, "sigma": 12.293, "n": 8.928e-4, "core": 5.964, "eta": 1.3695},
    "DU3": {"w": 5.938e-4, "sigma": 12.916, "n": 1.0510e-3, "core": 7.820, "eta": 1.5465},
}

# The vignetting is 1 / (1 + (θ / half angle)^power), fitted at each energy. It is one for all detectors.
_KEV = (1.0, 4.0, 5.0, 5.5, 6.0, 6.5, 7.0, 7.5, 8.0, 9.0, 10.0, 12.0)
_HALF_ANGLE = (10.78, 10.75, 10.61, 10.22, 8.92, 7.49, 6.68, 6.14, 5.46, 5.30, 4.53, 7.66)  # arcmin
_POWER = (1.91, 1.91, 1.92, 1.96, 2.11, 2.01, 1.94, 1.96, 1.96, 2.00, 1.89, 2.87)
_ANGLES = np.linspace(0, 8.5, 35)  # arcmin

_NOTES = {
    _PSF_NAME: "the calibration has no PSF, so that of ixpeobssim's calibration (version 13) is assumed",
    _VIGNETTING_NAME: "the calibration has no vignetting table of a known layout, so a fit to that of "
    "ixpeobssim's calibration (version 13) is assumed; at 2–8 keV it is within 2% of it out to 7′",
}


def assumed_optics(kind: str, origin: Origin) -> Psf | Vignetting | None:
    """Return the "psf" or the "vign" of one of IXPE's detectors, or None for any other detector."""
    if origin.telescope != "IXPE" or origin.detector not in _PSFS:
        return None
    if kind == "psf":
        return Psf(CalibrationHeader(_PSF_NAME, kind, origin.detector), **_PSFS[origin.detector])
    values = 1 / (1 + (_ANGLES[:, None] / np.array(_HALF_ANGLE)) ** np.array(_POWER))
    header = CalibrationHeader(_VIGNETTING_NAME, kind, origin.detector)
    return Vignetting(header, np.array(_KEV), _ANGLES, values)


def assumed_optics_notes(used: Iterable[Path]) -> list[str]:
    """Say which of the optics that a data set `used` were assumed, and not read from the calibration."""
    return [_NOTES[path] for path in dict.fromkeys(used) if path in _NOTES]
