"""Modulation curves: counts against the angle of the photoelectron's track, or of the scattering."""

from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import AngleCounts, Events
from xpolfit.estimation import angle_histogram, harmonic_counts
from xpolfit.inference.curves._counts import stokes_counts
from xpolfit.inference.curves._subject import Span, Subject
from xpolfit.inference.results import Result, best_values, statistic_of
from xpolfit.instrument import wholly_inside


@dataclass(frozen=True, eq=False)
class EventModulation:
    """The source region's effective counts, background included, between `edges` in degrees.

    `counts` and `variance` are (bins,). `intensity` and `stokes` are the expected I and Q + iU, in counts.
    """

    edges: Array
    counts: Array
    variance: Array
    intensity: float
    stokes: complex

    @property
    def unpolarized(self) -> float:
        """The counts that each bin would have with no polarization."""
        return self.intensity / len(self.counts)

    def expected(self, angle: Array) -> Array:
        """The counts expected in a bin that is centred on each angle, in degrees."""
        return self.unpolarized + harmonic_counts(self.stokes, angle, len(self.counts))


def event_modulation(
    subject: Subject, group: str | None, sets: list[Events], band: Span, bins: int
) -> EventModulation:
    """The modulation curve of a group's event lists. With no model, their own I, Q and U are expected."""
    for events in sets:
        events.need_even_exposure("the modulation curve")
    edges = np.linspace(-90, 90, bins + 1)
    counts = np.zeros(bins)
    variance = np.zeros(bins)
    expected = np.zeros(3)
    for spectrum in stokes_counts(subject, group):
        members = [events for events in sets if events in spectrum.sets]
        if not members:
            continue
        in_band = wholly_inside(spectrum.low, spectrum.high, band)
        source = spectrum.folded.total if spectrum.folded else spectrum.net
        expected[spectrum.stokes] += (source + spectrum.background)[in_band].sum()
        if spectrum.is_intensity:
            for events in members:
                histogram = angle_histogram(events, in_band, bins)
                counts += histogram.counts
                variance += histogram.variance
    if not variance.any():
        raise InputError("there are no events in {:.3g}–{:.3g} keV".format(*band))
    intensity, q, u = expected
    return EventModulation(edges, counts, variance, intensity, complex(q, u))


@dataclass(frozen=True, eq=False)
class _SourceCounts:
    """The source's counts as (channels, angles), with its polarization and without."""

    polarized: Array
    unpolarized: Array


@dataclass(frozen=True, eq=False)
class RelativeModulation:
    """Net counts over those of an unpolarized source, which takes out the instrument's own pattern.

    Each array is (angles,), in rising order of `angles`. Those are in degrees, or else the bins' numbers.
    """

    dataset: AngleCounts
    angles: Array
    in_degrees: bool
    ratio: Array
    error: Array
    model: Array


def _source_counts(subject: Subject, sets: list[AngleCounts]) -> list[_SourceCounts]:
    """Each data set's counts by the model, or with no model by the data's own I, Q and U."""
    found = []
    if isinstance(subject, Result):
        expectations = statistic_of(subject).expected(best_values(subject)[None])
        by_dataset = {term.data: expected for term, expected in expectations}
        for dataset in sets:
            expected = by_dataset[dataset]
            unpolarized = dataset.shapes(expected.photons[0])[0]
            found.append(_SourceCounts(expected.counts[0], unpolarized))
        return found
    only_intensity = np.array([[1], [0], [0]])
    for dataset in sets:
        projection = dataset.projection()
        amplitudes = projection.amplitudes(dataset.net)
        unpolarized = projection.counts(amplitudes * only_intensity)
        found.append(_SourceCounts(projection.counts(amplitudes), unpolarized))
    return found


def relative_modulation(subject: Subject, sets: list[AngleCounts], band: Span) -> list[RelativeModulation]:
    """The modulation curve of each data set that has counts of the source in the band."""
    in_degrees = all(dataset.angles is not None for dataset in sets)
    found = []
    for dataset, source in zip(sets, _source_counts(subject, sets), strict=True):
        in_band = wholly_inside(dataset.low, dataset.high, band)
        unpolarized = source.unpolarized[in_band].sum(axis=0)
        if not unpolarized.sum() > 0:
            continue
        angles = np.asarray(dataset.angles) if in_degrees else np.arange(len(dataset.livetimes))
        order = np.argsort(angles)
        order = order[unpolarized[order] > 0]
        net = dataset.net[in_band].sum(axis=0)
        variance = (dataset.counts + dataset.off_scale * dataset.background)[in_band].sum(axis=0)
        polarized = source.polarized[in_band].sum(axis=0)
        curve = RelativeModulation(
            dataset=dataset,
            angles=angles[order],
            in_degrees=in_degrees,
            ratio=net[order] / unpolarized[order],
            error=np.sqrt(variance[order]) / unpolarized[order],
            model=polarized[order] / unpolarized[order],
        )
        found.append(curve)
    if not found:
        low, high = band
        raise InputError(f"{sets[0].file}: no channel in {low:.3g}–{high:.3g} keV has counts of the source")
    return found
