"""The record of a selection from before it was split into bins."""

from dataclasses import dataclass, replace

from xpolfit._types import Array
from xpolfit.data.events._event_list import EventList
from xpolfit.data.timing import in_intervals
from xpolfit.formats import intersection


@dataclass(frozen=True, eq=False)
class Unsplit:
    """What a selection held before `split` divided it, so that its bins can share one background."""

    gti: Array  # (intervals, 2), in seconds of TIME.
    channels: range
    background_events: int  # The off region's events in that good time and those channels, at all phases.
    background: EventList | None = None  # Those of them that no phase cut had taken before the split.

    def narrowed(self, intervals: Array | None, channels: range) -> "Unsplit":
        """The record as if the time and the channels had been selected before the split."""
        gti = self.gti if intervals is None else intersection(self.gti, intervals)
        off = self.background
        if off is None or not len(off):
            return replace(self, gti=gti, channels=channels)
        kept = off.in_channels(channels.start - self.channels.start, len(channels))
        if intervals is not None and kept.time is not None:
            kept = kept.where(in_intervals(kept.time, intervals))
        return Unsplit(gti, channels, round(self.background_events * len(kept) / len(off)), kept)
