"""Whether a spectrum shows the gray filter, which level-2 files need not mention.

The filter cuts off low energies much as 10²³ atoms/cm² of interstellar gas do. So a smooth, absorbed
continuum is fitted with the filter and without, and only the gas's edges tell the two apart.
"""

from dataclasses import dataclass

import numpy as np

from xpolfit._types import Array
from xpolfit.instrument._response import Response

_BAND = (1.8, 8.0)  # keV
_BINS = 24
_SYSTEMATIC = 0.01  # Keeps the calibration's own faults from deciding for a bright source.
_LEAST_COUNTS = 100
_CLEAR = 16.0  # A difference of chi-square.
_LIGHT_COLUMN = 5.0  # 10²² atoms/cm²; half of what the filter imitates.
_FAINT = 0.02  # counts/s; about 2 mCrab behind the filter, which serves sources a thousand times brighter.
_HARDEST, _STEEPEST = -0.5, 5.0  # Photon indices of ordinary continua.
# Above each edge of Si, S and Fe (keV), the optical depth of 10²² atoms/cm² times (E / 2 keV)^2.75.
_GAS_EDGES, _GAS_DEPTHS = (1.84, 2.47, 7.11), np.array([0.412, 0.448, 0.465, 0.957])


def _filter_depth(energy: Array) -> Array:
    """The optical depth: a fit to the calibration's ratio of the open and the gray area."""
    energy = np.maximum(energy, 1.2)
    return (4.43 - 0.65 * np.log(energy / 3.1) ** 2) * (energy / 2) ** -3


def _gas_depth(energy: Array) -> Array:
    """An outline of tbabs with the `angr` abundances."""
    return _GAS_DEPTHS[np.searchsorted(_GAS_EDGES, energy)] * (np.maximum(energy, 1.0) / 2) ** -2.75


@dataclass(frozen=True, eq=False)
class NetCounts:
    """A source's counts in each of the RMF's channels. A channel that is not known holds NaN."""

    counts: Array
    variance: Array
    exposure: float


class _Continuum:
    """An absorbed power law with a cut-off, fitted to coarse bins through the open area."""

    def __init__(self, net: NetCounts, response: Response, gray: bool) -> None:
        self.energy = (response.edges[:-1] + response.edges[1:]) / 2
        centres = (response.matrix.channel_low + response.matrix.channel_high) / 2
        places = np.searchsorted(np.geomspace(*_BAND, _BINS + 1), centres) - 1
        members = (places[:, None] == np.arange(_BINS)) & np.isfinite(net.counts + net.variance)[:, None]
        members = members[:, members.any(axis=0)].astype(float)
        self.counts = np.nan_to_num(net.counts) @ members
        self.variance = (
            np.maximum(np.nan_to_num(net.variance) @ members, 3) + (_SYSTEMATIC * self.counts) ** 2
        )
        self.soft = centres @ members / members.sum(axis=0) < 2.6
        area = response.area * np.diff(response.edges) * np.exp(gray * _filter_depth(self.energy))
        self.folding = area[:, None] * (response.matrix.values @ members)
        self.terms = np.array([np.log(self.energy), self.energy, _gas_depth(self.energy)])

    def shape(self, values: Array, filtered: bool) -> Array:
        """Counts, up to a factor, for an index, the inverse of a cut-off energy, and a column."""
        return np.exp(-values @ self.terms - filtered * _filter_depth(self.energy)) @ self.folding

    def too_soft_for_the_filter(self) -> bool:
        """A quick test that spares most sources the fits."""
        softest = self.shape(np.array([_STEEPEST, 0, 0]), filtered=True)
        return bool(
            self.counts[self.soft].sum() / self.counts.sum() > softest[self.soft].sum() / softest.sum()
        )

    def chi_square(self, filtered: bool, most_column: float = 100.0, least_index: float = -3.0) -> float:
        """At the best fit."""
        from iminuit import Minuit  # SciPy's optimisers would take longer to import than a whole fit.

        errors = np.sqrt(self.variance)

        def squares(values: Array) -> float:
            shape, counts = self.shape(values, filtered) / errors, self.counts / errors
            return float(((shape * (shape @ counts) / (shape @ shape) - counts) ** 2).sum())

        minuit = Minuit(squares, np.array([1.5, 0.1, 2.0]))
        minuit.limits = [(least_index, _STEEPEST), (0.0, 3.0), (0.0, most_column)]
        minuit.errors, minuit.tol = [0.1, 0.03, 0.3], 5.0
        return squares(np.array(minuit.migrad().values))


def filter_doubts(net: NetCounts, response: Response) -> list[str]:
    """A warning if the spectrum and the responses disagree about the gray filter."""
    gray = any(header.filter == "GRAY" for header in response.headers[1:])
    continuum = _Continuum(net, response, gray)
    if (
        len(continuum.counts) < _BINS / 2
        or not continuum.soft.any()
        or continuum.counts.sum() < _LEAST_COUNTS
    ):
        return []
    if not gray and continuum.too_soft_for_the_filter():
        return []
    filtered = continuum.chi_square(True)
    clear = continuum.chi_square(False, _LIGHT_COLUMN, _HARDEST)
    absorbed = min(clear, continuum.chi_square(False))
    # A spectrum that neither continuum describes, such as one with lines, must differ by more.
    margin = _CLEAR * max(min(filtered, absorbed) / (len(continuum.counts) - 4), 1)
    if gray:
        if filtered < clear + 2 * margin:
            return []
        return [
            "the responses are for the gray filter, but the spectrum is too soft to have passed through it"
        ]
    if filtered > clear - margin or filtered > absorbed + margin / 4:
        return []
    if filtered > absorbed - margin and continuum.counts.sum() / net.exposure < _FAINT:
        return []
    return [
        "the spectrum is cut off below 3 keV as by the gray filter, but the responses are for the open "
        "position: if the filter was used, take its responses (gray=True, --gray); if not, the source is "
        "absorbed by about 1e23 cm⁻² or more"
    ]
