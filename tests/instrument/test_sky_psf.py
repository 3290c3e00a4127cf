"""The PSF measured on the sky, against its images, real events and events drawn with none of our code."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

import xpolfit as xp
from xpolfit.data import datasets
from xpolfit.formats import read_psf_image
from xpolfit.instrument._radial import TabulatedProfile
from xpolfit.instrument._sky_profile import SKY_KNOTS, sky_profile

MODEL = "polconst*powerlaw"
OFF = (150, 280)


@pytest.fixture(scope="module")
def point(flight):
    """A point of norm 3 in DU1, with some 400,000 events. Its norm has an error of 0.2% at a known index."""
    gti = flight.good_times(4e4)

    def parts(rng, du):
        return [flight.source(rng, du, gti, 3, 2, 0.2, 30), flight.background(rng, du, gti)]

    return flight.observe(gti, parts, detectors=[1], flight=True)


def known_index():
    model = xp.Model(MODEL)
    model["PhoIndex"].freeze(2)
    return model


def test_the_script_gives_the_numbers(shared):
    spec = importlib.util.spec_from_file_location(
        "script", Path(__file__).parents[2] / "responses/fit_sky_psf.py"
    )
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    fitted = script.fitted_profile(read_psf_image(shared / "leakage/PSF_MMA2.fits"))
    kept = sky_profile("DU2").density(np.array(SKY_KNOTS[:-1], dtype=float) ** 2)
    assert kept == pytest.approx(10 ** fitted[:-1], rel=1e-3)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_each_profile_holds_what_its_image_does(shared, number):
    image = fits.getdata(shared / f"leakage/PSF_MMA{number}.fits", 1)
    image = np.kron(image, np.ones((3, 3)))
    distance = 2.97297 / 3 * np.hypot(*np.mgrid[-619:620, -619:620])
    radii = np.array([30.0, 60, 100, 200, 400])
    expected = [image[distance < radius].sum() / image.sum() for radius in radii]
    assert sky_profile(f"DU{number}").encircled(radii) == pytest.approx(expected, abs=0.001)


def test_the_displacement_adds_its_variance_to_a_gaussian():
    radii = np.linspace(0, 120, 1000)
    blurred = TabulatedProfile(radii, np.exp(-(radii**2) / 200)).displaced(8.0)
    mean_square = np.mean(blurred.radius((np.arange(10**5) + 0.5) / 10**5) ** 2)
    assert mean_square == pytest.approx(200 + 5.81**2 + 2.23**2, rel=1e-3)


def test_the_default_gives_the_encircled_shares_of_mrk_501(shared, flight, point):
    radii = np.array([10, 15, 20, 30, 40, 50])
    image = fits.getdata(shared / "mrk501/ixpe_det1_src_I.pha", 0).astype(float)
    fine = np.kron(image, np.ones((5, 5)))
    rows, columns = np.indices(fine.shape)
    place = (columns + 1j * rows) * 2.6 / 5
    centre = place.mean()
    for _ in range(30):
        weights = fine * np.exp(-0.5 * np.abs(place - centre) ** 2 / 10**2)
        centre = (weights * place).sum() / weights.sum()
    distance = np.abs(place - centre)
    real = np.array([fine[distance < radius].sum() for radius in radii]) / fine[distance < 57].sum()

    def shares(**options):
        profile = datasets(xp.load(point, caldb=flight.CALDB, source=60, **options))[0].aperture.psf
        return profile.encircled(radii) / profile.encircled(np.array(57.0))

    assert shares() == pytest.approx(real, abs=0.01)
    assert np.abs(shares(psf="calibration") - real).max() > 0.04


@pytest.mark.parametrize(
    "where", [*({"source": r, "background": OFF} for r in (15, 30, 60, 100)), {"field": 280}]
)
def test_a_bright_point_has_its_flux_and_no_warning(flight, point, where):
    fit = xp.fit(xp.load(point, caldb=flight.CALDB, **where), known_index())
    assert fit["norm"].value == pytest.approx(3, abs=3.5 * fit["norm"].error)
    assert fit["norm"].error < 0.003 * 3
    assert "PSF: the mean profile measured on the sky" in str(fit)
    assert "profile measured on the sky (Dinsmore" in fit.method_paragraph()
    assert not fit.warnings


@pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")  # The leakage itself makes the fit poor.
def test_a_field_without_leakage_keeps_the_blur_of_the_tracks(flight, point):
    fit = xp.fit(xp.load(point, caldb=flight.CALDB, field=100, leakage=False), known_index())
    assert fit["norm"].value == pytest.approx(3, abs=3.5 * fit["norm"].error)
    assert "radial_profile" not in [finding.kind for finding in fit.findings]


def test_the_aperture_loses_more_of_the_long_tracks_of_high_energies(flight):
    rng = np.random.default_rng(1)
    size = 400_000
    gti = flight.good_times(2e3)
    folder = flight.observe(
        gti, lambda rng, du: [flight.source(rng, du, gti, 1, 2, 0, 0)], 1, [1], flight=True
    )
    events = datasets(xp.load(folder, caldb=flight.CALDB, source=10))[0]
    for energy in (2.0, 8.0):
        drawn = {"time": np.zeros(size), "channel": np.full(size, energy / 0.04), "angle": np.zeros(size)}
        share = np.mean(np.abs(flight._blur(rng, 1, drawn, flight=True)) < 10)
        correction = events.aperture.correction[np.searchsorted(events.response.edges, energy)]
        assert correction == pytest.approx(share, abs=3.5 * np.sqrt(0.25 / size))


def test_spectra_made_from_flight_events_have_the_same_correction(flight, point):
    spectra = xp.load(point, caldb=flight.CALDB, source=30, background=OFF).to_spectra()
    assert xp.fit(spectra, known_index())["norm"].value == pytest.approx(3, rel=0.01)


def test_an_aperture_takes_the_mean_profile_of_an_image(flight, shared, point):
    data = xp.load(point, caldb=flight.CALDB, source=15, psf=shared / "leakage")
    assert xp.fit(data, known_index())["norm"].value == pytest.approx(3, rel=0.01)
    assert "the mean profile of the image PSF_MMA1.fits" in str(data)


def test_other_simulators_keep_the_calibrations_psf(shared):
    data = xp.load(shared / "events/point/point_det1_evt2.fits.gz", caldb=shared / "caldb", field=60)
    assert data.summary[0]["selection"]["psf"] == "calibration"
    assert data.summary[0]["selection"]["leakage"] is False


def test_the_command_line_names_the_psf(run, flight, point):
    def norm(*options):
        arguments = ["--caldb", flight.CALDB, "--source", 30, "--model", MODEL, "--freeze", "PhoIndex=2"]
        _, saved, _, _ = run("fit", point, *arguments, *options)
        return saved["parameters"]["powerlaw.norm"]["value"]

    # DU1's PSF holds 0.774 within 30″ on the sky, and 0.891 in the calibration.
    assert norm("--psf", "calibration") / norm("--psf", "sky") == pytest.approx(0.774 / 0.891, abs=0.003)


def test_flight_data_need_no_psf_file(flight, point):
    responses = flight.CALDB / "ixpe/gpd"
    usual = xp.load(point, caldb=flight.CALDB, source=30)
    assert (
        datasets(xp.load(point, caldb=responses, source=30))[0].signature() == datasets(usual)[0].signature()
    )


@pytest.mark.parametrize("leakage", [False, True])
def test_the_simulator_draws_the_sky_psf_and_its_files_say_so(flight, tmp_path, leakage):
    model = xp.Model(MODEL).set({"A": 0, "PhoIndex": 2, "norm": 10})
    options = {"instrument": xp.Instrument("DU3"), "seed": 1, "psf": "sky", "leakage": leakage}
    xp.simulate(model, 4e3, output=tmp_path, **options)
    events = fits.getdata(next(tmp_path.glob("*evt2.fits")), 1)
    ours = 2.6 * np.hypot(events["X"] - 300.5, events["Y"] - 300.5)
    drawn = {"time": events["TIME"], "channel": events["PI"], "angle": np.zeros(len(ours))}
    theirs = np.abs(flight._blur(np.random.default_rng(2), 3, drawn, flight=True))
    for radius in (5, 15, 60):
        assert np.mean(ours < radius) == pytest.approx(np.mean(theirs < radius), abs=2.5 / np.sqrt(len(ours)))
    selection = xp.load(tmp_path, field=60).summary[0]["selection"]
    assert (selection["psf"], selection["leakage"]) == ("sky", leakage)
