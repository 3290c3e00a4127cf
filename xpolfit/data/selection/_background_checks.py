"""Applying the tests of the off events to a collection of data sets."""

from collections.abc import Sequence

from xpolfit._axes import AxisValue
from xpolfit._errors import InputError
from xpolfit.data._dataset import Dataset
from xpolfit.data.events import Events, OffEvents, off_events
from xpolfit.data.selection._flares import BACKGROUND_FLARES, find_flares, flare_findings, without_flares
from xpolfit.data.selection._off_modulation import OFF_REGION_POLARIZED, modulation_findings, without_finding

_KINDS = (OFF_REGION_POLARIZED, BACKGROUND_FLARES)


def _by_observation(sets: Sequence[Dataset]) -> list[dict[Events, OffEvents]]:
    """The off events of each observation's data sets that have any."""
    found: dict[AxisValue, dict[Events, OffEvents]] = {}
    for dataset in sets:
        events = dataset.as_events()
        part = off_events(events) if events else None
        if events and part:
            found.setdefault(events.axes["observation"], {})[events] = part
    return list(found.values())


def distinct_off_events(parts: Sequence[OffEvents]) -> list[OffEvents]:
    """Several source regions of one file share their off events, which must count once."""
    distinct: dict[tuple, OffEvents] = {}
    for part in parts:
        data = part.data
        distinct.setdefault((data.file, data.channels, data.phases, data.gti.tobytes()), part)
    return list(distinct.values())


def with_background_checked(sets: Sequence[Dataset]) -> list[Dataset]:
    """The data sets with the findings on their background's modulation and flares, in place of any before."""
    observations = _by_observation(sets)
    unmodelled = []
    for members in observations:
        unmodelled += [part for part in members.values() if not part.data.has_modulated_background]
    modulated = modulation_findings(distinct_off_events(unmodelled))
    checked: dict[Dataset, Dataset] = {}
    for members in observations:
        flaring = flare_findings(distinct_off_events(list(members.values())))
        for events in members:
            cleared = events
            for kind in _KINDS:
                cleared = without_finding(cleared, kind)
            checked[events] = cleared.warned(*flaring)
            if not events.has_modulated_background:
                checked[events] = checked[events].warned(*modulated)
    return [checked.get(dataset, dataset) for dataset in sets]


def with_background_rechecked(sets: Sequence[Dataset]) -> Sequence[Dataset]:
    """Test a selection again if the whole had a finding, since the selection may be its remedy."""
    names = {kind.name for kind in _KINDS}
    for dataset in sets:
        if any(finding.kind in names for finding in dataset.findings):
            return with_background_checked(sets)
    return sets


def with_flares_cut(sets: Sequence[Events]) -> list[Events]:
    """The event lists without the times at which their observation's background flares."""
    cut: dict[Events, Events] = {}
    for members in _by_observation(sets):
        flares = find_flares(distinct_off_events(list(members.values())))
        cut |= {events: without_flares(events, flares) for events in members}
    for events in sets:
        if events not in cut or events.blank_sky or not events.has_times:
            raise InputError(
                f"{events.file}: flares='cut' needs events with times, and an off region of this observation "
                "(background) or a field"
            )
    return [cut[events] for events in sets]
