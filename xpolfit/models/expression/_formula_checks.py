"""Whether a formula of `mdefine` is polarized, and whether it has a meaning if it is."""

from collections.abc import Mapping

from xpolfit._errors import InputError
from xpolfit.models._component import Component
from xpolfit.models.expression._formula import Call, Formula, Operations, uses_energy
from xpolfit.models.expression._formula_evaluation import (
    FormulaFunction,
    callee_key,
    component_calls,
    is_convolution,
)
from xpolfit.models.expression._formula_functions import FUNCTIONS


class PolarizationCheck:
    """Refuses a formula that has no meaning for a polarized source, or that misplaces a convolution."""

    def __init__(self, callees: Mapping[str, Component]) -> None:
        self.callees = callees
        self.found_unpolarized_term = False

    def is_polarized(self, node: Formula, in_product: bool = False) -> bool:
        """Check a part of the formula, and say whether it has Q and U.

        `in_product` says that the part multiplies what follows it, and is not a divisor.
        """
        if isinstance(node, Operations):
            return self._operations_are_polarized(node)
        if isinstance(node, Call):
            return self._call_is_polarized(node, in_product)
        return False

    def _call_is_polarized(self, call: Call, in_product: bool) -> bool:
        polarized_arguments = [self.is_polarized(argument) for argument in call.arguments]
        if any(polarized_arguments):
            raise InputError(f"{call.name} of a polarized spectrum has no meaning for Q and U")
        if call.name in FUNCTIONS:
            return False
        if uses_energy(call) or any(component_calls(argument) for argument in call.arguments):
            raise InputError(f"the parameters of {call.name} cannot depend on the energy")
        if is_convolution(call, self.callees) and not in_product:
            raise InputError(f"{call.name} must multiply the spectrum that follows it")
        callee = self.callees[callee_key(call)]
        return callee.stokes or callee.kind == "polarization"

    def _operations_are_polarized(self, node: Operations) -> bool:
        operator_before = ("*", *node.operators)
        operator_after = (*node.operators, "")
        polarized = []
        for operand, before, after in zip(node.operands, operator_before, operator_after, strict=True):
            polarized.append(self.is_polarized(operand, in_product=before == "*" and after == "*"))
        if not any(polarized):
            return False
        if node.operators[0] in ("+", "-"):
            if not all(polarized):
                self.found_unpolarized_term = True
            return True
        is_divisor = operator_before[polarized.index(True)] == "/"
        if sum(polarized) > 1 or "^" in node.operators or is_divisor:
            raise InputError("a polarized spectrum can only be added to others, or scaled by a plain factor")
        return True


def has_unpolarized_term(component: Component) -> bool:
    """Say whether a component's own formula adds an unpolarized term to a polarized one."""
    if not isinstance(component.function, FormulaFunction):
        return False
    check = PolarizationCheck(component.function.callees)
    check.is_polarized(component.function.formula)
    return check.found_unpolarized_term
