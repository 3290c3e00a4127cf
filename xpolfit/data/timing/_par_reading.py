"""From the terms of a par file to those of an ephemeris."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xpolfit._errors import InputError
from xpolfit._findings import Finding, FindingKind
from xpolfit.data.timing._direction import Direction
from xpolfit.data.timing._irregularities import Glitch, Offsets, UnreadStretch, Waves
from xpolfit.data.timing._par_orbit import read_binary_orbit
from xpolfit.data.timing._par_units import MJD_RANGE, ParInTdb
from xpolfit.formats import DAY, IXPE_CLOCK, ParFile, read_par

_DISPERSION = 1 / 2.41e-4  # s MHz² per pc/cm³, by the timing programs' convention.
_BARYCENTRE = ("@", "SSB", "BAT", "BARY", "BARYCENTER")
_MOST_LISTED = 12
# Terms of the spin and of an orbit. One of these that is left unread would smear the pulse.
_CHANGES_PHASE = re.compile(
    r"[FP]\d+|GL\w+|WAVE\d+|WX(SIN|COS)_\d+|IFUNC\d+|ORB\w+|FB\d+|PW\w+|(T0|A1)X_\d+"
    r"|(PB|A1|ECC|OM|T0|TASC|EPS[12])(2?DOT)?(_\d+)?|EDOT|X2DOT|XOMDOT|XPBDOT|GAMMA|BPJ\w+"
)

_PHASE_ZERO_MOVED = FindingKind(
    "phase_zero_moved",
    meaning="The par file's phase zero rests on a radio observatory's position, a jump or a changing "
    "dispersion. These are not applied, so all phases differ from the file's by one constant.",
    advice="The pulse is not smeared. Read the phases of its features from your own profile, or give a "
    "TZRMJD at the barycentre, with TZRSITE @ and TZRFRQ 0.",
)
_UNKNOWN_TERMS = FindingKind(
    "unknown_par_terms",
    meaning="The par file has terms whose names are not known, and they are ignored.",
    advice="Check their spelling. If they do not bear on the phase, delete them.",
)


@dataclass(frozen=True)
class ParEphemeris:
    """What a par file gives: the fields of an `Ephemeris` by name, and what sets its phase zero."""

    fields: dict[str, Any]
    reference_arrival: float | None  # TZRMJD, as an arrival of X-rays at the barycentre, in seconds.
    phase_offset: float  # PHOFF, in cycles.


def _spin(par: ParFile) -> list[float]:
    """The spin frequency and its derivatives, in the file's own seconds."""
    if "F0" in par:
        par.skip("P0")  # A catalogue gives both.
        if "F1" in par:
            par.skip("P1")
        return par.series("F")
    period = par.positive("P0")
    change = par.number("P1", 0.0)
    if abs(change) > 1e-4:
        raise InputError(f"{par.path}: P1 is {change:g}; give it in s/s, not in units of 10⁻¹⁵")
    # As in the timing programs, it is the frequency that changes evenly.
    return [1 / period, -change / period**2]


def _position(par: ParFile) -> Direction | None:
    epoch = par.number("POSEPOCH", 0.0) or par.number("PEPOCH")
    if "RAJ" in par or "DECJ" in par:
        hours = par.sexagesimal("RAJ")
        dec = par.sexagesimal("DECJ")
        if not (0 <= hours <= 24 and abs(dec) <= 90):
            raise InputError(f"{par.path}: RAJ and DECJ are no position; write hh:mm:ss and dd:mm:ss")
        return Direction(15 * hours, dec, par.number("PMRA", 0.0), par.number("PMDEC", 0.0), epoch)
    if "ELONG" in par or "ELAT" in par:
        east = par.number("PMELONG", 0.0)
        north = par.number("PMELAT", 0.0)
        return Direction.from_ecliptic(par.number("ELONG"), par.number("ELAT"), east, north, epoch)
    return None


def _glitches(reader: ParInTdb) -> list[Glitch]:
    par = reader.par
    glitches = []
    for index in par.indices("GLEP_"):
        if not par.number(f"GLEP_{index}"):  # An unused place in a template.
            continue
        frequencies = reader.frequencies([par.number(f"GLF{order}_{index}", 0.0) for order in range(3)])
        decaying = par.number(f"GLF0D_{index}", 0.0)
        par.skip(f"GLTD_{index}")
        decay_time = par.positive(f"GLTD_{index}") * DAY if decaying else 0.0
        step = par.number(f"GLPH_{index}", 0.0)
        glitches.append(Glitch(reader.date(f"GLEP_{index}"), step, frequencies, decaying, decay_time))
    return glitches


def _waves(reader: ParInTdb) -> list[Waves]:
    """TEMPO2's harmonic series, or else the sinusoids of PINT's WaveX, which are delays."""
    par = reader.par
    harmonics = [int(index) for index in par.indices("WAVE")]
    if harmonics:
        names = [f"WAVE{harmonic}" for harmonic in range(1, max(harmonics) + 1)]
        sines = tuple(par.number(name, 0.0) for name in names)
        cosines = tuple(par.number(name, 0.0, word=1) for name in names)
        epoch = reader.date("WAVEEPOCH" if "WAVEEPOCH" in par else "PEPOCH")
        return [Waves(epoch, par.positive("WAVE_OM") / DAY / reader.second, sines, cosines)]
    sinusoids = []
    for index in par.indices("WXFREQ_"):
        epoch = reader.date("WXEPOCH" if "WXEPOCH" in par else "PEPOCH")
        angular_frequency = 2 * math.pi * par.number(f"WXFREQ_{index}") / DAY / reader.second
        sine = -par.number(f"WXSIN_{index}", 0.0)
        cosine = -par.number(f"WXCOS_{index}", 0.0)
        sinusoids.append(Waves(epoch, angular_frequency, (sine,), (cosine,)))
    return sinusoids


def _offsets(reader: ParInTdb) -> list[Offsets]:
    """The IFUNC terms, if they are to be joined by straight lines."""
    par = reader.par
    names = [f"IFUNC{index}" for index in par.indices("IFUNC")]
    if not names or par.text("SIFUNC") != "2":
        return []
    times = np.array([reader.date(name) for name in names])
    seconds = np.array([par.number(name, word=1) for name in names])
    order = np.argsort(times)
    return [Offsets(times[order], seconds[order])]


def _unread_stretches(par: ParFile) -> list[UnreadStretch]:
    """PINT's piecewise spin and orbit, which matter only to data within the pieces."""
    kinds = {
        ("PWSTART_", "PWSTOP_"): ("PWEP_", "PWPH_", "PWF0_", "PWF1_", "PWF2_"),
        ("XR1_", "XR2_"): ("T0X_", "A1X_"),
    }
    stretches = []
    for (start, stop), stems in kinds.items():
        for index in par.indices(start):
            names = [stem + index for stem in stems if stem + index in par]
            par.skip(*names)
            stretches.append(
                UnreadStretch(", ".join(names), par.number(start + index), par.number(stop + index))
            )
    return stretches


def _reference_megahertz(par: ParFile) -> float:
    """The radio frequency of TZRMJD. Zero stands for an infinite one."""
    if par.text("TZRFRQ", "INF").startswith("INF"):
        return math.inf
    return par.number("TZRFRQ") or math.inf


def _jump_touches_reference(par: ParFile, words: list[str]) -> bool:
    """Whether a JUMP's range holds TZRMJD. One that is chosen by a flag never does."""
    kind = words[0].upper() if words else ""
    if kind == "TEL":
        return len(words) > 1 and words[1].upper() == par.text("TZRSITE")
    if kind not in ("MJD", "FREQ"):
        return False
    try:
        low, high = sorted(float(word) for word in words[1:3])
    except ValueError:
        return True
    return low <= (par.number("TZRMJD") if kind == "MJD" else _reference_megahertz(par)) <= high


def _terms_that_move_reference(par: ParFile) -> list[str]:
    """The terms that a timing program applies to TZRMJD, and that are not applied here."""
    names = []
    if any(_jump_touches_reference(par, words) for words in par.lines.get("JUMP", [])):
        names.append("a JUMP")
    if math.isfinite(_reference_megahertz(par)):
        names += [name for name in ("DM1", "DM2", "FD1") if par.number(name, 0.0)]
        for index in par.indices("DMX_"):
            if (
                par.number(f"DMXR1_{index}", 0.0)
                <= par.number("TZRMJD")
                <= par.number(f"DMXR2_{index}", math.inf)
            ):
                names.append(f"DMX_{index}")
    return names


def _has_barycentric_reference(par: ParFile) -> bool:
    site = par.text("TZRSITE")
    return bool(par.number("TZRMJD", 0.0)) and site in _BARYCENTRE


def _reference_arrival(reader: ParInTdb) -> float | None:
    """TZRMJD as an arrival time of X-rays at the barycentre, or None if phase 0 is to be at PEPOCH."""
    par = reader.par
    if not _has_barycentric_reference(par):
        reader.notes.append(f"phase 0 is at PEPOCH of {par.path.name}")
        return None
    reader.notes.append(f"phase 0 is at TZRMJD of {par.path.name}")
    return reader.date("TZRMJD") - _DISPERSION * par.number("DM", 0.0) / _reference_megahertz(par) ** 2


def _phase_zero_findings(par: ParFile) -> list[Finding]:
    name = par.path.name
    remedy = "the pulse is not smeared, but read the phases of its features from your own profile"
    if not par.number("TZRMJD", 0.0):
        return []
    if not _has_barycentric_reference(par):
        site = par.text("TZRSITE").lower() or "missing"
        message = f"TZRMJD of {name} is not at the barycentre (TZRSITE is {site}), so phase 0 is at PEPOCH"
        return [_PHASE_ZERO_MOVED(message, remedy)]
    moving = " and ".join(_terms_that_move_reference(par))
    if not moving:
        return []
    return [
        _PHASE_ZERO_MOVED(f"phase 0 is at TZRMJD of {name}, without the constant shift by {moving}", remedy)
    ]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")


def _unused_term_findings(par: ParFile) -> list[Finding]:
    """Refuse unread terms that would change the phase, and name those that are not known."""
    unused = par.unused()
    changing = [name for name in unused if _CHANGES_PHASE.fullmatch(name)]
    if changing:
        raise InputError(f"{par.path}: {_listed(changing)} would be ignored, and could change the phase")
    if not unused:
        return []
    message = f"{par.path.name} has terms that are not known, and they are ignored: {_listed(unused)}"
    return [_UNKNOWN_TERMS(message, "check their spelling")]


def _limit(par: ParFile, name: str, default: float) -> float:
    """START or FINISH. A file that has none may give 0, or a huge number."""
    mjd = par.number(name, default) if par.text(name) else default
    return mjd if MJD_RANGE[0] < mjd < MJD_RANGE[1] else default


def _ephemeris(par: ParFile) -> ParEphemeris:
    if "F0" not in par and "P0" not in par:
        raise InputError(f"{par.path}: not a par file: it has neither F0 nor P0")
    reader = ParInTdb(par)
    spin = reader.frequencies(_spin(par))
    f0, f1, f2 = (*spin, 0.0, 0.0)[:3]
    fields = {
        "epoch": reader.date("PEPOCH"),
        "f0": f0,
        "f1": f1,
        "f2": f2,
        "higher": spin[3:],
        "orbit": read_binary_orbit(reader),
        "file": par.path,
        "clock": IXPE_CLOCK,
        "irregularities": (*_glitches(reader), *_waves(reader), *_offsets(reader)),
        "name": par.text("PSR") or par.text("PSRJ") or par.text("PSRB"),
        "position": _position(par),
        "start": _limit(par, "START", -math.inf),
        "finish": _limit(par, "FINISH", math.inf),
        "unread": tuple(_unread_stretches(par)),
    }
    arrival = _reference_arrival(reader)
    if par.text("EPHEM") == "DE200":
        reader.notes.append(
            f"{par.path.name} rests on DE200; a later solar system moves its phase 0 a little"
        )
    offset = par.number("PHOFF", 0.0)
    # Only now has every term been asked for.
    findings = (*_phase_zero_findings(par), *_unused_term_findings(par))
    return ParEphemeris(fields | {"notes": tuple(reader.notes), "findings": findings}, arrival, offset)


def read_ephemeris(path: Path) -> ParEphemeris:
    """Read a par file. Its dates become seconds of TDB on IXPE's clock."""
    try:
        return _ephemeris(read_par(path))
    except ArithmeticError:
        raise InputError(f"{path}: a term is out of all range, so no phase can be computed") from None
