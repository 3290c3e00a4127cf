"""Offsets between event lists, on events that flight.py draws with shifts that are known."""

import numpy as np
import pytest
from astropy.io import fits

import xpolfit as xp
from xpolfit import plot
from xpolfit.data import datasets
from xpolfit.data.pointing._peaks import peak_near

SPAN = 1.7e5
TRIANGLE = 5.8 * np.exp(2j * np.pi * np.arange(3) / 3)


def observe(flight, /, sources, shifts=(0, 0, 0), start=0.0, **options):
    """Sources are (norm, east + i north, σ)."""
    gti = flight.good_times(SPAN, start)

    def parts(rng, du):
        drawn = [flight.source(rng, du, gti, norm, 2, 0, 0, at, sigma) for norm, at, sigma in sources]
        return [*drawn, flight.background(rng, du, gti, 3e-4)]

    return flight.observe(gti, parts, shifts=shifts, **options)


def offsets(data):
    return np.array([complex(*facts["selection"].get("offset", (0, 0))) for facts in data.summary])


def notes(data):
    return "\n".join(note for facts in data.summary for note in facts["notes"])


def counts(data):
    return np.array([facts["counts"] for facts in data.summary])


def counts_about(folder, shifts, radius):
    """The events in 2–8 keV within a radius of the true place of the source, in each detector's file."""
    found = []
    for path, shift in zip(sorted(folder.glob("event_l2/*")), shifts, strict=True):
        events = fits.getdata(path, 1)
        place = 2.6 * (299 - events["X"] + 1j * (events["Y"] - 299))
        found.append(np.sum((abs(place - shift) < radius) & (events["PI"] >= 50) & (events["PI"] < 200)))
    return np.array(found)


@pytest.fixture(scope="module")
def apart(flight):
    return observe(flight, [(0.03, 0, 0)], TRIANGLE)


def test_a_peaks_error_is_its_scatter():
    rng = np.random.default_rng(1)
    pulls = []
    for _ in range(200):
        events = np.append(rng.normal(40.3, 3.5, (2, 150)), rng.uniform(0, 80, (2, 1500)), axis=1)
        image = np.histogram2d(*events, np.arange(81) - 0.5)[0]
        peak = peak_near(image, 41 + 41j, 9.0, 2.6)
        pulls.append((peak.position - (40.3 + 40.3j)) * 2.6 / peak.error)
    # The error is that of the less certain axis, which is about 10% more than the mean of the two.
    assert 0.9 * np.sqrt(2) == pytest.approx(np.std(pulls), rel=3.5 / np.sqrt(800))
    assert abs(np.mean(pulls)) < 3.5 / np.sqrt(200)


def test_a_fields_events_are_placed_about_the_source_in_every_detector(apart, caldb):
    data = xp.load(apart, caldb=caldb, field=60)
    assert offsets(data) == pytest.approx(TRIANGLE, abs=0.4) and not data.findings
    for events in datasets(data):
        assert abs(complex(np.median(events.source.east), np.median(events.source.north))) < 0.4
    assert "″ north (± 0.1″) of the mean of all lists, and was moved there" in str(data)
    left = xp.load(apart, caldb=caldb, field=60, align=False)
    assert not offsets(left).any()
    assert np.median(datasets(left)[0].source.east) > 4
    assert xp.polarization_map(data, 5).counts.max() > 1.15 * xp.polarization_map(left, 5).counts.max()


@pytest.mark.parametrize("region", ['fk5;circle(45,0,15")', "physical;circle(299,299,5.7692)", 15])
def test_apertures_follow_the_source(apart, caldb, tmp_path, region):
    where = {"source": 15, "position": (45, 0)}
    if region != 15:
        where = {"source": tmp_path / "source.reg"}
        where["source"].write_text(region)
    data = xp.load(apart, caldb=caldb, **where)
    assert counts(data) == pytest.approx(counts_about(apart, TRIANGLE, 15), rel=0.004)
    assert not data.findings


def test_the_image_and_the_command_line(apart, caldb, run):
    arguments = ("quicklook", apart, "--caldb", caldb, "--source", 15, "--position", 45, 0)
    assert "was moved there" in run(*arguments)[2]
    assert "moved" not in run(*arguments, "--no-align")[2]
    peaks = []
    for align in (True, False):
        data = xp.load(apart, caldb=caldb, source=15, align=align)
        peaks.append(plot.image(data).images[0].get_array().max())
    assert peaks[0] > 1.15 * peaks[1]


def test_lists_that_agree_set_the_frame_even_off_the_target(flight, caldb):
    data = xp.load(observe(flight, [(0.01, 15j, 0)], (0, 0, 8)), caldb=caldb, source=30)
    assert not offsets(data)[:2].any() and offsets(data)[2] == pytest.approx(8, abs=0.7)
    assert "lies 15″ from the target" in notes(data) and not data.findings


def test_a_given_position_settles_a_frame_that_is_in_doubt(flight, caldb):
    shifts = (3, 9j, -5 + 4j)
    data = xp.load(observe(flight, [(0.01, 0, 0)], shifts), caldb=caldb, source=15, position=(45, 0))
    assert offsets(data) == pytest.approx(shifts, abs=0.6) and not data.findings


def test_observations_are_aligned_and_a_large_offset_is_pointed_out(flight, caldb):
    first = observe(flight, [(0.01, 0, 0)], detectors=[1, 2])
    second = observe(flight, [(0.01, 0, 0)], [20j], 3e6, seed=2, detectors=[1], obsid="02000001")
    data = xp.load(first, second, caldb=caldb, field=60)
    assert offsets(data) == pytest.approx([0, 0, 20j], abs=0.7)
    assert [finding.kind for finding in data.findings] == ["large_offset"]
    assert "ixpe02000001_det1" in data.warnings[0]


def test_a_pulsar_that_brightens_in_a_lopsided_nebula_is_no_offset(flight, caldb):
    first = observe(flight, [(0.01, 0, 0), (0.1, 20, 20)], detectors=[1, 2])
    second = observe(flight, [(0.05, 0, 0), (0.1, 20, 20)], start=3e6, detectors=[1, 2], obsid="02000001")
    assert not offsets(xp.load(first, second, caldb=caldb, source=60, extended=True)).any()


def test_a_second_observation_of_a_steady_lopsided_nebula_hides_no_offset(flight, caldb):
    sources = [(0.03, 0, 0), (0.1, 15, 18)]
    first = observe(flight, sources, (0, 0), detectors=[1, 2])
    second = observe(flight, sources, (0, 5j), start=3e6, seed=2, detectors=[1, 2], obsid="02000001")
    data = xp.load(first, second, caldb=caldb, source=60, extended=True)
    assert offsets(data) == pytest.approx([0, 0, 0, 5j], abs=0.8)


def test_the_detectors_psfs_hardly_enter_a_lopsided_sources_offsets(flight, caldb):
    folder = observe(flight, [(0.06, 0, 0), (0.2, 15, 18)], TRIANGLE, flight=True)
    found = offsets(xp.load(folder, caldb=caldb, source=60, extended=True, position=(45, 0)))
    assert found == pytest.approx(TRIANGLE, abs=0.3)


def test_a_lopsided_sources_peak_is_not_put_at_the_position(flight, caldb):
    folder = observe(flight, [(0.03, 0, 0), (0.03, 15, 18)], (0, 0, 12), flight=True)
    data = xp.load(folder, caldb=caldb, source=60, extended=True, position=(45, 0))
    assert offsets(data) == pytest.approx([0, 0, 12], abs=0.5)


def test_a_source_with_no_core_is_not_measured(flight, caldb):
    folder = observe(flight, [(0.05, 0, 35), (0.03, 50, 30)], TRIANGLE)
    data = xp.load(folder, caldb=caldb, source=60, extended=True)
    assert not offsets(data).any() and notes(data).count("could not be measured") == 3


def test_lists_that_ixpeaspcorr_corrected_set_the_frame(flight, caldb):
    folder = observe(flight, [(0.01, 0, 0)], (0, 6, 6))
    fits.setval(next(folder.glob("event_l2/*det1*")), "XPASPCOR", value=True, ext=1)
    data = xp.load(folder, caldb=caldb, source=30)
    assert offsets(data) == pytest.approx([0, 6, 6], abs=0.7) and offsets(data)[0] == 0
    assert offsets(data)[1] == pytest.approx(offsets(data)[2]), "lists that agree move as one"


def test_corrected_lists_are_not_moved_by_a_fraction_of_an_arcsecond(flight, caldb):
    folder = observe(flight, [(0.1, 0, 0)], (0, 0.8), detectors=[1, 2])
    assert offsets(xp.load(folder, caldb=caldb, source=30)).any()
    for path in folder.glob("event_l2/*"):
        fits.setval(path, "XPASPCOR", value=True, ext=1)
    assert not offsets(xp.load(folder, caldb=caldb, source=30)).any()


def test_regions_of_shifted_lists_are_still_groups(apart, caldb, tmp_path):
    (tmp_path / "core.reg").write_text('fk5;circle(45,0,15")')
    (tmp_path / "ring.reg").write_text('fk5;annulus(45,0,25",40")')
    core = xp.load(apart, caldb=caldb, source=tmp_path / "core.reg", extended=True)
    ring = xp.load(apart, caldb=caldb, source=tmp_path / "ring.reg", extended=True, align=False)
    assert {facts["labels"]["region"] for facts in (core + ring).summary} == {"core", "ring"}


def test_the_simulator_draws_offsets(tmp_path, run):
    model = xp.Model("powerlaw").set(norm=0.05)
    data = xp.simulate(model, 5e4, seed=1, source=15, offsets=[(6, 0), (0, -4), (-3, 3)], output=tmp_path)
    events = fits.getdata(tmp_path / "sim_det2_evt2.fits", 1)
    assert (np.median(events["X"]), np.median(events["Y"])) == pytest.approx(
        (300.5, 300.5 - 4 / 2.6), abs=0.15
    )
    assert offsets(data) == pytest.approx([6, -4j, -3 + 3j], abs=0.4)
    arguments = [
        "--model",
        "powerlaw",
        "--exposure",
        2e3,
        "--source",
        30,
        "--seed",
        1,
        "--output",
        tmp_path / "cli",
    ]
    _, record, *_ = run("simulate", *arguments, "--offsets", "-6,0,0,0,0,0")
    assert record["data"][0]["selection"]["offset"] == pytest.approx([-6, 0], abs=0.5)
    with pytest.raises(xp.InputError, match="east and north for each of the 3 detectors"):
        xp.simulate(model, 1e3, offsets=[(6, 0)])
