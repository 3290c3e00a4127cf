"""`Model`: an expression and the settings of its parameters."""

import copy
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from xpolfit._errors import InputError, suggest
from xpolfit._report import Block, Printable, Rows
from xpolfit._types import Array, Number, PathLike, Time
from xpolfit._units import increasing, number
from xpolfit.formats import plain_characters
from xpolfit.models import _settings
from xpolfit.models._binding import Binding
from xpolfit.models._component import Component, ParameterSpec
from xpolfit.models._definitions import declared
from xpolfit.models._emission import ONE_CYCLE, ONE_CYCLE_WEIGHTS, averaged
from xpolfit.models._evaluation import Evaluator
from xpolfit.models._finder import ComponentFinder
from xpolfit.models._slots import Entry
from xpolfit.models.expression import (
    BracketedFactors,
    bracketed_as_in_release_1,
    called,
    energies_of,
    leaves,
    parse,
    rescaled,
)
from xpolfit.models.parameters import Parameter, function_name
from xpolfit.models.xspec import local_libraries

_GAIN = (
    ParameterSpec("slope", 1.0, "", 0.5, 1.5, frozen=True),
    ParameterSpec("offset", 0.0, "keV", -1.0, 1.0, frozen=True),
)


class Model(Printable):
    """An Xspec model expression, such as "constant*tbabs*(polconst*diskbb + polconst*powerlaw)".

    `model["nH"]` is a `Parameter`, and `model["nH"] = 0.5` sets its value. A name is `component.name`, or
    `name` alone if that is unique; a repeated component takes its position, as in `polconst_5.A`; one
    group's own value is `factor[DU2]`. `gain.slope` and `gain.offset` exist in every model, per detector.

    abund, xsect: Xspec's abundance and cross-section tables. `abund` may be a file of 30 numbers.
    components: your own components, made with `component` or `mdefine`.
    xset: Xspec's `xset` names and values, such as {"APECROOT": "3.0.9"}.
    model_data: the folder of Xspec's model data files; by default $XPOLFIT_MODEL_DATA.
    local_models: compiled libraries of local models, or their folders, each with its lmodel.dat.
    energies: the grid on which the model is computed, if not the response's: bin edges in keV, or the
        arguments of Xspec's `energies`, such as "0.1 100 1000 log".
    """

    def __init__(
        self,
        expression: str,
        *,
        abund: PathLike = "angr",
        xsect: str = "vern",
        components: Iterable[Component] = (),
        xset: Mapping[str, object] | None = None,
        model_data: PathLike | None = None,
        local_models: PathLike | Iterable[PathLike] = (),
        energies: str | Sequence[float] | Array | None = None,
    ) -> None:
        self._expression = str(expression).strip()
        self._absorption = _settings.absorption_of(abund, xsect)
        self._energies = energies_of(energies)
        own = {component.name.lower(): component for component in components}
        library = _settings.library_of(xset, model_data, local_libraries(local_models or ()))
        find = ComponentFinder(self._absorption, own, library)
        self._written_tree = parse(self._expression, find)
        self._tree = self._energies.around(self._written_tree) if self._energies else self._written_tree
        self._library = find.library_used()
        self._release_1_reading = bracketed_as_in_release_1(self._expression, self._written_tree)
        self._epoch: float | None = None
        self._plain_entries: list[Entry] = []
        self._coefficients: dict[tuple[str, ParameterSpec], Entry] = {}
        self._component_names: list[str] = []
        for leaf in leaves(self._tree):
            name, numbered = leaf.component.name, f"{leaf.component.name}_{leaf.position + 1}"
            self._component_names.append(
                numbered if name in self._component_names or name == "gain" else name
            )
            for spec in leaf.component.parameters:
                self._add(leaf.position, self._component_names[-1], numbered, spec, untied=name == "constant")
        for spec in _GAIN:
            self._add(None, "gain", "gain", spec, untied=True)
        # cflux sets the flux itself, which leaves one norm inside it with no effect.
        for inner in rescaled(self._tree):
            first = next(leaf for leaf in inner if leaf.component.kind == "additive")
            [entry for entry in self._entries if entry.position == first.position][-1].shared.frozen = True

    def _add(self, position: int | None, owner: str, alias: str, spec: ParameterSpec, untied: bool) -> None:
        steady = position is None or spec.role in ("offset", "size")
        parameter = Parameter(f"{owner}.{spec.name}", spec, self._full_name, steady=steady)
        self._plain_entries.append(Entry(position, f"{alias}.{spec.name}", parameter, untied))

    def _coefficient(self, owner: Entry, spec: ParameterSpec) -> Entry:
        name, alias = (f"{each.partition('.')[0]}.{spec.name}" for each in (owner.shared.name, owner.alias))
        if (name, spec) not in self._coefficients:
            parameter = Parameter(name, spec, self._full_name, steady=True)
            self._coefficients[name, spec] = Entry(owner.position, alias, parameter, False, owner=owner)
        return self._coefficients[name, spec]

    @property
    def _entries(self) -> list[Entry]:
        """Every parameter, each followed by the coefficients with which it varies."""
        entries = []
        for entry in self._plain_entries:
            specs = [spec for variation in entry.shared._variations for spec in variation.coefficients]
            entries += [entry, *(self._coefficient(entry, spec) for spec in specs)]
        return entries

    def _find(self, name: str) -> tuple[Entry, str]:
        """The entry that a name means, and the group's label in it."""
        parts = re.fullmatch(r"\s*([^\[\]]*?)\s*(?:\[([^\[\]]+)\])?\s*", plain_characters(str(name))[:300])
        base = parts[1].lower() if parts else ""
        found = [e for e in self._entries if base in (e.shared.name.lower(), e.alias.lower())]
        found = found or [e for e in self._entries if base == e.shared._spec.name.lower()]
        found = [entry for entry in found if entry.position is not None] or found
        if len(found) > 1:
            raise InputError(f"parameter '{name}' is ambiguous: {', '.join(e.shared.name for e in found)}")
        if not (parts and found):
            known = [n for e in self._entries for n in (e.shared.name, e.shared._spec.name)]
            near = suggest(base, known) or f"; its parameters are {', '.join(p.name for p in self)}"
            raise InputError(f"the model has no parameter '{name}'{near}")
        return found[0], "".join((parts[2] or "").split())

    def _full_name(self, name: str) -> str:
        entry, label = self._find(name)
        return f"{entry.shared.name}[{label}]" if label else entry.shared.name

    def __getitem__(self, name: str) -> Parameter:
        entry, label = self._find(name)
        if label and label.lower() not in entry.own:
            shared = entry.shared
            entry.own[label.lower()] = Parameter(
                f"{shared.name}[{label}]", shared._spec, self._full_name, shared
            )
        return entry.own[label.lower()] if label else entry.shared

    def _ipython_key_completions_(self) -> list[str]:
        """Every name that `model[name]` takes, in full and, where that is enough, short."""
        full = [parameter.name for parameter in self]
        short = [name.partition(".")[2] for name in full]
        return full + [name for name in short if short.count(name) == 1]

    def __setitem__(self, name: str, value: Any) -> None:
        self[name].set(value)

    def __iter__(self) -> Iterator[Parameter]:
        """The shared parameters, each followed by the groups' own that have been set."""
        for entry in self._entries:
            if entry.active:
                yield entry.shared
                yield from entry.overrides.values()

    def set(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """Set several values, as in `model.set(PhoIndex=2, A=0.1)` or `model.set({"diskbb.norm": 100})`."""
        for name, value in {**(values or {}), **named}.items():
            self[name] = value
        return self

    @property
    def epoch(self) -> float | None:
        """The MJD, in the data's time scale, from which time is counted. Set a number or an astropy Time.

        With None it is the middle of the polarimeter's data. A fit's own model holds the epoch that it used.
        """
        return self._epoch

    @epoch.setter
    def epoch(self, epoch: Number | Time | None) -> None:
        mjd = epoch.tt.mjd if hasattr(epoch, "tt") else epoch  # type: ignore[union-attr]
        found = None if mjd is None else number(mjd, "", "epoch")
        if found is not None and not 15_000 < found < 100_000:
            raise InputError(f"epoch: {found:g} is not an MJD")
        self._epoch = found

    @property
    def expression(self) -> str:
        """As it was given."""
        return self._expression

    @property
    def abund(self) -> str:
        """The name of the table of abundances."""
        return self._absorption.abund

    @property
    def xsect(self) -> str:
        """The name of the table of cross-sections."""
        return self._absorption.xsect

    @property
    def xset(self) -> dict[str, str]:
        """The `xset` names, in capitals, and their values."""
        return dict(self._library.xset)

    @property
    def _files(self) -> list[Path]:
        components = [each for leaf in leaves(self._tree) for each in called(leaf.component)]
        tables = [Path(each.file) for each in components if each.file]
        return tables + _settings.files_read(self._absorption, self._library.local)

    @property
    def _options(self) -> dict[str, Any]:
        """The optional settings that are in use, as plain data."""
        record = _settings.optional_record(self._absorption, self._library, self._energies)
        varying = [entry.shared for entry in self._plain_entries if entry.shared._variations]
        if varying:
            record["vary"] = {each.name: [rule.record for rule in each._variations] for each in varying}
        if self._epoch is not None:
            record["epoch"] = self._epoch
        return record if self._release_1_reading == self._expression else {**record, "brackets": "xspec"}

    def copy(self) -> Self:
        """A model with the same settings, which can be changed on its own."""
        # Components never change, and a table's may be large.
        shared = self._tree, self._written_tree, self._energies, self._library
        return copy.deepcopy(self, {id(each): each for each in shared})

    def _bind(self, labels: list[Mapping[str, str]], strict: bool = True) -> Binding:
        return Binding(self._entries, self._tree, labels, strict)

    def evaluate(self, edges: Any, group: str = "") -> tuple[Array, Array, Array]:
        """I, Q and U in photons/cm²/s for each bin between `edges` in keV, at the epoch and over a pulse.

        `group` chooses among values that differ by group, such as "DU2" or "DU2,phase3".
        """
        grid = np.array(increasing(edges, "keV", "edges"))
        binding = self._bind([{label: label for label in group.split(",") if label}], strict=False)
        batch = Evaluator(self._tree, binding).batch(binding.linked(binding.values[None]))
        photons = averaged(batch(0, grid, ONE_CYCLE), ONE_CYCLE_WEIGHTS)
        return photons.intensity[0], photons.linear[0].real, photons.linear[0].imag

    def _record(self) -> dict[str, Any]:
        """All that is needed to make the model again, as plain data. Priors are left out."""
        settings = {}
        for parameter in self:
            kept = {key: value for key, value in parameter._settings.items() if key != "prior"}
            if kept.get("link"):
                kept["link"] = kept["link"].text
            settings[parameter.name] = kept
        definitions = [leaf.component.definition for leaf in leaves(self._tree) if leaf.component.definition]
        return {
            "expression": self._expression,
            **({"definitions": list(dict.fromkeys(definitions))} if definitions else {}),
            "abund": self.abund,
            "xsect": self.xsect,
            **self._options,
            "settings": settings,
        }

    @classmethod
    def _from_record(
        cls, record: Mapping[str, Any], own: Iterable[Component | Callable[..., Any]] = ()
    ) -> "Model":
        """`own` holds the user's components, and the functions by which parameters vary."""
        own = list(own)
        functions = {function_name(each): each for each in own if callable(each)}
        components = [each for each in own if not callable(each)]
        components += map(declared, record.get("definitions", ()))
        keywords = {**_settings.saved_keywords(record), "components": components}
        try:
            model = cls(record["expression"], **keywords)
        except BracketedFactors as refused:  # Only release 1 can have saved this form.
            return cls._from_record({**record, "expression": refused.flattened}, own)
        if "brackets" not in record and model._release_1_reading != model._expression:
            model = cls(model._release_1_reading, **keywords)
        model.epoch = record.get("epoch")
        for name, rules in record.get("vary", {}).items():
            for rule in rules:
                if rule["by"] != "function":
                    model[name].vary(rule["by"], rule["order"])
                elif rule["name"] in functions:
                    options = {key: rule[key] for key in ("limits", "search", "units", "frozen")}
                    model[name].vary(functions[rule["name"]], **options)
                else:
                    raise InputError(f"{name} varies by your function {rule['name']}: give it in components=")
        for name, settings in record["settings"].items():
            parameter = model[name]
            parameter._settings = {
                key: settings[key] for key in ("value", "frozen", "link") if key in settings
            }
            if "axes" in settings:
                parameter._settings["axes"] = tuple(settings["axes"])
            if "limits" in settings:
                low, high = settings["limits"]
                parameter._settings["limits"] = (
                    -np.inf if low is None else low,
                    np.inf if high is None else high,
                )
            if settings.get("link"):
                parameter.link(settings["link"])
        return model

    def _blocks(self) -> list[Block]:
        rows = []
        for entry in filter(lambda entry: entry.active, self._entries):
            for parameter in (entry.shared, *entry.overrides.values()):
                untied = (
                    f", one per {' and '.join(entry.axes)}"
                    if entry.axes and parameter is entry.shared
                    else ""
                )
                limits = "{:g} to {:g}".format(*parameter.limits)
                rows.append(
                    [
                        parameter.name,
                        f"{parameter.value:.6g}",
                        parameter.unit,
                        limits,
                        parameter._state + untied,
                    ]
                )
        return [title(self._record()), Rows(["Parameter", "Value", "Unit", "Limits", "State"], rows)]


def title(record: Mapping[str, Any]) -> str:
    epoch = f"; time in days from MJD {record['epoch']:.5f}" if "epoch" in record else ""
    return f"Model: {record['expression']}  ({_settings.described(record)}{epoch})"


def as_model(model: "Model | str") -> Model:
    return model if isinstance(model, Model) else Model(model)
