"""A plan with a radius against the events that flight.py draws."""

import pytest

import xpolfit as xp


@pytest.mark.parametrize("psf", [None, "calibration"])
def test_a_plan_gives_the_counts_within_a_radius(flight, caldb, run, psf):
    gti = flight.good_times(3e3)
    folder = flight.observe(gti, lambda rng, du: [flight.source(rng, du, gti, 1, 2, 0, 0)], flight=not psf)
    counts = sum(facts["counts"] for facts in xp.load(folder, caldb=caldb, source=30).summary)
    instrument = xp.Instrument.from_caldb(caldb, date="2022-10-01")
    plan = xp.mdp(xp.Model("powerlaw").set(PhoIndex=2), 3e3, instrument=instrument, radius=30, psf=psf)
    assert plan.counts == pytest.approx(counts, abs=3.5 * counts**0.5)
    arguments = ["--model", "powerlaw", "--set", "PhoIndex=2", "--caldb", caldb, "--date", "2022-10-01"]
    arguments += ["--psf", psf] if psf else []
    _, record, *_ = run("mdp", *arguments, "--exposure", 3e3, "--radius", 30)
    assert record["counts"] == pytest.approx(plan.counts)


def test_a_psf_without_a_radius_is_refused():
    with pytest.raises(xp.InputError, match="a psf needs the radius"):
        xp.mdp("powerlaw", 1e3, psf="sky")
