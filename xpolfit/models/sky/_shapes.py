"""Shapes of unit flux about the origin. Offsets are east + i·north, in arcsec."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xpolfit._types import Array

_TABLE = 8192  # Points at which a circular shape's transform is computed.


def doubled_direction(offsets: Array) -> Array:
    """exp(2iφ) for the position angle φ, from north through east; 0 at the origin."""
    return -(offsets.conj() ** 2) / np.maximum(np.abs(offsets) ** 2, 1e-30)


@dataclass(frozen=True, eq=False)
class Canvas:
    """A periodic square of pixels on which shapes are convolved. Pixel [0, 0] is at the origin."""

    size: int
    row_step: complex  # The offset from one row to the next, and likewise for columns.
    column_step: complex
    centre: tuple[float, float]  # The origin's RA and Dec in degrees.

    @property
    def pixel(self) -> float:
        return abs(self.row_step)

    @cached_property
    def offsets(self) -> Array:
        steps = np.fft.fftfreq(self.size, 1 / self.size)
        return steps[:, None] * self.row_step + steps * self.column_step

    @cached_property
    def waves(self) -> Array:
        """The wave vector of each element of an image's `rfft2`, in radians per arcsec."""
        rows, columns = np.fft.fftfreq(self.size)[:, None], np.fft.rfftfreq(self.size)
        return 2 * np.pi * (rows * self.row_step + columns * self.column_step) / self.pixel**2

    @cached_property
    def wavenumbers(self) -> Array:
        return np.abs(self.waves)

    @cached_property
    def wave_directions(self) -> Array:
        return doubled_direction(self.waves)

    @cached_property
    def _table_places(self) -> tuple[Array, Array]:
        whole, rest = np.divmod(self.wavenumbers / self.wavenumbers.max() * (_TABLE - 2), 1)
        return whole.astype(np.intp), rest

    def circular(self, function: Callable[[Array], Array]) -> Array:
        """A function of the wavenumber, on all the waves."""
        table, (whole, rest) = (
            function(np.arange(_TABLE) * self.wavenumbers.max() / (_TABLE - 2)),
            self._table_places,
        )
        return table.take(whole) + np.diff(table).take(whole) * rest

    def indices(self, offsets: Array) -> tuple[Array, Array]:
        """Rows and columns, with their fractions."""
        return tuple(
            (offsets * step.conjugate()).real / self.pixel**2 for step in (self.row_step, self.column_step)
        )  # type: ignore[return-value]


class Shape(ABC):
    """A brightness I(r) with at most one `size`."""

    @abstractmethod
    def transform(self, canvas: Canvas, size: float) -> Array:
        """The Fourier transform of I."""

    @abstractmethod
    def radial_transforms(self, canvas: Canvas, size: float) -> tuple[Array, Array]:
        """Those of I cos 2φ and I sin 2φ: Q and U if it were fully polarized along the radius."""

    @abstractmethod
    def draw(self, size: float, centre: tuple[float, float], count: int, rng: np.random.Generator) -> Array:
        """Offsets of photons, for a field with this RA and Dec at its centre."""

    def node_at(self, size: Array) -> Array:
        """The size in steps over which the convolved shape is nearly a cubic."""
        return size / 2.5

    def size_at(self, node: float) -> float:
        """The inverse of `node_at`."""
        return 2.5 * abs(node)

    def extent(self, size: Array) -> Array:
        """The radius that holds most of the flux."""
        return size

    def check_reach(self, centre: tuple[float, float], arcsec: float, located: bool) -> None:
        """Refuse a field of this radius that misses the shape. `located` is whether its centre is known."""
        return

    def __deepcopy__(self, memo: object) -> "Shape":
        return self


class _Circular(Shape):
    """Known by its Hankel transforms, as functions of wavenumber × size."""

    @abstractmethod
    def _plain(self, x: Array) -> Array:
        """Of order 0."""

    @abstractmethod
    def _radial(self, x: Array) -> Array:
        """Of order 2."""

    @abstractmethod
    def _radius(self, share: Array) -> Array:
        """Within which this share of the flux lies, for a size of 1."""

    def transform(self, canvas: Canvas, size: float) -> Array:
        return canvas.circular(lambda k: self._plain(k * abs(size) + 1e-4))

    def radial_transforms(self, canvas: Canvas, size: float) -> tuple[Array, Array]:
        strength = -canvas.circular(lambda k: self._radial(k * abs(size) + 1e-3))
        return strength * canvas.wave_directions.real, strength * canvas.wave_directions.imag

    def draw(self, size: float, centre: tuple[float, float], count: int, rng: np.random.Generator) -> Array:
        return size * self._radius(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))


class _Gaussian(_Circular):
    """Its size is σ."""

    def node_at(self, size: Array) -> Array:
        return 12 * np.arcsinh(size / 18)

    def size_at(self, node: float) -> float:
        return float(18 * np.sinh(abs(node) / 12))

    def extent(self, size: Array) -> Array:
        return 2 * size

    def _plain(self, x: Array) -> Array:
        return np.exp(-(x**2) / 2)

    def _radial(self, x: Array) -> Array:
        return -np.expm1(-(x**2) / 2) / (x**2 / 2) - np.exp(-(x**2) / 2)

    def _radius(self, share: Array) -> Array:
        return np.sqrt(-2 * np.log1p(-share))


class _Disk(_Circular):
    """Its size is its radius."""

    def _plain(self, x: Array) -> Array:
        from scipy.special import j1

        return 2 * j1(x) / x

    def _radial(self, x: Array) -> Array:
        from scipy.special import j0, j1

        return 2 * (2 - 2 * j0(x) - x * j1(x)) / x**2

    def _radius(self, share: Array) -> Array:
        return np.sqrt(share)


GAUSSIAN, DISK = _Gaussian(), _Disk()
POINT = GAUSSIAN  # Of size zero.
