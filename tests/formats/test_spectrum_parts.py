"""Files of several spectra, corrections and systematic errors, against plain sums."""

import gzip

import numpy as np
import pytest
import untidy as u
from scipy.optimize import minimize_scalar
from scipy.special import xlogy

import xpolfit as xp
from xpolfit.formats import read_spectra

MODEL = u.toy_counts()
SUBTRACTED = pytest.approx(((u.COUNTS - u.OFF / 4 - MODEL) ** 2 / (u.COUNTS + u.OFF / 16)).sum())
PLAIN = pytest.approx(((u.COUNTS - MODEL) ** 2 / u.COUNTS).sum())


def chi2(path, **options):
    return u.chi_square(u.load(path, statistic="chi2", **options))


def off_file(path, **keywords):
    return u.spectrum_file(path, {"COUNTS": u.OFF}, **{"BACKSCAL": 4.0} | keywords)


def cash(observed, expected):
    return 2 * (expected - observed + xlogy(observed, observed / expected))


@pytest.mark.parametrize("stated", ["SPECTRUM", None])
def test_a_spectrum_of_any_name(tmp_path, stated):
    path = u.joined(
        tmp_path / "n.pha", u.spectrum_file(tmp_path / "s", HDUCLAS1=stated), SPECTRUM="ISGR-PHA1-SPE"
    )
    assert chi2(path) == PLAIN


@pytest.mark.parametrize("stated", ["BKG", None])
@pytest.mark.parametrize("choice", ["", "{2}", "[2]", "[off]", "[OFF,1]", "[OFF]{1}"])
def test_a_background_in_the_same_file(tmp_path, choice, stated):
    off = u.joined(tmp_path / "b", off_file(tmp_path / "b", HDUCLAS2=stated), SPECTRUM="OFF")
    source = u.spectrum_file(tmp_path / "s", BACKFILE=f"/elsewhere/both.pha{choice}")
    path = u.joined(tmp_path / "both.pha.gz", source, off)
    for name in (path, f"{path}[SPECTRUM]", f"{path}{{1}}", tmp_path / "*.pha.gz[1]"):
        assert chi2(name) == SUBTRACTED
    assert not u.load(path).warnings


def test_a_background_inside_that_backfile_does_not_name(tmp_path):
    off = off_file(tmp_path / "b", HDUCLAS2="BKG")
    path = u.joined(tmp_path / "both.pha", off, u.spectrum_file(tmp_path / "s"))
    assert chi2(path) == PLAIN and chi2(path, background=f"{path}{{1}}") == SUBTRACTED
    u.says(u.remarks(u.load(path))[1], "BACKFILE does not name", "both.pha{1}")
    renamed = u.joined(tmp_path / "new.pha", u.spectrum_file(tmp_path / "s", BACKFILE="old.pha"), off)
    assert chi2(renamed) == SUBTRACTED
    u.says(u.remarks(u.load(renamed))[1], "old.pha is missing")


def test_further_spectra_of_a_file_are_not_dropped(tmp_path):
    path = u.joined(tmp_path / "two.pha", off_file(tmp_path / "a"), u.spectrum_file(tmp_path / "b"))
    data = u.load(path)
    assert [each["counts"] for each in data.summary] == [u.OFF.sum(), u.COUNTS.sum()]
    u.says(u.remarks(data)[1], "two.pha holds spectra in 2 extensions")
    assert chi2(f"{path}[2]") == PLAIN and not u.load(f"{path}{{2}}").warnings
    for choice, cause in (("{3}", "no spectrum number 3"), ("[GTI]", "[2] SPECTRUM"), ("[0]", "[0] is not")):
        u.says(u.refusal(f"{path}{choice}"), path, cause)


def test_i_q_and_u_in_one_file_and_their_backgrounds_in_another(shared, caldb, tmp_path):
    sources, backgrounds = (sorted((shared / "rxsj1708").glob(f"*det1*{kind}*")) for kind in ("src", "bkg"))
    u.joined(tmp_path / "off.pha", *backgrounds[::-1])
    copies = [u.edited(each, tmp_path / each.name, BACKFILE="off.pha") for each in sources]
    together, apart = (
        u.load(each, caldb=caldb) for each in (u.joined(tmp_path / "iqu.pha", *copies), sources)
    )
    assert [each["kind"] for each in together.summary] == ["Stokes I", "Stokes Q", "Stokes U"]
    assert u.statistic(together) == pytest.approx(u.statistic(apart), rel=1e-12)
    assert "extensions" not in u.remarks(together)[1]


def test_rows_without_exposure_or_good_channels_are_left_out(tmp_path):
    columns = {
        "CHANNEL": None,
        "COUNTS": [u.COUNTS] * 4,
        "EXPOSURE": [1000.0, -0.01, 1000.0, 1000.0],
        "QUALITY": [0, 0, 1, 0],
        "TIME": np.arange(4.0),
        "ENDTIME": np.arange(4.0) + 1,
    }
    data = u.load(path := u.spectrum_file(tmp_path / "s.pha", columns))
    assert [each["file"] for each in data.summary] == [f"{path}{{1}}", f"{path}{{4}}"]
    u.says(u.remarks(data)[1], "s.pha: left out 2 spectra with no exposure or good channel")
    u.says(u.refusal(path, f"{path}{{4}}"), "twice")


def test_a_tiny_backscal_ratio_warns(tmp_path):
    off = off_file(tmp_path / "b.pha", BACKSCAL=1 / 9.5e-5, EXPOSURE=4000 * 9.5e-5)
    assert chi2(path := u.spectrum_file(tmp_path / "s.pha"), background=off) == SUBTRACTED
    u.says(u.remarks(u.load(path, background=off))[1], "9.5e-05 times")


def test_no_backscal_in_either_file(tmp_path):
    off_file(tmp_path / "b.pha", BACKSCAL=None, EXPOSURE=4000.0)
    assert chi2(path := u.spectrum_file(tmp_path / "s.pha", BACKSCAL=None, BACKFILE="b.pha")) == SUBTRACTED
    u.says(u.remarks(u.load(path))[1], "equal areas are assumed")


def test_a_model_of_the_background_without_errors(tmp_path):
    off = u.spectrum_file(tmp_path / "b.pha", {"COUNTS": u.OFF / 7}, POISSERR=False)
    data = u.load(u.spectrum_file(tmp_path / "s.pha"), background=off)
    assert u.chi_square(data) == pytest.approx(cash(u.COUNTS, MODEL + u.OFF / 7).sum())
    u.says(u.remarks(data)[1], "taken as exact")
    u.says(u.refusal(off), off, "need STAT_ERR")


@pytest.mark.parametrize(
    "how",
    [
        {"TSTART": "12/05/93", "MJDREF": "unknown"},
        {"first": 0, "TLMIN1": 0, "TLMAX1": 12, "DETCHANS": 4096},
        {"columns": {"COUNTS": u.COUNTS, "STAT_ERR": np.sqrt(u.COUNTS)}, "HDUCLAS2": "NET", "POISSERR": True},
        {"CORRFILE": "lost.pha", "CORRSCAL": 0.0},
    ],
)
def test_keywords_that_the_rest_of_the_file_overrules(tmp_path, how):
    assert chi2(u.spectrum_file(tmp_path / "s.pha", **how)) == PLAIN


@pytest.mark.parametrize("norm", [0.3, -0.02])
def test_a_correction_is_subtracted_without_error(tmp_path, norm):
    u.spectrum_file(tmp_path / "c.pha", {"COUNTS": u.OFF[::-1]}, EXPOSURE=2000.0, BACKSCAL=2.0)
    path = u.spectrum_file(tmp_path / "s.pha", CORRFILE="c.pha", CORRSCAL=norm)
    total = MODEL + norm * u.OFF[::-1] / 4
    assert chi2(tmp_path) == pytest.approx(((u.COUNTS - total) ** 2 / u.COUNTS).sum())
    assert u.chi_square(u.load(path)) == pytest.approx(cash(u.COUNTS, total).sum())

    def profile(on, off, model):
        return minimize_scalar(lambda b: cash(on, model + b / 4) + cash(off, b), bounds=(5, 2000)).fun

    data = u.load(path, background=off_file(tmp_path / "b.pha"))
    assert u.chi_square(data) == pytest.approx(sum(map(profile, u.COUNTS, u.OFF, total)))
    u.says(u.remarks(data)[0], f"CORRSCAL = {norm}", "c.pha")


@pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")
def test_systematic_is_a_fraction_of_the_model(tmp_path):
    def plain(scale):
        return ((u.COUNTS - scale * MODEL) ** 2 / (u.COUNTS + (0.1 * scale * MODEL) ** 2)).sum()

    data = u.load(path := u.spectrum_file(tmp_path / "s.pha"), systematic=0.1)
    assert u.chi_square(data) == pytest.approx(plain(1))
    model = xp.Model("powerlaw")
    model["PhoIndex"].freeze(2)
    assert xp.fit(data, model).statistic == pytest.approx(
        minimize_scalar(plain, bounds=(0.1, 3)).fun, abs=1e-3
    )
    u.says(u.remarks(u.load(path, systematic=0.1, statistic="cstat"))[1], "no place in cstat")
    for value in (-0.1, 2, np.nan):
        u.says(u.refusal(path, systematic=value), "systematic")


def test_normalised_stokes_spectra_are_refused_by_name(shared, caldb, tmp_path):
    source = next((shared / "rxsj1708").glob("*det1*src*pha1q.fits"))
    path = u.edited(source, tmp_path / "qn.fits", primary={"BINALG": "PHA1QN"}, BACKFILE="none")
    for name in (path, tmp_path):
        u.says(u.refusal(name, caldb=caldb), path, "PHA1QN", "make PHA1, PHA1Q and PHA1U")
    u.edited(source, tmp_path / "q.fits", BACKFILE="none")
    assert len(u.load(tmp_path, caldb=caldb)) == 1
    unmarked = u.edited(source, tmp_path / "m.fits", ANCRFILE=u.calibration(shared, "modfact").name)
    u.says(u.refusal(unmarked, caldb=caldb), "modulation factor", "PHA1QN")


def test_a_folder_of_event_lists_without_extensions(tmp_path, caldb):
    u.event_file(tmp_path / "ixpe01_det1_evt2_v01", u.photons(200))
    u.event_file(tmp_path / "4u1630.47_det2", u.photons(200, 2), DETNAM="DU2")
    u.event_file(tmp_path / "det3.gz", u.photons(200, 3), DETNAM="DU3")
    u.event_file(tmp_path / "det1.fits.orig", u.photons(200))
    (tmp_path / "README").write_text("SIMPLE notes")
    (tmp_path / "log.gz").write_bytes(gzip.compress(b"done"))
    assert sorted(each["group"] for each in u.load(tmp_path, caldb=caldb).summary) == ["DU1", "DU2", "DU3"]


def test_channel_numbers_that_overflowed_their_column(tmp_path):
    wrapped = (np.arange(12) + 120).astype(np.int8).astype(np.int32)
    (record,) = read_spectra(u.spectrum_file(tmp_path / "s.pha", {"CHANNEL": wrapped, "COUNTS": u.COUNTS}))
    assert record.channels.tolist() == list(range(120, 132))


def test_units_of_one_instrument_are_detectors_of_their_own(tmp_path):
    for name, counts in (("NAI_06", u.COUNTS), ("BGO_00", u.OFF)):
        u.spectrum_file(tmp_path / f"{name}.pha", {"COUNTS": counts}, INSTRUME="GBM", DETNAM=name, TSTART=5.0)
    one, other = (u.load(path) for path in sorted(tmp_path.glob("*.pha")))
    assert one.summary[0]["group"] == "GBM"
    for data in (u.load(tmp_path), one + other):
        assert [each["group"] for each in data.summary] == ["BGO_00", "NAI_06"] and not data.warnings
