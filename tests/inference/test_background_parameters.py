"""A background's parameters in results: by name, on the fit's model, in tests and in saved files."""

from pathlib import Path

import pytest

import xpolfit as xp
from xpolfit.inference.results import record_of


@pytest.fixture(scope="module")
def data():
    truth = xp.Model("polconst*powerlaw").set(A=0.5, psi=20, PhoIndex=2, norm=0.02)
    return xp.simulate(truth, 3e4, seed=3, background_rate=0.05, source=60, background=(120, 240))["DU1"]


@pytest.fixture(scope="module")
def steady(data):
    return xp.fit(data, "polconst*powerlaw")


@pytest.fixture(scope="module")
def varying(data):
    model = xp.Model("polconst*powerlaw")
    model["background.norm"].vary("time")
    return xp.fit(data, model)


def test_the_level_answers_to_norm(steady):
    assert steady["background.norm"].name == "background.level[DU1]"
    assert steady["norm"].name == "powerlaw.norm"


def test_a_fits_model_holds_only_the_background_values_that_the_user_named(data, steady, varying):
    assert not [parameter.name for parameter in steady.model if "background" in parameter.name]
    rate = varying["background.norm.rate"]
    assert varying.model[rate.name].value == rate.value
    assert xp.evaluate(data, varying.model).statistic == pytest.approx(varying.statistic, abs=0.02)


def test_constancy_of_the_background_is_against_the_steady_fit(steady, varying):
    test = varying.test_constancy("background.norm")
    assert test.delta_dof == 1
    assert test.delta_statistic == pytest.approx(steady.statistic - varying.statistic, abs=0.02)
    assert test.method.startswith("against a constant background.level;")
    assert varying.test_constancy().delta_statistic == pytest.approx(test.delta_statistic)


def test_a_varying_background_is_saved_and_opened(data, varying, tmp_path):
    varying.save(tmp_path / "fit.json")
    opened = xp.read_result(tmp_path / "fit.json", data)
    assert opened.parameters == varying.parameters
    assert opened.flux().error == pytest.approx(varying.flux().error, rel=0.01, abs=0)
    # The parts of a name come from the model in a new fit, and from the name itself in an opened one.
    assert record_of(opened).parameters == record_of(varying).parameters


def test_the_level_answers_to_norm_in_a_result_of_release_2():
    fit = xp.read_result(Path(__file__).parent.parent / "saved/release2_sky_fit.json")
    assert fit["background.norm[DU1]"] == fit["background.level[DU1]"]
