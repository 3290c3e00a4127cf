"""Evaluating a model's tree for a batch of parameter vectors."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.models._binding import Binding
from xpolfit.models._component import Component
from xpolfit.models._emission import STEADY, UNITY, Emission, Instants, Stokes, total
from xpolfit.models._slots import Argument, VaryingParameter, columns_of
from xpolfit.models.expression import Convolution, Leaf, Node, Product, Sum
from xpolfit.models.sky import AT_THE_CENTRE, Brightness

Made = TypeVar("Made")
_ORDER_OF_FACTORS = ("multiplicative", "polarization", "rotation", "sky")


@dataclass(frozen=True)
class View:
    """Part of a model, by position: `only` what one component is part of, or `without` some factors.

    `fraction` is a q + iu to take in place of the model's own polarization. Unless a view is `resolved`,
    sky components are factors of 1, and a polarization that follows the radius cancels.
    """

    only: int | None = None
    without: frozenset[int] = frozenset()
    fraction: complex | None = None
    resolved: bool = False


WHOLE = View()


@dataclass(slots=True, eq=False)
class _Request:
    """Where the model is wanted: for which data set, energy bins and instants."""

    dataset: int
    edges: Array
    grid: bytes
    instants: Instants
    view: View


def _as_rows(arguments: Sequence[Array]) -> tuple[list[Array], tuple[int, ...]]:
    """Each instant of each model as a row of its own, and the shape that undoes that."""
    shape = np.broadcast_shapes(*(each.shape for each in arguments))
    return [np.broadcast_to(each, shape).reshape(-1, 1) for each in arguments], shape[:-1]


def _call(component: Component, edges: Array, arguments: list[Array]) -> Array:
    if any(each.ndim > 2 for each in arguments):
        rows, shape = _as_rows(arguments)
        result = _call(component, edges, rows)
        if result.shape[-2] < len(rows[0]):  # It does not depend on what changes.
            return result
        return result.reshape(*result.shape[:-2], *shape, -1)
    if component.slow and arguments and len(arguments[0]) > 1:
        distinct, inverse = np.unique(np.hstack(arguments), axis=0, return_inverse=True)
        return component.function(edges, *distinct.T[:, :, None])[..., inverse.ravel(), :]
    return component.function(edges, *arguments)


class Evaluator:
    """Remembers each component's last single result, so frozen components are computed once."""

    def __init__(self, tree: Node, binding: Binding) -> None:
        self.tree, self.binding = tree, binding
        self.last: dict[Hashable, tuple[Hashable, Array]] = {}
        readings = [binding.read_by(dataset) for dataset in range(len(binding.columns))]
        # Data sets that read the same slots see the same photons.
        first: dict[Hashable, int] = {}
        self.same_photons_as = [
            first.setdefault(tuple(each), dataset) for dataset, each in enumerate(readings)
        ]
        self._columns: dict[tuple[Argument, ...], tuple[int, ...]] = {}
        self._factors: dict[int, tuple[Product, list[tuple[Node, str]]]] = {}

    def columns(self, arguments: tuple[Argument, ...]) -> tuple[int, ...]:
        """The slots that these arguments depend on."""
        if arguments not in self._columns:
            self._columns[arguments] = columns_of(arguments)
        return self._columns[arguments]

    def factors(self, node: Product) -> list[tuple[Node, str]]:
        """With their kinds, in the order in which they act."""
        if (found := self._factors.get(id(node))) is None or found[0] is not node:
            kinds: list[str] = [
                each.component.kind if isinstance(each, Leaf) else "multiplicative" for each in node.factors
            ]
            pairs = sorted(zip(node.factors, kinds, strict=True), key=lambda p: _ORDER_OF_FACTORS.index(p[1]))
            found = self._factors[id(node)] = node, pairs
        return found[1]

    def batch(self, values: Array) -> "Batch":
        return Batch(self, values)


class Batch:
    """The model for (n, slots) values. Data sets that share a grid and slots share the work."""

    def __init__(self, evaluator: Evaluator, values: Array) -> None:
        self._evaluator, self._binding, self.values = evaluator, evaluator.binding, values
        self._differing = set(
            np.flatnonzero((values != values[0]).any(axis=0)).tolist() if len(values) > 1 else ()
        )
        self._done: dict[Hashable, Any] = {}

    def __call__(
        self, dataset: int, edges: Array, instants: Instants = STEADY, view: View = WHOLE
    ) -> list[Emission]:
        twin, grid = self._evaluator.same_photons_as[dataset], edges.tobytes()
        key = twin, grid, instants.key, None if view is WHOLE else view
        if (found := self._done.get(key)) is None:
            found = self._emissions(self._evaluator.tree, _Request(twin, edges, grid, instants, view))
            if view.fraction == 0:
                found = [replace(each, spectrum=Stokes(each.spectrum.intensity)) for each in found]
            elif view.fraction is not None:
                fraction = np.full((1, 1), view.fraction)
                found = [self._polarized(each, fraction) for each in found]
            self._done[key] = found
        return found

    def _once(self, make: Callable[..., Made], *parts: Any) -> Made:
        """The very same object for the same parts, by which a fold knows what it has already done."""
        key = make, *map(id, parts)
        if (found := self._done.get(key)) is None:
            found = self._done[key] = make(*parts), parts
        return found[0]

    def _alike(self, columns: tuple[int, ...]) -> bool:
        """Whether all the rows have the same values in these slots."""
        return self._differing.isdisjoint(columns)

    def _values(self, arguments: tuple[Argument, ...], instants: Instants) -> list[Array]:
        """Each as (n, 1), or as (instants, n, 1) if it changes."""
        rows, found = self.values, []
        if len(rows) > 1 and self._alike(self._evaluator.columns(arguments)):
            rows = rows[:1]
        for each in arguments:
            if isinstance(each, VaryingParameter):
                found.append(each(lambda columns: rows[:, columns], instants))
            else:
                found.append(rows[:, each : each + 1])
        return found

    def _arguments(self, leaf: Leaf, request: _Request) -> tuple[Argument, ...]:
        return self._binding.arguments[request.dataset].get(leaf.position, ())

    def _component(self, leaf: Leaf, arguments: tuple[Argument, ...], request: _Request) -> Array:
        component, columns = leaf.component, self._evaluator.columns(arguments)
        changes = component.clocks or columns != arguments
        where = request.grid, request.instants.key if changes else None
        key = leaf.position, arguments, where
        if key not in self._done:
            single = self._alike(columns)
            memory = leaf.position, arguments, len(request.edges)
            state = self.values[0].take(columns).tobytes() if columns else b"", where
            last = self._evaluator.last.get(memory) if single else None
            if last is None or last[0] != state:
                clocks = [request.instants.along(clock)[:, None, None] for clock in component.clocks]
                values = self._values(arguments, request.instants)
                last = state, _call(component, request.edges, values + clocks)
                if single:
                    self._evaluator.last[memory] = last
            self._done[key] = last[1]
        return self._done[key]

    def _factor(self, node: Node, request: _Request) -> Array:
        if isinstance(node, Leaf):
            if node.position in request.view.without:
                return UNITY.intensity
            return self._component(node, self._arguments(node, request), request)
        assert isinstance(node, Sum | Product)
        combine, children = (np.add, node.terms) if isinstance(node, Sum) else (np.multiply, node.factors)
        return reduce(combine, [self._factor(child, request) for child in children])

    def _additive(self, leaf: Leaf, request: _Request) -> Emission:
        arguments = self._arguments(leaf, request)
        shape = self._component(leaf, arguments[:-1], request)
        norm = self._values(arguments[-1:], request.instants)[0]
        if request.view.only not in (None, *self._binding.acting_on[leaf.position]):
            norm = 0 * norm
        if leaf.component.stokes:
            return Emission(self._once(_from_layers, shape), Stokes(norm, norm))
        return Emission(self._once(Stokes, shape), Stokes(norm))

    def _polarized(self, emission: Emission, fraction: Array) -> Emission:
        """With the polarization q + iu, in place of any that it had."""
        scale = emission.factor.intensity
        if fraction.shape[-1] == 1:
            spectrum, factor = (
                self._once(_fully_polarized, emission.spectrum),
                Stokes(scale, scale * fraction),
            )
        else:
            spectrum, factor = (
                self._once(_partly_polarized, emission.spectrum, fraction),
                Stokes(scale, scale),
            )
        return Emission(spectrum, factor, emission.sky, emission.radial)

    def _applied(self, kind: str, value: Array, emission: Emission) -> Emission:
        if kind == "polarization":
            return self._polarized(emission, value)
        if kind == "rotation":
            return replace(emission, factor=emission.factor * Stokes(UNITY.intensity, value))
        if value.shape[-1] == 1:
            return replace(emission, factor=emission.factor.scaled(value))
        return replace(emission, spectrum=self._once(Stokes.scaled, emission.spectrum, value))

    def _product(self, node: Product, request: _Request) -> list[Emission]:
        assert node.operand is not None
        emissions = self._emissions(node.operand, request)
        for factor, kind in self._evaluator.factors(node):
            emissions = self._times(factor, kind, emissions, request)
        return emissions

    def _times(self, factor: Node, kind: str, emissions: list[Emission], request: _Request) -> list[Emission]:
        resolved = request.view.resolved
        if isinstance(factor, Leaf) and kind == "sky":
            sky = self.brightness(request.dataset, factor.position) if resolved else None
            return [replace(each, sky=sky) for each in emissions]
        value = self._factor(factor, request)
        if isinstance(factor, Leaf) and factor.component.radial:
            return [replace(self._polarized(each, value * resolved), radial=resolved) for each in emissions]
        return [self._applied(kind, value, each) for each in emissions]

    def brightness(self, dataset: int, position: int | None, exact: bool = False) -> Brightness:
        """Of a sky component, or else of a point at the centre. With `exact`, nothing counts as free."""
        if position is None:
            return AT_THE_CENTRE
        columns = self._binding.columns[dataset][position]
        key = "sky", position, columns, exact
        if key not in self._done:
            east, north, *sizes = (each[:, 0] for each in self._values(columns, STEADY))
            fixed = [exact or self._binding.slots[column].frozen for column in columns]
            layers = self._binding.components[position].function(*sizes)
            self._done[key] = Brightness(east + 1j * north, layers, all(fixed[:2]), all(fixed[2:]))
        return self._done[key]

    def _convolution(self, node: Convolution, request: _Request) -> list[Emission]:
        """It acts on each spectrum. Changing factors stay outside, being the same at all energies."""
        arguments, emissions = (
            self._values(self._arguments(node.leaf, request), request.instants),
            list[Emission](),
        )

        def parts(grid: Array, view: View) -> list[Emission]:
            return self._emissions(node.operand, replace(request, edges=grid, grid=grid.tobytes(), view=view))

        def layers(grid: Array) -> list[Array]:
            emissions[:] = _merged(parts(grid, request.view))
            found = [layer for each in emissions for layer in _as_layers(each.spectrum)]
            if request.view == WHOLE and len(emissions) == 1 and not emissions[0].varies:
                return found
            # The whole operand leads, so that cflux scales a part of it as it scales the whole.
            return [total(each.product for each in parts(grid, WHOLE)).intensity, *found]

        probe = [] if request.instants.key == STEADY.key else layers(request.edges)
        shape = np.broadcast_shapes(*(each.shape[:-1] for each in (*probe, *arguments)))

        def as_rows(values: Array) -> Array:
            if len(shape) < 2:
                return values
            return np.broadcast_to(values, (*shape, values.shape[-1])).reshape(-1, values.shape[-1])

        def operand(grid: Array) -> Array:
            return np.stack(np.broadcast_arrays(*map(as_rows, layers(grid))))

        result = node.leaf.component.function(request.edges, operand, *map(as_rows, arguments))
        count = len([layer for each in emissions for layer in _as_layers(each.spectrum)])
        if len(result) < count:
            raise InputError(f"{node.leaf.component.name} does not keep the polarization of what it acts on")
        done = iter(result[-count:] if len(shape) < 2 else result[-count:].reshape(count, *shape, -1))
        for index, each in enumerate(emissions):
            intensity = next(done)
            polarized = None if each.spectrum.polarized is None else next(done) + 1j * next(done)
            emissions[index] = replace(each, spectrum=Stokes(intensity, polarized))
        return emissions

    def _emissions(self, node: Node, request: _Request) -> list[Emission]:
        if isinstance(node, Leaf):
            return [self._additive(node, request)]
        if isinstance(node, Sum):
            return _merged([each for term in node.terms for each in self._emissions(term, request)])
        if isinstance(node, Product):
            return self._product(node, request)
        return self._convolution(node, request)


def _merged(emissions: list[Emission]) -> list[Emission]:
    """The steady ones of each place on the sky as one, followed by the others."""
    steady: dict[tuple[Brightness | None, bool], list[Stokes]] = {}
    for each in emissions:
        if not each.varies:
            steady.setdefault((each.sky, each.radial), []).append(each.product)
    merged = [Emission(total(parts), UNITY, *place) for place, parts in steady.items()]
    return merged + [each for each in emissions if each.varies]


def _as_layers(spectrum: Stokes) -> list[Array]:
    if spectrum.polarized is None:
        return [spectrum.intensity]
    return [spectrum.intensity, spectrum.polarized.real, spectrum.polarized.imag]


def _from_layers(layers: Array) -> Stokes:
    return Stokes(layers[0], layers[1] + 1j * layers[2])


def _fully_polarized(spectrum: Stokes) -> Stokes:
    return Stokes(spectrum.intensity, spectrum.intensity)


def _partly_polarized(spectrum: Stokes, fraction: Array) -> Stokes:
    return Stokes(spectrum.intensity, spectrum.intensity * fraction)
