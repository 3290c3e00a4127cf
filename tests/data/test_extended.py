"""Sources that are not points."""

import numpy as np
import pytest
import untidy as u
from astropy.io import fits
from numpy.testing import assert_allclose

import xpolfit as xp

NOT_A_POINT = "not that of a point source"


@pytest.fixture
def annulus(tmp_path):
    (tmp_path / "shell.reg").write_text('fk5\nannulus(45,45,40",160")')
    return tmp_path / "shell.reg"


def test_a_shell_has_its_own_flux(shared, caldb, annulus):
    shell = shared / "events/shell/shell_det1_evt2.fits.gz"
    with pytest.warns(xp.XpolfitWarning, match=f"{NOT_A_POINT}.*extended=True"):
        xp.load(shell, caldb=caldb, source=annulus, position=(45, 45))
    data = xp.load(shell, caldb=caldb, source=annulus, background=(220, 280), extended=True, dither=1.6)
    assert not data.warnings and u.only(data).aperture.wings == 0
    u.says(repr(data), "region's own", "1.7′ off axis")
    # The truth is 0.2, of which the PSF puts about 4% beyond an annulus 60″ wider to either side.
    assert xp.fit(data, "powerlaw")["norm"].value == pytest.approx(0.2 * 0.96, rel=0.025)


def test_an_extended_source_is_not_corrected(events, caldb, clean):
    data = u.load(events, caldb=caldb, source=20, extended=True)
    assert_allclose(u.only(data).response.area, u.only(clean).response.area)


def test_a_nebula_and_a_misplaced_point_are_noticed(shared, events, caldb):
    nebula = shared / "events/nebula/nebula_det1_evt2.fits.gz"
    u.says(str(u.load(nebula, caldb=caldb, source=15).warnings), NOT_A_POINT)
    u.says(str(u.load(events, caldb=caldb, source=60, position=(45, 45.007)).warnings), NOT_A_POINT)


@pytest.mark.parametrize(
    ("detector", "count", "flat", "radius"),
    [(1, 200_000, 0, 60), (2, 200_000, 0, 150), (3, 150, 20_000, 100)],
)
def test_a_point_with_the_real_psf_is_a_point(shared, tmp_path, caldb, detector, count, flat, radius):
    psf, rng = (
        fits.getdata(shared / f"leakage/PSF_MMA{detector}.fits", 1).clip(0).astype(float),
        np.random.default_rng(2),
    )
    cells = np.unravel_index(rng.choice(psf.size, count, p=psf.ravel() / psf.sum()), psf.shape)
    point = (np.array(cells) - 206.5 + rng.random((2, count))) * 2.97297 / u.PIXEL
    x, y = 300.5 + np.append(point, rng.uniform(-140, 140, (2, flat)), axis=1)
    path = u.event_file(
        tmp_path / "e.fits", u.photons(count + flat) | {"X": x, "Y": y}, DETNAM=f"DU{detector}"
    )
    assert not u.load(path, caldb=caldb, source=radius).warnings


def test_a_region_in_the_wings_is_doubted(tmp_path, events, caldb):
    (tmp_path / "a.reg").write_text('fk5\nannulus(45,45,30",60")')
    data = u.load(events, caldb=caldb, source=tmp_path / "a.reg", position=(45, 45))
    u.says(str(data.warnings), "holds only 5% of a point source's PSF")


def test_a_source_region_beyond_the_field_has_less_background(tmp_path, events, caldb):
    source, off = tmp_path / "source.reg", tmp_path / "off.reg"
    source.write_text("image\npie(340.5,300.5,-45,45)")
    off.write_text("image\ncircle(220,300,40)")
    data = u.load(events, caldb=caldb, source=source, background=off, extended=True)
    assert u.only(data).area_ratio == pytest.approx(100**2 / (np.pi * 40**2), rel=0.02)
    u.says(str(data.warnings), "of the source region", "beyond the detector's field")


def test_spectra_refuse_options_for_events(tmp_path):
    path = u.spectrum_file(tmp_path / "s.pha")
    u.says(u.refusal(path, extended=True), "'extended' applies to events")
    u.says(u.refusal(path, particles="reject"), "'particles' applies to events")
