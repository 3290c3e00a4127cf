"""Smooth backgrounds in channel space, fitted along with the source."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Events
from xpolfit.likelihood._term import ModelBatch
from xpolfit.likelihood.events._emitters import Appearance, Emitter, FixedSpread, Separated, Spread
from xpolfit.models import (
    BACKGROUND,
    SOLAR,
    BackgroundParameters,
    Emission,
    Instants,
    OwnParameter,
    Stokes,
)

# These wide Gaussian constraints matter only when there is next to no background, where its shape,
# modulation and gradient would otherwise be undefined.
SHAPE_SIGMA = 2.0
_MODULATION_SIGMA = 0.3  # Of its change with energy.
_GRADIENT_SIGMA = 0.2  # Per arcmin.

_ORDER_AT_COUNTS = (0, 30, 300, 3000, 30_000, 300_000)
_MODULATION_ORDER_AT_COUNTS = (300, 3000, 300_000)
_USUAL_BAND_RATIO = 4  # Of 2–8 keV, for which those counts hold. A wider band holds more structure.
_FIELD_RATE = 3e-3  # Counts/s/arcmin². It is high, since a field's own is known only once it is fitted.
_MEGASECOND = 1e6
_SOLAR_ORDER = 2  # A curved power law. The solar background is soft, and is seen in few channels.
_SOLAR_START = 0.1  # Of the counts in sunlight.
_SOLAR_START_SLOPE = -2.0  # About E⁻³ in 2–8 keV.
_LEAST_BRIGHTNESS = 0.01  # Of the centre's. A search may try a gradient that would make the rim negative.


def _order(events: float, log_energy: Array) -> int:
    """The number of shape coefficients that so many events can give, in channels at these ln E."""
    usual = int(np.searchsorted(_ORDER_AT_COUNTS, events, side="right"))
    widening = max(1, np.ptp(log_energy) / np.log(_USUAL_BAND_RATIO))
    return min(math.ceil(usual * widening), len(log_energy) // 2, len(BACKGROUND.shapes))


@dataclass(slots=True)
class SlopedSpread:
    """A background that changes across a field. `areas` is (n, places), in arcmin² at the centre's level."""

    areas: Array

    @property
    def mixes_stokes(self) -> bool:
        return False

    @property
    def drawn(self) -> Appearance:
        return Appearance()

    def summed(self, rates: Stokes) -> Stokes:
        return rates.map(lambda values: values[:, None] * self.areas.sum(axis=1)[:, None, None])

    def by_place(self, rates: Stokes, channels: Array) -> Stokes:
        return rates.map(lambda values: values[..., None, :] * self.areas[..., None])

    def separated(self, rates: Stokes, channels: Array) -> list[Separated]:
        return [Separated(self.areas, rates)]


class Background:
    """Counts/s/arcmin² in channel k, for an event with the direction (x, y) at the place (east, north):

        B_k = level ΔE_k exp(Σ_j shape_j P_j) (1 + Σ_j (q_j x + u_j y) P_j) (1 + g_east east + g_north north)

    P_j are Legendre polynomials in ln E, mapped to [−1, 1]. `level` is in counts/Ms/arcmin²/keV. It does not
    come through the mirrors, so no response and no modulation factor apply.

    The bins of split events share it, except that each bin of time has its own level and modulation. Sunlit
    and eclipse share those too, since `SolarBackground` is what differs between them.
    """

    names: BackgroundParameters = BACKGROUND
    mean_modulation_sigma: float | None = None  # It is surely there, so its q and u need no constraint.

    def __init__(self, data: Events, spreads: Sequence[FixedSpread]) -> None:
        self._data = data
        self._spreads = spreads
        whole = data.unsplit or data
        events: float = whole.background_events
        if data.field is not None:
            events = _FIELD_RATE * data.aperture.source_area * np.diff(whole.gti).sum()
        matrix = data.response.matrix
        log_energy = np.log((matrix.channel_low + matrix.channel_high)[whole.channels] / 2)
        self.order = self._shape_order(events, log_energy)
        own_gti = whole.gti if data.sun_state else data.gti
        own_events = events * np.diff(own_gti).sum() / np.diff(whole.gti).sum()
        self._modulation_terms = self._count_modulation_terms(own_events)

        scaled = 2 * (log_energy - log_energy[0]) / (np.ptp(log_energy) or 1) - 1
        own_channels = np.array(data.channels) - whole.channels[0]
        self._polynomials = legendre.legvander(scaled[own_channels], self.order).T  # (order + 1, channels)
        self._unit_rate = (data.high - data.low).astype(float) / _MEGASECOND  # For a level of 1.
        self._holder = data.table, data.aperture, whole.gti.tobytes(), whole.channels, self.order
        self._holder_in_time: Hashable = self._holder, own_gti.tobytes()
        if data.constant_modulation:
            self._holder_of_modulation: Hashable = self._holder
        else:
            self._holder_of_modulation = self._holder_in_time

    def _shape_order(self, events: float, log_energy: Array) -> int:
        return _order(events, log_energy)

    def _count_modulation_terms(self, events: float) -> int:
        """The number of polynomials in q, and in u, that so many events can give."""
        if not self._data.polarized_background:
            return 0
        if self._data.constant_modulation:
            return 1
        return 1 + min(int(np.searchsorted(_MODULATION_ORDER_AT_COUNTS, events, side="right")), self.order)

    @property
    def count(self) -> int:
        """The number of its parameters."""
        gradients = len(self.names.gradient) if self._data.background_gradient else 0
        return 1 + self.order + 2 * self._modulation_terms + gradients

    def parameters(self, counts_per_area: float) -> list[OwnParameter]:
        """The level, shapes, any q and u, and any gradient. The level starts at so many counts/arcmin²."""
        data = self._data
        one_count = 1 / (data.aperture.background_area or data.aperture.source_area)
        start = max(counts_per_area, one_count) / (data.exposure * self._unit_rate.sum())
        level = self.names.level
        spec = replace(level.spec, default=start)
        found = [OwnParameter(level.name, spec, self._holder_in_time, alias=level.alias)]
        for shape in self.names.shapes[: self.order]:
            found.append(OwnParameter(shape.name, shape.spec, self._holder, SHAPE_SIGMA))
        for number, part in enumerate(self.names.modulation[: 2 * self._modulation_terms]):
            sigma = self.mean_modulation_sigma if number < 2 else _MODULATION_SIGMA
            found.append(OwnParameter(part.name, part.spec, self._holder_of_modulation, sigma))
        if data.background_gradient:
            for slope in self.names.gradient:
                found.append(OwnParameter(slope.name, slope.spec, self._holder, _GRADIENT_SIGMA))
        return found

    def emitter(self, model_batch: ModelBatch, instants: Instants, first: int) -> Emitter:
        """Its rates and their spread. `first` is its first column among the data set's own parameters."""
        first_modulation = first + 1 + self.order
        first_gradient = first_modulation + 2 * self._modulation_terms
        level = model_batch.own_at(instants, first, 1)
        shapes = model_batch.own_at(instants, first + 1, self.order)
        spectrum = self._unit_rate * np.exp(shapes @ self._polynomials[1:])
        rates = Emission(Stokes(spectrum), Stokes(level))
        if self._modulation_terms:
            pairs = model_batch.own_at(instants, first_modulation, 2 * self._modulation_terms)
            coefficients = pairs[..., 0::2] + 1j * pairs[..., 1::2]
            modulation = coefficients @ self._polynomials[: self._modulation_terms]
            rates = Emission(Stokes(spectrum, spectrum * modulation), Stokes(level, level))
        if self._data.blank_sky and rates.varies:
            raise InputError(
                f"{self._data.file}: a blank sky does not show how this observation's background changes, "
                "so the background's parameters cannot vary"
            )
        if not self._data.background_gradient:
            return Emitter(rates, self._spreads)
        return Emitter(rates, [self._sloped(model_batch.own[:, first_gradient : first_gradient + 2])])

    def _sloped(self, gradient: Array) -> Spread:
        """The spread on a field, for the (n, 2) gradients to the east and to the north, per arcmin."""
        field = self._data.field
        assert field is not None
        arcmin = np.array([field.centroids.real, field.centroids.imag]) / 60
        return SlopedSpread(field.areas * np.maximum(1 + gradient @ arcmin, _LEAST_BRIGHTNESS))


class SolarBackground(Background):
    """What sunlight adds: a soft spectrum whose modulation is linear in ln E, in each detector."""

    names = SOLAR
    mean_modulation_sigma = 1.0  # A narrower one would leave part of a strong modulation in the source.

    def _shape_order(self, events: float, log_energy: Array) -> int:
        return min(_order(events, log_energy), _SOLAR_ORDER)

    def _count_modulation_terms(self, events: float) -> int:
        return 1 + min(self.order, 1)

    def parameters(self, counts_per_area: float) -> list[OwnParameter]:
        found = super().parameters(_SOLAR_START * counts_per_area)
        if self.order:
            found[1] = replace(found[1], spec=replace(found[1].spec, default=_SOLAR_START_SLOPE))
        return found


def backgrounds_of(data: Events, spreads: Sequence[FixedSpread]) -> list[Background]:
    """The backgrounds of one data set, given the spread of an even glow in each of its regions."""
    if not spreads:
        return []
    if data.sun_state == "sunlit":
        return [Background(data, spreads), SolarBackground(data, spreads)]
    return [Background(data, spreads)]
