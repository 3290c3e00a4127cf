"""The search's false alarms, the refined ephemeris's bias and errors, and the check for a drift."""

import numpy as np

import xpolfit as xp
from tests.pulsars import T0, blank, drawn_times, occulted, sine, with_times

from .common import cells, main, print_header, print_row, repeat, summarise

GTI = occulted(4e4)
FREQUENCY = 29.6
FDOT = -3.7e-9
RANGES = {"frequency": (29.599, 29.602), "fdot": (-2e-8, 1e-8)}
SEARCHES = {
    "Z²₂ in frequency and derivative": RANGES,
    "Z²₁ in frequency": {"frequency": (29.59, 29.61), "harmonics": 1},
    "H to 5 harmonics in frequency": {"frequency": (29.599, 29.602), "statistic": "H", "harmonics": 5},
}


def narrow(time):
    """A peak 0.06 cycle wide (σ), over a level of a third of its height."""
    return 0.5 + 1.5 * np.exp(7 * (sine(FREQUENCY, 1, FDOT)(time) - 2))


PULSES = {"A sine, Z² = 250": (sine(FREQUENCY, 0.5, FDOT), 2000), "A narrow peak": (narrow, 4000)}


def prepare(name):
    return blank(), name


def steady(prepared, rng):
    events, name = prepared
    data = with_times(events, drawn_times(rng, GTI, 1000), GTI)
    return {"p": xp.search_period(data, **SEARCHES[name]).p_value}


def pulsar(prepared, rng):
    """Search and refine, with no ephemeris given. A fit on the true ephemeris should name no drift."""
    events, name = prepared
    flux, count = PULSES[name]
    data = with_times(events, drawn_times(rng, GTI, count, flux, 2.0), GTI)
    better = xp.refine_ephemeris(data.fold(xp.search_period(data, **RANGES).ephemeris), "F0", "F1")
    true_frequency = FREQUENCY + FDOT * (better.ephemeris.epoch - T0)
    model = xp.Model("powerlaw").set(PhoIndex=1, norm=0.01)
    model["norm"].vary("phase")
    on_truth = xp.fit(data.fold((T0, FREQUENCY, FDOT)), model)
    return {
        "F0": better["F0"].value - true_frequency,
        "F1": better["F1"].value - FDOT,
        "F0 error": better["F0"].error,
        "F1 error": better["F1"].error,
        "warned": bool(better.findings),
        "drifts": any(finding.kind == "pulse_drifts" for finding in on_truth.findings),
    }


def report_steady(simulations, executor):
    print_header("Search of a steady source", "p < 0.01", "p < 0.1", "p < 0.5")
    for seed, name in enumerate(SEARCHES):
        chances = repeat(prepare, steady, (name,), simulations, seed, executor)["p"]
        print_row(name, *(f"{np.mean(chances < level):.1%}" for level in (0.01, 0.1, 0.5)))


def report_pulsars(simulations, executor):
    print_header(
        "Pulse", "Term", "Bias, σ", "Width of pulls", "68% covers", "90% covers", "Warned", "Drift named"
    )
    for seed, name in enumerate(PULSES, len(SEARCHES)):
        rows = repeat(prepare, pulsar, (name,), simulations, seed, executor)
        shares = [f"{rows[key].mean():.1%}" for key in ("warned", "drifts")]
        for term in ("F0", "F1"):
            print_row(name, term, *cells(summarise(rows[term], rows[f"{term} error"])), *shares)


def report(simulations, executor):
    """Steady sources and pulsars, seen for 40 ks with occultations."""
    report_steady(simulations, executor)
    print()
    report_pulsars(simulations, executor)


if __name__ == "__main__":
    main(report, 300)
