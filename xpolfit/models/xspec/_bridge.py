"""Components served by Xspec's own model library, through the xspectrampoline package."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.models._component import Absorption, Component, Kind, norm
from xpolfit.models.components import per_grid
from xpolfit.models.xspec._catalogue import Entry
from xpolfit.models.xspec._library import READ_IN_SILENCE, Library, lacks_data
from xpolfit.models.xspec._local import LocalLibrary
from xpolfit.models.xspec._process import Routine, call
from xpolfit.models.xspec._roles import ABSORBERS, for_fitting

_KINDS: dict[str, Kind] = {"add": "additive", "mul": "multiplicative", "con": "convolution"}

# Convolutions that scale their operand by one number, which I decides.
_SCALING = {"cpflux", "clumin", "cglumin"}
# Convolutions that can act on Q and U separately. The others depend on the shape of the spectrum.
_LINEAR = {
    *("gsmooth", "lsmooth", "zashift", "vashift", "simpl", "thcomp", "reflect"),
    *("rdblur", "kdblur", "kdblur2", "kerrconv", "kyconv"),
}
_REFUSED = {
    **dict.fromkeys(
        ("partcov", "zmshift", "vmshift"), "it acts on a multiplicative component, not on photons"
    ),
    **dict.fromkeys(("rgsext", "rgsxsrc", "smaug"), "it reads settings that only an Xspec session holds"),
    "pileup": "it acts on counts, after the effective area",
}
_REACH = (0.01, 1000.0)  # keV
_BINS_PER_DECADE = 100


def _rows(values: tuple[Array, ...], n: int) -> Array:
    return np.hstack([np.zeros((n, 0)), *(np.broadcast_to(value, (n, 1)) for value in values)])


@per_grid
def _extended(edges: Array) -> tuple[Array, slice]:
    """The grid continued both ways, since a convolution moves photons into the band from outside it."""

    def outward(start: float, decades: float) -> Array:
        steps = np.arange(1, 1 + np.ceil(abs(decades) * _BINS_PER_DECADE))
        return start * 10 ** (np.sign(decades) * steps / _BINS_PER_DECADE)

    low, high = edges[0], edges[-1]
    below = outward(low, np.log10(_REACH[0] / max(low, _REACH[0])))[::-1]
    above = outward(high, np.log10(_REACH[1] / min(high, _REACH[1])))
    return np.concatenate([below, edges, above]), slice(len(below), len(below) + len(edges) - 1)


@cache
def _check_alive(routine: Routine) -> None:
    """Zeros may be right, as for a line outside the band, but not at the defaults over all energies."""
    defaults = np.array([[spec.default for spec in routine.entry.parameters]])
    if call(routine, np.geomspace(*_REACH, 200), defaults).any():
        return
    name, symptom = routine.name, "it gives only zeros, at its default parameters too"
    if name in READ_IN_SILENCE:
        raise lacks_data(name, [READ_IN_SILENCE[name]], routine.library.data_folder(), symptom)
    raise InputError(f"{name}: {symptom}; it may lack a data file")


@dataclass(frozen=True)
class _Bridged:
    routine: Routine

    def evaluate(self, edges: Array, *values: Array) -> Array:
        rows = _rows(values, max(map(len, values), default=1))
        result = call(self.routine, edges, rows)
        if not result.any():
            _check_alive(self.routine)
        return result

    def evaluate_stokes(self, edges: Array, *values: Array) -> Array:
        rows = _rows(values, max(map(len, values), default=1))
        # I, Q and U of one row in turn, since a model may keep its last calculation.
        result = call(self.routine, edges, np.repeat(rows, 3, axis=0), stokes=[0, 1, 2] * len(rows))
        stokes = result.reshape(len(rows), 3, len(edges) - 1).swapaxes(0, 1)
        if not stokes.any():
            _check_alive(self.routine)
        elif (stokes == stokes[0]).all():
            raise InputError(
                f"{self.routine.name} gives the same spectrum for I, Q and U: set its switch to read the "
                "Stokes parameter from XFLT, or its second flag in lmodel.dat to 0 to use it unpolarized"
            )
        return stokes

    def convolve(self, edges: Array, operand: Callable[[Array], Array], *values: Array) -> Array:
        name = self.routine.name
        wide, inside = _extended(edges)
        parts = operand(wide)
        rows = _rows(values, max([parts.shape[1], *map(len, values)]))
        parts = np.broadcast_to(parts, (len(parts), len(rows), len(wide) - 1))
        if name == "clumin" and (values[2] <= 0).any():
            raise InputError("clumin needs a Redshift above 0; for a source at a known distance use cglumin")
        if name in _SCALING:
            before = parts[0].sum(axis=-1, keepdims=True)
            after = self._apply(wide, rows, parts[:1])[0].sum(axis=-1, keepdims=True)
            return parts[..., inside] * (after / np.where(before > 0, before, np.inf))
        if name in _LINEAR:
            # The library expects photons, so a signed part goes in as two spectra that are not negative.
            gain, loss = (self._apply(wide, rows, np.maximum(sign * parts, 0)) for sign in (1, -1))
            return (gain - loss)[..., inside]
        if parts[1:].any():
            raise InputError(
                f"{name} is not linear, or not known to be, so it cannot act on a polarized expression; "
                f"put the polarization outside it, as in polconst*{name}(...)"
            )
        return self._apply(wide, rows, parts)[..., inside]

    def _apply(self, edges: Array, rows: Array, parts: Array) -> Array:
        result = np.zeros(parts.shape)
        # Row by row, so that the library can reuse its kernel for the parts of one row.
        row, part = np.nonzero(parts.any(axis=-1).T)
        result[part, row] = call(self.routine, edges, rows[row], parts[part, row])
        return result


def bridged_component(
    entry: Entry, absorption: Absorption, library: Library | None = None, source: LocalLibrary | None = None
) -> Component:
    """A model of Xspec's library, or of `source`, as a component. Its first evaluation loads the code."""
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
        stokes,
        noisy=True,
        slow=True,
        absorber=name in ABSORBERS,
    )
