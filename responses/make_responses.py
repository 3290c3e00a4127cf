"""Make the built-in instrument: three IXPE-like detectors. NOT FOR FLIGHT DATA.

Run `python responses/make_responses.py`. The curves are smooth interpolations of a few round figures
read off the IXPE team's calibration (version 13, DU1, first epoch); the other detectors are scaled.
"""

import gzip
import sys
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from xpolfit._types import Array
from xpolfit.formats._curve import Curve
from xpolfit.formats._headers import CalibrationHeader
from xpolfit.formats._matrix import Matrix
from xpolfit.formats._writers import calibration_keywords, table, write_curve, write_matrix, write_tables

EDGES = np.linspace(1, 12, 276)
ENERGY = (EDGES[:-1] + EDGES[1:]) / 2
CHANNEL_EDGES = np.linspace(0, 15, 376)
LABEL = {"XPBUILT": True, "COMMENT": "Built-in IXPE-like instrument of xpolfit. NOT FOR FLIGHT DATA."}

# The energies, in keV, at which the curves below are given. The area is in cm².
NODES = [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12]
AREA = [0.12, 2.2, 13.4, 27.3, 27.9, 22.3, 12.6, 7.2, 4.3, 2.0, 0.59, 0.11, 0.005]
MODULATION = [0.01, 0.015, 0.04, 0.13, 0.23, 0.305, 0.377, 0.417, 0.461, 0.497, 0.52, 0.26, 0.22]
# With weights w: the gain in modulation, <w>, and the effective share of events <w>²/<w²>.
WEIGHTED_GAIN = [1.05, 1.05, 1.06, 1.14, 1.2, 1.21, 1.18, 1.17, 1.15, 1.13, 1.11, 1.2, 1.25]
MEAN_WEIGHT = [0.28, 0.25, 0.22, 0.21, 0.22, 0.27, 0.41, 0.53, 0.62, 0.69, 0.73, 0.69, 0.66]
EFFECTIVE_SHARE = [0.85, 0.84, 0.83, 0.84, 0.84, 0.84, 0.85, 0.88, 0.91, 0.92, 0.93, 0.89, 0.86]


class Detector(NamedTuple):
    """A detector's area and modulation relative to DU1's, and the columns of its PSF file."""

    area_scale: float
    modulation_scale: float
    psf: dict[str, float]


DETECTORS = {
    "DU1": Detector(1.0, 1.0, {"W": 8e-4, "SIGMA": 11.0, "N": 1.9e-3, "R_C": 5.0, "ETA": 1.4}),
    "DU2": Detector(0.92, 1.02, {"W": 8e-4, "SIGMA": 12.0, "N": 9e-4, "R_C": 6.0, "ETA": 1.4}),
    "DU3": Detector(0.91, 0.99, {"W": 6e-4, "SIGMA": 13.0, "N": 1.1e-3, "R_C": 8.0, "ETA": 1.5}),
}


def smooth(values: list[float]) -> Array:
    """Interpolate values at NODES onto the energy bins, in the logarithms of both."""
    return np.exp(PchipInterpolator(np.log(NODES), np.log(values))(np.log(ENERGY)))


def redistribution() -> Array:
    """Return [energy, channel]: a Gaussian peak, and a flat tail of events that lost charge.

    The tail's share grows with energy, as in flight.
    """
    energy = ENERGY[:, None]
    sigma = 0.165 * np.sqrt(energy) + 0.0007 * energy**2
    below = ndtr((CHANNEL_EDGES - energy) / sigma)
    peak = np.diff(below)
    tail = (1 - below[:, 1:]) * ndtr((CHANNEL_EDGES[1:] - 0.7) / 0.25)
    tail_share = np.clip(0.03 * (energy - 1), 0.02, None)
    rows = (1 - tail_share) * peak + tail_share * tail / tail.sum(axis=1, keepdims=True)
    rows[rows < 1e-6] = 0
    return rows / rows.sum(axis=1, keepdims=True)


def write_optics(folder: Path, header: CalibrationHeader, psf: dict[str, float]) -> None:
    """Write the PSF, and a vignetting that is a Lorentzian in angle and narrows above 7 keV."""
    angles = np.linspace(0, 8.5, 18)  # arcmin
    half_width = 9.5 - 4.5 * ndtr((ENERGY - 7) / 0.7)
    vignetting = 1 / (1 + (angles[:, None] / half_width) ** 2)
    psf_columns = [fits.Column(name, "E", array=[value]) for name, value in psf.items()]
    vignetting_columns = [
        fits.Column("ENERG_LO", f"{len(ENERGY)}E", "keV", array=[EDGES[:-1]]),
        fits.Column("ENERG_HI", f"{len(ENERGY)}E", "keV", array=[EDGES[1:]]),
        fits.Column("THETA", f"{len(angles)}E", "arcmin", array=[angles]),
        fits.Column("VIGNETTING", f"{vignetting.size}E", array=[vignetting.ravel()]),
    ]
    for kind, name, columns in (("psf", "PSF", psf_columns), ("vign", "VIGNETTING", vignetting_columns)):
        keywords = calibration_keywords(replace(header, kind=kind)) | LABEL
        path = folder / f"builtin_{header.detector.lower()}_{kind}.fits"
        write_tables(path, [table(name, columns, keywords)], keywords)


def write_areas(stem: Path, header: CalibrationHeader, area: Array, modulation: Array) -> None:
    """Write the ARF and the MRF of one weighting."""
    write_curve(f"{stem}.arf", Curve(replace(header, kind="arf"), EDGES, area), LABEL)
    write_curve(f"{stem}.mrf", Curve(replace(header, kind="mrf"), EDGES, area * modulation), LABEL)


def write_detector(folder: Path, name: str) -> None:
    """Write one detector's areas for each weighting, its matrix and its optics."""
    detector = DETECTORS[name]
    header = CalibrationHeader(
        folder, detector=name, filter="OPEN", valid_from=datetime(2017, 1, 1), version=1
    )
    stem = f"builtin_{name.lower()}"
    area = detector.area_scale * smooth(AREA)
    modulation = detector.modulation_scale * smooth(MODULATION)
    weighted_modulation = modulation * smooth(WEIGHTED_GAIN)
    neff_area = area * smooth(EFFECTIVE_SHARE)
    simple_area = area * smooth(MEAN_WEIGHT)
    write_areas(folder / stem, replace(header, weighting="UNWEIGHTED"), area, modulation)
    write_areas(folder / f"{stem}_neff", replace(header, weighting="NEFF"), neff_area, weighted_modulation)
    write_areas(
        folder / f"{stem}_simple", replace(header, weighting="SIMPLE"), simple_area, weighted_modulation
    )
    matrix = Matrix(
        header=replace(header, kind="rmf"),  # It names no weighting: this matrix serves all three.
        edges=EDGES,
        channels=np.arange(len(CHANNEL_EDGES) - 1),
        channel_low=CHANNEL_EDGES[:-1],
        channel_high=CHANNEL_EDGES[1:],
        values=redistribution(),
        has_area=False,
    )
    write_matrix(folder / f"{stem}.rmf", matrix, LABEL)
    write_optics(folder, header, detector.psf)


def main(folder: Path) -> None:
    """Write every detector's files, gzipped with no date so that each run gives the same bytes."""
    for detector in DETECTORS:
        write_detector(folder, detector)
    for path in [path for path in folder.glob("builtin_*") if path.suffix != ".gz"]:
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
