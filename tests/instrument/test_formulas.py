"""The instrument's formulas, each against a closed form, a quadrature or the mission's own files."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy import integrate, stats

from xpolfit.formats import BARE_PIXELS, CalibrationHeader, Psf, Vignetting, read_psf
from xpolfit.instrument import (
    CircularPsf,
    Footprint,
    centroid,
    footprint,
    leakage_widths,
    mean_vignetting,
    modulation_factor,
    psf_share,
    vignetting_at,
)
from xpolfit.instrument._gray import _filter_depth, _gas_depth
from xpolfit.sky import circle

HEADER = CalibrationHeader(Path("made up"))
PSF = Psf(HEADER, w=3.0, sigma=11.0, n=5.0, core=6.0, eta=1.7)


def light_within(radius):
    def ring(r):
        return 2 * np.pi * r * (3 * np.exp(-(r**2) / 242) + 5 * (1 + r**2 / 36) ** -1.7)

    return integrate.quad(ring, 0, radius, limit=200)[0]


def calibration_file(caldb, name):
    return next(caldb.rglob(f"ixpe_d1_obssim20211209{name}*"))


@pytest.mark.parametrize("radius", [3.0, 15.0, 60.0, 300.0])
def test_the_encircled_share_is_the_integral_of_the_profile(radius):
    share = light_within(radius) / light_within(np.inf)
    assert PSF.encircled(np.array(radius)) == pytest.approx(share, rel=1e-6)
    assert PSF.radius(np.array(share)) == pytest.approx(radius, rel=1e-4)


def test_the_calibrations_psf_has_its_published_shares(caldb):
    psf = read_psf(calibration_file(caldb, "_psf"))
    shares = psf.encircled(np.array([30.0, 60.0, 90.0, 120.0]))
    assert shares == pytest.approx([0.891, 0.945, 0.960, 0.968], abs=6e-4)


def test_a_psf_cut_as_in_ixpeobssim_is_normalised_within_480_arcsec():
    density = CircularPsf.of_file(PSF).as_in_ixpeobssim().density(np.array([0j, 479j, 481 + 0j]))
    assert density[0] == pytest.approx((3 + 5) / light_within(480), rel=1e-6)
    assert density[1] > 0 and density[2] == 0


def test_a_gaussians_share_of_a_circle_off_its_centre_is_noncentral_chi_square():
    gaussian = Psf(HEADER, w=1.0, sigma=11.0, n=0.0, core=1.0, eta=2.0)
    region = circle((303.0, 296.0), (20.0,), BARE_PIXELS)  # 5 pixels of 2.6″ from the source.
    expected = stats.ncx2.cdf((20 / 11) ** 2, 2, (13 / 11) ** 2)
    assert psf_share(gaussian, region, (300.0, 300.0), 2.6) == pytest.approx(expected, abs=2e-4)
    # The circle holds everything within 7″ of the source.
    beyond = expected - stats.rayleigh.cdf(6, scale=11)
    assert psf_share(gaussian, region, (300.0, 300.0), 2.6, beyond=6) == pytest.approx(beyond, abs=1e-3)


@pytest.mark.parametrize("dither", [0.0, 1.6])
def test_dither_adds_half_its_squared_radius_to_the_mean_squared_angle(dither):
    angles = np.linspace(0, 8, 401)
    energies = np.array([1.0, 11.0])
    table = Vignetting(HEADER, energies, angles, 1 - 1e-3 * np.outer(angles**2, energies))
    off_axis = np.array([0.0, 0.77, 4.31])
    loss = 1e-3 * np.outer(off_axis**2 + dither**2 / 2, [3.0, 6.0])
    assert vignetting_at(table, np.array([3.0, 6.0]), off_axis, dither) == pytest.approx(1 - loss, abs=3e-5)
    in_bins = mean_vignetting(table, np.array([2.0, 4.0, 8.0]), off_axis, dither)
    assert in_bins == pytest.approx(1 - loss.mean(axis=0), abs=3e-5)


def test_the_modulation_factor_is_that_of_the_calibrations_own_table(caldb):
    arf = fits.getdata(calibration_file(caldb, "_v013.arf"), 1)
    mrf = fits.getdata(calibration_file(caldb, "_v013.mrf"), 1)
    table = fits.getdata(calibration_file(caldb, "_mfact"), 1)
    edges = np.append(arf["ENERG_LO"], arf["ENERG_HI"][-1]).astype(float)
    centres = (table["ENERG_LO"] + table["ENERG_HI"]) / 2
    found = modulation_factor(edges, arf["SPECRESP"].astype(float), mrf["SPECRESP"], centres)
    assert found[25:175] == pytest.approx(table["SPECRESP"][25:175], rel=1e-3)  # 2–8 keV


def test_leakage_widths_are_those_of_leakagelib():
    widths = leakage_widths(np.arange(2.0, 9.0))
    assert widths.along == pytest.approx([3.82, 4.2, 3.86, 3.75, 4.19, 4.93, 5.81])
    assert widths.across == pytest.approx([1.13, 1.34, 1.44, 1.65, 1.91, 2.09, 2.23])


def test_the_gray_filters_depth_is_the_calibrations(caldb):
    plain = fits.getdata(calibration_file(caldb, "_v013.arf"), 1)[25:175]
    gray = fits.getdata(calibration_file(caldb, "_gray_v013.arf"), 1)[25:175]
    depth = np.log(plain["SPECRESP"] / gray["SPECRESP"])
    assert _filter_depth((plain["ENERG_LO"] + plain["ENERG_HI"]) / 2) == pytest.approx(depth, rel=0.03)


def test_the_gas_that_imitates_the_filter_follows_wabs():
    # Morrison & McCammon (1983): σ E³ = c0 + c1 E + c2 E², in 10⁻²⁴ cm² for each hydrogen atom.
    energy = np.array([2.2, 3.0, 5.0, 7.5])
    c0 = np.array([202.7, 342.7, 433.9, 629.0])
    c1 = np.array([104.7, 18.7, -2.4, 30.9])
    c2 = np.array([-17.0, 0.0, 0.75, 0.0])
    depth = 1e-2 * (c0 + c1 * energy + c2 * energy**2) / energy**3
    assert _gas_depth(energy) == pytest.approx(depth, rel=0.25)


def test_the_footprint_is_the_share_of_dithered_pointings_that_reach_a_position():
    rng = np.random.default_rng(1)
    outline = Footprint(300 + 310j, half_width=130, half_height=120, angle=0.4, blur=9)
    on_detector = np.array([0, 125 + 20j, -40 - 128j, 124 + 117j])
    shaken = on_detector + 9 * (rng.normal(size=(40_000, 1)) + 1j * rng.normal(size=(40_000, 1)))
    reached = (np.abs(shaken.real) < 130) & (np.abs(shaken.imag) < 120)
    found = outline.share(300 + 310j + on_detector * np.exp(0.4j))
    assert found == pytest.approx(reached.mean(axis=0), abs=4 * 0.5 / 200)


def image_of(points):
    edges = np.arange(1025) - 0.5
    return np.histogram2d(points.imag, points.real, (edges, edges))[0].astype(int)


def test_the_footprint_is_measured_from_dithered_events():
    rng = np.random.default_rng(2)
    count = 400_000
    on_detector = rng.uniform(-135, 135, count) + 1j * rng.uniform(-128, 128, count)
    dither = 3 * (rng.normal(size=count) + 1j * rng.normal(size=count))
    source = 5 * (rng.normal(size=5000) + 1j * rng.normal(size=5000))
    found = footprint(image_of(300 + 310j + np.append(on_detector * np.exp(0.3j) + dither, source)), 2.6)
    assert found.middle == pytest.approx(300 + 310j, abs=0.3)
    assert (found.half_width, found.half_height, found.blur) == pytest.approx((135, 128, 3), abs=0.3)
    assert found.angle == pytest.approx(0.3, abs=0.003)


def test_the_centroid_is_not_pulled_by_the_background():
    rng = np.random.default_rng(3)
    source = 310.3 + 287.6j + 4 * (rng.normal(size=20_000) + 1j * rng.normal(size=20_000))
    flat = rng.uniform(200, 400, 100_000) + 1j * rng.uniform(200, 400, 100_000)
    assert centroid(image_of(np.append(source, flat)), None) == pytest.approx((310.3, 287.6), abs=0.15)
