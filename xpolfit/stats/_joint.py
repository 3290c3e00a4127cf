"""The joint statistic of a model on any mix of data sets."""

import copy
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data._data import Data
from xpolfit.data._events import Events
from xpolfit.data._spectra import Spectrum
from xpolfit.models._evaluation import WHOLE, Evaluator, Stokes, View
from xpolfit.models._model import Model
from xpolfit.stats._terms import EventTerm, SpectrumTerm, Term

SERIES_TOLERANCE = 1e-4  # On S, for all data sets together.
_MAX_BATCH = 512


class JointStatistic:
    """Works on (n, slots) arrays of every parameter's value, with links filled in, and checks no limits."""

    def __init__(self, data: Data, model: Model) -> None:
        if not isinstance(data, Data) or not len(data):
            raise InputError("expected data from `load` or `simulate`")
        self.data, self.model = data, model.copy()
        self.binding = self.model._bind([each.labels for each in data._sets])
        self.slots = self.binding.slots
        self.evaluator = Evaluator(self.model._tree, self.binding)
        tolerance = SERIES_TOLERANCE / (2 * len(data))
        self.terms: list[Term] = []
        for each in data._sets:
            assert isinstance(each, Events | Spectrum)
            self.terms.append(EventTerm(each, tolerance) if isinstance(each, Events) else SpectrumTerm(each))
        self.nuisance = self._add_backgrounds()
        self.free = [column for column, slot in enumerate(self.slots) if slot.free]
        self.noisy = any(component.noisy for component in self.binding.components)
        self.turns = any(component.phase_rotation for component in self.binding.components)
        self.polarimetric = any(each.polarimetric for each in data._sets)
        for term in self.terms if self.turns else ():
            term.check_phase_model()
        self.lower = np.array([-np.inf if slot.period else slot.lower for slot in self.slots])
        self.upper = np.array([np.inf if slot.period else slot.upper for slot in self.slots])
        self._disks = [
            (a, b) for _, a, b, _ in self.binding.polarizations() if self.slots[a].spec.role == "q"
        ]
        self._unpolarized = False
        lows, highs = zip(*(each.band for each in data._sets), strict=True)
        self.band: tuple[float, float] = (min(lows), max(highs))  # Of all data sets together, in keV.
        # Data sets with the same grid and parameters see the same photons.
        keys = [
            (
                term.fold.edges.tobytes(),
                [slots for position, slots in columns.items() if position is not None],
            )
            for term, columns in zip(self.terms, self.binding.columns, strict=True)
        ]
        self._twins = [keys.index(key) for key in keys]

    def unpolarized(self) -> "JointStatistic":
        """The same with the source's polarization removed."""
        twin = copy.copy(self)
        twin._unpolarized = True
        twin.free = [column for column in self.free if column not in self.polarization_columns]
        return twin

    def on(self, data: Data) -> "JointStatistic":
        """The same on data of the same layout, such as a simulated replica."""
        twin = JointStatistic(data, self.model)
        twin.free, twin._unpolarized = self.free, self._unpolarized
        return twin

    @property
    def polarization_columns(self) -> list[int]:
        kinds = [None if s.position is None else self.binding.components[s.position].kind for s in self.slots]
        return [column for column, kind in enumerate(kinds) if kind in ("polarization", "rotation")]

    def _add_backgrounds(self) -> list[slice]:
        holders: dict[Any, list[EventTerm]] = {}
        for term in self.terms:
            if isinstance(term, EventTerm) and term.background:
                holders.setdefault(term.background.key, []).append(term)
        several = len({terms[0].data.labels["observation"] for terms in holders.values()}) > 1
        places, names = {}, []
        for terms in holders.values():
            first, labels = terms[0], terms[0].data.labels
            assert first.background is not None
            axes = ["detector"] + ["observation"] * several + ["bin"] * (len(terms) == 1 and "bin" in labels)
            names.append(name := ",".join(labels[axis] for axis in axes))
            slots = first.background.slots(name if names.count(name) == 1 else f"{name},{names.count(name)}")
            for term in terms:
                term.constrains = term is first
                places[id(term)] = slice(len(self.slots), len(self.slots) + len(slots))
            self.slots += slots
        return [places.get(id(term), slice(0, 0)) for term in self.terms]

    def allowed(self, values: Array) -> Array:
        inside: Any = ((values >= self.lower) & (values <= self.upper)).all(axis=1) & np.isfinite(values).all(
            axis=1
        )
        for q, u in self._disks:
            inside &= values[:, q] ** 2 + values[:, u] ** 2 <= 1 + 1e-12
        return inside

    def sources(
        self, values: Array, view: View = WHOLE, alter: Callable[[Stokes], Stokes] | None = None
    ) -> Iterator[tuple[Term, Stokes, Array]]:
        """Each term, the source's counts in it, and its background parameters."""
        batch = self.evaluator.batch(values)
        photons: dict[int, Stokes] = {}
        for index, (term, twin) in enumerate(zip(self.terms, self._twins, strict=True)):
            if twin == index:
                found = batch(index, term.fold.edges, view)
                found = Stokes(found.intensity) if self._unpolarized else found
                photons[index] = alter(found) if alter else found
            gain = self.binding.columns[index].get(None)
            fold = term.fold.with_gain(values[:, gain]) if gain else term.fold
            yield term, term.source(photons[twin], fold), values[:, self.nuisance[index]]

    def by_term(self, values: Array) -> Array:
        """S as (n, data sets). It is infinite where the model cannot give the data."""
        if len(values) > _MAX_BATCH:
            return np.concatenate(
                [self.by_term(values[i : i + _MAX_BATCH]) for i in range(0, len(values), _MAX_BATCH)]
            )
        table = np.empty((len(values), len(self.terms)))
        with np.errstate(all="ignore"):
            for index, (term, source, nuisance) in enumerate(self.sources(values)):
                table[:, index] = term.statistic(source, nuisance)
        table[~np.isfinite(table)] = np.inf
        return table

    def __call__(self, values: Array) -> Array:
        return self.by_term(values).sum(axis=1)

    def within_limits(self, values: Array) -> Array:
        """S, or infinity for the rows that break a limit, which are not evaluated."""
        allowed = self.allowed(values)
        if allowed.all() and len(values):
            return self(values)
        totals = np.full(len(values), np.inf)
        if allowed.any():
            totals[allowed] = self(values[allowed])
        return totals

    def with_standardised(self, values: Array) -> tuple[Array, Array]:
        total, vectors = np.zeros(len(values)), []
        with np.errstate(all="ignore"):
            for term, source, nuisance in self.sources(values):
                total = total + term.statistic(source, nuisance)
                vectors += term.standardised(source, nuisance)
        joined = np.concatenate(
            [np.broadcast_to(each, (len(values), each.shape[1])) for each in vectors], axis=1
        )
        return np.where(np.isfinite(total), total, np.inf), joined

    def source_counts(self, values: Array) -> Array:
        """The source's counts in each data set, as (n, data sets); 0 for Q and U spectra."""
        table = np.zeros((len(values), len(self.terms)))
        with np.errstate(all="ignore"):
            for index, (term, source, _) in enumerate(self.sources(values)):
                if isinstance(term, EventTerm) or not term.data.polarimetric:
                    table[:, index] = source.intensity.sum(axis=1)
        return table

    def information(
        self, values: Array, sets: Collection[int] | None = None, band: tuple[float, float] = (0, np.inf)
    ) -> float:
        """The inverse variance of q, or of u, for a weak constant polarization at one set of values."""
        polarized = enumerate(self.sources(values[None], alter=lambda p: p.polarized(1 + 1j)))
        return sum(
            term.information(source, nuisance, band)
            for index, (term, source, nuisance) in polarized
            if sets is None or index in sets
        )
