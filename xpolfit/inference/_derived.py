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
from xpolfit.data._events import Events
from xpolfit.data._timing import WHOLE_CYCLE
from xpolfit.models._evaluation import Stokes, View
from xpolfit.stats._joint import JointStatistic

ERG_PER_KEV = 1.602176634e-9
_PHASE_STEPS = 256
Derived = Callable[[Array], Array]  # From (n, slots) to (n, k).


@dataclass(frozen=True)
class Measurement:
    """A value with its 1σ error. From a posterior: the median, the standard deviation and the samples."""

    value: float
    error: float
    unit: str
    samples: Array | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"{plus_minus(self.value, self.error)} {self.unit}".strip()


def chosen_sets(statistic: JointStatistic, group: str | None, polarimetric: bool = False) -> list[int]:
    sets = statistic.data._sets
    data = statistic.data
    for label in group.split(",") if group else ():
        data = data[label.strip()]
    found = [index for index, each in enumerate(sets) if any(each is kept for kept in data._sets)]
    return [index for index in found if polarimetric and sets[index].polarimetric] or found


def band_of(statistic: JointStatistic, energy: Any, sets: Iterable[int]) -> tuple[float, float]:
    if energy is None:
        bands = [statistic.data._sets[index].band for index in sets]
        return max(min(band[0] for band in bands), 0.01), max(band[1] for band in bands)
    low, high = interval(energy, "keV", "energy")
    return positive(low, "keV", "energy"), positive(high, "keV", "energy")


def _position(statistic: JointStatistic, name: str) -> int:
    names = statistic.model._component_names
    for position, component in enumerate(statistic.binding.components):
        if name.lower() in (names[position].lower(), f"{component.name}_{position + 1}"):
            return position
    raise InputError(f"the model has no component '{name}'{suggest(name, names)}")


def view_of(statistic: JointStatistic, component: str | None, absorbed: bool | Iterable[str] = True) -> View:
    components = statistic.binding.components
    only = None if component is None else _position(statistic, component)
    if only is not None and components[only].kind != "additive":
        raise InputError(f"'{component}' is not an additive component")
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
    return View(only, frozenset(without))


def _photons(
    statistic: JointStatistic, values: Array, dataset: int, edges: Array, view: View
) -> Iterable[tuple[int, Stokes]]:
    for first in range(0, len(values), 256):
        rows = values[first : first + 256]
        yield len(rows), statistic.evaluator.batch(rows)(dataset, edges, view)


def _alike(statistic: JointStatistic, sets: Iterable[int]) -> list[list[int]]:
    """The data sets, gathered by the model's values and the phases that they see."""
    found: dict[Any, list[int]] = {}
    for index in sets:
        data = statistic.data._sets[index]
        key = *statistic.binding.columns[index].values(), getattr(data, "phases", WHOLE_CYCLE)
        found.setdefault(key, []).append(index)
    return list(found.values())


def flux(
    statistic: JointStatistic, sets: list[int], band: tuple[float, float], view: View, photons: bool
) -> Derived:
    """The mean over these data sets by exposure."""
    edges = np.geomspace(*band, 200 + int(400 * math.log(band[1] / band[0])))
    weights = np.ones(len(edges) - 1) if photons else np.sqrt(edges[:-1] * edges[1:]) * ERG_PER_KEV
    groups = _alike(statistic, sets)
    exposures = [sum(statistic.data._sets[index].exposure for index in group) for group in groups]

    def function(values: Array) -> Array:
        fluxes = [
            np.concatenate(
                [
                    np.broadcast_to(s.intensity @ weights, n)
                    for n, s in _photons(statistic, values, group[0], edges, view)
                ]
            )
            for group in groups
        ]
        return np.average(fluxes, axis=0, weights=exposures)[:, None]

    return function


def _pulse_profile(sets: list[Any], phases: tuple[float, float]) -> Array | None:
    """The source's counts by phase. The model's flux is steady, so only the events can tell."""
    profile = np.zeros(_PHASE_STEPS)
    for data in sets:
        for events, sign in ((data.source, 1), (data.background, -data.area_ratio)):
            if events is not None and events.phase is not None:
                profile += (
                    sign
                    * np.histogram((events.phase - phases[0]) % 1, _PHASE_STEPS, (0, phases[1] - phases[0]))[
                        0
                    ]
                )
    return profile if profile.sum() > 0 else None


@dataclass(frozen=True, eq=False)
class Share:
    """Data sets that see the same model, and their weight in an average of its polarization."""

    index: int
    weight: float
    phases: tuple[float, float]
    profile: Array | None

    def polarized(self, photons: Stokes) -> Array:
        return photons.averaged(self.phases, _PHASE_STEPS, self.profile)


def shares(statistic: JointStatistic, sets: Iterable[int], centre: Array) -> list[Share]:
    """Bins of phase or time count as brightly as they were observed, also if they share a norm."""
    found, predicted = [], statistic.source_counts(centre[None])[0]
    for group in _alike(statistic, sets):
        members = [statistic.data._sets[index] for index in group]
        weight, phases = sum(each.exposure for each in members), getattr(members[0], "phases", WHOLE_CYCLE)
        if "bin" in members[0].labels and predicted[group].sum() > 0:
            weight *= sum(statistic.terms[index].net_counts for index in group) / predicted[group].sum()
        events = [each for each in members if isinstance(each, Events)]
        found.append(
            Share(group[0], weight, phases, _pulse_profile(events, phases) if statistic.turns else None)
        )
    return found


def stokes(
    statistic: JointStatistic, sets: Iterable[int], band: tuple[float, float], view: View, centre: Array
) -> Derived:
    """q = ΣQ/ΣI and u = ΣU/ΣI over the band's photons and the data sets' exposure."""
    edges, parts = np.geomspace(*band, 201), shares(statistic, sets, centre)

    def function(values: Array) -> Array:
        sums = np.zeros((2, len(values)), dtype=complex)
        for share in parts:
            layers = [
                [np.broadcast_to(layer.sum(axis=1), n) for layer in (s.intensity, share.polarized(s))]
                for n, s in _photons(statistic, values, share.index, edges, view)
            ]
            sums += share.weight * np.concatenate(layers, axis=1)
        with np.errstate(all="ignore"):
            ratio = sums[1] / sums[0].real
        return np.column_stack([ratio.real, ratio.imag])

    return function


def largest_degree(statistic: JointStatistic, values: Array) -> float:
    """Of the model, anywhere in the polarimetric data's band."""
    batch, largest = statistic.evaluator.batch(values[None]), 0.0
    for index, data in enumerate(statistic.data._sets):
        if data.polarimetric:
            photons = batch(index, np.linspace(max(data.band[0], 0.01), data.band[1], 151))
            largest = max(
                largest, float((np.abs(photons.averaged()) / np.maximum(photons.intensity, 1e-200)).max())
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
