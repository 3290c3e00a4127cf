import ctypes
import gzip
import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
from table_files import EDGES, STOKES, spectrum, write_table

from xpolfit._errors import InputError
from xpolfit.models._table import table_component

pytestmark = pytest.mark.filterwarnings("error")

SMOD_EDGES = np.array([0.5, 0.6, 0.7, 1.1, 1.5, 2.0, 2.1, 2.2])


def evaluate(component, edges, *values):
    return component.function(edges, *(np.reshape(value, (-1, 1)) * 1.0 for value in values))


def tabint(library, kind, path, edges, *values):
    edges, values, out, error = (np.float32(a) for a in (edges, values, *np.zeros((2, len(edges) - 1))))
    e, v, o, r = (array.ctypes.data_as(ctypes.c_void_p) for array in (edges, values, out, error))
    code = {"atable": b"add", "mtable": b"mul", "etable": b"exp"}[kind]
    library.lib_xs_functions.tabint(e, len(out), v, len(values), str(path).encode(), 1, code, o, r)
    return out


@pytest.mark.parametrize(("additive", "redshift"), list(itertools.product([0, 1], repeat=2)))
def test_reference_tables(shared, additive, redshift):
    path = shared / "tables" / f"smod{additive}{redshift}0.tmod"
    component = table_component("atable" if additive else "mtable", path)
    assert component.name == path.stem
    assert [spec.name for spec in component.parameters] == ["lscale"] + ["z"] * redshift + ["norm"] * additive
    ends = np.array([(5, 10, 12, 40, 60, 15, 0), (10, 20, 0, 40, 80, 60, 4)])
    expected = np.array([[1, 0], [0.7, 0.3], [0, 1]]) @ ends / (2 if additive and redshift else 1)
    found = evaluate(component, SMOD_EDGES / (1 + redshift), [0, 3, 10], *[1] * redshift)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-4)


def test_a_larger_table_against_xspec(shared, xspec_library):
    path, edges = shared / "tables" / "testpcfabs.mod", np.linspace(1, 8, 176)
    component = table_component("mtable", path)
    for values in itertools.product([2e-4, 1, 3, 700], [0, 0.55, 0.9]):
        expected = tabint(xspec_library, "mtable", path, edges, *values)
        np.testing.assert_allclose(evaluate(component, edges, *values)[0], expected, rtol=1e-4)
    assert np.isfinite(evaluate(component, edges, 5e-6, 0.5)).all()  # A logarithmic axis that starts at 0.


@pytest.mark.parametrize("kind", ["atable", "mtable", "etable"])
@pytest.mark.parametrize("bins", [11, 400])
def test_every_feature_against_xspec(tmp_path, xspec_library, kind, bins):
    keywords = {
        "ADDMODEL": kind == "atable",
        "REDSHIFT": True,
        "ESCALE": True,
        "LOELIMIT": 0.2,
        "HIELIMIT": 0.7,
    }
    path = write_table(tmp_path / "t.mod", extra=True, **keywords)
    component = table_component(kind, path)
    assert [spec.name for spec in component.parameters][:5] == ["Gamma", "log_xi", "Fe_abund", "Escale", "z"]
    edges = np.geomspace(0.1, 40, bins + 1)
    for values in [(1.2, 3, 0, 1, 0), (2.5, 0.1, 0.4, 1.3, 0.1), (1, 70, 2, 0.8, 0.5)]:
        rest = edges * (1 + values[4]) / values[3]
        whole = (rest[1:] < 0.5) | (rest[:-1] > 0.5)  # Xspec drops the bin that holds the table's start.
        found, expected = (
            evaluate(component, edges, *values)[0],
            tabint(xspec_library, kind, path, edges, *values),
        )
        np.testing.assert_allclose(found[whole], expected[whole], rtol=2e-4)
        assert expected[~whole] == pytest.approx(0 if kind == "atable" else 0.2)


def test_interpolation_and_parameters(tmp_path):
    component = table_component("atable", write_table(tmp_path / "t.mod", extra=True))
    assert (component.name, component.kind, component.stokes) == ("my_model_2", "additive", False)
    limits = [(spec.default, spec.lower, spec.upper, spec.frozen) for spec in component.parameters[:2]]
    assert limits == [(1.5, 1, 2.5, False), (1, 0.1, 100, True)]
    expected = [spectrum(gamma, 37) * (1 + 2 * EDGES[1:]) for gamma in (1, 1.9)]
    np.testing.assert_allclose(evaluate(component, EDGES, [1, 1.9], 37, 2), expected, rtol=1e-6)


def test_photons_are_conserved(tmp_path):
    component = table_component("atable", write_table(tmp_path / "t.mod"))
    for edges in (np.array([0, 100.0]), np.linspace(0, 30, 8), np.linspace(0.1, 21, 5000)):
        assert evaluate(component, edges, 2, 5).sum() == pytest.approx(spectrum(2, 5).sum())


@pytest.mark.parametrize(("kind", "outside"), [("atable", 0), ("mtable", 1), ("etable", 1)])
def test_outside_the_tables_energies(tmp_path, kind, outside):
    component = table_component(kind, write_table(tmp_path / "t.mod", ADDMODEL=kind == "atable"))
    for edges in ([0.1, 0.2, 0.5], [20, 30, 40]):
        assert evaluate(component, np.array(edges), 2, 5).tolist() == [[outside] * 2]


def test_stokes_rows_in_any_order(tmp_path):
    order = STOKES | {"XFXP0001": "Stokes: 2", "XFXP0003": "STOKES:0"}
    component = table_component("atable", write_table(tmp_path / "t.mod", factors=(-0.2, 0.1, 1), **order))
    assert component.stokes
    expected = np.multiply.outer([1, 0.1, -0.2], [spectrum(1.2, 4), spectrum(2, 4)])
    np.testing.assert_allclose(evaluate(component, EDGES, [1.2, 2], 4), expected, rtol=1e-6)


def test_stokes_rows_against_xspec(tmp_path, xspec_library):
    path = write_table(tmp_path / "t.mod", factors=(1, 0.1, -0.2), **STOKES)
    edges = np.linspace(1, 12, 40)
    for stokes, found in enumerate(evaluate(table_component("atable", path), edges, 1.2, 4)):
        xspec_library.lib_xs_functions.DPFILT(1, 1, b"Stokes", ctypes.c_float(stokes))
        expected = tabint(xspec_library, "atable", path, edges, 1.2, 4)
        xspec_library.lib_xs_functions.DCLFLT()
        np.testing.assert_allclose(found[0], expected, rtol=1e-5)


def test_a_large_table_stays_on_disk_and_pickles_as_its_path(tmp_path, monkeypatch):
    grids = {"a": np.linspace(1, 2, 40), "b": np.geomspace(1, 9, 40)}
    write_table(tmp_path / "t.mod", edges=np.geomspace(0.5, 20, 3001), grids=grids)  # 19 MB
    monkeypatch.chdir(tmp_path)
    tracemalloc.start()
    component = table_component("atable", "t.mod")
    before = evaluate(component, EDGES, 1.5, 4)
    pickled = pickle.dumps(component)
    monkeypatch.chdir(tmp_path.parent)
    after = evaluate(pickle.loads(pickled), EDGES, 1.5, 4)  # noqa: S301
    del component
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6
    assert len(pickled) < 2000
    np.testing.assert_array_equal(after, before)


def test_gzip(tmp_path):
    packed = tmp_path / "t.mod.gz"
    packed.write_bytes(gzip.compress(write_table(tmp_path / "t.mod").read_bytes()))
    np.testing.assert_allclose(
        evaluate(table_component("atable", packed), EDGES, 2, 5)[0], spectrum(2, 5), 1e-6
    )


def put(extension, column, index, value):
    return lambda hdus: hdus[extension].data[column].__setitem__(index, value)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("mtable", {}, "use atable"),
        ("atable", {"ADDMODEL": False}, "use mtable or etable"),
        ("mtable", {"ADDMODEL": False, "factors": (1, 1, 1), **STOKES}, "Stokes mtable is not supported"),
        ("atable", {"factors": (1, 1), "NXFLTEXP": 2}, "2 spectra for each grid point"),
        ("atable", STOKES, "12 spectra, but its grid needs 36"),
        ("atable", {"edit": lambda hdus: hdus.pop(2)}, "no ENERGIES extension"),
        ("atable", {"edit": lambda hdus: hdus[1].header.update(NADDPARM=1)}, "do not add up"),
        (
            "atable",
            {"edit": lambda hdus: hdus[2].__setattr__("data", hdus[2].data[:9])},
            "must hold 9 numbers",
        ),
        ("atable", {"edit": put(1, "VALUE", (0, 1), 7)}, "increasing values"),
        ("atable", {"edit": put(1, "NUMBVALS", 0, 10**9)}, "increasing values"),
        ("atable", {"edit": put(1, "MINIMUM", 0, np.nan)}, "limits"),
        ("atable", {"edit": put(2, "ENERG_LO", 5, 30)}, "finite and increasing"),
        ("atable", {"edit": put(2, "ENERG_HI", 5, 30)}, "gaps or overlap"),
        ("atable", {"edit": put(3, "PARAMVAL", (1, 1), 0.1)}, "out of order"),
        ("atable", {"edit": put(3, "INTPSPEC", (5, 3), np.nan)}, "row 6 has values that are not finite"),
    ],
)
def test_bad_tables(tmp_path, kind, options, message):
    path = write_table(tmp_path / "bad.mod", **options)
    with pytest.raises(InputError, match=f"bad.mod: .*{message}"):
        evaluate(table_component(kind, path), EDGES, 1.2, 2)


def test_missing_and_truncated_files(tmp_path):
    path = write_table(tmp_path / "table.mod")
    with pytest.raises(InputError, match="did you mean 'table.mod'"):
        table_component("atable", tmp_path / "tabel.mod")
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(InputError, match="truncated"):
        table_component("atable", path)
