"""Responses, calibration files, the PSF and vignetting."""

from xpolfit.instrument._calibration import (
    CALIBRATION_NAME,
    Calibration,
    Paths,
    as_paths,
    locate,
    matches,
    read,
)
from xpolfit.instrument._gray import NetCounts, filter_doubts
from xpolfit.instrument._optics import (
    IMAGE_SIZE,
    centroid,
    in_field,
    mean_vignetting,
    psf_share,
    sky_image,
    typical_distances,
)
from xpolfit.instrument._response import (
    Response,
    check_match,
    detector_changes,
    event_response,
    modulation_factor,
    spectrum_response,
    wholly_inside,
)
from xpolfit.instrument._tailored import (
    aperture_doubts,
    corrections_held,
    foreign,
    holds_aperture,
    holds_vignetting,
)
