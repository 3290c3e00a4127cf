"""Xspec's `energies`: computing a model on a grid other than the response's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import increasing
from xpolfit.formats import plain_characters
from xpolfit.models._component import Component
from xpolfit.models.components import per_grid
from xpolfit.models.expression._tree import UNWRITTEN, Convolution, Leaf, Node

MAX_BINS = 100_000
_FORMS = "expected 'LOW HIGH BINS log|lin', 'extend low|high ENERGY BINS log|lin' or 'reset'"
_SAME = 1e-6  # Responses hold their edges in single precision.


@dataclass(frozen=True)
class _Stretch:
    """Bins from wherever a grid ends to another energy."""

    end: float
    bins: int
    logarithmic: bool

    def after(self, start: float) -> Array:
        spaced = np.geomspace if self.logarithmic else np.linspace
        return np.asarray(spaced(start, self.end, self.bins + 1)[1:], dtype=float)


@dataclass(frozen=True, eq=False)
class Energies:
    """A grid in place of the response's, and extensions at each end. `given` is what the user wrote."""

    given: str | list[float]
    edges: Array | None = None
    low: _Stretch | None = None
    high: _Stretch | None = None

    def around(self, tree: Node) -> Node:
        """The same model, computed on this grid."""
        return Convolution(Leaf(UNWRITTEN, Component("energies", "convolution", (), self._rebinned)), tree)

    def _rebinned(self, edges: Array, operand: Callable[[Array], Array]) -> Array:
        sharing = _sharing(edges, self)
        pieces = operand(sharing.grid)[..., sharing.source] * sharing.share
        return np.add.reduceat(pieces, sharing.starts, axis=-1)


@dataclass(frozen=True)
class _Sharing:
    """The wanted bins, cut at the grid's edges: each piece's bin in the grid and its share of that bin."""

    grid: Array
    source: Array
    share: Array
    starts: Array  # The first piece of each wanted bin.


@per_grid
def _sharing(edges: Array, energies: Energies) -> _Sharing:
    grid = edges if energies.edges is None else energies.edges
    if energies.low and energies.low.end < grid[0]:
        grid = np.concatenate([energies.low.after(grid[0])[::-1], grid])
    if energies.high and energies.high.end > grid[-1]:
        grid = np.concatenate([grid, energies.high.after(grid[-1])])
    # Xspec has no photons outside the grid. The wanted bins continue it instead.
    below, above = edges[edges < grid[0]], edges[edges > grid[-1]]
    if len(below) and below[-1] > grid[0] * (1 - _SAME):
        grid = grid[1:]
    if len(above) and len(grid) and above[0] < grid[-1] * (1 + _SAME):
        grid = grid[:-1]
    grid = np.concatenate([below, grid, above])
    cuts = np.union1d(edges, grid[(grid > edges[0]) & (grid < edges[-1])])
    source = np.searchsorted(grid, cuts[:-1], side="right") - 1
    return _Sharing(grid, source, np.diff(cuts) / np.diff(grid)[source], np.searchsorted(cuts, edges[:-1]))


def _is_spacing(word: str) -> bool:
    return word == "log" or (len(word) >= 3 and "linear".startswith(word))


def _stretch(words: list[str], default: _Stretch) -> _Stretch:
    """Take 'ENERGY [BINS] [log|lin]' from the front of the words."""
    end = float(words.pop(0))
    bins = float(words.pop(0)) if words and not _is_spacing(words[0]) else default.bins
    logarithmic = words.pop(0) == "log" if words and _is_spacing(words[0]) else default.logarithmic
    if not 1 <= bins <= MAX_BINS or bins % 1:
        raise InputError(f"energies: the number of bins must be a whole number from 1 to {MAX_BINS}")
    if not 0 <= end < np.inf or (logarithmic and end == 0):
        raise InputError(f"energies: {end:g} keV cannot end a range")
    return _Stretch(end, int(bins), logarithmic)


def _ranges(words: list[str]) -> Array:
    edges = np.array([float(words.pop(0))])
    stretch = _Stretch(10.0, 1000, logarithmic=False)  # Xspec's defaults.
    while words or len(edges) == 1:
        stretch = _stretch(words, stretch)
        if not 0 <= edges[-1] < stretch.end or (stretch.logarithmic and edges[-1] == 0):
            raise InputError(f"energies: cannot make bins from {edges[-1]:g} to {stretch.end:g} keV")
        edges = _checked(np.concatenate([edges, stretch.after(edges[-1])]))
    return edges


def _checked(edges: Array) -> Array:
    if len(edges) > MAX_BINS + 1:
        raise InputError(f"energies: more than {MAX_BINS} bins")
    if not (edges[0] >= 0 and np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise InputError("energies: the edges must be finite, increasing and not negative")
    return edges


def _after_command(energies: Energies, words: list[str]) -> Energies:
    if words == ["reset"]:
        return Energies(energies.given)
    if not (len(words[0]) >= 3 and "extend".startswith(words[0])):
        return Energies(energies.given, _ranges(words))
    side, rest = words[1], words[2:]
    stretch = _stretch(rest, _Stretch(100.0, 200, logarithmic=True))
    if rest or side not in ("low", "high"):
        raise ValueError(side)
    return replace(energies, low=stretch) if side == "low" else replace(energies, high=stretch)


def energies_of(given: str | Sequence[float] | Array | None) -> Energies | None:
    """From bin edges in keV, or from the arguments of Xspec's `energies` commands, joined by semicolons."""
    if given is None:
        return None
    if not isinstance(given, str):
        edges = increasing(given, "keV", "energies")
        return Energies(edges, _checked(np.array(edges)))
    text = " ".join(plain_characters(given).lower().replace(",", " ").split())
    if len(text) > 10_000:
        raise InputError("energies: the text is longer than 10000 characters")
    energies = Energies(text)
    for command in filter(str.strip, text.split(";")):
        try:
            energies = _after_command(energies, command.split())
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(f"energies '{command.strip()[:60]}': {_FORMS}") from None
    unchanged = energies.edges is None and not energies.low and not energies.high
    return None if unchanged else energies
