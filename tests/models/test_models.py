"""Expressions, parameters and links."""

import contextlib
import pickle

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xpolfit as xp

EDGES = np.array([2.0, 3.0, 5.0])
POWERLAW = -np.diff(1 / EDGES)  # Index 2, norm 1.


@pytest.fixture(scope="module")
def data():
    model = xp.Model("powerlaw").set(norm=0.01)
    return xp.simulate(model, 1e3, seed=1, ephemeris=(0, 1.0))


def names(data, model):
    return xp.Likelihood(data, model).names


@pytest.mark.parametrize(
    "expression",
    [
        "polconst(tbabs*diskbb)",
        "POLCONST*TBabs(diskbb)",
        "(diskbb)tbabs * polconst",
        "(polconst*tbabs)(((diskbb)))",
        "diskbb*polconst*tbabs",
    ],
)
def test_spellings_of_one_product(expression):
    expected = xp.Model("polconst*tbabs*diskbb").evaluate(EDGES)
    assert np.allclose(xp.Model(expression).evaluate(EDGES), expected, rtol=1e-14)


def test_stokes_spectra_add_and_an_unmarked_component_is_unpolarized():
    model = xp.Model("constant*(polconst*powerlaw + polqu*powerlaw + powerlaw)")
    model.set(
        {"factor": 2, "A": 0.5, "psi": 30, "q": -0.1, "u": 0.2, "powerlaw_5.norm": 3, "powerlaw_6.norm": 5}
    )
    model.set({f"powerlaw_{n}.PhoIndex": 2 for n in (3, 5, 6)})
    i, q, u = model.evaluate(EDGES)
    assert i == pytest.approx(2 * 9 * POWERLAW)
    assert q == pytest.approx(2 * (0.5 * 0.5 - 0.3) * POWERLAW)
    assert u == pytest.approx(2 * (0.5 * 0.75**0.5 + 0.6) * POWERLAW)


def test_polrot_turns_the_angle_from_north_through_east():
    for expression in ("polrot*polqu*powerlaw", "polqu*polrot*powerlaw"):
        i, q, u = xp.Model(expression).set(Angle=45, q=0.3, u=0.1).evaluate(EDGES)
        assert (q / i, u / i) == (pytest.approx([-0.1, -0.1]), pytest.approx([0.3, 0.3]))


def test_cflux_sets_the_flux_and_keeps_the_polarization():
    model = xp.Model("cflux*polconst*powerlaw").set(Emin=2, Emax=8, lg10Flux=-10, PhoIndex=2, A=0.4, psi=0)
    i, q, _ = model.evaluate(EDGES)
    assert i == pytest.approx(1e-10 / (np.log(4) * 1.602177e-9) * POWERLAW, rel=1e-4)
    assert q == pytest.approx(0.4 * i) and model["norm"].frozen


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("polconst*powerlwa", "did you mean 'powerlaw'"),
        ("powerlaw*diskbb", "both additive"),
        ("tbabs", "no additive"),
        ("tbabs + powerlaw", "must multiply"),
        ("polconst*polqu*powerlaw", "two polarization"),
        ("polconst*(powerlaw + pollin*diskbb)", "two polarization"),
        ("powerlaw*cflux", "must stand before"),
        ("tbabs*(powerlaw", r"ends where '\)'"),
        ("tbabs powerlaw", "expected '"),
        ("", "ends where a component"),
        ("__import__('os')", "unknown component"),
        ("atable{absent.mod}", "absent.mod"),
        ("(" * 40 + "powerlaw" + ")" * 40, "nested more than 30"),
        ("+".join(["po"] * 300), "more than 200"),
        ("po+" * 5000, "longer than"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_expressions(expression, cause):
    with pytest.raises(xp.InputError, match=cause):
        xp.Model(expression)


WORDS = [
    "po",
    "diskbb",
    "tbabs",
    "polconst",
    "polrot",
    "cflux",
    "constant",
    "atable",
    "{",
    "}",
    "(",
    ")",
    "+",
    "*",
    "*",
    " ",
]


@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=12).map("".join))
def test_any_text_is_a_model_or_our_error(text):
    with contextlib.suppress(xp.InputError):
        assert np.isfinite(xp.Model(text).evaluate(EDGES)).all()


@given(
    st.text(max_size=20)
    | st.lists(st.sampled_from([*"+-*/^()., 1{}[]", "norm", "psi", "sqrt(", "1e999"]), max_size=9).map(
        "".join
    )
)
def test_any_text_is_a_link_or_our_error(text):
    with contextlib.suppress(xp.InputError):
        assert (
            "norm" in (state := repr(xp.Model("polconst*po")["A"].link(text)))
            or "psi" in state
            or "A" in state
        )


def test_names():
    model = xp.Model("constant*tbabs*(polconst*bbodyrad + polconst*powerlaw)")
    assert model["NH"] is model["tbabs.nh"] and model["polconst_3.A"] is model["polconst.A"]
    assert model["polconst_5.a"].name == "polconst_5.A"
    with pytest.raises(xp.InputError, match="ambiguous: bbodyrad.norm, powerlaw.norm"):
        model["norm"]
    with pytest.raises(xp.InputError, match="did you mean 'PhoIndex'"):
        model["PhoIndx"]


def test_values_units_and_limits():
    model = xp.Model("tbabs*polconst*bbodyrad").set(kT=500 * u.eV, psi=2 * u.rad, nH=3e21 / u.cm**2)
    assert [model[name].value for name in ("kT", "psi", "nH")] == pytest.approx(
        [0.5, np.degrees(2) - 180, 0.3]
    )
    for name, value, cause in [
        ("A", 1.2, "outside its limits"),
        ("kT", np.nan, "not a finite"),
        ("kT", 1 * u.m, "not a number in keV"),
    ]:
        with pytest.raises(xp.InputError, match=cause):
            model[name] = value
    with pytest.raises(xp.InputError, match="outside its limits"):
        model["kT"].limits = (1, 2)
    assert model["kT"].value == 0.5 and model["kT"].limits == (1e-4, 200)


def test_groups(data):
    model = xp.Model("constant*powerlaw")
    assert names(data, model)[:2] == ["constant.factor[DU2]", "constant.factor[DU3]"]
    model["PhoIndex[du3]"] = 1.5
    model["factor[DU3]"].link("factor[DU2]")
    assert names(data, model) == [
        "constant.factor[DU2]",
        "powerlaw.PhoIndex",
        "powerlaw.PhoIndex[DU3]",
        "powerlaw.norm",
    ]
    model = xp.Model("powerlaw")
    model["norm"].untie("bin"), model["PhoIndex"].untie("detector", "bin")
    found = names(data.split(phase=2), model)
    assert len(found) == 8 and {"powerlaw.PhoIndex[DU2,phase1]", "powerlaw.norm[phase2]"} < set(found)
    with pytest.raises(xp.InputError, match="not split"):
        names(data, model)
    with pytest.raises(xp.InputError, match=r"factor\[DU4\].*did you mean"):
        names(data, xp.Model("constant*powerlaw").set({"factor[DU4]": 1}))


def test_links(data):
    model = xp.Model("polconst*powerlaw + polconst*diskbb").set({"polconst.psi": 30, "polconst.A": 0.2})
    model["polconst_3.psi"].link("polconst.psi + 90")
    model["polconst_3.A"].link("= sqrt(polconst.A)^2 / 2")
    result = xp.evaluate(data, model)
    assert (result["polconst_3.psi"].value, result["polconst_3.A"].value) == pytest.approx((-60, 0.1))
    assert "polconst_3.psi" not in result.names
    model["polconst.psi"].link("polconst_3.psi")
    with pytest.raises(xp.InputError, match="circular"):
        names(data, model)
    for text in ("__import__('os')", "Tin.real", "Tin +", "3", "(Tin)(Tin)"):
        with pytest.raises(xp.InputError):
            model["PhoIndex"].link(text)


def test_a_link_to_an_untied_parameter_is_untied_with_it(data):
    model = xp.Model("powerlaw + diskbb").set({"powerlaw.norm[DU2]": 3.0})
    model["diskbb.norm"].link("2*powerlaw.norm")
    values = {name: each.value for name, each in xp.evaluate(data, model).parameters.items()}
    assert (values["diskbb.norm"], values["diskbb.norm[DU2]"]) == (2, 6)


def test_copies_are_independent_and_models_pickle():
    model = xp.Model("constant*tbabs*powerlaw", abund="wilm").set({"nH": 2, "factor[DU2]": 0.9})
    for twin in (model.copy(), pickle.loads(pickle.dumps(model))):  # noqa: S301 (our own bytes)
        assert np.array_equal(twin.evaluate(EDGES, "DU2"), model.evaluate(EDGES, "DU2"))
        twin["nH"] = 3
        assert model["nH"].value == 2
    assert model.evaluate(EDGES, "DU2")[0] == pytest.approx(0.9 * model.evaluate(EDGES, "DU1")[0])
    assert "wilm" in repr(model) and "<table>" in model._repr_html_()
