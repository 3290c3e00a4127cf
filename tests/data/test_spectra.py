"""OGIP spectra against plain sums, and the forms that they come in."""

import hashlib
import shutil

import numpy as np
import pytest
import untidy as u
from astropy.io import fits
from numpy.testing import assert_allclose

import xpolfit as xp

RATES = {
    "RATE": (u.COUNTS / 1000).astype(np.float32),
    "STAT_ERR": (np.sqrt(u.COUNTS) / 1000).astype(np.float32),
}
PAIRS = np.tile([1, -1], 6).astype(np.int16)


def plain_chi2(net, variance, model):
    return pytest.approx(np.sum((net - model) ** 2 / variance), rel=1e-6)


def chi2(path, **options):
    return u.chi_square(u.load(path, statistic="chi2", **options))


def pairs(values):
    return np.reshape(values, (-1, 2)).sum(axis=1)


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("s.pha", {}),
        ("s.pha.gz", {}),
        ("deux mots é [1]/spectre é.pha", {}),
        ("s.pha", {"case": str.lower}),
        ("s.pha", {"primary_only": True}),
        ("s.pha", {"first": 0}),
        ("s.pha", {"first": 0, "TLMIN1": 0, "TLMAX1": 11}),
        ("s.pha", {"BACKFILE": "NONE", "CORRFILE": "None", "CORRSCAL": 1.0}),
        ("s.pha", {"BACKFILE": " "}),
        ("s.pha", {"BACKFILE": None, "BACKSCAL": None, "AREASCAL": None, "POISSERR": None}),
        ("s.pha", {"EXPOSURE": "1000"}),
        ("s.pha", {"GROUPING": 0, "QUALITY": 0, "SYS_ERR": 0}),
        ("s.pha", {"columns": RATES}),
        ("s.pha", {"columns": {"RATE": u.COUNTS / 1000}}),
        ("s.pha", {"columns": {"COUNTS": u.COUNTS.astype(np.float32), "CHANNEL": None}}),
        ("s.pha", {"columns": {"COUNTS": u.COUNTS, "STAT_ERR": np.zeros(12)}}),
        (
            "s.pha",
            {"columns": {"QUALITY": np.zeros(12, np.int16), "GROUPING": np.ones(12), "COUNTS": u.COUNTS}},
        ),
    ],
)
def test_untidy_spectra_give_the_plain_sum(tmp_path, name, how):
    path = u.spectrum_file(tmp_path / name, **how)
    assert chi2(path) == plain_chi2(u.COUNTS, u.COUNTS, u.toy_counts())
    assert u.load(path.parent).summary[0]["selection"]["statistic"] == "cstat"


def test_type_two_spectra(tmp_path):
    def stack(path, counts, **columns):
        columns |= {
            "CHANNEL": np.tile(np.arange(1, 13), (2, 1)),
            "COUNTS": counts,
            "EXPOSURE": [1000.0, 500.0],
        }
        return u.spectrum_file(path, columns, EXPOSURE=None)

    stack(tmp_path / "off.pha2", [u.OFF, u.OFF[::-1]], BACKSCAL=[4.0, 8.0])
    path = stack(tmp_path / "s.pha2", [u.COUNTS, u.COUNTS + 7], BACKFILE=["none", "off.pha2{2}"])
    assert [each["file"] for each in u.load(path).summary] == [f"{path}{{1}}", f"{path}{{2}}"]
    assert chi2(f"{path}{{1}}") == plain_chi2(u.COUNTS, u.COUNTS, u.toy_counts())
    on, off = u.COUNTS + 7, u.OFF[::-1]
    assert chi2(f"{path}{{2}}") == plain_chi2(on - off / 8, on + off / 64, u.toy_counts(500))
    u.says(u.refusal(f"{path}{{3}}"), path, "no spectrum number 3")


def test_background_is_scaled_and_its_variance_added(tmp_path):
    u.spectrum_file(
        tmp_path / "b.pha", {"COUNTS": u.OFF}, first=0, EXPOSURE=2000.0, BACKSCAL=6e-6, AREASCAL=0.5
    )
    path = u.spectrum_file(tmp_path / "s.pha", BACKFILE="/elsewhere/b.pha", BACKSCAL=2e-6, AREASCAL=0.9)
    scale = (1000 * 2e-6 * 0.9) / (2000 * 6e-6 * 0.5)
    assert chi2(path) == plain_chi2(
        u.COUNTS - scale * u.OFF, u.COUNTS + scale**2 * u.OFF, 0.9 * u.toy_counts()
    )
    u.says(repr(u.load(path)), "BACKSCAL ratio 0.33333")
    for none in (False, "none"):
        assert chi2(path, background=none) == plain_chi2(u.COUNTS, u.COUNTS, 0.9 * u.toy_counts())


def test_backscal_and_areascal_as_columns(tmp_path):
    backscal, areascal = np.linspace(1, 2, 12), np.linspace(1, 0.5, 12)
    off = u.spectrum_file(tmp_path / "b.pha", {"COUNTS": u.OFF, "BACKSCAL": 10 - backscal})
    path = u.spectrum_file(
        tmp_path / "s.pha", {"COUNTS": u.COUNTS, "BACKSCAL": backscal, "AREASCAL": areascal}
    )
    scale = backscal * areascal / (10 - backscal)
    expected = plain_chi2(u.COUNTS - scale * u.OFF, u.COUNTS + scale**2 * u.OFF, areascal * u.toy_counts())
    assert chi2(path, background=off) == expected


@pytest.mark.parametrize(
    ("source", "off", "cause"),
    [
        ({}, {"BACKSCAL": None}, "b.pha: BACKSCAL is missing"),
        ({}, {"BACKSCAL": 0.0}, "b.pha: BACKSCAL is 0"),
        ({"BACKSCAL": -1.0}, {}, "s.pha: BACKSCAL is -1"),
        ({"BACKSCAL": 11309.7}, {"BACKSCAL": 0.013}, "same units"),
        ({"BACKFILE": "bb.pha"}, {}, "did you mean 'b.pha'"),
        ({"BACKFILE": "s.pha"}, {}, "the same file"),
        ({"XFLT0001": "Stokes:0"}, {"XFLT0001": "Stokes:1", "columns": RATES}, "Stokes parameter"),
        ({"STOKESWT": "NEFF"}, {"STOKESWT": "SIMPLE"}, "weighting"),
        ({"HDUCLAS2": "NET", "columns": RATES}, {}, "already subtracted"),
        ({"HDUCLAS2": "NET", "BACKFILE": "none"}, {}, "background-subtracted counts"),
    ],
)
def test_senseless_backgrounds(tmp_path, source, off, cause):
    u.spectrum_file(tmp_path / "b.pha", **{"columns": {"COUNTS": u.OFF}} | off)
    u.says(u.refusal(u.spectrum_file(tmp_path / "s.pha", **{"BACKFILE": "b.pha"} | source)), cause)


@pytest.mark.parametrize("as_column", [False, True])
def test_systematic_error_is_added_in_quadrature_after_grouping(tmp_path, as_column):
    columns = {"COUNTS": u.COUNTS, "GROUPING": PAIRS} | ({"SYS_ERR": np.full(12, 0.1)} if as_column else {})
    path = u.spectrum_file(tmp_path / "s.pha", columns, SYS_ERR=None if as_column else 0.1)
    counts = pairs(u.COUNTS)
    assert u.chi_square(u.load(path)) == plain_chi2(
        counts, counts + (0.1 * counts) ** 2, pairs(u.toy_counts())
    )
    assert chi2(path, ungroup=True) == plain_chi2(u.COUNTS, u.COUNTS + (0.1 * u.COUNTS) ** 2, u.toy_counts())
    u.says(repr(u.load(path, statistic="cstat")), "SYS_ERR of s.pha has no place in cstat")


def test_bad_channels_and_the_energy_filter_both_apply(tmp_path):
    quality = np.array([0, 5, 0, 0, 2, 0, 1, 0, 0, 0, 0, 0], dtype=np.int16)
    data = u.load(
        u.spectrum_file(tmp_path / "s.pha", {"COUNTS": u.COUNTS, "QUALITY": quality}), statistic="chi2"
    )
    for narrowed in (data.select(energy=(3, 10)), data.select(energy=(3, 10)).regroup(channels=1)):
        kept = [2, 3, 5, 7, 8]
        assert u.chi_square(narrowed) == plain_chi2(u.COUNTS[kept], u.COUNTS[kept], u.toy_counts()[kept])


def test_only_whole_groups_are_in_the_band(tmp_path):
    path = u.spectrum_file(tmp_path / "s.pha", {"COUNTS": u.COUNTS, "GROUPING": PAIRS})
    assert u.load(path, energy=(2, 10)).summary[0]["band"] == [3, 9]


def test_stokes_channels_without_an_error(tmp_path):
    values, errors = np.arange(12.0) - 4, np.arange(12.0) + 1
    values[[3, 8, 9]] = errors[[3, 8, 9]] = 0
    columns = {"RATE": values / 1000, "STAT_ERR": errors / 1000, "GROUPING": PAIRS}
    with pytest.warns(
        xp.XpolfitWarning, match="1 bins of q.pha have no error and are left out .9.00–11.00 keV"
    ):
        data = xp.load(u.spectrum_file(tmp_path / "q.pha", columns, XFLT0001="stokes: 1"))
    kept = [0, 1, 2, 3, 5]
    expected = plain_chi2(pairs(values)[kept], pairs(errors**2)[kept], 0.1 * pairs(u.toy_counts())[kept])
    assert u.statistic(data) == expected


@pytest.mark.parametrize("first", [0, 1])
def test_part_of_a_spectrum_is_matched_by_channel_number(tmp_path, first):
    columns = {"CHANNEL": np.arange(4, 9) + first, "COUNTS": u.COUNTS[4:9]}
    path = u.spectrum_file(tmp_path / "s.pha", columns, TLMIN1=first, TLMAX1=11 + first, DETCHANS=12)
    assert chi2(path) == plain_chi2(u.COUNTS[4:9], u.COUNTS[4:9], u.toy_counts()[4:9])


def test_a_channel_without_a_value_is_left_out(tmp_path):
    path = u.spectrum_file(tmp_path / "s.pha", {"COUNTS": np.append(np.nan, u.COUNTS[1:])})
    assert chi2(path) == plain_chi2(u.COUNTS[1:], u.COUNTS[1:], u.toy_counts()[1:])
    u.says(repr(u.load(path)), "1 channels of s.pha lack a finite value")


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"EXPOSURE": 0.0}, "EXPOSURE is 0"),
        ({"EXPOSURE": -5.0}, "EXPOSURE is -5"),
        ({"EXPOSURE": None}, "EXPOSURE is missing"),
        ({"EXPOSURE": "long"}, "not a number"),
        ({"AREASCAL": 0.0}, "AREASCAL"),
        ({"QUALITY": 1}, "bad QUALITY"),
        ({"RESPFILE": "none"}, "RESPFILE names no file"),
        ({"ANCRFILE": ""}, "ANCRFILE names no file"),
        ({"XFLT0001": "Stokes:1"}, "need STAT_ERR"),
        ({"CORRFILE": "c.pha", "CORRSCAL": 1.0}, "CORRFILE"),
        ({"first": 5}, "has channels 5–16"),
        ({"columns": {"FLUX": u.AREA}}, "neither a COUNTS nor a RATE"),
        ({"columns": {"COUNTS": u.COUNTS, "CHANNEL": np.ones(12)}}, "does not increase"),
        (
            {"columns": {"COUNTS": pairs(u.COUNTS), "CHANNEL": np.arange(1, 7)}, "DETCHANS": 6},
            "has 6 channels",
        ),
    ],
)
def test_bad_spectra(tmp_path, how, cause):
    u.says(u.refusal(u.spectrum_file(tmp_path / "s.pha", **how)), "s.pha", cause)


def test_options_that_need_events(tmp_path):
    path = u.spectrum_file(tmp_path / "s.pha")
    for option in ({"source": 60}, {"weights": "moments"}, {"time": (0, 1)}, {"phase": (0, 0.5)}):
        u.says(u.refusal(path, **option), path, "spectrum")
    u.says(u.refusal(path, energy=(20, 30)), path, "energy band")
    u.says(u.refusal(path, energy=(8, 2)), "reversed")


@pytest.fixture(scope="module")
def ungrouped(shared):
    return sorted((shared / "4u1630/ungrouped").glob("*det1*"))


@pytest.mark.parametrize("rule", [{"channels": 5}, {"edges": np.linspace(2, 8, 31)}])
def test_regrouping_against_plain_sums(shared, ungrouped, rule):
    folder = shared / "4u1630"
    files = {"rmf": folder / "*d1*.rmf", "arf": folder / "*det1*.arf", "mrf": folder / "*det1*.mrf"}
    data = u.load(ungrouped, **files).regroup(**rule)
    for path, spectrum in zip(ungrouped, data, strict=True):
        table, exposure = fits.getdata(path, 1)[50:200], fits.getval(path, "EXPOSURE", 1)
        rate, error = (table[name].astype(float).reshape(30, 5) * exposure for name in ("RATE", "STAT_ERR"))
        assert_allclose(u.only(spectrum).bins.counts, rate.sum(axis=1))
        assert_allclose(u.only(spectrum).bins.variance, (error**2).sum(axis=1))


def test_regrouping_by_counts_is_the_same_for_i_q_and_u(shared, caldb):
    data = u.load(shared / "rxsj1708/*det1*", caldb=caldb, ungroup=True).regroup(counts=500)
    intensity, *others = (u.only(each).bins for each in data)
    assert intensity.counts.min() >= 500 and len(intensity.counts) > 40
    assert (intensity.low[0], intensity.high[-1]) == pytest.approx((2, 8))
    assert [np.array_equal(each.members, intensity.members) for each in others] == [True, True]
    with pytest.raises(xp.InputError, match="needs the Stokes I"):
        data[1:].regroup(counts=500)


def test_reading_changes_nothing_and_needs_no_right_to_write(shared, tmp_path):
    folder = shutil.copytree(shared / "chandra", tmp_path / "chandra")

    def state():
        return {p: (p.stat().st_mtime_ns, hashlib.sha256(p.read_bytes()).digest()) for p in folder.iterdir()}

    before = state()
    for path in before:
        path.chmod(0o444)
    folder.chmod(0o555)
    try:
        assert u.chi_square(u.load(folder, energy=(0.5, 7)).regroup(counts=20)) > 0
        assert state() == before
    finally:
        folder.chmod(0o755)
