"""A fit and what can be asked of it."""

import copy
import json
import math
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Self

import numpy as np

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._report import plain
from xpolfit._types import Array, Json, Numbers, PathLike
from xpolfit._units import numbers, probability
from xpolfit.data import remarks
from xpolfit.estimation import Estimate, Polarization
from xpolfit.inference._derived import Derived, Measurement
from xpolfit.inference.checks import (
    Comparison,
    Goodness,
    agreement,
    cautions,
    goodness,
    likelihood_ratio,
    rate_cautions,
    steadied,
)
from xpolfit.inference.optimize import (
    BetterMinimum,
    Coordinates,
    Curvature,
    Failure,
    FailureName,
    Interval,
    Minimum,
    Scan,
    curvature,
    failure_of,
    linearise,
    minimise,
    profile_interval,
    propagate,
    resolved_minimum,
    scan,
    solve,
    starting_values,
)
from xpolfit.inference.results import _provenance
from xpolfit.inference.results._parts import any_polarization
from xpolfit.inference.results._records import (
    CovarianceRecord,
    FitRecord,
    StatisticRecord,
    TermRecord,
    parameter_records,
)
from xpolfit.inference.results._result import Result
from xpolfit.likelihood import JointStatistic
from xpolfit.models import Model

_REFITS = 5


def _record_at(minimum: Minimum, shape: Curvature, fitted: bool) -> FitRecord:
    statistic, free = minimum.space.statistic, minimum.space.statistic.free
    values, covariance = propagate(minimum.space, minimum.local.point, shape.axes, lambda rows: rows)
    values = statistic.binding.tidy(values)
    values[free] = np.clip(values[free], statistic.lower[free], statistic.upper[free])
    unknown = shape.degenerate if fitted else free
    covariance[unknown, :] = covariance[:, unknown] = np.nan
    failure, totals = failure_of(minimum, shape), statistic.by_term(values[None])[0]
    terms = [
        TermRecord(term.data.file, term.name, float(total), int(term.bins))
        for term, total in zip(statistic.terms, totals, strict=True)
    ]
    success = "The fit converged." if fitted else "Not fitted: the statistic is at the model's values."
    return FitRecord(
        converged=not failure,
        fitted=fitted,
        failure=failure.name,
        message=f"THE FIT DID NOT CONVERGE: {failure}." if failure else success,
        statistic=StatisticRecord(float(totals.sum()), sum(term.bins for term in terms) - len(free), terms),
        parameters=parameter_records(statistic, values, np.sqrt(np.diag(covariance)), shape.at_limit),
        covariance=CovarianceRecord([statistic.slots[c].name for c in free], covariance[np.ix_(free, free)]),
        model=plain(statistic.model._record()),
        data=plain(statistic.data.summary),
        agreement=agreement(statistic, values, len(minimum.space.free)),
    )


class FitResult(Result):
    """A best fit. With the data at hand it has the minimum and the axes of its errors, to go on from."""

    _record: FitRecord

    def __init__(
        self, record: FitRecord, minimum: Minimum | None = None, shape: Curvature | None = None
    ) -> None:
        super().__init__(record, minimum.space.statistic if minimum else None)
        if minimum:
            self._minimum, self._axes = minimum, (shape or curvature(minimum)).axes

    @classmethod
    def _at(cls, minimum: Minimum, shape: Curvature, fitted: bool = True) -> Self:
        record = _record_at(minimum, shape, fitted)
        result = cls(record, minimum, shape)
        own = cautions(result._statistic, result._centre, shape.at_limit, record.agreement, fitted)
        test = any_polarization(minimum) if fitted else None
        own += rate_cautions(minimum, np.array([each.error for each in record.parameters.values()]), test)
        warned = remarks(record.data, "warnings") + own
        result._record = result._with_polarizations(polarization_test=test, warnings=warned)
        for text in own if record.converged else [record.message, *own]:
            warnings.warn(text, XpolfitWarning, stacklevel=4)
        return result

    @classmethod
    def _fitted(cls, statistic: JointStatistic, start: Array) -> Self:
        return cls._at(*solve(statistic, start))

    @classmethod
    def _evaluated(cls, statistic: JointStatistic) -> Self:
        """At the model's values, with no fit. A background is still fitted: no model sets it."""
        values = statistic.binding.linked(np.array([[slot.value for slot in statistic.slots]]))[0]
        statistic = statistic.refined(values[None])
        nuisance = [column for column in statistic.free if statistic.slots[column].nuisance]
        found = minimise(Coordinates(statistic, values, nuisance), values)
        if not (statistic.allowed(values[None])[0] and math.isfinite(found.local.value)):
            raise InputError(
                f"model '{statistic.model.expression}': these values are out of limits or give no likelihood"
            )
        return cls._at(found, Curvature(np.zeros((len(nuisance), 0)), [], []), fitted=False)

    @classmethod
    def _restored(cls, record: FitRecord, statistic: JointStatistic | None) -> Self:
        if statistic is None:
            return cls(record)
        values = np.array([each.value for each in record.parameters.values()])
        space = Coordinates(statistic, values, statistic.free if record.fitted else [])
        local = linearise(space, space.of(values)) if space.free else minimise(space, values).local
        failure = Failure(record.failure, "" if record.converged else record.message)
        return cls(record, Minimum(space, local, failure))

    def _covariance_of(self, function: Derived) -> tuple[Array, Array]:
        value, covariance = propagate(self._minimum.space, self._minimum.local.point, self._axes, function)
        return value, covariance if self._record.fitted else covariance * np.nan

    def _measure(self, function: Derived, unit: str) -> Measurement:
        value, covariance = self._covariance_of(function)
        return Measurement(float(value[0]), math.sqrt(covariance[0, 0]), unit)

    def _measure_polarization(
        self, function: Derived, band: tuple[float, float], **more: float
    ) -> Polarization:
        (q, u), covariance = self._covariance_of(function)
        # What is left of a frozen polarization's variance is rounding.
        return Polarization._from_estimate(
            band, Estimate(q, u, covariance * (np.trace(covariance) > 1e-18)), **more
        )

    @property
    def statistic(self) -> float:
        """S = −2 ln L at the best fit, up to a constant that depends only on the data."""
        return self._record.statistic.value

    @property
    def failure(self) -> FailureName:
        """The name of what went wrong, such as "degenerate"; empty if the fit converged."""
        return self._record.failure

    @property
    def dof(self) -> int:
        """Bins, or events if they are unbinned, less the free parameters."""
        return self._record.statistic.dof

    @property
    def terms(self) -> list[Json]:
        """For each data set: file, name of the statistic, value and bins."""
        return plain(self._record.statistic.terms)

    @property
    def aic(self) -> float:
        """S + 2k, for k free parameters."""
        return self.statistic + 2 * len(self.names)

    @property
    def bic(self) -> float:
        """S + k ln n, for n bins or events."""
        return self.statistic + len(self.names) * math.log(self.dof + len(self.names))

    @property
    def model(self) -> Model:
        """A copy of the model that holds the best-fitting values."""
        model = self._attached.model.copy() if self._attached else Model._from_record(self._record.model)
        own = [each for each in self._record.parameters.values() if not (each.nuisance or each.link)]
        fitted = {each.name.partition("[")[0] for each in own if not each.frozen}
        for each in own:
            if each.name.partition("[")[0] in fitted:
                model[each.name].set(each.value)
        # Where every group has its own value, the shared one was only a start and must not pass for a result.
        for name in fitted - set(self._record.parameters):
            model[name]._settings.pop("value", None)
        return model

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
        """Hold one or two parameters at each of the given values and fit the rest: `{"A": [0.1, 0.2]}`."""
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
        return found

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

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, which `read_result` opens."""
        self._written(json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n", path)
