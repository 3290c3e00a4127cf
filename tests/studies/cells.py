"""The precision that a field's cells lose against exact positions, by Fisher's information.

python -m tests.studies.cells
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve

from xpolfit import Instrument
from xpolfit.data.field._cells import cells, smoothed
from xpolfit.instrument._psf import CircularPsf

PIXEL, RADIUS, FINE = 2.6, 280.0, 2  # "Exact" positions are those of pixels divided FINE times.


@dataclass
class Source:
    """Its share of the field's events, its shape before the PSF, and whether its angle is radial."""

    share: float
    shape: np.ndarray
    radial: bool = False


def grid(fine):
    steps = (np.arange(220 * fine) + 0.5) * PIXEL / fine - 110 * PIXEL
    return steps + 1j * steps[:, None]


def scenes():
    z = grid(FINE)

    def gauss(sigma, at=0):
        return np.exp(-0.5 * np.abs(z - at) ** 2 / sigma**2)

    ring = (np.abs(np.abs(z) - 95) < 2).astype(float)
    clumps = gauss(6, 40 + 25j) * 6 + gauss(12, -35 + 10j) + gauss(30, -20j) / 4 + gauss(3, 5 - 60j) * 10
    return {
        "faint point": [Source(0.05, gauss(0.5))],
        "point in a nebula": [Source(0.08, gauss(0.5)), Source(0.4, gauss(20))],
        "off-centre point": [Source(0.2, gauss(0.5, 70 - 110j))],
        "two points 30″ apart": [Source(0.3, gauss(0.5)), Source(0.05, gauss(0.5, 30j))],
        "thin ring": [Source(0.7, ring)],
        "thin ring, radial": [Source(0.7, ring, radial=True)],
        "clumpy template": [Source(0.5, clumps)],
    }


def errors(sources, cell, rate):
    """Of the fluxes, with a fitted background, and of the degrees. `cell` is −1 outside the field."""
    inside = cell >= 0

    def summed(image):
        values = np.asarray(image, dtype=complex)[inside]
        return np.bincount(cell[inside], values.real) + 1j * np.bincount(cell[inside], values.imag)

    def deviations(images):
        slopes, counts = np.array([summed(image) for image in images]), summed(rate).real
        return np.sqrt(np.diag(np.linalg.inv((slopes / np.maximum(counts, 1e-300) @ slopes.conj().T).real)))

    fluxes = deviations([intensity for intensity, _ in sources] + [np.ones(cell.shape)])[:-1]
    return np.append(fluxes, deviations([linear for _, linear in sources]))


def losses(scene, events, seed=1):
    """The number of cells, and the largest relative growth of an error."""
    instrument, z = Instrument(), grid(FINE)
    psf = CircularPsf(instrument._optics("psf", instrument._origins[0]))
    kernel = psf.density(z[1:, 1:] - z[len(z) // 2, len(z) // 2])
    covered = np.abs(grid(1)) < RADIUS
    inside = np.kron(covered, np.ones((FINE, FINE), dtype=bool))
    sources = []
    for source in scene:
        intensity = fftconvolve(source.shape, kernel, "same").clip(0)
        linear = (
            fftconvolve(source.shape * (z / np.abs(z)) ** 2, kernel, "same") if source.radial else intensity
        )
        sources.append([each * source.share / intensity[inside].sum() for each in (intensity, linear)])
    rate = sum(each[0] for each in sources) + (1 - sum(source.share for source in scene)) / inside.sum()
    mean = (events * rate).reshape(220, FINE, 220, FINE).sum(axis=(1, 3)) * covered
    counts = np.random.default_rng(seed).poisson(mean)
    cell = cells(smoothed(counts, covered * 1.0), covered * 1.0, grid(1), psf.density(grid(1)))
    exact = np.where(inside, np.arange(inside.size).reshape(inside.shape), -1)
    coarse = np.kron(cell, np.ones((FINE, FINE), dtype=int))
    return int(cell.max()) + 1, float(
        (errors(sources, coarse, rate) / errors(sources, exact, rate)).max() - 1
    )


def main():
    sizes = 30_000, 100_000, 10_000_000
    print(f"{'Events in a detector':24}" + "".join(f"{size:>20,}" for size in sizes))
    for name, scene in scenes().items():
        found = [losses(scene, size) for size in sizes]
        print(f"{name:24}" + "".join(f"{count:>7} cells {loss:6.2%}" for count, loss in found))


if __name__ == "__main__":
    main()
