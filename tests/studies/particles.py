"""What a field, track weights and rejection gain for a faint point source.

In 60″, 70% of the events are background, and half of those are particles. The events are drawn by
../shared/cases/flight.py, with none of this package's code.
"""

import shutil

import numpy as np

import xpolfit as xp

from . import common
from .claim_scenes import flight_module

DEGREE = 0.1
NORM = 2.36e-4
RATE = 1.1e-3  # Of the whole background, in counts/s/arcmin².
SPAN = 1.7e6  # Seconds, of which a million are good.
APERTURE = {"source": 60, "background": (150, 280)}
STEPS = {
    "The likelihood in 60″": APERTURE,
    "A field of 280″": {"field": 280},
    "and track weights": {"field": 280, "weights": "moments"},
    "and rejection": {"field": 280, "weights": "moments", "particles": "reject"},
}


def prepare(particle_weight):
    return flight_module(), particle_weight


def usual_sum(data):
    """q and its error from Σ Q/μ, with the off region subtracted, and the background's share."""
    on = data.events()
    off = data.events(background=True)
    ratio = off["area_ratio"][0]
    net = len(on) - ratio * len(off)
    on_terms = np.asarray(on["Q"] / on["mu"])
    off_terms = ratio * np.asarray(off["Q"] / off["mu"])
    error = np.sqrt(on_terms @ on_terms + off_terms @ off_terms) / net
    return (on_terms.sum() - off_terms.sum()) / net, error, 1 - net / len(on)


def trial(prepared, rng):
    flight, particle_weight = prepared
    gti = flight.good_times(SPAN)

    def parts(rng, du):
        return [
            flight.source(rng, du, gti, NORM, 2, DEGREE, 0, weighted=True),
            flight.background(rng, du, gti, RATE / 2, weight="photon"),
            flight.background(rng, du, gti, RATE / 2, weight=particle_weight, particle=True),
        ]

    folder = flight.observe(gti, parts, seed=rng.integers(2**32), detectors=[1], archive=True)
    where = {"caldb": flight.CALDB, "position": (45, 0), "dead_time": False}
    q, error, share = usual_sum(xp.load(folder, **APERTURE, **where))
    row = {"usual": q, "usual error": error, "share": share}
    for step, options in STEPS.items():
        fit = xp.fit(xp.load(folder, **options, **where), "polqu*powerlaw")
        row |= {step: fit["q"].value, f"{step} error": fit["q"].error}
    shutil.rmtree(folder)
    return row


def report(simulations, executor):
    """The error of q over that of the usual unweighted sum in 60″, step by step."""
    for name, particle_weight in (("those of X-rays", "photon"), ("0.6 on average", 0.6)):
        found = common.repeat(prepare, trial, (particle_weight,), simulations, 1, executor)
        print(
            f"\nThe particles' weights are {name}. The background's share is {found['share'].mean():.1%}.\n"
        )
        common.print_header(
            "Step", "Mean error of q", "Over the usual sum's", "Mean pull", "Width of the pulls"
        )
        for step in ("usual", *STEPS):
            errors = found[f"{step} error"]
            pulls = (found[step] - DEGREE) / errors
            ratio = np.mean(errors / found["usual error"])
            common.print_row(
                step, f"{errors.mean():.3f}", f"{ratio:.3f}", f"{pulls.mean():+.2f}", f"{pulls.std():.2f}"
            )


if __name__ == "__main__":
    common.main(report, simulations=12)
