"""The tests of the off events, a background's gradient and drift, and a blank sky, on flight.py's events."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import xpolfit as xp
from xpolfit.data import datasets
from xpolfit.data.selection import with_background_checked

pytestmark = pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")
APERTURE = {"source": 60, "background": (150, 280), "position": (45, 0)}
FIELD = {"field": 200, "position": (45, 0)}
FILLED = {"source": 200, "extended": True, "position": (45, 0)}
SPAN = 6e4
TRIALS = 300


def observed(flight, /, *makers, span=SPAN, start=0.0, detectors=(1,), **options):
    """Each maker takes (rng, du, gti) and gives events."""
    gti = flight.good_times(span, start)
    return flight.observe(
        gti, lambda rng, du: [make(rng, du, gti) for make in makers], detectors=detectors, **options
    )


def point(flight, norm, degree=0, **options):
    return lambda *where: flight.source(*where, norm, 2, degree, 0, **options)


def glow(flight, rate, **options):
    return lambda *where: flight.background(*where, rate, **options)


def kinds(result):
    return [finding.kind for finding in result.findings]


def burst(time):
    return 1 + 9.0 * (np.abs(time - 13000) < 500)


@pytest.mark.parametrize("where", [APERTURE, FIELD], ids=["aperture", "field"])
def test_a_flare_is_named_and_cut(where, flight, caldb):
    folder = observed(flight, point(flight, 0.01), glow(flight, 2e-3, flux=burst, peak=10))
    data = xp.load(folder, caldb=caldb, **where)
    assert kinds(data) == kinds(xp.fit(data, "polqu*powerlaw")) == ["background_flares"]
    cut = xp.load(folder, caldb=caldb, flares="cut", **where)
    assert not cut.findings and not xp.fit(cut, "polqu*powerlaw").findings
    assert not (np.abs(cut.events()["time"] - flight.T0 - 13000) < 450).any()
    assert 1000 - 100 < data.summary[0]["exposure"] - cut.summary[0]["exposure"] < 1000 + 300
    assert not data.select(time=(flight.T0 + 2e4, np.inf)).findings


def test_a_change_of_polarization_that_a_flare_may_cause_says_so(flight, caldb):
    def remedy(**options):
        fit = xp.fit(xp.load(folder, caldb=caldb, **APERTURE, **options), "polqu*powerlaw")
        return next(finding.remedy for finding in fit.findings if finding.kind == "hidden_change")

    early = point(flight, 0.1, 0.8, flux=lambda time: 1.0 * (time < SPAN / 2))
    late = point(flight, 0.1, 0, flux=lambda time: 1.0 * (time >= SPAN / 2))
    folder = observed(flight, early, late, glow(flight, 1e-2, flux=burst, peak=10))
    assert "flares may be the cause" in remedy()
    assert "flare" not in remedy(flares="cut")


@pytest.mark.parametrize(
    ("sigma", "where"),
    [(0, APERTURE | {"background": (70, 150)}), (0, FIELD | {"field": 80}), (60, FIELD | {"field": 100})],
    ids=["wings", "wings on a field", "nebula that fills the field"],
)
def test_a_bright_polarized_flaring_source_is_not_blamed_on_the_background(sigma, where, flight, caldb):
    source = point(flight, 1.0, 0.9, sigma=sigma, flux=burst, peak=10)
    data = xp.load(observed(flight, source, span=2e4, flight=True), caldb=caldb, **where)
    assert not {"background_flares", "off_region_polarized"} & set(kinds(data))


def test_detectors_with_opposite_modulations_do_not_hide_each_other(flight, caldb):
    def opposed(rng, du, gti):
        return flight.background(rng, du, gti, 2e-3, modulation=0.2, angle=90 * du)

    folder = observed(flight, point(flight, 0.003), opposed, detectors=(1, 2))
    assert kinds(xp.load(folder, caldb=caldb, **APERTURE)) == ["off_region_polarized"]


def test_a_quiet_background_seldom_gets_a_finding(flight, caldb):
    folder = observed(flight, glow(flight, 5e-4), detectors=(1, 2, 3))
    sets = datasets(xp.load(folder, caldb=caldb, **FILLED | {"source": 150, "background": (160, 280)}))
    rng = np.random.default_rng(1)

    def drawn_anew(events):
        angle = rng.uniform(0, 2 * np.pi, len(events))
        time = flight.T0 + flight.ORBIT * rng.integers(10, size=len(events)) + 3400 * rng.random(len(events))
        return replace(events, x=np.cos(angle), y=np.sin(angle), time=time)

    alarms = 0
    for _ in range(TRIALS):
        drawn = [replace(data, background=drawn_anew(data.background), findings=()) for data in sets]
        alarms += bool(with_background_checked(drawn)[0].findings)
    assert alarms <= 4  # A rate of 0.3% gives more once in 400 times.


def test_each_bin_of_time_has_its_own_modulation(flight, caldb):
    early = glow(flight, 5e-3, modulation=0.3, flux=lambda time: time < SPAN / 2)
    late = glow(flight, 5e-3, modulation=0.3, angle=90, flux=lambda time: time > SPAN / 2)
    folder = observed(flight, point(flight, 0.01), early, late)
    data = xp.load(folder, caldb=caldb, polarized_background=True, **APERTURE)
    fit = xp.fit(data.split(time=2), "polqu*powerlaw")
    assert fit["background.q[time1]"].value == pytest.approx(0.3, abs=0.07)  # Its error is 0.02.
    assert fit["background.q[time2]"].value == pytest.approx(-0.3, abs=0.07)
    data = xp.load(folder, caldb=caldb, polarized_background="constant", **APERTURE)
    names = xp.Likelihood(data.split(time=2), "polqu*powerlaw").names
    assert [name for name in names if name.startswith("background.q")] == ["background.q[DU1]"]


def test_a_gradient_is_measured_to_the_east_and_north(flight, caldb):
    def sloped(rng, du, gti):
        events = flight.background(rng, du, gti, 3 * 1e-2)
        arcmin = events["place"] / 60
        kept = 3 * rng.random(len(arcmin)) < 1 + 0.15 * arcmin.real - 0.05 * arcmin.imag
        return {name: values[kept] for name, values in events.items()}

    folder = observed(flight, point(flight, 0.02), sloped)
    misled = xp.fit(xp.load(folder, caldb=caldb, **FIELD), "polqu*powerlaw")
    assert "background_gradient=True" in " ".join(misled.warnings)
    fit = xp.fit(xp.load(folder, caldb=caldb, background_gradient=True, **FIELD), "polqu*powerlaw")
    # 12,000 events at an rms offset of 1.7′ give an error of 0.0055.
    assert fit["background.gradient_east"].value == pytest.approx(0.15, abs=0.017)
    assert fit["background.gradient_north"].value == pytest.approx(-0.05, abs=0.017)
    assert not fit.findings


def test_a_drifting_background_on_a_field_is_followed(flight, caldb):
    rising = glow(flight, 4e-3, flux=lambda time: 1 + time / SPAN, peak=2)
    data = xp.load(observed(flight, point(flight, 0.02), rising), caldb=caldb, **FIELD)
    assert kinds(xp.fit(data, "polqu*powerlaw")) == ["background_misfit"]
    model = xp.Model("polqu*powerlaw")
    model["background.norm"].vary("time")
    assert not xp.fit(data, model).findings


@pytest.fixture(scope="module")
def filled(flight):
    """A nebula whose σ of 150″ leaves no off region. A circle of 200″ holds 59% of it."""
    return observed(flight, point(flight, 0.3, 0.5, sigma=150), glow(flight, 1e-2))


@pytest.fixture(scope="module")
def blank(flight):
    return observed(flight, glow(flight, 1e-2), span=2 * SPAN, start=1e6, seed=2, obsid="02000001")


def test_a_blank_sky_gives_the_flux_and_the_degree(filled, blank, caldb):
    data = xp.load(filled, caldb=caldb, background=blank, **FILLED)
    norm = 0.3 * (1 - np.exp(-(200**2) / (2 * (150**2 + 20**2))))  # The PSF adds about 20″.
    for fitted in (data, data.split(time=3), data.to_spectra()):
        fit = xp.fit(fitted, "polqu*powerlaw")
        assert not fit.findings
        assert abs(fit["norm"].value - norm) < 3 * fit["norm"].error < 0.25 * norm
        assert abs(fit["q"].value - 0.5) < 3 * fit["q"].error
    by_bin = [facts["background_counts"] for facts in data.split(time=3).summary]
    assert sum(by_bin) == data.summary[0]["background_counts"]


def test_a_blank_sky_is_scaled_by_the_exposures_whatever_is_selected(filled, blank, flight, caldb):
    expected = 1e-2 * np.pi * (200 / 60) ** 2
    for cut in ({}, {"time": (0, flight.T0 + 1e4)}, {"ephemeris": (0, 1.0), "phase": (0.2, 0.7)}):
        data = xp.load(filled, caldb=caldb, background=list(blank.glob("event_l2/*")), **FILLED, **cut)
        rate = data.events(background=True)["area_ratio"].sum() / data.summary[0]["exposure"]
        assert rate == pytest.approx(expected, rel=0.03)  # There are 12,000 events or more.


def test_a_blank_sky_of_another_level_is_named_and_scaled(filled, flight, caldb):
    faint = observed(flight, glow(flight, 5e-3), start=1e6, obsid="02000001")
    (finding,) = xp.load(filled, caldb=caldb, background=faint, **FILLED).findings
    assert finding.kind == "blank_sky_level" and "background_scale=" in finding.remedy
    data = xp.load(filled, caldb=caldb, background=faint, background_scale=2, **FILLED)
    assert not data.findings and data.events(background=True)["area_ratio"][0] == pytest.approx(2)


@pytest.fixture(scope="module")
def archived(flight):
    """A nebula and a blank sky, with level 1 and housekeeping. Half their background is particles."""
    sky = [glow(flight, 3e-3), glow(flight, 3e-3, particle=True)]
    target = observed(flight, point(flight, 0.05, sigma=150), *sky, span=3e4, archive=True)
    return target, observed(flight, *sky, span=3e4, start=1e6, seed=2, obsid="02000001", archive=True)


def with_rows(path, keep):
    """Drop the rows of an event list that `keep(rows)` does not choose, as other tools do."""
    with fits.open(path, memmap=False) as hdus:
        hdus["EVENTS"].data = hdus["EVENTS"].data[keep(hdus["EVENTS"].data)]
        hdus.writeto(path, overwrite=True)
    return path


def test_a_blank_sky_follows_the_sun_only_in_load(archived, caldb):
    target, blank = archived
    with pytest.raises(xp.InputError, match="give sun='eclipse' to load"):
        xp.load(target, caldb=caldb, background=blank, **FILLED).select(sun="eclipse")
    data = xp.load(target, caldb=caldb, background=blank, sun="eclipse", **FILLED)
    assert data.select(sun="eclipse").summary[0]["counts"] == data.summary[0]["counts"]


def test_a_blank_sky_is_compared_after_particles_are_rejected(archived, caldb, tmp_path):
    target, blank = archived
    (tagged,) = xp.tag_particles(target, output=tmp_path)
    cleaned = with_rows(tagged, lambda rows: rows["BKG_TAG"] == 1)
    options = {"caldb": caldb, "background": blank, **FILLED}
    (finding,) = xp.load(cleaned, **options).findings
    assert finding.kind == "blank_sky_level" and "cleaned of particles" in finding.remedy
    assert not xp.load(cleaned, particles="reject", **options).findings
    assert not xp.load(target, particles="reject", barycentre=True, **options).findings

    cut = with_rows(cleaned, lambda rows: rows["PI"] < 225)
    assert kinds(xp.load(cut, **options)) == ["blank_sky_unchecked"]


def test_a_blank_sky_with_dropped_rows_is_compared_in_the_time_that_is_left(archived, flight, caldb):
    blank = observed(flight, glow(flight, 6e-3), span=3e4, start=1e6, seed=3, obsid="02000001")
    (path,) = blank.glob("event_l2/*")
    with_rows(path, lambda rows: rows["TIME"] > flight.T0 + 1e6 + 1e4)
    data = xp.load(archived[0], caldb=caldb, background=blank, **FILLED)
    assert "blank_sky_level" not in kinds(data)
    rate = data.events(background=True)["area_ratio"].sum() / data.summary[0]["exposure"]
    assert rate == pytest.approx(6e-3 * np.pi * (200 / 60) ** 2, rel=0.07)  # There are 2,300 events.


def test_misuse_of_a_blank_sky_is_refused(filled, blank, flight, caldb):
    def load(**options):
        return xp.load(filled, caldb=caldb, **options)

    with pytest.raises(xp.InputError, match="the same events"):
        load(background=filled, **FILLED)
    with pytest.raises(xp.InputError, match="holds only DU2"):
        load(background=observed(flight, glow(flight, 1e-4), detectors=(2,)), **FILLED)
    with pytest.raises(xp.InputError, match="not a field"):
        load(background=blank, **FIELD)
    model = xp.Model("polqu*powerlaw")
    model["background.norm"].vary("time")
    with pytest.raises(xp.InputError, match="cannot vary"):
        xp.fit(load(background=blank, **FILLED), model)
    assert kinds(load(background=blank, polarized_background=True, **FILLED)) == ["blank_sky_modulation"]
    not_blank = observed(flight, point(flight, 0.02), glow(flight, 1e-2), start=1e6, obsid="02000001")
    assert "source_in_blank_sky" in kinds(load(background=not_blank, **FILLED))


def test_the_command_line_takes_a_folder_that_is_named_by_a_number(filled, blank, caldb, run, monkeypatch):
    monkeypatch.chdir(blank.parent)
    regions = ["--source", 200, "--extended", "--position", 45, 0, "--background", blank.name]
    status, record, *_ = run("quicklook", filled, "--caldb", caldb, *regions)
    assert status == 0 and record["data"][0]["background_counts"] > 20_000


def test_a_nebulas_rim_is_not_taken_for_a_polarized_background(flight):
    gti = flight.good_times(1e5)

    def parts(rng, du):
        point = flight.source(rng, du, gti, 0.2, 1.5, 0.45, 0)
        nebula = flight.source(rng, du, gti, 0.5, 2, 0.45, 90, sigma=25)
        return [point, nebula, flight.background(rng, du, gti)]

    data = xp.load(flight.observe(gti, parts, 1, [1]), caldb=flight.CALDB, field=70, position=(45, 0))
    assert not data.findings
