"""Single formulas of the likelihood, each against a number that is worked out another way."""

from dataclasses import replace

import numpy as np
import pytest
from polarimeters import burst, counted, modulated
from sources import DU1, powerlaw

import xpolfit as xp
from xpolfit.data import datasets
from xpolfit.instrument import leakage_widths
from xpolfit.likelihood import JointStatistic, QuadratureGrid
from xpolfit.likelihood.events._emitters import Appearance
from xpolfit.likelihood.events._on_field import SkySpread
from xpolfit.likelihood.events._optics import CellShares, LeakageFactors
from xpolfit.models import Stokes


def expectation(data, model):
    statistic = JointStatistic(data, model)
    return next(statistic.expected(statistic.binding.values[None]))


@pytest.fixture(scope="module")
def field():
    model = xp.Model("skygauss*powerlaw").set(sigma=40, PhoIndex=2, norm=0.1)
    return datasets(xp.simulate(model, 3e4, instrument=DU1, seed=1, field=200))[0]


def source_by_place(events, **changes):
    changed = xp.Data([replace(events, field=replace(events.field, **changes))])
    term, expected = expectation(changed, xp.Model("powerlaw").set(PhoIndex=2))
    return term, expected.of_sources.by_place()


def test_the_exposure_by_phase_follows_the_good_time():
    frequency = 1.35e-3
    (events,) = datasets(xp.simulate(powerlaw(), 1000, instrument=DU1, seed=1, ephemeris=(0, frequency)))
    ends = events.source.phase[0] + frequency * (events.gti - events.source.time[0])
    exact = np.diff(np.exp(2j * np.pi * ends)).sum() / (2j * np.pi * np.diff(ends).sum())
    grid = QuadratureGrid.first(events.good_time, frozenset({"phase"}), 0.0, 1.0)
    assert abs(exact) > 0.1
    assert grid.weights @ np.exp(2j * np.pi * grid.instants.phase) == pytest.approx(exact, abs=1e-4)


def test_a_sources_counts_are_proportional_to_the_vignetting(field):
    shape = field.field.places, len(field.response.matrix.channel_low)
    throughput = np.random.default_rng(1).uniform(0.3, 1, shape)
    even = source_by_place(field, throughput=np.ones(shape))[1].intensity[0]
    vignetted = source_by_place(field, throughput=throughput)[1].intensity[0]
    assert vignetted == pytest.approx(even * throughput[:, field.columns])


def test_an_unknown_brightness_costs_uneven_angles_some_information():
    angles = np.array([0, 15, 40, 70])
    term, expected = expectation(counted(np.full(4, 1000), modulated(angles, 0.9)), burst())
    slopes = np.array(
        [np.ones(4), 0.9 * np.cos(np.radians(2 * angles)), 0.9 * np.sin(np.radians(2 * angles))]
    )
    counts = term.data.shapes(expected.photons[0])[0]
    covariance = np.linalg.inv(slopes * counts.ravel() @ slopes.T)
    assert np.linalg.inv(term.fisher(expected, (0, np.inf))) == pytest.approx(covariance[1:, 1:])


def test_leakage_gives_the_mean_of_the_product_over_angle():
    a, b, c = 5.0, 1.5, -0.7
    plain, leakage = 0.2, 0.03 - 0.05j
    doubled = 2 * np.pi * np.arange(16) / 16
    x, y = np.cos(doubled), np.sin(doubled)
    rate = (a + b * x + c * y) * (plain + leakage.real * x + leakage.imag * y)
    shares = CellShares(np.full((1, 1), plain), None, np.zeros((1, 1)), np.full((1, 1), leakage))
    spread = SkySpread(shares, np.ones((1, 1)), LeakageFactors(np.zeros(1), np.ones(1)), Appearance())
    placed = spread.by_place(Stokes(np.full((1, 1), a), np.full((1, 1), b + 1j * c)), np.arange(1))
    assert placed.intensity.item() == pytest.approx(rate.mean())
    assert placed.polarized.item() == pytest.approx(2 * (rate * (x + 1j * y)).mean())


def test_leakage_has_the_quadrupole_of_the_tracks_at_each_energy(field):
    """Whatever the PSF, events of the angle ψ have ⟨(Δx + iΔy)²⟩ = (σ∥² − σ⊥²) exp(2iψ).

    So Σ r² |L₁ + iL₂| is 2(σ∥² − σ⊥²) for each count, up to the cells' size and the field's edge.
    """
    term, counts = source_by_place(field, leakage=True, throughput=np.ones((field.field.places, 1)))
    centroids = term.layout.optics.centroids
    doubled_direction = (centroids.imag + 1j * centroids.real) ** 2
    quadrupole = (doubled_direction.conj() @ counts.polarized[0]).real / counts.intensity[0].sum(axis=0)
    along, across = leakage_widths((field.low + field.high) / 2)
    assert quadrupole == pytest.approx(2 * (along**2 - across**2), rel=0.15)
