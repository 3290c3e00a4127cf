"""Responses, calibration files, the PSF and vignetting."""

from xpolfit.instrument._archive import exposure_file
from xpolfit.instrument._calibration import (
    CALIBRATION_NAME,
    Calibration,
    Paths,
    as_paths,
    locate,
    matches,
    read,
)
from xpolfit.instrument._footprint import Footprint, footprint
from xpolfit.instrument._gray import NetCounts, filter_doubts
from xpolfit.instrument._optics import (
    IMAGE_SIZE,
    Position,
    centroid,
    check_reach,
    in_field,
    mean_vignetting,
    pixel_of,
    psf_share,
    ra_dec_of,
    sky_image,
    typical_distances,
    vignetting_at,
)
from xpolfit.instrument._psf import CircularPsf, Roll, SkyPsf, leakage_widths, sky_psf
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
