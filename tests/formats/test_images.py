"""Templates of the sky."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits

import xpolfit as xp
from xpolfit.formats import read_sky_image

SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 45.0, "CRVAL2": 45.0, "CRPIX1": 3, "CRPIX2": 2}
SKY |= {"CDELT1": -1e-3, "CDELT2": 1e-3}
VALUES = np.arange(20.0).reshape(4, 5)


def image(folder, values=VALUES, keywords=SKY):
    fits.writeto(folder / "image.fits.gz", values, fits.Header(keywords), overwrite=True)
    return folder / "image.fits.gz"


def test_pixels_lie_where_the_wcs_says_in_any_frame(tmp_path):
    found = read_sky_image(image(tmp_path, VALUES.astype(np.uint16)[None]))
    assert found.at(np.array([45.0, 45, 50]), np.array([45.0, 45.001, 45])) == pytest.approx([7, 12, 0])
    galactic = read_sky_image(image(tmp_path, keywords=SKY | {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"}))
    where = SkyCoord(45, 45, unit="deg", frame="galactic").icrs
    assert galactic.ra_dec(np.array(2), np.array(1)) == pytest.approx((where.ra.deg, where.dec.deg))


def test_blank_pixels_are_dark(tmp_path):
    assert read_sky_image(image(tmp_path, np.where(VALUES == 7, np.nan, VALUES))).values.sum() == 183


@pytest.mark.parametrize(
    ("values", "keywords", "words"),
    [
        (VALUES, {}, "has no WCS"),
        (VALUES, {key: value for key, value in SKY.items() if "CDELT" not in key}, "has no WCS"),
        (VALUES, SKY | {"CTYPE1": "x", "CTYPE2": "y"}, "has no WCS"),
        (VALUES - 2, SKY, "2 pixels are negative"),
        (0 * VALUES, SKY, "zero or blank"),
        (np.ones((3, 4, 5)), SKY, "two axes"),
        (None, {}, "holds no image"),
    ],
)
def test_unusable_images_are_refused_by_name(tmp_path, values, keywords, words):
    path = tmp_path / "bad.fits"
    fits.PrimaryHDU(values, fits.Header(keywords)).writeto(path)
    with pytest.raises(xp.InputError, match=f"bad.fits: .*{words}"):
        read_sky_image(path)
