"""Truncated, foreign and oversized files get one line that names them."""

import gzip
import subprocess
import sys

import numpy as np
import pytest
import untidy as u
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

import xpolfit as xp


@pytest.mark.parametrize("share", [0.001, 0.01, 0.5, 0.985, 0.9935])
@pytest.mark.parametrize("packing", ["plain", "cut after packing", "cut before packing"])
def test_truncated_event_lists(tmp_path, events, caldb, share, packing):
    whole = events.read_bytes()
    whole = gzip.compress(whole, 1) if packing == "cut after packing" else whole
    # The last block holds only the GTIs and padding.
    part = whole[: min(int(share * len(whole)), len(whole) - 2880 + 20)]
    (tmp_path / "e.fits").write_bytes(gzip.compress(part, 1) if packing == "cut before packing" else part)
    u.says(u.refusal(tmp_path, caldb=caldb), "e.fits", "truncated")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"<html>404</html>", "not a FITS file"),
        (b"\x1f\x8b garbage", "damaged"),
        (b"SIMPLE", "truncated"),
    ],
)
def test_files_that_are_not_fits(tmp_path, content, cause):
    (tmp_path / "e.fits").write_bytes(content)
    u.says(u.refusal(tmp_path / "e.fits"), "e.fits", cause)


def test_files_of_the_wrong_kind(tmp_path, events, caldb):
    u.says(u.refusal(u.arf_file(tmp_path / "a.arf")), "a.arf", "not an event list or a spectrum", "SPECRESP")
    u.says(u.refusal(u.write(tmp_path / "image.fits")), "image.fits", "no tables")
    u.says(u.refusal(events, caldb=caldb, source=events), events, "not a text file")
    u.says(u.refusal(events, caldb=events), events, "not a folder")
    u.says(u.refusal(events, caldb=caldb, arf=tmp_path), tmp_path, "cannot read")
    u.says(u.refusal(u.spectrum_file(tmp_path / "s.pha"), background=events), events, "not a spectrum")


def claiming(raw, **cards):
    for key, value in cards.items():
        at = raw.index(f"{key:8}=".encode(), 2880)
        raw = raw[:at] + fits.Card(key, value).image.encode() + raw[at + 80 :]
    return raw


CAPPED = """
import resource, sys, time
import xpolfit as xp
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
for name in sys.argv[2:]:
    start = time.process_time()
    try:
        xp.load(name, caldb=sys.argv[1])
    except xp.InputError as error:
        print(f"{time.process_time() - start:.1f} {error}")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_limits_under_a_cap_on_memory_and_time(tmp_path, events, caldb):
    listed, spectrum = events.read_bytes(), u.spectrum_file(tmp_path / "s.pha").read_bytes()
    noise, empty = np.random.default_rng(0).bytes(2_500_000), u.hdu("OTHER", {}).header.tostring().encode()
    cases = {
        "rows": (claiming(listed, NAXIS2=10**15), "claims"),
        "negative": (claiming(listed, NAXIS2=-1), "claims"),
        "packed": (gzip.compress(claiming(listed, NAXIS2=5 * 10**6), 1), "ends within a table"),
        "widthless": (claiming(spectrum, NAXIS1=0, NAXIS2=10**12), "rows are said to take 0 bytes"),
        "columns": (claiming(spectrum, TFIELDS=10**11), "columns"),
        "heap": (claiming(spectrum, PCOUNT=10**12), "claims"),
        "wide": (claiming(spectrum, TFORM2="200000000J"), "do not add up"),
        "unpacked": (gzip.compress(claiming(spectrum, NAXIS2=2 * 10**8) + noise, 1), "over 2 GiB"),
        "extensions": (listed[:2880] + empty * 1001, "more than 1000 extensions"),
        "endless": (gzip.compress(listed[:80] + b" " * 2880 * 4000, 1), "no end"),
    }
    for name, (content, _) in cases.items():
        (tmp_path / name).write_bytes(content)
    u.rmf_file(tmp_path / "matrix.rmf", layout="keywords", N_CHAN=10**9)
    u.spectrum_file(tmp_path / "matrix", RESPFILE="matrix.rmf")
    causes = {name: cause for name, (_, cause) in cases.items()} | {"matrix": "2**28 elements"}
    command = [sys.executable, "-c", CAPPED, caldb, *(tmp_path / name for name in causes)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    for (name, cause), line in zip(causes.items(), run.stdout.splitlines(), strict=True):
        u.says(line, tmp_path / name, cause)
        assert float(line.split()[0]) < 3


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    u.spectrum_file(folder / "b.pha", {"COUNTS": u.OFF})
    columns = {"COUNTS": u.COUNTS, "GROUPING": np.tile([1, -1], 6), "QUALITY": np.zeros(12, np.int16)}
    u.spectrum_file(folder / "s.pha", columns, BACKFILE="b.pha", TLMIN1=1, TLMAX1=12, DETCHANS=12, TSTART=1.0)
    u.event_file(folder / "e.fits", u.photons(150), TIMEZERO=0.0, TLMIN2=0, DATE_OBS="2022-10-01")
    return {path.name: path.read_bytes() for path in folder.iterdir()}


VALUES = [
    "0",
    "-1",
    "1",
    "2",
    "1E308",
    "1E-308",
    "99999999999",
    "T",
    "''",
    "'NaN'",
    "'inf'",
    "'2E'",
    "'PE()'",
    "'8A'",
    "'L'",
    "",
    "'",
    "(1,2)",
]


@given(st.data())
def test_a_changed_file_loads_or_raises_input_error(tmp_path_factory, originals, caldb, data):
    name = data.draw(st.sampled_from(sorted(originals)))
    raw = bytearray(originals[name])
    cards = [at for at in range(0, len(raw), 80) if raw[at + 8 : at + 10] == b"= "]
    for at, value in data.draw(
        st.lists(st.tuples(st.sampled_from(cards), st.sampled_from(VALUES)), max_size=2)
    ):
        raw[at + 10 : at + 80] = value.ljust(70).encode()
    filled = [at for at in range(0, len(raw), 4) if raw[at : at + 4] not in (b"    ", bytes(4))]
    for at, value in data.draw(
        st.lists(st.tuples(st.sampled_from(filled), st.binary(min_size=4, max_size=4)), max_size=2)
    ):
        raw[at : at + 4] = value
    folder = tmp_path_factory.mktemp("changed")
    for each, content in (
        originals | {name: gzip.compress(raw, 1) if data.draw(st.booleans()) else raw}
    ).items():
        (folder / each).write_bytes(content)
    try:
        events = name == "e.fits"
        repr(
            u.load(folder / name, caldb=caldb, source=60, position=(45, 45))
            if events
            else u.load(folder / "s.pha")
        )
    except xp.InputError as error:
        assert len(str(error).splitlines()) == 1
