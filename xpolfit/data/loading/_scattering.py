"""The ways in for counts by angle: a scattering polarimeter's files, and arrays."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xpolfit._errors import InputError
from xpolfit._options import chosen_options
from xpolfit._types import Array, Numbers
from xpolfit._units import interval
from xpolfit.data._data import Data, of_kind
from xpolfit.data.events import Events
from xpolfit.data.scattering import AngleCounts, counts_from_arrays, load_scattering
from xpolfit.data.selection import Intervals
from xpolfit.formats import holds_scattering_events, read_scattering_events, read_scattering_response
from xpolfit.instrument import Paths, as_paths, matches


def from_counts(
    counts: ArrayLike | None,
    response: ArrayLike,
    *,
    energies: Numbers,
    exposure: ArrayLike,
    channels: Numbers | None = None,
    angles: ArrayLike | None = None,
    background: ArrayLike | None = None,
    background_exposure: ArrayLike | None = None,
    mjd: Numbers | None = None,
    name: str = "polarimeter",
) -> Data:
    """Data from the counts of any polarimeter in bins of angle.

    A bin expects exposure × Σ (R_I I + R_Q Q + R_U U) over energy, with I, Q and U in photons/cm²/s.

    counts: shape (angles,) or (channels, angles). None gives an instrument for `simulate` and `mdp`.
    response: (R_I, R_Q, R_U) in cm², each of shape (energies, angles) or (energies, channels, angles).
        Results are in the frame of R_Q and R_U.
    energies: the edges of the response's true energies, in keV.
    exposure: seconds of livetime. One number if all angles are exposed at once, or each one's dwell time.
    channels: the edges of the measured energies, in keV.
    angles: the centres of the angle bins in degrees, for figures.
    background, background_exposure: counts in the same bins with no source, and their livetime.
    mjd: (start, stop) in TT, for a model that changes with time.
    name: the detector's label.
    """
    made = counts_from_arrays(
        counts,
        response,
        energies=energies,
        exposure=exposure,
        channels=channels,
        angles=angles,
        background=background,
        background_exposure=background_exposure,
        mjd=mjd,
        name=name,
    )
    return Data([made])._warn()


def names_scattering_events(inputs: tuple[Paths, ...]) -> bool:
    return any(".pevt" in path.name.lower() for each in inputs for path in as_paths(each))


def _one(path: Path, prsp: Path, time: Intervals, off_time: Intervals | None, energy: Any) -> AngleCounts:
    events = read_scattering_events(path)

    def seconds(intervals: Intervals) -> Array:
        return intervals.on_clock(events.origin.stated_clock, str(path), np.array([events.span]))

    return load_scattering(
        events,
        read_scattering_response(prsp),
        seconds(time),
        seconds(off_time) if off_time else None,
        None if energy is None else interval(energy, "keV", "energy"),
        [each.file for each in (time, off_time) if each and each.file],
    )


def load_with_scattering(load: Callable[..., Data], arguments: Mapping[str, Any]) -> Data:
    """For the arguments of `load`. Any other files go back to it, with the options that are theirs."""
    options: dict[str, Any] = chosen_options(load, arguments)
    paths = [path for each in arguments["inputs"] for name in as_paths(each) for path in matches(name)]
    prsp, time, off_time = (options.pop(name, None) for name in ("prsp", "time", "off_time"))
    own = [path for path in paths if holds_scattering_events(path) or ".pevt" in path.name.lower()]
    if not own:
        where = f"{paths[0]}: " if paths else ""
        raise InputError(
            f"{where}'prsp' and 'off_time' need a scattering polarimeter's events; name a .pevt file"
        )
    responses = [] if prsp is None else [path for name in as_paths(prsp) for path in matches(name)]
    if len(responses) != len(own):
        raise InputError(
            f"{own[0]}: a scattering polarimeter needs 'prsp': one response for each event list, in order"
        )
    if time is None:
        start, stop = read_scattering_events(own[0]).span
        raise InputError(f"{own[0]}: give the source's 'time'; TIME runs from {start:.1f} to {stop:.1f} s")
    others = [path for path in paths if path not in own + responses]
    energy = None if others else options.pop("energy", None)
    if options and not others:
        raise InputError(f"{own[0]}: '{next(iter(options))}' does not apply to a scattering polarimeter")
    on, off = Intervals.of(time), None if off_time is None else Intervals.of(off_time, "off_time")
    data = Data([_one(*pair, on, off, energy) for pair in zip(own, responses, strict=True)])._warn()
    if not others:
        return data
    rest = load(others, **options)
    if events := of_kind(rest, Events):
        raise InputError(f"{events[0].file}: its times are not those of {own[0].name}; load each and add")
    return rest + data  # The first detector sets the flux, and a spectrum's scale is the better known.
