"""Small, seeded versions of the studies. Tolerances are 3.5 standard errors for their size."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from studies import background, calibration, claims, common, ranks, weights


def assert_calibrated(deviations, errors):
    count = len(deviations)
    bias, width, first, second = common.summarise(deviations, errors)
    assert abs(bias) < 3.5 / np.sqrt(count)
    assert abs(width - 1) < 3.5 / np.sqrt(2 * count)
    assert abs(first - 0.6827) < 3.5 * np.sqrt(0.6827 * 0.3173 / count)
    assert abs(second - 0.9) < 3.5 * np.sqrt(0.09 / count)


@pytest.mark.parametrize("degree", [0.0, 0.6])
def test_the_full_fit_is_calibrated(degree):
    found = calibration.study(10_000, degree, 125)
    assert found["converged"].all()
    assert_calibrated(found["full fit"].ravel(), found["full fit error"].ravel())
    assert_calibrated(found["index"], found["index error"])
    assert found["1/μ sum error"].mean() / found["full fit error"].mean() == pytest.approx(1.23, abs=0.03)
    if degree == 0:
        assert found["full fit above"].sum() <= stats.binom(125, 0.01).ppf(0.9995)


def test_fits_of_100_events_converge_whatever_the_workers():
    found = calibration.study(100, 0.6, 50)
    assert found["converged"].all() and np.hypot(*(found["full fit"] + (0.6, 0)).T).max() <= 1 + 1e-9
    with ThreadPoolExecutor(2) as executor:
        assert np.array_equal(calibration.study(100, 0.6, 50, executor)["index"], found["index"])


@pytest.mark.parametrize(("counts", "share"), [(600, 0.25), (8000, 0.9)])
def test_background_is_calibrated(counts, share):
    found = background.study(counts, share, 50)
    assert found["converged"].all()
    for name in background.QUANTITIES:
        assert_calibrated(found[name], found[f"{name} error"])


@pytest.mark.parametrize("power", [None, 0.6])
def test_weights_are_calibrated(power):
    found = weights.study(20_000, power, 50)
    for name in ("q", "PhoIndex", "norm"):
        assert_calibrated(found[f"weighted {name}"], found[f"weighted {name} error"])
    if power is None:
        assert_calibrated(found["plain q"], found["plain q error"])
        assert (found["weighted q error"] < 0.94 * found["plain q error"]).all()


def test_posterior_ranks_are_plausible():
    found = ranks.study("degree-angle", 4)
    every = np.concatenate([found[name] for name in ranks.NAMES])
    assert found["converged"].all() and stats.kstest((every + 0.5) / 100, "uniform").pvalue > 0.001


def test_claims_are_earned_in_a_corner_of_the_crossed_study(flight, tmp_path, capsys):
    output = tmp_path / "claims.jsonl"
    chosen = ["--models", "steady", "by-phase-energy", "--data", "aperture", "--output", str(output)]
    claims.main([*chosen, "--seeds", "2"])
    claims.main([*chosen, "--seeds", "6"])
    trials = claims.read_trials(output)
    assert len(trials) == 2 * 2 * 6  # The second run added only the seeds that were missing.
    tally = claims.Tally()
    for trial in trials:
        tally.add(trial)
    assert tally.errors == 0 and tally.highest < 5 and tally.limits > 0
    assert tally.unpolarized_rows >= 6 * (1 + 4)
    assert tally.false_detections <= stats.binom(tally.unpolarized_rows, 0.01).ppf(0.9995)
    assert tally.missed <= stats.binom(tally.polarized_rows, 0.01).ppf(0.9995)
    assert "| by-phase-energy |" in capsys.readouterr().out


def test_the_crossed_study_counts_each_kind_of_miss():
    tally = claims.Tally()
    tally.add(claims.Trial("rvm", "field", 0, 0.0, 1, ["rvm"], [5.1], [True], [None], ["hidden_change"]))
    tally.add(claims.Trial("rvm", "field", 0, 0.3, 1, ["rvm"], [1.0], [False], [0.29]))
    assert tally.misses == ["99%", "5σ", "coverage", "warnings"]
