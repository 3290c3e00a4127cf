"""What a result says, as records with named fields, and their form in JSON.

To save one more fact, add a field with a default: files that lack it still open.
"""

import copy
import math
import re
from collections.abc import Container
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from xpolfit._report import FORMAT, plain
from xpolfit._types import Array, Json
from xpolfit.estimation import Estimate, Polarization
from xpolfit.inference.checks import Agreement, Comparison
from xpolfit.inference.optimize import FailureName, Interval
from xpolfit.likelihood import JointStatistic

Kind = TypeVar("Kind")
_NAMED_PARTS = ("bins", "sources", "components")
_UNMEASURED = Polarization._from_estimate((0, 0), Estimate(math.nan, math.nan, np.full((2, 2), math.nan)))


def _read(kind: type[Kind], saved: Json, **given: Any) -> Kind:
    """A record from the keys that name its fields, and any fields that are `given` instead."""
    values = {}
    for each in fields(kind):  # type: ignore[arg-type]
        if each.init and each.name in saved:
            values[each.name] = _number(saved[each.name]) if each.type is float else saved[each.name]
    return kind(**values | given)


def _polarizations(saved: Json) -> dict[str, Polarization]:
    return {name: Polarization._from_dict(each) for name, each in saved.items()}


def _number(saved: float | None, null: float = math.nan) -> float:
    """JSON has only null for a number that is not finite."""
    return null if saved is None else float(saved)


@dataclass(frozen=True)
class FittedParameter:
    """A parameter of a result, by its full `name`, with its `value` in `unit`.

    `error` is 1σ: 0 if the parameter is `frozen`, and NaN if the fit gives none. `link` is the expression
    that it follows, if any, and `at_limit` says that it ended on a hard limit.
    """

    name: str
    value: float
    error: float
    unit: str
    frozen: bool
    link: str
    at_limit: bool


@dataclass(frozen=True)
class ParameterRecord(FittedParameter):
    """All that a result keeps of a parameter. A `nuisance` one belongs to the data, not to the model."""

    limits: tuple[float, float]
    period: float | None
    nuisance: bool
    alias: str
    interval: Interval | None = None

    @property
    def component(self) -> str:
        """As the model names it, such as polconst_5."""
        return self.name.partition(".")[0]

    @property
    def component_kind(self) -> str:
        """The component's name with no number."""
        return re.sub(r"_\d+$", "", self.alias.partition(".")[0])

    @property
    def own_name(self) -> str:
        """With no component or group, such as psi.rate."""
        return self.name.partition("[")[0].partition(".")[2]

    @property
    def labels(self) -> list[str]:
        """Of the group that it belongs to; none if it is shared."""
        return [label for label in self.name.partition("[")[2].removesuffix("]").split(",") if label]

    @classmethod
    def from_json(cls, name: str, saved: Json) -> Self:
        (lower, upper), interval = saved["limits"], None
        if ends := saved.get("interval"):
            low, high = _number(ends["lower"], -math.inf), _number(ends["upper"], math.inf)
            interval = _read(Interval, ends, name=name, value=_number(saved["value"]), lower=low, upper=high)
        limits = _number(lower, -math.inf), _number(upper, math.inf)
        return _read(cls, saved, name=name, limits=limits, interval=interval)


def parameter_records(
    statistic: JointStatistic, values: Array, errors: Array, at_limit: Container[int] = ()
) -> dict[str, ParameterRecord]:
    aliases, records = {entry.shared.name: entry.alias for entry in statistic.model._entries}, {}
    for column, slot in enumerate(statistic.slots):
        base = slot.name.partition("[")[0]
        records[slot.name] = ParameterRecord(
            name=slot.name,
            value=float(values[column]),
            error=float(errors[column]) if math.isfinite(errors[column]) else math.nan,
            unit=slot.spec.unit,
            frozen=bool(slot.frozen),
            link=slot.link.text if slot.link else "",
            at_limit=column in at_limit,
            limits=(float(slot.lower), float(slot.upper)),
            period=slot.period,
            nuisance=slot.nuisance,
            alias=aliases.get(base, base),
        )
    return records


@dataclass(frozen=True)
class Amplitude:
    """The polarization that one component's `degree` and angle stand for.

    `angles` names the parameters that mean nothing unless it is detected.
    """

    degree: str
    angles: list[str]
    value: Polarization
    changes: bool


@dataclass(frozen=True)
class TermRecord:
    """One data set's share of S. `name` is the statistic's, and `bins` counts events if they are unbinned."""

    file: str
    name: str
    value: float
    bins: int


@dataclass(frozen=True)
class StatisticRecord:
    """S at the best fit."""

    value: float
    dof: int
    terms: list[TermRecord]

    @property
    def unbinned(self) -> bool:
        """If so, only differences of S have a meaning."""
        return any(term.name in ("unbinned", "weighted") for term in self.terms)


@dataclass(frozen=True)
class CovarianceRecord:
    """Of the free parameters, in the order of `names`."""

    names: list[str]
    matrix: Array


@dataclass(frozen=True)
class ChainRecord:
    """A chain's length and diagnostics. Times are in steps."""

    seed: int
    walkers: int
    steps: int
    burn: int
    autocorrelation_time: float
    effective_samples: float
    r_hat: float


@dataclass(frozen=True, kw_only=True)
class Record:
    """What fits and posteriors share. `model`, `data` and `inputs` are those objects' own summaries."""

    kind: ClassVar[str]
    converged: bool
    message: str
    statistic: StatisticRecord
    parameters: dict[str, ParameterRecord]
    covariance: CovarianceRecord
    model: Json
    data: list[Json]
    polarization: Polarization = _UNMEASURED  # A new result derives it from the fields above.
    bins: dict[str, Polarization] = field(default_factory=dict)
    sources: dict[str, Polarization] = field(default_factory=dict)
    components: dict[str, Polarization] = field(default_factory=dict)
    amplitudes: list[Amplitude] = field(default_factory=list)
    polarization_test: Comparison | None = None
    agreement: Agreement | None = None
    warnings: list[str] = field(default_factory=list)
    # Checksums of large files take time, so these three wait until they are wanted.
    inputs: list[Json] = field(default_factory=list)
    signature: list[list[float]] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    # An opened record is given back as its release wrote it. `replace` drops this.
    original: Json | None = field(default=None, init=False)

    @property
    def caveat(self) -> str:
        """Why the values are no result, if they are not. A table that travels alone must say it."""
        return "" if self.converged else self.message

    def to_json(self) -> Json:
        if self.original:
            return copy.deepcopy(self.original)
        saved = {"format": FORMAT, "kind": self.kind, **plain(self)}
        saved["polarization"] = self.polarization.to_dict()
        for key in _NAMED_PARTS:
            saved[key] = {name: each.to_dict() for name, each in getattr(self, key).items()}
        del saved["original"]
        for parameter in saved["parameters"].values():
            del parameter["name"]
            if interval := parameter.pop("interval"):
                # A posterior's intervals have converged if its chain has.
                repeated = ("name", "value") if self.kind == "fit" else ("name", "value", "converged")
                parameter["interval"] = {key: interval[key] for key in interval if key not in repeated}
        return saved

    @classmethod
    def from_json(cls, saved: Json, **given: Any) -> Self:
        statistic, names = saved["statistic"], saved["covariance"]["names"]
        terms = [_read(TermRecord, each) for each in statistic["terms"]]
        matrix = np.array(saved["covariance"]["matrix"], dtype=float).reshape(len(names), len(names))
        record = _read(
            cls,
            saved,
            statistic=StatisticRecord(_number(statistic["value"], math.inf), int(statistic["dof"]), terms),
            parameters={name: ParameterRecord.from_json(name, p) for name, p in saved["parameters"].items()},
            covariance=CovarianceRecord(names, matrix),
            polarization=Polarization._from_dict(saved["polarization"]),
            **{key: _polarizations(saved.get(key, {})) for key in _NAMED_PARTS},
            amplitudes=[
                _read(Amplitude, each, value=Polarization._from_dict(each["value"]))
                for each in saved.get("amplitudes", [])
            ],
            polarization_test=_read(Comparison, test) if (test := saved.get("polarization_test")) else None,
            agreement=_read(Agreement, saved["agreement"]) if saved.get("agreement") else None,
            warnings=list(saved["warnings"]),
            **given,
        )
        object.__setattr__(record, "original", saved)
        return record


@dataclass(frozen=True, kw_only=True)
class FitRecord(Record):
    """`fitted` is false if the model was only evaluated."""

    kind = "fit"
    fitted: bool
    failure: FailureName

    @property
    def caveat(self) -> str:
        return super().caveat if self.fitted else self.message

    @classmethod
    def from_json(cls, saved: Json, **given: Any) -> Self:
        # Release 1 gave failures no names.
        return super().from_json(saved, failure=saved.get("failure", "" if saved["converged"] else "unnamed"))


@dataclass(frozen=True, kw_only=True)
class PosteriorRecord(Record):
    """Parameters are medians and standard deviations. The statistic and the agreement are the fit's."""

    kind = "posterior"
    priors: dict[str, str]
    chain: ChainRecord
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_json(cls, saved: Json, **given: Any) -> Self:
        time = _number(saved["chain"]["autocorrelation_time"], math.inf)
        return super().from_json(saved, chain=_read(ChainRecord, saved["chain"], autocorrelation_time=time))
