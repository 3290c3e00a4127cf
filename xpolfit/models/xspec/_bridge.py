"""Components served by Xspec's own model library, through the xspectrampoline package."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.models._component import Absorption, Component, Kind, norm
from xpolfit.models.components import per_grid
from xpolfit.models.xspec._catalogue import CatalogueEntry
from xpolfit.models.xspec._library import READ_IN_SILENCE, Library, lacks_data
from xpolfit.models.xspec._local import LocalLibrary
from xpolfit.models.xspec._process import Routine, call
from xpolfit.models.xspec._roles import ABSORBERS, for_fitting

_KINDS: dict[str, Kind] = {"add": "additive", "mul": "multiplicative", "con": "convolution"}

# Convolutions that scale their operand by one number, which I decides.
_SCALING = {"cpflux", "clumin", "cglumin"}
# Convolutions that can act on Q and U separately. The others depend on the shape of the spectrum.
_LINEAR = {
    "gsmooth", "lsmooth", "zashift", "vashift", "simpl", "thcomp", "reflect",
    "rdblur", "kdblur", "kdblur2", "kerrconv", "kyconv",
}  # fmt: skip
_ACTS_ON_A_FACTOR = "it acts on a multiplicative component, not on photons"
_NEEDS_A_SESSION = "it reads settings that only an Xspec session holds"
_REFUSED = {
    "partcov": _ACTS_ON_A_FACTOR,
    "zmshift": _ACTS_ON_A_FACTOR,
    "vmshift": _ACTS_ON_A_FACTOR,
    "rgsext": _NEEDS_A_SESSION,
    "rgsxsrc": _NEEDS_A_SESSION,
    "smaug": _NEEDS_A_SESSION,
    "pileup": "it acts on counts, after the effective area",
}
# A convolution sees its operand between these energies, in keV.
_LOWEST = 0.01
_HIGHEST = 1000.0
_BINS_PER_DECADE = 100
_CLUMIN_REDSHIFT = 2  # Its place among clumin's parameters.


def _parameter_rows(values: tuple[Array, ...], least_rows: int = 1) -> Array:
    """Join one (n, 1) or (1, 1) array for each parameter into one of shape (n, parameters)."""
    count = max([least_rows, *(len(value) for value in values)])
    rows = np.empty((count, len(values)))
    for column, value in enumerate(values):
        rows[:, column : column + 1] = value
    return rows


def _edges_outward(start: float, decades: float) -> Array:
    """Return the edges that follow `start` keV, upwards or, if `decades` is negative, downwards."""
    steps = np.arange(1, 1 + np.ceil(abs(decades) * _BINS_PER_DECADE))
    return start * 10 ** (np.sign(decades) * steps / _BINS_PER_DECADE)


@per_grid
def _extended(edges: Array) -> tuple[Array, slice]:
    """Continue a grid both ways, since a convolution moves photons into the band from outside it.

    The results are the new edges, and the bins among them that are the grid's own.
    """
    low = edges[0]
    high = edges[-1]
    below = _edges_outward(low, np.log10(_LOWEST / max(low, _LOWEST)))[::-1]
    above = _edges_outward(high, np.log10(_HIGHEST / min(high, _HIGHEST)))
    own_bins = slice(len(below), len(below) + len(edges) - 1)
    return np.concatenate([below, edges, above]), own_bins


@dataclass(eq=False)
class _Bridged:
    """A routine of the library, with a method for each kind of function that `Component` describes."""

    routine: Routine
    known_alive: bool = False  # It has given photons at its default parameters.

    def _check_alive(self) -> None:
        """Zeros may be right, as for a line outside the band, but not at the defaults over all energies."""
        if self.known_alive:
            return
        routine = self.routine
        defaults = np.array([[spec.default for spec in routine.entry.parameters]])
        self.known_alive = bool(call(routine, np.geomspace(_LOWEST, _HIGHEST, 200), defaults).any())
        if self.known_alive:
            return
        name = routine.name
        symptom = "it gives only zeros, at its default parameters too"
        if name in READ_IN_SILENCE:
            raise lacks_data(name, [READ_IN_SILENCE[name]], routine.library.data_folder(), symptom)
        raise InputError(f"{name}: {symptom}; it may lack a data file")

    def evaluate(self, edges: Array, *values: Array) -> Array:
        """Evaluate an additive or multiplicative model, as (n, m)."""
        result = call(self.routine, edges, _parameter_rows(values))
        if not result.any():
            self._check_alive()
        return result

    def evaluate_stokes(self, edges: Array, *values: Array) -> Array:
        """Evaluate a polarized local model's I, Q and U, as (3, n, m)."""
        rows = _parameter_rows(values)
        # I, Q and U of one row in turn, since a model may keep its last calculation.
        result = call(self.routine, edges, np.repeat(rows, 3, axis=0), stokes=[0, 1, 2] * len(rows))
        stokes = result.reshape(len(rows), 3, len(edges) - 1).swapaxes(0, 1)
        if not stokes.any():
            self._check_alive()
        elif (stokes == stokes[0]).all():
            raise InputError(
                f"{self.routine.name} gives the same spectrum for I, Q and U: set its switch to read the "
                "Stokes parameter from XFLT, or its second flag in lmodel.dat to 0 to use it unpolarized"
            )
        return stokes

    def convolve(self, edges: Array, operand: Callable[[Array], Array], *values: Array) -> Array:
        """Convolve the operand's parts, which are I and then any polarized ones, as (parts, n, m)."""
        name = self.routine.name
        wide_edges, own_bins = _extended(edges)
        parts = operand(wide_edges)
        rows = _parameter_rows(values, least_rows=parts.shape[1])
        parts = np.broadcast_to(parts, (len(parts), len(rows), len(wide_edges) - 1))
        if name == "clumin" and (values[_CLUMIN_REDSHIFT] <= 0).any():
            raise InputError("clumin needs a Redshift above 0; for a source at a known distance use cglumin")
        if name in _SCALING:
            before = parts[0].sum(axis=-1, keepdims=True)
            after = self._apply(wide_edges, rows, parts[:1])[0].sum(axis=-1, keepdims=True)
            return parts[..., own_bins] * (after / np.where(before > 0, before, np.inf))
        if name in _LINEAR:
            # The library expects photons, so a signed part goes in as two spectra that are not negative.
            positive = self._apply(wide_edges, rows, np.maximum(parts, 0))
            negative = self._apply(wide_edges, rows, np.maximum(-parts, 0))
            return (positive - negative)[..., own_bins]
        if parts[1:].any():
            raise InputError(
                f"{name} is not linear, or not known to be, so it cannot act on a polarized expression; "
                f"put the polarization outside it, as in polconst*{name}(...)"
            )
        return self._apply(wide_edges, rows, parts)[..., own_bins]

    def _apply(self, edges: Array, rows: Array, parts: Array) -> Array:
        """Pass each spectrum that holds any photons through the convolution."""
        result = np.zeros(parts.shape)
        # Row by row, so that the library can reuse its kernel for the parts of one row.
        row, part = np.nonzero(parts.any(axis=-1).T)
        result[part, row] = call(self.routine, edges, rows[row], parts[part, row])
        return result


def bridged_component(
    entry: CatalogueEntry,
    absorption: Absorption,
    library: Library | None = None,
    source: LocalLibrary | None = None,
) -> Component:
    """Make a component of a model of Xspec's library, or of `source`. Its first use loads the code."""
    name = entry.name.lower()
    if name in _REFUSED or entry.kind not in _KINDS:
        reason = _REFUSED.get(name, f"it is of type '{entry.kind}'")
        raise InputError(f"Xspec's {name} is not supported: {reason}")
    parameters = tuple(for_fitting(name, spec) for spec in entry.parameters)
    if entry.kind == "add":
        parameters += (norm(),)
    stokes = source is not None and entry.per_spectrum and source.mentions_stokes
    if stokes and entry.kind != "add":
        raise InputError(
            f"{name} is not supported: only an additive local model may depend on the Stokes parameter"
        )
    model = _Bridged(Routine(entry, absorption, library or Library(), source))
    function: Callable[..., Array] = model.evaluate_stokes if stokes else model.evaluate
    if entry.kind == "con":
        function = model.convolve
    return Component(
        name,
        _KINDS[entry.kind],
        parameters,
        function,
        stokes=stokes,
        noisy=True,
        slow=True,
        absorber=name in ABSORBERS,
    )
