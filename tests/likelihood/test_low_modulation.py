"""The full fit tends to the paper's estimators as p·μ → 0, and parts from them where it should.

The events are not random: their angles are the quantiles of the density, so no noise hides the orders.
"""

from dataclasses import replace

import numpy as np
import pytest
from sources import observed, powerlaw, source_counts

import xpolfit as xp
from xpolfit.data.events._events import EventList
from xpolfit.likelihood._joint import JointStatistic


def noiseless(degree, diagonal):
    template = observed(powerlaw(), 100_000)._sets[0]
    if diagonal:
        # Energy bins and channels are both 0.04 keV wide, and the bins begin at channel 25.
        matrix = replace(template.response.matrix, values=np.eye(275, 375, 25))
        template = replace(template, response=replace(template.response, matrix=matrix))
    statistic = JointStatistic(xp.Data([template]), powerlaw(degree, angle=0))
    counts, polarized = source_counts(statistic)
    numbers = np.maximum(np.rint(counts).astype(int), 8)
    channel = np.repeat(np.arange(150, dtype=np.uint16), numbers)
    amplitude = (polarized.real / counts)[channel]
    doubled = quantile = np.concatenate([(np.arange(n) + 0.5) / n * 2 * np.pi for n in numbers])
    for _ in range(40):
        doubled = quantile - amplitude * np.sin(doubled)
    return xp.Data([replace(template, source=EventList(150, channel, np.cos(doubled), np.sin(doubled)))])


def both(data, estimator=xp.estimators.unbinned_diagonal):
    events = data._sets[0]
    paper = estimator(events.source.x, events.source.y, events.modulation[events.source.channel])
    return xp.fit(data, "polqu*powerlaw"), paper


@pytest.mark.parametrize("degree", [0.02, 0.1, 0.3, 0.95])
def test_errors_part_at_second_order(degree):
    """Information per event: μ²(1/2 + 3(pμ)²/8) along the polarization, μ²(1/2 + (pμ)²/8) across."""
    data = noiseless(degree, diagonal=True)
    (fit, paper), events = both(data), data._sets[0]
    mu = events.modulation[events.source.channel]
    second_order = degree**2 * (mu**4).sum() / (mu**2).sum()
    assert fit["q"].value == pytest.approx(degree, abs=1e-4) and paper.q == pytest.approx(degree, abs=1e-4)
    assert 1 - fit["q"].error / paper.q_error == pytest.approx(3 / 8 * second_order, rel=0.15, abs=2e-5)
    assert 1 - fit["u"].error / paper.u_error == pytest.approx(1 / 8 * second_order, rel=0.15, abs=2e-5)


def test_values_part_at_second_order():
    """The full score c/(1 + qc) is the paper's c − qc² plus q²c³, so the values differ by O((pμ)²) σ."""
    rng, runs = np.random.default_rng(1), 30
    for degree in (0.2, 0.8):
        template = noiseless(degree, diagonal=True)
        statistic, events = JointStatistic(template, powerlaw(degree, angle=0)), template._sets[0]
        differences = []
        for _ in range(runs):
            fit, paper = both(statistic.replica(statistic.binding.values, rng), xp.estimators.unbinned_linear)
            differences.append((fit["q"].value - paper.q) / paper.q_error)
        # Only the part of c³ that is not along c moves the estimate.
        mu = events.modulation[events.source.channel]
        second, fourth, sixth = (mu**2).mean() / 2, (mu**4).mean() * 3 / 8, (mu**6).mean() * 5 / 16
        predicted = degree**2 * np.sqrt(sixth / second - (fourth / second) ** 2)
        assert np.sqrt(np.mean(np.square(differences))) == pytest.approx(
            predicted, rel=3.5 / np.sqrt(2 * runs)
        )


def test_a_real_rmf_biases_the_papers_estimator_but_not_the_fit(point):
    """Flight responses: the estimator takes μ at the measured energy, which is lower than the true one."""
    statistic = JointStatistic(point, xp.Model("polqu*powerlaw").set(q=0.5, u=0, PhoIndex=2.1, norm=0.3))
    signal = response = 0
    for term, expected in statistic.expected(statistic.binding.values[None]):
        intensity, stokes_q, _ = (table.model for table in term.tables(expected))
        signal += stokes_q @ term.data.modulation
        response += intensity @ term.data.modulation**2
    assert signal / response == pytest.approx(0.490, abs=0.003)
    fit, paper = both(noiseless(0.5, diagonal=False))
    assert fit["q"].value == pytest.approx(0.5, abs=1e-4) and abs(paper.q - 0.5) > 0.003
