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
    sizes: tuple[np.ndarray, ...] = ()  # The shape's derivatives by its sizes.


def grid(fine):
    steps = (np.arange(220 * fine) + 0.5) * PIXEL / fine - 110 * PIXEL
    return steps + 1j * steps[:, None]


def scenes():
    z = grid(FINE)

    def gauss(sigma, at=0):
        return np.exp(-0.5 * np.abs(z - at) ** 2 / sigma**2)

    ring = (np.abs(np.abs(z) - 95) < 2).astype(float)
    # A ring's two radii are told by its mean radius and its width.
    edge = np.abs(z) - 95
    band = np.exp(-0.5 * (edge / 5) ** 2)
    clumps = gauss(6, 40 + 25j) * 6 + gauss(12, -35 + 10j) + gauss(30, -20j) / 4 + gauss(3, 5 - 60j) * 10
    return {
        "faint point": [Source(0.05, gauss(0.5))],
        "point in a nebula": [
            Source(0.08, gauss(0.5)),
            Source(0.4, gauss(20), sizes=(gauss(20) * np.abs(z) ** 2,)),
        ],
        "off-centre point": [Source(0.2, gauss(0.5, 70 - 110j))],
        "two points 30″ apart": [Source(0.3, gauss(0.5)), Source(0.05, gauss(0.5, 30j))],
        "thin ring": [Source(0.7, ring)],
        "thin ring, radial": [Source(0.7, ring, radial=True)],
        "ring of free radii": [Source(0.7, band, sizes=(band * edge, band * edge**2))],
        "clumpy template": [Source(0.5, clumps)],
    }


def errors(sources, cell, rate):
    """By kind, with a fitted background. A "free flux" is fitted along with positions and sizes.

    `cell` is −1 outside the field.
    """
    inside = cell >= 0

    def summed(image):
        values = np.asarray(image, dtype=complex)[inside]
        return np.bincount(cell[inside], values.real) + 1j * np.bincount(cell[inside], values.imag)

    def deviations(images):
        slopes, counts = np.array([summed(image) for image in images]), summed(rate).real
        return np.sqrt(np.diag(np.linalg.inv((slopes / np.maximum(counts, 1e-300) @ slopes.conj().T).real)))

    slopes = {
        "flux": [intensity for intensity, *_ in sources],
        "position": [each for intensity, *_ in sources for each in np.gradient(intensity)],
        "size": [each for _, _, *sizes in sources for each in sizes],
    }
    every = deviations([each for images in slopes.values() for each in images] + [np.ones(cell.shape)])
    found = dict(
        zip(slopes, np.split(every, np.cumsum([len(each) for each in slopes.values()])), strict=False)
    )
    return found | {
        "free flux": found["flux"],
        "flux": deviations(slopes["flux"] + [np.ones(cell.shape)])[:-1],
        "degree": deviations([linear for _, linear, *_ in sources]),
    }


def growths(scene, events, seed=1):
    """The number of cells, and the largest relative growth of each kind of error."""
    instrument, z = Instrument(), grid(FINE)
    psf = CircularPsf.of_file(instrument._optics("psf", instrument._origins[0]))
    kernel = psf.density(z[1:, 1:] - z[len(z) // 2, len(z) // 2])
    covered = np.abs(grid(1)) < RADIUS
    inside = np.kron(covered, np.ones((FINE, FINE), dtype=bool))
    sources = []
    for source in scene:
        intensity = fftconvolve(source.shape, kernel, "same").clip(0)
        linear = (
            fftconvolve(source.shape * (z / np.abs(z)) ** 2, kernel, "same") if source.radial else intensity
        )
        # A change of size keeps the flux.
        sizes = (each - source.shape * each.sum() / source.shape.sum() for each in source.sizes)
        images = intensity, linear, *(fftconvolve(each, kernel, "same") for each in sizes)
        sources.append([each * source.share / intensity[inside].sum() for each in images])
    rate = sum(each[0] for each in sources) + (1 - sum(source.share for source in scene)) / inside.sum()
    mean = (events * rate).reshape(220, FINE, 220, FINE).sum(axis=(1, 3)) * covered
    counts = np.random.default_rng(seed).poisson(mean)
    cell = cells(smoothed(counts, covered * 1.0), covered * 1.0, grid(1), psf.density(grid(1)))
    exact = np.where(inside, np.arange(inside.size).reshape(inside.shape), -1)
    coarse = np.kron(cell, np.ones((FINE, FINE), dtype=int))
    found, best = errors(sources, coarse, rate), errors(sources, exact, rate)
    return int(cell.max()) + 1, {
        kind: (found[kind] / best[kind]).max() - 1 for kind in best if len(best[kind])
    }


def losses(scene, events):
    """The number of cells, and the largest growth of the error of a flux or a degree."""
    count, found = growths(scene, events)
    return count, max(found["flux"], found["degree"])


def main():
    kinds = "flux", "degree", "free flux", "position", "size"
    for size in (100_000, 30_000, 10_000_000):
        print(f"\n{size:<10,} events{'':7}{'cells':>6}" + "".join(f"{kind:>10}" for kind in kinds))
        for name, scene in scenes().items():
            count, found = growths(scene, size)
            print(f"{name:24}{count:6}" + "".join(f"{found[kind]:10.2%}" for kind in kinds if kind in found))


if __name__ == "__main__":
    main()
