"""Loading a field: its centre, coverage, cells and vignetting."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from studies import cells
from untidy import (
    PIXEL,
    START,
    calibration,
    edited,
    event_file,
    in_band,
    load,
    only,
    photons,
    refusal,
    remarks,
    rows,
    says,
)

import xpolfit as xp
from xpolfit.data import ApertureOptions, EventOptions, FieldOptions, datasets, load_events
from xpolfit.instrument import Calibration


def region(folder, text):
    (folder / "field.reg").write_text(f"image\n{text}\n")
    return folder / "field.reg"


@pytest.fixture(scope="module")
def field(events, caldb):
    return load(events, field=200, position=(45, 45), caldb=caldb)


@pytest.fixture(scope="module")
def shell(shared, caldb):
    return load(shared / "events/shell/shell_det1_evt2.fits.gz", field=600, dither=1.6, caldb=caldb)


def test_events_keep_their_place_on_the_sky_through_cuts(field, columns):
    inside = np.hypot(columns["X"] - 300.5, columns["Y"] - 300.5) * PIXEL < 200
    kept = rows(columns, inside & in_band(columns) & (columns["TIME"] < START + 600) & (columns["PI"] < 100))
    cut = only(field.select(time=(START, START + 600), energy=(2, 4)))
    ra, dec = cut.table.sky.wcs().wcs_pix2world(kept["X"], kept["Y"], 1)
    east, north = SkyCoord(45, 45, unit="deg").spherical_offsets_to(SkyCoord(ra, dec, unit="deg"))
    assert cut.field is only(field).field and cut.background is None
    assert cut.source.east == pytest.approx(east.arcsec, abs=1e-3)
    assert cut.source.north == pytest.approx(north.arcsec, abs=1e-3)
    column, row = np.rint(cut.field.wcs.wcs_world2pix(ra, dec, 0)).astype(int)
    assert np.array_equal(cut.field.cell[row, column], cut.source.place)
    assert np.abs(cut.field.offsets[row, column] - (east.arcsec + 1j * north.arcsec)).max() < PIXEL / 2**0.5


def test_coverage_is_the_area_of_the_region_less_its_exclusions(events, caldb, tmp_path):
    path = region(tmp_path, "circle(302,299,50)\n-circle(330,299,10)")
    found = only(load(events, field=path, caldb=caldb)).field
    assert found.coverage.sum() == pytest.approx(np.pi * (50**2 - 10**2), rel=2e-4)
    assert found.window.centre == pytest.approx((302, 299), abs=0.01)
    assert np.array_equal(found.cell >= 0, found.coverage > 0)
    assert set(np.unique(found.cell)) == set(range(-1, found.places))


def test_whole_coordinates_are_in_or_out_with_their_pixel(columns, caldb, tmp_path):
    rounded = columns | {name: np.rint(columns[name]).astype(np.int16) for name in "XY"}
    data = only(load(event_file(tmp_path / "e.fits", rounded), field=30, position=(45, 45), caldb=caldb))
    assert np.array_equal(data.field.coverage, np.abs(data.field.offsets) < 30)


def test_the_detectors_edge_leaves_the_background_even(shell, shared, caldb):
    sharp = load(shared / "events/faint/faint_det2_evt2.fits.gz", field=600, caldb=caldb)
    # ixpeobssim's detector is 13.2 by 13.6 mm at 4 m.
    assert only(sharp).field.areas.sum() == pytest.approx(13.2 * 13.6 * (3437.75 / 4000) ** 2, rel=0.005)
    data = only(shell)
    edges = [260, 300, 340, 380, 420, 520]
    counts = np.histogram(np.hypot(data.source.east, data.source.north), edges)[0]
    areas = np.histogram(np.abs(data.field.offsets), edges, weights=data.field.coverage)[0]
    # The shell's wings still fall by a tenth out there; with no edge the last ring would be ten times short.
    assert counts / areas == pytest.approx(counts.sum() / areas.sum(), rel=0.12)


def test_an_exposure_map_of_the_archive_sets_the_coverage(columns, caldb, tmp_path):
    path = event_file(tmp_path / "event_l2/ixpe01000001_det1_evt2_v01.fits", columns)
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ("RA---TAN", "DEC--TAN"), (45, 45), (100.5, 100.5)
    wcs.wcs.cdelt = -5 / 3600, 5 / 3600
    seconds = np.full((200, 200), 800.0)
    seconds[:, :90], seconds[120:] = 400, 0  # East of 50″, and north of 100″.
    (tmp_path / "auxil").mkdir()
    fits.writeto(tmp_path / "auxil/ixpe01000001_det1_expmap2_v01.fits.gz", seconds, wcs.to_header())
    data = only(load(tmp_path, field=150, position=(45, 45), caldb=caldb))
    at, coverage = data.field.offsets, data.field.coverage
    south = (np.abs(at) < 145) & (at.imag < 95)
    assert coverage[south & (at.real > 55)] == pytest.approx(0.5)
    assert coverage[south & (at.real < 45)] == pytest.approx(1)
    assert data.source.north.max() < 104 and data.file == str(path)
    assert any("expmap2" in each.path.name for each in data.inputs)


def test_vignetting_is_the_apertures_at_the_centre_and_falls_outwards(shell, shared, caldb):
    data = only(shell)
    whole = only(load(data.file, dither=1.6, off_axis=0, caldb=caldb))
    assert data.response.area == pytest.approx(whole.response.area)
    table = fits.getdata(next(caldb.rglob("ixpe_d1_*vign*")), "VIGNETTING")
    energies, angles = (table["ENERG_LO"] + table["ENERG_HI"]).ravel() / 2, table["THETA"].ravel()
    at_7_kev = [np.interp(7.02, energies, row) for row in table["VIGNETTING"].reshape(len(angles), -1)]
    steps = np.linspace(-1.6, 1.6, 201)
    disk = (z := steps + 1j * steps[:, None])[np.abs(z) < 1.6]
    cell = data.field.cell.ravel()[np.abs(data.field.offsets - 95j).argmin()]
    angle = np.abs(data.field.offsets[data.field.cell == cell]).mean() / 60
    there, centre = (np.interp(np.abs(each + disk), angles, at_7_kev).mean() for each in (angle, 0))
    assert there / centre < 0.97
    assert data.field.throughput[cell, 175] == pytest.approx(there / centre, abs=2e-3)


def test_a_shell_is_centred_on_the_pointing_and_vignetted_by_its_own_dither(shell, caldb, monkeypatch):
    traced = load(only(shell).file, field=200, caldb=caldb)
    says(remarks(traced)[0], "1.5′ of dither (from the blur of the edge)")
    assert only(traced).response.area[:175] == pytest.approx(only(shell).response.area[:175], rel=0.01)
    monkeypatch.setattr("xpolfit.data.field._placing._CLEAR_DITHER", 2)
    data = load(only(shell).file, field=200, caldb=caldb)
    says(remarks(data)[0], "RA 45.0000, Dec 45.0000 (the pointing", "the circular ixpe_d1")
    says(remarks(data)[1], "vignetting changes by 4%", "suggests 1.5")
    assert only(data).field.throughput.shape == (only(data).field.places, 1)


def test_detectors_share_the_centroid_and_separate_loads_warn(caldb, tmp_path):
    for number, shift in ((1, 4), (2, 6)):
        made = photons(seed=number, flat=2000)
        event_file(tmp_path / f"{number}.fits", made | {"X": made["X"] + shift}, DETNAM=f"DU{number}")
    together = load(tmp_path, field=100, caldb=caldb, align=False)
    first, second = (each.field.window.centre for each in datasets(together))
    assert first == second == pytest.approx((305.5, 300.5), abs=0.25) and not together.warnings
    apart = [load(tmp_path / f"{number}.fits", field=100, caldb=caldb) for number in (1, 2)]
    says(remarks(apart[0] + apart[1])[1], "different centres")


def test_a_point_far_from_the_target_and_a_cut_file_are_pointed_out(columns, caldb, tmp_path):
    moved = event_file(tmp_path / "moved.fits", columns | {"Y": columns["Y"] + 60})
    says(remarks(load(moved, field=100, caldb=caldb))[1], "brightest point lies 156″ away", "position=(45.0")
    flat = photons(1000, flat=20_000)
    cut = event_file(tmp_path / "cut.fits", rows(flat, np.hypot(flat["X"] - 300.5, flat["Y"] - 300.5) < 40))
    says(remarks(load(cut, field=140, caldb=caldb))[1], "inside the field", "cut to a region")


@pytest.mark.parametrize(
    "name", ["point in a nebula", "off-centre point", "thin ring, radial", "clumpy template"]
)
def test_cells_lose_under_one_percent_of_precision(name):
    count, loss = cells.losses(cells.scenes()[name], 100_000)
    assert 0 < loss < 0.01 and count <= 500


def test_a_field_beyond_an_unseen_edge_warns(caldb, tmp_path):
    sparse = event_file(tmp_path / "sparse.fits", photons(200, flat=20))
    assert not load(sparse, field=280, caldb=caldb).warnings
    says(remarks(load(sparse, field=500, caldb=caldb))[1], "no edge of the detector", "narrow it")


def test_the_signature_follows_what_the_field_depends_on(field, events, caldb):
    changes = [{"leakage": True}, {"psf_scale": "fit"}, {"psf_scale": 1.1}, {"position": (45, 45.001)}]
    others = [load(events, **{"field": 200, "position": (45, 45), "caldb": caldb} | each) for each in changes]
    assert len({tuple(only(each).signature()) for each in (field, *others)}) == 5


def test_uses_that_drop_positions_say_so(field):
    with pytest.warns(xp.XpolfitWarning, match="background counts as source"):
        says(remarks(field.to_spectra())[1], "to_spectra sums the field")
    with pytest.raises(xp.InputError, match="angle bins"):
        field.binned()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"field": 100, "source": 60}, "takes the place of source"),
        ({"field": True}, "expected a radius"),
        ({"field": -3}, "must be positive"),
        ({"field": 100, "position": (45, 46)}, "covers none of the detector"),
        ({"leakage": True}, "apply to a field"),
        ({"field": 100, "roll": 10}, "this PSF is circular"),
        ({"field": 100, "psf_scale": "wide"}, "psf_scale"),
        ({"field": 100, "dither": 30}, "arcmin of dither"),
    ],
)
def test_senseless_arguments_are_refused(events, caldb, options, words):
    says(refusal(events, caldb=caldb, **options), words)


@pytest.mark.parametrize("radius", [0, 1.0])
def test_an_arf_made_for_an_aperture_does_not_pass_silently(shared, events, caldb, tmp_path, radius):
    arf = edited(calibration(shared, "arf"), tmp_path / "own.arf", XPTAILOR=True, XPRADIUS=radius)
    data = load(events, field=100, arf=arf, caldb=caldb)
    assert ("corrected for a point source's aperture" in remarks(data)[1]) == bool(radius)
    # It holds the centre's vignetting, so only the rest is added.
    assert only(data).response.area == pytest.approx(fits.getdata(arf)["SPECRESP"])
    assert only(data).field.throughput.min() < 0.97


def test_events_in_memory_give_the_field_of_their_file(field, caldb, columns):
    stored = only(field)
    held = {name: values if name == "PI" else values.astype(float) for name, values in columns.items()}
    options = EventOptions(aperture=ApertureOptions(position=(45, 45)), field=FieldOptions(200))
    data = load_events(replace(stored.table, held=held), options, Calibration.of(caldb))
    assert data.signature() == stored.signature()
