"""Small simulated sources for the tests."""

import numpy as np

import xpolfit as xp

DU1 = xp.Instrument("DU1")


def powerlaw(degree=0.3, angle=20.0, norm=0.01):
    return xp.Model("polconst*powerlaw").set(A=degree, psi=angle, PhoIndex=2, norm=norm)


def observed(model, events, seed=1, instrument=DU1, **options):
    """About this many events in 2–8 keV."""
    exposure = events / xp.mdp(model, 1, instrument=instrument).counts
    return xp.simulate(model, exposure, instrument=instrument, seed=seed, **options)


def angle_between(first, second):
    return (first - second + 90) % 180 - 90


def within(found, truth, sigmas=3.5):
    """Whether a fitted value lies within some errors of the truth."""
    return np.isfinite(found.error) and abs(found.value - truth) < sigmas * found.error


def source_counts(statistic, values=None):
    """I and Q + iU of the source in each channel of the first data set's source region."""
    values = statistic.binding.values if values is None else values
    i, q, u = (table.model for table in statistic.terms[0].tables(next(statistic.expected(values[None]))[1]))
    return i, q + 1j * u
