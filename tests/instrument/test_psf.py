"""PSFs on the sky: normalisation, orientation, draws, and finding each detector's."""

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage, stats
from untidy import event_file, load, only, refusal, remarks, says

from xpolfit.formats import read_psf_image
from xpolfit.instrument import leakage_widths
from xpolfit.instrument._psf import ImagePsf


def plane(step, reach):
    steps = np.arange(-reach, reach, step) + step / 2
    return steps + 1j * steps[:, None]


@pytest.fixture(scope="module")
def circular(events, caldb):
    return only(load(events, field=40, caldb=caldb)).field.psf


@pytest.fixture(scope="module")
def measured(shared):
    return ImagePsf(read_psf_image(shared / "leakage/PSF_MMA1.fits"), 25.0)


@pytest.mark.parametrize("scale", [1.0, 1.4])
def test_the_density_holds_the_known_encircled_shares(circular, measured, scale):
    at = plane(0.5, 90)
    for psf, shares in ((circular, (0.891, 0.945)), (measured, (0.779, 0.868))):
        density = psf.density(at, scale) * 0.25
        assert [density[np.abs(at) < r * scale].sum() for r in (30, 60)] == pytest.approx(shares, abs=0.003)


def test_an_image_is_mirrored_and_turned_as_leakagelib_does(measured):
    values, pixel = measured.image.values, measured.image.pixel
    turned = ndimage.rotate(values[:, ::-1], -(25 + 90), reshape=False)[186:227, 186:227] / values.sum()
    north, west = (np.indices(turned.shape) - 20) * pixel
    assert measured.density(-west + 1j * north) * pixel**2 == pytest.approx(turned, abs=0.004 * turned.max())


def test_draws_follow_the_density(circular, measured):
    at, edges, count = plane(0.5, 20), np.linspace(-20, 20, 11), 200_000
    for psf in (circular, measured):
        drawn = psf.draw(count, np.random.default_rng(1))
        seen = np.histogram2d(drawn.imag, drawn.real, (edges, edges))[0]
        expected = count * 0.25 * psf.density(at).reshape(10, 8, 10, 8).sum(axis=(1, 3))
        assert stats.chi2(100).sf(((seen - expected) ** 2 / expected).sum()) > 1e-3


def test_each_detector_takes_its_image_and_its_roll(shared, caldb, columns, tmp_path):
    path = event_file(tmp_path / "event_l2/ixpe01000001_det2_evt2_v01.fits", columns, DETNAM="DU2")
    options = {"field": 40, "caldb": caldb, "psf": shared / "leakage"}
    says(refusal(path, **options), "needs the roll")
    says(remarks(load(path, roll=[1, 2, 3], **options))[0], "PSF_MMA2.fits at a roll of 2.00° (as given)")
    says(
        refusal(path, **options | {"psf": shared / "leakage/PSF_MMA1.fits"}),
        "0 of the PSFs given are for DU2",
    )
    (tmp_path / "hk").mkdir()
    for number in (1, 2):
        header = fits.Header({"PADYN": number / 2})
        fits.PrimaryHDU(header=header).writeto(tmp_path / f"hk/ixpe01000001_det{number}_att_v01.fits.gz")
    data = load(tmp_path, **options)
    says(remarks(data)[0], "roll of 57.30° (from ixpe01000001_det2_att_v01.fits.gz)")
    assert {"PSF_MMA2.fits", "ixpe01000001_det2_att_v01.fits.gz"} < {e.path.name for e in only(data).inputs}


def test_leakage_widths_are_interpolated_and_held_beyond_the_table():
    along, across = leakage_widths(np.array([1.0, 2.5, 9.0]))
    assert along == pytest.approx([3.82, 4.01, 5.81]) and across == pytest.approx([1.13, 1.235, 2.23])
