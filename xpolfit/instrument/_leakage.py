"""Leakage: a track is misplaced most along itself, so a gradient of brightness looks polarized."""

from typing import NamedTuple

import numpy as np

from xpolfit._types import Array

# How far a track's position is misplaced, in arcsec, from LeakageLib 2.0.2 (Dinsmore & Romani 2024).
LEAKAGE_KEV = (2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0)
_ALONG = (3.82, 4.20, 3.86, 3.75, 4.19, 4.93, 5.81)
_ACROSS = (1.13, 1.34, 1.44, 1.65, 1.91, 2.09, 2.23)


class LeakageWidths(NamedTuple):
    """The σ of an event's misplacement along its track and across it, in arcsec, each as (energies,)."""

    along: Array
    across: Array


def leakage_widths(energies: Array) -> LeakageWidths:
    """Return σ∥ and σ⊥ at energies in keV. Beyond 2–8 keV they keep their last values."""
    return LeakageWidths(
        along=np.interp(energies, LEAKAGE_KEV, _ALONG),
        across=np.interp(energies, LEAKAGE_KEV, _ACROSS),
    )


def leakage_strength(energies: Array) -> Array:
    """Return (σ∥² − σ⊥²) / 8 in arcsec², at energies in keV."""
    along, across = leakage_widths(energies)
    return (along**2 - across**2) / 8


def quadrupole(image: Array, steps: tuple[complex, complex]) -> Array:
    """Return (∂north + i ∂east)² of an image [row, column], per arcsec².

    For an image of counts, this times `leakage_strength` is the false sum of x + iy in each pixel. `steps`
    are the offsets, east + i north in arcsec, of one column and of one row.
    """
    from scipy.ndimage import gaussian_filter

    # This sharpening undoes the derivative's own blur to first order, which matters in a point's core.
    image = 2 * image - gaussian_filter(image, 1.0)

    # ∂north + i ∂east = per_column ∂column + per_row ∂row
    per_column, per_row = 1j * np.conj(steps) / np.abs(steps) ** 2
    return (
        per_column**2 * gaussian_filter(image, 1.0, order=(0, 2))
        + 2 * per_column * per_row * gaussian_filter(image, 1.0, order=(1, 1))
        + per_row**2 * gaussian_filter(image, 1.0, order=(2, 0))
    )
