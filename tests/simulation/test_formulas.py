"""Single formulas of simulation and planning, each against a number found another way."""

import numpy as np
import pytest
from sources import DU1, powerlaw

import xpolfit as xp
from xpolfit.instrument import leakage_widths
from xpolfit.simulation._telescope import Telescope


def test_events_are_misplaced_along_their_tracks():
    response = DU1._response(DU1._origins[0])
    telescope = Telescope(centre=(45, 45), response=response, psf=None, leakage=True)
    count = 10_000
    angle = np.radians(30)  # From north through east.
    directions = np.full(count, np.exp(2j * angle))
    channel = np.full(count, 100)
    offsets = telescope.imaged(np.zeros(count, complex), channel, directions, np.random.default_rng(1))
    along_track = offsets.real * np.sin(angle) + offsets.imag * np.cos(angle)
    assert along_track.std() == pytest.approx(leakage_widths(4.02).along, rel=4 / np.sqrt(2 * count))


def test_weights_take_the_same_share_of_a_plans_background_as_of_its_source():
    options = {"instrument": DU1, "background_rate": 0.02, "radius": 60, "energy": (3.0, 3.04)}
    plain = xp.mdp(powerlaw(), 1e5, **options)
    weighted = xp.mdp(powerlaw(), 1e5, weights="moments", **options)
    effective_share = weighted.counts / plain.counts
    assert effective_share < 0.95
    assert weighted.background_counts / plain.background_counts == pytest.approx(effective_share)
