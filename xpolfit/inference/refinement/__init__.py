"""Refining an ephemeris on the likelihood of the pulse."""

from xpolfit.inference.refinement._refined import RefinementResult
