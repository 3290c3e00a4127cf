"""`mdefine`, against components, closed forms and direct sums."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from table_files import EDGES, MIXED, direct_sum, write_stokes_tables

import xpolfit as xp
from xpolfit.models.expression._formula import bracketed_signs
from xpolfit.models.expression._formula_functions import FUNCTIONS

BAND = np.linspace(2, 8, 151)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stokes")
    write_stokes_tables(folder)
    return folder


def photons(expression, text, edges=BAND, options=None, **values):
    model = xp.Model(expression, components=[xp.mdefine(text)], **(options or {}))
    return np.array(model.set(values).evaluate(edges))


def factor(formula):
    return photons("f*powerlaw", f"f {formula} : mul", [1, 2], PhoIndex=0)[0, 0]


@pytest.mark.parametrize("edges", [BAND, np.geomspace(0.1, 100, 8)], ids=["fine", "coarse"])
def test_a_cut_off_power_law_is_cutoffpl(edges):
    expected = xp.Model("cutoffpl").set(PhoIndex=1.7, HighECut=9, norm=3).evaluate(edges)
    found = photons("cut", "cut E**(-a)*exp(-e/b)", edges, a=1.7, b=9, norm=3)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_three_stokes_tables_are_their_direct_sum(folder):
    mixed = xp.mdefine(MIXED.replace("@", str(folder)))
    assert [spec.name for spec in mixed.parameters] == ["PhoIndex", "Thetae", "z", "P", "chi", "norm"]
    model = xp.Model("mixed", components=[mixed])
    assert model["Thetae"].limits == pytest.approx((12.839, 88.567), abs=1e-3)
    rows = [(1.8, 40.0, 0.3, 25.0), (2.2, 75.0, 0.9, -70.0)]
    for index, theta, degree, chi in rows:
        found = model.set(PhoIndex=index, Thetae=theta, P=degree, chi=chi, norm=2).evaluate(EDGES)
        np.testing.assert_allclose(found, 2 * direct_sum(index, theta, degree, chi), rtol=1e-5)
    index, theta, degree, chi = np.array(rows).T[:, :, None]
    copy = pickle.loads(pickle.dumps(mixed))  # noqa: S301
    batch = copy.function(EDGES, index, theta, np.zeros((1, 1)), degree, chi)
    np.testing.assert_allclose(batch, np.stack([direct_sum(*row) for row in rows], axis=1), rtol=1e-5)
    assert len(model._files) >= 3


def test_a_table_has_no_value_outside_its_grid(folder):
    text = f"half atable{{{folder}/unpol.fits}}(g/2, 0.5, 0)"
    assert np.isfinite(photons("half", text, g=5)).all()
    assert np.isnan(photons("half", text, g=5.1)).all()


def test_calls_follow_the_models_settings():
    values = {"nH": 3, "PhoIndex": 2, "A": 0.3, "psi": 20}
    for abund in ("angr", "wilm"):
        expected = xp.Model("tbabs*polconst*powerlaw", abund=abund).set(values).evaluate(BAND)
        text = "all TBabs(nH)*polconst(A, psi)powerlaw(PhoIndex)"
        np.testing.assert_allclose(photons("all", text, options={"abund": abund}, **values), expected)
    turned = photons("across*powerlaw", "across polconst(A, psi + 90) : mul", A=0.3, psi=0)
    np.testing.assert_allclose(turned[1], -0.3 * turned[0])


def test_a_convolution_acts_on_the_next_factor():
    expected = xp.Model("cflux*polconst*powerlaw").set(Emin=2, Emax=8, lg10Flux=-9, A=0.2, psi=30)
    text = "set 2*cflux(2, 8, f)*(polconst(0.2, 30)*E^-1)"
    np.testing.assert_allclose(photons("set", text, f=-9), 2 * np.array(expected.evaluate(BAND)), rtol=1e-6)


def test_python_components_and_other_definitions():
    soft = xp.component("additive", name="soft")(lambda energy, index=2.0: energy**-index)
    twice = xp.mdefine("twice 2*soft(g)", components=[soft])
    model = xp.Model("more", components=[xp.mdefine("more twice(g) + soft(g)", components=[twice])])
    np.testing.assert_allclose(model.evaluate(BAND)[0], -3 * np.diff(1 / BAND))


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        *[("2+3*4^2/8-1", 7), ("2^3^2", 512), ("-(2)^2", -4), ("8/2/2", 2), ("2(3)(4)", 24), ("2*-3", -6)],
        *[("log(100)+ln(exp(3))", 5), ("SIND(30)+cosd(60)+tand(45)", 2), ("atan2(1,0)", math.pi / 2)],
        *[("max(2,3)-min(2,3)", 1), ("int(-2.7)", -2), ("gamma(5)", 24), ("legendre2(0.5)", -0.125)],
        *[("E", 1.5), ("1/E", math.log(2)), ("heaviside(E-3)+boxcar(0.5)", 1), ("erf(1)+erfc(1)", 1)],
    ],
)
def test_arithmetic(formula, value):
    assert factor(formula) == pytest.approx(value)
    assert factor(bracketed_signs(formula)) == pytest.approx(value)


def test_functions_of_the_grid_warn():
    with pytest.warns(xp.XpolfitWarning, match="depends on the grid"):
        found = photons("f", "f mean(E) + dim(E) + smax(E) - smin(E)", [1, 2, 3, 4])
    assert found[0] == pytest.approx([7.5] * 3)


def test_a_saved_fit_reopens_with_its_definition(tmp_path):
    truth = xp.Model("polconst*powerlaw").set(A=0.2, psi=30, PhoIndex=2, norm=0.5)
    data = xp.simulate(truth, 2e4, seed=3, kind="spectra")
    fit = xp.fit(data, xp.Model("polconst*law", components=[xp.mdefine("base E^-g\nlaw base(index)")]))
    assert fit.statistic == pytest.approx(xp.fit(data, truth).statistic, abs=0.02)
    fit.save(tmp_path / "fit.json")
    again = xp.read_result(tmp_path / "fit.json", data=data)
    assert again.flux((2, 8)).value == pytest.approx(fit.flux((2, 8)).value, rel=1e-6, abs=0)
    np.testing.assert_allclose(again.model.evaluate(BAND), fit.model.evaluate(BAND))


DOUBLING = "d0 E\n" + "\n".join(f"d{n + 1} " + "+".join([f"d{n}()"] * 9) for n in range(8))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("f __import__('os')", "expected a number"),
        ("f expp(E)", "did you mean 'exp'"),
        ("f pow(E, 2)", "in full"),
        ("f powerlaw(a, norm)", r"needs 1 in its brackets \(PhoIndex\), not 2"),
        ("f powerlaw(E)", "cannot depend on the energy"),
        ("f sqrt(polconst(a, b))", "no meaning for Q and U"),
        ("f 1/polconst(a, b)", "only be added"),
        ("f polconst(a, b)*polconst(a, b)", "only be added"),
        ("f 2*polconst(a, b) : mul", "one call"),
        ("f E*cflux(1, 2, 3)", "must multiply"),
        ("f polrot(a)", "cannot be called"),
        ("f exp(-E^2) : con", "not supported"),
        ("f E : mix", "expected add or mul"),
        ("powerlaw E", "built-in"),
        ("one two(a)\ntwo one(a)", "calls itself"),
        ("f atable{none.fits}(a)", "no such file"),
        ("f " + "(" * 40 + "E" + ")" * 40, "30 deep"),
        ("f " + "E+" * 6000 + "E", "longer than"),
        (DOUBLING, "more than 20000 terms"),
        ("d0 E\n" + "\n".join(f"d{n + 1} d{n}()" for n in range(12)), "10 deep"),
    ],
    ids=lambda value: value[:25],
)
def test_refusals(text, cause):
    with pytest.raises(xp.InputError, match=f"^mdefine .*{cause}"):
        xp.mdefine(text)


TREES = st.recursive(
    st.integers(1, 9).map(lambda number: (str(number), float(number))),
    lambda inner: st.one_of(
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]} + {p[1][0]})", p[0][1] + p[1][1])),
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]}-{p[1][0]})", p[0][1] - p[1][1])),
        st.tuples(inner, inner).map(lambda p: (f"{p[0][0]}*{p[1][0]}", p[0][1] * p[1][1])),
        inner.map(lambda p: (f"-{p[0]}", -p[1])),
        inner.map(lambda p: (f"cos({p[0]})", math.cos(p[1]))),
    ),
    max_leaves=8,
)
PIECES = [*"()()+-*/^,:{}. Eea10", "**", "1e999", ": mul", "powerlaw(a)", "polconst(a,b)", "cflux(1,2,3)*"]


@given(TREES)
def test_any_arithmetic_has_its_value(tree):
    assert factor(tree[0]) == pytest.approx(tree[1], abs=1e-6)


@pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning", "ignore::RuntimeWarning")
@given(st.lists(st.sampled_from(PIECES * 3 + [f"{name}(" for name in FUNCTIONS]), max_size=8))
def test_any_text_is_defined_or_refused(pieces):
    try:
        made = xp.mdefine("f " + "".join(pieces))
    except xp.InputError as error:
        assert "\n" not in str(error)
    else:
        model = xp.Model("f" if made.kind == "additive" else "f*powerlaw", components=[made])
        assert np.shape(model.evaluate([1, 2, 3])) == (3, 2)
