"""The binary orbit of a par file, whichever model describes it."""

import math
from dataclasses import replace

from xpolfit._errors import InputError
from xpolfit.data.timing._direction import MILLIARCSEC
from xpolfit.data.timing._orbit import SOLAR_MASS, YEAR, AscendingNode, Orbit, Periastron
from xpolfit.data.timing._par_units import ParInTdb
from xpolfit.formats import DAY, ParFile

_FROM_NODE = ("ELL1", "ELL1H", "ELL1K")
_BLANDFORD_TEUKOLSKY = ("BT", "BTX", "BT_PIECEWISE")
_DAMOUR_DERUELLE = ("DD", "DDH", "DDS", "DDK", "DDGR")
_FASTEST = 0.1  # Of the speed of light. An orbit that is faster has its terms in wrong units.


def _model(par: ParFile) -> str:
    """The binary model. TEMPO2's T2 stands for the one whose terms are there."""
    model = par.text("BINARY")
    if model == "T2":
        return "ELL1" if "TASC" in par else "DD"
    known = (*_FROM_NODE, *_BLANDFORD_TEUKOLSKY, *_DAMOUR_DERUELLE)
    if model not in known:
        raise InputError(f"{par.path}: BINARY {model} is not supported, only {', '.join(known)} and T2")
    return model


def _frequencies(reader: ParInTdb) -> tuple[float, ...]:
    """The orbital frequency in Hz, and its derivatives."""
    par = reader.par
    if "FB0" in par:
        par.skip("PB", "PBDOT")  # A timing program may print them too.
        return reader.frequencies(par.series("FB"))
    period = par.positive("PB") * DAY
    change = reader.rate("PBDOT") + reader.rate("XPBDOT")
    if "FB1" in par and not change:
        return reader.frequencies(par.series("FB", first=1 / period))
    return reader.frequencies([1 / period, -change / period**2])


def _periastron_advance(par: ParFile, name: str = "OMDOT") -> float:
    """In radians a second."""
    return math.radians(par.number(name, 0.0)) / YEAR


def _node(reader: ParInTdb) -> AscendingNode:
    par = reader.par
    eccentricity = par.number("ECC", 0.0)
    angle = math.radians(par.number("OM", 0.0))
    par.skip("T0")
    if "EPS1" not in par and "EPS2" not in par:
        return AscendingNode(eccentricity * math.sin(angle), eccentricity * math.cos(angle))
    if eccentricity:
        reader.notes.append(f"the orbit of {par.path.name} is that of EPS1 and EPS2, and its ECC is not used")
    rates = [reader.rate("EPS1DOT"), reader.rate("EPS2DOT")]
    return AscendingNode(par.number("EPS1", 0.0), par.number("EPS2", 0.0), *rates)


def _with_turning_node(orbit: Orbit, node: AscendingNode, par: ParFile) -> Orbit:
    """ELL1k, as the same orbit counted from a periastron that advances."""
    eccentricity = math.hypot(node.eps1, node.eps2)
    angle = math.atan2(node.eps1, node.eps2)
    advance = _periastron_advance(par)
    anomalistic = orbit.frequencies[0] - advance / (2 * math.pi)
    to_periastron = angle / (2 * math.pi * anomalistic)
    growth = eccentricity * par.number("LNEDOT", 0.0) / YEAR
    shape = Periastron(eccentricity, angle + advance * to_periastron, growth, advance)
    frequencies = (anomalistic, *orbit.frequencies[1:])
    return replace(orbit, epoch=orbit.epoch + to_periastron, frequencies=frequencies, shape=shape)


def _with_relativity(orbit: Orbit, shape: Periastron, par: ParFile) -> Orbit:
    """DDGR: the post-Keplerian terms from the two masses (Taylor & Weisberg 1989, ApJ 345, 434)."""
    total = par.positive("MTOT") * SOLAR_MASS
    companion = par.positive("M2") * SOLAR_MASS
    pulsar = total - companion
    par.skip("SINI", "DR", "DTH")
    e = shape.eccentricity
    motion = 2 * math.pi * orbit.frequencies[0]
    speed = (total * motion) ** (1 / 3)  # In units of c.
    advance = 3 * motion * speed**2 / (1 - e**2) + _periastron_advance(par, "XOMDOT")
    enhancement = (1 + 73 / 24 * e**2 + 37 / 96 * e**4) / (1 - e**2) ** 3.5
    period_change = -192 * math.pi / 5 * speed**5 * enhancement * pulsar * companion / total**2
    frequencies = [*orbit.frequencies, 0.0]
    frequencies[1] -= period_change * frequencies[0] ** 2
    return replace(
        orbit,
        shape=replace(shape, angle_rate=advance),
        frequencies=tuple(frequencies),
        einstein=e / motion * speed**2 * companion * (pulsar + 2 * companion) / total**2,
        shapiro_range=companion,
        sine_inclination=min(orbit.axis * motion * total / (speed * companion), 1.0),
    )


def _with_proper_motion(orbit: Orbit, shape: Periastron, par: ParFile) -> Orbit:
    """DDK: the drift of x and ω as the line of sight moves (Kopeikin 1996, ApJ 467, L93)."""
    inclination = math.radians(par.number("KIN"))
    node = math.radians(par.number("KOM"))
    if par.text("BINARY") == "T2":  # It counts both angles by the IAU's convention.
        inclination = math.pi - inclination
        node = math.pi / 2 - node
    if par.text("K96") in ("N", "0", "FALSE"):
        return orbit
    east = par.number("PMRA", par.number("PMELONG", 0.0)) * MILLIARCSEC / YEAR
    north = par.number("PMDEC", par.number("PMELAT", 0.0)) * MILLIARCSEC / YEAR
    tilting = north * math.cos(node) - east * math.sin(node)
    turning = (east * math.cos(node) + north * math.sin(node)) / math.sin(inclination)
    return replace(
        orbit,
        axis_rate=orbit.axis_rate + orbit.axis * tilting / math.tan(inclination),
        shape=replace(shape, angle_rate=shape.angle_rate + turning),
    )


def _with_shapiro_delay(orbit: Orbit, reader: ParInTdb) -> Orbit:
    """Its range and shape come from M2 and the inclination, or from H3 and STIGMA."""
    par = reader.par
    third_harmonic = par.number("H3", 0.0)
    ratio = par.number("STIGMA", 0.0)
    mass = par.number("M2", 0.0) * SOLAR_MASS
    par.skip("H4", "NHARMS", "SINI", "KIN", "KOM", "K96")
    if third_harmonic and ratio:
        mass = third_harmonic / ratio**3
        sine = 2 * ratio / (1 + ratio**2)
    elif third_harmonic:
        # The first two harmonics of the delay are then a part of A1 and the eccentricity already.
        size = abs(third_harmonic) * 1e6
        reader.notes.append(f"the Shapiro delay's higher harmonics (H3 = {size:.2g} µs) are left out")
        return orbit
    elif "SHAPMAX" in par:
        sine = 1 - math.exp(-par.number("SHAPMAX"))
    elif "KIN" in par:
        sine = math.sin(math.radians(par.number("KIN")))
    else:
        sine = par.number("SINI", 0.0)
    if not 0 <= sine <= 1:
        raise InputError(f"{par.path}: SINI is {sine:g}, not from 0 to 1")
    return replace(orbit, shapiro_range=mass, sine_inclination=sine)


def _keplerian(reader: ParInTdb, model: str) -> Orbit:
    par = reader.par
    shape: AscendingNode | Periastron
    if model in _FROM_NODE:
        shape = _node(reader)
        eccentricity = math.hypot(shape.eps1, shape.eps2)
    else:
        eccentricity = par.number("ECC", 0.0)
        angle = math.radians(par.number("OM", 0.0))
        advance = _periastron_advance(par)
        shape = Periastron(eccentricity, angle, reader.rate("EDOT"), advance, model in _DAMOUR_DERUELLE)
    if not 0 <= eccentricity < 1:
        raise InputError(f"{par.path}: the eccentricity is {eccentricity:g}, not from 0 to below 1")
    epoch = reader.date("TASC" if model in _FROM_NODE else "T0")
    frequencies = _frequencies(reader)
    axis = par.number("A1") * reader.second
    if not 0 <= 2 * math.pi * frequencies[0] * axis < _FASTEST:
        raise InputError(f"{par.path}: A1 and the period make no orbit; A1 is in light seconds, PB in days")
    return Orbit(epoch, frequencies, axis, shape, reader.rate("A1DOT"))


def read_binary_orbit(reader: ParInTdb) -> Orbit | None:
    """The orbit, or None if the par file names no BINARY model."""
    par = reader.par
    if not par.text("BINARY"):
        return None
    model = _model(par)
    orbit = _keplerian(reader, model)
    shape = orbit.shape
    if isinstance(shape, AscendingNode):
        if model == "ELL1K" or par.number("OMDOT", 0.0):
            orbit = _with_turning_node(orbit, shape, par)
        return _with_shapiro_delay(orbit, reader)
    orbit = replace(orbit, einstein=par.number("GAMMA", 0.0))
    par.skip("A0", "B0", "DR", "DTH")  # Aberration and the orbit's deformation come to microseconds.
    if model == "DDGR":
        return _with_relativity(orbit, shape, par)
    if model in _BLANDFORD_TEUKOLSKY:
        par.skip("M2", "SINI")  # The model has no Shapiro delay.
        return orbit
    if "KIN" in par and "KOM" in par:
        orbit = _with_proper_motion(orbit, shape, par)
    return _with_shapiro_delay(orbit, reader)
