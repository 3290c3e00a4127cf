"""Whether an ephemeris suits the events that it is to fold."""

import math
from dataclasses import replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data.timing._direction import YEAR_IN_DAYS, Direction
from xpolfit.data.timing._ephemeris import Ephemeris
from xpolfit.formats import DAY, EventTable

_SAMPLES = 50  # Times at which the frequency is tried.
_MOST_CYCLES = 1e13  # A float holds a larger phase to worse than 0.002 cycles.
_FIELD_RADIUS = 600.0  # Arcsec. It reaches the detector's corners, with the dither.
_SAME_SOURCE = 60.0  # Arcsec. IXPE's positions are off by far less.
_DATE_SLACK = 0.01  # Days. START may be a date at an observatory, 500 s from that at the barycentre.
_SENSELESS_YEARS = 10.0
_EARTH_SPEED = 1e-4  # In units of c.
_LIGHT_TIME = 500.0  # Seconds from the Earth to the barycentre.
_HARMLESS_SMEAR = 0.05  # Cycles. It lowers the amplitude of a sinusoid by 0.4%.
_SHORTEST_ORBIT = 3600.0  # Seconds. For a shorter period, the light time itself is much of a cycle.
_MJD_RANGE = (40_000, 80_000)
_MISSION_TIME = 1e7  # Seconds. TIME beyond this counts from a mission's epoch, not from the first event.

_NOT_BARYCENTRED = FindingKind(
    "not_barycentred",
    meaning="An ephemeris is applied to times that are not barycentred, so a pulse is smeared.",
    advice="Keep the observation's hk/ folder beside event_l2/, and do not give `barycentre=False`.",
)
_EPOCH_LIKE_MJD = FindingKind(
    "epoch_like_mjd",
    meaning="The epoch of the ephemeris looks like an MJD, but it is taken as seconds of TIME.",
    advice="Give the epoch in seconds of TIME, or use a par file.",
)
_OUT_OF_DATE = FindingKind(
    "ephemeris_out_of_date",
    meaning="The events lie outside the par file's START to FINISH. Timing noise or a glitch may have moved "
    "the pulse, or may smear it.",
    advice="Use a par file that covers the observation, or refine this one on the events.",
)
_ELSEWHERE = FindingKind(
    "ephemeris_elsewhere",
    meaning="The par file's position is not that of the source in the data. It may be another pulsar's, and "
    "times that are barycentred to a wrong position smear the pulse.",
    advice="Check the par file's RAJ and DECJ, and that the source region is on the pulsar.",
)


def check_phases(ephemeris: Ephemeris, gti: Array, file: str) -> None:
    """Refuse an ephemeris that gives no sound phases in some good time, which is (intervals, 2)."""
    times = np.linspace(gti[0, 0], gti[-1, 1], _SAMPLES)
    with np.errstate(all="ignore"):
        largest = np.abs(ephemeris.cycles(times)).max()
        lowest = replace(ephemeris, irregularities=()).frequency(times).min()  # A glitch's step is none.
    days = abs(times.mean() - ephemeris.epoch) / DAY
    advice = f"these events are {days:.6g} days from its epoch, so check the epoch and the derivatives"
    if not largest < _MOST_CYCLES:
        raise InputError(f"{file}: {ephemeris.title} gives phases too large to be computed; {advice}")
    if not lowest > 0:
        raise InputError(
            f"{file}: the frequency of {ephemeris.title} has fallen to {lowest:.4g} Hz, "
            f"which is not positive; {advice}"
        )
    for stretch in ephemeris.unread:
        first, last = _dates(ephemeris, gti)
        if stretch.start < last and first < stretch.stop:
            raise InputError(
                f"{file}: {stretch.terms} of {ephemeris.title} would be ignored, and change the phase in "
                f"these events (MJD {stretch.start:g} to {stretch.stop:g}); give a par file without pieces"
            )


def _dates(ephemeris: Ephemeris, gti: Array) -> tuple[float, float]:
    """The MJDs of the first and the last good time. They are NaN if the clock is not known."""
    zero = ephemeris.clock.mjd if ephemeris.clock else math.nan
    return zero + gti[0, 0] / DAY, zero + gti[-1, 1] / DAY


def _years_from_validity(ephemeris: Ephemeris, gti: Array) -> float:
    """The time from the events to the nearest of START, FINISH and the epoch; 0 if they are within."""
    first, last = _dates(ephemeris, gti)
    epoch = first + (ephemeris.epoch - gti[0, 0]) / DAY
    known = [mjd for mjd in (ephemeris.start, epoch, ephemeris.finish) if math.isfinite(mjd)] or [math.nan]
    return max(min(known) - last, first - max(known), 0.0) / YEAR_IN_DAYS


def _position_doubts(ephemeris: Ephemeris, table: EventTable, source: Direction | None) -> list[Finding]:
    seen = source
    if seen is None and table.pointing:
        seen = Direction(*table.pointing)
    if ephemeris.position is None or seen is None:
        return []
    arcsec = ephemeris.position.arcsec_from(seen)
    if arcsec <= (_SAME_SOURCE if source else _FIELD_RADIUS):
        return []
    distance = f"{arcsec / 3600:.3g}°" if arcsec > 3600 else f"{arcsec / 60:.1f}′"
    message = (
        f"{ephemeris.title} is for {ephemeris.position}, which is {distance} "
        f"from the {'source' if source else 'pointing'}"
    )
    years = _years_from_validity(ephemeris, table.gti)
    if arcsec > _FIELD_RADIUS and years > _SENSELESS_YEARS:
        raise InputError(
            f"{table.path}: {message}, and for dates {years:.0f} years from these events; "
            "give this source's own ephemeris"
        )
    return [_ELSEWHERE(message, "check that it is this source's par file")]


def _date_doubts(ephemeris: Ephemeris, gti: Array) -> list[Finding]:
    first, last = _dates(ephemeris, gti)
    if first < ephemeris.start - _DATE_SLACK:
        passed = f"begin {ephemeris.start - first:.1f} days before START (MJD {ephemeris.start:.1f})"
    elif last > ephemeris.finish + _DATE_SLACK:
        passed = f"end {last - ephemeris.finish:.1f} days after FINISH (MJD {ephemeris.finish:.1f})"
    else:
        return []
    message = f"the events {passed} of {ephemeris.title}, so the pulse may have moved or be smeared"
    return [_OUT_OF_DATE(message, "use a par file that covers them, or refine this one")]


def needs_barycentre(ephemeris: Ephemeris, gti: Array) -> bool:
    """Whether the period is so short that the Earth's motion matters. That of a binary orbit seldom is."""
    change_of_delay = min(_EARTH_SPEED * np.ptp(gti), 2 * _LIGHT_TIME)
    return bool(ephemeris.f0 * change_of_delay > _HARMLESS_SMEAR or ephemeris.f0 * _SHORTEST_ORBIT > 1)


def ephemeris_doubts(ephemeris: Ephemeris, table: EventTable, source: Direction | None) -> list[Finding]:
    """The findings on an ephemeris that is on a table's clock. `source` is where the events show it."""
    found = [*ephemeris.findings, *_position_doubts(ephemeris, table, source)]
    found += _date_doubts(ephemeris, table.gti)
    if not table.barycentred and needs_barycentre(ephemeris, table.gti):
        finding = _NOT_BARYCENTRED(
            "times are not barycentred (TIMEREF is not SOLARSYSTEM), so a pulse will be smeared",
            "keep the observation's orbit file in hk/ beside event_l2/, and do not turn barycentre off",
        )
        found.append(finding)
    like_mjd = _MJD_RANGE[0] < ephemeris.epoch < _MJD_RANGE[1]
    if like_mjd and not ephemeris.file and table.gti[0, 0] > _MISSION_TIME:
        message = f"the epoch {ephemeris.epoch:g} looks like an MJD, but it is taken as seconds of TIME"
        found.append(_EPOCH_LIKE_MJD(message))
    return found
