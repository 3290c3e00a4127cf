"""A flawed response gives the clean one's result, with a note or, if the flaw reaches the band, a warning."""

import numpy as np
import pytest
import untidy as u
from numpy.testing import assert_allclose

BAND = (3, 8)  # The toy matrix brings photons of 3–11 keV into it.


def loaded(folder, band=BAND, **options):
    return u.load(u.spectrum_file(folder / "s.pha"), energy=band, statistic="chi2", **options)


def is_clean(data):
    expected = ((u.COUNTS - u.toy_counts()) ** 2 / u.COUNTS)[2:7].sum()
    return u.chi_square(data) == pytest.approx(expected, rel=1e-5)


def has_note(data, text):
    notes, warnings = u.remarks(data)
    return text in notes and not warnings


def with_bounds(folder, columns, **keywords):
    def change(hdus):
        hdus[2] = u.hdu("EBOUNDS", {name: values for name, values in columns.items() if values is not None})

    columns = {"E_MIN": u.EDGES[:-1], "E_MAX": u.EDGES[1:]} | columns
    u.edited(u.rmf_file(folder / "plain", **keywords), folder / "toy.rmf", change=change)


@pytest.mark.parametrize("name", ["RSP_MATRIX", "SPECTRESP MATRIX", "ISGR-RMF.-RSP", ""])
def test_extensions_of_any_name(tmp_path, name):
    u.joined(tmp_path / "toy.rmf", u.rmf_file(tmp_path / "r"), MATRIX=name, EBOUNDS="ISGR-EBDS-MOD")
    u.joined(tmp_path / "toy.arf", u.arf_file(tmp_path / "a"), SPECRESP="JMX1-AXIS-ARF")
    assert is_clean(loaded(tmp_path))


@pytest.mark.parametrize("width", [0, -2e-6])
@pytest.mark.parametrize("at", [0, 4, 12])
def test_rows_of_no_width_or_slightly_reversed(tmp_path, width, at):
    edges = np.insert(u.EDGES, at + 1, u.EDGES[at] + width)
    u.rmf_file(tmp_path / "toy.rmf", np.insert(u.MATRIX, at, u.MATRIX[5], axis=0), edges=edges)
    u.arf_file(tmp_path / "toy.arf", np.insert(u.AREA, at, 99), edges)
    assert is_clean(data := loaded(tmp_path)) and has_note(data, "1 energy bins of toy.rmf have no width")


@pytest.mark.parametrize(("row", "serious"), [(0, False), (4, True)])
def test_a_gap_between_rows(tmp_path, row, serious):
    def shorten(hdus):
        hdus[1].data["ENERG_HI"][row] -= 0.2

    u.edited(u.rmf_file(tmp_path / "r"), tmp_path / "toy.rmf", change=shorten)
    u.says(u.remarks(loaded(tmp_path))[serious], "leave a gap")


@pytest.mark.parametrize("junk", [np.zeros(12), np.full(12, np.nan), np.arange(12) % 5, None])
@pytest.mark.parametrize("first", [0, 1])
def test_junk_channel_numbers_in_ebounds(tmp_path, junk, first):
    with_bounds(tmp_path, {"CHANNEL": junk}, first=first)
    assert is_clean(data := loaded(tmp_path)) and has_note(data, "rows are taken in order")


def test_junk_channel_numbers_that_increase(tmp_path):
    with_bounds(tmp_path, {"CHANNEL": 256 * np.arange(1, 13)})
    assert is_clean(data := loaded(tmp_path)) and has_note(data, "paired in order")


def test_ebounds_in_no_order(tmp_path):
    mixed = np.roll(u.EDGES[:-1], 3)
    with_bounds(tmp_path, {"CHANNEL": np.zeros(12), "E_MIN": mixed, "E_MAX": mixed + 1})
    u.says(u.refusal(u.spectrum_file(tmp_path / "s.pha")), "toy.rmf", "in order")


@pytest.mark.parametrize(("value", "cause"), [(-5, "negative"), (np.nan, "not finite")])
def test_an_area_that_is_wrong_outside_the_band(tmp_path, value, cause):
    u.arf_file(tmp_path / "toy.arf", np.append(u.AREA[:-1], value))
    assert is_clean(data := loaded(tmp_path)) and has_note(data, f"{cause} in 1 bins between 12 and 13 keV")
    # Photons of 12–13 keV are also counted at 9–10 keV.
    for band in ((3, 10), (3, 13)):
        u.says(u.remarks(wide := loaded(tmp_path, band))[1], cause)
        assert has_note(wide.select(energy=BAND), cause)


@pytest.mark.parametrize("edge", [0, 0.5, 1.9])
def test_an_arf_that_differs_in_its_first_edge(tmp_path, edge):
    u.arf_file(tmp_path / "toy.arf", edges=np.append(edge, u.EDGES[1:]))
    assert is_clean(data := loaded(tmp_path)) and has_note(data, "differ in the edges of 1")
    u.says(u.remarks(loaded(tmp_path, (1, 8)))[1], "differ in the edges")


def test_an_arf_on_a_finer_and_longer_grid(tmp_path):
    values = np.append(np.repeat(u.AREA, 2) + np.tile([1, -1], 12), [3, 2])
    u.arf_file(tmp_path / "toy.arf", values, np.arange(1, 14.1, 0.5))
    assert is_clean(data := loaded(tmp_path))
    u.says(u.remarks(data)[1], "averaged")


def test_a_matrix_that_runs_past_ebounds(tmp_path):
    u.rmf_file(tmp_path / "toy.rmf", np.hstack([u.MATRIX, np.full((12, 3), 0.01)]))
    assert is_clean(data := loaded(tmp_path)) and has_note(data, "runs outside its 12 channels")


def test_a_matrix_with_elements_that_are_not_finite(tmp_path):
    u.rmf_file(tmp_path / "toy.rmf", np.vstack([u.MATRIX[:-1], np.full(12, np.nan)]), layout="keywords")
    assert is_clean(data := loaded(tmp_path)) and has_note(data, "12 elements of toy.rmf are not finite")
    u.says(u.remarks(loaded(tmp_path, (3, 13)))[1], "not finite")


@pytest.mark.parametrize("first", [0, 1])
def test_a_tlmin_that_the_matrix_contradicts(tmp_path, first):
    u.rmf_file(tmp_path / "toy.rmf", first=first, TLMIN4=1 - first)
    assert is_clean(data := loaded(tmp_path))
    u.says(u.remarks(data)[1], "against its TLMIN", f"count from {first}")


@pytest.mark.parametrize(
    ("first", "ends_empty", "serious"),
    [(0, False, False), (1, False, False), (0, True, True), (1, True, False)],
)
def test_the_first_channel_that_was_assumed_is_stated(tmp_path, first, ends_empty, serious):
    matrix = u.MATRIX * np.array([not ends_empty, *[1] * 10, not ends_empty])
    u.rmf_file(tmp_path / "toy.rmf", matrix, first=first, TLMIN4=None)
    assert is_clean(data := loaded(tmp_path))
    u.says(u.remarks(data)[serious], "toy.rmf has no TLMIN for F_CHAN", f"count from {first}")


def test_no_arf(tmp_path):
    data = loaded(tmp_path, arf="none")
    assert_allclose(u.only(data).response.area, 1)
    u.says(u.remarks(data)[1], "no ARF", "1 cm²")
    u.rmf_file(tmp_path / "toy.rmf", u.MATRIX * u.AREA[:, None])
    assert is_clean(data := loaded(tmp_path, arf="NONE")) and not data.warnings


def test_a_matrix_that_wrongly_claims_the_area(tmp_path):
    u.rmf_file(tmp_path / "toy.rmf", HDUCLAS3="FULL")
    assert is_clean(data := loaded(tmp_path))
    u.says(u.remarks(data)[1], "toy.arf is applied too")


def test_one_of_several_matrices(tmp_path):
    both = u.joined(tmp_path / "m.rsp2", u.rmf_file(tmp_path / "a", np.eye(12)), u.rmf_file(tmp_path / "b"))
    for choice in ("{2}", "[3]", "[matrix]{2}"):
        assert is_clean(loaded(tmp_path, rmf=f"{both}{choice}"))
    named = u.spectrum_file(tmp_path / "n.pha", RESPFILE="/elsewhere/m.rsp2{2}")
    assert is_clean(u.load(named, energy=BAND, statistic="chi2"))
    for choice, cause in (("", "holds 2 matrices"), ("{3}", "no matrix number 3"), ("[2]", "[3] MATRIX")):
        u.says(u.refusal(named, rmf=f"{both}{choice}"), both, cause)


def test_one_of_several_areas(tmp_path):
    grid = {"ENERG_LO": [u.EDGES[:-1]] * 2, "ENERG_HI": [u.EDGES[1:]] * 2}
    rows = u.write(tmp_path / "rows.arf", u.hdu("SPECRESP", grid | {"SPECRESP": [2 * u.AREA, u.AREA]}))
    extensions = u.joined(
        tmp_path / "e.arf", u.arf_file(tmp_path / "a", 2 * u.AREA), u.arf_file(tmp_path / "b")
    )
    for path in (rows, extensions):
        assert is_clean(data := loaded(tmp_path, arf=f"{path}{{2}}")) and not data.warnings
        u.says(u.remarks(loaded(tmp_path, arf=path))[1], "2 curves and the first is used")


def test_a_renamed_response_is_taken_only_if_it_has_no_rival(tmp_path):
    path = u.spectrum_file(tmp_path / "s.pha", ANCRFILE="old_name.arf")
    u.arf_file(tmp_path / "other.arf", 2 * u.AREA, TELESCOP="TOY", INSTRUME="B")
    u.says(u.refusal(path), "old_name.arf")
    u.arf_file(tmp_path / "new.arf", TELESCOP="TOY", INSTRUME="A")
    assert is_clean(data := u.load(path, energy=BAND, statistic="chi2"))
    u.says(u.remarks(data)[1], "old_name.arf, which is missing; new.arf is used")
    u.arf_file(tmp_path / "rival.arf", TELESCOP="TOY", INSTRUME="A")
    u.says(u.refusal(path), "old_name.arf")
