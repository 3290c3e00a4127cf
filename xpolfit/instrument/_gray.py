"""Whether a spectrum shows the gray filter, which level-2 files need not mention.

The filter cuts off low energies much as 10²³ atoms/cm² of interstellar gas do. So a smooth, absorbed
continuum is fitted with the filter and without, and only the gas's edges tell the two apart.
"""

from dataclasses import dataclass

import numpy as np

from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.instrument._response import Response

_BAND = (1.8, 8.0)  # keV
_BINS = 24
_SOFT_BELOW = 2.6  # keV; the filter passes less than a seventh of the light below this.
_SYSTEMATIC = 0.01  # Keeps the calibration's own faults from deciding for a bright source.
_LEAST_COUNTS = 100
_LEAST_VARIANCE = 3  # Of a bin, so that an empty one does not weigh without limit.
_FITTED_PARAMETERS = 4  # The norm, the photon index, the cut-off and the column.
_CLEAR_DIFFERENCE = 16.0  # Of chi-square.
_LIGHT_COLUMN = 5.0  # 10²² atoms/cm²; half of what the filter imitates.
_FAINT = 0.02  # counts/s; about 2 mCrab behind the filter, which serves sources a thousand times brighter.
# The photon indices of ordinary continua lie between these.
_HARDEST = -0.5
_STEEPEST = 5.0
_GAS_EDGES = (1.84, 2.47, 7.11)  # Of Si, S and Fe, in keV.
# Below the first edge and above each, the optical depth of 10²² atoms/cm² times (E / 2 keV)^2.75.
_GAS_DEPTHS = np.array([0.412, 0.448, 0.465, 0.957])

GRAY_FILTER_ABSENT = FindingKind(
    "gray_filter_absent",
    meaning="The responses are for the gray filter, but the spectrum is too soft to have passed through it.",
    advice="Check the observation's log, and use the responses for the open position if the filter was out.",
)
GRAY_FILTER_SUSPECTED = FindingKind(
    "gray_filter_suspected",
    meaning="The spectrum is cut off at low energies as by the gray filter, but the responses are for the "
    "open position. A column of about 10²³ atoms/cm² looks much the same.",
    advice="Check the observation's log, and load with `gray=True` if the filter was used.",
)


def _filter_depth(energy: Array) -> Array:
    """Return the filter's optical depth at energies in keV: a fit to the calibration's ln(open / gray)."""
    energy = np.maximum(energy, 1.2)
    return (4.43 - 0.65 * np.log(energy / 3.1) ** 2) * (energy / 2) ** -3


def _gas_depth(energy: Array) -> Array:
    """Return the optical depth of 10²² atoms/cm² at energies in keV: an outline of tbabs with `angr`."""
    return _GAS_DEPTHS[np.searchsorted(_GAS_EDGES, energy)] * (np.maximum(energy, 1.0) / 2) ** -2.75


@dataclass(frozen=True, eq=False)
class NetCounts:
    """A source's counts in each of the RMF's channels. A channel that is not known holds NaN."""

    counts: Array
    variance: Array
    exposure: float  # seconds


class _CoarseSpectrum:
    """Counts in coarse bins, and fits to them of an absorbed power law with a cut-off."""

    def __init__(self, net: NetCounts, response: Response, gray_response: bool) -> None:
        channel_energy = (response.matrix.channel_low + response.matrix.channel_high) / 2
        bin_of_channel = np.searchsorted(np.geomspace(*_BAND, _BINS + 1), channel_energy) - 1
        known = np.isfinite(net.counts + net.variance)
        in_bin = (bin_of_channel[:, None] == np.arange(_BINS)) & known[:, None]
        grouping = in_bin[:, in_bin.any(axis=0)].astype(float)  # (channels, bins that hold any)
        self.counts = np.nan_to_num(net.counts) @ grouping
        statistical = np.maximum(np.nan_to_num(net.variance) @ grouping, _LEAST_VARIANCE)
        self.variance = statistical + (_SYSTEMATIC * self.counts) ** 2
        self.soft = channel_energy @ grouping / grouping.sum(axis=0) < _SOFT_BELOW

        energy = (response.edges[:-1] + response.edges[1:]) / 2
        self.filter_depth = _filter_depth(energy)
        open_area = response.area * np.exp(self.filter_depth) if gray_response else response.area
        self.folding = (open_area * np.diff(response.edges))[:, None] * (response.matrix.values @ grouping)
        # −ln(flux) is linear in the photon index, the inverse of the cut-off energy, and the column.
        self.log_terms = np.array([np.log(energy), energy, _gas_depth(energy)])

    def can_show_the_filter(self) -> bool:
        """Tell whether there are enough bins and counts, with some at low energies."""
        return bool(len(self.counts) >= _BINS / 2 and self.soft.any() and self.counts.sum() >= _LEAST_COUNTS)

    def predicted(self, values: Array, filtered: bool) -> Array:
        """Return counts, up to a factor, for an index, the inverse of a cut-off energy, and a column."""
        log_flux = -values @ self.log_terms
        if filtered:
            log_flux -= self.filter_depth
        return np.exp(log_flux) @ self.folding

    def too_soft_for_the_filter(self) -> bool:
        """Compare with the softest continuum behind the filter. This spares most sources the fits."""
        softest = self.predicted(np.array([_STEEPEST, 0, 0]), filtered=True)
        soft_share = self.counts[self.soft].sum() / self.counts.sum()
        return bool(soft_share > softest[self.soft].sum() / softest.sum())

    def best_chi_square(self, filtered: bool, most_column: float = 100.0, least_index: float = -3.0) -> float:
        """Fit the continuum, with the filter or without, and return its chi-square."""
        from iminuit import Minuit  # SciPy's optimisers would take longer to import than a whole fit.

        errors = np.sqrt(self.variance)
        observed = self.counts / errors

        def chi_square(values: Array) -> float:
            shape = self.predicted(values, filtered) / errors
            best_norm = (shape @ observed) / (shape @ shape)
            return float(((best_norm * shape - observed) ** 2).sum())

        minuit = Minuit(chi_square, np.array([1.5, 0.1, 2.0]))
        minuit.limits = [(least_index, _STEEPEST), (0.0, 3.0), (0.0, most_column)]
        minuit.errors = [0.1, 0.03, 0.3]
        minuit.tol = 5.0
        return chi_square(np.array(minuit.migrad().values))


def filter_doubts(net: NetCounts, response: Response) -> list[Finding]:
    """Report a spectrum and responses that disagree about the gray filter."""
    gray_response = any(header.filter == "GRAY" for header in response.headers[1:])
    spectrum = _CoarseSpectrum(net, response, gray_response)
    if not spectrum.can_show_the_filter():
        return []
    if not gray_response and spectrum.too_soft_for_the_filter():
        return []

    # The chi-squares of three explanations: the filter, an ordinary source with little gas, and any gas.
    filtered = spectrum.best_chi_square(filtered=True)
    little_gas = spectrum.best_chi_square(filtered=False, most_column=_LIGHT_COLUMN, least_index=_HARDEST)
    any_gas = min(little_gas, spectrum.best_chi_square(filtered=False))
    # A spectrum that no continuum describes, such as one with lines, must differ by more.
    reduced = min(filtered, any_gas) / (len(spectrum.counts) - _FITTED_PARAMETERS)
    margin = _CLEAR_DIFFERENCE * max(reduced, 1)

    if gray_response:
        if filtered < little_gas + 2 * margin:
            return []
        message = (
            "the responses are for the gray filter, but the spectrum is too soft to have passed through it"
        )
        return [GRAY_FILTER_ABSENT(message)]
    if filtered > little_gas - margin or filtered > any_gas + margin / 4:
        return []
    gas_serves_as_well = filtered > any_gas - margin
    if gas_serves_as_well and spectrum.counts.sum() / net.exposure < _FAINT:
        return []
    message = (
        "the spectrum is cut off below 3 keV as by the gray filter, but the responses are for the open "
        "position: if the filter was used, take its responses (gray=True, --gray); if not, the source is "
        "absorbed by about 1e23 cm⁻² or more"
    )
    return [GRAY_FILTER_SUSPECTED(message)]
