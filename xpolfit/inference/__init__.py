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
    band_samples,
    best_values,
    has_data,
    input_paths_of,
    matching_names,
    minimum_of,
    parameter_rows,
    polarization_blocks,
    propagated,
    read,
    record_of,
    reported_values,
    run_sampler,
    scanned_fit_converged,
    scanned_parameters,
    statistic_lines,
    statistic_of,
    thinned_samples,
    walker_paths,
)
from xpolfit.inference.sampling import POLARIZATION_PRIORS

__all__: list[str] = []
