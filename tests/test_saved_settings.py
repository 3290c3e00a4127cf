"""Results that release 2 saved on flight data get back the settings that they were made with."""

import copy
import json
import shutil
from pathlib import Path

import flown
import numpy as np
import pytest

import xpolfit as xp
from xpolfit.formats import read_chain, write_chain

SAVED = Path(__file__).parent / "saved"
MODEL = "polconst*powerlaw"


@pytest.fixture(scope="module")
def folder(flight):
    return flown.as_saved_by_release_2(flight)


def reopened(name, data, changes):
    """Open a fit with data, and check that today's code gives release 2's statistic at its values."""
    path = SAVED / f"release2_flight_{name}.json"
    with pytest.warns(xp.XpolfitWarning, match=f"loaded again with .*{changes}") as caught:
        fit = xp.read_result(path, data)
    assert caught[0].filename == __file__
    saved = json.loads(path.read_text())
    values = np.array([[parameter["value"] for parameter in saved["parameters"].values()]])
    statistic = fit._with_data().statistic.by_term(values).sum()
    assert statistic == pytest.approx(saved["statistic"]["value"], abs=0.01)
    return fit


def test_selected_and_split_events_are_made_again(flight, folder):
    data = xp.load(folder, caldb=flight.CALDB, source=30, background=(150, 280))
    bins = data.select(energy=(2, 6))["DU2"].split(time=2)
    fit = reopened("bins", copy.deepcopy(bins), "psf='calibration'")
    assert xp.fit(fit.data, MODEL)["norm"].value == pytest.approx(fit["norm"].value, rel=1e-4)
    assert xp.fit(bins, MODEL)["norm"].value > 1.05 * fit["norm"].value


def test_a_field_loses_its_leakage_and_a_sum_is_made_again(flight, folder):
    first, second = xp.load(folder, caldb=flight.CALDB, field=100)
    reopened("field", first + second, "psf='calibration', leakage=False")


def test_the_responses_are_those_that_it_used(folder, shared, tmp_path, monkeypatch):
    monkeypatch.setenv("CALDB", str(shared / "caldb"))
    with pytest.warns(xp.XpolfitWarning, match="no MRF of its own release"):
        data = xp.load(flown.with_older_area_beside(folder, shared, tmp_path), source=60)
    reopened("older", data, "ixpe_d1_obssim_v012.arf")


@pytest.mark.parametrize("options", [{"field": 101}, {"field": 100, "psf": "sky"}, {"source": 30}])
def test_another_selection_or_an_option_that_the_user_chose_is_refused(flight, folder, options):
    with pytest.raises(xp.InputError, match="other data"):
        xp.read_result(SAVED / "release2_flight_field.json", xp.load(folder, caldb=flight.CALDB, **options))


def test_a_new_result_brings_back_what_was_chosen_for_it(flight, folder, tmp_path):
    options = {"caldb": flight.CALDB, "source": 30}
    xp.fit(xp.load(folder, psf="calibration", **options).to_spectra(), MODEL).save(tmp_path / "fit.json")
    with pytest.warns(xp.XpolfitWarning, match="loaded again with psf='calibration';"):
        xp.read_result(tmp_path / "fit.json", xp.load(folder, **options).to_spectra())


@pytest.mark.filterwarnings("ignore:.*(CONVERGE|converge)")
@pytest.mark.parametrize("finished", [True, False])
def test_a_chain_goes_on_with_its_own_settings(flight, folder, tmp_path, finished):
    chain = Path(shutil.copy(SAVED / "release2_flight_chain.h5", tmp_path))
    facts, arrays = read_chain(chain)
    if not finished:
        del facts["result"]
        write_chain(chain, facts, arrays, ())
    fit = xp.fit(xp.load(folder, caldb=flight.CALDB, source=30), MODEL)
    with pytest.warns(xp.XpolfitWarning, match="loaded again with psf='calibration'"):
        posterior = xp.sample(fit, chain=chain, max_steps=40)
    points = read_chain(chain)[1]["points"]
    assert len(points) == 41
    assert np.array_equal(points[:21], arrays["points"])
    assert posterior["norm"].value < 0.95 * fit["norm"].value
    assert posterior.data.summary[0]["selection"]["psf"] == "calibration"


def test_an_aperture_that_had_no_psf_stays_uncorrected(flight, folder):
    data = xp.load(folder, caldb=flight.CALDB / "ixpe/gpd", source=30)
    reopened("no_psf", data, "psf='calibration'")
