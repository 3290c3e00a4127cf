"""Fits and posteriors as results that print, save and reopen."""

from xpolfit.inference.results._fit import FitResult, FitScan
from xpolfit.inference.results._posterior import PosteriorResult
from xpolfit.inference.results._reading import read
from xpolfit.inference.results._records import FittedParameter
from xpolfit.inference.results._result import Result
from xpolfit.inference.results._running import run_sampler
