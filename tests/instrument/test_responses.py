"""Reading responses, against plain reads with astropy."""

import gzip
import runpy
from pathlib import Path

import numpy as np
import pytest
import untidy as u
from astropy.io import fits
from numpy.testing import assert_allclose

RESPONSES = Path(__file__).resolve().parents[2] / "responses"


def plain_matrix(path):
    with fits.open(path) as hdus:
        table, bounds = hdus[1], hdus["EBOUNDS"].data
        matrix = np.zeros((len(table.data), len(bounds)))
        columns = (table.data[name] for name in ("N_GRP", "F_CHAN", "N_CHAN", "MATRIX"))
        for row, groups, starts, lengths, values in zip(matrix, *columns, strict=True):
            starts, lengths = np.atleast_1d(starts) - table.header["TLMIN4"], np.atleast_1d(lengths)
            for start, length in zip(starts[:groups], lengths[:groups], strict=True):
                row[start : start + length], values = values[:length], values[length:]
        return matrix


def test_chandra_matrix_is_read_as_astropy_reads_it(shared):
    response = u.only(u.load(shared / "chandra/3c273.pi")).response
    assert_allclose(response.matrix.values.toarray(), plain_matrix(shared / "chandra/3c273.rmf"))
    assert_allclose(response.area, fits.getdata(shared / "chandra/3c273.arf")["SPECRESP"])


def test_ixpe_responses_are_read_as_astropy_reads_them(shared, clean):
    response = u.only(clean).response
    assert_allclose(response.matrix.values, plain_matrix(u.calibration(shared, "rmf")))
    assert_allclose(response.area, fits.getdata(u.calibration(shared, "arf"))["SPECRESP"])
    assert_allclose(response.modulated_area, fits.getdata(u.calibration(shared, "mrf"))["SPECRESP"])


@pytest.mark.parametrize("name", ["r.rmf", "r.rmf.gz"])
@pytest.mark.parametrize("layout", ["variable", "fixed", "keywords"])
@pytest.mark.parametrize("first", [0, 1])
def test_every_layout_gives_the_same_matrix(tmp_path, name, layout, first):
    u.rmf_file(tmp_path / name, first=first, layout=layout)
    data = u.load(u.spectrum_file(tmp_path / "s.pha", first=first, RESPFILE="r.rmf"))
    assert_allclose(u.only(data).response.matrix.values, u.MATRIX)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("bounds_first", [0, 1])
def test_first_channel_is_inferred_without_tlmin(tmp_path, first, bounds_first):
    def renumber(hdus):
        hdus["EBOUNDS"].data["CHANNEL"] = np.arange(12) + bounds_first

    u.edited(u.rmf_file(tmp_path / "r", first=first, TLMIN4=None), tmp_path / "toy.rmf", change=renumber)
    assert_allclose(u.only(u.load(u.spectrum_file(tmp_path / "s.pha"))).response.matrix.values, u.MATRIX)


def test_rsp_with_the_area_included(tmp_path):
    u.rmf_file(tmp_path / "full.rsp", u.MATRIX * u.AREA[:, None], name="SPECRESP MATRIX")
    full = u.load(u.spectrum_file(tmp_path / "a.pha", RESPFILE="full.rsp", ANCRFILE="NONE"))
    assert u.chi_square(full) == pytest.approx(u.chi_square(u.load(u.spectrum_file(tmp_path / "b.pha"))))
    twice = u.spectrum_file(tmp_path / "c.pha", RESPFILE="full.rsp")
    u.says(u.refusal(twice), "toy.arf", "full.rsp", "already includes the area")


def test_units_and_order_of_an_arf(tmp_path):
    columns = {
        "ENERG_LO": 1000 * u.EDGES[-2::-1],
        "ENERG_HI": 1000 * u.EDGES[:0:-1],
        "SPECRESP": u.AREA[::-1] / 1e4,
    }
    table = u.hdu("SPECRESP", columns)
    for column, unit in zip(table.columns, ("eV", "eV", "m**2"), strict=True):
        column.unit = unit
    u.write(tmp_path / "toy.arf", table)
    assert_allclose(u.only(u.load(u.spectrum_file(tmp_path / "s.pha"))).response.area, u.AREA)


def test_a_grid_that_begins_at_zero_gives_a_finite_statistic(tmp_path):
    edges = np.append(0, u.EDGES[1:])
    u.rmf_file(tmp_path / "toy.rmf", edges=edges)
    u.arf_file(tmp_path / "toy.arf", edges=edges)
    assert u.chi_square(u.load(u.spectrum_file(tmp_path / "s.pha"))) < 1e6


def test_modulation_factor_file_gives_the_mrf(shared, events, caldb, clean):
    data = u.load(events, caldb=caldb, mrf=u.calibration(shared, "modfact"))
    expected = np.prod(
        [fits.getdata(u.calibration(shared, k))["SPECRESP"] for k in ("arf", "modfact")], axis=0
    )
    assert_allclose(u.only(data).response.modulated_area, expected, rtol=1e-6)
    assert_allclose(expected, u.only(clean).response.modulated_area, rtol=1e-4)


def test_modulation_factor_file_for_a_stokes_spectrum(shared, caldb):
    path = next((shared / "rxsj1708").glob("*det1*src*pha1q.fits"))
    given = {"arf": u.calibration(shared, "arf"), "mrf": u.calibration(shared, "modfact")}
    assert u.statistic(u.load(path, caldb=caldb, **given)) == pytest.approx(
        u.statistic(u.load(path, caldb=caldb))
    )


@pytest.mark.parametrize(
    ("arf", "cause"),
    [
        ({"edges": u.EDGES + 0.1}, "energy grid differs"),
        ({"edges": u.EDGES[:-1], "values": u.AREA[:-1]}, "energy grid differs"),
        ({"edges": u.EDGES - 2}, "below zero"),
        ({"values": 0 * u.AREA}, "zero at every energy"),
        ({"values": -u.AREA}, "negative"),
        ({"values": np.nan * u.AREA}, "not finite"),
        ({"CCNM0001": "MODSPECRESP"}, "an MRF, not an ARF"),
    ],
)
def test_bad_arf(tmp_path, arf, cause):
    u.arf_file(tmp_path / "toy.arf", **arf)
    u.says(u.refusal(u.spectrum_file(tmp_path / "s.pha")), "toy.arf", cause)


def test_wrong_kind_of_response(shared, events, caldb):
    arf, rmf = u.calibration(shared, "arf"), u.calibration(shared, "rmf")
    u.says(u.refusal(events, caldb=caldb, rmf=arf), arf, "not an RMF")
    u.says(u.refusal(events, caldb=caldb, arf=rmf), rmf, "not an ARF")
    u.says(u.refusal(events, caldb=caldb, mrf=arf), arf, "an ARF, not an MRF")


def test_matrix_that_lies_outside_its_channels(tmp_path):
    u.rmf_file(tmp_path / "toy.rmf", TLMIN4=100)
    u.says(u.refusal(u.spectrum_file(tmp_path / "s.pha")), "toy.rmf", "outside its 12 channels")


def test_the_script_reproduces_the_built_in_instrument(tmp_path):
    runpy.run_path(str(RESPONSES / "make_responses.py"))["main"](tmp_path)
    committed = sorted(path.name for path in RESPONSES.glob("builtin_*"))
    assert sorted(path.name for path in tmp_path.iterdir()) == committed
    for name in committed:
        made, kept = (gzip.decompress((folder / name).read_bytes()) for folder in (tmp_path, RESPONSES))
        if made != kept:
            # Another version of the package, or another maths library, changes some bytes.
            pair = (fits.HDUList.fromstring(each) for each in (made, kept))
            difference = fits.FITSDiff(*pair, ignore_keywords=["CREATOR"], ignore_comments=["*"], rtol=1e-6)
            assert difference.identical, difference.report()
