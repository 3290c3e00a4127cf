"""Are fits of a turning angle and of a pulsar unbiased, and is the test for rotation calibrated?

Each simulation is an event list of one detector from `simulate`, whose flux and polarization are the
model's at each event's own time.
"""

import argparse
import json
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import xpolfit as xp

from . import common

SPIN = (0, 1.0)
THRESHOLDS = (0.01, 0.1, 0.5)
SPECTRUM = {"PhoIndex": 2.0, "norm": 0.1}


@dataclass(frozen=True)
class Case:
    """A source. Fits of an angle that turns get no starting values; a pulsar's start at the truth."""

    expression: str
    clocks: dict[str, str]
    truth: dict[str, float]
    exposure: float
    steady: bool = False

    def model(self):
        model = xp.Model(self.expression)
        for name, clock in self.clocks.items():
            model[name].vary(clock)
        return model


def _turning(degree, rate, norm):
    truth = {"A": degree, "psi": 20.0, "psi.rate": rate} | SPECTRUM | {"norm": norm}
    return Case("polconst*powerlaw", {"psi": "time"}, truth, 1e5, steady=not rate)


GEOMETRY = {"psi": 40.0, "incl": 60.0, "obliq": 45.0, "phi0": 0.2}
HARMONICS = {"A.cos1": -0.15, "A.sin1": 0.05, "norm.cos1": 0.05, "norm.sin1": -0.02}
CASES = {
    "turning": _turning(0.8, 160.0, 0.04),
    "steady, weak": _turning(0.2, 0.0, 0.005),
    "steady, strong": _turning(0.9, 0.0, 0.005),
    "pulsar": Case(
        "rvm*powerlaw", {"A": "phase", "norm": "phase"}, {"A": 0.55} | GEOMETRY | HARMONICS | SPECTRUM, 1.5e5
    ),
}


def trial(case, seed):
    truth, pulsed = case.model().set(case.truth), "phase" in case.clocks.values()
    data = xp.simulate(
        truth, case.exposure, instrument=common.DU1, seed=seed, ephemeris=SPIN if pulsed else None
    )
    with warnings.catch_warnings(action="ignore", category=xp.XpolfitWarning):
        fit = xp.fit(data, truth if pulsed else case.model())
        row = {"converged": fit.converged, "events": data.summary[0]["counts"]}
        if case.steady:
            test = fit.test_constancy()
            return row | {"p": test.p_value, "delta": test.delta_statistic}
    for name, true in case.truth.items():
        row[name], row[f"{name} error"] = fit[name].value - true, fit[name].error
    return row


def study(name, simulations, cache=None):
    """Columns of results. `cache` is a folder that keeps each row, from which a run goes on."""
    path = cache and Path(cache, f"{name.replace(', ', '_')}.jsonl")
    rows = [json.loads(line) for line in path.read_text().splitlines()] if path and path.exists() else []
    for index in range(len(rows), simulations):
        rows.append(trial(CASES[name], 1_000_000 * list(CASES).index(name) + index))
        if path:
            with path.open("a") as file:
                print(json.dumps(rows[-1]), file=file)
    return {key: np.array([row[key] for row in rows[:simulations]]) for key in rows[0]}


def report(name, found):
    from scipy.special import chdtrc

    good = found["converged"]
    print(f"\n{name}: {found['events'].mean():.0f} events; {good.sum()} of {len(good)} fits converged\n")
    if CASES[name].steady:
        common.print_header("Test", *(f"p < {each}" for each in THRESHOLDS))
        for label, p in (("test_constancy", found["p"]), ("χ² alone", chdtrc(1, found["delta"].clip(0)))):
            common.print_row(label, *(f"{np.mean(p < each):.1%}" for each in THRESHOLDS))
        return
    common.print_header("Parameter", "Truth", "Error", "Bias (σ)", "Width of pulls", "68%", "90%")
    for parameter, true in CASES[name].truth.items():
        deviations, errors = found[parameter][good], found[f"{parameter} error"][good]
        summary = common.cells(common.summarise(deviations, errors))
        common.print_row(parameter, f"{true:g}", f"{np.median(errors):.2g}", *summary)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"any of {list(CASES)}")
    parser.add_argument("--simulations", type=int, default=1000, help="for each case")
    parser.add_argument("--cache", help="a folder for the results so far")
    options = parser.parse_args()
    for each in options.cases:
        report(each, study(each, options.simulations, options.cache))
