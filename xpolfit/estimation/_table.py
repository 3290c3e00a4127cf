"""The quick look: polarization by band, with no model."""

import math
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._report import FORMAT, ONE_SIGMA, Block, Details, Printable, Warnings, plain
from xpolfit._units import increasing, probability
from xpolfit._version import __version__
from xpolfit.data import Data, datasets, describe, merged, targets
from xpolfit.estimation._bins import Constancy, bin_polarizations
from xpolfit.estimation._paragraph import data_sentences, finished
from xpolfit.estimation._polarization import DETECTION, Polarization
from xpolfit.estimation._polarization_table import Context, Part, PolarizationTable
from xpolfit.estimation._sums import band_polarization, channel_sums


class QuickLookResult(Printable):
    """The paper's estimate for each band and each bin."""

    def __init__(self, data: Data, bands: Any = None) -> None:
        if not isinstance(data, Data):
            raise InputError("expected data from `load` or `simulate`")
        sums = channel_sums(data)
        if not sums:
            raise InputError(f"{datasets(data)[0].file}: the data hold no polarization information")
        self._data, self._bins = data, bin_polarizations(data)
        whole = band_polarization(sums, (0, math.inf))
        edges = _default_edges(sums, whole.energy) if bands is None else increasing(bands, "keV", "bands")
        measured = [band_polarization(sums, band) for band in pairwise(edges)] + [whole]
        varies = bool((constancy := self.constancy) and constancy.p_value < 1 - DETECTION)
        self._measured = [replace(each, varies=varies) for each in measured]

    @property
    def polarization(self) -> Polarization:
        """Of the whole band. Below 99% detection the angle is NaN."""
        return _reported(self._measured[-1])

    @property
    def bands(self) -> list[Polarization]:
        """Of each band of energy."""
        return [_reported(band) for band in self._measured[:-1]]

    @property
    def bins(self) -> dict[str, Polarization]:
        """Of each bin of split data, by label."""
        return {label: _reported(each) for label, each in self._bins.items()}

    @property
    def constancy(self) -> Constancy | None:
        """Whether the bins of split data agree with one polarization, and with none."""
        return Constancy._of(list(self._bins.values()))

    @property
    def warnings(self) -> list[str]:
        """Those of the data, and of any band with no estimate or an unphysical one."""
        found = self._data.warnings
        for band in dict.fromkeys(self._measured):
            where = "{:.4g}–{:.4g} keV".format(*band.energy)
            if math.isnan(band.q):
                found.append(f"in {where} there are no counts above the background")
            elif band.pd > 1:
                found.append(f"in {where} the estimated degree exceeds 1; a fit keeps it physical")
        return found

    def to_dict(self) -> dict[str, Any]:
        """The whole result, as plain data that JSON can hold."""
        return {
            "format": FORMAT,
            "kind": "quicklook",
            "converged": True,
            "polarization": self.polarization.to_dict(),
            "bands": [band.to_dict() for band in self.bands],
            "bins": {label: each.to_dict() for label, each in self.bins.items()},
            "constancy": plain(self.constancy),
            "data": plain(self._data.summary),
            "warnings": self.warnings,
        }

    def _input_paths(self) -> list[Path]:
        return [file.path for each in datasets(self._data) for file in each.inputs]

    def polarization_table(self, *, cl: float = ONE_SIGMA) -> PolarizationTable:
        """Each bin, each band and the whole, with errors at the confidence level `cl`."""
        bands = {band.energy: band for band in self._measured}.values()
        parts = [Part(label, each) for label, each in self._bins.items()]
        parts += [Part("all" if self._bins else "", band) for band in bands]
        notes = repr(self.constancy).splitlines() if self.constancy else []
        context = Context(targets(self._data.summary), self.warnings, self._input_paths, notes)
        return PolarizationTable(parts, probability(cl, "cl"), context)

    def method_paragraph(self, *, latex: bool = False) -> str:
        """A draft of the method for a paper: data, selections, calibration, estimator and what to cite."""
        method = (
            f"We measured q and u with xpolfit {__version__}, with no spectral model, by the estimator of "
            "Marshall (2021), which weights the data by the modulation factor."
        )
        return finished([*data_sentences(self._data.summary), method], latex)

    def _blocks(self) -> list[Block]:
        summary = self._data.summary
        return [
            f"Target: {target}" if (target := targets(summary)) else "",
            Warnings(merged(self.warnings)),
            *self.polarization_table()._body(),
            Details("Files and notes", describe(summary)[1:]),
        ]


def _reported(band: Polarization) -> Polarization:
    return band if band.detected else replace(band, pa=math.nan, pa_error=math.nan)


def _default_edges(sums: Any, band: tuple[float, float]) -> list[float]:
    """The band, cut at whichever of 4 and 6 keV have channels on both sides."""
    low, high = (np.concatenate([getattr(each, name) for each in sums]) for name in ("low", "high"))
    edges = [band[0]]
    for cut in (4.0, 6.0):
        if ((low >= edges[-1] - 1e-5) & (high <= cut + 1e-5)).any() and (low >= cut - 1e-5).any():
            edges.append(cut)
    return [*edges, band[1]]
