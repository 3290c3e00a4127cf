"""Templates as Chandra's tools write them."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from templates import template, two_knots

import xpolfit as xp
from xpolfit.formats import read_sky_image
from xpolfit.models.sky import _template


def test_ciao_spells_out_its_degrees(shared):
    image = read_sky_image(shared / "templates/msh1552.fits.gz")
    row, column = np.unravel_index(image.values.argmax(), image.values.shape)
    # The brightest pixel is PSR B1509-58, at 15h13m55.6s, -59°08'09".
    assert_allclose(image.ra_dec(column, row), (228.4817, -59.1358), atol=0.002)


def test_a_fault_in_the_wcs_is_named(tmp_path):
    path = template(tmp_path / "t.fits", two_knots)
    fits.setval(path, "CUNIT1", value="furlong")
    with pytest.raises(xp.InputError, match=r"WCS cannot be used.*furlong"):
        read_sky_image(path)


def test_rounding_noise_is_cleared_and_a_subtracted_background_is_not(tmp_path):
    def after_a_transform(at):
        return np.fft.ifft2(np.fft.fft2(two_knots(at).astype("f4"))).real

    path = template(tmp_path / "noise.fits", after_a_transform)
    assert fits.getdata(path).min() < 0
    assert_allclose(read_sky_image(path).values, fits.getdata(path).clip(0))
    with pytest.raises(xp.InputError, match="pixels are negative"):
        read_sky_image(template(tmp_path / "net.fits", lambda at: two_knots(at) - 5e-5))


def test_a_large_image_is_rebinned_in_place(tmp_path, monkeypatch):
    def knot(at):
        return np.exp(-0.5 * np.abs((at - (11.3 - 7.1j)) / 5) ** 2)

    monkeypatch.setattr(_template, "_PIXELS_KEPT", 1000)
    shape = _template.read_template(template(tmp_path / "t.fits", knot, pixel=0.6, size=163, turn=25))
    assert len(shape.flux) == 28**2  # Blocks of 6 pixels are the widest under 4″.
    assert abs(shape.row_step) == pytest.approx(3.6)
    offsets = shape._offsets((45.0, 45.0))
    assert shape.flux @ offsets == pytest.approx(11.3 - 7.1j, abs=1e-3)
    drawn = shape.draw(0, (45.0, 45.0), 100_000, np.random.default_rng(1))
    assert drawn.real.std() == pytest.approx(5, abs=0.05)
