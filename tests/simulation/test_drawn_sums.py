"""Spectra whose sums are drawn directly, against spectra made from events."""

import numpy as np
import pytest
from sources import DU1, powerlaw, within

import xpolfit as xp
from xpolfit.data import datasets
from xpolfit.simulation import _simulate, _sums

REGIONS = {"background_rate": 0.01, "source": 40, "background": (70, 300)}


@pytest.mark.parametrize("beta", [None, (2.0, 3.0)])
@pytest.mark.parametrize("expected", [1.5, 330])
def test_sums_have_the_mean_and_covariance_of_events(beta, expected):
    """Each channel is one trial. The reference draws its events by rejection."""
    trials, rng, offset, slope = 20_000, np.random.default_rng(1), 0.3 - 0.2j, 0.2 + 0.6j
    ones = np.ones(trials)
    law = _sums.EventDistribution(offset * ones, slope * ones, beta and np.outer(beta, ones))
    sums = law.sums(expected * ones, rng).reshape(6, -1)
    weight = rng.beta(*beta, 10**6) if beta else np.ones(10**6)
    doubled = rng.uniform(0, 2 * np.pi, len(weight))
    modulation = offset + slope * weight
    kept = rng.uniform(0, 2, len(weight)) < 1 + np.abs(modulation) * np.cos(doubled - np.angle(modulation))
    first = (weight * [np.ones(len(weight)), 2 * np.cos(doubled), 2 * np.sin(doubled)])[:, kept]
    terms = np.vstack([first, first**2])
    # A Poisson number of events has the covariance N ⟨t tᵀ⟩.
    products = terms @ terms.T / kept.sum()
    scale = np.sqrt(np.diag(products))
    error = scale * np.sqrt(1 / (trials * expected) + 1 / kept.sum())
    assert (np.abs(sums.mean(axis=1) / expected - terms.mean(axis=1)) < 4 * error).all()
    kurtosis = ((terms / scale[:, None]) ** 4).mean(axis=1).max() / expected
    differences = (np.cov(sums) / expected - products) / np.outer(scale, scale)
    assert np.abs(differences).max() < 4 * np.sqrt((2 + kurtosis) / trials)
    if beta is None:
        assert (sums[0] == np.rint(sums[0])).all() and sums[4] + sums[5] == pytest.approx(4 * sums[0])


@pytest.mark.parametrize("options", [{}, {"weights": "moments", "dither": 1.6, **REGIONS}])
def test_spectra_agree_with_those_of_events(options):
    model = powerlaw(0.7, 20, norm=0.3)
    exposure = 3e5 / xp.mdp(model, 1, instrument=DU1).counts
    drawn = xp.simulate(model, exposure, instrument=DU1, seed=1, kind="spectra", **options)
    made = xp.simulate(model, exposure, instrument=DU1, seed=2, **options).to_spectra()
    for ours, theirs in zip(datasets(drawn), datasets(made), strict=True):
        assert ours.response.area == pytest.approx(theirs.response.area)
        assert ours.exposure == theirs.exposure
        pairs = [(ours.record, theirs.record)] + [(ours.background, theirs.background)] * bool(options)
        for one, other in pairs:
            assert one.backscal == pytest.approx(other.backscal)
            difference, variance = (
                (one.counts - other.counts)[50:200],
                (one.variance + other.variance)[50:200],
            )
            assert abs(difference.sum()) < 4 * np.sqrt(variance.sum())
            assert abs((difference**2 / variance).mean() - 1) < 4 * np.sqrt(2 / 150)
            assert one.variance.sum() == pytest.approx(other.variance.sum(), rel=0.025)


def test_a_billion_photons_need_few_events_and_give_the_truth(monkeypatch):
    rows, load = [], _simulate.load_events
    monkeypatch.setattr(
        _simulate, "load_events", lambda table, *rest: rows.append(table.rows) or load(table, *rest)
    )
    data = xp.simulate(
        powerlaw(norm=10), 1e8, instrument=DU1, seed=1, kind="spectra", weights="moments", **REGIONS
    )
    assert rows[0] < 25_000 and datasets(data)[0].record.counts.sum() > 1e8
    fit = xp.fit(data, "polconst*powerlaw")
    assert all(
        within(fit[name], truth) for name, truth in {"A": 0.3, "psi": 20, "PhoIndex": 2, "norm": 10}.items()
    )
    with pytest.raises(xp.InputError, match="counts in a channel"):
        xp.simulate(powerlaw(norm=1e12), 1e8, instrument=DU1, seed=1, kind="spectra")


def test_a_region_that_leaves_the_field_has_only_its_area_within_it():
    options = REGIONS | {"background": (60, 420), "background_rate": 1.0}
    off = datasets(xp.simulate(powerlaw(), 1e4, instrument=DU1, seed=1, kind="spectra", **options))[
        0
    ].background
    area = np.pi * (7**2 - 1) - 4 * (7**2 * np.arccos(6 / 7) - 6 * np.sqrt(7**2 - 6**2))
    assert off.backscal == pytest.approx(area, rel=2e-3) and off.counts.sum() == pytest.approx(
        1e4 * area, rel=5e-3
    )
