"""How often the checks warn of a true model, and how often they name a change of 6σ along its own axis.

The events are drawn by `flight.py`, so none of them comes from this package.
"""

import shutil
from dataclasses import dataclass, field

import numpy as np

import xpolfit as xp

from .claim_scenes import flight_module
from .common import main, print_header, print_row, repeat

SPAN = 1.7e5  # Seconds, of which 59% are good.
FREQUENCY = 0.8  # Hz
DEGREE = 0.2
SIGMAS = 6.0
SIZE = 30.0  # The σ of the nebula, in arcsec.
APERTURE = {"source": 60, "position": (45, 0)}
OFF_REGION = {**APERTURE, "background": (150, 280)}
FIELD = {"field": 120, "position": (45, 0)}
NEBULA = "skygauss*polqu*powerlaw"


@dataclass(frozen=True)
class Scene:
    """A power law of index 2, and how it is loaded and fitted. With no `background` it is alone."""

    norm: float = 0.1
    degree: float = DEGREE
    detectors: tuple = (1,)
    observations: int = 1
    background: bool = False
    sigma: float = 0.0
    weighted: bool = False
    pulsed: bool = False
    load: dict = field(default_factory=lambda: APERTURE)
    split: dict = field(default_factory=dict)
    spectra: bool = False
    expression: str = "polqu*powerlaw"


TRUE_MODELS = {
    "60 events": Scene(norm=1e-4),
    "600 events": Scene(norm=1e-3),
    "60,000 events": Scene(),
    "Degree 0.9, three detectors": Scene(norm=0.02, degree=0.9, detectors=(1, 2, 3)),
    "Weighted, with an off region": Scene(norm=0.01, weighted=True, background=True, load=OFF_REGION),
    "As faint as its background": Scene(norm=6e-4, degree=0.5, background=True, load=OFF_REGION),
    "A third of its background": Scene(norm=2e-4, degree=0.5, background=True, load=OFF_REGION),
    "24 bins of time": Scene(norm=0.01, split={"time": 24}),
    "Pulsing, with an off region": Scene(norm=0.005, pulsed=True, background=True, load=OFF_REGION),
    "Two observations": Scene(norm=0.01, observations=2),
    "Stokes spectra": Scene(spectra=True, detectors=(1, 2), norm=0.05),
    "A nebula on a field": Scene(norm=0.02, sigma=SIZE, background=True, load=FIELD, expression=NEBULA),
}


@dataclass(frozen=True)
class Photons:
    """What a change may depend on."""

    time: np.ndarray
    energy: np.ndarray
    place: np.ndarray
    detector: int
    observation: int

    @property
    def elapsed(self):
        return self.time % 1e7 / SPAN

    @property
    def phase(self):
        return self.time * FREQUENCY % 1


@dataclass(frozen=True)
class Change:
    """A pattern of q + iu, or of the flux, and the finding that names it."""

    axis: str
    pattern: str
    scene: Scene = field(default_factory=Scene)
    of_flux: bool = False


PATTERNS = {
    "trend in time": lambda at: 1j * (2 * at.elapsed - 1),
    "step in time": lambda at: 1.0 * (at.elapsed > 0.37),
    "a tenth of the time": lambda at: 1j * (np.abs(at.elapsed - 0.61) < 0.05),
    "1.3 turns in time": lambda at: np.exp(2j * np.pi * 1.3 * at.elapsed),
    "8.4 turns in time": lambda at: np.exp(-2j * np.pi * 8.4 * at.elapsed),
    "first harmonic": lambda at: 1j * np.cos(2 * np.pi * at.phase + 1),
    "second harmonic": lambda at: np.cos(4 * np.pi * at.phase + 1),
    "one turn in a cycle": lambda at: np.exp(2j * np.pi * at.phase),
    "a fifth of the cycle": lambda at: 1.0 * (np.abs(at.phase - 0.43) < 0.1),
    "slope in energy": lambda at: (at.energy.clip(max=8) - 4) / 4,
    "step at 4 keV": lambda at: 1j * (at.energy > 4),
    "one of three detectors": lambda at: (at.detector == 2) * np.ones(len(at.time)),
    "one of two observations": lambda at: 1j * at.observation * np.ones(len(at.time)),
    "east against west": lambda at: 1j * (at.place.real > 0),
    "radial": lambda at: np.exp(2j * np.arctan2(at.place.real, at.place.imag)),
    "flux: trend in time": lambda at: 2 * at.elapsed - 1,
    "flux: first harmonic": lambda at: np.cos(2 * np.pi * at.phase + 1),
}
_NEBULA = Scene(norm=0.3, sigma=SIZE, background=True, load=FIELD, expression=NEBULA)
CHANGES = [
    *(Change("time", name) for name in list(PATTERNS)[:5]),
    *(Change("phase", name) for name in list(PATTERNS)[5:9]),
    Change("energy", "slope in energy"),
    Change("energy", "step at 4 keV"),
    Change("detector", "one of three detectors", Scene(norm=0.03, detectors=(1, 2, 3))),
    Change("observation", "one of two observations", Scene(norm=0.05, observations=2)),
    Change("region", "east against west", Scene(norm=0.2, sigma=SIZE, load={"halves": True})),
    Change("position", "east against west", _NEBULA),
    Change("position", "radial", _NEBULA),
    Change("time", "flux: trend in time", of_flux=True),
    Change("phase", "flux: first harmonic", of_flux=True),
]


def _good_times(flight, observation):
    return flight.good_times(SPAN, 1e7 * observation)


def _parts(flight, scene, observation, stokes=None, flux=None):
    """What `flight.observe` takes. `stokes` and `flux` give q + iu and a factor for `Photons`."""
    gti = _good_times(flight, observation)

    def parts(rng, du):
        def polarization(time, energy, place):
            return stokes(Photons(time, energy, place, du, observation))

        options = {"sigma": scene.sigma, "weighted": scene.weighted}
        degree = scene.degree
        angle = 0
        if stokes:
            degree = lambda *where: np.abs(polarization(*where))  # noqa: E731
            angle = lambda *where: np.degrees(np.angle(polarization(*where))) / 2  # noqa: E731
        if flux:
            options |= {"flux": lambda time: flux(Photons(time, time, time, du, observation)), "peak": 1.6}
        lists = [flight.source(rng, du, gti, scene.norm, 2, degree, angle, **options)]
        if scene.background:
            lists.append(flight.background(rng, du, gti, weight="photon" if scene.weighted else None))
        return lists

    return parts


def _load(flight, scene, folders):
    options = {"caldb": flight.CALDB, "ephemeris": (flight.T0, FREQUENCY), **scene.load}
    if scene.weighted:
        options["weights"] = "moments"
    if options.pop("halves", False):
        regions = []
        for side, degrees in (("east", 45 + 60 / 3600), ("west", 45 - 60 / 3600)):
            regions.append(folders[0].parent / f"{side}.reg")
            regions[-1].write_text(f'fk5\nbox({degrees},0,119.9",240",0)\n')
        options |= {"source": regions, "extended": True}
    data = xp.load(*folders, **options)
    if scene.split:
        data = data.split(**scene.split)
    return data.to_spectra() if scene.spectra else data


def _findings(scene, rng, stokes=None, flux=None):
    """The findings that a fit adds to those of its data."""
    flight = flight_module()
    folders = []
    for observation in range(scene.observations):
        parts = _parts(flight, scene, observation, stokes, flux)
        gti = _good_times(flight, observation)
        seed = int(rng.integers(2**31))
        folders.append(flight.observe(gti, parts, seed, scene.detectors, f"0{observation + 1}000001"))
    data = _load(flight, scene, folders)
    model = xp.Model(scene.expression)
    if scene.pulsed:
        model["norm"].vary("phase")
    if scene.expression == NEBULA:
        model["sigma"].freeze(SIZE)
    fit = xp.fit(data, model)
    for folder in folders:
        shutil.rmtree(folder.parent)
    return fit.findings


def _is_of_residuals(finding):
    return " along " in finding.message or finding.kind in _OF_NO_AXIS


_OF_NO_AXIS = ("poor_fit", "radial_profile", "polarization_missed", "off_region_polarized")


def _prepare_true(name):
    return TRUE_MODELS[name]


def _true_trial(scene, rng):
    flux = (lambda at: 1 + 0.5 * np.cos(2 * np.pi * at.phase)) if scene.pulsed else None
    return {"warned": any(map(_is_of_residuals, _findings(scene, rng, flux=flux)))}


def _noncentrality(change):
    """The χ² that the pattern, at an amplitude of 1, adds for one who knows its shape and nothing else.

    It is Σ w (z − z̄)² over the events at 2–8 keV, for z = q + iu, with w = μ²/2; for the flux, w = 1. On the
    sky and in energy, z is first averaged over what the PSF and the RMF cannot tell apart.
    """
    flight = flight_module()
    scene = change.scene
    rng = np.random.default_rng(0)
    columns = {"pattern": [], "mu": [], "cell": []}
    repeats = 10
    for observation in range(scene.observations):
        for du in scene.detectors:
            true = {}

            def record(time, energy, place, true=true, du=du, observation=observation):
                true["photons"] = Photons(time, energy, place, du, observation)
                return 0 * time

            gti = _good_times(flight, observation)
            events = flight.source(rng, du, gti, repeats * scene.norm, 2, record, 0, sigma=scene.sigma)
            seen = events["place"] + flight._blur(rng, du, events, False)
            kept = (events["channel"] >= 50) & (events["channel"] < 200)
            kept &= np.abs(seen) < (120 if scene.sigma else 60)
            response = flight._response(du, False)
            mu = np.interp(true["photons"].energy, (response["low"] + response["high"]) / 2, response["mu"])
            cell = rng.permutation(len(mu)) + 1e8 * (du + 3 * observation)
            if change.axis == "energy":
                cell = events["channel"]
            elif change.axis == "region":
                cell = seen.real > 0
            elif change.axis == "position":
                cell = np.floor(seen.real / 10) + 100 * np.floor(seen.imag / 10)
            columns["pattern"].append(PATTERNS[change.pattern](true["photons"])[kept] + 0j)
            columns["mu"].append(np.column_stack([mu, events["channel"]])[kept])
            columns["cell"].append(cell[kept])
    pattern, cell = np.concatenate(columns["pattern"]), np.concatenate(columns["cell"])
    mu, channel = np.concatenate(columns["mu"]).T
    if change.of_flux:
        return np.var(pattern) * len(pattern) / repeats
    channel = channel.astype(int)
    mean_mu = (np.bincount(channel, mu) / np.bincount(channel).clip(min=1))[channel]
    cell = np.unique(cell, return_inverse=True)[1]
    weight = mean_mu**2 / 2 if change.axis in ("time", "phase") else mean_mu * mu / 2
    information = np.bincount(cell, weight)
    means = (
        np.bincount(cell, weight * pattern.real) + 1j * np.bincount(cell, weight * pattern.imag)
    ) / information
    return information @ np.abs(means - np.average(means, weights=information)) ** 2 / repeats


def _prepare_change(number, amplitude):
    return CHANGES[number], amplitude


def _change_trial(prepared, rng):
    change, amplitude = prepared
    pattern = PATTERNS[change.pattern]
    if change.of_flux:
        findings = _findings(change.scene, rng, flux=lambda at: 1 + amplitude * pattern(at))
    else:
        findings = _findings(change.scene, rng, stokes=lambda at: DEGREE + amplitude * pattern(at))
    subject = "the flux varies" if change.of_flux else "in Q and U"
    named = [f"{subject} along {change.axis} " in finding.message for finding in findings]
    others = [_is_of_residuals(finding) for finding, right in zip(findings, named, strict=True) if not right]
    return {"named": any(named), "other": any(others)}


def false_alarms(name, simulations, executor=None):
    """Whether each fit of a true model got a finding from its residuals."""
    seed = list(TRUE_MODELS).index(name)
    return repeat(_prepare_true, _true_trial, (name,), simulations, seed, executor)["warned"]


def changes_named(number, simulations, executor=None):
    """Whether each steady fit named a change along its axis, and whether it gave any other finding."""
    amplitude = SIGMAS / np.sqrt(_noncentrality(CHANGES[number]))
    return repeat(_prepare_change, _change_trial, (number, amplitude), simulations, 100 + number, executor)


def report(simulations, executor):
    """The share of true models that get a finding, and the share of changes of 6σ that are named."""
    print_header("True model", "Warned")
    for name in TRUE_MODELS:
        print_row(name, f"{false_alarms(name, simulations, executor).sum()} of {simulations}")
    print()
    print_header("Axis", "Change", "Named", "Another finding")
    for number, change in enumerate(CHANGES):
        found = changes_named(number, simulations, executor)
        print_row(change.axis, change.pattern, f"{found['named'].mean():.0%}", f"{found['other'].mean():.0%}")


if __name__ == "__main__":
    main(report, 100)
