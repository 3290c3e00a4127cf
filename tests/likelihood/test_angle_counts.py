"""Counts by angle: the statistic, the quick look, planning, simulation and figures."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units
from polarimeters import EDGES, PHOTONS, burst, compton_area, counted, modulated, unknown
from scipy import stats
from sources import DU1, within
from studies import rotating

import xpolfit as xp
from xpolfit.data import datasets
from xpolfit.likelihood import round_variance

FLAT = compton_area()
COMPTON = np.array([FLAT, compton_area(0) - FLAT, compton_area(45) - FLAT])
OFF = {"background": np.linspace(3000, 9000, 8), "background_exposure": 200.0}
CENTRES = np.arange(12) * 15 + 7.5


def by_channel(response, channels=3):
    """Each channel takes a run of the true energies."""
    members = np.repeat(np.eye(channels), len(PHOTONS) // channels, axis=0)
    return response[:, :, None] * members[..., None], EDGES[:: len(PHOTONS) // channels]


@pytest.fixture(scope="module")
def instrument():
    return counted(None, COMPTON, **OFF, angles=np.arange(8) * 45 + 22.5, mjd=(60000, 60001), name="TOY")


@pytest.fixture(scope="module")
def fit(instrument):
    return xp.fit(xp.simulate(burst(), 100, instrument=instrument, seed=1), unknown())


def test_the_statistic_is_the_poisson_likelihood_with_the_best_background():
    counts, off = np.array([9, 0, 14, 3, 0, 7, 21, 5]), np.array([4, 6, 0, 9, 0, 30, 5, 8])
    dwell, off_dwell = np.linspace(0.1, 0.4, 8), np.linspace(1, 0.3, 8)
    source = 1000 * dwell * (PHOTONS @ (COMPTON[0] + 0.3 * COMPTON[1] - 0.2 * COMPTON[2]))

    def deviance(observed, mean):
        return 2 * (stats.poisson.logpmf(observed, observed) - stats.poisson.logpmf(observed, mean))

    rates = np.linspace(0, 80, 40_001)[:, None]
    best = (deviance(counts, source + rates * dwell) + deviance(off, rates * off_dwell)).min(axis=0).sum()
    data = counted(counts, COMPTON, dwell, background=off, background_exposure=off_dwell)
    assert xp.evaluate(data, burst()).statistic == pytest.approx(best, abs=1e-4)
    alone = xp.evaluate(counted(counts, COMPTON, dwell), burst())
    assert alone.statistic == pytest.approx(deviance(counts, source).sum())


def test_three_angles_60_degrees_apart_give_the_closed_form():
    (first, second, third), mu = (counts := np.array([5200, 4700, 3100])), 0.9
    total, data = counts.sum(), counted(counts, modulated([0, 60, 120], mu))
    q, u = (2 * first - second - third) / (mu * total), np.sqrt(3) * (second - third) / (mu * total)
    slopes = (
        np.array([[2, -1, -1], [0, np.sqrt(3), -np.sqrt(3)]]) / (mu * total) - np.array([[q], [u]]) / total
    )
    exact = slopes * counts @ slopes.T
    fitted, look = xp.fit(data, unknown()).polarization, xp.quicklook(data).polarization
    assert (fitted.q, fitted.u) == pytest.approx((q, u), abs=1e-5)
    assert fitted.covariance == pytest.approx(exact, rel=2e-3)
    assert (look.q, look.u, look.mu) == pytest.approx((q, u, mu), rel=1e-12)
    assert np.linalg.eigvalsh(look.covariance - exact).min() > -1e-15
    assert np.linalg.eigvalsh(look.covariance)[-1] == pytest.approx(np.linalg.eigvalsh(exact)[-1])


def test_with_even_exposure_the_quick_look_and_the_mdp_are_the_papers():
    mu = np.array([0.2, 0.4, 0.6])
    response, channels = by_channel(
        np.concatenate([modulated(CENTRES, each, 15)[:, :4] for each in mu], axis=1)
    )
    data = xp.simulate(burst(), 100, instrument=counted(None, response, channels=channels), seed=2)
    counts, look = datasets(data)[0].counts.T, xp.quicklook(data, bands=channels)
    papers = [xp.estimators.binned_general(counts, np.arange(13) * 15, mu)]
    papers += xp.estimators.binned_per_channel(counts, np.arange(13) * 15, mu)
    for ours, paper in zip([look.polarization, *look.bands], papers, strict=True):
        assert (ours.q, ours.u) == pytest.approx((paper.q, paper.u), rel=1e-10)
        assert ours.covariance == pytest.approx(paper.covariance, abs=1e-12)
    off = np.array([900.0, 400, 2000])[:, None] * np.ones(12)
    planned = counted(None, response, channels=channels, background=1e6 * off, background_exposure=1e8)
    plan, source = xp.mdp(burst(), 100, instrument=planned), 12e5 * PHOTONS.reshape(3, 4).sum(axis=1)
    for ours, average in ((plan.mdp, "rms"), (plan.mdp_mean, "mean")):
        paper = xp.estimators.mdp(mu * np.sinc(1 / 12), source, background=off.sum(axis=1), average=average)
        assert ours == pytest.approx(paper, rel=1e-5)
    assert (plan.counts, plan.background_counts) == pytest.approx((source.sum(), off.sum()))
    assert xp.mdp(burst(), wanted=plan.mdp / 2, instrument=planned).exposure == pytest.approx(400)
    assert xp.mdp(burst(), 100, instrument=planned, energy=channels[:2]).counts == pytest.approx(source[0])


def test_the_mdp_allows_for_unequal_errors_of_q_and_u():
    assert round_variance(np.eye(2) * 3) == pytest.approx(3)
    assert round_variance(np.diag([1.0, 0])) == pytest.approx(
        stats.chi2(1).isf(0.01) / stats.chi2(2).isf(0.01)
    )
    count, covariance = 400_000, np.array([[2.0, 1.2], [1.2, 1.0]])
    draws = np.random.default_rng(1).multivariate_normal([0, 0], covariance, count)
    above = np.mean((draws**2).sum(axis=1) > stats.chi2(2).isf(0.01) * round_variance(covariance))
    assert abs(above - 0.01) < 3.5 * np.sqrt(0.01 / count)


def test_the_quick_look_has_the_scatter_and_correlation_that_it_claims():
    response, count = modulated([20, 45, 80, 120], 0.8), 200
    exposure, rng = np.array([30.0, 100, 60, 20]), np.random.default_rng(3)
    source = 1000 * exposure * (PHOTONS @ (response[0] + 0.1 * response[1]))
    looks = []
    for _ in range(count):
        off = {"background": rng.poisson(30 * exposure), "background_exposure": 2 * exposure}
        looks.append(
            xp.quicklook(counted(rng.poisson(source + 15 * exposure), response, exposure, **off)).polarization
        )
    claimed = np.mean([each.covariance for each in looks], axis=0)
    pulls = np.linalg.solve(
        np.linalg.cholesky(claimed), np.array([(each.q - 0.1, each.u) for each in looks]).T
    )
    assert abs(claimed[0, 1]) > 0.3 * np.sqrt(claimed[0, 0] * claimed[1, 1])
    assert np.abs(pulls.mean(axis=1)).max() < 3.5 / np.sqrt(count)
    assert np.abs(np.cov(pulls) - np.eye(2)).max() < 3.5 * np.sqrt(2 / count)


def test_a_joint_fit_with_a_spectrum_recovers_spectrum_and_polarization(instrument):
    truth = {"A": 0.5, "psi": -30.0, "PhoIndex": 1.6, "norm": 300.0}
    model = xp.Model("polconst*powerlaw").set(truth)
    spectrum = xp.simulate(model, 0.1, instrument=DU1, seed=1, kind="spectra")[0]
    fit = xp.fit(spectrum + xp.simulate(model, 100, instrument=instrument, seed=1), "polconst*powerlaw")
    assert fit.converged and not fit.agreement.poor and fit["A"].error < 0.03
    assert all(within(fit[name], value) for name, value in truth.items())
    assert fit["PhoIndex"].error < 0.3 * xp.fit(spectrum, "powerlaw")["PhoIndex"].error


def test_a_joint_fits_model_is_simulated_with_the_instruments_own_factor(instrument):
    model = xp.Model("constant*polqu*powerlaw").set({"factor[DU2]": 0.9, "factor[TOY]": 3, "PhoIndex": 2})
    assert xp.mdp(model, 1, instrument=instrument).counts == pytest.approx(3 * (PHOTONS @ FLAT).sum())


def test_the_counts_see_the_mean_of_a_model_that_changes(instrument):
    model = xp.Model("polconst*powerlaw").set(A=0.8, psi=20, norm=1000)
    model["PhoIndex"].freeze(2)
    model["psi"].vary("time")
    model["psi.rate"].freeze(90)
    mean = 0.8 * np.exp(2j * np.radians(20)) * 2 / np.pi  # Over a half turn of 2ψ.
    data = xp.simulate(model, 1e6, instrument=instrument, seed=1)
    steady, changing = xp.fit(data, unknown()), xp.fit(data, model)
    assert within(steady["q"], mean.real) and within(steady["u"], mean.imag) and steady["q"].error < 1e-3
    assert changing.converged and within(changing["A"], 0.8) and within(changing["psi"], 20)
    with pytest.raises(xp.InputError, match="no date"):
        xp.fit(counted(np.ones(8), COMPTON), model)


def test_channels_give_the_spectrum_and_the_polarization_by_energy():
    response, channels = by_channel(COMPTON, 12)
    truth = {"A1": 0.2, "Aslope": 0.001, "psi1": 10.0, "PhoIndex": 1.8, "norm": 2000.0}
    model = xp.Model("pollin*powerlaw").set(truth)
    model["psislope"].freeze(0)
    data = xp.simulate(model, 100, instrument=counted(None, response, channels=channels), seed=1)
    fit = xp.fit(data, model)
    assert fit.converged and not fit.agreement.poor and fit["Aslope"].error < 2e-4
    assert all(within(fit[name], value) for name, value in truth.items())
    low, high = data.split(energy=channels[::6])
    assert low.summary[0]["counts"] + high.summary[0]["counts"] == data.summary[0]["counts"]
    with pytest.warns(xp.XpolfitWarning, match="does not describe"):
        xp.fit(data, unknown())


def test_sparse_counts_and_unexposed_angles_are_fitted():
    response, channels = by_channel(modulated(CENTRES, 0.9), 12)
    planned = counted(None, response, np.append(0, np.ones(11)), channels=channels)
    fit = xp.fit(xp.simulate(burst(), 11, instrument=planned, seed=1), unknown())
    assert fit.converged and fit.dof == 12 * 11 - 3 and 5 < fit.agreement.dof < 20 and not fit.agreement.poor
    assert within(fit["q"], 0.3) and within(fit["norm"], 1000)


def test_a_rotating_instrument_with_uneven_dwell_times():
    count = 40
    found = rotating.study(0.3, 20_000, count)
    assert found["converged"].all()
    for name in ("fit", "quick look"):
        pulls = ((found[name] - rotating.TRUTH) / found[f"{name} error"]).ravel()
        assert abs(pulls.mean()) < 3.5 / np.sqrt(2 * count) and abs(pulls.std() - 1) < 3.5 / np.sqrt(
            4 * count
        )
    even, tolerance = found["even"].mean(axis=0), 3.5 * found["even"].std(axis=0) / np.sqrt(count)
    assert (np.abs(even - rotating.predicted(0.3)) < tolerance).all()
    assert (np.abs(even - rotating.TRUTH) > 10 * tolerance).all()


def test_with_even_exposure_the_fit_tends_to_the_papers_estimator():
    weak = rotating.study(0.0, 20_000, 10, scale=0.0)
    assert np.abs((weak["fit"] - weak["even"]) / weak["fit error"]).max() < 0.05


def test_posterior_goodness_and_saved_results(fit, instrument, tmp_path):
    assert fit.polarization.mdp99 == pytest.approx(
        xp.mdp(fit.model, 100, instrument=instrument).mdp, rel=0.01
    )
    check = fit.goodness(40, seed=1)
    assert not check.failures and abs(check.simulated.mean() - 5) < 3.5 * np.sqrt(10 / 40)
    posterior = xp.sample(fit, seed=1, chain=tmp_path / "chain.h5")
    assert posterior.converged and posterior["q"].error == pytest.approx(fit["q"].error, rel=4 / 4000**0.5)
    assert xp.read_result(tmp_path / "chain.h5", fit.data)["q"].value == posterior["q"].value
    fit.save(tmp_path / "fit.json")
    again = xp.read_result(tmp_path / "fit.json", pickle.loads(pickle.dumps(fit.data)))  # noqa: S301 (our own)
    assert again.to_dict() == fit.to_dict() and repr(xp.read_result(tmp_path / "fit.json")) == repr(fit)
    with pytest.raises(xp.InputError, match="other data"):
        xp.read_result(tmp_path / "fit.json", xp.simulate(burst(), 100, instrument=instrument, seed=2))


def test_the_modulation_figure_divides_out_the_instruments_pattern(fit):
    (data,), ax = datasets(fit.data), xp.plot.modulation(fit)
    drawn = {line.get_gid(): line.get_ydata() for line in ax.lines}
    flat, *polarized = 100 * fit["norm"].value * PHOTONS @ COMPTON
    assert np.array(drawn["data"], float) == pytest.approx((data.counts - data.off_counts / 2)[0] / flat)
    assert ax.patches[0].get_data().values == pytest.approx(
        1 + np.dot([fit["q"].value, fit["u"].value], polarized) / flat
    )
    point = next(line for line in xp.plot.against_energy(fit)[0].lines if line.get_gid() == "data")
    assert float(point.get_ydata()[0]) == pytest.approx(
        fit.polarization.pd, abs=0.2 * fit.polarization.pd_error
    )
    assert xp.plot.modulation(fit.data).patches[0].get_data().edges.tolist() == list(range(0, 361, 45))
    plt.close("all")


def test_quantities_are_converted():
    plain = counted(np.ones(8), COMPTON, 120)
    response = [each / 1e4 * units.m**2 for each in COMPTON]
    given = xp.from_counts(np.ones(8), response, energies=EDGES / 1e3 * units.MeV, exposure=2 * units.min)
    assert datasets(given)[0].signature() == pytest.approx(datasets(plain)[0].signature())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": modulated([0, 90, 180, 270] * 2)}, "cannot give both q and u"),
        ({"response": modulated([0, 45] * 4)}, "cannot give both q and u"),
        ({"response": modulated(CENTRES[:8], 0)}, "cannot give both q and u"),
        ({"response": modulated(CENTRES[:8], 40)}, "above 1"),
        ({"response": COMPTON[:2]}, r"must be \(R_I, R_Q, R_U\)"),
        ({"response": COMPTON[:, :5]}, "need 6 edges"),
        ({"response": by_channel(COMPTON)[0]}, "channels: give the edges"),
        ({"counts": np.ones(7)}, "bins of shape"),
        ({"counts": -np.ones(8)}, "not negative"),
        ({"counts": np.full(8, np.nan)}, "finite"),
        ({"exposure": 0}, "one positive number"),
        ({"exposure": np.arange(8)}, "no exposure"),
        ({"background": np.ones(8)}, "both background and"),
        ({"angles": [0, 1]}, "centres of the 8"),
        ({"name": "a,b"}, "cannot name"),
    ],
)
def test_bad_arrays_are_refused(options, message):
    with pytest.raises(xp.InputError, match=message):
        counted(**{"counts": np.ones(8), "response": COMPTON} | options)


def test_misuse_is_reported(fit, instrument):
    with pytest.warns(xp.XpolfitWarning, match="times worse"):
        counted(np.ones(3), modulated([0, 3, 90]))
    with pytest.warns(xp.XpolfitWarning, match="biases the W statistic"):
        counted(np.ones(8), COMPTON, background=np.ones(8), background_exposure=1)
    with pytest.warns(xp.XpolfitWarning, match="not whole numbers"):
        counted(np.full(8, 0.3), COMPTON)
    with pytest.raises(xp.InputError, match="degenerate"):
        xp.fit(fit.data, "polqu*powerlaw")
    with pytest.raises(xp.InputError, match="given twice"):
        fit.data + fit.data
    with pytest.raises(xp.InputError, match="'output' does not apply"):
        xp.simulate(burst(), 1, instrument=instrument, output="folder")
    with pytest.raises(xp.InputError, match="'radius' does not apply"):
        xp.mdp(burst(), 1, instrument=instrument, radius=60)
    with pytest.raises(xp.InputError, match="more than fully polarized"):
        xp.simulate(burst(0.9, 0.9), 1, instrument=instrument)
    with pytest.raises(xp.InputError, match="only if they are counts by angle"):
        xp.mdp(burst(), 1, instrument=xp.simulate("powerlaw", 1, instrument=DU1, seed=1))
