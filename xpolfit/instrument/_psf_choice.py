"""Choosing an event list's PSF among the user's files, and finding its roll."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from xpolfit._errors import InputError
from xpolfit._types import Number, Numbers
from xpolfit._units import number, numbers
from xpolfit.formats import Origin, Psf, PsfImage, open_fits, read_psf, read_psf_image, read_roll
from xpolfit.instrument._paths import Paths, as_paths, matches
from xpolfit.instrument._psf import ImagePsf
from xpolfit.instrument._rolls import main_attitude_file

Roll = Number | Numbers | Mapping[str, Number]  # Degrees: for all detectors, for DU1 to DU3, or by name.
_PSF_NAME = re.compile(r"(?!\.).*psf.*\.fits?(\.gz)?$", re.IGNORECASE)
_DETECTOR_IN_NAME = re.compile(r"(?:du|det|mma|_d)([123])(?!\d)", re.IGNORECASE)


def _files_at(path: Path) -> list[Path]:
    """Return a file itself, or the PSFs in a folder."""
    if not path.is_dir():
        return [path]
    inside = sorted(entry for entry in path.iterdir() if _PSF_NAME.match(entry.name))
    if not inside:
        raise InputError(f"{path}: the folder holds no FITS file with 'psf' in its name")
    return inside


def _read_profile_or_image(path: Path) -> Psf | PsfImage:
    with open_fits(path) as file:
        is_profile = file.find("PSF") is not None
    return read_psf(path) if is_profile else read_psf_image(path)


def _detector_of(psf: Psf | PsfImage, path: Path) -> str:
    """Return the detector by the header, or else by the file's name, or else ""."""
    stated = psf.header.detector if isinstance(psf, Psf) else psf.detector
    if stated:
        return stated
    named = _DETECTOR_IN_NAME.search(path.name)
    return f"DU{named[1]}" if named else ""


def given_psf(names: Paths, data: Path, detector: str) -> Psf | PsfImage:
    """Read the one PSF among the user's files that is for this detector, or else for no stated one."""
    paths = []
    for name in as_paths(names):
        for match in matches(name):
            paths += _files_at(match)
    by_detector: dict[str, list[Psf | PsfImage]] = {}
    for path in paths:
        psf = _read_profile_or_image(path)
        by_detector.setdefault(_detector_of(psf, path), []).append(psf)
    suitable = by_detector.get(detector) or by_detector.get("", [])
    if len(suitable) != 1:
        raise InputError(
            f"{data}: {len(suitable)} of the PSFs given are for {detector} "
            f"({', '.join(path.name for path in paths)}); give one for each detector"
        )
    return suitable[0]


def _given_roll(roll: Roll, detector: str) -> float:
    """Return this detector's angle, in degrees, among those that the user gave."""
    if isinstance(roll, Mapping):
        by_name = {str(name).upper(): value for name, value in roll.items()}
    elif np.iterable(roll) and not isinstance(roll, str):
        angles = numbers(roll, "deg", "roll")
        if len(angles) not in (1, 3):
            raise InputError(f"roll: expected one angle, or three for DU1 to DU3, not {len(angles)}")
        detectors = ("DU1", "DU2", "DU3") if len(angles) == 3 else (detector,)
        by_name = dict(zip(detectors, angles, strict=True))
    else:
        return number(roll, "deg", "roll")
    if detector not in by_name:
        raise InputError(f"roll: there is no angle for {detector}")
    return number(by_name[detector], "deg", "roll")


def turned_image(psf: PsfImage, roll: Roll | None, data: Path, origin: Origin) -> ImagePsf:
    """Put an image on the sky, at the roll that is given or else at that of the observation."""
    if roll is not None:
        return ImagePsf(psf, _given_roll(roll, origin.detector))
    attitude = main_attitude_file(data, origin)
    if attitude is None:
        raise InputError(
            f"{data}: a PSF image needs the roll, and there is no hk/*_att_*.fits for this file; "
            "give roll (--roll) in degrees"
        )
    return ImagePsf(psf, read_roll(attitude), attitude)
