"""What a convolution acts on, and the grid that `energies` sets."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xpolfit as xp

EDGES = np.linspace(2, 8, 13)
BAND = np.geomspace(2, 8, 2001)


def flux(model):
    photons = model.set(Emin=2, Emax=8, lg10Flux=-9, nH=8).evaluate(BAND)[0]
    return photons @ (BAND[1:] + BAND[:-1]) / 2 * 1.602177e-9


@pytest.mark.parametrize(
    "expression",
    [
        "cflux(diskbb)*tbabs",
        "cflux(diskbb)tbabs",
        "cflux*(diskbb)*tbabs",
        "cflux(tbabs)*diskbb",
        "(cflux)tbabs(diskbb)",
    ],
)
def test_a_convolution_acts_on_all_to_its_right(expression):
    assert flux(xp.Model(expression)) == pytest.approx(1e-9, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    "expression", ["tbabs*cflux(diskbb)", "(cflux(diskbb))*tbabs", "(cflux*diskbb)tbabs"]
)
def test_brackets_and_factors_on_the_left_are_outside_it(expression):
    assert flux(xp.Model(expression)) == pytest.approx(flux(xp.Model("tbabs*cflux*diskbb")), rel=1e-6, abs=0)
    assert flux(xp.Model(expression)) < 0.5e-9


@pytest.mark.parametrize("expression", ["(cflux*edge)(powerlaw)", "(cflux*edge)*po", "tbabs*(edge*cflux)*po"])
def test_a_convolution_of_factors_alone_is_refused(expression):
    with pytest.raises(xp.InputError, match="'cflux' is in brackets with no spectrum"):
        xp.Model(expression)


@pytest.mark.parametrize(
    ("saved", "meant"),
    [
        ("cflux(diskbb)*tbabs", "(cflux(diskbb))*tbabs"),
        ("po + edge( cflux(diskbb + po)wabs * tbabs)", "po + edge( (cflux(diskbb + po)wabs) * tbabs)"),
        ("cflux(diskbb)tbabs", "cflux(diskbb)tbabs"),
        ("cflux(tbabs)*diskbb", "cflux(tbabs)*diskbb"),
        ("cflux*(diskbb)*tbabs", "cflux*(diskbb)*tbabs"),
    ],
)
def test_a_model_saved_by_release_1_keeps_its_meaning(saved, meant):
    old = {"expression": saved, "abund": "angr", "xsect": "vern", "settings": {}}
    assert xp.Model._from_record(old).expression == meant
    assert xp.Model._from_record(xp.Model(saved)._record()).expression == saved


@pytest.mark.parametrize("energies", ["2 8 3 lin", "2, 4, 1, lin, 8, 2", [2, 4, 6, 8], "1 9 5; reset; 2 8 3"])
def test_a_coarse_grid_is_shared_among_the_bins(energies):
    model = xp.Model("polconst*powerlaw", energies=energies).set(PhoIndex=2, A=0.5, psi=0)
    model = xp.Model._from_record(json.loads(json.dumps(model.copy()._record())))
    i, q, _ = model.evaluate(EDGES)
    assert i == pytest.approx(np.repeat(-np.diff(1 / EDGES[::4]) / 4, 4))
    assert q == pytest.approx(0.5 * i)


def test_a_fine_grid_is_summed_and_a_short_one_is_continued():
    fine = (
        xp.Model("tbabs*powerlaw").set(nH=30).evaluate(np.linspace(2, 8, 601))[0].reshape(12, 50).sum(axis=1)
    )
    plain = xp.Model("tbabs*powerlaw").set(nH=30).evaluate(EDGES)[0]
    found = xp.Model("tbabs*powerlaw", energies="2 5 300").set(nH=30).evaluate(EDGES)[0]
    assert found == pytest.approx([*fine[:6], *plain[6:]], rel=1e-9)
    assert fine[0] != pytest.approx(plain[0], rel=0.01)


@pytest.mark.usefixtures("xspec_library")
def test_extending_the_grid_widens_what_a_convolution_sees():
    def total(**keywords):
        model = xp.Model("cpflux*powerlaw", **keywords).set(Emin=2, Emax=5000, Flux=1, PhoIndex=1)
        return model.evaluate(EDGES)[0].sum()

    assert total(energies="extend high 1e4 2000 log") == pytest.approx(np.log(4) / np.log(2500), rel=1e-3)
    assert total() == pytest.approx(np.log(4) / np.log(500), rel=4e-3)  # The last bin passes 1000 keV.


@pytest.mark.parametrize(
    "energies",
    ["8 2", "0 10 5 log", "1 10 1e9", "1 10 2.5", "extend up 5", "grid.txt", "1", [3, 2], [1, np.inf]],
)
def test_bad_energies(energies):
    with pytest.raises(xp.InputError, match="energies"):
        xp.Model("powerlaw", energies=energies)


@given(
    st.lists(
        st.sampled_from(
            [
                "extend",
                "low",
                "high",
                "log",
                "lin",
                "reset",
                ";",
                "0",
                "0.1",
                "2",
                "5",
                "8",
                "30",
                "nan",
                "-1",
            ]
        ),
        max_size=8,
    )
)
def test_any_energies_keep_a_flat_spectrum_or_are_refused(words):
    with contextlib.suppress(xp.InputError):
        model = xp.Model("powerlaw", energies=" ".join(words)).set(PhoIndex=0)
        assert model.evaluate(EDGES)[0] == pytest.approx(np.diff(EDGES), rel=1e-5)


@pytest.mark.parametrize(
    ("saved", "meant"),
    [
        ("(cflux*edge)(powerlaw)", "cflux(edge*powerlaw)"),
        ("(cflux*edge)(powerlaw)*wabs", "(cflux(edge*powerlaw))*wabs"),
        ("(cflux*edge)*powerlaw*wabs", "cflux(edge*powerlaw*wabs)"),
        ("wabs(cflux*edge)(powerlaw) + bbody", "wabs*(cflux(edge*powerlaw)) + bbody"),
    ],
)
def test_bracketed_factors_saved_by_release_1_open_as_it_read_them(saved, meant):
    record, edges = xp.Model(meant)._record() | {"expression": saved}, np.geomspace(1, 10, 20)
    record.pop("brackets", None)
    np.testing.assert_allclose(xp.Model._from_record(record).evaluate(edges), xp.Model(meant).evaluate(edges))
