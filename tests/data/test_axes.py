"""A data set's place on its axes, its findings, and the effects of its detector."""

from dataclasses import replace

import numpy as np
import pytest
import untidy as u
from numpy.testing import assert_allclose

import xpolfit as xp
from xpolfit.data import datasets, findings_of
from xpolfit.data.events._effects import Effect, RecordedCounts

EXPOSURE = 2000


def simulated(angle=10, **options):
    model = xp.Model("polconst*powerlaw").set(A=0.6, psi=angle, norm=3)
    return xp.simulate(model, EXPOSURE, instrument=xp.Instrument("DU1"), seed=1, **options)


@pytest.fixture(scope="module")
def data():
    return simulated(ephemeris=(0, 0.3))


def halves(data, first, second):
    start = u.only(data).gti[0, 0]
    middle = start + EXPOSURE / 2
    return data.split(time={first: (start, middle), second: (middle, np.inf)})


def bounds(data, axis):
    return [dataset.axes[axis].bounds for dataset in datasets(data)]


def test_bins_record_their_bounds(data):
    start, stop = u.only(data).gti[[0, -1], [0, 1]]
    assert bounds(data.split(energy=[2, 4, 8]), "energy") == [(2, 4), (4, 8)]
    assert bounds(data.split(phase=[0.75, 1.25, 1.5]), "phase") == [(0.75, 1.25), (1.25, 1.5)]
    assert_allclose(
        bounds(data.split(time=2), "time"), [(start, (start + stop) / 2), ((start + stop) / 2, stop)]
    )
    assert bounds(halves(data, "early", "late"), "time")[1] == (start + EXPOSURE / 2, stop)


def mean_angle(data):
    model = xp.Model("polconst*powerlaw")
    model["A"].untie("bin")
    model["psi"].untie("bin")
    return xp.fit(data, model).polarization.pa


@pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")
@pytest.mark.parametrize("exported", [False, True])
def test_the_names_of_states_do_not_change_the_mean_angle(exported, tmp_path):
    # The angle turns by 60° between the states, and the second is three times as long.
    early = u.only(simulated(angle=0))
    late = u.only(simulated(angle=60))
    start = early.gti[0, 0]
    turn = start + EXPOSURE / 4
    before = early.source.time < turn
    assert np.array_equal(early.source.time, late.source.time)
    source = replace(
        early.source,
        x=np.where(before, early.source.x, late.source.x),
        y=np.where(before, early.source.y, late.source.y),
    )
    turning = xp.Data([replace(early, source=source)])
    angles = []
    for first, second in (("low", "high"), ("energy_low", "energy_high"), ("energy1", "energy2")):
        states = turning.split(time={first: (start, turn), second: (turn, np.inf)})
        if exported:
            states = xp.load(states.export(tmp_path / first))
        assert all(dataset.bin_axes == ["time"] for dataset in datasets(states))
        angles.append(mean_angle(states))
    assert_allclose(angles, angles[0], atol=1e-3)


def test_bins_of_two_splits_that_overlap_are_refused(data):
    spectra = data.split(phase=4)["phase2"].to_spectra()
    assert len(spectra + data.split(phase=2)["phase2"]) == 4
    with pytest.raises(xp.InputError, match="same photons"):
        spectra + data.split(phase=2)["phase1"]


def test_findings_are_records_that_name_their_detectors(data):
    start = u.only(data).gti[0, 0]
    chosen = data.select(time=[(start, start + 100), (start + 1e5, start + 2e5)])
    (finding,) = chosen.findings
    assert finding.kind == "intervals_outside_data"
    assert chosen.warnings == [str(finding)]

    (facts,) = chosen.summary
    other = {"labels": {"detector": "DU2"}, "warnings": ["saved as text"]}
    ours, theirs = findings_of([facts, other])
    assert (ours.kind, ours.message) == (finding.kind, f"DU1: {finding.message}")
    assert (theirs.kind, theirs.message) == ("unclassified", "DU2: saved as text")


def test_effects_apply_in_turn(data):
    class Halving(Effect):
        def recorded(self, counts):
            return RecordedCounts(counts.intensity / 2, counts.polarized / 2)

    events = replace(u.only(data), effects=(Halving(), Halving()))
    recorded = events.recorded(np.array([8.0]), np.array([4j]))
    assert (recorded.intensity, recorded.polarized) == (2, 1j)
    assert events.even_in_angle
