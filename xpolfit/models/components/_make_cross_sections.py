"""Tabulate the absorbers' cross-sections with Xspec's model library (the `xspec` extra).

    python -m xpolfit.models.components._make_cross_sections

The cross-sections are those of Wilms, Allen & McCray (2000, ApJ 542, 914) and of Verner et al.
(1996, ApJ 465, 487). The knots are chosen for linear interpolation of ln σ in ln E.
"""

import ctypes
import itertools

import numpy as np

from xpolfit._types import Array
from xpolfit.models.components._absorbers import ABUNDANCES, TABLE

MODELS = ("tbabs", "ztbabs", "phabs")
_CURVES = tuple(itertools.product(MODELS, ABUNDANCES))
CREDIT = (
    "Cross-sections in 1e-22 cm2 per hydrogen atom against energy in keV, computed with Xspec's model "
    "library. tbabs, ztbabs: Wilms, Allen & McCray (2000, ApJ 542, 914). phabs: Verner et al. (1996, ApJ "
    "465, 487). angr: Anders & Grevesse (1989). wilm: Wilms, Allen & McCray (2000)."
)
FLOOR = 1e-30  # For a cross-section of zero, which has no logarithm.
_COLUMNS = 1e-7 * 40.0 ** np.arange(10)  # The values of nH to try, in 1e22 atoms/cm².
_EDGE_WIDTH = 1e-11  # Each absorption edge is bracketed to this, in ln E.


def measure(model: str, abund: str, energy: Array) -> Array:
    """Return σ in 1e-22 cm² at each energy in keV, from the transmission of a bin of no width."""
    import xspectrampoline

    library = xspectrampoline.get_libraries()
    library.lib_xs_functions.FPSOLR(abund.encode(), ctypes.byref(ctypes.c_int()))
    library.lib_xs_functions.FPXSCT(b"vern", ctypes.byref(ctypes.c_int()))
    sigma = np.full(len(energy), FLOOR)
    pending = np.ones(len(energy), dtype=bool)
    # phabs returns single precision, so each energy needs a column that gives a depth of 1 or more.
    for column in _COLUMNS:
        rough_depth = column * energy**-2.5
        tried = np.flatnonzero(pending & (rough_depth > 0.1))  # Thinner columns are not worth a try.
        if not len(tried):
            continue
        edges = np.repeat(energy[tried], 2)
        transmission = np.zeros(len(edges) - 1)
        errors = np.zeros_like(transmission)
        library.get_model(f"C_{model}")(edges, np.array([column, 0.0]), transmission, errors)
        depth = -np.log(transmission[::2])
        sigma[tried] = np.maximum(depth / column, FLOOR)
        pending[tried] = depth < 1
    return sigma


def measure_all(energy: Array) -> Array:
    """Return ln σ, with a row for each of `_CURVES` and a column for each energy."""
    return np.log([measure(model, abund, energy) for model, abund in _CURVES])


def tolerance(energy: Array) -> Array:
    """Return the error allowed in ln σ. In IXPE's band it is just above the library's own noise."""
    in_band = (energy > 0.9) & (energy < 13)
    return np.where(in_band, 7e-7, 5e-5)


def sample(energy: Array) -> tuple[Array, Array]:
    """Halve every interval whose middle is off the line. Return the energies and ln σ at them."""
    log_sigma = measure_all(energy)
    suspect = np.ones(len(energy) - 1, dtype=bool)
    while True:
        halved = np.flatnonzero(suspect & (np.diff(np.log(energy)) > _EDGE_WIDTH))
        if not len(halved):
            return energy, log_sigma
        middle = np.sqrt(energy[halved] * energy[halved + 1])
        measured = measure_all(middle)
        interpolated = 0.5 * (log_sigma[:, halved] + log_sigma[:, halved + 1])
        error = np.abs(measured - interpolated).max(axis=0)
        suspect[halved] = error > 3 * tolerance(middle)
        suspect = np.insert(suspect, halved + 1, suspect[halved])
        energy = np.insert(energy, halved + 1, middle)
        log_sigma = np.insert(log_sigma, halved + 1, measured, axis=1)


def thin(energy: Array, log_sigma: Array) -> list[int]:
    """Choose the samples from which all the others can be interpolated (Ramer-Douglas-Peucker)."""
    x = np.log(energy)
    allowed = tolerance(energy)
    knots = [0]
    spans = [(0, len(x) - 1)]
    while spans:
        first, last = spans.pop()
        rise = log_sigma[:, [last]] - log_sigma[:, [first]]
        line = log_sigma[:, [first]] + rise * (x[first:last] - x[first]) / (x[last] - x[first])
        error = np.abs(line - log_sigma[:, first:last]).max(axis=0) / allowed[first:last]
        if error.max() > 1:
            worst = first + int(error.argmax())
            spans += [(worst, last), (first, worst)]
        else:
            knots.append(last)
    return knots


def main() -> None:
    """Write the table in place of the packaged one."""
    whole_range = np.geomspace(0.01, 100.0, 20_001)
    resonances = np.geomspace(0.5, 0.9, 20_001)  # At the edges of oxygen, iron and neon.
    energy, log_sigma = sample(np.union1d(whole_range, resonances))
    knots = thin(energy, log_sigma)
    names = [f"{model}_{abund}" for model, abund in _CURVES]
    curves = dict(zip(names, np.exp(log_sigma[:, knots]).astype(np.float32), strict=True))
    np.savez_compressed(TABLE, energy=energy[knots], credit=CREDIT, **curves)
    print(f"{TABLE}: {len(knots)} knots, {TABLE.stat().st_size} bytes")


if __name__ == "__main__":
    main()
