"""The quick look at each place on the data's axes, and whether the places agree."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xpolfit._axes import BIN_AXES, Axes, Axis
from xpolfit._report import Block, Printable
from xpolfit._types import Array
from xpolfit.data import Data, Dataset, datasets
from xpolfit.estimation._polarization import DETECTION, Polarization
from xpolfit.estimation._significance import in_chance, in_sigmas, sigmas_of
from xpolfit.estimation._sums import ALL_ENERGIES, band_polarization, sums_of
from xpolfit.likelihood import ChannelSums

# The axes along which a source can differ. Detectors see the same source, so they get no rows unasked.
_SOURCE_AXES: tuple[Axis, ...] = ("observation", "region", *BIN_AXES)


def _with_errors(values: Iterable[Polarization]) -> list[Polarization]:
    return [value for value in values if value.q_error > 0 and value.u_error > 0]


def _chi2_chance(chi2: float, dof: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, chi2))


@dataclass(frozen=True)
class ZeroTest:
    """The χ² of several measurements of q and u about no polarization, and its degrees of freedom."""

    chi2: float
    dof: int

    @property
    def p_value(self) -> float:
        """The chance of so large a χ² from an unpolarized source."""
        return _chi2_chance(self.chi2, self.dof)


def against_zero(values: Iterable[Polarization]) -> ZeroTest:
    """Test independent measurements against no polarization, taking each one's q and u as uncorrelated."""
    measured = _with_errors(values)
    chi2 = sum((value.q / value.q_error) ** 2 + (value.u / value.u_error) ** 2 for value in measured)
    return ZeroTest(chi2, 2 * len(measured))


def _chi2(residuals: Array, weights: Array) -> float:
    """Σ rᵀ W r, for residuals as (bins, 2) and inverse covariances as (bins, 2, 2)."""
    return float(np.einsum("bi,bij,bj", residuals, weights, residuals))


def _test_line(rows: str, hypothesis: str, chi2: float, dof: int, p_value: float) -> str:
    return (
        f"{rows} against {hypothesis}: χ² = {chi2:.1f} for {dof} degrees of freedom, "
        f"{in_chance(p_value)} ({in_sigmas(sigmas_of(p_value))})"
    )


def _rows_name(axes: Sequence[str]) -> str:
    """What the rows along these axes are called at the start of a sentence."""
    names = [f"{axis}s" for axis in axes if axis not in BIN_AXES]
    bin_axes = [axis for axis in axes if axis in BIN_AXES]
    if bin_axes:
        names.append(f"bins of {' and '.join(bin_axes)}")
    return " and ".join(names).capitalize() or "Bins"


@dataclass(frozen=True, repr=False)
class Constancy(Printable):
    """`chi2` is that of the bins' q and u about their weighted mean, and `p_value` its chance if they are
    constant. `zero_chi2` and `zero_p_value` are the same about no polarization, with `dof` + 2.
    `axes` are those along which the bins lie, such as ("observation",) or ("phase", "energy").
    """

    chi2: float
    dof: int
    p_value: float
    zero_chi2: float
    zero_p_value: float
    axes: tuple[str, ...] = ()

    @classmethod
    def _of(cls, bins: Sequence[Polarization], axes: tuple[str, ...] = ()) -> Self | None:
        """The test of these bins, or None if fewer than two are measured."""
        measured = _with_errors(bins)
        if len(measured) < 2:
            return None
        points = np.array([[value.q, value.u] for value in measured])
        weights = np.linalg.inv([value.covariance for value in measured])
        mean = np.linalg.solve(weights.sum(axis=0), np.einsum("bij,bj->i", weights, points))
        chi2 = _chi2(points - mean, weights)
        zero_chi2 = _chi2(points, weights)
        dof = 2 * len(measured) - 2
        return cls(chi2, dof, _chi2_chance(chi2, dof), zero_chi2, _chi2_chance(zero_chi2, dof + 2), axes)

    def _blocks(self) -> list[Block]:
        rows = _rows_name(self.axes)
        constant = _test_line(rows, "a constant polarization", self.chi2, self.dof, self.p_value)
        zero = _test_line(rows, "no polarization", self.zero_chi2, self.dof + 2, self.zero_p_value)
        return [f"{constant}\n{zero}"]


@dataclass(frozen=True)
class RowSet:
    """The polarization at each place on some axes, by label. Each event counts in one of the rows."""

    axes: tuple[Axis, ...]
    values: dict[str, Polarization]

    @property
    def constancy(self) -> Constancy | None:
        """Whether the rows agree with one polarization and with none; None if fewer than two are measured."""
        return Constancy._of(list(self.values.values()), self.axes)


def disagree(row_sets: Sequence[RowSet]) -> bool:
    """Whether the rows of any set differ at 99%. The sets share that 1% of false alarms."""
    tests = [row_set.constancy for row_set in row_sets]
    p_values = [test.p_value for test in tests if test is not None]
    return any(p_value * len(p_values) < 1 - DETECTION for p_value in p_values)


def _label(place: Axes, axes: Sequence[Axis]) -> str:
    return ",".join(place[axis].label for axis in axes if axis in place)


@dataclass(frozen=True)
class _Place:
    """The sums of the data sets that have the same place on every axis."""

    axes: Axes
    sums: list[ChannelSums]


class PlacedSums:
    """The sums at each place of the polarimeters' data, from which the rows along any axes are added up."""

    def __init__(self, data: Data) -> None:
        members: dict[frozenset, list[Dataset]] = {}
        for dataset in datasets(data):
            labels = frozenset((axis, place.label) for axis, place in dataset.axes.items())
            members.setdefault(labels, []).append(dataset)
        places = [_Place(sets[0].axes, sums_of(sets)) for sets in members.values()]
        self._places = [place for place in places if place.sums]
        self.axes = tuple(axis for axis in _SOURCE_AXES if len(_by_label(self._places, [axis])) > 1)

    def has(self, axis: Axis) -> bool:
        """Whether any of the data have a place on this axis."""
        return any(axis in place.axes for place in self._places)

    def along(self, axes: tuple[Axis, ...]) -> RowSet:
        """A row for each place on these axes. It `varies` if the finer places within it disagree."""
        values = {}
        for label, places in _by_label(self._places, axes).items():
            within = _by_label(places, self.axes)
            varies = False
            if len(within) > 1:
                finer = {name: _polarization(members) for name, members in within.items()}
                varies = disagree([RowSet(self.axes, finer)])
            values[label] = replace(_polarization(places), varies=varies)
        return RowSet(axes, values)

    def row_sets(self) -> list[RowSet]:
        """The rows that a report shows, with the main ones first. There are none if the data have one place.

        The main rows are a split's bins, or else the observations and regions. Each axis alone follows.
        """
        if not self.axes:
            return []
        bin_axes = tuple(axis for axis in self.axes if axis in BIN_AXES)
        # A bin is labelled along every axis of the split, also one on which these data have a single place.
        main = tuple(axis for axis in BIN_AXES if self.has(axis)) if bin_axes else self.axes
        row_sets = [self.along(main)]
        for axis in self.axes:
            if (axis,) != (bin_axes or self.axes):
                row_sets.append(self.along((axis,)))
        return row_sets


def _by_label(places: Iterable[_Place], axes: Sequence[Axis]) -> dict[str, list[_Place]]:
    """The places by their label on some axes. Those that have none of the axes are left out."""
    members: dict[str, list[_Place]] = {}
    for place in places:
        label = _label(place.axes, axes)
        if label:
            members.setdefault(label, []).append(place)
    return members


def _polarization(places: Iterable[_Place]) -> Polarization:
    sums = []
    for place in places:
        sums += place.sums
    return band_polarization(sums, ALL_ENERGIES)
