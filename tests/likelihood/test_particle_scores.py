"""particles="weight": the score in the likelihood, on events drawn with none of our code."""

import numpy as np
import pytest
import scored
import untidy as u
from astropy.io import fits
from numpy.polynomial.legendre import legval

import xpolfit as xp

MODEL = "polqu*powerlaw"
APERTURE = {"source": 100, "background": (150, 280)}
FAINT = {"seconds": 1e5, "norm": 0.02, "rate": 0.02}


@pytest.fixture(scope="module")
def folder(flight):
    return scored.observed(flight, **FAINT)


@pytest.fixture(scope="module")
def data(folder, caldb):
    return u.load(folder, caldb=caldb, particles="weight", **APERTURE)


@pytest.fixture(scope="module")
def fit(data):
    return xp.fit(data, MODEL)


def direct_sum(events, values):
    """S by the manual's formula, event by event, with the constraints on shapes and shares."""
    response = events.response
    index = values["powerlaw.PhoIndex"]
    photons = values["powerlaw.norm"] * np.diff(response.edges ** (1 - index)) / (1 - index)
    matrix = response.matrix.values[:, events.columns]
    log_energy = np.log((events.low + events.high) / 2)
    scaled = 2 * (log_energy - log_energy[0]) / np.ptp(log_energy) - 1

    def per_area(name):
        shapes = [value for key, value in values.items() if key.startswith(f"{name}.shape")]
        return values[f"{name}.level"] * 0.04e-6 * np.exp(legval(scaled, [0, *shapes]))

    def tilt(prefix, number):
        return np.exp(values[f"{prefix}share{number}"] + values[f"{prefix}slope{number}"] * scaled)

    every = np.concatenate([region.score for region in events.lists]).astype(float)
    classes = [every < 0.35, (every >= 0.35) & (every < 0.75), every >= 0.75]
    claimed = np.array([[1 + (1 - every[inside]).sum(), 1 + every[inside].sum()] for inside in classes])
    f = claimed[:, :1] * [1 + 0 * scaled, tilt("particles.xray_", 2), tilt("particles.xray_", 3)]
    g = claimed[:, 1:] * [0 * scaled, 1 + 0 * scaled, tilt("particles.", 3)]
    f /= f.sum(axis=0)
    g /= g.sum(axis=0)
    aperture = events.aperture
    total = sum((value / 2) ** 2 for key, value in values.items() if key[-1].isdigit())
    regions = zip(
        events.lists, (1, aperture.wings), (aperture.source_area, aperture.background_area), strict=True
    )
    for region, share, area in regions:
        source = share * (photons * response.area) @ matrix
        rate = f * (source + area * per_area("background")) + g * area * per_area("particles")
        modulated = f * share * ((photons * response.modulated_area) @ matrix)
        cell = ((region.score >= 0.35).astype(int) + (region.score >= 0.75), region.channel)
        along = values["polqu.q"] * region.x + values["polqu.u"] * region.y
        total += 2 * events.exposure * rate.sum() - 2 * np.log(rate[cell] + modulated[cell] * along).sum()
    return total


def test_the_statistic_is_the_direct_sum(data, fit):
    like = xp.Likelihood(data, fit.model)
    names = [name.removesuffix("[DU1]") for name in like.names]
    best = np.array([fit[name].value for name in like.names])
    errors = np.array([fit[name].error for name in like.names])
    points = best + errors * np.random.default_rng(1).normal(size=(4, len(best)))
    ours = np.array([like(point) for point in points])
    theirs = np.array([direct_sum(u.only(data), dict(zip(names, point, strict=True))) for point in points])
    assert np.ptp(theirs) > 10
    assert ours - ours[0] == pytest.approx(theirs - theirs[0], abs=0.01)


def test_the_score_gives_the_truth_with_a_smaller_error(folder, caldb, fit):
    kept = xp.fit(u.load(folder, caldb=caldb, **APERTURE), MODEL)
    assert fit["q"].error < 0.96 * kept["q"].error
    assert abs(fit["q"].value - 0.5) < 3 * fit["q"].error
    assert abs(fit["norm"].value - FAINT["norm"]) < 3 * fit["norm"].error
    assert not fit.findings


MISCALIBRATED = {
    "too low": lambda *event: scored.calibrated(*event) ** 3,
    "too high": lambda *event: scored.calibrated(*event) ** 0.3,
    "by energy": lambda rng, is_particle, energy: scored.calibrated(rng, is_particle, energy) ** (energy / 3),
    "random": lambda rng, is_particle, energy: rng.random(len(energy)),
    "reversed": lambda *event: 1 - scored.calibrated(*event),
}


@pytest.mark.parametrize("fault", MISCALIBRATED)
def test_a_miscalibrated_score_leaves_the_source_alone(flight, caldb, fault):
    """A bright source, so that a bias of 4% shows. The fit with no score has the same photons."""
    folder = scored.observed(flight, MISCALIBRATED[fault], seconds=1e4, norm=0.5, rate=0.1)
    kept = xp.fit(u.load(folder, caldb=caldb, **APERTURE), MODEL)
    fit = xp.fit(u.load(folder, caldb=caldb, particles="weight", **APERTURE), MODEL)
    for name in ("q", "norm", "PhoIndex"):
        assert abs(fit[name].value - kept[name].value) < kept[name].error
    assert ("particle_score_misfit" in [finding.kind for finding in fit.findings]) == (fault == "reversed")


def test_a_replica_has_the_classes_of_the_data(data, fit):
    drawn = scored.replica_of(fit)
    for ours, theirs in zip(drawn.by_score, u.only(data).by_score, strict=True):
        for region, seen in zip(ours.lists, theirs.lists, strict=True):
            assert abs(len(region) - len(seen)) < 4 * np.sqrt(len(seen))


def test_bins_of_energy_and_a_saved_result_give_the_same_statistic(data, fit, tmp_path):
    split = xp.fit(data.split(energy=[2, 4, 8]), MODEL)
    assert split["q"].value == pytest.approx(fit["q"].value, abs=0.01 * fit["q"].error)
    fit.save(tmp_path / "fit.json")
    assert xp.read_result(tmp_path / "fit.json", data).statistic == fit.statistic


def test_a_weighted_field_whose_flux_may_vary(flight, caldb):
    folder = scored.observed(flight, weighted=True, seconds=1e4, norm=0.1, rate=0.05)
    data = u.load(folder, caldb=caldb, particles="weight", weights="moments", field=70)
    model = xp.Model(MODEL)
    model["norm"].vary("time")
    fit = xp.fit(data, model)
    assert fit.converged
    assert abs(fit["q"].value - 0.5) < 3 * fit["q"].error
    assert abs(fit["norm"].value - 0.1) < 3 * fit["norm"].error
    drawn = scored.replica_of(fit).source
    assert drawn.weight.sum() == pytest.approx(u.only(data).source.weight.sum(), rel=4 / np.sqrt(len(drawn)))


def test_scores_that_cannot_be_used(flight, folder, caldb):
    u.says(u.refusal(folder, caldb=caldb, particles="weight", source=60), "background or field")
    u.says(u.refusal(folder, caldb=caldb, particles="reject"), "event_l1", "particles='weight'")
    alike = scored.observed(flight, lambda rng, is_particle, energy: 0 * energy, seconds=1e4)
    u.says(str(u.load(alike, caldb=caldb, particles="weight", **APERTURE).warnings), "one class")
    path = next(alike.glob("event_l2/*"))
    with fits.open(path, mode="update") as file:
        file[1].data["BG_CHAR"][0] = 50
        file[1].columns.change_name("BG_CHAR", "BG_PROB")
    u.says(u.refusal(path, caldb=caldb, particles="weight", **APERTURE), "BG_PROB must lie from 0 to 1")
    fits.setval(path, "TTYPE8", value="OTHER", ext=1)
    u.says(u.refusal(path, caldb=caldb, particles="weight", **APERTURE), "BG_CHAR or BG_PROB")
