"""How often a true model is said not to describe the data."""

import numpy as np

import xpolfit as xp

from .common import DU1, exposure_for, main, print_header, print_row, repeat, truth

REGIONS = {"background_rate": 2e-3, "source": 60, "background": (150, 300)}
CASES = {
    "50 events": (50, {}, "events"),
    "500 events": (500, {}, "events"),
    "50,000 events": (50_000, {}, "events"),
    "200 events with background": (200, REGIONS, "events"),
    "2000 events with background": (2000, REGIONS, "events"),
    "20,000 weighted events": (20_000, {"weights": "moments"}, "events"),
    "2000 events in 8 angle bins": (2000, {}, "angles"),
    "Stokes spectra of 500 events": (500, {}, "spectra"),
    "Stokes spectra of 2000 events with background": (2000, REGIONS, "spectra"),
    "Stokes spectra of 20,000 events": (20_000, {}, "spectra"),
}


def _prepare(counts, options, form):
    model = truth(0.3)
    return model, exposure_for(model, counts), options, form


def _trial(prepared, rng):
    model, exposure, options, form = prepared
    data = xp.simulate(model, exposure, instrument=DU1, seed=int(rng.integers(2**31)), **options)
    if form != "events":
        data = data.binned(8) if form == "angles" else data.to_spectra()
    return {"p": xp.fit(data, model).agreement.p_value}


def report(simulations, executor):
    """The share of fits of the true model whose goodness has a small p-value."""
    print_header("Data", "p < 0.05", "p < 0.01", "Warned (p < 0.001)")
    for seed, (name, case) in enumerate(CASES.items()):
        chances = repeat(_prepare, _trial, case, simulations, seed, executor)["p"]
        print_row(name, *(f"{np.mean(chances < level):.1%}" for level in (0.05, 0.01, 0.001)))


if __name__ == "__main__":
    main(report, 300)
