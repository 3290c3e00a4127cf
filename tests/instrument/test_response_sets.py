"""The RMF, ARF and MRF as one set; HEASARC's tree; responses of the wrong date."""

import shutil

import numpy as np
import pytest
import untidy as u
from astropy.io import fits
from numpy.testing import assert_allclose

from xpolfit.formats import Origin, read_psf, read_vignetting
from xpolfit.instrument import vignetting_at
from xpolfit.instrument._assumed_optics import assumed_optics

KINDS = ("rmf", "arf", "mrf")
DAY = 86400.0


def older(shared, kind):
    return shared / f"older_calibration/ixpe_d1_obssim_v012.{kind}"


def kinds_of(data):
    return [finding.kind for finding in data.findings]


def modulation_factor(data):
    response = u.only(data).response
    return response.modulated_area[25:175] / response.area[25:175]


def true_modulation_factor(arf, mrf):
    return fits.getdata(mrf, 1)["SPECRESP"][25:175] / fits.getdata(arf, 1)["SPECRESP"][25:175]


@pytest.mark.parametrize(
    ("beside", "version", "findings"),
    [
        (KINDS, "v012", []),
        (("rmf", "arf"), "v013", ["incomplete_response_set"]),
        (("rmf", "mrf"), "v013", []),
    ],
)
def test_files_beside_the_data_are_taken_only_as_a_whole_set(
    shared, caldb, tmp_path, monkeypatch, beside, version, findings
):
    monkeypatch.setenv("CALDB", str(caldb))
    for kind in beside:
        shutil.copy(older(shared, kind), tmp_path)
    data = u.load(u.event_file(tmp_path / "e.fits"))
    assert [name[-8:] for name in u.names(data)] == [f"{version}.{kind}" for kind in KINDS]
    assert kinds_of(data) == findings


@pytest.mark.parametrize("kind", ["arf", "mrf"])
def test_a_file_of_the_users_brings_the_rest_of_its_set(shared, caldb, events, kind):
    data = u.load(events, caldb=caldb, **{kind: older(shared, kind)})
    assert u.names(data) == [older(shared, kind).name for kind in KINDS]
    assert not data.findings


@pytest.mark.parametrize("name", ["ixpe_d1_obssim_v012.arf", "mine.arf"])
def test_an_arf_with_no_mrf_of_its_own_takes_a_modulation_factor(shared, caldb, events, tmp_path, name):
    data = u.load(events, caldb=caldb, arf=shutil.copy(older(shared, "arf"), tmp_path / name))
    newer = true_modulation_factor(u.calibration(shared, "arf"), u.calibration(shared, "mrf"))
    assert_allclose(modulation_factor(data), newer, 1e-5)
    assert "mixed_responses" in kinds_of(data)


def test_an_arf_of_no_known_release_is_not_divided_into_a_distant_mrf(shared, caldb, tmp_path, monkeypatch):
    monkeypatch.setenv("CALDB", str(caldb))
    u.edited(older(shared, "arf"), tmp_path / "mine.arf", {"FILENAME": None}, FILENAME=None)
    data = u.load(u.event_file(tmp_path / "e.fits"))
    newer = true_modulation_factor(u.calibration(shared, "arf"), u.calibration(shared, "mrf"))
    assert u.names(data)[1] == "mine.arf"
    assert_allclose(modulation_factor(data), newer, 1e-5)


def test_a_mixed_set_that_is_forced_or_cannot_be_avoided_is_reported(shared, caldb, events, tmp_path):
    files = {"rmf": older(shared, "rmf"), "arf": older(shared, "arf"), "mrf": u.calibration(shared, "mrf")}
    for path in files.values():
        shutil.copy(path, tmp_path)
    for data in (u.load(events, **files), u.load(events, caldb=tmp_path)):
        assert kinds_of(data) == ["mixed_responses"]
        u.says(data.warnings[0], files["arf"].name, files["mrf"].name, "degree")
    other_epoch = u.calibration(shared, "mrf", epoch="20211209")
    data = u.load(events, caldb=caldb, arf=u.calibration(shared, "arf"), mrf=other_epoch)
    assert "mixed_responses" in kinds_of(data)


@pytest.fixture
def heasarc(shared, tmp_path):
    """A mock of HEASARC's tree: areas of no epoch, a stale VERSION, no PSF, and mirror files."""
    root = tmp_path / "caldb"
    products = root / "data/ixpe/gpd/cpf"
    for kind in ("arf", "mrf"):
        u.edited(older(shared, kind), products / f"{kind}/ixpe_d1_20170101_02.{kind}", VERSION=2)
        newer = u.calibration(shared, kind)
        u.edited(newer, products / f"{kind}/ixpe_d1_20170101_05.{kind}", VERSION=1, CVSD0001="2017-01-01")
    u.edited(older(shared, "rmf"), products / "rmf/ixpe_d1_20170101_02.rmf")
    u.edited(u.calibration(shared, "rmf"), products / "rmf/ixpe_d1_20220702_01.rmf")
    mirror = u.hdu("VIGNETTING", {"ENERGY": np.arange(3.0), "VIGNET": np.ones(3)}, {"DETNAM": "DU1"})
    u.write(root / "data/ixpe/xrt/bcf/vign/ixpe_m1_20210103_vign_01.fits", mirror)
    return root


def write_index(root, withdrawn=(), unlisted=()):
    paths = [path for path in root.glob("data/ixpe/gpd/cpf/*/*") if path.name not in unlisted]
    columns = [
        fits.Column("CAL_DIR", "70A", array=[str(path.parent.relative_to(root)) for path in paths]),
        fits.Column("CAL_FILE", "40A", array=[path.name.ljust(40) for path in paths]),
        fits.Column("CAL_QUAL", "I", array=[5 if path.name in withdrawn else 0 for path in paths]),
    ]
    fits.BinTableHDU.from_columns(columns, name="CIF").writeto(root / "data/ixpe/gpd/caldb.indx")


def test_without_an_index_the_name_gives_the_version(heasarc, events):
    data = u.load(events, caldb=heasarc)
    assert u.names(data) == ["ixpe_d1_20220702_01.rmf", "ixpe_d1_20170101_05.arf", "ixpe_d1_20170101_05.mrf"]
    assert kinds_of(data) == ["area_of_no_epoch"]
    u.says(data.warnings[0], "ixpe_d1_20170101_05.arf", "ixpe_d1_20220702_01.rmf", "ixpecalcarf")


@pytest.mark.parametrize("how", ["withdrawn", "unlisted"])
@pytest.mark.parametrize("level", ["", "data/ixpe/gpd/cpf"])
def test_the_index_decides(heasarc, events, how, level):
    names = ["ixpe_d1_20170101_05.arf", "ixpe_d1_20170101_05.mrf", "ixpe_d1_20220702_01.rmf"]
    write_index(heasarc, **{how: names})
    data = u.load(events, caldb=heasarc / level)
    assert u.names(data) == [f"ixpe_d1_20170101_02.{kind}" for kind in KINDS]
    assert not data.findings


def test_a_withdrawn_mrf_takes_its_arf_with_it(heasarc, events):
    write_index(heasarc, withdrawn=["ixpe_d1_20170101_05.mrf"])
    assert u.names(u.load(events, caldb=heasarc))[1:] == [
        "ixpe_d1_20170101_02.arf",
        "ixpe_d1_20170101_02.mrf",
    ]


def test_the_real_files_of_heasarc_are_one_set(shared, tmp_path):
    folder = shared / "mrk501"
    files = {kind: next(folder.glob(f"*.{kind}")) for kind in KINDS}
    assert not u.load(u.event_file(tmp_path / "e.fits"), weights="moments", **files).findings


@pytest.mark.parametrize("where", [{"source": 30}, {"field": 100}])
def test_a_tree_with_no_optics_serves_like_one_that_has_them(heasarc, caldb, events, where):
    assumed = u.load(events, caldb=heasarc, dither=0.8, **where)
    known = u.load(events, caldb=caldb, dither=0.8, **where)
    assert_allclose(u.only(assumed).response.area[25:175], u.only(known).response.area[25:175], 0.006)
    u.says(repr(assumed), "no PSF", "no vignetting table", "assumed")
    assert "assumed" not in repr(known)


def test_a_vignetting_table_of_another_layout_is_not_misread(shared, heasarc, events):
    def transpose(hdus):
        values = hdus[1].data["VIGNETTING"]
        values[0] = values[0].reshape(18, -1).T.reshape(values[0].shape)

    real = shared / "caldb/ixpe/xrt/bcf/vign/ixpe_d1_obssim20220702_vign_v013.fits"
    u.edited(real, heasarc / "data/ixpe/xrt/bcf/vign/ixpe_d1_20210103_vign_01.fits", change=transpose)
    u.says(
        repr(u.load(events, caldb=heasarc, source=30, dither=0.8)), "no vignetting table of a known layout"
    )


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_assumed_optics_follow_the_calibration(caldb, number):
    origin = Origin("IXPE", f"DU{number}", "", "", None, 0.0, False)
    folder = caldb / "ixpe/xrt/bcf"
    radii = np.array([5.0, 15, 30, 60, 200])
    psf = read_psf(folder / f"psf/ixpe_d{number}_obssim20220702_psf_v013.fits")
    assert_allclose(assumed_optics("psf", origin).encircled(radii), psf.encircled(radii), 2e-4)
    table = read_vignetting(folder / f"vign/ixpe_d{number}_obssim20220702_vign_v013.fits")
    energies = np.linspace(2, 8, 61)
    for most_angle, tolerance in ((1.5, 0.007), (7, 0.02)):
        angles = np.linspace(0, most_angle, 29)
        assumed = vignetting_at(assumed_optics("vign", origin), energies, angles, 0)
        assert_allclose(assumed, vignetting_at(table, energies, angles, 0), tolerance)


def long_observation(path, date, **keywords):
    """Two days of good time from the date, and one more that begins 30 days after it."""
    columns = u.photons()
    gti = u.START + DAY * np.array([[0, 2], [30, 31]])
    columns["TIME"] = u.START + DAY * np.resize([0.5, 1.5, 30.5], len(columns["TIME"]))
    times = {"TSTOP": gti[-1, 1], "ONTIME": 3 * DAY, "LIVETIME": 3 * DAY}
    return u.event_file(path, columns, gti=gti, DATE_OBS=date, **times, **keywords)


def test_a_selection_in_another_epoch_than_the_responses(shared, caldb, tmp_path):
    path = long_observation(tmp_path / "e.fits", "2022-06-20T00:00:00")
    late = (u.START + 20 * DAY, u.START + 40 * DAY)
    whole = u.load(path, caldb=caldb)
    assert "other_epoch" not in kinds_of(whole)
    assert "other_epoch" in kinds_of(whole.select(time=late))
    assert "other_epoch" in kinds_of(whole.split(time=[u.START, *late]))
    remedied = u.load(path, time=late, **{kind: u.calibration(shared, kind) for kind in KINDS})
    assert "other_epoch" not in kinds_of(remedied)


@pytest.mark.parametrize(
    ("date", "valid_from", "days", "warns"),
    [
        ("2025-05-01", "2025-04-14", (0, 40), False),
        ("2025-05-01", "2025-01-01", (0, 40), True),
        ("2025-04-01", "2025-04-14", (0, 40), True),
        ("2025-04-01", "2025-04-14", (20, 40), False),
        ("2025-04-01", "2025-01-01", (0, 5), False),
    ],
)
def test_du2_needs_responses_from_the_same_side_of_its_change(
    shared, tmp_path, date, valid_from, days, warns
):
    for kind in KINDS:
        source = u.calibration(shared, kind, detector=2)
        u.edited(source, tmp_path / source.name, CVSD0001=valid_from, CVST0001="00:00:00")
    path = long_observation(tmp_path / "e.fits", date, DETNAM="DU2")
    data = u.load(path, time=u.START + DAY * np.array(days))
    assert ("du2_changed" in kinds_of(data)) == warns


@pytest.mark.parametrize(("second_roll", "warns"), [(361.0, False), (25.0, True)])
def test_segments_rolls(shared, caldb, tmp_path, second_roll, warns):
    events = u.event_file(tmp_path / "event_l2/ixpe01000099_det1_evt2_v01.fits")
    (tmp_path / "hk").mkdir()
    segments = {1: (0.0, 0, 400), 2: (second_roll, 400, 1500), 3: (90.0, 9000, 99000)}
    for number, (roll, start, stop) in segments.items():
        header = fits.Header({"PADYN": np.radians(roll), "TSTART": u.START + start, "TSTOP": u.START + stop})
        fits.PrimaryHDU(header=header).writeto(tmp_path / f"hk/ixpe0100000{number}_det1_att_v01.fits")
    options = {"caldb": caldb, "field": 60, "psf": shared / "leakage/PSF_MMA1.fits"}
    data = u.load(events, **options)
    u.says(repr(data), f"roll of {second_roll:.2f}°", "ixpe01000002_det1_att_v01.fits")
    assert ("rolls_differ" in kinds_of(data)) == warns
    assert "rolls_differ" not in kinds_of(u.load(events, time=(u.START, u.START + 400), roll=0, **options))


@pytest.mark.parametrize(
    ("off_counts", "off_keywords", "warns"),
    [
        (4 * u.COUNTS, {}, True),
        (u.COUNTS + 1, {}, False),
        (4 * u.COUNTS, {"BACKSCAL": 8.0}, False),
        (4 * u.COUNTS, {"EXPOSURE": 8000.0}, False),
    ],
)
def test_a_brighter_background_with_backscal_left_at_one(tmp_path, off_counts, off_keywords, warns):
    u.spectrum_file(tmp_path / "off.pha", {"COUNTS": off_counts}, **off_keywords)
    data = u.load(u.spectrum_file(tmp_path / "on.pha", BACKFILE="off.pha"))
    assert any("BACKSCAL = 1" in text and "off.pha" in text for text in data.warnings) == warns


def test_stokes_spectra_with_an_arf_and_an_mrf_of_different_releases(shared, caldb):
    spectra = sorted((shared / "rxsj1708").glob("*det1*src*pha1*.fits"))
    assert len(spectra) == 3
    assert "mixed_responses" not in kinds_of(u.load(spectra, caldb=caldb))
    assert "mixed_responses" in kinds_of(u.load(spectra, caldb=caldb, arf=older(shared, "arf")))
