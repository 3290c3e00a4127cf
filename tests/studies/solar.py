"""An unpolarized nebula under a polarized solar background: false detections, their warning and the remedy.

The events are drawn by ../shared/cases/flight.py, with none of this package's code. The scene is that of
`cases.py solar`, made smaller: one detector, a seventh of the time, and a solar background that is modulated
enough to give the same false detection.
"""

import argparse
import importlib
import json
import shutil
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import xpolfit as xp
from tests.studies.common import print_header, print_row

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"
SPAN = 2.4e5
MODULATION = 0.55
REGIONS = {"source": 150, "background": (250, 320), "extended": True}


def scene(flight, seed, modulation):
    gti = flight.good_times(SPAN)

    def parts(rng, du):
        solar = flight.background(
            rng, du, gti, 6e-4, index=4, modulation=modulation, angle=30, flux=flight.sunlit
        )
        return [
            flight.source(rng, du, gti, 0.01, 2.3, 0, 0, sigma=90),
            solar,
            flight.background(rng, du, gti),
        ]

    return flight.observe(gti, parts, seed, [2], archive=True)


def outcome(result):
    """The polarization along the solar direction over its error, and the verdicts. The truth is zero."""
    found = result.polarization
    along = found.q * np.cos(np.radians(60)) + found.u * np.sin(np.radians(60))
    return {
        "pull": along / np.hypot(found.q_error, found.u_error) * np.sqrt(2),
        "detected": bool(found.detected),
        "warned": any(finding.kind == "off_region_polarized" for finding in result.findings),
        "converged": getattr(result, "converged", True),
    }


def trial(flight, seed, modulation, with_field):
    """Each analysis of one observation, by its name."""
    folder = scene(flight, seed, modulation)
    layouts = {"regions": REGIONS, "field": {"field": 320}} if with_field else {"regions": REGIONS}
    outcomes = {}
    for layout, where in layouts.items():
        options = {"caldb": flight.CALDB, "position": (45, 0), **where}
        plain = xp.load(folder, **options)
        remedies = {
            "none": plain,
            "polarized_background=True": xp.load(folder, polarized_background=True, **options),
            "split(sun=True)": plain.split(sun=True),
        }
        for remedy, data in remedies.items():
            if layout == "field":
                outcomes[f"Field fit | {remedy}"] = outcome(xp.fit(data, "skygauss*polconst*powerlaw"))
            else:
                outcomes[f"Quick look | {remedy}"] = outcome(xp.quicklook(data))
                outcomes[f"Fit of regions | {remedy}"] = outcome(xp.fit(data, "polconst*powerlaw"))
    shutil.rmtree(folder.parent)
    return outcomes


def report(trials):
    print_header(
        "Analysis", "Remedy", "Seeds", "Bias (σ)", "Width", "Pass 99%", "Of them, warned", "Warned", "Failed"
    )
    for name in trials[0]:
        rows = [outcomes[name] for outcomes in trials if name in outcomes]
        pulls = np.array([row["pull"] for row in rows])
        detected = [row for row in rows if row["detected"]]
        print_row(
            name,
            len(rows),
            f"{pulls.mean():+.2f} ± {pulls.std() / np.sqrt(len(rows)):.2f}",
            f"{pulls.std():.2f}",
            len(detected),
            sum(row["warned"] for row in detected),
            sum(row["warned"] for row in rows),
            sum(not row["converged"] for row in rows),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=300)
    parser.add_argument("--field-every", type=int, default=1, help="fit only one in so many as a field")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--modulation", type=float, default=MODULATION, help="0 gives the false alarms")
    parser.add_argument("--cpu-seconds", type=float, default=np.inf, help="stop after this time")
    parser.add_argument("--output", type=Path, help="a file for each seed's outcomes, as JSON lines")
    options = parser.parse_args()
    sys.path.insert(0, str(CASES))
    flight = importlib.import_module("flight")
    warnings.simplefilter("ignore", xp.XpolfitWarning)
    trials = []
    for number in range(options.simulations):
        seed = options.first_seed + number
        trials.append(trial(flight, seed, options.modulation, with_field=number % options.field_every == 0))
        if options.output:
            options.output.write_text("".join(json.dumps(outcomes) + "\n" for outcomes in trials))
        if time.process_time() > options.cpu_seconds:
            break
    report(trials)
    print(f"{time.process_time():.0f} CPU-seconds")


if __name__ == "__main__":
    main()
