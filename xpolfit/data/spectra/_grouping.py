"""Grouping the channels of spectra anew."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data.spectra._spectrum import Spectrum


@dataclass(frozen=True, kw_only=True)
class Grouping:
    """A rule for groups: so many channels, at least so many counts, or edges in keV. One is given."""

    channels: int | None = None
    counts: float | None = None
    edges: Sequence[float] | None = None


def _filled_groups(forced: Array, usable: Array, amounts: Array, enough: float, join_short: bool) -> Array:
    """Where groups start, if each is closed once it holds enough. The arrays have the shape (channels,).

    A group always starts where `forced` is true. With `join_short`, a short last group of a run of usable
    channels joins the one before it.
    """
    starts = forced.copy()
    held = 0.0
    joinable_start = None
    for index in np.flatnonzero(usable).tolist():
        if forced[index] or held >= enough:
            joinable_start = None if forced[index] else index
            held = 0.0
            starts[index] = True
        held += amounts[index]
        ends_run = index + 1 == len(usable) or not usable[index + 1]
        if join_short and ends_run and held < enough and joinable_start is not None:
            starts[joinable_start] = False
    return starts


def regrouped(members: Sequence[Spectrum], rule: Grouping) -> list[Spectrum]:
    """Give spectra that belong together one grouping. The first is the intensity, if there is one."""
    lead = members[0]
    if any(not np.array_equal(member.columns, lead.columns) for member in members):
        raise InputError(f"{lead.file}: its Q and U spectra do not have the same channels")
    usable = np.logical_and.reduce([member.wanted & member.good for member in members])
    # No group reaches across a channel that is not used.
    starts = ~usable | np.append(True, ~usable[:-1])
    if rule.edges is not None:
        place = np.searchsorted(rule.edges, (lead.low + lead.high) / 2)
        usable &= (place > 0) & (place < len(rule.edges))
        starts |= np.diff(place, prepend=-1) != 0
    elif rule.counts is not None:
        if lead.polarimetric:
            raise InputError(f"{lead.file}: grouping by counts needs the Stokes I spectrum too")
        starts = _filled_groups(starts, usable, lead.record.counts, rule.counts, join_short=True)
    else:
        starts = _filled_groups(starts, usable, np.ones(len(starts)), rule.channels or 1, join_short=False)
    grouping = {name: value for name, value in asdict(rule).items() if value is not None}
    return [
        replace(member, starts=starts, wanted=usable, selection={**member.selection, "grouping": grouping})
        for member in members
    ]
