"""Stokes sums in bins, against sums taken one event at a time."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xpolfit as xp
from xpolfit.data import datasets
from xpolfit.estimation import angle_histogram, data_sentences, harmonic_counts
from xpolfit.likelihood import Binning, _binning, by_channel, region_sums, sum_events

MODEL = xp.Model("polconst*powerlaw").set(A=0.6, psi=20, PhoIndex=2, norm=0.2)
OPTIONS = {"source": 60, "background": (150, 300), "weights": "moments", "background_rate": 0.1}


@pytest.fixture(scope="module")
def data():
    return xp.simulate(MODEL, 600, seed=1, **OPTIONS)


@pytest.fixture(scope="module")
def detector(data):
    return datasets(data)[0]


def brute_force(detector, events, start):
    """Each sum as (channels below 50 and the rest, first three stretches of 150 s), at 0.3° a second."""
    names = ("counts", "source", "source_variance", "noise")
    sums = {name: np.zeros((2, 3)) for name in names}
    sums |= {name: np.zeros((2, 2, 3)) for name in ("signal", "response", "variance")}
    is_off = events is detector.background
    modulation = detector.modulation
    for row, channel in enumerate(events.channel):
        seconds = events.time[row] - start
        if seconds >= 450:
            continue
        at = (int(channel >= 50), int(seconds // 150))
        mu = modulation[channel]
        weight = events.weight[row] / events.weight_scale[channel]
        ratio = 1.0
        if is_off:
            ratio = detector.area_ratio * events.weight_scale[channel] / detector.source.weight_scale[channel]
        direction = complex(events.x[row], events.y[row]) * cmath.exp(-2j * math.radians(0.3 * seconds))
        sums["counts"][at] += 1
        sums["source"][at] += ratio * weight * mu**2
        sums["source_variance"][at] += ratio * (1 + ratio) * weight * mu**4
        sums["noise"][at] += (ratio * weight * mu) ** 2
        for stokes, part in enumerate([direction.real, direction.imag]):
            term = mu * weight * part
            sums["signal"][stokes][at] += ratio * term
            sums["response"][stokes][at] += ratio * term**2
            sums["variance"][stokes][at] += (ratio * term) ** 2
    return sums


@pytest.mark.parametrize("polarized", [False, True])
def test_turned_weighted_sums_in_two_axes_less_the_background(detector, polarized, monkeypatch):
    monkeypatch.setattr(_binning, "_CHUNK", 100)
    detector = replace(detector, polarized_background=polarized)
    start = detector.gti[0, 0]
    energy = Binning((2,), lambda events, rows: events.channel[rows] >= 50)
    time = Binning((3,), lambda events, rows: np.minimum((events.time[rows] - start) // 150, 3))
    found = region_sums(
        detector,
        energy.crossed(time),
        by_channel(detector.modulation),
        lambda events, rows: 0.3 * (events.time[rows] - start),
    )

    on = brute_force(detector, detector.source, start)
    off = brute_force(detector, detector.background, start)
    kept = 1 - detector.area_ratio * detector.aperture.wings
    assert kept < 1 and off["counts"].min() > 0 and 100 < on["counts"].sum() < len(detector.source)
    expected = on | {name: (on[name] - off[name]) / kept for name in ("source", "response")}
    expected["source_variance"] = off["source_variance"] / kept**2
    if polarized:
        expected["signal"] = (on["signal"] - off["signal"]) / kept
        expected |= {name: (on[name] + off[name]) / kept**2 for name in ("noise", "variance")}
    for name, values in expected.items():
        assert_allclose(getattr(found.net, name), values, rtol=1e-5, atol=1e-6, err_msg=name)
    assert_allclose(found.net_counts, (on["counts"] - detector.area_ratio * off["counts"]) / kept)

    stokes = expected["signal"] / expected["response"]
    variance = expected["variance"] / expected["response"] ** 2
    variance += stokes**2 * expected["source_variance"] / expected["source"] ** 2
    assert_allclose(found.net.estimate().stokes, stokes, rtol=1e-4)
    assert_allclose(found.net.estimate().errors ** 2, variance, rtol=1e-4)


def test_one_bin_of_all_events_is_the_quick_look(data, detector):
    whole = Binning((1,), lambda events, rows: np.zeros(len(events.channel[rows])))
    values = region_sums(detector, whole, by_channel(detector.modulation)).net.estimate()
    look = xp.quicklook(data["DU1"]).polarization
    assert_allclose(values.stokes[:, 0], [look.q, look.u], rtol=1e-5)
    assert_allclose(values.errors[:, 0], [look.q_error, look.u_error], rtol=1e-5)


def test_no_events_give_sums_of_zero(detector):
    nothing = detector.source.where(np.zeros(len(detector.source), dtype=bool))
    sums = sum_events(nothing, Binning((4,), lambda events, rows: events.channel[rows]))
    assert sums.signal.shape == (2, 4) and not sums.signal.any() and not sums.counts.any()


def test_the_histogram_of_angles_is_numpys(detector):
    events = detector.source
    soft = np.arange(events.size) < 50
    weights = soft[events.channel] * events.weight / events.weight_scale[events.channel]
    angles = np.degrees(np.arctan2(events.y, events.x)) / 2
    found = angle_histogram(detector, soft, 6)
    assert_allclose(found.variance, np.histogram(angles, 6, (-90, 90), weights=weights**2)[0], rtol=1e-6)
    lost = 2 * weights @ (events.x + 1j * events.y - np.exp(2j * np.radians(angles)))
    restored = harmonic_counts(lost, np.arange(-75, 90, 30), 6)
    assert_allclose(
        found.counts - restored, np.histogram(angles, 6, (-90, 90), weights=weights)[0], rtol=1e-5
    )


def test_the_quick_look_keeps_its_findings_as_records():
    faint = xp.simulate(MODEL, 10, seed=1)
    look = xp.quicklook(faint, bands=np.arange(2, 8.1, 0.4))
    kinds = [finding.kind for finding in look.findings]
    assert {"no_net_counts", "unphysical_estimate"} <= set(kinds)
    assert look.warnings == [str(finding) for finding in look.findings]
    assert [saved["kind"] for saved in look.to_dict()["findings"]] == kinds


def test_a_state_named_for_energy_adds_its_exposure_in_the_method(data):
    """Spectra that were written for each state no longer hold their intervals of time."""
    start = datasets(data)[0].gti[0, 0]
    states = data.split(time={"energy_low": (start, start + 200), "energy_high": (start + 200, start + 600)})
    summary = [facts | {"selection": {}} for facts in states.summary]
    sentences = data_sentences(summary)
    assert f"{datasets(data)[0].exposure:.1f}" in sentences[0]
    assert "The data were split into the states energy_low and energy_high." in sentences
