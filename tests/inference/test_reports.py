"""Results that could pass for what they are not."""

import shutil

import numpy as np
import pytest
from astropy.io import fits
from sources import DU1, observed, powerlaw, within

import xpolfit as xp
from xpolfit.inference import reported_values, statistic_of
from xpolfit.inference.sampling._convergence import diagnose
from xpolfit.instrument._calibration import builtin_folder

REGIONS = {"background_rate": 2e-3, "source": 60, "background": (150, 300)}


@pytest.fixture(scope="module")
def faint(shared):
    folder = shared / "events/faint"
    regions = {"source": folder / "source.reg", "background": folder / "background.reg"}
    return xp.load(folder, caldb=shared / "caldb", **regions)


def test_the_models_average_is_no_detection_in_a_band(faint):
    fit = xp.fit(faint, "polconst*powerlaw")
    band = fit.band_polarization((6, 8))
    own = xp.quicklook(faint, (6, 8)).bands[0]
    assert fit.polarization.detected and not fit.polarization.model_average
    assert band.model_average and not band.detected and band.detection == own.detection
    assert band.q == pytest.approx(fit.polarization.q) and band.upper_limit >= own.upper_limit
    assert "99.99" not in repr(band) and "model's average" in repr(band)
    assert np.isnan(fit.band_polarization((10, 20)).detection)
    assert not fit.band_polarization((2, 8)).model_average


def test_nor_in_a_bin_that_shares_its_polarization():
    data = observed(powerlaw(0.4), 8000).split(time=8)
    model = xp.Model("polqu*powerlaw")
    shared = xp.fit(data, model)
    assert shared.polarization.detected and shared.band_polarization(group="time2").model_average
    model["q"].untie("bin"), model["u"].untie("bin")
    assert not xp.fit(data, model).band_polarization(group="time2").model_average


@pytest.mark.parametrize("weights", ["none", "moments"])
def test_s_does_not_depend_on_how_events_are_split(weights):
    data = observed(powerlaw(), 20_000, ephemeris=(0, 0.3), weights=weights)
    whole = xp.fit(data, "polconst*powerlaw")
    bands = data.select(energy=(2, 4)) + data.select(energy=(4, 8))
    for parts in (data.split(time=2), data.split(phase=[0, 0.1, 1]), bands):
        fit = xp.fit(parts, "polconst*powerlaw")
        assert (fit.aic, fit.bic) == pytest.approx((whole.aic, whole.bic), abs=1e-2, rel=0)


def test_phase_bins_count_their_backgrounds_constraint_once():
    data = observed(powerlaw(), 2000, ephemeris=(0, 0.3), **REGIONS)
    whole, parts = (xp.Likelihood(form, "polconst*powerlaw") for form in (data, data.split(phase=4)))
    point = whole.start
    point[-1] = 1.0  # The constraint adds 0.25 for it.
    assert parts(point) == pytest.approx(whole(point), abs=1e-3, rel=0)


def test_models_that_are_not_nested(point):
    simple = xp.fit(point, "polconst*powerlaw")
    with pytest.warns(xp.XpolfitWarning, match="not nested"):
        worse = xp.fit(point, "pollin*bbodyrad").compare(simple)
    assert worse.converged and np.isnan(worse.p_value) and "converge" not in repr(worse)
    assert "no bbodyrad" in xp.fit(point, "pollin*powerlaw").compare(xp.fit(point, "polconst*bbodyrad")).doubt
    assert not xp.fit(point, "pollin*logpar").compare(simple).doubt


def test_an_unabsorbed_flux_goes_by_role(xspec_library):
    truth = xp.Model("varabs*powerlaw").set(PhoIndex=2, norm=0.1)
    for parameter in truth:
        parameter.frozen = parameter.name.startswith("varabs")
    fit = xp.evaluate(observed(powerlaw(), 1000), truth)
    unabsorbed = 0.1 * np.log(4) * 1.602177e-9
    assert fit.flux((2, 8), absorbed=False).value == pytest.approx(unabsorbed, rel=1e-4, abs=0)
    assert fit.flux((2, 8)).value < 0.95 * unabsorbed


def test_an_unabsorbed_flux_needs_something_to_remove():
    fit = xp.evaluate(observed(powerlaw(), 1000), powerlaw())
    with pytest.raises(xp.InputError, match="no absorber"):
        fit.flux(absorbed=False)
    with pytest.raises(xp.InputError, match="not a factor"):
        fit.flux(absorbed=["powerlaw"])


def test_energy_dependence_goes_by_role():
    @xp.component("polarization")
    def flat(energy, Aslope=0.2):
        return Aslope, 20.0

    fit = xp.fit(observed(powerlaw(), 3000), xp.Model("flat*powerlaw", components=[flat]))
    with pytest.raises(xp.InputError, match="needs pollin"):
        fit.test_energy_dependence()


def test_observations_with_one_label_are_told_apart(tmp_path):
    for name, norm in (("a", 0.01), ("b", 0.03)):
        pair = xp.Instrument(["DU1", "DU2"])
        xp.simulate(powerlaw(norm=norm), 3e4, instrument=pair, seed=1, output=tmp_path / name, target=name)
        for path in (tmp_path / name).iterdir():
            with fits.open(path, mode="update") as file:
                for extension in file:
                    extension.header["OBS_ID"] = "-1"
    model = xp.Model("polconst*powerlaw")
    model["PhoIndex"].freeze(2), model["norm"].untie("observation")
    for data in (xp.load(tmp_path / "a", tmp_path / "b"), xp.load(tmp_path / "a") + xp.load(tmp_path / "b")):
        fit = xp.fit(data, model)
        assert within(fit["norm[-1]"], 0.01) and within(fit["norm[-1#2]"], 0.03) and not fit.warnings
    assert "untied by observation, but" in xp.fit(data["-1"], model).warnings[0]


def test_the_curve_against_energy_is_the_fits_average():
    """A bright and a faint phase bin at right angles do not cancel, though they share their norm."""
    options = {"ephemeris": (0, 0.3), "instrument": DU1}
    bright = xp.simulate(powerlaw(0.5, 0, 0.05), 1e5, seed=1, **options).select(phase=(0, 0.5))
    dim = xp.simulate(powerlaw(0.5, 90, 0.01), 1e5, seed=2, **options).select(phase=(0.5, 1))
    data = bright.split(phase=[0, 0.5]) + dim.split(phase=[0, 0.5, 1][1:])._labelled(
        [{"labels": {**dim.summary[0]["labels"], "bin": "phase2"}}]
    )
    model = xp.Model("polconst*powerlaw")
    model["A"].untie("bin"), model["psi"].untie("bin")
    fit = xp.fit(data, model)
    (curve,) = [line for line in xp.plot.against_energy(fit)[0].lines if line.get_gid() == "model"]
    assert abs(fit.polarization.pd - 0.5 * 4 / 6) < 3.5 * fit.polarization.pd_error
    assert curve.get_ydata() == pytest.approx(fit.polarization.pd, rel=1e-6)


def test_a_flux_is_weighted_by_exposure():
    data = observed(powerlaw(), 1000)
    start = data._sets[0].gti[0, 0]
    length = data.summary[0]["exposure"]
    model = powerlaw().set({"norm[time1]": 1.0, "norm[time2]": 3.0})
    fit = xp.evaluate(data.split(time=start + length * np.array([0, 0.9, 1])), model)
    assert fit.flux((2, 8), photons=True).value == pytest.approx((0.9 + 0.3) * (1 / 2 - 1 / 8))


def test_weighted_events_with_neff_responses_give_the_true_norm(tmp_path):
    observed(powerlaw(), 50_000, weights="moments", output=tmp_path)
    files = {"rmf": "builtin_du1.rmf.gz", "arf": "builtin_du1_neff.arf.gz", "mrf": "builtin_du1_neff.mrf.gz"}
    given = {kind: shutil.copy(builtin_folder() / name, tmp_path.parent) for kind, name in files.items()}
    data = xp.load(tmp_path, weights="moments", **given)
    fit = xp.fit(data, "polconst*powerlaw")
    assert any("NEFF" in note for note in data.summary[0]["notes"])
    assert within(fit["norm"], 0.01) and within(fit["A"], 0.3)


def test_a_weighted_replica_has_the_models_polarization():
    truth = powerlaw(0.9, angle=0)
    made = xp.evaluate(observed(truth, 200_000, weights="moments"), truth)
    replica = statistic_of(made).replica(reported_values(made), np.random.default_rng(1))
    assert within(xp.fit(replica, "polqu*powerlaw")["q"], 0.9)
    events = replica._sets[0].source
    heavy = events.weight > events.weight_scale[events.channel]
    assert events.x[heavy].mean() > 1.5 * events.x[~heavy].mean()


def test_walkers_that_disagree_are_not_converged():
    """Each walker mixes at once, so only R̂ can tell."""
    points = np.random.default_rng(0).normal(size=(2001, 16, 2))
    assert not diagnose(points, 1000).failure
    points[:, :8, 1] += 3
    assert "walkers disagree" in diagnose(points, 1000).failure
