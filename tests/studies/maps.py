"""False detections in unpolarized maps, and the errors of polarized ones.

python -m tests.studies.maps [--simulations N] [--workers N]
"""

import tempfile
from dataclasses import replace

import numpy as np

import xpolfit as xp
from xpolfit.data import Data, datasets

from . import common

RADIUS = 180.0
# The source's events and its σ in arcsec, the background's events, the pixel and the smoothing.
CASES = {
    "bright nebula": (60_000, 45.0, 10_000, 30.0, 0.0),
    "faint nebula": (3000, 35.0, 6000, 30.0, 0.0),
    "small pixels": (20_000, 35.0, 5000, 10.0, 0.0),
    "smoothed by one pixel": (20_000, 35.0, 5000, 15.0, 15.0),
    "smoothed by three pixels": (20_000, 35.0, 5000, 5.0, 15.0),
}


def prepare(case, degree):
    """One detector's field, whose events each trial replaces."""
    with tempfile.TemporaryDirectory() as folder:
        xp.simulate(common.truth(0), 3e5, instrument=common.DU1, seed=1, output=folder)
        (data,) = datasets(xp.load(folder, field=RADIUS, position=(45, 45)))
    whole = replace(data.field, whole=True, coverage=(np.abs(data.field.offsets) < RADIUS) * 1.0)
    return replace(data, field=whole), CASES[case], degree


def draw(data, source, sigma, background, degree, rng):
    """A Gaussian nebula polarized north to south, on a flat background with a flat spectrum."""
    at = data.field.offsets[data.field.coverage > 0]
    shape = np.exp(-0.5 * np.abs(at) ** 2 / sigma**2) * (np.abs(at) < 0.8 * RADIUS)
    on = np.repeat(at, rng.poisson(source * shape / shape.sum()))
    off = rng.choice(at, rng.poisson(background))
    channel = np.append(rng.choice(data.source.channel, len(on)), rng.integers(0, data.source.size, len(off)))
    angle, at = rng.uniform(0, 2 * np.pi, len(channel)), np.append(on, off)
    # Turning an event by 90° with this chance leaves the density 1 + m cos 2ψ.
    modulation = degree * data.modulation[channel] * (np.arange(len(at)) < len(on))
    angle += np.pi * (rng.random(len(at)) < -modulation * np.cos(angle))
    columns = {"channel": channel, "x": np.cos(angle), "y": np.sin(angle), "east": at.real, "north": at.imag}
    return Data([replace(data, source=replace(data.source, time=None, place=None, **columns))])


def trial(prepared, rng):
    data, (source, sigma, background, pixel, smooth), degree = prepared
    picture = xp.polarization_map(draw(data, source, sigma, background, degree, rng), pixel, smooth=smooth)
    found = {"best": np.nanmax(picture.detection, initial=0), "trials": picture.trials}
    at = np.abs(picture.north).argmin(), np.abs(picture.east - 60).argmin()
    return found | {
        name: getattr(picture, name)[at] for name in ("q", "q_error", "intensity", "intensity_error")
    }


def study(case, degree, count, executor=None):
    return common.repeat(prepare, trial, (case, degree), count, 15, executor)


def report(simulations, executor):
    """Unpolarized maps that hold a detection; and q in a pixel 60″ out, for a degree of 0.5."""
    names = "Trials", "With 99%", "With 90%", "Bias of q (σ)", "Pull width", "68%", "90%"
    common.print_header("Map", *names)
    for case in CASES:
        null, polarized = (
            study(case, 0.0, simulations, executor),
            study(case, 0.5, simulations // 4, executor),
        )
        shares = [f"{np.mean(null['best'] >= level):.2%}" for level in (0.99, 0.9)]
        known = np.isfinite(polarized["q"])
        pulls = common.summarise(polarized["q"][known] - 0.5, polarized["q_error"][known])
        common.print_row(case, f"{null['trials'].mean():.0f}", *shares, *common.cells(pulls))


if __name__ == "__main__":
    common.main(report, 4000)
