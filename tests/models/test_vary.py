"""Parameters that change with time and phase: the model's own values, against closed forms."""

import pickle

import numpy as np
import pytest

import xpolfit as xp
from xpolfit.models import Evaluator, Instants, total

EDGES = np.array([2.0, 3.0, 5.0])
DAYS, PHASES = np.array([-1.0, 0.3, 2.0]), np.array([0.1, 0.45, 0.8])


def photons(model):
    """I and Q + iU as (instants, bins)."""
    binding = model._bind([{}])
    batch = Evaluator(model._tree, binding).batch(binding.linked(binding.values[None]))
    found = total(each.product for each in batch(0, EDGES, Instants(DAYS, PHASES)))
    return (np.broadcast_to(each, (3, 1, 2))[:, 0] for each in (found.intensity, found.linear))


def power_law(index):
    index = np.reshape(index, (-1, 1))
    return np.diff(EDGES ** (1 - index)) / (1 - index)


def decay(time, value, tau=2.0):
    return value * np.exp(-time / tau)


def test_a_polynomial_in_time_and_a_series_in_phase():
    model = xp.Model("polconst*powerlaw").set(A=0.3, psi=10, PhoIndex=2, norm=5)
    model["psi"].vary("time", order=2)
    model["norm"].vary("phase", order=2)
    model["PhoIndex"].vary("time").vary("phase")
    model.set({"psi.rate": 80, "polconst.psi.rate2": -7, "norm.cos1": 1, "norm.sin2": 2})
    model.set({"PhoIndex.rate": 0.1, "PhoIndex.sin1": 0.2})
    turn = 2 * np.pi * PHASES
    expected = (
        power_law(2 + 0.1 * DAYS + 0.2 * np.sin(turn)) * (5 + np.cos(turn) + 2 * np.sin(2 * turn))[:, None]
    )
    intensity, linear = photons(model)
    np.testing.assert_allclose(intensity, expected)
    angle = np.radians(10 + 80 * DAYS - 7 * DAYS**2)
    np.testing.assert_allclose(linear, expected * 0.3 * np.exp(2j * angle)[:, None])
    assert (model["psi.rate2"].unit, model["norm.sin1"].unit) == ("deg/day²", model["norm"].unit)


def test_a_link_follows_what_varies_and_may_vary_too():
    model = xp.Model("polconst*powerlaw + polconst*powerlaw").set({"polconst.A": 0, "polconst_3.A": 1})
    model["polconst.psi"].set(0).vary("time")
    model["polconst_3.psi"].link("2*polconst.psi + 90").vary("phase")
    model.set({"polconst.psi.rate": 11, "polconst_3.psi.cos1": 5})
    angle = np.radians(22 * DAYS + 90 + 5 * np.cos(2 * np.pi * PHASES))
    _, linear = photons(model)
    np.testing.assert_allclose(linear / np.abs(linear), np.exp(2j * angle)[:, None] * [1, 1])


def test_functions_and_components_of_the_users_own():
    @xp.component("multiplicative")
    def dip(energy, phase, time, depth=0.5):
        return 1 - depth * phase + 0.1 * time

    model = xp.Model("dip*powerlaw", components=[dip]).set(PhoIndex=2, norm=3)
    model["norm"].vary(decay, limits={"tau": (0.1, 10)})
    model["PhoIndex"].vary(lambda phase, step=0.25: step * (phase > 0.5))
    model["norm.tau"] = 4
    factor = 3 * np.exp(-DAYS / 4) * (1 - 0.5 * PHASES + 0.1 * DAYS)
    np.testing.assert_allclose(next(photons(model)), power_law([2, 2, 2.25]) * factor[:, None])
    assert model["norm.tau"].limits == (0.1, 10)


def test_a_flux_that_varies_through_cflux():
    model = xp.Model("cflux*powerlaw").set(Emin=2, Emax=5, lg10Flux=-10, PhoIndex=2)
    model["lg10Flux"].vary("time")
    model["lg10Flux.rate"] = 0.5
    intensity = next(photons(model))
    np.testing.assert_allclose(intensity[:, 0] / intensity[1, 0], 10 ** (0.5 * (DAYS - DAYS[1])))


def test_copies_and_records_keep_the_variations():
    model = xp.Model("polconst*powerlaw").set(PhoIndex=2)
    model["psi"].vary("time")
    model["norm"].vary(decay, limits={"tau": (0.1, None)})
    model.set({"psi.rate": 30, "norm.tau": 3}).epoch = 59000
    reopened = xp.Model._from_record(model._record(), [decay])
    for twin in (model.copy(), pickle.loads(pickle.dumps(model)), reopened):  # noqa: S301
        np.testing.assert_array_equal(list(photons(twin)), list(photons(model)))
        twin["psi"].vary(None)
        assert twin.epoch == 59000 and "polconst.psi.rate" not in [each.name for each in twin]
    assert model["psi.rate"].value == 30
    with pytest.raises(xp.InputError, match="varies by your function decay"):
        xp.Model._from_record(model._record())


@pytest.mark.parametrize(
    ("name", "how", "cause"),
    [
        ("psi", {"by": "energy"}, "not one of time, phase"),
        ("psi", {"by": "time", "order": 0}, "whole number"),
        ("psi", {"by": "phase", "order": 99}, "at most 32"),
        ("psi", {"by": "time", "limits": {"rate": (0, 1)}}, "a function's parameters"),
        ("psi", {"by": lambda t, slope=1: t}, "give t a number"),
        ("psi", {"by": lambda slope=1: slope}, "must take `time` or `phase`"),
        ("psi[DU2]", {"by": "time"}, "untie its coefficients"),
        ("gain.slope", {"by": "time"}, "cannot vary"),
    ],
)
def test_bad_variations_are_refused(name, how, cause):
    with pytest.raises(xp.InputError, match=cause):
        xp.Model("polconst*powerlaw")[name].vary(**how)
