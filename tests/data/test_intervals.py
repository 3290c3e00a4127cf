"""Selections by intervals, states and bands, and the dates and good times of files."""

import numpy as np
import pytest
import untidy as u
from astropy import units
from astropy.io import fits
from astropy.time import Time
from numpy.testing import assert_allclose

import xpolfit as xp

# Out of order, overlapping, and across a gap of the GTIs: 10–120, 250–300, 500–600 and 1400–1500 are good.
ASKED = u.START + np.array([[250.0, 600], [10, 100], [80, 120], [1400, 1700]])
GOOD = u.START + np.array([[10.0, 120], [250, 300], [500, 600], [1400, 1500]])
# The events are barycentred, so they count in TDB, which was then 1.656 ms behind TT.
MJD_UTC = 59853 + (ASKED - u.START + 1.656e-3) / 86400
IXPE_ZERO = 57754 + 69.184 / 86400


@pytest.fixture(scope="module")
def data():
    model = xp.Model("polconst*powerlaw").set(A=0.4, norm=0.5)
    options = {"source": 60, "background": (150, 300), "background_rate": 0.02, "ephemeris": (0, 0.3)}
    return xp.simulate(model, 2000, instrument=xp.Instrument("DU1"), seed=1, **options)


def text_file(folder, text):
    (folder / "good.txt").write_text(text, encoding="utf-8")
    return folder / "good.txt"


def gti_file(folder, bounds, **keywords):
    u.write(folder / "good.gti", u.hdu("STDGTI", {"START": bounds[:, 0], "STOP": bounds[:, 1]}, keywords))
    return folder / "good.gti"


FORMS = {
    "list": lambda _: ASKED.tolist(),
    "quantity": lambda _: ASKED / 1000 * units.ks,
    "times": lambda _: Time(MJD_UTC, format="mjd"),
    "pairs of times": lambda _: [tuple(Time(pair, format="mjd").tt) for pair in MJD_UTC],
    "text": lambda f: text_file(f, "start,stop\n" + "".join(f"{a}, {b} # kept\r\n" for a, b in ASKED)),
    "fits": lambda f: gti_file(f, ASKED - 50, TIMEZERO=50.0),
    # NuSTAR counts from 2010, 2557 days and three leap seconds before IXPE.
    "other clock": lambda f: gti_file(f, ASKED + 2557 * 86400 + 3, MJDREFI=55197, MJDREFF=7.6601852e-4),
    "utc clock": lambda f: gti_file(f, ASKED + 2557 * 86400 + 3, MJDREF=55197.0, TIMESYS="UTC"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_selects_the_same(form, tmp_path, events, columns, caldb):
    chosen = u.load(events, caldb=caldb, time=FORMS[form](tmp_path))
    inside = np.any([(columns["TIME"] >= start) & (columns["TIME"] < stop) for start, stop in ASKED], axis=0)
    (facts,) = chosen.summary
    assert_allclose(u.only(chosen).gti, GOOD, atol=1e-5, rtol=0)
    assert facts["counts"] == (inside & u.in_band(columns)).sum()
    assert facts["exposure"] == pytest.approx(u.LIVETIME * 0.36)


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        (ASKED[:, ::-1], r"\(interval 1\) is reversed"),
        (Time([59853.01, 59853.0], format="mjd"), "59853.01 to 59853.0 is reversed"),
        (MJD_UTC, "looks like an MJD"),
        ((59853.0, np.inf), "looks like an MJD"),
        (ASKED - u.START, "no good time; TIME runs from"),
        (Time(["2023-01-01", "2023-01-02"]), r"\(MJD 59853.0008 to"),
        ([], "no intervals"),
        ([1, 2, 3], "each interval is two numbers"),
        (5, "expected"),
        ((Time("2022-10-01"), 5), "all the times"),
        ("absent.gti", "no such file"),
    ],
)
def test_bad_times(data, time, cause):
    with pytest.raises(xp.InputError, match=cause):
        data.select(time=time)


def test_doubtful_gti_files(data, tmp_path):
    with pytest.raises(xp.InputError, match="line 2: expected a start and a stop"):
        data.select(time=text_file(tmp_path, "181353600 181353700\n181353800,5 181353900,5\n"))
    warnings = data.select(time=gti_file(tmp_path, np.vstack([ASKED, [[0, 9]]]), TIMEREF="LOCAL")).warnings
    u.says(" ".join(warnings), "1 of 4 time intervals lie outside", "only one of good.gti and the events")


def test_interleaved_states_share_out_the_data(data):
    slots = u.START + np.column_stack([np.arange(0, 2000, 5.0), np.arange(5, 2005, 5.0)])
    parts = data.split(time={"flare": slots[::2], "quiet": slots[1::2], "never": (0, 5)})
    assert [each["group"] for each in parts.summary] == ["DU1 flare", "DU1 quiet"]
    assert "bins with no good time are left out: never" in parts.warnings
    for key in ("counts", "background_counts", "exposure"):
        assert sum(each[key] for each in parts.summary) == pytest.approx(data.summary[0][key])
    assert len(data.select(time=slots[::2]) + data.select(time=slots[1::2])) == 2
    assert len(parts["flare"].to_spectra() + data.select(time=slots[1::2])) == 4
    with pytest.raises(xp.InputError, match="twice"):
        data.select(time=slots[::2]) + data.select(time=slots[2:4])


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        ({"a": ASKED[0], "b": ASKED[0] + 300}, "'a' and 'b' overlap by 50 s"),
        ({"a": ASKED[0], "A": ASKED[1]}, "another state"),
        ({"du1": ASKED[0]}, "the detector"),
        ({"a]": ASKED[0]}, "cannot name a state"),
        ({"a": (0, 5)}, "no bin holds any good time"),
        ({}, "no states"),
    ],
)
def test_bad_states(data, states, cause):
    with pytest.raises(xp.InputError, match=cause):
        data.split(time=states)


def test_bins_from_dates_and_empty_bins(data):
    edges = Time("2022-10-01") + [0, 0.01, 700, 2000] * units.s
    parts = data.split(time=edges)
    assert_allclose([each["exposure"] for each in parts.summary], [0.01, 699.99, 1300], atol=2e-3)
    assert "bins with no events in the source region: time1" in parts.warnings


def test_energy_bands(data):
    bands = data.split(energy=[2, 4, 8, 9])
    assert [(each["group"], each["band"]) for each in bands.summary] == [
        ("DU1 energy1", [2, 4]),
        ("DU1 energy2", [4, 8]),
    ]
    assert "left out: energy3" in bands.warnings[-1]
    assert sum(each["counts"] for each in bands.summary) == data.summary[0]["counts"]
    assert len(bands.select(energy=(5, 7))) == 1
    assert len(data.to_spectra().regroup(channels=5).split(energy=[2, 4, 8])) == 6


@pytest.mark.parametrize("how", [{"time": 3}, {"phase": 3}, {"energy": [2, 4, 8]}])
def test_selecting_after_a_split_narrows_what_was_split(data, how):
    selection = {"time": ASKED, "energy": (3, 7)}
    whole = u.only(data.select(**selection))
    assert whole.unsplit is None
    for part in data.split(**how).select(**selection)._sets:
        assert_allclose(part.unsplit.gti, whole.gti, rtol=0)
        assert (part.unsplit.channels, part.unsplit.background_events) == (
            whole.channels,
            len(whole.background),
        )


def test_exported_spectra_keep_their_good_time(data, tmp_path):
    chosen = data.select(time=ASKED, phase=(0.2, 0.7))
    path = chosen.export(tmp_path)[0]
    good = u.only(xp.load(path)).good_time
    assert_allclose(good.intervals, u.only(chosen).gti, rtol=0)
    assert good.phases == (0.2, 0.7)
    assert good.mjd_zero == u.only(data).good_time.mjd_zero == pytest.approx(IXPE_ZERO, abs=1e-10, rel=0)
    # As the first release wrote them: no GTI and no MJDREF, and the DATE-OBS of the whole observation.
    with fits.open(path, mode="update") as hdus:
        del hdus["GTI"]
        for hdu in hdus:
            del hdu.header["MJDREF*"]
    good = u.only(xp.load(path)).good_time
    assert good.intervals.tolist() == [[u.START + 10, u.START + 1700]]
    assert good.mjd_zero == pytest.approx(IXPE_ZERO, abs=1e-10, rel=0)


def test_another_missions_good_time(shared):
    path = shared / "chandra" / "3c273.pi"
    good, gti = u.only(u.load(path)).good_time, fits.getdata(path, 2)
    assert good.mjd_zero == 50814
    assert good.intervals.tolist() == [list(row) for row in gti]


@pytest.mark.parametrize("start", ["n/a", "about 181353600.5", "#DIV/0!", "#N/A"])
def test_a_spoilt_first_row_is_no_heading(data, tmp_path, start):
    rest = "181353800,181353900! kept\n"
    with pytest.raises(xp.InputError, match="line 2: expected a start"):
        data.select(time=text_file(tmp_path, f"start,stop\n{start},181353700.25\n{rest}"))
    titled = data.select(time=text_file(tmp_path, f"ObsID 01004701\n#181353600 181353700\n{rest}"))
    assert titled.summary[0]["exposure"] == pytest.approx(100)
