"""The series on factored rates, against the direct sum over events on rates that are written out."""

import numpy as np
import pytest
from sources import observed, powerlaw

import xpolfit as xp
from xpolfit.data import EventList
from xpolfit.likelihood._panels import Panels
from xpolfit.likelihood.events import _emitters, _kernel, _node_values
from xpolfit.likelihood.events._cells import Cells
from xpolfit.likelihood.events._node_values import NodeValues
from xpolfit.likelihood.events._series import Series

THREE = xp.Instrument()
REGIONS = {"background_rate": 0.003, "source": 60, "background": (150, 300)}


@pytest.fixture(scope="module")
def pulsar():
    model = xp.Model("rvm*powerlaw").set(A=0.4, psi=40, incl=60, obliq=35, PhoIndex=1.5, norm=0.1)
    return observed(model, 20_000, instrument=THREE, ephemeris=(0, 0.8), weights="moments")


@pytest.fixture(scope="module")
def with_background():
    return observed(powerlaw(), 15_000, instrument=THREE, weights="moments", **REGIONS)


def sum_over_events(kernel, modulation):
    """Between nodes, the series interpolates each event's logarithm, and so does this."""
    cells = kernel.cells
    if cells.by_channel:
        return kernel.direct_sum(modulation.whole)
    weights = cells.interpolation(slice(None)).tocoo()
    x, y = cells.events.stokes(slice(None))
    at_nodes = modulation.whole[:, weights.col]
    return np.log1p(at_nodes.real * x[weights.row] + at_nodes.imag * y[weights.row]) @ weights.data


def direct_sum(statistic, rows):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_emitters, "_keeps_its_factor", lambda emitters, region: False)
        patch.setattr(_node_values, "_is_one_spectrum", lambda values: False)
        patch.setattr(_kernel.Kernel, "__call__", sum_over_events)
        if not statistic.clocks:
            patch.setattr(_node_values, "_level", lambda *arguments: None)
        return statistic(rows)


def compare(data, model, tolerance=2e-4):
    """One row, rows that all differ, and rows that differ in one parameter."""
    like = xp.Likelihood(data, model)
    statistic = like._statistic
    assert not statistic.terms[0].regions[0].kernel.direct
    rng = np.random.default_rng(0)
    values = np.tile(statistic.binding.values, (5, 1))
    values[:, statistic.free] = (like.start + 0.01 * (like.start == 0)) * rng.uniform(
        0.9, 1.1, (5, len(like.names))
    )
    batches = [values[:1], values]
    for column in statistic.free:
        batches.append(values[[0, 0]])
        batches[-1][1, column] = values[1, column]
    for each in (statistic, statistic.unpolarized()):
        for rows in map(statistic.binding.linked, batches):
            expected = direct_sum(each, rows)
            assert np.isfinite(expected).all()
            assert each(rows) == pytest.approx(expected, abs=tolerance, rel=0)


def untied(expression, *names):
    model = xp.Model(expression)
    for name in names:
        model[name].untie("detector")
    return model


@pytest.mark.parametrize(
    "model",
    [
        "powerlaw",
        "polconst*powerlaw",
        xp.Model("pollin*powerlaw").set(A1=0.2, Aslope=0.01, psi1=10, psislope=3),
        xp.Model("polqu*powerlaw + bbodyrad").set(q=0.2, u=0.1),
        untied("polqu*powerlaw", "norm", "q"),
        untied("polqu*powerlaw", "PhoIndex"),
    ],
)
def test_a_steady_model(point, with_background, model):
    compare(point, model)
    compare(with_background, model)


def test_a_polarized_background_and_bins_of_energy(tmp_path):
    observed(powerlaw(), 25_000, instrument=THREE, background_rate=0.003, output=tmp_path)
    data = xp.load(tmp_path, source=60, background=(150, 300), polarized_background=True)
    compare(data.split(energy=[2, 3, 8]), "polconst*powerlaw")


@pytest.mark.parametrize(
    ("expression", "varying"),
    [("rvm*powerlaw", ()), ("rvm*powerlaw", ("A", "norm")), ("polconst*powerlaw", ("norm",))],
)
def test_a_model_that_changes_with_phase(pulsar, expression, varying):
    model = xp.Model(expression).set(A=0.4, psi=40)
    for name in varying:
        model[name].vary("phase")
    # The series is cut at a bound of 0.01, which the true error stays far below.
    compare(pulsar, model, 2e-3)


def test_a_spectrum_that_changes_and_impossible_models(pulsar, point):
    model = xp.Model("polconst*powerlaw")
    model["PhoIndex"].vary("phase")
    compare(pulsar, model, 2e-3)
    statistic = xp.Likelihood(point, xp.Model("polconst*powerlaw").set(A=5 / 6, PhoIndex=2))._statistic
    impossible = statistic.binding.values[None] * [[1, 1, 1, 1], [6, 1, 1, 1], [1, 1, 1, -1]]
    assert statistic(impossible) == pytest.approx([direct_sum(statistic, impossible[:1])[0], np.inf, np.inf])


@pytest.mark.parametrize("rows", [1, 5, 50])
def test_the_series_of_a_field_of_many_cells_is_the_plain_sum(rows):
    rng, places, channels, count = np.random.default_rng(1), 450, 10, 5000
    place, channel, doubled = (
        rng.integers(0, places, count),
        rng.integers(0, channels, count),
        rng.vonmises(1, 1, count),
    )
    events = EventList(channels, channel, np.cos(doubled), np.sin(doubled), place=place, places=places)
    series = Series(Cells(events, {}, Panels.of_integers(channels), places), 1e-4)
    modulation = (
        0.3 * rng.random((rows, places * channels)) * np.exp(1j * rng.random((rows, places * channels)))
    )
    plain = np.log1p((modulation[:, place * channels + channel] * np.exp(-1j * doubled)).real).sum(axis=1)
    assert series.sum(NodeValues.of_nodes(modulation), 14) == pytest.approx(plain, abs=1e-4, rel=0)
    assert series.sum(NodeValues.of_nodes(modulation), 10) == pytest.approx(plain, abs=1e-3, rel=0)
