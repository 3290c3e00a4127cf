"""A background whose tracks have other weights than the source's, on events drawn with none of our code."""

from dataclasses import replace

import numpy as np
import pytest
import scored
import untidy as u

import xpolfit as xp

DEGREE = 0.6
NORM = 0.2
PERIOD = 100.0


def flares(time):
    return np.where(time % PERIOD < PERIOD / 2, 1.0, 0.1)


@pytest.fixture(scope="module")
def folder(flight):
    gti = flight.good_times(1e5)

    def parts(rng, du):
        point = flight.source(rng, du, gti, NORM, 2.2, DEGREE, 0, weighted=True, flux=flares)
        return [point, flight.background(rng, du, gti, 0.02, weight=0.8)]

    return flight.observe(gti, parts, detectors=[1])


@pytest.fixture(scope="module")
def field(folder, caldb):
    return u.load(folder, caldb=caldb, weights="moments", field=200)


@pytest.fixture(scope="module")
def aperture(folder, caldb, flight):
    regions = {"source": 150, "background": (180, 300), "ephemeris": (flight.T0, 1 / PERIOD)}
    return u.load(folder, caldb=caldb, weights="moments", **regions)


def like_weights(data):
    return xp.Data([replace(u.only(data), weight_ratios=None)])


def pull(fit, name="q", truth=DEGREE):
    return (fit[name].value - truth) / fit[name].error


def test_the_measured_weights_are_the_drawn_ones(field, aperture, flight):
    drawn = flight.source(np.random.default_rng(2), 1, flight.good_times(1e5), 1, 2.2, 0, 0, weighted=True)
    spectrum = np.bincount(drawn["channel"], drawn["weight"])[50:200]
    for events in (u.only(field), u.only(aperture)):
        of_background = events.source.weight_scale * events.weight_ratios.background
        for first in (0, 25):
            weight = drawn["weight"][(drawn["channel"] - 50 - first) // 25 == 0]
            band = slice(first, first + 25)
            of_source = np.average(events.source_weight_scale[band], weights=spectrum[band])
            # Subtracting the background leaves a noise of up to 4%. The whole list's κ is twice as large.
            assert of_source == pytest.approx(weight @ weight / weight.sum(), rel=0.12)
            # A few percent of the faint zone's events are the source's wings.
            assert of_background[band].mean() == pytest.approx(0.8 / 0.87, rel=0.035)


def test_like_weights_are_left_alone():
    model = xp.Model("polconst*powerlaw").set(A=0.2, psi=0, PhoIndex=2, norm=0.05)
    regions = {"source": 60, "background": (150, 280), "background_rate": 0.01}
    data = xp.simulate(model, 3e4, instrument=xp.Instrument("DU1"), weights="moments", seed=1, **regions)
    assert u.only(data).weight_ratios is None


def test_a_field_fit_and_its_replica(field):
    fit = xp.fit(field, "polqu*powerlaw")
    assert abs(pull(fit)) < 3
    assert not [finding for finding in fit.findings if "polarization" in finding.message]
    assert pull(xp.fit(like_weights(field), fit.model)) > 3
    drawn = scored.replica_of(fit).source
    seen = u.only(field).source
    areas = u.only(field).field.areas
    for chosen in (areas < np.median(areas), areas == areas.max()):
        ours = drawn.where(chosen[drawn.place])
        theirs = seen.where(chosen[seen.place])
        tolerance = 5 / np.sqrt(len(theirs))
        assert ours.weight.sum() == pytest.approx(theirs.weight.sum(), rel=tolerance)
        assert (ours.weight**2).sum() == pytest.approx((theirs.weight**2).sum(), rel=2 * tolerance)
        assert ours.weight @ ours.x == pytest.approx(
            theirs.weight @ theirs.x, abs=3 * np.linalg.norm(ours.weight)
        )


def test_a_phase_in_which_the_source_outshines_the_background(aperture):
    bright = aperture.select(phase=(0, 0.5))
    assert abs(pull(xp.fit(bright, "polqu*powerlaw"))) < 3
    ours = xp.quicklook(bright).polarization
    assert abs(ours.q - DEGREE) < 3 * ours.q_error
    # The mean weight would put the response too low, by the ratio of this phase's κ to that of all phases.
    events = u.only(bright).source
    effective = events.effective_weight(slice(None))
    assert effective @ effective < 0.95 * effective.sum()
    assert xp.quicklook(like_weights(bright)).polarization.q > 1.1 * ours.q


def test_neff_spectra_give_the_norm_of_simple_ones(aperture):
    def norm(data, weighting):
        return xp.fit(data.to_spectra(weighting), "polqu*powerlaw")["norm"]

    simple = norm(aperture, "SIMPLE")
    assert abs(simple.value - 0.55 * NORM) < 3 * simple.error
    assert norm(aperture, "NEFF").value == pytest.approx(simple.value, rel=0.01)
    assert norm(like_weights(aperture), "NEFF").value < 0.85 * simple.value


def test_a_map_measures_the_degree_at_the_source(field):
    whole = xp.polarization_map(field, 100)
    brightest = np.unravel_index(np.argmax(whole.counts), whole.counts.shape)
    assert abs(whole.q[brightest] - DEGREE) < 3 * whole.q_error[brightest]
