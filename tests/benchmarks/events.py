"""The cost of events."""

import sys
from unittest import mock

import numpy as np
from astropy.io import fits

import xpolfit as xp
from xpolfit.likelihood import _angular

from ..studies.common import print_row
from .timing import process, shown, side_by_side

MODEL = "polconst*powerlaw"
TRUTH = {"A": 0.2, "psi": 30, "PhoIndex": 2, "norm": 1}
# VmHWM starts afresh in a new program, where ru_maxrss inherits the parent's peak.
PEAK_MEMORY = f"""
import sys, xpolfit as xp
assert xp.fit(xp.load(sys.argv[1]), "{MODEL}").converged
print([line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")][0])
"""


def make(folder, events):
    """Three event lists with this many events in 2–8 keV; the files hold 1.4 times as many."""
    truth = xp.Model(MODEL).set(TRUTH)
    xp.simulate(truth, events / xp.mdp(truth, 1).counts, seed=1, output=folder)
    return folder


def plain_sum(data):
    """The unbinned sum as one would write it in NumPy, with the fold already done."""
    statistic = xp.Likelihood(data, xp.Model(MODEL).set(TRUTH))._statistic
    parts = [
        (term.data.source.channel.astype(np.intp), term.data.source.x, term.data.source.y)
        + tuple(table.model for table in term.tables(expected))
        for term, expected in statistic.expected(statistic.binding.values[None])
    ]
    return lambda: sum(
        2 * a.sum() - 2 * np.log(a[k] + b[k] * x + c[k] * y).sum() for k, x, y, a, b, c in parts
    )


def evaluations(like, count):
    points = like.start * (1 + 1e-5 * np.arange(count))[:, None]  # No two alike, so nothing is remembered.
    return lambda: [like(point) for point in points]


def read_columns(folder):
    for path in sorted(folder.iterdir()):
        with fits.open(path) as file:
            columns = [file["EVENTS"].data[name] for name in ("TIME", "PI", "Q", "U")]
            yield [column.astype(column.dtype.newbyteorder("=")) for column in columns]


def run(scratch):
    small, large = make(scratch / "small", 1e5), make(scratch / "large", 1e7)
    data = xp.load(large)
    likes, plain = (
        [xp.Likelihood(each, xp.Model(MODEL).set(TRUTH)) for each in (xp.load(small), data)],
        plain_sum(data),
    )
    assert abs(likes[1](likes[1].start) - plain()) < 1e-3
    batch = likes[1].start * (1 + 1e-5 * np.arange(64))[:, None]
    jobs = *(evaluations(like, 200) for like in likes), lambda: likes[1](batch), plain
    few, many, batched, direct = side_by_side(*jobs, rounds=9) / (200, 200, len(batch), 1)
    print_row(
        "One evaluation, 10 million events against 100,000",
        shown(many),
        shown(few),
        f"{many / few:.2f}×",
        "at most 1.5×",
    )
    print_row(
        "The same, against a plain NumPy sum",
        shown(many),
        shown(direct),
        f"{direct / many:.0f}× faster",
        "at least 300×",
    )
    print_row(
        "The same in a batch of 64", shown(batched), shown(direct), f"{direct / batched:.0f}× faster", ""
    )
    with mock.patch.object(_angular, "ORDERS", ()):
        fallback, direct = side_by_side(lambda: likes[1](batch[0]), plain)
    print_row(
        "The same by our direct sum", shown(fallback), shown(direct), f"{direct / fallback:.1f}× faster", ""
    )
    likes.clear()
    data = plain = jobs = None
    ours, theirs = side_by_side(lambda: xp.fit(xp.load(large), MODEL), lambda: list(read_columns(large)))
    print_row(
        "Files to fit, 10 million events, against astropy's read",
        shown(ours),
        shown(theirs),
        f"{ours / theirs:.2f}×",
        "at most 3×",
    )
    if sys.platform == "linux":
        folders = small, large, make(scratch / "huge", 3e7)
        peaks = [int(process(sys.executable, "-c", PEAK_MEMORY, folder)()) * 1024 / 1e9 for folder in folders]
        growth = f"{(peaks[2] - peaks[0]) / (peaks[1] - peaks[0]):.2f}× the growth"
        print_row(
            "Peak memory, 30 million events against 10 million",
            f"{peaks[2]:.2f} GB",
            f"{peaks[1]:.2f} GB",
            growth,
            "under 1.5 GB; 3×",
        )
