"""Xspec scripts: the numbers that they give, what is refused, and writing them."""

import shutil
import time
import warnings

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import xpolfit as xp
from xpolfit.models._component import Absorption
from xpolfit.models.xspec._bridge import bridged_component
from xpolfit.models.xspec._catalogue import catalogue
from xpolfit.xcm._read import read_xcm
from xpolfit.xcm._write import write_xcm

pytestmark = pytest.mark.filterwarnings("ignore::xpolfit.XpolfitWarning")

XSPEC_4U1630 = [270.28, 22.54, 28.78, 232.06, 47.55, 20.62, 206.93, 57.73, 37.44]
NINE = [(unit, stokes) for unit in (1, 2, 3) for stokes in "IQU"]
QUASAR = "data chandra/3c273.pi\n"
POWER_LAW = QUASAR + "model powerlaw\n1.9\n2e-4\n"


def pha(unit, stokes="I"):
    return f"4u1630/ixpe01250401_det{unit}_evt2_v03_{stokes}-30bins.pha"


def nine(group=lambda number, unit: unit):
    lines = [f"data {group(n, unit)}:{n} {pha(unit, s)}\n" for n, (unit, s) in enumerate(NINE, 1)]
    return "".join(lines) + "ignore **:**-2.0 8.01-**\n"


THREE = f"data 1:1 {pha(1)} 2:2 {pha(2)} 3:3 {pha(3)}\nignore **:**-2.0 8.01-**\n"
TIED = "".join(f"= p{number}\n" for number in range(2, 9))
SAVED = f"""
statistic chi

cd 4u1630/
{nine().replace("4u1630/", "").partition("ignore")[0]}
cd ../
ignore {" ".join(f"{number}:1-30,61-195" for number in range(1, 10))}

method leven 10 0.01
abund angr
xsect vern
cosmo 70 0 0.73
xset delta 0.01
systematic 0
model  constant*pollin*TBabs*diskbb
              1      -0.01          0          0      1e+10      1e+10
      0.0312801       0.01          0          0          1          1
       0.014437       0.01         -5         -5          5          5
         17.852       0.01        -90        -90         90         90
              0      -0.01         -5         -5          5          5
        8.31344      0.001          0          0     100000      1e+06
        1.40968       0.01          0          0       1000       1000
          188.6       0.01          0          0      1e+20      1e+24
        1.04126       0.01          0          0      1e+10      1e+10
{TIED}         1.0256       0.01          0          0      1e+10      1e+10
{TIED}bayes off
"""
BY_HAND = f"""# 4U 1630-47, all three detectors
query yes; cpd /xw
DA 1:1 {pha(1)} 1:2 {pha(1, "Q")} 1:3 {pha(1, "U")[:-4]}
dat 2:4 {pha(2)}, 2:5 {pha(2, "Q")}, \\
    2:6 {pha(2, "U")}
data 3:7 {pha(3)} 3:8 {pha(3, "Q")} 3:9 "{pha(3, "U")}"
setpl en
ign bad
ign *:**-2.,8.01-**   # the calibrated band
mo const(pollin*tbabs*diskbb) & 1,-1 & 0.0312801 & /*
new 3 1.4437D-2
newpar 4-5 & 17.852 & 0, 0
NEWPAR 6-8
8.31344
1.40968,,0.1,0.1,5,5
188.6
untie 9 17
newpar 9 1.04126; newpar 17 1.0256
fit 100
err 2-4
setplot command label top "I, Q & U; #1"
pl lda del
iplot
model cons
exit
show all
exit
puts "never reached"
"""


@pytest.fixture(scope="module")
def home(shared, tmp_path_factory):
    """A folder for scripts, with the reference data linked into it."""
    folder = tmp_path_factory.mktemp("scripts")
    for name in ("4u1630", "rxsj1708", "chandra", "tables"):
        (folder / name).symlink_to(shared / name)
    return folder


@pytest.fixture(scope="module")
def read(home, shared):
    def read(text, encoding="utf-8", **options):
        # Leaving a linked folder by .. would lead to where the link points.
        (home / "script.xcm").write_bytes(text.replace("cd ../\n", f"cd {home}\n").encode(encoding))
        return read_xcm(home / "script.xcm", **options)

    return read


def statistics(data, model):
    return [term["value"] for term in xp.evaluate(data, model).terms]


def states(data, model):
    found = xp.evaluate(data, model).parameters
    return {
        name: (each.value, each.link or ("frozen" if each.frozen else "free")) for name, each in found.items()
    }


def bins(data):
    return [len(each.bins.counts) for each in data._sets]


def remarks(data):
    return " ".join(data.summary[0]["notes"] + data.warnings)


@pytest.mark.parametrize("script", [SAVED, BY_HAND], ids=["saved", "by hand"])
def test_4u1630(read, script):
    data, model = read(script)
    result = xp.evaluate(data, model)
    assert (result.dof, bins(data), data.warnings) == (262, [30] * 9, [])
    assert result["A1"].value == 0.0312801
    assert [name for name in result.names if "[" in name] == ["constant.factor[DU2]", "constant.factor[DU3]"]
    # Of the 0.48 over Xspec's 923.93, its diskbb makes 0.43 and its pollin 0.05: see the next test.
    assert result.statistic == pytest.approx(924.41, abs=0.01)
    model["A1"] = 0.0312801 - 0.02 * 0.014437
    stokes = np.arange(9) % 3 > 0
    assert np.array(statistics(data, model))[stokes] == pytest.approx(
        np.array(XSPEC_4U1630)[stokes], abs=0.011
    )


def test_4u1630_is_exact_with_xspecs_own_diskbb(read, xspec_library):
    data, model = read(SAVED)
    model = xp.Model._from_record(model._record(), [bridged_component(catalogue()["diskbb"], Absorption())])
    model["A1"] = 0.0312801 - 0.02 * 0.014437
    assert statistics(data, model) == pytest.approx(XSPEC_4U1630, abs=0.011)


def magnetar():
    endings = {"I": "_grp25", "Q": "q", "U": "u"}
    name = "rxsj1708/ixpe01003199_det{}_barycorr_src_filt_pha1{}.fits"
    return "".join(f"data {u}:{n} {name.format(u, endings[s])}\n" for n, (u, s) in enumerate(NINE, 1)) + (
        "ignore **:0.0-2.0 8.0-**\nabund wilm\n"
        "model constant*tbabs*(polconst*bbodyrad + polconst*powerlaw)\n"
        "0.856609 -1\n2.01175\n0.743506\n31.3150\n0.457768\n52.4757\n0.782828\n-60.7064\n2.83789\n0.0353257\n"
        "0.869272\n/*\nnewpar 21 0.844890\n"
    )


def test_rxsj1708(read, shared):
    data, model = read(magnetar(), caldb=shared / "caldb")
    assert bins(data) == [122, 149, 149, 119, 149, 149, 121, 149, 149]
    expected = [147.27, 133.17, 196.57, 86.44, 149.80, 158.19, 97.92, 145.67, 148.05]
    assert statistics(data, model) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("extra", "name", "value", "index"),
    [("", "wstat", 497.532, 1.8951), ("back none", "cstat", 497.145, 1.8738)],
)
def test_chandra(read, home, extra, name, value, index):
    with fits.open(home / "chandra/3c273.pi") as file:
        file["SPECTRUM"].data["GROUPING"] = 1
        file.writeto(home / "ungrouped.pha", overwrite=True)
    files = "resp chandra/3c273.rmf\narf chandra/3c273\nback chandra/3c273_bg.pi"
    script = f"stat cstat\ndata ungrouped\n{files}\n{extra}\nignore 1-34 481-**\nmo po & 2 & 1e-4"
    result = xp.fit(*read(script))
    assert (result.terms[0]["name"], result.terms[0]["bins"]) == (name, 446)
    assert result.statistic == pytest.approx(value, abs=0.05)
    assert result["PhoIndex"].value == pytest.approx(index, abs=1e-3)


@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8", "\r\n"), ("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("cp1252", "\n\n")]
)
def test_untidy_text(read, encoding, ending):
    script = f"{THREE}model const*po\n1 -1\n2\n# the norm\n3\n1.1\n= 2\n= 3\n0.9\n= p2\n= p3\n"
    untidy = script.replace(" -1", "\u00a0\u20131").replace(pha(2), f"\u201c{pha(2)}\u201d")
    assert states(*read(f"# café\n{untidy}".replace("\n", ending), encoding)) == states(*read(script))


@pytest.mark.parametrize(
    ("commands", "count", "band"),
    [
        ("", 195, (0, 15)),
        ("ignore bad", 45, (1, 10)),
        ("ignore bad\nnotice 1-5", 50, (0, 10)),
        ("ignore **-2.0 8.0-**", 29, (2, 7.8)),
        ("ignore 0-2.01,8.01-100.", 29, (2.2, 8)),
        ("ignore **\nnotice 2.01-8.0", 30, (2, 8)),
        ("ignore 1 : 1 - 30, 45 61-999", 29, (2, 8)),
        ("ignore -30\nnotice all", 195, (0, 15)),
        (f"ignore 1-30\ndata {pha(2)}", 195, (0, 15)),
    ],
)
def test_channels(read, commands, count, band):
    data, _ = read(f"data {pha(1)}\n{commands}\nmodel po & /*")
    assert (bins(data), data.summary[0]["band"]) == ([count], pytest.approx(band))
    assert ("bad quality" in remarks(data)) == (band[0] == 0)


def test_the_range_of_spectra_carries_over(read):
    script = f"data {pha(1)} {pha(2)} {pha(3)}\nignore 1-10\nignore 2-3:1-5 6\nignore 7\nmodel po & /*"
    data, _ = read(script)
    assert bins(data) == [185, 188, 188]
    assert "line 2: with no spectra named" in remarks(data)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("data 2 none", ["DU1"]),
        ("data 2 none/", ["DU1", "DU3"]),
        ("data 2", ["DU1", "DU2"]),
        (f"data {pha(3)},,", ["DU3", "DU2"]),
        (f"data ,{pha(1, 'Q')}/", ["DU1", "DU1", "DU3"]),
        (f"data none\ndata {pha(2)}", ["DU2"]),
    ],
)
def test_replacing_spectra(read, command, expected):
    data, _ = read(f"data {pha(1)} {pha(2)} {pha(3)}\n{command}\nmodel po & /*")
    assert [each["group"] for each in data.summary] == expected


def test_rows_of_a_type_two_file(read, home):
    with fits.open(home / "chandra/3c273.pi") as file:
        old = file["SPECTRUM"]
        counts = np.outer([1, 2, 3], old.data["COUNTS"])
        columns = [fits.Column("CHANNEL", "1024J", array=[old.data["CHANNEL"]] * 3)]
        table = fits.BinTableHDU.from_columns([*columns, fits.Column("COUNTS", "1024J", array=counts)])
        table.header.update(EXTNAME="SPECTRUM", EXPOSURE=1e4, RESPFILE="chandra/3c273.rmf", POISSERR=True)
        table.header.update(ANCRFILE="chandra/3c273.arf")
        table.writeto(home / "rows.pha", overwrite=True)
    data, model = read("statistic cstat\ndata rows{3,1}\nignore **:1-34 481-**\nmodel po & 2 & 1e-3")
    assert data.summary[0]["counts"] == 3 * data.summary[1]["counts"]
    assert round_trip(xp.evaluate(data, model), home)[0].summary[1]["file"].endswith("rows.pha{1}")


def test_defaults_are_xspecs(read):
    data, model = read(THREE + "model constant*cflux*powerlaw")
    result = xp.evaluate(data, model)
    assert result.names == ["constant.factor", "cflux.lg10Flux", "powerlaw.PhoIndex", "powerlaw.norm"]
    assert (model.abund, result.terms[0]["name"]) == ("angr", "chi2")
    assert not any("default values" in text for text in result.warnings)
    assert xp.Likelihood(data, model).start.tolist() == [1, -12, 1, 1]


def test_parameter_lines(read):
    script = QUASAR + "model wabs(po+ga)\n\n2 0\n/\n,,1,1,7,7\n0.3,-1\n= p3 / 2.0 + 2 * 1.e-3\n"
    data, model = read(script + "thaw 2\nfreeze 3-4\nthaw\nnewpar 1,,-1")
    assert states(data, model) == {
        "wabs.nH": (1, "frozen"),
        "powerlaw.PhoIndex": (2, "free"),
        "powerlaw.norm": (1, "free"),
        "gaussian.LineE": (6.5, "free"),
        "gaussian.Sigma": (0.3, "frozen"),
        "gaussian.norm": (0.502, "powerlaw.norm / 2.0 + powerlaw.PhoIndex * 0.001"),
    }
    assert model["LineE"].limits == (1, 7)
    assert states(*read(script + "untie 6\nnewpar 3 5"))["gaussian.norm"] == (0.502, "free")


def test_links_between_groups(read):
    script = "model const*po\n1 -1\n2\n3\n1.1\n/*\nnewpar 7 = 4\nnewpar 8 = p2 + 0.5\nnewpar 1 = p4 - 0.1\n"
    assert states(*read(THREE + script)) == {
        "constant.factor[DU1]": (pytest.approx(1), "constant.factor[DU2] - 0.1"),
        "constant.factor[DU2]": (1.1, "free"),
        "constant.factor[DU3]": (1.1, "constant.factor[DU2]"),
        "powerlaw.PhoIndex[DU1]": (2, "free"),
        "powerlaw.PhoIndex[DU2]": (2, "powerlaw.PhoIndex[DU1]"),
        "powerlaw.PhoIndex[DU3]": (2.5, "powerlaw.PhoIndex[DU1] + 0.5"),
        "powerlaw.norm": (3, "free"),
    }


def test_groups_decide_and_not_detectors(read):
    model = "model const*polconst*po & /*\n"
    data, tied = read(nine(lambda number, unit: number) + model)
    assert [each["group"] for each in data.summary] == [f"DU{unit}" for unit, _ in NINE]
    assert len(xp.evaluate(data, tied).names) == 5
    data, apart = read(nine(lambda number, unit: number) + model + "newpar 11 0.5")
    assert [each["group"] for each in data.summary][:4] == ["group1", "group1", "group3", "group4"]
    assert states(data, apart)["constant.factor[group3]"] == (0.5, "free")
    changed = np.array(statistics(data, apart)) != statistics(*read(nine() + model))
    assert np.flatnonzero(changed).tolist() == [2]


def test_a_model_before_its_data(read):
    assert states(*read("model po & 2 & 3\n" + THREE + "newpar 6 4"))["powerlaw.norm[DU3]"] == (4, "free")


def test_gain(read):
    data, plain = read(THREE + "model po & /*")
    expected = plain.copy().set({"slope[DU2]": 0.98, "offset[DU2]": 0.03})
    for commands in (
        "gain 2 0.98\ngain 2,,0.03",
        "gain fit 2\n0.98\n0.03\ngain nofit all",
        "gain 1 1.1 0\ngain off\nrmodel 1:2 gain & /*\nrnewpar 1 0.98\nrnewpar 2 0.03",
    ):
        found = statistics(*read(f"{THREE}model po & /*\n{commands}"))
        assert found == pytest.approx(statistics(data, expected), rel=1e-12)
    fitted = "gain fit 1 & 0.99 & 0\ngain fit 2 & = p1 & 0.01\nrfreeze 2\n"
    found = states(*read(f"{THREE}model po & /*\n{fitted}"))
    assert [found[f"gain.slope[DU{unit}]"][1] for unit in (1, 2, 3)] == ["free", "gain.slope[DU1]", "frozen"]
    assert [found[f"gain.offset[DU{unit}]"][1] for unit in (1, 2, 3)] == ["frozen", "free", "frozen"]


def test_statistics_by_spectrum(read):
    data, model = read(f"{QUASAR}data 2 {pha(1)}\nstatistic cstat 1\nstatistic test ks\nmodel po & /*")
    assert [term["name"] for term in xp.evaluate(data, model).terms] == ["wstat", "chi2"]


def test_includes_and_folders(read, home):
    (home / "parts").mkdir(exist_ok=True)
    (home / "parts/load.xcm").write_text("cd chandra\ndata 3c273.pi\ncd ../tables\n")
    data, model = read("@parts/load\nmodel mtable{testpcfabs.mod}*po & /*")
    assert {"load.xcm", "script.xcm"} <= {each.path.name for each in data._sets[0].inputs}
    assert xp.evaluate(data, model).statistic > 0


def test_a_script_from_another_computer(read, shared):
    data, _ = read("cd /no/such/place/chandra/\ndata 3c273.pi\nmodel po & /*")
    assert "line 2: /no/such/place/chandra/3c273.pi does not exist" in remarks(data)
    name = "ixpe_d1_obssim20220702_v013.rmf"
    script = f"{magnetar()}resp 1 C:\\caldb\\{name}"
    assert read(script, caldb=shared / "caldb")[0]._sets[0].response.paths[0].name == name


@pytest.mark.parametrize(
    ("script", "text"),
    [
        (nine() + "model tbabs(polconst*diskbb + po) & /*", "powerlaw has no polarization factor"),
        (nine() + "model cflux*polconst*po & /*", "Xspec scales each to the whole flux"),
        (POWER_LAW + "fit\nnewpar 1 2.5 -1", "line 5: 'fit' is not run, so what follows"),
        (POWER_LAW + "fit\nfreeze 1\nfit\nthaw 1", "line 5: 'fit' is not run, so what follows"),
        (POWER_LAW + "arf none", "area is taken as 1"),
        (POWER_LAW + "response chandra/3c273.rmf", "3c273.arf is kept"),
        (THREE + "model po & /*\nfreeze 3", "leaves a linked parameter linked"),
    ],
    ids=lambda value: value[-30:],
)
def test_warnings(read, script, text):
    with pytest.warns(xp.XpolfitWarning, match=text):
        data, _ = read(script)
    assert text in " ".join(data.warnings)


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ("exec touch made", "Tcl or shell"),
        ("plot [exec touch made]", "Tcl or shell"),
        ("show all; !touch made", "Tcl or shell"),
        ("ignroe 1-5", "unknown command 'ignroe'; did you mean 'ignore'"),
        *[(text, "not supported") for text in ("weight gehrels", "bayes on", "undo", "fakeit")],
        ("renorm auto", "not supported"),
        *[(f"statistic {name}", "not supported") for name in ("lstat", "cstat5", "chistokes", "chi model")],
        ("corfile chandra/absent.pi", "no such file"),
        ("setplot wave; ignore 1.-5.", "not in keV"),
        ("setplot energy MeV; ignore 1.-5.", "not in keV"),
        ("model 2:back po", "only one model"),
        ("response 2:1 chandra/3c273.rmf", "only one model"),
        ("model nosuch", "unknown component"),
        ("model po & 1 & 2 & 3", "no parameter is left"),
        ("freeze 1 & 2", "expected a command"),
        ("newpar 3 1", "no parameter '3'"),
        ("newpar 1 11", "outside its limits"),
        ("newpar 1 ,-1", "to skip the value"),
        ("newpar 2 = -p1", "norm, by its link: -1.9 is outside its limits"),
        ("newpar 1 nan", "expected a number"),
        ("newpar 1-2 2", "a line for each"),
        ("newpar 1 = p2; newpar 2 = p1", "circular"),
        ("newpar 1 = os.system(1)", "expected parameters"),
        ("ignore 5.-2.", "reversed"),
        ("ignore 2:1-5", "no spectrum '2'"),
        ("data 2 missing", "no such file"),
        ("data 3 chandra/3c273.pi", "cannot follow"),
        ("data 3:2 chandra/3c273.pi", "no gap"),
        ("data 2 chandra/3c273.pi", "given twice"),
        ("data chandra/3c273.pi; ignore **", "every channel"),
        ("arf chandra/3c273.rmf", "3c273.rmf"),
        ("cd nowhere", "no such file"),
        ("abund mine", "unknown abund"),
        ("@script", "includes itself"),
        ("fit; freeze 1", r"PhoIndex is frozen at a value that 'fit' \(script.xcm, line 5\)"),
        ("fit; newpar 2,,-1", "norm is frozen at a value"),
        ("newpar 2 = p1; fit; untie 2; freeze 2", "norm is frozen at a value"),
        ("gain fit; fit; gain nofit", "slope is frozen at a value"),
    ],
)
def test_refusals(read, home, commands, cause):
    with pytest.raises(xp.InputError, match=rf"^{home}.script\.xcm, line 5: .*{cause}"):
        read(POWER_LAW + commands)
    assert not (home / "made").exists()


def test_incomplete_scripts(read):
    for script, cause in [("", "no data"), (QUASAR, "no model"), (POWER_LAW + "model none", "no model")]:
        with pytest.raises(xp.InputError, match=cause):
            read(script)


def test_the_gain_of_the_intensity_spectra_alone(read, home):
    gains = "gain fit 1\n0.98\n0.01\ngain fit 4\n0.97\n0.02\ngain fit 7\n0.99\n0.03\n"
    data, model = read(f"initpackage mine lmodel.dat .\n{SAVED}{gains}")
    everywhere = "".join(f"gain {number} 0.98 0.01\n" for number in range(1, 10))
    found = statistics(data, model)
    plain = statistics(*read(SAVED))
    all_shifted = statistics(*read(SAVED + everywhere))
    assert found[0] == pytest.approx(all_shifted[0])
    assert all(found[number] > 2 * plain[number] for number in (0, 3, 6))
    assert np.delete(found, [0, 3, 6]) == pytest.approx(np.delete(plain, [0, 3, 6]))
    assert sum(name.startswith("gain") for name in xp.Likelihood(data, model).names) == 6

    def written_and_read(script):
        write_xcm(xp.evaluate(*read(script)), home / "again.xcm")
        return statistics(*read_xcm(home / "again.xcm"))

    # Writing moves pollin to Xspec's bin edges, so Q and U are compared with a script that was written too.
    expected = np.where(np.arange(9) % 3, written_and_read(SAVED), found)
    assert written_and_read(SAVED + gains) == pytest.approx(expected)


def test_limits_refuse_quickly(read, home):
    for level in range(30):
        (home / f"deep{level}.xcm").write_text(f"@deep{level + 1}\n")
        (home / f"wide{level}.xcm").write_text(f"@wide{level + 1}\n" * 9 * (level < 9))
    (home / "long.xcm").write_text("model po & /*" + "&" * 30_000)
    started = time.process_time()
    for script, cause in [
        ("@deep0", "more than 20 inside"),
        ("@wide0", "more than 200 includes"),
        ("@long\n@long", "more than 50000"),
        ("\n" * 60_000, "more than 50000"),
        ("model po" + "&" * 500_000, "more than 50000"),
        ("#" * 2**21, "larger than the limit"),
        (QUASAR + "ignore " + "1," * 20_000, "more than 10000 ranges"),
        ("data" + " chandra/3c273.pi" * 600, "more than 500 spectra"),
    ]:
        with pytest.raises(xp.InputError, match=cause):
            read(script)
    assert time.process_time() - started < 8


COMMANDS = """data resp arf back ignore notice model newpar freeze thaw untie gain rnewpar rfreeze runtie
    rmodel statistic abund xset cosmo systematic setplot cd @ fit corfile iplot energies
    set puts mdefine addcomp delcomp editmod lmod""".split()  # noqa: SIM905
WORDS = """1 2 3 4 0 -1 0.5 2. 1e308 1e999 1:1 2:2 1:2 1-2 ** * **:2.-** , ,, / /* & = =p1 p2 ^ ( ) { }
    ; " $x x # : - ~ .. none bad all fit off nofit gain cstat wilm po const*po polconst*po cflux*ga script
    chandra/3c273.pi chandra/3c273.rmf chandra/3c273.arf chandra/3c273.pi{1}
    atable{tables/smod100.tmod}""".split()  # noqa: SIM905
ODD = "01.-*:,e/\\{}$\0\t\x0c\u00b2\u0663\u0130\u2028"
WORD = st.one_of(*[st.sampled_from([*WORDS, pha(1, "Q"), pha(3), "\n"])] * 5, st.text(ODD, max_size=5))
LINE = st.tuples(st.sampled_from(COMMANDS), st.lists(WORD, max_size=4)).map(lambda p: " ".join([p[0], *p[1]]))


@settings(suppress_health_check=[HealthCheck.too_slow])
@given(st.sampled_from([POWER_LAW, THREE + "model const*po & /*\n", ""]), st.lists(LINE, max_size=3))
def test_any_script_is_read_or_refused(read, start, lines):
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", xp.XpolfitWarning)
        try:
            data, model = read(start + "\n".join(lines))
        except xp.InputError:
            return
    model._bind([dataset.axes for dataset in data._sets])


def round_trip(result, folder, **options):
    write_xcm(result, folder / "written.xcm")
    data, model = read_xcm(folder / "written.xcm", **options)
    assert bins(data) == bins(result.data)
    assert statistics(data, model) == pytest.approx([term["value"] for term in result.terms], rel=1e-8)
    assert xp.evaluate(data, model).dof == result.dof
    return data, model


@pytest.fixture(scope="module")
def stokes(shared):
    return xp.load(*(shared / pha(*each) for each in NINE))


def test_writing_a_fit(stokes, tmp_path):
    result = xp.fit(stokes, "constant*tbabs*polconst*diskbb")
    again = states(*round_trip(result, tmp_path))
    assert list(again) == list(result.parameters)
    for name, each in result.parameters.items():
        assert again[name] == (pytest.approx(each.value, rel=1e-10), "frozen" if each.frozen else "free")


def test_writing_links_gains_and_unpolarized_parts(stokes, tmp_path):
    model = xp.Model("const*tbabs(polconst*diskbb + polconst*cflux*po + ga)", abund="wilm")
    model.set({"polconst_5.psi": -30, "polconst_5.A": 0.2, "factor[DU3]": 1.1, "slope[DU2]": 0.99})
    model["polconst.psi"].link("polconst_5.psi + 90")
    model["PhoIndex"].untie().set(2.2, limits=(1, 4))
    model["offset[DU3]"].set(0.01).thaw()
    data, again = round_trip(xp.evaluate(stokes, model), tmp_path)
    assert "polconst*gaussian" in again.expression and not data.warnings
    assert again["PhoIndex[DU2]"].limits == (1, 4)
    assert "energies extend low" in (tmp_path / "written.xcm").read_text()


def test_writing_moves_pollin_to_the_lower_edge(stokes, tmp_path):
    model = xp.Model("pollin*po").set(A1=0.03099, Aslope=0.0145, psi1=17, psislope=1)
    write_xcm(xp.evaluate(stokes, model), tmp_path / "written.xcm")
    _, again = read_xcm(tmp_path / "written.xcm")
    assert (again["A1"].value, again["psi1"].value) == pytest.approx((0.03128, 17.02))
    with pytest.warns(xp.XpolfitWarning, match="lower bin edges"):
        write_xcm(xp.evaluate(stokes, "polpow*po"), tmp_path / "written.xcm")


def test_writing_backgrounds_tables_and_other_missions(shared, tmp_path):
    folder = shutil.copytree(shared / "chandra", tmp_path / "my données")
    shutil.copy(shared / "tables/testpcfabs.mod", tmp_path)
    data = xp.load(folder / "3c273.pi", energy=(0.5, 7))
    data += xp.load(shared / "rxsj1708/*det1*src*", caldb=shared / "caldb")
    model = xp.Model(f"const*mtable{{{tmp_path / 'testpcfabs.mod'}}}*polconst*po").set(norm=1e-3)
    with pytest.warns(xp.XpolfitWarning, match="Xspec will ask for files"):
        round_trip(xp.evaluate(data, model), tmp_path)
    text = (tmp_path / "written.xcm").read_text(encoding="utf-8")
    assert 'cd "my données"' in text and "mtable{testpcfabs.mod}" in text and "statistic cstat 1" in text
    round_trip(xp.evaluate(xp.load(folder / "3c273.pi", background=False), "po"), tmp_path)


def test_what_cannot_be_written(stokes, shared, home, read, tmp_path):
    @xp.component("additive")
    def powerlaw(energy, index=2.0):
        return energy**-index

    events = xp.simulate(xp.Model("polconst*po").set(A=0.1, norm=0.1), exposure=1000, seed=1)
    for data, model, cause in [
        (events, "polconst*po", "cannot fit events"),
        (events.to_spectra(), "polconst*po", "only in memory"),
        (stokes, "polqu*po", "no polqu"),
        (stokes, "cflux*polconst*po", "whole flux"),
        (stokes, xp.Model("powerlaw", components=[powerlaw]), "your own component"),
        (stokes.regroup(channels=10), "po", "file's own grouping"),
        (xp.load(shared / pha(1), ungroup=True), "po", "file's own grouping"),
    ]:
        with pytest.raises(xp.InputError, match=cause):
            write_xcm(xp.evaluate(data, model), tmp_path / "written.xcm")
    assert not list(tmp_path.iterdir())
    with pytest.raises(xp.InputError, match="will not be overwritten"):
        write_xcm(xp.evaluate(*read(POWER_LAW)), home / "script.xcm")
    assert (home / "script.xcm").read_text() == POWER_LAW
