"""Several regions of one event list, as groups."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

from xpolfit._errors import InputError
from xpolfit.data._dataset import Dataset
from xpolfit.data.events import Aperture, Events
from xpolfit.formats import BARE_PIXELS
from xpolfit.sky import Region

_TOUCHING = 1e-3  # Regions that were drawn side by side share about this much of their area by rounding.
_SHARED_OFF = (
    "each region fits its own background to the same off events, so where the background matters the error "
    "of a parameter that regions share is somewhat too small"
)
_THINNING = 8  # One in so many of a region's samples is enough to measure an overlap.


def _share_inside(first: Region, second: Region) -> float:
    """The share of the first region's area that lies in the second."""
    pairs = product(first.included, second.included)
    if all(ours.bounding_box.intersection(theirs.bounding_box) is None for ours, theirs in pairs):
        return 0.0
    x, y, area = (values[::_THINNING] for values in first.samples())
    return float(area @ second.contains(x, y) / area.sum())


def _shared(owner: Aperture, first: Region | None, second: Region | None) -> float:
    """The share of their area that two regions have in common. `owner` keeps it for the next selection."""
    if first is None or second is None:
        return 0.0
    if (first, second) not in owner.overlaps:
        share = _share_inside(first, second)
        # A small region inside a large one may fall between the large one's samples.
        if share <= 0.5:
            share = max(share, _share_inside(second, first))
        owner.overlaps[first, second] = share if share > _TOUCHING else 0.0
    return owner.overlaps[first, second]


def _name(events: Events) -> str:
    """The region file's stem, or r60 for a radius of 60″."""
    aperture = events.aperture
    stem = aperture.source_file.stem if aperture.source_file else f"{aperture.source_radius:g}"
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    return name if name[:1].isalpha() else f"r{name}"


def are_apart(first: Events, second: Events) -> bool:
    """Whether they are disjoint regions of an extended source. Regions that overlap are refused."""
    ours = first.aperture
    theirs = second.aperture
    if ours.source is None or theirs.source is None:
        return False
    if not (first.table.sky or BARE_PIXELS).has_pixels_of(second.table.sky or BARE_PIXELS):
        return False
    if first.sky_field or second.sky_field or first.selection["source"] == second.selection["source"]:
        return False
    pair = f"the regions {ours.source.name} and {theirs.source.name}"
    share = _shared(ours, ours.source, theirs.source)
    if share:
        raise InputError(
            f"{first.file}: {pair} overlap by {share:.1%}, so the same photons would count twice"
        )
    if not (first.is_extended_region and second.is_extended_region):
        raise InputError(
            f"{first.file}: {pair} need extended=True (--extended) to be fitted together; "
            "for point sources, whose PSFs mix, load a field"
        )
    if _shared(ours, ours.source, theirs.background) or _shared(theirs, theirs.source, ours.background):
        raise InputError(f"{first.file}: one of {pair} overlaps the other's background region")
    if _name(first).lower() == _name(second).lower():
        raise InputError(f"{first.file}: {pair} would both be labelled '{_name(first)}'; rename one")
    return True


def _labelled(events: Events, regions_of_file: dict[str, Events], taken: dict[str, str]) -> Events:
    """Place events on the axis of regions. `taken` gives the axis of each label that is in use."""
    name = _name(events)
    if name.lower() in taken:
        raise InputError(f"{events.selection['source']}: '{name}' names the {taken[name.lower()]}; rename it")
    ours = events.aperture
    others = [other.aperture for other_name, other in regions_of_file.items() if other_name != name]
    if any(_shared(ours, ours.background, theirs.background) for theirs in others):
        events = events.noted(_SHARED_OFF)
    return events.placed("region", name)


def with_region_labels(sets: Sequence[Dataset]) -> list[Dataset]:
    """Where one event list appears with several regions, every region is labelled by its name."""
    regions = []
    by_file: dict[str, dict[str, Events]] = defaultdict(dict)
    for dataset in sets:
        events = dataset.as_events()
        if events and events.is_extended_region:
            regions.append(events)
            by_file[events.file][_name(events)] = events
    if all(len(of_file) < 2 for of_file in by_file.values()):
        return list(sets)
    taken: dict[str, str] = {}
    for dataset in sets:
        taken |= {label.lower(): axis for axis, label in dataset.labels.items() if axis != "region"}
    labelled: dict[Dataset, Dataset] = {
        events: _labelled(events, by_file[events.file], taken) for events in regions
    }
    return [labelled.get(dataset, dataset) for dataset in sets]
