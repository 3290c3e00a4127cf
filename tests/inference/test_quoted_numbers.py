"""Limits, errors and chances that users quote, each against a number found another way."""

import numpy as np
import pytest
from scipy import stats
from sources import DU1, observed, powerlaw

import xpolfit as xp
from xpolfit.estimation import Estimate, Polarization


def test_an_upper_limit_takes_the_long_axis_of_the_error_ellipse():
    # The errors along the two diagonals are 0.03 and 0.01.
    covariance = np.array([[5e-4, 4e-4], [4e-4, 5e-4]])
    found = Polarization._from_estimate((2, 8), Estimate(0.01, 0.01, covariance))
    assert found.upper_limit == pytest.approx(np.hypot(0.01, 0.01) + 0.03 * stats.norm.isf(0.005), rel=1e-4)


def test_errors_come_from_the_curvature_of_s_where_it_is_not_the_expected_one():
    """With few events, the curvature in q and u is some per cent off their Fisher information."""
    data = observed(powerlaw(0.2), 200)
    fit = xp.fit(data, "polqu*powerlaw")
    likelihood = xp.Likelihood(data, fit.model)
    best = np.array([fit[name].value for name in fit.names])
    # S rises by 1 at 1σ along each axis of the covariance.
    for axis in np.linalg.cholesky(fit.covariance).T:
        step = 0.03 * axis
        rise = (likelihood(best + step) + likelihood(best - step)) / 2 - likelihood(best)
        assert rise / 0.03**2 == pytest.approx(1, rel=0.01)


def test_the_chance_of_a_turning_angle_is_how_often_noise_gives_one():
    """The source is unpolarized, and the fit searches for a rate over one day."""
    data = xp.simulate(powerlaw(0.0), 86400, instrument=DU1, seed=3)
    model = xp.Model("polconst*powerlaw")
    model["psi"].vary("time")
    test = xp.fit(data, model).test_polarization()
    days = np.linspace(0, 1, 120)
    rates = np.linspace(-1800, 1800, 241)  # The default search, in deg/day.
    draws = 10_000
    noise = np.random.default_rng(1).standard_normal((draws, 2 * len(days))).view(complex)
    sums = noise @ np.exp(-2j * np.radians(np.outer(days, rates)))
    gains = (np.abs(sums) ** 2).max(axis=1) / len(days)
    share = np.mean(gains > test.delta_statistic)
    assert share < 0.5
    assert test.p_value == pytest.approx(share, abs=4 * np.sqrt(share / draws))
