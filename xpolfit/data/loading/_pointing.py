"""Loading the event lists of one call together: aligned, with one source, and checked for neighbours."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from xpolfit._types import Array
from xpolfit.data.events import Events
from xpolfit.data.loading._events import choose_response, load_events
from xpolfit.data.loading._options import EventOptions
from xpolfit.data.pointing import (
    Alignment,
    EventImages,
    Remarks,
    Survey,
    align,
    by_part_of_sky,
    check_centring,
    check_off_region,
    check_position,
    check_shown,
    check_source_region,
    other_points,
    stacked,
)
from xpolfit.formats import EventTable
from xpolfit.instrument import Calibration, ra_dec_of


def _with_alignment(events: Events, alignment: Alignment) -> Events:
    if alignment.offset:
        offset = [alignment.offset.real, alignment.offset.imag]
        events = replace(events, selection={**events.selection, "offset": offset})
    return events.noted(*alignment.notes).warned(*alignment.findings)


def _position(events: Events) -> complex | None:
    """X + iY of the source, or of a field's centre."""
    field = events.sky_field
    return complex(*field.window.centre) if field else events.aperture.position


def _checks_of_one(events: Events, survey: Survey) -> Iterator[Remarks]:
    """Whether this list's source is the right one."""
    aperture = events.aperture
    position = _position(events)
    assert position is not None
    if aperture.at_centroid:
        drawn = aperture.source if aperture.source_file else None
        yield check_position(survey, events.table, position, drawn)
    elif aperture.psf is not None and not survey.together:
        # Lists that were not aligned may each miss the position, although their sum does not.
        assert aperture.source is not None
        by_itself = replace(survey, tables=[events.table])
        yield check_centring(by_itself, events.table, aperture.source, position, aperture.psf)
    yield check_shown(survey, events.table, position)


def _image_in_band(events: Events, survey: Survey) -> Array:
    first_pi = events.table.first_channel
    return survey.images.of(events.table, (first_pi + events.channels[0], first_pi + events.channels[-1]))


def _checks_of_all(sets: list[Events], survey: Survey) -> Iterator[Remarks]:
    """Look for neighbours of the first list's regions in all the lists at once, which shows fainter ones."""
    table = sets[0].table
    aperture = sets[0].aperture
    position = _position(sets[0])
    assert aperture.source is not None and position is not None
    if sets[0].sky_field:
        yield other_points(survey, table, aperture.source, position)
    if aperture.psf is not None:
        if survey.together:
            yield check_centring(survey, table, aperture.source, position, aperture.psf)
        yield check_source_region(survey, table, aperture.source, position, aperture.psf)
    if aperture.background is not None:
        images = [_image_in_band(events, survey) for events in sets]
        image = stacked(survey.tables, images, share_pixels=False)
        yield check_off_region(
            survey, table, image, aperture.source, aperture.background, position, aperture.background_radii
        )


def _checked(sets: list[Events], survey: Survey) -> list[Events]:
    """The data sets of one region, with what the checks say of them."""
    of_all = list(_checks_of_all(sets, survey))
    checked = []
    for events in sets:
        for remarks in [*_checks_of_one(events, survey), *of_all]:
            events = events.noted(*remarks.notes).warned(*remarks.findings)
        checked.append(events)
    return checked


def _alignments(survey: Survey, options: EventOptions) -> list[Alignment]:
    if not options.align:
        return [Alignment(table) for table in survey.tables]
    position = options.aperture.position
    return align(survey, None if position is None else ra_dec_of(position))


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
    chosen = {table: choose_response(table, options, calibrations[table]) for table in tables}
    if options.field is None:
        # Apertures need the image of the band too, and one pass over the file gives both.
        for table in tables:
            images.of(table, chosen[table].pi_range)
    loaded: dict[EventTable, list[Events]] = {table: [] for table in tables}
    for part in by_part_of_sky(tables):
        survey = Survey(part, images, together=options.align)
        alignments = _alignments(survey, options)
        if any(alignment.offset for alignment in alignments):
            survey = replace(survey, tables=[alignment.table for alignment in alignments])
        # The fields of all parts of the sky have the first part's centre.
        options = replace(options, survey=survey).centred(tables)
        for region_options in options.by_region():
            sets = []
            for table, alignment in zip(part, alignments, strict=True):
                events = load_events(alignment.table, region_options, calibrations[table], chosen[table])
                sets.append(_with_alignment(events, alignment))
            for table, events in zip(part, _checked(sets, survey), strict=True):
                loaded[table].append(events)
    return loaded
