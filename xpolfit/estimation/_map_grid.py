"""The pixels of a polarization map, and the fields that they cover."""

from dataclasses import dataclass

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data import Data
from xpolfit.estimation._sky_sums import FieldEvents, Zones

_FARTHEST_FIELD = 1800.0  # Arcsec between centres. Beyond it fields cannot share one flat map.
_NEARLY_HALF = 0.499  # Of a sky pixel, so that one which only touches a map's pixel adds no row or column.
_KERNEL_REACH = 4  # σ


def field_events(data: Data) -> list[FieldEvents]:
    """The data sets of a map, each with the offset of its field from the first."""
    if not isinstance(data, Data):
        raise InputError("expected data from `load` or `simulate`")
    sets: list[FieldEvents] = []
    for events in data._events("a map"):
        field = events.field
        if field is None:
            raise InputError(
                f"{events.file}: a map needs the events' positions; load them with field (--field)"
            )
        first = sets[0].field if sets else field
        shift = complex(first.offset_of(np.array(field.ra), np.array(field.dec)))
        if not abs(shift) < _FARTHEST_FIELD:
            raise InputError(
                f"{events.file}: its field is too far from that of {sets[0].data.file} for one map"
            )
        sets.append(FieldEvents(events, shift))
    return sets


def _pixel_numbers(positions: Array, margin: float, pixel: float) -> range:
    """The pixels along one axis that hold these positions and a margin, all in arcsec."""
    return range(round((positions.min() - margin) / pixel), round((positions.max() + margin) / pixel) + 1)


@dataclass(frozen=True)
class MapGrid:
    """Square pixels, numbered from the one at the field's centre. Rows run north and columns west."""

    pixel: float  # arcsec
    rows: range
    columns: range

    @classmethod
    def covering(cls, sets: list[FieldEvents], pixel: float) -> "MapGrid":
        """The smallest grid that holds all of the fields."""
        covered = [events.field.offsets[events.field.coverage > 0] + events.shift for events in sets]
        offsets = np.concatenate(covered)
        margin = _NEARLY_HALF * sets[0].field.pixel
        rows = _pixel_numbers(offsets.imag, margin, pixel)
        columns = _pixel_numbers(-offsets.real, margin, pixel)
        return cls(pixel, rows, columns)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.rows), len(self.columns)

    @property
    def zones(self) -> Zones:
        """The pixels as zones, row after row."""
        return Zones(len(self.rows) * len(self.columns), self._index)

    def _index(self, offsets: Array) -> Array:
        row = np.rint(offsets.imag / self.pixel).astype(np.intp) - self.rows.start
        column = np.rint(-offsets.real / self.pixel).astype(np.intp) - self.columns.start
        return np.ravel_multi_index((row, column), self.shape, mode="clip")

    def blurred(self, values: Array, power: int, sigma: float) -> Array:
        """Values as (..., zones), summed with a power of a Gaussian of `sigma` pixels whose peak is 1."""
        if not sigma:
            return values
        from scipy.ndimage import correlate1d

        reach = min(int(np.ceil(_KERNEL_REACH * sigma)), max(self.shape))
        kernel = np.exp(-0.5 * power * (np.arange(-reach, reach + 1) / sigma) ** 2)
        images = values.reshape(values.shape[:-1] + self.shape)
        for axis in (-1, -2):
            images = correlate1d(images, kernel, axis, mode="constant")
        return images.reshape(values.shape)
