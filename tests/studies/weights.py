"""Is the weighted fit unbiased, and how much does it gain?

Photons are drawn one at a time in true energy, with none of the package's folding or simulation.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import betaln

import xpolfit as xp
from xpolfit.data.events._events import EventList

from . import common

DEGREE = 0.5
MODEL = common.truth(DEGREE, angle=0.0)
POWERS = (None, 0.6, 1.4)  # Modulation ∝ weight^power. None takes the power that both calibrations imply.


@lru_cache(maxsize=1)
def prepare(events, power):
    exposure = common.exposure_for(MODEL, events)
    options = {"instrument": common.DU1, "seed": 0}
    sets = [
        xp.simulate(MODEL, exposure, weights=weights, **options)._sets[0] for weights in ("none", "moments")
    ]
    plain, simple, neff = sets[0].response, sets[1].response, sets[1].reweighted("NEFF")
    mean = simple.area / plain.area
    size = mean * (1 - mean) / (simple.area**2 / (neff.area * plain.area) - mean**2) - 1
    a, weighted_mu = mean * size, simple.modulated_area / simple.area
    # For Beta weights and modulation ∝ w^p, weighting raises μ by (a + p) size / (a (size + p)).
    gain = weighted_mu / (plain.modulated_area / plain.area)
    exponent = a * size * (gain - 1) / (size - gain * a) if power is None else np.full_like(a, power)
    scale = weighted_mu * mean / np.exp(betaln(a + 1 + exponent, size - a) - betaln(a, size - a))
    photons = exposure * plain.area * 0.01 * -np.diff(1 / plain.edges)
    return sets, photons, plain.matrix.values, a, size - a, exponent, scale


def trial(prepared, rng):
    sets, photons, matrix, a, b, exponent, scale = prepared
    cells = rng.poisson(photons[:, None] * matrix[:, 50:200])
    energy, channel = (np.repeat(index, cells.ravel()) for index in np.indices(cells.shape).reshape(2, -1))
    weight = rng.beta(a[energy], b[energy])
    amplitude = DEGREE * scale[energy] * weight ** exponent[energy]
    doubled, waiting = np.empty(len(weight)), np.arange(len(weight))
    while len(waiting):
        doubled[waiting] = rng.uniform(0, 2 * np.pi, len(waiting))
        waiting = waiting[rng.uniform(0, 2, len(waiting)) > 1 + amplitude[waiting] * np.cos(doubled[waiting])]
    row = {}
    for name, template, weights in zip(("plain", "weighted"), sets, (None, weight), strict=True):
        events = EventList(150, channel.astype(np.uint16), np.cos(doubled), np.sin(doubled), weight=weights)
        fit = xp.fit(xp.Data([replace(template, source=events)]), "polqu*powerlaw")
        for key, true in (("q", DEGREE), ("PhoIndex", 2), ("norm", 0.01)):
            row[f"{name} {key}"], row[f"{name} {key} error"] = fit[key].value - true, fit[key].error
    return row


def study(events, power, simulations, executor=None):
    return common.repeat(
        prepare, trial, (events, power), simulations, events + round(10 * (power or 0)), executor
    )


def report(simulations, executor):
    """A source of degree 0.5, with Beta-distributed weights whose moments are the calibration's."""
    names = "Events", "Modulation", "q: bias (σ)", "Pull width", "68%", "90%", "Index: bias (σ)", "Pull width"
    common.print_header(*names, "Error of q, weighted / plain", "Of the index")
    for events, power in [(2000, None), *((30_000, power) for power in POWERS)]:
        found = study(events, power, simulations, executor)
        q, index = (
            common.summarise(found[f"weighted {k}"], found[f"weighted {k} error"]) for k in ("q", "PhoIndex")
        )
        # Only the calibrated law agrees with the unweighted responses.
        ratios = [
            "" if power else f"{found[f'weighted {k} error'].mean() / found[f'plain {k} error'].mean():.3f}"
            for k in ("q", "PhoIndex")
        ]
        law = f"∝ w^{power}" if power else "as calibrated"
        common.print_row(f"{events:,}", law, *common.cells(q), *common.cells(index)[:2], *ratios)


if __name__ == "__main__":
    common.main(report, 1000)
