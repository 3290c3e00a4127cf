"""Components served by Xspec's own model library, through the xspectrampoline package."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.models._component import Absorption, Component, Kind, norm
from xpolfit.models.components._grid import per_grid
from xpolfit.models.components._xspec_catalogue import Entry
from xpolfit.models.components._xspec_process import call
from xpolfit.models.components._xspec_roles import ABSORBERS, for_fitting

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
def _check_alive(entry: Entry, absorption: Absorption) -> None:
    """Zeros may be right, as for a line outside the band, but not at the defaults over all energies."""
    defaults = np.array([[spec.default for spec in entry.parameters]])
    if not call(entry, absorption, np.geomspace(*_REACH, 200), defaults).any():
        raise InputError(f"{entry.name.lower()} gives only zeros in this build of Xspec's library")


@dataclass(frozen=True)
class _Bridged:
    entry: Entry
    absorption: Absorption

    def evaluate(self, edges: Array, *values: Array) -> Array:
        rows = _rows(values, max(map(len, values), default=1))
        result = call(self.entry, self.absorption, edges, rows)
        if not result.any():
            _check_alive(self.entry, self.absorption)
        return result

    def convolve(self, edges: Array, operand: Callable[[Array], Array], *values: Array) -> Array:
        name = self.entry.name.lower()
        wide, inside = _extended(edges)
        parts = operand(wide)
        rows = _rows(values, max(parts.shape[1], *map(len, values)))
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
                f"{name} is not linear, so it cannot act on a polarized expression; "
                f"put the polarization outside it, as in polconst*{name}(...)"
            )
        return self._apply(wide, rows, parts)[..., inside]

    def _apply(self, edges: Array, rows: Array, parts: Array) -> Array:
        result = np.zeros(parts.shape)
        # Row by row, so that the library can reuse its kernel for the parts of one row.
        row, part = np.nonzero(parts.any(axis=-1).T)
        result[part, row] = call(self.entry, self.absorption, edges, rows[row], parts[part, row])
        return result


def bridged_component(entry: Entry, absorption: Absorption) -> Component:
    """The component for one of the library's models. The library is loaded when it is first evaluated."""
    name = entry.name.lower()
    if name in _REFUSED or entry.kind not in _KINDS:
        reason = _REFUSED.get(name, f"it is of type '{entry.kind}'")
        raise InputError(f"Xspec's {name} is not supported: {reason}")
    parameters = tuple(for_fitting(name, spec) for spec in entry.parameters)
    if entry.kind == "add":
        parameters += (norm(),)
    model = _Bridged(entry, absorption)
    function: Callable[..., Array] = model.convolve if entry.kind == "con" else model.evaluate
    return Component(
        name, _KINDS[entry.kind], parameters, function, noisy=True, slow=True, absorber=name in ABSORBERS
    )
