"""Phases that come with the events, in a PHASE or PULSE_PHASE column."""

from dataclasses import replace

from xpolfit.data.events import Events
from xpolfit.data.loading._options import EventOptions
from xpolfit.data.timing import Triggers, column_phases
from xpolfit.formats import DAY, EventTable


def with_pulse_phase(table: EventTable, options: EventOptions) -> EventTable:
    """The table with PINT's PULSE_PHASE column as its PHASE, if it needs one and has no other."""
    is_needed = options.phase_column and options.ephemeris is None and "PHASE" not in table.columns
    if is_needed and "PULSE_PHASE" in table.columns:
        return replace(table, columns=(*table.columns, "PHASE"))
    return table


def with_phase_column(events: Events, options: EventOptions, triggers: Triggers | None) -> Events:
    """The events with the exposure by phase that their column implies, if they have one."""
    if events.source.phase is None:
        return events
    table = events.table
    events = replace(events, selection={**events.selection, "phase_column": options.phase_column})
    # The livetime of a file that was cut in phase is stated for the phases that it kept.
    if triggers is None or table.phases or not options.phase_column:
        return events
    found = column_phases(triggers, table.gti, table.path.name)
    if found.ephemeris is None:
        return events.noted("phases are from the file's column, and taken as evenly exposed").warned(
            *found.findings
        )
    period = 1 / found.ephemeris.f0
    shown = f"{period:.3g} s" if period < DAY / 100 else f"{period / 3600:.3g} h"
    note = f"phases are from the file's column, whose period is {shown}; their exposure follows from the GTIs"
    return replace(events, column_ephemeris=found.ephemeris).noted(note)
