"""Quantities that follow from the parameters: flux, luminosity and band polarization."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xpolfit._errors import InputError, suggest
from xpolfit._report import plus_minus
from xpolfit._types import Array
from xpolfit._units import interval, positive
from xpolfit.data import datasets
from xpolfit.likelihood import Average, JointStatistic
from xpolfit.models import View, total

ERG_PER_KEV = 1.602176634e-9
Derived = Callable[[Array], Array]  # From (n, slots) to (n, k).


@dataclass(frozen=True)
class Measurement:
    """A `value` with its 1σ `error`, in `unit`.

    From a posterior they are the median and the standard deviation of `samples`.
    """

    value: float
    error: float
    unit: str
    samples: Array | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"{plus_minus(self.value, self.error)} {self.unit}".strip()


def chosen_sets(statistic: JointStatistic, group: str | None, polarimetric: bool = False) -> list[int]:
    sets = datasets(statistic.data)
    data = statistic.data
    for label in group.split(",") if group else ():
        data = data[label.strip()]
    found = [index for index, each in enumerate(sets) if any(each is kept for kept in datasets(data))]
    return [index for index in found if polarimetric and sets[index].polarimetric] or found


def band_of(statistic: JointStatistic, energy: Any, sets: Iterable[int]) -> tuple[float, float]:
    if energy is None:
        bands = [datasets(statistic.data)[index].band for index in sets]
        return max(min(band[0] for band in bands), 0.01), max(band[1] for band in bands)
    low, high = interval(energy, "keV", "energy")
    return positive(low, "keV", "energy"), positive(high, "keV", "energy")


def _position(statistic: JointStatistic, name: str) -> int:
    names = statistic.model._component_names
    for position, component in enumerate(statistic.binding.components):
        if name.lower() in (names[position].lower(), f"{component.name}_{position + 1}"):
            return position
    raise InputError(f"the model has no component '{name}'{suggest(name, names)}")


def is_radial(statistic: JointStatistic, position: int | None) -> bool:
    """Whether all that a component is part of has a polarization that follows the radius."""
    binding = statistic.binding
    parts = [each for each in binding.acting_on.values() if position in each]
    return bool(parts) and all(any(binding.components[at].radial for at in each) for each in parts)


def view_of(statistic: JointStatistic, component: str | None, absorbed: bool | Iterable[str] = True) -> View:
    components = statistic.binding.components
    only = None if component is None else _position(statistic, component)
    if only is not None and components[only].kind not in ("additive", "sky"):
        raise InputError(f"'{component}' is not an additive component, nor a sky component")
    if isinstance(absorbed, bool):
        without = [] if absorbed else [place for place, each in enumerate(components) if each.absorber]
        if not (absorbed or without):
            raise InputError(
                f"absorbed=False: the model '{statistic.model.expression}' has no absorber to remove; "
                "to remove other factors, give their names"
            )
    else:
        without = [
            _position(statistic, name) for name in ([absorbed] if isinstance(absorbed, str) else absorbed)
        ]
    for place in without:
        if components[place].kind != "multiplicative":
            raise InputError(f"absorbed: '{components[place].name}' is not a factor, so it cannot be removed")
    # One source's radial polarization is given from its own radius, since on the sky it cancels.
    return View(only, frozenset(without), resolved=is_radial(statistic, only))


def flux(
    statistic: JointStatistic, sets: list[int], band: tuple[float, float], view: View, photons: bool
) -> Derived:
    """The mean over these data sets by exposure."""
    edges, average = (
        np.geomspace(*band, 200 + int(400 * math.log(band[1] / band[0]))),
        Average(statistic, sets),
    )
    weights = np.ones(len(edges) - 1) if photons else np.sqrt(edges[:-1] * edges[1:]) * ERG_PER_KEV
    return lambda values: average.photons(values, edges, view).intensity @ weights[:, None]


def stokes(
    statistic: JointStatistic, sets: Iterable[int], band: tuple[float, float], view: View, centre: Array
) -> Derived:
    """q = ΣQ/ΣI and u = ΣU/ΣI over the band's photons and the data sets' exposure."""
    edges, average = np.geomspace(*band, 201), Average(statistic, sets, centre)

    def function(values: Array) -> Array:
        photons = average.photons(values, edges, view)
        with np.errstate(all="ignore"):
            ratio = photons.linear.sum(axis=1) / photons.intensity.sum(axis=1)
        return np.column_stack([ratio.real, ratio.imag])

    return function


def largest_degree(statistic: JointStatistic, values: Array) -> float:
    """Of the model, anywhere in the polarimetric data's band and at any time."""
    largest = 0.0
    for term, model_batch in statistic.model_batches(values[None]):
        if term.data.polarimetric:
            edges = np.linspace(max(term.data.band[0], 0.01), term.data.band[1], 151)
            photons = total(each.product for each in model_batch.emissions(edges, term.quadrature.instants))
            largest = max(
                largest, float((np.abs(photons.linear) / np.maximum(photons.intensity, 1e-200)).max())
            )
    return largest


def sphere(distance: Any, redshift: float) -> float:
    """4πD² in cm², from a distance in kpc or else from the redshift in the Planck 2018 cosmology."""
    from astropy import units

    if distance is None and redshift <= 0:
        raise InputError("luminosity: give a distance in kpc, or a redshift")
    if distance is None:
        from astropy.cosmology import Planck18

        distance = Planck18.luminosity_distance(redshift)
    return float(4 * np.pi * (positive(distance, "kpc", "distance") * units.kpc.to(units.cm)) ** 2)
