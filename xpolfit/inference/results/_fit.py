"""What more can be asked of a fit: intervals, scans and tests."""

import copy
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._types import Array, Numbers
from xpolfit._units import numbers, probability
from xpolfit.inference.checks import (
    Comparison,
    Goodness,
    goodness,
    likelihood_ratio,
    steadied,
)
from xpolfit.inference.optimize import (
    BetterMinimum,
    Coordinates,
    Interval,
    Minimum,
    Scan,
    minimise,
    profile_interval,
    resolved_minimum,
    scan,
    solve,
    starting_values,
)
from xpolfit.inference.results import _provenance
from xpolfit.inference.results._best_fit import BestFit
from xpolfit.inference.results._records import (
    ParameterRecord,
)
from xpolfit.likelihood import JointStatistic

_REFITS = 5


@dataclass(frozen=True, eq=False, repr=False)
class FitScan(Scan):
    """A scan with what its figure needs: the scanned parameters at the best fit, and whether that is one."""

    _best: tuple[ParameterRecord, ...]
    _fit_converged: bool


class FitResult(BestFit):
    """A best fit that can be explored further."""

    def _best(self) -> Minimum:
        if not (self._statistic and self._record.fitted):
            raise InputError("this needs a fit, and the model was only evaluated")
        return self._minimum

    def _warn(self, text: str, stacklevel: int) -> None:
        self._record = replace(self._record, warnings=[*self.warnings, text])
        warnings.warn(text, XpolfitWarning, stacklevel=stacklevel + 1)

    def _refit_from(self, values: Array) -> None:
        better = self._at(*solve(self._statistic, values))
        gain = self.statistic - better.statistic
        self._record, self._minimum, self._axes = better._record, better._minimum, better._axes
        self._warn(f"a better minimum turned up, lower by {gain:.3g}; the fit has moved to it", 3)

    def errors(self, *names: str, cl: float = 0.90) -> dict[str, Interval]:
        """Profile intervals, as Xspec's `error`: where S has risen by the χ²₁ quantile (2.706 for 90%).

        Keyed by the names as given; with none, for all free parameters. The intervals also appear in later
        reports. If a better minimum turns up, the fit moves to it, warns, and starts the search again.
        """
        cl, slots = probability(cl, "cl"), self._best().space.statistic.slots
        wanted = (
            {} if names else {slot.name: c for c, slot in enumerate(slots) if slot.free and not slot.nuisance}
        )
        for name in names:
            free = [full for full in self._matches(name) if slots[self._column(full)].free]
            if not free:
                raise InputError(f"{name} is frozen or linked, so it has no interval")
            wanted |= {name if len(self._matches(name)) == 1 else full: self._column(full) for full in free}
        columns = list(wanted.values())
        for _ in range(_REFITS):
            try:
                found = [profile_interval(self._minimum, c, self[slots[c].name].error, cl) for c in columns]
                break
            except BetterMinimum as better:
                self._refit_from(better.values)
        else:
            found = [
                Interval(slots[c].name, self._centre[c], slots[c].lower, slots[c].upper, cl, converged=False)
                for c in columns
            ]
        for interval in found:
            self._keep(interval)
            if not interval.converged:
                self._warn(f"the interval of {interval.name} did not converge", 2)
        return dict(zip(wanted, found, strict=True))

    def steppar(self, grids: Mapping[str, Numbers], *, executor: Executor | None = None) -> Scan:
        """Hold one or two parameters at each of the given values and fit the rest: `{"A": [0.1, 0.2]}`.

        `xpolfit.plot.steppar` draws the result.
        """
        best, statistic, by_column = self._best(), self._statistic, {}
        for name, values in grids.items():
            column = self._column(name)
            slot, low, high = statistic.slots[column], statistic.lower[column], statistic.upper[column]
            grid = numbers(values, slot.spec.unit if slot.spec.unit in ("keV", "deg") else "", name)
            if slot.link or not grid or min(grid) < low or max(grid) > high:
                raise InputError(
                    f"{slot.name}: a scan needs an unlinked parameter and values within its limits"
                )
            by_column[column] = np.array(grid)
        if len(by_column) not in (1, 2):
            raise InputError("steppar: give one or two parameters")
        found, lowest = scan(best, by_column, executor)
        if found.delta.min() < -0.01 and set(by_column) <= set(self._statistic.free):
            before = self.statistic
            self._refit_from(lowest)
            found.delta[...] += before - self.statistic
        if failed := np.count_nonzero(~found.converged):
            warnings.warn(f"{failed} points of the scan did not converge", XpolfitWarning, stacklevel=2)
        scanned = tuple(self._record.parameters[name] for name in found.names)
        return FitScan(found.names, found.grids, found.delta, found.converged, scanned, self.converged)

    def goodness(
        self, simulations: int = 200, *, seed: int | None = None, executor: Executor | None = None
    ) -> Goodness:
        """Simulate the best fit, fit each simulation, and compare their discrepancies with the data's.

        The discrepancy is S for spectra. For events it compares coarse sums of I, Q and U with the model.
        """
        return goodness(self._best(), simulations, seed, executor)

    def compare(
        self,
        simpler: "FitResult",
        *,
        simulations: int = 0,
        seed: int | None = None,
        executor: Executor | None = None,
    ) -> Comparison:
        """The likelihood-ratio test against a fit of a simpler model, nested in this one, to the same data.

        Give `simulations` if the simpler model lies on a limit of this one, as for a line of zero norm.
        """
        if not _provenance.same_data(_provenance.data_signature(simpler.data), self.data):
            raise InputError("compare: the two fits are not of the same data")
        if len(simpler.names) >= len(self.names):
            raise InputError(
                "compare: the simpler fit must have fewer free parameters; otherwise use aic or bic"
            )
        return likelihood_ratio(simpler._best(), self._best(), simulations, seed, executor)

    def _against(self, null: JointStatistic, start: Array, needs: str, *how: Any) -> Comparison:
        if len(null.free) == len(self._statistic.free):
            raise InputError(f"model '{null.model.expression}': this test needs {needs}")
        return likelihood_ratio(minimise(Coordinates(null, start, null.free), start), self._best(), *how)

    def test_polarization(
        self, *, simulations: int = 0, seed: int | None = None, executor: Executor | None = None
    ) -> Comparison:
        """The likelihood-ratio test against the same model with no polarization.

        The chi-square p-value holds for polconst and polqu. For other models give `simulations`.
        """
        null = self._statistic.unpolarized()
        return self._against(null, self._centre, "a free polarization", simulations, seed, executor)

    def test_energy_dependence(
        self, *, simulations: int = 0, seed: int | None = None, executor: Executor | None = None
    ) -> Comparison:
        """The likelihood-ratio test of a pollin or polpow fit against constant polarization."""
        null, start = copy.copy(self._statistic), self._centre
        trends = [
            c for c in null.polarization_columns if c in null.free and null.slots[c].spec.role == "trend"
        ]
        null.free, start[trends] = [column for column in null.free if column not in trends], 0
        band = self.polarization
        for column in null.free:
            start[column] = {"degree": min(band.pd, 1), "angle": band.pa}.get(
                null.slots[column].spec.role, start[column]
            )
        return self._against(
            null, start, "pollin or polpow with a free slope or index", simulations, seed, executor
        )

    def test_constancy(
        self, *names: str, simulations: int = 0, seed: int | None = None, executor: Executor | None = None
    ) -> Comparison:
        """The likelihood-ratio test against the same model with these parameters constant.

        They may vary with time or phase, or be untied by bin. With no names it tests the polarization, or,
        if that is constant, all that changes. For a turning angle p allows for the search of its rate.
        """
        best = self._best()
        null = JointStatistic(self.data, steadied(self._statistic, names))
        start = starting_values(null)
        simple = resolved_minimum(Coordinates(null, start, null.free), start, always_minuit=False)
        found, kept = (
            likelihood_ratio(simple, best, simulations, seed, executor),
            {s.name for s in null.slots},
        )
        tested = {
            ".".join(name.partition("[")[0].split(".")[:2]): 0 for name in self.names if name not in kept
        }
        return replace(found, method=f"against a constant {', '.join(tested)}; {found.method}")
