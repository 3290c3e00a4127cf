"""Whether the source is the target, and whether other sources shine into its region."""

from functools import partial

from xpolfit._findings import FindingKind
from xpolfit.data.pointing._diffuse_light import diffuse_share
from xpolfit.data.pointing._images import grid_of
from xpolfit.data.pointing._peaks import POINT_WIDTH, Peak, height_at
from xpolfit.data.pointing._remarks import MATTERS, Remarks, place_words, position_option
from xpolfit.data.pointing._survey import SAME_SOURCE, Survey
from xpolfit.formats import EventTable
from xpolfit.instrument import RadialProfile, psf_share
from xpolfit.sky import Region

_WORTH_A_NOTE = 10.0  # arcsec from the target; real errors of pointing are about this large.
_CLEARLY_APART = 4.0  # σ
_MISPOINTED = 150.0  # arcsec. A source within this may be the same one, in a list with a wrong attitude.
_MISSING = 5.0  # A source is missing from a list if it is this many times fainter than it should be.
_POINT_SIZE = 16.0  # The σ in arcsec of the widest Gaussian that is taken for a point.

_SOURCE_OFF_TARGET = FindingKind(
    "source_off_target",
    meaning="The centroid that was used lies over 25″ from the target's position in the header (`RA_OBJ` "
    "and `DEC_OBJ`). It may be that of another source.",
    advice="Give `position`: the target's if you meant the target, and the source's own if you meant that.",
)
_DIFFERENT_SOURCES = FindingKind(
    "different_sources",
    meaning="One event list uses or shows another source than the others do. Either different sources "
    "are fitted as one, or that list's image is too far off to be aligned.",
    advice="Give `position`, or load that list by itself and add the data.",
)
_SOURCE_OFF_POSITION = FindingKind(
    "source_off_position",
    meaning="The source lies some arcsec from the `position` that was given, so the aperture correction "
    "makes the flux too low.",
    advice="Leave `position` and `align=False` out, or give the position that the message names.",
)
_NEIGHBOUR_IN_SOURCE_REGION = FindingKind(
    "neighbour_in_source_region",
    meaning="Another source adds over 2% to the counts of the source region, with its own polarization.",
    advice="Use a smaller region, or load a field and give each source a sky component.",
)


def check_position(survey: Survey, table: EventTable, centroid: complex, within: Region | None) -> Remarks:
    """Compare the X + iY of a centroid in one list with the target, and with the source of all the lists.

    `within` is the region in which it was sought. One that was drawn away from the target is meant to be.
    """
    remarks = Remarks()
    position = survey.from_list(centroid, table)
    source = survey.source(table, within)
    is_common = source is None or survey.apart(source.position, position) < SAME_SOURCE
    if source and is_common:
        position = source.position
    target = survey.target
    if target is not None and (within is None or survey.holds(within, table, target)):
        distance = survey.apart(position, target)
        if distance > SAME_SOURCE:
            finding = _SOURCE_OFF_TARGET(
                f"the source that is used, at {place_words(survey, position)}, lies {distance:.0f}″ from the "
                "target (RA_OBJ, DEC_OBJ) and may be another one",
                f"for the target give {position_option(survey, target)}, and to keep this source give "
                f"{position_option(survey, position)}",
            )
            remarks.findings.append(finding)
            return remarks
        if distance > _WORTH_A_NOTE:
            remarks.notes.append(f"the source lies {distance:.0f}″ from the target (RA_OBJ, DEC_OBJ)")
    if source and not is_common:
        finding = _DIFFERENT_SOURCES(
            f"the centroid in {table.path.name} lies {survey.apart(source.position, position):.0f}″ from "
            "the source that the lists show together",
            f"for that source give {position_option(survey, source.position)}",
        )
        remarks.findings.append(finding)
    return remarks


def check_shown(survey: Survey, table: EventTable, at: complex) -> Remarks:
    """Find whether a list lacks the source that the others show at its X + iY, and has one nearby."""
    position = survey.from_list(at, table)

    def share_of_list(peak: Peak) -> float:
        own = survey.to_list(peak.position, table)
        return height_at(survey.images.of(table), own, grid_of(table).arcsec) / peak.height

    sources = [peak for peak in survey.points if survey.apart(peak.position, position) < SAME_SOURCE]
    if not sources or len(survey.tables) == 1:
        return Remarks()
    least_share = max(_MISSING * share_of_list(sources[0]), 1 / len(survey.tables))
    for peak in survey.points:
        distance = survey.apart(peak.position, position)
        if SAME_SOURCE < distance < _MISPOINTED and share_of_list(peak) > least_share:
            finding = _DIFFERENT_SOURCES(
                f"{table.path.name} hardly shows the source of the other lists, but shows one "
                f"{distance:.0f}″ away, at {place_words(survey, peak.position)}",
                f"if that is the same source, load this list by itself with "
                f"{position_option(survey, peak.position)} and add the data",
            )
            return Remarks(findings=[finding])
    return Remarks()


def other_points(survey: Survey, table: EventTable, field: Region, centre: complex) -> Remarks:
    """Name the point sources in a field other than at its centre, which is X + iY of one list."""
    position = survey.from_list(centre, table)
    remarks = Remarks()
    for peak in survey.neighbours(position):
        if peak.size < _POINT_SIZE and survey.holds(field, table, peak.position):
            offset = survey.east_north(peak.position - position)
            remarks.notes.append(
                f"another source lies in the field, {offset.real:z.0f}″ east and {offset.imag:z.0f}″ north "
                f"of its centre, at {place_words(survey, peak.position)}: model it or exclude it"
            )
    return remarks


def _share(survey: Survey, table: EventTable, region: Region, psf: RadialProfile, point: complex) -> float:
    """The share of a point's PSF in a region on one of the lists."""
    own = survey.to_list(point, table)
    return psf_share(psf, region, (own.real, own.imag), grid_of(table).arcsec)


def _point_at(survey: Survey, position: complex) -> Peak | None:
    nearest = min(survey.points, key=lambda peak: abs(peak.position - position), default=None)
    return nearest if nearest and survey.apart(nearest.position, position) < SAME_SOURCE else None


def check_centring(
    survey: Survey, table: EventTable, region: Region, at: complex, psf: RadialProfile
) -> Remarks:
    """Find whether a point source lies far enough from the X + iY that one list uses to lose flux."""
    position = survey.from_list(at, table)
    source = _point_at(survey, position)
    if source is None:
        return Remarks()
    miss = survey.apart(source.position, position)
    if miss <= max(_CLEARLY_APART * source.error, 1):
        return Remarks()
    share = partial(_share, survey, table, region, psf)
    loss = 1 - share(source.position) / share(position)
    if loss <= MATTERS:
        return Remarks()
    remedy = f"give {position_option(survey, source.position)}"
    if not survey.together:
        remedy = f"leave out align=False (--no-align), or load this list by itself and {remedy}"
    finding = _SOURCE_OFF_POSITION(
        f"the source lies {miss:.1f}″ from the position used, which makes its flux {loss:.0%} low", remedy
    )
    return Remarks(findings=[finding])


def check_source_region(
    survey: Survey, table: EventTable, region: Region, at: complex, psf: RadialProfile
) -> Remarks:
    """Look for other sources that shine into the region of a point source at X + iY of one list."""
    remarks = Remarks()
    position = survey.from_list(at, table)
    share = partial(_share, survey, table, region, psf)
    source = _point_at(survey, position)
    height = source.height if source else height_at(survey.image, position, survey.sky.arcsec)
    for peak in survey.peaks:
        distance = survey.apart(peak.position, position)
        is_point = peak.width == POINT_WIDTH
        if peak is source or (distance < SAME_SOURCE and not is_point):
            continue
        added = peak.height * share(peak.position) / (height * share(position)) if is_point else 0.0
        remedy = "use a smaller source region, or load a field and give each source a skypoint"
        if peak.size > _POINT_SIZE or not is_point:  # A faint point on a background seems wide too.
            diffuse = diffuse_share(survey, table, region, position, peak.position, psf)
            if diffuse > added:
                added = diffuse
                remedy = "load a field (--field), and give each source a sky component"
        text = f"another source lies {distance:.0f}″ away, at {place_words(survey, peak.position)}"
        if added > MATTERS:
            message = f"{text}, and adds about {added:.0%} to the source region"
            remarks.findings.append(_NEIGHBOUR_IN_SOURCE_REGION(message, remedy))
        elif is_point and peak.height > height:
            remarks.notes.append(
                f"{text}; it is the brighter, but adds only {added:.1%} to the source region"
            )
    return remarks
