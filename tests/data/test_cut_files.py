"""Event lists from which other tools dropped rows."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import xpolfit as xp
from xpolfit.data.timing import empty_stretches

GTI = np.array([[0.0, 30_000.0], [40_000.0, 70_000.0]])


def observed(flight, background=True, flux=None, norm=0.02):
    def parts(rng, du):
        found = [flight.source(rng, du, GTI, norm, 2, 0.3, 0, flux=flux)]
        if background:
            found.append(flight.background(rng, du, GTI))
        return found

    return next(flight.observe(GTI, parts, detectors=[1]).glob("event_l2/*"))


@pytest.fixture(scope="module")
def uncut(flight):
    return observed(flight)


@pytest.fixture
def cut(uncut, flight, tmp_path):
    """Load a copy with some rows and more keywords. `keep` takes seconds from the start, and PI."""

    def load(keep, keywords=(), **options):
        with fits.open(uncut) as hdus:
            rows = hdus[1].data
            events = fits.BinTableHDU(rows[keep(rows["TIME"] - flight.T0, rows["PI"])], hdus[1].header)
            events.header.update(keywords)
            fits.HDUList([hdus[0], events, hdus[2]]).writeto(tmp_path / "cut.fits", overwrite=True)
        return xp.load(tmp_path / "cut.fits", caldb=flight.CALDB, source=60, background=(150, 280), **options)

    return load


def kinds(data):
    return [finding.kind for finding in data.findings]


def two_thirds(time, pi):
    return time % 300 > 100


def test_dropped_stretches_leave_the_good_time(cut, flight):
    data = cut(two_thirds)
    # Each of 400 edges is uncertain by a mean wait of 1.6 s.
    assert_allclose(data.summary[0]["exposure"], 40_000, atol=150)
    assert kinds(data) == ["good_time_mended"]
    assert "33% of its good time, in 20" in data.warnings[0]
    assert len(xp.lightcurve(data, 50)) < 1200 - 100


def test_a_livetime_that_was_corrected_is_not_corrected_twice(cut):
    assert_allclose(cut(two_thirds, {"LIVETIME": 39_900.0}).summary[0]["exposure"], 39_900)


def test_the_stated_gtis_are_kept_on_request_with_the_loss_named(cut):
    data = cut(two_thirds, dead_time=False)
    assert data.summary[0]["exposure"] == 60_000
    assert kinds(data) == ["empty_stretches"]
    assert "the flux is 33." in data.warnings[0]


def test_the_remedy_gives_the_exact_exposure(uncut, flight):
    starts = flight.T0 + np.arange(0, 69_900, 300.0)[:, None]
    data = xp.load(uncut, caldb=flight.CALDB, time=starts + [100, 300])
    assert_allclose(data.summary[0]["exposure"], 40_000)
    assert not data.findings


def test_stretches_too_short_to_single_out_are_still_reported(cut):
    data = cut(lambda time, pi: time % 100 > 20)
    assert "empty_stretches" in kinds(data)
    assert "more short stretches without events than chance gives" in data.warnings[-1]


def test_an_eclipse_with_no_background_is_not_taken_out(flight):
    path = observed(flight, background=False, flux=lambda time: time % 3000 > 1000)
    data = xp.load(path, caldb=flight.CALDB)
    assert data.summary[0]["exposure"] == 60_000
    assert kinds(data) == ["empty_stretches"]


def deep_pulse(period):
    return lambda time: 0.15 + 3 * (1 + np.cos(2 * np.pi * time / period))


def eclipses(period):
    return lambda time: 0.15 + 20 * (time % period > period / 3)


@pytest.mark.parametrize(
    "rate",
    [lambda time: 0.5 + 0 * time, *map(deep_pulse, (10, 40, 300)), *map(eclipses, (9, 30, 300, 3000))],
)
def test_sources_that_fade_to_the_background_leave_no_stretches(rate):
    rng = np.random.default_rng(1)
    for _ in range(5):
        time = np.sort(rng.uniform(0, 10_000, rng.poisson(21 * 10_000)))
        found = empty_stretches(time[21 * rng.random(len(time)) < rate(time)], np.array([[0.0, 10_000.0]]))
        assert found.count == 0
        assert found.further_share < 0.03


@pytest.mark.parametrize(
    ("keywords", "band"),
    [
        ({"DSTYP1": "PI", "DSVAL1": "50:99"}, [2, 4]),
        ({"DSTYP1": "TIME", "DSVAL1": "TABLE", "DSTYP12": "pi", "DSVAL12": ":99"}, [2, 4]),
        ({"DSTYP1": "PI", "DSVAL1": "0:10,75:99", "2DSVAL1": "100:149"}, [3, 6]),
        ({"DSTYP1": "PI", "DSVAL1": "0:374"}, [2, 8]),
    ],
)
def test_a_recorded_cut_in_pi_narrows_the_band(cut, keywords, band):
    data = cut(lambda time, pi: (pi >= 25 * band[0]) & (pi < 25 * band[1]), keywords)
    assert_allclose(data.summary[0]["band"], band, atol=1e-5)
    fit = xp.fit(data, "polconst*powerlaw")
    assert abs(fit["PhoIndex"].value - 2) < 3 * fit["PhoIndex"].error


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("50:99,150:199", "cut to 2–4 and 6–8 keV"),
        ("250:", "cut to 10–15 keV"),
        ("soft", "gives no channels"),
    ],
)
def test_cuts_in_pi_that_leave_no_single_band_are_refused(cut, value, cause):
    with pytest.raises(xp.InputError, match=cause):
        cut(lambda time, pi: pi >= 0, {"DSTYP1": "PI", "DSVAL1": value})


def test_a_recorded_cut_in_another_column_is_named(cut):
    data = cut(lambda time, pi: pi >= 0, {"DSTYP1": "W_MOM", "DSVAL1": "0.2:1"})
    assert kinds(data) == ["events_masked"]
    assert "W_MOM 0.2:1" in data.warnings[0]


def test_a_file_cut_in_both_time_and_pi_is_mended(cut):
    data = cut(lambda time, pi: (time % 3000 > 1000) & (pi < 200), {"DSTYP1": "PI", "DSVAL1": "0:199"})
    assert_allclose(data.summary[0]["exposure"], 40_000, atol=50)


def test_a_result_with_the_stated_gtis_opens_with_mended_data(cut, caldb, tmp_path):
    stated = cut(two_thirds, dead_time=False)
    xp.fit(stated, "powerlaw").save(tmp_path / "fit.json")
    mended = xp.load(tmp_path / "cut.fits", caldb=caldb, source=60, background=(150, 280))
    assert xp.read_result(tmp_path / "fit.json", mended).data.summary[0]["exposure"] == 60_000


def test_gtis_in_another_unit_are_converted(uncut, flight, tmp_path):
    with fits.open(uncut) as hdus:
        columns = [
            fits.Column(name, "D", "ks", array=hdus[2].data[name] / 1000) for name in ("START", "STOP")
        ]
        gti = fits.BinTableHDU.from_columns(columns, name="GTI")
        fits.HDUList([hdus[0], hdus[1], gti]).writeto(tmp_path / "ks.fits")
    data = xp.load(tmp_path / "ks.fits", caldb=flight.CALDB, time=(flight.T0, flight.T0 + 35_000))
    assert_allclose(data.summary[0]["exposure"], 30_000)


def test_an_eclipse_is_not_taken_for_dropped_rows(flight, caldb):
    gti = flight.good_times(3000)

    def parts(rng, du):
        eclipsed = flight.source(rng, du, gti, 0.5, 2, 0, 0, flux=lambda time: abs(time - 1500) > 250)
        return [eclipsed, flight.background(rng, du, gti)]

    data = xp.load(flight.observe(gti, parts, detectors=[1], flight=True), caldb=caldb, source=30)
    assert not data.findings and data.summary[0]["exposure"] == 3000
