"""The ways in for counts by angle: a scattering polarimeter's files, and arrays."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from xpolfit._errors import InputError
from xpolfit._types import Array, Numbers
from xpolfit.data._data import Data
from xpolfit.data.loading._options import LoadOptions
from xpolfit.data.scattering import AngleCounts, counts_from_arrays, load_scattering
from xpolfit.data.selection import Intervals
from xpolfit.formats import holds_scattering_events, read_scattering_events, read_scattering_response
from xpolfit.instrument import as_paths, matches

_OWN_OPTIONS = ("prsp", "time", "off_time", "energy")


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


@dataclass(frozen=True)
class ScatteringFiles:
    """The files given to `load`: a scattering polarimeter's event lists, their responses, and the others."""

    events: list[Path]
    responses: list[Path]
    others: list[Path]


def names_scattering_events(paths: list[Path]) -> bool:
    """Whether any of the files is named as a scattering polarimeter's event list is."""
    return any(".pevt" in path.name.lower() for path in paths)


def _expanded(patterns: list[Path]) -> list[Path]:
    return [path for pattern in patterns for path in matches(pattern)]


def sort_scattering_files(patterns: list[Path], options: LoadOptions) -> ScatteringFiles:
    """Pair each event list of a scattering polarimeter with its response."""
    paths = _expanded(patterns)
    events = [path for path in paths if holds_scattering_events(path) or names_scattering_events([path])]
    if not events:
        where = f"{paths[0]}: " if paths else ""
        raise InputError(
            f"{where}'prsp' and 'off_time' need a scattering polarimeter's events; name a .pevt file"
        )
    responses = [] if options.prsp is None else _expanded(as_paths(options.prsp))
    if len(responses) != len(events):
        raise InputError(
            f"{events[0]}: a scattering polarimeter needs 'prsp': one response for each event list, in order"
        )
    return ScatteringFiles(events, responses, [path for path in paths if path not in events + responses])


def _load_one(
    path: Path, prsp: Path, time: Intervals, off_time: Intervals | None, band: tuple[float, float] | None
) -> AngleCounts:
    events = read_scattering_events(path)

    def seconds(intervals: Intervals) -> Array:
        return intervals.on_clock(events.origin.stated_clock, str(path), np.array([events.span]))

    return load_scattering(
        events,
        read_scattering_response(prsp),
        seconds(time),
        seconds(off_time) if off_time else None,
        band,
        [intervals.file for intervals in (time, off_time) if intervals and intervals.file],
    )


def load_scattering_files(files: ScatteringFiles, options: LoadOptions) -> Data:
    """Load the scattering polarimeter's events. If there are other files, the other options are theirs."""
    first = files.events[0]
    if options.time is None:
        start, stop = read_scattering_events(first).span
        raise InputError(f"{first}: give the source's 'time'; TIME runs from {start:.1f} to {stop:.1f} s")
    asked = replace(options, leakage=options.leakage or None).chosen()  # To turn it off asks for nothing.
    unused = [name for name in asked if name not in _OWN_OPTIONS]
    if unused and not files.others:
        raise InputError(f"{first}: '{unused[0]}' does not apply to a scattering polarimeter")
    band = None if files.others else options.band
    time = Intervals.of(options.time)
    off_time = None if options.off_time is None else Intervals.of(options.off_time, "off_time")
    pairs = zip(files.events, files.responses, strict=True)
    return Data([_load_one(path, prsp, time, off_time, band) for path, prsp in pairs])
