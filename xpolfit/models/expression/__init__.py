"""Model expressions and `mdefine` formulas, parsed into trees."""

from xpolfit.models.expression._compiler import Compiler, Definition, called
from xpolfit.models.expression._energies import Energies, energies_of
from xpolfit.models.expression._formula import Call, Name, bracketed_signs, parse_formula, walk
from xpolfit.models.expression._formula_checks import has_unpolarized_term
from xpolfit.models.expression._formula_evaluation import FormulaFunction
from xpolfit.models.expression._formula_functions import FUNCTIONS
from xpolfit.models.expression._parser import Finder, parse
from xpolfit.models.expression._release_1 import BracketedFactors, bracketed_as_in_release_1
from xpolfit.models.expression._tree import (
    Convolution,
    Leaf,
    Node,
    Product,
    Sum,
    acting_on,
    is_polarized,
    leaves,
    rescaled,
)
