"""Feed the script and definition parsers with damaged text. Each must be read or refused, and soon.

Run from the tests folder: python -m studies.fuzz_scripts [SECONDS] [SEED]
"""

import contextlib
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from table_files import MIXED, write_stokes_tables

import xpolfit as xp
from xpolfit.models.expression._formula_functions import FUNCTIONS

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
    MIXED.replace("@", ".") + "model polrot*mixed & 0 & 2 & 40 & 0 & /*",
    *(f"mdefine {text}\nmodel {text.split()[0]}{'*po' * ('mul' in text)} & /*" for text in DEFINITIONS[:4]),
]
TOKEN = re.compile(r"\w+|\s|.")
WORDS = [
    *{word for text in SCRIPTS for word in TOKEN.findall(text)},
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
    model._bind([each.labels for each in data._sets])


def give_up(*_):
    raise RuntimeError(f"no answer in {PATIENCE} s")


def main(seconds=150, seed=1):
    generator, outcomes = random.Random(seed), Counter()  # noqa: S311
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, give_up)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_stokes_tables(Path())
        xp.simulate(xp.Model("polconst*powerlaw").set(A=0.1), 1e4, seed=1, kind="spectra", output=".")
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            attempt, samples = generator.choice([(try_definition, DEFINITIONS), (try_script, SCRIPTS)])
            text, outcome = damaged(generator.choice(samples), generator), "read"
            signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
            try:
                attempt(text)
            except Exception as error:
                clear = isinstance(error, xp.InputError) and "\n" not in str(error)
                outcome = "refused" if clear else "FAILED"
                if not clear:
                    print(repr(text[:700]), traceback.format_exc(-2)[-900:], sep="\n")
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            outcomes[f"{attempt.__name__.removeprefix('try_')} {outcome}"] += 1
    print(dict(sorted(outcomes.items())))
    return any("FAILED" in outcome for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
