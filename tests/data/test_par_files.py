"""Real par files against PINT, writing them, checking them against data, and PHASE columns."""

import numpy as np
import pytest
import untidy as u
from numpy.testing import assert_allclose

import xpolfit as xp
from xpolfit.data.timing import Ephemeris

TIMES = (np.array([59853.0, 59858.71875, 59863.15625, 59869.453125, 59877.96875]) - 57754) * 86400 - 69.184
SPIN = "PSR X;RAJ 19:15:28;DECJ 16:06:27;F0 16.94;F1 -2.5e-15;PEPOCH 59000;UNITS TDB;"
ECCENTRIC = "PB 0.322997448918;A1 2.341776;T0 52144.90097849;ECC 0.617134;OM 292.5445;"
WIDE = "BINARY ELL1H;PB 8.6866;A1 11.29;TASC 56327.015;EPS1 1e-7;EPS2 -1.3e-6;"
CLOSE = "PB 0.2;A1 1.9;TASC 57000.1;EPS1 3e-4;EPS2 -2e-4;"
# PINT 1.1.8's phases at these barycentric times, with no TZRMJD.
REAL = {
    "J1513-5908_PKS_alldata_white.par": [-0.355485, -0.397351, -0.071722, 0.073587, -0.425708],
    "crab_hxmt.par": [-0.284795, -0.062961, -0.390446, -0.331089, -0.046126],
    "crab_jodrell.par": [0.291825, -0.061197, -0.334135, 0.418396, 0.481567],
    "saxj1808.par": [0.443069, 0.232789, -0.336151, -0.013828, -0.14923],
    "vela_wave.par": [-0.418011, 0.489296, 0.038639, 0.348859, 0.346849],
}
# The same for terms that are added to SPIN, and the tolerance in µs.
MODELS = {
    "DD": (
        "BINARY DD;" + ECCENTRIC + "OMDOT 4.226585;GAMMA 0.004307;PBDOT -2.423e-12;M2 1.39;SINI 0.73",
        [-0.294809, 0.27731, -0.013428, -0.315774, -0.280465],
        0.5,
    ),
    "DDGR": (
        "BINARY DDGR;" + ECCENTRIC + "MTOT 2.828378;M2 1.39",
        [-0.295059, 0.280019, -0.013425, -0.315998, -0.280633],
        15,  # PINT also deforms the orbit, by 4e-6 of its 2.3 light seconds.
    ),
    "DDK": (
        "BINARY DDK;PB 5.741;A1 3.3667;T0 50000.2;ECC 2e-5;OM 1.4;KIN 137.6;KOM 207;M2 0.224;PMRA 121.4;"
        "PMDEC -71.5;PX 0.1",
        [0.151857, 0.332454, -0.24485, 0.462722, 0.016524],
        0.5,
    ),
    "DDS": (
        "BINARY DDS;" + ECCENTRIC + "M2 1.39;SHAPMAX 4",
        [0.227514, 0.016852, 0.325114, -0.069975, -0.400728],
        0.5,
    ),
    "ELL1H": (WIDE + "H3 2.3e-6;STIGMA 0.98", [-0.161006, -0.346157, -0.095793, -0.076851, 0.390425], 0.5),
    "H4": (WIDE + "H3 1e-6;H4 0.7e-6", [-0.161112, -0.34626, -0.095775, -0.076953, 0.390325], 3),
    "ELL1k": (CLOSE + "BINARY ELL1k;OMDOT 8", [0.208036, 0.251046, 0.47255, -0.027536, 0.028186], 0.5),
    "EPSDOT": (
        CLOSE + "BINARY ELL1;EPS1DOT 2;EPS2DOT -1",
        [0.223311, 0.259428, 0.461523, -0.039047, 0.023693],
        0.5,
    ),
    "glitch": (
        "GLEP_1 59860.1;GLPH_1 0.3;GLF0_1 2e-6;GLF1_1 -1e-13;GLF2_1 1e-19;GLF0D_1 1e-6;GLTD_1 3",
        [0.210535, 0.119193, 0.038452, 0.086183, 0.395643],
        0.5,
    ),
    "IFUNC": (
        "SIFUNC 2 0;IFUNC1 59850 0.01 0;IFUNC2 59862 -0.02 0;IFUNC3 59870 0.005 0",
        [0.252885, -0.080646, -0.229696, 0.001841, -0.108061],
        0.5,
    ),
    "WaveX": (
        "WXEPOCH 59800;WXFREQ_0001 0.02;WXSIN_0001 0.01;WXCOS_0001 -0.02;WXFREQ_0002 0.05;WXSIN_0002 0.003;"
        "WXCOS_0002 0.004",
        [-0.455875, 0.081119, -0.228459, -0.364355, -0.470667],
        0.5,
    ),
}


@pytest.fixture
def par(tmp_path):
    def write(text):
        (tmp_path / "source.par").write_text(text.replace(";", "\n"), encoding="utf-8")
        return tmp_path / "source.par"

    return write


def microseconds_apart(ephemeris, phases, but_for_a_constant=False):
    difference = ephemeris.cycles(TIMES) - phases
    if but_for_a_constant:
        difference -= difference[0]
    return 1e6 * np.abs((difference + 0.5) % 1 - 0.5).max() / ephemeris.f0


def check_round_trip(ephemeris, path):
    ephemeris.write(path)
    again = Ephemeris.of(path)
    assert microseconds_apart(again, ephemeris.cycles(TIMES)) < 0.5
    assert again.position.arcsec_from(ephemeris.position) < 1e-4
    assert not again.findings


def kinds(holder):
    return {finding.kind for finding in holder.findings}


@pytest.mark.parametrize("name", REAL)
def test_real_par_files(shared, tmp_path, name):
    ephemeris = Ephemeris.of(shared / "timing" / name)
    assert microseconds_apart(ephemeris, REAL[name], but_for_a_constant=True) < 0.5
    assert kinds(ephemeris) == ({"phase_zero_moved"} if name in ("vela_wave.par", "crab_hxmt.par") else set())
    check_round_trip(ephemeris, tmp_path / "written.par")


@pytest.mark.parametrize("name", MODELS)
def test_models_against_pint(par, tmp_path, name):
    text, phases, tolerance = MODELS[name]
    ephemeris = Ephemeris.of(par(SPIN + text))
    assert microseconds_apart(ephemeris, phases, but_for_a_constant=True) < tolerance
    check_round_trip(ephemeris, tmp_path / "written.par")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("JUMP MJD 58000 59500 0.1", {"phase_zero_moved"}),
        ("JUMP MJD 58000 58500 0.1;JUMP -fe L-wide 0.1", set()),
        ("DMX_0001 0.1;DMXR1_0001 58990;DMXR2_0001 59010", {"phase_zero_moved"}),
        ("DMX_0001 0.1;DMXR1_0001 58900;DMXR2_0001 58910", set()),
        ("FO2 1e-20", {"unknown_par_terms"}),
    ],
)
def test_what_is_said_of_terms_that_are_not_applied(par, text, expected):
    assert kinds(Ephemeris.of(par(SPIN + "TZRMJD 59000.1;TZRSITE @;TZRFRQ 1400;" + text))) == expected


def test_changed_terms_are_written_with_their_errors(par, tmp_path):
    old = Ephemeris.of(par(SPIN + CLOSE + "BINARY ELL1;START 58000;FINISH 59000"))
    new = old.with_terms(F0=17.0, F3=1e-30, A1=2.0, TASC=old["TASC"] + 8640)
    new.write(tmp_path / "new.par", errors={"F0": 1e-9, "TASC": 0.864, "F5": 1e-50})
    lines = {line.split()[0]: line.split()[1:] for line in (tmp_path / "new.par").read_text().splitlines()}
    assert lines["F0"] == ["17.0", "1", "1e-09"]
    assert_allclose(np.array(lines["TASC"], float), [57000.2, 1, 1e-5], rtol=1e-12)
    assert (lines["A1"], lines["F3"]) == (["2.0"], ["1e-30"])
    assert "FINISH" not in lines and "A1 2.0" in new.record()
    with pytest.raises(xp.InputError, match="no term 'T0'"):
        old.with_terms(T0=0)
    with pytest.raises(xp.InputError, match=r"source\.par"):
        old.write(old.file)


@pytest.fixture
def load(tmp_path, columns, caldb, par):
    """Fold events of MJD 59853, whose source is at RA 45°, Dec 45°."""
    path = u.event_file(tmp_path / "events.fits", columns)
    return lambda text, **options: u.load(path, caldb=caldb, ephemeris=par(text), **options)


HERE = "F0 30;PEPOCH 59850;RAJ 03:00:00;DECJ 45:00:00;"
CRAB_1991 = "F0 29.946923;F1 -3.77535e-10;PEPOCH 48442.5;RAJ 05:34:31.97;DECJ 22:00:52.1"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HERE + "START 59852;FINISH 59854", set()),
        (HERE + "START 59800;FINISH 59852", {"ephemeris_out_of_date"}),
        (HERE + "START 59854", {"ephemeris_out_of_date"}),
        (HERE.replace("45:00:00", "45:02:00"), {"ephemeris_elsewhere"}),
        (HERE.replace("45:00:00", "-45:00:00"), {"ephemeris_elsewhere"}),
        (HERE.replace("59850", "48442"), set()),
        (HERE + "PWEP_1 59000;PWSTART_1 59000;PWSTOP_1 59100;PWF0_1 1e-6", set()),
    ],
)
def test_an_ephemeris_is_checked_against_the_data(load, text, expected):
    assert kinds(load(text, source=60)) - kinds(load(HERE, source=60)) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CRAB_1991, "from the pointing, and for dates 31 years"),
        ("F0 0.1;F1 -1e-8;PEPOCH 59000", "has fallen to -0.637 Hz"),
        ("F0 0.1;F1 1e3;PEPOCH 59000", "too large"),
        (HERE + "PWEP_1 59000;PWSTART_1 59800;PWSTOP_1 59900;PWF0_1 1e-6", "PWEP_1, PWF0_1 of source.par"),
    ],
)
def test_senseless_ephemerides_are_refused(load, text, cause):
    with pytest.raises(xp.InputError, match=cause):
        load(text)


def test_a_new_fold_drops_what_was_said_of_the_old(load):
    old = load(HERE + "FINISH 59852")
    new = old.fold((u.START, 2.0))
    assert "source.par" in str(old) and "source.par" not in str(new)
    assert_allclose(new.events()["phase"], 2 * (new.events()["time"] - u.START) % 1, atol=1e-9)


@pytest.mark.parametrize(("period", "warned"), [(17253, False), (1000, True)])
def test_an_orbital_period_needs_no_barycentring(tmp_path, columns, caldb, period, warned):
    path = u.event_file(tmp_path / "events.fits", columns, TIMEREF="LOCAL")
    assert ("not_barycentred" in kinds(u.load(path, caldb=caldb, ephemeris=(u.START, 1 / period)))) == warned


@pytest.mark.parametrize(
    ("name", "period"),
    [("PHASE", 1700), ("PULSE_PHASE", 700), ("PHASE", 130), ("PHASE", 0.7), ("PHASE", 9000)],
)
def test_the_exposure_of_a_phase_column(tmp_path, columns, caldb, name, period):
    def phase(time):
        since = time - u.START
        return (0.3 + since / period + 0.02 * np.sin(since / 300) * min(1, 1000 / period)) % 1

    path = u.event_file(tmp_path / "events.fits", columns | {name: phase(columns["TIME"]).astype("f4")})
    data = u.load(path, caldb=caldb)
    instants = np.concatenate([np.arange(start + 5e-4, stop, 1e-3) for start, stop in u.GTI])
    for low, high in ((0.3, 0.35), (0.35, 0.6)):
        share = np.mean((phase(instants) >= low) & (phase(instants) < high))
        assert data.select(phase=(low, high)).summary[0]["exposure"] == pytest.approx(
            share * u.LIVETIME, rel=2e-3
        )
    assert "unrecorded_cut" not in kinds(data)


def test_a_steady_source_does_not_follow_a_phase_column(tmp_path, columns, caldb):
    path = u.event_file(tmp_path / "events.fits", columns | {"PHASE": (columns["TIME"] - u.START) / 1100 % 1})
    model = xp.Model("polconst*powerlaw")
    model["norm"].vary("phase")
    fit = xp.fit(u.load(path, caldb=caldb), model)
    # The exposure's own first harmonic is 0.4 of its mean, which is over 20 of these errors.
    assert all(abs(fit[name].value) < 3 * fit[name].error for name in ("norm.cos1", "norm.sin1"))


@pytest.mark.parametrize(("period", "warned"), [(-900, True), (1.234567e-5, False)])
def test_phase_columns_that_cannot_be_followed(tmp_path, columns, caldb, period, warned):
    path = u.event_file(
        tmp_path / "events.fits", columns | {"PHASE": (columns["TIME"] - u.START) / period % 1}
    )
    data = u.load(path, caldb=caldb, phase=(0, 0.25))
    assert data.summary[0]["exposure"] == pytest.approx(u.LIVETIME / 4, rel=1e-3)
    assert ("phase_exposure_unknown" in kinds(data)) == warned


def test_a_changed_ephemeris_does_not_overwrite_its_par_file(tmp_path):
    path = tmp_path / "pulsar.par"
    text = SPIN.replace(";", "\n")
    path.write_text(text)
    changed = Ephemeris.of(path).with_terms(F0=17.0).with_terms(F1=0.0)
    with pytest.raises(xp.InputError, match="pulsar.par"):
        changed.write(path)
    assert path.read_text() == text
