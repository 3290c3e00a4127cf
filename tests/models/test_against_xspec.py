"""The native components against Xspec's library, and the evidence for each known difference."""

import numpy as np
import pytest
from against_xspec import GRIDS, IXPE, POLARIZATION, ours, polarization_error, worst_error, xspec

from xpolfit.models._component import Absorption
from xpolfit.models._registry import find_component, native_names
from xpolfit.models.components._absorbers import _cross_section
from xpolfit.models.components._make_cross_sections import MODELS, measure
from xpolfit.models.xspec._catalogue import catalogue


def test_every_component_that_xspec_has_is_compared(xspec_library):
    assert set(native_names()) & set(catalogue()) == set(GRIDS) | set(POLARIZATION)


@pytest.mark.parametrize("name", GRIDS)
def test_values(xspec_library, name):
    worst, values = worst_error(xspec_library, name)
    assert worst < (1e-2 if name == "nthcomp" else 1e-3), values


@pytest.mark.parametrize("name", POLARIZATION)
def test_polarization(xspec_library, name):
    assert max(polarization_error(xspec_library, name, values) for values in POLARIZATION[name]) < 1e-12


@pytest.mark.parametrize("name", [*GRIDS, *POLARIZATION])
def test_names_defaults_and_limits(xspec_library, name):
    def described(specs):
        return [(s.name, s.default, s.lower, s.upper, s.frozen) for s in specs if s.role != "norm"]

    expected = described(catalogue()[name].parameters)
    if name == "logpar":  # Xspec gives the pivot no limits; a negative one has no meaning.
        expected[2] = ("pivotE", 1.0, 0.0, np.inf, True)
    assert described(find_component(name, Absorption()).parameters) == expected


@pytest.mark.parametrize("abund", ["angr", "wilm"])
def test_tbabs_is_exact_enough_for_ten_million_counts(xspec_library, abund):
    expected = xspec(xspec_library, "tbabs", IXPE, 8.3, abund=abund)
    error = np.abs(ours("tbabs", IXPE, 8.3, abund=abund) / expected - 1)
    assert error.max() < 1e-5


@pytest.mark.parametrize("name", ["tbabs", "phabs", "wabs"])
@pytest.mark.parametrize(
    ("edges", "column"),
    [
        (np.geomspace(0.03, 0.3, 900), 1e-4),
        (np.arange(0.2, 1.5, 0.001), 0.1),
        (np.geomspace(3, 300, 4000), 100),
    ],
    ids=["ultraviolet", "grating", "hard"],
)
def test_absorbers_beyond_the_ixpe_band(xspec_library, name, edges, column):
    edges = edges.astype(np.float32).astype(float)
    assert ours(name, edges, column) == pytest.approx(xspec(xspec_library, name, edges, column), rel=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_the_table_holds_every_absorption_edge(xspec_library, model):
    energy = np.sort(np.exp(np.random.default_rng(1).uniform(np.log(0.03), np.log(90), 20_000)))
    np.testing.assert_allclose(
        _cross_section(energy, f"{model}_angr"), measure(model, "angr", energy), rtol=3e-4
    )


def test_xspec_takes_a_blackbody_by_the_trapezoid_rule(xspec_library):
    planck = 1.0344e-3 * IXPE**2 / np.expm1(IXPE / 0.3)
    trapezoid = (planck[:-1] + planck[1:]) / 2 * np.diff(IXPE)
    assert xspec(xspec_library, "bbodyrad", IXPE, 0.3) == pytest.approx(trapezoid, rel=2e-5, abs=0)


@pytest.mark.parametrize("fold", [0.1, 0.5, 15])
def test_xspec_highecut_is_not_one_below_the_cutoff(xspec_library, fold):
    assert xspec(xspec_library, "highecut", IXPE, 7, fold)[0] == pytest.approx(np.exp(-1e-3 / fold), rel=1e-6)
    assert ours("highecut", IXPE, 7, fold)[0] == 1


def test_xspec_gabs_jumps_at_zero_width(xspec_library):
    assert xspec(xspec_library, "gabs", IXPE, 6.01, 1e-5, 0.5).min() > 0.99
    assert xspec(xspec_library, "gabs", IXPE, 6.01, 0, 0.5).min() == pytest.approx(np.exp(-0.5))
    assert ours("gabs", IXPE, 6.01, 0, 0.5).min() == 1


def test_xspec_nthcomp_ripples_far_above_the_electron_temperature(xspec_library):
    edges = np.geomspace(10, 12, 201)

    def ripple(photons):
        x, y = np.log(edges[1:] / 11), np.log(photons)
        return np.ptp(y - np.polyval(np.polyfit(x, y, 3), x))

    assert ripple(xspec(xspec_library, "nthcomp", edges, 1.7, 1, 0.1, 0, 0)) > 0.01
    assert ripple(ours("nthcomp", edges, 1.7, 1, 0.1, 0, 0)) < 0.001


@pytest.mark.parametrize("values", [(-1, -2.3, 300), (0.5, -4, 20), (-2, -1.7, 10), (-2, -2.02, 10)])
def test_the_band_function_over_a_bursts_energies(xspec_library, values):
    edges = np.geomspace(2, 1e4, 801)
    expected = xspec(xspec_library, "grbm", edges, *values)
    np.testing.assert_allclose(ours("grbm", edges, *values), expected, rtol=3e-4)
