"""The files that the cases read."""

from pathlib import Path

from astropy.io import fits

import xpolfit as xp

from . import cases

SHARED = Path(__file__).resolve().parents[3] / "shared" / "data" / "events"
PULSAR = {"A": 0.4, "psi": 40, "incl": 60, "obliq": 35, "phi0": 0.2, "PhoIndex": 1.2, "norm": 0.15}
PULSAR |= {"A.cos1": -0.15, "norm.cos1": 0.09}
NEBULA = {"polqu.q": -0.15, "polqu.u": 0.26, "powerlaw.PhoIndex": 1.5, "powerlaw.norm": 3e-3, "sigma": 20}
NEBULA |= {"polqu_5.q": 0.4, "polqu_5.u": 0, "powerlaw_6.PhoIndex": 2.1, "powerlaw_6.norm": 2.4e-2}
BRIGHTER = {"powerlaw.norm": 0.03, "powerlaw_6.norm": 0.24}
FLIGHT = {"psf": "sky", "leakage": True, "dead_time": True, "background_rate": 1e-3}


def _as_flown(folder):
    """Mark simulated files as the pipeline does, and move the detectors' images 5″ apart."""
    for shift, path in enumerate(sorted(folder.glob("*evt2.fits"))):
        with fits.open(path, mode="update") as file:
            file["EVENTS"].header["XPCHRG"] = True
            file["EVENTS"].data["X"] += 2 * (shift - 1)


def _recipes():
    """A model, the events in 2–8 keV on three detectors, and options for `simulate`."""
    steady, nebula = xp.Model(cases.STEADY).set(cases.TRUTH), xp.Model(cases.NEBULA).set(NEBULA)
    pulsar, folded = cases.beamed().set(PULSAR), {"ephemeris": cases.EPHEMERIS}
    return {
        "small": (steady, 1e5, {}),
        "large": (steady, 1e7, {}),
        "faint_pulsar": (pulsar, 29_000, folded),
        "pulsar": (pulsar, 2.5e6, folded),
        "blazar": (steady.copy().set(PhoIndex=2.3, norm=0.1), 1e5, {"background_rate": 1e-3}),
        "nebula": (nebula, 1e5, {"background_rate": 1e-4}),
        "small_field": (nebula, 1e5, {"background_rate": 1e-5}),
        "large_field": (nebula, 1e7, {"background_rate": 1e-5}),
        "flown_point": (steady, 1e5, FLIGHT),
        "flown_nebula": (nebula.copy().set(BRIGHTER), 1e5, FLIGHT),
        "spectra": (steady, 4e5, {"kind": "spectra"}),
    }


def folder(name, scratch, scale):
    """At the usual size, the blazar and the nebula are the reference data if those are at hand."""
    if scale == 1 and name in ("blazar", "nebula") and (SHARED / name).is_dir():
        return SHARED / name
    made = scratch / f"{name}_{scale:g}"
    if not made.exists():
        model, events, options = _recipes()[name]
        xp.simulate(model, scale * events / xp.mdp(model, 1).counts, seed=1, output=made, **options)
        if options is FLIGHT:
            _as_flown(made)
    return made
