"""Whether a fit describes the data, tests of one model against another, and what to warn of."""

from xpolfit.inference.checks._agreement import Agreement, agreement
from xpolfit.inference.checks._cautions import cautions
from xpolfit.inference.checks._comparison import Comparison, likelihood_ratio, reported_likelihood_ratio
from xpolfit.inference.checks._goodness import Goodness, goodness, predictive_check
from xpolfit.inference.checks._hidden_change import hidden_change
from xpolfit.inference.checks._mirrors import check_mirrors
from xpolfit.inference.checks._null_models import (
    fit_without_change,
    fit_without_energy_trend,
    fit_without_polarization,
)
from xpolfit.inference.checks._replicas import ReplicaPlan
from xpolfit.inference.checks._rival_rates import rate_cautions
