"""Feed the parsers with damaged scripts, definitions, regions, par files and lists of good times.

Each must be read, or refused in one line, and soon.

Run from the tests folder: python -m studies.fuzz_scripts [INPUTS] [SEED]
"""

import contextlib
import random
import re
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from table_files import MIXED, write_stokes_tables

import xpolfit as xp
from xpolfit.data import Ephemeris, Intervals
from xpolfit.formats import IXPE_CLOCK, SkyGrid
from xpolfit.models.expression._formula_functions import FUNCTIONS
from xpolfit.sky import read_region

PATIENCE = 10  # Seconds of processor time for one input.
DATA = "data 1:1 sim_det1_evt2_I.pha 2:2 sim_det1_evt2_Q.pha\n"
DEFINITIONS = [
    "cut E**(-a)*exp(-E/b) : add",
    "dip 1 - d*exp(-((E - c)/w)^2/2) : mul 0.1 100",
    "pol tbabs(nH)*polconst(A, psi)*powerlaw(g) + 2*bbody(kT)",
    "flux cflux(2, 8, f)*(max(E, 2)^-1 + heaviside(E - 3))",
    MIXED.replace("@", "."),
]
SCRIPTS = [
    "set i 2; set m {wabs*po}\nputs [lindex $i 0]\nmodel $m\n1\n$i 0.1 0 0 5 5\n/*\nignore **:**-${i}. 200-*",
    "model const*po & 1 & 2 & 3 & 1.1 & /*\naddcomp 2 ga & 6 & /*\nnewpar 4 = p6/2.\ndelcomp 3\nfreeze 1-2",
    "model wabs(po) & /*\neditmod wabs(po+bb)\n1\n2\n/*\nfit\nthaw 1\ngain fit 1 & 1 & 0\nuntie 6",
    "systematic 0.01\nenergies 0.1 50 200 log\nenergies extend high 99 9 lin\n"
    "xset A b\nabund wilm\nlmod x .\nmo po",
    "corfile 1 sim_det2_evt2_I.pha\ncornorm 1-2 0.1 2 -.5\nresponse 1 sim_det1_evt2.rmf{1}\nmo po & /*",
    MIXED.replace("@", ".") + "model polrot*mixed & 0 & 2 & 40 & 0 & /*",
    *(f"mdefine {text}\nmodel {text.split()[0]}{'*po' * ('mul' in text)} & /*" for text in DEFINITIONS[:4]),
]
REGIONS = [
    'fk5\ncircle(3:00:00.0,+45:00:00,60") # color=red\n-box(45.0,45.0,20",0.2\',30)',
    'physical; annulus(300.5,300.5,10,60"); -polygon(290,290,310,290,300,320)',
    'galactic\npanda(145.6,-12.1,10,200,2,10",60",1)\nellipse(145.6,-12.1,10",5",40",20",15)',
    "# Region file format: CIAO version 1.0\npie(300,300,5,40,0,90)\nelliptannulus(300,300,4,2,9,7,0,10)",
    "image\nepanda(300,300,0,120,1,4,2,20,10,1,30)\nbpanda(300,300,0,90,1,4,2,20,10,1,0) # background",
    "physical;circle(300,300,40)-box(300,300,9,9,0)&!circle(310,300,3)",
    'circle(3h0m0s,45d0m0s,60.000")',
]
PAR_FILES = [
    "PSRJ J0300\nF0 0.8078 1 1e-9\nF1 -2.1D-12\nPEPOCH 59853.0\nBINARY ELL1\nPB 1.7\nA1 13.2\nTASC 59853.1\n"
    "EPS1 1e-4\nM2 0.3\nSINI 0.9\nUNITS TCB",
    "P0 1.2\nP1 1e-12\nPEPOCH 59853\nBINARY BT\nFB0 1e-5\nFB1 1e-19\nA1 140\nT0 59850\nECC 0.4\nOM 30\n"
    "OMDOT 0.1\nTZRMJD 59853.5\nTZRSITE @\nTZRFRQ 1400\nDM 10",
]
GOOD_TIMES = ["start,stop\n181353600,181353700.5 # kept\n1.8135380D8 181353900"]
SKY = SkyGrid(("RA---TAN", "DEC--TAN"), (300.5, 300.5), (45.0, 45.0), (-7.2e-4, 7.2e-4))
TOKEN = re.compile(r"\w+|\s|.")
WORDS = [
    *{word for text in SCRIPTS + REGIONS + PAR_FILES for word in TOKEN.findall(text)},
    *FUNCTIONS,
    *'\\"#@~`\0\t\x0c\u00b2\u0663\u0130\u2028',
    *("1e308", "1e999", "9" * 5000, "none", "file", "reset", "source", "script", "con", ".E", "env(HOME)"),
]


def damaged(text, generator):
    words = TOKEN.findall(text)
    for _ in range(generator.choice([1, 1, 1, 2, 3, 6])):
        at = generator.randrange(len(words) + 1)
        span = slice(at, at + generator.choice([0, 1, 1, 2, 5]))
        repeats = generator.choices([2, 40, 3000], [20, 4, 1])[0]
        words[span] = generator.choice([[], [generator.choice(WORDS)], words[span][:5] * repeats])
    return "".join(words)


def try_definition(text):
    made = xp.mdefine(text)
    expression = made.name if made.kind == "additive" else f"{made.name}*powerlaw"
    xp.Model(expression, components=[made]).evaluate([2, 3, 4])


def try_script(text):
    Path("script.xcm").write_text(DATA + text, encoding="utf-8")
    data, model = xp.read_xcm("script.xcm")
    model._bind([dataset.axes for dataset in data._sets])


def written(text):
    Path("input.txt").write_text(text, encoding="utf-8")
    return Path("input.txt")


def try_region(text):
    read_region(written(text), SKY).contains(*np.mgrid[250:350:5, 250:350:5])


def try_par_file(text):
    ephemeris = Ephemeris.of(written(text)).on(IXPE_CLOCK, Path("events"))
    assert np.isfinite(ephemeris.cycles(181353600 + np.arange(0, 1e5, 1e4))).all()


def try_good_times(text):
    assert Intervals.of(written(text)).seconds.shape[1] == 2


# The larger grammars get more of the trials.
ATTEMPTS = [(try_definition, DEFINITIONS), (try_script, SCRIPTS), (try_region, REGIONS)] * 3
ATTEMPTS += [(try_par_file, PAR_FILES)] * 2 + [(try_good_times, GOOD_TIMES)]


def give_up(*_):
    raise RuntimeError(f"no answer in {PATIENCE} s")


def outcome(attempt, text):
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    try:
        attempt(text)
    except Exception as error:
        if isinstance(error, xp.InputError) and "\n" not in str(error):
            return "refused"
        print(repr(text[:700]), traceback.format_exc(-2)[-900:], sep="\n")
        return "FAILED"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return "read"


def study(count, seed):
    """How many inputs of each kind were read, were refused, or failed."""
    generator, outcomes = random.Random(seed), Counter()  # noqa: S311
    signal.signal(signal.SIGVTALRM, give_up)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="ignore"),
    ):
        write_stokes_tables(Path())
        xp.simulate(xp.Model("polconst*powerlaw").set(A=0.1), 1e4, seed=1, kind="spectra", output=".")
        for _ in range(count):
            attempt, samples = generator.choice(ATTEMPTS)
            text = damaged(generator.choice(samples), generator)
            outcomes[attempt.__name__.removeprefix("try_"), outcome(attempt, text)] += 1
    return outcomes


def main(count=22_000, seed=1):
    outcomes = study(count, seed)
    for (kind, result), number in sorted(outcomes.items()):
        print(kind, result, number)
    return any(result == "FAILED" for _, result in outcomes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
