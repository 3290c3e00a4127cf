"""Are fits of a field unbiased, and what do they gain over an aperture?

nebula: a point in a Gaussian nebula, fitted with no starting values.
faint: the errors of a point that gives 30% of the events in a 60″ aperture.
psf: the flux of a point seen through LeakageLib's PSFs, with each choice of PSF.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np

import xpolfit as xp

from . import common

NEBULA = "skypoint*polqu*powerlaw + skygauss*polqu*powerlaw"
POINT = {"polqu.q": -0.15, "polqu.u": 0.26, "powerlaw.PhoIndex": 1.5, "powerlaw.norm": 3e-3}
TRUTH = POINT | {"polqu_5.q": 0.4, "polqu_5.u": 0.0, "powerlaw_6.PhoIndex": 2.1, "powerlaw_6.norm": 2.4e-2}
TRUTH |= {"sigma": 20.0}
RATE = 1e-3  # Of the faint point's background, in counts/s/arcmin².
PSFS = Path(__file__).resolve().parents[3] / "shared" / "data" / "leakage"


def nebula_trial(seed):
    truth = xp.Model(NEBULA).set(TRUTH)
    data = xp.simulate(truth, 6e5, instrument=common.DU1, seed=seed, field=120, background_rate=4e-4)
    fit = xp.fit(data, NEBULA)
    row = {"converged": fit.converged, "warned": bool(fit.warnings), "events": data.summary[0]["counts"]}
    for name, true in TRUTH.items():
        row[name], row[f"{name} error"] = fit[name].value - true, fit[name].error
    return row


def nebula(options):
    path = options.cache and Path(options.cache)
    rows = [json.loads(line) for line in path.read_text().splitlines()] if path and path.exists() else []
    for seed in range(len(rows), options.simulations):
        rows.append(nebula_trial(seed))
        if path:
            with path.open("a") as file:
                print(json.dumps(rows[-1]), file=file)
    found = {key: np.array([row[key] for row in rows[: options.simulations]]) for key in rows[0]}
    good = found["converged"]
    print(f"{found['events'].mean():.0f} events; {good.sum()} of {len(good)} fits converged", end="")
    print(f" and {found['warned'].sum()} warned\n")
    common.print_header("Parameter", "Truth", "Error", "Bias (σ)", "Width of pulls", "68%", "90%")
    for name, true in TRUTH.items():
        deviations, errors = found[name][good], found[f"{name} error"][good]
        summary = common.cells(common.summarise(deviations, errors))
        common.print_row(name, f"{true:g}", f"{np.median(errors):.2g}", *summary)


def faint_errors(share, seed):
    """The mean error of q and u: in the aperture, on the field, and on the field with weights."""
    model = xp.Model("polqu*powerlaw").set(PhoIndex=2, norm=1.0)
    per_norm = xp.mdp(model, 1.0, instrument=common.DU1, radius=60).counts
    model.set(norm=RATE * np.pi * (1 - share) / share / per_norm)
    with tempfile.TemporaryDirectory() as folder:
        drawn = {"instrument": common.DU1, "seed": seed, "background_rate": RATE, "weights": "moments"}
        xp.simulate(model, 3e6, output=folder, **drawn)
        choices = (
            {"source": 60, "background": (150, 280)},
            {"field": 280},
            {"field": 280, "weights": "moments"},
        )
        fits = [xp.fit(xp.load(folder, position=(45, 45), **each), model.expression) for each in choices]
    return np.array([(fit["q"].error + fit["u"].error) / 2 for fit in fits])


def faint(_):
    common.print_header("Background in 60″", "Field", "Field with weights")
    for share in (0.25, 0.7):
        errors = np.array([faint_errors(share, seed) for seed in range(5)])
        ratios = errors[:, 1:] / errors[:, :1]
        spread = ratios.std(axis=0, ddof=1) / np.sqrt(len(ratios))
        common.print_row(f"{share:.0%}", *map("{:.3f} ± {:.3f}".format, ratios.mean(axis=0), spread))


def psf(_):
    truth = xp.Model("polqu*powerlaw").set(q=0.3, PhoIndex=2, norm=0.2)
    images, off = {"psf": PSFS, "roll": 0, "leakage": True}, {"background": (180, 300)}
    regions = {f"`source={radius}`": {"source": radius} | off for radius in (15, 30, 60, 100)}
    regions["`field=280`"] = {"field": 280}
    choices = {}
    for label, region in regions.items():
        for name in ("sky", "calibration"):
            choices[f'{label}, `psf="{name}"`'] = region | {"psf": name}
    choices["`field=280` with the images"] = {"field": 280} | images
    common.print_header("Loaded with", "Norm over the truth", "q (0.3)", "Findings")
    with tempfile.TemporaryDirectory() as folder:
        xp.simulate(truth, 1e5, seed=1, background_rate=RATE, output=folder, **images)
        for label, options in choices.items():
            model = xp.Model(truth.expression)
            model["PhoIndex"].freeze(2)
            fit = xp.fit(xp.load(folder, position=(45, 45), **options), model)
            norm, q = fit["norm"], fit["q"]
            shown = f"{norm.value / 0.2:.3f} ± {norm.error / 0.2:.3f}", f"{q.value:.3f} ± {q.error:.3f}"
            common.print_row(
                label, *shown, ", ".join(dict.fromkeys(finding.kind for finding in fit.findings))
            )


if __name__ == "__main__":
    studies = {each.__name__: each for each in (nebula, faint, psf)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(studies), help=f"any of {list(studies)}")
    parser.add_argument("--simulations", type=int, default=1000, help="of the nebula")
    parser.add_argument("--cache", help="a file for the nebula's results so far")
    chosen = parser.parse_args()
    with warnings.catch_warnings(action="ignore", category=xp.XpolfitWarning):
        for each in chosen.studies:
            print(f"\n{each}\n")
            studies[each](chosen)
