"""A best fit: its record, and the errors that its curvature gives."""

import json
import math
import warnings
from dataclasses import replace
from typing import Self

import numpy as np

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._report import plain
from xpolfit._types import Array, Json, PathLike
from xpolfit.data import remarks
from xpolfit.estimation import Estimate, Polarization
from xpolfit.inference._derived import Derived, Measurement
from xpolfit.inference.checks import (
    agreement,
    cautions,
    hidden_change,
    rate_cautions,
)
from xpolfit.inference.optimize import (
    Coordinates,
    Curvature,
    Failure,
    FailureName,
    Minimum,
    curvature,
    failure_of,
    linearise,
    minimise,
    propagate,
    solve,
)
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


class BestFit(Result):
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
        result._record = result._with_polarizations(replace(record, warnings=warned), test)
        whole = result.polarization
        if fitted and whole.q_error > 0 and not (whole.detected or test):
            own += (hidden := hidden_change(result._statistic, result._centre))
            result._record = replace(result._record, warnings=warned + hidden)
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

    def save(self, path: PathLike) -> None:
        """Write the result as JSON, which `read_result` opens."""
        self._written(json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n", path)
