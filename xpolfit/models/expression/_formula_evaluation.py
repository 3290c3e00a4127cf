"""Evaluating a formula of `mdefine` on a grid of energies, for a batch of parameter vectors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component
from xpolfit.models.components import mean_of_edges, per_grid, quadrature
from xpolfit.models.expression._formula import Call, Formula, Name, Number, Operations, walk
from xpolfit.models.expression._formula_functions import FUNCTIONS, OPERATORS

_ROUNDING = 1e-4  # Of a table's range: the cosine of a limit in degrees may lie this far outside it.


@dataclass(frozen=True)
class _SampleEnergies:
    """The energies in keV at which a formula is taken: the nodes of the quadrature, or the bins' centres."""

    edges: Array
    energy: Array
    bins: Array | None  # The bin in which each node lies; None for the centres.

    def bin_means(self, values: Array) -> Array:
        """Average values at the samples over each bin."""
        ones = np.ones(len(self.energy))
        if self.bins is None:
            return values * ones
        rule = quadrature(self.edges)
        return rule.integrate(values * ones) / rule.integrate(ones)

    def from_bins(self, values: Array) -> Array:
        """Give each sample the value of its bin."""
        return values if self.bins is None else values[..., self.bins]


@per_grid
def _samples(edges: Array, integrated: bool) -> _SampleEnergies:
    if not integrated:
        return _SampleEnergies(edges, mean_of_edges(edges), bins=None)
    energy = quadrature(edges).energy
    bins = np.clip(edges.searchsorted(energy) - 1, 0, len(edges) - 2)
    return _SampleEnergies(edges, energy, bins)


@dataclass(frozen=True)
class _FormulaValue:
    """What part of a formula gives for I and, if it is polarized, for Q + iU: (n or 1, samples or 1)."""

    intensity: Array
    polarized: Array | None = None

    def _acting_on_polarization(self, operator: str) -> Array:
        """An unpolarized term adds nothing to Q + iU, and an unpolarized factor scales it as it scales I."""
        if self.polarized is not None:
            return self.polarized
        return np.zeros(1) if operator in ("+", "-") else self.intensity

    def combined(self, operator: str, other: "_FormulaValue") -> "_FormulaValue":
        """Apply an operator. Only linear uses of a polarized value reach this."""
        apply = OPERATORS[operator]
        intensity = apply(self.intensity, other.intensity)
        if self.polarized is None and other.polarized is None:
            return _FormulaValue(intensity)
        left = self._acting_on_polarization(operator)
        right = other._acting_on_polarization(operator)
        return _FormulaValue(intensity, apply(left, right))

    def stokes(self, samples: _SampleEnergies) -> Array:
        """Return I, and Q and U if it has them, as means over the m bins: (1 or 3, n or 1, m)."""
        parts = [self.intensity]
        if self.polarized is not None:
            parts += [self.polarized.real, self.polarized.imag]
        return samples.bin_means(np.stack(np.broadcast_arrays(*parts)))

    @classmethod
    def of_stokes(cls, stokes: Array) -> "_FormulaValue":
        """Make a value from I alone, or from I, Q and U, stacked along the first axis."""
        if len(stokes) != 3:
            return cls(stokes[0])
        i, q, u = stokes
        return cls(i, q + 1j * u)


def callee_key(call: Call) -> str:
    """Return a name that is the same for all calls of one component or table."""
    if call.file is None:
        return call.name
    return f"{call.name}{{{call.file}}}"


def component_calls(formula: Formula) -> list[Call]:
    """List the formula's calls of components and tables, as opposed to functions such as exp."""
    return [node for node in walk(formula) if isinstance(node, Call) and node.name not in FUNCTIONS]


def is_convolution(call: Call, callees: Mapping[str, Component]) -> bool:
    """Say whether a call is of a convolution component."""
    callee = callees.get(callee_key(call))
    return callee is not None and callee.kind == "convolution"


def _within_table(table: Component, arguments: Sequence[Array]) -> list[Array]:
    """Make arguments outside a table's grid NaN. The table's edge in their place would look like a result."""
    checked = []
    for spec, value in zip(table.parameters, arguments, strict=False):
        span = spec.upper - spec.lower or 1.0
        slack = _ROUNDING * min(span, max(abs(spec.lower), 1.0))
        inside = (value >= spec.lower - slack) & (value <= spec.upper + slack)
        checked.append(np.where(inside, value, np.nan))
    return checked


@dataclass(frozen=True, eq=False)
class FormulaFunction:
    """The function of a component that `mdefine` made. It is called as `Component` describes."""

    formula: Formula
    kind: str
    names: tuple[str, ...]  # Of the parameters, as the formula spells them.
    callees: Mapping[str, Component]  # By `callee_key`.
    integrated: bool  # Whether the formula is averaged over each bin, or else taken at its centre.
    size: int  # The number of terms, with all that the formula calls written out.
    height: int  # The number of levels, likewise.

    def __call__(self, edges: Array, *values: Array) -> Array:
        samples = _samples(edges, self.integrated)
        parameters = dict(zip(self.names, values, strict=True))
        with np.errstate(all="ignore"):
            value = _FormulaPass(self, samples, parameters).value(self.formula)
            stokes = value.stokes(samples)
            if self.kind == "polarization":
                return stokes[1] + 1j * stokes[2]
            if self.kind == "additive":
                stokes = stokes * np.diff(edges)
        return stokes if len(stokes) == 3 else stokes[0]


@dataclass
class _FormulaPass:
    """One pass over a formula. A call that is written twice is made once."""

    function: FormulaFunction
    samples: _SampleEnergies
    parameters: Mapping[str, Array]
    calls_made: dict[str, _FormulaValue] = field(default_factory=dict)  # By their text.

    def value(self, node: Formula) -> _FormulaValue:
        if isinstance(node, Number):
            return _FormulaValue(np.full((1, 1), node.value))
        if isinstance(node, Name):
            if node.is_energy:
                return _FormulaValue(self.samples.energy[None])
            return _FormulaValue(self.parameters[node.name])
        if isinstance(node, Operations):
            return self.operations(node)
        if node.text not in self.calls_made:
            is_function = node.name in FUNCTIONS
            self.calls_made[node.text] = (
                self.function_call(node) if is_function else self.component_call(node)
            )
        return self.calls_made[node.text]

    def operations(self, node: Operations) -> _FormulaValue:
        result = None
        waiting: list[Call] = []  # Convolutions that will act on the next factor.
        for operator, operand in zip(("*", *node.operators), node.operands, strict=True):
            if isinstance(operand, Call) and is_convolution(operand, self.function.callees):
                waiting.append(operand)
                continue
            value = self.convolved(waiting, operand)
            result = value if result is None else result.combined(operator, value)
            waiting = []
        assert result is not None
        return result

    def convolved(self, convolutions: Sequence[Call], operand: Formula) -> _FormulaValue:
        """Apply any convolutions, the last one first, to the factor that follows them."""
        if not convolutions:
            return self.value(operand)

        def photons(edges: Array) -> Array:
            samples = _samples(edges, self.function.integrated)
            value = _FormulaPass(self.function, samples, self.parameters).convolved(convolutions[1:], operand)
            return value.stokes(samples) * np.diff(edges)

        outermost = convolutions[0]
        convolve = self.function.callees[callee_key(outermost)].function
        edges = self.samples.edges
        per_kev = convolve(edges, photons, *self.arguments(outermost)) / np.diff(edges)
        return _FormulaValue.of_stokes(self.samples.from_bins(per_kev))

    def arguments(self, call: Call) -> list[Array]:
        return [self.value(argument).intensity for argument in call.arguments]

    def function_call(self, call: Call) -> _FormulaValue:
        function = FUNCTIONS[call.name]
        arguments = self.arguments(call)
        if function.of_grid:
            arguments = [argument * np.ones(len(self.samples.energy)) for argument in arguments]
        return _FormulaValue(function.apply(*arguments))

    def component_call(self, call: Call) -> _FormulaValue:
        """Evaluate a component by bin. In a formula, an additive one is in photons/cm²/s/keV."""
        callee = self.function.callees[callee_key(call)]
        edges = self.samples.edges
        arguments = self.arguments(call)
        if callee.file:
            arguments = _within_table(callee, arguments)
        scale = np.ones((1, len(edges) - 1))
        if callee.kind == "additive":
            scale = scale / np.diff(edges)
        result = self.samples.from_bins(callee.function(edges, *arguments) * scale)
        if callee.kind == "polarization":
            return _FormulaValue(np.ones((1, 1)), result)
        if callee.stokes:
            return _FormulaValue.of_stokes(result)
        return _FormulaValue(result)
