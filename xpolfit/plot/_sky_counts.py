"""Observed and modelled counts in the sky pixels of a result's fields."""

from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Events, Field
from xpolfit.inference import Result, chosen_sets
from xpolfit.likelihood import EventTerm
from xpolfit.plot._subject import Subject, best_values

BACKGROUND = "Background"
_CHUNK = 2**18


@dataclass(frozen=True, eq=False)
class SkyCounts:
    """For every covered pixel of every data set. Counts are effective counts."""

    field: Field  # The first, from whose centre the offsets count.
    band: tuple[float, float]
    offsets: Array  # East + i north, in arcsec.
    exposure: Array  # arcmin² s
    observed: Array
    parts: dict[str, Array]  # The model: its sources by name, and the background.

    @property
    def model(self) -> Array:
        return np.sum(list(self.parts.values()), axis=0)


def _observed(data: Events, field: Field) -> Array:
    events, image = data.source, np.zeros(field.cell.size)
    assert events.east is not None and events.north is not None
    for first in range(0, len(events), _CHUNK):
        rows = slice(first, first + _CHUNK)
        pixels = field.window.index(events.east[rows].astype(float) + 1j * events.north[rows])
        image += np.bincount(pixels, events.effective_weight(rows), image.size)
    return image[field.cell.ravel() >= 0]


def sky_counts(result: Subject, group: str | None) -> SkyCounts:
    if not isinstance(result, Result):
        raise InputError("this figure needs a fit or a posterior; for data alone, use `polarization_map`")
    statistic = result._statistic
    names, sources = statistic.model._component_names, statistic.binding.sources
    labels = {
        key: " + ".join(names[each] for each in additive) if key is None else names[key]
        for key, additive in sources.items()
    }
    fields: list[Field] = []
    bands, columns, exposed = [], [], set()
    for term, model_batch in statistic.model_batches(
        best_values(result)[None], sets=chosen_sets(statistic, group)
    ):
        if not isinstance(term, EventTerm) or (field := term.data.field) is None:
            continue
        data, expected, inside = term.data, term.expect(model_batch), field.cell >= 0
        images = term.layout.images(expected.sources + expected.backgrounds, term.quadrature.weights)
        fields.append(field)
        bands.append(data.band)
        shift = fields[0].offset_of(np.array(field.ra), np.array(field.dec)) if field.located else 0
        # Bands of one event list share its exposure.
        stretch = id(data.table), data.gti.tobytes(), data.phases
        seconds = data.exposure * (stretch not in exposed)
        exposed.add(stretch)
        columns.append(
            [
                field.offsets[inside] + shift,
                field.coverage[inside] * (field.pixel / 60) ** 2 * seconds,
                _observed(data, field),
                *(images[model_batch.batch.brightness(model_batch.dataset, key)] for key in sources),
                images[None],
            ]
        )
    if not fields:
        raise InputError("this figure needs events with their positions; load them with field=")
    offsets, exposure, observed, *parts = map(np.concatenate, zip(*columns, strict=True))
    named = dict(zip([*labels.values(), BACKGROUND], parts, strict=True))
    return SkyCounts(fields[0], (np.min(bands), np.max(bands)), offsets, exposure, observed, named)
