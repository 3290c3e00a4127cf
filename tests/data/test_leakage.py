"""Leakage in flight data, on events that were drawn with none of our code."""

import re

import numpy as np
import pytest
from astropy.io import fits

import xpolfit as xp


def unpolarized(flight, norm, sigma):
    gti = flight.good_times(8e4)

    def parts(rng, du):
        return [flight.source(rng, du, gti, norm, 2, 0, 0, sigma=sigma), flight.background(rng, du, gti)]

    return flight.observe(gti, parts, detectors=[1], flight=True)


@pytest.fixture(scope="module")
def point(flight):
    return unpolarized(flight, norm=3, sigma=0)


def test_a_nebula_is_radial_only_without_leakage(flight):
    folder = unpolarized(flight, norm=1.5, sigma=15)
    model = xp.Model("skygauss*polradial*powerlaw")
    model["sigma"].freeze(15)
    model["offset"].freeze(0)

    def radial_degree(**options):
        fit = xp.fit(xp.load(folder, caldb=flight.CALDB, field=100, **options), model)
        return fit["A"].value / fit["A"].error

    assert radial_degree() < 3
    assert radial_degree(leakage=False) > 6


def test_a_map_takes_leakage_off_unless_it_is_told_not_to(run, flight, point):
    arguments = [
        "map",
        point,
        "--caldb",
        flight.CALDB,
        "--field",
        150,
        "--annuli",
        "10,20,40",
    ]
    _, saved, _, _ = run(*arguments)
    columns = saved["annuli"]["columns"]
    assert np.abs(np.divide(columns["q"], columns["q_error"])).max() < 3
    assert not saved["warnings"]
    _, saved, _, _ = run(*arguments, "--no-leakage")
    assert min(saved["annuli"]["columns"]["snr"]) > 10
    assert [finding["kind"] for finding in saved["findings"]] == ["map_leakage"]


@pytest.mark.parametrize(
    ("shape", "angle"),
    [('box(45,0,200",16",0)', 90), ('box(45,0,200",16",45)', 45), ('circle(45,0.005,12")', 0)],
)
def test_a_region_is_told_the_false_polarization_that_it_shows(flight, point, tmp_path, shape, angle):
    region = tmp_path / "part.reg"
    region.write_text(f"fk5\n{shape}\n")
    with pytest.warns(xp.XpolfitWarning, match="leakage across the edge"):
        data = xp.load(point, caldb=flight.CALDB, source=region, extended=True)
    (finding,) = [finding for finding in data.findings if finding.kind == "region_leakage"]
    degree, told_angle = map(float, re.search(r"degree (\S+) at (\S+)°", finding.message).groups())
    told = degree * np.exp(2j * np.radians(told_angle))
    seen = xp.quicklook(data).polarization
    assert abs(complex(seen.q, seen.u)) > 6 * seen.q_error
    # The finding is of second order in the displacement, which is good to a tenth in a point's core.
    assert abs(told - complex(seen.q, seen.u)) < 3 * seen.q_error + 0.1 * degree
    assert abs(np.sin(np.radians(abs(told_angle) - angle))) < 0.1
    assert not xp.load(point, caldb=flight.CALDB, source=region, extended=True, leakage=False).warnings


@pytest.mark.parametrize("radius", [10, 20, 60])
def test_a_centred_circle_has_no_leakage(flight, point, radius):
    assert not xp.load(point, caldb=flight.CALDB, source=radius).warnings


def test_a_map_does_not_take_a_bright_points_wings_for_background(flight, point):
    def wing_brightness(**options):
        picture = xp.polarization_map(xp.load(point, caldb=flight.CALDB, field=280, **options))
        return picture.annuli([150, 220])[0]

    with fits.open(next(point.glob("event_l2/*"))) as hdus:
        events = hdus[1].data
        distance = 2.6 * np.hypot(events["X"] - 299, events["Y"] - 299)
        chosen = (events["PI"] >= 50) & (events["PI"] < 200) & (distance >= 150) & (distance < 220)
        seen = chosen.sum() / hdus[1].header["LIVETIME"] / (np.pi * (220**2 - 150**2) / 3600)
    truth = seen - 1.1e-3  # The background that was drawn, in counts/s/arcmin².
    ring = wing_brightness()
    assert ring["intensity"] == pytest.approx(truth, rel=0.08)
    assert wing_brightness(psf="calibration")["intensity"] < 0.6 * truth
