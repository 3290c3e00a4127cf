"""The manual's examples run, and its reference is complete."""

import dataclasses
import inspect
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from interface import members

import xpolfit as xp
from xpolfit.cli import main
from xpolfit.estimation import PolarizationTable

ROOT = Path(__file__).resolve().parents[1]


def examples(page):
    return re.findall(r"```(python|sh)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


RECIPES = "point-source", "time", "pulsar", "joint", "fitting", "posteriors", "exposure"


def run_examples(page, tmp_path, monkeypatch):
    """Run a page's examples in a folder, and give the names that they define."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)  # noqa: S102 (our own manual)
        elif code.startswith("xpolfit"):
            assert main(shlex.split(code.replace("\\\n", " "))[1:]) == 0
    plt.close("all")
    return names


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in RECIPES)])
def test_examples_run(page, tmp_path, monkeypatch):
    names = run_examples(page, tmp_path, monkeypatch)
    results = [each for each in names.values() if isinstance(each, xp.Fit | xp.Posterior)]
    assert results and all(result.converged for result in results)


def test_the_recipe_for_a_faint_source_finds_the_truth(flight, tmp_path, monkeypatch):
    gti = flight.good_times(1e5)

    def parts(rng, du):
        solar = {"index": 4, "modulation": 0.4, "angle": 90, "flux": flight.sunlit}
        return [
            flight.source(rng, du, gti, 0.01, 2, 0.6, 0, weighted=True),
            flight.background(rng, du, gti, 2e-3, weight="photon", **solar),
            flight.background(rng, du, gti, 1e-3, weight="photon"),
            flight.background(rng, du, gti, 1e-3, weight=0.6, particle=True),
        ]

    (tmp_path / "01000001").symlink_to(flight.observe(gti, parts, detectors=[2], archive=True))
    monkeypatch.setenv("CALDB", str(flight.CALDB))
    with pytest.warns(xp.XpolfitWarning, match="the background is polarized"):
        fit = run_examples("docs/faint-source.md", tmp_path, monkeypatch)["fit"]
    assert fit.converged and not fit.findings
    assert abs(fit.polarization.q - 0.6) < 3 * fit.polarization.q_error


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        # The band's quick look, the truth of the simulation and the reference fit of the field.
        ("magnetar", {"4--6": 60}),
        ("blazar", {"polconst": 20}),
        ("nebula", {"skypoint": 25.5, "skygauss": 36.6}),
    ],
)
def test_fifteen_lines_make_a_papers_figure_and_tables(name, shown, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(shared)
    (code,) = [code for _, code in examples("docs/paper.md") if f"{name}.pdf" in code]
    exec(code, names := {})  # noqa: S102 (our own manual)
    plt.close("all")
    assert len(code.splitlines()) <= 15 and names["fit"].converged
    assert (tmp_path / f"{name}.pdf").stat().st_size and r"$\Gamma$" in Path(
        f"{name}_parameters.tex"
    ).read_text()
    table = Path(f"{name}_polarization.tex").read_text()
    for row, degree in shown.items():
        value, error = map(float, re.search(rf"{row}.*?\$([\d.]+) \\pm ([\d.]+)\$", table).groups())
        assert abs(value - degree) < error


def public():
    named = {
        f"{m.__name__}.{name}": getattr(m, name) for m in (xp, xp.estimators, xp.plot) for name in m.__all__
    }
    return {name: each for name, each in named.items() if callable(each)}


def test_the_reference_names_everything_public():
    listed = set(
        re.findall(r"^::: (\S+)", (ROOT / "docs/python.md").read_text(encoding="utf-8"), re.MULTILINE)
    )
    assert set(public()) <= listed


def test_every_public_member_has_a_docstring():
    """A field has none of its own, so its class's must name it."""
    missing = []
    for name, each in (public() | {"PolarizationTable": PolarizationTable}).items():
        # A dataclass with no docstring is given its signature as one.
        text = each.__doc__ or ""
        missing += [name] if not text or text.startswith(f"{each.__name__}(") else []
        fields = {field.name for field in dataclasses.fields(each)} if dataclasses.is_dataclass(each) else ()
        for member in members(each) if isinstance(each, type) else ():
            if not (
                re.search(rf"`{member}\b", text)
                if member in fields
                else inspect.getdoc(getattr(each, member))
            ):
                missing.append(f"{name}.{member}")
    assert not missing


def test_every_page_is_in_the_navigation():
    navigation = (ROOT / "mkdocs.yml").read_text(encoding="utf-8")
    assert not [page.name for page in (ROOT / "docs").glob("*.md") if f": {page.name}" not in navigation]


def test_the_citation_is_of_this_version():
    assert f"\nversion: {xp.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
