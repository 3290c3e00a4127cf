"""Signs that IXPE data, or what is asked of them, would give a misleading result."""

from collections import Counter

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data._dataset import Dataset
from xpolfit.data.events import EventList
from xpolfit.data.spectra import Spectrum, background_scale
from xpolfit.data.timing import Ephemeris, good_time
from xpolfit.formats import EventTable
from xpolfit.instrument import NetCounts, filter_doubts, foreign, mixed_set

_SAMPLE = 20_000  # Events that are searched for gaps.
_SURE = 25  # Where this many events are expected, to find none is no chance.

_UNRECORDED_CUT = FindingKind(
    "unrecorded_cut",
    meaning="The events have a gap in phase or energy that the header does not record. If a tool "
    "dropped rows, the exposure is too long and the norm too low.",
    advice="Load the uncut file, and select with `phase` or `energy`.",
)
_FAULTY_EVENTS = FindingKind(
    "faulty_events",
    meaning="Some events have values that are out of range or not finite, and are left out.",
    advice="A few do no harm. If there are many, check how the file was made.",
)

_LEAST_EVENTS = 20  # Fewer say nothing about a column.
_LEAST_GAP = 0.02  # Of the cycle. A passing dip can be shorter.


def check_contents(table: EventTable, events: EventList) -> None:
    """Refuse an event list whose weights or whose Q and U are not those of level-2 events."""
    if len(events) < _LEAST_EVENTS:
        return
    if events.weight is not None and np.ptp(events.weight) == 0:
        raise InputError(
            f"{table.path}: W_MOM is {events.weight[0]:g} for every event, so there are no weights"
        )
    radius = float(np.median(np.hypot(events.x[:1000], events.y[:1000])))
    if not 0.8 < radius < 1.25:
        raise InputError(f"{table.path}: √(Q² + U²) is about {2 * radius:.2f}, where level-2 events have 2")


def _longest_gap(shares: Array) -> float:
    """The widest part of 0–1 that holds no event, or 0 if chance or a passing dip can explain it."""
    gap = float(np.diff(np.sort(shares), prepend=0, append=1).max())
    return gap if gap > _LEAST_GAP and gap * len(shares) > _SURE else 0.0


def _stops_short(events: EventList) -> bool:
    """Whether the counts end at a well-filled channel inside the band. A spectrum fades out instead."""
    filled = np.flatnonzero(events.counts)
    if not len(filled):
        return False
    starts_late = filled[0] > 1 and events.counts[filled[0]] > _SURE
    ends_early = filled[-1] < events.size - 2 and events.counts[filled[-1]] > _SURE
    return bool(starts_late or ends_early)


def _all_phases_exposed(table: EventTable, ephemeris: Ephemeris | None) -> bool:
    """Whether the good time covers the whole cycle well. That of a long period may not."""
    bins = round(1 / _LEAST_GAP)
    seconds = [good_time(table.gti, (index / bins, (index + 1) / bins), ephemeris) for index in range(bins)]
    return bool(min(seconds) > np.mean(seconds) / 2)


def _unrecorded_cuts(table: EventTable, events: EventList, ephemeris: Ephemeris | None) -> list[Finding]:
    """Find signs of rows that were dropped by phase or energy. `empty_stretches` finds those by time."""
    found = []
    name = table.path.name
    sample = slice(None, None, len(events) // _SAMPLE + 1)
    remedy = "if events were cut from it, the norm is too low: load the uncut file and select there"
    if events.phase is not None and not table.phases:
        gap = _longest_gap(events.phase[sample])
        if gap and _all_phases_exposed(table, ephemeris):
            found.append(_UNRECORDED_CUT(f"{name} has no events in {gap:.0%} of the cycle", remedy))
    if _stops_short(events):
        message = f"the events of {name} stop short of the energy band"
        found.append(_UNRECORDED_CUT(message, "if they were cut, narrow the band"))
    return found


def cautions(
    table: EventTable, events: EventList, ephemeris: Ephemeris | None, left_out: Counter[str]
) -> list[Finding]:
    """The findings about an event list. `left_out` counts its faulty events by reason.

    `ephemeris` is the one that a PHASE column follows, if that is known.
    """
    found = list(table.cautions)
    if left_out:
        reasons = ", ".join(f"{count} with {reason}" for reason, count in left_out.items())
        found.append(
            _FAULTY_EVENTS(f"{left_out.total()} events of {table.path.name} are left out: {reasons}")
        )
    if table.held is None:
        found += _unrecorded_cuts(table, events, ephemeris)
    return found


def with_instrument_doubts(spectrum: Spectrum) -> Spectrum:
    """Check an IXPE spectrum's responses as those of events are checked: their observation and filter."""
    record = spectrum.record
    off = spectrum.background
    response = spectrum.response
    if record.origin.telescope != "IXPE":
        return spectrum
    doubts = foreign(response, record.path, record.origin)
    if not spectrum.polarimetric and len(response.headers) > 1:
        counts = np.full(len(response.matrix.channels), np.nan)
        variance = counts.copy()
        counts[spectrum.columns] = np.where(spectrum.good, record.counts, np.nan)
        variance[spectrum.columns] = record.variance
        if off is not None:
            scale = np.where(spectrum.good, background_scale(record, off), np.nan)
            counts[spectrum.columns] -= scale * off.counts
            variance[spectrum.columns] += scale**2 * off.variance
        doubts += filter_doubts(NetCounts(counts, variance, spectrum.exposure), response)
    return spectrum.warned(*doubts)


def with_set_doubts(datasets: list[Dataset]) -> list[Dataset]:
    """Add a finding to each Q or U spectrum whose MRF is of another release than its I spectrum's ARF."""
    spectra = [dataset.as_spectrum() for dataset in datasets]
    with_areas = [spectrum for spectrum in spectra if spectrum and len(spectrum.response.headers) > 1]
    arfs = {}
    for spectrum in with_areas:
        if not spectrum.polarimetric:
            arfs[spectrum.origin.detector, spectrum.origin.tstart] = spectrum.response.headers[1]
    checked: dict[Dataset, Dataset] = {}
    for spectrum in with_areas:
        arf = arfs.get((spectrum.origin.detector, spectrum.origin.tstart))
        if spectrum.polarimetric and arf:
            checked[spectrum] = spectrum.warned(*mixed_set(arf, spectrum.response.headers[-1]))
    return [checked.get(dataset, dataset) for dataset in datasets]
