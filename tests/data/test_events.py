"""Event lists: the forms that they come in, and cuts in time and phase."""

import numpy as np
import pytest
import untidy as u
from astropy import units
from numpy.testing import assert_allclose

import xpolfit as xp

EPHEMERIS = (u.START - 100, 0.0031, 1e-6, -2e-10)  # So slow that the GTIs expose the phases unevenly.
GRID = np.concatenate([np.arange(start + 0.0025, stop, 0.005) for start, stop in u.GTI - u.START]) + u.START


def phases(time):
    since = time - EPHEMERIS[0]
    return (EPHEMERIS[1] * since + EPHEMERIS[2] * since**2 / 2 + EPHEMERIS[3] * since**3 / 6) % 1


def facts(data):
    return data.summary[0]["counts"], data.summary[0]["exposure"]


def test_events_are_kept_as_they_are(clean, columns):
    kept, source = u.rows(columns, u.in_band(columns)), u.only(clean).source
    for ours, theirs in ((source.channel + 50, "PI"), (2 * source.x, "Q"), (2 * source.y, "U")):
        assert np.array_equal(ours, kept[theirs])
    assert clean.summary[0]["exposure"] == u.LIVETIME
    assert not clean.warnings


@pytest.mark.parametrize(
    ("name", "change", "how"),
    [
        ("e.fits.gz", dict, {}),
        ("nébuleuse du Crabe [2]/é v.FITS", dict, {}),
        ("no_psf_or_vignetting.fits", dict, {}),
        ("e.fits", dict, {"case": str.lower}),
        ("e.fits", dict, {"primary_only": True}),
        ("e.fits", lambda c: dict(reversed(c.items())), {}),
        ("e.fits", lambda c: u.rows(c, np.random.default_rng(0).permutation(len(c["PI"]))), {}),
        ("e.fits", lambda c: c | {"PI": c["PI"].astype(np.int16)}, {}),
        ("e.fits", lambda c: c | {"PI": c["PI"].astype(np.float32)}, {}),
        ("e.fits", lambda c: c | {"PI": c["PI"] + 1}, {"TLMIN2": 1, "TLMAX2": 375}),
        ("e.fits", dict, {"TLMIN2": 1, "TLMAX2": 374}),
        ("e.fits", dict, {"TLMIN2": 25, "TLMAX2": 300}),
        ("e.fits", dict, {"LIVETIME": None, "EXPOSURE": u.LIVETIME, "ANCRFILE": "NONE", "RESPFILE": ""}),
        ("e.fits", dict, {"gti": np.vstack([u.GTI[::-1], u.GTI[:1] + [10, -10]])}),
        ("e.fits", lambda c: c | {"TIME": c["TIME"] - 500}, {"gti": u.GTI - 500, "TIMEZERO": 500.0}),
        ("e.fits", dict, {"extra": [u.hdu("OTHER", {"A": np.arange(3)})]}),
    ],
)
def test_untidy_event_lists(tmp_path, columns, caldb, clean, name, change, how):
    data = xp.load(u.event_file(tmp_path / name, change(columns), **how).parent, caldb=caldb)
    assert u.statistic(data) == pytest.approx(u.statistic(clean), abs=1e-6)
    cut = (u.START + 100, u.START + 700)
    assert facts(data.select(time=cut)) == pytest.approx(facts(clean.select(time=cut)))
    assert not data.warnings


def test_faulty_events_are_left_out_and_counted(tmp_path, columns, caldb, clean):
    faults = [("Q", np.nan)] * 3 + [("U", np.inf), ("X", np.nan), ("Y", np.nan), ("TIME", u.START + 400)]
    faults += [("PI", -1), ("PI", 375), ("PI", 65636), ("PI", np.nan)]
    extra = u.rows(columns, np.flatnonzero(u.in_band(columns))[: len(faults)])
    extra["PI"] = extra["PI"].astype(np.float32)
    for row, (name, value) in enumerate(faults):
        extra[name][row] = value
    path = u.event_file(
        tmp_path / "e.fits", {name: np.append(extra[name], columns[name]) for name in columns}
    )
    data = u.load(path, caldb=caldb)
    assert u.statistic(data) == pytest.approx(u.statistic(clean), abs=1e-6)
    u.says(data.warnings[0], "11 events of e.fits", "4 with PI out", "3 with Q not", "1 with X not", "GTIs")


@pytest.mark.parametrize(
    ("change", "how", "cause"),
    [
        (dict, {"LIVETIME": 0.0}, "LIVETIME is 0"),
        (dict, {"LIVETIME": -1.0}, "LIVETIME is -1"),
        (dict, {"LIVETIME": None}, "LIVETIME is missing"),
        (dict, {"LIVETIME": 5000.0}, "the GTIs hold only 1000 s"),
        (dict, {"gti": u.GTI[:0]}, "no good time"),
        (dict, {"gti": u.GTI + 1e4}, "no events"),
        (dict, {"TIMEUNIT": "d"}, "TIMEUNIT"),
        (dict, {"POLCCONV": "COSMO"}, "IAU"),
        (dict, {"XPFORMAT": 2}, "later xpolfit"),
        (lambda c: u.rows(c, slice(0)), {}, "no events"),
        (lambda c: {k: v for k, v in c.items() if k != "U"}, {}, "no U column"),
        (lambda c: c | {"Q": c["Q"] / 2, "U": c["U"] / 2}, {}, "level-2 events have 2"),
    ],
)
def test_bad_event_lists(tmp_path, columns, caldb, change, how, cause):
    u.says(u.refusal(u.event_file(tmp_path / "e.fits", change(columns), **how), caldb=caldb), "e.fits", cause)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"energy": (8, 2)}, "reversed"),
        ({"energy": (2000, 8000)}, "no channel"),
        ({"energy": (2, np.nan)}, "not a finite number"),
        ({"time": (59853.0, 59854.0)}, "TIME runs from 181353600.0 to 181355100.0 s"),
        ({"time": (u.START + 310, u.START + 490)}, "no good time"),
        ({"phase": (0, 0.5)}, "needs an ephemeris"),
        ({"phase": (0, 2), "ephemeris": EPHEMERIS}, "at most one cycle"),
        ({"ephemeris": (0, -1)}, "frequency"),
        ({"weights": "neff"}, "none, moments"),
    ],
)
def test_bad_selections(events, caldb, options, cause):
    u.says(u.refusal(events, caldb=caldb, **options), cause)


def test_weights_need_a_spread(tmp_path, columns, caldb):
    path = u.event_file(tmp_path / "e.fits", columns | {"W_MOM": np.ones(len(columns["PI"]))})
    u.says(u.refusal(path, caldb=caldb, weights="moments"), path, "W_MOM is 1 for every event")


def test_energy_band_keeps_whole_channels(events, columns, caldb, clean):
    expected = ((columns["PI"] >= 76) & (columns["PI"] < 150)).sum()
    loaded = u.load(events, caldb=caldb, energy=[3010, 6000] * units.eV)
    assert facts(loaded) == facts(clean.select(energy=(3.01, 6))) == (expected, u.LIVETIME)
    assert u.statistic(loaded) == pytest.approx(u.statistic(clean.select(energy=(3.01, 6))))


@pytest.mark.parametrize("time", [None, (100, 1300), (-np.inf, 600)])
@pytest.mark.parametrize("phase", [None, (0.1, 0.35), (0.9, 1.2), (0.9, 0.2), (-0.1, 0.2)])
def test_time_and_phase_cuts_against_brute_force(events, columns, caldb, time, phase):
    time = time and tuple(u.START + edge for edge in time)

    def kept(times):
        folded = phases(times) if phase else None
        keep = np.ones(len(times), dtype=bool) if time is None else (times >= time[0]) & (times < time[1])
        if phase == (0.1, 0.35):
            return keep & (folded >= 0.1) & (folded < 0.35)
        return keep & ((folded >= 0.9) | (folded < 0.2)) if phase else keep

    data = u.load(events, caldb=caldb, ephemeris=EPHEMERIS, time=time, phase=phase)
    counts, exposure = facts(data)
    assert counts == (kept(columns["TIME"]) & u.in_band(columns)).sum()
    assert exposure == pytest.approx(u.LIVETIME * kept(GRID).mean(), rel=2e-4)
    assert ("dead time is the observation's average" in repr(data)) == bool(time or phase)


def test_a_cut_leaves_the_norm(tmp_path):
    model = xp.Model("powerlaw")
    model["PhoIndex"].freeze(2)
    model["norm"].value = 1
    xp.simulate(model, 4000, instrument=xp.Instrument("DU1"), seed=1, output=tmp_path)
    norm = xp.fit(xp.load(tmp_path, ephemeris=(0, 3.0), phase=(0.2, 0.5), time=(0, u.START + 2000)), model)[
        "norm"
    ]
    assert abs(norm.value - 1) < 3 * norm.error < 0.06


def test_phase_column(tmp_path, columns, caldb):
    # Rounded, so that many events lie on the edges of bins.
    phase = np.round(np.random.default_rng(2).random(len(columns["PI"])), 2)
    data = u.load(u.event_file(tmp_path / "e.fits", columns | {"PHASE": phase}), caldb=caldb)
    expected = (u.in_band(columns) & (phase >= 0.3) & (phase < 0.7)).sum()
    assert facts(data.select(phase=(0.3, 0.7))) == pytest.approx((expected, 0.4 * u.LIVETIME))
    tenths = np.bincount(np.rint(100 * phase[u.in_band(columns)]).astype(int) % 100 // 10)
    assert [each["counts"] for each in data.split(phase=10).summary] == tenths.tolist()


def test_ephemeris_warnings(tmp_path, events, caldb):
    with pytest.warns(xp.XpolfitWarning, match="not barycentred"):
        xp.load(u.event_file(tmp_path / "e.fits", TIMEREF="LOCAL"), caldb=caldb, ephemeris=EPHEMERIS)
    with pytest.warns(xp.XpolfitWarning, match="looks like an MJD"):
        xp.load(events, caldb=caldb, ephemeris=(59853.0, 0.8))


@pytest.mark.parametrize(
    ("how", "bins"),
    [
        ({"time": 15}, 10),
        ({"phase": 4}, 4),
        ({"phase": [0.8, 1.1, 1.8]}, 2),
        ({"time": [0, u.START + 50, np.inf]}, 2),
    ],
)
def test_split_shares_out_every_event_and_second(events, caldb, how, bins):
    data = u.load(events, caldb=caldb, ephemeris=EPHEMERIS, source=60, background=(150, 300))
    parts = data.split(**how)
    assert len(parts) == bins
    for key in ("counts", "background_counts", "exposure"):
        assert sum(each[key] for each in parts.summary) == pytest.approx(data.summary[0][key], rel=1e-12)
    with pytest.raises(xp.InputError, match="twice"):
        parts + data


def test_bad_splits(events, caldb):
    data = u.load(events, caldb=caldb, ephemeris=EPHEMERIS)
    for how, cause in (
        ({}, "either"),
        ({"time": 1001}, "1000 bins"),
        ({"phase": [0, 0.8, 1.5]}, "one cycle"),
    ):
        with pytest.raises(xp.InputError, match=cause):
            data.split(**how)
    with pytest.raises(xp.InputError, match="not within the earlier cut"):
        data.select(phase=(0, 0.5)).select(phase=(0.4, 0.6))


def test_gtis_that_were_cut_without_the_livetime(tmp_path, columns, caldb):
    path = u.event_file(tmp_path / "e.fits", u.rows(columns, columns["TIME"] < u.GTI[1, 1]), gti=u.GTI[:2])
    with pytest.warns(xp.XpolfitWarning, match="more than its GTIs hold"):
        assert_allclose(xp.load(path, caldb=caldb).summary[0]["exposure"], 0.7 * u.LIVETIME)


def test_missing_gti_extension(tmp_path, caldb):
    with pytest.warns(xp.XpolfitWarning, match="no GTI extension"):
        assert (
            xp.load(u.event_file(tmp_path / "e.fits", gti=None), caldb=caldb).summary[0]["exposure"]
            == u.LIVETIME
        )


@pytest.mark.parametrize(
    ("keep", "cause"),
    [
        (lambda c: c["TIME"] < u.START + 800, "no events in 40% of its good time"),
        (lambda c: c["PHASE"] < 0.25, "no events in 75% of the cycle"),
        (lambda c: c["PI"] >= 75, "stop short of the energy band"),
    ],
)
def test_rows_dropped_without_a_trace_are_noticed(tmp_path, columns, caldb, keep, cause):
    folded = columns | {"PHASE": columns["TIME"] * 7 % 1}
    with pytest.warns(xp.XpolfitWarning, match=cause):
        xp.load(u.event_file(tmp_path / "e.fits", u.rows(folded, keep(folded))), caldb=caldb)
