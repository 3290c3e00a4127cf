"""A rate of turning whose error would mislead is said to be so."""

import re

import pytest
from sources import DU1

import xpolfit as xp

START = 181353600


def turning(**values):
    model = xp.Model("polconst*powerlaw")
    model["psi"].vary("time")
    return model.set(values)


def observed(degree, exposure, norm=0.02):
    truth = turning(A=degree, psi=10, PhoIndex=2, norm=norm).set({"psi.rate": 100})
    return xp.simulate(truth, exposure, instrument=DU1, seed=1)


def test_a_long_gap_hides_the_number_of_half_turns():
    data = observed(0.9, 1e6, 0.01).select(time=[(START, START + 3e4), (START + 9.7e5, START + 1e6)])
    with pytest.warns(xp.XpolfitWarning, match="psi.rate is not measured uniquely") as caught:
        fit = xp.fit(data, turning())
    named = [float(piece.split()[-1]) for piece in str(caught[0].message).split(" (ΔS")[:-1]]
    # Half a turn more or less in the 11.2 days between the two.
    assert min(abs(rate - fit["psi.rate"].value) for rate in named) == pytest.approx(180 / 11.23, abs=0.2)
    with pytest.warns(xp.XpolfitWarning):
        assert str(caught[0].message) in xp.sample(fit, 1, max_steps=4, walkers=12).warnings


def test_a_start_in_the_wrong_minimum_is_told_of_the_right_one():
    data = observed(0.4, 1e5)
    best = xp.fit(data, turning())
    with pytest.warns(xp.XpolfitWarning) as caught:
        xp.fit(data, turning().set({"psi.rate": -400}))
    assert not best.warnings and "against a constant polconst.psi;" in best.test_constancy().method
    better = re.search(r"at ([\d.]+) \(ΔS = -.*leave the rate unset", str(caught[-1].message))
    assert float(better[1]) == pytest.approx(best["psi.rate"].value, abs=1)


def test_an_unpolarized_source_has_no_rate_and_no_tighter_limit_than_its_data_give():
    data = observed(0, 1e5)
    with pytest.warns(xp.XpolfitWarning, match="describe a peak of noise"):
        fit = xp.fit(data, turning())
    assert fit.polarization.upper_limit >= xp.quicklook(data).polarization.upper_limit
