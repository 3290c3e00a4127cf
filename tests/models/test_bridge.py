import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from against_xspec import IXPE, ours, xspec

from xpolfit._errors import InputError
from xpolfit.models._component import Absorption
from xpolfit.models._registry import find_component
from xpolfit.models.xspec import _process
from xpolfit.models.xspec._bridge import _REFUSED, bridged_component
from xpolfit.models.xspec._catalogue import catalogue

pytestmark = pytest.mark.usefixtures("xspec_library")


def prepared(name, **values):
    component = find_component(name, Absorption())
    specs = [spec for spec in component.parameters if spec.role != "norm"]
    return component.function, [np.reshape(values.get(s.name, s.default), (-1, 1)) * 1.0 for s in specs]


def convolve(name, operand, **values):
    function, arrays = prepared(name, **values)
    return function(IXPE, operand, *arrays)


def two_parts(edges):
    """I, and a polarized part that changes sign at 4 keV."""
    photons = ours("cutoffpl", edges, 1.5, 10)
    return np.array([[photons], [photons * 0.5 * np.tanh(edges[1:] - 4)]])


def test_every_model_has_usable_parameters():
    for name, entry in catalogue().items():
        if name not in _REFUSED:
            specs = bridged_component(entry, Absorption()).parameters
            assert len({spec.name.lower() for spec in specs}) == len(specs)
            assert all(
                spec.name.isidentifier() and spec.lower <= spec.default <= spec.upper for spec in specs
            )


def test_switches_and_scales_are_frozen():
    assert find_component("zlogpar", Absorption()).parameters[2].frozen
    assert next(s for s in find_component("apec", Absorption()).parameters if s.name == "Redshift").frozen
    assert next(s for s in find_component("mekal", Absorption()).parameters if s.name == "switch").frozen


@pytest.mark.parametrize(
    ("name", "symbol", "values"),
    [
        ("bremss", "bremss", [3]),
        ("compTT", "compTT", [0, 0.5, 3, 8, 1]),
        ("cabs", "cabs", [30]),
        ("feklor", "feklor", []),
    ],
)
def test_values_are_the_librarys(xspec_library, name, symbol, values):
    found = ours(name, IXPE, *values)
    assert found.any()
    np.testing.assert_array_equal(found, xspec(xspec_library, symbol, IXPE, *values))


def test_batches_pickling_and_flags():
    component = pickle.loads(pickle.dumps(find_component("zbremss", Absorption())))  # noqa: S301
    assert (component.noisy, component.slow, component.parameters[-1].name) == (True, True, "norm")
    temperatures = np.linspace(1, 9, 200)[:, None]  # More than a pipe holds.
    batch = component.function(IXPE, temperatures, np.array([[0.1]]))
    np.testing.assert_array_equal(batch[[0, -1]], [ours("zbremss", IXPE, kt, 0.1) for kt in (1, 9)])


def test_abundances_do_not_leak_and_nothing_is_printed(capfd):
    _process._LOADED.stop_all()
    for abund in ("wilm", "angr", "wilm"):
        bridged = bridged_component(catalogue()["tbabs"], Absorption(abund)).function(IXPE, np.ones((1, 1)))
        np.testing.assert_allclose(bridged[0], ours("tbabs", IXPE, 1, abund=abund), rtol=3e-6)
    assert not np.allclose(ours("tbabs", IXPE, 1, abund="lodd"), bridged[0], rtol=1e-3)
    assert capfd.readouterr() == ("", "")


def test_other_cross_sections():
    bridged = find_component("phabs", Absorption("angr", "bcmc")).function(IXPE, np.ones((1, 1)))[0]
    assert 1e-3 < np.abs(bridged / ours("phabs", IXPE, 1) - 1).max() < 0.2


# Left to themselves these return zeros, abort, hang, and return a part of the answer.
@pytest.mark.parametrize("name", ["apec", "laor", "eqtherm", "zxipcf"])
def test_missing_data_files(name):
    function, values = prepared(name)
    with pytest.raises(InputError, match=f"{name} needs model data files"):
        function(IXPE, *values)


def test_a_model_that_silently_gives_zeros():
    with pytest.raises(InputError, match="pnint.dat.*only zeros"):
        ours("diskpn", IXPE, 1, 6)
    assert not ours("agauss", IXPE, 100, 0.1).any()  # A line outside the band is no fault.


def test_the_library_restarts_after_it_dies():
    before = ours("bremss", IXPE, 3)
    list(_process._LOADED.workers.values())[-1].process.kill()
    with pytest.raises(InputError, match="bremss: Xspec's library stopped"):
        ours("bremss", IXPE, 3)
    np.testing.assert_array_equal(ours("bremss", IXPE, 3), before)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_and_forked_processes():
    function = find_component("bremss", Absorption()).function
    values = [np.array([[kt]]) for kt in np.linspace(1, 9, 20)]
    expected = [function(IXPE, value) for value in values]
    for pool in (ThreadPoolExecutor(4), ProcessPoolExecutor(2, multiprocessing.get_context("fork"))):
        with pool:
            np.testing.assert_array_equal(list(pool.map(function, [IXPE] * 20, values)), expected)
    np.testing.assert_array_equal(function(IXPE, values[0]), expected[0])


@pytest.mark.parametrize("name", sorted(_REFUSED))
def test_refused(name):
    with pytest.raises(InputError, match=f"{name} is not supported"):
        find_component(name, Absorption())


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("gsmooth", {"Sig_6keV": 0.3}),
        ("lsmooth", {"Sig_6keV": 0.3}),
        ("zashift", {"Redshift": 0.2}),
        ("vashift", {"Velocity": 3000}),
        ("simpl", {"FracSctr": 0.3}),
        ("thcomp", {}),
        ("reflect", {"rel_refl": 1}),
        ("rdblur", {}),
    ],
)
def test_a_signed_part_is_the_difference_of_two_spectra(name, values):
    total, part = convolve(name, two_parts, **values)
    shifted = convolve(name, lambda edges: two_parts(edges).sum(axis=0, keepdims=True), **values)[0]
    assert part.min() < 0
    assert not np.allclose(total, two_parts(IXPE)[0], rtol=1e-4)
    allowed = thcomp_non_linearity() if name == "thcomp" else 1e-4
    np.testing.assert_allclose(part / total, shifted / total - 1, atol=allowed)


def thcomp_non_linearity():
    """How far the library's thcomp is from additive for two ordinary spectra."""

    def operands(edges):
        a, b = ours("cutoffpl", edges, 1.5, 10), 300 * ours("bbodyrad", edges, 1)
        return np.array([[a, b, a + b]])

    a, b, both = convolve("thcomp", operands)[0]
    return np.abs((a + b) / both - 1).max()


def test_thcomp_is_nearly_linear():
    assert thcomp_non_linearity() < 1e-3


def test_a_convolution_sees_photons_from_outside_the_grid():
    shifted = convolve("zashift", lambda edges: ours("powerlaw", edges, 2)[None, None], Redshift=[0, 0.5])
    np.testing.assert_allclose(shifted[0], [ours("zpowerlw", IXPE, 2, z) for z in (0, 0.5)], rtol=0.025)


def test_scaling_convolutions_keep_the_polarization():
    total, part = convolve("cpflux", two_parts, Emin=1, Emax=12, Flux=3)
    assert total.sum() == pytest.approx(3, rel=1e-5)
    np.testing.assert_allclose(part[0] / total[0], 0.5 * np.tanh(IXPE[1:] - 4))


def test_clumin_uses_xspecs_default_cosmology():
    total = convolve("clumin", two_parts, Emin=1.01, Emax=12.12, Redshift=0.01, lg10Lum=44)[0, 0]
    distance = 2997.92 / 70 * (1 + 0.01 * (1 + 0.595) / 2) * 3.0857e24
    flux = total @ (IXPE[1:] + IXPE[:-1]) / 2 * 1.6022e-9
    assert 4 * np.pi * distance**2 * flux == pytest.approx(1e44, rel=0.005)
    with pytest.raises(InputError, match="Redshift above 0"):
        convolve("clumin", two_parts)


def test_a_non_linear_convolution_refuses_a_polarized_operand():
    with pytest.raises(InputError, match="not linear"):
        convolve("ireflect", two_parts)
    assert convolve("ireflect", lambda edges: two_parts(edges)[:1]).shape == (1, 1, 275)
