"""The native components on their own: closed forms, batches, limits and smoothness."""

import itertools
import pickle

import numpy as np
import pytest
from against_xspec import GRIDS, IXPE, ours, split
from scipy.integrate import quad

from xpolfit._errors import InputError
from xpolfit.models._component import Absorption
from xpolfit.models._registry import find_component

pytestmark = pytest.mark.filterwarnings("error")

NAMES = [name for name in GRIDS if name != "cflux"]
COARSE = np.array([0.1, 0.5, 0.51, 2, 7, 20])


def shape_parameters(name):
    return [spec for spec in find_component(name, Absorption()).parameters if spec.role != "norm"]


def evaluate(name, edges, rows):
    result = find_component(name, Absorption()).function(edges, *np.array(rows, dtype=float).T[..., None])
    return np.broadcast_to(result, (len(rows), len(edges) - 1))


def disk(energy, temperature):
    def ring(t):
        return t ** (-11 / 3) / np.expm1(min(energy / temperature / t, 700))

    return 1.03878e-3 * 8 / 3 * energy**2 * quad(ring, 0, 1, epsabs=0, epsrel=1e-10)[0]


@pytest.mark.parametrize(
    ("name", "values", "density"),
    [
        ("powerlaw", [1], lambda e: 1 / e),
        ("powerlaw", [1 + 1e-13], lambda e: 1 / e),
        ("zpowerlw", [2.3, 0.5], lambda e: (1.5 * e) ** -2.3),
        ("cutoffpl", [1.2, 4], lambda e: e**-1.2 * np.exp(-e / 4)),
        ("bknpower", [1, 3, 2.5], lambda e: 1 / e if e < 3 else 3**1.5 * e**-2.5),
        ("logpar", [1.5, 0.4, 2], lambda e: (e / 2) ** -(1.5 + 0.4 * np.log10(e / 2))),
        ("bbodyrad", [1.5], lambda e: 1.0344e-3 * e**2 / np.expm1(e / 1.5)),
        ("diskbb", [1.4], lambda e: disk(e, 1.4)),
        ("diskbb", [300], lambda e: disk(e, 300)),
    ],
)
def test_integrals_over_wide_bins(name, values, density):
    expected = [quad(density, a, b, epsabs=0, epsrel=1e-10)[0] for a, b in itertools.pairwise(COARSE)]
    assert ours(name, COARSE, *values) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "values", "factor"),
    [
        ("highecut", [3, 2], lambda e: min(1, np.exp((3 - e) / 2))),
        ("gabs", [6, 0.1, 2], lambda e: np.exp(-20 / np.sqrt(2 * np.pi) * np.exp(-50 * (e - 6) ** 2))),
    ],
)
def test_means_over_wide_bins(name, values, factor):
    edges = np.array([1, 2, 5.5, 6.03, 8])
    expected = [quad(factor, a, b, epsrel=1e-10)[0] / (b - a) for a, b in itertools.pairwise(edges)]
    assert ours(name, edges, *values) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["gaussian", "lorentz"])
@pytest.mark.parametrize("width", [0, 0.1, 5])
def test_a_line_holds_its_norm(name, width):
    assert ours(name, np.array([0, 1, 2, 3, 1e12]), 2, width).sum() == pytest.approx(1)


def test_a_line_of_no_width_on_an_edge_falls_below_it():
    assert ours("gaussian", np.array([5.0, 6, 7]), 6, 0).tolist() == [1, 0]


def test_nthcomp_is_a_power_law_between_its_temperatures():
    edges = np.geomspace(0.5, 2, 20)
    assert ours("nthcomp", edges, 2, 1000, 0.001, 0, 0) == pytest.approx(ours("powerlaw", edges, 2), rel=0.02)


@pytest.mark.parametrize("name", NAMES)
def test_a_batch_equals_its_rows(name):
    rows = list(itertools.product(*GRIDS[name]))[::-3][:20] + [[values[0] for values in GRIDS[name]]]
    singly = [ours(name, IXPE, *row) for row in rows]
    np.testing.assert_allclose(evaluate(name, IXPE, rows), singly, rtol=1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_one_parameter_may_vary_while_the_others_do_not(name):
    function = find_component(name, Absorption()).function
    single = [np.array([[spec.default]]) for spec in shape_parameters(name)]
    for at, value in enumerate(single):
        result = function(IXPE, *single[:at], np.repeat(value, 3, axis=0), *single[at + 1 :])
        np.testing.assert_allclose(np.broadcast_to(result, (3, 275))[2], ours(name, IXPE, *np.ravel(single)))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("edges", [IXPE, np.linspace(0, 15, 151), np.geomspace(1e-3, 1e4, 50)], ids=len)
def test_finite_at_every_corner_of_the_limits(name, edges):
    corners = [(spec.lower, spec.default, min(spec.upper, 1e6)) for spec in shape_parameters(name)]
    result = evaluate(name, edges, list(itertools.product(*corners)))
    assert np.isfinite(result).all()
    assert result.min() >= 0


@pytest.mark.parametrize("name", ["powerlaw", "cutoffpl", "bbodyrad", "diskbb", "gaussian", "nthcomp"])
def test_bins_add_up(name):
    defaults = [spec.default for spec in shape_parameters(name)]
    parts = ours(name, split(IXPE, 4), *defaults).reshape(-1, 4).sum(axis=1)
    np.testing.assert_allclose(parts, ours(name, IXPE, *defaults), rtol=1e-6, atol=1e-100)


@pytest.mark.parametrize(
    ("name", "values", "at"),
    [
        ("powerlaw", [1], 0),
        ("cutoffpl", [1, 5], 0),
        ("diskbb", [1.41], 0),
        ("bbodyrad", [0.7], 0),
        ("nthcomp", [2, 5, 0.5, 1, 0], 1),
        ("nthcomp", [2, 5, 0.5, 1, 0], 2),
    ],
)
def test_curvature_does_not_depend_on_the_step(name, values, at):
    def curvature(step):
        rows = np.array([values] * 3, dtype=float)
        rows[:, at] += [-step, 0, step]
        low, middle, high = evaluate(name, IXPE, rows)
        return (low - 2 * middle + high) / middle / step**2

    np.testing.assert_allclose(curvature(1e-4), curvature(1e-3), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", GRIDS)
def test_pickles_and_searches_within_its_limits(name):
    component = pickle.loads(pickle.dumps(find_component(name, Absorption("wilm"))))  # noqa: S301
    assert component.name == name
    for spec in component.parameters:
        assert spec.search is None or spec.lower <= spec.search[0] < spec.search[1] <= spec.upper


def test_a_grid_changed_in_place_is_not_confused_with_its_old_self():
    edges = IXPE.copy()
    before = ours("tbabs", edges, 1)
    edges *= 2
    assert (ours("tbabs", edges, 1)[:50] > before[:50]).all()


def polarized_power_law(edges):
    return np.array([1, -0.3])[:, None, None] * evaluate("powerlaw", edges, [[2], [1]])


def test_cflux_sets_the_flux_of_i_whatever_the_grid():
    cflux = find_component("cflux", Absorption()).function
    low, high, log_flux = np.array([[0.5], [2]]), np.array([[100.0]]), np.array([[-10.0]])
    flux = 1.602176634e-9 * np.array([[np.log(200)], [98]])
    expected = polarized_power_law(IXPE) * 1e-10 / flux
    np.testing.assert_allclose(cflux(IXPE, polarized_power_law, low, high, log_flux), expected, rtol=2e-6)


def test_cflux_with_no_band_or_no_flux():
    cflux = find_component("cflux", Absorption()).function
    two, eight = np.array([[2.0]]), np.array([[8.0]])
    with pytest.raises(InputError, match="Emin"):
        cflux(IXPE, polarized_power_law, eight, two, -eight)
    assert not cflux(IXPE, lambda edges: 0 * polarized_power_law(edges), 0 * two, eight, -eight).any()
