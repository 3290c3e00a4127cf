"""The polarization components that Xspec's library cannot check, against geometry and plain numbers."""

import numpy as np
import pytest

from xpolfit.models._component import Absorption
from xpolfit.models._registry import find_component

EDGES = np.array([2.0, 4.0, 6.0])


def polarization(name, *values):
    columns = [np.reshape(value, (-1, 1)).astype(float) for value in values]
    return find_component(name, Absorption()).function(EDGES, *columns)


@pytest.mark.parametrize(("inclination", "obliquity"), [(60, 20), (25, 70), (130, 40)])
def test_rvm_follows_the_magnetic_axis_as_projected_on_the_sky(inclination, obliquity):
    from scipy.spatial.transform import Rotation

    # x is north, y is east and z points at the observer, so a positive turn about z goes from north to east.
    phases = np.linspace(0, 1, 13)
    angles = np.empty(len(phases))
    for row, phase in enumerate(phases):
        turns = [-obliquity, 360 * (phase - 0.15), inclination, 35]
        axis = np.array([0.0, 0.0, 1.0])
        for about, degrees in zip("yzyz", turns, strict=True):
            axis = Rotation.from_euler(about, degrees, degrees=True).apply(axis)
        angles[row] = np.arctan2(axis[1], axis[0])
    found = polarization("rvm", 0.3, 35, inclination, obliquity, 0.15, phases)
    np.testing.assert_allclose(found[:, 0], 0.3 * np.exp(2j * angles), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "values", "degrees", "angles"),
    [
        ("pollin", (0.1, 0.02, 10, -3), [0.14, 0.18], [4, -2]),
        ("polpow", (0.6, 1, 2, -2), [0.2, 0.12], [18, 50]),
        ("polqu", (0.0, -0.25), [0.25], [-45]),
        ("polrot", (30,), [1], [30]),
    ],
)
def test_degree_and_angle_at_3_and_5_kev(name, values, degrees, angles):
    found = polarization(name, *values)[0]
    np.testing.assert_allclose(np.abs(found), degrees)
    np.testing.assert_allclose(np.angle(found, deg=True) / 2, angles)
