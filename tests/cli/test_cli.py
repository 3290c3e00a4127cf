import pytest
import untidy as u
from sources import observed, powerlaw

import xpolfit as xp
from xpolfit.cli._arguments import parse
from xpolfit.inference.optimize import Failure, _minuit

POLARIZATION_KEYS = {"q", "q_error", "u", "u_error", "pd", "pd_error", "pa", "pa_error", "mdp99"}
MODEL = ("--model", "polconst*powerlaw")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("observation")
    observed(powerlaw(0.5), 8000, instrument=xp.Instrument(), output=path, background_rate=1e-3)
    return path


def test_demo(run, tmp_path):
    status, record, text, _ = run("demo", "--output", tmp_path / "files", "--plot", tmp_path / "demo.png")
    assert status == 0 and "Truth" in text and "not for flight data" in text
    assert (
        len(list((tmp_path / "files").iterdir())) == 3 and (tmp_path / "demo.png").read_bytes()[1:4] == b"PNG"
    )
    for name, truth in record["truth"].items():
        assert abs(record["parameters"][name]["value"] - truth) < 3.5 * record["parameters"][name]["error"]


@pytest.mark.parametrize(
    "command", [["fit"], ["fit", "--errors"], ["sample", "--seed", "1", "--prior", "PhoIndex=normal,2,1"]]
)
def test_the_json_has_the_promised_keys(run, folder, command):
    status, record, _, errors = run(*command, folder, *MODEL)
    assert (status, errors, record["format"], record["converged"]) == (0, "", 1, True)
    assert set(record["statistic"]) == {"value", "dof", "terms"} and len(record["statistic"]["terms"]) == 3
    assert set(record["statistic"]["terms"][0]) == {"file", "name", "value", "bins"}
    assert set(record["parameters"]["powerlaw.PhoIndex"]) >= {"value", "error", "frozen"}
    assert all(isinstance(record["polarization"][key], float) for key in POLARIZATION_KEYS)
    assert ("interval" in record["parameters"]["polconst.A"]) == (len(command) > 1)


def test_settings_and_data_options_reach_the_fit(run, folder):
    settings = [
        "--freeze",
        "PhoIndex=2",
        "--set",
        "psi=−10",
        "--link",
        "factor[DU3]=factor[DU2]",
        "--untie",
        "A=bin",
        "--limits",
        "norm=0,1",
    ]
    options = [
        "--source",
        "60",
        "--background",
        "150,300",
        "--ephemeris",
        "-5,0.1,-1e-12",
        "--split-phase",
        "2",
        "--energy",
        "2",
        "7",
    ]
    status, record, _, _ = run("fit", "--model", "constant*polconst*powerlaw", folder, *settings, *options)
    model = xp.Model("constant*polconst*powerlaw")
    model["PhoIndex"].freeze(2), model["factor[DU3]"].link("factor[DU2]"), model["A"].untie("bin")
    data = xp.load(
        folder, source=60, background=(150, 300), ephemeris=(-5, 0.1, -1e-12), energy=(2, 7)
    ).split(phase=2)
    fit = xp.fit(data, model)
    assert status == 0 and record["covariance"]["names"] == fit.names
    assert record["statistic"]["value"] == pytest.approx(fit.statistic, abs=1e-3, rel=0)


def test_no_fit_evaluates(run, folder):
    status, record, text, _ = run(
        "fit", folder, *MODEL, "--no-fit", "--set", "A=0.1", "--set", "psi=5", "--set", "PhoIndex=2"
    )
    assert status == 0 and "Not fitted" in text and "default values are used for powerlaw.norm" in text
    assert record["statistic"]["value"] == pytest.approx(
        xp.Likelihood(xp.load(folder), MODEL[1])([0.1, 5, 2, 1])
    )


def test_no_convergence_is_status_1_with_results(run, folder, monkeypatch):
    status, record, text, _ = run("sample", folder, *MODEL, "--max-steps", "20")
    assert (status, record["converged"]) == (1, False) and "DID NOT CONVERGE" in text
    descend = _minuit.descend
    monkeypatch.setattr(
        _minuit, "descend", lambda space, point, tolerance, limit: descend(space, point, tolerance, 0)
    )
    monkeypatch.setattr(
        _minuit, "_migrad", lambda space, local: (local.point, Failure("above_max_edm", "it stalled"))
    )
    status, record, text, _ = run("fit", folder, *MODEL, "--set", "PhoIndex=3")
    assert (status, record["converged"]) == (1, False) and "it stalled" in text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fti"], "did you mean 'fit'"),
        (["fit", "{}/sim_det1_evt.fits", *MODEL], "did you mean 'sim_det1_evt2.fits'"),
        (["fit", "{}"], "required: --model"),
        (["fit", "{}", "--modle", "po"], "did you mean '--model'"),
        (["fit", "{}", "--model", "polconts*po"], "did you mean 'polconst'"),
        (["fit", "{}", *MODEL, "--set", "PhoIndx=2"], "did you mean 'PhoIndex'"),
        (["fit", "{}", *MODEL, "--set", "A"], "expected NAME=VALUE"),
        (["fit", "{}", *MODEL, "--set", "A=nan"], "not a finite number"),
        (["fit", "{}", *MODEL, "--freeze", "A=2"], "outside its limits"),
        (["fit", "{}", *MODEL, "--link", "A=psi", "--link", "psi=A"], "circular"),
        (["fit", "{}", *MODEL, "--abund", "wlim"], "did you mean 'wilm'"),
        (["fit", "{}", *MODEL, "--energy", "8", "2"], "reversed"),
        (["fit", "{}", "{}", *MODEL], "twice"),
        (["fit", "{}", *MODEL, "--plot", "{}/absent/plot.png"], "does not exist"),
        (["fit", "{}", *MODEL, "--plot", "plot.docx"], "must end in"),
        (["fit", "{}", *MODEL, "--xcm", "{}/fit.xcm"], "sim_det1_evt2.fits"),
        (["sample", "{}", *MODEL, "--chain", "{}/sim_det1_evt2.fits"], "is an input"),
        (["sample", "{}", *MODEL, "--prior", "A=flat"], "a prior is"),
        (["quicklook", "{}", "--bands", "2,x"], "'x' is not a number"),
        (["mdp", *MODEL], "either an exposure"),
        (["mdp", *MODEL, "--exposure", "1", "--caldb", "{}"], "need --date"),
        (["xcm", "{}/absent.xcm"], "absent.xcm"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_status_2_and_one_line(run, folder, arguments, cause):
    status, record, text, errors = run(*(argument.format(folder) for argument in arguments))
    assert (status, record, text) == (2, None, "") and cause in errors and errors.count("\n") == 1
    assert len(list(folder.iterdir())) == 3


def test_simulate_mdp_export_and_xcm_work_together(run, tmp_path):
    truth = [*MODEL, "--set", "A=0.2", "--set", "psi=-40", "--set", "PhoIndex=2", "--set", "norm=0.1"]
    _, plan, _, _ = run("mdp", *truth, "--wanted", "0.05")
    _, made, _, _ = run(
        "simulate", *truth, "--exposure", plan["exposure"], "--seed", "1", "--output", tmp_path / "events"
    )
    assert abs(sum(each["counts"] for each in made["data"]) - plan["counts"]) < 3.5 * plan["counts"] ** 0.5
    _, exported, _, _ = run("export", tmp_path / "events", "--group", "10", "--output", tmp_path / "spectra")
    _, fit, _, _ = run("fit", *exported["files"], *MODEL, "--xcm", tmp_path / "fit.xcm")
    assert fit["polarization"]["mdp99"] == pytest.approx(0.05, rel=0.03)
    for extra in ([], ["--fit"]):
        status, script, _, _ = run("xcm", tmp_path / "fit.xcm", *extra)
        assert status == 0 and script["statistic"]["value"] == pytest.approx(
            fit["statistic"]["value"], abs=0.01
        )


@pytest.mark.parametrize(
    ("words", "name", "expected"),
    [
        (["--energy", "2", "8"], "energy", [2, 8]),
        (["--energy", "2,8"], "energy", [2, 8]),
        (["--energy=2,8"], "energy", [2, 8]),
        (["--energy", "2,", "8"], "energy", [2, 8]),
        (["--energy", "2, 8"], "energy", [2, 8]),
        (["--time", "1e8,2e8"], "time", [1e8, 2e8]),
        (["--phase", "-0.1,0.1"], "phase", [-0.1, 0.1]),
        (["--position", "45,-30"], "position", [45, -30]),
        (["--background", "150", "300"], "background", [150, 300]),
        (["--background", "150,300"], "background", [150, 300]),
        (["--background=off 1,2.reg"], "background", "off 1,2.reg"),
        (["--ephemeris", "100", "0.8"], "ephemeris", [100, 0.8]),
        (["--bands", "2", "4", "8"], "bands", [2, 4, 8]),
        (["--extended", "--particles", "reject"], "particles", "reject"),
    ],
)
def test_numbers_are_separated_by_commas_or_spaces(tmp_path, monkeypatch, words, name, expected):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "01004701").mkdir()
    options = parse(["quicklook", *words, "01004701"])
    assert getattr(options, name) == expected and options.inputs == ["01004701"]


@pytest.mark.parametrize("value", ["2,4,8", "2", "2,x"])
def test_a_pair_needs_two_numbers(run, value):
    status, _, _, error = run("quicklook", "events", "--energy", value)
    assert status == 2 and "--energy" in error


def test_definitions_and_a_systematic_error_reach_the_fit(run, tmp_path):
    path = u.spectrum_file(tmp_path / "s.pha")
    common = ["fit", path, "--statistic", "chi2", "--no-fit", "--set", "norm=0.1"]
    defined = ["--mdefine", "ramp a*E", "--mdefine", "twice 2*ramp(0.5)", "--model", "twice"]
    _, ours, *_ = run(*common, *defined, "--systematic", "0.1")
    _, loose, *_ = run(*common, "--model", "powerlaw", "--set", "PhoIndex=-1", "--systematic", "0.1")
    _, tight, *_ = run(*common, "--model", "powerlaw", "--set", "PhoIndex=-1")
    assert ours["statistic"]["value"] == pytest.approx(loose["statistic"]["value"], rel=1e-6)
    assert loose["statistic"]["value"] < tight["statistic"]["value"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--model-data", "absent"], "absent"),
        (["--local-model", "absent.so"], "absent.so"),
        (["--xset", "APECROOT"], "KEY=VALUE"),
        (["--mdefine", "bad E^("], "bad"),
    ],
)
def test_bad_model_options(run, words, cause):
    status, _, _, error = run("mdp", "--model", "powerlaw", "--exposure", "1000", *words)
    assert status == 2 and cause in error
