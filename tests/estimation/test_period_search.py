"""The search for a period, against plain sums, closed forms and scenes of known truth."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pulsars import ORBIT, T0, blank, drawn_times, occulted, sine, with_times, z_squared

import xpolfit as xp
from xpolfit.estimation.pulses import PeriodScan
from xpolfit.estimation.pulses._arrivals import Spin
from xpolfit.estimation.pulses._statistic import Extent, PulseTest

pytestmark = pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")
GTI = occulted(4e4)


@pytest.fixture(scope="module")
def scene():
    events = blank()

    def scene(flux=None, peak=2.0, count=5000, gti=GTI, seed=1):
        return with_times(events, drawn_times(np.random.default_rng(seed), gti, count, flux, peak), gti)

    return scene


def kinds(found):
    return [finding.kind for finding in found.findings]


def test_the_grid_is_the_plain_sum(scene):
    data = scene(sine(3.0, 0.3, -2e-8))
    scan = PeriodScan.of(data, (2.99, 3.02), (-6e-8, 1e-8), None, "Z2", 3)
    since = data.events()["time"].value - scan.arrivals.epoch
    bands = scan._bands(0, scan.frequencies.count)
    columns = [0, 1, 2305, 2306, 2307, 4000, scan.frequencies.count - 1]
    for fdot in (-6e-8, -2e-8, 1e-8):
        row = scan._row(bands, fdot)
        for column in [*columns, int(row.argmax())]:
            frequency = 2.99 + column * scan.frequencies.step
            plain = z_squared(frequency * since + fdot * since**2 / 2, 3).sum()
            assert row[column] == pytest.approx(plain, abs=0.03, rel=1e-3)


@pytest.mark.parametrize("statistic", ["Z2", "H"])
def test_a_pulse_is_found_and_folded(scene, statistic):
    data = scene(sine(3.0, 0.4, -2e-8))
    found = xp.search_period(data, (2.995, 3.002), (-3e-8, 0), statistic=statistic, harmonics=4)
    phases = data.fold(found.ephemeris).events()["phase"].value
    powers = z_squared(phases, 4)
    plain = powers.sum() if statistic == "Z2" else max(powers.cumsum() - 4 * np.arange(4))
    assert found.statistic == pytest.approx(plain, rel=1e-3) and found.detected and not found.findings
    # A sine gives the frequency to √3 / (π T √Z²), and its derivative to 2√45 / (π T² √Z²).
    middle = found.ephemeris.epoch - T0
    assert found.frequency == pytest.approx(3.0 - 2e-8 * middle, abs=4 * 0.55 / (3.8e4 * 20))
    assert found.fdot == pytest.approx(-2e-8, abs=4 * 4.3 / (3.8e4**2 * 20))
    assert np.angle(np.exp(2j * np.pi * phases).sum()) == pytest.approx(0, abs=0.01)


def test_the_orbits_aliases_are_named_with_the_power_that_the_gaps_give(scene):
    found = xp.search_period(scene(sine(3.0, 0.9), count=20_000), (2.99, 3.01))
    duty = 3400 / ORBIT
    assert [alias.order for alias in found.aliases] == [-2, -1, 1, 2] and "Alias of the 5" in str(found)
    for alias in found.aliases[1:3]:
        assert alias.frequency == pytest.approx(3 + alias.order / ORBIT, abs=3e-6)
        assert alias.statistic / found.statistic == pytest.approx(np.sinc(duty) ** 2, abs=0.03)


@pytest.mark.parametrize(
    ("band", "words"),
    [((3.0001, 3.01), "an alias"), ((3.00001, 3.0001), "the flank"), ((1.49, 1.51), "harmonic 2")],
)
def test_a_pulse_outside_the_range_is_named(scene, band, words):
    data = scene(sine(3.0, 0.9))
    found = xp.search_period(data, band)
    assert kinds(found)[0] == "pulse_outside_range" and words in found.warnings[0]
    assert " 3.0000" in found.warnings[0] or " 2.9999" in found.warnings[0]
    assert "pulse_outside_range" in kinds(data.fold(found.ephemeris))


def test_a_range_of_almost_one_frequency_is_one_trial(scene):
    data = scene(count=1000)
    found = xp.search_period(data, (3, 3 + 1e-12), harmonics=1)
    plain = z_squared(3 * (data.events()["time"].value - T0), 1)[0]
    assert found.p_value == pytest.approx(math.exp(-plain / 2), rel=1e-2)


def test_half_the_frequency_of_a_sine_is_never_taken(scene):
    gti = np.array([[0, 2000.0]])
    for seed in range(8):
        found = xp.search_period(scene(sine(3.0, 0.5), gti=gti, count=2000, seed=seed), (1, 4))
        assert found.frequency == pytest.approx(3, abs=1e-4) and not found.findings


def test_a_pulse_with_two_peaks_points_to_half_the_frequency(scene):
    data = scene(lambda time: sine(3.0, 0.6)(time) + sine(1.5, 0.2)(time) - 1)
    assert kinds(xp.search_period(data, (2.99, 3.01))) == ["pulse_is_harmonic"]


def test_a_third_harmonic_points_to_the_spin(scene):
    data = scene(lambda time: sine(3.0, 0.4)(time) + sine(1.0, 0.5)(time) - 1)
    found = xp.search_period(data, (2.99, 3.01))
    assert kinds(found) == ["pulse_is_harmonic"] and "a third" in found.warnings[0]


def test_a_sideband_of_a_missing_orbit_is_doubted_through_the_refinement(scene, tmp_path):
    """The second sidebands are the highest, since J₂(π) = 0.49. Each is a steady line."""
    data = scene(lambda time: sine(1.0, 0.5)(time - 0.5 * np.sin(2 * np.pi * time / 2500)), count=60_000)
    found = xp.search_period(data, (0.99, 1.01))
    assert abs(found.frequency - 1) == pytest.approx(2 / 2500, abs=1e-5)
    better = xp.refine_ephemeris(data.fold(found.ephemeris))
    assert any("is no alias" in warning for warning in better.warnings)
    better.ephemeris.write(tmp_path / "doubtful.par")
    assert "# WARNING: the period is not unique" in (tmp_path / "doubtful.par").read_text("ascii")
    assert not data.fold(tmp_path / "doubtful.par").findings


@pytest.mark.parametrize("statistic", ["Z2", "H"])
def test_the_high_aliases_of_short_good_times_are_no_sidebands(scene, statistic):
    gti = GTI[:, :1] + np.array([0, 600.0])
    data = scene(lambda time: sine(3.0, 0.6)(time) + sine(6.0, 0.3)(time) - 1, gti=gti, count=100_000)
    assert not xp.search_period(data, (2.998, 3.002), statistic=statistic, harmonics=3).findings


def test_a_refinement_that_leaves_an_alias_says_so(scene):
    data = scene(sine(3.0, 0.9))
    better = xp.refine_ephemeris(data.fold(xp.search_period(data, (3.0001, 3.01)).ephemeris))
    assert better["F0"].value == pytest.approx(3, abs=2e-6)
    assert better.warnings[0].startswith("refining raised Z²") and "search again" in better.warnings[0]


def test_two_distant_observations_leave_the_cycles_uncounted(scene):
    gti = np.array([[0, 1000.0], [2e5, 2.01e5]])
    found = xp.search_period(scene(sine(3.0, 0.5), gti=gti, count=1000), (2.999, 3.001))
    assert "period_not_unique" in kinds(found)


def test_gaps_and_flares_fake_no_pulse(scene):
    steady = scene(count=100_000)
    since = steady.events()["time"].value - T0
    assert z_squared(since * 3 / ORBIT, 1)[0] > 1000
    assert kinds(xp.search_period(steady, (3e-4, 1e-2))) == ["no_pulse"]

    rng = np.random.default_rng(3)
    shots = np.bincount(rng.integers(0, 40_000, 2000), minlength=40_001)
    flickering = np.convolve(shots, np.exp(-np.arange(300) / 30))[:40_001]
    flaring = scene(lambda time: flickering[time.astype(int)], peak=flickering.max(), count=50_000)
    found = xp.search_period(flaring, (3e-3, 1.0))
    assert not found.detected


def test_dead_time_fakes_no_pulse(flight):
    gti = np.array([[0.0, 200.0]])
    folder = flight.observe(
        gti, lambda rng, du: [flight.source(rng, du, gti, 100, 2, 0, 0)], 1, [1], dead_time=1.15e-3
    )
    data = xp.load(folder, caldb=flight.CALDB, source=90)
    arrivals = PeriodScan.of(data, (1, 2), None, None, "Z2", 1).arrivals
    counts = np.bincount(((arrivals.since - arrivals.since[0]) * 2**13).astype(int), minlength=200 * 2**13)
    powers = np.abs(np.fft.rfft(counts)) ** 2 / counts.sum()
    for low in (10, 600):
        measured = powers[200 * low : 200 * (low + 100)].mean()
        assert abs(measured - 1) > 0.06
        assert arrivals.counting_noise(np.array(low + 50.0)) == pytest.approx(measured, rel=0.025)
    assert kinds(xp.search_period(data, (500, 800), harmonics=1)) == ["no_pulse"]


def test_one_trials_chance_is_the_known_one():
    assert PulseTest(False, 2).log_chance(30, Extent()) == pytest.approx(
        math.log(16 * math.exp(-15)), abs=1e-4
    )
    # de Jager and Büsching (2010): exp(−0.4 H). Ours leaves out a factor of 0.8, on the safe side.
    ratio = math.exp(PulseTest(True, 20).log_chance(20, Extent()) + 0.398 * 20)
    assert 1.0 < ratio < 1.35


def test_the_chance_of_a_search_is_that_of_steady_sources(scene):
    """The share with p below 0.3 has an error of 0.07 in 40 searches. The study has the far tail."""
    chances = [xp.search_period(scene(count=300, seed=seed), (1, 1.005)).p_value for seed in range(40)]
    assert np.mean(np.array(chances) < 0.3) == pytest.approx(0.3, abs=0.2)


def test_a_trials_sums_leave_out_the_uneven_exposure(scene):
    data = scene(count=2000)
    arrivals = PeriodScan.of(data, (1, 2), None, None, "Z2", 1).arrivals
    spin = Spin(1 / 1900, 1e-10)
    grid = np.concatenate([np.arange(start + 0.5, stop) for start, stop in GTI]) + T0 - arrivals.epoch
    waves = np.exp(2j * np.pi * spin.cycles(arrivals.since)).sum()
    steady = len(arrivals.since) * np.exp(2j * np.pi * spin.cycles(grid)).mean()
    assert abs(steady) > 100 and arrivals.sums(spin, 1).sums.sum() == pytest.approx(waves - steady, abs=1)


def test_a_search_goes_through_a_known_orbit(shared, caldb):
    folder = shared / "events" / "binary"
    data = xp.load(folder, caldb=caldb)
    found = xp.search_period(data, (0.8, 0.81), orbit=next(shared.rglob("binary.par")))
    assert found.frequency == pytest.approx(0.8078, abs=1e-6) and not found.findings
    folded = data.fold(found.ephemeris)
    assert xp.search_period(folded, (0.807, 0.809)).statistic == pytest.approx(found.statistic, rel=1e-4)
    phases = folded.events()["phase"].value
    assert 2 * np.cos(2 * np.pi * phases).mean() == pytest.approx(0.605, abs=0.005)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"frequency": (1, 1000), "fdot": (-1e-6, 1e-6)}, r"2\.\d+e\+11 trials, and the limit is 1e\+09"),
        ({"frequency": (1, 1 + 1e-9), "fdot": (-2e-5, 2e-5)}, "the limit is"),
        ({"frequency": (0, 1)}, "must stay above"),
        ({"frequency": (2, 1)}, "reversed"),
        ({"frequency": (1, np.inf)}, "finite"),
        ({"frequency": (1, 2), "harmonics": 0}, "harmonics"),
        ({"frequency": (1, 2), "statistic": "chi2"}, "Z2, H"),
        ({"frequency": (1, 2), "orbit": (T0, 1.0)}, "no binary orbit"),
    ],
)
def test_a_bad_search_is_refused(scene, arguments, words):
    with pytest.raises(xp.InputError, match=words):
        xp.search_period(scene(), **arguments)


def test_data_that_are_cut_in_phase_are_refused(scene):
    with pytest.raises(xp.InputError, match="needs all phases"):
        xp.search_period(scene().fold((T0, 1.0)).select(phase=(0, 0.5)), (1, 2))


def test_the_figure_shows_the_peak_and_the_profile(scene):
    found = xp.search_period(scene(sine(3.0, 0.5), count=20_000), (2.99, 3.01))
    axes = found.plot()
    assert axes[0, 1].lines[0].get_ydata().max() == pytest.approx(found.statistic, rel=0.02)
    phase, rate = axes[1, 0].lines[0].get_data()
    assert 2 * np.mean(rate * np.cos(2 * np.pi * phase)) == pytest.approx(0.5, abs=0.03)
    plt.close("all")
