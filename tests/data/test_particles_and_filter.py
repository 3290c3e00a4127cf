"""Events flagged as particles, and spectra that passed through the gray filter."""

import numpy as np
import pytest
import untidy as u
from astropy.io import fits

import xpolfit as xp


def flagged_file(path, columns, particle, form="16X", **keywords):
    bits = np.random.default_rng(3).random((len(particle), 16)) < 0.3
    bits[:, 7] = particle
    values = np.packbits(bits, axis=1).view(">i2").ravel() if form == "I" else bits

    def add_status(hdus):
        status = fits.ColDefs([fits.Column("STATUS", form, array=values)])
        hdus[1] = fits.BinTableHDU.from_columns(hdus[1].columns + status, header=hdus[1].header)

    return u.edited(u.event_file(path, columns, **keywords), path, change=add_status)


@pytest.mark.parametrize("form", ["16X", "16L", "I"])
def test_rejecting_particles_is_deleting_their_rows(tmp_path, columns, caldb, form):
    particle = np.random.default_rng(4).random(len(columns["PI"])) < 0.2
    flagged = flagged_file(tmp_path / "flagged.fits", columns, particle, form, XPFLGBGD=True)
    deleted = u.event_file(tmp_path / "deleted.fits", u.rows(columns, ~particle))
    options = {"caldb": caldb, "source": 60, "background": (150, 300), "position": (45, 45)}
    kept, rejected = u.load(flagged, **options), u.load(flagged, particles="reject", **options)
    ours, theirs = u.only(rejected), u.only(u.load(deleted, **options))
    assert np.array_equal(ours.source.x, theirs.source.x)
    assert np.array_equal(ours.background.x, theirs.background.x)
    inside = u.in_band(columns) & (np.hypot(columns["X"] - 300.5, columns["Y"] - 300.5) < 60 / u.PIXEL)
    counted = (
        f"{(inside & particle).sum()} of {inside.sum()} source-region events are flagged as particles and"
    )
    u.says(repr(kept), f"{counted} kept")
    u.says(repr(rejected), f"{counted} rejected")
    assert kept.summary[0]["counts"] == inside.sum()


def test_unflagged_events_cannot_be_rejected(tmp_path, columns, caldb):
    path = flagged_file(tmp_path / "e.fits", columns, np.ones(len(columns["PI"]), dtype=bool))
    assert "particles" not in repr(u.load(path, caldb=caldb))
    u.says(u.refusal(path, caldb=caldb, particles="reject"), path, "ixpeflagbgd")
    u.says(u.refusal(path, caldb=caldb, particles="drop"), "keep, reject, weight")


def simulated(caldb, folder, gray, column=0.0):
    model = xp.Model("tbabs*powerlaw").set({"nH": column, "PhoIndex": 2, "norm": 10})
    instrument = xp.Instrument.from_caldb(caldb, date="2022-10-01", gray=gray, detectors=["DU1"])
    events = u.only(xp.simulate(model, 1500, instrument=instrument, seed=1, energy=(1, 10)))
    columns = u.photons(len(events.source))
    columns["PI"] = events.source.channel.astype(np.int32) + events.channels.start
    return u.event_file(folder / "e.fits", columns)


def test_gray_events_with_open_responses(tmp_path, caldb):
    path = simulated(caldb, tmp_path, gray=True)
    with pytest.warns(xp.XpolfitWarning, match="gray filter.*gray=True"):
        data = xp.load(path, caldb=caldb, source=60)
    u.says(str(u.load(path, caldb=caldb, energy=(4, 8)).warnings), "gray=True")
    u.says(str(u.load(data.export(tmp_path / "out")).warnings), "gray=True")
    assert not u.load(path, caldb=caldb, gray=True).warnings


@pytest.mark.parametrize("column", [0, 6])
def test_open_events_with_either_response(tmp_path, caldb, column):
    path = simulated(caldb, tmp_path, gray=False, column=column)
    assert not u.load(path, caldb=caldb).warnings
    u.says(str(u.load(path, caldb=caldb, gray=True).warnings), "too soft")


def test_a_real_absorbed_source_is_not_taken_for_a_filtered_one(shared):
    assert not u.load(shared / "4u1630/*I-30bins.pha").warnings
