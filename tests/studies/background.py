"""Does the joint fit of source and off regions stay unbiased, from 1% to 90% of background?"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

import xpolfit as xp
from xpolfit.data.events._events import EventList
from xpolfit.likelihood._joint import JointStatistic
from xpolfit.likelihood.events._draws import draw_channels, draw_directions

from . import common

MODEL = common.truth(0.3, angle=0.0)
CASES = [(600, 0.01), (600, 0.25), (600, 0.5), (600, 0.9), (30_000, 0.01), (30_000, 0.5), (30_000, 0.9)]
QUANTITIES = ("q", "u", "index", "flux")


@lru_cache(maxsize=1)
def prepare(counts, share):
    exposure = common.exposure_for(MODEL, counts * (1 - share), radius=60)
    data = xp.simulate(MODEL, exposure, instrument=common.DU1, seed=0, source=60, background=(150, 300))
    template, statistic = data._sets[0], JointStatistic(data, MODEL)
    i, q, u = (
        each.model
        for each in statistic.terms[0].tables(next(statistic.expected(statistic.binding.values[None]))[1])
    )
    # Steep, then flat, like IXPE's background; the fit's polynomial cannot match it exactly.
    energy = (template.low + template.high) / 2.0
    shape = 25 * np.exp(-energy / 0.7) + energy**-0.9
    flux = 0.01 * np.log(4) * 1.602176634e-9
    return template, i, q + 1j * u, counts * share * shape / shape.sum(), flux


def trial(prepared, rng):
    template, source, polarized, diffuse, flux = prepared

    def region(source_share, diffuse_share):
        expected = source_share * source + diffuse_share * diffuse
        channel = draw_channels(expected, rng)
        modulation = (source_share * polarized / expected)[channel]
        return EventList(len(expected), channel, *draw_directions(modulation, rng))

    on, off = region(1, 1), region(template.aperture.wings, 1 / template.area_ratio)
    fit = xp.fit(
        xp.Data([replace(template, source=on, background=off, background_events=len(off))]), "polqu*powerlaw"
    )
    found = fit["polqu.q"], fit["polqu.u"], fit["PhoIndex"], fit.flux((2, 8))
    row = {"converged": fit.converged}
    for name, each, true in zip(QUANTITIES, found, (0.3, 0, 2, flux), strict=True):
        row[name], row[f"{name} error"] = each.value - true, each.error
    return row


def study(counts, share, simulations, executor=None):
    return common.repeat(prepare, trial, (counts, share), simulations, counts + round(100 * share), executor)


def report(simulations, executor):
    """A source of degree 0.3 and index 2 in a 60″ circle, with a 150–300″ annulus."""
    common.print_header(
        "Counts", "Background", "Converged", *(f"{name}: bias (σ), 68%, 90%" for name in QUANTITIES)
    )
    for counts, share in CASES:
        found = study(counts, share, simulations, executor)
        good = found["converged"]
        summaries = [
            common.cells(common.summarise(found[n][good], found[f"{n} error"][good])) for n in QUANTITIES
        ]
        columns = [", ".join([bias, *coverage]) for bias, _, *coverage in summaries]
        common.print_row(f"{counts:,}", f"{share:.0%}", f"{good.mean():.2%}", *columns)


if __name__ == "__main__":
    common.main(report, 1500)
