"""What do uneven dwell times do to a polarimeter that is turned in steps?"""

import numpy as np

import xpolfit as xp
from xpolfit.data import datasets

from . import common

BOUNDS = np.linspace(0, 180, 13)
CENTRES = np.radians(BOUNDS[:-1] + BOUNDS[1:])  # 2ψ
HARMONICS = np.sinc(1 / 12) * np.array([np.cos(CENTRES), np.sin(CENTRES)])  # Means over a bin.
ENERGIES = np.array([20.0, 30, 50, 100])
MU = np.array([0.3, 0.45, 0.6])
SHARES = -np.diff(1 / ENERGIES) / (1 / ENERGIES[0] - 1 / ENERGIES[-1])
TRUTH = np.array([0.2, -0.1])
LONGEST = np.radians(60)  # The 2ψ at which the instrument dwells longest.


def predicted(unevenness):
    """The mean q and u of `binned_general`, for dwell times of 1 + a cos(2ψ − LONGEST).

    Channel j has the counts N_j (1 + μ_j s a p·d / 2) and the 2ψ moment N_j (a d + μ_j s p) / 2, where p is
    the true (q, u), d the direction LONGEST, and s the loss of modulation in a bin of finite width.
    """
    loss, direction = np.sinc(1 / 12), np.array([np.cos(LONGEST), np.sin(LONGEST)])
    moments = unevenness * direction * (SHARES @ MU) + loss * TRUTH * (SHARES @ MU**2)
    counts = SHARES * (1 + MU * loss * unevenness * (TRUTH @ direction) / 2)
    return moments / (loss * (counts @ MU**2))


def _prepare(unevenness, counts, scale):
    by_channel = np.array([np.ones((3, 12)), *(MU[:, None] * each for each in HARMONICS)])
    response = by_channel[:, None] * np.eye(3)[..., None]
    dwell = 1 + unevenness * np.cos(CENTRES - LONGEST)
    instrument = xp.from_counts(None, response, energies=ENERGIES, channels=ENERGIES, exposure=dwell)
    model = xp.Model("polqu*powerlaw").set(q=scale * TRUTH[0], u=scale * TRUTH[1], PhoIndex=2, norm=10)
    return model, counts / xp.mdp(model, 1, instrument=instrument).counts, instrument


def _trial(prepared, rng):
    model, exposure, instrument = prepared
    data = xp.simulate(model, exposure, instrument=instrument, seed=int(rng.integers(2**31)))
    fit, even = xp.fit(data, model), xp.estimators.binned_general(datasets(data)[0].counts.T, BOUNDS, MU)
    found = {"converged": fit.converged}
    for name, each in (
        ("fit", fit.polarization),
        ("quick look", xp.quicklook(data).polarization),
        ("even", even),
    ):
        found |= {name: (each.q, each.u), f"{name} error": (each.q_error, each.u_error)}
    return found


def study(unevenness, counts, simulations, executor=None, scale=1.0):
    """`scale` multiplies the true polarization."""
    return common.repeat(_prepare, _trial, (unevenness, counts, scale), simulations, 16, executor)


def report(simulations, executor):
    """Bias and coverage with dwell times uneven by 30%, and the limit of the fit for even ones."""
    print(
        "True q and u: {:.4f}, {:.4f}. Predicted for even weights: {:.4f}, {:.4f}.".format(
            *TRUTH, *predicted(0.3)
        )
    )
    common.print_header("Counts", "Estimator", "Mean q", "Mean u", "Pull width", "68%", "90%")
    for counts in (1000, 100_000):
        found = study(0.3, counts, simulations, executor)
        for name in ("even", "quick look", "fit"):
            errors = found[name].std(axis=0) / np.sqrt(simulations)
            means = [
                f"{mean:.4f} ± {error:.4f}"
                for mean, error in zip(found[name].mean(axis=0), errors, strict=True)
            ]
            summary = common.summarise((found[name] - TRUTH).ravel(), found[f"{name} error"].ravel())
            common.print_row(counts, name, *means, *common.cells(summary)[1:])
        print(f"{np.count_nonzero(~found['converged'])} fits did not converge.")
    common.print_header("Counts", "Degree", "RMS of (fit − binned_general) / σ, with even dwell times")
    for counts, scale in ((1000, 0), (10_000, 0), (100_000, 0), (100_000, 1)):
        found = study(0.0, counts, max(simulations // 10, 2), executor, scale)
        distance = np.sqrt(np.mean(((found["fit"] - found["even"]) / found["fit error"]) ** 2))
        common.print_row(counts, f"{scale * np.hypot(*TRUTH):.2f}", f"{distance:.4f}")


if __name__ == "__main__":
    common.main(report, 2000)
