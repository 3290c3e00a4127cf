"""OGIP spectra as data sets, and events as spectra."""

from xpolfit.data.spectra._assembly import STATISTICS, SpectrumOptions, load_spectrum, make_spectrum
from xpolfit.data.spectra._export import WEIGHTINGS, to_spectra, write_spectra
from xpolfit.data.spectra._files import background_numbers, companion, find_background, find_correction
from xpolfit.data.spectra._grouping import Grouping, regrouped
from xpolfit.data.spectra._spectrum import (
    Bins,
    Spectrum,
    background_scale,
    sparse_polarization,
    stokes_sets,
)
