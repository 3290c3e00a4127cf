"""Signs that IXPE data, or what is asked of them, would give a misleading result."""

from collections import Counter
from dataclasses import replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data.events import EventList
from xpolfit.data.spectra import Spectrum, background_scale
from xpolfit.data.timing import Ephemeris, elapsed
from xpolfit.formats import EventTable
from xpolfit.instrument import NetCounts, detector_changes, filter_doubts, foreign

_SAMPLE = 20_000
_SURE = 25  # Where this many events are expected, to find none is no chance.


def check_contents(table: EventTable, events: EventList) -> None:
    if len(events) < 20:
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
    return gap if gap > 0.02 and gap * len(shares) > _SURE else 0.0


def _unrecorded_cuts(table: EventTable, events: EventList, own_phases: bool) -> list[str]:
    """Tools that only drop rows leave the exposure as it was."""
    found, name, rows = [], table.path.name, slice(None, None, len(events) // _SAMPLE + 1)
    advice = "if events were cut from it, the norm is too low: load the uncut file and select there"
    if events.time is not None and not table.phases:
        shares = elapsed(events.time[rows], table.gti) / np.diff(table.gti).sum()
        if gap := _longest_gap(shares):
            found.append(f"{name} has no events in {gap:.0%} of its good time; {advice}")
    phase = events.phase if own_phases and not table.phases else None
    if phase is not None and (gap := _longest_gap(phase[rows])):
        found.append(f"{name} has no events in {gap:.0%} of the cycle; {advice}")
    if len(filled := np.flatnonzero(events.counts)):
        # A spectrum fades out; it does not stop at a well-filled channel.
        ends = (filled[0], 0), (filled[-1], events.size - 1)
        if any(abs(last - edge) > 1 and events.counts[last] > _SURE for last, edge in ends):
            found.append(
                f"the events of {name} stop short of the energy band; if they were cut, narrow the band"
            )
    return found


def cautions(
    table: EventTable, events: EventList, ephemeris: Ephemeris | None, left_out: Counter[str]
) -> list[str]:
    found = list(table.cautions)
    if left_out:
        reasons = ", ".join(f"{count} with {reason}" for reason, count in left_out.items())
        found.append(f"{left_out.total()} events of {table.path.name} are left out: {reasons}")
    if ephemeris and not table.barycentred:
        found.append(
            "times are not barycentred (TIMEREF is not SOLARSYSTEM), so a pulse will be smeared; "
            "correct them with HEASoft's barycorr or the barycenter package"
        )
    if ephemeris and not ephemeris.file and 40_000 < ephemeris.epoch < 80_000 and table.gti[0, 0] > 1e7:
        found.append(f"the epoch {ephemeris.epoch:g} looks like an MJD, but it is taken as seconds of TIME")
    if table.held is None:
        found += _unrecorded_cuts(table, events, own_phases=ephemeris is None)
    return found + detector_changes(table.origin, float(table.gti[-1, 1] - table.gti[0, 0]))


def with_instrument_doubts(spectrum: Spectrum) -> Spectrum:
    """Check an IXPE spectrum's responses as those of events are checked: their observation and filter."""
    record, off, response = spectrum.record, spectrum.background, spectrum.response
    if record.origin.telescope != "IXPE":
        return spectrum
    doubts = foreign(response, record.path, record.origin)
    if not spectrum.polarimetric and len(response.headers) > 1:
        counts, variance = np.full((2, len(response.matrix.channels)), np.nan)
        counts[spectrum.columns] = np.where(spectrum.good, record.counts, np.nan)
        variance[spectrum.columns] = record.variance
        if off is not None:
            scale = np.where(spectrum.good, background_scale(record, off), np.nan)
            counts[spectrum.columns] -= scale * off.counts
            variance[spectrum.columns] += scale**2 * off.variance
        doubts += filter_doubts(NetCounts(counts, variance, spectrum.exposure), response)
    return replace(spectrum, findings=(*spectrum.findings, *doubts))
