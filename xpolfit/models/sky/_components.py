"""The components that place a source on the sky, and the polarization that follows their radius."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from xpolfit._types import Array
from xpolfit.models._component import Component, ParameterSpec
from xpolfit.models.sky._shapes import DISK, GAUSSIAN, POINT, Shape
from xpolfit.models.sky._template import read_template

_FARTHEST = 1200.0  # arcsec
_THINNEST = 0.05  # arcsec; between closer radii the difference of two disks is lost in rounding.


@dataclass(frozen=True, eq=False)
class Layer:
    """A shape, with its size and its share of the flux for each of n models, as (n,) or (1,)."""

    shape: Shape
    size: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Brightness:
    """Layers about one centre, east + i·north in arcsec. What is `fixed` is the same throughout a fit."""

    centre: Array
    layers: tuple[Layer, ...]
    fixed_centre: bool = True
    fixed_size: bool = True

    def draw(self, count: int, field_centre: tuple[float, float], rng: np.random.Generator) -> Array:
        """Offsets of photons from `centre`, for the first model."""
        sizes = sorted(float(layer.size[0]) for layer in self.layers)
        if self.layers[0].shape is POINT and not sizes[0]:
            return np.zeros(count, complex)
        if len(sizes) == 1:
            return self.layers[0].shape.draw(sizes[0], field_centre, count, rng)
        # Only a ring has two layers.
        return np.sqrt(rng.uniform(sizes[0] ** 2, sizes[1] ** 2, count)) * np.exp(
            2j * np.pi * rng.random(count)
        )


def _single(shape: Shape, size: Array | None = None) -> tuple[Layer, ...]:
    return (Layer(shape, np.zeros(1) if size is None else size, np.ones(1)),)


AT_THE_CENTRE = Brightness(np.zeros(1, complex), _single(POINT))


def _ring(inner: Array, outer: Array) -> tuple[Layer, ...]:
    """One disk less another. It keeps a little width about its middle, so that the radii may be equal."""
    middle, least = (inner + outer) / 2, _THINNEST / 2
    thin = np.abs(outer - inner) < _THINNEST
    inner, outer = np.where(thin, np.maximum(middle - least, 0), inner), np.where(thin, middle + least, outer)
    area = outer**2 - inner**2
    return Layer(DISK, outer, outer**2 / area), Layer(DISK, inner, -(inner**2) / area)


_PLACE = tuple(
    ParameterSpec(name, 0.0, "arcsec", -_FARTHEST, _FARTHEST, frozen=True, role="offset")
    for name in ("east", "north")
)


def _size(name: str, default: float) -> ParameterSpec:
    return ParameterSpec(name, default, "arcsec", 0.0, _FARTHEST, role="size")


def image_component(path: Path) -> Component:
    return Component("skyimage", "sky", _PLACE, partial(_single, read_template(path)), file=str(path))


COMPONENTS = (
    Component("skypoint", "sky", _PLACE, partial(_single, POINT)),
    Component("skygauss", "sky", (*_PLACE, _size("sigma", 20.0)), partial(_single, GAUSSIAN)),
    Component("skydisk", "sky", (*_PLACE, _size("radius", 40.0)), partial(_single, DISK)),
    Component("skyring", "sky", (*_PLACE, _size("inner", 60.0), _size("outer", 90.0)), _ring),
)
