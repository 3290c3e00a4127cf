"""polpy's files for scattering polarimeters: events (.pevt) and responses (.prsp)."""

import math
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.formats._fits import FitsFile, Table, is_fits, open_fits
from xpolfit.formats._headers import Origin, read_origin, stated_interval

Direction = tuple[float, float]  # RA and Dec in degrees.
_RESPONSE = "a scattering polarimeter's response"


@dataclass(frozen=True, eq=False)
class ScatteringEvents:
    """Every event, in order of time. What the file does not give is None."""

    path: Path
    origin: Origin
    span: tuple[float, float]  # TSTART and TSTOP, or else the first and last event.
    time: Array
    angle_bin: Array  # Negative if the event has no angle or no channel.
    dead_fraction: Array
    angle: Array | None  # Degrees
    energy: Array | None  # keV
    bin_count: int | None
    band: tuple[float, float] | None  # The measured energies that were kept, in keV.
    source: Direction | None
    x_axis: Direction | None
    z_axis: Direction | None


@dataclass(frozen=True, eq=False)
class ScatteringResponse:
    """Areas in cm², with their axes in a fixed order."""

    path: Path
    origin: Origin
    low: Array  # The true energies of each row, in keV. Rows may overlap.
    high: Array
    input_angles: Array  # Degrees
    bin_numbers: Array
    bin_low: Array  # Degrees
    bin_high: Array
    unpolarized: Array  # [energy, bin]
    polarized: Array  # [energy, input angle, bin], for a degree of 1
    band: tuple[float, float] | None  # The measured energies that it was made for.


def holds_scattering_events(path: Path) -> bool:
    """Tell whether a file is FITS and has a POLEVENTS extension."""
    if not is_fits(path):
        return False
    with open_fits(path) as file:
        return file.find("POLEVENTS") is not None


def _finite(table: Table, name: str) -> Array:
    values = table.floats(name)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(f"{table.path}: column {name} must hold one finite number in each row")
    return values


def _direction(table: Table, suffix: str) -> Direction | None:
    ra = table.number(f"RA{suffix}")
    dec = table.number(f"DEC{suffix}")
    if math.isnan(ra) or math.isnan(dec):
        return None
    if not (math.isfinite(ra) and abs(dec) <= 90):
        raise InputError(f"{table.path}: RA{suffix} = {ra:g} and DEC{suffix} = {dec:g} are not on the sky")
    return ra, dec


def _band(low: float, high: float) -> tuple[float, float] | None:
    return (low, high) if 0 <= low < high < math.inf else None


def read_scattering_events(path: Path) -> ScatteringEvents:
    """Read all the events of a .pevt file into memory."""
    with open_fits(path) as file:
        table = file.table("POLEVENTS", kind="a scattering polarimeter's event list")
        if not table.rows:
            raise InputError(f"{path}: there are no events")
        time = _finite(table, "TIME")
        order = np.argsort(time, kind="stable")
        angle_bin = _finite(table, "SABIN").astype(int)
        if "CHANNEL" in table.columns:
            angle_bin[table.floats("CHANNEL") < 0] = -1
        dead = _finite(table, "DEADFRAC")
        if dead.min() < 0 or dead.max() >= 1:
            raise InputError(
                f"{path}: DEADFRAC runs from {dead.min():g} to {dead.max():g}, "
                "but a dead fraction is at least 0 and below 1"
            )
        bin_count = table.number("SABINS", table.number("NSABINS"))
        span_of_events = (float(time.min()), float(np.nextafter(time.max(), np.inf)))
        return ScatteringEvents(
            path=path,
            origin=read_origin(table),
            span=stated_interval(table) or span_of_events,
            time=time[order],
            angle_bin=angle_bin[order],
            dead_fraction=dead[order],
            angle=table.floats("SA")[order] if "SA" in table.columns else None,
            energy=table.floats("ENERGY")[order] if "ENERGY" in table.columns else None,
            bin_count=int(bin_count) if math.isfinite(bin_count) else None,
            band=_band(table.number("EMIN"), table.number("EMAX")),
            source=_direction(table, "GRB"),
            x_axis=_direction(table, "X"),
            z_axis=_direction(table, "Z"),
        )


def _image(file: FitsFile, name: str, sizes: dict[str, int]) -> Array:
    """Read an image of areas, with its axes in the order of `sizes`, which gives each axis's length."""
    if name not in file.astropy_hdus():
        raise InputError(f"{file.path}: not {_RESPONSE}: it has no {name} extension")
    values = np.array(file.astropy_hdus()[name].data, dtype=float)
    wanted_shape = tuple(sizes.values())
    as_stored = tuple(range(values.ndim))
    orders = [order for order in permutations(as_stored) if values.transpose(order).shape == wanted_shape]
    described = ", ".join(f"{size} {axis}" for axis, size in sizes.items())
    if not orders:
        raise InputError(f"{file.path}: {name} has the shape {values.shape}, but there are {described}")
    if len(orders) > 1:  # Writers disagree on which end comes first, but keep the input angle in the middle.
        orders = [order for order in orders if order in (as_stored, as_stored[::-1])]
    if len(orders) != 1:
        raise InputError(f"{file.path}: with {described}, the order of the axes of {name} cannot be told")
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise InputError(f"{file.path}: the areas in {name} must be finite, not negative, and not all zero")
    return values.transpose(orders[0])


def read_scattering_response(path: Path) -> ScatteringResponse:
    """Read and check a .prsp file."""
    with open_fits(path) as file:
        file.check_headers()
        energies = file.table("INEBOUNDS", kind=_RESPONSE)
        inputs = file.table("INPAVALS", kind=_RESPONSE)
        bins = file.table("SABOUNDS", kind=_RESPONSE)
        sizes = {"energies": energies.rows, "input angles": inputs.rows, "angle bins": bins.rows}
        polarized = _image(file, "SPECRESP POLMATRIX", sizes)
        low = _finite(energies, "ENERG_LO")
        high = _finite(energies, "ENERG_HI")
        if not (low.min() > 0 and (high > low).all() and (np.diff(low + high) > 0).all()):
            raise InputError(f"{path}: the energies of INEBOUNDS must be positive and rise")
        numbers = _finite(bins, "SABIN").astype(int) if "SABIN" in bins.columns else np.arange(bins.rows)
        if (np.diff(numbers) <= 0).any():
            raise InputError(f"{path}: the bins of SABOUNDS must be numbered in rising order")
        header = file.astropy_hdus()["SPECRESP POLMATRIX"].header
        return ScatteringResponse(
            path=path,
            origin=read_origin(energies),
            low=low,
            high=high,
            input_angles=_finite(inputs, "PA_IN"),
            bin_numbers=numbers,
            bin_low=_finite(bins, "SA_MIN"),
            bin_high=_finite(bins, "SA_MAX"),
            unpolarized=_image(
                file, "SPECRESP UNPOLMATRIX", {"energies": energies.rows, "angle bins": bins.rows}
            ),
            polarized=polarized,
            band=_band(float(header.get("EMIN", "nan")), float(header.get("EMAX", "nan"))),
        )
