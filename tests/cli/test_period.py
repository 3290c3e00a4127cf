"""From an archive folder to an ephemeris and a fitted pulse, on the command line."""

import json

import numpy as np
import pytest

import xpolfit as xp
from xpolfit.cli import main
from xpolfit.data import Ephemeris

SEARCH = ("--frequency", 29.59, 29.61, "--fdot", -5e-9, 0)


@pytest.fixture(scope="module")
def folder(flight):
    """Times at the satellite. At the barycentre the pulse has 29.6 Hz at T0, and falls by 3e-9 Hz/s."""
    gti = flight.good_times(3e4)

    def flux(time):
        time = flight.at_barycentre(time)
        return 1 + 0.5 * np.cos(2 * np.pi * (29.6 * time - 3e-9 * time**2 / 2))

    def parts(rng, du):
        return [flight.source(rng, du, gti, 0.2, 1.8, 0.3, 20, flux=flux, peak=1.5)]

    return flight.observe(gti, parts, detectors=[1], archive=True)


def test_one_command_fits_the_pulse_of_a_folder(run, folder, flight, tmp_path):
    model = ("--model", "polconst*powerlaw", "--vary", "norm=phase")
    status, record, text, _ = run("fit", folder, "--caldb", flight.CALDB, "--source", 60, *SEARCH, *model)
    assert status == 0 and text.startswith("A pulse is detected at 29.59")
    fit = xp.read_result(tmp_path / "result.json")
    assert fit["norm.cos1"].value / fit["norm"].value == pytest.approx(0.5, abs=0.05)
    assert not [finding for finding in fit.findings if finding.kind != "unphysical_degree"]
    terms = record["refinement"]["terms"]
    truth = {"F0": 29.6 - 3e-9 * (record["refinement"]["epoch"] - flight.T0), "F1": -3e-9}
    for name, value in truth.items():
        assert terms[name]["value"] == pytest.approx(value, abs=3 * terms[name]["error"], rel=0)


def test_period_writes_a_par_file_that_folds_the_folder(run, folder, flight, tmp_path):
    loading = (folder, "--caldb", flight.CALDB, "--source", 60)
    par = tmp_path / "found.par"
    status, record, text, _ = run("period", *loading, *SEARCH, "--output", par, "--plot", tmp_path / "a.png")
    assert status == 0 and record["search"]["detected"] and (tmp_path / "a.png").exists()
    assert Ephemeris.of(par)["F1"] == pytest.approx(record["refinement"]["terms"]["F1"]["value"], abs=0)
    data = xp.load(folder, caldb=flight.CALDB, source=60, ephemeris=par)
    assert 2 * np.cos(2 * np.pi * data.events()["phase"].value).mean() == pytest.approx(0.5, abs=0.05)
    assert not data.findings

    refine = ("--ephemeris", par, "--refine", "F0,F1,F2", "--phase", 0.75, 1.25)
    status, record, text, _ = run("quicklook", *loading, *refine)
    assert status == 0 and record["search"] is None and "F2" in record["refinement"]["terms"]


def test_no_pulse_writes_no_ephemeris_and_gives_no_fit(run, folder, flight, tmp_path):
    search = (folder, "--caldb", flight.CALDB, "--source", 60, "--frequency", 10, 10.01)
    status, _, text, _ = run("period", *search, "--output", tmp_path / "none.par")
    assert status == 1 and "No pulse is detected" in text and not (tmp_path / "none.par").exists()
    status, _, _, error = run("fit", *search, "--model", "powerlaw")
    assert status == 2 and "no pulse is detected" in error
    assert "--frequency" in run("period", folder)[3]


def test_times_at_the_satellite_get_a_finding(folder, flight):
    data = xp.load(folder, caldb=flight.CALDB, source=60, barycentre=False)
    with pytest.warns(xp.XpolfitWarning):
        found = xp.search_period(data, (29.59, 29.61))
    assert "search_not_barycentred" in [finding.kind for finding in found.findings]


def test_a_simulated_archive_is_barycentred_back_to_its_times(tmp_path):
    model = xp.Model("powerlaw").set(norm=0.1)
    drawn = xp.simulate(model, 6e3, seed=1, output=tmp_path, archive=True).events()["time"].value
    recorded = xp.load(tmp_path).events()["time"].value
    assert np.ptp(recorded - drawn) > 0.04  # The satellite's own orbit is 0.046 light seconds across.
    assert np.abs(xp.load(tmp_path, barycentre=True).events()["time"].value - drawn).max() < 1e-6


def test_a_search_selects_on_the_barycentres_clock_and_spares_the_orbit(flight, caldb, tmp_path):
    gti = np.array([[0.0, 600]])

    def flux(time):
        return 1 + 0.9 * np.cos(2 * np.pi * flight.at_barycentre(time))

    def parts(rng, du):
        return [flight.source(rng, du, gti, 0.3, 2, 0, 0, flux=flux, peak=1.9)]

    folder = flight.observe(gti, parts, detectors=[1], archive=True)
    search = ["period", str(folder), "--caldb", str(caldb), "--frequency", "0.9", "1.1"]
    time = [str(flight.T0 + 500), str(flight.T0 + 900)]
    assert main([*search, "--time", *time, "--json", str(tmp_path / "found.json")]) == 0
    assert json.loads((tmp_path / "found.json").read_text())["search"]["epoch"] == flight.T0 + 700

    (orbit,) = folder.glob("hk/*_orb_*")
    before = orbit.read_bytes()
    assert main([*search, "--output", str(orbit)]) == 2
    assert orbit.read_bytes() == before
