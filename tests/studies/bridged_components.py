"""Run every model of Xspec's library in a random order, and print which lack data files.

python tests/studies/bridged_components.py [SEED]

Before each comes a model that prints a banner, as one that hid a complaint would. Parameters whose default
is 0 are set to 1, since some models read a file only then.
"""

import random
import sys
from collections import Counter

import numpy as np

import xpolfit as xp
from xpolfit.models.xspec._catalogue import catalogue

EDGES = np.geomspace(0.5, 20, 60)


def outcome(name, kind):
    try:
        model = xp.Model(f"tbfeo*{name}" if kind == "add" else f"tbfeo*{name}*powerlaw")
        for parameter in model:
            if parameter.value == 0 and not parameter.name.startswith(("tbfeo.", "gain.")):
                parameter.set(min(1, parameter.limits[1]))
        photons = model.evaluate(EDGES)[0]
    except xp.InputError as error:
        return "lacks data" if "needs model data" in str(error) else "refused", str(error).partition(
            ": name"
        )[0]
    return "runs" if np.isfinite(photons).all() else "not finite", ""


def main():
    entries = list(catalogue().items())
    random.Random(int(sys.argv[1]) if sys.argv[1:] else 0).shuffle(entries)  # noqa: S311
    totals = Counter()
    for name, entry in entries:
        verdict, message = outcome(name, entry.kind)
        totals[verdict] += 1
        print(name, verdict, message, sep="\t", flush=True)
    print(dict(totals))


if __name__ == "__main__":
    main()
