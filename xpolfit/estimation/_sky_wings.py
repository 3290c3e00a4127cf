"""The light that the PSF's wings carry from a field's sources to where its background is measured."""

import numpy as np

from xpolfit._types import Array
from xpolfit.data import Field

# arcsec. The events' image has been through the PSF once already, which only its far wings do not feel.
_WINGS_FROM = 60.0


def wing_counts(field: Field, net_counts: Array) -> Array:
    """Return the counts that the wings of sources put in each sky pixel. Both images are [Y, X]."""
    from scipy.signal import fftconvolve

    rows, columns = net_counts.shape
    up, across = np.mgrid[1 - rows : rows, 1 - columns : columns]
    offsets = across * field.window.steps[0] + up * field.window.steps[1]
    kernel = np.where(np.abs(offsets) > _WINGS_FROM, field.psf.density(offsets), 0.0) * field.pixel**2
    return fftconvolve(net_counts, kernel, mode="same") * field.coverage
