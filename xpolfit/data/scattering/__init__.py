"""Counts in bins of angle, from scattering, rotating and Bragg polarimeters."""

from xpolfit.data.scattering._arrays import counts_from_arrays
from xpolfit.data.scattering._counts import AngleCounts
from xpolfit.data.scattering._files import load_scattering
