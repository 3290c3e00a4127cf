"""Fits of fields, against ixpeobssim's and LeakageLib's events and against our own."""

import warnings

import numpy as np
import pytest
from sources import DU1, angle_between, within
from templates import template, two_knots

import xpolfit as xp

NEBULA = "skypoint*polqu*powerlaw + skygauss*polqu*powerlaw"


def field_of(shared, folder, **options):
    return xp.load(shared / "events" / folder, caldb=shared / "caldb", field=280, **options)


def drawn(model, exposure=5e4, seed=1, **options):
    return xp.simulate(
        model, exposure, instrument=DU1, seed=seed, **{"background_rate": 1e-3, "field": 150} | options
    )


def test_the_point_in_the_nebula(shared):
    model = xp.Model(NEBULA)
    model["sigma"].freeze(20)  # As in the reference.
    fit = xp.fit(field_of(shared, "nebula"), model)
    point = {"polqu.q": (-0.085, 0.065), "polqu.u": (0.240, 0.065), "powerlaw.PhoIndex": (1.517, 0.048)}
    nebula = {"polqu_5.q": (0.366, 0.022), "polqu_5.u": (0.012, 0.022), "powerlaw_6.PhoIndex": (2.103, 0.017)}
    for name, (value, error) in (point | nebula).items():
        assert abs(fit[name].value - value) < 0.3 * error and fit[name].error == pytest.approx(
            error, rel=0.03
        )
    # The reference's norms are given to three digits.
    for name, value, rounding in (("powerlaw.norm", 3.03e-3, 5e-6), ("powerlaw_6.norm", 2.41e-2, 5e-5)):
        assert abs(fit[name].value - value) < 0.3 * fit[name].error + rounding, name
    assert not fit.warnings and fit.sources["skypoint"].q == pytest.approx(fit["polqu.q"].value)
    parts = [fit.flux(component=name).value for name in fit.sources]
    assert sum(parts) == pytest.approx(fit.flux().value) and parts[0] == fit.flux(component="powerlaw").value


def test_a_faint_point_gains_from_the_psf(shared):
    fit = xp.fit(field_of(shared, "faint"), "polqu*powerlaw")
    assert abs(fit["q"].value + 0.231) < 0.3 * 0.09 and abs(fit["u"].value - 0.407) < 0.3 * 0.09
    assert fit["q"].error == pytest.approx(0.090, abs=0.001) and not fit.warnings


def test_the_shell(shared):
    """ixpeobssim draws an annulus's radii as 80 + 30√u, which is not uniform: their mean is 100 and their
    standard deviation 30/√18. A uniform ring must find those two.
    """
    fit = xp.fit(field_of(shared, "shell", dither=1.6)["DU1"], "skyring*polradial*powerlaw")
    radii = np.sqrt(np.linspace(fit["inner"].value ** 2, fit["outer"].value ** 2, 999))
    assert radii.mean() == pytest.approx(100, rel=0.005) and radii.std() == pytest.approx(
        30 / 18**0.5, rel=0.04
    )
    assert within(fit["A"], 0.3, 3) and within(fit["norm"], 0.2, 3) and within(fit["PhoIndex"], 2.5, 3)
    assert abs(angle_between(fit["offset"].value, 90)) < 3 * fit["offset"].error
    assert fit.sources["skyring (radial)"].pd == pytest.approx(fit["A"].value) and not fit.warnings


def test_a_ring_and_a_point_are_found_with_no_start():
    model = xp.Model("skyring*polradial*powerlaw + skypoint*powerlaw")
    for name in ("skyring.east", "skyring.north", "skypoint.east", "skypoint.north"):
        model[name].thaw()
    truth = {"skyring.east": 12, "skyring.north": -8, "inner": 50, "outer": 70, "A": 0.6, "offset": 30}
    truth |= {"powerlaw.PhoIndex": 2, "powerlaw.norm": 0.05, "skypoint.east": -75, "skypoint.north": 60}
    truth |= {"powerlaw_5.PhoIndex": 1.5, "powerlaw_5.norm": 2e-3}
    fit = xp.fit(drawn(model.copy().set(truth), dither=1), model)
    assert fit.converged and not fit.warnings and all(within(fit[name], truth[name]) for name in truth)


def test_a_template_beside_a_point(tmp_path):
    path = template(tmp_path / "knots.fits", two_knots, centre=(83.6, 22.0), turn=-40)
    model = xp.Model(f"skyimage{{{path}}}*polqu*powerlaw + polqu*powerlaw")
    truth = {
        "polqu.q": 0.5,
        "polqu_4.q": -0.5,
        "powerlaw.PhoIndex": 2,
        "powerlaw.norm": 0.05,
        "powerlaw_5.norm": 0.01,
    }
    data = drawn(model.copy().set(truth), position=(83.6, 22.0), weights="moments")
    fit = xp.fit(data, model)
    assert not fit.warnings and all(within(fit[name], truth[name]) for name in truth)
    assert list(fit.sources) == ["skyimage", "powerlaw_5"] and fit.goodness(5, seed=1).p_value > 0.2
    fit.save(tmp_path / "fit.json")
    assert xp.read_result(tmp_path / "fit.json", data).flux().value == pytest.approx(fit.flux().value)
    with pytest.raises(xp.InputError, match="knots.fits: the image lies outside the field"):
        xp.fit(drawn(xp.Model("powerlaw").set(norm=1e-3), 1e3), model)


def test_a_pulsar_inside_a_steady_nebula():
    model = xp.Model("skypoint*polconst*powerlaw + skygauss*polqu*powerlaw").set({"powerlaw.PhoIndex": 1.5})
    model["powerlaw.norm"].vary("phase")
    model["psi"].vary("phase")
    for name, value in (("sigma", 25), ("powerlaw.PhoIndex", 1.5), ("powerlaw_6.PhoIndex", 2)):
        model[name].freeze(value)
    truth = {"A": 0.8, "psi": 20, "psi.sin1": 30, "powerlaw.norm": 0.02, "powerlaw.norm.cos1": 0.012}
    truth |= {"q": -0.4, "powerlaw_6.norm": 0.03}
    fit = xp.fit(drawn(model.copy().set(truth), 3e4, ephemeris=(0, 30.0), field=90), model)
    assert fit.converged and not fit.warnings and all(within(fit[name], truth[name]) for name in truth)


def test_leakage_fakes_a_radial_pattern_unless_its_terms_are_on(tmp_path):
    drawn(xp.Model("powerlaw").set(PhoIndex=2, norm=0.3), leakage=True, output=tmp_path)
    model = xp.Model("skygauss*polradial*powerlaw")
    model["sigma"].freeze(8)
    with warnings.catch_warnings(action="ignore"):
        blind = xp.load(tmp_path, field=100, position=(45, 45))
        assert xp.fit(blind, model).sources["skygauss (radial)"].detected
        assert any("does not describe" in text for text in xp.fit(blind, "polqu*powerlaw").warnings)
    aware = xp.load(tmp_path, field=100, position=(45, 45), leakage=True)
    fit = xp.fit(aware, "polqu*powerlaw")
    assert fit.agreement.p_value > 0.01 and not fit.warnings and within(fit["norm"], 0.3)


def test_a_psf_that_is_too_narrow_is_reported_and_can_be_fitted(shared, tmp_path):
    drawn(xp.Model("powerlaw").set(PhoIndex=2, norm=0.05), psf=shared / "leakage", roll=10, output=tmp_path)
    with pytest.warns(xp.XpolfitWarning) as caught:
        xp.fit(xp.load(tmp_path, field=130), "powerlaw")
    assert any("radial profile disagrees" in str(each.message) for each in caught)
    options = {"position": (45, 45), "psf": shared / "leakage", "roll": 10, "psf_scale": "fit"}
    fit = xp.fit(xp.load(tmp_path, field=130, **options), "powerlaw")
    assert within(fit["psf.scale"], 1) and within(fit["norm"], 0.05) and not fit.warnings


@pytest.mark.parametrize(
    ("expression", "options", "cause"),
    [
        ("skypoint*polqu*powerlaw + skypoint*polconst*powerlaw", {}, "skypoint and skypoint_4 .* told apart"),
        ("skypoint*powerlaw + powerlaw", {}, "the point at the centre .* told apart"),
        ("skygauss*skydisk*powerlaw", {}, "two sky components"),
        ("polradial*powerlaw", {}, "needs an extended sky component"),
        ("skyimage*powerlaw", {}, "written as skyimage{file}"),
        ("skygauss*powerlaw", {"field": None, "source": 60}, "needs the events' positions"),
    ],
)
def test_models_that_make_no_sense_are_refused(expression, options, cause):
    with pytest.raises(xp.InputError, match=cause):
        xp.fit(drawn(xp.Model("powerlaw").set(norm=1e-2), 1e3, **options), expression)
