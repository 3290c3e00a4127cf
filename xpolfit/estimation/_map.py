"""Polarization by pixel and by annulus, with no model."""

from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind, texts_of, warn_of
from xpolfit._report import FORMAT, Block, Printable, Rows, plain, plus_minus
from xpolfit._types import Array, BackgroundRegion, Json, Number, Numbers, PathLike
from xpolfit._units import choice, increasing, number, numbers, positive
from xpolfit.data import Data, datasets, describe
from xpolfit.estimation._map_grid import MapGrid, field_events
from xpolfit.estimation._polarization import DETECTION
from xpolfit.estimation._sky_background import (
    background_findings,
    background_note,
    check_coverage,
    off_region,
)
from xpolfit.estimation._sky_sums import Sky, Zones, ZoneSums
from xpolfit.estimation._sky_values import UNITS, ZoneValues, measurable, smooth_trials, zone_values
from xpolfit.formats import SkyGrid, write_images

if TYPE_CHECKING:
    from astropy.table import Table
    from astropy.wcs import WCS

PATTERNS = ("radial", "tangential")
_PRINTED_ROWS = 12
_NOTABLE_LEAKAGE = 1.0  # σ
_PIXEL_ROUNDING = 1e-3  # A map's pixel may be smaller than the events' by this share, as typed numbers are.

NO_SOURCE_IN_MAP = FindingKind(
    "no_source_in_map",
    meaning="No pixel of the map holds enough events above the background to give q and u.",
    advice="Use larger pixels or smooth the map, and check that the background region holds no source.",
)
MAP_LEAKAGE = FindingKind(
    "map_leakage",
    meaning="In flight data, a gradient of brightness makes a false polarization. In this map it would "
    "exceed 1σ, and it was not subtracted.",
    advice="Load the data with `leakage=True`.",
)


def _annular_zones(radii: Array, centre: complex, pattern: str) -> Zones:
    """The annuli between radii about a centre (east + i north), all in arcsec."""
    count = len(radii) - 1
    from_radial = 90.0 if pattern == "tangential" else 0.0

    def index(offsets: Array) -> Array:
        annulus = np.searchsorted(radii, np.abs(offsets - centre), side="right") - 1
        return np.where(annulus < 0, count, annulus)

    def angle(offsets: Array) -> Array:
        outwards = offsets - centre
        return np.degrees(np.arctan2(outwards.real, outwards.imag)) + from_radial

    return Zones(count, index, angle)


class MapResult(ZoneValues, Printable):
    """Images as [row, column], as FITS has them: rows run north and columns west."""

    def __init__(
        self, data: Data, pixel: Number, smooth: Number, background: BackgroundRegion | Literal[False] | None
    ) -> None:
        sets = field_events(data)
        self._data = data
        self._field = sets[0].field
        self.pixel = positive(pixel, "arcsec", "pixel")
        self.smooth = number(smooth, "arcsec", "smooth")
        if self.pixel < self._field.pixel * (1 - _PIXEL_ROUNDING):
            raise InputError(f"pixel: {self.pixel:g} arcsec is below the events' own {self._field.pixel:.2g}")
        if self.smooth < 0:
            raise InputError(f"smooth must not be negative, not {self.smooth:g}")
        self._less_leakage = all(events.field.leakage for events in sets)
        self._off = off_region(self._field, background)
        self._sky = Sky(sets, self._off.zones)
        check_coverage(self._sky, self._off)
        self._grid = MapGrid.covering(sets, self.pixel)

        sigma = self.smooth / self.pixel
        sums = self._sky.sums(self._grid.zones, partial(self._grid.blurred, sigma=sigma))
        measured = measurable(sums) & sums.covered
        self.trials = float(measured.sum())
        if sigma:
            self.trials = smooth_trials(measured.reshape(self._grid.shape), sigma)
        ZoneValues.__init__(self, **self._images(sums, measured))

        self._notes = [background_note(self._sky, self._off)]
        if self._less_leakage:
            self._notes.append("the leakage that the image's gradients imply is taken off")
        self._own_findings = background_findings(self._sky)
        if not measured.any():
            self._own_findings.append(
                NO_SOURCE_IN_MAP("no pixel holds enough of a source above the background to give q and u")
            )
        self._own_findings += self._leakage_findings(sums, measured)

    def _images(self, sums: ZoneSums, measured: Array) -> dict[str, Array]:
        """Each quantity as (rows, columns). Smoothing does not carry values beyond the field."""
        images = {}
        for name, values in zone_values(sums, measured, self.trials, self._less_leakage)._columns().items():
            if name != "counts":
                values = np.where(sums.covered, values, np.nan)
            images[name] = values.reshape(self._grid.shape)
        return images

    def _warn(self) -> None:
        """Issue the map's own findings as warnings. The data gave theirs when they were loaded."""
        warn_of(self._own_findings, stacklevel=3)

    def _leakage_findings(self, sums: ZoneSums, measured: Array) -> list[Finding]:
        # The package's own simulations leak only if they are asked to.
        if self._less_leakage or all(events.data.origin.builtin for events in self._sky.sets):
            return []
        false_signal = np.linalg.norm(sums.leakage[:, measured], axis=0)
        worst = (false_signal / np.sqrt(sums.stokes.variance[0, measured])).max(initial=0)
        if worst < _NOTABLE_LEAKAGE:
            return []
        return [
            MAP_LEAKAGE(
                "in flight data, gradients of brightness like these fake a polarization of up to "
                f"{worst:.1f}σ",
                "load with leakage=True (--leakage) to take it off",
            )
        ]

    @property
    def data(self) -> Data:
        """The data that the map was made from."""
        return self._data

    @property
    def energy(self) -> tuple[float, float]:
        """The band of the map's events, in keV."""
        low = min(dataset.band[0] for dataset in datasets(self._data))
        high = max(dataset.band[1] for dataset in datasets(self._data))
        return round(low, 5), round(high, 5)

    @property
    def position(self) -> tuple[float, float] | None:
        """The (RA, Dec) in degrees from which `east` and `north` count, or None with no sky coordinates."""
        return (self._field.ra, self._field.dec) if self._field.located else None

    @property
    def east(self) -> Array:
        """The offset of each column's centre from the field's, in arcsec."""
        return -self.pixel * np.array(self._grid.columns) + 0.0  # Adding zero turns −0 into 0.

    @property
    def north(self) -> Array:
        """The offset of each row's centre from the field's, in arcsec."""
        return self.pixel * np.array(self._grid.rows)

    @property
    def detected(self) -> Array:
        """The pixels that are polarized at 99% confidence, allowing for the trials."""
        return self.detection >= DETECTION

    @property
    def wcs(self) -> "WCS | None":
        """The images' world coordinates, or None if the events have no sky coordinates."""
        if self.position is None:
            return None
        reference = (1.0 - self._grid.columns.start, 1.0 - self._grid.rows.start)
        step = self.pixel / 3600
        frame = self._field.window.sky.frame
        return SkyGrid(("RA---TAN", "DEC--TAN"), reference, self.position, (-step, step), frame=frame).wcs()

    @property
    def findings(self) -> list[Finding]:
        """What may make the map mislead, in the data or in its background, as records."""
        return self._data.findings + self._own_findings

    @property
    def warnings(self) -> list[str]:
        """The text of each of the `findings`."""
        return texts_of(self.findings)

    def annuli(self, edges: Numbers, pattern: str = "radial", *, centre: Numbers = (0, 0)) -> "Table":
        """Sums by annulus, with each event's angle counted from the "radial" or "tangential" direction.

        q is the degree along that direction, and u that at 45° to it, from north through east. The astropy
        table has `inner`, `outer` and the map's quantities; the trials are the annuli. Nothing is smoothed.

        edges: radii in arcsec.
        centre: (east, north) in arcsec from the field's centre.
        """
        from astropy.table import Table

        radii = np.array(increasing(edges, "arcsec", "edges"))
        pattern = choice(pattern, PATTERNS, "pattern")
        middle = numbers(centre, "arcsec", "centre")
        if radii[0] < 0 or len(middle) != 2:
            raise InputError("annuli: expected radii that are not negative, and the centre's east and north")
        sums = self._sky.sums(_annular_zones(radii, complex(middle[0], middle[1]), pattern))
        if not sums.covered.any():
            raise InputError(f"annuli: {radii[0]:g}–{radii[-1]:g} arcsec lies outside the field")
        measured = measurable(sums)
        values = zone_values(sums, measured, measured.sum(), self._less_leakage)
        findings = self._leakage_findings(sums, measured)
        warn_of(findings, stacklevel=2)

        columns = {"inner": radii[:-1], "outer": radii[1:], **values._columns()}
        table = Table(columns, units=UNITS | {"inner": "arcsec", "outer": "arcsec"})
        table.meta = {"pattern": pattern, "warning": str(findings[0]) if findings else ""}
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
            "E_MIN": (self.energy[0], "[keV]"),
            "E_MAX": (self.energy[1], "[keV]"),
            "SMOOTH": (self.smooth, "[arcsec] sigma of the Gaussian kernel"),
            "TRIALS": (self.trials, "allowed for in DETECTION and SIGNIFICANCE"),
            "LEAKAGE": (self._less_leakage, "whether leakage is taken off"),
        }
        remarks = self._notes + [f"WARNING: {text}" for text in self.warnings]
        inputs = [file.path for dataset in sets for file in dataset.inputs]
        inputs += self._off.files
        write_images(path, self._columns(), UNITS, self.wcs, keywords, remarks, inputs)

    def to_dict(self) -> Json:
        """The settings, axes and images, as plain data that JSON can hold."""
        return plain(
            {
                "format": FORMAT,
                "kind": "map",
                "pixel": self.pixel,
                "smooth": self.smooth,
                "trials": self.trials,
                "energy": self.energy,
                "ra": self._field.ra,
                "dec": self._field.dec,
                "east": self.east,
                "north": self.north,
                "images": self._columns(),
                "data": self._data.summary,
                "notes": self._notes,
                "warnings": self.warnings,
                "findings": self.findings,
            }
        )

    def _strongest(self) -> Rows:
        header = ["East (″)", "North (″)", "Counts", "Degree", "Angle (deg)", "S/N", "With trials (σ)"]
        pixels = sorted(np.argwhere(self.detected).tolist(), key=lambda pixel: -self.snr[tuple(pixel)])
        rows = [
            [
                f"{self.east[column]:g}",
                f"{self.north[row]:g}",
                str(self.counts[row, column]),
                plus_minus(self.pd[row, column], self.pd_error[row, column]),
                plus_minus(self.pa[row, column], self.pa_error[row, column]),
                f"{self.snr[row, column]:.1f}",
                f"{self.significance[row, column]:.1f}",
            ]
            for row, column in pixels[:_PRINTED_ROWS]
        ]
        return Rows(header, rows)

    def _headline(self) -> str:
        rows, columns = self._grid.shape
        found = int(self.detected.sum())
        text = f"Map of {columns} × {rows} pixels of {self.pixel:g}″"
        if self.smooth:
            text += f", smoothed with σ = {self.smooth:g}″"
        text += f"; {np.isfinite(self.q).sum()} hold enough of a source for q and u.\n"
        text += f"Polarized at 99% confidence, allowing for {self.trials:.0f} trials: {found or 'none'}"
        if found > _PRINTED_ROWS:
            text += f", of which the strongest {_PRINTED_ROWS} follow"
        return f"{text}."

    def _blocks(self) -> list[Block]:
        return [
            *describe(self._data.summary),
            "\n".join(f"Note: {text}" for text in self._notes),
            self._headline(),
            self._strongest() if self.detected.any() else "",
            "\n".join(f"WARNING: {text}" for text in self.warnings),
        ]
