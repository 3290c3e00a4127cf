"""The figures' geometry and numbers. Artists are found by their ids."""

import io
import subprocess
import sys
from dataclasses import replace
from functools import cache

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.path import Path
from scipy import ndimage

import xpolfit as xp
from xpolfit import plot
from xpolfit.data._data import Data
from xpolfit.inference import reported_values, statistic_of

RISES = {0.5: 1.3863, 0.9: 4.6052, 0.99: 9.2103}
HOSTILE = r"$\frac{1$ _a^b 50% \$ & $x$"


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def truth(degree=0.4, angle=30.0, expression="polconst*powerlaw", **more):
    return xp.Model(expression).set(A=degree, psi=angle, PhoIndex=2, norm=1, **more)


@cache
def events(degree=0.4, angle=30.0):
    return xp.simulate(truth(degree, angle), 2500, seed=1)


@cache
def fitted(degree=0.4, angle=30.0):
    return xp.fit(events(degree, angle)[:1], "polconst*powerlaw")


@cache
def sampled():
    return xp.sample(fitted(0.4, 89.9), seed=1, progress=False)


@cache
def pulsar():
    model = truth(0.8, 80, "rvm*powerlaw", incl=60, obliq=25, phi0=0.2)
    data = xp.simulate(
        model, 5000, seed=2, ephemeris=(0, 1.3), pulse=lambda p: 1 + 0.9 * np.cos(2 * np.pi * p)
    )
    return xp.evaluate(data, model)


@cache
def with_background():
    data = xp.simulate(truth(), 2000, seed=3, background_rate=0.05, source=60, background=(120, 240))
    return xp.fit(data[:1], "polconst*powerlaw")


def lines(ax, kind):
    return [line for line in ax.lines if line.get_gid() == kind]


def stokes_curves(ax):
    return [line.get_xydata() @ [1, 1j] for line in lines(ax, "contour")]


def distance_squared(curve, value):
    offsets = np.array([curve.real - value.q, curve.imag - value.u])
    return (offsets * np.linalg.solve(value.covariance, offsets)).sum(axis=0)


def step_integral(line):
    x, y = line.get_data()
    return np.diff(x)[::2] @ y[::2]


def texts(figure):
    legends = [text for ax in figure.axes if ax.get_legend() for text in ax.get_legend().get_texts()]
    return [text.get_text() for text in figure.texts + legends] + [ax.get_xlabel() for ax in figure.axes]


def red_pieces(ax):
    """The separate pieces of red outline in the drawn picture, each as its pixels' x and y."""
    ax.get_legend().remove()
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1].astype(int)
    labels, count = ndimage.label(pixels[..., 0] - pixels[..., 1] > 100, np.ones((3, 3)))
    return [np.argwhere(labels == piece)[:, ::-1] for piece in range(1, count + 1)]


@pytest.mark.parametrize("angle", [20, 65, -20, -65])
def test_north_is_up_and_east_is_left(angle):
    ax = xp.quicklook(events(0.9, angle), [2, 8]).plot_polarization(color="red", levels=0.99)
    pixels = np.vstack(red_pieces(ax))
    right, up = pixels.mean(axis=0) - ax.transData.transform((0, 0))
    assert np.degrees(np.arctan2(-right, up)) == pytest.approx(angle, abs=3)
    q, u = lines(plot.qu_plane(events(0.9, angle), bands=[2, 8]), "best")[0].get_xydata()[0]
    assert q + 1j * u == pytest.approx(0.9 * np.exp(2j * np.radians(angle)), abs=0.1)


@pytest.mark.parametrize("make", [lambda: events(0.4, 89.9), lambda: fitted(0.4, 89.9), sampled])
def test_a_source_at_89_9_degrees_has_one_closed_contour(make):
    subject = make()
    options = {"bands": [2, 8]} if isinstance(subject, Data) else {}
    ax = plot.polarization(subject, color="red", levels=0.9, **options)
    angles = np.degrees(lines(ax, "contour")[0].get_xdata()) % 180
    assert angles.min() < 90 < angles.max()
    for marker in lines(ax, "best"):
        marker.remove()
    (outline,) = red_pieces(ax)
    mask = np.zeros(outline.max(axis=0) + 2, dtype=bool)
    mask[tuple(outline.T)] = True
    assert ndimage.binary_fill_holes(mask).sum() > 3 * mask.sum()


def test_an_unpolarized_source_has_limits_no_angle_and_a_contour_round_zero():
    look = xp.quicklook(events(0.0))
    degree, angle = plot.against_energy(look)
    assert not lines(degree, "data") and not lines(angle, "data")
    assert lines(degree, "limits")[0].get_ydata() == pytest.approx([b.upper_limit for b in look.bands])
    ax = look.plot_polarization(bands=[2, 8], levels=0.99)
    (contour,) = lines(ax, "contour")
    assert np.ptp(contour.get_xdata()) == pytest.approx(2 * np.pi)
    assert ax.get_thetamax() - ax.get_thetamin() == pytest.approx(180)
    assert lines(ax, "best")[0].get_markerfacecolor() == "white"


def test_overlaid_bands_differ_in_more_than_colour_and_all_stay_in_view():
    ax = plot.polarization(events(0.9, 65), bands=[(2, 4), (3, 8)])
    assert plot.polarization(events(0.9, -20), bands=[2, 8], label="other", ax=ax) is ax
    keys = lines(ax, "key")
    assert [key.get_label() for key in keys] == ["2–4 keV", "3–8 keV", "other"]
    assert len({key.get_marker() for key in keys}) == len({key.get_linestyle() for key in keys}) == 3
    assert ax.get_thetamin() < -25 and ax.get_thetamax() > 70


def test_profile_contours_match_the_gaussian_ellipse():
    # With the spectrum frozen, chi-square is exactly quadratic in q and u.
    model = xp.Model("polqu*powerlaw")
    model["PhoIndex"].freeze(2)
    model["norm"].freeze(1)
    fit = xp.fit(events()[:1].to_spectra().regroup(channels=15), model)
    for profile in (True, False):
        ax = plot.qu_plane(fit, profile=profile)
        for curve, rise in zip(stokes_curves(ax), RISES.values(), strict=True):
            assert distance_squared(curve, fit.polarization) == pytest.approx(rise, rel=3e-3)
    assert np.hypot(*lines(ax, "mdp")[0].get_data()) == pytest.approx(fit.polarization.mdp99)


def test_profile_contours_match_the_statistic_itself():
    fit = fitted()
    for curve, rise in zip(stokes_curves(plot.qu_plane(fit)), RISES.values(), strict=True):
        for point in curve[10::120]:
            model = fit.model
            model["A"].freeze(abs(point))
            model["psi"].freeze(np.angle(point, deg=True) / 2)
            assert xp.fit(fit.data, model).statistic - fit.statistic == pytest.approx(rise, rel=0.01)


def test_profile_contours_stop_at_full_polarization():
    fit = xp.fit(xp.simulate(truth(0.95), 300, seed=4)[:1], "polqu*powerlaw")
    (curve,) = stokes_curves(plot.qu_plane(fit, levels=0.99))
    assert np.abs(curve).max() == pytest.approx(1, abs=1e-3)
    for point in curve[np.abs(curve) < 0.9][::40]:
        model = fit.model
        model["q"].freeze(point.real)
        model["u"].freeze(point.imag)
        assert xp.fit(fit.data, model).statistic - fit.statistic == pytest.approx(RISES[0.99], rel=0.05)


def test_posterior_contours_hold_their_share_of_the_samples():
    posterior = sampled()
    samples = posterior.samples("A") * np.exp(2j * np.radians(posterior.samples("psi")))
    for level in RISES:
        outlines = [
            Path(line.get_xydata()) for line in lines(plot.qu_plane(posterior, levels=level), "contour")
        ]
        inside = sum(each.contains_points(np.column_stack([samples.real, samples.imag])) for each in outlines)
        assert inside.mean() == pytest.approx(level, abs=0.015)


def test_residuals_of_spectra_add_up_to_the_fit_s_chi_square():
    fit = xp.fit(with_background().data.to_spectra().regroup(channels=15), "polconst*powerlaw")
    squares = [(lines(ax, "residuals")[0].get_ydata() ** 2).sum() for ax in fit.plot(bins=0)[1]]
    assert squares == pytest.approx([term["value"] for term in fit.terms])


@pytest.mark.parametrize("bins", [None, 0, 5, [2, 3.2, 8]])
def test_plotted_events_model_and_background_are_the_fit_s(bins):
    fit = with_background()
    (data,), axes = fit.data._sets, fit.plot(bins=bins)[0]
    model, background = (step_integral(lines(axes[0], k)[0]) * data.exposure for k in ("model", "background"))
    assert model == pytest.approx(statistic_of(fit).source_counts(reported_values(fit)[None]).sum())
    assert background == pytest.approx(0.05 * np.pi * data.exposure, rel=0.05)
    totals = len(data.source) - background, 2 * data.source.x.sum(), 2 * data.source.y.sum()
    for ax, total in zip(axes, totals, strict=True):
        widths = np.diff(lines(ax, "model")[0].get_xdata())[::2]
        assert widths @ lines(ax, "data")[0].get_ydata() * data.exposure == pytest.approx(total)


def test_components_add_up_to_the_model():
    model = xp.Model("polconst*powerlaw + polqu*bbodyrad")
    fit = xp.evaluate(events()[:1], model.set({"A": 0.3, "q": -0.2, "u": 0.4, "bbodyrad.norm": 50}))
    for ax in fit.plot()[0]:
        first, second = (line.get_ydata() for line in lines(ax, "component"))
        assert first.all() and second.all()
        assert first + second == pytest.approx(lines(ax, "model")[0].get_ydata()[::2])


def test_residuals_are_standard_for_weighted_split_and_pulsed_events():
    weighted = xp.evaluate(xp.simulate(truth(), 2500, seed=5, weights="moments"), truth())
    split = xp.evaluate(pulsar().data.split(time=3), pulsar().model)
    for fit in (weighted, pulsar(), split):
        for ax in fit.plot(bins=20)[1]:
            pulls = np.concatenate([line.get_ydata() for line in lines(ax, "residuals")])
            assert len(pulls) == 60 and abs(pulls.mean()) < 0.45 and 0.7 < pulls.std() < 1.3


def test_the_unfolded_spectrum_is_the_power_law():
    ax = plot.unfolded(xp.evaluate(events(), truth()), bins=8)
    assert lines(ax, "model")[0].get_ydata() == pytest.approx(1, rel=1e-4)
    assert np.mean([line.get_ydata() for line in lines(ax, "data")]) == pytest.approx(1, abs=0.04)


def test_one_band_against_energy_is_the_fit_and_the_range_is_its_error():
    for result in (fitted(), sampled()):
        degree, angle = plot.against_energy(result, bands=[2, 8])
        for ax, name in ((degree, "A"), (angle, "psi")):
            value, error = result[name].value, result[name].error
            assert lines(ax, "data")[0].get_ydata() == pytest.approx([value], abs=0.3 * error)
            assert lines(ax, "model")[0].get_ydata() == pytest.approx(value, abs=0.2 * error)
            (band,) = [each for each in ax.collections if each.get_gid() == "range"]
            assert np.ptp(band.get_paths()[0].vertices[:, 1]) == pytest.approx(2 * error, rel=0.15)


def test_points_against_energy_survive_a_wrong_norm_and_an_undetected_model_has_no_angle():
    degree, _ = plot.against_energy(xp.evaluate(fitted().data, truth().set(norm=0.01)), bands=[2, 8])
    assert lines(degree, "data")[0].get_ydata() == pytest.approx([fitted()["A"].value], abs=0.01)
    _, angle = plot.against_energy(fitted(0.0))
    assert np.isnan(lines(angle, "model")[0].get_ydata()).all()


def test_the_angle_against_phase_follows_the_rotating_vector_through_90_degrees():
    _, ax = plot.against_phase(pulsar(), bins=10)

    def expected(phase):
        turn, (i, theta) = 2 * np.pi * (phase - 0.2), np.radians([60, 25])
        below = np.sin(i) * np.cos(theta) - np.cos(i) * np.sin(theta) * np.cos(turn)
        return 80 + np.degrees(np.arctan2(-np.sin(theta) * np.sin(turn), below))

    (phase, curve), (centres, points) = (lines(ax, kind)[0].get_data() for kind in ("model", "data"))
    branch = 180 * round((curve[0] - expected(0)) / 180)
    assert curve - branch == pytest.approx(expected(phase))
    assert np.abs(points - branch - expected(centres)).max() < 12 and np.ptp(points) > 45


def test_phase_bins_of_split_data_are_the_quick_look_s():
    data = pulsar().data
    degree, _ = plot.against_phase(data.split(phase=[0.8, 1.2, 1.8]))
    expected = [xp.quicklook(data.select(phase=span)).polarization.pd for span in ((0.8, 1.2), (0.2, 0.8))]
    assert lines(degree, "data")[0].get_ydata() == pytest.approx(expected)


def test_the_modulation_curve_peaks_at_the_angle_and_keeps_the_spurious_correction():
    ax = plot.modulation(fitted())
    (angle, curve), counts = lines(ax, "model")[0].get_data(), lines(ax, "data")[0].get_ydata()
    (data,) = fitted().data._sets
    assert angle[np.argmax(curve)] == pytest.approx(fitted()["psi"].value, abs=0.5)
    assert counts.sum() == pytest.approx(len(data.source))
    corrected = Data([replace(data, source=replace(data.source, x=data.source.x - 0.1))])
    angle, counts = lines(plot.modulation(corrected, bins=90), "data")[0].get_data()
    assert counts @ np.cos(2 * np.radians(angle)) / counts.sum() == pytest.approx(
        data.source.x.mean() - 0.1, abs=1e-3
    )


def test_the_image_has_east_on_the_left_and_the_regions_at_their_size(tmp_path):
    xp.simulate(truth(), 1500, seed=6, background_rate=0.05, output=tmp_path)
    region = tmp_path / "north_east.reg"
    region.write_text(f'icrs\ncircle({45 + 3 / 60 / np.cos(np.pi / 4)},{45 + 2 / 60},40")\n')
    ax = plot.image(xp.load(tmp_path / "sim_det1_evt2.fits", source=60, background=region), binning=1)
    source, background = (lines(ax, kind)[0].get_xydata() for kind in ("source", "background"))
    assert np.hypot(*source.T) == pytest.approx(1, abs=0.03)
    assert np.hypot(*(background - [3, 2]).T) == pytest.approx(40 / 60, abs=0.01)
    right, up = ax.transData.transform(background).mean(axis=0) - ax.transData.transform((0, 0))
    assert right < 0 < up
    (picture,) = ax.images
    left, _, bottom, _ = picture.get_extent()
    row, column = ndimage.center_of_mass(picture.get_array().filled(0) ** 2)
    peak = (picture.get_transform() - ax.transData).transform((left + column + 0.5, bottom + row + 0.5))
    assert peak == pytest.approx([0, 0], abs=0.015)


def test_corner_and_trace_keep_an_angle_in_one_piece():
    posterior = sampled()
    grid = posterior.corner("A", "psi")
    assert grid.shape == (2, 2) and np.ptp(grid[1, 1].get_xlim()) < 90
    (ax,) = plot.trace(posterior, "psi")
    assert np.ptp(ax.get_ylim()) < 90
    assert lines(ax, "median")[0].get_ydata().mean() == pytest.approx(posterior["psi"].value, abs=1)


def test_saved_results_give_contours_without_their_data(tmp_path):
    for result, name in ((fitted(), "fit.json"), (sampled(), "chain.h5")):
        result.save(tmp_path / name)
        saved = xp.read_result(tmp_path / name)
        assert len(stokes_curves(plot.qu_plane(saved, levels=0.5))) == 1
        with pytest.raises(xp.InputError, match="needs the data"):
            saved.plot()


def test_failures_are_marked():
    with pytest.warns(xp.XpolfitWarning):
        short = xp.sample(fitted(), seed=1, max_steps=20, progress=False)
    failed = xp.fit(fitted().data, "polconst*powerlaw")
    failed._record = replace(failed._record, converged=False)
    common = (
        plot.unfolded,
        plot.polarization,
        plot.qu_plane,
        plot.against_energy,
        plot.modulation,
        plot.spectra,
    )
    for result, word, draws in ((failed, "FIT", common), (short, "CHAIN", (plot.corner, plot.trace))):
        for draw in draws:
            marks = [text.get_text() for ax in np.ravel(draw(result)) for text in ax.texts]
            assert f"{word} NOT CONVERGED" in marks
    assert not plot.unfolded(fitted()).texts


def test_hostile_text_stays_text():
    data = xp.simulate(truth(), 500, seed=7, target=HOSTILE + "\x1b")[:1]
    data = Data([each.placed("detector", "_" + HOSTILE) for each in data._sets])
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plot.summary(xp.quicklook(data)).savefig(picture, format="svg")
    shown = HOSTILE.replace("&", "&amp;")
    assert f">{shown}?<" in picture.getvalue() and f"_{shown}<" in picture.getvalue()
    with matplotlib.rc_context({"text.usetex": True}):
        ax = plot.polarization(data, label=HOSTILE)
    assert not any(text.get_usetex() for text in [*ax.get_legend().get_texts(), *ax.get_yticklabels()])


@pytest.mark.parametrize(
    ("make", "panels", "phrase"),
    [
        (sampled, 9, "Posterior"),
        (pulsar, 9, "Phase (cycles)"),
        (lambda: xp.fit(events()[:1], "powerlaw"), 9, "Quick look"),
        (lambda: xp.fit(events().to_spectra().regroup(channels=15)[:1], "powerlaw"), 3, "powerlaw.PhoIndex"),
    ],
)
def test_the_summary_suits_each_kind_of_result(make, panels, phrase):
    result, before = make(), dict(matplotlib.rcParams.copy())
    figure = plot.summary(result)
    assert len(figure.axes) == panels and any(phrase in text for text in texts(figure))
    assert dict(matplotlib.rcParams.copy()) == before


def test_the_user_s_axes_are_used():
    figure = pyplot.figure()
    grid, others = figure.subplots(2, 3), figure.subplots(5)
    assert (fitted().plot(axes=grid) == grid).all()
    assert (plot.against_energy(fitted(), axes=others[:2]) == others[:2]).all()
    for draw, ax in zip((plot.unfolded, plot.modulation, plot.image), others[2:], strict=True):
        assert draw(fitted(), ax=ax) is ax
    assert pyplot.get_fignums() == [figure.number]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.spectra("file.fits"), "expected data"),
        (lambda: fitted().plot(axes=pyplot.subplots(2)[1]), "2 × 3"),
        (lambda: fitted().plot(bins=[20, 30]), "none of the channels"),
        (lambda: fitted().plot(group="DU9"), "no data set"),
        (lambda: fitted().plot_polarization(ax=pyplot.subplots()[1]), "polar"),
        (lambda: fitted().plot_polarization(levels=[90]), "between 0 and 1"),
        (lambda: plot.polarization(events(), component="powerlaw"), "needs a fit"),
        (lambda: plot.against_energy(fitted(), bands=[10, 12]), "no channel"),
        (lambda: plot.against_phase(events()), "ephemeris"),
        (lambda: plot.modulation(events().to_spectra()), "needs events"),
        (lambda: plot.image(events().to_spectra()), "needs events"),
        (lambda: plot.unfolded(events()), "needs a model"),
        (lambda: plot.corner(fitted()), "needs a posterior"),
    ],
)
def test_bad_arguments_are_named(draw, message):
    with pytest.raises(xp.InputError, match=message):
        draw()


def test_importing_the_package_leaves_matplotlib_alone():
    code = "import sys, xpolfit; xpolfit.plot.summary; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_image_of_data_split_in_energy_holds_every_band():
    data = xp.simulate(truth(), 300, seed=3, source=60)
    whole = plot.image(data)
    split = plot.image(data.split(energy=[2, 4, 8]))
    assert np.array_equal(split.images[0].get_array(), whole.images[0].get_array())
    assert split.images[0].colorbar.ax.get_ylabel().endswith("2–8 keV")
