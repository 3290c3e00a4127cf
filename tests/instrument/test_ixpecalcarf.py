"""Responses that ixpecalcarf made for one observation."""

import shutil

import pytest
import untidy as u
from astropy.io import fits
from numpy.testing import assert_allclose

STEM = "ixpe01250401_det1_evt2_v03"
OURS = "evtfile=../event_l2/ixpe01000001_det1_evt2_v01.fits.gz"
POINTED = f"{OURS} attfile=att.fits"


@pytest.fixture
def made(shared, tmp_path):
    """The real products, as if the task had been given these arguments."""

    def made(arguments, kinds=("arf", "mrf")):
        def change(hdus):
            del hdus[0].header["HISTORY"]
            hdus[0].header.add_history(f"ixpecalcarf {arguments} weight=2 arfin= clobber=True")

        return {
            k: u.edited(shared / f"4u1630/{STEM}.{k}", tmp_path / f"own.{k}", change=change) for k in kinds
        }

    return made


@pytest.mark.parametrize(
    ("arguments", "factor", "warning"),
    [
        ("specfile=none radius=0.0", 0.945, ""),
        ("specfile=x.pha radius=0", 0.945, ""),
        ("regfile= specfile=x.pha radius=0", 0.945, ""),
        ("regfile=None radius=0.0", 0.945, ""),
        ("specfile=x.pha radius=1.0", 1, ""),
        ("specfile=x.pha radius=.5", 1, "radius of 30 arcsec"),
        ("specfile=none radius=0.0 regfile=../src.reg pmapfile=map.fits", 1, ""),
        ("specfile=none regfile=other.reg pmapfile=map.fits radius=0.0", 1, "for the region other.reg"),
        ("specfile=none", 1, "does not say which aperture"),
    ],
)
def test_the_aperture_is_corrected_exactly_once(made, tmp_path, events, caldb, arguments, factor, warning):
    files = made(f"{POINTED} {arguments}")
    (tmp_path / "src.reg").write_text('fk5\ncircle(45,45,60")')
    data = u.load(events, caldb=caldb, weights="moments", source=tmp_path / "src.reg", dither=2, **files)
    response = u.only(data).response
    assert_allclose(response.area, factor * fits.getdata(files["arf"])["SPECRESP"], rtol=1e-3)
    assert_allclose(response.modulated_area, factor * fits.getdata(files["mrf"])["SPECRESP"], rtol=1e-3)
    assert [warning in text for text in data.warnings] == [True] * bool(warning)


def test_vignetting_is_corrected_if_the_task_left_it_out(made, events, caldb):
    def area(**options):
        return u.only(u.load(events, caldb=caldb, weights="moments", **options)).response.area

    files = made(f"{OURS} attfiles=none offarcmin=0 radius=0")
    assert_allclose(area(off_axis=3, **files) * area(), area(off_axis=3) * area(**files))
    files = made(f"{OURS} attfiles=none offarcmin=3 radius=0")
    assert_allclose(area(off_axis=3, **files), area(**files))


@pytest.mark.parametrize("options", [{}, {"source": 60, "extended": True}])
def test_an_aperture_correction_that_is_not_wanted(made, events, caldb, options):
    data = u.load(events, caldb=caldb, weights="moments", **options, **made(f"{POINTED} radius=1"))
    u.says(str(data.warnings), "own.arf is corrected for a point source's aperture", "radius=0")


def test_an_arf_and_an_mrf_with_different_corrections(made, events, caldb):
    files = made(f"{POINTED} radius=0.5", ["arf"]) | made(f"{POINTED} radius=0", ["mrf"])
    u.says(u.refusal(events, caldb=caldb, weights="moments", **files), *files.values(), "polarization")


@pytest.mark.parametrize(
    ("evtfile", "observation", "taken", "warning"),
    [
        ("ixpe01000001_det1_evt2_v01.fits", "01000001", True, ""),
        ("ixpe01000001_det1_evt2_v01.fits", 1000001, True, ""),
        ("/data/e.fits.gz", "01000001", True, ""),
        ("ixpe01250401_det1_evt2_v03.fits", "01000001", False, ""),
        ("ixpe01250401_det1_evt2_v03.fits", "-1", False, ""),
        ("clean.fits", "01000001", False, "own.arf was made for clean.fits and is not used"),
    ],
)
def test_only_the_observations_own_files_are_found(
    made, tmp_path, monkeypatch, caldb, evtfile, observation, taken, warning
):
    monkeypatch.setenv("CALDB", str(caldb))
    made(f"evtfile={evtfile} attfile=att.fits radius=0")
    data = u.load(u.event_file(tmp_path / "e.fits", OBS_ID=observation), weights="moments")
    stem = "own" if taken else "ixpe_d1_obssim20220702_alpha075simple_v013"
    assert u.names(data)[1:] == [f"{stem}.arf", f"{stem}.mrf"]
    assert [warning in text for text in data.warnings] == [True] * bool(warning)


def test_files_for_renamed_events_are_the_last_resort(made, shared, tmp_path):
    made("evtfile=clean.fits attfile=att.fits radius=0")
    shutil.copy(u.calibration(shared, "rmf", flavour="_alpha075"), tmp_path)
    data = u.load(u.event_file(tmp_path / "e.fits"), weights="moments")
    u.says(str(data.warnings), "own.arf was made for clean.fits, and is used for e.fits")


def test_another_observations_files_are_used_only_with_a_warning(made, shared, events, caldb):
    files = {kind: shared / f"4u1630/{STEM}.{kind}" for kind in ("arf", "mrf")}
    u.says(
        str(u.load(events, caldb=caldb, weights="moments", **files).warnings), f"made for {STEM}.fits, not"
    )
    spectrum = next((shared / "4u1630").glob("*det1*I-30bins.pha"))
    assert not u.load(spectrum).warnings
    u.says(str(u.load(spectrum, **made(f"{POINTED} radius=0", ["arf"])).warnings), "made for ixpe01000001")
