"""Laying a field on one event list: its pixels, coverage, cells and vignetting."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, Number
from xpolfit._units import number, positive
from xpolfit.data.field._cells import Brightness, cells, smoothed
from xpolfit.data.field._centre import counts_of
from xpolfit.data.field._field import Field, FieldOptions, Window
from xpolfit.formats import BARE_PIXELS, EventTable, Vignetting, read_sky_image
from xpolfit.instrument import (
    IMAGE_SIZE,
    Calibration,
    CircularPsf,
    Footprint,
    Response,
    aperture_doubts,
    as_paths,
    check_reach,
    corrections_held,
    exposure_file,
    footprint,
    holds_vignetting,
    mean_vignetting,
    pixel_of,
    sky_psf,
    vignetting_at,
)
from xpolfit.sky import Region, circle, read_region

_SUBPIXELS = 16
_LEAST_EXPOSED = 0.2  # Pixels that are on the detector for less of the time are left out.
_SAFE = 150.0  # arcsec from the pointing, within which no edge of the detector is looked for.
_HALF_SIDE = 345.0  # arcsec, of the detector.
_DITHERED = 10.0  # arcsec of blur
_CLEAR_DITHER = 1.1  # arcmin. A bright source's wings on a faint background can mimic less.
_SURE = 25  # Where this many events are expected, to find none is no chance.
_NOTABLE = 0.02  # Of vignetting across the source.


@dataclass(frozen=True, eq=False)
class Placement:
    """A field, and what loading must know beside it."""

    field: Field
    region: Region
    correction: Array | float  # Of the response, for the vignetting at the centre.
    files: list[Path]
    notes: list[str]
    warnings: list[str]


def _share_in(region: Region, x: Array, y: Array) -> Array:
    """Of each pixel's area."""
    share = region.contains(x, y).astype(float)
    corners = sum(region.contains(x + dx, y + dy).astype(int) for dx in (-0.5, 0.5) for dy in (-0.5, 0.5))
    cut = corners != 4 * share
    steps = (np.arange(_SUBPIXELS) + 0.5) / _SUBPIXELS - 0.5
    across, up = (each.ravel() for each in np.meshgrid(steps, steps))
    share[cut] = region.contains(x[cut][:, None] + across, y[cut][:, None] + up).mean(axis=1)
    return share


class _Placer:
    """Works out one event list's field, and collects what there is to say about it."""

    def __init__(self, table: EventTable, options: FieldOptions) -> None:
        assert options.centre is not None
        self.table, self.sky, self.image = table, table.sky or BARE_PIXELS, counts_of(table)
        self.files: list[Path] = []
        self.notes: list[str] = []
        self.warnings = list(options.centre.warnings)
        ra, dec, how = options.centre.ra, options.centre.dec, options.centre.how
        self.centre = pixel_of(replace(table, sky=self.sky), (ra, dec))
        if isinstance(options.region, str | os.PathLike):
            self.files += as_paths(options.region)
            self.region = read_region(self.files[-1], self.sky, False)
            self.notes += self.region.notes
        elif isinstance(options.region, bool):
            raise InputError(f"field: expected a radius in arcsec or a region file, not {options.region}")
        else:
            radius = positive(options.region, "arcsec", "the field's radius")
            self.region = replace(circle(self.centre, (radius,), self.sky), name=f"{radius:g} arcsec")
        if self.sky.located:
            self.notes.append(f"field centred on RA {ra:.4f}, Dec {dec:.4f} ({how})")
        else:
            self.notes.append(
                f"field centred on X {self.centre[0]:.1f}, Y {self.centre[1]:.1f} ({how}); X and Y have no "
                f"sky coordinates, so they are taken to run west and north by {self.sky.arcsec:.1f} arcsec"
            )

    @cached_property
    def aim(self) -> complex:
        """X + iY of the pointing."""
        table = self.table
        return complex(*(pixel_of(table, table.pointing) if table.pointing and table.sky else self.sky.pixel))

    @cached_property
    def whole(self) -> bool:
        sample = next(self.table.chunks(["X", "Y"]), {})
        return bool(sample) and all(np.array_equal(v, np.rint(v), equal_nan=True) for v in sample.values())

    @cached_property
    def outline(self) -> Footprint | None:
        return footprint(self.image, self.sky.arcsec)

    @property
    def seen_dither(self) -> float:
        """In arcmin: the radius of the disk that would blur the detector's edge as much as it is."""
        blur = self.outline.blur * self.sky.arcsec if self.outline else 0.0
        return 2 * blur / 60 if blur > _DITHERED else 0.0

    def _exposed(self, x: Array, y: Array) -> Array:
        """The share of the time that pixels are on the detector."""
        if self.table.held is None and self.sky.located and (path := exposure_file(self.table.path)):
            seconds = read_sky_image(path, "an exposure map")
            self.files.append(path)
            self.notes.append(f"exposure across the field from {path.name}")
            # The map's own total may be of other good times than the events'.
            full = np.quantile(seconds.values[seconds.values > 0], 0.99)
            return (seconds.at(*self.sky.wcs().wcs_pix2world(x, y, 1)) / full).clip(max=1)
        self._check_uncut(x, y)
        if (reach := np.abs(x + 1j * y - self.aim).max() * self.sky.arcsec) < _SAFE:
            return np.ones(len(x))
        if self.outline is None:
            text = "the events show no edge of the detector: the field is taken as evenly exposed"
            if reach < _HALF_SIDE:
                self.notes.append(text)
            else:
                self.warnings.append(f"{text}, but it reaches {reach:.0f}″ from the pointing; narrow it")
            return np.ones(len(x))
        share = self.outline.share(x + 1j * y)
        if share.mean() < 0.999:
            self.notes.append(
                f"the detector's edge, as its events trace it, takes {1 - share.mean():.1%} of the field"
            )
        return share

    def _check_uncut(self, x: Array, y: Array) -> None:
        """Events that were cut to a small region end abruptly, well inside the field and the detector."""
        rows, columns = np.nonzero(self.image)
        if not len(rows):
            return
        middle = complex(columns.min() + columns.max(), rows.min() + rows.max()) / 2
        distance = np.abs(columns + 1j * rows - middle)
        reach = distance.max()
        abrupt = self.image[rows, columns][distance > 0.95 * reach].sum() > _SURE
        if abrupt and reach * self.sky.arcsec < _HALF_SIDE and np.abs(x + 1j * y - middle).max() > reach + 2:
            self.warnings.append(
                f"the events of {self.table.path.name} end {reach * self.sky.arcsec:.0f}″ from their middle, "
                "inside the field; if they were cut to a region, the field must lie within it"
            )

    def cover(self) -> tuple[Window, Array]:
        """The smallest window that holds the field, and its coverage."""
        boxes = [shape.bounding_box for shape in self.region.included]
        low = np.clip([min(b.ixmin for b in boxes), min(b.iymin for b in boxes)], 0, IMAGE_SIZE)
        high = np.clip([max(b.ixmax for b in boxes) + 2, max(b.iymax for b in boxes) + 2], 0, IMAGE_SIZE)
        x, y = np.meshgrid(np.arange(low[0], high[0]), np.arange(low[1], high[1]))
        # Events with whole X and Y are in or out with their pixel's centre.
        coverage = self.region.contains(x, y).astype(float) if self.whole else _share_in(self.region, x, y)
        if (inside := coverage > 0).any():
            exposed = self._exposed(x[inside], y[inside])
            coverage[inside] *= np.where(exposed < _LEAST_EXPOSED, 0, exposed)
        if not coverage.any():
            raise InputError(f"{self.table.path}: the field {self.region.name} covers none of the detector")
        rows, columns = (np.flatnonzero(coverage.any(axis=axis)) for axis in (1, 0))
        coverage = coverage[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        corner = int(low[0] + columns[0]), int(low[1] + rows[0])
        return Window(self.sky, self.centre, corner, coverage.shape), coverage

    def brightness(self, window: Window, coverage: Array) -> Brightness:
        x, y = window.positions
        # The image holds all of a pixel's events, also where the region holds only part of it.
        return smoothed(self.image[y, x] * _share_in(self.region, x, y) * (coverage > 0), coverage)

    def angles(self, window: Window, off_axis: float | None) -> tuple[float, Array]:
        """How far the centre and each pixel are off axis, in arcmin."""
        offsets = window.offset(*window.positions) / 60
        axis = complex(window.offset(np.array(self.aim.real), np.array(self.aim.imag))) / 60
        if off_axis is None:
            return abs(axis), np.abs(offsets - axis)
        if abs(axis) > off_axis / 2:
            return off_axis, np.abs(offsets - axis / abs(axis) * off_axis)
        # The pointing does not tell on which side the axis lies, so all sides are averaged.
        return off_axis, np.hypot(np.abs(offsets), off_axis)

    def without_vignetting(self, vignetting: Vignetting | None, window: Window, source: Array) -> None:
        """Say so, and warn if the source's own events spread far enough to feel it."""
        self.notes.append("vignetting is not corrected (give dither; it lowers the area by about 3%)")
        if vignetting is None or source.sum() < 10 * _SURE:
            return
        centre, angles = self.angles(window, None)
        # A point's wings are not vignetted by where they fall, and hold less than the fifth left out here.
        ends = np.quantile(angles, [0.2, 0.8], weights=source, method="inverted_cdf")
        levels = vignetting_at(vignetting, np.array([3.0]), np.append(centre, ends), 0.0)[:, 0]
        if (change := np.abs(levels / levels[0] - 1).max()) > _NOTABLE:
            hint = (
                f"the detector's edge suggests {self.seen_dither:.1f}" if self.seen_dither else "0 for none"
            )
            self.warnings.append(
                f"vignetting changes by {change:.0%} across the source and is not corrected, so fluxes are "
                f"too low: give dither (--dither) in arcmin; {hint}"
            )


def _throughput(
    vignetting: Vignetting, response: Response, centre: float, angles: Array, dither: float
) -> Array:
    """At each angle and channel, relative to the centre."""
    energies = (response.matrix.channel_low + response.matrix.channel_high) / 2
    levels = vignetting_at(vignetting, energies, np.append(centre, angles), dither)
    return levels[1:] / np.maximum(levels[0], 1e-30)


def place_field(
    table: EventTable,
    options: FieldOptions,
    calibration: Calibration,
    response: Response,
    off_axis: Number | None = None,
    dither: Number | None = None,
) -> Placement:
    """The options must have their centre. `off_axis`, `dither` or a dithered edge brings in vignetting."""
    assert options.centre is not None
    scale, placer = options.scale, _Placer(table, options)
    psf = sky_psf(calibration, table.path, table.origin, options.psf, options.roll)
    if table.by_ixpeobssim and isinstance(psf, CircularPsf):
        psf = psf.as_in_ixpeobssim()
    window, coverage = placer.cover()
    brightness, offsets = placer.brightness(window, coverage), window.offset(*window.positions)
    cell = cells(brightness, coverage, offsets, psf.density(offsets))
    throughput, inside = np.ones((cell.max() + 1, 1)), cell >= 0
    correction: Array | float = 1.0
    stretch = "" if scale == 1 else ", with a fitted scale" if scale == "fit" else f", stretched by {scale:g}"
    placer.notes.append(f"PSF: {psf.name}{stretch}, {'with' if options.leakage else 'without'} leakage terms")
    if response.tailored:
        placer.notes.append(corrections_held(response))
        placer.warnings += aperture_doubts(response, None, False) or aperture_doubts(response, None, True)
    asked, held = off_axis is not None or dither is not None, holds_vignetting(response)
    vignetting = calibration.optics("vign", table.path, table.origin) if asked or table.held is None else None
    if asked and vignetting is None:
        raise InputError(f"{table.path}: the calibration has no vignetting for {table.origin.detector}")
    # Flight data are always vignetted. A simulation need not be, but one that dithers is.
    traced = not (asked or table.origin.builtin or vignetting is None) and placer.seen_dither > _CLEAR_DITHER
    if vignetting is not None and (asked or held or traced):
        seen = placer.seen_dither if held or traced else 0.0
        radius = seen if dither is None else number(dither, "arcmin", "dither")
        stated = None if off_axis is None else number(off_axis, "arcmin", "off_axis")
        centre, angles = placer.angles(window, stated)
        check_reach(vignetting, np.array([centre]), radius)
        weights = (brightness.total * coverage)[inside]
        means = np.bincount(cell[inside], weights * angles[inside]) / np.bincount(cell[inside], weights)
        throughput = _throughput(vignetting, response, centre, means, radius)
        if not held:
            correction = mean_vignetting(vignetting, response.edges, np.array([centre]), radius)
        placer.files.append(vignetting.header.path)
        placer.notes.append(
            f"sources are vignetted across the field, for a centre {centre:.1f}′ off axis and "
            f"{radius:.1f}′ of dither{' (from the blur of the edge)' * traced}; the background is not"
        )
    elif held:
        placer.warnings.append("the calibration has no vignetting, so the ARF's holds for the whole field")
    elif not table.origin.builtin:
        placer.without_vignetting(vignetting, window, brightness.clear_source * coverage)
    field = Field(
        window=window,
        ra=options.centre.ra,
        dec=options.centre.dec,
        coverage=coverage,
        cell=cell,
        throughput=throughput,
        psf=psf,
        psf_scale=scale,
        leakage=bool(options.leakage),
        whole=placer.whole,
    )
    files = [*placer.files, *psf.files]
    return Placement(field, placer.region, correction, files, placer.notes, placer.warnings)
