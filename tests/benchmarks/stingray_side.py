"""Stingray's searches of the times in a file, on a given grid. It runs in a Python that has Stingray."""

import json
import sys
import time

import numpy as np
from astropy.utils import data as astropy_data

astropy_data.conf.allow_internet = False

from stingray.pulse.accelsearch import accelsearch  # noqa: E402
from stingray.pulse.search import z_n_search  # noqa: E402


def fourier(times, grid):
    """One harmonic, with half steps by interbinning. The light curve is as coarse as the band allows."""
    span = grid["span"]
    bins = 2 ** int(np.ceil(np.log2(2.5 * grid["high"] * span)))
    counts = np.bincount(((times - times[0]) * (bins / span)).astype(int), minlength=bins).astype(float)
    middles = (np.arange(len(counts)) + 0.5) * span / bins
    options = {"fmin": grid["low"], "fmax": grid["high"], "interbin": True, "nproc": 1}
    step = 2 * grid["fdot"] / (grid["fdots"] - 1) * span**2
    table = accelsearch(middles, counts, delta_z=step, zmax=grid["fdot"] * span**2, **options)
    return float(table["frequency"][np.argmax(table["power"])])


def folding(times, grid):
    frequencies = np.linspace(grid["low"], grid["high"], grid["frequencies"])
    fdots = np.linspace(-grid["fdot"], grid["fdot"], grid["fdots"])
    found, _, powers = z_n_search(times, frequencies, nharm=grid["harmonics"], nbin=32, fdots=fdots)
    return float(found.flat[np.argmax(powers)])


if __name__ == "__main__":
    times = np.load(sys.argv[1])
    grid = json.loads(sys.argv[2])
    search = fourier if grid["harmonics"] == 1 else folding
    if search is folding:  # It is compiled at its first call.
        search(times[::1000].copy(), grid)
    start = time.process_time()
    frequency = search(times, grid)
    print(json.dumps({"seconds": time.process_time() - start, "frequency": frequency}))
