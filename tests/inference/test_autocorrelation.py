"""The chain's autocorrelation times, against emcee's."""

import numpy as np
import pytest
from emcee.autocorr import integrated_time
from scipy.signal import lfilter

from xpolfit.inference.sampling._convergence import autocorrelation_times


@pytest.mark.parametrize("steps", [3, 50, 701])
def test_they_are_emcees(steps):
    noise = np.random.default_rng(1).standard_normal((steps, 8, 3))
    points = lfilter([1], [1, -0.8], noise, axis=0) * np.arange(1, 9)[:, None] + 5
    assert autocorrelation_times(points) == pytest.approx(integrated_time(points, tol=0), abs=1e-9)
