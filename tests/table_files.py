"""Small table models, written for the tests."""

import itertools
import math

import numpy as np
from astropy.io import fits

EDGES = np.geomspace(0.5, 20, 61).astype(np.float32).astype(float)
GRIDS = {"Gamma": [1, 1.5, 2.5], "log(xi)": [0.1, 1, 10, 100]}
STOKES = {"NXFLTEXP": 3, "XFXP0001": "Stokes:0", "XFXP0002": "Stokes:1", "XFXP0003": "Stokes:2"}


def spectrum(gamma, xi, edges=EDGES):
    """Linear in Gamma and in the logarithm of xi, so that interpolation is exact."""
    return (gamma + 0.1 * np.log(xi) * gamma) / edges[1:]


def write_table(path, *, extra=False, factors=(1,), edges=EDGES, grids=GRIDS, edit=None, **keywords):
    def column(name, values, kind="E"):
        values = np.array(values)
        return fits.Column(name, kind if values.ndim == 1 else f"{values.shape[1]}{kind}", array=values)

    lists = [*grids.values(), *[[0, 5]] * extra]
    longest = max(map(len, lists))
    parameters = [
        column("NAME", [*grids, *["Fe abund"] * extra], "12A"),
        column("METHOD", [0, 1, 0][: len(lists)], "J"),
        column("INITIAL", [values[1] for values in lists]),
        column("DELTA", [0.01, -1, 0.01][: len(lists)]),
        *(column(name, [values[0] for values in lists]) for name in ("MINIMUM", "BOTTOM")),
        *(column(name, [values[-1] for values in lists]) for name in ("TOP", "MAXIMUM")),
        column("NUMBVALS", [*map(len, grids.values()), *[0] * extra], "J"),
        column("VALUE", [np.pad(values, (0, longest - len(values))) for values in lists]),
    ]
    points = np.repeat(list(itertools.product(*grids.values())), len(factors), axis=0)
    rows = np.array([f * spectrum(*point, edges) for point, f in zip(points, itertools.cycle(factors))])
    spectra = [
        column("PARAMVAL", points),
        column("INTPSPEC", rows),
        *[column("ADDSP001", rows * edges[1:])] * extra,
    ]
    energies = [column("ENERG_LO", edges[:-1]), column("ENERG_HI", edges[1:])]
    hdus = fits.HDUList([fits.PrimaryHDU()])
    for name, columns in (("PARAMETERS", parameters), ("ENERGIES", energies), ("SPECTRA", spectra)):
        hdus.append(fits.BinTableHDU.from_columns(columns, name=name))
    hdus[0].header.update(
        {"MODLNAME": "My-Model 2", "MODLUNIT": "", "ADDMODEL": True, "REDSHIFT": False} | keywords
    )
    hdus[1].header.update(NINTPARM=2, NADDPARM=int(extra))
    if edit:
        edit(hdus)
    hdus.writeto(path)
    return path


FRACTIONS = {"unpol": (1, 0.1, -0.05), "vrpol": (1.2, 0.7, 0.02), "45deg": (0.9, 0.15, 0.6)}
COSINES = {"Gamma": [1, 1.5, 2.5], "Mue": [0.025, 0.5, 0.975]}
MIXED = """
mdefine unp atable{@/unpol.fits}(PhoIndex, cosd(Thetae), z) : add
mdefine vrp atable{@/vrpol.fits}(PhoIndex, cosd(Thetae), z) : add
mdefine d45 atable{@/45deg.fits}(PhoIndex, cosd(Thetae), z) : add
mdefine mixed unp(PhoIndex,Thetae,z) + P*((vrp(PhoIndex,Thetae,z) - unp(PhoIndex,Thetae,z))*cosd(2*chi) \
+ (d45(PhoIndex,Thetae,z) - unp(PhoIndex,Thetae,z))*sind(2*chi)) : add
"""


def write_stokes_tables(folder):
    for name, factors in FRACTIONS.items():
        write_table(folder / f"{name}.fits", factors=factors, grids=COSINES, REDSHIFT=True, **STOKES)


def direct_sum(index, theta, degree, chi):
    shape = spectrum(index, math.cos(math.radians(theta)))
    none, upright, slanted = (np.outer(factors, shape) for factors in FRACTIONS.values())
    turn = math.radians(2 * chi)
    return none + degree * ((upright - none) * math.cos(turn) + (slanted - none) * math.sin(turn))
