"""Applying a convolution component to the parts of a model."""

from collections.abc import Callable, Sequence

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.models._component import Component
from xpolfit.models._emission import Emission, Stokes, total

PartsOnGrid = Callable[[Array], list[Emission]]  # From bin edges in keV to the operand's parts.


def _as_layers(emissions: Sequence[Emission]) -> list[Array]:
    """Each spectrum's I, followed by its Q and U if it has them."""
    layers = []
    for emission in emissions:
        spectrum = emission.spectrum
        layers.append(spectrum.intensity)
        if spectrum.polarized is not None:
            layers += [spectrum.polarized.real, spectrum.polarized.imag]
    return layers


class Operand:
    """What a convolution acts on. `parts` gives the view asked for, and `whole` leaves nothing out."""

    def __init__(self, parts: PartsOnGrid, whole: PartsOnGrid, is_whole: bool) -> None:
        self._parts = parts
        self._whole = whole
        self._is_whole = is_whole
        self.emissions: list[Emission] = []  # On the grid that was last asked for.

    def layers(self, edges: Array) -> list[Array]:
        self.emissions = self._parts(edges)
        layers = _as_layers(self.emissions)
        if self._is_whole and len(self.emissions) == 1 and not self.emissions[0].varies:
            return layers
        # The whole operand leads, so that cflux scales a part of it as it scales the whole.
        whole = total(emission.product for emission in self._whole(edges))
        return [whole.intensity, *layers]


def convolved(
    component: Component, edges: Array, operand: Operand, arguments: Sequence[Array], may_change: bool
) -> list[Emission]:
    """The operand's parts with each spectrum convolved. Factors stay outside, being flat in energy."""
    arrays = [*operand.layers(edges), *arguments] if may_change else arguments
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    has_instants = len(shape) > 1

    def as_rows(values: Array) -> Array:
        """Each instant of each model as a row of its own."""
        if not has_instants:
            return values
        return np.broadcast_to(values, (*shape, values.shape[-1])).reshape(-1, values.shape[-1])

    def photons(grid: Array) -> Array:
        return np.stack(np.broadcast_arrays(*map(as_rows, operand.layers(grid))))

    result = component.function(edges, photons, *map(as_rows, arguments))
    count = len(_as_layers(operand.emissions))
    if len(result) < count:
        raise InputError(f"{component.name} does not keep the polarization of what it acts on")
    result = result[-count:]
    layers = iter(result.reshape(count, *shape, -1) if has_instants else result)
    emissions = []
    for emission in operand.emissions:
        spectrum = Stokes(next(layers))
        if emission.spectrum.polarized is not None:
            spectrum.polarized = next(layers) + 1j * next(layers)
        emissions.append(emission.with_spectrum(spectrum))
    return emissions
