"""How often `load` reports an offset or a neighbour: where there is none, and where there is one.

python -m tests.studies.pointing [--simulations N] [--workers N]

The events are drawn by ../shared/cases/flight.py, which uses none of this package's code.
"""

import importlib
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import xpolfit as xp

from . import common

SPAN = 1.7e5  # Seconds, of which 1e5 are good. A norm of 0.001 then gives 400 counts in each detector.
NEIGHBOUR_KINDS = {
    "source_off_target",
    "different_sources",
    "source_off_position",
    "neighbour_in_source_region",
    "neighbour_in_off_region",
    "uneven_off_region",
    "field_off_the_peak",
}
TRIANGLE = np.exp(2j * np.pi * np.arange(3) / 3) / np.sqrt(3)  # Three images that lie 1″ apart.


@dataclass(frozen=True)
class Scene:
    """Sources as (norm, east + i north in arcsec, σ in arcsec), on the usual background."""

    sources: tuple[tuple[float, complex, float], ...]
    flight: bool = True
    apart: float = 0.0  # arcsec between the detectors' images.
    extended: bool = False


WITHOUT = {
    "faint point": Scene(((0.0005, 0, 0),)),
    "point, calibration's PSF": Scene(((0.005, 0, 0),), flight=False),
    "bright point": Scene(((0.3, 0, 0),)),
    "faint nebula": Scene(((0.003, 0, 20),)),
    "pulsar in a lopsided nebula": Scene(((0.02, 0, 0), (0.1, 20, 20)), extended=True),
}
WITH = {
    "faint point, 10″ apart": Scene(((0.0005, 0, 0),), apart=10),
    "point, 3″ apart": Scene(((0.005, 0, 0),), apart=3),
    "pulsar in a lopsided nebula, 10″ apart": Scene(((0.02, 0, 0), (0.1, 20, 20)), apart=10, extended=True),
    "equal neighbour in the off region": Scene(((0.002, 0, 0), (0.002, 220j, 0))),
    "neighbour of a third, 50″ away": Scene(((0.003, 0, 0), (0.001, 50, 0))),
}


def prepare(scene):
    sys.path.append(str(Path(__file__).resolve().parents[3] / "shared" / "cases"))
    return importlib.import_module("flight"), scene


def trial(prepared, rng):
    flight, scene = prepared
    gti = flight.good_times(SPAN)

    def parts(rng, du):
        sources = [flight.source(rng, du, gti, norm, 2, 0, 0, at, sigma) for norm, at, sigma in scene.sources]
        return [*sources, flight.background(rng, du, gti)]

    shifts = scene.apart * TRIANGLE
    folder = flight.observe(gti, parts, rng, shifts=shifts, flight=scene.flight)
    data = xp.load(folder, caldb=flight.CALDB, source=60, background=(150, 280), extended=scene.extended)
    shutil.rmtree(folder)
    offsets = np.array([complex(*facts["selection"].get("offset", (0, 0))) for facts in data.summary])
    left = shifts - offsets
    notes = [note for facts in data.summary for note in facts["notes"]]
    return {
        "offset": offsets.any(),
        "unmeasured": any("could not be measured" in note for note in notes),
        "neighbour": any(finding.kind in NEIGHBOUR_KINDS for finding in data.findings),
        "neighbour note": any("another source" in note for note in notes),
        "left": np.sqrt(np.mean(np.abs(left - left.mean()) ** 2)),
    }


def study(scene, count, executor=None):
    return common.repeat(prepare, trial, (scene,), count, 23, executor)


def report(simulations, executor):
    """The shares of observations with an offset or a neighbour reported, and the RMS offset that is left."""
    common.print_header("Scene", "Seeds", "Offset", "Not measured", "Neighbour", "Offset left")
    for scenes, count in ((WITHOUT, simulations), (WITH, max(simulations // 4, 1))):
        for name, scene in scenes.items():
            found = study(scene, count, executor)
            named = found["neighbour"] | found["neighbour note"]
            shares = [f"{flags.mean():.1%}" for flags in (found["offset"], found["unmeasured"], named)]
            common.print_row(name, count, *shares, f"{found['left'].mean():.2f}″")


if __name__ == "__main__":
    common.main(report, 200)
