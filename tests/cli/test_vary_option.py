"""--vary, with the options that select times."""

import pytest

from xpolfit.cli import main

MODEL = ("--model", "polconst*powerlaw")
CHANGES = ("--vary", "psi=time", "--vary", "norm=phase:2")
TRUTH = {"A": 0.9, "psi.rate": 300, "norm": 0.04, "norm.cos2": 0.016, "PhoIndex": 2}


def test_a_changing_source_is_simulated_fitted_and_sampled(run, tmp_path):
    (tmp_path / "spin.par").write_text("F0 0.8078\nPEPOCH 59853.0\n")
    (tmp_path / "good.gti").write_text("181353600 181363600\n181373600 181393600\n")
    folder, spin = tmp_path / "obs", ("--ephemeris", tmp_path / "spin.par")
    values = [word for name, value in TRUTH.items() for word in ("--set", f"{name}={value}")]
    # A coefficient may be set before the option that makes it.
    options = (*MODEL, *values, *CHANGES, *spin, "--detectors", "DU1", "--seed", 1)
    assert run("simulate", *options, "--exposure", 4e4, "--output", folder)[0] == 0
    selection = (folder, *spin, "--gti", tmp_path / "good.gti", "--split-energy", "2,4,8")
    status, result, *_ = run("fit", *selection, *MODEL, *CHANGES)
    assert status == 0 and len(result["data"]) == 2
    for name, true in (("polconst.psi.rate", 300), ("powerlaw.norm.cos2", 0.016)):
        found = result["parameters"][name]
        assert abs(found["value"] - true) < 3.5 * found["error"] < 0.3 * true
    _, result, *_ = run("sample", folder, *MODEL, "--vary", "psi=time", "--max-steps", 4, "--seed", 1)
    assert "polconst.psi.rate" in result["parameters"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("psi", "NAME=VALUE"), ("psi=time:x", "whole number"), ("psi=energy", "not one of time, phase")],
)
def test_a_bad_variation_is_refused(text, cause, capsys):
    assert main(["fit", "nothing", *MODEL, "--vary", text]) == 2
    assert cause in capsys.readouterr().err
