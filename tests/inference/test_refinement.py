"""Refining an ephemeris, and the check that a fit's pulse stays in place."""

from dataclasses import replace

import numpy as np
import pytest
from pulsars import T0, blank, drawn_times, occulted, sine, with_times

import xpolfit as xp
from xpolfit.data import Ephemeris, datasets
from xpolfit.estimation.pulses import PulseTable
from xpolfit.inference.checks import drift_test

pytestmark = pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")
GTI = occulted(6e4)


@pytest.fixture(scope="module")
def scene():
    events = blank()

    def scene(flux, peak=2.0, count=10_000, gti=GTI, seed=1):
        return with_times(events, drawn_times(np.random.default_rng(seed), gti, count, flux, peak), gti)

    return scene


@pytest.fixture(scope="module")
def beamed(shared, caldb):
    return xp.load(shared / "events" / "beamed", caldb=caldb)


def kinds(result):
    return [finding.kind for finding in result.findings]


def pulsing(expression="polconst*powerlaw"):
    model = xp.Model(expression)
    model["norm"].vary("phase")
    return model


def test_terms_and_errors_are_those_of_the_unbinned_likelihood(scene):
    from iminuit import Minuit

    data = scene(sine(3.0, 0.6, -1e-9))
    better = xp.refine_ephemeris(data.fold((T0, 3.0002, 0)), "F0", "F1")
    time = data.events()["time"].value - T0

    def statistic(micro, pico, phase, depth):
        cycles = (3 + 1e-6 * micro) * time + 1e-12 * pico * time**2 / 2 - phase
        return -2 * np.log1p(depth * np.cos(2 * np.pi * cycles)).sum()

    plain = Minuit(statistic, micro=0, pico=-1000, phase=0, depth=0.6).migrad().values
    # An event of a sine of depth a has the information 4π² (1 − √(1 − a²)) on the phase.
    information = 4 * np.pi**2 * (1 - np.sqrt(1 - plain["depth"] ** 2))
    slopes = np.array([np.ones(len(time)), time, time**2 / 2])
    errors = np.sqrt(np.diag(np.linalg.inv(information * slopes @ slopes.T)))
    values = [3 + 1e-6 * plain["micro"], 1e-12 * plain["pico"]]
    for name, value, error in zip(("F0", "F1"), values, errors[1:], strict=True):
        assert better[name].value == pytest.approx(value, abs=0.15 * better[name].error, rel=0)
        assert better[name].error == pytest.approx(error, rel=0.02, abs=0)
    assert better.phase_error(T0) == pytest.approx(errors[0], rel=0.02)
    assert not better.findings and "do not matter to a fit" in str(better)


def test_a_distant_epoch_keeps_its_terms_and_the_datas_phase(scene):
    data = scene(sine(3.0, 0.6))
    near = xp.refine_ephemeris(data.fold((T0, 3.00001)), "F0", "F1")
    far = xp.refine_ephemeris(data.fold((T0 - 1e8, 3.00001)), "F0", "F1")
    assert far.ephemeris.epoch == T0 - 1e8
    assert far["F0"].error == pytest.approx(1e8 * near["F1"].error, rel=0.01)
    times = T0 + GTI.ravel()
    assert np.ptp(far.ephemeris.cycles(times) - near.ephemeris.cycles(times)) < 0.003
    shift = far.ephemeris.phases(times[:1]) - Ephemeris(T0 - 1e8, 3.00001).phases(times[:1])
    assert np.cos(2 * np.pi * shift) > 0.999


def test_an_orbit_is_refined_and_written(shared, caldb, tmp_path):
    truth = Ephemeris.of(next(shared.rglob("binary.par")))
    wrong = truth.with_terms(TASC=truth["TASC"] + 900, A1=truth["A1"] - 0.8)
    data = xp.load(shared / "events" / "binary", caldb=caldb)
    better = xp.refine_ephemeris(data.fold(wrong), "A1", "TASC")
    assert better["A1"].value == pytest.approx(truth["A1"], abs=3 * better["A1"].error)
    assert better["TASC"].value == pytest.approx(59853.105, abs=3 * better["TASC"].error)
    assert better["A1"].error < 0.05 and not better.findings
    better.ephemeris.write(tmp_path / "better.par")
    lines = {line.split()[0]: line.split() for line in (tmp_path / "better.par").read_text().splitlines()}
    assert float(lines["TASC"][3]) == pytest.approx(better["TASC"].error, rel=0.01)
    phases = data.fold(tmp_path / "better.par").events()["phase"].value
    assert 2 * abs(np.exp(2j * np.pi * phases).mean()) == pytest.approx(0.605, abs=0.005)


def test_a_slow_pulse_in_uneven_exposure_is_not_biased(scene):
    frequency = 1 / 1447.0  # A quarter of the orbit, so that the same phases are missed in every gap.
    data = scene(sine(frequency, 0.5), count=200_000, gti=occulted(2e5))
    better = xp.refine_ephemeris(data.fold((T0, frequency * 1.001)))
    assert better["F0"].value == pytest.approx(frequency, abs=3 * better["F0"].error)
    assert better.harmonics == 1 and not better.findings


def test_what_a_refinement_leaves_is_said(scene):
    curved = xp.refine_ephemeris(scene(sine(3.0, 0.6, -5e-10)).fold((T0, 3.0)), "F0")
    assert kinds(curved) == ["refinement_unsure"] and "still moves" in curved.warnings[0]
    faint = scene(sine(3.0, 0.6), count=450).fold((T0, 3.0))
    loose = xp.refine_ephemeris(faint, "F0", "F1", "F2")
    assert "uncertain_phases" in kinds(faint.fold(loose.ephemeris))
    # Each term costs the phases the variance of their mean, which for a sine is about 1 / (4π² Z²).
    assert loose.smearing == pytest.approx(np.sqrt(3 / (450 * 0.6**2 / 2)) / (2 * np.pi), rel=0.25)
    apart = scene(sine(3.0, 0.5), gti=np.array([[0, 1000.0], [2e5, 2.01e5]]), count=1000)
    assert "period_not_unique" in kinds(xp.refine_ephemeris(apart.fold((T0, 3.0))))


def test_a_refinement_that_cannot_be_done_is_refused(scene):
    data = scene(sine(3.0, 0.6))
    with pytest.raises(xp.InputError, match="no ephemeris to refine"):
        xp.refine_ephemeris(data)
    with pytest.raises(xp.InputError, match="no pulse to refine"):
        xp.refine_ephemeris(data.fold((T0, 3.1)), "F0", "F1")
    with pytest.raises(xp.InputError, match="it has no orbit"):
        xp.refine_ephemeris(data.fold((T0, 3.0)), "TASC")


@pytest.mark.parametrize("cycles", [0.15, -0.15, 3.0])
def test_a_drift_is_named_and_its_remedy_mends_it(beamed, cycles):
    span = np.ptp(datasets(beamed)[0].gti)
    wrong = beamed["DU1"].fold((T0, 0.8078 + cycles / span))
    (finding,) = [finding for finding in xp.fit(wrong, pulsing()).findings if finding.kind == "pulse_drifts"]
    named = float(finding.message.split("drifts by ")[1].split()[0])
    assert named == pytest.approx(abs(cycles), abs=0.03)
    assert ("too high" if cycles > 0 else "too low") in finding.message
    mended = wrong.fold(xp.refine_ephemeris(wrong, "F0", "F1").ephemeris)
    assert "pulse_drifts" not in kinds(xp.fit(mended, pulsing()))


def test_an_orbit_that_is_left_out_is_not_taken_for_flickering(shared, caldb):
    data = xp.load(shared / "events" / "binary", caldb=caldb, ephemeris=(T0, 0.8078))
    finding = xp.fit(data, pulsing()).findings[0]
    assert finding.kind == "pulse_drifts" and "binary orbit" in finding.remedy
    assert float(finding.message.split("(")[1].split("σ")[0]) > 15


def test_cuts_and_splits_in_phase_are_checked_and_a_steady_fit_is_not(beamed):
    wrong = beamed["DU1"].fold((T0, 0.807805))
    assert "pulse_drifts" in kinds(xp.fit(wrong.split(phase=3), "powerlaw"))
    assert "pulse_drifts" in kinds(xp.fit(wrong.select(phase=(0.8, 1.3)), "powerlaw"))
    assert "pulse_drifts" not in kinds(xp.fit(wrong, "powerlaw"))


def test_a_pulse_that_only_fades_does_not_drift(scene):
    def flux(time):
        return (0.2 + time / 6e4) * sine(3.0, 0.9 * (1 - time / 6e4))(time)

    folded = scene(flux, count=200_000).fold((T0, 3.0))
    for data in (folded, folded.select(phase=(0.05, 0.5))):
        assert drift_test(PulseTable.of(datasets(data), 96, 128)).log_chance > np.log(0.01)


def test_flickering_widens_the_errors_and_is_no_drift(scene):
    """Shots of 30 s are white noise at a period of 300 s."""
    shots = np.bincount(np.random.default_rng(2).integers(0, 60_000, 6000), minlength=60_001)
    flickering = np.convolve(shots, np.ones(30))[:60_001] / 3

    def flux(time):
        return flickering[time.astype(int)] * sine(1 / 300, 0.5)(time)

    gti = np.array([[0, 6e4]])
    data = scene(flux, peak=1.5 * flickering.max(), count=60_000, gti=gti).fold((T0, 1 / 300))
    steady = scene(sine(1 / 300, 0.5), count=60_000, gti=gti).fold((T0, 1 / 300))
    better = xp.refine_ephemeris(data)
    # A shot brings 10 events, so the noise is about 1 + 10 times that of counting.
    assert better["F0"].error / xp.refine_ephemeris(steady)["F0"].error == pytest.approx(11**0.5, rel=0.3)
    assert "flickers" in str(better) and not better.findings
    assert drift_test(PulseTable.of(datasets(data), 96, 128)).log_chance > np.log(0.01)


def test_a_jump_between_observations_is_found(scene):
    first = datasets(scene(sine(3.0, 0.6)).fold((T0, 3.0)))[0]
    second = datasets(scene(sine(3.0, 0.6), gti=GTI + 1e7, seed=2).fold((T0, 3.0)))[0]
    jumped = replace(second, source=replace(second.source, phase=(second.source.phase + 0.1) % 1))
    assert drift_test(PulseTable.of([first, second], 96, 128)).log_chance > np.log(0.01)
    assert drift_test(PulseTable.of([first, jumped], 96, 128)).log_chance < -20


def test_a_rate_whose_limits_are_too_wide_is_refused(shared, caldb):
    model = xp.Model("polconst*powerlaw")
    model["psi"].vary("time")
    model["psi.rate"].set(limits=(-1e6, 1e6))
    with pytest.raises(xp.InputError, match=r"psi.rate: its limits need a scan of 3\d\d,\d+ trial rates"):
        xp.fit(xp.load(shared / "events" / "blazar", caldb=caldb, source=60), model)
