"""Barycentring: against PINT, on real events of PSR B1509-58, and on archive folders drawn by other code."""

import json
import shutil

import numpy as np
import pytest
import untidy as u
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import xpolfit as xp
from xpolfit.data.timing import Barycentring, Ephemeris
from xpolfit.formats import Clock

pytestmark = pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")

RXTE = Clock(49353, 0.000696574074)
B1509 = "RAJ 15:13:55.62;DECJ -59:08:09.0"
# PINT 1.1.8 with DE421 and RXTE's orbit: the seconds to add to four of B1509's events, for three positions.
TIMES = np.array([537721719.5074968, 537722796.3447075, 537723892.2731171, 537724979.4657946])
PINT = {
    B1509: [-237.8292873, -237.7485455, -237.6823026, -237.6322405],
    "RAJ 08:35:20.61149;DECJ -45:10:34.8751;PMRA -49.68;PMDEC 29.9;POSEPOCH 51544": [
        191.2100161, 191.2450285, 191.257161, 191.2741176,
    ],
    "ELONG 297.5;ELAT 2.0;PMELONG 30;PMELAT -80;POSEPOCH 50000": [
        -491.3084099, -491.3077314, -491.2924789, -491.2891471,
    ],
}  # fmt: skip
SPIN = (u.START, 29.6, -3.7e-10)


def par(folder, text):
    (folder / "source.par").write_text(text.replace(";", "\n"), encoding="utf-8")
    return folder / "source.par"


def h_statistic(phases):
    harmonics = np.arange(1, 21)
    powers = np.abs(np.exp(2j * np.pi * np.outer(harmonics, phases)).sum(axis=1)) ** 2
    return (2 * np.cumsum(powers) / len(phases) - 4 * harmonics + 4).max()


@pytest.mark.parametrize("position", PINT)
def test_delays_against_pint(shared, tmp_path, position):
    source = Ephemeris.of(par(tmp_path, f"F0 1;PEPOCH 55000;{position}")).position
    made = Barycentring.of([shared / "timing/FPorbit_Day6223"], RXTE, TIMES[None, [0, -1]], source)
    # The built-in solar system is 1.5 km, or 5 µs, from DE421 on this day. The last source is near the Sun.
    assert_allclose(made.delay(TIMES), PINT[position], atol=5e-6, rtol=0)
    assert np.ptp(made.delay(TIMES) - PINT[position]) < 3e-7
    assert_allclose(made.to_satellite(made.to_barycentre(TIMES)), TIMES, atol=2e-7, rtol=0)


def test_the_pulse_of_b1509(shared, tmp_path, caldb):
    with fits.open(shared / "timing/B1509_RXTE_short.fits") as hdus:
        header = hdus[1].header
        times = hdus[1].data["TIME"].astype(float)
    columns = u.photons(len(times)) | {"TIME": times, "PI": np.full(len(times), 80, np.int32)}
    keywords = {name: header[name] for name in ("MJDREFI", "MJDREFF", "TIMEZERO", "TSTART", "TSTOP")}
    keywords |= {"TIMEREF": "LOCAL", "ONTIME": 3510.0, "LIVETIME": 3510.0}
    gti = np.array([[header["TSTART"], header["TSTOP"]]])
    path = u.event_file(tmp_path / "ixpe01000001_det1_evt2_v01.fits", columns, gti=gti, **keywords)
    shutil.copy(shared / "timing/FPorbit_Day6223", tmp_path / "ixpe01000001_all_orb_v01.fits")
    lines = (shared / "timing/J1513-5908_PKS_alldata_white.par").read_text().splitlines()
    spin = par(tmp_path, ";".join(line for line in lines if not line.startswith("WAVE")))
    responses = {kind: u.calibration(shared, kind) for kind in ("rmf", "arf", "mrf")}

    phases = xp.load(path, ephemeris=spin, **responses).events()["phase"]
    assert h_statistic(phases) == pytest.approx(727.8, abs=0.05)
    mjd = RXTE.mjd + (times + header["TIMEZERO"]) / 86400
    assert h_statistic(phases[(mjd > 55576.640) & (mjd < 55576.645)]) == pytest.approx(87.5, abs=0.05)
    uncorrected = xp.load(path, ephemeris=spin, barycentre=False, **responses)
    assert h_statistic(uncorrected.events()["phase"]) == pytest.approx(45.7, abs=0.1)
    assert "not_barycentred" in {finding.kind for finding in uncorrected.findings}


@pytest.fixture(scope="module")
def archive(flight):
    """A bright pulsar at the satellite's times, with dead time that only level 1 shows in full."""
    gti = np.array([[0.0, 150], [2000, 2100]])

    def flux(time):
        time = flight.at_barycentre(time)
        return 1 + 0.9 * np.cos(2 * np.pi * (29.6 * time - 3.7e-10 * time**2 / 2))

    def parts(rng, du):
        return [flight.source(rng, du, gti, 6, 2, 0.3, 20, flux=flux, peak=1.9)]

    return flight.observe(gti, parts, detectors=(1, 2), dead_time=1.3e-3, archive=True)


@pytest.fixture
def folder(archive, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(archive, tmp_path / archive.name)


def change_orbit(folder, change):
    (path,) = folder.glob("hk/*_orb_*")
    with fits.open(path) as hdus:
        columns = {name: np.array(hdus[1].data[name], float) for name in hdus[1].columns.names}
    u.write(path, u.hdu("ORBIT", change(columns)))


def test_events_and_good_time_move_together(archive, flight, caldb):
    plain = xp.load(archive, caldb=caldb, source=60)
    moved = xp.load(archive, caldb=caldb, source=60, ephemeris=SPIN)
    # flight.py leaves out Shapiro's delay and the satellite's part of TDB − TT, which are under 8 µs here.
    expected = flight.at_barycentre(plain.events()["time"].data - u.START) + u.START
    assert_allclose(moved.events()["time"], expected, atol=1e-5, rtol=0)
    for before, after in zip(plain._sets, moved._sets, strict=True):
        expected = flight.at_barycentre(before.gti.ravel() - u.START) + u.START
        assert_allclose(after.gti.ravel(), expected, atol=1e-5, rtol=0)
        assert after.exposure == before.exposure
    assert not moved.warnings
    assert "barycentred to RA 45.00000°, Dec 0.00000°" in str(moved)


@pytest.mark.parametrize("level1", [True, False])
def test_dead_time_follows_the_pulse(folder, flight, caldb, level1):
    (path,) = folder.glob("event_l1/*det1*")
    triggers = flight.at_barycentre(fits.getdata(path, 1)["TIME"] - u.START)
    if not level1:
        shutil.rmtree(folder / "event_l1")
    peak = u.only(xp.load(folder, caldb=caldb, ephemeris=SPIN, phase=(0.9, 1.1))["DU1"])
    assert bool(peak.dead_time.level1_files) == level1
    assert not peak.all_findings
    phases = 29.6 * (triggers[:, None] + 1.3e-3 * (np.arange(20) + 0.5) / 20) % 1
    dead = 1.3e-3 * ((phases > 0.9) | (phases < 0.1)).mean(axis=1).sum()
    assert dead > 1.5 * 0.2 * 1.3e-3 * len(triggers)
    assert 50 - peak.exposure == pytest.approx(dead, rel=0.01 if level1 else 0.05)


def test_fold_gives_what_load_gives(archive, caldb):
    options = {"caldb": caldb, "source": 60, "background": (100, 200)}
    loaded = xp.load(archive, ephemeris=SPIN, **options).split(energy=[2, 4, 8], phase=2)
    folded = xp.load(archive, **options).split(energy=[2, 4, 8]).fold((0, 5.0)).fold(SPIN).split(phase=2)
    assert_array_equal(np.sort(folded.events()["phase"]), np.sort(loaded.events()["phase"]))
    fits_of_both = [xp.fit(data, "polconst*powerlaw") for data in (folded, loaded)]
    assert fits_of_both[0]["norm"].value == pytest.approx(fits_of_both[1]["norm"].value, rel=1e-6)
    with pytest.raises(xp.InputError, match="cut in phase before"):
        folded.fold(SPIN)
    with pytest.raises(xp.InputError, match="fold, and then split"):
        xp.load(archive, **options).split(time=2).fold(SPIN)


def test_a_new_position_does_not_correct_twice(archive, caldb, tmp_path):
    offset = par(tmp_path, "F0 29.6;PEPOCH 59853;RAJ 03:00:01;DECJ 00:00:00")
    once = xp.load(archive, caldb=caldb, ephemeris=offset).events()["time"]
    at_target = xp.load(archive, caldb=caldb, barycentre=True)
    assert_allclose(at_target.fold(offset).events()["time"], once, atol=1e-7, rtol=0)
    assert np.abs(at_target.events()["time"] - once).min() > 0.01


@pytest.mark.parametrize(
    "keywords", [{"TIMEREF": "SOLARSYSTEM"}, {"TIMESYS": "TDB"}, {"TIMEREF": "GEOCENTRIC"}]
)
def test_corrected_files_are_not_corrected_again(folder, caldb, keywords):
    (path,) = folder.glob("event_l2/*det1*")
    times = xp.load(path, caldb=caldb).events()["time"]
    for name, value in keywords.items():
        fits.setval(path, name, value=value, ext=1)
    if "SOLARSYSTEM" in keywords.values():
        assert_array_equal(
            xp.load(path, caldb=caldb, ephemeris=SPIN, barycentre=True).events()["time"], times
        )
    else:
        assert "may be corrected already" in u.refusal(path, caldb=caldb, ephemeris=SPIN)


def test_all_detectors_use_one_position_for_a_source_off_the_target(flight, caldb):
    gti = np.array([[0.0, 500]])
    folder = flight.observe(
        gti,
        lambda rng, du: [flight.source(rng, du, gti, 0.3, 2, 0, 0, at=100j)],
        detectors=(1, 2),
        archive=True,
    )
    first, second = xp.load(folder, caldb=caldb, source=60, barycentre=True)._sets
    assert first.aperture.position != second.aperture.position
    assert first.table.barycentring.source == second.table.barycentring.source
    assert first.table.barycentring.source.dec * 3600 == pytest.approx(100, abs=3)


def test_the_clocks_of_selections(archive, flight, caldb, tmp_path):
    local = u.START + np.array([[20.0, 90]])
    central = flight.at_barycentre(local[0] - u.START) + u.START
    plain = xp.load(archive, caldb=caldb)
    chosen = plain.select(time=local)
    moved = plain.fold(SPIN)

    def gti_file(reference, start, stop):
        keywords = {"TIMEREF": reference}
        return u.write(
            tmp_path / f"{reference}.gti", u.hdu("GTI", {"START": [start], "STOP": [stop]}, keywords)
        )

    for time in (central, gti_file("LOCAL", *local[0]), gti_file("SOLARSYSTEM", *central)):
        for selected in (moved.select(time=time), chosen.fold(SPIN).select(time=time)):
            assert_array_equal(selected.events()["Q"], chosen.events()["Q"])
            # The satellite's speed is 2.5e-5 c, so the two clocks' relative rate swings by twice that.
            assert selected.summary[0]["exposure"] == pytest.approx(chosen.summary[0]["exposure"], rel=5e-5)
            assert_allclose(selected.summary[0]["selection"]["time"], central, atol=1e-5, rtol=0)
            assert not selected.warnings
    for state in ("sunlit", "eclipse"):
        assert_array_equal(moved.select(sun=state).events()["Q"], plain.select(sun=state).events()["Q"])


def test_untidy_rows_of_the_orbit(archive, folder, caldb):
    def untidy(columns):
        order = np.random.default_rng(1).permutation(np.tile(np.arange(len(columns["TIME"])), 2))
        columns = u.rows(columns, order)
        for name in "XYZ":
            columns[name][::7] = 0
        columns["TIME"][::14] = 0
        columns["X"][3::50] = np.nan
        # A gap in the occultation does no harm.
        return u.rows(columns, np.abs(columns["TIME"] - u.START - 1000) > 700)

    change_orbit(folder, untidy)
    times = [xp.load(place, caldb=caldb, barycentre=True).events()["time"] for place in (archive, folder)]
    assert_allclose(*times, atol=2e-7, rtol=0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda columns: u.rows(columns, columns["TIME"] < u.START + 2050), "does not cover the events"),
        (lambda columns: columns | {"TIME": columns["TIME"] + 1e6}, "does not cover the events"),
        (lambda columns: u.rows(columns, np.abs(columns["TIME"] - u.START - 400) > 350), "has gaps"),
        (lambda columns: columns | {name: columns[name] / 1e3 for name in "XYZ"}, "in metres"),
        (lambda columns: columns | {"Z": 3e6 * (columns["TIME"] == u.START + 50)}, "jumps"),
        (lambda columns: {"TIME": columns["TIME"]}, "not an orbit file"),
    ],
)
def test_bad_orbits(folder, caldb, change, cause):
    change_orbit(folder, change)
    message = u.refusal(folder, caldb=caldb, ephemeris=SPIN)
    assert "_all_orb_v01.fits" in message and cause in message


def test_missing_files(folder, caldb, tmp_path):
    assert "no such file" in u.refusal(folder, caldb=caldb, planets="de440")
    assert "JPL ephemeris" in u.refusal(folder, caldb=caldb, planets=par(tmp_path, "F0 1"))
    shutil.rmtree(folder / "hk")
    assert "needs the observation's orbit" in u.refusal(folder, caldb=caldb, barycentre=True)
    assert "not barycentred" in xp.load(folder, caldb=caldb, ephemeris=SPIN).warnings[0]


@pytest.mark.parametrize("by_release_2", [False, True])
def test_saved_results(archive, caldb, tmp_path, by_release_2):
    def pulsar(**options):
        return xp.load(archive, caldb=caldb, **options)["DU1"].fold(SPIN).select(phase=(0.9, 1.1))

    fit = xp.fit(pulsar(barycentre=False if by_release_2 else None), "polconst*powerlaw")
    fit.save(tmp_path / "fit.json")
    if by_release_2:
        saved = json.loads((tmp_path / "fit.json").read_text())
        del saved["data"][0]["selection"]["barycentre"]
        (tmp_path / "fit.json").write_text(json.dumps(saved))
    again = xp.read_result(tmp_path / "fit.json", pulsar())
    assert_array_equal(again.data.events()["time"], fit.data.events()["time"])


def test_the_command_line(archive, caldb, run):
    common = ("quicklook", archive, "--caldb", caldb)
    assert "times are barycentred" in run(*common, "--barycentre")[2]
    assert "not barycentred" in "".join(run(*common, "--ephemeris", "0,29.6", "--no-barycentre")[2:])


def test_a_phase_column_keeps_its_exposure(folder, caldb):
    (path,) = folder.glob("event_l2/*det1*")
    with fits.open(path, mode="update") as hdus:
        phase = fits.Column("PHASE", "D", array=(hdus[1].data["TIME"] - u.START) / 1000 % 1)
        hdus[1] = fits.BinTableHDU.from_columns(hdus[1].columns + phase, hdus[1].header)
    # These phases take the last 25 s of the first GTI, of the 250 s in all.
    cut = u.only(xp.load(path, caldb=caldb, barycentre=True, dead_time=False, phase=(0.125, 0.5)))
    assert cut.exposure == pytest.approx(cut.table.livetime / 10, rel=1e-3)


def test_particles_are_matched_on_the_satellites_clock(flight, caldb):
    gti = np.array([[0.0, 2000]])
    folder = flight.observe(
        gti, lambda rng, du: [flight.background(rng, du, gti, particle=True)], detectors=(1,), archive=True
    )
    everything = xp.load(folder, caldb=caldb).events()
    kept = xp.load(folder, caldb=caldb, particles="reject").events()
    moved = xp.load(folder, caldb=caldb, particles="reject", barycentre=True).events()
    assert len(kept) < len(everything)
    assert_array_equal(moved["Q"], kept["Q"])


def test_a_refinement_at_the_satellite_says_so(archive, caldb):
    plain = xp.load(archive, caldb=caldb, source=60, barycentre=False, time=(u.START, u.START + 150))
    better = xp.refine_ephemeris(plain.fold(SPIN))
    assert abs(better["F0"].value - 29.6) > 10 * better["F0"].error
    assert "refined_at_satellite" in {finding.kind for finding in better.findings}
    assert not xp.refine_ephemeris(xp.load(archive, caldb=caldb, source=60, ephemeris=SPIN)).findings


def test_a_search_takes_the_position_of_the_orbits_par_file(archive, caldb, tmp_path):
    orbit = par(tmp_path, "RAJ 03:00:00.6;DECJ 0:00:00;F0 1;PEPOCH 59853;BINARY ELL1;PB 1;A1 0;TASC 59853")
    data = xp.load(archive, caldb=caldb, source=60)
    found = xp.search_period(data, (29.59, 29.61), orbit=orbit)
    assert found.ephemeris.position.ra == pytest.approx(45.0025, abs=1e-7)
    phases = data.fold(found.ephemeris).events()["phase"].value
    assert np.angle(np.exp(2j * np.pi * phases).sum()) == pytest.approx(0, abs=0.01)


def test_a_pulsar_may_lie_away_from_a_fields_centre(archive, caldb, tmp_path):
    spin = par(tmp_path, "RAJ 03:00:00;DECJ 0:00:00;F0 29.6;PEPOCH 59853")
    data = xp.load(archive, caldb=caldb, field=150, position=(45.025, 0), ephemeris=spin)
    assert "ephemeris_elsewhere" not in {finding.kind for finding in data.findings}


def test_observations_whose_targets_differ_a_little_share_one_position(archive, flight, caldb):
    gti = np.array([[5000.0, 5100]])
    later = flight.observe(
        gti, lambda rng, du: [flight.source(rng, du, gti, 1, 2, 0, 0)], 2, [1], "01000002", archive=True
    )
    for path in later.glob("event_l2/*"):
        fits.setval(path, "RA_OBJ", value=45.002, ext=1)
    data = xp.load(archive, later, caldb=caldb, ephemeris=SPIN)
    assert {events.table.barycentring.source.ra for events in data._sets} == {45.0}


def test_added_data_are_searched_at_one_position_whose_error_is_named(archive, flight, caldb):
    gti = np.array([[3e5, 3e5 + 100]])

    def flux(time):
        time = flight.at_barycentre(time)
        return 1 + 0.9 * np.cos(2 * np.pi * (29.6 * time - 3.7e-10 * time**2 / 2))

    def parts(rng, du):
        return [flight.source(rng, du, gti, 6, 2, 0, 0, flux=flux, peak=1.9)]

    later = flight.observe(gti, parts, 2, [1], "01000002", archive=True)
    data = xp.load(archive, caldb=caldb) + xp.load(later, caldb=caldb, position=(45.002, 0))
    middle = 29.6 - 3.7e-10 * 1.5e5
    found = xp.search_period(data, (middle - 1.5e-6, middle + 1.5e-6), -3.7e-10)
    assert found.frequency == pytest.approx(middle, abs=2e-7)
    # 29.6 Hz × 30 km/s / c × 1″
    assert "moves F0 by up to 1.4e-08 Hz" in str(xp.refine_ephemeris(data.fold(found.ephemeris)))
