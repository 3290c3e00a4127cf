"""Which events are particles, from whatever the observation's folder holds, and what the report says."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind, warn_of
from xpolfit._types import Array, PathLike
from xpolfit.data.events import Events
from xpolfit.data.loading._discovery import discover
from xpolfit.data.loading._matching import match_level1
from xpolfit.data.selection import remember_unmatched
from xpolfit.formats import EventTable, check_output, check_output_folder, filling, write_tagged
from xpolfit.instrument import ArchiveFolder, Paths, as_paths

_LEVEL1 = "level 1"
_TAGGED_FOLDER = "event_l2_tagged"
_NO_SCORE = 0.5
_NOTICEABLE_UNMATCHED = 0.001  # Of the events.
_NOTICEABLE_LOSS = 0.01  # Of the source's counts.
_CERTAIN_SIGMAS = 4.0

_PARTLY_MATCHED = FindingKind(
    "level1_incomplete",
    meaning="Some events are in none of the level-1 files, so their tracks are unknown. They are all kept, "
    "and the background is higher at their times.",
    advice="Download every file of `event_l1` for that detector, or select the covered times with `time`.",
)
_SOURCE_REJECTED = FindingKind(
    "source_events_rejected",
    meaning="More events are rejected in the source region than the off region explains, so some of the "
    "source's X-rays are taken for particles. The responses do not allow for that, and the flux is too low.",
    advice="Take the flux and the spectrum from data that are loaded with `particles='keep'`.",
)


@dataclass(frozen=True, eq=False)
class Verdict:
    """Whether each row of an event list is a particle, and where that was read."""

    is_particle: Array
    origin: str  # A column's name, or level 1.
    unmatched_share: float = 0.0  # Of the events, which level 1 lacks.
    unmatched_time: Array | None = None  # Their TIME, which a tagged file does not record.


@dataclass
class ParticleCount:
    """The events of one region in the band, before any is rejected."""

    particles: int = 0
    events: int = 0

    def add(self, is_particle: Array) -> None:
        """Count some more events."""
        self.particles += int(np.count_nonzero(is_particle))
        self.events += len(is_particle)


def _marked(table: EventTable) -> Verdict | None:
    """The verdict that another tool left in the file. The first column that marks any event counts."""
    verdict = None
    for name in table.particle_columns:
        is_particle = np.concatenate([chunk[name] for chunk in table.chunks([name])])
        if verdict is None or is_particle.any():
            verdict = Verdict(is_particle, name, table.unmatched_share)
        if is_particle.any():
            break
    return verdict


def _level1_files(table: EventTable) -> list[Path]:
    folder = ArchiveFolder.of(table.path, table.origin)
    files = folder.level1_files()
    if not files:
        wanted = f"{folder.stem or 'ixpe*'}_{folder.detector}_evt1_v*.fits"
        other_way = "; or give particles='weight', since it has a score" if table.score_column else ""
        raise InputError(
            f"{table.path}: nothing tells its particles from X-rays: it has no BKG_TAG and no flag of "
            f"ixpeflagbgd. Download the observation's folder event_l1 ({wanted}) from HEASARC, and put it "
            f"beside event_l2{other_way}"
        )
    if table.barycentred:
        raise InputError(
            f"{table.path}: its times are barycentred, so they cannot be found in level 1; "
            "load the archive's own level-2 file, or run `xpolfit tag` before barycentring"
        )
    return files


def _from_level1(table: EventTable) -> Verdict:
    matched = match_level1(table, _level1_files(table))
    return Verdict(matched.is_particle, _LEVEL1, matched.unmatched_share, matched.unmatched_time)


def particle_verdict(table: EventTable, needed: bool) -> Verdict | None:
    """The file's own verdict. If it has none and one is `needed`, level 1 is read, once for all regions."""
    key = ("particles", needed)
    if key not in table.derived:
        verdict = _marked(table)
        if verdict is None and needed:
            verdict = _from_level1(table)
        table.derived[key] = verdict
    return table.derived[key]


def row_scores(table: EventTable) -> Array:
    """The particle score of each row, from 0 to 1. An event that has none counts as doubtful."""
    name = table.score_column
    if not name:
        raise InputError(
            f"{table.path}: particles='weight' needs a score in a column BG_CHAR or BG_PROB, which "
            "LeakageLib writes; without one, give particles='reject'"
        )
    scores = np.concatenate([chunk[name].astype(np.float32) for chunk in table.chunks([name])])
    scores[np.isnan(scores)] = _NO_SCORE
    if scores.min() < 0 or scores.max() > 1:
        raise InputError(
            f"{table.path}: {name} must lie from 0 to 1, but runs from {scores.min():g} to {scores.max():g}"
        )
    return scores


def particle_notes(
    events: Events, verdict: Verdict, counts: list[ParticleCount], rejected: bool
) -> list[str]:
    """The share of particles in each region. `counts` are the source region's and any off region's."""
    source = counts[0]
    region = "source-region" if events.selection.get("field") is None else "field"
    flagged = f"{source.particles} of {source.events} {region} events are flagged as particles"
    if events.selection["particles"] == "weight":
        return []
    if not rejected:
        return [f"{flagged} and kept; for a faint source give particles='reject'"]
    note = f"{flagged} and rejected ({source.particles / max(source.events, 1):.1%})"
    for off in counts[1:]:
        note += f", and {off.particles} of {off.events} off-region events"
        note += f" ({off.particles / max(off.events, 1):.1%})"
    if verdict.origin != _LEVEL1:
        return [f"{note}, by {verdict.origin}"]
    return [
        f"{note}, by the track cuts on level 1",
        "to read level 1 only once, write tagged files with xp.tag_particles (xpolfit tag), and load those",
    ]


def _source_loss(events: Events, counts: list[ParticleCount]) -> list[Finding]:
    if len(counts) < 2:
        return []
    source, off = counts
    ratio = events.area_ratio
    lost = source.particles - ratio * off.particles
    error = np.sqrt(source.particles + ratio**2 * off.particles)
    net = source.events - ratio * off.events
    if not (net > 0 and lost > max(_CERTAIN_SIGMAS * error, _NOTICEABLE_LOSS * net)):
        return []
    message = (
        f"rejecting particles takes {100 * lost / net:.1f} ± {100 * error / net:.1f}% of the source's counts "
        f"in {events.table.path.name}, so its flux is that much too low"
    )
    return [_SOURCE_REJECTED(message, "for the flux and the spectrum, give particles='keep'")]


def _unmatched(table: EventTable, verdict: Verdict) -> list[Finding]:
    if verdict.unmatched_share < _NOTICEABLE_UNMATCHED:
        return []
    message = (
        f"level 1 lacks {verdict.unmatched_share:.1%} of the events of {table.path.name}, "
        "so the particles among those are kept"
    )
    return [_PARTLY_MATCHED(message, "download all of the observation's folder event_l1")]


def rejection_findings(events: Events, verdict: Verdict, counts: list[ParticleCount]) -> list[Finding]:
    """Whether level 1 lacks some events, and whether the source's own are rejected."""
    unmatched = _unmatched(events.table, verdict)
    if unmatched and verdict.unmatched_time is not None:
        remember_unmatched(events.table, unmatched[0], verdict.unmatched_time)
    return unmatched + _source_loss(events, counts)


def _tagged_folder(table: EventTable) -> Path:
    """A folder from which the observation's housekeeping and level 1 are found as they are from the file."""
    home = table.path.absolute().parent
    is_subfolder = home.name == "event_l2" or (home.parent / "event_l1").is_dir()
    return (home.parent if is_subfolder else home) / _TAGGED_FOLDER


def _tables_to_tag(inputs: tuple[Paths, ...]) -> list[EventTable]:
    found = discover([path for name in inputs for path in as_paths(name)])
    tables = [item for item in found if isinstance(item, EventTable)]
    if not tables:
        raise InputError(f"{found[0].path}: particles are tagged in event lists, and this is a spectrum")
    for table in tables:
        if "BKG_TAG" in table.columns:
            raise InputError(
                f"{table.path}: it has a BKG_TAG column already; load it with particles='reject'"
            )
    return tables


def files_to_tag(*inputs: Paths) -> list[Path]:
    """The level-2 and level-1 files that `tag_particles` reads, which no output may replace."""
    files = []
    for table in _tables_to_tag(inputs):
        files += [table.path, *_level1_files(table)]
    return files


def tag_particles(*inputs: Paths, output: PathLike | None = None) -> list[Path]:
    """Apply the track cuts to level 1 once, and write level-2 event lists that hold the verdict.

    Each copy keeps its file's name and all its events, and gains the column BKG_TAG: 1 for an X-ray and 0 for
    a particle. `load(..., particles="reject")` then needs no level 1. The paths written are returned.

    inputs: level-2 event lists or observations' folders, with `event_l1` beside `event_l2`.
    output: the folder to write to. By default it is `event_l2_tagged`, beside `event_l2`, from where the
        observation's housekeeping is still found.
    """
    tables = _tables_to_tag(inputs)
    targets = {}
    protected = files_to_tag(*inputs)
    for table in tables:
        folder = _tagged_folder(table) if output is None else Path(output).expanduser()
        check_output_folder(folder)
        targets[table] = folder / table.path.name
    if len(set(targets.values())) < len(tables):
        raise InputError("several event lists have the same name; tag them into separate folders")
    for target in targets.values():
        if target.parent.is_dir():
            check_output(target, protected)
    for table, target in targets.items():
        verdict = _from_level1(table)
        with filling(target.parent, protected) as scratch:
            write_tagged(table.path, scratch / target.name, verdict.is_particle, verdict.unmatched_share)
        warn_of(_unmatched(table, verdict), stacklevel=2)
    return list(targets.values())
