"""A scattering polarimeter's events and response as one data set."""

import hashlib
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from xpolfit._axes import AxisValue
from xpolfit._errors import InputError
from xpolfit._types import Array
from xpolfit.data._dataset import axes_of, input_files
from xpolfit.data.scattering._counts import REFERENCE_INDEX, AngleCounts, reference_photons
from xpolfit.data.scattering._exposure import Stretch
from xpolfit.data.scattering._response import StokesResponse, frame_angle, stokes_response
from xpolfit.data.timing import GoodTime, overlap
from xpolfit.formats import DAY, ScatteringEvents, ScatteringResponse

# For files with no MJDREF, in TT. AstroSat counts from 2010 in UTC, without leap seconds.
_MISSION_EPOCHS = {"ASTROSAT": 55197 + 69.184 / DAY}
_ANGLE_TOLERANCE = 0.01  # Degrees
_ONE_CHANNEL = (
    f"the counts have no channels of energy, so the quick look takes a photon index of {REFERENCE_INDEX:g}"
)


def _places(events: ScatteringEvents, table: ScatteringResponse) -> Array:
    """Each event's bin in the response, or −1."""
    count, has_angle = len(table.bin_numbers), events.angle_bin >= 0
    other = f"{table.path}: the response is for other angle bins than {events.path.name}"
    if events.bin_count not in (None, count):
        raise InputError(f"{other}: it has {count}, and the events have {events.bin_count}")
    places = np.searchsorted(table.bin_numbers, events.angle_bin).clip(max=count - 1)
    if (unknown := has_angle & (table.bin_numbers[places] != events.angle_bin)).any():
        raise InputError(f"{other}: it has no bin {events.angle_bin[unknown][0]}")
    if events.angle is not None:
        low, high = table.bin_low[places], table.bin_high[places]
        outside = (events.angle - low + _ANGLE_TOLERANCE) % 360 > (high - low) % 360 + 2 * _ANGLE_TOLERANCE
        if len(wrong := np.flatnonzero(has_angle & outside)):
            first = wrong[0]
            raise InputError(
                f"{other}: its bin {events.angle_bin[first]} is {low[first]:g}° to {high[first]:g}°, "
                f"and an event in that bin has SA = {events.angle[first]:g}°"
            )
    return np.where(has_angle, places, -1)


def _in_band(events: ScatteringEvents, table: ScatteringResponse, band: tuple[float, float]) -> Array:
    if events.energy is None:
        raise InputError(f"{events.path}: 'energy' needs an ENERGY column")
    if table.band is None or not np.allclose(band, table.band):
        own = "its own" if table.band is None else "{:g}–{:g} keV".format(*table.band)
        raise InputError(
            f"{table.path}: the response holds only for the measured energies that it was made for ({own}); "
            f"{band[0]:g}–{band[1]:g} keV needs another response"
        )
    return (events.energy >= band[0]) & (events.energy <= band[1])


def _mismatches(events: ScatteringEvents, table: ScatteringResponse, band: tuple[float, float]) -> list[str]:
    found, ours, theirs = [], events.origin.detector, table.origin.detector
    if ours and theirs and ours != theirs:
        found.append(f"the events are from {ours}, but the response is for {theirs}")
    if events.band and table.band and not np.allclose(band, table.band):
        found.append(
            "the events have measured energies of {:g}–{:g} keV, but the response is for {:g}–{:g} keV; "
            "the flux and the polarization may be biased".format(*band, *table.band)
        )
    return found


def _with_frame_remark(data: AngleCounts, angle: float | None) -> AngleCounts:
    if angle is None:
        return data.warned(
            "the header lacks the source's or the instrument's direction (RAGRB, DECGRB, RAZ, DECZ), "
            "so q, u and the angle are in the response's frame and not on the sky"
        )
    note = (
        f"the angle on the sky is that in the response's frame plus {angle:.2f}°; this convention is "
        "inferred, and has not been checked on a source of known angle"
    )
    return replace(data, notes=(note, *data.notes), selection={**data.selection, "frame_angle": angle})


def _with_noise_remark(data: AngleCounts, response: StokesResponse) -> AngleCounts:
    """The table has two estimates of R_I. Their difference shows what its noise does to q and u."""
    projection, total = data.projection(), max(float(data.net.sum()), 1.0)
    shift = math.hypot(*projection.stokes(reference_photons(data.edges) @ response.mean_polarized))
    covariance = projection.covariance(total * projection.shapes[0] + data.noise)[0]
    text = f"the response's own noise moves q and u by about {shift:.2g}, which the errors leave out"
    if shift > math.sqrt(np.trace(covariance) / 2) / total:
        return data.warned(text)
    return replace(data, notes=(*data.notes, text)) if shift > 1e-4 else data


def load_scattering(
    events: ScatteringEvents,
    table: ScatteringResponse,
    time: Array,
    off_time: Array | None,
    energy: tuple[float, float] | None,
    more_inputs: list[Path],
) -> AngleCounts:
    """`time` and `off_time` are sorted intervals in seconds of TIME."""
    places, response, angle = _places(events, table), stokes_response(table), frame_angle(events)
    usable = (places >= 0) & (True if energy is None else _in_band(events, table, energy))
    band = events.band or table.band or (float(response.edges[0]), float(response.edges[-1]))
    band = band if energy is None else (max(band[0], energy[0]), min(band[1], energy[1]))
    on = Stretch.of(events, time, usable, "time")
    off = None if off_time is None else Stretch.of(events, off_time, usable, "off_time")
    warnings = [*response.warnings, *_mismatches(events, table, band)]
    if off is None:
        warnings += [*on.doubts("time", 0), "there is no 'off_time', so the background counts as source"]
    elif (shared := overlap(on.intervals, off.intervals)) > 1e-6:
        raise InputError(f"{events.path}: 'time' and 'off_time' overlap by {shared:.6g} s")
    else:
        warnings += [*on.doubts("time", off.rate), *off.doubts("off_time", off.rate), *off.unsteadiness()]
    exposure, each_bin = on.source_livetime(off.rate if off else 0), np.ones(len(table.bin_numbers))

    def counted(stretch: Stretch) -> Array:
        return np.bincount(places[stretch.chosen], minlength=len(each_bin)).astype(float)[None]

    origin = replace(events.origin, tstart=float(on.intervals[0, 0]), tstop=float(on.intervals[-1, 1]))
    epoch = (
        origin.stated_clock.mjd if origin.stated_clock else _MISSION_EPOCHS.get(origin.telescope, math.nan)
    )
    dead = [f"dead time takes {1 - exposure / on.seconds:.1%} of the exposure"] * bool(
        events.dead_fraction.any()
    )
    data = AngleCounts(
        file=str(events.path),
        origin=origin,
        exposure=exposure,
        # Each interval of a burst is an observation, so that parameters can be untied between them.
        axes=axes_of(origin) | {"observation": AxisValue(f"{origin.tstart:.3f}".rstrip("0").rstrip("."))},
        inputs=input_files(events.path, table.path, *more_inputs),
        selection={"time": on.intervals.tolist(), "off_time": off.intervals.tolist() if off else None},
        notes=(*response.notes, *dead, _ONE_CHANNEL),
        warnings=tuple(warnings),
        counts=counted(on),
        edges=response.edges,
        areas=response.turned(angle or 0.0)[:, :, None],
        livetimes=exposure * each_bin,
        low=np.array(band[:1]),
        high=np.array(band[1:]),
        angles=(table.bin_low + table.bin_high) / 2,
        off_counts=counted(off) if off else None,
        off_scale=each_bin * (on.livetime / off.livetime if off else 0),
        good=GoodTime(on.intervals, epoch),
        digest=hashlib.sha256(events.time.tobytes() + events.angle_bin.tobytes()).hexdigest()[:8],
        response_file=str(table.path),
    )
    return _with_noise_remark(_with_frame_remark(data.checked(), angle), response)
