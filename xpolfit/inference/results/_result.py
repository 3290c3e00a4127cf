"""What a fit and a posterior have in common: a record that can be saved, and the data if they are at hand."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from xpolfit._errors import InputError, suggest
from xpolfit._report import Block, Printable, Rows, rounded
from xpolfit._types import Array, Band, Json, Number, PathLike
from xpolfit._units import number
from xpolfit.data import Data, datasets, describe
from xpolfit.estimation import (
    DETECTION,
    Polarization,
    band_polarization,
    channel_sums,
    detection_threshold,
    polarization_rows,
)
from xpolfit.formats import write_text
from xpolfit.inference import _derived
from xpolfit.inference._derived import Derived, Measurement
from xpolfit.inference.checks import Agreement
from xpolfit.inference.optimize import Interval
from xpolfit.inference.results import _provenance, _tables
from xpolfit.inference.results._parts import differing_bins, polarization_changes, source_names
from xpolfit.inference.results._records import FittedParameter, Record
from xpolfit.likelihood import JointStatistic
from xpolfit.models import title

if TYPE_CHECKING:
    from astropy.table import Table

_OWN_SHARE = 0.7


class Result(Printable):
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

    def _measure(self, function: Derived, unit: str) -> Measurement:
        raise NotImplementedError

    def _measure_polarization(
        self, function: Derived, band: tuple[float, float], **more: float
    ) -> Polarization:
        raise NotImplementedError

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
        known = [form for full in parameters for form in (full, full.partition(".")[2])]
        raise InputError(f"the result has no parameter '{name}'{suggest(wanted, known)}")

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

    @property
    def parameters(self) -> dict[str, FittedParameter]:
        return {name: self[name] for name in self._record.parameters}

    @property
    def names(self) -> list[str]:
        """The free parameters, in the order of `covariance`."""
        return list(self._record.covariance.names)

    @property
    def covariance(self) -> Array:
        return self._record.covariance.matrix.copy()

    @property
    def converged(self) -> bool:
        return self._record.converged

    @property
    def message(self) -> str:
        """Whether it converged, and if not, why."""
        return self._record.message

    @property
    def warnings(self) -> list[str]:
        return list(self._record.warnings)

    @property
    def agreement(self) -> Agreement | None:
        """How well the best fit describes the data. None for a result saved by release 1."""
        return self._record.agreement

    @property
    def data(self) -> Data:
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

    def _with_polarizations(self, **more: Any) -> Any:
        """The record, completed."""
        whole = self.band_polarization()
        bins = {label: self.band_polarization(group=label) for label in differing_bins(self._statistic)}
        names = source_names(self._statistic)
        sources = {label: self.band_polarization(component=name) for label, name in names.items()}
        return replace(self._record, polarization=whole, bins=bins, sources=sources, **more)

    def band_polarization(
        self, energy: Band | None = None, *, component: str | None = None, group: str | None = None
    ) -> Polarization:
        """q = ∫Q dE / ∫I dE and likewise u, over photons in `energy` (keV), of the model or a component.

        This is the model's average. Where it rests on data outside the band or group, `model_average` is
        true, and `detection` and `upper_limit` claim no more than the selection's own data show.
        """
        statistic = self._statistic
        sets = _derived.chosen_sets(statistic, group, polarimetric=True)
        band = _derived.band_of(statistic, energy, sets)
        function = _derived.stokes(
            statistic, sets, band, _derived.view_of(statistic, component), self._centre
        )
        information = statistic.information(self._centre) if (energy, component, group) == (None,) * 3 else 0
        mdp = detection_threshold(DETECTION) / math.sqrt(information) if information > 0 else math.nan
        found = self._measure_polarization(function, band, mdp99=mdp)
        # A model that turns averages to nearly zero whatever the data, which is no limit on their mean.
        if energy is None and group is None and (component or not polarization_changes(statistic)):
            return found
        own = statistic.information(self._centre, sets, band)
        variance = np.linalg.eigvalsh(found.covariance)[-1] if np.isfinite(found.covariance).all() else np.inf
        # No measurement of a selection has errors below what its own data allow.
        borrowed = 0 < variance * max(own, 1e-30) < _OWN_SHARE
        if component is not None and energy is not None:
            borrowed |= own < _OWN_SHARE * statistic.information(self._centre, sets)
        if not borrowed:
            return found
        sums = channel_sums(Data([datasets(self.data)[index] for index in sets]), complete_only=True)
        return found._as_average(band_polarization(sums, band) if sums and own > 0 else None)

    def _flux(
        self,
        energy: Band | None,
        component: str | None,
        absorbed: bool | Iterable[str],
        group: str | None,
        photons: bool,
        z: float = 0,
    ) -> Derived:
        statistic = self._statistic
        chosen, sets = _derived.chosen_sets(statistic, group), datasets(statistic.data)
        first = [
            index for index in chosen if sets[index].labels["detector"] == sets[chosen[0]].labels["detector"]
        ]
        low, high = _derived.band_of(statistic, energy, first)
        view = _derived.view_of(statistic, component, absorbed)
        return _derived.flux(statistic, first, (low / (1 + z), high / (1 + z)), view, photons)

    def flux(
        self,
        energy: Band | None = None,
        *,
        component: str | None = None,
        absorbed: bool | Iterable[str] = True,
        group: str | None = None,
        photons: bool = False,
    ) -> Measurement:
        """∫ E I dE in erg/cm²/s, or ∫ I dE in photons/cm²/s, over `energy` in keV.

        `absorbed=False` removes every absorber; a list of names removes those factors.
        The flux is the first detector's, with its `constant`, averaged over any bins and observations.
        `group`, such as "DU2" or "phase3", narrows that.
        """
        function = self._flux(energy, component, absorbed, group, photons)
        return self._measure(function, "photons/cm²/s" if photons else "erg/cm²/s")

    def luminosity(
        self,
        energy: Band,
        *,
        distance: Number | None = None,
        redshift: float = 0.0,
        component: str | None = None,
        absorbed: bool | Iterable[str] = True,
        group: str | None = None,
    ) -> Measurement:
        """4πD² × flux in erg/s, for `energy` in keV in the source's frame.

        D is `distance` in kpc, or the Planck 2018 luminosity distance at `redshift`. It adds no error.
        """
        redshift = number(redshift, "", "redshift")
        area = _derived.sphere(distance, redshift)
        flux = self._flux(energy, component, absorbed, group, False, redshift)
        return self._measure(lambda values: area * flux(values), "erg/s")

    def _input_paths(self) -> list[Path]:
        if self._attached:
            return [each.path for each in _provenance.input_files(self._attached)]
        return [Path(each["path"]) for each in self._record.inputs]

    def to_dict(self) -> Json:
        """The whole record, as plain data that JSON can hold."""
        if not self._record.versions:
            self._record = replace(
                self._record,
                inputs=[each.record() for each in _provenance.input_files(self._statistic)],
                signature=_provenance.data_signature(self.data),
                versions=_provenance.versions(),
            )
        return self._record.to_json()

    def to_table(self) -> "Table":
        """The parameters as an astropy table."""
        return _tables.to_table(self._record)

    def _written(self, text: str, path: PathLike | None) -> str:
        if path is not None:
            write_text(path, text, self._input_paths())
        return text

    def to_csv(self, path: PathLike | None = None) -> str:
        return self._written(_tables.to_csv(self._record), path)

    def to_latex(self, path: PathLike | None = None) -> str:
        return self._written(_tables.to_latex(self._record), path)

    def _parameter_rows(self) -> Rows:
        rows, spans = [], ["Interval"] if self._intervals else []
        for each in self._record.parameters.values():
            if each.nuisance and ".shape" in each.name:
                continue
            value, error = rounded(each.value, each.error)
            state = "AT LIMIT" if each.at_limit else f"= {each.link}" if each.link else "frozen" * each.frozen
            span = f"{each.interval._text} ({100 * each.interval.cl:.4g}%)" if each.interval else ""
            rows.append(
                [each.name, value, error if each.error else "", *[span] * len(spans), each.unit, state]
            )
        return Rows(["Parameter", "Value", "Error (1σ)", *spans, "Unit", ""], rows)

    def _statistic_lines(self) -> list[str]:
        statistic = self._record.statistic
        total = f"Statistic {statistic.value:.2f}"
        if statistic.unbinned:
            total += " (unbinned, so only its differences have a meaning)"
        else:
            total += f" with {statistic.dof} degrees of freedom"
        return [total, repr(self.agreement)] if self.agreement else [total]

    def _polarization_blocks(self) -> list[Block]:
        record, whole = self._record, self.polarization
        shown = [whole] if whole.pd > 0 or whole.q_error > 0 else []
        if not (record.bins or record.sources or record.polarization_test):
            return [polarization_rows(shown)] if shown else []
        parts = record.sources | record.bins | ({"mean": whole} if shown else {})
        blocks: list[Block] = (
            [polarization_rows(list(parts.values()), {"Part": list(parts)})] if parts else []
        )
        if test := record.polarization_test:
            blocks.append(
                "The polarization is not the same throughout, so its mean may hide it. Against none at all:\n"
                f"ΔS = {test.delta_statistic:.1f} for {test.delta_dof} parameters, p = {test.p_value:.2g} "
                f"({test.method})"
            )
        return blocks

    def _blocks(self) -> list[Block]:
        record = self._record
        target, table, *rest = describe(record.data)
        assert isinstance(table, Rows)
        rows = [
            [*row, f"{term.value:.2f} ({term.name})", str(term.bins)]
            for row, term in zip(table.rows, record.statistic.terms, strict=True)
        ]
        table = Rows([*table.header, "Statistic", "Bins"], rows)
        warned = [f"WARNING: {text}" for text in self.warnings]
        return [
            *[target, table, *rest, title(record.model), self._parameter_rows()],
            *self._polarization_blocks(),
            "\n".join([*self._statistic_lines(), *self._method(), self.message, *warned]),
        ]

    def _method(self) -> Iterable[str]:
        return []
