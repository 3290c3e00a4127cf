"""Telling apart the observations and the detectors that their headers give the same label."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from xpolfit.data._dataset import Dataset
from xpolfit.data.selection._regions import with_region_labels

_SAME_START = 1000  # Seconds. The detectors of one observation start within this of each other.
Role = tuple[str, str]  # A group and a kind of data. An observation has one file in each role.


def _role(dataset: Dataset) -> Role:
    return dataset.group, dataset.kind


def _stated_observation(dataset: Dataset) -> str:
    """The observation's name, without any number that was added here before."""
    return dataset.axes["observation"].label.partition("#")[0]


@dataclass
class _Observation:
    """One of several observations that have the same name."""

    number: int
    first: Dataset
    files: dict[Role, str] = field(default_factory=dict)

    def has_room_for(self, dataset: Dataset) -> bool:
        return self.files.get(_role(dataset), dataset.file) == dataset.file

    def likeness(self, other: Dataset) -> int:
        """How many of the target, the start and the folder a data set shares with it."""
        same_target = self.first.origin.target == other.origin.target
        same_start = abs(self.first.origin.tstart - other.origin.tstart) < _SAME_START
        same_folder = Path(self.first.file).parent == Path(other.file).parent
        return sum([same_target, same_start, same_folder])


def _repeated_names(sets: Sequence[Dataset]) -> set[str]:
    """The names of observations that have several files in one role."""
    files = defaultdict(set)
    for dataset in sets:
        files[_stated_observation(dataset), _role(dataset)].add(dataset.file)
    return {name for (name, _), of_role in files.items() if len(of_role) > 1}


def _observation_of(dataset: Dataset, observations: list[_Observation]) -> _Observation:
    """Put a data set in the most alike of the observations that have room for it, or in a new one."""
    candidates = [observation for observation in observations if observation.has_room_for(dataset)]
    if candidates:
        chosen = max(candidates, key=lambda observation: observation.likeness(dataset))
    else:
        chosen = _Observation(len(observations) + 1, dataset)
        observations.append(chosen)
    chosen.files[_role(dataset)] = dataset.file
    return chosen


def _with_distinct_observations(sets: Sequence[Dataset]) -> list[Dataset]:
    """A second observation labelled "-1", as all of ixpeobssim's are, becomes "-1#2", and so on."""
    repeated = _repeated_names(sets)
    by_name: dict[str, list[_Observation]] = defaultdict(list)
    labelled = []
    for dataset in sets:
        name = _stated_observation(dataset)
        if name in repeated:
            number = _observation_of(dataset, by_name[name]).number
            dataset = dataset.placed("observation", name if number == 1 else f"{name}#{number}")
        labelled.append(dataset)
    return labelled


def _with_distinct_detectors(sets: Sequence[Dataset]) -> list[Dataset]:
    """Where several units of one instrument meet, as GBM's do, each is labelled by its own name."""
    units = {(dataset.origin.detector, dataset.origin.unit) for dataset in sets if dataset.origin.unit}
    unit_counts = Counter(detector for detector, _ in units)
    labelled = []
    for dataset in sets:
        if dataset.origin.unit and unit_counts[dataset.axes["detector"].label] > 1:
            dataset = dataset.placed("detector", dataset.origin.unit)
        labelled.append(dataset)
    return labelled


def with_distinct_labels(sets: Sequence[Dataset]) -> list[Dataset]:
    """Label the data sets so that a parameter can be untied between detectors, observations or regions."""
    return _with_distinct_observations(_with_distinct_detectors(with_region_labels(sets)))
