"""The shapes on the sky, against sums over their brightness as the manual defines it."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from xpolfit.models.sky import COMPONENTS, Brightness, Canvas, image_component

CENTRE = (83.6, 62.0)
CANVAS = Canvas(128, 2.6j * np.exp(0.4j), -2.6 * np.exp(0.4j), CENTRE)
WAVES = ([0, 1, 3, -2, 5], [0, 0, 2, 4, 1])  # Rows and columns of a transform.
# Each shape's sizes, the radii between which it shines, and its brightness there.
CIRCULAR = {
    "skygauss": ([14.0], (0, 140), lambda r: np.exp(-(r**2) / (2 * 14.0**2))),
    "skydisk": ([33.0], (0, 33), np.ones_like),
    "skyring": ([20.0, 45.0], (20, 45), np.ones_like),
}


def circular(name):
    """The component's layers, and its flux at points east and north of its centre."""
    sizes, (inner, outer), profile = CIRCULAR[name]
    component = next(component for component in COMPONENTS if component.name == name)
    layers = component.function(*(np.array([size]) for size in sizes))
    radius = inner + (outer - inner) * (np.arange(1000)[:, None] + 0.5) / 1000
    angle = np.arange(64) * 2 * np.pi / 64
    flux = profile(radius) * radius * np.ones(64)
    return (
        layers,
        (radius * np.sin(angle)).ravel(),
        (radius * np.cos(angle)).ravel(),
        flux.ravel() / flux.sum(),
    )


def image(folder):
    """The same for three bright pixels of a turned image, which astropy places."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = [83.61, 62.004]
    wcs.wcs.crpix = [8, 8]
    wcs.wcs.cd = 6 / 3600 * np.array([[-0.8, 0.6], [0.6, 0.8]])
    rows = np.array([2, 12, 9])
    columns = np.array([3, 5, 14])
    values = np.zeros((16, 16))
    values[rows, columns] = [1, 2, 5]
    fits.writeto(folder / "image.fits", values, wcs.to_header())
    down, across = np.meshgrid(np.linspace(-0.475, 0.475, 20), np.linspace(-0.475, 0.475, 20))
    points = wcs.pixel_to_world(columns[:, None] + across.ravel(), rows[:, None] + down.ravel())
    east, north = SkyCoord(*CENTRE, unit="deg").spherical_offsets_to(points)
    layers = image_component(folder / "image.fits").function()
    return layers, east.arcsec.ravel(), north.arcsec.ravel(), np.repeat([1, 2, 5], 400) / 3200


@pytest.fixture(params=[*CIRCULAR, "skyimage"])
def source(request, tmp_path):
    return image(tmp_path) if request.param == "skyimage" else circular(request.param)


def test_transforms_of_i_and_of_radial_q_and_u(source):
    layers, east, north, flux = source
    found = 0
    for layer in layers:
        size = layer.size[0]
        stokes = [layer.shape.transform(CANVAS, size), *layer.shape.radial_transforms(CANVAS, size)]
        found = found + layer.weight[0] * np.array([transform[WAVES] for transform in stokes])

    steps = np.array([CANVAS.row_step, CANVAS.column_step])
    pixels = np.linalg.solve([steps.real, steps.imag], [east, north])
    phases = np.exp(-2j * np.pi / CANVAS.size * (pixels.T @ np.array(WAVES)))
    position_angle = np.arctan2(east, north)
    expected = np.array([flux, flux * np.cos(2 * position_angle), flux * np.sin(2 * position_angle)]) @ phases
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_drawn_photons_have_the_moments_of_the_brightness(source):
    layers, east, north, flux = source
    count = 40_000
    drawn = Brightness(np.zeros(1, complex), layers).draw(count, CENTRE, np.random.default_rng(1))
    for east_power, north_power in [(1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (4, 0)]:
        sample = drawn.real**east_power * drawn.imag**north_power
        expected = flux @ (east**east_power * north**north_power)
        assert sample.mean() == pytest.approx(expected, abs=4 * sample.std() / np.sqrt(count))
