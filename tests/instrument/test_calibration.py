"""Finding and choosing responses."""

import shutil
import sys

import pytest
import untidy as u
from numpy.testing import assert_allclose

import xpolfit as xp
from xpolfit.instrument._calibration import builtin_folder

KINDS = ("rmf", "arf", "mrf")


def copy_set(shared, folder, prefix="", **which):
    folder.mkdir(parents=True, exist_ok=True)
    for kind in KINDS:
        source = u.calibration(shared, kind, **which)
        shutil.copyfile(source, folder / f"{prefix}{source.name}")
    return folder


@pytest.fixture
def installed_ixpeobssim(shared, tmp_path, monkeypatch):
    package = tmp_path / "site" / "ixpeobssim"
    copy_set(shared, package / "caldb/ixpe/gpd/cpf", "installed_")
    (package / "__init__.py").write_text("raise RuntimeError('ixpeobssim must not be imported')")
    monkeypatch.syspath_prepend(package.parent)


def test_search_order(shared, tmp_path, monkeypatch, installed_ixpeobssim):
    events = u.event_file(tmp_path / "data/e.fits")

    def place(**options):
        return {name.partition("_")[0] for name in u.names(u.load(events, **options))}

    assert place() == {"installed"}
    assert "ixpeobssim" not in sys.modules
    monkeypatch.setenv("CALDB", str(copy_set(shared, tmp_path / "env", "environment_")))
    assert place() == {"environment"}
    copy_set(shared, events.parent, "beside_")
    assert place() == {"beside"}
    folder = copy_set(shared, tmp_path / "given", "given_")
    assert place(caldb=folder) == {"given"}
    assert place(caldb=folder, **{kind: u.calibration(shared, kind) for kind in KINDS}) == {"ixpe"}


@pytest.mark.parametrize(
    ("keywords", "options", "rmf", "arf"),
    [
        ({}, {}, "d1_obssim20220702", "d1_obssim20220702"),
        ({"DETNAM": "du3"}, {}, "d3_obssim20220702", "d3_obssim20220702"),
        ({"DATE_OBS": "2022-07-02T11:00:00"}, {}, "d1_obssim20211209", "d1_obssim20211209"),
        ({"DATE_OBS": "2022-07-02T13:00:00"}, {}, "d1_obssim20220702", "d1_obssim20220702"),
        ({}, {"gray": True}, "d1_obssim20220702", "d1_obssim20220702_gray"),
        ({}, {"weights": "moments"}, "d1_obssim20220702_alpha075", "d1_obssim20220702_alpha075simple"),
        (
            {},
            {"weights": "moments", "gray": True},
            "d1_obssim20220702_alpha075",
            "d1_obssim20220702_alpha075simple_gray",
        ),
    ],
)
def test_choice_by_detector_date_weighting_and_filter(tmp_path, caldb, keywords, options, rmf, arf):
    data = u.load(u.event_file(tmp_path / "e.fits", **keywords), caldb=caldb, **options)
    expected = [f"ixpe_{rmf}_v013.rmf", f"ixpe_{arf}_v013.arf", f"ixpe_{arf}_v013.mrf"]
    assert u.names(data) == expected
    # These events are soft, which the gray filter's never are.
    assert ["too soft" in text for text in data.warnings] == [True] * ("gray" in options)
    u.says(repr(data), *expected)


def test_heasarc_layout_is_chosen_by_header_and_by_the_version_in_the_name(shared, tmp_path, events):
    root = tmp_path / "caldb"
    for kind in KINDS:
        folder = root / "data/ixpe/gpd/cpf" / kind
        source = u.calibration(shared, kind)
        u.edited(source, folder / f"ixpe_d1_20170101_alpha075_10.{kind}.gz", VERSION=1)
        u.edited(source, folder / f"ixpe_d1_20220702_09.{kind}", VERSION=2)
        u.edited(source, folder / f"ixpe_d1_20230101_11.{kind}", VERSION=3, CVSD0001="2023-01-01")
        u.edited(u.calibration(shared, kind, flavour="_alpha075"), folder / f"ixpe_d1_20220702_12.{kind}")
        (folder / f"._ixpe_d1_20220702_09.{kind}").write_bytes(b"left by macOS")
    (root / "data/nustar").mkdir()
    (root / "data/nustar/other.arf").write_bytes(b"never opened")
    assert u.names(u.load(events, caldb=root)) == [
        f"ixpe_d1_20170101_alpha075_10.{kind}.gz" for kind in KINDS
    ]


def test_linked_folders_are_followed_once(shared, tmp_path, events):
    (tmp_path / "caldb").mkdir()
    (tmp_path / "caldb/ixpe").symlink_to(copy_set(shared, tmp_path / "elsewhere"))
    (tmp_path / "caldb/loop").symlink_to(tmp_path / "caldb")
    assert len(u.names(u.load(events, caldb=tmp_path / "caldb"))) == 3


def test_a_damaged_response_is_not_passed_over(shared, tmp_path, events):
    copy_set(shared, copy_set(shared, tmp_path), epoch="20211209")
    damaged = tmp_path / u.calibration(shared, "arf").name
    damaged.write_bytes(damaged.read_bytes()[:4000])
    u.says(u.refusal(events, caldb=tmp_path), damaged, "truncated")


def test_real_data_never_fall_back_to_the_built_in_instrument(events, tmp_path, monkeypatch):
    u.says(u.refusal(events), events, "no UNWEIGHTED ARF for DU1", "--caldb")
    u.says(u.refusal(events, caldb=tmp_path), events, tmp_path)
    with pytest.warns(xp.XpolfitWarning, match="not for flight data"):
        xp.load(events, caldb=builtin_folder())
    monkeypatch.setenv("CALDB", "remote:caldb")
    u.says(u.refusal(events), "$CALDB (remote:caldb) is not a local folder")


def test_near_matches(shared, tmp_path, events, caldb):
    u.says(u.refusal(events.with_name("claen.fits")), "claen.fits", "did you mean 'clean.fits'")
    u.says(u.refusal(events, caldb=shared / "calbd"), "did you mean 'caldb'")
    spectrum = u.spectrum_file(tmp_path / "s.pha", ANCRFILE="toi.arf")
    u.says(u.refusal(spectrum), spectrum, "ANCRFILE toi.arf", "did you mean 'toy.arf'")
    u.says(u.refusal(spectrum, arf=tmp_path / "toi.arf"), "did you mean 'toy.arf'")


def test_headers_that_do_not_identify_the_data(tmp_path, caldb):
    u.says(u.refusal(u.event_file(tmp_path / "a.fits", DETNAM=None), caldb=caldb), "a.fits", "DETNAM")
    u.says(
        u.refusal(u.event_file(tmp_path / "b.fits", MJDREFI=None), caldb=caldb), "several epochs", "DATE-OBS"
    )


@pytest.mark.parametrize("folder", ["/home/someone/caldb/", "C:\\data\\ixpe\\", "../responses/"])
def test_respfile_from_another_computer_is_found_beside_the_spectrum(tmp_path, folder):
    path = u.spectrum_file(tmp_path / "a/s.pha", RESPFILE=f"{folder}toy.rmf", ANCRFILE=f"{folder}toy.arf.gz")
    assert u.load(path).summary[0]["responses"] == [str(path.with_name(n)) for n in ("toy.rmf", "toy.arf")]


def test_respfile_from_another_computer_is_found_in_the_calibration(shared, caldb):
    path = next((shared / "rxsj1708").glob("*det2*src*pha1u.fits"))
    assert u.names(u.load(path, caldb=caldb)) == [f"ixpe_d2_obssim20220702_v013.{k}" for k in ("rmf", "mrf")]
    u.says(u.refusal(path), path, "RESPFILE ixpe_d2_obssim20220702_v013.rmf", "--caldb")


@pytest.mark.parametrize("kind", KINDS)
def test_weighted_events_refuse_unweighted_responses(shared, events, caldb, kind):
    plain, weighted = (u.calibration(shared, kind, flavour=each) for each in ("", "_alpha075"))
    u.says(u.refusal(events, caldb=caldb, weights="moments", **{kind: plain}), events, plain)
    u.says(u.refusal(events, caldb=caldb, **{kind: weighted}), events, weighted)


@pytest.mark.parametrize("flavour", ["", "_alpha075"])
def test_simple_spectra_refuse_other_weightings(shared, flavour):
    path, arf = (
        next((shared / "4u1630").glob("*det1*I-30bins.pha")),
        u.calibration(shared, "arf", flavour=flavour),
    )
    u.says(u.refusal(path, arf=arf), path, arf, "SIMPLE")


@pytest.mark.parametrize("kind", KINDS)
def test_another_detector_is_refused(shared, events, caldb, kind):
    other = u.calibration(shared, kind, detector=2)
    u.says(u.refusal(events, caldb=caldb, **{kind: other}), events, other)


def test_another_filter_is_refused(shared, events, caldb):
    arf, gray = u.calibration(shared, "arf"), u.calibration(shared, "mrf", flavour="_gray")
    u.says(u.refusal(events, caldb=caldb, gray=True, arf=arf), arf, "gray filter")
    u.says(u.refusal(events, caldb=caldb, mrf=gray), arf, gray)


def test_another_epoch_warns(shared, events, caldb):
    old = u.calibration(shared, "rmf", epoch="20211209")
    with pytest.warns(xp.XpolfitWarning, match=f"clean.fits starts on 2022-10-01.*2021-12-09.*{old.name}"):
        xp.load(events, caldb=caldb, rmf=old)


def test_own_files_are_matched_to_detectors(shared, tmp_path, caldb):
    paths = [u.event_file(tmp_path / f"{n}.fits", DETNAM=f"DU{n}") for n in (3, 1)]
    pattern = u.calibration(shared, "arf", detector="?", flavour="_gray")
    data = u.load(paths, caldb=caldb, arf=pattern)
    assert [u.names(data, i)[1] for i in (0, 1)] == [pattern.name.replace("?", n) for n in "31"]
    # The modulation follows the user's ARF, not the calibration's open MRF.
    gray = u.load(paths[0], caldb=caldb, gray=True)
    assert_allclose(
        u.only(data[0]).response.modulated_area, u.only(gray).response.modulated_area, 1e-4, 1e-12
    )


@pytest.mark.parametrize(
    ("detector", "date", "warns"),
    [
        ("DU2", "2025-05-01", True),
        ("DU2", "2025-04-13T23:50:00", True),
        ("DU2", "2025-04-01", False),
        ("DU1", "2025-05-01", False),
    ],
)
def test_du2_warning(tmp_path, caldb, detector, date, warns):
    data = u.load(u.event_file(tmp_path / "e.fits", DETNAM=detector, DATE_OBS=date), caldb=caldb)
    spectra = u.load(data.to_spectra()[0].export(tmp_path / "out"))
    assert [any("DU2 changed" in text for text in each.warnings) for each in (data, spectra)] == [warns] * 2


def test_exported_responses_are_not_taken_for_the_events_beside_them(tmp_path, caldb, monkeypatch):
    events = u.event_file(tmp_path / "e.fits")
    monkeypatch.setenv("CALDB", str(caldb))
    before = u.names(u.load(events))
    u.load(events, source=20).export(tmp_path)
    assert u.names(u.load(events)) == before
