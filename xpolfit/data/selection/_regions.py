"""Several regions of one event list, as groups."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TypeGuard

from xpolfit._errors import InputError
from xpolfit.data._dataset import Dataset
from xpolfit.data.events import Events
from xpolfit.sky import Region

_TOUCHING = 1e-3  # Regions that were drawn side by side share about this much of their area by rounding.
_SHARED_OFF = (
    "each region fits its own background to the same off events, so where the background matters the error "
    "of a parameter that regions share is somewhat too small"
)


@lru_cache(maxsize=4096)
def _overlap(first: Region, second: Region) -> float:
    """The share of the first region's area that lies in the second."""
    boxes = ((a.bounding_box, b.bounding_box) for a in first.included for b in second.included)
    if all(one.intersection(other) is None for one, other in boxes):
        return 0.0
    x, y, area = (each[::8] for each in first.samples())
    return float(area @ second.contains(x, y) / area.sum())


def _shared(first: Region | None, second: Region | None) -> float:
    if first is None or second is None:
        return 0.0
    share = _overlap(first, second)
    # A small region inside a large one may fall between the large one's samples.
    share = share if share > 0.5 else max(share, _overlap(second, first))
    return share if share > _TOUCHING else 0.0


def _is_region(each: Dataset) -> TypeGuard[Events]:
    return isinstance(each, Events) and bool(each.selection.get("extended")) and "source" in each.selection


def _name(each: Events) -> str:
    """The region file's stem, or r60 for a radius of 60″."""
    assert each.aperture.source is not None
    radius = re.fullmatch(r"(\S+) arcsec about the source", each.aperture.source.name)
    name = re.sub(r"\W", "_", radius[1] if radius else Path(each.selection["source"]).stem, flags=re.ASCII)
    return name if name[:1].isalpha() else f"r{name}"


def are_apart(first: Events, second: Events) -> bool:
    """Whether they are disjoint regions of an extended source. Regions that overlap are refused."""
    ours, theirs = first.aperture, second.aperture
    if ours.source is None or theirs.source is None or first.table.sky != second.table.sky:
        return False
    if first.field or second.field or first.selection["source"] == second.selection["source"]:
        return False
    pair = f"the regions {ours.source.name} and {theirs.source.name}"
    if share := _shared(ours.source, theirs.source):
        raise InputError(
            f"{first.file}: {pair} overlap by {share:.1%}, so the same photons would count twice"
        )
    if not (_is_region(first) and _is_region(second)):
        raise InputError(
            f"{first.file}: {pair} need extended=True (--extended) to be fitted together; "
            "for point sources, whose PSFs mix, load a field"
        )
    if _shared(ours.source, theirs.background) or _shared(theirs.source, ours.background):
        raise InputError(f"{first.file}: one of {pair} overlaps the other's background region")
    if _name(first).lower() == _name(second).lower():
        raise InputError(f"{first.file}: {pair} would both be labelled '{_name(first)}'; rename one")
    return True


def with_region_labels(sets: Sequence[Dataset]) -> list[Dataset]:
    """Where one event list appears with several regions, every region is labelled by its name."""
    by_file: dict[str, dict[str, Events]] = defaultdict(dict)
    for each in filter(_is_region, sets):
        by_file[each.file][_name(each)] = each
    if all(len(regions) < 2 for regions in by_file.values()):
        return list(sets)
    taken = {text.lower(): axis for each in sets for axis, text in each.labels.items() if axis != "region"}

    def labelled(each: Events) -> Events:
        if (name := _name(each)).lower() in taken:
            raise InputError(
                f"{each.selection['source']}: '{name}' names the {taken[name.lower()]}; rename it"
            )
        others = (other.aperture for key, other in by_file[each.file].items() if key != name)
        shared = any(_shared(each.aperture.background, other.background) for other in others)
        notes = tuple(dict.fromkeys([*each.notes, _SHARED_OFF])) if shared else each.notes
        return replace(each.placed("region", name), notes=notes)

    return [labelled(each) if _is_region(each) else each for each in sets]
