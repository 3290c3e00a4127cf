"""Making sure that no photon is counted twice."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit.data._dataset import Dataset
from xpolfit.data.events import Events
from xpolfit.data.scattering import same_counts
from xpolfit.data.selection._regions import are_apart
from xpolfit.data.spectra import Spectrum
from xpolfit.data.timing import WHOLE_CYCLE, overlap


def _other_observation(first: Dataset, second: Dataset) -> bool:
    # Extraction tools drop some keywords, so only two stated values can tell observations apart.
    ours, theirs = first.origin, second.origin
    pairs = (ours.observation, theirs.observation), (ours.target, theirs.target)
    return any(one and other and one != other for one, other in pairs)


def _other_bin(first: Dataset, second: Dataset) -> bool:
    ours, theirs = (each.labels.get("bin", "") for each in (first, second))
    return ours != theirs and ours.rstrip("0123456789") == theirs.rstrip("0123456789")


def _same_extraction(first: Spectrum, second: Spectrum) -> bool:
    """Whether two spectra cover the same time. They can still differ in region or in phase."""
    return (
        first.origin.tstart == second.origin.tstart != 0
        and abs(first.exposure / second.exposure - 1) < 1e-5
        and not (_other_bin(first, second) or _other_observation(first, second))
    )


def _same_photons(first: Dataset, second: Dataset) -> bool:
    """For data of one detector that share energies and phases."""
    if isinstance(first, Spectrum) and isinstance(second, Spectrum):
        if (first.stokes or 0) != (second.stokes or 0) or _other_bin(first, second):
            return False
        ours, theirs = first.record.counts, second.record.counts
        # The same rates are rounded differently in single and in double precision.
        if ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-5, atol=0, equal_nan=True):
            return True
        schemes = {each.record.weighting or each.response.weighting for each in (first, second)}
        return len(schemes - {""}) == 2 and _same_extraction(first, second)
    if isinstance(first, Events) and isinstance(second, Events):
        together = not _other_observation(first, second) and overlap(first.gti, second.gti) > 1e-3
        if together and are_apart(first, second):
            return False
        # A copy may have been renamed, or barycentred.
        if len(first.source) > 1 and np.array_equal(first.source.x, second.source.x):
            return first.table.held is None or not _other_observation(first, second)
        return together
    if not (isinstance(first, Events | Spectrum) and isinstance(second, Events | Spectrum)):
        return same_counts(first, second)
    events, spectrum = (first, second) if isinstance(first, Events) else (second, first)
    assert isinstance(events, Events)
    if _other_observation(first, second) or _other_bin(first, second):
        return False
    start, good = spectrum.origin.tstart, spectrum.good_time.intervals
    if good[-1, 1] > good[0, 0]:
        return overlap(good, events.gti) > 1e-3
    # Barycentring moves times by up to 500 s.
    return bool(events.table.gti[0, 0] - 1000 <= start < events.gti[-1, 1])


def _by_detector(datasets: Sequence[Dataset]) -> list[list[Dataset]]:
    groups = defaultdict(list)
    for each in datasets:
        groups[each.origin.telescope, each.origin.detector, each.origin.unit].append(each)
    return [group for group in groups.values() if len(group) > 1]


def _extent(each: Dataset) -> tuple[float, ...]:
    if isinstance(each, Events) and len(each.gti):
        # The margin lets a barycentred copy meet its original.
        margin = 1000 * (each.gti is each.table.gti)
        return *each.band, *each.phases, each.gti[0, 0] - margin, each.gti[-1, 1] + margin
    return *each.band, *WHOLE_CYCLE, -np.inf, np.inf


def _file_and_start(each: Dataset) -> tuple[str, float]:
    if isinstance(each, Spectrum):
        return str(each.record.path), float(each.good_time.intervals[0, 0])
    return "", 0.0


def refuse_duplicates(datasets: Sequence[Dataset]) -> None:
    for group in _by_detector(datasets):
        # Data split into many bins have too many pairs to compare one by one.
        low, high, begin, end, start, stop = np.array([_extent(each) for each in group]).T
        files, starts = (np.array(column) for column in zip(*map(_file_and_start, group), strict=True))
        files = np.unique(files, return_inverse=True)[1]
        for at, second in enumerate(group):
            ahead = (begin[:at] - begin[at]) % 1
            near = (ahead < end[at] - begin[at] - 1e-9) | (ahead + end[:at] - begin[:at] > 1 + 1e-9)
            near &= np.minimum(high[:at], high[at]) > np.maximum(low[:at], low[at]) * (1 + 1e-6)
            near &= np.minimum(stop[:at], stop[at]) > np.maximum(start[:at], start[at])
            # One file's spectra of different times are a light curve, of thousands of rows.
            near &= (files[:at] != files[at]) | (starts[:at] == starts[at])
            for first in (group[index] for index in np.flatnonzero(near)):
                if not _same_photons(first, second):
                    continue
                if first.file == second.file:
                    raise InputError(f"{first.file}: the same data are given twice")
                raise InputError(
                    f"{first.file} and {second.file} hold the same photons; give only one of them"
                )


def with_doubts(datasets: Sequence[Dataset]) -> list[Dataset]:
    """Add a warning to spectra that may hold the same photons, where the headers cannot tell."""
    latest: dict[Any, Spectrum] = {}
    extensions = defaultdict(set)
    for each in datasets:
        if isinstance(each, Spectrum) and not each.polarimetric:
            extensions[each.record.path, each.origin.detector].add(each.record.extension)
    checked = []
    for each in datasets:
        if isinstance(each, Spectrum) and not each.polarimetric:
            name, doubts = each.record.path.name, []
            origin = each.origin
            other = latest.setdefault((origin.telescope, origin.detector, origin.unit, origin.tstart), each)
            if other.record.path != each.record.path and _same_extraction(other, each):
                doubts.append(
                    f"{other.record.path.name} and {name} cover the same time: "
                    "fit both only if they are of different regions or phases"
                )
            if (count := len(extensions[each.record.path, each.origin.detector])) > 1:
                doubts.append(
                    f"{name} holds spectra in {count} extensions, and all are fitted together; "
                    f"to choose one, write {name}{{1}}"
                )
            if each.record.is_background:
                doubts.append(f"{name} is a background spectrum (HDUCLAS2 = BKG), and is taken as a source")
            each = replace(each, findings=(*each.findings, *doubts))
        checked.append(each)
    return checked
