"""A smooth background spectrum in channel space, fitted along with the source."""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from xpolfit._types import Array
from xpolfit.data import Events
from xpolfit.likelihood._term import ModelBatch
from xpolfit.models import (
    BACKGROUND_LEVEL,
    BACKGROUND_POLARIZATION,
    BACKGROUND_SHAPES,
    Emission,
    Instants,
    OwnParameter,
    Stokes,
)

# Each shape coefficient has a wide Gaussian constraint. It matters only when there is next to no
# background, where the shape would otherwise be undefined.
SHAPE_SIGMA = 2.0
_ORDER_AT_COUNTS = (0, 30, 300, 3000, 30_000, 300_000)
_USUAL_BAND_RATIO = 4  # Of 2–8 keV, for which those counts hold. A wider band holds more structure.
_FIELD_RATE = 3e-3  # Counts/s/arcmin². It is high, since a field's own is known only once it is fitted.
_MEGASECOND = 1e6


def _order(events: float, log_energy: Array) -> int:
    """The number of shape coefficients that so many events can give, in channels at these ln E."""
    usual = int(np.searchsorted(_ORDER_AT_COUNTS, events, side="right"))
    widening = max(1, np.ptp(log_energy) / np.log(_USUAL_BAND_RATIO))
    return min(math.ceil(usual * widening), len(log_energy) // 2, len(BACKGROUND_SHAPES))


class Background:
    """B_k = level × ΔE_k × exp(Σ_j shape_j P_j(s_k)), with Legendre polynomials in s, which is ln E
    mapped to [−1, 1]. `level` is in counts/Ms/arcmin²/keV.

    The bins of split events share it, except that each bin of time has its own level.
    """

    def __init__(self, data: Events) -> None:
        self._data = data
        whole = data.unsplit or data
        events: float = whole.background_events
        if data.field is not None:
            events = _FIELD_RATE * data.aperture.source_area * np.diff(whole.gti).sum()
        matrix = data.response.matrix
        log_energy = np.log((matrix.channel_low + matrix.channel_high)[whole.channels] / 2)
        self.order = _order(events, log_energy)
        scaled = 2 * (log_energy - log_energy[0]) / (np.ptp(log_energy) or 1) - 1
        own_channels = np.array(data.channels) - whole.channels[0]
        self._polynomials = legendre.legvander(scaled[own_channels], self.order)[:, 1:].T  # (order, channels)
        self._unit_rate = (data.high - data.low).astype(float) / _MEGASECOND  # For a level of 1.
        self._holder = data.table, data.aperture, whole.gti.tobytes(), whole.channels, self.order

    def parameters(self, counts_per_area: float) -> list[OwnParameter]:
        """The level, the shapes and any q and u. The level starts at this many counts/arcmin²."""
        data = self._data
        one_count = 1 / (data.aperture.background_area or data.aperture.source_area)
        start = max(counts_per_area, one_count) / (data.exposure * self._unit_rate.sum())
        level = OwnParameter(
            BACKGROUND_LEVEL.name,
            replace(BACKGROUND_LEVEL.spec, default=start),
            holder=(self._holder, data.gti.tobytes()),
            alias=BACKGROUND_LEVEL.alias,
        )
        found = [level]
        for shape in BACKGROUND_SHAPES[: self.order]:
            found.append(OwnParameter(shape.name, shape.spec, self._holder, SHAPE_SIGMA))
        if data.polarized_background:
            found += [OwnParameter(part.name, part.spec, self._holder) for part in BACKGROUND_POLARIZATION]
        return found

    def rate(self, model_batch: ModelBatch, instants: Instants) -> Emission:
        """Counts/s/arcmin² in each channel. It is not made of photons, so no modulation factor applies."""
        level = model_batch.own_at(instants, 0, 1)
        shapes = model_batch.own_at(instants, 1, self.order)
        spectrum = self._unit_rate * np.exp(shapes @ self._polynomials)
        if not self._data.polarized_background:
            return Emission(Stokes(spectrum), Stokes(level))
        q = model_batch.own_at(instants, self.order + 1, 1)
        u = model_batch.own_at(instants, self.order + 2, 1)
        return Emission(Stokes(spectrum, spectrum), Stokes(level, level * (q + 1j * u)))
