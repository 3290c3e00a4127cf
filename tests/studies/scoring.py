"""Does Fisher scoring pay on hard fits? Each stage of a fit is timed with it, and with Migrad alone."""

import argparse
import time
import warnings
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

import numpy as np

from xpolfit.inference._likelihood import checked_statistic
from xpolfit.inference.optimize import _minuit, _search
from xpolfit.inference.optimize._scoring import Descent, descend, linearise
from xpolfit.inference.optimize._seeding import starting_values
from xpolfit.inference.optimize._solution import solve

from .common import print_header, print_row
from .no_start import FAMILIES, REACHED, case


@contextmanager
def migrad_alone():
    def no_steps(space, start, tolerance, limit):
        return descend(space, start, tolerance, 0)

    def rough_migrad(space, start, tolerance, limit):
        local = no_steps(space, start, tolerance, limit)[0]
        with patch.object(_minuit, "tolerance_of", lambda space: 10 * tolerance):
            return Descent(linearise(space, _minuit._migrad(space, local)[0], local.steps), 0.0)

    with patch.object(_minuit, "descend", no_steps), patch.object(_search, "descend", rough_migrad):
        yield


def timed(stage, how):
    """Seconds of CPU, and the S that was reached."""
    with how():
        began = time.process_time()
        reached = stage()
        return time.process_time() - began, reached


def trial(family, number):
    """As (stage, with or without scoring, seconds or S)."""
    truth, data = case(family, number)
    statistic = checked_statistic(data, family.expression)
    true = checked_statistic(data, truth).binding.values
    rough, found = true.copy(), []
    rough[statistic.free] *= np.random.default_rng(number).uniform(0.95, 1.05, len(statistic.free))

    def search():
        found.append(starting_values(statistic))
        return 0.0

    def finish(start):
        return solve(statistic, start)[0].local.value

    searches = [timed(search, how)[0] for how in (nullcontext, migrad_alone)]
    return [
        [(seconds, finish(start)) for seconds, start in zip(searches, found, strict=True)],
        [timed(lambda: finish(found[0]), how) for how in (nullcontext, migrad_alone)],
        [timed(lambda: finish(rough), how) for how in (nullcontext, migrad_alone)],
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=1, help="truths in each family")
    count = parser.parse_args().simulations
    with warnings.catch_warnings(action="ignore"):
        table = np.array([trial(family, number) for family in FAMILIES for number in range(count)])
    reached = (table[..., 1] < table[..., 1].min(axis=(1, 2), keepdims=True) + REACHED).sum(axis=0)
    seconds = np.median(table[..., 0], axis=0)
    print_header("Stage", "With scoring: median CPU (s)", "Reached", "Migrad alone: CPU (s)", "Reached")
    stages = ("The search", "The fit after the search", "A fit from within 5% of the truth")
    for stage, times, counts in zip(stages, seconds, reached, strict=True):
        pairs = zip(times, counts, strict=True)
        print_row(
            stage, *[cell for each, good in pairs for cell in (f"{each:.2f}", f"{good} of {len(table)}")]
        )


if __name__ == "__main__":
    main()
