"""The measure of goodness that every fit carries."""

import numpy as np
import pytest
from scipy import stats
from sources import observed, powerlaw

import xpolfit as xp

POOR = "does not describe the data"
REGIONS = {"background_rate": 2e-3, "source": 60, "background": (150, 300)}
FORMS = {
    "events": lambda data: data,
    "angle bins": lambda data: data.binned(8),
    "spectra": lambda data: data.to_spectra(),
    "a mix": lambda data: data["DU1"] + data["DU2"].to_spectra(),
}


def warns(fit):
    return any(POOR in text for text in fit.warnings)


def test_a_blackbody_does_not_pass_for_a_power_law(point):
    wrong = xp.fit(point, "polconst*bbodyrad")
    right = xp.fit(point, "polconst*powerlaw")
    assert wrong.converged and warns(wrong) and POOR in repr(wrong) and wrong.agreement.poor
    assert not warns(right) and right.agreement.p_value > 0.01
    assert abs(right.agreement.chi2 - right.agreement.dof) < 3 * np.sqrt(2 * right.agreement.dof)
    assert str(right.dof) not in repr(right) + right.to_latex() and "Goodness" in repr(right)


@pytest.mark.parametrize("form", FORMS)
def test_a_missed_line_is_found_and_placed(form):
    """It costs about 100 in S, which the total chi-square of hundreds of bins would hide."""
    truth = xp.Model("polconst*powerlaw + gaussian").set(A=0.2, psi=0, PhoIndex=2, LineE=5, Sigma=0.1)
    truth.set({"powerlaw.norm": 0.1, "gaussian.norm": 1.2e-3})
    data = FORMS[form](observed(truth, 100_000, instrument=xp.Instrument(["DU1", "DU2"])))
    missed = xp.fit(data, "polconst*powerlaw")
    found = xp.fit(data, truth)
    assert 50 < missed.statistic - found.statistic < 200
    low, high = map(float, missed.agreement.feature.split()[-2].split("–"))
    assert warns(missed) and not warns(found) and low < 5 < high


def test_a_missed_polarization_is_found():
    fit = xp.fit(observed(powerlaw(0.3, angle=45), 30_000), "powerlaw")
    assert warns(fit) and fit.agreement.feature.startswith("U")


@pytest.mark.parametrize("options", [{}, {"background": False}, {"statistic": "pgstat"}])
def test_poisson_spectra(shared, options):
    data = xp.load(shared / "chandra/3c273.pi", energy=(0.5, 7), ungroup=True, **options)
    assert warns(xp.fit(data, "bbodyrad")) and not warns(xp.fit(data, "powerlaw"))


@pytest.mark.parametrize("events", [40, 3000])
def test_true_models_have_no_more_small_p_values_than_they_should(events):
    truth = powerlaw()
    runs = 40
    chances = [
        xp.evaluate(observed(truth, events, seed=seed), truth).agreement.p_value for seed in range(runs)
    ]
    assert np.sum(np.array(chances) < 0.1) <= stats.binom(runs, 0.1).ppf(0.999) and min(chances) > 1e-3
    assert min(chances) < 0.3
