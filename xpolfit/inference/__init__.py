"""Fits, intervals, posteriors, goodness of fit and results."""

from xpolfit._report import ONE_SIGMA
from xpolfit.inference._derived import Derived, Measurement, band_of, chosen_sets, stokes, view_of
from xpolfit.inference._likelihood import Likelihood, checked_statistic
from xpolfit.inference.checks import Agreement, Comparison, Goodness
from xpolfit.inference.optimize import Interval, Scan, polarization_contours, starting_values
from xpolfit.inference.results import (
    FitResult,
    FitScan,
    FittedParameter,
    PosteriorResult,
    Result,
    read,
    run_sampler,
)
from xpolfit.inference.sampling import POLARIZATION_PRIORS

__all__: list[str] = []
