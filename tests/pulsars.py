"""Small pulsars for the tests and studies of timing. Their times are drawn here, by thinning."""

from dataclasses import replace

import numpy as np

import xpolfit as xp
from xpolfit.data import Data, datasets

T0 = 181353600.0
ORBIT = 5790.0


def occulted(span):
    """Good times in seconds from T0: 3400 s of every orbit."""
    starts = np.arange(0, span, ORBIT)
    return np.column_stack([starts, np.minimum(starts + 3400, span)])


def drawn_times(rng, gti, count, flux=None, peak=1.0):
    """About `count` × the mean of `flux` sorted times. `flux(time)` is at most `peak`."""
    elapsed = np.append(0, np.cumsum(np.diff(gti)))
    drawn = np.sort(rng.uniform(0, elapsed[-1], rng.poisson(count * peak)))
    interval = np.searchsorted(elapsed, drawn, "right") - 1
    times = gti[interval, 0] + drawn - elapsed[interval]
    return times if flux is None else times[rng.random(len(times)) * peak < flux(times)]


def sine(frequency, depth, fdot=0.0):
    return lambda time: 1 + depth * np.cos(2 * np.pi * (frequency * time + fdot * time**2 / 2))


def blank():
    """One detector's data set, to be given other events."""
    model = xp.Model("powerlaw").set(norm=0.1)
    return datasets(xp.simulate(model, 1e3, instrument=xp.Instrument("DU1"), seed=1))[0]


def with_times(events, times, gti):
    """Data whose events come at these seconds from T0. Their channels and directions repeat."""
    rows = np.arange(len(times)) % len(events.source)
    source = replace(events.source.where(rows), time=T0 + times)
    seconds = float(np.diff(gti).sum())
    table = replace(events.table, gti=T0 + gti, livetime=seconds)
    return Data([replace(events, source=source, gti=table.gti, table=table, exposure=seconds)])


def z_squared(cycles, harmonics):
    """Buccheri's Z² of each harmonic, by the plain sum."""
    sums = [np.exp(2j * np.pi * order * cycles).sum() for order in range(1, harmonics + 1)]
    return 2 * np.abs(sums) ** 2 / len(cycles)
