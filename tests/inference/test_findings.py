"""Findings are records, and whatever is made from a result keeps them."""

import json
import warnings
from pathlib import Path

import pytest

import xpolfit as xp

SAVED = Path(__file__).parent.parent / "saved"


def kinds(result):
    return [finding.kind for finding in result.findings]


@pytest.fixture(scope="module")
def data():
    truth = xp.Model("polconst*powerlaw").set(A=0.3, psi=20, PhoIndex=2, norm=0.05)
    return xp.simulate(truth, 2e4, seed=1)


@pytest.fixture(scope="module")
def limited(data):
    """The true index is 2, so the fit ends on the limit."""
    model = xp.Model("polconst*powerlaw")
    model["PhoIndex"].set(2.2, limits=(2.05, 3))
    with pytest.warns(xp.XpolfitWarning, match="at its limit"):
        return xp.fit(data, model)


def test_a_finding_has_a_kind_a_message_and_a_remedy(limited):
    message = "powerlaw.PhoIndex is at its limit, so errors may mislead"
    assert xp.Finding("at_limit", message, "use profile intervals") in limited.findings
    assert f"{message}; use profile intervals" in limited.warnings
    assert limited.warnings == [str(finding) for finding in limited.findings]


def test_a_saved_fit_and_its_tables_keep_the_findings(limited, tmp_path):
    limited.save(tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text())
    assert saved["warnings"] == limited.warnings
    assert [finding["kind"] for finding in saved["findings"]] == kinds(limited)
    opened = xp.read_result(tmp_path / "fit.json")
    assert opened.findings == limited.findings
    for table in (opened.to_table(), opened.polarization_table().to_table()):
        assert table.meta["warnings"] == limited.warnings
        assert table.meta["findings"] == saved["findings"]
    assert "% WARNING: powerlaw.PhoIndex is at its limit" in opened.to_latex()


def test_a_posterior_keeps_all_of_its_fits_findings(limited, tmp_path):
    with pytest.warns(xp.XpolfitWarning) as issued:
        posterior = xp.sample(limited, seed=1, max_steps=8, walkers=16, chain=tmp_path / "chain.h5")
    kept = [(finding.kind, finding.message) for finding in posterior.findings[1:]]
    assert kept == [(finding.kind, finding.message) for finding in limited.findings]
    assert "profile" in limited.warnings[0] and "profile" not in posterior.warnings[0]
    # Its own failure has a kind too, and is the only thing that the user has not been told yet.
    assert posterior.findings[0] == xp.Finding("chain_not_converged", posterior.message)
    assert [str(warning.message) for warning in issued] == [posterior.message]
    assert issued[0].filename == __file__
    assert xp.read_result(tmp_path / "chain.h5").findings == posterior.findings


def test_a_failure_to_converge_is_found_by_kind_in_a_fit_and_its_posterior(data, monkeypatch):
    from xpolfit.inference.optimize import Failure
    from xpolfit.inference.results import _best_fit

    monkeypatch.setattr(_best_fit, "failure_of", lambda *_: Failure("above_max_edm", "it stopped short"))
    with pytest.warns(xp.XpolfitWarning, match="DID NOT CONVERGE") as issued:
        fit = xp.fit(data, "polconst*powerlaw")
    assert issued[0].filename == __file__
    assert kinds(fit) == ["fit_not_converged"]
    assert fit.warnings == []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        posterior = xp.sample(fit, seed=1, max_steps=8, walkers=16)
    assert kinds(posterior) == ["chain_not_converged", "fit_not_converged"]
    assert posterior.warnings == [f"the fit that the chain started from failed: {fit.message}"]


def test_an_earlier_releases_warnings_and_failure_become_findings(tmp_path):
    saved = json.loads((SAVED / "format1_fit.json").read_text(encoding="utf-8"))
    saved |= {"warnings": ["something is odd"], "converged": False, "message": "THE FIT DID NOT CONVERGE."}
    (tmp_path / "old.json").write_text(json.dumps(saved))
    fit = xp.read_result(tmp_path / "old.json")
    assert kinds(fit) == ["fit_not_converged", "unclassified"]
    assert fit.warnings == ["something is odd"]
    assert kinds(xp.read_result(SAVED / "release2_chain.h5"))[0] == "chain_not_converged"


def test_release_2_knew_a_radial_source_only_by_its_label(tmp_path):
    saved = json.loads((SAVED / "release2_sky_fit.json").read_text(encoding="utf-8"))
    assert "from the radius" not in str(xp.read_result(SAVED / "release2_sky_fit.json"))
    saved["sources"]["skygauss (radial)"] = saved["sources"].pop("skygauss")
    (tmp_path / "old.json").write_text(json.dumps(saved))
    rows = xp.read_result(tmp_path / "old.json").polarization_table().to_table()
    assert [row["part"] for row in rows if "from the radius" in row["note"]] == ["skygauss (radial)"]
