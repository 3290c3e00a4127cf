"""The skies, the kinds of data and the models that the study of claims crosses.

Photons are drawn by flight.py of the shared folder, which uses none of this package's code. A sky gives about
4000 events, whose MDP99 is about 0.25.
"""

import importlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import xpolfit as xp

CASES = Path(__file__).resolve().parents[3] / "shared" / "cases"
SPAN = 40_000.0  # Seconds, of which about 60% are good time.
GAP = 30_000.0  # Seconds between two observations.
FREQUENCY = 0.8  # Hz
NORM = 0.032
ANGLE = 20.0
NEBULA_SIGMA = 25.0  # arcsec
SOFT_INDEX = 3.5
HARD_INDEX = 0.5

# True degrees near the threshold of detection of each kind of row.
NEAR_FOR_ALL = 0.25
NEAR_FOR_A_SEARCH = 0.3
NEAR_FOR_A_PART = 0.45
NEAR_FOR_A_COMPONENT = 0.75


def flight_module():
    """flight.py, imported in place."""
    if str(CASES) not in sys.path:
        sys.path.append(str(CASES))
    return importlib.import_module("flight")


def steady(time, energy, place):
    return np.full(len(time), ANGLE)


def turning(time, energy, place):
    return ANGLE + 300 * time / 86400


def swinging(time, energy, place):
    return ANGLE + 40 * np.sin(2 * np.pi * FREQUENCY * time)


def rotating_vector(time, energy, place):
    """The angle for an inclination of 60° and an obliquity of 30°."""
    inclination = np.radians(60)
    obliquity = np.radians(30)
    phase = 2 * np.pi * FREQUENCY * time
    across = -np.sin(obliquity) * np.sin(phase)
    along = np.sin(inclination) * np.cos(obliquity) - np.cos(inclination) * np.sin(obliquity) * np.cos(phase)
    return ANGLE + np.degrees(np.arctan2(across, along))


def point(draw, sky):
    return [draw(NORM, 2, sky.degree, sky.angle)]


def soft_beside_hard(draw, sky):
    """The target is the soft component. The hard one is polarized whatever the target is."""
    return [draw(2.7 * NORM, SOFT_INDEX, sky.degree, sky.angle), draw(0.12 * NORM, HARD_INDEX, 0.6, 70)]


def point_in_nebula(draw, sky):
    """The target is the point. The nebula is polarized whatever the target is."""
    return [draw(0.8 * NORM, 1.5, sky.degree, sky.angle), draw(2 * NORM, 2, 0.45, 90, sigma=NEBULA_SIGMA)]


@dataclass(frozen=True)
class Sky:
    """The truth: the target's degree and angle, and the function that draws it with anything beside it."""

    degree: float
    angle: Callable = steady
    sources: Callable = point

    @property
    def name(self):
        return f"{self.sources.__name__}, {self.angle.__name__}, degree {self.degree:g}"

    @property
    def unpolarized(self):
        """The same sky with an unpolarized target."""
        return replace(self, degree=0.0, angle=steady)


@dataclass(frozen=True)
class DataKind:
    """How a sky is observed, and the arguments with which it is loaded."""

    options: Mapping = field(default_factory=dict)
    background_rate: float = 0.0  # Counts/s/arcmin²
    weighted: bool = False
    as_spectra: bool = False
    observations: int = 1
    detectors: tuple = (1,)
    regions: bool = False  # The sources are widened, and two regions are taken from them.


_ON_AND_OFF = DataKind({"source": 60, "background": (150, 280)}, background_rate=4e-3)
DATA_KINDS = {
    "aperture": DataKind({"source": 60}),
    "off-region": _ON_AND_OFF,
    "field": DataKind({"field": 70}, background_rate=4e-3),
    "weights": replace(_ON_AND_OFF, options={**_ON_AND_OFF.options, "weights": "moments"}, weighted=True),
    "spectra": replace(_ON_AND_OFF, as_spectra=True),
    "observations": replace(_ON_AND_OFF, observations=2),
    "detectors": DataKind({"source": 60}, detectors=(1, 2)),
    "regions": DataKind({"extended": True}, regions=True),
}
_EVENTS = ("aperture", "off-region", "field", "weights", "observations")
_ALL = (*_EVENTS, "spectra")


def _observed(flight, sky, kind, gti, seed, obsid):
    def parts(rng, du):
        def draw(norm, *arguments, sigma=0):
            if kind.regions:  # They hold under half of the widened source.
                norm *= 2.5
                sigma += 30
            return flight.source(
                rng, du, gti, norm / len(kind.detectors), *arguments, sigma=sigma, weighted=kind.weighted
            )

        weight = "photon" if kind.weighted else None
        background = flight.background(rng, du, gti, kind.background_rate, weight=weight)
        return [*sky.sources(draw, sky), background]

    return flight.observe(gti, parts, seed, kind.detectors, obsid)


def draw_folders(sky, kind, seed):
    """The archive folder of each observation. `seed` is a list of whole numbers."""
    flight = flight_module()
    span = SPAN / kind.observations
    folders = []
    for number in range(kind.observations):
        gti = flight.good_times(span, number * (span + GAP))
        folders.append(_observed(flight, sky, kind, gti, [*seed, number], f"0{number + 1}000001"))
    return folders


def load(folders, kind):
    """The events of the folders, with phases."""
    flight = flight_module()
    options = dict(kind.options)
    if kind.regions:
        options["source"] = [folders[0].parent / "east.reg", folders[0].parent / "west.reg"]
        for path, ra in zip(options["source"], (45.01, 44.99), strict=True):
            path.write_text(f'fk5\ncircle({ra},0,35")\n')
    return xp.load(folders, caldb=flight.CALDB, ephemeris=(flight.T0, FREQUENCY), **options)


@dataclass(frozen=True)
class Analysis:
    """A model, the sky near its threshold that it describes, and the kinds of data that it suits.

    `other_rows` are the words that mark a row as another source's or a mean, and so not the target's.
    """

    expression: str
    sky: Sky
    data: tuple = _ALL
    split: Mapping = field(default_factory=dict)
    untie: Mapping = field(default_factory=dict)
    vary: Mapping = field(default_factory=dict)
    freeze: Mapping = field(default_factory=dict)
    other_rows: tuple = ()

    def model(self):
        model = xp.Model(self.expression)
        for name, axis in self.untie.items():
            model[name].untie(axis)
        for name, clock in self.vary.items():
            model[name].vary(clock)
        for name, value in self.freeze.items():
            model[name].freeze(value)
        return model


_PLAIN = "polconst*powerlaw"
_TWO_COMPONENTS = "polconst*powerlaw + polqu*powerlaw"
_TWO_SOURCES = "skypoint*polconst*powerlaw + skygauss*polqu*powerlaw"
_SUMS = ("total", "mean")


def _untied(name, axis, data=_ALL, **split):
    """The analyses with a degree and an angle for each place on an axis, and with one degree for all."""
    own = Analysis(_PLAIN, Sky(NEAR_FOR_A_PART), data, split, untie={"A": axis, "psi": axis})
    shared = Analysis(_PLAIN, Sky(NEAR_FOR_ALL), data, split, untie={"psi": axis})
    return {f"by-{name}": own, f"angle-by-{name}": shared}


def _changing(expression, angle, **vary):
    return Analysis(expression, Sky(NEAR_FOR_A_SEARCH, angle), _EVENTS, vary=vary, other_rows=_SUMS)


_IN_NEBULA = Analysis(
    _TWO_SOURCES,
    Sky(NEAR_FOR_A_PART, sources=point_in_nebula),
    ("field",),
    freeze={"sigma": NEBULA_SIGMA},
    other_rows=("skygauss", "polqu", "powerlaw_6", *_SUMS),
)
ANALYSES = {
    "steady": Analysis(_PLAIN, Sky(NEAR_FOR_ALL), tuple(DATA_KINDS)),
    "pollin": Analysis("pollin*powerlaw", Sky(NEAR_FOR_ALL)),
    **_untied("time", "time", time=4),
    **_untied("phase", "phase", phase=4),
    **_untied("energy", "energy", energy=[2, 3, 4, 8]),
    **_untied("phase-energy", "bin", phase=2, energy=[2, 3, 8]),
    **_untied("observation", "observation", ("observations",)),
    **_untied("region", "region", ("regions",)),
    **_untied("detector", "detector", ("detectors",)),
    "degree-in-time": Analysis(_PLAIN, Sky(NEAR_FOR_ALL), _EVENTS, vary={"A": "time"}),
    "degree-in-phase": Analysis(_PLAIN, Sky(NEAR_FOR_ALL), _EVENTS, vary={"A": "phase"}),
    "angle-in-time": _changing(_PLAIN, turning, psi="time"),
    "angle-in-phase": _changing(_PLAIN, swinging, psi="phase"),
    "rvm": _changing("rvm*powerlaw", rotating_vector),
    "two-components": Analysis(
        _TWO_COMPONENTS,
        Sky(NEAR_FOR_A_COMPONENT, sources=soft_beside_hard),
        freeze={"powerlaw.PhoIndex": SOFT_INDEX, "powerlaw_4.PhoIndex": HARD_INDEX},
        other_rows=("polqu", "powerlaw_4", *_SUMS),
    ),
    "two-sources": _IN_NEBULA,
    "pulsar-in-nebula": replace(
        _IN_NEBULA, sky=Sky(NEAR_FOR_A_PART, swinging, point_in_nebula), vary={"psi": "phase"}
    ),
}
