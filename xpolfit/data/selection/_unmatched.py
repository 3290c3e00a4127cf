"""The finding on events that level 1 lacks, which a cut in time can cure."""

from dataclasses import dataclass, replace

import numpy as np

from xpolfit._findings import Finding
from xpolfit._types import Array
from xpolfit.data.events import Events
from xpolfit.data.timing import in_good_time
from xpolfit.formats import EventTable

_KEY = "unmatched events"


@dataclass(frozen=True, eq=False)
class _Unmatched:
    finding: Finding
    time: Array  # Of the events that level 1 lacks, in the file's own seconds of TIME.


def remember_unmatched(table: EventTable, finding: Finding, time: Array) -> None:
    """Keep with a table the times of the events that a finding is about."""
    table.on_satellite.derived[_KEY] = _Unmatched(finding, time)


def with_unmatched_rechecked(events: Events) -> Events:
    """The events without that finding, if none of those times is left in their good time."""
    unmatched = events.table.on_satellite.derived.get(_KEY)
    if unmatched is None:
        return events
    if np.any(in_good_time(events.table.from_satellite(unmatched.time), events.gti)):
        return events
    others = tuple(finding for finding in events.findings if finding != unmatched.finding)
    return replace(events, findings=others)
