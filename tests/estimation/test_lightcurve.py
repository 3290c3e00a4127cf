"""Light curves, against selections of single bins and against ixpeobssim's flares."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

import xpolfit as xp

START = 181353600.0
GOOD = START + np.array([[0.0, 1300], [2900, 4100], [4200, 5500]])
REGIONS = {"source": 60, "background": (150, 300)}
MODEL = xp.Model("polconst*powerlaw").set(A=0.5, psi=20, PhoIndex=2, norm=0.2)


@pytest.fixture(scope="module")
def data():
    return xp.simulate(MODEL, 6000, seed=1, background_rate=0.05, ephemeris=(START, 1 / 800), **REGIONS)


@pytest.mark.parametrize("options", [{}, {"weights": "moments"}, {"polarized_background": True}])
def test_a_bin_is_the_quick_look_of_its_time(options, tmp_path):
    weights = options.get("weights", "none")
    xp.simulate(
        MODEL,
        6000,
        seed=2,
        background_rate=0.05,
        weights=weights,
        output=tmp_path,
        instrument=xp.Instrument("DU1"),
    )
    data = xp.load(tmp_path, time=GOOD, **REGIONS, **options)
    for row in xp.lightcurve(data, 2000):
        alone = data.select(time=(row["start"], row["stop"]))
        look = xp.quicklook(alone).polarization
        assert (row["counts"], row["exposure"]) == pytest.approx((look.counts, alone.summary[0]["exposure"]))
        assert (row["q"], row["u"]) == pytest.approx((look.q, look.u))
        assert (row["q_error"], row["u_error"]) == pytest.approx((look.q_error, look.u_error), rel=0.01)


def test_partly_covered_bins(data):
    curve = xp.lightcurve(data.select(time=GOOD), 500)
    assert isinstance(curve, Table)
    assert_allclose(curve["start"] - START, [0, 500, 1000, 2500, 3000, 3500, 4000, 4500, 5000])
    assert_allclose(curve["exposure"], [500, 500, 300, 100, 500, 500, 400, 500, 500])
    assert_allclose(curve["time"][[2, 6]] - START, [1150, (4050 + 3 * 4350) / 4])
    assert curve["mjd"][0] == pytest.approx(59853 + (250 + 69.184) / 86400, abs=1e-9, rel=0)
    folded = xp.lightcurve(data.select(phase=(0, 0.25)), 500)
    assert_allclose(folded["exposure"][:4], [200, 200, 200, 100])


def test_a_steady_source_scatters_as_its_errors_say(data):
    # One detector misses half of the time, which must make no dip.
    curve = xp.lightcurve(data["DU1"].select(time=(START, START + 3000)) + data[1:], 40)
    for name in ("rate", "background", "q", "u"):
        pulls = (curve[name] - curve[name].mean()) / curve[f"{name}_error"]
        assert abs(pulls.std() - 1) < 3.5 / np.sqrt(2 * len(curve)), name
    whole = xp.lightcurve(data, 6000)[0]
    assert abs(whole["background"] - 3 * 0.05 * np.pi) < 3 * whole["background_error"]
    clean = xp.lightcurve(xp.simulate(MODEL, 6000, seed=3, source=60), 6000)[0]
    for name in ("rate", "hardness"):
        assert abs(whole[name] - clean[name]) < 3 * np.hypot(whole[f"{name}_error"], clean[f"{name}_error"])


def test_intervals_and_figure(data):
    curve = xp.lightcurve(data, 1000)
    chosen = np.array([True, True, False, False, True, False])
    assert (curve.intervals(chosen) - START).tolist() == [[0, 2000], [4000, 5000]]
    assert (curve[chosen].intervals(margin=-600) - START).tolist() == [[600, 1400]]
    axes = curve.plot(shade=curve.intervals(chosen))
    assert_allclose(axes[0].lines[0].get_xydata(), np.column_stack([np.arange(6) + 0.5, curve["rate"]]))
    assert [len(ax.patches) for ax in axes] == [2] * 5
    plt.close("all")


def test_bad_light_curves(data):
    for call, cause in (
        (lambda: xp.lightcurve(data, 0), "positive"),
        (lambda: xp.lightcurve(data, 1e-4), "more than"),
        (lambda: xp.lightcurve(data, 100, hard=9), "not within"),
        (lambda: xp.lightcurve(data.to_spectra(), 100), "needs events"),
        (lambda: xp.lightcurve(data.split(energy=[2, 4, 8]), 100), "several bands"),
        (lambda: (curve := xp.lightcurve(data, 100)).intervals(curve["rate"]), "true or false"),
    ):
        with pytest.raises(xp.InputError, match=cause):
            call()


def test_states_from_the_light_curve_give_the_true_spectra_and_degrees(shared):
    data = xp.load(shared / "events" / "flares", caldb=shared / "caldb", **REGIONS)
    curve = xp.lightcurve(data, 200)
    bright = curve["rate"] > 5
    states = {"flare": curve.intervals(bright, margin=-600), "quiet": curve.intervals(~bright, margin=-600)}
    model = xp.Model("polconst*powerlaw")
    for name in ("A", "PhoIndex", "norm"):
        model[name].untie("bin")
    fit = xp.fit(data.split(time=states), model)
    truth = {"PhoIndex[flare]": 1.7, "norm[flare]": 0.4, "A[flare]": 0.05, "psi": 50}
    truth |= {"PhoIndex[quiet]": 2.2, "norm[quiet]": 0.1, "A[quiet]": 0.3}
    assert fit.converged
    for name, value in truth.items():
        assert abs(fit[name].value - value) < 3 * fit[name].error, name


def test_the_command(tmp_path, run):
    xp.simulate(MODEL, 1000, seed=1, output=tmp_path / "obs", instrument=xp.Instrument("DU1"))
    (tmp_path / "good.txt").write_text(f"{START} {START + 250}\n")
    options = ("--bin", 100, "--gti", tmp_path / "good.txt", "--output", tmp_path / "curve.csv")
    status, record, *_ = run("lightcurve", tmp_path / "obs", *options)
    assert status == 0 and record["columns"]["exposure"] == pytest.approx([100, 100, 50])
    assert list(Table.read(tmp_path / "curve.csv")["rate"]) == record["columns"]["rate"]
