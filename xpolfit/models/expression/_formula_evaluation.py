"""Evaluating a formula of `mdefine` on a grid of energies, for a batch of parameter vectors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component
from xpolfit.models.components import mean_of_edges, per_grid, quadrature
from xpolfit.models.expression._formula import Call, Chain, Formula, Name, Number
from xpolfit.models.expression._formula_functions import FUNCTIONS, OPERATORS

_ROUNDING = 1e-4  # Of a table's range: the cosine of a limit in degrees may lie this far outside it.


@dataclass(frozen=True)
class _Samples:
    """The energies at which a formula is taken. `bins` says which bin each lies in."""

    edges: Array
    energy: Array
    bins: Array | slice

    def mean(self, values: Array) -> Array:
        """The mean over each bin."""
        values = values * np.ones(len(self.energy))
        if isinstance(self.bins, slice):
            return values
        rule = quadrature(self.edges)
        return rule.integrate(values) / rule.integrate(np.ones(len(self.energy)))


@per_grid
def _samples(edges: Array, integrated: bool) -> _Samples:
    if not integrated:
        return _Samples(edges, mean_of_edges(edges), slice(None))
    energy = quadrature(edges).energy
    return _Samples(edges, energy, np.clip(edges.searchsorted(energy) - 1, 0, len(edges) - 2))


@dataclass(frozen=True)
class _Value:
    """What part of a formula gives for I and, if it is polarized, for Q + iU: (n or 1, samples or 1)."""

    intensity: Array
    polarized: Array | None = None

    def combined(self, operator: str, other: "_Value") -> "_Value":
        """The result of an operator. Only linear uses of a polarized value reach this."""
        apply = OPERATORS[operator]
        intensity = apply(self.intensity, other.intensity)
        if self.polarized is None and other.polarized is None:
            return _Value(intensity)
        if operator in ("+", "-"):
            left, right = (
                np.zeros(1) if each.polarized is None else each.polarized for each in (self, other)
            )
        else:
            left, right = (
                each.intensity if each.polarized is None else each.polarized for each in (self, other)
            )
        return _Value(intensity, apply(left, right))

    def layers(self, samples: _Samples) -> Array:
        """I, and Q and U if it has them, as means over the bins."""
        parts = [self.intensity]
        if self.polarized is not None:
            parts += [self.polarized.real, self.polarized.imag]
        return samples.mean(np.stack(np.broadcast_arrays(*parts)))

    @classmethod
    def of_layers(cls, layers: Array) -> "_Value":
        """The inverse of `layers`."""
        return cls(layers[0], layers[1] + 1j * layers[2] if len(layers) == 3 else None)


def callee_key(call: Call) -> str:
    """The same for all calls of one component or table."""
    return call.name if call.file is None else f"{call.name}{{{call.file}}}"


def _within_table(table: Component, arguments: Sequence[Array]) -> list[Array]:
    """Outside its grid a table has no value. Its edge in that place would look like a result."""
    checked = []
    for spec, value in zip(table.parameters, arguments, strict=False):
        slack = _ROUNDING * min(spec.upper - spec.lower or 1.0, max(abs(spec.lower), 1.0))
        inside = (value >= spec.lower - slack) & (value <= spec.upper + slack)
        checked.append(np.where(inside, value, np.nan))
    return checked


@dataclass(frozen=True, eq=False)
class FormulaFunction:
    """A defined component's function. `callees` are by `callee_key`; `names` are the parameters'.

    With `integrated` the formula is averaged over each bin; otherwise it is taken at the bin's centre.
    """

    formula: Formula
    kind: str
    names: tuple[str, ...]
    callees: Mapping[str, Component]
    integrated: bool
    size: int  # Of the formula with all that it calls written out.
    height: int

    def __call__(self, edges: Array, *values: Array) -> Array:
        samples = _samples(edges, self.integrated)
        with np.errstate(all="ignore"):
            value = _Evaluation(self, samples, dict(zip(self.names, values, strict=True))).value(self.formula)
            layers = value.layers(samples)
            if self.kind == "polarization":
                return layers[1] + 1j * layers[2]
            if self.kind == "additive":
                layers = layers * np.diff(edges)
        return layers if len(layers) == 3 else layers[0]


@dataclass
class _Evaluation:
    """One pass over a formula. A call that is written twice is made once."""

    function: FormulaFunction
    samples: _Samples
    values: Mapping[str, Array]
    done: dict[str, _Value] = field(default_factory=dict)

    def value(self, node: Formula) -> _Value:
        if isinstance(node, Number):
            return _Value(np.full((1, 1), node.value))
        if isinstance(node, Name):
            return _Value(self.samples.energy[None] if node.is_energy else self.values[node.name])
        if isinstance(node, Chain):
            return self.chain(node)
        if node.text not in self.done:
            self.done[node.text] = self.call(node)
        return self.done[node.text]

    def is_convolution(self, node: Formula) -> bool:
        callee = self.function.callees.get(callee_key(node)) if isinstance(node, Call) else None
        return callee is not None and callee.kind == "convolution"

    def chain(self, node: Chain) -> _Value:
        result = None
        acting: list[Call] = []
        for operator, operand in zip(("*", *node.operators), node.operands, strict=True):
            if isinstance(operand, Call) and self.is_convolution(operand):
                acting.append(operand)
                continue
            value = self.convolved(acting, operand) if acting else self.value(operand)
            result = value if result is None else result.combined(operator, value)
            acting = []
        assert result is not None
        return result

    def convolved(self, acting: Sequence[Call], operand: Formula) -> _Value:
        """The convolutions, the last one first, on the factor that follows them."""

        def photons(edges: Array) -> Array:
            inner = _Evaluation(self.function, _samples(edges, self.function.integrated), self.values)
            value = inner.convolved(acting[1:], operand) if acting[1:] else inner.value(operand)
            return value.layers(inner.samples) * np.diff(edges)

        edges, arguments = self.samples.edges, [self.value(each).intensity for each in acting[0].arguments]
        layers = self.function.callees[callee_key(acting[0])].function(edges, photons, *arguments)
        return _Value.of_layers((layers / np.diff(edges))[..., self.samples.bins])

    def call(self, node: Call) -> _Value:
        arguments = [self.value(each).intensity for each in node.arguments]
        if node.name in FUNCTIONS:
            function = FUNCTIONS[node.name]
            if function.of_grid:
                arguments = [each * np.ones(len(self.samples.energy)) for each in arguments]
            return _Value(function.apply(*arguments))
        callee, edges = self.function.callees[callee_key(node)], self.samples.edges
        result = callee.function(edges, *(_within_table(callee, arguments) if callee.file else arguments))
        per_bin = np.ones((1, len(edges) - 1))
        if callee.kind == "additive":
            per_bin = per_bin / np.diff(edges)
        result = (result * per_bin)[..., self.samples.bins]
        if callee.kind == "polarization":
            return _Value(np.ones((1, 1)), result)
        return _Value.of_layers(result) if callee.stokes else _Value(result)
