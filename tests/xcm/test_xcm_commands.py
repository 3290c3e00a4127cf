"""Variables, definitions, edits of the model and settings in Xspec scripts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from table_files import EDGES, MIXED, direct_sum, write_stokes_tables

import xpolfit as xp
from xpolfit.xcm import _editing

pytestmark = pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")

ONE = "data sim_det1_evt2_I.pha\nignore **-2.0 8.01-**\n"
STOKES = "data " + " ".join(f"sim_det1_evt2_{each}.pha" for each in "IQU") + "\nignore **:**-2.0 8.01-**\n"
TWO = "data 1:1 sim_det1_evt2_I.pha 2:2 sim_det2_evt2_I.pha\nignore **:**-2.0 8.01-**\n"
LAW = "model powerlaw & 2 & 1\n"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    truth = xp.Model("polconst*powerlaw").set(A=0.3, psi=20, PhoIndex=2, norm=1)
    instrument = xp.Instrument(("DU1", "DU2"))
    xp.simulate(truth, 1e4, instrument=instrument, seed=1, kind="spectra", output=folder)
    write_stokes_tables(folder)
    return folder


@pytest.fixture(scope="module")
def read(home):
    def read(text, **options):
        (home / "script.xcm").write_text(text)
        return xp.read_xcm(home / "script.xcm", **options)

    return read


def statistic(loaded):
    return xp.evaluate(*loaded).statistic


def values(loaded):
    return {name: each.value for name, each in xp.evaluate(*loaded).parameters.items()}


def written(loaded, home):
    xp.evaluate(*loaded).write_xcm(home / "written.xcm")
    return xp.read_xcm(home / "written.xcm")


def test_variables(read, home):
    (home / "names.xcm").write_text('set 1st sim_det1\nset ::law "powerlaw"\nset end(1) _I.pha\n')
    script = r"""
        source names.xcm
        set file ${1st}_evt2$end(1); set low 2.0
        set literal {$low [never]}
        set index "2, -1"
        puts "fitting $file & more; \[keV\]"
        data $file
        ignore **-$low 8.01-*
        model $law
        $index
        1
        setplot command label x Energy [keV]
        fit
        y
        tclout stat
        set chi [lindex $xspec_tclout 0]
        scan $xspec_tclout "%f" low
        set out [open result.txt w]
        puts $out [format "%.2f" [expr $chi / 2]]
        close $out
        tclexit
    """
    loaded = read(script)
    assert statistic(loaded) == statistic(read(ONE + LAW))
    assert loaded[1]["PhoIndex"].frozen and not (home / "result.txt").exists()


def test_an_open_range_of_channels(read):
    data, _ = read("data sim_det1_evt2_I.pha\nignore 60-*\n" + LAW)
    assert np.flatnonzero(data._sets[0].wanted).tolist() == list(range(59))


def test_a_spectrum_that_is_wholly_ignored_is_left_out(read):
    script = f"{TWO}model const*po & 1 -1 & 2 & 1 & 1.1 & /*\niplot\nignore 1:**"
    alone = read(ONE.replace("det1", "det2") + "model po & 2 & 1.1")
    assert statistic(read(script)) == pytest.approx(statistic(alone))


def test_a_mixture_of_stokes_tables(read, home):
    unused = "mdefine spare atable{$DIR/absent.fits}(a) : add\n"
    (home / "definitions.xcm").write_text("set DIR .\n" + unused + MIXED.replace("@", "$DIR"))
    lines = "0\n1.8 0.1 1 1 2.5 2.5\n40 1 0 0 90 90\n0 -1\n0.3\n25\n2\n"
    data, model = read(f"{STOKES}@definitions\nmo polrot*mixed\n{lines}")
    np.testing.assert_allclose(model.evaluate(EDGES), 2 * direct_sum(1.8, 40, 0.3, 25), rtol=1e-5)
    assert model["Thetae"].limits == pytest.approx((12.839, 88.567), abs=1e-3)
    assert "Q = U" not in " ".join(data.warnings)
    assert statistic(written((data, model), home)) == pytest.approx(statistic((data, model)))
    assert "mdefine unp atable{unpol.fits}(PhoIndex" in (home / "written.xcm").read_text()


def test_a_definition_fits_as_the_component_does(read, home):
    defined = read(f"{ONE}mdef law E^-b\nmdefine law E^-a\nmdefine\nmdefine law\nmodel law & /*")
    assert values(defined) == {"law.a": 1, "law.norm": 1}
    found, expected = xp.fit(*defined), xp.fit(*read(ONE + LAW))
    assert found.statistic == pytest.approx(expected.statistic, abs=0.01)
    assert found.parameters["law.a"].error == pytest.approx(
        expected.parameters["powerlaw.PhoIndex"].error, 0.02
    )
    assert statistic(written(defined, home)) == pytest.approx(statistic(defined))
    assert "mdefine law E^(-a) : add" in (home / "written.xcm").read_text()


def test_a_new_definition_reaches_those_that_call_it(read):
    script = f"{ONE}mdefine inner E^a\nmdefine outer inner(a)\nmodel outer & 2 & 1\nmdefine inner E^(-a)"
    assert statistic(read(script)) == pytest.approx(statistic(read(ONE + LAW)))


@pytest.mark.parametrize(
    ("start", "edits", "expected"),
    [  # The first six are the examples of Xspec's manual.
        ("wa(po)", "addcomp 2 bb", "wa(bb + po)"),
        ("ga+po", "addcomp 2 wab; addcomp 4 pha", "(ga + wab*po)*pha"),
        ("ga+po", "addcomp 2 wab; addcomp 4 pha; delcomp 1; addcomp 2 zg; delcomp 3", "(wab*(zg))*pha"),
        ("wa(po)", "addcomp 1 ga", "ga + wa(po)"),
        ("wa(po)", "addcomp 1 ga; delcomp 1; addcomp 1 pha", "pha*wa(po)"),
        ("wabs(po)", "addcomp 3 bb", "wabs(po) + bb"),
        ("const*wa*po+ga", "addcomp 2 bb", "const*(bb + wa*po) + ga"),
        ("const*wa(po+ga+bb)", "delcomp 2-4", "const*(bb)"),
        ("wa(po)", "editmod wa(po+ga); editmod pha(po+ga); editmod pha(ga)", "pha(ga)"),
    ],
)
def test_edited_expressions(read, start, edits, expected):
    assert read(f"{ONE}model {start} & /*\n{edits}")[1].expression == expected


def test_edits_keep_values_and_links(read):
    start = f"{TWO}model const*po & 1 -1 & 2.1 & 0.9 & 1.05 & /*\n"
    whole = f"{TWO}model const(ga+po) & 1 -1 & 6.4 & 0.2 & = p6/100. & 2.1 & 0.9 & 1.05 & 6.6 & /*"
    for edit in ("addcomp 2 ga", "editmod const(ga+po)"):
        edited = f"{start}{edit}\n6.4\n0.2\n= p6/100.\n6.6\n/*\n"
        assert values(read(edited)) == values(read(whole))
        assert values(read(edited + "delcomp 2")) == values(read(start))
    data, model = read(edited + "delcomp 3\nnewpar 2 6.3")
    assert (model["norm"].value, model["LineE[DU1]"].value) == (pytest.approx(0.009), 6.3)
    assert "norm was linked to what is removed" in " ".join(data.warnings)


@given(
    st.lists(st.tuples(st.integers(0, 9), st.sampled_from(["bbody", "wabs"])), max_size=6), st.integers(0, 9)
)
def test_any_edit_moves_only_its_component(additions, deleted):
    expression, names = "phabs(powerlaw)", ["phabs", "powerlaw"]
    for place, name in additions:
        at = place % (len(names) + 1)
        expression = _editing.with_component(expression, at, name, name == "bbody")
        names.insert(at, name)
    expression = _editing.without_component(expression, deleted % len(names))
    del names[deleted % len(names)]
    assert expression.translate(str.maketrans("+*()", "    ")).split() == names
    try:
        xp.Model(expression)
    except xp.InputError as error:
        assert "expected" not in str(error) and "ends where" not in str(error)


def test_systematic(read, home):
    loaded = read(f"{ONE}systematic 0.2\n{LAW}")
    data = xp.load(home / "sim_det1_evt2_I.pha", statistic="chi2", systematic=0.2)
    assert statistic(loaded) == pytest.approx(statistic((data, loaded[1])))
    assert statistic(loaded) < 0.9 * statistic(read(ONE + LAW))
    assert statistic(written(loaded, home)) == pytest.approx(statistic(loaded))


def test_weights_do_not_matter_to_cstat(read):
    script = f"{ONE}{LAW}statistic cstat\n"
    assert statistic(read(script + "weight churazov")) == statistic(read(script))


def test_energies(read, home):
    (home / "grid.txt").write_text("# keV\n1\n\n4.0  # the middle\n16\n")
    coarse = read(f"{ONE}{LAW}energies 1 16 2 log")
    # The photons of 1 to 4 keV, spread evenly.
    assert coarse[1].evaluate([2, 3])[0] == pytest.approx((1 - 1 / 4) / 3)
    assert statistic(read(f"{ONE}energies grid.txt\n{LAW}")) == pytest.approx(statistic(coarse))
    assert statistic(written(coarse, home)) == pytest.approx(statistic(coarse))
    assert statistic(read(f"{ONE}{LAW}energies 1 16 2 log\nenergies reset")) == statistic(read(ONE + LAW))


def test_settings_that_the_model_does_not_read(read, home):
    (home / "Own.dat").write_text("1\n0.1\n" + "1e-5\n" * 28)
    loaded = read(f"{ONE}xset APECROOT 3.0.9\nxset delta 0.01\nabund file Own\nlmod relxill /nowhere\n{LAW}")
    assert statistic(loaded) == statistic(read(ONE + LAW))
    assert "lmod 'relxill' is not loaded" in " ".join(loaded[0].warnings)
    model = written(loaded, home)[1]
    assert (model.abund, model.xset) == (f"file {home.resolve() / 'Own.dat'}", {"APECROOT": "3.0.9"})


def test_xset_reaches_the_library(read):
    pytest.importorskip("xspectrampoline")
    _, model = read(f"{ONE}xset POW_EMIN 2\nxset POW_EMAX 8\n{LAW}")
    edges = np.linspace(2, 8, 601)
    flux = model.evaluate(edges)[0] @ (edges[1:] + edges[:-1]) / 2 * 1.602177e-9
    assert flux == pytest.approx(1e-12, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ("newpar 1 $x", "variable 'x' is not set"),
        ("set x [expr 1 + 1]; set y $x; newpar 1 $y", r"'y' comes from Tcl or shell \(script.xcm, line 4\)"),
        ("set x 1; incr x; newpar 1 $x", "comes from Tcl"),
        ("set x [newpar 1 3]", "Tcl or shell"),
        ("puts [lindex [exec touch made] 0]", "Tcl or shell"),
        ("newpar 1 [expr 2]", "Tcl or shell"),
        ("foreach x {1 2} {newpar 1 $x}", "Tcl or shell"),
        ("set x 1 2", "in quotes"),
        ("set x ab" + "; set x $x$x" * 20, "longer than 10000"),
        ("set x " + "a" * 9000 + "; set y $x" * 200, "more than 1048576 characters"),
        ("".join(f"set x{n} 1;" for n in range(1001)), "more than 1000 variables"),
        ("mdefine law E^", "formula ends"),
        ("mdefine law E; mdefine law :; model law", "unknown component"),
        ("mdefine law E^a; model law; mdefine law E^a*b", "cannot change"),
        ("mdefine law law(a); model law", "calls itself"),
        ("mdefine law atable{absent.fits}(a); model law", "absent.fits: no such file"),
        (
            "mdefine law atable{unpol.fits}(a, b, z); model law & /*",
            "1 is outside its limits, 0.025 to 0.975",
        ),
        ("mdefine law " + "a" * 9000 + "; model law" + "+law" * 60, "500000 characters"),
        ("addcomp 3 ga", "no place '3'"),
        ("addcomp 1 nosuch", "unknown component"),
        ("addcomp 1 ga+ga", "NUMBER COMPONENT"),
        ("delcomp 1", "leave no component"),
        ("addcomp 1 wabs; delcomp 2", "no additive component"),
        ("editmod wabs(ga + bb)", "one component at a time"),
        ("systematic 5", "fraction from 0 to 1"),
        ("energies 10 1 100 log", "cannot make bins"),
        ("abund file absent", "no such file"),
        ("lmod mine .; model mymodel", "name that library with local_models"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(read, home, commands, cause):
    with pytest.raises(xp.InputError, match=rf"script\.xcm, line 4: .*{cause}"):
        read(ONE + LAW + commands)
    assert not (home / "made").exists()


def test_an_unpolarized_term_in_a_definition_warns(read):
    data, _ = read(f"{STOKES}mdefine both polconst(A, psi)*E^(-2) + 1\nmodel both & /*")
    assert "a term of both has no polarization factor" in " ".join(data.warnings)
