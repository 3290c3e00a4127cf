"""Xspec's `energies`: computing a model on a grid other than the response's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit._units import increasing
from xpolfit.formats import plain_characters
from xpolfit.models._component import Component
from xpolfit.models.components import MAX_GRIDS
from xpolfit.models.expression._tree import UNWRITTEN, Convolution, Leaf, Node

MAX_BINS = 100_000
MAX_LENGTH = 10_000
_FORMS = "expected 'LOW HIGH BINS log|lin', 'extend low|high ENERGY BINS log|lin' or 'reset'"
_SAME = 1e-6  # Edges this close, relatively, are one edge: responses hold theirs in single precision.


@dataclass(frozen=True)
class _BinRange:
    """Bins from wherever a grid ends to another energy, `end` keV."""

    end: float
    bins: int
    logarithmic: bool

    def after(self, start: float) -> Array:
        """Return the edges that follow one at `start` keV."""
        spaced = np.geomspace if self.logarithmic else np.linspace
        return np.asarray(spaced(start, self.end, self.bins + 1)[1:], dtype=float)


# Xspec's defaults.
_DEFAULT_RANGE = _BinRange(10.0, 1000, logarithmic=False)
_DEFAULT_EXTENSION = _BinRange(100.0, 200, logarithmic=True)


@dataclass(frozen=True)
class _Rebinning:
    """How the photons on a grid are shared among the wanted bins, which are cut into pieces at its edges."""

    grid: Array  # The edges on which the model is computed, in keV.
    grid_bins: Array  # The bin of the grid in which each piece lies.
    shares: Array  # Each piece's share of that bin.
    first_pieces: Array  # The first piece of each wanted bin.


@dataclass(frozen=True, eq=False)
class Energies:
    """A grid in place of the response's, and extensions at each end. `given` is what the user wrote."""

    given: str | list[float]
    edges: Array | None = None
    low: _BinRange | None = None
    high: _BinRange | None = None
    # These are kept by the bytes of the wanted edges, since a fit asks for the same ones again and again.
    _rebinnings: dict[bytes, _Rebinning] = field(default_factory=dict, init=False, repr=False)

    def around(self, tree: Node) -> Node:
        """Return the same model, computed on this grid."""
        change_of_grid = Component("energies", "convolution", (), self._rebinned)
        return Convolution(Leaf(UNWRITTEN, change_of_grid), tree)

    def _rebinned(self, edges: Array, operand: Callable[[Array], Array]) -> Array:
        rebinning = self._rebinning(np.asarray(edges, dtype=float))
        pieces = operand(rebinning.grid)[..., rebinning.grid_bins] * rebinning.shares
        return np.add.reduceat(pieces, rebinning.first_pieces, axis=-1)

    def _rebinning(self, wanted: Array) -> _Rebinning:
        key = wanted.tobytes()
        rebinning = self._rebinnings.get(key)
        if rebinning is None:
            if len(self._rebinnings) >= MAX_GRIDS:
                self._rebinnings.clear()
            rebinning = _rebinning_between(self._grid_for(wanted), wanted)
            self._rebinnings[key] = rebinning
        return rebinning

    def _grid_for(self, wanted: Array) -> Array:
        """Return the edges on which to compute the model. They cover the wanted ones."""
        grid = wanted if self.edges is None else self.edges
        if self.low and self.low.end < grid[0]:
            grid = np.concatenate([self.low.after(grid[0])[::-1], grid])
        if self.high and self.high.end > grid[-1]:
            grid = np.concatenate([grid, self.high.after(grid[-1])])
        # Xspec has no photons outside the grid. The wanted bins continue it instead.
        below = wanted[wanted < grid[0]]
        above = wanted[wanted > grid[-1]]
        if len(below) and below[-1] > grid[0] * (1 - _SAME):
            grid = grid[1:]
        if len(above) and len(grid) and above[0] < grid[-1] * (1 + _SAME):
            grid = grid[:-1]
        return np.concatenate([below, grid, above])


def _rebinning_between(grid: Array, wanted: Array) -> _Rebinning:
    cuts = np.union1d(wanted, grid[(grid > wanted[0]) & (grid < wanted[-1])])
    grid_bins = np.searchsorted(grid, cuts[:-1], side="right") - 1
    shares = np.diff(cuts) / np.diff(grid)[grid_bins]
    return _Rebinning(grid, grid_bins, shares, first_pieces=np.searchsorted(cuts, wanted[:-1]))


def _abbreviates(word: str, keyword: str) -> bool:
    return len(word) >= 3 and keyword.startswith(word)


def _is_spacing(word: str) -> bool:
    return word == "log" or _abbreviates(word, "linear")


def _take_range(words: list[str], default: _BinRange) -> _BinRange:
    """Take 'ENERGY [BINS] [log|lin]' from the front of the words."""
    end = float(words.pop(0))
    bins: float = default.bins
    if words and not _is_spacing(words[0]):
        bins = float(words.pop(0))
    logarithmic = default.logarithmic
    if words and _is_spacing(words[0]):
        logarithmic = words.pop(0) == "log"
    if not 1 <= bins <= MAX_BINS or bins % 1:
        raise InputError(f"energies: the number of bins must be a whole number from 1 to {MAX_BINS}")
    if not 0 <= end < np.inf or (logarithmic and end == 0):
        raise InputError(f"energies: {end:g} keV cannot end a range")
    return _BinRange(end, int(bins), logarithmic)


def _edges_of_ranges(words: list[str]) -> Array:
    """Make edges from a first energy and one or more ranges. Each range has the last one's defaults."""
    edges = np.array([float(words.pop(0))])
    bins = _DEFAULT_RANGE
    while words or len(edges) == 1:
        bins = _take_range(words, default=bins)
        start = edges[-1]
        if not 0 <= start < bins.end or (bins.logarithmic and start == 0):
            raise InputError(f"energies: cannot make bins from {start:g} to {bins.end:g} keV")
        edges = _checked(np.concatenate([edges, bins.after(start)]))
    return edges


def _checked(edges: Array) -> Array:
    if len(edges) > MAX_BINS + 1:
        raise InputError(f"energies: more than {MAX_BINS} bins")
    if not (edges[0] >= 0 and np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise InputError("energies: the edges must be finite, increasing and not negative")
    return edges


def _after_command(energies: Energies, words: list[str]) -> Energies:
    """Follow one `energies` command. Words in the wrong form raise ValueError or IndexError."""
    if words == ["reset"]:
        return Energies(energies.given)
    if not _abbreviates(words[0], "extend"):
        return Energies(energies.given, _edges_of_ranges(words))
    side = words[1]
    rest = words[2:]
    extension = _take_range(rest, _DEFAULT_EXTENSION)
    if rest or side not in ("low", "high"):
        raise ValueError(side)
    if side == "low":
        return replace(energies, low=extension)
    return replace(energies, high=extension)


def energies_of(given: str | Sequence[float] | Array | None) -> Energies | None:
    """Read bin edges in keV, or the arguments of Xspec's `energies` commands joined by semicolons.

    The result is None if the response's own grid is to be used.
    """
    if given is None:
        return None
    if not isinstance(given, str):
        edges = increasing(given, "keV", "energies")
        return Energies(edges, _checked(np.array(edges)))
    text = " ".join(plain_characters(given).lower().replace(",", " ").split())
    if len(text) > MAX_LENGTH:
        raise InputError(f"energies: the text is longer than {MAX_LENGTH} characters")
    energies = Energies(text)
    for command in text.split(";"):
        if not command.strip():
            continue
        try:
            energies = _after_command(energies, command.split())
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(f"energies '{command.strip()[:60]}': {_FORMS}") from None
    unchanged = energies.edges is None and not energies.low and not energies.high
    return None if unchanged else energies
