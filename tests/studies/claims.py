"""Whether results claim only what they earn, for every model crossed with every kind of data.

Each cell fits two skies for each seed: one whose target is unpolarized, and one whose degree is near the
threshold of detection. The model is true for both. Only the public interface is read.

    python -m tests.studies.claims --workers 2 --output claims.jsonl
    python -m tests.studies.claims --models rvm 'angle-by-*' --data aperture --seeds 10
"""

import argparse
import json
import math
import os
import re
import shutil
import sys
import time
import warnings
import zlib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from fnmatch import fnmatch
from pathlib import Path

# Workers run side by side, and small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import xpolfit as xp

from .claim_scenes import ANALYSES, DATA_KINDS, draw_folders, load, steady
from .common import print_header, print_row

MOST_FALSE = 0.02  # The share of unpolarized rows that may pass 99%.
LEAST_COVERAGE = 0.98
MOST_WARNED = 0.02
# These findings say how well a true model is measured. Any other counts as a warning from the checks.
NOT_CHECKS = (
    "at_limit",
    "fit_not_converged",
    "geometry_not_measured",
    "mirror_solution",
    "rate_not_measured",
    "rate_not_unique",
)


@dataclass(frozen=True)
class Trial:
    """One fit. Its lists have an item for each of the target's rows. A row with no limit has None."""

    model: str
    data: str
    seed: int
    degree: float
    seconds: float
    rows: list = field(default_factory=list)
    significances: list = field(default_factory=list)
    detected: list = field(default_factory=list)
    limits: list = field(default_factory=list)
    findings: list = field(default_factory=list)
    error: str = ""


@dataclass(frozen=True)
class Job:
    """The models that are fitted to one seed's skies, observed as one kind of data."""

    seed: int
    data: str
    models: tuple


def _finite(number):
    return float(number) if math.isfinite(number) else None


def _claims(fit, analysis, sky):
    """What the table of polarization says of the target, and the kinds of the fit's findings."""
    others = set(analysis.other_rows)
    if sky.angle is not steady:  # A source's mean, which says that it is one, then lies below its degree.
        others.update(name for name, value in fit.sources.items() if value.varies)
    rows = []
    for row in fit.polarization_table().to_table():
        if others.isdisjoint(re.findall(r"\w+", row["part"])):
            rows.append(row)
    return {
        "rows": [str(row["part"]) for row in rows],
        "significances": [_finite(row["significance"]) for row in rows],
        "detected": [bool(row["detected"]) for row in rows],
        "limits": [_finite(row["pd_upper_limit"] / 100) for row in rows],
        "findings": sorted({finding.kind for finding in fit.findings}),
        "error": "" if rows else "the target has no row",
    }


def _trial(job, name, sky, events):
    analysis = ANALYSES[name]
    start = time.process_time()
    try:
        data = events.split(**analysis.split) if analysis.split else events
        if DATA_KINDS[job.data].as_spectra:
            data = data.to_spectra()
        claims = _claims(xp.fit(data, analysis.model()), analysis, sky)
    except Exception as error:  # One crash must not end hours of work. The summary lists it.
        claims = {"error": f"{type(error).__name__}: {error}"}
    return Trial(name, job.data, job.seed, sky.degree, time.process_time() - start, **claims)


def run_job(job):
    """The trials of a job. Each sky is drawn and loaded once, for all the models that describe it."""
    kind = DATA_KINDS[job.data]
    models_by_sky = {}
    for name in job.models:
        near_threshold = ANALYSES[name].sky
        for sky in (near_threshold.unpolarized, near_threshold):
            models_by_sky.setdefault(sky, []).append(name)
    trials = []
    for sky, names in models_by_sky.items():
        folders = draw_folders(sky, kind, [job.seed, zlib.crc32(f"{job.data} {sky.name}".encode())])
        with warnings.catch_warnings(action="ignore", category=xp.XpolfitWarning):
            events = load(folders, kind)
            trials += [_trial(job, name, sky, events) for name in names]
        for folder in folders:
            shutil.rmtree(folder.parent)
    return trials


@dataclass
class Tally:
    """The counts over some trials. A limit is missed if it is quoted and lies below the true degree."""

    fits: int = 0
    seconds: float = 0.0
    unpolarized_rows: int = 0
    false_detections: int = 0
    highest: float = 0.0  # σ, among the unpolarized rows.
    polarized_rows: int = 0
    limits: int = 0
    missed: int = 0
    warned: int = 0
    errors: int = 0

    def add(self, trial):
        self.fits += 1
        self.seconds += trial.seconds
        self.warned += any(kind not in NOT_CHECKS for kind in trial.findings)
        self.errors += bool(trial.error)
        if trial.degree == 0:
            self.unpolarized_rows += len(trial.rows)
            self.false_detections += sum(trial.detected)
            self.highest = max([self.highest, *filter(None, trial.significances)])
        else:
            quoted = [limit for limit in trial.limits if limit is not None]
            self.polarized_rows += len(trial.rows)
            self.limits += len(quoted)
            self.missed += sum(limit < trial.degree for limit in quoted)

    @property
    def misses(self):
        """The names of the aims that are not met."""
        aims = {
            "99%": self.false_detections <= MOST_FALSE * self.unpolarized_rows,
            "5σ": self.highest < 5,
            "coverage": self.polarized_rows - self.missed >= LEAST_COVERAGE * self.polarized_rows,
            "warnings": self.warned <= MOST_WARNED * self.fits,
            "errors": self.errors == 0,
        }
        return [name for name, met in aims.items() if not met]


def _share(count, total):
    return f"{count / total:.1%} ({count}/{total})" if total else "-"


def _print_tallies(title, trials, name_of):
    tallies = {}
    for trial in trials:
        tallies.setdefault(name_of(trial), Tally()).add(trial)
    print()
    print_header(
        title,
        "Unpolarized rows past 99%",
        "Highest σ",
        "Coverage",
        "Limits",
        "Warned",
        "CPU s a fit",
        "Misses",
    )
    for name, tally in tallies.items():
        print_row(
            name,
            _share(tally.false_detections, tally.unpolarized_rows),
            f"{tally.highest:.1f}",
            _share(tally.polarized_rows - tally.missed, tally.polarized_rows),
            _share(tally.limits, tally.polarized_rows),
            _share(tally.warned, tally.fits),
            f"{tally.seconds / tally.fits:.2f}",
            ", ".join(tally.misses),
        )


def print_summary(trials, by_cell=False):
    """Tables by model, by kind of data and of all, then every kind of finding, and any errors."""
    if by_cell:
        _print_tallies("Cell", trials, lambda trial: f"{trial.model}, {trial.data}")
    _print_tallies("Model", trials, lambda trial: trial.model)
    _print_tallies("Data", trials, lambda trial: trial.data)
    _print_tallies("All", trials, lambda trial: "all")
    models_by_kind = {}
    for trial in trials:
        for kind in trial.findings:
            models_by_kind.setdefault(kind, Counter())[trial.model] += 1
    print()
    print_header("Finding", "A check", "Fits", "Most often with")
    for kind, models in sorted(models_by_kind.items()):
        commonest = ", ".join(f"{model} ({count})" for model, count in models.most_common(4))
        print_row(kind, "no" if kind in NOT_CHECKS else "yes", _share(models.total(), len(trials)), commonest)
    for trial in trials:
        if trial.error:
            print(f"{trial.model}, {trial.data}, seed {trial.seed}, degree {trial.degree}: {trial.error}")
    print(f"\n{len(trials)} fits took {sum(trial.seconds for trial in trials) / 60:.1f} CPU minutes.")


def cells(model_patterns, data_patterns):
    """The pairs of a model and a kind of data that make sense, among those that match the patterns."""
    found = []
    for model, analysis in ANALYSES.items():
        if any(fnmatch(model, pattern) for pattern in model_patterns):
            for data in analysis.data:
                if any(fnmatch(data, pattern) for pattern in data_patterns):
                    found.append((model, data))
    return found


def jobs_for(chosen_cells, seeds, done=()):
    """The jobs that fill these cells, seed by seed, without the trials that are `done`."""
    finished = {(trial.model, trial.data, trial.seed) for trial in done}
    jobs = []
    for seed in seeds:
        models_by_data = {}
        for model, data in chosen_cells:
            if (model, data, seed) not in finished:
                models_by_data.setdefault(data, []).append(model)
        jobs += [Job(seed, data, tuple(models)) for data, models in models_by_data.items()]
    return jobs


def read_trials(path):
    if path is None or not path.exists():
        return []
    return [Trial(**json.loads(line)) for line in path.read_text().splitlines()]


def _run_jobs(jobs, workers, output):
    """Run the jobs, show the progress, and add each job's trials to the output as it ends."""
    trials = []
    start = time.monotonic()
    with ProcessPoolExecutor(workers) if workers > 1 else nullcontext() as executor:
        mapped = executor.map if executor else map
        for count, new in enumerate(mapped(run_job, jobs), 1):
            trials += new
            if output:
                with output.open("a") as stream:
                    stream.write("".join(json.dumps(asdict(trial)) + "\n" for trial in new))
            minutes_left = (time.monotonic() - start) / 60 * (len(jobs) - count) / count
            print(
                f"job {count} of {len(jobs)}, about {minutes_left:.0f} min left", file=sys.stderr, flush=True
            )
    return trials


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--models", nargs="+", default=["*"], help=f"names or patterns: {', '.join(ANALYSES)}"
    )
    parser.add_argument(
        "--data", nargs="+", default=["*"], help=f"names or patterns: {', '.join(DATA_KINDS)}"
    )
    parser.add_argument("--seeds", type=int, default=50, help="for each cell")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1, help="processes; the result does not depend on it")
    parser.add_argument(
        "--output", type=Path, help="a line of JSON for each fit; fits in it are not run again"
    )
    parser.add_argument("--summary", action="store_true", help="only summarise what --output holds so far")
    parser.add_argument("--by-cell", action="store_true", help="also print a row for each cell")
    options = parser.parse_args(arguments)
    chosen = cells(options.models, options.data)
    if not chosen:
        parser.error("no cell matches --models and --data")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    trials = []
    for trial in read_trials(options.output):
        if (trial.model, trial.data) in chosen and trial.seed in seeds:
            trials.append(trial)
    if not options.summary:
        trials += _run_jobs(jobs_for(chosen, seeds, trials), options.workers, options.output)
    trials.sort(key=lambda trial: chosen.index((trial.model, trial.data)))
    print_summary(trials, options.by_cell)


if __name__ == "__main__":
    main()
