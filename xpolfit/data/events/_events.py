"""One detector's events, and cuts on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data._dataset import ChannelData, InputFile
from xpolfit.data.events._angle_exposure import AngleExposure
from xpolfit.data.events._aperture import Aperture
from xpolfit.data.events._effects import DirectionSampler, Effect, RecordedCounts
from xpolfit.data.field import Field
from xpolfit.data.timing import WHOLE_CYCLE, Ephemeris, GoodTime, good_time, in_intervals, in_phase
from xpolfit.formats import Clock, EventTable, intersection
from xpolfit.instrument import Response, modulation_factor

_CHUNK = 2**18
_PRIOR_EVENTS = 50
_PER_EVENT = ("channel", "x", "y", "time", "weight", "phase", "place", "east", "north")


@dataclass(frozen=True, eq=False)
class EventList:
    """The events of one region. x and y are the file's Q/2 and U/2, never an angle's cosine and sine."""

    size: int  # The number of channels.
    channel: Array  # From 0, within the band.
    x: Array
    y: Array
    time: Array | None = None
    weight: Array | None = None
    phase: Array | None = None
    whole_scale: Array | None = None  # `weight_scale` of the list that this one was cut from.
    place: Array | None = None  # Each event's class of position, if the region has several.
    places: int = 1
    east: Array | None = None  # On a field: arcsec from its centre.
    north: Array | None = None

    def __len__(self) -> int:
        return len(self.channel)

    def where(self, keep: Array) -> Self:
        columns = {name: getattr(self, name) for name in _PER_EVENT}
        kept = {name: values[keep] for name, values in columns.items() if values is not None}
        return replace(self, whole_scale=self.weight_scale, **kept)

    def in_channels(self, first: int, count: int) -> Self:
        """The events of some channels, which are numbered from 0 again."""
        kept = self.where((self.channel >= first) & (self.channel < first + count))
        scale = kept.weight_scale[first : first + count]
        return replace(kept, size=count, channel=kept.channel - first, whole_scale=scale)

    def total(self, term: Callable[[slice], Array] | None = None) -> Array:
        """The sum over each channel's events of term(rows), or their number."""
        sums = np.zeros(self.size)
        for first in range(0, len(self), _CHUNK):
            rows = slice(first, first + _CHUNK)
            sums += np.bincount(self.channel[rows], term(rows) if term else None, self.size)
        return sums

    @cached_property
    def counts(self) -> Array:
        return self.total()

    @cached_property
    def weight_sums(self) -> Array:
        weight = self.weight
        return self.counts if weight is None else self.total(lambda rows: weight[rows])

    @cached_property
    def weight_scale(self) -> Array:
        """κ = ⟨w²⟩/⟨w⟩ in each channel, so that w/κ is an event's worth in effective counts."""
        weight = self.weight
        if self.whole_scale is not None:
            return self.whole_scale
        if weight is None or not self.weight_sums.any():
            return np.ones(self.size)
        first, second = self.weight_sums, self.total(lambda rows: weight[rows] ** 2)
        # A channel's own κ is its one event's weight when it has one event, which would undo the
        # weighting. So sparse channels lean on a smooth curve through all of them.
        filled, position = first > 0, np.sqrt(np.linspace(0.1, 1, self.size))
        degree = min(int(np.log10(len(self)) * 1.5) - 1, 5, filled.sum() - 1)
        curve = np.polynomial.Polynomial.fit(
            position[filled], second[filled] / first[filled], max(degree, 0), (0, 1), w=np.sqrt(first[filled])
        )
        smooth = np.clip(curve(position), 0.1 * second.sum() / first.sum(), weight.max())
        prior = _PRIOR_EVENTS * smooth
        return (second + prior * smooth) / (first + prior)

    @property
    def weights_by_place(self) -> Array:
        """The sums of weights as (places, channels)."""
        if self.place is None:
            return self.weight_sums[None]
        cells = self.place.astype(np.intp) * self.size + self.channel
        return np.bincount(cells, self.weight, self.places * self.size).reshape(self.places, -1)

    def effective_weight(self, rows: slice) -> Array:
        """In effective counts."""
        channel = self.channel[rows]
        return (
            np.ones(len(channel)) if self.weight is None else self.weight[rows] / self.weight_scale[channel]
        )

    def stokes(self, rows: slice) -> tuple[Array, Array]:
        """x and y, each times the event's worth."""
        if self.weight is None:
            return self.x[rows], self.y[rows]
        effective_weight = self.effective_weight(rows)
        return self.x[rows] * effective_weight, self.y[rows] * effective_weight


@dataclass(frozen=True, eq=False)
class Unsplit:
    """What a selection held before `split` divided it, so that its bins can share one background."""

    gti: Array
    channels: range
    background_events: int  # The off region's events in that good time and those channels, at all phases.
    background: EventList | None = None  # Those of them that no phase cut had taken before the split.

    @classmethod
    def of(cls, events: "Events") -> "Unsplit":
        """The record of events that are about to be split."""
        return cls(events.gti, events.channels, events.background_events, events.background)

    def narrowed(self, intervals: Array | None, channels: range) -> "Unsplit":
        """As if the time and the channels had been selected before the split."""
        gti = self.gti if intervals is None else intersection(self.gti, intervals)
        off = self.background
        if off is None or not len(off):
            return replace(self, gti=gti, channels=channels)
        kept = off.in_channels(channels.start - self.channels.start, len(channels))
        if intervals is not None and kept.time is not None:
            kept = kept.where(in_intervals(kept.time, intervals))
        return Unsplit(gti, channels, round(self.background_events * len(kept) / len(off)), kept)


@dataclass(frozen=True, eq=False, kw_only=True)
class Events(ChannelData):
    """One detector's events in the source region and any off region."""

    table: EventTable
    channels: range  # The RMF's channels in use, counted from 0.
    source: EventList
    background: EventList | None
    aperture: Aperture
    reweighted: Callable[[str], tuple[Response, list[str]]]  # The uncorrected response for another weighting.
    gti: Array
    phases: tuple[float, float] = WHOLE_CYCLE
    ephemeris: Ephemeris | None = None
    polarized_background: bool = False
    background_events: int = 0  # Before any phase cut: all phase bins share one background.
    angle_bins: int = 0
    unsplit: Unsplit | None = None  # None unless the data came from `split`.
    field: Field | None = None  # If the events keep their positions. There is then no off region.
    effects: tuple[Effect, ...] = ()  # What the detector keeps. x and y are in their frame for estimators.

    def as_events(self) -> Self:
        return self

    @property
    def sky_field(self) -> Field | None:
        return self.field

    @property
    def angle_exposure(self) -> AngleExposure | None:
        # TRANSITION: use recorded, likelihood_lists, draw_directions, angle_noise or even_in_angle
        return next((effect for effect in self.effects if isinstance(effect, AngleExposure)), None)

    def recorded(self, intensity: Array, polarized: Array | None) -> RecordedCounts:
        """What the detector keeps of expected counts and of their modulated part, Q + iU."""
        counts = RecordedCounts(intensity, polarized)
        for effect in self.effects:
            counts = effect.recorded(counts)
        return counts

    @cached_property
    def likelihood_lists(self) -> list[EventList]:
        """The events of each region, with x and y in the frame in which `recorded` gives the modulation."""
        lists = []
        for events in self.lists:
            for effect in self.effects:
                x, y = effect.likelihood_directions(events.x, events.y)
                events = replace(events, x=x, y=y)
            lists.append(events)
        return lists

    def draw_directions(
        self, modulation: Array, rng: np.random.Generator, draw_even: DirectionSampler
    ) -> tuple[Array, Array]:
        """Draw x and y for each event's modulation. `draw_even` does so for a detector with no effects."""
        draw = draw_even
        for effect in self.effects:
            draw = effect.direction_sampler(draw)
        return draw(modulation, rng)

    @property
    def even_in_angle(self) -> bool:
        """Whether an unpolarized source gives every angle equally often."""
        return all(effect.even_in_angle for effect in self.effects)

    @property
    def polarimetric(self) -> bool:
        return True

    @property
    def has_times(self) -> bool:
        return self.source.time is not None

    @property
    def weighted(self) -> bool:
        return self.source.weight is not None

    @property
    def angle_noise(self) -> Array:
        """The covariance of q and u, over what even exposure in angle would give."""
        noise = np.eye(2)
        for effect in self.effects:
            noise = effect.noise @ noise
        return noise

    def need_even_exposure(self, purpose: str) -> None:
        if not self.even_in_angle:
            raise InputError(f"{self.file}: {purpose} takes the exposure to be even in angle, and it is not")

    @property
    def columns(self) -> slice:
        return slice(self.channels.start, self.channels.stop)

    @property
    def low(self) -> Array:
        return self.response.matrix.channel_low[self.columns]

    @property
    def high(self) -> Array:
        return self.response.matrix.channel_high[self.columns]

    @property
    def band(self) -> tuple[float, float]:
        return float(self.low[0]), float(self.high[-1])

    @property
    def modulation(self) -> Array:
        """The modulation factor at each channel's centre."""
        response = self.response
        assert response.modulated_area is not None
        return modulation_factor(
            response.edges, response.area, response.modulated_area, (self.low + self.high) / 2
        )

    @property
    def area_ratio(self) -> float:
        return (
            self.aperture.source_area / self.aperture.background_area if self.background is not None else 0.0
        )

    @property
    def lists(self) -> list[EventList]:
        """The events of each region, the source's first."""
        return [self.source] if self.background is None else [self.source, self.background]

    @property
    def good_time(self) -> GoodTime:
        return GoodTime(self.gti, self.origin.mjd_zero, self.phases, self.ephemeris)

    @property
    def clock(self) -> Clock | None:
        """What TIME counts from, if the file says."""
        clock = self.origin.clock
        return replace(clock, scale="tdb") if clock and self.table.barycentred else clock

    def good_time_within(self, intervals: Array) -> Array:
        """The part of the GTIs that lies in sorted, disjoint intervals."""
        return intersection(self.gti, intervals)

    def signature(self) -> list[float]:
        assert self.response.modulated_area is not None
        sums = [
            self.response.modulated_area.sum(),
            self.area_ratio,
            self.angle_bins,
            self.polarized_background,
        ]
        for events in self.lists:
            sums += [len(events), events.weight_sums @ np.arange(events.size), events.x.sum(), events.y.sum()]
            sums += [0 if events.phase is None else events.phase @ events.x]
        if self.field is not None and self.source.place is not None:
            sums += [*self.field.signature(), self.source.place.sum(dtype=float)]
        return [*super().signature(), *sums]

    def summary(self) -> dict[str, Any]:
        kind = (
            f"{self.angle_bins} angle bins"
            if self.angle_bins
            else "weighted events"
            if self.weighted
            else "events"
        )
        off = None if self.background is None else len(self.background)
        return super().summary() | {"kind": kind, "counts": len(self.source), "background_counts": off}

    def _keeping(self, keep: Callable[[EventList], EventList], **changes: Any) -> Self:
        background = None if self.background is None else keep(self.background)
        if "phases" not in changes and background is not None and self.phases == WHOLE_CYCLE:
            changes["background_events"] = len(background)
        return replace(self, source=keep(self.source), background=background, **changes)

    def _with_time(self, keep: Callable[[EventList], Array], what: str, bounds: Any, **changes: Any) -> Self:
        gti, phases = changes.get("gti", self.gti), changes.get("phases", self.phases)
        share = good_time(gti, phases, self.ephemeris) / np.diff(self.table.gti).sum()
        note = "exposure scaled by the good time kept; dead time is the observation's average"
        return self._keeping(
            lambda events: events.where(keep(events)),
            exposure=self.table.livetime * share,
            selection={**self.selection, what: list(bounds)},
            notes=tuple(dict.fromkeys([*self.notes, note])),
            **changes,
        )

    def cut_energy(self, band: tuple[float, float]) -> Self:
        inside = np.flatnonzero(self.response.inside(band)[self.columns])
        if not len(inside):
            raise InputError(f"{self.file}: no channel lies wholly inside {band[0]:g}–{band[1]:g} keV")
        first, count = int(inside[0]), int(inside[-1] - inside[0]) + 1
        return self._keeping(
            lambda events: events.in_channels(first, count),
            channels=self.channels[first : first + count],
            selection={**self.selection, "energy": list(band)},
        )

    def cut_time(self, intervals: Array, inputs: tuple[InputFile, ...] = ()) -> Self:
        """For sorted, disjoint intervals, read from `inputs` if any. The exposure may come out as zero."""
        gti = self.good_time_within(intervals)
        # Intervals are half-open, but the data's very last instant is kept.
        reach = np.where(intervals == self.gti[-1, 1], np.nextafter(intervals, np.inf), intervals)

        def keep(events: EventList) -> Array:
            if events.time is None:
                raise InputError(f"{self.file}: the event list has no TIME column")
            return in_intervals(events.time, reach)

        if "time" in self.selection:
            intervals = intersection(intervals, np.reshape(self.selection["time"], (-1, 2)))
        asked = intervals[0] if len(intervals) == 1 else intervals
        return self._with_time(keep, "time", asked.tolist(), gti=gti, inputs=(*self.inputs, *inputs))

    def cut_phase(self, bounds: tuple[float, float]) -> Self:
        def keep(events: EventList) -> Array:
            if events.phase is None:
                raise InputError(f"{self.file}: a phase cut needs an ephemeris or a PHASE column")
            return in_phase(events.phase, bounds)

        width = self.phases[1] - self.phases[0]
        if width < 1 and (bounds[0] - self.phases[0] + 1e-12) % 1 + bounds[1] - bounds[0] > width + 1e-9:
            raise InputError(f"{self.file}: phases {bounds} are not within the earlier cut {self.phases}")
        return self._with_time(keep, "phase", bounds, phases=bounds)
