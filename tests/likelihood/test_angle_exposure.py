"""Events with Q and U whose exposure differs with angle."""

import numpy as np
import pytest
from astropy.io import fits
from plain_sum import newton_step
from sources import DU1, source_counts

import xpolfit as xp
from xpolfit.data import datasets
from xpolfit.inference.results import reported_values, statistic_of
from xpolfit.likelihood import JointStatistic

ANGLES = np.radians(np.arange(5, 180, 10))
EXPOSURE = 1 + 0.3 * np.cos(2 * ANGLES - 1) + 0.5 * np.sin(4 * ANGLES)
TRUTH = xp.Model("polqu*powerlaw").set(q=0.6, u=-0.4, PhoIndex=2, norm=0.3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """An even simulation, thinned by angle. Its mean exposure is then 1/max of the livetime."""
    folder = tmp_path_factory.mktemp("uneven")
    xp.simulate(TRUTH, 6e4, instrument=DU1, seed=1, output=folder)
    with fits.open(path := next(folder.iterdir()), memmap=False) as file:
        events = file["EVENTS"].data
        angle = np.degrees(np.arctan2(events["U"], events["Q"])) / 2 % 180
        chance = EXPOSURE[(angle // 10).astype(int)] / EXPOSURE.max()
        file["EVENTS"].data = events[np.random.default_rng(2).random(len(events)) < chance]
        file.writeto(path, overwrite=True)
    return folder


@pytest.fixture(scope="module")
def fit(folder):
    return xp.fit(xp.load(folder, angle_exposure=EXPOSURE), "polqu*powerlaw")


def test_the_fit_is_the_minimum_of_the_plain_sum(folder, fit):
    raw = xp.load(folder)
    events, statistic = datasets(raw)[0].source, JointStatistic(raw, TRUTH)
    fine = np.radians(np.arange(0.05, 180, 0.1))
    exposed = np.repeat(EXPOSURE, 100) / EXPOSURE.mean()

    def plain(values):
        a, b = source_counts(statistic, values)
        whole = (exposed * (a.sum() + (b.sum().conj() * np.exp(2j * fine)).real)).mean()
        rates = a[events.channel] + b.real[events.channel] * events.x + b.imag[events.channel] * events.y
        return 2 * whole - 2 * np.log(rates).sum()

    shift, errors = newton_step(plain, np.array([fit[name].value for name in fit.names]), fit.covariance)
    assert np.abs(shift).max() < 0.01 and np.abs(errors - 1).max() < 0.002
    for name, truth in {"q": 0.6, "u": -0.4, "norm": 0.3 / EXPOSURE.max()}.items():
        assert abs(fit[name].value - truth) < 3.5 * fit[name].error
    assert not fit.warnings and abs(xp.quicklook(raw).polarization.q - 0.6) > 0.3


def test_the_quick_look_and_light_curves_follow_the_fit(fit):
    look, curve = xp.quicklook(fit.data).polarization, xp.lightcurve(fit.data, 1e5)
    for name in "qu":
        assert abs(getattr(look, name) - fit[name].value) < fit[name].error
        assert abs(curve[name][0] - fit[name].value) < fit[name].error
    assert look.covariance == pytest.approx(fit.covariance[:2, :2], rel=0.15)


def test_replicas_and_the_mdp(fit):
    """Unpolarized replicas pass the 68% MDP as often as they should."""
    statistic, rng, runs = statistic_of(fit), np.random.default_rng(1), 300
    faint = xp.quicklook(statistic.replica(np.array([0, 0, 2, 0.02]), rng)).polarization
    looks = [
        xp.quicklook(statistic.replica(np.array([0, 0, 2, 0.004]), rng)).polarization for _ in range(runs)
    ]
    scatter = np.cov([[each.q / each.q_error, each.u / each.u_error] for each in looks], rowvar=False)
    correlation = faint.qu_covariance / (faint.q_error * faint.u_error)
    assert scatter == pytest.approx(
        np.array([[1, correlation], [correlation, 1]]), abs=3.5 * (2 / runs) ** 0.5
    )
    draws = np.hypot(*rng.multivariate_normal([0, 0], faint.covariance, 400_000).T)
    assert faint.mdp99 == pytest.approx(np.quantile(draws, 0.99), rel=0.03)
    even, uneven = (xp.mdp(TRUTH, 1e5, angle_exposure=each).mdp for each in (None, EXPOSURE))
    assert uneven / even == pytest.approx(faint.mdp99 / (4.292 / faint.mu / faint.counts**0.5), rel=0.01)
    again = xp.fit(statistic.replica(reported_values(fit), rng), "polqu*powerlaw")
    assert all(abs(again[name].value - fit[name].value) < 3.5 * fit[name].error for name in fit.names)


def test_misuse_is_reported(folder, fit):
    for values, cause in (([1] + [0] * 17, "cannot give both q and u"), ([1, -1, 1], "none negative")):
        with pytest.raises(xp.InputError, match=cause):
            xp.load(folder, angle_exposure=values)
    for action in (fit.data.to_spectra, fit.data.binned, lambda: xp.plot.modulation(fit)):
        with pytest.raises(xp.InputError, match="even in angle"):
            action()
    with pytest.warns(xp.XpolfitWarning, match="do not follow angle_exposure"):
        xp.load(folder, angle_exposure=EXPOSURE[::-1])
