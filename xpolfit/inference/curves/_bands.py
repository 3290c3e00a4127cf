"""The measured polarization in bands of energy: by the quick look, or through a model's fold."""

from itertools import pairwise
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._units import increasing, interval
from xpolfit.data import Data, Dataset, datasets
from xpolfit.estimation import (
    Polarization,
    band_polarization,
    channel_sums,
    measured_bands,
    polarization_of,
    polarization_through_fold,
)
from xpolfit.inference.curves._clock_bins import BinValue
from xpolfit.inference.curves._counts import StokesCounts, stokes_counts
from xpolfit.inference.curves._derotation import Derotation
from xpolfit.inference.curves._rows import with_verdict, with_verdicts_of_rows
from xpolfit.inference.curves._subject import Span, Subject, data_of, no_polarization, quick_look_of
from xpolfit.inference.results import Result

_LOWEST_ENERGY = 0.01  # keV. Bands of equal ratio cannot start at 0.
_SIGNAL_IN_BAND = 30  # The (degree / error)² that leaves the typical band a clear detection.
_FEWEST_BANDS = 3
_MOST_BANDS = 8
_ENERGY_ROUNDING = 1e-4  # A share of the energy. Reported bands are rounded.


def bands_of(bands: Any) -> list[Span]:
    """Bands in keV from their edges, or from (low, high) pairs, which may overlap."""
    if np.iterable(bands) and {np.iterable(band) for band in bands} == {True}:
        return [interval(band, "keV", "bands") for band in bands]
    return list(pairwise(increasing(bands, "keV", "bands")))


def quick_bands(subject: Subject, bands: Any, group: str | None) -> list[Polarization]:
    """The quick look's value in each band. A band that is not detected keeps its angle."""
    data = data_of(subject, group)
    quick_look = quick_look_of(subject, group)
    if bands is None and group is None:
        return measured_bands(quick_look)
    wanted = [band.energy for band in quick_look.bands] if bands is None else bands_of(bands)
    sums = channel_sums(data)
    return [band_polarization(sums, band) for band in wanted]


def _counts_over_model(spectra: list[StokesCounts], band: Span) -> float:
    """The polarimeters' counts over the model's, so that a poor spectral fit does not distort the degree."""
    polarimeters = {counts.name for counts in spectra if not counts.is_intensity}
    observed = 0.0
    predicted = 0.0
    for counts in spectra:
        if counts.is_intensity and counts.name in polarimeters:
            inside = counts.centred_in(band)
            observed += counts.net[inside].sum()
            predicted += counts.model.total[inside].sum()
    return observed / predicted if predicted > 0 else 1.0


def _through_the_fold(spectra: list[StokesCounts], band: Span) -> Polarization | None:
    """The least-squares q and u of the band's channels, for the shape of the model's spectrum.

    With Q₁ the model's Q for q = 1, and weights w = Q₁ / (the model's variance), q = Σ w Q / Σ w Q₁.
    The quick look takes μ at the measured energy, which would set the points off the model wherever
    redistribution matters, as it does below 3 keV in an absorbed source.
    """
    signal = np.zeros(2)
    response = np.zeros(2)
    noise = np.zeros(2)
    edges = []
    for counts in spectra:
        used = counts.centred_in(band) & (counts.model.variance > 0)
        if counts.is_intensity or not used.any():
            continue
        fully_polarized = counts.model.fully_polarized[used]
        weight = fully_polarized / counts.model.variance[used]
        q_or_u = counts.stokes - 1
        signal[q_or_u] += weight @ counts.net[used]
        response[q_or_u] += weight @ fully_polarized
        noise[q_or_u] += weight**2 @ counts.variance[used]
        edges += [counts.low[used].min(), counts.high[used].max()]
    if not edges:
        return None
    response *= _counts_over_model(spectra, band)
    return polarization_through_fold((min(edges), max(edges)), signal, response, noise)


def _default_bands(spectra: list[StokesCounts]) -> list[Span]:
    """Bands of equal ratio: as many as leave the typical one a clear detection."""
    polarized = [counts for counts in spectra if not counts.is_intensity]
    low = max(min(counts.low[0] for counts in polarized), _LOWEST_ENERGY)
    high = max(counts.high[-1] for counts in polarized)
    count = _FEWEST_BANDS
    if overall := _through_the_fold(spectra, (low, high)):
        signal = (overall.pd / overall.pd_error) ** 2
        count = int(np.clip(signal / _SIGNAL_IN_BAND, _FEWEST_BANDS, _MOST_BANDS))
    return list(pairwise(np.geomspace(low, high, count + 1)))


def _split_bands(data: Data) -> list[Span] | None:
    """The bands into which the polarimeters' data were split, or None if there are not several."""
    bands: dict[str, Span] = {}
    for dataset in datasets(data):
        if dataset.polarimetric and "energy" in dataset.axes:
            bands[dataset.axes["energy"].label] = dataset.band
    return sorted(bands.values()) if len(bands) > 1 else None


def _fitted_bands(subject: Result, spectra: list[StokesCounts], bands: Any) -> list[Polarization]:
    """The polarization of each band through the model's fold. With no bands it chooses some."""
    polarized = [counts for counts in spectra if not counts.is_intensity]
    if not polarized:
        raise no_polarization(subject.data)
    if bands is None:
        wanted = _default_bands(spectra)
    else:
        wanted = bands_of(bands)
        for low, high in wanted:
            if not any(counts.centred_in((low, high)).any() for counts in polarized):
                raise InputError(f"bands: no channel of the data lies in {low:.3g}–{high:.3g} keV")
    values = [_through_the_fold(spectra, band) for band in wanted]
    return [value for value in values if value is not None]


def _as_in_table(value: Polarization, data: Data) -> Polarization:
    """A band's point with the verdict of its row in `polarization_table(bands)`: the quick look's."""
    sets = datasets(data)
    if any(dataset.sky_field for dataset in sets):  # The quick look cannot remove a field's background.
        return value
    row = polarization_of(sets, value.energy)
    return value if row is None else with_verdict(value, row)


def _bins_within(data: Data, band: Span) -> list[Dataset]:
    """The data sets of the bin of energy that has just this band, if there is one."""
    sets = [dataset for dataset in datasets(data) if "energy" in dataset.axes]
    return [dataset for dataset in sets if np.allclose(dataset.band, band, rtol=_ENERGY_ROUNDING)]


def points_in_energy(
    subject: Subject, bands: Any, group: str | None, derotation: Derotation | None = None
) -> list[BinValue]:
    """The data's polarization in the user's bands, or else in those of `split`, or else in default ones."""
    data = data_of(subject, group)
    if bands is None:
        bands = _split_bands(data)
    if not isinstance(subject, Result):
        return [BinValue.over(value.energy, value) for value in quick_bands(subject, bands, group)]
    if derotation:
        values = _fitted_bands(subject, derotation.counts(group), bands)
        return [BinValue.over(value.energy, value) for value in values]
    points = []
    for value in _fitted_bands(subject, stokes_counts(subject, group), bands):
        points.append(
            BinValue.over(value.energy, _as_in_table(value, data), _bins_within(data, value.energy))
        )
    return with_verdicts_of_rows(subject, points)
