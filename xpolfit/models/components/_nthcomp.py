"""Thermal Comptonisation after Zdziarski, Johnson & Magdziarz (1996) and Życki, Done & Smith (1999).

With x = E/mc² and θ = kT_e/mc², the occupation n obeys the steady Kompaneets equation

    d/dx [w (θ dn/dx + n)] + seed = x² n / scatterings,

where w = x⁴ / (1 + 4.6 x + 1.1 x²) has the relativistic correction of Cooper (1971), and the mean
number of scatterings before escape is that of Lightman & Zdziarski (1987). The right side is the spectrum.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec, norm
from xpolfit.models.components._blackbodies import bbodyrad
from xpolfit.models.components._common import PER_KEV, REDSHIFT
from xpolfit.models.components._disk import diskbb
from xpolfit.models.components._grid import quadrature

_ELECTRON_MASS = 511.0  # mc² in keV
# The cells are equal in ln E. They do not move with the parameters, which keeps the result smooth in them.
# 50 to a decade agrees best with Xspec. Finer cells would raise the spectrum by 2% at 7 kT_e.
_FIRST = -12.0
_STEP = np.log(10) / 50
_CELLS = 500
_LEAST_PHOTONS = 1e-250  # For an empty cell, which has no logarithm.


@dataclass(frozen=True)
class _KompaneetsGrid:
    """The cells in which the equation is solved, with the terms that do not depend on the parameters."""

    edges: Array  # keV
    x: Array  # At the cells' centres.
    conductance: Array  # w/Δx between neighbouring centres.
    volume: Array  # x² Δx
    opacity: Array  # Over Thomson's; it delays the escape.


@cache
def _kompaneets_grid() -> _KompaneetsGrid:
    """Return the grid, a constant table that is computed once in the process."""
    edges = np.exp(_FIRST + _STEP * np.arange(_CELLS + 1))
    faces = edges / _ELECTRON_MASS
    x = np.sqrt(faces[:-1] * faces[1:])
    inner_faces = faces[1:-1]
    w = inner_faces**4 / (1 + 4.6 * inner_faces + 1.1 * inner_faces**2)
    taper = np.clip((1 - x) / 0.9, 0, 1)  # From 1 at x = 0.1 to 0 at x = 1.
    return _KompaneetsGrid(
        edges=edges,
        x=x,
        conductance=w / np.diff(x),
        volume=x**2 * np.diff(faces),
        opacity=_klein_nishina(x) * taper,
    )


def _klein_nishina(x: Array) -> Array:
    """Return the total cross-section over Thomson's, for photons of energy x mc²."""
    a = 1 + 2 * x
    log_a = np.log1p(2 * x)
    closed_form = 0.75 * (
        (1 + x) / x**3 * (2 * x * (1 + x) / a - log_a) + log_a / (2 * x) - (1 + 3 * x) / a**2
    )
    series = 1 - 2 * x + 5.2 * x**2  # The terms of the closed form cancel at low energy.
    return np.where(x < 1e-3, series, closed_form)


def _log_spectrum(index: float, electron_kt: float, seed_kt: float, seed_type: float) -> Array:
    """Solve the equation for ln(photons/keV) at the cells' centres, up to a constant. kT is in keV."""
    from scipy.linalg.lapack import dgtsv

    grid = _kompaneets_grid()
    theta = electron_kt / _ELECTRON_MASS
    optical_depth = np.sqrt(2.25 + 3 / (theta * ((index + 0.5) ** 2 - 2.25))) - 1.5
    scatterings = optical_depth * (1 + optical_depth * grid.opacity / 3)
    escape = grid.volume / scatterings

    # Central differences. Above 43 kT_e recoil outruns diffusion across a cell, and no photon moves up.
    recoil = 0.5 * np.diff(grid.x)
    upward = grid.conductance * np.maximum(theta - recoil, 0)
    downward = grid.conductance * (theta + recoil)
    leaving = escape + np.append(upward, 0) + np.append(0, downward)

    seed_spectrum = diskbb if seed_type >= 0.5 else bbodyrad
    seed = seed_spectrum(grid.edges, np.array([seed_kt]))
    _, _, _, occupation, _ = dgtsv(-upward, leaving, -downward, seed / seed.sum())
    return np.log(np.maximum(occupation * escape / np.diff(grid.edges), _LEAST_PHOTONS))


def _interpolate(values: Array, log_energy: Array) -> Array:
    """Evaluate the Catmull-Rom spline through values at the cells' centres, at these ln(E/keV)."""
    position = np.clip((log_energy - _FIRST) / _STEP - 0.5, 1, _CELLS - 3)
    cell = position.astype(np.intp)
    t = position - cell
    before = values[cell - 1]
    left = values[cell]
    right = values[cell + 1]
    after = values[cell + 2]
    linear = right - before
    quadratic = 2 * before - 5 * left + 4 * right - after
    cubic = 3 * (left - right) + after - before
    return left + 0.5 * t * (linear + t * (quadratic + t * cubic))


def nthcomp(
    edges: Array, index: Array, electron_kt: Array, seed_kt: Array, seed_type: Array, redshift: Array
) -> Array:
    """A Comptonised spectrum of asymptotic photon index Gamma. The norm is its photons/cm²/s/keV at 1 keV.

    The electrons have temperature kT_e. The seed photons, of temperature kT_bb, are a blackbody if
    inp_type is 0 and a disk blackbody if it is 1.
    """
    rule = quadrature(edges)
    log_energy = np.append(rule.log_energy, 0.0)  # The last is 1 keV, for the norm.
    models = np.hstack(np.broadcast_arrays(index, electron_kt, seed_kt, seed_type, redshift))
    log_ratios = []
    for gamma, kt_e, kt_bb, inp_type, z in models:
        emitted = _log_spectrum(gamma, kt_e, kt_bb, inp_type)
        observed = _interpolate(emitted, log_energy + np.log1p(z))
        log_ratios.append(observed[:-1] - observed[-1])
    return rule.integrate(np.exp(log_ratios))


_PARAMETERS = (
    ParameterSpec("Gamma", 1.7, "", 1.001, 10.0, search=(1.2, 3.5)),
    ParameterSpec("kT_e", 100.0, "keV", 1.0, 1000.0, search=(2.0, 100.0)),
    ParameterSpec("kT_bb", 0.1, "keV", 1e-3, 10.0, frozen=True, search=(0.1, 2.0)),
    ParameterSpec("inp_type", 0.0, "", 0.0, 1.0, frozen=True),
    REDSHIFT,
    norm(PER_KEV),
)

COMPONENTS = (Component("nthcomp", "additive", _PARAMETERS, nthcomp, slow=True),)
