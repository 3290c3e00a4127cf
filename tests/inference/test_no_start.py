"""Fits with no starting values: features, the band that holds them, and what rounding must not decide."""

import numpy as np
import pytest
from sources import observed, powerlaw, within
from studies import no_start

import xpolfit as xp
from xpolfit.inference.optimize._coordinates import Coordinates
from xpolfit.inference.results import minimum_of
from xpolfit.likelihood._joint import JointStatistic

pytestmark = pytest.mark.filterwarnings("ignore:.*at its limit")


def spectrum(truth, folder, telescope=no_start.SOFT):
    return telescope.observe(truth, 1e4, np.random.default_rng(1), folder)


@pytest.mark.parametrize(("family", "number"), [(0, 0), (1, 7), (3, 2), (4, 5)])
def test_hard_fits_reach_the_minimum_found_from_the_truth(family, number):
    """Each trap: a line as a continuum, a line of no width, a lost edge, a line above IXPE's band."""
    outcome = no_start.trial(no_start.FAMILIES[family], number)
    assert outcome.excess < no_start.REACHED and outcome.converged and not outcome.warned


def test_the_polarization_decides_between_spectra_that_fit_equally_well():
    """The disk and the blackbody can trade places at a cost of 0.2 in the spectrum's S."""
    assert no_start.trial(no_start.FAMILIES[5], 111).excess < no_start.REACHED


def test_a_redshifted_line_is_sought_in_its_own_frame(tmp_path):
    model = xp.Model("powerlaw + zgauss")
    model["Redshift"].freeze(2)
    truth = model.copy().set(
        {"PhoIndex": 2, "powerlaw.norm": 0.1, "LineE": 21, "Sigma": 0.5, "zgauss.norm": 3e-3}
    )
    fit = xp.fit(spectrum(truth, tmp_path), model)
    assert fit.converged and within(fit["LineE"], 21)


def test_a_line_is_found_by_its_flux(tmp_path):
    model = xp.Model("powerlaw + cflux*gaussian")
    truth = model.copy().set(
        {"PhoIndex": 2, "powerlaw.norm": 0.1, "LineE": 1.1, "Sigma": 0.05, "lg10Flux": -12}
    )
    fit = xp.fit(spectrum(truth, tmp_path), model)
    assert fit.converged and within(fit["LineE"], 1.1) and within(fit["lg10Flux"], -12)


def test_a_line_stays_in_the_band_unless_it_is_given_limits_or_started_outside(tmp_path):
    truth = xp.Model("powerlaw + gaussian").set(
        {"PhoIndex": 2, "powerlaw.norm": 0.1, "LineE": 10.5, "Sigma": 0.6, "gaussian.norm": 5e-3}
    )
    data, model = spectrum(truth, tmp_path), truth.copy().set(LineE=9.5)
    model["Sigma"].freeze()
    with pytest.warns(xp.XpolfitWarning, match="LineE is at its limit, the end of the data's band"):
        held = xp.fit(data, model)
    assert held["LineE"].value == pytest.approx(10) and held["LineE"].at_limit
    assert held.errors("LineE")["LineE"].upper_at_limit
    assert within(xp.fit(data, model.copy().set(LineE=10.2))["LineE"], 10.5)
    model["LineE"].limits = model["LineE"].limits
    assert within(xp.fit(data, model)["LineE"], 10.5)


@pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")
def test_a_line_started_in_real_data_does_not_leave_the_band(shared):
    data = xp.load(sorted(shared.glob("4u1630/*-30bins.pha")))
    fit = xp.fit(data, xp.Model("constant*polconst*tbabs*gabs*edge*diskbb").set(LineE=6.9, Sigma=0.1))
    assert 1.9 < fit["LineE"].value < 8.1 and 1.9 < fit["edgeE"].value < 8.1


@pytest.mark.parametrize("seed", range(3))
def test_rounding_does_not_pass_for_an_effect(monkeypatch, seed):
    """A threaded matrix product rounds each row of a batch in its own way."""
    exact, rng = Coordinates.with_standardised, np.random.default_rng(seed)

    def rounded(space, points):
        table, vectors = exact(space, points)
        table, *vectors = (each * (1 + 2e-16 * rng.integers(-2, 3, each.shape)) for each in (table, *vectors))
        return table, vectors

    monkeypatch.setattr(Coordinates, "with_standardised", rounded)
    model = xp.Model("polconst*(powerlaw + bbodyrad)")
    model["kT"].freeze(0.005)
    with pytest.raises(xp.InputError, match="bbodyrad.norm has no effect"):
        xp.fit(observed(powerlaw(), 5000), model)


def test_an_edge_on_a_bins_boundary_converges_with_errors_that_match_the_profile():
    truth = xp.Model("edge*powerlaw").set(edgeE=4.32, MaxTau=0.3, PhoIndex=2, norm=0.1)
    fit = xp.fit(observed(truth, 100_000, seed=24), truth)
    assert fit.converged and fit["edgeE"].value == pytest.approx(4.36, abs=1e-4)
    interval = fit.errors("edgeE", cl=0.6827)["edgeE"]
    assert fit["edgeE"].error == pytest.approx((interval.upper - interval.lower) / 2, rel=0.25)


def test_a_failure_keeps_its_name_when_saved(tmp_path):
    data, model = observed(powerlaw(), 5000), xp.Model("polconst*powerlaw")
    assert xp.fit(data, model).failure == ""
    model["PhoIndex"].set(limits=(0, 1)).link("1.9 + polconst.A / 10")
    with pytest.warns(xp.XpolfitWarning, match="DID NOT CONVERGE: the link puts powerlaw.PhoIndex outside"):
        xp.fit(data, model).save(tmp_path / "fit.json")
    assert xp.read_result(tmp_path / "fit.json").failure == "link_outside_limits"


def test_errors_of_untied_bins_take_fewer_evaluations_than_there_are_parameters(monkeypatch):
    from xpolfit.inference.optimize._covariance import curvature

    data, model = observed(powerlaw(), 24_000).split(time=12), xp.Model("polqu*powerlaw")
    for name in ("q", "u", "norm"):
        model[name].untie("bin")
    fit, rows, by_term = xp.fit(data, model), [], JointStatistic.by_term
    monkeypatch.setattr(JointStatistic, "by_term", lambda self, v: rows.append(len(v)) or by_term(self, v))
    axes = curvature(minimum_of(fit)).axes
    assert len(fit.names) == 37 and 0 < sum(rows) < 37
    # With the Hessian's inverse as covariance, S rises by 1 along any direction that is one error long.
    directions = np.random.default_rng(1).normal(size=(5, 37))
    moves = 0.05 * directions / np.linalg.norm(directions, axis=1, keepdims=True) @ axes.T
    space, point = minimum_of(fit).space, minimum_of(fit).local.point
    rises = (space(point + moves) + space(point - moves)) / 2 - space(point[None])
    assert rises == pytest.approx(0.05**2, rel=2e-3)
