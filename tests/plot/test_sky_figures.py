"""Figures of a fit on a field, against the simulated truth and the events themselves."""

import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from sources import DU1, powerlaw

import xpolfit as xp
from xpolfit import plot
from xpolfit.data import datasets
from xpolfit.inference.curves import sky_counts

SECONDS, RATE, KNOT = 4e4, 5e-3, 45 + 25j


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def scene(knot=4e-3):
    model = xp.Model("skygauss*powerlaw + skypoint*powerlaw")
    model.set({"sigma": 15, "powerlaw.PhoIndex": 2, "powerlaw.norm": 0.03, "powerlaw_4.PhoIndex": 2})
    model.set({"powerlaw_4.norm": knot, "skypoint.east": KNOT.real, "skypoint.north": KNOT.imag})
    for name in ("sigma", "powerlaw.PhoIndex", "powerlaw_4.PhoIndex"):
        model[name].freeze()
    return model


@pytest.fixture(scope="module")
def fit():
    options = {"instrument": DU1, "seed": 1, "background_rate": RATE, "field": 90}
    return xp.fit(xp.simulate(scene(), SECONDS, **options), scene())


def curves(ax, kind):
    return [line.get_xydata().T for line in ax.lines if line.get_gid() == kind]


def brightest(ax, image):
    """East + i north of an image's highest pixel, by the axes' own coordinates."""
    left, right, bottom, top = ax.images[0].get_extent()
    row, column = np.unravel_index(image.argmax(), image.shape)
    east = left + (right - left) * (column + 0.5) / image.shape[1]
    return east + 1j * (bottom + (top - bottom) * (row + 0.5) / image.shape[0])


def test_a_true_model_leaves_noise(fit):
    pulls = plot.sky_residuals(fit, pixel=10)[2].images[0].get_array().compressed()
    assert abs(pulls.std() - 1) < 3.5 / np.sqrt(2 * len(pulls)) and np.abs(pulls).max() < 4.5


def test_the_model_follows_the_psf_within_cells(fit):
    counts = sky_counts(fit, None)
    drawn = counts.pixels.sources["skypoint"] / counts.pixels.exposure
    field = counts.field
    psf = field.psf.density(counts.offsets[:, None] + field.subpixels - KNOT).mean(axis=1)
    # As the manual states.
    np.testing.assert_allclose(drawn * psf.sum() / drawn.sum(), psf, atol=2e-3 * psf.max())


def test_a_missing_source_shows_where_it_lies(fit):
    with warnings.catch_warnings(action="ignore"):
        lacking = xp.evaluate(fit.data, scene(knot=0))
    ax = plot.sky_residuals(lacking, pixel=8)[2]
    assert abs(brightest(ax, ax.images[0].get_array()) - KNOT) < 8
    assert ax.xaxis_inverted() and not ax.yaxis_inverted() and ax.images[0].origin == "lower"


def test_the_profile_holds_the_events_and_the_models_parts(fit):
    edges = np.array([0, 20, 40, 65, 85])
    top, _ = plot.radial_profile(fit, bins=edges)
    events, seconds = datasets(fit.data)[0].source, SECONDS * np.pi * np.diff(edges**2) / 3600
    counts = np.histogram(np.hypot(events.east, events.north), edges)[0]
    np.testing.assert_allclose(curves(top, "data")[0][1], counts / seconds, rtol=0.03)
    nebula, knot, background = (each[1][::2] for each in curves(top, "part"))
    assert nebula.argmax() == 0 and knot.argmax() == 2 and np.ptp(background) < 1e-9
    assert background[0] == pytest.approx(RATE, rel=0.15)
    assert (np.abs((nebula + knot + background) * seconds - counts) < 4 * np.sqrt(counts)).all()
    assert [text.get_text() for text in top.get_legend().texts][1:4] == ["skygauss", "skypoint", "Background"]
    about_knot = plot.radial_profile(fit, centre=(KNOT.real, KNOT.imag), bins=edges)[0]
    assert curves(about_knot, "part")[1][1].argmax() == 0


def test_bands_add_up_to_the_whole(fit):
    split = xp.fit(fit.data.split(energy=[2, 4, 8]), fit.model)
    whole, bands = (plot.radial_profile(each, bins=5)[0] for each in (fit, split))
    for kind in ("data", "model"):
        np.testing.assert_allclose(curves(bands, kind)[0], curves(whole, kind)[0], rtol=1e-2)


def test_figures_that_cannot_be_drawn_are_refused(fit):
    plain = xp.evaluate(xp.simulate(powerlaw(), 1e4, instrument=DU1, seed=1), powerlaw())
    for subject, options, cause in (
        (fit.data, {}, "needs a fit"),
        (plain, {}, "field="),
        (fit, {"bins": [200, 300]}, "none of the field"),
        (fit, {"centre": (1, 2, 3)}, "east and north"),
    ):
        with pytest.raises(xp.InputError, match=cause):
            plot.radial_profile(subject, **options)


def test_the_summary_shows_each_source_and_the_profile():
    model = xp.Model("skyring*polradial*powerlaw").set(
        inner=30, outer=50, A=0.8, offset=40, PhoIndex=2, norm=0.05
    )
    fit = xp.fit(xp.simulate(model, 2e4, instrument=DU1, seed=1, field=80), model)
    axes = plot.summary(fit).axes
    angles, degrees = np.hstack(curves(next(ax for ax in axes if ax.name == "polar"), "best"))
    assert np.degrees(angles[0]) == pytest.approx(fit["offset"].value) and degrees[0] == pytest.approx(
        fit["A"].value
    )
    assert any(curves(ax, "pulls") for ax in axes)
