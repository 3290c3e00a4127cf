"""The events that show the background: those of the off region, or of a field far from its sources."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xpolfit._types import Array
from xpolfit.data.events._event_list import EventList
from xpolfit.data.events._events import Events
from xpolfit.data.field import Field

_ZONES = 3  # A field's inner, middle and far thirds, by area.
_FAR = _ZONES - 1
_BRIGHT_RATIO = 1.5  # A cell that is this much brighter than its zone holds a source, if that is significant.
_BRIGHT_SIGMAS = 4.0
_SLOPE_SIGMAS = 2.0  # A fall of brightness from zone to zone counts only beyond this.
_STEEP_FALL = 1.5  # The middle zone's brightness over the far one's, if a source fills the field.
_MARGIN = 2.0  # On an estimate of the sources' light among the off events.
_RIM_BRIGHTNESS = 0.15  # An extended source may have this share of its mean brightness in the off region.


@dataclass(frozen=True, eq=False)
class OffEvents:
    """One data set's off events, and what they stand for."""

    data: Events
    events: EventList
    area: float  # arcmin²
    on_area: float  # Of the source region, or of the rest of the field.
    most_source: float  # The most counts that sources may have here, for each that they have there.
    far_cells: Array | None = None  # On a field, the mask of the cells that hold these events.
    on_a_source: bool = False  # Whether a field's brightness still falls steeply where they lie.

    @cached_property
    def on(self) -> EventList:
        """The events of the source region, or of the rest of the field."""
        source = self.data.source
        if self.far_cells is None:
            return source
        return source.where(~self.far_cells[source.place])


def _zone_of_cells(field: Field, counts: Array) -> Array:
    """Each cell's third of the field. A cell that holds a source belongs to the inner one, wherever it is."""
    order = np.argsort(np.abs(field.centroids), kind="stable")
    area_within = np.cumsum(field.areas[order]) - field.areas[order] / 2
    zone = np.empty(field.places, np.intp)
    zone[order] = (_ZONES * area_within / field.areas.sum()).astype(np.intp)
    for number in np.unique(zone[zone > 0]):
        inside = zone == number
        areas = field.areas[inside]
        usual = np.quantile(counts[inside] / areas, 0.5, weights=areas, method="inverted_cdf")
        # With few counts in a cell the median is zero, and the mean must serve.
        expected = max(usual, counts[inside].sum() / areas.sum() / 2) * field.areas
        stands_out = 2 * (np.sqrt(counts) - np.sqrt(_BRIGHT_RATIO * expected)) > _BRIGHT_SIGMAS
        zone[inside & stands_out] = 0
    return zone


def _far_light(counts: Array, areas: Array) -> float:
    """The sources' counts in the far zone over those in the others, if they fall by one factor per zone."""
    if not areas.all():
        return 0.0
    inner, middle, far = counts / areas
    noise = math.sqrt(counts[1:] @ areas[1:] ** -2)
    last_fall = middle - far - _SLOPE_SIGMAS * noise
    if last_fall <= 0:
        return 0.0
    factor = last_fall / max(inner - middle, last_fall)
    return float(factor**2 / (1 + factor))


def _on_field(data: Events, field: Field) -> OffEvents | None:
    place = data.source.place
    assert place is not None
    counts = np.bincount(place, minlength=field.places)
    zone = _zone_of_cells(field, counts)
    areas = np.bincount(zone, field.areas, _ZONES)
    area = float(areas[_FAR])
    on_area = float(areas[:_FAR].sum())
    if not (area and on_area):
        return None
    zone_counts = np.bincount(zone, counts, _ZONES)
    far_light = _far_light(zone_counts, areas)
    on_a_source = bool(zone_counts[_FAR - 1] * area > _STEEP_FALL * zone_counts[_FAR] * areas[_FAR - 1])
    most_source = max(_MARGIN * far_light, _RIM_BRIGHTNESS * area / on_area)
    far_cells = zone == _FAR
    far_events = data.source.where(far_cells[place])
    return OffEvents(data, far_events, area, on_area, most_source, far_cells, on_a_source)


def off_events(data: Events) -> OffEvents | None:
    """A data set's off events, or None if it has neither an off region nor a field."""
    if data.field is not None:
        return _on_field(data, data.field)
    if data.background is None:
        return None
    aperture = data.aperture
    most_source = _MARGIN * aperture.wings
    if aperture.psf is None and not data.blank_sky:
        most_source = _RIM_BRIGHTNESS / data.area_ratio
    return OffEvents(data, data.background, aperture.background_area, aperture.source_area, most_source)
