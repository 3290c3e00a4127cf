"""Folders and patterns, and never counting a photon twice."""

import shutil

import numpy as np
import pytest
import untidy as u
from hypothesis import given, settings
from hypothesis import strategies as st

import xpolfit as xp


def archive(folder, observation, date, start=0):
    for n in (1, 2, 3):
        columns = u.photons(300, seed=n + start)
        u.event_file(
            folder / observation / f"event_l2/ixpe{observation}_det{n}_evt2_v01.fits.gz",
            columns | {"TIME": columns["TIME"] + start},
            gti=u.GTI + start,
            **{"DETNAM": f"DU{n}", "OBS_ID": observation, "DATE_OBS": date, "TSTART": u.START + start},
        )
    u.event_file(folder / observation / f"event_l1/ixpe{observation}_det1_evt1_v01.fits")
    (folder / observation / "README").write_text("An observation.")
    return folder / observation


def test_archive_folders_each_with_its_own_responses(tmp_path, caldb):
    first, second = archive(tmp_path, "01", "2022-02-01"), archive(tmp_path, "02", "2022-10-01", 10**7)
    data = xp.load(first, second / "event_l2", caldb=caldb)
    assert [u.names(data, index)[0] for index in range(6)] == [
        f"ixpe_d{n}_obssim{epoch}_v013.rmf" for epoch in (20211209, 20220702) for n in (1, 2, 3)
    ]
    assert (len(data["DU2"]), len(data["02"])) == (2, 3)
    assert u.statistic(data) == pytest.approx(
        sum(u.statistic(u.load(f, caldb=caldb)) for f in (first, second))
    )
    assert len(xp.load(tmp_path / "0?", caldb=caldb)) == 6
    u.says(u.refusal(tmp_path, caldb=caldb), tmp_path, "01, 02")


def test_clutter_is_passed_over(tmp_path, events, caldb):
    shutil.copy(events, tmp_path / "psf_study.fits")
    (tmp_path / "src.reg").write_text("fk5")
    u.arf_file(tmp_path / "toy.arf")
    shutil.copy(next(caldb.rglob("*d2*_psf_*")), tmp_path)
    u.event_file(tmp_path / "z.fits", DETNAM="DU2")
    assert len(u.load(tmp_path / "*", caldb=caldb)) == 2
    for name in ("notes.txt", "src.reg.bak", "._z.fits"):
        (tmp_path / name).write_text("not FITS")
    u.write(tmp_path / "image.fits")
    assert len(u.load(tmp_path, caldb=caldb)) == 2


def test_backgrounds_are_not_taken_for_sources(shared, caldb, tmp_path):
    for inputs in (shared / "rxsj1708", shared / "rxsj1708/*"):
        files = [each["file"] for each in u.load(inputs, caldb=caldb).summary]
        assert len(files) == 9 and all("_src_" in name for name in files)
    u.spectrum_file(tmp_path / "s.pha")
    u.spectrum_file(tmp_path / "b.pha", {"COUNTS": u.OFF}, HDUCLAS2="BKG")
    assert len(u.load(tmp_path)) == 1
    u.says(repr(u.load(tmp_path / "*.pha")), "b.pha is a background spectrum")


def test_groupings_of_one_spectrum_are_listed(tmp_path):
    first = u.spectrum_file(tmp_path / "s.pha")
    rates = {"RATE": (u.COUNTS / 1000).astype(np.float32), "GROUPING": np.tile([1, -1], 6)}
    second = u.spectrum_file(tmp_path / "s_grp.pha", rates)
    u.says(u.refusal(tmp_path), "s.pha, s_grp.pha")
    u.says(u.refusal(first, second), first, second, "same photons")
    assert len(u.load(first, energy=(1, 5)) + u.load(second, energy=(5, 13))) == 2


def test_events_and_their_spectra(tmp_path, events, caldb):
    path = shutil.copy(events, tmp_path)
    data = u.load(path, caldb=caldb, weights="moments")
    spectra = data.export(tmp_path)
    u.says(u.refusal(tmp_path, caldb=caldb), "clean.fits", "clean_I.pha")
    u.says(u.refusal(path, spectra[1], caldb=caldb), "same photons")
    for other in (data.split(time=2), data.to_spectra("NEFF")):
        with pytest.raises(xp.InputError, match="twice|same photons"):
            other + u.load(spectra)
    early, late = data.select(time=(0, u.START + 600)), data.select(time=(u.START + 600, np.inf))
    assert len(early.to_spectra() + late) == len(early + late.to_spectra()) == 4


def test_spectra_that_may_hold_the_same_photons_warn(tmp_path, events, caldb):
    paths = [
        u.load(events, caldb=caldb, source=r).to_spectra()[0].export(tmp_path / str(r))[0] for r in (20, 60)
    ]
    u.says(repr(u.load(paths)), "cover the same time")


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"OBS_ID": None},
        {"OBJECT": "Renamed"},
        {"shift": 400},
        {"shift": 1900},
        {"rows": slice(0, None, 2)},
    ],
)
def test_copies_of_an_event_list(tmp_path, events, columns, caldb, how):
    how = dict(how)
    shift, kept = how.pop("shift", 0), u.rows(columns, how.pop("rows", slice(None)))
    copy = u.event_file(
        tmp_path / "copy.fits.gz", kept | {"TIME": kept["TIME"] + shift}, gti=u.GTI + shift, **how
    )
    u.says(u.refusal(events, copy, caldb=caldb), events, copy, "same photons")


def test_the_same_file_twice(tmp_path, events, caldb, clean):
    (tmp_path / "link.fits").symlink_to(events)
    u.says(u.refusal(events, events.parent, caldb=caldb), events, "twice")
    u.says(u.refusal(events, tmp_path / "link.fits", caldb=caldb), "same photons")
    with pytest.raises(xp.InputError, match="twice"):
        clean + clean
    assert len(clean.select(energy=(2, 4)) + clean.select(energy=(4, 8))) == 2


@settings(max_examples=6)
@given(st.lists(st.integers(1, 29), min_size=1, max_size=3, unique=True), st.randoms())
def test_splitting_and_reordering_files_changes_nothing(
    tmp_path_factory, columns, caldb, clean, cuts, random
):
    folder, paths = tmp_path_factory.mktemp("parts"), []
    edges = u.START + 50.0 * np.array([0, *sorted(cuts), 30])
    for start, stop in zip(edges, edges[1:], strict=False):
        gti = np.clip(u.GTI, start, stop)
        if good := np.diff(gti).sum():
            part = u.rows(columns, (columns["TIME"] >= start) & (columns["TIME"] < stop))
            paths.append(
                u.event_file(folder / f"{start}.fits", part, gti=gti, ONTIME=good, LIVETIME=0.99 * good)
            )
    random.shuffle(paths)
    parts = u.load(paths, caldb=caldb)
    # S holds −2 ln(exposure) for each event, which no parameter affects.
    constant = sum(2 * each["counts"] * np.log(each["exposure"] / u.LIVETIME) for each in parts.summary)
    assert u.statistic(parts) + constant == pytest.approx(u.statistic(clean), abs=1e-5)
    assert xp.quicklook(parts).polarization.q == pytest.approx(xp.quicklook(clean).polarization.q, abs=1e-10)


def test_order_of_spectra_changes_nothing(shared):
    paths = sorted((shared / "4u1630").glob("*.pha"))
    ordered, shuffled = u.load(paths), u.load([paths[n] for n in (8, 0, 4, 2, 7, 3, 1, 6, 5)])
    assert u.statistic(shuffled) == pytest.approx(u.statistic(ordered), rel=1e-12)
    assert xp.quicklook(shuffled).polarization.u == pytest.approx(xp.quicklook(ordered).polarization.u)


def test_inputs_that_name_nothing(tmp_path):
    u.says(u.refusal(), "no input")
    u.says(u.refusal(tmp_path), tmp_path, "no event list or spectrum")
    u.says(u.refusal(tmp_path / "*.pha"), "no file matches")
    for name in ("", 5, None, "x" * 5000, "a\0b", "~nobody-of-this-name/e.fits"):
        u.refusal(name)
