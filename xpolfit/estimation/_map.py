"""Polarization by pixel and by annulus, with no model."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from xpolfit._errors import InputError, XpolfitWarning
from xpolfit._report import FORMAT, Block, Printable, Rows, plain, plus_minus
from xpolfit._types import Array, BackgroundRegion, Json, Number, Numbers, PathLike
from xpolfit._units import choice, increasing, number, numbers, positive
from xpolfit.data import Data, datasets, describe
from xpolfit.estimation._polarization import DETECTION
from xpolfit.estimation._sky_background import background_remarks, off_region
from xpolfit.estimation._sky_sums import FieldEvents, Sky, SkySums, Zones
from xpolfit.estimation._sky_values import UNITS, ZoneValues, measurable, smooth_trials, zone_values
from xpolfit.formats import SkyGrid, write_images

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.wcs import WCS

PATTERNS = ("radial", "tangential")
_PRINTED_ROWS = 12
_NOTABLE_LEAKAGE = 1.0  # σ


@dataclass(frozen=True)
class _Grid:
    """Square pixels, one of them centred on the field's centre. Rows run north and columns west."""

    pixel: float
    first: tuple[int, int]  # The row and column of the pixel [0, 0], counted from the centre's.
    shape: tuple[int, int]

    @classmethod
    def covering(cls, sets: list[FieldEvents], pixel: float) -> "_Grid":
        at = np.concatenate([each.field.offsets[each.field.coverage > 0] + each.shift for each in sets])
        margin = np.array([-0.499, 0.499]) * sets[0].field.pixel
        rows, columns = (
            np.rint((np.array([axis.min(), axis.max()]) + margin) / pixel).astype(int).tolist()
            for axis in (at.imag, -at.real)
        )
        return cls(pixel, (rows[0], columns[0]), (rows[1] - rows[0] + 1, columns[1] - columns[0] + 1))

    def index(self, offsets: Array) -> Array:
        row = np.rint(offsets.imag / self.pixel).astype(np.intp) - self.first[0]
        column = np.rint(-offsets.real / self.pixel).astype(np.intp) - self.first[1]
        return np.ravel_multi_index((row, column), self.shape, mode="clip")

    def blurred(self, values: Array, sigma: float, power: int) -> Array:
        """Summed with a power of a Gaussian of `sigma` pixels, whose peak is 1."""
        from scipy.ndimage import correlate1d

        reach = min(int(np.ceil(4 * sigma)), max(self.shape))
        kernel = np.exp(-0.5 * power * (np.arange(-reach, reach + 1) / sigma) ** 2)
        images = values.reshape(*values.shape[:-1], *self.shape)
        for axis in (-1, -2):
            images = correlate1d(images, kernel, axis, mode="constant")
        return images.reshape(values.shape)


def _field_events(data: Data) -> list[FieldEvents]:
    if not isinstance(data, Data):
        raise InputError("expected data from `load` or `simulate`")
    sets: list[FieldEvents] = []
    for each in data._events("a map"):
        if each.field is None:
            raise InputError(
                f"{each.file}: a map needs the events' positions; load them with field (--field)"
            )
        first = sets[0].field if sets else each.field
        shift = complex(first.offset_of(np.array(each.field.ra), np.array(each.field.dec)))
        if not abs(shift) < 1800:
            raise InputError(
                f"{each.file}: its field is too far from that of {sets[0].data.file} for one map"
            )
        sets.append(FieldEvents(each, shift))
    return sets


class MapResult(ZoneValues, Printable):
    """Images as [row, column], as FITS has them: rows run north and columns west."""

    def __init__(
        self, data: Data, pixel: Number, smooth: Number, background: BackgroundRegion | Literal[False] | None
    ) -> None:
        sets = _field_events(data)
        self._data, self._field = data, sets[0].field
        self.pixel, self.smooth = positive(pixel, "arcsec", "pixel"), number(smooth, "arcsec", "smooth")
        if self.pixel < self._field.pixel * (1 - 1e-3):
            raise InputError(f"pixel: {self.pixel:g} arcsec is below the events' own {self._field.pixel:.2g}")
        if self.smooth < 0:
            raise InputError(f"smooth must not be negative, not {self.smooth:g}")
        self._less_leakage = all(each.field.leakage for each in sets)
        self._off = off_region(self._field, background)
        self._sky, self._grid = Sky(sets, self._off.zones), _Grid.covering(sets, self.pixel)
        self._notes, self._warnings = background_remarks(self._sky, self._off)
        grid, sigma = self._grid, self.smooth / self.pixel
        sums = own = self._sky.sums(Zones(grid.shape[0] * grid.shape[1], grid.index))
        if sigma:
            sums = own.smoothed(lambda values, power: grid.blurred(values, sigma, power))
        covered = own.exposure > 0
        measured = measurable(self._sky, sums) & covered
        self.trials = smooth_trials(measured.reshape(grid.shape), sigma) if sigma else float(measured.sum())
        columns = zone_values(self._sky, sums, measured, self.trials, self._less_leakage)._columns()
        images = {name: np.where(covered, values, np.nan) for name, values in columns.items()}
        images["counts"] = own.counts.astype(int)
        ZoneValues.__init__(self, **{name: values.reshape(grid.shape) for name, values in images.items()})
        self._remark_on(sums, measured)

    def _remark_on(self, sums: SkySums, measured: Array) -> None:
        if not measured.any():
            self._warnings.append("no pixel holds enough of a source above the background to give q and u")
        if self._less_leakage:
            self._notes.append("the leakage that the image's gradients imply is taken off")
        elif warning := self._leakage_warning(sums, measured):
            self._warnings.append(warning)

    def _warn(self) -> None:
        for text in self._warnings:
            warnings.warn(text, XpolfitWarning, stacklevel=3)

    def _leakage_warning(self, sums: SkySums, measured: Array) -> str:
        # The package's own simulations leak only if they are asked to.
        if self._less_leakage or all(each.data.origin.builtin for each in self._sky.sets):
            return ""
        false = (np.abs(sums.leakage[measured]) / np.sqrt(sums.signal_variance[measured])).max(initial=0)
        if false < _NOTABLE_LEAKAGE:
            return ""
        return (
            f"in flight data, gradients of brightness like these fake a polarization of up to {false:.1f}σ; "
            "load with leakage=True (--leakage) to take it off"
        )

    @property
    def east(self) -> Array:
        """Of each column's centre, in arcsec from the field's."""
        return -self.pixel * (self._grid.first[1] + np.arange(self._grid.shape[1])) + 0.0

    @property
    def north(self) -> Array:
        """Of each row's centre."""
        return self.pixel * (self._grid.first[0] + np.arange(self._grid.shape[0]))

    @property
    def detected(self) -> Array:
        """The pixels that are polarized at 99% confidence, allowing for the trials."""
        return self.detection >= DETECTION

    @property
    def wcs(self) -> "WCS | None":
        """None if the events have no sky coordinates."""
        view = self._field
        if not view.located:
            return None
        reference, step = (1.0 - self._grid.first[1], 1.0 - self._grid.first[0]), self.pixel / 3600
        types, frame = ("RA---TAN", "DEC--TAN"), view.window.sky.frame
        return SkyGrid(types, reference, (view.ra, view.dec), (-step, step), frame=frame).wcs()

    @property
    def warnings(self) -> list[str]:
        """What may make the map mislead, in the data or in its background."""
        return self._data.warnings + self._warnings

    @property
    def _band(self) -> tuple[float, float]:
        low, high = zip(*(each.band for each in datasets(self._data)), strict=True)
        return round(min(low), 5), round(max(high), 5)

    def annuli(self, edges: Numbers, pattern: str = "radial", *, centre: Numbers = (0, 0)) -> "Table":
        """Sums by annulus, with each event's angle counted from the "radial" or "tangential" direction.

        q is the degree along that direction, and u that at 45° to it, from north through east. The astropy
        table has `inner`, `outer` and the map's quantities; the trials are the annuli. Nothing is smoothed.

        edges: radii in arcsec.
        centre: (east, north) in arcsec from the field's centre.
        """
        from astropy.table import Table

        radii = np.array(increasing(edges, "arcsec", "edges"))
        sign = 1 if choice(pattern, PATTERNS, "pattern") == "tangential" else -1
        if radii[0] < 0 or len(middle := numbers(centre, "arcsec", "centre")) != 2:
            raise InputError("annuli: expected radii that are not negative, and the centre's east and north")
        origin, count = complex(middle[0], middle[1]), len(radii) - 1

        def index(offsets: Array) -> Array:
            return (np.searchsorted(radii, np.abs(offsets - origin), side="right") - 1) % (count + 1)

        sums = self._sky.sums(Zones(count, index, lambda at: sign * np.exp(2j * np.angle(at - origin))))
        if not sums.exposure.any():
            raise InputError(f"annuli: {radii[0]:g}–{radii[-1]:g} arcsec lies outside the field")
        measured = measurable(self._sky, sums)
        columns = zone_values(self._sky, sums, measured, measured.sum(), self._less_leakage)._columns()
        columns = {"inner": radii[:-1], "outer": radii[1:], **columns, "counts": sums.counts.astype(int)}
        table = Table(columns, units=UNITS | {"inner": "arcsec", "outer": "arcsec"})
        table.meta = {"pattern": pattern.lower(), "warning": self._leakage_warning(sums, measured)}
        if table.meta["warning"]:
            warnings.warn(table.meta["warning"], XpolfitWarning, stacklevel=2)
        for name in set(columns) - {"counts"}:
            table[name].format = ".4g"
        return table

    def write(self, path: PathLike) -> None:
        """Write FITS: one image extension for each quantity, under its name, with the WCS."""
        sets = datasets(self._data)
        keywords: dict[str, tuple[str | float, str]] = {
            "TELESCOP": (sets[0].origin.telescope, ""),
            "OBJECT": (sets[0].origin.target, ""),
            "POLCCONV": ("IAU", "angles run from north through east"),
            "E_MIN": (self._band[0], "[keV]"),
            "E_MAX": (self._band[1], "[keV]"),
            "SMOOTH": (self.smooth, "[arcsec] sigma of the Gaussian kernel"),
            "TRIALS": (self.trials, "allowed for in DETECTION and SIGNIFICANCE"),
            "LEAKAGE": (self._less_leakage, "whether leakage is taken off"),
        }
        remarks = [*self._notes, *(f"WARNING: {text}" for text in self.warnings)]
        inputs = [*(file.path for each in sets for file in each.inputs), *self._off.files]
        write_images(path, self._columns(), UNITS, self.wcs, keywords, remarks, inputs)

    def to_dict(self) -> Json:
        """The settings, axes and images, as plain data that JSON can hold."""
        settings = {"pixel": self.pixel, "smooth": self.smooth, "trials": self.trials, "energy": self._band}
        axes = {"ra": self._field.ra, "dec": self._field.dec, "east": self.east, "north": self.north}
        remarks = {"data": self._data.summary, "notes": self._notes, "warnings": self.warnings}
        return plain(
            {"format": FORMAT, "kind": "map", **settings, **axes, "images": self._columns(), **remarks}
        )

    def _strongest(self) -> Rows:
        header = ["East (″)", "North (″)", "Counts", "Degree", "Angle (deg)", "S/N", "With trials (σ)"]
        pixels = sorted(zip(*np.nonzero(self.detected), strict=True), key=lambda at: -self.snr[at])
        rows = [
            [f"{self.east[at[1]]:g}", f"{self.north[at[0]]:g}", str(self.counts[at])]
            + [plus_minus(self.pd[at], self.pd_error[at]), plus_minus(self.pa[at], self.pa_error[at])]
            + [f"{self.snr[at]:.1f}", f"{self.significance[at]:.1f}"]
            for at in pixels[:_PRINTED_ROWS]
        ]
        return Rows(header, rows)

    def _blocks(self) -> list[Block]:
        rows, columns = self._grid.shape
        found = int(self.detected.sum())
        headline = (
            f"Map of {columns} × {rows} pixels of {self.pixel:g}″"
            + (f", smoothed with σ = {self.smooth:g}″" if self.smooth else "")
            + f"; {np.isfinite(self.q).sum()} hold enough of a source for q and u.\n"
            + f"Polarized at 99% confidence, allowing for {self.trials:.0f} trials: {found or 'none'}"
            + (f", of which the strongest {_PRINTED_ROWS} follow." if found > _PRINTED_ROWS else ".")
        )
        return [
            *describe(self._data.summary),
            "\n".join(f"Note: {text}" for text in self._notes),
            headline,
            self._strongest() if found else "",
            "\n".join(f"WARNING: {text}" for text in self.warnings),
        ]
