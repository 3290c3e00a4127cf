"""The joint statistic of a model on any mix of data sets."""

import copy
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Data, Dataset, datasets
from xpolfit.likelihood._limits import ChangingLimits
from xpolfit.likelihood._schedule import DAY
from xpolfit.likelihood._shape_doubts import shape_doubts
from xpolfit.likelihood._sky_checks import check_sky
from xpolfit.likelihood._stack import Stack, stacked
from xpolfit.likelihood._term import FitSetup, ModelBatch, Term
from xpolfit.models import WHOLE, Evaluator, Model, View

SERIES_TOLERANCE = 1e-4  # On S, for all data sets together.
_MAX_BATCH = 512
_MAX_ELEMENTS = 2**18  # Of a term's arrays for a whole batch, so that they stay in the cache.
_REFINEMENTS = 12


def _middle_and_span(sets: Sequence[Dataset]) -> tuple[float, float]:
    """The MJD at the middle of the polarimeters' data, or else of all, and the days that they span."""
    times = [each.good_time for each in [each for each in sets if each.polarimetric] or sets]
    ends = np.array([each.mjd_zero + each.intervals[[0, -1], [0, 1]] / DAY for each in times])
    return float(ends.min() + ends.max()) / 2, float(np.ptp(ends))


class JointStatistic:
    """Works on (n, slots) arrays of every parameter's value, with links filled in, and checks no limits."""

    def __init__(self, data: Data, model: Model, strict: bool = True) -> None:
        """Unless `strict`, values for groups that the data lack are passed over."""
        if not isinstance(data, Data) or not len(data):
            raise InputError("expected data from `load` or `simulate`")
        self.data, self.model, sets = data, model.copy(), datasets(data)
        self.binding = self.model._bind([each.labels for each in sets], strict)
        self.binding.doubts += shape_doubts(sets, self.binding)
        self.slots, self.clocks = self.binding.slots, self.binding.clocks
        self.evaluator = Evaluator(self.model._tree, self.binding)
        middle, days = _middle_and_span(sets) if "time" in self.clocks else (0.0, 1.0)
        if "time" not in self.clocks or self.model.epoch is None:
            self.model._epoch = middle if "time" in self.clocks else None
        self.setup = setup = FitSetup(
            self.clocks, self.model.epoch or 0.0, days * DAY, SERIES_TOLERANCE / (2 * len(data))
        )
        self.terms: list[Term] = [Term.for_kind(each)(each, setup) for each in sets]
        check_sky(self.model, self.evaluator, self.terms)
        self.own = self.binding.add_own([term.parameters() for term in self.terms])
        self.needs = [self.binding.needs(index) | set(own) for index, own in enumerate(self.own)]
        self.free = [column for column, slot in enumerate(self.slots) if slot.free]
        self.noisy = any(component.noisy for component in self.binding.components)
        self.polarimetric = any(each.polarimetric for each in sets)
        self.band = min(each.band[0] for each in sets), max(each.band[1] for each in sets)  # keV
        self.lower = np.array([-np.inf if slot.period else slot.lower for slot in self.slots])
        self.upper = np.array([np.inf if slot.period else slot.upper for slot in self.slots])
        self._finite = np.nan_to_num([self.lower, self.upper])  # Limits that no infinite value is within.
        self._disks = [
            (a, b) for _, a, b, _ in self.binding.polarizations() if self.slots[a].spec.role == "q"
        ]
        self.changing_limits = ChangingLimits(self.binding, [term.quadrature for term in self.terms])
        self.is_unpolarized = False
        # A constraint counts once, in the first term that has its parameter.
        self._constraints = np.zeros((len(self.slots), len(self.terms)))
        for column, slot in enumerate(self.slots):
            if slot.constraint:
                self._constraints[column, [column in own for own in self.own].index(True)] = (
                    slot.constraint**-2
                )
        self._constrained = np.flatnonzero(self._constraints.any(axis=1))
        self._constraints = self._constraints[self._constrained]
        self._stacked: tuple[list[Term], list[tuple[list[int], Stack | None]]] = [], []

    def unpolarized(self) -> Self:
        """The same with the source's polarization removed."""
        twin = copy.copy(self)
        twin.is_unpolarized = True
        twin.free = [column for column in self.free if column not in self.polarization_columns]
        return twin

    def with_timed_replicas(self) -> Self:
        """For replicas that a model which changes will be fitted to."""
        twin = copy.copy(self)
        twin.terms = [term.changed(timed=True) for term in self.terms]
        return twin

    def rough(self) -> Self:
        """For searches: quicker, with an S that only ranks models."""
        twin = copy.copy(self)
        twin.terms = [term.rough() for term in self.terms]
        return twin

    def on(self, data: Data) -> Self:
        """The same on a replica of the data."""
        twin = copy.copy(self)
        twin.data, twin.terms = (
            data,
            [term.on(each) for term, each in zip(self.terms, datasets(data), strict=True)],
        )
        return twin

    def refined(self, values: Array) -> Self:
        """With enough nodes for these (n, slots) values: itself, if it has enough."""
        twin = copy.copy(self)
        for _ in range(_REFINEMENTS):
            with np.errstate(all="ignore"):
                terms = [term.refined(model_batch) for term, model_batch in twin.model_batches(values)]
            if terms == twin.terms:
                break
            twin.terms = terms
        return self if twin.terms is self.terms else twin

    @property
    def polarization_columns(self) -> list[int]:
        kinds = [None if s.position is None else self.binding.components[s.position].kind for s in self.slots]
        return [column for column, kind in enumerate(kinds) if kind in ("polarization", "rotation")]

    def allowed(self, values: Array) -> Array:
        inside: Any = ((values >= self._finite[0]) & (values <= self._finite[1])).all(axis=1)
        for q, u in self._disks:
            inside &= values[:, q] ** 2 + values[:, u] ** 2 <= 1 + 1e-12
        if self.changing_limits and inside.any():
            inside[inside] = self.changing_limits.hold(values[inside])
        return inside

    def model_batches(
        self, values: Array, view: View = WHOLE, sets: Iterable[int] | None = None
    ) -> Iterator[tuple[Term, ModelBatch]]:
        batch, view = self.evaluator.batch(values), replace(view, fraction=0) if self.is_unpolarized else view
        nothing = values[:, :0]
        for index in range(len(self.terms)) if sets is None else sets:
            term, own = self.terms[index], self.own[index]
            gain = self.binding.columns[index].get(None)
            yield (
                term,
                ModelBatch(
                    batch,
                    index,
                    view,
                    values[:, own] if own else nothing,
                    values[:, gain] if gain else None,
                ),
            )

    def expected(
        self, values: Array, view: View = WHOLE, sets: Iterable[int] | None = None
    ) -> Iterator[tuple[Term, Any]]:
        """Each term, or each of these `sets`, and what it expects."""
        return (
            (term, term.expect(model_batch)) for term, model_batch in self.model_batches(values, view, sets)
        )

    def _batches(self, values: Array) -> list[Array]:
        if len(values) <= 4:
            return [values]
        rows = max(min(_MAX_BATCH, _MAX_ELEMENTS // max(term.size for term in self.terms)), 4)
        return [values] if len(values) <= rows else np.array_split(values, -(-len(values) // rows))

    def by_term(self, values: Array) -> Array:
        """S as (n, data sets). It is infinite where the model cannot give the data."""
        if len(parts := self._batches(values)) > 1:
            return np.concatenate([self.by_term(each) for each in parts])
        with np.errstate(all="ignore"):
            table = values[:, self._constrained] ** 2 @ self._constraints
            for index, (term, expected) in enumerate(self.expected(values)):
                table[:, index] += term.statistic(expected)
        table[~np.isfinite(table)] = np.inf
        return table

    def __call__(self, values: Array) -> Array:
        """The sum of `by_term`, found more quickly where terms can be stacked."""
        if len(parts := self._batches(values)) > 1:
            return np.concatenate([self(each) for each in parts])
        if self._stacked[0] is not self.terms:
            self._stacked = self.terms, stacked(self.terms, self.evaluator.same_photons_as)
        total = np.zeros(len(values))
        with np.errstate(all="ignore"):
            model_batches = [model_batch for _, model_batch in self.model_batches(values)]
            if len(self._constrained):
                total += (values[:, self._constrained] ** 2 @ self._constraints).sum(axis=1)
            for members, stack in self._stacked[1]:
                if stack and (together := stack([model_batches[index] for index in members])) is not None:
                    total += together
                else:
                    for index in members:
                        total += self.terms[index].statistic(self.terms[index].expect(model_batches[index]))
        return np.where(np.isfinite(total), total, np.inf)

    def within_limits(self, values: Array) -> Array:
        """S, or infinity for the rows that break a limit, which are not evaluated."""
        allowed = self.allowed(values)
        if allowed.all() and len(values):
            return self(values)
        totals = np.full(len(values), np.inf)
        if allowed.any():
            totals[allowed] = self(values[allowed])
        return totals

    def standardised_by_term(self, values: Array) -> tuple[Array, list[Array]]:
        """S as (n, data sets), and for each an (n, k) array r such that JᵀJ, with J = ∂r/∂θ, is its Fisher
        information.
        """
        if len(parts := self._batches(values)) > 1:
            tables, rows = zip(*map(self.standardised_by_term, parts), strict=True)
            return np.concatenate(tables), [np.concatenate(each) for each in zip(*rows, strict=True)]
        held, vectors = values[:, self._constrained], []
        with np.errstate(all="ignore"):
            table = held**2 @ self._constraints
            for index, (term, expected) in enumerate(self.expected(values)):
                table[:, index] += term.statistic(expected)
                own, pieces = self._constraints[:, index], term.standardised(expected)
                pieces += [(held * np.sqrt(own))[:, own > 0]] if own.any() else []
                whole = [e if len(e) == len(values) else e.repeat(len(values), axis=0) for e in pieces]
                vectors.append(whole[0] if len(whole) == 1 else np.concatenate(whole, axis=1))
        table[~np.isfinite(table)] = np.inf
        return table, vectors

    def with_standardised(self, values: Array) -> tuple[Array, Array]:
        """The same for all the data together."""
        table, vectors = self.standardised_by_term(values)
        return table.sum(axis=1), np.concatenate(vectors, axis=1)

    def source_counts(self, values: Array) -> Array:
        """The source's counts in each data set, as (n, data sets); 0 for Q and U spectra."""
        table = np.zeros((len(values), len(self.terms)))
        with np.errstate(all="ignore"):
            for index, (term, expected) in enumerate(self.expected(values)):
                table[:, index] = term.source_counts(expected)
        return table

    def information(
        self, values: Array, sets: Collection[int] | None = None, band: tuple[float, float] = (0, np.inf)
    ) -> float:
        """The inverse variance of q, or of u, for a weak constant polarization at one set of values."""
        polarized = self.expected(values[None], View(fraction=1 + 1j), sets)
        return sum(term.information(each, band) for term, each in polarized)

    def replica(self, values: Array, rng: np.random.Generator) -> Data:
        """New data like the observed, drawn from the model at one set of values."""
        return Data([term.replica(expected, rng) for term, expected in self.expected(values[None])])
