"""A point under a background of which half is particles, with a particle score. None of our code draws it."""

import numpy as np
from astropy.io import fits

from xpolfit.inference.results import best_values, statistic_of


def calibrated(rng, is_particle, energy):
    """Beta distributions whose ratio, of particles to X-rays, is c/(1 − c)."""
    return rng.beta(0.4 + is_particle, 1.4 - is_particle)


def observed(flight, score=calibrated, seconds=3e5, norm=0.01, rate=4e-3, seed=1, weighted=False, **options):
    """The folder of DU1. `score(rng, is_particle, keV)` gives BG_CHAR, and `rate` is in counts/s/arcmin²."""
    gti = flight.good_times(seconds)
    particle_times = []

    def parts(rng, du):
        point = flight.source(rng, du, gti, norm, 2, 0.5, 0, weighted=weighted, **options)
        x_rays = flight.background(rng, du, gti, rate / 2, index=1.5, weight="photon" if weighted else None)
        particles = flight.background(rng, du, gti, rate / 2, index=0.5, weight=0.6 if weighted else None)
        particle_times.append(flight.T0 + particles["time"])
        return [point, x_rays, particles]

    folder = flight.observe(gti, parts, seed, detectors=[1])
    path = next(folder.glob("event_l2/*"))
    with fits.open(path, memmap=False) as file:
        events = file["EVENTS"]
        is_particle = np.isin(events.data["TIME"], particle_times[0])
        scores = score(np.random.default_rng(seed), is_particle, 0.04 * events.data["PI"])
        columns = events.columns + fits.Column("BG_CHAR", "E", array=scores)
        file["EVENTS"] = fits.BinTableHDU.from_columns(columns, header=events.header)
        file.writeto(path, overwrite=True)
    return folder


def replica_of(fit):
    """New events that are drawn from the fit of one data set."""
    ((term, expected),) = statistic_of(fit).expected(best_values(fit)[None])
    return term.replica(expected, np.random.default_rng(1))
