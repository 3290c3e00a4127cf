"""Corrections, and parts of files, in scripts that are read and written."""

import numpy as np
import pytest
import untidy as u

import xpolfit as xp

LAW = "model powerlaw & 2 & 0.1\n"


def chi_square(extra=0.0):
    return pytest.approx(((u.COUNTS - u.toy_counts() - extra) ** 2 / u.COUNTS).sum())


def both_ways(folder, text):
    """The statistic of a script, which the script written from it must give too."""
    (folder / "a.xcm").write_text(text + "\n" + LAW)
    result = xp.evaluate(*xp.read_xcm(folder / "a.xcm"))
    result.write_xcm(folder / "b.xcm")
    assert xp.evaluate(*xp.read_xcm(folder / "b.xcm")).statistic == pytest.approx(result.statistic)
    return result.statistic


@pytest.mark.parametrize(
    ("commands", "norm"),
    [
        ("data named", 0.3),
        ("data named; corfile none", 0),
        ("data named; cornorm 0", 0),
        ("data named; cornorm 1 -.02", -0.02),
        ("data named; cornorm 1", 1),
        ("data idle; cornorm 0.5", 0.5),
        ("data plain; corfile c; cornorm 1-1 0.1 1 2e-1", 0.2),
        ("data plain; cornorm 1 0.4; corfile 1 c.pha", 0.4),
    ],
)
def test_corrections(tmp_path, commands, norm):
    u.spectrum_file(tmp_path / "c.pha", {"COUNTS": u.OFF})
    u.spectrum_file(tmp_path / "named.pha", CORRFILE="c.pha", CORRSCAL=0.3)
    u.spectrum_file(tmp_path / "idle.pha", CORRFILE="c.pha", CORRSCAL=0.0)
    u.spectrum_file(tmp_path / "plain.pha")
    assert both_ways(tmp_path, commands) == chi_square(norm * u.OFF)


def test_a_correction_with_no_norm_warns(tmp_path):
    u.spectrum_file(tmp_path / "c.pha", {"COUNTS": u.OFF})
    u.spectrum_file(tmp_path / "s.pha")
    (tmp_path / "a.xcm").write_text("data s\ncorfile c\n" + LAW)
    u.says(" ".join(xp.read_xcm(tmp_path / "a.xcm")[0].warnings), "line 2", "norm is 0")


@pytest.mark.parametrize(
    "commands",
    [
        "data two.pha{2}; response m.rsp2{2}; arf a.arf{2}",
        r"data two.pha\[2\]; response 1 m.rsp2\[3\]; arf 1 a.arf\[2\]",
        "data named.pha",
    ],
)
def test_parts_of_files(tmp_path, commands):
    u.joined(tmp_path / "m.rsp2", u.rmf_file(tmp_path / "a", np.eye(12)), u.rmf_file(tmp_path / "b"))
    u.joined(tmp_path / "a.arf", u.arf_file(tmp_path / "a", 2 * u.AREA), u.arf_file(tmp_path / "b"))
    named = u.spectrum_file(tmp_path / "named.pha", RESPFILE="m.rsp2{2}", ANCRFILE="a.arf{2}")
    other = u.spectrum_file(tmp_path / "a", {"COUNTS": u.OFF})
    u.joined(tmp_path / "two.pha", other, u.edited(named, tmp_path / "b", RESPFILE="none", ANCRFILE="none"))
    assert both_ways(tmp_path, commands) == chi_square()
