"""Contours from Newton's steps in a batch, against a minimisation at each point."""

import numpy as np
import pytest
from sources import observed, powerlaw

import xpolfit as xp
from xpolfit.inference._derived import stokes
from xpolfit.inference.optimize import _penalty, polarization_contours
from xpolfit.inference.results import minimum_of, reported_values, statistic_of
from xpolfit.models import WHOLE

REGIONS = {"background_rate": 0.01, "source": 60, "background": (150, 300)}


@pytest.mark.parametrize(
    ("degree", "events", "regions", "alone"), [(0.3, 10_000, REGIONS, False), (0.8, 1000, {}, True)]
)
def test_a_batch_of_rays_gives_the_minimisers_contours(degree, events, regions, alone, monkeypatch):
    """The second contour reaches the unit circle, where rays must go `alone`."""
    fit = xp.fit(observed(powerlaw(degree), events, **regions), "polconst*powerlaw")
    function, covariance = (
        stokes(statistic_of(fit), [0], (2, 8), WHOLE, reported_values(fit)),
        fit.polarization.covariance,
    )
    calls, minimise = [], _penalty.minimise
    monkeypatch.setattr(_penalty, "minimise", lambda *a, **k: calls.append(1) or minimise(*a, **k))
    together = polarization_contours(minimum_of(fit), function, covariance, [1.4, 9.2], rays=5)
    assert bool(calls) == alone
    monkeypatch.setattr(_penalty, "_ITERATIONS", 0)
    singly = polarization_contours(minimum_of(fit), function, covariance, [1.4, 9.2], rays=5)
    assert np.abs(np.subtract(together, singly)).max() < 0.01 * np.sqrt(covariance[0][0])
