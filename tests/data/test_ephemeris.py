"""Par files: against PINT's numbers, a direct solution of the orbit, and simulated events."""

import numpy as np
import pytest
import untidy as u
from astropy.time import Time
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import xpolfit as xp
from xpolfit.data.timing._ephemeris import Ephemeris
from xpolfit.data.timing._good_time import good_time

SPIN = "F0 0.8;PEPOCH 59853;"
ORBIT = SPIN + "BINARY BT;PB 0.3;A1 40;T0 59853.01;ECC 0.9;OM 130;"
# PINT 1.1.8's phases at five barycentric times from MJD 59853 to 59878 in TDB, and the tolerance in seconds.
PINT = [
    (
        "F0 29.946923;F1 -3.77535D-10;F2 1.1147D-20;F3 -2.7e-30;F4 4e-37;PEPOCH 59500.123456789012345",
        [-0.193195, 0.366936, -0.061079, -0.475469, 0.125541],
        2e-7,
    ),
    (
        "F0 400.97521;F1 -1e-15;PEPOCH 59800;BINARY ELL1;PB 0.0839022;A1 0.062809;TASC 59810.9876543;"
        "EPS1 1.2e-4;EPS2 -2e-4;PBDOT 3.5e-12;XDOT 1e-14;M2 0.3;SINI 0.98",
        [-0.392766, 0.233746, -0.077699, -0.35001, -0.043719],
        2e-7,
    ),
    (
        "F0 182.0658;PEPOCH 59800;BINARY ELL1;FB0 3.1e-5;FB1 2e-19;FB2 -1e-26;A1 0.39;TASC 59700.5;EPS1 1e-3;"
        "EPS2 2e-3;TZRMJD 59853.0512345678901;TZRSITE @;TZRFRQ 1400;DM 30",
        [0.436603, -0.284325, -0.39692, 0.140922, 0.069519],
        2e-7,
    ),
    (
        "F0 0.2766;F1 1e-12;PEPOCH 59850;BINARY BT;PB 24.3174;A1 140.13;T0 59000.25;ECC 0.342;OM 48.5;"
        "OMDOT 0.06;PBDOT 2e-9;EDOT 1e-12;GAMMA 0.004",
        [0.03441, 0.246085, -0.435781, 0.475866, 0.372438],
        3e-5,  # PINT takes the time of emission to first order, which leaves x (2π x / PB)².
    ),
]


@pytest.fixture
def par(tmp_path):
    def write(text):
        (tmp_path / "source.par").write_text(text.replace(";", "\n"), encoding="utf-8")
        return tmp_path / "source.par"

    return write


def seconds(mjd):
    return (mjd - 57754) * 86400 - 69.184


@pytest.mark.parametrize(("text", "phases", "tolerance"), PINT)
def test_against_pint(par, text, phases, tolerance):
    ephemeris = Ephemeris.of(par(text))
    difference = (ephemeris.cycles(seconds(np.linspace(59853, 59878, 5))) - phases + 0.5) % 1 - 0.5
    assert np.abs(difference).max() < tolerance * ephemeris.f0


def test_an_eccentric_orbit_against_its_geometry(par):
    emitted = seconds(59853.01) + 25920 * np.linspace(-1, 1, 41) ** 3

    def delay(time):
        mean = 2 * np.pi * (time - seconds(59853.01)) / 25920
        anomaly = brentq(lambda e: e - 0.9 * np.sin(e) - mean, -9, 9, xtol=1e-14)
        true = 2 * np.arctan(np.sqrt(1.9 / 0.1) * np.tan(anomaly / 2))
        return 40 * (1 - 0.9 * np.cos(anomaly)) * np.sin(true + np.radians(130))

    cycles = Ephemeris.of(par(ORBIT)).cycles(emitted + [delay(time) for time in emitted])
    assert_allclose(cycles, 0.8 * (emitted - seconds(59853)), atol=1e-6, rtol=0)


def test_tcb_and_periods(par):
    dates = Time(59853, [0.0, 0.25, 9], format="mjd", scale="tdb")
    since = (dates.tcb - Time(59000, format="mjd", scale="tcb")).sec
    cycles = Ephemeris.of(par("P0 0.04;P1 4e-13;PEPOCH 59000;UNITS TCB")).cycles(seconds(dates.mjd))
    assert_allclose(cycles, 25 * since - 2.5e-10 * since**2 / 2, atol=1e-5, rtol=0)


@pytest.mark.parametrize("frequency", ["0.8", "0.0007"])
def test_good_time_in_a_phase_range_with_an_orbit(par, frequency):
    ephemeris = Ephemeris.of(par(ORBIT.replace("F0 0.8", f"F0 {frequency}")))
    span = 2.3 / ephemeris.f0
    gti = seconds(59853.01) + span * np.array([[-1, 0.1], [0.5, 1.5]])
    counted = 0.0
    for start, stop in gti:
        phase = ephemeris.cycles(start + (stop - start) * (np.arange(50_000) + 0.5) / 50_000) % 1
        counted += (stop - start) * ((phase > 0.1) & (phase < 0.4)).mean()
    assert good_time(gti, (0.1, 0.4), ephemeris) == pytest.approx(counted, rel=5e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SPIN + "GLF0_1 1e-6;DM 5;GLF1_1 0;ORBWAVEC0 0.1", "GLF0_1, ORBWAVEC0 would be ignored"),
        (SPIN + "WAVE1 0.1 0.2", "no WAVE_OM"),
        (SPIN + "GLEP_1 59000;GLF0D_1 1e-6", "no GLTD_1"),
        (SPIN + "RAJ 05:34:31;DECJ north", "not an angle"),
        (SPIN + "PB 1;A1 2", "PB, A1 would be ignored"),
        (ORBIT + "EPS1 0.1", "EPS1 would be ignored"),
        (SPIN + "BINARY MSS", "BINARY MSS is not supported"),
        (SPIN + "F0 0.9", "F0 is given twice"),
        (ORBIT.replace("0.9", "1.2"), "eccentricity"),
        (ORBIT.replace("A1 40", "A1 4e6"), "light seconds"),
        ("F0 0,8;PEPOCH 59853", "not a number"),
        ("F0 0.8;PEPOCH 181353600", "not an MJD"),
        ("F0 0.8", "no PEPOCH"),
        (SPIN + "TZRMJD 59853.1;TZRSITE @;TZRFRQ 1e200", "out of all range"),
        (SPIN + "TZRMJD 59853.1;TZRSITE @;TZRFRQ 1e-200", "out of all range"),
        ("circle(1,2,3)", "not a par file"),
    ],
)
def test_bad_par_files(par, text, cause):
    with pytest.raises(xp.InputError, match=f"source.par.*{cause}"):
        Ephemeris.of(par(text))


def test_the_orbit_restores_the_pulse(shared):
    folder = shared / "events" / "binary"
    data = u.load(
        folder / "binary_det1_evt2.fits.gz", caldb=shared / "caldb", ephemeris=folder / "binary.par"
    )
    pulse = 2 * np.exp(2j * np.pi * u.only(data).source.phase).mean()
    assert abs(pulse) == pytest.approx(0.605, abs=0.001)
    assert abs(pulse.imag) < 3 * np.sqrt(2 / data.summary[0]["counts"])


def test_a_par_file_follows_the_events_clock(par, tmp_path, columns, caldb):
    def phases(mjd, reference):
        path = u.event_file(tmp_path / f"{reference}.fits", columns, MJDREFI=reference, MJDREFF=0.5)
        return u.only(u.load(path, caldb=caldb, ephemeris=par(f"F0 0.123;PEPOCH {mjd}"))).source

    for events in (phases(59853.5, 57754), phases(59854.5, 57755)):
        assert_allclose(events.phase, 0.123 * (events.time - u.START) % 1, atol=1e-6)


def test_simulating_and_fitting_on_the_command_line(par, tmp_path, run):
    path, model = par(ORBIT), ("--model", "polconst*powerlaw", "--set", "norm=0.3")
    simulated = ("--exposure", 2000, "--detectors", "DU1", "--output", tmp_path / "obs")
    assert run("simulate", *model, *simulated, "--ephemeris", path, "--seed", 1)[0] == 0
    status, result, *_ = run("fit", tmp_path / "obs", *model, "--ephemeris", path, "--phase", 0, 0.5)
    assert status == 0 and result["data"][0]["selection"]["ephemeris"] == str(path)
    assert result["data"][0]["exposure"] == pytest.approx(1000, abs=1)
