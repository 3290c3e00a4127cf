import subprocess
import sys

import pytest

from xpolfit._errors import InputError
from xpolfit.models import _registry
from xpolfit.models._component import Absorption
from xpolfit.models._registry import check_absorption, find_component, native_names
from xpolfit.models.xspec._catalogue import catalogue

SPELLINGS = {"po": "powerlaw", "gau": "gaussian", "bb": "bbody", "bbodyr": "bbodyrad", "const": "constant"}
SPELLINGS |= {"TBabs": "tbabs", "pha": "phabs", "wa": "wabs", "nthComp": "nthcomp", "POLQU": "polqu"}


@pytest.fixture
def no_extra(monkeypatch):
    monkeypatch.setattr(_registry, "catalogue", dict)


@pytest.mark.parametrize("extra", [True, False])
def test_spellings(request, extra):
    request.getfixturevalue("xspec_library" if extra else "no_extra")
    assert {name: find_component(name, Absorption()).name for name in SPELLINGS} == SPELLINGS


def test_an_abbreviation_means_the_first_such_model_in_xspecs_list(xspec_library):
    names = list(catalogue())
    for start in {name[:length] for name in names for length in range(1, len(name) + 1)}:
        if (full := _registry._expand(start)) != start:
            assert start not in names
            assert full == next(name for name in names if name.startswith(start))


def test_a_library_model_may_be_shortened_while_it_is_unique(xspec_library):
    assert find_component("diskli", Absorption()).name == "diskline"
    assert find_component("disk", Absorption()).name == "disk"
    with pytest.raises(InputError, match="unknown component 'pexr'"):
        find_component("pexr", Absorption())


@pytest.mark.parametrize(
    ("name", "absorption", "message"),
    [
        ("powrlaw", Absorption(), r"unknown component 'powrlaw'.*\[xspec\].*did you mean 'powerlaw'"),
        ("", Absorption(), "unknown component"),
        ("compTT", Absorption(), r"comptt needs.*\[xspec\]"),
        ("tbabs", Absorption("lodd"), r"tbabs with abund lodd.*\[xspec\]"),
        ("phabs", Absorption("angr", "bcmc"), r"xsect bcmc.*\[xspec\]"),
    ],
)
def test_errors_without_the_extra(no_extra, name, absorption, message):
    with pytest.raises(InputError, match=message):
        find_component(name, absorption)


def test_settings_that_a_component_ignores_need_no_extra(no_extra):
    assert not find_component("tbabs", Absorption("WILM", "bcmc")).noisy
    assert not find_component("wabs", Absorption("lodd")).noisy


def test_unknown_settings():
    with pytest.raises(InputError, match="abund 'wilms'.*did you mean 'wilm'"):
        check_absorption(Absorption("wilms"))
    with pytest.raises(InputError, match="xsect 'verner'"):
        check_absorption(Absorption("angr", "verner"))


def test_names_are_lower_case():
    assert all(name.islower() for name in native_names())


def test_common_components_and_typos_load_nothing_slow():
    script = """
import contextlib, sys
import numpy as np
from xpolfit.models._component import Absorption
from xpolfit.models._registry import find_component
for name in ("powerlaw", "diskbb", "bbodyrad", "constant", "tbabs"):
    find_component(name, Absorption()).function(np.array([1.0, 2.0]), np.ones((1, 1)))
with contextlib.suppress(ValueError):
    find_component("powrlaw", Absorption())
assert not {"scipy", "xspectrampoline"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
