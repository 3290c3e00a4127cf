"""Dead time, against brute-force sums, closed forms and events that flight.py draws."""

import gzip
import re
import shutil

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import xpolfit as xp
from xpolfit.data import datasets
from xpolfit.data.timing._dead_intervals import DeadIntervals, Folding
from xpolfit.inference import statistic_of
from xpolfit.inference.curves._pulse import pulse_profile
from xpolfit.inference.results import best_values
from xpolfit.likelihood import JointStatistic

READOUT = 1.15e-3
GTI = np.array([[0.0, 1000.0], [1500.0, 2500.0]])
FLARE = (200.0, 400.0)


def flaring(time):
    return 1 + 9.0 * ((time > FLARE[0]) & (time < FLARE[1]))


def observed(flight, norm, flux, peak, dead_time=READOUT, **options):
    def parts(rng, du):
        return [flight.source(rng, du, GTI, norm, 2, 0.1, 0, flux=flux, peak=peak)]

    return flight.observe(GTI, parts, detectors=[1], dead_time=dead_time, **options)


def level2(folder):
    return next(folder.glob("event_l2/*"))


def times_of(folder, flight):
    return fits.getdata(level2(folder), "EVENTS")["TIME"] - flight.T0


def true_flare_livetime(folder, flight):
    time = times_of(folder, flight)
    return 200 - READOUT * np.count_nonzero((time > FLARE[0]) & (time < FLARE[1]))


def flare_of(path, flight, **options):
    return xp.load(path, caldb=flight.CALDB, time=flight.T0 + np.array(FLARE), **options)


def exposure(data):
    return data.summary[0]["exposure"]


def kinds(found):
    return [finding.kind for finding in found.findings]


def changed_copy(folder, tmp_path, keep=lambda rows: slice(None), **keywords):
    copy = shutil.copytree(folder, tmp_path / folder.name)
    with fits.open(level2(folder)) as hdus:
        events = fits.BinTableHDU(hdus[1].data[keep(hdus[1].data)], hdus[1].header)
        events.header.update(keywords)
        fits.HDUList([hdus[0], events, hdus[2]]).writeto(level2(copy), overwrite=True)
    return copy


@pytest.fixture(scope="module")
def flare(flight):
    """A source of norm 2, and of 20 in the flare. The folder has level 1."""
    return observed(flight, 2, flaring, 10, archive=True)


@pytest.fixture(scope="module")
def flare_without_level1(flare, tmp_path_factory):
    copy = shutil.copytree(flare, tmp_path_factory.mktemp("level2") / flare.name)
    shutil.rmtree(copy / "event_l1")
    return copy


@pytest.fixture(scope="module")
def fast_pulsar(flight):
    """A norm of 20 + 16 cos 2πφ at 100 Hz. A readout lasts for 0.115 of a cycle."""
    return observed(flight, 20, lambda time: 1 + 0.8 * np.cos(2 * np.pi * 100 * time), 1.8)


@pytest.mark.parametrize("frequency", [0.3, 30.0, 1300.0])
@pytest.mark.parametrize("phases", [(0.0, 1.0), (0.8, 1.3)])
def test_dead_seconds_by_cell_are_those_of_a_sum_over_instants(frequency, phases):
    rng = np.random.default_rng(1)
    starts = np.cumsum(rng.uniform(0.004, 0.05, 400))
    lengths = rng.uniform(0.001, 0.003, 400)
    intervals = np.array([[starts[20], starts[150]], [starts[200], starts[390]]])
    edges = starts[[0, 100, 300, 399]]
    folding = Folding(frequency * starts % 1, frequency)
    found = DeadIntervals(starts, lengths).seconds_by_phase(intervals, edges, folding, phases, 4)

    instants = starts[:, None] + lengths[:, None] * (np.arange(4000) + 0.5) / 4000
    seconds = np.broadcast_to(lengths[:, None] / 4000, instants.shape)
    good = np.searchsorted(intervals.ravel(), instants) % 2 == 1
    phase = (frequency * instants[good] - phases[0]) % 1 + phases[0]
    expected, _, _ = np.histogram2d(
        instants[good], phase, [edges, np.linspace(*phases, 5)], weights=seconds[good]
    )
    assert_allclose(found, expected, atol=3e-5)


def test_a_flare_has_its_own_livetime_and_flux(flare_without_level1, flight):
    data = flare_of(flare_without_level1, flight, source=90)
    assert_allclose(exposure(data), true_flare_livetime(flare_without_level1, flight), atol=0.01)
    assert "taken from the whole detector's events" in repr(data)
    model = xp.Model("polconst*powerlaw")
    model["PhoIndex"].freeze(2)
    fit = xp.fit(data, model)
    assert abs(fit["norm"].value - 20) < 3 * fit["norm"].error < 0.5
    assert not fit.findings


def test_the_option_gives_the_average(flare, flight, run):
    average = 200 * fits.getval(level2(flare), "DEADC", "EVENTS")
    assert_allclose(exposure(flare_of(flare, flight, dead_time=False)), average)
    times = flight.T0 + np.array(FLARE)
    _, result, _, _ = run("quicklook", flare, "--caldb", flight.CALDB, "--time", *times, "--no-dead-time")
    assert_allclose(result["data"][0]["exposure"], average)


@pytest.mark.parametrize("axis", ["time", "phase"])
def test_the_bins_add_up_to_the_headers_livetime(flare_without_level1, flight, axis):
    data = xp.load(flare_without_level1, caldb=flight.CALDB, ephemeris=(flight.T0, 0.0013))
    total = sum(facts["exposure"] for facts in data.split(**{axis: 7}).summary)
    assert_allclose(total, fits.getval(level2(flare_without_level1), "LIVETIME", "EVENTS"), rtol=1e-6)


def test_the_light_curve_and_exported_spectra_have_it(flare_without_level1, flight, tmp_path):
    livetime = true_flare_livetime(flare_without_level1, flight)
    data = xp.load(flare_without_level1, caldb=flight.CALDB)
    curve = xp.lightcurve(data, 200)
    assert_allclose(curve["exposure"][1], livetime, atol=0.01)
    assert_allclose(curve["rate"][1] / curve["rate"][2:].mean(), 10, rtol=0.03)
    path = flare_of(flare_without_level1, flight).export(tmp_path)[0]
    assert_allclose(fits.getval(path, "EXPOSURE", "SPECTRUM"), livetime, atol=0.01)


def test_bins_of_a_few_readouts_do_not_overstate_the_rate(flare_without_level1, flight):
    data = flare_of(flare_without_level1, flight)
    mean = data.summary[0]["counts"] / exposure(data)
    assert_allclose(xp.lightcurve(data, 0.005)["rate"].mean(), mean, rtol=0.005)


def test_the_mean_flux_of_split_data_is_the_mean_over_time(flare_without_level1, flight):
    data = xp.load(flare_without_level1, caldb=flight.CALDB).split(
        time=flight.T0 + np.array([0, *FLARE, 2500])
    )
    model = xp.Model("polconst*powerlaw")
    model["PhoIndex"].freeze(2)
    model["norm"].untie("bin")
    fit = xp.fit(data, model)
    norms = [fit[f"norm[time{number}]"].value for number in (1, 2, 3)]
    erg = np.average(norms, weights=[200, 200, 1600]) * np.log(4) * 1.602177e-9
    assert_allclose(fit.flux().value, erg, rtol=1e-3)


@pytest.mark.parametrize("where", [{"source": 90}, {"field": 40}])
def test_a_fast_pulse_keeps_its_shape_and_phase(fast_pulsar, flight, where):
    data = xp.load(fast_pulsar, caldb=flight.CALDB, ephemeris=(flight.T0, 100), **where)
    model = xp.Model("powerlaw")
    model["PhoIndex"].freeze(2)
    model["norm"].vary("phase", order=2)
    fit = xp.fit(data, model)
    truth = {"norm": 20, "norm.cos1": 16, "norm.sin1": 0, "norm.cos2": 0, "norm.sin2": 0}
    for name, value in truth.items():
        assert abs(fit[name].value - value) < 3.5 * fit[name].error < 0.4, name


def test_a_model_in_time_and_phase_is_summed_over_the_live_intervals(flight):
    def flux(time):
        return (1 + time / 1000) * (1 + 0.8 * np.cos(2 * np.pi * 100 * time))

    folder = observed(flight, 3, flux, 6.3)
    data = xp.load(folder, caldb=flight.CALDB, ephemeris=(flight.T0, 100), phase=(0.7, 1.2))
    model = xp.Model("constant*powerlaw")
    model["factor"].vary("time")
    model["norm"].vary("phase")
    grid = JointStatistic(data, model).terms[0].quadrature
    nodes = np.repeat(grid.panels["time"].nodes, len(grid.panels["phase"].nodes)) - flight.T0
    at_nodes = (1 + nodes / 1000) * (1 + 0.8 * np.cos(2 * np.pi * grid.instants.phase))

    # The mean of the pulse from phase 0.7 to 1.2 is known, and the dead intervals are sampled.
    mean_pulse = 0.5 + 0.8 * (np.sin(2.4 * np.pi) - np.sin(1.4 * np.pi)) / (2 * np.pi)
    dead = times_of(folder, flight)[:, None] + READOUT * (np.arange(10) + 0.5) / 10
    dead = dead[(100 * dead - 0.7) % 1 < 0.5]
    expected = 2000 * 2.25 * mean_pulse - flux(dead).sum() * READOUT / 10
    assert_allclose(exposure(data) * grid.live_weights @ at_nodes, expected, rtol=2e-4)


def test_pulse_profiles_of_data_and_replicas_follow_the_true_pulse(fast_pulsar, flight):
    data = xp.load(
        fast_pulsar, caldb=flight.CALDB, ephemeris=(flight.T0, 100), time=(flight.T0, flight.T0 + 700)
    )
    model = xp.Model("powerlaw")
    model["norm"].vary("phase")
    fit = xp.fit(data, model)
    ((term, expected),) = statistic_of(fit).expected(best_values(fit)[None])
    replica = term.replica(expected, np.random.default_rng(1))
    for events in (datasets(data)[0], replica):
        profile = pulse_profile(data, [events], None)
        shape = 1 + 0.8 * np.sinc(1 / 32) * np.cos(np.pi * (profile.low + profile.high))
        pulls = (profile.rate - shape * profile.rate.mean()) / profile.error
        assert pulls @ pulls < 62  # 99.9% of χ² for 31 degrees of freedom.


def test_a_phase_column_gives_the_livetimes_that_the_ephemeris_gives(fast_pulsar, flight, tmp_path):
    with fits.open(level2(fast_pulsar)) as hdus:
        phase = fits.Column("PHASE", "E", array=100 * (hdus[1].data["TIME"] - flight.T0) % 1)
        events = fits.BinTableHDU.from_columns(hdus[1].columns + phase, hdus[1].header)
        fits.HDUList([hdus[0], events, hdus[2]]).writeto(tmp_path / "folded.fits")
    by_column = xp.load(tmp_path / "folded.fits", caldb=flight.CALDB).split(phase=4)
    by_ephemeris = xp.load(fast_pulsar, caldb=flight.CALDB, ephemeris=(flight.T0, 100)).split(phase=4)
    assert_allclose(list(map(exposure, by_column)), list(map(exposure, by_ephemeris)), rtol=1e-5)


def test_events_without_dead_time_keep_the_average_whatever_the_header_says(flight, tmp_path):
    folder = changed_copy(observed(flight, 2, flaring, 10, dead_time=0), tmp_path, LIVETIME=1900.0)
    data = flare_of(folder, flight)
    assert_allclose(exposure(data), 190)
    assert not data.findings


def test_a_faint_sources_unseen_triggers_are_steady(flight, tmp_path):
    """Level 2 holds a fifth of the triggers, so (ONTIME − LIVETIME)/N is five readouts."""
    folder = observed(flight, 0.02, flaring, 10)
    time = times_of(folder, flight)
    unseen = 4 * len(time) * READOUT
    folder = changed_copy(folder, tmp_path, LIVETIME=2000 - len(time) * READOUT - unseen)
    assert_allclose(
        exposure(flare_of(folder, flight)), true_flare_livetime(folder, flight) - unseen / 10, atol=0.03
    )


def in_band(rows):
    return (rows["PI"] >= 50) & (rows["PI"] < 200)


def test_a_file_cut_to_a_band_is_estimated_and_says_so(flare_without_level1, flight, tmp_path):
    folder = changed_copy(flare_without_level1, tmp_path, in_band)
    assert not xp.load(folder, caldb=flight.CALDB).findings
    data = flare_of(folder, flight)
    assert_allclose(exposure(data), true_flare_livetime(flare_without_level1, flight), rtol=0.04)
    assert kinds(data) == ["unseen_dead_time"]
    model = xp.Model("powerlaw")
    model["norm"].vary("time")
    assert "unseen_dead_time" in kinds(xp.fit(xp.load(folder, caldb=flight.CALDB), model))
    with pytest.warns(xp.XpolfitWarning, match="only estimated"):
        xp.lightcurve(xp.load(folder, caldb=flight.CALDB), 200)


def test_a_flare_cut_out_with_the_average_livetime_is_noticed(flare_without_level1, flight, tmp_path):
    with fits.open(level2(flare_without_level1)) as hdus:
        time = hdus[1].data["TIME"] - flight.T0
        events = fits.BinTableHDU(hdus[1].data[(time > FLARE[0]) & (time < FLARE[1])], hdus[1].header)
        events.header.update(ONTIME=200.0, LIVETIME=200 * events.header["DEADC"])
        gti = fits.BinTableHDU(hdus[2].data[:1].copy(), hdus[2].header)
        gti.data["START"], gti.data["STOP"] = flight.T0 + np.array(FLARE)
        fits.HDUList([hdus[0], events, gti]).writeto(tmp_path / "flare.fits")
    assert kinds(xp.load(tmp_path / "flare.fits", caldb=flight.CALDB)) == ["livetime_too_long"]


def test_level_1_knows_the_triggers_that_level_2_lacks(flare, flight, tmp_path):
    """Level 1 is in two files, of which one is gzipped."""
    folder = changed_copy(flare, tmp_path, in_band)
    whole = next(folder.glob("event_l1/*"))
    with fits.open(whole, memmap=False) as hdus:
        time = hdus[1].data["TIME"] - flight.T0
        for number, (start, stop) in enumerate([(0, 300), (300, 2500)]):
            part = fits.BinTableHDU(hdus[1].data[(time >= start) & (time < stop)], hdus[1].header)
            part.header.update(TSTART=flight.T0 + start, TSTOP=flight.T0 + stop)
            part.writeto(whole.with_name(whole.name.replace("v01", f"v0{number + 2}")))
    first = whole.with_name(whole.name.replace("v01", "v02"))
    first.with_suffix(".fits.gz").write_bytes(gzip.compress(first.read_bytes(), 1))
    first.unlink()
    whole.unlink()
    data = flare_of(folder, flight)
    assert_allclose(exposure(data), true_flare_livetime(flare, flight), atol=0.02)
    assert "taken from level 1" in repr(data)
    assert not data.findings


def test_a_steady_fit_of_the_whole_does_not_read_level_1(flare, flight, tmp_path, monkeypatch):
    folder = changed_copy(flare, tmp_path, in_band)
    monkeypatch.setattr("xpolfit.formats.Level1.chunks", lambda self: pytest.fail("level 1 was read"))
    data = xp.load(folder, caldb=flight.CALDB, source=60, ephemeris=(flight.T0, 0.3))
    assert "taken from level 1" in repr(xp.fit(data, "polconst*powerlaw"))


def other_detector(events):
    events.header["DETNAM"] = "DU2"


def other_observation(events):
    events.header["OBS_ID"] = "02000001"


def first_orbit_only(events):
    events.header["TSTOP"] = events.header["TSTART"] + 1200


def rows_missing(events):
    events.data = events.data[: len(events.data) // 2]


def livetime_halved(events):
    events.data["LIVETIME"] //= 2


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (other_detector, "it is of DU2"),
        (other_observation, "it is of observation 02000001"),
        (first_orbit_only, "misses 50% of the good time"),
        (rows_missing, "% of the events"),
        (livetime_halved, "level 1 gives a livetime of"),
    ],
)
def test_level_1_that_does_not_fit_is_named_and_passed_over(flare, flight, tmp_path, damage, cause):
    folder = changed_copy(flare, tmp_path, lambda rows: rows["PI"] >= 35)
    with fits.open(next(flare.glob("event_l1/*")), memmap=False) as hdus:
        damage(hdus[1])
        hdus.writeto(next(folder.glob("event_l1/*")), overwrite=True)
    data = flare_of(folder, flight)
    assert data.findings[0].kind == "level1_not_used"
    assert cause in data.findings[0].message
    assert_allclose(exposure(data), true_flare_livetime(flare, flight), rtol=0.04)


def test_the_simulator_loses_what_the_closed_form_says(tmp_path):
    """A true rate r gives r/(1 + rτ)."""
    model = xp.Model("powerlaw")
    model["norm"] = 30
    model["PhoIndex"] = 2
    instrument = xp.Instrument(["DU1"])
    ideal = datasets(xp.simulate(model, 300, instrument=instrument, seed=1))[0].table.rows / 300
    xp.simulate(model, 300, instrument=instrument, seed=1, dead_time=True, output=tmp_path)
    path = next(tmp_path.glob("*evt2*"))
    time = fits.getdata(path, "EVENTS")["TIME"]
    assert np.diff(time).min() > READOUT - 1e-7
    assert_allclose(len(time) / 300, ideal / (1 + ideal * READOUT), rtol=3 / np.sqrt(len(time)))
    assert_allclose(fits.getval(path, "LIVETIME", "EVENTS"), 300 - len(time) * READOUT, atol=READOUT)


@pytest.mark.parametrize("clock", [None, "phase"])
def test_a_steady_fit_of_a_flare_says_how_far_dead_time_lowers_it(flight, clock):
    data = xp.load(observed(flight, 3, flaring, 10), caldb=flight.CALDB, ephemeris=(flight.T0, 3.0))
    model = xp.Model("polconst*powerlaw")
    model["PhoIndex"].freeze(2)
    if clock:
        model["norm"].vary(clock)
    fit = xp.fit(data, model)
    (stated,) = re.findall(r"flux about (\d+)% lower", "\n".join(fit.warnings))
    loss = 1 - fit["norm"].value / (3 * (1 + 9 * 200 / 2000))
    # The check's bins of time do not end where the flare does, which hides a little of it.
    assert loss > 0.08 and float(stated) / 100 == pytest.approx(loss, abs=0.02)
