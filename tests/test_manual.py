"""The manual's examples run, and its reference is complete."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from interface import members

import xpolfit as xp
from xpolfit.cli import main

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("page", ["README.md", "docs/fitting.md", "docs/posteriors.md", "docs/time.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(python|sh)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    for language, code in blocks:
        if language == "python":
            exec(code, names)  # noqa: S102 (our own manual)
        elif code.startswith("xpolfit"):
            assert main(shlex.split(code.replace("\\\n", " "))[1:]) == 0
    plt.close("all")
    results = [each for each in names.values() if isinstance(each, xp.Fit | xp.Posterior)]
    assert results and all(result.converged for result in results)


def test_the_reference_names_everything_public():
    words = set(re.findall(r"`(\w+)", (ROOT / "docs/reference.md").read_text(encoding="utf-8")))
    for name in set(xp.__all__) - {"__version__"}:
        found = getattr(xp, name)
        assert {name, *(members(found) if isinstance(found, type) else ())} <= words, name
