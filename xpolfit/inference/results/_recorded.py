"""What a result has on record, and its parameters by name."""

from dataclasses import replace

import numpy as np

from xpolfit._errors import InputError, suggest
from xpolfit._types import Array
from xpolfit.data import Data
from xpolfit.estimation import (
    Polarization,
)
from xpolfit.inference.checks import Agreement
from xpolfit.inference.optimize import Interval
from xpolfit.inference.results._records import FittedParameter, Record
from xpolfit.likelihood import JointStatistic


class Recorded:
    """A record of what was found, with the statistic that found it unless the data are not at hand."""

    def __init__(self, record: Record, statistic: JointStatistic | None) -> None:
        self._record, self._attached = record, statistic

    @property
    def _statistic(self) -> JointStatistic:
        if self._attached is None:
            raise InputError("this needs the data: open the result with read_result(file, data)")
        return self._attached

    @property
    def _centre(self) -> Array:
        """Every slot's reported value."""
        return np.array([each.value for each in self._record.parameters.values()])

    def _matches(self, name: str) -> list[str]:
        """As for a model: any letter case, and without the component if that is unique. A name without
        a group stands for all its groups.
        """
        parameters, wanted = self._record.parameters, "".join(str(name).lower().split())
        forms = {}
        for full, each in parameters.items():
            base, bracket, label = full.lower().partition("[")
            stems = base, each.alias.lower(), base.partition(".")[2]
            forms[full] = [stem + bracket + label for stem in stems] + list(stems)
        for rank in range(6):
            found = [full for full in parameters if forms[full][rank] == wanted]
            found = [full for full in found if not parameters[full].nuisance] or found
            if len({full.partition("[")[0] for full in found}) > 1:
                raise InputError(f"parameter '{name}' is ambiguous: {', '.join(found)}")
            if found:
                return found
        stem, _, labels = wanted.removesuffix("]").partition("[")
        # Bins of time share their background's shape, which answers to the name of each.
        shared = (full for full, each in parameters.items() if each.nuisance and stem in forms[full])
        if found := [full for full in shared if self._within_group(full, labels)]:
            return found
        known = [form for full in parameters for form in (full, full.partition(".")[2])]
        raise InputError(f"the result has no parameter '{name}'{suggest(wanted, known)}")

    def _within_group(self, full: str, labels: str) -> bool:
        """Whether these are the labels of a data set that a parameter applies to."""
        own, asked = set(full.lower().partition("[")[2].removesuffix("]").split(",")), set(labels.split(","))
        groups = ({text.lower() for text in each["labels"].values()} for each in self._record.data)
        return any(own <= asked <= group for group in groups)

    def _full_name(self, name: str) -> str:
        if name in self._record.parameters:
            return name
        found = self._matches(name)
        if len(found) > 1:
            raise InputError(f"parameter '{name}' has several values: {', '.join(found)}")
        return found[0]

    def _column(self, name: str) -> int:
        return list(self._record.parameters).index(self._full_name(name))

    @property
    def _intervals(self) -> list[Interval]:
        return [each.interval for each in self._record.parameters.values() if each.interval]

    def _keep(self, interval: Interval) -> None:
        """Show this interval in reports and tables from now on."""
        each = self._record.parameters[interval.name]
        changed = {each.name: replace(each, interval=replace(interval, value=each.value))}
        self._record = replace(self._record, parameters=self._record.parameters | changed)

    def __getitem__(self, name: str) -> FittedParameter:
        each = self._record.parameters[self._full_name(name)]
        return FittedParameter(
            each.name, each.value, each.error, each.unit, each.frozen, each.link, each.at_limit
        )

    def _ipython_key_completions_(self) -> list[str]:
        """Every name that `result[name]` takes, in full and, where that is enough, short."""
        full = list(self._record.parameters)
        short = [name.partition(".")[2] for name in full]
        return full + [name for name in short if self._is_unique(name)]

    def _is_unique(self, name: str) -> bool:
        try:
            return len(self._matches(name)) == 1
        except InputError:
            return False

    @property
    def parameters(self) -> dict[str, FittedParameter]:
        """Every parameter by its full name, frozen and linked ones too."""
        return {name: self[name] for name in self._record.parameters}

    @property
    def names(self) -> list[str]:
        """The free parameters, in the order of `covariance`."""
        return list(self._record.covariance.names)

    @property
    def covariance(self) -> Array:
        """Of the free parameters, in the order of `names`."""
        return self._record.covariance.matrix.copy()

    @property
    def converged(self) -> bool:
        """Whether the fit or the chain converged. `message` says why not."""
        return self._record.converged

    @property
    def message(self) -> str:
        """Whether it converged, and if not, why."""
        return self._record.message

    @property
    def warnings(self) -> list[str]:
        """What may make the result mislead, in the data or in the fit."""
        return list(self._record.warnings)

    @property
    def agreement(self) -> Agreement | None:
        """How well the best fit describes the data. None for a result saved by release 1."""
        return self._record.agreement

    @property
    def data(self) -> Data:
        """The data that were fitted. A result that was opened without them raises `InputError`."""
        return self._statistic.data

    @property
    def polarization(self) -> Polarization:
        """The model's average over the data's band, weighted by photon flux."""
        return self._record.polarization

    @property
    def bins(self) -> dict[str, Polarization]:
        """The polarization of each bin of split data, by label. Empty if the model ties them."""
        return dict(self._record.bins)

    @property
    def sources(self) -> dict[str, Polarization]:
        """The polarization of each source on a field, by its sky component.

        With `polradial` the angle counts from the radius, and the name ends in "(radial)".
        """
        return dict(self._record.sources)

    @property
    def components(self) -> dict[str, Polarization]:
        """The polarization of each additive component. Empty if they share it, or are the `sources`."""
        return dict(self._record.components)
