"""Writing spectra and events, and what is left when writing fails."""

import errno
import os

import numpy as np
import pytest
import untidy as u
from astropy.io import fits
from numpy.testing import assert_allclose

import xpolfit as xp
from xpolfit.formats._atomic import write_text

COMMON = "TELESCOP INSTRUME FILTER HDUCLASS HDUCLAS1 HDUVERS"
MANDATORY = {
    "GTI": "MJDREFI MJDREFF TIMESYS TIMEUNIT",
    "SPECTRUM": "EXPOSURE BACKFILE BACKSCAL CORRFILE CORRSCAL RESPFILE ANCRFILE AREASCAL POISSERR CHANTYPE "
    "DETCHANS TLMIN1 TLMAX1",
    "SPECRESP": "HDUCLAS2",
    "MATRIX": "HDUCLAS2 CHANTYPE DETCHANS TLMIN4",
    "EBOUNDS": "HDUCLAS2 CHANTYPE DETCHANS",
}


@pytest.fixture(scope="module")
def weighted(events, caldb):
    return u.load(events, caldb=caldb, weights="moments")


@pytest.mark.parametrize(
    ("scheme", "flavour"), [("UNWEIGHTED", ""), ("NEFF", "_alpha075"), ("SIMPLE", "_alpha075simple")]
)
def test_spectra_follow_the_formulas(shared, tmp_path, columns, weighted, scheme, flavour):
    weight = columns["W_MOM"].astype(float) ** (scheme != "UNWEIGHTED")
    for stokes, path in enumerate(weighted.export(tmp_path, scheme.lower())):
        table, header = fits.getdata(path, header=True)
        x = [np.ones(len(weight)), columns["Q"], columns["U"]][stokes]
        for channel in (50, 123, 199):
            w, wx = (values[columns["PI"] == channel] for values in (weight, weight * x))
            k = w.sum() / (w**2).sum() if scheme == "NEFF" else 1
            assert table["RATE"][channel] == pytest.approx(k * wx.sum() / u.LIVETIME)
            assert table["STAT_ERR"][channel] == pytest.approx(k * np.sqrt((wx**2).sum()) / u.LIVETIME)
        assert np.array_equal(np.flatnonzero(table["QUALITY"] == 0), np.arange(50, 200))
        assert (header["XFLT0001"], header["STOKESWT"]) == (f"Stokes:{stokes}", scheme)
        expected = fits.getdata(u.calibration(shared, "mrf" if stokes else "arf", flavour=flavour))[
            "SPECRESP"
        ]
        assert_allclose(fits.getdata(tmp_path / header["ANCRFILE"])["SPECRESP"], expected)
    rmf = fits.getdata(u.calibration(shared, "rmf", flavour=flavour.removesuffix("simple")))["MATRIX"]
    assert_allclose(u.only(u.load(path)).response.matrix.values, rmf)


def test_weighted_spectra_need_weighted_events(tmp_path, clean):
    with pytest.raises(xp.InputError, match="weights='moments'"):
        clean.export(tmp_path / "out", "NEFF")
    assert not list(tmp_path.iterdir())


def test_exported_files_follow_ogip_and_read_back_the_same(tmp_path, columns, caldb):
    path = u.event_file(tmp_path / "nébuleuse 4U1630.5.fits.gz", columns)
    data = u.load(path, caldb=caldb, source=40, background=(100, 300), ephemeris=(0, 7), energy=(2, 6))
    spectra = data.split(phase=2).to_spectra().regroup(counts=60)
    assert spectra.export(tmp_path / "out")[0].name == "nebuleuse_4U1630.5_phase1_I.pha"
    for written in (tmp_path / "out").iterdir():
        with fits.open(written) as hdus:
            hdus.verify("exception")
            for table in hdus[1:]:
                assert [k for k in f"{COMMON} {MANDATORY[table.name]}".split() if k not in table.header] == []
    again = u.load(tmp_path / "out")
    assert [each["group"] for each in again.summary] == ["DU1 phase1"] * 3 + ["DU1 phase2"] * 3
    assert u.statistic(again) == pytest.approx(u.statistic(spectra), rel=1e-6)


def test_simulated_events_pass_verification_and_read_back_the_same(tmp_path):
    options = {"source": 60, "background": (150, 300), "weights": "moments"}
    data = xp.simulate(
        "powerlaw",
        100,
        instrument=xp.Instrument("DU2"),
        seed=1,
        output=tmp_path,
        background_rate=0.1,
        **options,
    )
    with fits.open(next(tmp_path.iterdir())) as hdus:
        hdus.verify("exception")
        assert " ".join(hdus["EVENTS"].columns.names) == "TRG_ID TIME STATUS STATUS2 PI W_MOM X Y Q U"
        assert [hdus["EVENTS"].header[key] for key in ("TLMAX5", "TLMAX7", "TCRPX8")] == [374, 600, 300.5]
    assert (
        u.only(u.load(tmp_path, position=(45, 45), **options)).source.x.tolist()
        == u.only(data).source.x.tolist()
    )


@pytest.mark.parametrize(
    "name",
    ["<script>alert(1)</script>", r"""=HYPERLINK("x") $\frac{a}$ it's""", "long & " * 30 + "END"],
)
def test_object_names_stay_text(tmp_path, caldb, name):
    data = u.load(u.event_file(tmp_path / "e.fits", OBJECT=name), caldb=caldb)
    assert f"Target: {name}" in repr(data)
    assert "<script" not in data._repr_html_() and r"$\frac{a}$" not in data._repr_html_()
    assert u.load(data.to_spectra()[0].export(tmp_path / "out")).summary[0]["target"] == name


def test_object_names_that_a_header_cannot_hold(tmp_path):
    data = xp.simulate(
        "powerlaw", 10, instrument=xp.Instrument("DU1"), seed=1, output=tmp_path, target="η\n\x1b[2J"
    )
    assert "\x1b" not in repr(data)
    assert u.load(tmp_path).summary[0]["target"] == r"\u03b7\n\x1b[2J"


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_output_whole(tmp_path, monkeypatch, clean, weighted, fault):
    clean.export(tmp_path)
    write_text(tmp_path / "report.txt", "earlier")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    allowed = []

    def sync(descriptor):
        if not allowed:
            raise fault
        allowed.pop()

    monkeypatch.setattr(os, "fsync", sync)
    for files, write in (
        (3, lambda: weighted.export(tmp_path)),
        (3, lambda: weighted.export(tmp_path / "new/folder")),
        (0, lambda: write_text(tmp_path / "report.txt", "later")),
    ):
        allowed[:] = range(files)
        with pytest.raises(xp.InputError if isinstance(fault, OSError) else KeyboardInterrupt) as caught:
            write()
        assert "/." not in str(caught.value)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_input_is_never_overwritten(shared, tmp_path, events, caldb):
    arf = u.edited(u.calibration(shared, "arf"), tmp_path / "clean.arf")
    before = arf.read_bytes()
    with pytest.raises(xp.InputError, match="clean.arf: this is an input file"):
        u.load(events, caldb=caldb, arf=arf).export(tmp_path)
    assert list(tmp_path.iterdir()) == [arf] and arf.read_bytes() == before


def test_links_and_pipes_are_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "file")
    write_text(tmp_path / "link", "text")
    assert (tmp_path / "file").read_text() == "text"
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    try:
        write_text(tmp_path / "pipe", "text")
        assert os.read(reader, 10) == b"text"
    finally:
        os.close(reader)
