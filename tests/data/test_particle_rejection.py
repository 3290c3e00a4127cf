"""Rejecting particles by level 1 and by other tools' marks, and writing tagged files."""

import gzip
import shutil

import numpy as np
import pytest
import untidy as u
from astropy.io import fits

import xpolfit as xp
from xpolfit.cli import main
from xpolfit.data.loading._matching import _TriggerFinder
from xpolfit.data.loading._particles import particle_verdict
from xpolfit.formats import read_event_table

CHANGE = (60779 - 57754 - 0.00080074074074) * 86400  # The TIME at which DU2 changed.


@pytest.fixture(scope="module")
def scene(flight):
    """A folder of DU1, and whether each row is a particle. Those alone have a weight of 1."""
    gti = flight.good_times(3e4)

    def parts(rng, du):
        x_rays = [flight.source(rng, du, gti, 0.03, 2, 0.3, 0), flight.background(rng, du, gti, 5e-4)]
        for part in x_rays:
            part["weight"] = part["weight"] / 2
        return [*x_rays, flight.background(rng, du, gti, 1.5e-3, particle=True)]

    folder = flight.observe(gti, parts, detectors=[1], archive=True, dead_time=0.05)
    return folder, fits.getdata(level(folder, 2))["W_MOM"] == 1


@pytest.fixture
def folder(scene, tmp_path):
    return shutil.copytree(scene[0], tmp_path / scene[0].name)


@pytest.fixture
def regions(caldb):
    return {"caldb": caldb, "source": 60, "background": (150, 280), "position": (45, 0)}


def level(folder, number):
    return next(folder.glob(f"event_l{number}/*"))


def verdict(path):
    return particle_verdict(read_event_table(path), needed=True).is_particle


def rewrite(path, rows=slice(None), target=None, columns=(), **keywords):
    with fits.open(path, memmap=False) as file:
        table = fits.BinTableHDU(file[1].data[rows], file[1].header)
        if columns:
            table = fits.BinTableHDU.from_columns(table.columns + fits.ColDefs(columns), header=table.header)
        table.header.update(keywords)
        fits.HDUList([file[0].copy(), table, *[hdu.copy() for hdu in file[2:]]]).writeto(
            target or path, overwrite=True
        )


def test_the_cuts_keep_every_x_ray_and_remove_four_particles_in_five(scene):
    folder, is_particle = scene
    rejected = verdict(level(folder, 2))
    assert not rejected[~is_particle].any()
    assert rejected[is_particle].mean() == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / is_particle.sum()))


def test_the_report_gives_each_regions_share_and_dead_time_counts_rejected_events(scene, regions):
    folder, _ = scene
    kept = u.load(folder, **regions)
    cleaned = u.load(folder, particles="reject", **regions)
    for before, after in zip(u.only(kept).lists, u.only(cleaned).lists, strict=True):
        removed = len(before) - len(after)
        assert removed > 0
        u.says(" ".join(u.only(cleaned).notes), f"{removed} of {len(before)}", f"{removed / len(before):.1%}")
    assert not cleaned.warnings
    shutil.copy(level(folder, 2), folder.parent / "alone.fits")
    tagged = xp.tag_particles(folder, output=folder.parent / "elsewhere")
    edges = np.linspace(*u.only(kept).good_time.span, 40)
    from_level2 = u.only(u.load(tagged, particles="reject", **regions)).livetime_between(edges)
    alone = u.only(u.load(folder.parent / "alone.fits", **regions)).livetime_between(edges)
    assert np.array_equal(from_level2, alone)
    assert np.array_equal(u.only(cleaned).livetime_between(edges), u.only(kept).livetime_between(edges))


# At 4 keV the usual cuts keep 0.79921 < EVT_FRA < 1 and NUM_PIX < 190, and the changed DU2's keep
# 0.67191 < EVT_FRA < 0.9 and NUM_PIX < 239. At 1.4 keV, NUM_PIX is below 112 and 132.4.
BORDERS = [
    # PI, EVT_FRA, NUM_PIX, TRK_BORD, kept usually, kept by the changed DU2
    (100, 0.7993, 100, 0, True, True),
    (100, 0.7991, 100, 0, False, True),
    (100, 0.6720, 100, 0, False, True),
    (100, 0.6718, 100, 0, False, False),
    (100, 0.8999, 100, 0, True, True),
    (100, 0.9, 100, 0, True, False),
    (100, 0.9999, 100, 0, True, False),
    (100, 1.0, 100, 0, False, False),
    (100, np.nan, 100, 0, False, False),
    (100, 0.85, 189, 0, True, True),
    (100, 0.85, 190, 0, False, True),
    (100, 0.85, 238, 0, False, True),
    (100, 0.85, 239, 0, False, False),
    (100, 0.85, 100, 1, True, True),
    (100, 0.85, 100, 2, False, False),
    (35, 0.85, 111, 0, True, True),
    (35, 0.85, 112, 0, False, True),
    (35, 0.85, 132, 0, False, True),
    (35, 0.85, 133, 0, False, False),
    (35, 0.6272, 50, 0, True, True),  # The lower limits here are 0.62710 and 0.46896.
    (35, 0.6270, 50, 0, False, True),
    (35, 0.4691, 50, 0, False, True),
    (35, 0.4688, 50, 0, False, False),
]


@pytest.mark.parametrize("detector", [1, 2])
def test_the_borders_of_each_cut_before_and_after_du2_changed(tmp_path, detector):
    pi, fraction, pixels, border, usual, changed = (
        np.tile(column, 2) for column in zip(*BORDERS, strict=True)
    )
    time = CHANGE + np.arange(len(pi)) - len(BORDERS) + 0.5
    header = {"TELESCOP": "IXPE", "DETNAM": f"DU{detector}", "MJDREFI": 57754, "MJDREFF": 0.00080074074074}
    header |= {"TSTART": CHANGE - 100, "TSTOP": CHANGE + 100, "LIVETIME": 200.0}
    tracks = {"EVT_FRA": fraction.astype("f4"), "NUM_PIX": pixels, "TRK_BORD": border}
    for number, columns in ((1, tracks), (2, {"PI": pi, "Q": 0 * time, "U": 0 * time})):
        rows = np.rec.fromarrays([time, *columns.values()], names=["TIME", *columns])
        path = tmp_path / f"ixpe04000001_det{detector}_evt{number}_v01.fits"
        fits.BinTableHDU(rows, fits.Header(header), name="EVENTS").writeto(path)
    expected = np.where((time > CHANGE) & (detector == 2), changed, usual)
    assert list(~verdict(path)) == list(expected)


def test_several_level1_files_in_any_order_with_other_triggers(scene, folder):
    expected = verdict(level(scene[0], 2))
    whole = level(folder, 1)
    time = fits.getdata(whole)["TIME"]
    half = len(time) // 2
    second = whole.with_name(whole.name.replace("v01", "v02"))
    rng = np.random.default_rng(1)
    rewrite(whole, half + rng.permutation(len(time) - half), second, TSTART=time[half])
    rewrite(whole, slice(half), TSTOP=time[half])
    with fits.open(whole, mode="update") as file:
        file[1].data["TIME"] -= 1e8 + 0.1
        file[1].header.update(TIMEZERO=1e8 + 0.1, TSTART=time[0] - 1e8 - 1, TSTOP=time[half] - 1e8 - 0.1)
        file[1].header["TSTOP"] -= 1e-3
    rows = rng.permutation(len(time))[:half]
    rewrite(level(folder, 2), rows)
    assert np.array_equal(verdict(level(folder, 2)), expected[rows])


def test_events_are_found_among_triggers_that_share_slots_or_whose_times_are_rounded():
    rng = np.random.default_rng(2)
    finder = _TriggerFinder()
    for count in (5000, 300):  # The second chunk meets what the first has left in the table.
        gaps = rng.choice([2e-6, 1.5e-3, 1024.0], count)
        triggers = 1.8e8 + np.cumsum(gaps)
        rows = np.flatnonzero(rng.random(count) < 0.8)
        shift = rng.choice([0, 0, 1e-7, -1e-7, 1e-6], len(rows))
        is_trigger = shift < 1e-6
        found_rows, found = finder.find(triggers[rows] + shift, triggers)
        assert np.array_equal(found, is_trigger)
        assert np.array_equal(found_rows[found], rows[is_trigger])


def test_level1_that_covers_a_part_gives_the_share_even_once_it_is_tagged(scene, folder, regions):
    expected = verdict(level(scene[0], 2))
    covered = len(expected) * 3 // 4
    rewrite(level(folder, 1), slice(covered))
    assert np.array_equal(verdict(level(folder, 2)), expected & (np.arange(len(expected)) < covered))
    with pytest.warns(xp.XpolfitWarning, match="lacks 25.0%"):
        tagged = xp.tag_particles(folder)
    for name in (folder, tagged):
        u.says(str(u.load(name, particles="reject", **regions).warnings), "lacks 25.0%", "event_l1")


def test_selecting_the_times_that_level1_covers_cures_the_finding(folder, regions):
    def is_warned(data):
        return "level1_incomplete" in [finding.kind for finding in data.findings]

    time = fits.getdata(level(folder, 1))["TIME"].copy()
    covered = len(time) * 3 // 4
    rewrite(level(folder, 1), slice(covered))
    data = u.load(folder, particles="reject", **regions)
    within = (time[0], time[covered - 1])
    assert is_warned(data) and is_warned(data.select(time=(time[0], time[covered + 100])))
    assert not is_warned(data.select(time=within))
    assert not is_warned(u.load(folder, particles="reject", time=within, **regions))


@pytest.mark.parametrize(
    ("keywords", "said"), [({"DETNAM": "DU3"}, "DU3"), ({"OBS_ID": "02000002"}, "02000002")]
)
def test_level1_of_another_detector_or_observation(folder, regions, keywords, said):
    rewrite(level(folder, 1), **keywords)
    u.says(u.refusal(folder, particles="reject", **regions), level(folder, 1).name, said)


def test_level1_with_other_times_or_none_at_all(folder, regions):
    rewrite(level(folder, 1), TIMEZERO=0.01)
    u.says(u.refusal(folder, particles="reject", **regions), "lacks 100.0%")
    shutil.rmtree(folder / "event_l1")
    u.says(u.refusal(folder, particles="reject", **regions), "Download", "event_l1", "ixpe01000001_det1_evt1")


@pytest.mark.parametrize("kind", ["I", "E", "L", "STATUS2"])
def test_other_tools_marks_come_before_level1(scene, folder, kind):
    _, is_particle = scene
    if kind == "STATUS2":
        bits = np.zeros((len(is_particle), 16), dtype=bool)
        flagged = bits.copy()
        flagged[:, 7] = is_particle
        columns = [fits.Column("STATUS", "16X", array=bits), fits.Column("STATUS2", "16X", array=flagged)]
    else:
        columns = [fits.Column("BKG_TAG", kind, array=~is_particle)]
    rewrite(level(folder, 2), columns=columns, XPFLGBGD=kind == "STATUS2")
    assert np.array_equal(verdict(level(folder, 2)), is_particle)


def test_rejecting_the_sources_own_events_is_reported(scene, folder, regions):
    _, is_particle = scene
    taken = is_particle | (np.arange(len(is_particle)) % 5 == 0)
    rewrite(level(folder, 2), columns=[fits.Column("BKG_TAG", "I", array=~taken)])
    found = u.only(u.load(folder, particles="reject", **regions)).findings
    assert "source_events_rejected" in [finding.kind for finding in found]


@pytest.mark.parametrize("zipped", [False, True])
def test_a_tagged_file_is_the_same_file_with_one_more_column(folder, capsys, zipped):
    source = level(folder, 2)
    if zipped:
        source.with_suffix(".fits.gz").write_bytes(gzip.compress(source.read_bytes()))
        source.unlink()
        source = level(folder, 2)
    before = source.read_bytes()
    assert main(["tag", str(folder)]) == 0
    tagged = folder / "event_l2_tagged" / source.name
    u.says(capsys.readouterr().out, tagged.name)
    with fits.open(tagged) as ours, fits.open(source) as theirs:
        ours.verify("exception")
        assert np.array_equal(ours[1].data["BKG_TAG"] == 0, verdict(source))
        assert all(np.array_equal(ours[1].data[name], theirs[1].data[name]) for name in theirs[1].data.names)
        assert np.array_equal(ours["GTI"].data, theirs["GTI"].data)
    assert main(["tag", str(folder), "--output", str(source.parent)]) == 2
    assert main(["tag", str(folder), "--json", str(level(folder, 1))]) == 2
    assert capsys.readouterr().err.count("will not be overwritten") == 2
    assert source.read_bytes() == before
