"""The test of whether the off events are modulated, which every load makes.

For the sum S = Σ w (x + iy) over some events, an unpolarized background has |S|²/V distributed as χ² with
two degrees of freedom, where V = Σ w² (x² + y²)/2. A polarized source that reaches into the off region adds
c times the source region's sum. So the test is of S_off − c S_on, at the most favourable c that is possible.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xpolfit._findings import Finding, FindingKind
from xpolfit._types import Array
from xpolfit.data.events import EventList, Events, OffEvents
from xpolfit.data.selection._sunlight import may_split_by_sun

_FALSE_ALARM = 0.002  # Of loads whose background is unpolarized.
_TRIALS = 4  # Two bands, each for all the event lists together and for each by itself.
_SOFT_BAND_RATIO = 1.6  # The soft band is 2–3.2 keV of 2–8 keV. It holds three quarters of a solar spectrum.
_LEAST_EVENTS = 50  # With fewer, S is not normal.
_MATTERS = 0.25  # The shift of the source's polarization, in its errors.
_SHARES_TRIED = np.linspace(0, 1, 11)  # Of the most that sources may add.

OFF_REGION_POLARIZED = FindingKind(
    "off_region_polarized",
    meaning="The events of the off region, or of a field far from its sources, are modulated in a way that "
    "the background's model lacks. Sunlight does this, and it gives the source a false polarization.",
    advice="Load with `polarized_background=True`. If sunlight is the cause, `data.split(sun=True)` or "
    '`sun="eclipse"` also serves. If another source is the cause, leave it out of the region.',
)


@dataclass(frozen=True)
class _DirectionSums:
    """Σ w, S and V. Each is (lists, 2), for the whole band and for the soft one."""

    counts: Array
    signal: Array
    variance: Array

    @classmethod
    def of(cls, lists: Sequence[EventList], soft_channels: Sequence[Array]) -> "_DirectionSums":
        table = []
        for events, is_soft in zip(lists, soft_channels, strict=True):
            x, y = events.stokes(slice(None))
            terms = (events.effective_weight(slice(None)), x, y, (x * x + y * y) / 2)
            by_channel = np.array([np.bincount(events.channel, term, events.size) for term in terms])
            table.append(by_channel @ np.column_stack([np.ones(events.size), is_soft]))
        counts, x_sum, y_sum, variance = np.swapaxes(table, 0, 1)
        return cls(counts, x_sum + 1j * y_sum, variance)


def _least_chance(signal: Array, variance: Array) -> float:
    """The chance of sums as large as these (lists, bands) in any of the trials."""
    from scipy.special import chdtrc

    variance = np.maximum(variance, 1.0)  # A band may be empty.
    together = np.abs(signal.sum(axis=0)) ** 2 / variance.sum(axis=0)
    apart = (np.abs(signal) ** 2 / variance).sum(axis=0)
    return float(_TRIALS * min(chdtrc(2, together).min(), chdtrc(2 * len(signal), apart).min()))


def _shift(parts: Sequence[OffEvents], off: _DirectionSums, on: _DirectionSums) -> float:
    """Roughly how many errors the background moves the polarization by, in the detector where it is worst."""
    ratios = np.array([part.on_area / part.area for part in parts])
    false_signal = ratios[:, None] * off.signal
    variance = np.maximum(on.variance, 1.0)
    together = np.abs(false_signal.sum(axis=0)) / np.sqrt(variance.sum(axis=0))
    return float(max(together.max(), (np.abs(false_signal) / np.sqrt(variance)).max()))


def polarized_background_remedy(sets: Sequence[Events]) -> str:
    """What to do about a modulated background in these data."""
    if any(events.blank_sky and events.selection.get("sun") != "eclipse" for events in sets):
        return "load with sun='eclipse' (--sun eclipse), since two observations differ in their sunlight"
    if all(events.polarized_background for events in sets):
        return "choose an off region or a field that holds no other source, or add that source to the model"
    remedy = "load with polarized_background=True (--polarized-background)"
    if may_split_by_sun(sets):
        remedy += "; if sunlight is the cause, data.split(sun=True) (--split-sun) or sun='eclipse' serves too"
    return remedy


def _message(parts: Sequence[OffEvents], off: _DirectionSums) -> str:
    band = int(np.argmax((np.abs(off.signal) ** 2 / np.maximum(off.variance, 1.0)).sum(axis=0)))
    by_detector: dict[str, list[int]] = {}
    for row, part in enumerate(parts):
        by_detector.setdefault(part.data.axes["detector"].label, []).append(row)
    amounts = []
    for detector, rows in by_detector.items():
        counts = max(off.counts[rows, band].sum(), 1.0)
        modulation = 2 * abs(off.signal[rows, band].sum()) / counts
        error = 2 * math.sqrt(off.variance[rows, band].sum()) / counts
        amounts.append(f"{100 * modulation:.1f} ± {100 * error:.1f}% in {detector}")
    first = parts[0].data
    low, high = first.band
    if band:
        high = min(high, _SOFT_BAND_RATIO * low)
    where = "off events" if first.field is None else "events far from the field's sources"
    return (
        "the background is polarized, so the source's polarization is at risk and a detection may be false: "
        f"at {low:.3g}–{high:.3g} keV the {where} are modulated by {', '.join(amounts)}"
    )


def modulation_findings(parts: Sequence[OffEvents]) -> list[Finding]:
    """A finding if the off events are modulated enough to move the source's polarization."""
    parts = [part for part in parts if len(part.events) >= _LEAST_EVENTS]
    # A source's rim may be polarized unlike its core, and only a fit can tell it from the background.
    parts = [part for part in parts if not part.on_a_source]
    if not parts:
        return []
    soft_channels = [part.data.high <= _SOFT_BAND_RATIO * part.data.low[0] for part in parts]
    off = _DirectionSums.of([part.events for part in parts], soft_channels)
    if _least_chance(off.signal, off.variance) > _FALSE_ALARM:
        return []

    on = _DirectionSums.of([part.on for part in parts], soft_channels)
    most_source = np.array([[part.most_source] for part in parts])
    most_source = np.minimum(most_source, off.counts / np.maximum(on.counts, 1.0))
    for share in _SHARES_TRIED:
        source = share * most_source
        if (
            _least_chance(off.signal - source * on.signal, off.variance + source**2 * on.variance)
            > _FALSE_ALARM
        ):
            return []
    if _shift(parts, off, on) < _MATTERS:
        return []
    remedy = polarized_background_remedy([part.data for part in parts])
    return [OFF_REGION_POLARIZED(_message(parts, off), remedy)]


def without_finding(events: Events, kind: FindingKind) -> Events:
    """The same events with no finding of one kind."""
    return replace(
        events, findings=tuple(finding for finding in events.findings if finding.kind != kind.name)
    )
