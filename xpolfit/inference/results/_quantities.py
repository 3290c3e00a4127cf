"""What follows from a fitted model and its data: polarization, flux and luminosity."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Band
from xpolfit.data import Data, datasets
from xpolfit.estimation import DETECTION, Polarization, band_polarization, channel_sums, detection_threshold
from xpolfit.inference._derived import Derived, band_of, chosen_sets, flux, stokes, view_of
from xpolfit.inference.checks import Comparison
from xpolfit.inference.results._parts import (
    degrees_and_angles,
    differing_bins,
    differing_components,
    is_mean,
    polarization_changes,
    sky_sources,
)
from xpolfit.inference.results._records import Amplitude, Record
from xpolfit.inference.results._uncertainty import CovarianceErrors, MeasuredStokes, SampleErrors
from xpolfit.likelihood import JointStatistic

# A value is a selection's own measurement if the selection holds this share of the information on it.
_OWN_SHARE = 0.7

AnyRecord = TypeVar("AnyRecord", bound=Record)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model bound to its data, with the reported `values` (slots,) and the way to put errors on them."""

    statistic: JointStatistic
    values: Array
    errors: CovarianceErrors | SampleErrors


def quick_look(
    statistic: JointStatistic, group: str | None, band: tuple[float, float]
) -> Polarization | None:
    """The polarization of a selection with no model, if it has one. Spectra need their I for it too."""
    every_set = datasets(statistic.data)
    selected = [every_set[index] for index in chosen_sets(statistic, group)]
    try:
        sums = channel_sums(Data(selected), complete_only=True)
        return band_polarization(sums, band) if sums else None
    except InputError:  # A fit can do with channels that the quick look cannot.
        return None


def _mdp99(model: FittedModel) -> float:
    """The least degree that all the data detect at 99%: 3.03 / √information."""
    information = model.statistic.information(model.values)
    if not information > 0:
        return math.nan
    return detection_threshold(DETECTION) / math.sqrt(information)


def _rests_on_other_data(value: Polarization, own_information: float) -> bool:
    """No measurement of a selection has errors below what its own data allow."""
    if not np.isfinite(value.covariance).all():
        return False
    variance = np.linalg.eigvalsh(value.covariance)[-1]
    return bool(0 < variance * max(own_information, 1e-30) < _OWN_SHARE)


def model_polarization(
    model: FittedModel, energy: Band | None = None, component: str | None = None, group: str | None = None
) -> MeasuredStokes:
    """The model's polarization in a band, claiming no more than the selection's own data show."""
    statistic = model.statistic
    sets = chosen_sets(statistic, group, polarimetric=True)
    band = band_of(statistic, energy, sets)
    view = view_of(statistic, component)
    measured = model.errors.measure_stokes(stokes(statistic, sets, band, view, model.values), band)
    value = replace(measured.value, varies=is_mean(statistic, sets, view))

    all_the_data = energy is None and group is None
    if all_the_data and component is None:
        value = replace(value, mdp99=_mdp99(model))
    # A model that turns averages to nearly zero whatever the data, which is no limit on their mean.
    if all_the_data and (component or not polarization_changes(statistic)):
        return replace(measured, value=value)

    own_information = statistic.information(model.values, sets, band)
    borrowed = _rests_on_other_data(value, own_information)
    if component is not None and energy is not None:
        borrowed = borrowed or own_information < _OWN_SHARE * statistic.information(model.values, sets)
    if borrowed:
        own = quick_look(statistic, group, band) if own_information > 0 else None
        value = value._as_average(own)
    return replace(measured, value=value)


def _amplitudes(model: FittedModel, band: tuple[float, float], test: Comparison | None) -> list[Amplitude]:
    """The polarization that each degree and angle stand for. `test` is that against no polarization."""
    names = [slot.name for slot in model.statistic.slots]
    pairs = degrees_and_angles(model.statistic)
    amplitudes = []
    for pair in pairs:
        value = model.errors.measure_stokes(pair.stokes, band).value
        if pair.changes and test and math.isfinite(test.p_value):
            # The covariance knows nothing of the search for a rate, which the test allows for.
            tested = value._with_chance(test.p_value)
            if pair.degree_changes and tested.detected and not value.detected:
                continue  # The polarization is all in the terms that change.
            lone_detection = len(pairs) == 1 and value.detected
            if lone_detection or tested.significance < value.significance:
                value = tested
        angles = [names[column] for column in pair.angles]
        amplitudes.append(Amplitude(names[pair.degree], angles, value, pair.changes))
    return amplitudes


def with_polarizations(
    record: AnyRecord, model: FittedModel, whole: Polarization, test: Comparison | None
) -> AnyRecord:
    """The record with the polarization of the `whole` and of each part. `test` is that against none."""
    statistic = model.statistic
    bins = {}
    for label in differing_bins(statistic):
        bins[label] = model_polarization(model, group=label).value
    source_components = sky_sources(statistic)
    sources = {}
    for label, source in source_components.items():
        sources[label] = model_polarization(model, component=source.component).value
    components = {}
    for name in differing_components(statistic):
        components[name] = model_polarization(model, component=name).value
    return replace(
        record,
        polarization=whole,
        bins=bins,
        sources=sources,
        source_components=source_components,
        components=components,
        amplitudes=_amplitudes(model, whole.energy, test),
        polarization_test=test,
    )


def flux_function(
    statistic: JointStatistic,
    energy: Band | None,
    *,
    component: str | None,
    absorbed: bool | Iterable[str],
    group: str | None,
    photons: bool = False,
    redshift: float = 0.0,
) -> Derived:
    """The flux in the group's first detector, for `energy` in keV in the frame of this redshift."""
    sets = chosen_sets(statistic, group)
    detectors = [dataset.axes["detector"] for dataset in datasets(statistic.data)]
    first_detector = [index for index in sets if detectors[index] == detectors[sets[0]]]
    low, high = band_of(statistic, energy, first_detector)
    observed_band = (low / (1 + redshift), high / (1 + redshift))
    view = view_of(statistic, component, absorbed)
    return flux(statistic, first_detector, observed_band, view, photons)
