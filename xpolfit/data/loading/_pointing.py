"""Loading the event lists of one call together: aligned, with one source, and checked for neighbours."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from xpolfit.data.events import Events
from xpolfit.data.loading._events import load_events, pi_range
from xpolfit.data.loading._options import EventOptions
from xpolfit.data.pointing import (
    Alignment,
    EventImages,
    Remarks,
    Survey,
    align,
    by_part_of_sky,
    check_off_region,
    check_position,
    check_source_region,
    stacked,
)
from xpolfit.formats import EventTable
from xpolfit.instrument import Calibration, ra_dec_of


def _with_remarks(events: Events, remarks: Remarks) -> Events:
    return events.noted(*remarks.notes).warned(*remarks.findings)


def _with_alignment(events: Events, alignment: Alignment) -> Events:
    if alignment.offset:
        offset = [alignment.offset.real, alignment.offset.imag]
        events = replace(events, selection={**events.selection, "offset": offset})
    return events.noted(*alignment.notes).warned(*alignment.findings)


def _with_centroid_checked(events: Events, survey: Survey) -> Events:
    aperture = events.aperture
    if aperture.position is None or not aperture.at_centroid:
        return events
    drawn = aperture.source if aperture.source_file else None
    return _with_remarks(events, check_position(survey, events.table, aperture.position, drawn))


def _pi_range_of(events: Events) -> tuple[int, int]:
    return events.channels[0] + events.table.first_channel, events.channels[-1] + events.table.first_channel


def _with_neighbours_checked(sets: list[Events], survey: Survey) -> list[Events]:
    """Check one source region and its off region in all the lists at once, which shows fainter neighbours."""
    first = sets[0]
    aperture = first.aperture
    if aperture.source is None or aperture.position is None:
        return sets
    checks = []
    if aperture.psf is not None:
        checks.append(
            check_source_region(survey, first.table, aperture.source, aperture.position, aperture.psf)
        )
    if aperture.background is not None:
        images = [survey.images.of(events.table, _pi_range_of(events)) for events in sets]
        image = stacked(survey.tables, images, share_pixels=False)
        checks.append(
            check_off_region(
                survey,
                first.table,
                image,
                aperture.source,
                aperture.background,
                aperture.position,
                aperture.background_radii,
            )
        )
    sets = [_with_centroid_checked(events, survey) for events in sets]
    for remarks in checks:
        sets = [_with_remarks(events, remarks) for events in sets]
    return sets


def _alignments(part: Sequence[EventTable], options: EventOptions, images: EventImages) -> list[Alignment]:
    if not options.align:
        return [Alignment(table) for table in part]
    position = options.aperture.position
    return align(Survey(part, images, together=True), None if position is None else ra_dec_of(position))


def load_event_lists(
    tables: Sequence[EventTable], options: EventOptions, calibrations: Mapping[EventTable, Calibration]
) -> dict[EventTable, list[Events]]:
    """The data sets of each event list: one for each source region."""
    by_region = options.by_region()
    has_positions = all({"X", "Y"} <= set(table.columns) for table in tables)
    if not has_positions or (options.field is None and options.aperture.source is None):
        return {
            table: [load_events(table, one, calibrations[table]) for one in by_region] for table in tables
        }

    images = options.field.images if options.field else EventImages()
    if options.field is None:
        for table in tables:
            images.of(table, pi_range(table, options, calibrations[table]))
    loaded: dict[EventTable, list[Events]] = {table: [] for table in tables}
    for part in by_part_of_sky(tables):
        alignments = _alignments(part, options, images)
        survey = Survey([alignment.table for alignment in alignments], images, together=options.align)
        # The fields of all parts of the sky have the first part's centre.
        options = replace(options, survey=survey).centred(tables)
        for region_options in options.by_region():
            sets = [
                _with_alignment(load_events(alignment.table, region_options, calibrations[table]), alignment)
                for table, alignment in zip(part, alignments, strict=True)
            ]
            for table, events in zip(part, _with_neighbours_checked(sets, survey), strict=True):
                loaded[table].append(events)
    return loaded
