"""How often a fit with no starting values reaches the minimum that a start at the truth finds."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.special import ndtr

import xpolfit as xp

from .common import print_header, print_row

REACHED = 0.1  # In S.
GROSS = 100
POOR = "does not describe the data"


@dataclass(frozen=True)
class Telescope:
    """A spectrometer with a Gaussian response and an area that is a parabola in the logarithms."""

    name: str
    band: tuple[float, float]
    channels: int
    peak_area: float
    peak_energy: float
    sigma_at_6: float  # keV

    def response(self):
        edges = np.geomspace(0.7 * self.band[0], 1.3 * self.band[1], 2 * self.channels)
        bounds, energy = np.geomspace(*self.band, self.channels + 1), np.sqrt(edges[1:] * edges[:-1])[:, None]
        area = self.peak_area * np.exp(-0.7 * np.log(energy / self.peak_energy) ** 2)
        return (
            edges,
            bounds,
            area * np.diff(ndtr((bounds - energy) / (self.sigma_at_6 * np.sqrt(energy / 6)))),
        )

    def observe(self, truth, exposure, rng, folder):
        edges, bounds, matrix = self.response()
        channels, ones = np.arange(self.channels), np.ones(len(matrix))
        keywords = {"TELESCOP": self.name, "INSTRUME": self.name, "DETNAM": self.name}
        keywords |= {"DETCHANS": self.channels, "CHANTYPE": "PI"}

        def table(name, columns, **more):
            made = fits.BinTableHDU.from_columns(
                [fits.Column(n, f, array=a) for n, f, a in columns], name=name
            )
            made.header.update(keywords | more)
            return made

        rows = [("ENERG_LO", "D", edges[:-1]), ("ENERG_HI", "D", edges[1:]), ("N_GRP", "J", ones)]
        rows += [("F_CHAN", "J", 0 * ones), ("N_CHAN", "J", self.channels * ones)]
        rows += [("MATRIX", f"{self.channels}D", matrix)]
        limits = [("CHANNEL", "J", channels), ("E_MIN", "D", bounds[:-1]), ("E_MAX", "D", bounds[1:])]
        response = [table("SPECRESP MATRIX", rows, TLMIN4=0, HDUCLAS3="FULL"), table("EBOUNDS", limits)]
        fits.HDUList([fits.PrimaryHDU(), *response]).writeto(folder / f"{self.name}.rsp")
        counts = rng.poisson(exposure * truth.evaluate(edges)[0] @ matrix)
        spectrum = table(
            "SPECTRUM",
            [("CHANNEL", "J", channels), ("COUNTS", "J", counts)],
            EXPOSURE=exposure,
            POISSERR=True,
            RESPFILE=f"{self.name}.rsp",
        )
        fits.HDUList([fits.PrimaryHDU(), spectrum]).writeto(folder / f"{self.name}.pha")
        return xp.load(folder / f"{self.name}.pha")


SOFT = Telescope("SOFT", (0.7, 10.0), 200, 1800.0, 1.5, 0.06)
HARD = Telescope("HARD", (3.0, 50.0), 150, 700.0, 10.0, 0.17)


@dataclass(frozen=True)
class Family:
    """Each parameter is drawn from its range: in the logarithm if that is positive.

    To stage a miss, the parameter `lost` is frozen at 0, with the rest of its component and of `idle`.
    """

    name: str
    expression: str
    ranges: dict[str, tuple[float, float]]
    lost: str
    idle: str = ""
    kind: str = "spectra"  # Of the IXPE data.
    others: tuple[Telescope, ...] = ()

    def truth(self, rng):
        def draw(low, high):
            return low * (high / low) ** rng.random() if low > 0 else rng.uniform(low, high)

        return xp.Model(self.expression).set({name: draw(*span) for name, span in self.ranges.items()})

    def missing_a_part(self, truth):
        model = truth.copy().set({self.lost: 0})
        for parameter in model:
            if parameter.name.split(".")[0] in (self.lost.split(".")[0], self.idle):
                parameter.freeze()
        return model

    def observe(self, truth, rng):
        """IXPE gets 200,000 to 800,000 events, and each other telescope 5 to 30 ks."""
        exposure = rng.uniform(2e5, 8e5) / xp.mdp(truth, 1.0).counts
        data = xp.simulate(truth, exposure, seed=int(rng.integers(2**31)), kind=self.kind)
        with tempfile.TemporaryDirectory() as folder:
            for telescope in self.others:
                data = data + telescope.observe(truth, rng.uniform(5e3, 3e4), rng, Path(folder))
        return data


def polarized(name="polconst"):
    return {f"{name}.A": (0.02, 0.2), f"{name}.psi": (-90, 90)}


_DISK = {"nH": (0.2, 4), "Tin": (0.6, 1.4), "diskbb.norm": (100, 1000)}
_CORONA = _DISK | {"Gamma": (1.6, 2.4), "kT_e": (8, 40), "nthcomp.norm": (0.15, 0.6)}
_CORONA |= polarized("polconst_3") | polarized("polconst_5")
_POWER = polarized() | {"nH": (0.2, 4), "PhoIndex": (1.4, 2.4), "powerlaw.norm": (0.1, 0.3)}

FAMILIES = (
    Family(
        "Iron line on a disk and corona",
        "constant*tbabs*(polconst*diskbb + polconst*nthcomp + gauss)",
        _CORONA | {"LineE": (6.4, 6.9), "Sigma": (0.1, 0.5), "gaussian.norm": (1e-3, 4e-3)},
        lost="gaussian.norm",
        others=(SOFT, HARD),
    ),
    Family(
        "Emission line",
        "tbabs*(polconst*powerlaw + gauss)",
        _POWER | {"LineE": (2.5, 7), "Sigma": (0.05, 0.4), "gaussian.norm": (1e-3, 3e-3)},
        lost="gaussian.norm",
        kind="events",
    ),
    Family(
        "Absorption line and edge",
        "polconst*tbabs*gabs*edge*diskbb",
        polarized()
        | {"nH": (2, 8), "Tin": (1.2, 1.8), "norm": (100, 300), "edgeE": (3, 5), "MaxTau": (0.1, 0.5)}
        | {"LineE": (5.5, 7), "Sigma": (0.05, 0.3), "Strength": (0.1, 0.3)},
        lost="gabs.Strength",
    ),
    Family(
        "Edge",
        "constant*polconst*tbabs*edge*powerlaw",
        _POWER | {"edgeE": (1.2, 9), "MaxTau": (0.05, 1)},
        lost="edge.MaxTau",
        others=(SOFT,),
    ),
    Family(
        "Cyclotron line",
        "constant*polconst*tbabs*gabs*highecut*powerlaw",
        _POWER
        | {"PhoIndex": (0.6, 1.3), "cutoffE": (6, 20), "foldE": (7, 15)}
        | {"LineE": (15, 42), "Sigma": (2, 6), "Strength": (2, 12)},
        lost="gabs.Strength",
        others=(HARD,),
    ),
    Family(
        "Two thermal parts",
        "tbabs*(polconst*diskbb + polconst*bbodyrad)",
        _DISK
        | {"Tin": (0.6, 1), "kT": (1.3, 2), "bbodyrad.norm": (10, 50)}
        | polarized("polconst_2")
        | polarized("polconst_4"),
        lost="bbodyrad.norm",
        idle="polconst_4",
        kind="events",
    ),
    Family(
        "Comptonisation",
        "constant*tbabs*(polconst*diskbb + polconst*nthcomp)",
        _CORONA,
        lost="diskbb.norm",
        idle="polconst",
        others=(SOFT, HARD),
    ),
    Family(
        "Two emission lines and a break",
        "constant*tbabs*(polconst*bknpower + gauss + gauss)",
        polarized()
        | {"nH": (0.2, 2), "PhoIndx1": (1.2, 1.8), "BreakE": (3, 20), "PhoIndx2": (2.1, 2.8)}
        | {"bknpower.norm": (0.1, 0.3)}
        | {"gaussian_5.LineE": (1, 4), "gaussian_5.Sigma": (0.02, 0.15), "gaussian_5.norm": (5e-4, 3e-3)}
        | {"gaussian_6.LineE": (6.4, 6.9), "gaussian_6.Sigma": (0.05, 0.4), "gaussian_6.norm": (3e-4, 2e-3)},
        lost="gaussian_6.norm",
        others=(SOFT, HARD),
    ),
)


@dataclass(frozen=True)
class Outcome:
    family: str
    number: int
    excess: float  # S from no start, less S from the truth.
    converged: bool
    warned: bool  # That the model does not describe the data.
    seconds: float  # Of CPU, for the fit from no start.
    staged_excess: float = 0.0  # Of a fit from the truth that lacks one component.
    staged_warned: bool = False


def case(family, number):
    """A truth and its data, which depend only on the family and the number."""
    rng = np.random.default_rng([FAMILIES.index(family), number])
    truth = family.truth(rng)
    with warnings.catch_warnings(action="ignore", category=xp.XpolfitWarning):
        return truth, family.observe(truth, rng)


def warned(fit):
    return any(POOR in text for text in fit.warnings)


def trial(family, number, stage_a_miss=False):
    truth, data = case(family, number)
    with warnings.catch_warnings(action="ignore", category=xp.XpolfitWarning):
        informed = xp.fit(data, truth)  # First, so that the timed fit does not pay for imports.
        began = time.process_time()
        blind = xp.fit(data, family.expression)
        seconds = time.process_time() - began
        staged = xp.fit(data, family.missing_a_part(truth)) if stage_a_miss else informed
    return Outcome(
        family.name,
        number,
        excess=blind.statistic - informed.statistic,
        converged=blind.converged,
        warned=warned(blind),
        seconds=seconds,
        staged_excess=staged.statistic - informed.statistic,
        staged_warned=warned(staged),
    )


def report(outcomes, earlier):
    """`earlier` are the outcomes of another version, if any."""

    def cells(rows):
        reached = sum(row.excess < REACHED for row in rows)
        return f"{reached} of {len(rows)}", f"{np.median([row.seconds for row in rows]):.2f}"

    versions = [outcomes, earlier] if earlier else [outcomes]
    print_header(
        "Family", "Reached", "Median CPU (s)", *["Other version: reached", "CPU (s)"] * bool(earlier)
    )
    for name in [*dict.fromkeys(row.family for row in outcomes), "All"]:
        chosen = [[row for row in rows if name in (row.family, "All")] for rows in versions]
        print_row(name, *[cell for rows in chosen for cell in cells(rows)])
    reached = [row for row in outcomes if row.excess < REACHED]
    gross = [row for row in outcomes if row.excess > GROSS]
    print(
        f"\nOf {len(reached)} that reached it, {sum(not row.converged for row in reached)} did not converge"
    )
    print(f"and {sum(row.warned for row in reached)} were called poor.")
    print(f"Of {len(gross)} misses by over {GROSS}, {sum(row.warned for row in gross)} were called poor.")
    if staged := [row for row in outcomes if row.staged_excess > GROSS]:
        print(f"Of {len(staged)} staged ones, {sum(row.staged_warned for row in staged)} were called poor.")
    for row in outcomes:
        if row.excess >= REACHED:
            print(f"Missed by {row.excess:.1f}: {row.family}, number {row.number}")


def of_version(checkout, arguments):
    """The same study with the package of another checkout, in a process of its own."""
    tests = Path(__file__).resolve().parents[1]
    output = subprocess.check_output(
        [sys.executable, "-P", "-m", "studies.no_start", "--rows", *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tests), checkout])},
        text=True,
    )
    return [Outcome(**json.loads(line)) for line in output.splitlines()]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=25, help="truths in each family")
    parser.add_argument("--first", type=int, default=0, help="the number of the first truth")
    parser.add_argument("--against", metavar="CHECKOUT", help="also run another version of the package")
    parser.add_argument("--rows", action="store_true", help="print each outcome as JSON, and no table")
    parser.add_argument("--stage-misses", action="store_true", help="also fit each less one component")
    options, outcomes = parser.parse_args(), []
    for number in range(options.first, options.first + options.simulations):
        for family in FAMILIES:
            outcomes.append(trial(family, number, options.stage_misses))
            if options.rows:
                print(json.dumps(asdict(outcomes[-1])), flush=True)
    if not options.rows:
        arguments = [f"--simulations={options.simulations}", f"--first={options.first}"]
        report(outcomes, of_version(options.against, arguments) if options.against else [])


if __name__ == "__main__":
    main()
