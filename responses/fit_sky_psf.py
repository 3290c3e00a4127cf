"""Fit the mean radial profile of IXPE's PSF on the sky, and print the table of instrument/_sky_profile.py.

    python responses/fit_sky_psf.py FOLDER

FOLDER holds PSF_MMA1.fits to PSF_MMA3.fits of LeakageLib 2.0.2 (Dinsmore & Romani 2024, ApJ 962, 183).
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from xpolfit._types import Array
from xpolfit.formats import PsfImage, read_psf_image
from xpolfit.instrument._radial import TabulatedProfile
from xpolfit.instrument._sky_profile import SKY_KNOTS

# The rings that are fitted, in arcsec. The last holds the image's corners.
EDGES = np.concatenate([np.arange(0, 40, 2.0), np.geomspace(40, 610, 50), [SKY_KNOTS[-1]]])
SUBPIXELS = 8
DECIMALS = 4


def ring_shares(image: PsfImage) -> Array:
    """Return the share of the light in each ring, with each pixel's light spread evenly over it."""
    rows, columns = np.indices(image.values.shape)
    middle_row, middle_column = (np.array(image.values.shape) - 1) / 2
    within_pixel = (np.arange(SUBPIXELS) + 0.5) / SUBPIXELS - 0.5
    light = np.zeros(len(EDGES) - 1)
    for up, across in product(within_pixel, repeat=2):
        radii = image.pixel * np.hypot(rows + up - middle_row, columns + across - middle_column)
        light += np.histogram(radii, EDGES, weights=image.values)[0]
    return light / light.sum()


def fitted_profile(image: PsfImage) -> Array:
    """Return log₁₀ of the share of the light per arcsec² at each knot."""
    shares = ring_shares(image)

    def residuals(log_brightness: Array) -> Array:
        profile = TabulatedProfile.through(SKY_KNOTS, log_brightness)
        pulls = (np.diff(profile.encircled(EDGES)) - shares) / np.sqrt(shares)
        # A profile normalises itself, so this last term is what sets the unit.
        unit = log_brightness[0] - np.log10(profile.density(np.zeros(1)))
        return np.append(pulls, unit)

    ring_brightness = shares / (np.pi * np.diff(EDGES**2))
    start = np.interp(SKY_KNOTS, (EDGES[1:] + EDGES[:-1]) / 2, np.log10(ring_brightness))
    return least_squares(residuals, start).x


def main(folder: Path) -> None:
    """Print a row for each knot: its radius, and the value for each detector."""
    columns = [fitted_profile(read_psf_image(folder / f"PSF_MMA{number}.fits")) for number in (1, 2, 3)]
    for radius, values in zip(SKY_KNOTS, np.transpose(columns), strict=True):
        cells = ", ".join(f"{value:.{DECIMALS}f}" for value in values)
        print(f"    {radius:g}: ({cells}),")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
