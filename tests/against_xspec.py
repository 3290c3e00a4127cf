"""Compare the native components with Xspec's model library. As a script it prints the worst errors.

python tests/against_xspec.py
"""

import ctypes
import itertools
import os

import numpy as np

from xpolfit.models._component import Absorption
from xpolfit.models._registry import find_component

IXPE = np.linspace(1, 12, 276).astype(np.float32).astype(float)
MATTERS = 1e-4  # A bin counts if it holds this much of the brightest bin.

INDEX = [-3, -1, 0, 0.999, 1, 1.7, 3.5, 10]
KT = [0.05, 0.2, 0.5, 1, 3, 20, 200]
NH = [0, 0.01, 1, 8.3, 100]
Z = [-0.2, 0, 0.3, 3]
LINE = [1.01, 2.5, 6.41, 11]
WIDTH = [0, 0.003, 0.1, 1, 20]
GRIDS = {
    "powerlaw": [INDEX],
    "zpowerlw": [INDEX, Z],
    "cutoffpl": [[-3, 0, 1, 1.7, 3.5], [0.5, 3, 15, 500]],
    "bknpower": [[-1, 1, 2.2], [0.5, 3.01, 6, 50], [0, 1, 3.5]],
    "logpar": [[0, 1, 2.5, 4], [-4, 0, 0.3, 4], [1, 4]],
    "grbm": [[-1.5, -1, 0.5], [-4, -2.3, -1.7], [10, 300]],
    "bbody": [KT],
    "bbodyrad": [KT],
    "diskbb": [[0.05, 0.2, 0.5, 1, 1.41, 3, 20, 1000]],
    "nthcomp": [[1.1, 1.7, 2.4, 3.5], [2.5, 5, 30, 1000], [0.01, 0.3, 2], [0, 1], [0, 0.5]],
    "gaussian": [LINE, WIDTH],
    "zgauss": [[4.3, 6.41, 9], WIDTH, Z],
    "lorentz": [LINE, WIDTH],
    "constant": [[0, 0.9, 1e3]],
    "tbabs": [NH],
    "ztbabs": [NH, Z],
    "phabs": [NH],
    "pcfabs": [NH, [0, 0.3, 1]],
    "wabs": [NH],
    "edge": [[0.5, 2.01, 7.11, 20], [0, 0.1, 2, 10]],
    "gabs": [LINE, [0.01, 0.1, 1, 5], [0, 0.02, 0.5]],
    "highecut": [[0.5, 3.01, 7, 30], [1.5, 5, 15, 1000]],
    "cflux": [[1, 2, 3.3], [8, 12], [-12, -8.5]],
}
USES_ABUND = {"tbabs", "ztbabs", "phabs", "pcfabs"}
# For these Xspec samples a bin at a few points. On narrower bins it converges on the integral.
SAMPLED = {"bbody", "bbodyrad", "highecut"}


def ours(name, edges, *values, abund="angr"):
    function = find_component(name, Absorption(abund)).function
    result = function(edges, *(np.array([[float(value)]]) for value in values))
    return np.broadcast_to(result, (1, len(edges) - 1))[0]


def xspec(library, name, edges, *values, abund="angr", photons=None):
    if name in USES_ABUND:
        library.lib_xs_functions.FPSOLR(abund.encode(), ctypes.byref(ctypes.c_int()))
    out = np.zeros(len(edges) - 1) if photons is None else photons.copy()
    library.get_model(f"C_{name}")(np.array(edges), np.array(values, dtype=float), out, np.zeros_like(out))
    return out


def split(edges, parts):
    """Each bin cut into equal parts."""
    return np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)


def error(found, expected):
    matters = np.abs(expected) > MATTERS * np.abs(expected).max()
    if not matters.any():
        return np.abs(found).max()
    faint = np.abs(found - expected)[~matters].max(initial=0) / np.abs(expected).max()
    return max(np.abs(found[matters] / expected[matters] - 1).max(), faint)


def _pair(library, name, values, abund, parts):
    if name == "cflux":
        function = find_component(name, Absorption()).function
        values_2d = (np.array([[float(value)]]) for value in values)
        found = function(IXPE, lambda edges: ours("powerlaw", edges, 2.1)[None, None], *values_2d)
        return found[0, 0], xspec(library, name, IXPE, *values, photons=ours("powerlaw", IXPE, 2.1))
    fine = xspec(library, name, split(IXPE, parts), *values, abund=abund).reshape(-1, parts)
    additive = find_component(name, Absorption()).kind == "additive"
    return ours(name, IXPE, *values, abund=abund), fine.sum(axis=1) if additive else fine.mean(axis=1)


def worst_error(library, name, parts=None):
    """The largest relative error over the grid of parameters, with Xspec's bins cut into `parts`."""
    parts = parts or (32 if name in SAMPLED else 1)
    return max(
        (error(*_pair(library, name, values, abund, parts)), values)
        for abund in (["angr", "wilm"] if name in USES_ABUND else ["angr"])
        for values in itertools.product(*GRIDS[name])
    )


def polarization_error(library, name, values):
    """The largest error in q or u. Xspec takes a bin's lower edge, so ours get bins centred there."""
    edges = np.linspace(1, 12, 276)
    found = ours(name, edges - 0.02, *values)
    expected = []
    for stokes in (1, 2):
        library.lib_xs_functions.DCLFLT()
        library.lib_xs_functions.DPFILT(1, 1, b"Stokes", ctypes.c_float(stokes))
        expected.append(xspec(library, name, edges, *values))
    library.lib_xs_functions.DCLFLT()
    return np.abs(found - expected[0] - 1j * expected[1]).max()


POLARIZATION = {
    "polconst": list(itertools.product([0, 0.3, 1], [-90, -35, 0, 60])),
    "pollin": list(itertools.product([0.2, 0.5], [-0.01, 0, 0.04], [-70, 20], [-5, 0, 2])),
    "polpow": list(itertools.product([0.05, 0.2], [-0.6, 0, 1], [-70, 20], [-0.1, 0, 0.3])),
}


def main():
    with os.fdopen(os.dup(1), "w") as report:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # The library prints banners.
        import xspectrampoline

        library = xspectrampoline.get_libraries()
        for name in GRIDS:
            worst, values = worst_error(library, name)
            line = f"{name:10} {worst:.1e} at {values}"
            if name in SAMPLED:
                line += "; with Xspec on whole bins {:.1e} at {}".format(*worst_error(library, name, 1))
            print(line, file=report)
        for name, grid in POLARIZATION.items():
            print(f"{name:10} {max(polarization_error(library, name, v) for v in grid):.1e}", file=report)


if __name__ == "__main__":
    main()
