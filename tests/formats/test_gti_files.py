"""GTI files as tools and people write them."""

import pytest
from astropy.io import fits
from numpy.testing import assert_allclose

import xpolfit as xp
from xpolfit.formats import read_gti

BOUNDS = [[181353600.5, 181353700.0], [181354000.0, 181354250.25]]


def text_file(tmp_path, heading, row):
    lines = [heading] if heading else []
    for index, (start, stop) in enumerate(BOUNDS):
        cells = {"start": start, "stop": stop, "length": stop - start, "index": index, "number": index + 1}
        lines.append(row.format(**cells, start_ks=start / 1e3, stop_ks=stop / 1e3, sparse=7 * index + 3))
    (tmp_path / "gti.txt").write_text("\n".join(lines) + "\n")
    return tmp_path / "gti.txt"


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("", "{start} {stop}"),
        ("", "{number} {start} {stop}"),
        ("", "{sparse} {start} {stop} {length}"),
        ("T0 = 181353600", "{start} {stop} {length}"),
        ("", "{start},{stop},a bright flare"),
        ("", "flare{number} {start} {stop} bright"),
        (",START,STOP", "{index},{start},{stop}"),
        ('"start" "stop"', '"{number}" {start} {stop}'),
        ("# length tstop tstart", "{length} {stop} {start}"),
        ("My flares\nID;Exposure;Start time (s);End time (s)", "{number};{length};{start};{stop}"),
        ("start_mjd,stop_mjd,start_met,stop_met", "59853.1,59853.2,{start},{stop}"),
        ("| N | START | STOP |\n|---|---|---|", "| {number} | {start} | {stop} |"),
        ("start [ks]\tstop [ks]", "{start_ks!r}\t{stop_ks!r}"),
        ("# - {name: START, unit: ks}\n# - {name: STOP, unit: ks}\nSTART STOP", "{start_ks!r} {stop_ks!r}"),
        ("# start and stop of the flares, from the light curve", "{start} {stop}"),
        ("start,stop,date", "{start},{stop},2022-10-01 00:00:00"),
    ],
)
def test_text_columns(tmp_path, heading, row):
    assert_allclose(read_gti(text_file(tmp_path, heading, row)).bounds, BOUNDS, rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("181353600,5 181353700,5", 1),
        ("181,353,600\t181,353,700", 1),
        ('"181,353,600","181,353,700"', 1),
        ("1;181353600,5;181353700,5", 1),
        ("181353600 100 181353700", 1),
        ("start,stop,length\nn/a,181353700.0,99.5\n181354000,181354250,250", 2),
        ("n,start,stop,length\n1,181353600,181353700,100\n2,,181354250,250\n3,181355000,181355001,1", 3),
        ("181353600 181353700\n181 354000 181354250", 2),
    ],
)
def test_text_that_could_be_misread_is_refused(tmp_path, text, line):
    (tmp_path / "gti.txt").write_text(text)
    with pytest.raises(xp.InputError, match=f"gti.txt, line {line}: expected a start and a stop"):
        read_gti(tmp_path / "gti.txt")


def fits_file(tmp_path, column_unit=None, **keywords):
    columns = [
        fits.Column("START", "D", column_unit, array=[2.0]),
        fits.Column("STOP", "D", column_unit, array=[3.0]),
    ]
    table = fits.BinTableHDU.from_columns(columns, name="GTI")
    table.header.update(keywords)
    table.writeto(tmp_path / "gti.fits", overwrite=True)
    return tmp_path / "gti.fits"


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [("SECONDS", 1), ("ks", 1e3), ("ms", 1e-3), ("Ms", 1e6), ("min", 60), ("hours", 3600), ("d", 86400)],
)
def test_units_of_time(tmp_path, unit, seconds):
    assert_allclose(read_gti(fits_file(tmp_path, unit)).bounds, [[2 * seconds, 3 * seconds]])
    assert_allclose(
        read_gti(fits_file(tmp_path, TIMEUNIT=unit, TIMEZERO=1.0)).bounds, [[3 * seconds, 4 * seconds]]
    )


def test_an_unknown_unit_is_not_taken_as_seconds(tmp_path):
    with pytest.raises(xp.InputError, match=r"gti\.fits: the unit of START is 'orbits'"):
        read_gti(fits_file(tmp_path, "orbits"))
