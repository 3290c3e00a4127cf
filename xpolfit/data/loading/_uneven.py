"""Giving event lists their exposure by angle."""

from dataclasses import replace

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Numbers
from xpolfit.data._data import Data, of_kind
from xpolfit.data.events import AngleExposure, EventList, Events


def _in_estimators_frame(events: EventList, exposure: AngleExposure) -> EventList:
    moved = exposure.for_estimators(events.x + 1j * events.y)
    return replace(events, x=moved.real.copy(), y=moved.imag.copy())


def _doubts(data: Events, exposure: AngleExposure) -> list[str]:
    """Polarization adds nothing to the terms in 4ψ but through the exposure, so they test it."""
    directions = data.source.x + 1j * data.source.y
    if len(directions) < 100:
        return []
    if (share := np.mean(exposure.at(directions) == 0)) > 0.01:
        return [f"{share:.0%} of the events lie at angles to which angle_exposure gives no exposure"]
    seen = np.mean((directions - directions.mean()) ** 2)
    (xx, xy), (_, yy) = exposure.covariance
    # Polarization moves the mean, and with it the covariance by about the square and the skewness.
    slack = 5 / np.sqrt(len(directions)) + 2 * abs(directions.mean() - exposure.mean) * 0.3
    return ["the events' angles do not follow angle_exposure"] * bool(
        abs(seen - complex(xx - yy, 2 * xy)) > slack
    )


def with_angle_exposure(data: Data, values: Numbers) -> Data:
    exposure, sets = AngleExposure.of(values), []
    for each in of_kind(data, Events, "angle_exposure applies to events"):
        if each.weighted or each.field is not None:
            raise InputError(f"{each.file}: angle_exposure cannot be combined with weights or a field")
        source, *off = (_in_estimators_frame(events, exposure) for events in each.lists)
        note = f"exposure differs with angle, from {exposure.shares.min() / exposure.shares.max():.2g} to 1"
        sets.append(
            replace(
                each,
                source=source,
                background=off[0] if off else None,
                effects=(*each.effects, exposure),
                selection={**each.selection, "angle_exposure": exposure.shares.tolist()},
                notes=(*each.notes, note),
                findings=(*each.findings, *_doubts(each, exposure)),
            )
        )
    return Data(sets)
