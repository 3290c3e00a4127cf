"""Another observation, of empty sky, as the off region of a source that fills the field.

Its events are taken from the source region's own pixels. Each is then given a random time within the
target's good time, so that selections and bins of time or phase share them out as they would an off region's,
and none counts twice.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data._dataset import Dataset, input_files
from xpolfit.data.events import Aperture, EventList, Events
from xpolfit.data.loading._checks import check_contents
from xpolfit.data.loading._collecting import collect_events
from xpolfit.data.loading._discovery import discover
from xpolfit.data.loading._emitters import with_emitters_measured
from xpolfit.data.loading._livetime import measure_livetime
from xpolfit.data.loading._options import EventOptions
from xpolfit.data.pointing import EventImages, Survey
from xpolfit.data.selection import sunlight_doubts, sunlight_of
from xpolfit.data.timing import in_intervals, in_phase, overlap
from xpolfit.formats import BARE_PIXELS, EventTable

_SOURCE_HARD_SHARE = 0.001  # Of a source's events, at most, lie above 10 keV.
_LEVEL_SIGMAS = 3.5
_LEVEL_TOLERANCE = 0.03
_SAME_PIXEL = 1e-3

_BLANK_SKY_LEVEL = FindingKind(
    "blank_sky_level",
    meaning="Above 10 keV, where there is only background, the blank sky has another rate than the "
    "observation. The source's flux and degree are then wrong.",
    advice="Reject particles in both observations or in neither. If that is so already, use a blank sky of "
    "a nearer date, or give `background_scale` the ratio that the message names.",
)
_BLANK_SKY_UNCHECKED = FindingKind(
    "blank_sky_unchecked",
    meaning="The observation or its blank sky has no events above 10 keV, so their backgrounds cannot be "
    "compared. If only one was cleaned of particles, the flux and the degree are wrong.",
    advice="Load files that were not cut in energy, and reject particles in both or in neither.",
)
_SOURCE_IN_BLANK_SKY = FindingKind(
    "source_in_blank_sky",
    meaning="The observation that was given as a blank sky has a source where the background is taken.",
    advice="Use another observation, or a source region that leaves that place out.",
)
_BLANK_SKY_MODULATION = FindingKind(
    "blank_sky_modulation",
    meaning="The background's Q and U are taken from a blank sky. Another observation has another roll and "
    "another angle to the Sun, so its Q and U need not be the target's.",
    advice='Load with `sun="eclipse"`, and without `polarized_background`.',
)


@dataclass(frozen=True, eq=False)
class _BlankEvents:
    """The events of one blank event list in the source region's pixels."""

    table: EventTable  # With the good time and the livetime that its events bear out.
    events: EventList
    livetime: float
    hard_events: int  # As `Events.hard_events`.
    findings: list[Finding]


def _tables(names: Any) -> list[EventTable]:
    paths = [names] if isinstance(names, str | os.PathLike) else names
    tables = []
    for found in discover([Path(path).expanduser() for path in paths]):
        if not isinstance(found, EventTable):
            raise InputError(f"{found.path}: the background of events must be events, and this is a spectrum")
        tables.append(found)
    return tables


def _refuse_unfit(blank: EventTable, target: Events, others: Sequence[EventTable]) -> None:
    """Refuse a blank sky that repeats the target or another blank sky, or that lacks the target's events."""
    for other in (target.table, *others):
        same_observation = blank.origin.observation == other.origin.observation
        if other is not blank and same_observation and overlap(blank.gti, other.gti) > 0:
            raise InputError(f"{blank.path}: it holds the same events as {other.path}; give a blank sky once")
    if not math.isclose(
        (blank.sky or BARE_PIXELS).arcsec, (target.table.sky or BARE_PIXELS).arcsec, rel_tol=_SAME_PIXEL
    ):
        raise InputError(f"{blank.path}: its pixels have another size than those of {target.table.path.name}")
    kept_bands = [blank.band] if blank.subspace_bands is None else blank.subspace_bands
    low, high = np.round(target.band, 4)
    if blank.phases or not any(band is None or (band[0] <= low and high <= band[1]) for band in kept_bands):
        raise InputError(f"{blank.path}: it was cut in energy or phase; give the blank sky's uncut file")


def _source_findings(blank: EventTable, target: Events) -> list[Finding]:
    survey = Survey([blank], EventImages())
    assert target.aperture.source is not None
    source = survey.source(blank, target.aperture.source)
    if source is None:
        return []
    message = (
        f"the blank sky {blank.path.name} has a source at X {source.position.real:.0f}, "
        f"Y {source.position.imag:.0f}, so too much background is subtracted"
    )
    return [_SOURCE_IN_BLANK_SKY(message, "use another blank sky")]


def _read(blank: EventTable, target: Events, options: EventOptions) -> _BlankEvents:
    """Select the blank sky's events as the target's were selected."""
    options = replace(options, ephemeris=None)
    channel_count = len(target.response.matrix.channels)
    region = Aperture(source=target.aperture.source)
    collected = collect_events(blank, options, region, None, target.channels, channel_count)
    check_contents(blank, collected.source)
    checked = measure_livetime(blank, options, collected)
    events = collected.source
    livetime = checked.table.livetime
    findings = [*checked.findings, *_source_findings(blank, target)]
    if "sun" in target.selection:
        sunlight = sunlight_of(blank)
        intervals = sunlight.sunlit if target.selection["sun"] == "sunlit" else sunlight.eclipse
        gti = checked.table.gti
        assert events.time is not None
        events = events.where(in_intervals(events.time, intervals))
        livetime *= overlap(gti, intervals) / np.diff(gti).sum()
        findings += sunlight_doubts(blank.path.name, gti, sunlight)
    return _BlankEvents(checked.table, events, livetime, collected.kept_hard_events, findings)


def _level_findings(target: Events, blanks: Sequence[_BlankEvents], scale: float) -> list[Finding]:
    """Compare the rates above 10 keV on the whole detector, or say that one of them has no events there."""
    own = target.hard_events
    by_blank = {blank.table: blank.hard_events for blank in blanks}
    for table, count in {target.table: own, **by_blank}.items():
        if not count:
            message = (
                f"{table.path.name} has no events above 10 keV, so nothing shows that the blank sky has "
                "this observation's level of background"
            )
            remedy = "load files that are not cut in energy, with particles rejected in both or in neither"
            return [_BLANK_SKY_UNCHECKED(message, remedy)]
    of_blank = sum(by_blank.values())
    ratio = (own / target.table.livetime) / (of_blank / sum(blank.table.livetime for blank in blanks))
    error = math.sqrt(1 / own + 1 / of_blank)
    allowed = max(_LEVEL_SIGMAS * error, _LEVEL_TOLERANCE)
    from_source = _SOURCE_HARD_SHARE * target.table.rows / own
    if -allowed < math.log(ratio / scale) < allowed + from_source:
        return []
    message = (
        f"above 10 keV the background is {ratio:.2f} ± {ratio * error:.2f} times the blank sky's, "
        "so the flux and the degree may be wrong"
    )
    remedy = (
        "if only one of the two was cleaned of particles, clean the other alike; otherwise use a blank sky "
        f"of a nearer date, or give background_scale={ratio:.2f} (--background-scale)"
    )
    return [_BLANK_SKY_LEVEL(message, remedy)]


def _without_clocks(events: EventList) -> EventList:
    return replace(events, time=None, phase=None, whole_scale=None)


def _on_clocks_of(target: Events, events: EventList, rng: np.random.Generator) -> EventList:
    """The events with random times and phases within the target's."""
    time: Array | None = None
    if target.source.time is not None:
        ends = np.append(0, np.cumsum(np.diff(target.gti)))
        time = np.interp(rng.uniform(0, ends[-1], len(events)), np.repeat(ends, 2)[1:-1], target.gti.ravel())
    if target.source.phase is None:
        return replace(events, time=time)
    phase = rng.random(len(events))
    ephemeris = target.good_time.ephemeris
    if ephemeris and time is not None:
        phase = ephemeris.phases(time)
    return replace(events, time=time, phase=phase).where(in_phase(phase, target.phases))


def _with_background(
    target: Events, sharers: Sequence[Events], blanks: Sequence[_BlankEvents], scale: float
) -> Events:
    """Give the target its part of the blank sky. `sharers` are it and its detector's other observations."""
    rng = np.random.default_rng(0)  # The same files must always give the same data.
    events = EventList.joined([_without_clocks(blank.events) for blank in blanks])
    exposures = np.array([sharer.exposure for sharer in sharers])
    shares = exposures / exposures.sum()
    owner = np.searchsorted(np.cumsum(shares)[:-1], rng.random(len(events)))
    number = sharers.index(target)
    events = events.where(owner == number)
    livetime = shares[number] * sum(blank.livetime for blank in blanks)
    if not len(events):
        raise InputError(f"{blanks[0].table.path}: the blank sky has no events in the source region's pixels")

    # An off region of this area would collect as many events in the target's exposure.
    phase_share = target.phases[1] - target.phases[0]
    area = target.aperture.source_area * livetime * phase_share / (target.exposure * scale)
    tables = [blank.table for blank in blanks]
    given = replace(
        target,
        background=_on_clocks_of(target, events, rng),
        background_events=len(events),
        aperture=replace(target.aperture, background_area=area),
        inputs=(*target.inputs, *input_files(*(table.path for table in tables))),
        selection={**target.selection, "background_scale": scale},
    )
    names = ", ".join(table.path.name for table in tables)
    note = f"background: {livetime:.0f} s of the blank sky {names}, in the same pixels, times {scale:g}"
    for blank in blanks:
        given = given.warned(*blank.findings)
    if target.polarized_background:
        message = "the background's Q and U are the blank sky's, whose roll and sunlight may differ"
        given = given.warned(_BLANK_SKY_MODULATION(message, "load with sun='eclipse' instead"))
    if "sun" not in target.selection:
        given = given.noted("a blank sky does not show a solar background; to check, load with sun='eclipse'")
    return given.noted(note)


def with_blank_sky(sets: Sequence[Dataset], options: EventOptions, scale: float) -> list[Dataset]:
    """The data sets with the blank sky of their own detector as their off events."""
    tables = _tables(options.aperture.blank_sky)
    targets = list(filter(None, (dataset.as_events() for dataset in sets)))
    given: dict[Dataset, Dataset] = {}
    for target in targets:
        detector = target.origin.detector
        own = [table for table in tables if table.origin.detector == detector]
        if not own:
            held = ", ".join(sorted({table.origin.detector for table in tables}))
            raise InputError(f"{target.file}: it is of {detector}, and the blank sky holds only {held}")
        for blank in own:
            _refuse_unfit(blank, target, own)
        place = (detector, target.axes.get("region"))
        sharers = [other for other in targets if (other.origin.detector, other.axes.get("region")) == place]
        blanks = [_read(blank, target, options) for blank in own]
        events = _with_background(target, sharers, blanks, scale)
        events = events.warned(*_level_findings(target, blanks, scale))
        given[target] = with_emitters_measured(events, options)
    return [given.get(dataset, dataset) for dataset in sets]
