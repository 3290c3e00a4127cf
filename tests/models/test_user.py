import copy
import math
import pickle
import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from against_xspec import IXPE, ours

from xpolfit._errors import InputError
from xpolfit.models._user import component


@component("additive", limits={"index": (0, 5)})
def soft(energy, index=2.0):
    return energy**-index


def plain(energy, index=2.0):
    return energy**-index


def evaluate(made, *values, edges=IXPE):
    return made.function(edges, *(np.reshape(value, (-1, 1)) * 1.0 for value in values))


@pytest.mark.parametrize("edges", [IXPE, np.array([0.1, 1, 50])], ids=len)
def test_additive(edges):
    assert [(s.name, s.default, s.lower, s.search) for s in soft.parameters] == [
        ("index", 2, 0, (0, 5)),
        ("norm", 1, 0, None),
    ]
    expected = [ours("powerlaw", edges, index) for index in (1, 2.5, 1)]
    np.testing.assert_allclose(evaluate(soft, [1, 2.5, 1], edges=edges), expected, rtol=1e-9)


def test_a_function_that_cannot_take_a_batch():
    @component("multiplicative", frozen=["floor"], units={"scale": "keV"}, name="Ramp")
    def ramp(energy, scale=1.0, *, floor=0):
        assert (np.diff(energy) > 0).all()
        return energy / math.sqrt(scale) if scale > 1 else floor

    assert (ramp.name, ramp.parameters[0].unit, ramp.parameters[1].frozen) == ("ramp", "keV", True)
    np.testing.assert_allclose(evaluate(ramp, [4, 1], 0.3), [(IXPE[1:] + IXPE[:-1]) / 4, np.full(275, 0.3)])


def test_polarization():
    @component("polarization")
    def rising(energy, slope=0.02, angle=10.0):
        return slope * (energy - 1), (angle * u.deg).to(u.rad)

    np.testing.assert_allclose(evaluate(rising, 0.02, -70)[0], ours("pollin", IXPE, 0, 0.02, -70, 0))


def test_no_parameters():
    flat = component("additive", name="flat")(lambda energy: 1)
    np.testing.assert_allclose(evaluate(flat), [np.diff(IXPE)])


@pytest.mark.parametrize("made", [soft, component("additive")(plain)], ids=["decorated", "called"])
def test_pickles_and_copies(made):
    for twin in (pickle.loads(pickle.dumps(made)), copy.deepcopy(made)):  # noqa: S301
        np.testing.assert_array_equal(evaluate(twin, 2), evaluate(soft, 2))


def test_a_script_can_send_its_component_to_a_new_process(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("""
import multiprocessing
import numpy as np
from xpolfit.models._user import component

@component("additive")
def flat(energy, level=1.0):
    return level

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        job = pool.apply_async(flat.function, (np.array([1.0, 3.0]), np.array([[2.0]])))
        assert np.allclose(job.get(30), 4)
""")
    subprocess.run([sys.executable, str(script)], check=True)


@pytest.mark.parametrize(
    ("kind", "options", "function", "message"),
    [
        ("add", {}, plain, "needs a kind"),
        (plain, {}, plain, "needs a kind"),
        ("additive", {"name": None}, lambda energy: 1, "pass name="),
        ("additive", {}, lambda: 1, "first argument"),
        ("additive", {}, lambda energy, index: 1, "give index a number"),
        ("additive", {}, lambda energy, norm=1: 1, "leave out norm"),
        ("additive", {}, lambda energy, a=1, A=1: 1, "letter case"),
        ("additive", {"limits": {"indx": (0, 5)}}, plain, "did you mean 'index'"),
        ("additive", {"limits": {"index": 5}}, plain, r"\(lower, upper\)"),
        ("additive", {"limits": {"index": (3, None)}}, plain, "outside its limits"),
        ("additive", {"search": {"index": (0, None)}}, plain, "must be finite"),
        ("additive", {}, lambda energy: None, "one real number for each energy"),
        ("additive", {}, lambda energy: energy[1:], "one real number for each energy"),
        ("additive", {}, lambda energy: energy * u.m, "in 1/"),
        ("polarization", {}, lambda energy: energy, "degree, angle"),
    ],
)
def test_mistakes(kind, options, function, message):
    with pytest.raises(InputError, match=message):
        evaluate(component(kind, **{"name": "mine"} | options)(function))
