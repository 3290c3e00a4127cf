"""Telling apart observations whose headers give them the same label, as ixpeobssim's all have."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from xpolfit.data._dataset import Dataset


def _collide(first: Dataset, second: Dataset) -> bool:
    """Whether they are different files in the same role, which one observation cannot have."""
    return first.file != second.file and (first.group, first.kind) == (second.group, second.kind)


def _likeness(first: Dataset, second: Dataset) -> int:
    return (
        (first.origin.target == second.origin.target)
        + (abs(first.origin.tstart - second.origin.tstart) < 1000)
        + (Path(first.file).parent == Path(second.file).parent)
    )


def with_distinct_observations(sets: Sequence[Dataset]) -> list[Dataset]:
    """A second observation labelled "-1" becomes "-1#2", and so on."""
    found: dict[str, list[list[Dataset]]] = defaultdict(list)
    names = [each.labels["observation"].partition("#")[0] for each in sets]
    roles = Counter(
        (name, group, kind)
        for name, group, kind, _ in {(n, e.group, e.kind, e.file) for n, e in zip(names, sets, strict=True)}
    )
    repeated = {name for (name, _, _), count in roles.items() if count > 1}
    labelled = list(sets)
    for index, (name, each) in enumerate(zip(names, sets, strict=True)):
        if name not in repeated:
            continue
        observations = found[name]
        open_to_it = [members for members in observations if not any(_collide(each, m) for m in members)]
        if not open_to_it:
            observations.append([])
        home = max(open_to_it, key=lambda members: _likeness(each, members[0]), default=observations[-1])
        home.append(each)
        number = 1 + [members is home for members in observations].index(True)
        label = name if number == 1 else f"{name}#{number}"
        labelled[index] = replace(each, labels={**each.labels, "observation": label})
    return labelled
