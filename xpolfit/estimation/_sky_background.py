"""Where a map measures its background."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array, BackgroundRegion
from xpolfit._units import interval
from xpolfit.data import Field
from xpolfit.estimation._sky_sums import Sky, Zones
from xpolfit.instrument import as_paths
from xpolfit.sky import read_region

_OUTER_SHARE = 1 / 3  # Of the field's area.
_UNEVEN = 0.15
_SIGMAS = 4.0


@dataclass(frozen=True)
class OffRegion:
    """Its two zones are the nearer and the farther half, whose levels should agree."""

    name: str
    zones: Zones | None
    files: list[Path] = field(default_factory=list)


def off_region(view: Field, background: BackgroundRegion | Literal[False] | None) -> OffRegion:
    """By default the third of the field that is farthest from its centre."""
    if background is False or (isinstance(background, str) and background.lower() == "none"):
        return OffRegion("", None)
    centres, areas = view.offsets[view.coverage > 0], view.coverage[view.coverage > 0]
    files = as_paths(background) if isinstance(background, str | os.PathLike) else []
    region = read_region(files[0], view.window.sky, True) if files else None
    if files:
        inner, outer, name = 0.0, np.inf, files[0].name
    elif background is None:
        inner = float(np.quantile(np.abs(centres), 1 - _OUTER_SHARE, weights=areas, method="inverted_cdf"))
        inner, outer = float(round(inner)), np.inf
        name = f"the field beyond {inner:g}″"
    else:
        inner, outer = interval(background, "arcsec", "the background annulus")
        name = f"the annulus {inner:g}–{outer:g}″"

    def inside(offsets: Array) -> Array:
        if region:
            return region.contains(*view.window.position(offsets))
        return (np.abs(offsets) >= inner) & (np.abs(offsets) < outer)

    if not (held := inside(centres)).any():
        raise InputError(f"background: {name} lies outside the field; load a larger field")
    middle = np.median(np.abs(centres[held]))
    return OffRegion(name, Zones(2, lambda at: np.where(inside(at), np.abs(at) > middle, 2)), files)


def background_remarks(sky: Sky, region: OffRegion) -> tuple[list[str], list[str]]:
    """Notes and warnings."""
    if region.zones is None:
        return ["no background is taken off: every event counts as the source's"], []
    for each, off in zip(sky.sets, sky.off, strict=True):
        if not off.area.sum() > 0:
            raise InputError(
                f"{each.data.file}: its field holds none of the background region, {region.name}"
            )
    counts = np.sum([off.counts for off in sky.off], axis=0)
    exposure = np.sum([off.area * e.data.exposure for e, off in zip(sky.sets, sky.off, strict=True)], axis=0)
    notes = [f"background, taken as flat and unpolarized, from {counts.sum():.0f} events in {region.name}"]
    if not (exposure.all() and counts.any()):
        return notes, []
    near, far = counts / exposure
    if abs(near - far) <= max(_UNEVEN * max(near, far), _SIGMAS * np.sqrt(counts @ exposure**-2)):
        return notes, []
    return notes, [
        f"the background region is uneven: its farther half has {far / max(near, 1e-30):.2g} times the "
        "nearer half's brightness. If a source reaches into it, degrees in faint pixels come out too high; "
        "give background (--background) as another annulus, a region file or none"
    ]
