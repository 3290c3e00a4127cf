"""The bias and the errors of fits with dead time, and the false alarms of the search for empty stretches.

Run it as `python tests/studies/dead_time.py [SEEDS]`. It needs ../shared/cases/flight.py.
"""

import shutil
import sys
from pathlib import Path

import numpy as np

import xpolfit as xp
from xpolfit.data.timing import empty_stretches

sys.path.append(str(Path(__file__).resolve().parents[3] / "shared" / "cases"))
import flight

GTI = np.array([[0.0, 400.0]])
READOUT = 1.15e-3
CRAB_FREQUENCY = 30.0
TRUTH = {"norm": 30.0, "norm.cos1": 24.0, "norm.sin1": 0.0, "norm.cos2": 0.0, "norm.sin2": 0.0}
STEADY_FILES = 20_000


def pulse(time):
    return 1 + 0.8 * np.cos(2 * np.pi * CRAB_FREQUENCY * time)


def pulsar(rng, du):
    return [flight.source(rng, du, GTI, TRUTH["norm"], 2, 0, 0, flux=pulse, peak=1.8)]


def pulls(folder, dead_time):
    """The distance of each fitted value from the truth, in its own errors."""
    data = xp.load(
        folder, caldb=flight.CALDB, source=90, ephemeris=(flight.T0, CRAB_FREQUENCY), dead_time=dead_time
    )
    model = xp.Model("powerlaw")
    model["PhoIndex"].freeze(2)
    model["norm"].vary("phase", order=2)
    fit = xp.fit(data, model)
    return [(fit[name].value - value) / fit[name].error for name, value in TRUTH.items()]


def study_pulsar(seeds):
    found = {True: [], False: []}
    for seed in range(seeds):
        folder = flight.observe(GTI, pulsar, seed, [1], dead_time=READOUT)
        for dead_time, rows in found.items():
            rows.append(pulls(folder, dead_time))
        shutil.rmtree(folder)
    for dead_time, rows in found.items():
        for name, column in zip(TRUTH, np.transpose(rows), strict=True):
            print(f"dead_time={dead_time} {name}: mean pull {column.mean():+.2f}, scatter {column.std():.2f}")


def study_stretches():
    rng = np.random.default_rng(1)
    gti = np.array([[0.0, 20_000.0]])
    alarms = 0
    for _ in range(STEADY_FILES):
        times = np.sort(rng.uniform(*gti[0], rng.poisson(10_000)))
        alarms += empty_stretches(times, gti).count > 0
    print(f"{alarms} of {STEADY_FILES} steady files have an empty stretch")


if __name__ == "__main__":
    study_pulsar(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    study_stretches()
