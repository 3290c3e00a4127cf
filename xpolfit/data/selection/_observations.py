"""Telling apart the observations and the detectors that their headers give the same label."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from xpolfit.data._dataset import Dataset
from xpolfit.data.selection._regions import with_region_labels


@dataclass
class _Observation:
    """It has one file in each role, which is a group and a kind of data."""

    number: int
    first: Dataset
    files: dict[tuple[str, str], str] = field(default_factory=dict)

    def likeness(self, other: Dataset) -> int:
        return (
            (self.first.origin.target == other.origin.target)
            + (abs(self.first.origin.tstart - other.origin.tstart) < 1000)
            + (Path(self.first.file).parent == Path(other.file).parent)
        )


def _with_distinct_observations(sets: Sequence[Dataset]) -> list[Dataset]:
    """A second observation labelled "-1", as all of ixpeobssim's are, becomes "-1#2", and so on."""
    names = [each.labels["observation"].partition("#")[0] for each in sets]
    roles = [(each.group, each.kind) for each in sets]
    distinct = {(name, role, each.file) for name, role, each in zip(names, roles, sets, strict=True)}
    repeated = {name for (name, _), count in Counter(each[:2] for each in distinct).items() if count > 1}
    found: dict[str, list[_Observation]] = defaultdict(list)
    labelled = list(sets)
    for index, (name, role, each) in enumerate(zip(names, roles, sets, strict=True)):
        if name not in repeated:
            continue
        observations, file = found[name], each.file
        open_to_it = [one for one in observations if one.files.get(role, file) == file]
        if not open_to_it:
            observations.append(_Observation(len(observations) + 1, each))
        home = max(open_to_it, key=lambda one: one.likeness(each), default=observations[-1])
        home.files[role] = file
        label = name if home.number == 1 else f"{name}#{home.number}"
        labelled[index] = each.placed("observation", label)
    return labelled


def _with_distinct_detectors(sets: Sequence[Dataset]) -> list[Dataset]:
    """Where several units of one instrument meet, as GBM's do, each is labelled by its own name."""
    units = Counter(name for name, _ in {(e.origin.detector, e.origin.unit) for e in sets if e.origin.unit})
    return [
        each.placed("detector", each.origin.unit)
        if each.origin.unit and units[each.labels["detector"]] > 1
        else each
        for each in sets
    ]


def with_distinct_labels(sets: Sequence[Dataset]) -> list[Dataset]:
    """So that a parameter can be untied between any two detectors, observations or regions."""
    return _with_distinct_observations(_with_distinct_detectors(with_region_labels(sets)))
