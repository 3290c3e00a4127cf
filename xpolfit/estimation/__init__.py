"""Results with no model: the estimators of Marshall (2021), the quick look and light curves."""

from typing import TYPE_CHECKING

from xpolfit.estimation._binned import (
    binned_equal_variance,
    binned_general,
    binned_per_channel,
    channel_flux,
    equal_variance_weights,
    general_weights,
)
from xpolfit.estimation._estimate import Estimate
from xpolfit.estimation._frames import ResponseFrames
from xpolfit.estimation._map import PATTERNS, MapResult
from xpolfit.estimation._mdp import detection_threshold, mdp, mdp_from_variance
from xpolfit.estimation._paragraph import data_sentences, finished, listed
from xpolfit.estimation._polarization import DETECTION, Polarization
from xpolfit.estimation._polarization_table import LIMITS, Context, Part, PolarizationTable
from xpolfit.estimation._significance import in_sigmas, sigmas_of
from xpolfit.estimation._sums import band_polarization, channel_sums, sums_of
from xpolfit.estimation._table import QuickLookResult
from xpolfit.estimation._unbinned import stokes_sum, unbinned_diagonal, unbinned_exact, unbinned_linear
from xpolfit.estimation._wording import Quoted, below, measured, polarization_rows

if TYPE_CHECKING:
    from xpolfit.estimation._lightcurve import LightCurveTable
else:

    def __getattr__(name: str) -> type:
        """astropy's tables take a seventh of the package's import, and only light curves need them."""
        if name != "LightCurveTable":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from xpolfit.estimation._lightcurve import LightCurveTable

        return LightCurveTable
