"""The paper's estimators against closed forms, brute force, simulations and the reference events."""

import dataclasses
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from scipy import optimize, stats

from xpolfit import estimators as est
from xpolfit._errors import InputError, XpolfitWarning

pytestmark = pytest.mark.filterwarnings("error")

UNBINNED = [est.unbinned_diagonal, est.unbinned_linear, est.unbinned_exact, est.stokes_sum]
BINNED = [est.binned_general, est.binned_equal_variance]
MU = np.array([0.15, 0.3, 0.4, 0.5])
TOTALS = np.array([40_000.0, 20_000.0, 8_000.0, 2_000.0])
EDGES = np.linspace(-90, 90, 13)
# Monte Carlo checks allow this many standard errors.
SIGMAS = 4


def expected_counts(q, u, edges=EDGES, mu=MU, totals=TOTALS):
    """Differences of the cumulative distribution of psi, which involve no bin-width factor."""
    psi = np.radians(edges)[:, None]
    cumulative = psi + mu * (q * np.sin(2 * psi) - u * np.cos(2 * psi)) / 2
    return totals * np.diff(cumulative, axis=0) / (psi[-1] - psi[0])


def draw_events(rng, n, q, u):
    mu = rng.choice(MU, n, p=TOTALS / TOTALS.sum())
    psi = rng.uniform(0, np.pi, n)
    # The density at psi and at psi + 90 degrees adds up to a constant, so a rejected angle can be turned.
    keep = 2 * rng.random(n) < 1 + mu * (q * np.cos(2 * psi) + u * np.sin(2 * psi))
    psi = np.where(keep, psi, psi + np.pi / 2)
    return np.cos(2 * psi), np.sin(2 * psi), mu


def pair(estimate):
    return np.array([estimate.q, estimate.u])


def errors(estimate):
    return np.array([estimate.q_error, estimate.u_error])


def assert_unit_pulls(estimates, truth):
    pulls = np.array([(pair(e) - truth) / errors(e) for e in estimates])
    assert pulls.mean(axis=0) == pytest.approx([0, 0], abs=SIGMAS / np.sqrt(len(pulls)))
    assert pulls.std(axis=0) == pytest.approx([1, 1], abs=SIGMAS / np.sqrt(2 * len(pulls)))


# The record


@pytest.mark.parametrize("angle", [-89.9, -60, -45, -10, 0, 30, 45, 80, 90])
def test_degree_and_angle_in_every_quadrant(angle):
    phase = np.radians(2 * angle)
    estimate = est.Estimate(0.2 * np.cos(phase), 0.2 * np.sin(phase), 1e-4 * np.eye(2))
    assert (estimate.degree, estimate.angle) == pytest.approx((0.2, angle))
    assert (estimate.degree_error, estimate.angle_error) == pytest.approx((0.01, np.degrees(0.025)))


def test_degree_and_angle_errors_match_the_scatter_of_correlated_q_and_u():
    estimate, n = est.Estimate(0.3, -0.4, [[4e-6, 3e-6], [3e-6, 9e-6]]), 40_000
    q, u = np.random.default_rng(1).multivariate_normal(pair(estimate), estimate.covariance, n).T
    scatter = np.hypot(q, u).std(), np.degrees(np.arctan2(u, q) / 2).std()
    assert (estimate.degree_error, estimate.angle_error) == pytest.approx(
        scatter, rel=SIGMAS / (2 * n) ** 0.5
    )


def test_record_at_its_limits():
    assert est.Estimate(-0.1, -0.0, np.eye(2)).angle == 90
    zero = est.Estimate(0, 0, np.eye(2))
    assert (zero.degree_error, zero.angle_error, zero.physical) == (1, np.inf, True)
    assert "outside the unit disk" in str(est.Estimate(0.8, 0.8, np.eye(2)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        zero.q = 1
    with pytest.raises(ValueError, match="read-only"):
        zero.covariance[0, 0] = 2


# Binned counts


@pytest.mark.parametrize("estimator", BINNED)
@pytest.mark.parametrize(
    ("start", "span", "n"),
    [(0, 180, 3), (-90, 180, 4), (17, 180, 36), (0, 360, 3), (-180, 360, 5), (0, 360, 6), (-22.5, 360, 8)],
)
def test_binned_forms_return_the_truth_from_expected_counts(estimator, start, span, n):
    edges = np.linspace(start, start + span, n + 1)
    counts = expected_counts(-0.5, 0.7, edges)
    corrected, plain = estimator(counts, edges, MU), estimator(counts, edges, MU, correct_bin_width=False)
    assert pair(corrected) == pytest.approx([-0.5, 0.7])
    loss = np.sinc(span / n / 180)
    assert pair(plain) == pytest.approx(loss * pair(corrected))
    assert errors(plain) == pytest.approx(loss * errors(corrected))


@pytest.mark.parametrize(("span", "n"), [(180, 1), (180, 2), (360, 1), (360, 2), (360, 4)])
def test_bin_numbers_that_cannot_give_both_q_and_u_are_refused(span, n):
    edges = np.linspace(10, 10 + span, n + 1)
    design = [expected_counts(q, u, edges)[:, 0] for q, u in [(0, 0), (1, 0), (0, 1)]]
    assert np.linalg.matrix_rank(design, tol=1e-6) < 3
    with pytest.raises(InputError, match="cannot separate q from u"):
        est.binned_general(np.ones(n), edges, 0.3)


def test_per_channel_estimates_follow_each_channel():
    q, u = np.array([0.1, -0.2, 0.3, 0.0]), np.array([0.4, 0.0, -0.1, -0.6])
    channels = est.binned_per_channel(expected_counts(q, u), EDGES, MU)
    assert np.array([pair(c) for c in channels]) == pytest.approx(np.column_stack([q, u]))
    assert [c.u_error for c in channels] == pytest.approx(np.sqrt(2 / TOTALS) / MU / np.sinc(1 / 12))


def test_weights_combine_the_channels():
    rng = np.random.default_rng(2)
    counts = rng.poisson(expected_counts(0.1, -0.2))
    channels = np.array([pair(c) for c in est.binned_per_channel(counts, EDGES, MU)])
    weights = est.equal_variance_weights(counts, MU)
    assert weights @ channels == pytest.approx(pair(est.binned_equal_variance(counts, EDGES, MU)))
    optimal = MU**2 * counts.sum(axis=0)
    assert est.general_weights(counts, EDGES, MU)[1] == pytest.approx(optimal / optimal.sum())

    variance = counts * rng.uniform(1, 1.05, counts.shape)
    q, u = np.array([pair(c) for c in est.binned_per_channel(counts, EDGES, MU, variance=variance)]).T
    for_q, for_u = est.general_weights(counts, EDGES, MU, variance=variance)
    assert [for_q @ q, for_u @ u] == pytest.approx(
        pair(est.binned_general(counts, EDGES, MU, variance=variance))
    )
    assert [weights.sum(), for_q.sum(), for_u.sum()] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(("span", "term"), [(360, 2), (180, 1)])
def test_degree_and_angle_are_a_fourier_term(span, term):
    edges = (np.arange(13) - 0.5) * span / 12
    counts = np.random.default_rng(3).poisson(expected_counts(-0.2, -0.3, edges))
    signal = MU * counts.sum(axis=0)
    fourier = np.fft.fft(2 * counts @ signal / (signal @ signal))[term].conjugate()
    estimate = est.binned_equal_variance(counts, edges, MU, correct_bin_width=False)
    assert (estimate.degree, estimate.angle) == pytest.approx((abs(fourier), np.angle(fourier, deg=True) / 2))


def test_equal_channels_give_the_papers_error():
    counts = expected_counts(0, 0, totals=np.full(4, 2500.0))
    for estimator in BINNED:
        estimate = estimator(counts, EDGES, MU, correct_bin_width=False)
        assert estimate.covariance == pytest.approx(np.eye(2) * 2 * 4 / (10_000 * (MU**2).sum()))


@pytest.mark.parametrize("equal", [True, False])
def test_binned_forms_are_the_chi_square_minimum_to_second_order(equal):
    degree = 0.02
    counts = np.random.default_rng(4).poisson(
        expected_counts(0.6 * degree, -0.8 * degree, totals=1e3 * TOTALS)
    )
    variance = np.ones(counts.shape) if equal else counts * np.array([1.0, 3.0, 1.5, 2.0])

    def residuals(x):
        return ((counts - expected_counts(*x[:2], totals=1e3 * TOTALS * x[2:])) / np.sqrt(variance)).ravel()

    best = optimize.least_squares(residuals, [0, 0, 1, 1, 1, 1], jac="3-point", xtol=1e-14, ftol=1e-14)
    second_order = (degree * MU.max()) ** 2
    if equal:
        estimate = est.binned_equal_variance(counts, EDGES, MU)
    else:
        estimate = est.binned_general(counts, EDGES, MU, variance=variance)
        exact = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
        assert errors(estimate) == pytest.approx(exact[:2], rel=second_order)
        flux, error = est.channel_flux(counts, 1, 1, 1, variance=variance)
        assert flux / (1e3 * TOTALS) == pytest.approx(best.x[2:], rel=second_order)
        assert error / (1e3 * TOTALS) == pytest.approx(exact[2:], rel=second_order)
    assert pair(estimate) == pytest.approx(best.x[:2], abs=degree * second_order)


@pytest.mark.parametrize("estimator", BINNED)
@pytest.mark.parametrize("scale", [1, 0.005])
def test_binned_errors_match_the_scatter(estimator, scale):
    edges = np.linspace(0, 180, 5)
    mean = expected_counts(0.05, -0.1, edges, totals=scale * TOTALS)
    runs = np.random.default_rng(5).poisson(mean, (1000, *mean.shape))
    assert_unit_pulls([estimator(counts, edges, MU) for counts in runs], [0.05, -0.1])


def test_flux_is_exact_at_full_modulation():
    counts = expected_counts(1, 0, mu=np.ones(4))
    area = np.array([27.0, 22.0, 12.0, 4.0])
    flux, error = est.channel_flux(counts, area, 2 * units.ks, 500 * units.eV)
    assert flux == pytest.approx(TOTALS / (area * 1000))
    assert error == pytest.approx(np.sqrt(TOTALS) / (area * 1000))


def test_counts_as_their_own_variances_bias_the_result_and_the_default_does_not():
    level, channels, q, mu = 50, 20_000, 0.3, 0.5
    edges = np.linspace(0, 180, 37)
    mean = expected_counts(q, 0, edges, mu, np.full(channels, 36.0 * level))
    counts = np.random.default_rng(6).poisson(mean)
    plain = est.binned_general(counts, edges, mu)
    weighted = est.binned_general(counts, edges, mu, variance=counts)
    assert plain.q == pytest.approx(q, abs=SIGMAS * plain.q_error)
    # What remains is of the order of the next terms, 1 / level and (q mu)^2, times a few.
    assert (weighted.q / plain.q - 1) * level == pytest.approx(1, abs=0.2)
    harmonic = est.channel_flux(counts, 1, 1, 1, variance=counts)[0].mean() / 36
    assert level * np.sqrt(1 - (q * mu) ** 2) - harmonic == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("estimator", [est.binned_general, est.binned_per_channel])
def test_variances_that_depend_on_angle_warn_of_the_true_shift(estimator):
    variance = np.where(np.arange(12) < 3, 100.0, 1.0)

    def shifted(q, u):
        with pytest.warns(XpolfitWarning, match="depend on angle") as caught:
            result = estimator(expected_counts(q, u)[:, 0], EDGES, MU[0], variance=variance)
        return pair(np.ravel(result)[0]), str(caught[0].message)

    (along_q, message), (along_u, _) = shifted(1e-4, 0), shifted(0, 1e-4)
    shift = np.column_stack([along_q, along_u]) / 1e-4 - np.eye(2)
    assert f"{np.linalg.norm(shift, axis=1).max():.0%}" in message


def test_empty_channels_carry_no_weight():
    counts = expected_counts(0.2, 0.1) * [1, 0, 1, 1]
    mu = MU * [1, 1, 1, 0]
    assert [c.exists for c in est.binned_per_channel(counts, EDGES, mu)] == [True, False, True, False]
    for estimator in BINNED:
        assert pair(estimator(counts, np.radians(EDGES) * units.rad, mu)) == pytest.approx([0.2, 0.1])
        with pytest.warns(XpolfitWarning, match="no estimate"):
            assert not estimator(0 * counts, EDGES, mu).exists


def test_fine_bins_give_the_unbinned_estimate():
    cos, sin, mu = draw_events(np.random.default_rng(7), 50_000, 0.2, -0.1)
    edges = np.linspace(-90, 90, 721)
    counts = np.histogram2d(np.degrees(np.arctan2(sin, cos)) / 2, mu, [edges, [0, 0.2, 0.35, 0.45, 1]])[0]
    binned, unbinned = est.binned_general(counts, edges, MU), est.unbinned_diagonal(cos, sin, mu)
    # The two differ by the noise in sum(c^2), which is of the order of 1 / sqrt(N) of it.
    assert pair(binned) == pytest.approx(pair(unbinned), rel=SIGMAS / np.sqrt(50_000))
    assert errors(binned) == pytest.approx(errors(unbinned), rel=SIGMAS / np.sqrt(50_000))


# Events


def test_four_directions_have_a_closed_form():
    cos, sin = np.repeat([[1, -1, 0, 0], [0, 0, 1, -1]], [60, 40, 45, 55], axis=1)
    for estimator in UNBINNED:
        assert pair(estimator(cos, sin, 0.5)) == pytest.approx([0.4, -0.2])
    assert est.unbinned_diagonal(cos, sin, 0.5).covariance == pytest.approx(np.eye(2) / 25)
    # Each axis is a binomial trial.
    assert est.unbinned_exact(cos, sin, 0.5).covariance == pytest.approx(np.diag([0.96, 0.99]) / 25)


def test_linear_form_is_least_squares_and_turns_with_the_frame():
    cos, sin, mu = draw_events(np.random.default_rng(8), 300, 0.5, 0.2)
    design = np.column_stack([mu * cos, mu * sin])
    estimate, inverse = est.unbinned_linear(cos, sin, mu), np.linalg.pinv(design)
    assert pair(estimate) == pytest.approx(inverse @ np.ones(300))
    assert estimate.covariance == pytest.approx(inverse @ inverse.T)
    turned = (cos + 1j * sin) * np.exp(2j * np.radians(20))
    assert est.unbinned_linear(turned.real, turned.imag, mu).angle == pytest.approx(estimate.angle + 20)


@pytest.mark.parametrize("n", [12, 100, 3000])
def test_exact_form_matches_brute_force(n):
    cos, sin, mu = draw_events(np.random.default_rng(n), n, -0.6, 0.7)

    def cost(x):
        density = 1 + mu * (x[0] * cos + x[1] * sin)
        return -np.log(density).sum() if density.min() > 0 else np.inf

    options = {"xatol": 1e-8, "fatol": 1e-12, "initial_simplex": [[0, 0], [0.5, 0], [0, 0.5]]}
    best = optimize.minimize(cost, [0, 0], method="Nelder-Mead", options=options).x
    outside = np.hypot(*best) > 1
    with pytest.warns(XpolfitWarning, match="outside the unit disk") if outside else nullcontext():
        estimate = est.unbinned_exact(cos, sin, mu)
    assert pair(estimate) == pytest.approx(best, abs=1e-5)
    h = 1e-4 * np.eye(2)
    curvature = [
        [cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b) for a in h]
        for b in h
    ]
    assert estimate.covariance == pytest.approx(np.linalg.inv(np.array(curvature) / 4e-8), rel=1e-3)


@pytest.mark.parametrize("n", [3, 6, 100])
def test_exact_form_solves_small_samples_or_says_why_not(n):
    rng, outcomes = np.random.default_rng(9), set()
    for _ in range(150):
        cos, sin, mu = draw_events(rng, n, 0.6, 0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimate = est.unbinned_exact(cos, sin, mu)
        said = " ".join(str(warning.message) for warning in caught)
        # The events fit in a half-plane if and only if one of them has all the others on its left.
        unbounded = (np.outer(cos, sin) - np.outer(sin, cos) >= 0).all(axis=1).any()
        assert ("no maximum" in said) == unbounded == (not estimate.exists)
        assert ("outside the unit disk" in said) == (estimate.degree > 1)
        if estimate.exists:
            weights = 1 / (1 + mu * (estimate.q * cos + estimate.u * sin))
            assert weights.min() > 0
            assert [weights @ (mu * cos), weights @ (mu * sin)] == pytest.approx([0, 0], abs=1e-8 * n)
        outcomes.add((estimate.exists, estimate.physical))
    assert {(True, False), (True, True) if n == 100 else (False, False)} <= outcomes


def test_a_maximum_that_barely_exists_gives_no_estimate():
    phase = np.array([0, 1, 2, np.pi + 1e-10]) + 0.3
    with pytest.warns(XpolfitWarning, match="too poorly constrained"):
        assert not est.unbinned_exact(np.cos(phase), np.sin(phase), 0.3).exists


@pytest.mark.parametrize("estimator", UNBINNED)
def test_unbinned_errors_match_the_scatter(estimator):
    rng = np.random.default_rng(10)
    assert_unit_pulls([estimator(*draw_events(rng, 2000, 0.1, -0.2)) for _ in range(600)], [0.1, -0.2])


@pytest.mark.parametrize("estimator", UNBINNED)
def test_the_correction_for_spurious_modulation_is_kept(estimator):
    psi = np.linspace(0, np.pi, 360, endpoint=False)
    cos, sin = np.cos(2 * psi), np.sin(2 * psi)
    # A correction of 0.03 in Q must move q by as much; through an angle it would move by half.
    assert estimator(cos - 0.015, sin, 1).q == pytest.approx(-0.03, rel=2e-3)


@pytest.mark.parametrize("estimator", UNBINNED)
def test_one_event_gives_no_estimate(estimator):
    with pytest.warns(XpolfitWarning, match="no estimate"):
        estimate = estimator([1.0], [0.0], 0.3)
    assert not estimate.exists and not estimate.physical and str(estimate).startswith("no estimate")
    assert np.isnan([estimate.q_error, estimate.degree_error, estimate.angle, estimate.angle_error]).all()


# Minimum detectable polarization


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99, 0.999999])
def test_threshold_is_the_rayleigh_quantile(confidence):
    assert est.detection_threshold(confidence) == pytest.approx(stats.rayleigh.ppf(confidence))
    assert est.mdp(1, 2, confidence=confidence) == pytest.approx(stats.rayleigh.ppf(confidence))


def test_mdp_closed_forms():
    for average in ("rms", "mean"):
        value = est.mdp(0.3, 4e4, background=5e4, average=average)
        assert value == pytest.approx(4.292 / (0.3 * 4e4) * 300, rel=1e-4)
        events = np.repeat(MU, TOTALS.astype(int))
        assert est.mdp(events, average=average) == pytest.approx(est.mdp(MU, TOTALS, average=average))
        doubled = est.mdp(MU, TOTALS, average=average) * np.sqrt(2)
        for background in (TOTALS, TOTALS.sum()):
            assert est.mdp(MU, TOTALS, background=background, average=average) == pytest.approx(doubled)
        assert est.mdp(MU, 0 * TOTALS, background=5, average=average) == np.inf
    assert est.mdp([0.1, 0.7], [5000, 5000]) == pytest.approx(4.292 / 50, rel=1e-4)
    assert est.mdp([0.1, 0.7], [5000, 5000], average="mean") == pytest.approx(4.292 / 40, rel=1e-4)
    assert est.mdp_from_variance(MU, TOTALS, 4 * TOTALS) == pytest.approx(2 * est.mdp(MU, TOTALS))
    assert est.mdp([]) == est.mdp(0, 100) == np.inf


@pytest.mark.parametrize("average", ["rms", "mean"])
def test_noise_exceeds_the_mdp_as_often_as_stated(average):
    runs, background = 20_000, np.array([2000.0, 5000.0, 20_000.0, 30_000.0])
    counts = np.random.default_rng(11).poisson((TOTALS + background) / 8, (runs, 8, 4))
    weights = MU * TOTALS / (TOTALS + background) if average == "rms" else np.ones(4)
    degree = 2 * abs(np.fft.fft(counts @ weights)[:, 1]) / (weights @ (MU * TOTALS))
    for confidence in (0.5, 0.99):
        limit = est.mdp(MU, TOTALS, background=background, confidence=confidence, average=average)
        noise = np.sqrt(confidence * (1 - confidence) / runs)
        assert np.mean(degree < limit) == pytest.approx(confidence, abs=SIGMAS * noise)


def test_mdp_from_variance_is_the_threshold_times_the_binned_error():
    variance = TOTALS * [1, 2, 5, 30]
    cells = np.tile(variance / 12, (12, 1))
    estimate = est.binned_general(expected_counts(0, 0), EDGES, MU, variance=cells, correct_bin_width=False)
    assert est.mdp_from_variance(MU, TOTALS, variance) == pytest.approx(3.03485 * estimate.q_error, rel=1e-5)


# Bad input

COUNTS = expected_counts(0, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: est.detection_threshold(99), "between 0 and 1"),
        (lambda: est.detection_threshold("high"), "real numbers"),
        (lambda: est.mdp(30, 1000), "must not exceed 1"),
        (lambda: est.mdp(0.3), "needs counts"),
        (lambda: est.mdp(MU, 1000), "one per entry of counts"),
        (lambda: est.mdp(MU, -TOTALS), "counts must not be negative"),
        (lambda: est.mdp(MU, TOTALS, background=[1, 2]), "background must be one number"),
        (lambda: est.mdp(MU, TOTALS, average="median"), "'rms' or 'mean'"),
        (lambda: est.mdp_from_variance(MU, TOTALS, 0), "variance must be positive"),
        (lambda: est.binned_general(COUNTS.T, EDGES, MU), "4 angle bins on its first axis"),
        (lambda: est.binned_general(COUNTS, np.radians(EDGES), MU), "180 or 360 degrees"),
        (lambda: est.binned_general(COUNTS, EDGES[::-1], MU), "must rise"),
        (lambda: est.binned_general(COUNTS, EDGES**3 / 8100, MU), "evenly spaced"),
        (lambda: est.binned_general(COUNTS, EDGES * units.keV, MU), "real numbers in deg"),
        (lambda: est.binned_general(COUNTS, EDGES, MU[:3]), "one per channel"),
        (lambda: est.binned_general(-COUNTS, EDGES, MU), "must not be negative"),
        (lambda: est.binned_general(COUNTS, EDGES, MU, variance=0 * COUNTS), "variance must be positive"),
        (lambda: est.binned_general(COUNTS, EDGES, MU, variance=TOTALS), "one per entry of counts"),
        (lambda: est.binned_equal_variance(COUNTS[None], EDGES, MU), "angle bins, channels"),
        (lambda: est.channel_flux(COUNTS, 20, 0, 0.04), "exposure must be positive"),
        (lambda: est.unbinned_exact([], [], 0.3), "no events"),
        (lambda: est.unbinned_exact([1, 0], [0, np.nan], 0.3), "sin2psi must be finite"),
        (lambda: est.unbinned_exact(np.ma.masked_less([1, 0], 1), [0, 1], 0.3), "masked"),
        (lambda: est.unbinned_linear([1, 0], [0], 0.3), "one value per event"),
        (lambda: est.unbinned_diagonal([2, 0], [0, -2], 0.3), "pass Q/2, U/2"),
        (lambda: est.stokes_sum([1, 0], [0, 1], [0.3, 0]), "divides by it"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


# Flight calibration and the reference events


def flight_curves(shared, name):
    """Bin centres, area and modulation factor."""
    folder = shared / "caldb" / "ixpe" / "gpd" / "cpf"
    arf, mrf = (fits.getdata(folder / kind / f"ixpe_{name}_v013.{kind}", 1) for kind in ("arf", "mrf"))
    return (arf["ENERG_LO"] + arf["ENERG_HI"]) / 2, arf["SPECRESP"], mrf["SPECRESP"] / arf["SPECRESP"]


@pytest.fixture(scope="module")
def point(shared):
    columns = []
    for unit in (1, 2, 3):
        events = fits.getdata(shared / "events" / "point" / f"point_det{unit}_evt2.fits.gz", "EVENTS")
        events = events[(events["PI"] >= 50) & (events["PI"] < 200)]
        energy, _, mu = flight_curves(shared, f"d{unit}_obssim20220702")
        columns.append([events["Q"] / 2, events["U"] / 2, np.interp(0.04 * (events["PI"] + 0.5), energy, mu)])
    return np.hstack(columns)


def test_reference_events(point):
    mu = point[2]
    assert mu.size == 120_925
    assert pair(est.unbinned_diagonal(*point)) == pytest.approx([0.08928, -0.23888], abs=5e-6)
    assert [est.mdp(mu), est.mdp(mu, average="mean")] == pytest.approx([0.04447, 0.04676], abs=5e-6)


def test_the_usual_stokes_sum_has_larger_errors_on_the_reference_events(point):
    mu, usual = point[2], errors(est.stokes_sum(*point))
    # The reference errors of the full Poisson fit, known to half a unit in their last digit.
    assert usual.mean() / np.mean([0.0149, 0.0148]) == pytest.approx(1.22, abs=0.01)
    ratio = usual / errors(est.unbinned_diagonal(*point))
    predicted = np.sqrt(np.mean(mu**2) * np.mean(mu**-2))
    assert ratio == pytest.approx([predicted] * 2, rel=SIGMAS / np.sqrt(mu.size))


@pytest.mark.parametrize(
    ("weighting", "index", "percent"),
    [
        ("", 0, [4.291, 4.098]),
        ("", 2, [5.229, 4.947]),
        ("_alpha075", 0, [3.614, 3.462]),
        ("_alpha075", 2, [4.391, 4.152]),
    ],
)
def test_the_papers_example_with_flight_curves(shared, weighting, index, percent):
    energy, area, mu = flight_curves(shared, f"d1_obssim20211209{weighting}")
    counts = area * energy**-index * ((energy > 2) & (energy < 8))
    counts *= 100_000 / counts.sum()
    ours = [100 * est.mdp(mu, counts, average=average) for average in ("mean", "rms")]
    assert ours == pytest.approx(percent, abs=5e-4)
