"""Measuring how far the images of event lists lie apart, and bringing them together.

The offsets are relative: only the lists' disagreement about one compact source counts, never that source's
distance from the target. An offset is removed by moving the list's sky grid, so X and Y stay as they are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from xpolfit._findings import Finding, FindingKind
from xpolfit.data.pointing._images import WELL_EXPOSED, grid_of
from xpolfit.data.pointing._peaks import POINT_WIDTH, WIDTHS, Peak, peak_near
from xpolfit.data.pointing._survey import Survey
from xpolfit.formats import EventTable

# These are in arcsec.
_LARGEST_OFFSET = 40.0  # A peak that is farther from the common one is taken for another source.
_USUAL_OFFSET = 15.0  # From the common frame. More than this gets a warning.
_LARGEST_SIZE = 28.0  # The σ of the widest source that counts as compact.
_LEAST_ERROR = 0.1  # The peaks of the PSFs measured on the sky lie 0.1–0.2″ from their middles.
_CORRECTED_ERROR = 0.3  # The same once ixpeaspcorr has set the means, which the wings of each PSF move.

_LEAST_SIGMAS = 3.0  # Of a source in one list, where the lists together have found it.
_MOST_SOURCES = 3  # That are tried.
# A wider window finds the peak of a lopsided source in another place. So does another detector's PSF, and
# so does a change in the flux of one part between observations. Their errors are multiples of that move.
_WIDER = 1.25
_LOPSIDED = 0.3  # arcsec. The peak lies three to six times as far from a point in the source as it moves.
_ERROR_BY_PSF = 0.6  # Under the window of a point. Under a wider one the PSF counts for less.
_ERROR_BY_VARIATION = 4.0  # For each unit by which the logarithm of the peak's height changes.
_MOST_ERROR = 2.0  # Of both together: the peak cannot leave the parts that make it.
_FALSE_ALARM = 0.002  # The chance that lists which agree are shifted.
_AGREEING = 9.21  # χ² for two degrees of freedom at 99%.

_LARGE_OFFSET = FindingKind(
    "large_offset",
    meaning="An event list's image lay over 15″ from the others', and was moved onto them. That is more "
    "than IXPE's usual errors of pointing, so the lists may show different sources.",
    advice="Look at each list's image. If they show different sources, give `align=False` and `position`.",
)


@dataclass(frozen=True)
class Alignment:
    """An event list in the common frame, and what there is to say about it."""

    table: EventTable
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    offset: complex = 0j  # How far its image lay off that frame: east + i north in arcsec.


@dataclass(frozen=True)
class _Sighting:
    """Where some event lists show the source, as X + iY on the survey's grid. The error is in pixels."""

    tables: tuple[EventTable, ...]
    position: complex
    error: float
    is_lopsided: bool = False  # The peak then lies some arcsec from any point in the source.


def _compact_peak(survey: Survey, table: EventTable, source: Peak, width: float) -> Peak | None:
    """A source in one list, on that list's grid and under a window of `width` arcsec, if it is compact."""
    arcsec = grid_of(table).arcsec
    start = survey.to_list(source.position, table)
    peak = peak_near(survey.images.of(table), start, width, arcsec)
    if peak is None or peak.significance < _LEAST_SIGMAS or peak.size > _LARGEST_SIZE:
        return None
    return peak if abs(peak.position - start) * arcsec <= _LARGEST_OFFSET else None


def _variation(peaks: Mapping[EventTable, Peak]) -> float:
    """The most by which the logarithm of a peak's height per second differs between observations.

    Detectors differ in their PSFs, so each is compared with itself. It is infinite if that cannot be done.
    """
    by_detector: dict[str, list[float]] = {}
    by_observation: dict[str, set[str]] = {}
    for table, peak in peaks.items():
        by_detector.setdefault(table.origin.detector, []).append(np.log(peak.height / table.livetime))
        by_observation.setdefault(table.origin.observation, set()).add(table.origin.detector)
    if not set.intersection(*by_observation.values()):
        return np.inf
    return float(max(np.ptp(heights) for heights in by_detector.values()))


def _sighting(survey: Survey, table: EventTable, peak: Peak, variation: float) -> _Sighting:
    """Where a peak of one list lies on the survey's grid, with all that could have moved it there."""
    arcsec = grid_of(table).arcsec
    wider = peak_near(survey.images.of(table), peak.position, _WIDER * peak.width, arcsec)
    lopsided = abs(wider.position - peak.position) * arcsec if wider else peak.width
    is_lopsided = lopsided > max(_LOPSIDED, peak.error)
    by_psf = _ERROR_BY_PSF * POINT_WIDTH / peak.width
    lopsided *= min(np.hypot(by_psf, _ERROR_BY_VARIATION * variation), _MOST_ERROR)
    least = _CORRECTED_ERROR if table.aspect_corrected else _LEAST_ERROR
    # Noise that sharpens a faint peak makes its error too small, so the curvature is taken 1σ lower.
    counting = peak.error / (1 - 1 / peak.significance)
    error = np.sqrt(counting**2 + lopsided**2 + least**2)
    position = survey.from_list(peak.position, table)
    return _Sighting((table,), position, float(error) / survey.sky.arcsec, is_lopsided)


def _sightings(survey: Survey, source: Peak, width: float) -> list[_Sighting]:
    """Where the lists show a source under a window of `width` arcsec, for those in which it is compact."""
    peaks = {}
    for table in survey.tables:
        peak = _compact_peak(survey, table, source, width)
        if peak:
            peaks[table] = peak
    if not peaks:
        return []
    variation = _variation(peaks)
    return [_sighting(survey, table, peak, variation) for table, peak in peaks.items()]


def _best_sightings(survey: Survey) -> list[_Sighting]:
    """The sightings of the source, and under the window, that place the most lists the most exactly."""
    middle = complex(*survey.sky.pixel)
    # Farther out, each detector's edge cuts a source differently.
    sources = [peak for peak in survey.peaks if survey.apart(peak.position, middle) < WELL_EXPOSED]
    attempts = []
    for source in sources[:_MOST_SOURCES]:
        for width in WIDTHS[:2]:
            attempts.append(_sightings(survey, source, width))
    return min(attempts, key=lambda found: (-len(found), sum(one.error for one in found)), default=[])


def _pooled(sightings: Sequence[_Sighting]) -> _Sighting:
    """Their weighted mean."""
    weights = np.array([sighting.error**-2 for sighting in sightings])
    position = weights @ [sighting.position for sighting in sightings] / weights.sum()
    tables = [table for sighting in sightings for table in sighting.tables]
    return _Sighting(tuple(tables), complex(position), float(weights.sum() ** -0.5))


def _chi2(sightings: Sequence[_Sighting]) -> float:
    """χ² about their mean. It has two degrees of freedom for each sighting after the first."""
    mean = _pooled(sightings).position
    return sum(abs(sighting.position - mean) ** 2 / sighting.error**2 for sighting in sightings)


def _groups_that_agree(sightings: Sequence[_Sighting]) -> list[_Sighting]:
    """Pool the lists that agree. They then move as one, so that no list is centred on its own noise."""
    from scipy.special import chdtrc

    if chdtrc(2 * (len(sightings) - 1), _chi2(sightings)) > _FALSE_ALARM:
        return [_pooled(sightings)]
    groups = list(sightings)
    while len(groups) > 1:
        closest = min(combinations(groups, 2), key=_chi2)
        if _chi2(closest) > _AGREEING:
            break
        groups = [group for group in groups if group not in closest] + [_pooled(closest)]
    return groups


def _mean_position(sightings: Sequence[_Sighting]) -> complex:
    """The plain mean, since the offsets of the pointing are larger than the errors of measuring them."""
    return complex(np.mean([sighting.position for sighting in sightings]))


def _common_frame(
    sightings: Sequence[_Sighting], groups: Sequence[_Sighting], given: complex | None
) -> tuple[complex, str]:
    """Where the source is to lie in all lists, and the words for that place."""
    mean = _mean_position(sightings)
    # The lists cannot tell where the source is any better than they agree.
    spread = max(abs(group.position - mean) + 3 * group.error for group in groups)
    is_lopsided = 2 * sum(sighting.is_lopsided for sighting in sightings) > len(sightings)
    if given is not None and not is_lopsided and abs(given - mean) < spread:
        nearest = min(groups, key=lambda group: abs(group.position - given))
        is_there = abs(nearest.position - given) ** 2 < _AGREEING * nearest.error**2
        return nearest.position if is_there else given, "the position given"
    corrected = [sighting for sighting in sightings if sighting.tables[0].aspect_corrected]
    if 0 < len(corrected) < len(sightings):
        for group in groups:
            if all(sighting.tables[0] in group.tables for sighting in corrected):
                return group.position, "the lists that ixpeaspcorr corrected"
        return _mean_position(corrected), "the mean of the lists that ixpeaspcorr corrected"
    for group in groups:
        if 2 * len(group.tables) > len(sightings):
            return group.position, "the other lists"
    return mean, "the mean of all lists"


def _name(table: EventTable, survey: Survey) -> str:
    """The words for a list's image. Reports add its detector."""
    return "the image" if survey.is_one_observation else f"the image of {table.path.name}"


def _moved(survey: Survey, table: EventTable, group: _Sighting, common: complex, frame: str) -> Alignment:
    """Move a list's grid so that the source, which it shows where its group does, lies at `common`."""
    sky = grid_of(table)
    pixels = survey.to_list(group.position, table) - survey.to_list(common, table)
    offset = survey.east_north(group.position - common)
    name = _name(table, survey)
    note = (
        f"{name} lay {offset.real:z.1f}″ east and {offset.imag:z.1f}″ north "
        f"(± {group.error * survey.sky.arcsec:.1f}″) of {frame}, and was moved there"
    )
    if table.aspect_corrected:
        note += ", although ixpeaspcorr had corrected it (XPASPCOR)"
    findings = []
    if abs(offset) > _USUAL_OFFSET:
        finding = _LARGE_OFFSET(
            f"{name} was moved by {abs(offset):.0f}″, which is more than IXPE's usual errors of pointing",
            "if the lists show different sources, give align=False (--no-align) and position (--position)",
        )
        findings.append(finding)
    return Alignment(replace(table, sky=sky.shifted(pixels)), (note,), tuple(findings), offset)


def _unmeasured(survey: Survey, table: EventTable, reason: str) -> Alignment:
    note = f"the offset of {_name(table, survey)} from the others could not be measured, as {reason}"
    if table.aspect_corrected:
        note += "; ixpeaspcorr has corrected it (XPASPCOR)"
    return Alignment(table, (note,))


def align(survey: Survey, position: tuple[float, float] | None) -> list[Alignment]:
    """Bring the survey's lists into one frame. `position` is the RA and Dec that the user gave, if any."""
    tables = survey.tables
    if len(tables) == 1:
        return [Alignment(tables[0])]
    if not survey.sky.located:
        return [_unmeasured(survey, table, "X and Y have no sky coordinates") for table in tables]
    found = {table: _unmeasured(survey, table, "they share no clear, compact source") for table in tables}
    sightings = _best_sightings(survey)
    if len(sightings) < 2:
        return list(found.values())

    groups = _groups_that_agree(sightings)
    if len(groups) == 1:
        error = max(sighting.error for sighting in sightings) * survey.sky.arcsec
        note = f"the lists' images agree in position (each measured to ± {error:.1f}″), so none was moved"
        found |= {table: Alignment(table, (note,)) for table in groups[0].tables}
        return list(found.values())

    common, frame = _common_frame(sightings, groups, None if position is None else survey.pixel(position))
    for group in groups:
        for table in group.tables:
            if group.position == common:
                found[table] = Alignment(table, (f"{_name(table, survey)} was not moved",))
            else:
                found[table] = _moved(survey, table, group, common, frame)
    return list(found.values())
