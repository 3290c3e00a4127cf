"""Whether a fit describes the data, and what to warn of."""

from xpolfit.inference.checks._agreement import Agreement, agreement
from xpolfit.inference.checks._cautions import cautions
from xpolfit.inference.checks._constancy import steadied
from xpolfit.inference.checks._goodness import (
    Comparison,
    Goodness,
    goodness,
    likelihood_ratio,
    predictive_check,
)
from xpolfit.inference.checks._hidden_change import hidden_change
from xpolfit.inference.checks._mirrors import mirrors
from xpolfit.inference.checks._rival_rates import rate_cautions
