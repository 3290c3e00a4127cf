"""Terms that are too small to show in a fit of simulated events, each against a number found another way."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from sources import DU1, observed, powerlaw

import xpolfit as xp
from xpolfit.data import datasets
from xpolfit.data.events._events import EventList
from xpolfit.instrument import leakage_widths
from xpolfit.instrument._calibration import builtin_folder
from xpolfit.likelihood import JointStatistic
from xpolfit.likelihood._panels import Panels
from xpolfit.likelihood.events._cells import Cells
from xpolfit.likelihood.events._node_values import NodeValues
from xpolfit.likelihood.events._series import Series


def source_recording(data):
    statistic = JointStatistic(data, xp.Model("powerlaw").set(PhoIndex=2))
    term, expected = next(statistic.expected(statistic.binding.values[None]))
    return term, expected.of_sources


@pytest.mark.parametrize("order", [4, 8])
def test_the_series_is_the_taylor_polynomial_of_its_order(order):
    doubled = np.random.default_rng(1).uniform(0, 2 * np.pi, 50)
    events = EventList(1, np.zeros(50, np.uint16), np.cos(doubled), np.sin(doubled))
    t = 0.5 * events.x - 0.3 * events.y
    taylor = sum(-((-t) ** power).sum() / power for power in range(1, order + 1))
    series = Series(Cells(events, {}, Panels.of_integers(1), 1), tolerance=1e-5)
    assert series.sum(NodeValues.of_nodes(np.array([[0.5 - 0.3j]])), order) == pytest.approx([taylor])


def test_panels_integrate_a_quartic_exactly():
    panels = Panels(np.array([0.1, 0.25]), np.array([0.25, 0.7]))
    ends = np.array([0.1, 0.2, 0.5, 0.7])
    assert panels.integrals(ends) @ panels.nodes**4 == pytest.approx((ends**5 - 0.1**5) / 5)


def test_weighted_wings_keep_their_share_of_the_psf_with_neff_responses(tmp_path):
    observed(powerlaw(), 3000, weights="moments", output=tmp_path / "events")
    names = {"rmf": "builtin_du1.rmf.gz", "arf": "builtin_du1_neff.arf.gz", "mrf": "builtin_du1_neff.mrf.gz"}
    files = {kind: shutil.copy(builtin_folder() / name, tmp_path) for kind, name in names.items()}
    regions = {"source": 30, "background": (60, 200), "position": (45, 45)}
    data = xp.load(tmp_path / "events", weights="moments", **regions, **files)
    _, source = source_recording(data)
    encircled = DU1._optics("psf", datasets(data)[0].origin).encircled(np.array([30.0, 60.0, 200.0]))
    off_over_on = source.by_place(1).intensity / source.by_place(0).intensity
    assert off_over_on == pytest.approx((encircled[2] - encircled[1]) / encircled[0], rel=0.01)


def test_the_longer_tracks_of_high_energies_take_counts_from_the_core():
    """A Gaussian window on the centre is averaged over the PSF, with each event moved along its track."""
    (events,) = datasets(xp.simulate(powerlaw(norm=0.1), 3e4, instrument=DU1, seed=1, field=200))
    field = replace(events.field, leakage=True, throughput=np.ones((events.field.places, 1)))
    term, source = source_recording(xp.Data([replace(events, field=field)]))
    counts = source.by_place().intensity[0]

    def window(offsets):
        return np.exp(-0.5 * np.abs(offsets / 15) ** 2)

    rng = np.random.default_rng(1)
    draws = 200_000
    photons = field.psf.draw(draws, rng)
    track = np.exp(2j * np.pi * rng.random(draws))
    steps = rng.standard_normal((2, draws))
    along, across = leakage_widths((events.low + events.high) / 2)
    drawn = []
    modelled = []
    for channel in (0, -1):
        moved = photons + track * (along[channel] * steps[0] + 1j * across[channel] * steps[1])
        drawn.append(window(moved).mean())
        modelled.append(window(term.layout.optics.centroids) @ counts[:, channel] / counts[:, channel].sum())
    assert np.log(modelled[1] / modelled[0]) == pytest.approx(np.log(drawn[1] / drawn[0]), rel=0.1)
